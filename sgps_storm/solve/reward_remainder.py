"""A small chain on which the expected reward until the label "accept" is a given value."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, States, distinct, filled, items_of, lengths_of, mask_of, states_in
from sgps_storm.base.errors import LimitError
from sgps_storm.graph.components import find_components
from sgps_storm.model.model import Model
from sgps_storm.solve.keeping import chain_around
from sgps_storm.solve.product import MAYBE, PROB0, PROB1, SINKS
from sgps_storm.solve.question import Context
from sgps_storm.solve.remainder import Reduced
from sgps_storm.solve.rewards import INFINITE, Earnings

SIGNS = ("reward", "loss")
"""The names of the rewards of a remainder. The second, if it is there, counts negatively."""


def with_values(values: Numbers, exact: bool) -> Reduced:
    """A state for each value, which earns it in its one step."""
    sinks = np.arange(SINKS, dtype=np.uint32)
    chain = Model(
        np.arange(SINKS + 1, dtype=np.uint64), sinks, filled(SINKS, 1, exact), sinks[:0], {"accept": sinks == 1}
    )
    chain, infinite = replace(chain, state_rewards={SIGNS[0]: filled(SINKS, 0, exact)}), values == np.inf
    chain = _with_ends(chain, [values[~infinite]])
    roots = np.where(infinite, 0, np.cumsum(~infinite) + 1).astype(np.uint32)
    return Reduced(replace(chain, initial=distinct(roots)), roots)


def unsolved_remainder(earnings: Earnings, values: list[Numbers], unsolved: Mask) -> tuple[Reduced, States]:
    """The `unsolved` states, which are returned; and for each solved root a state that earns its value."""
    roots, is_infinite = earnings.roots, earnings.signs & INFINITE != 0
    partition = np.where(unsolved, MAYBE, np.where(is_infinite, PROB0, PROB1)).astype(np.uint8)
    chain, states = chain_around(earnings.components, partition, unsolved, loops=True)
    chain = _rewarded(chain, states, earnings, [np.where(unsolved, 0, each) for each in values])
    is_own = ~(unsolved | is_infinite)[roots]
    numbers = np.where(is_own, chain.states - 1 + np.cumsum(is_own), np.searchsorted(states, roots) + SINKS)
    numbers = np.where(is_infinite[roots], 0, numbers).astype(np.uint32)
    chain = _with_ends(chain, [each[roots[is_own]] for each in values])
    return Reduced(replace(chain, initial=distinct(numbers)), numbers), states


def remainder_around(earnings: Earnings, keep: Mask, context: Context) -> tuple[Reduced, States]:
    """The states `keep` stay, with that label. Each earns what a run does until it meets a state that stays."""
    whole, signs = earnings.components, earnings.signs
    partition = np.where(earnings.unknown, MAYBE, np.where(signs & INFINITE, PROB0, PROB1)).astype(np.uint8)
    is_sink = lengths_of(whole.matrix.offsets) == 0
    chain, states = chain_around(whole, partition, (keep | mask_of(earnings.roots, len(keep))) & ~is_sink, loops=True)
    erased = earnings.unknown & ~mask_of(states, len(keep))
    sides = [np.where(erased, side, filled(1, 0, chain.exact)) for side in earnings.sides]
    on_the_way = Earnings(find_components(whole.matrix, erased), states_in(erased), signs, erased, sides)
    values, errors = on_the_way.solved(context)
    if np.isinf(errors).any():
        raise LimitError("The rewards between the kept states are too stiff to find. Keep more states, or use --exact.")
    chain = _rewarded(chain, states, earnings, values)
    roots = np.where(is_sink[earnings.roots], earnings.roots, np.searchsorted(states, earnings.roots) + SINKS).astype(
        np.uint32
    )
    labels = {**chain.labels, "keep": np.concatenate(([False, False], keep[states]))}
    return Reduced(replace(chain, initial=distinct(roots), labels=labels), roots), states


def _rewarded(chain: Model, states: States, earnings: Earnings, onward: list[Numbers]) -> Model:
    """Each of `states` earns its own reward, and the mean of `onward` over its successors."""
    matrix = earnings.components.matrix
    is_open = earnings.unknown[states]
    offsets, edges = items_of(matrix.offsets, states[is_open])
    weights, rewards = matrix.edge_weights()[edges], {}
    for name, side, later in zip(SIGNS, earnings.sides, onward, strict=False):
        rewards[name] = filled(chain.states, 0, chain.exact)
        later = np.add.reduceat(weights * later[matrix.targets[edges]], offsets[:-1].astype(np.intp))
        rewards[name][SINKS:][is_open] = side[states[is_open]] + later
    return replace(chain, state_rewards=rewards)


def _with_ends(chain: Model, rewards: list[Numbers]) -> Model:
    """More states, each of which earns a reward and accepts."""
    count = len(rewards[0])
    return Model(
        np.concatenate((chain.offsets, chain.offsets[-1] + np.arange(1, count + 1, dtype=np.uint64))),
        np.pad(chain.targets, (0, count), constant_values=1),
        np.concatenate((chain.weights, filled(count, 1, chain.exact))),
        chain.initial,
        {name: np.pad(mask, (0, count)) for name, mask in chain.labels.items()},
        state_rewards={
            name: np.concatenate((chain.state_rewards[name], more)) for name, more in zip(SIGNS, rewards, strict=False)
        },
    )
