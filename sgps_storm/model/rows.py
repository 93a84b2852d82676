"""Operations on compressed rows."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import (
    LEAST_DOUBLE,
    Matrix,
    Numbers,
    Offsets,
    States,
    filled,
    items_of,
    lengths_of,
    mask_of,
    offsets_of,
)
from sgps_storm.base.errors import BeyondDoubles
from sgps_storm.base.lazy import LazyValues
from sgps_storm.model._rows import row_order, shares
from sgps_storm.model.costs import Costs, each_changed
from sgps_storm.model.model import Model, kind_of

_LEAST_NORMAL = np.finfo(np.float64).tiny


def sorted_rows(model: Model) -> Model:
    """The model with the targets of each row ascending and distinct, as Storm needs them. Itself, if they are.

    Edges that are merged have the action of the first. Of the rewards of edges, only the means are left.
    """
    order = row_order(model.offsets, model.targets)
    if order is None:
        return model
    targets, weights = model.targets[order], model.weights[order]
    is_first = np.ones(len(targets) + 1, dtype=np.bool_)
    is_first[1:-1] = targets[1:] != targets[:-1]
    is_first[model.offsets] = True
    is_first = is_first[:-1]
    model = replace(model, actions=model.actions and model.actions.at(order[is_first]), edge_costs={})
    if is_first.all():
        return replace(model, targets=targets, weights=weights)
    weights = np.add.reduceat(weights, np.flatnonzero(is_first))
    return replace(model, offsets=offsets_of(is_first)[model.offsets], targets=targets[is_first], weights=weights)


def has_uneven_costs(model: Model, name: str) -> bool:
    """Whether two edges of a row differ in this reward, so that the row's mean will not do for a bound."""
    return name in model.edge_costs and not model.edge_costs[name].is_constant_on(model.sources())


def sorted_costs(model: Model, name: str) -> Costs | None:
    """The costs of the edges of `sorted_rows(model)`. None if that merges edges of different cost."""
    keys, costs = edge_keys(model.sources(), model.targets), model.edge_costs[name]
    _, firsts, merged = np.unique(keys, return_index=True, return_inverse=True)
    return costs.at(firsts) if costs.is_constant_on(merged) else None


def edge_keys(sources: States, targets: States) -> NDArray[np.uint64]:
    """One number for each edge, ordered by source and then by target."""
    keys = sources.astype(np.uint64)
    keys <<= np.uint64(32)
    keys |= targets
    return keys


def repeats(keys: NDArray[Any]) -> NDArray[np.uint32]:
    """How often each key has come before."""
    order, counts = np.argsort(keys, kind="stable"), np.empty(len(keys), dtype=np.uint32)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts


def grouped(sources: States, targets: States, weights: Numbers, states: int) -> tuple[Offsets, States, Numbers]:
    """Edges in any order, sorted into compressed rows."""
    if (sources[1:] < sources[:-1]).any():
        order = np.argsort(sources, kind="stable")
        targets, weights = targets[order], weights[order]
    return offsets_of(np.bincount(sources, minlength=states)), targets, weights


def row_sums(model: Matrix) -> Numbers:
    sums = np.zeros(model.rows, dtype=model.weights.dtype)
    filled = (model.offsets[1:] != model.offsets[:-1]).nonzero()[0]
    sums[filled] = np.add.reduceat(model.weights, model.offsets[filled].astype(np.intp))
    return sums


def with_jumps(rates: Model) -> Model:
    """The CTMC whose weights are these rates, as its embedded chain and its exit rates."""
    weights, sums = jumps_of(rates)
    return replace(rates, weights=weights, exit_rates=sums, kind=kind_of(rates.choices is not None, True))


def jumps_of(rates: Matrix) -> tuple[Numbers, Numbers]:
    """The probability of each edge and the exit rate of each row, if the weights are rates."""
    if rates.exact:
        sums = row_sums(rates)
        return rates.weights / np.where(sums <= 0, 1, sums)[rates.sources()], sums
    weights, sums, least = shares(rates.offsets, rates.weights)
    if least < _LEAST_NORMAL:
        if ((weights < _LEAST_NORMAL) & (rates.weights >= _LEAST_NORMAL) & (rates.weights > 2**10 * weights)).any():
            raise BeyondDoubles("A rate is too small for floating point beside the others of its state. Use --exact.")
        # Such a rate has lost its digits already, but must not lose its edge.
        weights[(weights == 0) & (rates.weights > 0)] = LEAST_DOUBLE
    return weights, sums


def with_maximal_progress(automaton: Model) -> Model:
    """The Markov automaton in which a state with actions has no rates. In Storm's models those are its first row."""
    assert automaton.choices is not None
    assert automaton.exit_rates is not None
    has_both = (automaton.exit_rates != 0) & (lengths_of(automaton.choices) > 1)
    if not has_both.any():
        return automaton
    rows = np.flatnonzero(~mask_of(automaton.choices[:-1][has_both], automaton.rows))
    (offsets, edges), rewards = items_of(automaton.offsets, rows), automaton.action_rewards
    return replace(
        automaton,
        offsets=offsets,
        targets=automaton.targets[edges],
        weights=automaton.weights[edges],
        choices=automaton.choices - offsets_of(has_both),
        exit_rates=np.where(has_both, filled(1, 0, automaton.exact), automaton.exit_rates),
        action_rewards=LazyValues({name: partial(lambda name: rewards[name][rows], name) for name in rewards}),
        actions=automaton.actions and automaton.actions.at(edges),
        edge_costs=each_changed(automaton.edge_costs, lambda costs: costs.at(edges)),
    )


def without_zeros(model: Model) -> Model:
    kept = model.weights != 0
    if kept.all():
        return model
    offsets = offsets_of(kept)[model.offsets]
    actions = model.actions and model.actions.at(kept)
    model = replace(model, edge_costs=each_changed(model.edge_costs, lambda costs: costs.at(kept)))
    return replace(model, offsets=offsets, targets=model.targets[kept], weights=model.weights[kept], actions=actions)


def without_loops(chain: Model, loops: NDArray[np.intp]) -> Model:
    """The chain with these self-loops divided out, none of which is its state's only edge.

    One step now stands for the whole stay, and earns its rewards.
    """
    weights = chain.weights.copy()
    weights[loops] = 0
    chain = without_zeros(replace(chain, weights=weights, actions=None))
    leaving = row_sums(chain)
    return replace(
        chain,
        weights=chain.weights / leaving[chain.sources()],
        exit_rates=None if chain.exit_rates is None else chain.exit_rates * leaving,
        state_rewards={
            name: each / leaving if chain.exit_rates is None else each for name, each in chain.state_rewards.items()
        },
        action_rewards={name: each / leaving for name, each in chain.action_rewards.items()},
    )


def on_edges_of(matrix: Matrix, pairs: Matrix) -> Numbers:
    """For each edge, the number that `pairs` has for its row and its target, or 0."""
    ours, theirs = (edge_keys(each.sources(), each.targets) for each in (matrix, pairs))
    _, edges, places = np.intersect1d(ours, theirs, return_indices=True)
    found = filled(matrix.transitions, 0, matrix.exact)
    found[edges] = pairs.weights[places]
    return found
