"""A chain from a NumPy array or a SciPy sparse matrix."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Rational
from typing import Any

import numpy as np

from sgps_storm.base.arrays import Matrix, Numbers, filled, offsets_of
from sgps_storm.base.errors import InputError
from sgps_storm.base.lazy import LazyValues
from sgps_storm.formats.assembly import assemble
from sgps_storm.model.balance import row_means
from sgps_storm.model.costs import Costs, fractions_of
from sgps_storm.model.model import Model
from sgps_storm.model.rows import on_edges_of
from sgps_storm.model.selection import selected_states

_WHERE = "The matrix"


def chain_of(matrix: Any, labels: Mapping[str, Any], initial: Any, rewards: Any, rates: bool) -> Model:
    """The validated DTMC or, with `rates`, CTMC of a matrix. It shares no memory with its arguments."""
    structures = rewards if isinstance(rewards, Mapping) else {} if rewards is None else {"": rewards}
    rows = _rows(matrix, _WHERE, any(map(_may_cancel_past_doubles, structures.values())) or None)
    if not isinstance(labels, Mapping):
        raise InputError('The labels must be a mapping from names to states, as in {"goal": [3]}.')
    if "init" in labels:
        raise InputError('The label "init" is that of the initial states. Give those as initial=...')
    masks = {str(name): selected_states(states, rows.states, f'The label "{name}"') for name, states in labels.items()}
    masks["init"] = selected_states(initial, rows.states, "initial")
    if rates and (rows.weights < 0).any():
        raise InputError(
            f"{_WHERE}: state {rows.sources()[rows.weights < 0][0]} has a negative rate. "
            "Leave the diagonal of a generator at 0."
        )
    found = Model(rows.offsets, rows.targets, rows.weights, rows.targets[:0], kind="dtmc")
    model = assemble(found, {name: mask.copy for name, mask in masks.items()}, _WHERE, weights_are_rates=rates)
    in_states, on_edges = {}, {}
    for name, given in structures.items():
        where = f'The rewards "{name}"' if name else "The rewards"
        if hasattr(given, "tocsr") or _numbers(given, where, model.exact).ndim == 2:
            on_edges[str(name)] = _on_edges(model, _rows(given, where, model.exact), where)
        else:
            in_states[str(name)] = _numbers(given, where, model.exact)
            if in_states[str(name)].shape != (model.states,):
                raise InputError(f"{where} must have a number for each of the {model.states} states, or for each pair.")
    # The first structure is the one that R without a name means.
    in_states = {name: in_states.get(name, filled(model.states, 0, model.exact)) for name in map(str, structures)}
    # Dividing by a row's sum has rounded the weights. The loop of a deadlock was not given.
    weights = on_edges_of(model, rows) if on_edges else model.weights
    unrounded = replace(model, weights=np.where(weights == 0, model.weights, weights))
    in_rows = {name: row_means(unrounded, each) for name, each in on_edges.items()}
    costs = LazyValues({name: partial(Costs.of, each) for name, each in on_edges.items()})
    return replace(model, state_rewards=in_states, action_rewards=in_rows, edge_costs=costs)


def _may_cancel_past_doubles(rewards: Any) -> bool:
    """Whether some are negative, and some are fractions or integers with more digits than their doubles stand for."""
    with suppress(InputError, TypeError, ValueError):
        given = np.asarray(rewards.tocsr().data if hasattr(rewards, "tocsr") else rewards).reshape(-1)
        if given.dtype.kind in "iO" and given.min() < 0:
            fine = [each for each in np.unique(given).tolist() if isinstance(each, Rational)]
            return bool((_numbers(fine, "", True) != fractions_of(_numbers(fine, "", False))).any())
    return False


def _rows(matrix: Any, where: str, exact: bool | None) -> Matrix:
    if hasattr(matrix, "tocsr"):
        _require_square(matrix.shape, where)
        sparse = matrix.tocsr(copy=True)
        sparse.sum_duplicates()
        sparse.eliminate_zeros()
        return Matrix(
            sparse.indptr.astype(np.uint64), sparse.indices.astype(np.uint32), _numbers(sparse.data, where, exact)
        )
    dense = _numbers(matrix, where, exact)
    _require_square(dense.shape, where)
    sources, targets = np.nonzero(dense != 0)
    return Matrix(
        offsets_of(np.bincount(sources, minlength=len(dense))), targets.astype(np.uint32), dense[sources, targets]
    )


def _require_square(shape: tuple[int, ...], where: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(f"{where} must be square, with a row for each state, but its shape is {tuple(shape)}.")


def _numbers(given: Any, where: str, exact: bool | None) -> Numbers:
    """An array of doubles or of rationals. If `exact` is None, it is of rationals just if all that is given is."""
    try:
        array = np.array(given)
        if array.dtype.kind not in "biufO":
            raise TypeError
        if exact or (
            exact is None and array.dtype == object and all(isinstance(each, Rational) for each in array.flat)
        ):
            from gmpy2 import mpq

            items = array.reshape(-1).tolist()
            return np.array(
                [mpq(repr(each) if isinstance(each, float) else each) for each in items], dtype=object
            ).reshape(array.shape)
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{where} must hold real numbers, in rows of one length.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{where} must hold finite numbers, not {array[~np.isfinite(array)][0]}.")
    return array


def _on_edges(model: Model, on_edges: Matrix, where: str) -> Numbers:
    if on_edges.states != model.states:
        raise InputError(f"{where} are for {on_edges.states} states, but the matrix has {model.states}.")
    return on_edges_of(model, on_edges)
