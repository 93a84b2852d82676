"""The paper's pipeline for an MDP: we take out what the graph decides, and Storm finds the numbers."""

from sgps_storm.base.arrays import Mask
from sgps_storm.check.finishing import finished_by_storm
from sgps_storm.check.methods.optimum import reduced_mdp
from sgps_storm.check.task import Task
from sgps_storm.solve.objectives import objective_of
from sgps_storm.solve.question import Estimate
from sgps_storm.solve.remainder import Reduced


def value(task: Task) -> Estimate:
    """Storm's optimum on the reduced MDP."""
    objective, context = objective_of(task.question, task.operator, task.context), task.context
    reduced = reduced_mdp(objective, None, context)
    return finished_by_storm(objective.solved(None), reduced, context.options.precision, context)


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """The undecided part of the product. The states to keep are among its roots."""
    return reduced_mdp(objective_of(task.question, task.operator, task.context), None, task.context)
