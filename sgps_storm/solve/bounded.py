"""Queries with a step bound, by stepping values back. An automaton would have to count the steps."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States, filled
from sgps_storm.language import step_range
from sgps_storm.language.syntax import Bound, Cumulative, Instant, Probability, Reward, Temporal, Time
from sgps_storm.linear.stepping.steps import Runs, Steps
from sgps_storm.model.model import Model
from sgps_storm.solve.long_run import limit_of
from sgps_storm.solve.question import Context, Estimate, Question
from sgps_storm.solve.rewards import by_sign, gains_of, rewards_of

Stepped = Callable[[States], Estimate]
"""Picks some states' values from those of all, which stepping has found."""
StepCurve = Callable[[Any, bool], Stepped]
"""The values for a query that may have another last end of its bound. If the second argument is false, they are only
those of the question's roots, and an earlier pass serves whatever the order of the bounds."""


def bounded_probabilities(
    question: Question, path: Temporal, operands: list[Mask], unbounded: Callable[[], Estimate], context: Context
) -> StepCurve:
    """The probability of one step-bounded operator. `unbounded` gives that without the bound, in all states."""
    # Each operator is `stay U goal` or its negation. The negation is computed directly, as 1 - p would lose digits.
    left, right = operands[0], operands[-1]
    match path.operator:
        case "F" | "G":
            stay, goal = np.ones_like(right), right if path.operator == "F" else ~right
        case "U":
            stay, goal = left, right
        case "R":
            stay, goal = ~left, ~right
        case _:
            stay, goal = left & ~right, ~left & ~right
    matrix: Matrix = question.model
    if question.qualitative:
        matrix = Matrix(matrix.offsets, matrix.targets, np.ones(matrix.transitions), choices=matrix.choices)
    reached, missed = (filled(1, value, matrix.exact) for value in ((1, 0) if path.operator in "FU" else (0, 1)))

    def stepper(active: Mask) -> Steps:
        steps = _steps(matrix, active, question.sign, context)
        return replace(steps, probabilities=True, qualitative=question.qualitative)

    @cache
    def within() -> Runs:
        steps = stepper(stay & ~goal)
        if question.sign:
            steps = replace(steps, limit=lambda _: ((end := unbounded()).values, end.relative_error()))
        return Runs(steps, np.where(goal, reached, missed), question.roots)

    @lru_cache(maxsize=1)
    def before(width: int | None) -> tuple[Runs, float]:
        """The steps back from the one before a range of this width, and the error that they start with."""
        values, error = ((end := unbounded()).values, end.relative_error()) if width is None else within().after(width)
        # The first step back still reads the values of states outside `stay`, since the goal may hold there.
        values, more = staying.take(values, 1)
        return Runs(staying, np.where(stay, values, missed), question.roots), error + more

    def at(query: Probability, everywhere: bool) -> Stepped:
        assert isinstance(query.path, Temporal)
        lower, upper = step_range(query.path.bound)
        if upper is not None and upper < lower:
            return lambda roots: Estimate.certain(np.repeat(missed, len(roots)))
        if upper is None and not lower:
            end = unbounded()
            return lambda roots: Estimate.of_probabilities(end.values[roots], end.relative_error())
        runs, earlier = before(None if upper is None else upper - lower) if lower else (within(), 0)
        values, error = runs.after(lower - 1 if lower else upper or 0, everywhere=everywhere)
        return lambda roots: Estimate.of_probabilities(values[roots] if everywhere else values, earlier + error)

    staying = stepper(stay)
    return at


def bounded_rewards(question: Question, query: Reward | Time, context: Context) -> StepCurve:
    """The expected reward of `C<=k` or `I=k`."""
    model, roots, parts = question.model, question.roots, counted_parts(question.model, query)
    stepper = _steps(model, np.ones(model.states, dtype=np.bool_), question.sign, context)
    if isinstance(query.measure, Instant):
        runs = [Runs(stepper, part, roots) for part in parts]
    else:
        runs = [Runs(replace(stepper, gains=part), filled(model.states, 0, model.exact), roots) for part in parts]

    def at(query: Reward | Time, everywhere: bool) -> Stepped:
        found = [each.after(steps_of(query), everywhere=everywhere) for each in runs]
        error = max(error for _, error in found)
        return lambda roots: Estimate.of_difference([each[roots] if everywhere else each for each, _ in found], error)

    return at


def steps_of(query: Reward | Time) -> int:
    """The k of `C<=k` or `I=k`."""
    measure = query.measure
    assert isinstance(measure, Cumulative | Instant)
    return max(step_range(Bound(upper=measure.time) if isinstance(measure, Instant) else measure.bounds[0])[1] or 0, 0)


def counted_parts(model: Model, query: Reward | Time) -> list[Numbers]:
    """The rewards of `I=k` for each state or of `C<=k` for each row: the first part, less the second if there is one.

    On an MDP the second is a constant. Every run takes the same number of steps, so that favours no policy.
    """
    parts = by_sign(rewards_of(model, query)[0]) if isinstance(query.measure, Instant) else gains_of(model, query)
    if model.choices is None or len(parts) == 1:
        return parts
    shift = np.full(len(parts[1]), parts[1].max())
    return [parts[0] + (shift - parts[1]), shift]


def _steps(matrix: Matrix, active: Mask, sign: int, context: Context) -> Steps:
    limit = None if sign else partial(limit_of, matrix, active, context)
    return Steps(matrix, active, sign=sign, threads=context.options.threads, limit=limit)
