"""The least or greatest value of a query on an MDP, by policy iteration on the product."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sgps_storm.base.arrays import Mask, States
from sgps_storm.base.errors import LimitError
from sgps_storm.base.progress import phase
from sgps_storm.check.task import Task
from sgps_storm.optimal.problem import Solution
from sgps_storm.plan.query import Kind
from sgps_storm.solve.objectives import NegativeRewards, Objective, objective_of
from sgps_storm.solve.optimum import proven_solution, solution_of, surest
from sgps_storm.solve.question import Context, Estimate
from sgps_storm.source.source import BuiltSource

if TYPE_CHECKING:
    from sgps_storm.solve.policy import Induced
    from sgps_storm.solve.remainder import Reduced
    from sgps_storm.solve.totals import Optimum

_WIDEST = 1e-3
"""How far a policy's bounds may be apart, as a share of its value or of the greatest reward."""


def value(task: Task) -> Estimate:
    """The optimum in the wanted states."""
    question, context = task.question, task.context
    try:
        objective = _objective(task, context)
    except NegativeRewards as signed:
        context.stats.erased_states = context.stats.states
        return _with_both_signs(task, signed, context).estimate
    if question.qualitative:
        return objective.qualitative(objective.mdp.product.roots)
    # Wide bounds would leave more comparisons open.
    solution = proven_solution(objective, question.memory, context, thorough=task.query.threshold is not None)
    context.stats.erased_states = context.stats.states
    return objective.solved(solution).estimate()


def reduce(task: Task, keep: Mask | None) -> "Reduced":
    """An MDP of what is not solved. With states to keep, nothing is solved."""
    question, context = task.question, task.context
    try:
        objective = objective_of(question, task.operator, context, cancels=keep is not None)
    except NegativeRewards as signed:
        if keep is not None:
            raise
        from sgps_storm.check.reducing import by_value

        return by_value(task, _with_both_signs(task, signed, context).estimate)
    solution = solution_of(objective, question.memory, context, thorough=True) if keep is None else None
    return reduced_mdp(objective, solution, context)


def policy(task: Task) -> "Induced":
    """The chain that an optimal policy induces."""
    from sgps_storm.solve.policy import completed, in_layers, induced

    # The sizes in the statistics stay those of the value's product.
    question, context = task.question, replace(task.context, stats=replace(task.context.stats))
    try:
        objective = _objective(task, context, whole=True)
    except NegativeRewards as signed:
        product, model = signed.mdp.product, task.explored.labelled_model()
        rows = completed(product, [_trusted_rows(_with_both_signs(task, signed, context), signed, context)], 0)
        return in_layers(product, rows, [np.zeros(product.states)], np.zeros_like(product.roots), model)
    solution = surest(objective, proven_solution(objective, question.memory, context, thorough=False), context)
    with phase("product", context.stats.seconds):
        return induced(objective, solution, task.explored.labelled_model())


def _trusted_rows(found: "Optimum", signed: NegativeRewards, context: Context) -> States:
    """Refuses a policy that rounding may have chosen: in a very long stay, it can outweigh all that does not cancel."""
    if not found.estimate.is_certain:
        ends = found.estimate.map(lambda values: values[np.isfinite(found.estimate.values)])
        sizes = np.maximum(abs(ends.values), max(each.max() for each in signed.gains))
        if (ends.upper - ends.lower > max(_WIDEST, 10 * context.options.precision) * sizes).any():
            raise LimitError("No policy could be proven optimal, as rewards of both signs cancel. Try --exact.")
    return found.rows


def _with_both_signs(task: Task, signed: NegativeRewards, context: Context) -> "Optimum":
    from sgps_storm.solve.signed_rewards import signed_optimum

    with phase("erase", context.stats.seconds):
        total = task.query.kind is Kind.TOTAL_REWARD
        return signed_optimum(signed.mdp, signed.gains, task.question.sign, context, total=total)


def _objective(task: Task, context: Context, *, whole: bool = False) -> Objective:
    """The query's equations. Where the product is the whole model, a later goal takes them over."""
    question, memory = task.question, task.question.memory
    kept: Objective | None = memory.analysed
    if kept and kept.mdp.product.weights is question.model.weights:
        return replace(kept, mdp=kept.mdp.from_roots(question.roots))
    objective = objective_of(question, task.operator, context, whole=whole, cancels=False)
    is_held = task.states is None or isinstance(task.evaluator.source, BuiltSource)
    if is_held and objective.mdp.product.origins is None:
        memory.analysed = objective
    return objective


def reduced_mdp(objective: Objective, solution: Solution | None, context: Context) -> "Reduced":
    """The states that `solution` has not solved; or without one, all that the graph leaves undecided."""
    from sgps_storm.solve.remainder import remainder
    from sgps_storm.solve.shortcuts import without_single_choices

    problem, solved = objective.problem, objective.solved(solution)
    with phase("product", context.stats.seconds):
        rewards = [] if problem.rewards is None else [problem.rewards]
        reduced = remainder(problem, rewards, solved, solved.unsolved() if solution else problem.unknown)
        reduced = reduced if context.options.strategy == "none" else without_single_choices(reduced)
    context.stats.product_states, context.stats.product_transitions = reduced.model.states, reduced.model.transitions
    context.stats.erased_states = max(context.stats.states - reduced.model.states + 2, 0)
    return reduced
