"""Crosses a long time in a small chain, by squaring the matrix of a short one.

The short time, a slot, has less than half a jump on average, and its matrix is a series of positive terms. Each square
is divided by its rows' sums. Its rounding is then a small change of a stochastic matrix: see `Enclosures.perturbed`.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import Matrix, Numbers, offsets_of, reduce_rows
from sgps_storm.base.progress import poll
from sgps_storm.graph.components import find_components
from sgps_storm.linear.stepping.squaring import square
from sgps_storm.transient._kernels import add_product
from sgps_storm.transient.chain import FLOOR, Chain, Enclosures
from sgps_storm.transient.poisson import NEGLECTED, Long, Poisson

LEAST_JUMPS = 1024
"""The least mean number of jumps. There are then so many slots that a run has under 1.5 jumps for each."""
_TERMS = 33
_CROWDED = 1.5**_TERMS / math.factorial(_TERMS)
"""Whatever way a run takes, this bounds the chance that a given slot has more jumps than the series has terms."""
_FIRST_SETTLED = 12
_MOST_STATES = 4000
_MOST_KEPT_BYTES = 1 << 28


def squaring_cost(chain: Chain, time: float, number: type[np.floating]) -> float:
    """The time that it takes, in steps along one edge."""
    states, jumps = chain.rates.states + 1, chain.jumps(time).mean
    if states > _MOST_STATES or jumps < LEAST_JUMPS:
        return math.inf
    each, sparse = (1 / 10, 1) if number is np.float64 else (6, 8)
    return min(float(np.log2(jumps)) + 2, 64) * (2e5 + each * states**3) + _TERMS * sparse * states * chain.size


def squaring_distance(chain: Chain, time: float | Long, number: type[np.floating]) -> Long:
    """For `Enclosures.perturbed`. The error of the square for 2^k slots counts for each 2^k slots of the time."""
    first, later = _TERMS * (chain.degree + 5), chain.rates.states + 4
    slots = 4 * Long(chain.rate) * time
    rounding = np.finfo(number).eps * (first + later * (2 + math.sqrt(2)))
    return Long(chain.distance(time) + rounding * np.sqrt(slots / 2))


class _Level(NamedTuple):
    """What happens in 2^k slots."""

    matrix: Numbers
    earned: Numbers
    later: Enclosures | None
    """Bounds on the expected reward at all times from twice this one on, if they have met."""


class Squaring:
    """The states of the chain and one more, for what has leaked."""

    def __init__(self, chain: Chain, number: type[np.floating], threads: int) -> None:
        self._chain, self.number, self._threads = chain, number, threads
        self._slot = np.ldexp(Long(1), -int(np.frexp(chain.rate)[1]) - 1)
        self._rewards = np.append(chain.rewards / chain.largest_reward, 0).astype(number)
        self._kept: list[_Level] = []

    def at(self, time: float) -> Enclosures:
        chain, whole = self._chain, np.floor(time / self._slot)
        slots, values = int(whole), self._within_slot(time - whole * self._slot)
        for bit, level in zip(range(slots.bit_length()), self._levels(), strict=False):
            if level.later and slots >> bit > 1:
                return self._settled(level, np.ldexp(self._slot, bit + 1), time)
            if slots >> bit & 1:
                values = _times(level.matrix, values) + level.earned
            poll(bit, slots.bit_length())
        return self._of_roots(self._proven(Enclosures(values, values), time, chain.is_cumulative), chain.is_cumulative)

    def _settled(self, level: _Level, horizon: Long, time: float) -> Enclosures:
        assert level.later
        later = self._of_roots(level.later, False)
        if not self._chain.is_cumulative:
            return later
        earned = level.earned + _times(level.matrix, level.earned)
        early = self._of_roots(self._proven(Enclosures(earned, earned), horizon, True), True)
        return Enclosures(*(first + (time - horizon) * rest for first, rest in zip(early, later, strict=True)))

    def _of_roots(self, bounds: Enclosures, is_earned: bool) -> Enclosures:
        chain = self._chain
        unit = chain.largest_reward / (chain.rate if is_earned else 1)
        return Enclosures(*(each[chain.roots] * unit for each in bounds)).widened(2 * chain.error)

    def _proven(self, bounds: Enclosures, time: float | Long, is_earned: bool) -> Enclosures:
        """With all errors. The largest reward is 1 here, and the unit of time is the mean time of a step."""
        chain, limits = self._chain, np.finfo(self.number)
        states, slots = len(self._rewards), time / self._slot
        top = (Long(chain.rate) * time if is_earned else Long(1)) * (1 + 4 * Long(chain.error))
        floor = (
            NEGLECTED + slots * _TERMS * states * limits.smallest_subnormal + chain.underflow(time) / chain.top(time)
        )
        error = limits.eps * (_TERMS * (chain.degree + 5) + (np.log2(slots) + 2) * (states + 4)) + slots * _CROWDED
        bounds = Enclosures(*(each.astype(Long) for each in bounds)).widened(error, floor * top)
        return bounds.perturbed(squaring_distance(chain, time, self.number), top)

    @cached_property
    def _step(self) -> Matrix:
        """The uniformised chain."""
        chain, states = self._chain, np.arange(len(self._rewards), dtype=np.uint32)
        leaking = np.flatnonzero(chain.leaks)
        sources: Numbers = np.concatenate((chain.rates.sources(), leaking))
        targets = np.concatenate((chain.rates.targets, np.full(len(leaking), states[-1]), states))
        weights = np.append(chain.rates.weights, chain.leaks[leaking]).astype(Long) / chain.rate
        loops = np.ones(len(states), dtype=Long)
        np.subtract.at(loops, sources, weights)
        order = np.argsort(sources := np.append(sources, states), kind="stable")
        return Matrix(
            offsets_of(np.bincount(sources)), targets[order], np.append(weights, loops)[order].astype(self.number)
        )

    @cached_property
    def _terms(self) -> Numbers:
        """The expected reward after each number of steps."""
        terms = np.zeros((_TERMS, len(self._rewards)), dtype=self.number)
        terms[0] = self._rewards
        for steps in range(1, _TERMS):
            add_product(self._step, terms[steps - 1], terms[steps])
        return terms

    def _within_slot(self, time: Long) -> Numbers:
        weights = Poisson(self._chain.rate * time).weights(0, _TERMS, beyond=self._chain.is_cumulative)
        return _times(self._terms.T, weights.astype(self.number))

    def _levels(self) -> Iterator[_Level]:
        yield from self._kept
        bit, level = len(self._kept), self._kept[-1] if self._kept else None
        while True:
            if level is None:
                matrix, earned = self._first_matrix(), self._within_slot(self._slot) * self._chain.is_cumulative
            else:
                matrix, earned = square(level.matrix, self._threads), level.earned + _times(level.matrix, level.earned)
            matrix = matrix / matrix.sum(axis=1, keepdims=True)
            level = _Level(matrix, earned, self._later(matrix, bit) if bit >= _FIRST_SETTLED else None)
            if (bit := bit + 1) * matrix.nbytes <= _MOST_KEPT_BYTES:
                self._kept.append(level)
            yield level

    def _first_matrix(self) -> Numbers:
        states = len(self._rewards)
        matrix = np.zeros(states * states, dtype=self.number)
        for weight in Poisson(self._chain.rate * self._slot).weights(0, _TERMS)[::-1]:
            before, matrix = matrix, np.zeros_like(matrix)
            matrix[:: states + 1] = weight
            add_product(self._step, before, matrix)
        return matrix.reshape(states, states)

    @cached_property
    def _bottoms(self) -> tuple[Numbers, Numbers]:
        offsets, states = find_components(self._step).bottom_states()
        return offsets.astype(np.intp), states

    def _later(self, matrix: Numbers, bit: int) -> Enclosures | None:
        """In a bottom component, the expected reward stays between its present extremes. Elsewhere it is at most 1."""
        (offsets, states), time = self._bottoms, np.ldexp(self._slot, bit)

        def spread(now: Enclosures) -> Enclosures:
            lower, upper = np.zeros_like(now.lower), np.ones_like(now.upper)
            lower[states] = np.repeat(reduce_rows(np.minimum, now.lower[states], offsets), np.diff(offsets))
            upper[states] = np.repeat(reduce_rows(np.maximum, now.upper[states], offsets), np.diff(offsets))
            return Enclosures(_times(matrix, lower), _times(matrix, upper))

        values = _times(matrix, self._rewards)
        # What is earned in all of a very long time magnifies the floor.
        floor = Long(0) if self._chain.is_cumulative else FLOOR / self._chain.largest_reward
        if not spread(Enclosures(values, values)).are_within(float(8 * len(values) * np.finfo(self.number).eps), floor):
            return None
        return self._proven(spread(self._proven(Enclosures(values, values), time, False)), time, False)


def _times(matrix: Numbers, vector: Numbers) -> Numbers:
    product: Numbers = np.einsum("ij,j", matrix, vector)
    return product
