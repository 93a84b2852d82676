"""The expected reward until a co-safe formula holds, or in total.

Erasure must not subtract, so rewards of both signs are two right-hand sides: the positive part and the negative one.
"""

from typing import Any

import numpy as np

from sgps_storm.base.arrays import Numbers, States, filled, mask_of
from sgps_storm.base.errors import BeyondDoubles, InputError
from sgps_storm.graph.components import Components, find_components, reaching
from sgps_storm.language.syntax import Average, Cumulative, Instant, Reward, Time
from sgps_storm.model.balance import balanced_rows, tied_rows
from sgps_storm.model.model import Model
from sgps_storm.solve.equations import INFINITE, NEGATIVE, PLUS_INFINITY, Equations, Signs
from sgps_storm.solve.product import Product
from sgps_storm.solve.question import ERASURE_ERROR


def named_rewards(model: Model, query: Reward | Time) -> tuple[Numbers, Numbers]:
    """The state rewards and the action rewards that a query names. `T` counts 1 in each state."""
    name: Any = getattr(query, "structure", None)
    of_states, of_rows = model.state_rewards, model.action_rewards
    return (
        of_states[name] if name in of_states else filled(model.states, name is None, model.exact),
        of_rows[name] if name in of_rows else filled(model.rows, 0, model.exact),
    )


def rewards_of(model: Model, query: Reward | Time) -> tuple[Numbers, Numbers]:
    """The same, or an `InputError` if one is not finite."""
    name, (in_states, in_rows) = getattr(query, "structure", None), named_rewards(model, query)
    for rewards in () if model.exact else (in_states, in_rows):
        if not np.isfinite(rewards).all():
            raise InputError(f'The reward structure "{name}" has the value {rewards[~np.isfinite(rewards)][0]}.')
    return in_states, in_rows


def by_sign(*summands: Numbers) -> list[Numbers]:
    """The sum of the positive numbers and, if there are any, that of the negative ones without their sign."""
    if all(each.min() >= 0 for each in summands):
        return [sum(summands[1:], summands[0])]
    zero = filled(1, 0, summands[0].dtype == object)
    return [sum((np.maximum(sign * each, zero) for each in summands), zero) for sign in (1, -1)]


def in_stays(model: Model, reward_rates: Numbers) -> Numbers:
    """What the stay in each state earns in continuous time. That is 0 where no time passes."""
    assert model.exit_rates is not None
    if model.choices is None:
        return reward_rates / model.exit_rates
    earned, is_timed = filled(model.states, 0, model.exact), model.exit_rates != 0
    earned[is_timed] = reward_rates[is_timed] / model.exit_rates[is_timed]
    return earned


def durations_of(model: Model) -> Numbers:
    """How long each row takes on average."""
    if model.exit_rates is None:
        return filled(model.rows, 1, model.exact)
    return in_stays(model, filled(model.states, 1, model.exact))[model.row_states()]


def gains_of(model: Model, query: Reward | Time) -> list[Numbers]:
    """By sign, what taking each row earns. In continuous time, that includes the stay before the jump."""
    in_states, in_rows = rewards_of(model, query)
    if model.exit_rates is not None:
        in_states = in_stays(model, in_states)
    gains = by_sign(in_states if model.choices is None else in_states[model.row_states()], in_rows)
    if len(gains) > 1 and not model.exact and isinstance(query, Reward) and _tells_free_rows(model, query):
        _settle_ties(model, str(query.structure), *gains)
    return gains


def _tells_free_rows(model: Model, query: Reward) -> bool:
    """Whether the query takes a row for one that earns nothing if both its parts are equal."""
    if isinstance(query.measure, Cumulative):
        return not query.measure.bounds
    return model.choices is not None and not isinstance(query.measure, Instant | Average)


def _settle_ties(model: Model, name: str, earned: Numbers, paid: Numbers) -> None:
    """Makes the two parts of a row equal just if they truly are. Those of a choice then become 0."""
    if len(rows := tied_rows(model, name)):
        is_balanced = (model.balanced[name] if name in model.balanced else balanced_rows(model, name))[rows]
        apart = np.where(paid[rows] == earned[rows], np.nextafter(paid[rows], np.inf), paid[rows])
        if model.choices is not None:
            earned[rows[is_balanced]] = 0
        paid[rows] = np.where(is_balanced, earned[rows], apart)


def signs_of(sides: list[Numbers]) -> Signs:
    """The signs of each state's own reward."""
    bits = (sides[0] > 0).view(np.uint8)
    for losses in sides[1:]:
        bits[losses > 0] |= NEGATIVE
    return bits


def until_accepted(product: Product, gains: list[Numbers]) -> Equations:
    """The equations of the expected reward until the accepting sink. It is infinite wherever that can be missed."""
    components = find_components(product)
    sides = [side[product.model_states] for side in gains]
    for side in sides:
        side[: product.sinks] = filled(1, 0, product.exact)
    signs = signs_of(sides)
    ends = components.bottom_states()[1]
    signs[ends[ends != 1]] = PLUS_INFINITY
    return _equations(components, product.roots, reaching(components, signs), sides)


def total_reward(model: Model, roots: States, gains: list[Numbers]) -> Equations:
    """The equations of the expected total reward. It is infinite where a bottom component that earns is reached."""
    components = find_components(model)
    signs = signs_of(gains)
    ends = components.bottom_states()[1]
    if len(gains) > 1:
        # What recurs for ever is a step's balance.
        earned, paid = (each[ends] for each in gains)
        is_clear = (earned == paid) | (abs(earned - paid) > (0 if model.exact else ERASURE_ERROR) * (earned + paid))
        if not is_clear.all() and reaching(components, mask_of(ends[~is_clear], model.states))[roots].any():
            raise BeyondDoubles("Only rounding tells apart a reward and a penalty that recur for ever. Use --exact.")
        signs[ends] = signs_of(by_sign(earned - paid))
    signs[ends] *= PLUS_INFINITY
    signs = reaching(components, signs)
    if (signs[roots] & INFINITE == INFINITE).any():
        raise InputError("The total reward has no value, since both positive and negative rewards can recur for ever.")
    return _equations(components, roots, signs, gains)


def _equations(components: Components, roots: States, signs: Signs, gains: list[Numbers]) -> Equations:
    unknown = (signs != 0) & (signs & INFINITE == 0)
    zero = filled(1, 0, components.matrix.exact)
    return Equations(components, roots, unknown, [np.where(unknown, side, zero) for side in gains], signs)
