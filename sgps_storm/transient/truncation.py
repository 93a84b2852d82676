"""Leaves out the states that runs hardly reach, which lowers the number of states and often the largest rate too.

A run that enters an omitted state escapes. Counting it as worth nothing gives a lower bound, and as worth the most an
upper one. So the choice of states is only a guess at what is quick, and never makes a bound wrong.
"""

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, mask_of
from sgps_storm.transient.chain import FLOOR, Chain, Enclosures, singletons
from sgps_storm.transient.forecast import SWEEPS, forecast
from sgps_storm.transient.poisson import Long
from sgps_storm.transient.whole import Whole

_SAFETY, _CURVE_SAFETY = 30.0, 1e3
"""By how much the first guess at the escaping mass may be too low; and the same for a curve."""
_CURVE_REACH = 100
"""On a curve, a choice is made for times up to so many times the present one."""
_WITH_ESCAPES = 1.5
"""The work for a part, over that for its lower bound alone."""
_LEAKY = Long(1e-3)
"""The absolute error of a first look at what escapes."""
_AHEAD = 1.125
"""On a curve, what escapes is bounded for a time that is so much later, which serves the next points too."""
_MOST_SHARE, _CURVE_SHARE = 0.5, 0.75
"""The part of the whole chain's work that all truncations together may take. A curve's guess is safer."""
_FORECAST_SHARE = 1 / 16
"""The same for a longer forecast, once a part has failed."""


class Truncated:
    """A part of a chain, with the chance of escaping from it."""

    def __init__(self, whole: Chain, kept: Mask, precision: float, threads: int) -> None:
        self._whole, self._precision, classes = whole, precision, singletons(kept)
        self.inner = Whole(whole.quotient(classes), precision / 2, threads)
        self._escapes = Whole(whole.quotient(classes, counts_escapes=True), 1, threads)
        self._escaped: tuple[float, Numbers] | None = None
        """A time, and the most that has escaped by then, and so by any earlier one."""

    def at(self, time: float) -> tuple[Enclosures, float]:
        """The bounds, and by what factor too much may have escaped."""
        top = self._whole.top(time)
        if self._escaped is None:
            # What is left in a part that most runs leave can be so little that it is slow to find.
            least = self._escapes.at(time, _LEAKY).lower
            if (excess := float(least.max()) / self._precision) > 1:
                return Enclosures(np.zeros_like(least), np.full_like(least, top)), excess
        inner = self.inner.at(time)
        allowed = (inner.lower * (self._precision / 2) + FLOOR) / top
        if self._escaped and not self._escaped[0] / _AHEAD <= time <= self._escaped[0]:
            self._escaped = _AHEAD * time, self._escapes.at(_AHEAD * time, allowed / 2).upper
        if not (self._escaped and (self._escaped[1] <= allowed).all()):
            self._escaped = time, self._escapes.at(time, allowed / 2).upper
        escaped = self._escaped[1]
        with np.errstate(over="ignore"):
            return Enclosures(inner.lower, inner.upper + escaped * top), float((escaped / allowed).max())


class Truncation:
    """Tries ever larger parts of a chain, as long as that promises to be quicker than the whole."""

    def __init__(self, chain: Chain, precision: float, threads: int) -> None:
        self.chain, self._precision, self._threads = chain, precision, threads
        self._part: Truncated | None = None
        self._safety, self._spent, self._failed_at = _SAFETY, 0.0, 0.0

    def at(self, time: float, cost: float, *, is_curve: bool = False) -> Enclosures | None:
        """None if the whole chain is needed, whose work is `cost`. On a curve, a part should last for later times."""
        if is_curve and self._safety < _CURVE_SAFETY:
            self._part, self._safety = None, _CURVE_SAFETY
        if self._part is None and time < _CURVE_REACH * self._failed_at:
            return None
        guess, sweeps, horizon = None, SWEEPS, time * (_CURVE_REACH if is_curve else 1)
        while True:
            if self._part is None:
                guess = guess or forecast(self.chain, horizon)
                budget = (_CURVE_SHARE if is_curve else _MOST_SHARE) * cost - self._spent
                self._part = self._worthwhile(self._likely(*guess, horizon), time, budget)
                if self._part is None:
                    self._failed_at = time
                    return None
            bounds, excess = self._part.at(time)
            if excess <= 1:
                return bounds
            # A part that has served an earlier time was not in vain.
            self._spent += bool(guess) * max(_WITH_ESCAPES * self._part.inner.cost(time), cost * _MOST_SHARE / 8)
            self._part, self._safety = None, self._safety * _SAFETY * min(excess, 1e6)
            # A few sweeps do not see where slow jumps lead, if quick ones come between.
            if guess and (more := int(min(4 * sweeps, _FORECAST_SHARE * cost / self.chain.size))) >= 2 * sweeps:
                guess, sweeps = forecast(self.chain, horizon, more), more

    def _likely(self, visits: Numbers, value: Long, time: float) -> Mask:
        """All but the least visited states, whose visits together would not matter."""
        allowed = float(value / self.chain.top(time)) * self._precision / self._safety
        ordered = np.sort(visits)
        omitted = int(np.searchsorted(np.cumsum(ordered), allowed))
        is_likely: Mask = visits >= ordered[min(omitted, len(ordered) - 1)]
        return is_likely | mask_of(self.chain.roots, len(visits))

    def _worthwhile(self, kept: Mask, time: float, budget: float) -> Truncated | None:
        if kept.mean() > _MOST_SHARE:
            return None
        part = Truncated(self.chain, kept, self._precision, self._threads)
        return part if _WITH_ESCAPES * part.inner.cost(time) <= budget else None
