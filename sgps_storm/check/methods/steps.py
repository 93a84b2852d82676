"""A probability or a reward with a step bound, on a chain or an MDP, by stepping values back."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Mask
from sgps_storm.base.progress import phase
from sgps_storm.check.reducing import by_value
from sgps_storm.check.task import Task
from sgps_storm.language.syntax import Probability
from sgps_storm.solve.bounded import Stepped, bounded_probabilities, bounded_rewards
from sgps_storm.solve.question import Estimate
from sgps_storm.solve.remainder import Reduced


def value(task: Task) -> Estimate:
    """Stepping finds the values of all states at once."""
    question, operator, context = task.question, task.operator, task.context

    def unbounded() -> Estimate:
        everywhere = replace(question, roots=np.arange(question.model.states, dtype=np.uint32))
        estimate: Estimate = task.about(everywhere, Probability(replace(operator.path, bound=None))).run()
        return estimate

    def stepped() -> Stepped:
        if task.query.is_reward:
            return bounded_rewards(question, operator, context)
        operands = list(map(question.holds, operator.path.operands))
        return bounded_probabilities(question, operator.path, operands, unbounded, context)

    with phase("check", context.stats.seconds):
        return question.memory.once(stepped)(question.roots)


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """A model in which each root gets its value in one step."""
    return by_value(task, value(task))
