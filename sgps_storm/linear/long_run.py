"""Long-run averages in the bottom components of a chain."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Matrix, Numbers, States, filled, offsets_of, states_in
from sgps_storm.linear import _solve
from sgps_storm.linear.equations import Effort, Errors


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
    order = members[np.argsort(component_of[members], kind="stable")]
    starts = offsets_of(np.bincount(component_of[members])).astype(np.uint32)
    earned = np.array([*sides, filled(matrix.states, 1, matrix.exact)], dtype=matrix.weights.dtype)
    errors = np.zeros(matrix.states, dtype=np.float32)
    _solve.average(matrix, order, starts, list(earned), errors, effort)
    firsts = order[starts[:-1]]
    return earned[:-1, firsts], np.tile(errors[firsts], (len(sides), 1))


def frequent_states(matrix: Matrix, offsets: NDArray[Any], states: States) -> States:
    """For each bottom component, a state that runs often visit. `offsets` part the `states` into these components."""
    order = states.copy()
    if not matrix.exact:
        _solve.find_frequent(matrix, order, offsets.astype(np.uint32), Effort())
    return order.take(offsets[:-1].astype(np.intp))
