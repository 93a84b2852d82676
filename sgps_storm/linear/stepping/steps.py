"""Step-bounded value iteration: repeats x = Ax + b a given number of times."""

import math
import time
from collections.abc import Callable
from functools import cached_property

import numpy as np

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States, lengths_of, states_in
from sgps_storm.base.errors import LimitError
from sgps_storm.base.progress import foresee, poll
from sgps_storm.base.records import record
from sgps_storm.linear.stepping._steps import LEAST_MEAN, Stepper
from sgps_storm.linear.stepping.squaring import squared, squaring_cost

_MOST_IN_DOUBLES = 2000
"""More steps are taken in longer numbers, so that their roundings stay below 1e-12."""
_FIRST_STRETCH = 32
_CLOSE = 6e-13
"""The relative distance from their limit at which values have converged."""
_TINY = 4 * LEAST_MEAN
"""A smaller value has underflowed, and is known only to be positive."""
_LONG_WORK = 1e10
"""Steps times edges, about half a minute's. Where more is left, values need only be within the error of their limit."""
_MOST_WORK = 1e14
"""Steps times edges, several days'. If more is left after `_LONG_WORK`, the query is refused."""
_SETTLED = 2.0**-128
"""The relative change that long floats no longer show."""
_TRIAL_SECONDS = 1.0
"""After so long, steps in rationals or long floats are given up if they are bound to pass a deadline."""


@record
class Steps:
    """A step gives each `active` state the mean value of its successors, plus its row's gain. No number is negative."""

    matrix: Matrix
    active: Mask
    gains: Numbers | None = None
    probabilities: bool = False
    """Whether the values are probabilities. Rounding then never makes one 1, as it never makes any value 0."""
    qualitative: bool = False
    """Whether any probability strictly between 0 and 1 will do for another."""
    sign: int = 0
    """Among choices, 1 takes the greatest and -1 the least."""
    threads: int = 1
    limit: Callable[[Numbers], tuple[Numbers, float]] | None = None
    """For values, a fixed point of steps without gains that they tend to on average; and its relative error."""

    def take(self, values: Numbers, steps: int) -> tuple[Numbers, float]:
        """The values after so many steps, and a bound on their relative error."""
        if not steps or not len(self._states):
            return values, 0
        if self.matrix.exact:
            return self._exactly(values, steps), 0
        number = np.float64 if steps <= _MOST_IN_DOUBLES else np.longdouble
        values, error = self._rounded(values.astype(number), steps)
        with np.errstate(over="ignore"):
            values = np.where(values < _TINY, (values > 0) * np.nextafter(0, 1), values).astype(np.float64)
        # The weights are rounded too. A chain forgets that long before it has taken this many steps for each state.
        return values, error + 2.0**-51 * min(steps, 750 * len(self._states))

    @cached_property
    def _states(self) -> States:
        return states_in(self.active)

    @cached_property
    def _steppers(self) -> dict[tuple[bool, bool], Stepper]:
        return {}

    def _advanced(self, values: Numbers, steps: int, gains: Numbers | None = None) -> Numbers:
        values, is_long = values.copy(), values.dtype != np.float64
        if (kind := (is_long, gains is None)) not in self._steppers:
            self._steppers[kind] = Stepper(self.matrix, self.active, gains, self.sign, self.probabilities, is_long)
        self._steppers[kind].advance(values, steps, self.threads)
        return values

    def _rounded(self, values: Numbers, steps: int) -> tuple[Numbers, float]:
        """Steps in ever longer stretches. Between them, it looks for a quicker way to the end."""
        edges, done, limit = self.matrix.transitions, 0, None
        rounding = float(np.finfo(values.dtype).eps) * (int(lengths_of(self.matrix.offsets).max()) + 2)
        # What the next step adds to the values; or without gains, these themselves.
        pace = values
        if self.gains is not None and self.limit:
            pace = np.where(self.active, self.gains, 0).astype(values.dtype)
        while done < steps // 8 or (self.gains is None and done < steps // 2):
            cost = squaring_cost(len(self._states), steps) if self.matrix.choices is None else math.inf
            if min(4 * done + _FIRST_STRETCH, steps - done) * edges > cost:
                values[self._states] = squared(
                    self.matrix, self._states, values, self.gains, steps - done, self.probabilities, self.threads
                )
                return values, done * rounding + steps.bit_length() * (len(self._states) + 2) * 2.0**-52
            if done * edges > _LONG_WORK and (steps - done) * edges > _MOST_WORK and cost == math.inf:
                raise LimitError(f"The values have not settled after {done:,} steps, and the rest would take days.")
            stretch, before = min(max(done // 2, _FIRST_STRETCH), steps - done), pace
            values, done = self._advanced(values, stretch, self.gains), done + stretch
            poll(min(done, 2**62), min(steps, 2**62))
            if self.gains is not None and not self.limit:
                continue
            pace = values if self.gains is None else self._advanced(pace, stretch)
            if not (self.qualitative or (self.limit and _is_near(pace, before, _CLOSE))) or not self._keeps_ends(pace):
                continue
            if self.qualitative or self.limit is None:
                return values, 0
            # The limit is a fixed point of a monotone map, so values that are this near to it stay so.
            average, error = limit = limit or self.limit(pace.astype(np.float64))
            distance = _CLOSE + (error if (steps - done) * edges > _LONG_WORK else 0)
            if error < math.inf and _is_near(pace, average, distance):
                if self.gains is not None:
                    with np.errstate(over="ignore"):
                        values += np.where(pace < _TINY, 0, pace) * np.longdouble(min(steps - done, 2**4000))
                return values, done * rounding + 2 * (distance + error)
        return self._advanced(values, steps - done, self.gains), steps * rounding

    def _keeps_ends(self, values: Numbers) -> bool:
        """Whether a step leaves the same states at 0 and at 1. All later steps then do."""
        after = self._advanced(values, 1)
        return all(np.array_equal(values == end, after == end) for end in (0, 1)[: 1 + self.probabilities])

    def _exactly(self, values: Numbers, steps: int) -> Numbers:
        matrix, start, change = self.matrix, time.monotonic(), 1.0
        for done in range(steps):
            means = np.add.reduceat(matrix.weights * values[matrix.targets], matrix.offsets[:-1].astype(np.intp))
            means = means if self.gains is None else means + self.gains
            if matrix.choices is not None:
                best = np.maximum if self.sign > 0 else np.minimum
                means = best.reduceat(means, matrix.choices[:-1].astype(np.intp))
            before, values = values, np.where(self.active, means, values)
            if np.array_equal(before, values):
                break
            poll(done, min(steps, 2**62))
            if done > 4 * len(self._states) and done.bit_count() == 1:
                earlier, change = change, _relative_change(before, values)
                # Long floats stop changing after so many more steps, if they go on converging at this rate.
                rate = math.log(earlier / change) / (done / 2)
                left = min(steps - done, 2**62, math.log(change / _SETTLED) / rate if rate > 0 else math.inf)
                if (spent := time.monotonic() - start) > _TRIAL_SECONDS:
                    foresee(left * spent / done)
        return values


def _relative_change(before: Numbers, after: Numbers) -> float:
    moved = before != after
    return max(float((abs(after - before)[moved] / np.maximum(before, after)[moved]).max()), _SETTLED)


def _is_near(values: Numbers, others: Numbers, distance: float) -> bool:
    with np.errstate(invalid="ignore"):
        return bool((abs(values - others) <= distance * others + _TINY).all())
