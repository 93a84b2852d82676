"""A long-run probability or reward on a chain."""

from typing import TYPE_CHECKING

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, filled, mask_of, owners, reduce_rows
from sgps_storm.base.progress import phase
from sgps_storm.check.finishing import finished
from sgps_storm.check.reducing import by_value
from sgps_storm.check.task import Task
from sgps_storm.graph.components import Components, find_components
from sgps_storm.language.syntax import LongRun
from sgps_storm.linear.equations import keeping_factors
from sgps_storm.solve.distribution import distribution
from sgps_storm.solve.equations import Equations, indicator
from sgps_storm.solve.long_run import always_holds, long_run_equations, reward_rates, with_roots
from sgps_storm.solve.question import Context, Estimate
from sgps_storm.solve.remainder import Reduced
from sgps_storm.solve.rewards import by_sign, rewards_of

if TYPE_CHECKING:
    from sgps_storm.solve.sensitivities import Derived, Sensitivities


def value(task: Task) -> Estimate:
    """The average in each bottom component, weighted by the probability of ending in it."""
    question, query, context = task.question, task.operator, task.context
    model = question.model
    inside = question.holds(query.operand) if isinstance(query, LongRun) else None

    def averaged() -> Equations:
        sides = reward_rates(model, query) if inside is None else [indicator(inside, model.exact)]
        return long_run_equations(model, sides, context)

    with phase("erase", context.stats.seconds):
        equations = with_roots(question.memory.once(averaged), question.roots, context)
        shares = finished(equations, question.memory, context)
        if inside is None or model.exact:
            return shares
        always = always_holds(equations, inside)
    values = np.where(always, 1, np.minimum(shares.values, np.nextafter(1, 0)))
    return Estimate(values) if shares.lower is None else Estimate.of_probabilities(values, shares.relative_error())


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """A chain in which each root earns its value in one step."""
    return by_value(task, task.evaluator.estimate(task.query.operator, task.states))


def derive(task: Task, weights: Numbers, sensitivities: "Sensitivities") -> "Derived":
    """The effects of the edges and the rewards. In a bottom component, the bias takes the place of the value."""
    from sgps_storm.solve.sensitivities import SIGNS, Derived, entering, signed, values_for

    question, query, context = task.question, task.operator, task.context
    model, components = question.model, keeping_factors(find_components(question.model))
    where = distribution(model, components, entering(model.states, question.roots, weights), context)
    signs: tuple[int, ...] = SIGNS
    if isinstance(query, LongRun):
        inside = question.holds(query.operand)
        parts = [(where.shares * indicator(mask, model.exact)).sum() for mask in (inside, ~inside)]
        smaller = int(parts[0] > parts[1])
        value, scale = weights.sum() - parts[1] if smaller else parts[0], parts[smaller]
        sides = in_states = [indicator(~inside if smaller else inside, model.exact)]
        signs = SIGNS[smaller:]
    else:
        sides, in_states = reward_rates(model, query), by_sign(rewards_of(model, query)[0])
        parts = [(where.shares * each).sum() for each in sides]
        value, scale = parts[0] - sum(parts[1:]), sum(parts)
    averages, their_error = _averages(components, [where.inner_shares * each for each in sides], context)
    sensitivities.of_edges(model, None, where.visits, signed(averages, signs))
    inner = components.in_bottom() & ~mask_of(where.peaks, model.states)
    stays = indicator(inner, model.exact) / (1 if model.exit_rates is None else model.exit_rates)
    (*earned, time), error = values_for(
        where.inner or find_components(model, inner), inner, [*(each * stays for each in sides), stays], context
    )
    usual = [(-sign, each) for sign, each in signed(averages, signs)]
    visits = where.shares * (1 if model.exit_rates is None else model.exit_rates)
    bias = [*signed(earned, signs), *((sign, each * time) for sign, each in usual)]
    sensitivities.of_edges(model, None, visits, bias, [*signed(in_states, signs), *usual])
    if not isinstance(query, LongRun):
        sensitivities.of_rewards(query, None, visits)
    return Derived(value, scale, where.error + their_error + error)


def _averages(components: Components, summands: list[Numbers], context: Context) -> tuple[list[Numbers], float]:
    """From each state, the expected sum over the bottom component in which a run ends."""
    from sgps_storm.solve.sensitivities import values_for

    offsets, states = components.bottom_states()
    sums = [reduce_rows(np.add, each[states], offsets) for each in summands]
    if len(offsets) == 2:
        return [np.repeat(each, components.matrix.states) for each in sums], 0
    sides = [filled(components.matrix.states, 0, components.matrix.exact) for _ in sums]
    for side, each in zip(sides, sums, strict=True):
        side[states] = each[owners(offsets)]
    return values_for(components, ~components.in_bottom(), sides, context)
