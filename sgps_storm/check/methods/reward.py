"""An expected reward on a chain: until a co-safe formula holds, or in total."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, States, distinct
from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.base.progress import phase
from sgps_storm.check.finishing import finished
from sgps_storm.check.task import Task
from sgps_storm.language import step_range
from sgps_storm.language.syntax import Bound, Constant, Cumulative, Instant, Reward, Temporal, Time
from sgps_storm.language.tree import TRUE, is_timed
from sgps_storm.solve.equations import INFINITE, MINUS_INFINITY, PLUS_INFINITY, Equations, indicator
from sgps_storm.solve.product import SINKS, product_for
from sgps_storm.solve.question import Context, Estimate, Question
from sgps_storm.solve.remainder import Reduced, chain_remainder, chain_with_values, minus_infinity
from sgps_storm.solve.rewards import by_sign, gains_of, rewards_of, total_reward, until_accepted

if TYPE_CHECKING:
    from sgps_storm.solve.sensitivities import Derived, Sensitivities


def value(task: Task) -> Estimate:
    """Find the states whose reward is 0 or infinite, and solve for the others."""
    question, context = task.question, task.context
    return finished(_equations_of(question, task.operator, context)[0], question.memory, context)


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """A chain with one reward structure, of the roots, two sinks, and the states that are kept or unsolved."""
    context = task.context
    equations, origins = _equations_of(task.question, task.operator, context)
    if keep is not None and origins is not None:
        keep = np.concatenate((np.zeros(SINKS, dtype=np.bool_), keep[origins[SINKS:]]))
    with phase("erase", context.stats.seconds):
        reduced, kept = _remainder(equations, keep, context)
    context.stats.erased_states = context.stats.states - len(distinct(kept if origins is None else origins[kept]))
    rewards, *losses = reduced.model.state_rewards.values()
    return replace(reduced, model=replace(reduced.model, state_rewards={"reward": rewards - sum(losses)}))


def derive(task: Task, weights: Numbers, sensitivities: "Sensitivities") -> "Derived":
    """The effects of the edges and the rewards, from the values and the expected visits. Steps are counted too."""
    from sgps_storm.solve.sensitivities import Derived, signed, values_and_visits

    question, query, context = task.question, task.operator, task.context
    model, measure, origins = question.model, query.measure, None
    in_states, gains = by_sign(rewards_of(model, query)[0]), gains_of(model, query)
    if isinstance(measure, Cumulative) and not measure.bounds:
        equations = total_reward(model, question.roots, gains)
        sensitivities.forbid_rewards(query, equations.components.in_bottom())
    else:
        product = product_for(question, ending_of(measure), context, cosafe=True)
        origins, in_states = product.model_states, [each[product.model_states] for each in in_states]
        equations = until_accepted(product, gains)
    components, roots = equations.components, equations.roots
    assert equations.signs is not None
    if (infinite := np.bitwise_or.reduce(equations.signs[roots]) & INFINITE) != 0:
        if infinite == INFINITE:
            raise InputError("The values of these states are infinite with both signs, so their sum has no value.")
        return Derived(np.inf if infinite & PLUS_INFINITY else -np.inf, 0, 0)
    # A reward of 0 has an effect too, so even states that earn nothing are visited.
    unknown = (equations.signs & INFINITE == 0) & ~components.in_bottom()
    sides, counted = equations.sides, unknown
    if isinstance(measure, Instant):
        counted = unknown.copy()
        counted[unknown] = components.matrix.targets[components.matrix.offsets[:-1][unknown]] == 1
        sides = in_states = [indicator(counted, model.exact) * each for each in in_states]
    values, visits, error = values_and_visits(components, unknown, sides, roots, weights, context)
    sensitivities.of_edges(components.matrix, origins, visits, signed(values), signed(in_states))
    sensitivities.of_rewards(query, origins, np.where(counted, visits, 0), actions=not isinstance(measure, Instant))
    parts = [(weights * each[roots]).sum() for each in values]
    return Derived(parts[0] - sum(parts[1:]), sum(parts), error)


def _equations_of(question: Question, query: Reward | Time, context: Context) -> tuple[Equations, States | None]:
    """The equations of the query; and if they are on a product, the model state of each of its states."""
    model = question.model
    if model.exit_rates is not None and is_timed(query.measure):
        raise UnsupportedError("A reward cannot be counted until a formula with a time bound holds.")
    if isinstance(query.measure, Cumulative):
        with phase("erase", context.stats.seconds):
            return total_reward(model, question.roots, gains_of(model, query)), None
    product = product_for(question, query.measure, context, cosafe=True)
    with phase("erase", context.stats.seconds):
        return until_accepted(product, gains_of(model, query)), product.model_states


def _remainder(equations: Equations, keep: Mask | None, context: Context) -> tuple[Reduced, States]:
    """The reduced chain with a reward structure for each sign, and the states that it still has."""
    from sgps_storm.solve.keeping import rewards_around

    assert equations.signs is not None
    if (equations.signs[equations.roots] & MINUS_INFINITY).any():
        raise minus_infinity()
    if keep is not None:
        return rewards_around(equations, keep, context)
    if (solved := equations.solved(context)).is_finished:
        return chain_with_values(solved.estimate().values), solved.roots
    return chain_remainder(equations, solved)


def ending_of(measure: Any) -> Any:
    """The co-safe formula at which a reward stops being counted."""
    if not isinstance(measure, Cumulative | Instant):
        return measure
    last = step_range(Bound(upper=measure.time) if isinstance(measure, Instant) else measure.bounds[0])[1]
    steps = Constant(max(last or 0, 0) + isinstance(measure, Instant))
    return Temporal("F", (TRUE,), Bound(steps, steps))
