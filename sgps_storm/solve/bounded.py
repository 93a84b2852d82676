"""Queries with a step bound, by stepping values back. An automaton would have to count the steps."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States, filled
from sgps_storm.base.errors import BeyondDoubles
from sgps_storm.language import step_range
from sgps_storm.language.syntax import Bound, Cumulative, Instant, Probability, Reward, Temporal, Time
from sgps_storm.linear.stepping.leaps import BALL, balls
from sgps_storm.linear.stepping.picks import Picks
from sgps_storm.linear.stepping.steps import Runs, Steps
from sgps_storm.model.model import Model
from sgps_storm.solve.long_run import limit_of
from sgps_storm.solve.outlook import RewardOutlook
from sgps_storm.solve.question import Context, Estimate, Question
from sgps_storm.solve.rewards import by_sign, gains_of, rewards_of

Stepped = Callable[[States], Estimate | None]
"""Picks some states' values from those that stepping has found. None if it has left them out."""
StepCurve = Callable[[Any, bool | None], Stepped]
"""The values for a query that may have another last end of its bound. If the second argument is false, they are only
those of the question's roots, and an earlier pass serves whatever the order of the bounds. If it is None, they are only
those where that saves much work."""

_GAIN_ERROR = 2.0**-45
"""The relative error of a reward."""


def as_until(operator: str, operands: list[Mask]) -> tuple[Mask, Mask]:
    """The operands of `stay U goal`, which is the same as an F or a U, and the negation of a G, an R or a W."""
    left, right = operands[0], operands[-1]
    match operator:
        case "F" | "G":
            return right | True, right if operator == "F" else ~right
        case "U":
            return left, right
        case "R":
            return ~left, ~right
    return left & ~right, ~left & ~right


def bounded_probabilities(
    question: Question,
    path: Temporal,
    operands: list[Mask],
    unbounded: Callable[[], Estimate],
    context: Context,
    picks: Picks | None = None,
) -> StepCurve:
    """The probability of one step-bounded operator. `unbounded` gives that without the bound, in all states."""
    # A negation is computed directly, as 1 - p would lose digits.
    stay, goal = as_until(path.operator, operands)
    matrix: Matrix = question.model
    if question.qualitative:
        matrix = Matrix(matrix.offsets, matrix.targets, np.ones(matrix.transitions), choices=matrix.choices)
    reached, missed = (filled(1, value, matrix.exact) for value in ((1, 0) if path.operator in "FU" else (0, 1)))

    def stepper(active: Mask) -> Steps:
        steps = _steps(matrix, active, question.sign, context, picks)
        return replace(steps, probabilities=True, qualitative=question.qualitative)

    @cache
    def within() -> Runs:
        steps = stepper(stay & ~goal)
        if question.sign:
            active = steps.active
            steps = replace(steps, limit=lambda _: ((end := unbounded()).values, end.relative_error()))
            steps = replace(steps, chain_limit=lambda chain, values: limit_of(chain, active, context, values))
        return Runs(steps, np.where(goal, reached, missed), question.roots)

    @lru_cache(maxsize=1)
    def before(width: int | None) -> tuple[Runs, float]:
        """The steps back from the one before a range of this width, and the error that they start with."""
        values, error = ((end := unbounded()).values, end.relative_error()) if width is None else within().after(width)
        # The first step back still reads the values of states outside `stay`, since the goal may hold there.
        values, more = staying.take(values, 1)
        return Runs(staying, np.where(stay, values, missed), question.roots), error + more

    def at(query: Probability, everywhere: bool | None) -> Stepped:
        assert isinstance(query.path, Temporal)
        lower, upper = step_range(query.path.bound)
        if upper is not None and upper < lower:
            return lambda roots: Estimate.certain(np.repeat(missed, len(roots)))
        if upper is None and not lower:
            end = unbounded()
            return lambda roots: Estimate.of_probabilities(end.values[roots], end.relative_error())
        runs, earlier = before(None if upper is None else upper - lower) if lower else (within(), 0)
        values, error = runs.after(lower - 1 if lower else upper or 0, everywhere=everywhere)
        return _stepped([values], question, everywhere, lambda own: Estimate.of_probabilities(own[0], earlier + error))

    staying = stepper(stay)
    return at


