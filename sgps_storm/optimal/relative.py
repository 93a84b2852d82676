"""Relative value iteration (White, 1963), which guesses the optimal bias of end components that mix well.

The passes are Gauss-Seidel's, and are extrapolated from the last few (Anderson, 1965). Nothing here is proven.
"""

from math import log
from typing import TYPE_CHECKING

import numpy as np

from sgps_storm.base.arrays import Matrix, Numbers, States, lengths_of, offsets_of, reduce_rows
from sgps_storm.optimal import _relative

if TYPE_CHECKING:
    from sgps_storm.optimal.gain import Recurrent

_MEMORY = 6
_WINDOW, _MOST_SWEEPS = 16, 400
"""It gives up if, at the rate of the last window of sweeps, it would need more than policy iteration costs."""


class Sweeper:
    """Gauss-Seidel passes over an MDP in doubles."""

    MARGIN = 1e-11
    """The share of a value that may be the error of an evaluation."""

    def __init__(self, matrix: Matrix) -> None:
        is_onward = matrix.targets != np.repeat(np.arange(matrix.states), lengths_of(matrix.state_offsets))
        leaving = reduce_rows(np.add, matrix.weights * is_onward, matrix.offsets)
        self._matrix, self.paces = matrix, 1 / np.where(leaving > 0, leaving, 1)
        """For each row, how often it is taken until it leaves its state; or 1 if it never does."""

    def improve(self, rewards: Numbers, values: Numbers, rows: States, sweeps: int) -> None:
        """Overwrites a policy and its values with greater ones. Each sweep is a pass backwards and one forwards."""
        for _ in range(sweeps):
            _relative.improve(self._matrix, rewards, self.paces, self.MARGIN, values, rows)


def settle(problem: "Recurrent", tolerance: float) -> tuple[States, Numbers] | None:
    """A policy and a bias that a sweep changes by about `tolerance` times the gain. None if that would take long."""
    matrix, groups, rewards = problem.matrix, problem.groups, problem.earned - problem.paid
    sizes = np.bincount(groups)
    firsts = offsets_of(sizes)[:-1].astype(np.intp)
    paces, time = problem.sweeper.paces, problem.times.mean()
    bias, gains, rows = np.zeros(matrix.states), np.zeros(len(sizes)), np.empty(matrix.states, dtype=np.uint32)
    values, mixer, misses = np.empty((matrix.states, 2)), _Mixer(matrix.states), list[float]()
    for sweeps in range(_MOST_SWEEPS):
        values[:, 0], values[:, 1] = bias, 0
        _relative.sweep(matrix, rewards, problem.times, paces, np.repeat(gains, sizes), values, rows)
        # The gain is corrected so that the mean bias stays as it is.
        change = values[:, 0] - bias
        correction = np.add.reduceat(change, firsts) / np.add.reduceat(values[:, 1], firsts)
        change -= np.repeat(correction, sizes) * values[:, 1]
        gains += correction
        largest = np.maximum(np.maximum.reduceat(abs(change), firsts), abs(correction) * time)
        miss = float(np.where(largest == 0, 0, largest / (tolerance * time * abs(gains))).max())
        if miss <= 1:
            return rows, bias + change
        if not np.isfinite(largest).all():
            break
        misses.append(min([log(miss), *misses[-1:]]))
        if sweeps >= _WINDOW:
            rate = (misses[-1 - _WINDOW] - misses[-1]) / _WINDOW
            if not misses[-1] < rate * (_MOST_SWEEPS - sweeps):
                break
        bias = mixer.next(bias + change, change)
    return None


class _Mixer:
    """Anderson's extrapolation. `einsum` adds in one order, whatever the number of threads."""

    def __init__(self, states: int) -> None:
        self._results, self._changes = np.empty((2, _MEMORY, states))
        self._products, self._count = np.empty((_MEMORY, _MEMORY)), 0

    def next(self, result: Numbers, change: Numbers) -> Numbers:
        """The affine combination of the last results whose changes cancel best."""
        place, kept = self._count % _MEMORY, min(self._count + 1, _MEMORY)
        self._results[place], self._changes[place] = result, change
        self._count += 1
        products = self._products[:kept, :kept]
        products[place] = products[:, place] = np.einsum("ij,j->i", self._changes[:kept], change)
        try:
            shares = np.linalg.solve(products + 1e-10 * np.diag(products.diagonal()), np.ones(kept))
        except np.linalg.LinAlgError:
            return result
        return np.asarray(np.einsum("i,ij->j", shares / shares.sum(), self._results[:kept]))
