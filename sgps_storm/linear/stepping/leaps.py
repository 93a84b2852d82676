"""Bounds what the remaining steps of an MDP add to its values, by what the last ones have added.

Steps are monotone, and pass on a constant that is added to all values. So if some steps have changed every value by
between m and M, so do as many further ones (Odoni, 1969). A discount shrinks the constant, and so the changes, by its
factor in each step (MacQueen, 1966).
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from sgps_storm.base.arrays import Mask, Matrix, Numbers
from sgps_storm.linear.stepping._steps import LEAST_MEAN
from sgps_storm.linear.stepping.picks import Picks

BALL = np.dtype([("centre", np.float64), ("radius", np.float64)])
"""A number of either sign, with a bound on its absolute error."""
CLOSE = 6e-13
"""The relative distance from their limit at which values have converged."""
TINY = 4 * LEAST_MEAN
"""A smaller value has underflowed, and is known only to be positive."""

_NEGLIGIBLE = 1e-287
"""Below this, bounds are absolute."""
_FAR = 20_000
"""With more steps left, it can pay to solve equations for a bound on them."""
_PERIODS = (1, 2, 6, 12, 60, 420, 840, 2520, 27720, 360360, 720720, 12252240)
"""The least common multiples of the first numbers. Over one of them, the changes of a periodic MDP settle too."""


class Ends(NamedTuple):
    """A lower and an upper bound for each state."""

    lower: Numbers
    upper: Numbers

    @property
    def middle(self) -> Numbers:
        return self.lower / 2 + self.upper / 2

    def error(self, beyond: Numbers | float = 0) -> float:
        """The greatest relative distance of a bound from the middle, less an absolute one."""
        with np.errstate(invalid="ignore"):
            errors = ((self.upper - self.lower) / 2 - beyond) / (abs(self.middle) + _NEGLIGIBLE)
        return float(np.nan_to_num(errors, nan=np.inf).max(initial=0))


class Outlook(Protocol):
    """What takes a solver. It is needed where states earn at different rates in the long run."""

    def rates(self, changes: Ends, taken: Mask) -> Ends:
        """Bounds on the mean change of all later periods, from those of one period and the rows that it has taken."""

    def totals(self, kept: Mask | None) -> Numbers:
        """What no number of steps can exceed, also for a policy that has `kept` these rows. It may be infinite."""


class Stage(Protocol):
    """The `values` after `done` steps."""

    values: Numbers
    done: int

    def advance(self, steps: int, picks: Picks | None = None) -> None:
        """Goes on, and notes the best choices in `picks`."""

    def advanced(self, values: Numbers, steps: int) -> Numbers:
        """What steps make of other values."""


def discounted_count(decay: float, first: int, count: int, period: int = 1) -> np.longdouble:
    """The sum of exp(-decay * step) over `count` steps from `first` on, which are `period` apart."""
    many, rate = np.longdouble(min(count, 2**4000)), np.longdouble(-decay)
    if not decay:
        return many
    return np.longdouble(np.exp(rate * first) * np.expm1(rate * period * many) / np.expm1(rate * period))


def balls(centres: Numbers, radii: Numbers) -> Numbers:
    result = np.empty(len(centres), dtype=BALL)
    result["centre"], result["radius"] = centres, radii
    return result


def _ends_of(values: Numbers) -> Ends:
    """In long doubles. Values that are no balls count as exact."""
    if values.dtype != BALL:
        return Ends(values.astype(np.longdouble), values.astype(np.longdouble))
    centres = values["centre"].astype(np.longdouble)
    return Ends(centres - values["radius"], centres + values["radius"])


def _changes_between(before: Numbers, after: Numbers, rounding: float) -> Ends:
    """What some steps have added. `rounding` is the relative error that they may have added to numbers without one."""
    old, new = _ends_of(before), _ends_of(after)
    if after.dtype == BALL:
        # The new balls hold the results for all numbers in the old ones, so also those for their ends.
        return Ends(new.lower - old.lower, new.upper - old.upper)
    return Ends(np.maximum(new.lower * (1 - rounding) - old.upper, 0), new.upper * (1 + rounding) - old.lower)


class _Leap(NamedTuple):
    """From the `values` after `done` steps on, each further `period` adds between the `rates`, on average."""

    values: Numbers
    done: int
    period: int
    rates: Ends
    decay: float
    totals: Numbers | None = None

    def to(self, run: Stage, steps: int) -> Ends:
        """Bounds on the values after so many steps in all."""
        times, odd = divmod(steps - self.done, self.period)
        now = _ends_of(run.advanced(self.values, odd) if odd else self.values)
        factor = discounted_count(self.decay, odd + self.period, times, self.period)
        with np.errstate(over="ignore", invalid="ignore"):
            lower, upper = now.lower + factor * self.rates.lower, now.upper + factor * self.rates.upper
        return Ends(lower, upper if self.totals is None else np.maximum(np.minimum(upper, self.totals), lower))


class Leaper:
    """Tries to end one run early. `rounding` is the relative error of a step, and `policy` gets the run's choices.

    With a `decay`, each step leaks into the last state, which earns nothing.
    """

    def __init__(
        self, matrix: Matrix, rounding: float, outlook: Outlook | None, policy: Picks | None, decay: float
    ) -> None:
        self._matrix, self._rounding, self._outlook, self._policy = matrix, rounding, outlook, policy
        self._decay, self._earns = decay, np.arange(matrix.states) < matrix.states - bool(decay)
        self._rates: tuple[int, Numbers] | None = None
        """The steps up to the last try, and what the next one was to add to the values."""
        self._error = math.inf
        """That of the last try."""
        self._kept: list[_Leap] = []
        self._enough = 0.0

    def recalled(self, run: Stage, steps: int) -> Ends | None:
        """Bounds on the values after so many steps, if what has ended the run before is as good for these."""
        return ends if self._kept and _added(ends := _met(self._kept, run, steps), run) <= self._enough else None

    def tried(self, run: Stage, steps: int, precision: float) -> Ends | None:
        """The same after some more steps, if they are close. `precision` will do once more steps no longer help."""
        if not (leaps := self._leaps(run, steps)):
            assert self._policy
            self._policy.require_room(steps // run.done)
            return None
        ends, earlier = _met(leaps, run, steps), self._error
        self._error = error = _added(ends, run)
        enough = CLOSE if 2 * error < earlier else max(precision, 10 * CLOSE)
        if error > enough:
            return None
        self._kept, self._enough = leaps, enough
        return ends

    def _leaps(self, run: Stage, steps: int) -> list[_Leap]:
        """One with the same rates for all states; and if that is too wide for good, one with their own."""
        earlier, period = self._rates, max(each for each in _PERIODS if each <= max(run.done // 4, 1))
        if not (changes := self._changes(run, period, self._policy)):
            return []
        decay, ends = self._decay, (changes.lower[self._earns].min(), changes.upper[self._earns].max())
        leaps = [_Leap(run.values, run.done, period, Ends(*(np.where(self._earns, end, 0) for end in ends)), decay)]
        latest = changes.middle * (discounted_count(decay, period, 1) / discounted_count(decay, 0, period))
        self._rates = run.done, latest
        if earlier is None or not self._outlook or steps < _FAR + 16 * run.done:
            return leaps
        expected = earlier[1] * discounted_count(decay, run.done - earlier[0], 1)
        is_steady = (abs(latest - expected) <= CLOSE * abs(_ends_of(run.values).middle) + TINY).all()
        if not is_steady or _added(_met(leaps, run, steps), run) <= 10 * CLOSE:
            return leaps
        if not (changes := self._changes(run, period, picks := self._policy or Picks(len(run.values)))):
            return []
        taken = picks.rows(self._matrix, only_latest=picks is self._policy)
        rates, totals = self._outlook.rates(changes, taken), self._outlook.totals(taken if self._policy else None)
        return [*leaps, _Leap(run.values, run.done, period, rates, decay, totals)]

    def _changes(self, run: Stage, period: int, picks: Picks | None) -> Ends | None:
        """Takes so many steps. None if a policy is wanted and has changed, since it goes on with its last choices."""
        before, count = run.values, self._policy.count if self._policy else 0
        run.advance(period, picks)
        if self._policy and self._policy.count > count:
            return None
        return _changes_between(before, run.values, 2 * period * self._rounding)


def _met(leaps: list[_Leap], run: Stage, steps: int) -> Ends:
    """The closest of their bounds."""
    lowers, uppers = zip(*(each.to(run, steps) for each in leaps), strict=True)
    return Ends(np.fmax.reduce(lowers), np.fmin.reduce(uppers))


def _added(ends: Ends, run: Stage) -> float:
    """The relative error that a leap adds. Stepping on would not narrow a ball either."""
    return ends.error(2 * run.values["radius"] if run.values.dtype == BALL else 0)
