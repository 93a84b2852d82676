"""Runs a method on a model in long floats, and rounds what it gives to doubles."""

import gmpy2
import numpy as np

from sgps_storm.check.task import Task
from sgps_storm.language.syntax import Reward
from sgps_storm.plan.query import Kind
from sgps_storm.plan.table import STORM
from sgps_storm.solve.question import ERASURE_ERROR, Estimate
from sgps_storm.solve.rewards import gains_of
from sgps_storm.source.long_floats import InLongFloats


def value_in_long_floats(task: Task) -> Estimate:
    """Raises `BeyondDoubles` where long floats do not settle it either."""
    explored, query = task.explored, task.query
    assert isinstance(explored, InLongFloats)
    if task.attempt.method == STORM and query.kind in (Kind.TIME_PROBABILITY, Kind.TIME_REWARD):
        task.explored = explored.in_doubles()
        timed: Estimate = task.run()
        # What has been dropped can add less than this.
        return (
            timed
            if timed.is_truth or timed.lower is None
            else Estimate(timed.values, timed.lower, timed.upper + 1e-290)
        )
    if task.attempt.method == STORM or task.context.options.strategy != "auto":
        raise explored.refusal()
    with explored.computing():
        # Rewards of both signs may cancel in more digits than there are.
        if isinstance(query.operator, Reward) and len(gains_of(explored.model, query.operator)) > 1:
            raise explored.refusal()
        estimate: Estimate = task.run()
    if estimate.values.dtype != object:
        return estimate
    found, values = estimate.values, estimate.values.astype(np.float64)
    # What the graph decides is a rational, or an infinite double.
    is_rounded = np.array([isinstance(each, gmpy2.mpfr) for each in found], dtype=np.bool_) | (values != found)
    is_rounded &= (found != 0) & (values == values)
    if np.isinf(values[is_rounded]).any() or (query.is_qualitative and (values[is_rounded] == 1).any()):
        raise explored.refusal()
    top = np.inf if query.is_reward else 1
    sizes = np.where(is_rounded, abs(values).clip(np.nextafter(0, 1), np.nextafter(top, 0)), 0)
    values = np.where(is_rounded, np.copysign(sizes, values), values)
    slack = sizes * ERASURE_ERROR + np.nextafter(0, 1) * is_rounded
    return Estimate(values, values - slack, np.minimum(values + slack, top))