def bounded_rewards(
    question: Question, query: Reward | Time, context: Context, picks: Picks | None = None
) -> StepCurve:
    """The expected reward of `C<=k`, perhaps with a discount, or of `I=k`."""
    model, measure, sign, parts = question.model, query.measure, question.sign, parts_of(question.model, query)
    decay = 0.0
    if isinstance(measure, Cumulative) and measure.discount is not None:
        from sgps_storm.solve.leaking import discount_of, leaking, with_sink

        discount = discount_of(measure.discount, model.exact)
        model, parts, decay = (
            leaking(model, discount),
            list(map(with_sink, parts)),
            0 if model.exact else discount.decay,
        )
    # A sum that overflows would turn the choice away from its row, however unlikely it is to be reached.
    may_hide = sign and not model.exact and not isinstance(measure, Instant)
    most_steps = sys.float_info.max / max(1.0, *(float(each.max()) for each in parts)) if may_hide else np.inf
    # On an MDP, the best choice depends on both signs at once.
    if only_losses := bool(sign and len(parts) > 1 and not parts[0].any()):
        parts, sign = parts[1:], -sign
    elif sign and len(parts) > 1:
        net = parts[0] - parts[1]
        parts = [net if model.exact else balls(net, _GAIN_ERROR * parts[0] + _GAIN_ERROR * parts[1])]
    stepper = _steps(model, np.arange(model.states) < question.model.states, sign, context, picks)
    if decay:
        plain = None if sign else _steps(question.model, stepper.active[:-1], 0, context, None)
        stepper = replace(stepper, decay=decay, undiscounted=plain, limit=None)

    def runs_of(part: Numbers) -> Runs:
        if isinstance(measure, Instant):
            return Runs(stepper, part, question.roots)
        nothing = filled(model.states, 0, True) if model.exact else np.zeros(model.states, part.dtype)
        outlook = RewardOutlook(model, part, sign, context, question.model) if sign else None
        return Runs(replace(stepper, gains=part, outlook=outlook), nothing, question.roots)

    def at(query: Reward | Time, everywhere: bool | None) -> Stepped:
        if steps_of(query) > most_steps:
            raise BeyondDoubles("A sum of rewards may be too large for floating point. Use --exact.")
        found = [each.after(steps_of(query), everywhere=everywhere) for each in runs]
        error = max(error for _, error in found)
        return _stepped([each for each, _ in found], question, everywhere, partial(_net, error, only_losses))

    runs = list(map(runs_of, parts))
    return at


def _stepped(
    parts: list[Numbers], question: Question, everywhere: bool | None, estimate: Callable[[list[Numbers]], Estimate]
) -> Stepped:
    """Each part has the values of all states, or those of the question's roots."""
    states, own = question.model.states, question.roots
    is_whole = [everywhere is not False and len(part) >= states for part in parts]

    def of(roots: States) -> Estimate | None:
        if not (all(is_whole) or np.array_equal(roots, own)):
            return None
        return estimate([part[roots] if whole else part for part, whole in zip(parts, is_whole, strict=True)])

    return of


def _net(error: float, only_losses: bool, parts: list[Numbers]) -> Estimate:
    """The value of the gains less that of the losses, or of balls that have both."""
    if parts[0].dtype != BALL:
        nothing = filled(len(parts[0]), 0, parts[0].dtype == object)
        return Estimate.of_difference([nothing] * only_losses + parts, error)
    centres, radii = parts[0]["centre"], parts[0]["radius"]
    found = Estimate.of_difference([np.maximum(centres, 0), np.maximum(-centres, 0)], 0)
    return Estimate(found.values, found.lower - radii, found.upper + radii)


def steps_of(query: Reward | Time) -> int:
    """The k of `C<=k` or `I=k`."""
    measure = query.measure
    assert isinstance(measure, Cumulative | Instant)
    return max(step_range(Bound(upper=measure.time) if isinstance(measure, Instant) else measure.bounds[0])[1] or 0, 0)


def parts_of(model: Model, query: Reward | Time) -> list[Numbers]:
    """By sign, the rewards of `I=k` for each state or of `C<=k` for each row."""
    return by_sign(rewards_of(model, query)[0]) if isinstance(query.measure, Instant) else gains_of(model, query)


def _steps(matrix: Matrix, active: Mask, sign: int, context: Context, picks: Picks | None) -> Steps:
    options, limit = context.options, None if sign else partial(limit_of, matrix, active, context)
    return Steps(
        matrix, active, sign=sign, threads=options.threads, limit=limit, precision=options.precision, picks=picks
    )
