"""Erasing all states but some: the chain that a run makes if it is observed only in the states that stay."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import (
    Mask,
    Matrix,
    Numbers,
    States,
    distinct,
    filled,
    items_of,
    lengths_of,
    mask_of,
    offsets_of,
    reduce_rows,
    states_in,
)
from sgps_storm.base.errors import LimitError
from sgps_storm.base.records import record
from sgps_storm.graph.components import Components, find_components, reaching
from sgps_storm.linear.direct._keep import erase_around
from sgps_storm.model.model import Model
from sgps_storm.model.rows import sorted_rows
from sgps_storm.solve.equations import INFINITE, Equations
from sgps_storm.solve.product import MAYBE, PROB0, PROB1, SINKS, Partition, Product, prob01
from sgps_storm.solve.question import Context
from sgps_storm.solve.remainder import REWARD_NAMES, Reduced

_OPEN, _STAYS = 0, 3
_OPERATIONS_PER_EDGE = 200
_FEW_KEPT = 64
_WIDEST = 32
"""Around many kept states, a state with more edges than this stays too, or all would get an edge to all."""
_SMALLEST = 1e-290


@record
class KeptChain:
    """The chain that is left after erasure."""

    chain: Model
    """The two sinks, and then `states`. Each weight is still to be multiplied by 2 to the power of its exponent."""
    exponents: NDArray[np.int64]
    states: States


def with_weights(components: Components) -> Components:
    """The same, on a matrix that has a weight beside each edge."""
    matrix = components.matrix
    return replace(components, matrix=Matrix(matrix.offsets, matrix.targets, matrix.edge_weights()))


def kept_in(product: Product, keep: Mask) -> Mask:
    """The product states of the model states `keep`. The paper's fresh initial states are not among those."""
    return np.pad(keep, (0, product.source.chain.states - len(keep)))[product.model_states]


def with_keep_label(chain: Model, product: Product, keep: Mask) -> Model:
    return replace(chain, labels={**chain.labels, "keep": kept_in(product, keep)})


def first_states(product: Product, roots: States) -> States:
    """The roots, or their only successors if they are the paper's fresh initial states."""
    return product.targets[product.offsets[roots]] if product.source.on_edges else roots


def ends(whole: Components, partition: Partition, kept: Mask) -> Partition:
    """PROB0 or PROB1 for the states that a sink stands for: the decided ones that reach no kept one. Else 0."""
    return np.where((partition == MAYBE) | reaching(whole, kept), np.uint8(_OPEN), partition)


def budget_for(whole: Components, context: Context) -> float:
    """The operations that `erase_except` may spend on a chain."""
    return context.effort().operations + _OPERATIONS_PER_EDGE * whole.matrix.transitions


def erase_except(
    whole: Components,
    partition: Partition,
    kept: Mask,
    operations: float,
    *,
    loops: bool,
    widest: float = math.inf,
    refusal: str = "",
) -> KeptChain:
    """Erase what is not kept, as far as the budget goes. Without `loops`, self-loops are divided out.

    With a `refusal`, that is raised as a `LimitError` once the budget is too small to erase it all.
    """
    count, roles = whole.matrix.states, ends(whole, partition, kept)
    roles[kept] = _STAYS
    states, lengths, targets, weights, exponents = erase_around(whole, roles, widest, operations, loops, refusal)
    targets = np.where(targets >= count, targets - count, np.searchsorted(states, targets) + SINKS)
    chain = Model(
        offsets_of(np.concatenate(([1, 1], lengths))),
        np.concatenate(([0, 1], targets)).astype(np.uint32),
        np.concatenate((filled(SINKS, 1, whole.matrix.exact), weights)),
        np.empty(0, dtype=np.uint32),
        kind="dtmc",
    )
    return KeptChain(chain, np.concatenate(([0, 0], exponents)), states)


