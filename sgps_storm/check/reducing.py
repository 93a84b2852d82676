"""From a query to a smaller model and a query with the same value."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sgps_storm.base.arrays import Mask, States, distinct, mask_of, states_in
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.check.doubts import TOO_CLOSE, is_wide
from sgps_storm.check.finishing import ready_for_storm
from sgps_storm.check.task import Task, first_task
from sgps_storm.language import constant_value, to_text
from sgps_storm.language.syntax import Node, Probability
from sgps_storm.model.model import Model
from sgps_storm.plan.facts import Goal
from sgps_storm.plan.query import Query
from sgps_storm.solve.product import SINKS
from sgps_storm.solve.question import ERASURE_ERROR, STORM_ERROR, Context, Estimate
from sgps_storm.solve.remainder import Reduced, chain_with_values, mdp_with_values
from sgps_storm.solve.rewards import rewards_of

if TYPE_CHECKING:
    from sgps_storm.check.evaluate import Evaluator


def reduce(evaluator: "Evaluator", formula: Node, keep: Mask | None) -> Reduced:
    """The reduced model of a query. Its roots are the initial states and then the kept ones."""
    initial, context = evaluator.initial, evaluator.context
    roots = roots_of(evaluator, keep)
    task = first_task(evaluator, formula, Goal.REDUCE, roots)
    if context.options.bisimulation and evaluator.traits.has_choices:
        context.warn("an MDP is not minimised by bisimulation.")
    found: Reduced | Estimate = task.race.run(task, lambda: reduced_by(task, keep))
    reduced = by_value(task, found, initial) if isinstance(found, Estimate) else found
    model = reduced.model
    if keep is not None and "keep" not in model.labels:
        model = replace(model, labels={**model.labels, "keep": mask_of(reduced.roots[keep[roots]], model.states)})
    is_solved = not (reduced.timed or (model.targets >= SINKS).any())
    if not (model.exact or is_solved) and any((each < 0).any() for each in model.state_rewards.values()):
        context.warn("the reduced model has negative rewards, for which Storm's default solver can give a wrong value.")
    reduced = replace(reduced, model=model)
    reduced = reduced if reduced.direction or reduced.timed else ready_for_storm(reduced, context)
    reduced = replace(reduced, model=replace(reduced.model, initial=distinct(reduced.roots[: len(initial)])))
    if is_solved:
        _warn_of_tie(task.query, reduced.model, context)
    return reduced


def roots_of(evaluator: "Evaluator", keep: Mask | None) -> States:
    """The initial states and then the kept ones, whose own probability is that of a run which starts there."""
    return evaluator.initial if keep is None else np.concatenate((evaluator.initial, states_in(keep)))


def reduced_by(task: Task, keep: Mask | None) -> Reduced:
    """What the task's method gives. Where rewards cancel beyond what doubles hold, the values that a check gives."""
    reduced: Reduced = task.run(keep)
    if not (task.query.is_reward and _cancels(task)):
        return reduced
    if keep is not None:
        raise UnsupportedError("Cannot keep states: rewards of both signs cancel beyond floating point. Use --exact.")
    found = task.evaluator.bounded(task.query.operator, task.states)
    if task.query.threshold is not None and found.lower is not None:
        level = float(constant_value(task.query.threshold))
        if np.any((found.lower <= level) & (level <= found.upper) & (found.lower < found.upper)):
            _warn_of_guess(task.query, task.context)
    return by_value(task, task.evaluator.judged(task.query.operator, found))


def _cancels(task: Task) -> bool:
    """Whether the value of an initial state is a difference that has lost the precision."""
    evaluator, model = task.evaluator, task.question.model
    if model.exact or all(each.min() >= 0 for each in rewards_of(model, task.operator)):
        return False
    estimate = evaluator.arrays(task.query.operator, evaluator.initial)
    return bool(np.any(is_wide(estimate, 10 * max(task.context.options.precision, STORM_ERROR))))


def by_value(task: Task, estimate: Estimate, roots: States | None = None) -> Reduced:
    """The reduced model of a method that can keep no state: each root gets its value in one step."""
    traits, stats = task.evaluator.traits, task.context.stats
    if not traits.has_choices:
        stats.erased_states = stats.states - len(distinct(np.asarray(task.roots if roots is None else roots)))
        return chain_with_values(estimate.values, rewarded=not isinstance(task.query.operator, Probability))
    reduced = mdp_with_values(estimate.values, task.operator.direction != "min", rewarded=task.query.is_reward)
    stats.product_states, stats.product_transitions = reduced.model.states, reduced.model.transitions
    return reduced


def _warn_of_tie(query: Query, model: Model, context: Context) -> None:
    """Warn if a threshold is so near a solved value that the stored double can lie on either side of it."""
    if query.threshold is None or model.exact or query.is_qualitative:
        return
    values = np.bincount(model.sources(), model.weights * (model.targets == 1), model.rows)
    for rewards in (*model.state_rewards.values(), *model.action_rewards.values()):
        values = rewards
    roots, level = model.initial[model.initial >= SINKS], float(constant_value(query.threshold))
    # A 0 comes from the graph, unless rewards have cancelled.
    if level and np.isclose(values[roots], level, rtol=ERASURE_ERROR, atol=0).any():
        _warn_of_guess(query, context)


def _warn_of_guess(query: Query, context: Context) -> None:
    if (message := f"on the reduced model, {to_text(query.formula)} {TOO_CLOSE}") not in context.warnings:
        context.warn(message)
