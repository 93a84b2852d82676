"""The least or greatest value of a query on an MDP, by policy iteration on the product."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, filled
from sgps_storm.base.errors import LimitError, UnsupportedError
from sgps_storm.base.progress import phase
from sgps_storm.check.task import Task
from sgps_storm.language.syntax import Cumulative, Instant, Probability, Reward, Time
from sgps_storm.optimal.equations import solve
from sgps_storm.optimal.problem import Solution
from sgps_storm.solve import objectives
from sgps_storm.solve.bounded import counted_parts, steps_of
from sgps_storm.solve.objectives import Objective
from sgps_storm.solve.product import automaton_for
from sgps_storm.solve.product_mdp import product_mdp, step_counting_mdp
from sgps_storm.solve.question import STORM_ERROR, Context, Estimate, Question, strictly_inside
from sgps_storm.solve.remainder import Reduced
from sgps_storm.solve.rewards import gains_of
from sgps_storm.storm.reduced import solved_by_storm

if TYPE_CHECKING:
    from sgps_storm.solve.policy import Induced

Optimised = Probability | Reward | Time


def value(task: Task) -> Estimate:
    question, context = task.question, task.context
    objective = objective_of(question, task.operator, context)
    problem, roots = objective.problem, objective.mdp.product.roots
    if question.qualitative:
        return Estimate.certain(np.where(problem.unknown[roots], 0.5, problem.known[roots] == 1))
    solution = solution_of(objective, context)
    context.stats.erased_states = context.stats.states
    if np.isfinite(solution.errors[roots]).all():
        return _estimate(objective, solution.values[roots], solution.errors[roots])
    context.warn_of_storm(int(np.isinf(solution.errors).sum()))
    return from_storm(objective, reduced_objective(objective, solution, context), context)


def reduce(task: Task, keep: Mask | None) -> Reduced:
    objective, context = objective_of(task.question, task.operator, task.context), task.context
    return reduced_objective(objective, solution_of(objective, context) if keep is None else None, context)


def policy(task: Task) -> "Induced":
    from sgps_storm.solve.policy import induced

    question, context = task.question, replace(task.context, stats=replace(task.context.stats))
    objective = objective_of(question, task.operator, context, whole=True)
    solution = proven_solution(objective, context)
    with phase("product", context.stats.seconds):
        return induced(objective, solution, task.explored.labelled_model())


def objective_of(question: Question, query: Optimised, context: Context, *, whole: bool = False) -> Objective:
    """With `whole`, the product goes on past the verdict, as a policy must."""
    model, maximise = question.model, question.sign > 0
    if isinstance(query, Probability):
        mdp = product_mdp(question, *automaton_for(question, query.path, context), context, whole=whole)
        with phase("erase", context.stats.seconds):
            return objectives.probability(mdp, maximise)
    if isinstance(query.measure, Instant) or (isinstance(query.measure, Cumulative) and query.measure.bounds):
        return _counted(question, query, maximise, context)
    gains, *losses = gains_of(model, query)
    if total := isinstance(query.measure, Cumulative):
        mdp = step_counting_mdp(question, None, context)
    else:
        mdp = product_mdp(question, *automaton_for(question, query.measure, context, cosafe=True), context, whole=whole)
    with phase("erase", context.stats.seconds):
        gains = mdp.on_rows(gains)
        if losses:
            gains = gains - mdp.on_rows(losses[0])
            if (mdp.undecided_rows & (gains < 0)).any():
                raise UnsupportedError(
                    "This MDP has a negative reward. On an MDP, only a query with a step bound, such as C<=k, may have "
                    "one. To maximise rewards that are never positive, minimise their absolute values."
                )
        return (objectives.greatest_reward if maximise else objectives.least_reward)(mdp, gains, total=total)


def solution_of(objective: Objective, context: Context) -> Solution:
    def announce(states: int) -> None:
        context.warn(
            f"{states:,} states are too stiff for doubles to prove a policy optimal. Longer numbers may be slow."
        )

    with phase("erase", context.stats.seconds):
        return solve(
            objective.problem, objective.mdp.components, context.effort(), context.options.precision / 2, announce
        )


def proven_solution(objective: Objective, context: Context) -> Solution:
    solution = solution_of(objective, context)
    if np.isinf(solution.errors[objective.mdp.product.roots]).any():
        raise LimitError(
            "No policy could be proven optimal: the MDP is too stiff. Try --exact or a coarser --precision."
        )
    return solution


def reduced_objective(objective: Objective, solution: Solution | None, context: Context) -> Reduced:
    """What `solution` has not solved; or without one, all that the graph leaves open."""
    from sgps_storm.solve.shortcuts import remainder, without_single_choices

    problem, roots = objective.problem, objective.mdp.product.roots
    values, unsolved = problem.known, problem.unknown
    if solution:
        unsolved = np.isinf(solution.errors) & np.isinf(solution.errors[roots]).any()
        values = (
            solution.values if objective.infinite is not None else strictly_inside(solution.values, problem.unknown)
        )
    with phase("product", context.stats.seconds):
        values = values if objective.infinite is None else np.where(objective.infinite, np.inf, values)
        reduced = remainder(problem, values, unsolved, roots)
        reduced = reduced if context.options.strategy == "none" else without_single_choices(reduced)
    context.stats.product_states, context.stats.product_transitions = reduced.model.states, reduced.model.transitions
    context.stats.erased_states = max(context.stats.states - reduced.model.states + 2, 0)
    return reduced


def _counted(question: Question, query: Reward | Time, maximise: bool, context: Context) -> Objective:
    """Only for a policy. Stepping finds the values with no product."""
    model, mdp = question.model, step_counting_mdp(question, steps_of(query), context)
    rewards = counted_parts(model, query)[0]
    if isinstance(query.measure, Instant):
        return objectives.counted_reward(mdp, maximise, None, rewards[mdp.product.model_states])
    return objectives.counted_reward(mdp, maximise, mdp.on_rows(rewards), filled(len(mdp.undecided), 0, model.exact))


def from_storm(objective: Objective, reduced: Reduced, context: Context) -> Estimate:
    roots = objective.mdp.product.roots
    values = np.where(
        objective.problem.unknown[roots], solved_by_storm(reduced, context), objective.problem.known[roots]
    )
    estimate = _estimate(objective, values, STORM_ERROR + context.options.precision)
    return estimate if context.environment is None else Estimate(estimate.values)


def _estimate(objective: Objective, values: Numbers, errors: Numbers | float) -> Estimate:
    """From the values of the roots."""
    roots = objective.mdp.product.roots
    unknown = objective.problem.unknown[roots]
    if objective.infinite is None:
        return Estimate.of_probabilities(strictly_inside(values, unknown), errors)
    if values.dtype != object:
        # Underflow must not make a value look like a 0 that the graph has decided.
        values = np.maximum(values, np.nextafter(0, 1) * unknown)
    infinite = objective.infinite[roots]
    return Estimate.of_difference([values], errors).map(lambda ends: np.where(infinite, np.inf, ends))
