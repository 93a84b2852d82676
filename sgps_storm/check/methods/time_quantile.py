"""The time at which a probability or a reward on a CTMC passes a threshold, by a search along its curve.

The value is analytic in the time and monotone. So unless it is constant, it is strictly between its start and its
limit at every positive time, and passes each level between those just once.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from sgps_storm.base.arrays import Mask, States
from sgps_storm.base.crossing import TOLERANCE, Bracket, Probe, find_crossing
from sgps_storm.base.errors import LimitError, UnsupportedError
from sgps_storm.base.options import FINEST_PRECISION
from sgps_storm.base.progress import phase
from sgps_storm.check.doubts import refusal
from sgps_storm.check.task import Task
from sgps_storm.language import constant_value, to_text
from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.reals import computed
from sgps_storm.language.syntax import Bound, Constant, Cumulative, Operation, Probability, Temporal
from sgps_storm.plan.quantile import Sought
from sgps_storm.solve.bounded import as_until
from sgps_storm.solve.question import Estimate
from sgps_storm.solve.timed import TimedReward, TimedUntil, timed_rewards

_NEGATED = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_GROWTH, _MOST_JUMPS = 1.15, 1e6
"""The time grows by this factor until the threshold is passed, so few steps are wasted. Past so many, it is quicker."""
_LONGEST_DOUBT, _LONGEST = 1e4, 1e300
"""The search fails if the value has been too close to call for this factor in time, or at this time."""
_SHARPER = 1e-2
"""Of the precision, for the values."""
_MOST_ROOTS, _HALVINGS = 1000, 3


def value(task: Task) -> Estimate:
    sought, context = task.query.sought, task.context
    assert sought
    if sought.bound.lower or not _has_one_bound(sought):
        raise UnsupportedError("A quantile of time needs one bound of the form <=t, without a lower end or a discount.")
    try:
        question, level = task.question, constant_value(sought.threshold)
    except LimitError as error:
        raise error.reworded(f"{error} A quantile of time needs all states, unlike a given time bound.") from None
    if task.query.is_reward and len(timed_rewards(question.model, task.operator)) > 1:
        raise UnsupportedError("A quantile of time needs rewards that are not negative, so that their sum only rises.")
    starts = _starts(task, sought)
    passing = sought.comparison if sought.is_least else _NEGATED[sought.comparison]
    has_passed, is_level = (
        np.where(starts, *(computed(sign, [start, level]) for start in (1, 0))) for sign in (passing, "=")
    )
    will_pass = ~has_passed & _limit_is_past(task, sought) if not has_passed.all() else ~has_passed
    values = np.where(has_passed, 0 if sought.is_least else -np.inf, np.where(will_pass, 0, np.inf))
    ends = np.array([values, values, values])
    if len(searched := np.flatnonzero(will_pass & ~is_level)) > _MOST_ROOTS:
        raise LimitError(f"A quantile of time takes a pass for each state, and is found for at most {_MOST_ROOTS:,}.")
    with phase("check", context.stats.seconds):
        for place in searched:
            found = _crossing(task, sought, question.roots[place : place + 1])
            ends[:, place] = (
                float(found.at),
                math.nextafter(float(found.before), 0),
                math.nextafter(float(found.after), math.inf),
            )
    return Estimate(*ends) if len(searched) else Estimate.certain(values)


def _has_one_bound(sought: Sought) -> bool:
    if isinstance(sought.operator, Probability):
        return isinstance(sought.operator.path, Temporal)
    measure = sought.operator.measure
    return isinstance(measure, Cumulative) and len(measure.bounds) == 1 and measure.discount is None


def _operands(task: Task) -> tuple[Mask, Mask]:
    path = task.operator.path
    return as_until(path.operator, list(map(task.question.holds, path.operands)))


def _starts(task: Task, sought: Sought) -> Mask:
    """For each root, whether the value at time 0 is 1. Otherwise it is 0."""
    roots = task.question.roots
    return np.zeros(len(roots), np.bool_) if task.query.is_reward else _operands(task)[1][roots] == sought.rises


def _limit_is_past(task: Task, sought: Sought) -> Mask:
    """For each root, whether the value without the bound lies strictly beyond the threshold."""
    evaluator, operator = task.evaluator, sought.operator
    if isinstance(operator, Probability):
        assert isinstance(operator.path, Temporal)
        operator = replace(operator, path=replace(operator.path, bound=None))
    else:
        operator = replace(operator, measure=Cumulative())
    sizes = replace(task.context.stats)
    verdict = evaluator.arrays(Operation(">" if sought.rises else "<", (operator, sought.threshold)), task.states)
    task.context.stats.states, task.context.stats.transitions = sizes.states, sizes.transitions
    if not verdict.is_certain and np.any(verdict.lower != verdict.upper):
        raise refusal(evaluator.settler.doubts)
    mask: Mask = verdict.values
    return mask


def _crossing(task: Task, sought: Sought, root: States) -> Bracket:
    """Where a flat curve leaves the time too open, the search is done again with all the digits of the values."""
    precision, exit_rates = task.context.options.precision, task.question.model.exit_rates
    assert exit_rates is not None
    for sharpness in dict.fromkeys((max(precision * _SHARPER, FINEST_PRECISION), FINEST_PRECISION)):
        probe = _prober(task, sought, root, sharpness)
        if ends := _bracket(probe, 1 / float(exit_rates.max())):
            found = find_crossing(probe, *ends, whole=False, tolerance=min(precision, TOLERANCE))
            found = found._replace(
                before=_nearest(probe, found.before, found.at), after=_nearest(probe, found.after, found.at)
            )
            if (width := found.after - found.before) <= 2 * precision * found.at:
                return found
    text = to_text(task.query.formula)
    if not ends or width > found.at / 100:
        raise LimitError(f"{text} is finite, but floating point cannot tell when the value passes the threshold.")
    task.context.warn(f"{text} is known only to a relative error of {float(width / found.at / 2):.1g}.")
    return found


def _nearest(probe: Callable[[Fraction], Probe], sure: Fraction, crossing: Fraction) -> Fraction:
    """A time nearer to the crossing whose verdict is still sure, if this one is far."""
    for _ in range(_HALVINGS if abs(sure - crossing) > FINEST_PRECISION * crossing else 0):
        found = probe((sure + crossing) / 2)
        if not (found.is_sure and found.verdict == (sure > crossing)):
            break
        sure = found.at
    return sure


def _prober(task: Task, sought: Sought, root: States, precision: float) -> Callable[[Fraction], Probe]:
    """Says whether the threshold is passed at a time. Near 1, it looks at the complement, which has more digits."""
    question, options = replace(task.question, roots=root), replace(task.context.options, precision=precision)
    level, rises = constant_value(sought.threshold), sought.rises
    if task.query.is_reward:
        rewards = TimedReward(question, task.operator, options)
        return partial(_probe, lambda time: rewards.at(float(time))[0], to_float(level), rises)
    if level > Fraction(1, 2):
        level, rises = computed("-", [1, level]), not rises
    until = TimedUntil(question, _operands(task), not rises, _never, options)
    return partial(_probe, lambda time: until.at(Bound(upper=Constant(time)))[0], to_float(level), rises)


def _never() -> Estimate:
    raise AssertionError("A bound with an upper end needs no unbounded value.")


def _probe(curve: Callable[[Fraction], Estimate], level: float, rises: bool, time: Fraction) -> Probe:
    found = curve(time)
    value, lower, upper = (float(each[0]) for each in (found.values, found.lower, found.upper))
    is_sure = upper < math.nextafter(level, 0) or lower > math.nextafter(level, math.inf)
    margin = math.log(value) - math.log(level) if value and level else None
    return Probe(time, (value > level) == rises, margin, is_sure)


def _bracket(probe: Callable[[Fraction], Probe], stay: float) -> tuple[Probe, Probe] | None:
    """Times surely before and after the crossing, if any are found. `stay` is the least mean time in a state."""
    before, time, doubted = Probe(Fraction(0), False, None, True), min(16 * stay, _LONGEST), math.inf
    while time <= min(_LONGEST, doubted * _LONGEST_DOUBT):
        found = probe(Fraction(f"{time:.3g}"))
        if found.is_sure and found.verdict:
            return before, found
        before, doubted = (found, math.inf) if found.is_sure else (before, min(doubted, time))
        time *= max(_GROWTH, (time / stay / _MOST_JUMPS) ** 0.05)
    return None
