"""Takes a huge number of steps through a small chain, by squaring its matrix."""

import math

import numpy as np

from sgps_storm.base.arrays import Matrix, Numbers, States, items_of, owners
from sgps_storm.base.progress import poll
from sgps_storm.linear.stepping._steps import LEAST_MEAN, TILE_COLUMNS, add_square

_MOST_STATES = 4000
_MOST_IN_LONG_DOUBLES = 128
_PRODUCTS_AN_EDGE = 25
"""How many products of a dense matrix of doubles take as long as a step along one edge."""


def squaring_cost(states: int, steps: int) -> float:
    """The time that repeated squaring takes, in steps along one edge."""
    if states > _MOST_STATES:
        return math.inf
    return steps.bit_length() * (20_000 + states**3 / (1 if states <= _MOST_IN_LONG_DOUBLES else _PRODUCTS_AN_EDGE))


def squared(
    matrix: Matrix,
    active: States,
    values: Numbers,
    gains: Numbers | None,
    steps: int,
    probabilities: bool,
    threads: int,
) -> Numbers:
    """The values of the `active` states after so many steps."""
    number = np.longdouble if len(active) <= _MOST_IN_LONG_DOUBLES else np.float64
    # The other states never change, so those of one value become one absorbing state.
    fixed, places = np.unique(np.delete(values, active), return_inverse=True)
    numbers, count = np.empty(matrix.states, dtype=np.intp), len(active) + len(fixed)
    numbers[np.delete(np.arange(matrix.states), active)] = len(active) + places
    numbers[active] = np.arange(len(active))
    offsets, edges = items_of(matrix.offsets, active)
    power: Numbers = np.diag(np.arange(count) >= len(active)).astype(number)
    np.add.at(power, (owners(offsets), numbers[matrix.targets[edges]]), matrix.weights[edges])
    # Products can underflow, so the edges of each power are kept apart from its numbers.
    support = (power > 0).astype(np.float32)
    ceiling = np.nextafter(1, 0) if probabilities else np.inf

    def mean(vector: Numbers) -> Numbers:
        result = np.where(support @ (vector > 0) > 0, np.clip(np.einsum("ij,j", power, vector), LEAST_MEAN, ceiling), 0)
        return np.where(support @ (vector < 1) > 0, result, 1) if probabilities else result

    result = np.concatenate((values[active], fixed)).astype(number)
    gained = np.zeros_like(result) if gains is None else np.pad(gains[active], (0, len(fixed))).astype(number)
    support_changes = True
    with np.errstate(over="ignore", invalid="ignore"):
        for bit in range(steps.bit_length()):
            if bit:
                gained = gained + mean(gained)
                power = _square(power, threads)
                # Edges that one squaring has left as they were stay so.
                if support_changes:
                    before, support = support, np.minimum(support @ support, 1)
                    support_changes = not np.array_equal(before, support)
            # Without this, each squaring would double the distance of a row's sum from 1.
            power /= power.sum(axis=1, keepdims=True)
            if steps >> bit & 1:
                result = mean(result) + gained
            poll(bit, steps.bit_length())
    return result[: len(active)]


def _square(matrix: Numbers, threads: int) -> Numbers:
    """NumPy would leave doubles to the threads of its BLAS, which keep the floating-point mode that they started in."""
    if matrix.dtype != np.float64:
        return matrix @ matrix
    padded = np.pad(matrix, (0, -len(matrix) % TILE_COLUMNS))
    result = np.zeros_like(padded)
    add_square(padded.ravel(), len(padded), result.ravel(), threads)
    return result[: len(matrix), : len(matrix)]
