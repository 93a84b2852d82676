"""The least or greatest expected worth of the state at a time. intervals.hpp has the method."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import NONE, Mask, Numbers, States, lengths_of, owners
from sgps_storm.base.errors import LimitError
from sgps_storm.graph.components import end_components, find_components, may_reach
from sgps_storm.instants._kernels import FLOOR, step_back
from sgps_storm.instants.cycles import greatest_gains, unrolled
from sgps_storm.instants.erasure import TIMELOCK, Erased
from sgps_storm.transient.chain import ROUNDING
from sgps_storm.transient.poisson import Poisson

_STEPS_AN_INTERVAL = 4
"""At most so many on average, since the bound on a gain grows exponentially with them."""
_SPARE_RATE = 1.125
"""Each step then stays with a probability that subtraction leaves accurate."""
_MOST_WORK, _WORK_A_STEP = 1e12, 50
"""Edges that one pass may read; and what a step costs beside those."""
_FIRST_GROWTH, _MOST_GROWTH = 16, 64
"""Of the number of intervals, from one pass to the next. The first pass says little about the regret of a finer one."""
_MOST_ROUNDS, _MOST_TERMS = 32, 250
_REGRET, _NEGLECTED = 1.6, 1 / 8
"""In units of the precision. The former widens the bounds on one side, and the latter on both."""
_LEAST_GUESS = 1e-8
"""Until a pass says otherwise, series are long enough for a value of this size."""
_FIRST_GUESS = 1e-2
"""And cycles are unrolled far enough for a value of this size."""
_SHALLOW = 256
"""With more steps at one instant, the bound on rounding by their greatest number may be too wide."""
_EARLY_STEPS, _EARLY_GROWTH = 256, 8
"""After so many steps, and then after so many times as many, it is tested whether nearly all runs have stopped."""


class _Pass(NamedTuple):
    lower: Numbers
    upper: Numbers
    values: Numbers
    """Those that one policy attains."""
    regrets: Numbers
    rounding: float
    """A relative error."""
    neglected: float
    """The absolute error of ending each series after its `terms`."""
    terms: int


class TimedOptimum:
    """The values of some roots, for one time after another."""

    def __init__(self, automaton: Erased, moving: Mask, worths: Numbers, roots: States, sign: int) -> None:
        """`moving` and `worths`, which are probabilities, are given for each state. `sign` is 1 for the greatest."""
        self._matrix, self._timed, self._worths, self._roots = automaton.matrix, automaton.timed, worths, roots
        self._sign, self._rates = sign, np.where(moving[: self._timed], automaton.exit_rates, 0)
        self._automaton, self._error, self._depth = automaton, automaton.error, automaton.depth
        self._rate = _SPARE_RATE * float(self._rates.max()) or 1.0

    def at(self, time: float, precision: float) -> tuple[Numbers, Numbers]:
        """Lower and upper bounds. Their middle is within the precision of both, if work and rounding allow.

        From any time on, a value changes by at most the greatest probability that a run is still moving then.
        """
        steps, early, least = self._rate * time, _EARLY_STEPS, _LEAST_GUESS
        longest = min(steps, self._most_steps) / _EARLY_GROWTH
        while early < longest and not self._may_go_on:
            is_moving = np.pad(self._rates > 0, (0, len(self._worths) - self._timed))
            moving = self._pass(is_moving, 1, early, early // _STEPS_AN_INTERVAL, least * precision).upper
            if moving.max() <= precision * _NEGLECTED:
                lower, upper = self._refined(early, precision / 2)
                if (moving <= np.maximum(lower * precision / 2, 2**40 * FLOOR)).all():
                    return np.maximum(lower - moving, 0), np.minimum(upper + moving, 1)
                least = max(float(lower.min()), FLOOR)
            elif steps > self._most_steps and self._lingering(early, longest, precision) > precision * _NEGLECTED:
                break
            early *= _EARLY_GROWTH
        if steps > self._most_steps:
            raise LimitError(f"With choices, a time bound that spans {steps:.2g} steps of this model is too long.")
        return self._refined(steps, precision)

    @cached_property
    def _may_go_on(self) -> bool:
        """Whether some policy can keep a run moving for ever."""
        matrix, moving = self._matrix, np.pad(self._rates > 0, (0, len(self._worths) - self._timed), constant_values=1)
        if self._automaton.is_earning:
            targets = np.where(matrix.targets == TIMELOCK, owners(matrix.state_offsets), matrix.targets)
            matrix = replace(matrix, targets=targets)
        components, allowed = find_components(matrix), moving[matrix.row_states()]
        return bool(may_reach(components, end_components(components, allowed)[0] != NONE, allowed)[self._roots].any())

    @property
    def _most_steps(self) -> float:
        return (_MOST_WORK / (25 * (self._matrix.transitions + _WORK_A_STEP)) - 1) * _STEPS_AN_INTERVAL

    def _lingering(self, early: int, more: float, precision: float) -> float:
        """Some policy gives a root at least this probability of a stay that lasts from `early` for `more` steps."""
        stays = np.zeros(len(self._worths))
        stays[: self._timed] = np.where(self._rates > 0, np.exp(-self._rates / self._rate * more), 0)
        return float(self._pass(stays, 1, early, early // _STEPS_AN_INTERVAL, _LEAST_GUESS * precision).lower.max())

    def _pass(self, worths: Numbers, sign: int, steps: float, count: int, allowed: float) -> _Pass:
        """Goes once through `count` intervals. `allowed` is the absolute error that the precision allows."""
        poisson, neglected = self._series(steps, count, allowed * _NEGLECTED / 2)
        values, regrets = worths.astype(np.float64), np.zeros(len(worths))
        step_back(self._matrix, self._rates / self._rate, sign, values, regrets, poisson, count)
        values, regrets = values[self._roots], regrets[self._roots]
        rounding = self._rounding(steps, count, len(poisson), self._depth)
        if self._depth > _SHALLOW and (least := float(values.min())) > 0:
            # No value exceeds 1, so the expected number of steps gives an absolute error.
            rounding = min(rounding, self._rounding(steps, count, len(poisson), self._mean_depth) * 2 / least)
        ends, slack = np.sort([values, values + sign * regrets], axis=0), rounding * (values + regrets) + neglected
        lower, upper = np.maximum(ends[0] - slack, 0), np.minimum(ends[1] + slack, 1)
        return _Pass(lower, upper, values, regrets, rounding, neglected, len(poisson))

    def _refined(self, steps: float, precision: float) -> tuple[Numbers, Numbers]:
        """The bounds from ever more intervals and terms."""
        count, least = math.ceil(steps / _STEPS_AN_INTERVAL), _LEAST_GUESS
        for number in range(_MOST_ROUNDS):
            found = self._pass(self._worths, self._sign, steps, count, least * precision)
            lower, upper, values, regrets, rounding, neglected, terms = found
            allowed = max(precision, rounding) * np.maximum(np.maximum(lower, values / 4), FLOOR / precision)
            excess = float((regrets / allowed).max()) / _REGRET
            is_cut_short = neglected > allowed.min() * _NEGLECTED and least > FLOOR
            if not (count and (excess > 1 or is_cut_short)):
                break
            least = max(float(values.min()) / 4 if values.min() > 0 else least**4, FLOOR)
            if excess > 1:
                # The regret falls with the square of an interval's length.
                growth, most = 1.15 * math.sqrt(excess), _MOST_GROWTH if number else _FIRST_GROWTH
                # A pass that cannot be the last is kept short.
                count = math.ceil(count * max(growth if growth <= most else min(growth / most, _FIRST_GROWTH), 2))
            if count * terms * (self._matrix.transitions + _WORK_A_STEP) > _MOST_WORK:
                break
        return lower, upper

    def _series(self, steps: float, count: int, allowed: float) -> tuple[Numbers, float]:
        """The first Poisson weights for one of `count` intervals, and the absolute error of leaving out the others."""
        if not count:
            return np.ones(1), 0
        jumps = Poisson(mean := steps / count)
        # A term that is left out is missing from the values, from the regrets, and from the gain of each choice.
        effect = count * (2 + math.exp(mean) * mean * self._depth)
        tails = effect * jumps.weights(0, _MOST_TERMS, beyond=True)
        terms = min(int(np.count_nonzero(tails > allowed)) + 1, _MOST_TERMS)
        return jumps.weights(0, terms).astype(np.float64), float(tails[terms - 1]) + 2 * effect * terms * FLOOR

    def _rounding(self, steps: float, count: int, terms: int, depth: int) -> float:
        """A bound on the relative error that rounding adds, if a run takes at most so many steps at one instant.

        A rare goal can take far more steps than the mean. Each step rounds the values, and the gain of each choice in
        it is the difference of two values that have been rounded since the start of their interval.
        """
        most_steps = min(count * terms, Poisson(steps).stop) + 1
        each_step = ROUNDING * (int(lengths_of(self._matrix.offsets).max()) + 10) * (depth + 1)
        in_gains = 2 * min(depth, self._matrix.rows - self._matrix.states) * (steps / max(count, 1) + 1)
        return 2 * ROUNDING * count * (terms + 2) + most_steps * (each_step * (2 + in_gains) + self._error)

    @cached_property
    def _mean_depth(self) -> int:
        """A bound on the expected number of steps at one instant."""
        return math.ceil(1.01 * float(greatest_gains(self._automaton, np.ones(self._matrix.rows)).max())) + 1


def bounds_at(
    automaton: Erased, moving: Mask, worths: Numbers, roots: States, sign: int, time: float, precision: float
) -> tuple[Numbers, Numbers]:
    """As `TimedOptimum.at`, also with cycles that take no time."""
    if not automaton.has_cycles:
        return TimedOptimum(automaton, moving, worths, roots, sign).at(time, precision)
    instants, least = float(automaton.exit_rates.max()) * time + 1, _FIRST_GUESS
    while True:
        found = unrolled(automaton, max(least * precision * _NEGLECTED / instants, 4 * FLOOR))
        own = np.where(np.arange(len(found.origins)) == automaton.timed, 0, worths[found.origins])
        optimum = TimedOptimum(found.automaton, moving[found.origins], own, found.entries[roots], sign)
        # The runs that are cut off count as worthless, but may be worth 1.
        (lower, upper), lost = optimum.at(time, precision * (1 - _NEGLECTED)), found.risk * instants
        if lost <= lower.min() * precision * _NEGLECTED or found.risk <= 4 * FLOOR:
            return lower, np.minimum(upper + lost, 1)
        least = min(float(lower.min()) or least**2, least) / 2
