"""Bounds what the remaining steps of an MDP add to its values, by what the last ones have added.

Steps are monotone, and pass on a constant that is added to all values. So if some steps have changed every value by
between m and M, so do as many further ones (Odoni, 1969).
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers

BALL = np.dtype([("centre", np.float64), ("radius", np.float64)])
"""A number of either sign, with a bound on its absolute error."""

_PERIODS = (1, 2, 6, 12, 60, 420, 840, 2520, 27720, 360360, 720720, 12252240)
"""The least common multiples of the first numbers."""


class Ends(NamedTuple):
    """A lower and an upper bound for each state."""

    lower: Numbers
    upper: Numbers

    @property
    def middle(self) -> Numbers:
        return self.lower / 2 + self.upper / 2

    def error(self, negligible: float) -> float:
        """The greatest relative distance of a bound from the middle."""
        with np.errstate(invalid="ignore"):
            errors = (self.upper - self.lower) / 2 / (abs(self.middle) + negligible)
        return float(np.nan_to_num(errors, nan=np.inf).max())


class Outlook(Protocol):
    """What takes a solver. It is needed where states earn at different rates in the long run."""

    def rates(self, changes: Ends, taken: Mask) -> Ends:
        """Bounds on the mean change of all later periods, from those of one period and the rows that it has taken."""

    def totals(self) -> Numbers:
        """What no number of steps can exceed. It may be infinite."""


def balls(centres: Numbers, radii: Numbers) -> Numbers:
    result = np.empty(len(centres), dtype=BALL)
    result["centre"], result["radius"] = centres, radii
    return result


def period_within(steps: int) -> int:
    """A number of steps that is a multiple of every short period, so that a periodic MDP's changes settle too."""
    return max(each for each in _PERIODS if each <= max(steps, 1))


def ends_of(values: Numbers) -> Ends:
    """In long doubles. Values that are no balls count as exact."""
    if values.dtype != BALL:
        return Ends(values.astype(np.longdouble), values.astype(np.longdouble))
    centres = values["centre"].astype(np.longdouble)
    return Ends(centres - values["radius"], centres + values["radius"])


def changes_between(before: Numbers, after: Numbers, rounding: float) -> Ends:
    """What some steps have added. `rounding` is the relative error that they may have added to numbers without one."""
    old, new = ends_of(before), ends_of(after)
    if after.dtype == BALL:
        # The new balls hold the results for all numbers in the old ones, so also those for their ends.
        return Ends(new.lower - old.lower, new.upper - old.upper)
    return Ends(np.maximum(new.lower * (1 - rounding) - old.upper, 0), new.upper * (1 + rounding) - old.lower)


class Leap(NamedTuple):
    """From the `values` after `done` steps on, each further `period` adds between the `rates`, on average."""

    values: Numbers
    done: int
    period: int
    rates: Ends
    totals: Numbers | None = None

    def to(self, steps: int, advanced: Callable[[Numbers, int], Numbers]) -> Ends:
        """Bounds on the values after so many steps in all. `advanced` takes those that are no whole period."""
        times, odd = divmod(steps - self.done, self.period)
        now, factor = ends_of(advanced(self.values, odd) if odd else self.values), np.longdouble(min(times, 2**4000))
        with np.errstate(over="ignore", invalid="ignore"):
            lower, upper = now.lower + factor * self.rates.lower, now.upper + factor * self.rates.upper
        return Ends(lower, upper if self.totals is None else np.maximum(np.minimum(upper, self.totals), lower))