def remainder_around(product: Product, keep: Mask, context: Context) -> tuple[Reduced, States]:
    """The reduced chain of a probability, in which the product states of the model states `keep` have that label."""
    wanted = kept_in(product, keep)
    chain, states = chain_around(
        *prob01(product), wanted | mask_of(product.roots, product.states), context, loops=False
    )
    roots = (np.searchsorted(states, product.roots) + SINKS).astype(np.uint32)
    labels = {**chain.labels, "keep": np.concatenate(([False, False], wanted[states]))}
    return Reduced(replace(chain, initial=distinct(roots), labels=labels), roots), states


def rewards_around(equations: Equations, keep: Mask, context: Context) -> tuple[Reduced, States]:
    """The same for a reward. Each state that stays earns what a run does until it meets another."""
    whole, unknown, roots = equations.components, equations.unknown, equations.roots
    assert equations.signs is not None
    partition = np.where(unknown, MAYBE, np.where(equations.signs & INFINITE, PROB0, PROB1)).astype(np.uint8)
    is_sink = lengths_of(whole.matrix.offsets) == 0
    chain, states = chain_around(whole, partition, (keep | mask_of(roots, len(keep))) & ~is_sink, context, loops=True)
    erased = unknown & ~mask_of(states, len(keep))
    sides = [np.where(erased, side, filled(1, 0, chain.exact)) for side in equations.sides]
    on_the_way = Equations(find_components(whole.matrix, erased), states_in(erased), erased, sides).solved(context)
    if not on_the_way.is_finished:
        raise LimitError("The rewards between the kept states are too stiff to find. Keep more states, or use --exact.")
    rewards = _rewards_of(states, equations, on_the_way.parts)
    roots = np.where(is_sink[roots], roots, np.searchsorted(states, roots) + SINKS).astype(np.uint32)
    labels = {**chain.labels, "keep": np.concatenate(([False, False], keep[states]))}
    return Reduced(replace(chain, initial=distinct(roots), labels=labels, state_rewards=rewards), roots), states


def chain_around(
    whole: Components, partition: Partition, kept: Mask, context: Context, *, loops: bool
) -> tuple[Model, States]:
    """A chain for Storm with the label "accept", on the two sinks and the states that are returned."""
    whole, budget = with_weights(whole), budget_for(whole, context)
    widest = _WIDEST if np.count_nonzero(kept) > _FEW_KEPT else math.inf
    left = erase_except(whole, partition, kept, budget, loops=loops, widest=widest)
    chain = _in_stored_numbers(left)
    if not chain.exact and chain.weights.min() < _SMALLEST:
        # Storm's doubles cannot hold the shortcuts, so only the sinks replace anything.
        left = erase_except(whole, partition, ends(whole, partition, kept) == _OPEN, budget, loops=loops)
        chain = _in_stored_numbers(left)
    labels = {"accept": np.concatenate(([False, True], partition[left.states] == PROB1))}
    return sorted_rows(replace(chain, labels=labels)), left.states


def _rewards_of(states: States, equations: Equations, onward: list[Numbers]) -> dict[str, Numbers]:
    """For the sinks and `states`: each one's own reward, plus the mean of `onward` over its successors."""
    matrix, is_unknown = equations.components.matrix, equations.unknown[states]
    offsets, edges = items_of(matrix.offsets, states[is_unknown])
    weights, rewards = matrix.edge_weights()[edges], {}
    for name, side, later in zip(REWARD_NAMES, equations.sides, onward, strict=False):
        rewards[name] = filled(SINKS + len(states), 0, matrix.exact)
        later = reduce_rows(np.add, weights * later[matrix.targets[edges]], offsets)
        rewards[name][SINKS:][is_unknown] = side[states[is_unknown]] + later
    return rewards


def _in_stored_numbers(left: KeptChain) -> Model:
    chain = left.chain
    return chain if chain.exact else replace(chain, weights=np.ldexp(chain.weights, left.exponents))
