"""For each kind of query, the values and the visits from which the effects follow."""

from typing import Any, NamedTuple

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, States, filled, mask_of, owners
from sgps_storm.base.errors import InputError, LimitError
from sgps_storm.check.methods import holds
from sgps_storm.graph.components import Components, find_components
from sgps_storm.language import step_range
from sgps_storm.language.syntax import (
    Asking,
    Average,
    Bound,
    Constant,
    Cumulative,
    Instant,
    LongRun,
    Probability,
    Reward,
    Temporal,
    Time,
)
from sgps_storm.language.tree import TRUE
from sgps_storm.solve.attempts import solved
from sgps_storm.solve.distribution import distribution, visits_from
from sgps_storm.solve.long_run import reward_rates
from sgps_storm.solve.product import ACCEPTS, EITHER, REJECTS, decide, product_for
from sgps_storm.solve.question import Job, Question
from sgps_storm.solve.rewards import EARNS_FOR_EVER, INFINITE, by_sign, for_ever, gains_of, rewards_of, until_accepted
from sgps_storm.whatif.effects import Effects, Signed

_SIGNS = (1, -1)


class Found(NamedTuple):
    value: Any
    scale: Any
    """What a change of the value is small beside. For a probability, the distance to 0 or 1."""
    error: float
    """Relative, of the values and the visits."""


def find_effects(question: Question, query: Asking, weights: Numbers, effects: Effects, job: Job) -> Found:
    """On the sum of the roots' values, each times its weight."""
    if isinstance(query, Probability):
        return _of_probability(question, query, weights, effects, job)
    if isinstance(query, LongRun) or isinstance(query.measure, Average):
        return _in_the_long_run(question, query, weights, effects, job)
    return _of_reward(question, query, weights, effects, job)


def _of_probability(question: Question, query: Probability, weights: Numbers, effects: Effects, job: Job) -> Found:
    product = product_for(question, query.path, job)
    components, fates = decide(product)
    unknown, sides = fates == EITHER, [_ones(fates == fate, product.exact) for fate in (ACCEPTS, REJECTS)]
    values, error = values_for(components, unknown, sides, job)
    accepted, rejected = ((weights * each[product.roots]).sum() for each in values)
    visits, other_error = _visits(components, unknown, product.roots, weights, job)
    # Differences of the smaller probability cancel less.
    smaller = (1, values[0]) if accepted <= rejected else (-1, values[1])
    effects.of_edges(product, product.model_states, visits, [smaller])
    return Found(accepted, min(accepted, rejected), error + other_error)


def _of_reward(question: Question, query: Reward | Time, weights: Numbers, effects: Effects, job: Job) -> Found:
    model, measure, origins = question.model, query.measure, None
    in_states, gains = by_sign(rewards_of(model, query)[0]), gains_of(model, query)
    if isinstance(measure, Cumulative) and not measure.bounds:
        earnings = for_ever(model, question.roots, gains)
        effects.forbid_rewards(query, earnings.components.in_bottom())
    else:
        product = product_for(question, _ending(measure), job, cosafe=True)
        origins, in_states = product.model_states, [each[product.model_states] for each in in_states]
        earnings = until_accepted(product, gains)
    components, roots = earnings.components, earnings.roots
    if (infinite := np.bitwise_or.reduce(earnings.prospects[roots]) & INFINITE) != 0:
        if infinite == INFINITE:
            raise InputError("The values of these states are infinite with both signs, so their sum has no value.")
        return Found(np.inf if infinite & EARNS_FOR_EVER else -np.inf, 0, 0)
    # A reward of 0 has an effect too, so even states that earn nothing are visited.
    unknown = (earnings.prospects & INFINITE == 0) & ~components.in_bottom()
    sides, counted = earnings.sides, unknown
    if isinstance(measure, Instant):
        counted = unknown.copy()
        counted[unknown] = components.matrix.targets[components.matrix.offsets[:-1][unknown]] == 1
        sides = in_states = [_ones(counted, model.exact) * each for each in in_states]
    values, error = values_for(components, unknown, sides, job)
    visits, other_error = _visits(components, unknown, roots, weights, job)
    effects.of_edges(components.matrix, origins, visits, _signed(values), _signed(in_states))
    effects.of_rewards(query, origins, np.where(counted, visits, 0), actions=not isinstance(measure, Instant))
    parts = [(weights * each[roots]).sum() for each in values]
    return Found(parts[0] - sum(parts[1:]), sum(parts), error + other_error)


