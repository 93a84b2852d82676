"""The least or greatest value of a query on an MDP, by policy iteration on the product."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sgps_storm.base.arrays import Mask
from sgps_storm.base.progress import phase
from sgps_storm.check.finishing import finished_by_storm
from sgps_storm.check.task import Task
from sgps_storm.optimal.problem import Solution
from sgps_storm.solve.objectives import Objective, objective_of
from sgps_storm.solve.optimum import proven_solution, solution_of
from sgps_storm.solve.question import Context, Estimate
from sgps_storm.solve.remainder import Reduced, remainder

if TYPE_CHECKING:
    from sgps_storm.solve.policy import Induced


def value(task: Task) -> Estimate:
    """The optimum in the wanted states. Storm gets those in which no policy is proven optimal."""
    question, context = task.question, task.context
    objective = objective_of(question, task.operator, context)
    problem, roots = objective.problem, objective.mdp.product.roots
    if question.qualitative:
        return Estimate.certain(np.where(problem.unknown[roots], 0.5, problem.known[roots] == 1))
    solution = solution_of(objective, question.memory, context)
    solved, context.stats.erased_states = objective.solved(solution), context.stats.states
    if solved.is_finished:
        return solved.estimate()
    context.warn_of_storm(int(np.count_nonzero(solved.unsolved())))
    return finished_by_storm(solved, reduced_mdp(objective, solution, context), context.options.precision, context)


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """An MDP of what is not solved. With states to keep, nothing is solved."""
    question, context = task.question, task.context
    objective = objective_of(question, task.operator, context)
    return reduced_mdp(objective, solution_of(objective, question.memory, context) if keep is None else None, context)


def policy(task: Task) -> "Induced":
    """The chain that an optimal policy induces."""
    from sgps_storm.solve.policy import induced

    # The sizes in the statistics stay those of the value's product.
    question, context = task.question, replace(task.context, stats=replace(task.context.stats))
    objective = objective_of(question, task.operator, context, whole=True)
    solution = proven_solution(objective, question.memory, context)
    with phase("product", context.stats.seconds):
        return induced(objective, solution, task.explored.labelled_model())


def reduced_mdp(objective: Objective, solution: Solution | None, context: Context) -> Reduced:
    """The states that `solution` has not solved; or without one, all that the graph leaves undecided."""
    from sgps_storm.solve.shortcuts import without_single_choices

    problem, solved = objective.problem, objective.solved(solution)
    with phase("product", context.stats.seconds):
        rewards = [] if problem.rewards is None else [problem.rewards]
        reduced = remainder(problem, rewards, solved, solved.unsolved() if solution else problem.unknown)
        reduced = reduced if context.options.strategy == "none" else without_single_choices(reduced)
    context.stats.product_states, context.stats.product_transitions = reduced.model.states, reduced.model.transitions
    context.stats.erased_states = max(context.stats.states - reduced.model.states + 2, 0)
    return reduced
