"""The derivatives of a probability or a reward with a time bound on a CTMC."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, reduce

import numpy as np

from sgps_storm.base.arrays import Numbers
from sgps_storm.base.options import Options
from sgps_storm.check.methods.uniformised import until_of
from sgps_storm.check.task import Task
from sgps_storm.language.syntax import Atom, Cumulative, Probability, Reward, Temporal
from sgps_storm.language.tree import negation
from sgps_storm.solve.question import Estimate, Question
from sgps_storm.solve.sensitivities import SIGNS, Derived, Direction, Sensitivities
from sgps_storm.solve.timed import interval_of, time_of, timed_rewards
from sgps_storm.solve.timed_slopes import Change, Rough, Stretch, UntilSlopes, change_of, scaled, summed

Slopes = tuple[Derived, Callable[[Direction], Change]]

_FIRST_PRECISION, _ENOUGH = 1e-8, 1e-6
"""That of the first passes; and the relative error of a derivative with which those will do."""


def derive(task: Task, weights: Numbers, sensitivities: Sensitivities) -> Derived:
    """Each constant takes passes of its own. They are sharper, and slower, only where too much has cancelled."""
    options, of_query = task.context.options, _of_reward if task.query.is_reward else _of_probability
    precisions = min(task.evaluator.context.options.precision, _FIRST_PRECISION), options.precision
    slopes = cache(lambda precision: of_query(task, weights, sensitivities, replace(options, precision=precision)))
    for direction in sensitivities.directions:
        slope, error = np.nan, 0.0
        for precision in dict.fromkeys(precisions) if np.isfinite(direction.terms).all() else ():
            gain, loss = (_weighted(each, weights) for each in slopes(precision)[1](direction))
            slope, error = gain[0] - loss[0], gain[1] + loss[1]
            if error <= _ENOUGH * abs(slope):
                break
        sensitivities.totals[direction.name] = slope, error
    return slopes(precisions[0])[0]


def _of_probability(task: Task, weights: Numbers, sensitivities: Sensitivities, options: Options) -> Slopes:
    """Of the probability and its complement, the smaller one has less that cancels."""
    path, operands, is_negated = until_of(task, task.question)
    assert path.bound
    interval, until, total = interval_of(path.bound), Temporal("U", (Atom(0), Atom(1))), weights.sum()

    def slopes_of(negated: bool) -> UntilSlopes:
        def solved(question: Question, rewards: Numbers | None) -> Estimate:
            operator: Probability | Reward = Probability(negation(until) if negated else until)
            model = question.model
            if rewards is not None:
                operator, model = Reward(Cumulative(), ""), replace(model, state_rewards={"": rewards})
            estimate: Estimate = task.about(Question(model, operands, question.roots), operator).run()
            return estimate

        return UntilSlopes(task.question, operands, negated, interval, solved, options)

    slopes, sign = slopes_of(is_negated), 1
    if _weighted(slopes.value, weights)[0] > total / 2:
        slopes, sign = slopes_of(not is_negated), -1

    def change(direction: Direction) -> Change:
        return scaled(slopes.change(sensitivities.along(direction)[0], direction.start, direction.end), sign)

    smaller, error = _weighted(slopes.value, weights)
    value = smaller if sign > 0 else total - smaller
    return Derived(value, smaller, error and error / max(value, error)), change


def _of_reward(task: Task, weights: Numbers, sensitivities: Sensitivities, options: Options) -> Slopes:
    question, query = task.question, task.operator
    is_cumulative, everywhere = isinstance(query.measure, Cumulative), np.ones(question.model.states, np.bool_)
    parts = list(map(Rough.exact, timed_rewards(question.model, query)))
    phase = Stretch(question.model, everywhere, time_of(query), question.roots, options, is_cumulative=is_cumulative)

    def change(direction: Direction) -> Change:
        of_rates, of_rewards = sensitivities.along(direction, query)
        own = sum(of_rewards[: 1 + is_cumulative], np.zeros(len(everywhere)))
        changes = [
            scaled(phase.change(part, change_of(own * (sign > 0)), of_rates, direction.end), sign)
            for sign, part in zip(SIGNS, parts, strict=False)
        ]
        return reduce(summed, changes)

    values, errors = zip(*(_weighted(phase.value(part), weights) for part in parts), strict=True)
    size = sum(values)
    return Derived(values[0] - sum(values[1:]), size, size and sum(errors) / size), change


def _weighted(rough: Rough, weights: Numbers) -> tuple[float, float]:
    return float((rough.values * weights).sum()), float((rough.errors * weights).sum())
