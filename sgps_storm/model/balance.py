"""Rewards of both signs that meet in one row, where doubles lose what is left of them.

Whoever makes a model in doubles keeps two promises. The reward of each row is right to a few roundings, whatever has
cancelled in it. And where it seems to undo the reward of its state, `Model.balanced` tells whether it does.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States, filled, items_of, mask_of, owners, states_in
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.lazy import Deferred, LazyValues
from sgps_storm.model.costs import fractions_of, nearest_doubles
from sgps_storm.model.model import Model
from sgps_storm.model.rows import row_sums

LEAST_BALANCE = 1 / 16
"""If penalties leave a smaller share of a row's rewards, their difference has lost more digits than bounds allow."""
_ROUNDINGS = 2.0**-44
"""A reward and a penalty that differ by a smaller share may be equal."""

Reader = Callable[[Numbers], Numbers]


def have_cancelled(sums: Numbers, sizes: Numbers) -> States:
    """The places of the sums that have lost too many digits. `sizes` has the sums of the absolute values."""
    return states_in(abs(sums) < LEAST_BALANCE * sizes)


def row_means(
    matrix: Matrix, on_edges: Numbers, in_rows: Numbers | None = None, exactly: Callable[[], Numbers] | None = None
) -> Numbers:
    """For each row, the mean number of its edges, plus its own. The weights may be rates.

    Where doubles cancel, it is taken from `exactly`, or else from the fractions that they stand for.
    """
    sources, sums = matrix.sources(), row_sums(matrix)
    shares = matrix.weights / np.where(sums == 0, 1, sums)[sources]
    means, any_one = row_sums(replace(matrix, weights=shares * on_edges)), filled(matrix.rows, 0, matrix.exact)
    any_one[sources] = on_edges
    # Where all edges have the same number, nothing is rounded.
    means = np.where(mask_of(sources[on_edges != any_one[sources]], matrix.rows), means, any_one)
    own = np.zeros_like(means) if in_rows is None else in_rows
    means = means + own
    if matrix.exact or min(on_edges.min(initial=0), own.min(initial=0)) >= 0 or not np.isfinite(means).all():
        return means
    if len(rows := have_cancelled(means, row_sums(replace(matrix, weights=shares * abs(on_edges))) + abs(own))):
        found = exactly()[rows] if exactly else _means_in_fractions(matrix, on_edges, rows) + fractions_of(own[rows])
        means[rows] = nearest_doubles(found)
    return means


def _means_in_fractions(matrix: Matrix, on_edges: Numbers, rows: States) -> Numbers:
    offsets, edges = items_of(matrix.offsets, rows)
    weights, firsts = fractions_of(matrix.weights[edges], are_computed=True), offsets[:-1].astype(np.intp)
    return np.add.reduceat(weights * fractions_of(on_edges[edges]), firsts) / np.add.reduceat(weights, firsts)


def exact_state_rewards(model: Model, name: str, states: States, read: Reader) -> Numbers:
    """The rewards of some states in fractions, from their costs. Where none are known, `read` converts the doubles."""
    if name in model.state_costs:
        with suppress(UnsupportedError):
            return model.state_costs[name].at(states).in_fractions()
    return read(model.state_rewards[name][states])


def exact_action_rewards(model: Model, name: str, rows: States, read: Reader) -> Numbers:
    """The same for some rows, from the costs of their edges. Those have digits that a mean has lost."""
    doubles = model.action_rewards[name][rows]
    try:
        costs = model.edge_costs.get(name)
    except UnsupportedError:
        costs = None
    if costs is None:
        return read(doubles)
    (offsets, edges), on_edges = items_of(model.offsets, rows), costs.in_fractions()
    means, places = _means_in_fractions(replace(model, weights=model.rates()), on_edges, rows), owners(offsets)
    is_mean = mask_of(places[on_edges[edges] != on_edges[model.offsets[rows]][places]], len(rows))
    # A cost may have dropped the last digit of a given double, which counts here.
    differs = abs(nearest_doubles(means) - doubles) > is_mean * _ROUNDINGS * abs(doubles)
    means[differs] = read(doubles[differs])
    return means


def tied_rows(model: Model, name: str) -> States:
    """The rows whose reward is the opposite of what the stay in their state earns, for all that doubles tell."""
    if name not in model.state_rewards or name not in model.action_rewards:
        return np.zeros(0, dtype=np.uint32)
    states, in_rows = model.row_states(), model.action_rewards[name]
    with np.errstate(all="ignore"):
        stays = (model.state_rewards[name] / (1 if model.exit_rates is None else model.exit_rates))[states]
        return states_in((in_rows != 0) & (abs(stays + in_rows) <= _ROUNDINGS * abs(in_rows)))


def balanced_rows(model: Model, name: str, exactly: Callable[[], Model] | None = None) -> Mask:
    """The tied rows that earn nothing: in the model that `exactly` gives, or else by this one's costs and doubles."""
    if len(rows := tied_rows(model, name)):
        source, states = exactly() if exactly else model, model.row_states()[rows]
        if exactly:
            in_states, in_rows = source.state_rewards[name][states], source.action_rewards[name][rows]
        else:
            in_states = exact_state_rewards(model, name, states, fractions_of)
            in_rows = exact_action_rewards(model, name, rows, fractions_of)
        rates = 1 if source.exit_rates is None else fractions_of(source.exit_rates[states], are_computed=True)
        rows = rows[fractions_of(in_states) == -rates * fractions_of(in_rows)]
    return mask_of(rows, model.rows)


def with_balances(model: Model, exactly: Callable[[], Model]) -> Model:
    """The model with its `balanced` rows, which are found on first use in the model that `exactly` gives."""

    def by_name() -> LazyValues[Mask]:
        return LazyValues({name: partial(balanced_rows, model, name, exactly) for name in model.reward_names})

    return model if model.exact else replace(model, balanced=Deferred(by_name))


def with_gains(model: Model, gains: Mapping[str, Numbers]) -> Model:
    """The model in discrete time in which the reward structures of these names are these rewards of edges.

    Where they cancel, the state earns as much as has cancelled, and its rows pay that back. So bounds allow for it.
    """

    def others(kind: Mapping[str, Numbers]) -> dict[str, Callable[[], Numbers]]:
        return {name: partial(kind.__getitem__, name) for name in kind if name not in gains}

    in_states, in_rows, balanced = map(others, (model.state_rewards, model.action_rewards, model.balanced))
    for name, on_edges in gains.items():
        means = row_sums(replace(model, weights=model.weights * on_edges))
        if not model.exact and on_edges.min() < 0:
            sizes = row_sums(replace(model, weights=model.weights * abs(on_edges)))
            rows, states, lent = have_cancelled(means, sizes), model.row_states(), np.zeros(model.states)
            np.maximum.at(lent, states[rows], sizes[rows] / 2)
            in_states[name], balanced[name], means = lent.view, (sizes == 0).view, means - lent[states]
        in_rows[name] = means.view
    return replace(
        model, state_rewards=LazyValues(in_states), action_rewards=LazyValues(in_rows), balanced=LazyValues(balanced)
    )
