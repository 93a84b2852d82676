"""Takes a huge number of steps through a small chain, by squaring its matrix."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Matrix, Numbers, States, items_of, owners
from sgps_storm.base.progress import poll
from sgps_storm.linear.stepping._steps import LEAST_MEAN, TILE_COLUMNS, add_square

_MOST_STATES = 4000
_ROWS_A_POLL = 16
_MOST_IN_LONG_DOUBLES = 128
_PRODUCTS_AN_EDGE = 25
"""How many products of a dense matrix of doubles take as long as a step along one edge."""
_MOST_KEPT_BYTES = 1 << 27


def squaring_cost(states: int, steps: int) -> float:
    """The time that repeated squaring takes, in steps along one edge."""
    if states > _MOST_STATES:
        return math.inf
    return steps.bit_length() * (20_000 + states**3 / (1 if states <= _MOST_IN_LONG_DOUBLES else _PRODUCTS_AN_EDGE))


def can_keep_squares(states: int, steps: int) -> bool:
    return 12 * states**2 * steps.bit_length() <= _MOST_KEPT_BYTES


class _Power(NamedTuple):
    """The matrix for a number of steps that is a power of 2."""

    weights: Numbers
    support: NDArray[np.float32]
    """Products can underflow, so its edges are kept apart from its numbers."""
    gained: Numbers
    support_changes: bool = True
    """Edges that one squaring has left as they were stay so."""


class Powers:
    """Takes steps from given values. With `keeps`, the squares serve later numbers of steps too, if they are small."""

    def __init__(
        self,
        matrix: Matrix,
        active: States,
        values: Numbers,
        gains: Numbers | None,
        threads: int,
        *,
        probabilities: bool,
        keeps: bool = False,
    ) -> None:
        number = np.longdouble if len(active) <= _MOST_IN_LONG_DOUBLES else np.float64
        # The other states never change, so those of one value become one absorbing state.
        fixed, places = np.unique(np.delete(values, active), return_inverse=True)
        numbers, count = np.empty(matrix.states, dtype=np.intp), len(active) + len(fixed)
        numbers[np.delete(np.arange(matrix.states), active)] = len(active) + places
        numbers[active] = np.arange(len(active))
        offsets, edges = items_of(matrix.offsets, active)
        weights: Numbers = np.diag(np.arange(count) >= len(active)).astype(number)
        np.add.at(weights, (owners(offsets), numbers[matrix.targets[edges]]), matrix.weights[edges])
        self._start = np.concatenate((values[active], fixed)).astype(number)
        gained = np.zeros(count, number) if gains is None else np.pad(gains[active], (0, len(fixed))).astype(number)
        self._kept = [_Power(_normalised(weights), (weights > 0).astype(np.float32), gained)]
        self._keeps = keeps
        self._active, self._probabilities, self._threads = len(active), probabilities, threads

    def after(self, steps: int) -> Numbers:
        """The values of the active states after so many steps."""
        result, power = self._start, self._kept[0]
        with np.errstate(over="ignore", invalid="ignore"):
            for bit in range(steps.bit_length()):
                power = self._kept[bit] if bit < len(self._kept) else self._doubled(power)
                if self._keeps and bit == len(self._kept) and can_keep_squares(self._active, 1 << bit):
                    self._kept.append(power)
                if steps >> bit & 1:
                    result = self._mean(power, result) + power.gained
                poll(bit, steps.bit_length())
        return result[: self._active]

    def _doubled(self, power: _Power) -> _Power:
        support = np.minimum(power.support @ power.support, 1) if power.support_changes else power.support
        return _Power(
            _normalised(square(power.weights, self._threads)),
            support,
            power.gained + self._mean(power, power.gained),
            power.support_changes and not np.array_equal(support, power.support),
        )

    def _mean(self, power: _Power, vector: Numbers) -> Numbers:
        ceiling = np.nextafter(1, 0) if self._probabilities else np.inf
        means = np.clip(np.einsum("ij,j", power.weights, vector), LEAST_MEAN, ceiling)
        result = np.where(power.support @ (vector > 0) > 0, means, 0)
        return np.where(power.support @ (vector < 1) > 0, result, 1) if self._probabilities else result


def _normalised(weights: Numbers) -> Numbers:
    """Without this, each squaring would double the distance of a row's sum from 1."""
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def square(matrix: Numbers, threads: int) -> Numbers:
    """NumPy would leave doubles to the threads of its BLAS, which keep the floating-point mode that they started in."""
    if matrix.dtype != np.float64:
        rows = []
        for first in range(0, len(matrix), _ROWS_A_POLL):
            rows.append(matrix[first : first + _ROWS_A_POLL] @ matrix)
            poll()
        return np.concatenate(rows)
    padded = np.pad(matrix, (0, -len(matrix) % TILE_COLUMNS))
    result = np.zeros_like(padded)
    add_square(padded.ravel(), len(padded), result.ravel(), threads)
    return result[: len(matrix), : len(matrix)]
