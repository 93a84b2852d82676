"""Uniformisation: steps the rewards back through P = I + Q/q, and weights step k by the chance of k jumps.

Every term is positive, so small values keep their relative accuracy. The steps end when the rest of the sum is known
well enough against the sum so far. With x the last vector, two facts bound all later ones, as P has no negative entry:
they lie between the least and the greatest entry of x, less what leaks; and if a x <= Px <= b x, that stays so.
States with very small values need not keep to a and b: each step then adds at most such a value to the error.
"""

from bisect import bisect_left
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import Numbers
from sgps_storm.base.progress import poll
from sgps_storm.transient._kernels import LEAST_VALUE, Stepper
from sgps_storm.transient.chain import MARGIN, Chain, Enclosures, part_of
from sgps_storm.transient.poisson import NEGLECTED, Long, Poisson

_LARGEST_EXPONENT = 900
"""Rewards are scaled to this power of two, which doubles the range below them."""
_LEAST_LONG = Long(2) ** -15000
_FIRST_STRETCH = 32
_AHEAD = 1 / 16
"""On a curve, a stretch is at least this share of the steps so far, so that many times share its survey."""
_SURVEY_COST = 200_000
"""Of the bounds after a stretch, in steps along one edge. If all steps cost less, they are one stretch."""
_BLOCK, _MOST_KEPT = 1 << 20, 1 << 24
"""How many values of the roots are recorded at once, and how many are kept for other times."""
_REORDERED_STEPS, _LEAST_BYTES, _SHORT_DIAGONALS = 2e4, 1 << 16, 5.5
"""Another order is tried from so many steps on, if each reads so many bytes: in all, and for a step along one edge."""
_LONG_DOUBLE_COST = 6
_DEFECTS = 100
"""The precision, over the error that may come from states whose values are too small to be looked at."""


class Survey(NamedTuple):
    """What is known of the vector after some steps."""

    steps: int
    ranges: Numbers
    """The least and the greatest value; factor of the last step; and such factor of a value above `small`."""
    small: float
    values: Numbers
    """Those of the roots."""


