"""A quantile of a reward or of steps: the first level at which the value passes the threshold."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.progress import phase
from sgps_storm.check import intervals
from sgps_storm.check.budgets import BoundedQuery, giving_up
from sgps_storm.check.doubts import Doubt, DoubtCause
from sgps_storm.check.task import Task
from sgps_storm.language import constant_value, to_text
from sgps_storm.language.bounds import with_open_end
from sgps_storm.language.syntax import Constant, Probability
from sgps_storm.plan.quantile import Sought
from sgps_storm.solve.budgets.curve import BudgetCurve
from sgps_storm.solve.budgets.meters import Window, as_numbers
from sgps_storm.solve.question import Estimate, GivenUp


def value(task: Task) -> Estimate:
    """The quantile. It is a whole multiple of the costs' greatest common divisor. Exact arithmetic settles a tie."""
    evaluator, sought = task.evaluator, task.query.sought
    assert sought
    if task.explored.is_long:
        raise task.explored.refusal()  # type: ignore[attr-defined]
    with phase("check", task.context.stats.seconds):
        try:
            with giving_up():
                earliest, latest = _budgets(task, sought)
        except GivenUp as reason:
            raise UnsupportedError(f"{to_text(task.query.formula)} cannot be answered, as {reason}.") from None
    if evaluator.exact:
        return Estimate.certain(_numbers(latest, exact=True))
    if not np.array_equal(earliest, latest):
        if settled := evaluator.settler.exactly(evaluator, task.query.formula, task.states):
            return settled
        evaluator.settler.doubts.append(Doubt(DoubtCause.TIE, f"{to_text(task.query.formula)} is too close to call."))
    lower, upper = _rounded(earliest, -math.inf), _rounded(latest, math.inf)
    return Estimate.certain(lower) if (lower == upper).all() else Estimate(_numbers(latest, exact=False), lower, upper)


def _rounded(budgets: Numbers, towards: float) -> Numbers:
    nearest = _numbers(budgets, exact=False)
    return np.where(budgets == nearest.astype(object), nearest, np.nextafter(nearest, towards))


def _budgets(task: Task, sought: Sought) -> tuple[Numbers, Numbers]:
    """For each root, the least and the greatest that the quantile can be, as fractions or infinities."""
    query, bound, is_lower = BoundedQuery(task), sought.bound, sought.bound.upper is None
    place = [each.reward for each in query.meters].index(bound.reward)
    unit, threshold = query.meters[place].unit, constant_value(sought.threshold)
    windows: list[Window | None] = [*query.windows(with_open_end(task.operator, Constant(0)))]
    rest = query.fixed_window(task.operator, place)
    windows[place] = None if rest == (0, None) else rest
    problem = query.problem(place, windows)
    if isinstance(task.operator, Probability) and threshold in (0, 1):
        problem = problem.qualitative
    # The comparison that becomes true as the levels go on.
    is_strict = (len(sought.comparison) == 1) == sought.is_least
    sign = (">" if sought.rises else "<") + "=" * (not is_strict)
    earliest, latest = _first_levels(BudgetCurve(problem, is_lower=is_lower), sign, threshold)
    shift = -bound.lower_strict if is_lower else bound.upper_strict

    def budget(level: float) -> Fraction | float:
        units = max(level + shift, 0) - (not sought.is_least)
        return -math.inf if units < 0 else units if units == math.inf else int(units) * unit

    return np.fromiter(map(budget, earliest), dtype=object), np.fromiter(map(budget, latest), dtype=object)


def _first_levels(curve: BudgetCurve, sign: str, threshold: Fraction | int) -> tuple[Numbers, Numbers]:
    """For each root, the first level at which it may pass the threshold, and the first at which it surely does."""
    problem, trace = curve.problem, curve.trace(is_long=True)
    levels, is_exact, count = trace.levels, problem.matrix.exact, len(problem.roots)
    passes = partial(_passes, sign, intervals.constant(threshold, is_exact), is_exact)
    earliest, latest = np.full((2, count), math.inf, dtype=object)
    is_open, knows_limit = np.ones(count, dtype=np.bool_), False

    def note(at: Numbers, rows: Numbers) -> None:
        verdicts = passes(curve.estimate(rows.ravel(), levels, levels.last))
        for first, holds in ((earliest, verdicts.upper), (latest, verdicts.lower)):
            holds = holds.reshape(rows.shape) & (first == math.inf) & is_open
            first[holds.any(axis=0)] = at[holds.argmax(axis=0)[holds.any(axis=0)]].tolist()
        is_open[latest != math.inf] = False

    def heed_limit() -> None:
        """Closes the roots that never pass, and those of which doubles will never tell."""
        verdicts = passes(curve.limit)
        never: Mask = ~verdicts.upper
        if is_exact and (is_tied := is_open & verdicts.upper & (curve.limit.values == threshold)).any():
            never = never | (is_tied & ~problem.meets_its_limit(is_lower=curve.is_lower))
        earliest[never & is_open] = math.inf
        earliest[is_open & ~never & ~verdicts.lower & (earliest == math.inf)] = levels.level
        is_open[never | ~verdicts.lower] = False

    note(np.array([-1]), trace.at(-1)[None])
    for at, rows in trace.stretches(math.inf) if is_open.any() else ():
        if len(at):
            note(at, rows)
        if not (knows_limit or problem.is_qualitative) and (is_exact or curve.repays_limit(4 * levels.work)):
            knows_limit = True
            heed_limit()
        if not is_open.any():
            break
    if is_open.any() and not (is_exact or problem.is_qualitative):
        heed_limit()
        earliest[is_open & (earliest == math.inf)] = levels.last
    return earliest, latest


def _passes(sign: str, threshold: Estimate, is_exact: bool, values: Estimate) -> Estimate:
    verdicts = intervals.apply(sign, [values, threshold], is_exact)
    return replace(verdicts, lower=np.asarray(verdicts.lower, np.bool_), upper=np.asarray(verdicts.upper, np.bool_))


def _numbers(budgets: Numbers, *, exact: bool) -> Numbers:
    is_finite = abs(budgets) != math.inf
    found = budgets.copy() if exact else np.where(is_finite, 0, budgets).astype(np.float64)
    found[is_finite] = as_numbers(budgets[is_finite].tolist(), exact)
    return found
