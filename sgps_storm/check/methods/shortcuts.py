"""The paper's pipeline for an MDP: we take out what the graph decides, and Storm finds the numbers."""

from sgps_storm.base.arrays import Mask
from sgps_storm.check.methods.optimum import from_storm, objective_of, reduced_objective
from sgps_storm.check.task import Task
from sgps_storm.solve.question import Estimate
from sgps_storm.solve.remainder import Reduced


def value(task: Task) -> Estimate:
    objective = objective_of(task.question, task.operator, task.context)
    return from_storm(objective, reduced_objective(objective, None, task.context), task.context)


def reduce(task: Task, keep: Mask | None) -> Reduced:
    return reduced_objective(objective_of(task.question, task.operator, task.context), None, task.context)
