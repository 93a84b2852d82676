"""Queries with a step bound, by stepping values back. An automaton would have to count the steps."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States, filled
from sgps_storm.language import step_range
from sgps_storm.language.syntax import Bound, Cumulative, Instant, Reward, Temporal, Time
from sgps_storm.linear.stepping.steps import Steps
from sgps_storm.model.model import Model
from sgps_storm.solve.long_run import limit_of
from sgps_storm.solve.question import Context, Estimate, Question
from sgps_storm.solve.rewards import by_sign, gains_of, rewards_of

Stepped = Callable[[States], Estimate]
"""Picks some states' values from those of all, which stepping has found."""


def bounded_probabilities(
    question: Question, path: Temporal, operands: list[Mask], unbounded: Callable[[], Estimate], context: Context
) -> Stepped:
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
    lower, upper = step_range(path.bound)
    if upper is not None and upper < lower:
        return lambda roots: Estimate.certain(np.repeat(missed, len(roots)))

    def back(values: Numbers, active: Mask, steps: int, *, is_first: bool = False) -> Numbers:
        stepper = _steps(matrix, active, question.sign, context)
        stepper = replace(stepper, probabilities=True, qualitative=question.qualitative)
        if question.sign and is_first:
            stepper = replace(stepper, limit=lambda _: ((end := unbounded()).values, end.relative_error()))
        values, error = stepper.take(values, steps)
        errors.append(error)
        return values

    errors: list[float] = []
    if upper is None:
        start = unbounded()
        values = start.values
        errors.append(start.relative_error())
    else:
        values = back(np.where(goal, reached, missed), stay & ~goal, upper - lower, is_first=True)
    if lower:
        # The first step back still reads the values of states outside `stay`, since the goal may hold there.
        values = back(np.where(stay, back(values, stay, 1), missed), stay, lower - 1)
    return lambda roots: Estimate.of_probabilities(values[roots], sum(errors))


def bounded_rewards(question: Question, query: Reward | Time, context: Context) -> Stepped:
    """The expected reward of `C<=k` or `I=k`."""
    model, measure = question.model, query.measure
    steps, nothing = steps_of(query), filled(model.states, 0, model.exact)
    stepper = _steps(model, np.ones(model.states, dtype=np.bool_), question.sign, context)
    if isinstance(measure, Instant):
        found = [stepper.take(part, steps) for part in counted_parts(model, query)]
    else:
        found = [replace(stepper, gains=part).take(nothing, steps) for part in counted_parts(model, query)]
    error = max(error for _, error in found)
    return lambda roots: Estimate.of_difference([values[roots] for values, _ in found], error)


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
