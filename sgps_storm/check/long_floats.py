"""Runs a method on a model in long floats, and rounds what it gives to doubles."""

import math
import sys
from dataclasses import replace
from typing import Any

import gmpy2
import numpy as np

from sgps_storm.base.arrays import LEAST_DOUBLE
from sgps_storm.base.errors import BeyondDoubles
from sgps_storm.check.doubts import UNDERFLOW
from sgps_storm.check.task import Task
from sgps_storm.language import constant_value, to_text
from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.syntax import Cumulative, Instant, Node, Probability, Reward, Temporal, Time
from sgps_storm.language.tree import path_operators
from sgps_storm.model.model import Model
from sgps_storm.model.rows import row_sums
from sgps_storm.plan.query import Kind
from sgps_storm.plan.table import EXACT, STORM
from sgps_storm.solve.question import ERASURE_ERROR, Estimate, GivenUp
from sgps_storm.solve.rewards import gains_of, rewards_of
from sgps_storm.source.long_floats import InLongFloats

_TINY, _HUGE = sys.float_info.min, sys.float_info.max


def value_in_long_floats(task: Task) -> Estimate:
    """Raises `BeyondDoubles` where long floats do not settle it either."""
    explored, query = task.explored, task.query
    assert isinstance(explored, InLongFloats)
    if query.kind in (Kind.TIME_PROBABILITY, Kind.TIME_REWARD) and not query.is_qualitative:
        return _timed(task, explored)
    if task.attempt.method not in (STORM, *EXACT):
        raise GivenUp("a number is beyond the range of doubles")
    if task.attempt.method == STORM or task.context.options.strategy != "auto":
        raise explored.refusal()
    with explored.computing():
        # Rewards of both signs may cancel in more digits than there are.
        if isinstance(query.operator, Reward) and len(gains_of(explored.model, query.operator)) > 1:
            raise explored.refusal()
        estimate: Estimate = task.run()
    if estimate.values.dtype != object:
        return estimate
    found = estimate.values
    values = np.array(list(map(gmpy2.mpfr, found)), dtype=np.float64)
    # What the graph decides is a rational, or an infinite double.
    is_rounded = np.array([isinstance(each, gmpy2.mpfr) for each in found], dtype=np.bool_) | (values != found)
    is_rounded &= (found != 0) & (values == values)
    if np.isinf(values[is_rounded]).any() or (query.is_qualitative and (values[is_rounded] == 1).any()):
        raise explored.refusal()
    top = np.inf if query.is_reward else 1
    sizes = np.where(is_rounded, abs(values).clip(LEAST_DOUBLE, np.nextafter(top, 0)), 0)
    values = np.where(is_rounded, np.copysign(sizes, values), values)
    slack = sizes * ERASURE_ERROR + LEAST_DOUBLE * is_rounded
    return Estimate(values, values - slack, np.minimum(values + slack, top))


def _timed(task: Task, explored: InLongFloats) -> Estimate:
    """The value on the model in doubles, if what underflows there cannot matter within the time."""
    query, rounded = task.query, explored.in_doubles()
    with explored.computing():
        bound = _effect_of_underflow(explored.model, query.operator)
    refusal = BeyondDoubles(
        f"{to_text(query.formula)} may depend on a rate or a reward beyond the range of doubles, "
        "and time bounds are checked only in doubles."
    )
    if bound > _HUGE:
        raise refusal
    task.explored = rounded
    timed: Estimate = task.run()
    if not bound:
        return timed
    slack = np.nextafter(float(bound), np.inf)
    if np.any(slack > ERASURE_ERROR * abs(timed.values) + UNDERFLOW):
        raise refusal
    timed = Estimate(timed.values, timed.lower - slack, timed.upper + slack)
    return timed if query.is_reward else timed.map(lambda ends: ends.clip(0, 1))


def _effect_of_underflow(model: Model, operator: Node) -> Any:
    """A bound on how far the value on the model in doubles is from the true one, relative errors aside.

    Two chains whose rates from a state differ by at most d in all can be coupled so that they part within the time t
    with a probability of at most d t. Three roundings, each of which may double a number, change it by under 8 times.
    """
    assert model.exit_rates is not None
    rates = model.rates()
    lost = np.where((model.weights < _TINY) | (rates < _TINY), 8 * rates, 0)
    leak, time = row_sums(replace(model, weights=lost)).max(), _horizon(operator)
    parting = leak and leak * time
    if not isinstance(operator, Reward | Time):
        return parting
    in_states, in_rows = map(abs, rewards_of(model, operator))
    if isinstance(operator.measure, Instant):
        in_rows, time = 0 * in_rows, 1
    earned = in_rows * model.exit_rates
    if max(in_states.max(), in_rows.max(), earned.max()) > _HUGE:
        return math.inf
    missed = np.where(in_states < _TINY, in_states, 0) + np.where((in_rows < _TINY) | (earned < _TINY), earned, 0)
    return time * (2 * parting * (in_states + earned).max() + 8 * missed.max())


def _horizon(operator: Node) -> Any:
    """The time after which nothing matters to the query."""
    ends: list[Node | None]
    if isinstance(operator, Reward | Time):
        measure = operator.measure
        assert isinstance(measure, Instant | Cumulative)
        ends = [measure.time if isinstance(measure, Instant) else measure.bounds[0].upper]
    else:
        assert isinstance(operator, Probability)
        parts = path_operators(operator.path)
        ends = [part.bound.upper if part.bound else None for part in parts if isinstance(part, Temporal)]
    return gmpy2.mpfr(sum(math.inf if end is None else to_float(constant_value(end)) for end in ends))
