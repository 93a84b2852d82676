"""A probability or a reward with a step bound, on a chain or an MDP, by stepping values back."""

from dataclasses import replace
from functools import cache

import numpy as np

from sgps_storm.base.arrays import Mask
from sgps_storm.base.progress import phase
from sgps_storm.check.curves import Curve
from sgps_storm.check.reducing import by_value
from sgps_storm.check.task import Task
from sgps_storm.language.syntax import Probability
from sgps_storm.solve.bounded import StepCurve, bounded_probabilities, bounded_rewards
from sgps_storm.solve.question import Estimate
from sgps_storm.solve.remainder import Reduced


def value(task: Task) -> Estimate:
    return task.on_curve(_curve)


def _curve(first: Task) -> Curve:
    """Stepping finds the values of all states at once, and those for every smaller bound on its way."""
    question, operator = first.question, first.operator

    def unbounded() -> Estimate:
        everywhere = replace(question, roots=np.arange(question.model.states, dtype=np.uint32))
        estimate: Estimate = first.about(everywhere, Probability(replace(operator.path, bound=None))).run()
        return estimate

    @cache
    def stepped() -> StepCurve:
        if first.query.is_reward:
            return bounded_rewards(question, operator, first.context)
        operands = list(map(question.holds, operator.path.operands))
        return bounded_probabilities(question, operator.path, operands, unbounded, first.context)

    def at(task: Task) -> Estimate:
        with phase("check", task.context.stats.seconds):
            if task is first:
                return question.memory.once(lambda: stepped()(operator, True))(question.roots)
            return stepped()(task.operator, False)(question.roots)

    return at


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """A model in which each root gets its value in one step."""
    return by_value(task, value(task))
