"""Long-run averages in the bottom components of a chain."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Matrix, Numbers, States, filled, offsets_of, states_in
from sgps_storm.linear import _solve
from sgps_storm.linear.equations import Effort, Errors

_FINEST_BY_BIAS = 1e-11
"""Rounding keeps the bounds that a bias gives from meeting a finer tolerance."""


def long_run_averages(
    matrix: Matrix, component_of: NDArray[Any], sides: Sequence[Numbers], effort: Effort
) -> tuple[Numbers, Errors]:
    """For each side and each bottom component, the side's mean under the stationary distribution, and its error.

    The weights are probabilities or rates, and the diagonal is never read. `component_of` numbers the bottom
    components from 0, and is -1 elsewhere. No entry of a side may be negative. An error is a bound on the relative
    error, and infinite where there is no value.

    A machine that fails at rate 1 and is repaired at rate 9 works nine tenths of the time:

    >>> machine = Matrix(np.uint64([0, 1, 2]), np.uint32([1, 0]), np.array([1.0, 9.0]))
    >>> values, errors = long_run_averages(machine, np.array([0, 0]), [np.array([1.0, 0.0])], Effort())
    >>> print(values.round(12), errors.max() < 1e-13)
    [[0.9]] True
    """
    members = states_in(component_of >= 0)
    order, sizes = members[np.argsort(component_of[members], kind="stable")], np.bincount(component_of[members])
    starts, is_open = offsets_of(sizes), np.ones(len(sizes), dtype=np.bool_)
    values = np.empty((len(sides), len(sizes)), dtype=matrix.weights.dtype)
    errors = np.empty(values.shape, dtype=np.float32)
    is_rough = not matrix.exact and effort.tolerance >= _FINEST_BY_BIAS
    for large in np.flatnonzero(is_rough & (sizes >= max(effort.strategy.least_for_bias, 2))):
        from sgps_storm.linear.iterative.bias import averages_by_bias

        if found := averages_by_bias(matrix, order[starts[large] : starts[large + 1]], sides, effort):
            values[:, large], own = zip(*found, strict=True)
            errors[:, large], is_open[large] = np.nextafter(np.array(own, dtype=np.float32), np.float32(1)), False
    if is_open.any():
        order = order if is_open.all() else order[np.repeat(is_open, sizes)]
        values[:, is_open], errors[:, is_open] = _by_cycles(matrix, order, sizes[is_open], sides, effort)
    return values, errors


def _by_cycles(
    matrix: Matrix, order: States, sizes: NDArray[Any], sides: Sequence[Numbers], effort: Effort
) -> tuple[Numbers, Errors]:
    """What each side earns between two visits to one state, divided by the time. Each component has one error."""
    starts = offsets_of(sizes).astype(np.uint32)
    earned = np.array([*sides, filled(matrix.states, 1, matrix.exact)], dtype=matrix.weights.dtype)
    errors = np.zeros(matrix.states, dtype=np.float32)
    _solve.average(matrix, order, starts, list(earned), errors, effort)
    firsts = order[starts[:-1]]
    return earned[:-1, firsts], errors[firsts]


def frequent_states(matrix: Matrix, offsets: NDArray[Any], states: States) -> States:
    """For each bottom component, a state that runs often visit. `offsets` part the `states` into these components."""
    order = states.copy()
    if not matrix.exact:
        _solve.find_frequent(matrix, order, offsets.astype(np.uint32), Effort())
    return order.take(offsets[:-1].astype(np.intp))