def _ending(measure: Any) -> Any:
    """The co-safe formula at which a reward stops being counted."""
    if not isinstance(measure, Cumulative | Instant):
        return measure
    last = step_range(Bound(upper=measure.time) if isinstance(measure, Instant) else measure.bounds[0])[1]
    steps = Constant(max(last or 0, 0) + isinstance(measure, Instant))
    return Temporal("F", (TRUE,), Bound(steps, steps))


def _in_the_long_run(
    question: Question, query: LongRun | Reward | Time, weights: Numbers, effects: Effects, job: Job
) -> Found:
    """In a bottom component, the bias takes the place of the value: what a run earns above the average."""
    model, components = question.model, find_components(question.model)
    where = distribution(model, components, _start(model.states, question.roots, weights), job)
    signs: tuple[int, ...] = _SIGNS
    if isinstance(query, LongRun):
        inside = holds(query.operand, question)
        parts = [(where.shares * _ones(mask, model.exact)).sum() for mask in (inside, ~inside)]
        smaller = int(parts[0] > parts[1])
        value, scale = weights.sum() - parts[1] if smaller else parts[0], parts[smaller]
        sides = in_states = [_ones(~inside if smaller else inside, model.exact)]
        signs = _SIGNS[smaller:]
    else:
        sides, in_states = reward_rates(model, query), by_sign(rewards_of(model, query)[0])
        parts = [(where.shares * each).sum() for each in sides]
        value, scale = parts[0] - sum(parts[1:]), sum(parts)
    averages, their_error = _averages(components, [where.inner_shares * each for each in sides], job)
    effects.of_edges(model, None, where.visits, _signed(averages, signs))
    inner = components.in_bottom() & ~mask_of(where.peaks, model.states)
    stays = _ones(inner, model.exact) / (1 if model.exit_rates is None else model.exit_rates)
    (*earned, time), error = values_for(
        find_components(model, inner), inner, [*(each * stays for each in sides), stays], job
    )
    usual = [(-sign, each) for sign, each in _signed(averages, signs)]
    visits = where.shares * (1 if model.exit_rates is None else model.exit_rates)
    bias = [*_signed(earned, signs), *((sign, each * time) for sign, each in usual)]
    effects.of_edges(model, None, visits, bias, [*_signed(in_states, signs), *usual])
    if not isinstance(query, LongRun):
        effects.of_rewards(query, None, visits)
    return Found(value, scale, where.error + their_error + error)


def _averages(components: Components, summands: list[Numbers], job: Job) -> tuple[list[Numbers], float]:
    """From each state, the expected sum over the bottom component in which a run ends."""
    offsets, states = components.bottom_states()
    sums = [np.add.reduceat(each[states], offsets[:-1].astype(np.intp)) for each in summands]
    if len(offsets) == 2:
        return [np.repeat(each, components.matrix.states) for each in sums], 0
    sides = [filled(components.matrix.states, 0, components.matrix.exact) for _ in sums]
    for side, each in zip(sides, sums, strict=True):
        side[states] = each[owners(offsets)]
    return values_for(components, ~components.in_bottom(), sides, job)


def _signed(parts: list[Numbers], signs: tuple[int, ...] = _SIGNS) -> Signed:
    return list(zip(signs, parts, strict=False))


def _ones(mask: Mask, exact: bool) -> Numbers:
    return np.where(mask, filled(1, 1, exact), filled(1, 0, exact))


def _start(count: int, roots: States, weights: Numbers) -> Numbers:
    start = filled(count, 0, weights.dtype == object)
    np.add.at(start, roots, weights)
    return start


def values_for(components: Components, unknown: Mask, sides: list[Numbers], job: Job) -> tuple[list[Numbers], float]:
    everywhere = np.arange(len(unknown), dtype=np.uint32)
    values, errors = solved(components, unknown, lambda: list(map(np.copy, sides)), everywhere, job)
    return values, _largest(errors)


def _visits(components: Components, unknown: Mask, roots: States, weights: Numbers, job: Job) -> tuple[Numbers, float]:
    visits, error = visits_from(components, unknown, _start(len(unknown), roots, weights), job)
    return np.where(unknown, visits, 0), error


def _largest(errors: Numbers) -> float:
    if np.isinf(errors).any():
        raise LimitError("No derivative can be found: the model is too tangled to erase and too stiff to iterate.")
    return float(errors.max())