class Stepping:
    """One pass, which serves all times."""

    def __init__(self, chain: Chain, number: type[np.floating], precision: float, threads: int) -> None:
        self.chain, self.number, self.precision, self._threads = chain, number, precision, threads
        self.cost = chain.size * (1 if number is np.float64 else _LONG_DOUBLE_COST)
        """Of one step."""
        self.rounding = Long(np.finfo(number).eps) / 2 * (chain.degree + 5)
        """The relative error of one step."""
        self.scale = np.ldexp(Long(1), _LARGEST_EXPONENT - int(np.frexp(chain.largest_reward)[1]))
        self.flushed = 2 * (Long(LEAST_VALUE) if number is np.float64 else _LEAST_LONG) / self.scale
        """A smaller value becomes 0."""
        self._leak = Long(chain.leaks.max() / chain.rate)
        self.steps = 0
        self._last_time: float | None = None
        self._trace: list[Numbers] | None = None
        self._surveys: list[Survey] = []

    def _restart(self, time: float) -> None:
        start = (self.chain.rewards * self.scale).astype(self.number)
        self._stepper, self.steps, self._trace, self._surveys = _stepper(self.chain, start, time), 0, [], []

    def narrowing(self, time: float) -> Iterator[tuple[Enclosures, "WeightedSum"]]:
        """Steps on until the last weight. Yields ever closer bounds, which leave out rounding."""
        if self._trace is None:
            self._restart(time)
        tally = WeightedSum(self, time)
        jumps = tally.jumps
        spread = int(np.sqrt(jumps.mean))
        is_curve, self._last_time = bool(self._trace) and time != self._last_time, time
        if self._trace:
            self._trace = [np.concatenate(self._trace)] if len(self._trace) > 1 else self._trace
            # The tail bound is close only well before the mean, or well after it.
            early = bisect_left(self._surveys, int(jumps.mean) - 8 * spread, key=lambda each: each.steps)
            for survey in (*self._surveys[:-1][max(early - 1, 0) : early], self._surveys[-1]):
                tally.add(tally.steps, self._trace[0][tally.steps : survey.steps])
                yield tally.up_to(survey), tally
        while self.steps < jumps.stop:
            # Near the end, a stretch is a fraction of the standard deviation.
            left = max(int(jumps.mean) + 4 * spread - self.steps, spread // 2 + 8)
            if is_curve:
                left = max(left, min(int(self.steps * _AHEAD), _MOST_KEPT // len(self.chain.roots) - self.steps))
            rest = int(jumps.mean) + 10 * spread + 24 - self.steps
            is_cheap = 0 < rest * self.cost <= _SURVEY_COST
            self._advance(rest if is_cheap else min(max(self.steps // 8, _FIRST_STRETCH), left), tally)
            yield tally.up_to(self._surveys[-1]), tally

    def _advance(self, steps: int, tally: "WeightedSum") -> None:
        roots, stop = len(self.chain.roots), self.steps + steps
        # If this is interrupted, the next call begins anew.
        trace, self._trace = self._trace, None
        while self.steps < stop:
            count = min(stop - self.steps, max(_BLOCK // roots, 1))
            trace = trace if (self.steps + count) * roots <= _MOST_KEPT else None
            if trace is None and not self.chain.is_cumulative and self.steps + count <= tally.jumps.first:
                self._stepper.advance(count, None, self._threads)
            else:
                block = np.empty((count, roots), dtype=self.number)
                self._stepper.advance(count, block.ravel(), self._threads)
                tally.add(self.steps, block)
                trace = None if trace is None else [*trace, block]
            self.steps += count
            poll(self.steps, min(tally.jumps.stop, 2**62))
        least = self._surveys[-1].values.min() if self._surveys else 0
        small, found = (
            float(least * self.precision / _DEFECTS / Long(tally.jumps.stop)),
            np.empty(6 + roots, self.number),
        )
        self._stepper.survey(small, found)
        self._surveys = [*(self._surveys if trace else ()), Survey(self.steps, found[:6], small, found[6:])]
        self._trace = trace

    def tail(self, survey: Survey, jumps: Poisson, drift: Long, *, has_ratios: bool) -> Enclosures:
        """The rest of the sum, if each step changes a value by `drift` more or less than the last one seemed to."""
        least, greatest, *factors = survey.ranges.astype(Long)
        values, flushed = survey.values.astype(Long), self.flushed * self.scale

        @cache
        def series(ratio: Long) -> tuple[Long, Long]:
            return jumps.series(survey.steps, ratio, beyond=self.chain.is_cumulative)

        def by_ratio(slowest: Long, fastest: Long, ignored: Long) -> Enclosures:
            slowest, fastest = slowest * (1 - drift), fastest * (1 + drift)
            if slowest > fastest:
                slowest = fastest = (slowest + fastest) / 2
            growth = max(fastest, Long(1))
            with np.errstate(over="ignore", invalid="ignore"):
                defect = 2 * ignored * growth * Long(jumps.stop) * series(growth)[1]
                return Enclosures(values * series(slowest)[0] - defect, values * series(fastest)[1] + defect)

        kept = 1 - self._leak * (1 + 2 * self.chain.error) - (self._leak > 0) * np.finfo(Long).eps
        ones = np.ones_like(values)
        bounds = Enclosures(least * series(kept)[0] * ones, greatest * series(Long(1))[1] * ones)
        if not has_ratios:
            return bounds
        bounds = bounds.meet(by_ratio(factors[0], factors[1], flushed))
        if factors[:2] == factors[2:]:
            return bounds
        return bounds.meet(by_ratio(factors[2], factors[3], flushed + survey.small))


def _stepper(chain: Chain, start: Numbers, time: float) -> Stepper:
    """Before many steps, it also tries a breadth-first order from the far end, which often has longer diagonals."""
    rates = chain.rates
    plain = Stepper(rates, chain.leaks, chain.rate, start, chain.roots)
    if chain.rate * time < _REORDERED_STEPS or plain.bytes() < max(_LEAST_BYTES, _SHORT_DIAGONALS * chain.size):
        return plain
    states = np.arange(rates.states, dtype=np.uint32)
    if (part := part_of(rates, None, states, states[-1:])).rates.states < rates.states:
        return plain
    places, order = np.empty_like(states), part.members
    places[order] = states
    other = Stepper(part.rates, chain.leaks[order], chain.rate, start[order], places[chain.roots])
    return min(plain, other, key=Stepper.bytes)


class WeightedSum:
    """The weighted sum of the steps so far, for one time."""

    def __init__(self, stepping: Stepping, time: float) -> None:
        self._stepping, self._time, chain = stepping, time, stepping.chain
        self.jumps, self.steps = chain.jumps(time), 0
        self._sums = np.zeros(len(chain.roots), dtype=Long)
        self._unit = 1 / stepping.scale / (chain.rate if chain.is_cumulative else 1)

    def add(self, start: int, block: Numbers) -> None:
        jumps, beyond = self.jumps, self._stepping.chain.is_cumulative
        stop = min(start + len(block), jumps.stop)
        first = min(max(start, jumps.first), stop)
        if beyond and first > start:
            self._sums += block[: first - start].sum(axis=0)
        if first < stop:
            weights = jumps.weights(first, stop, beyond=beyond)
            # Doubles are quicker, if none of the weights underflows.
            weights = weights.astype(block.dtype) if block.shape[1] > 8 and weights.min() > 1e-300 else weights
            self._sums += np.einsum("i,ij", weights, block[first - start : stop - start])

    def up_to(self, survey: Survey) -> Enclosures:
        """Once the steps before this survey have been added. The bounds leave out rounding."""
        self.steps, self._survey = survey.steps, survey
        return self._bounds(-self._stepping.rounding)

    def _bounds(self, drift: Long, *, has_ratios: bool = True) -> Enclosures:
        tail = self._stepping.tail(self._survey, self.jumps, drift, has_ratios=has_ratios)
        return Enclosures(*((self._sums + each) * self._unit for each in tail))

    def proven(self) -> Enclosures:
        """With all errors. Those of the rates are bounded in three ways, of which none is always the best."""
        stepping, jumps, time = self._stepping, self.jumps, self._time
        chain, steps = stepping.chain, min(self.steps, jumps.stop) + 4
        floor = NEGLECTED * chain.top(time) + chain.underflow(time)
        floor += stepping.flushed * Long(jumps.stop) * (time if chain.is_cumulative else 1)
        error = 2 * chain.error + (jumps.error if steps > jumps.first else 0)

        def rounded(drift: Long, *, has_ratios: bool = True) -> Enclosures:
            bounds = self._bounds(drift, has_ratios=has_ratios)
            return bounds.widened(steps * (drift + np.finfo(stepping.number).eps) + error, floor)

        # A self-loop is a difference, which magnifies them.
        in_a_step, top = chain.error * MARGIN / (MARGIN - 1), chain.top(time)
        bounds = rounded(stepping.rounding + in_a_step)
        if bounds.are_within(stepping.precision / 2):
            return bounds
        # Without the ratios, the bounds depend only on the steps that were taken.
        so_far = rounded(stepping.rounding, has_ratios=False).perturbed(in_a_step * np.sqrt(Long(steps) / 2), top)
        return bounds.meet(so_far).meet(rounded(stepping.rounding).perturbed(chain.distance(time), top))
