"""The least or greatest conditional probability on an MDP, over the policies that can meet the condition."""

from dataclasses import replace

from sgps_storm.base.arrays import Mask
from sgps_storm.base.progress import phase
from sgps_storm.check.reducing import by_value
from sgps_storm.check.task import Task
from sgps_storm.solve.conditioning import Conditional
from sgps_storm.solve.policy import Induced
from sgps_storm.solve.question import Estimate
from sgps_storm.solve.remainder import Reduced


def value(task: Task) -> Estimate:
    """The optimal conditional probability. It is NaN in the states where every policy fails the condition."""
    query, context = task.operator, task.context
    conditional = Conditional(task.question, query.path, query.condition, context)
    context.stats.erased_states = context.stats.states
    with phase("erase", context.stats.seconds):
        return conditional.estimate()


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """An MDP in which each root gets its value in one step."""
    return by_value(task, task.evaluator.estimate(task.query.operator, task.states))


def policy(task: Task) -> Induced:
    """The chain that an optimal policy induces."""
    query, context = task.operator, replace(task.context, stats=replace(task.context.stats))
    return Conditional(task.question, query.path, query.condition, context).induced(task.explored.labelled_model())
