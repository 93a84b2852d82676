"""Step-bounded value iteration: repeats x = Ax + b a given number of times."""

import math
import time
from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property

import numpy as np

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States, lengths_of, states_in
from sgps_storm.base.errors import LimitError
from sgps_storm.base.progress import foresee, poll
from sgps_storm.base.records import record
from sgps_storm.linear.stepping._steps import LEAST_MEAN, Stepper
from sgps_storm.linear.stepping.squaring import Powers, can_keep_squares, squaring_cost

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
_MOST_TRACED = 1 << 21
"""The most values of watched states that a run keeps."""
_MOST_WATCHED = 1 << 10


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
        return Runs(self, values).after(steps)

    @cached_property
    def _states(self) -> States:
        return states_in(self.active)

    @cached_property
    def _steppers(self) -> dict[tuple[bool, bool], Stepper]:
        return {}

    def _advanced(self, values: Numbers, steps: int, gains: Numbers | None = None, *traced: Numbers) -> Numbers:
        values, is_long = values.copy(), values.dtype != np.float64
        if (kind := (is_long, gains is None)) not in self._steppers:
            self._steppers[kind] = Stepper(self.matrix, self.active, gains, self.sign, self.probabilities, is_long)
        self._steppers[kind].advance(values, steps, self.threads, *traced)
        return values

    def _keeps_ends(self, values: Numbers) -> bool:
        """Whether a step leaves the same states at 0 and at 1. All later steps then do."""
        after = self._advanced(values, 1)
        return all(np.array_equal(values == end, after == end) for end in (0, 1)[: 1 + self.probabilities])


class Runs:
    """Steps from one start, for one number of steps after another. Together they cost little more than the greatest."""

    def __init__(self, steps: Steps, values: Numbers, watched: States | None = None) -> None:
        """The values of the `watched` states are kept for each step, so the numbers may come in any order."""
        self._steps, self._start, self._watched = steps, values, watched
        self._runs: dict[type, _Run] = {}

    def after(self, steps: int, *, everywhere: bool = True) -> tuple[Numbers, float]:
        """The values of all states, or of the watched ones, after so many steps; and their relative error."""
        wanted, states = slice(None) if everywhere else self._watched, len(self._steps._states)
        if not steps or not states:
            return self._start[wanted], 0
        is_exact = self._steps.matrix.exact
        number = object if is_exact else np.float64 if steps <= _MOST_IN_DOUBLES else np.longdouble
        longer = self._runs.get(np.longdouble)
        run = longer if longer and not everywhere and steps <= longer.traced else self._runs.get(number)
        if run is None or (run.done > steps and (everywhere or steps > run.traced)):
            kind = _ExactRun if is_exact else _RoundedRun
            run = self._runs[number] = kind(self._steps, self._start.astype(number), self._watched)
        values, error = run.after(steps, None if everywhere else self._watched)
        if is_exact:
            return values, 0
        with np.errstate(over="ignore"):
            values = np.where(values < _TINY, (values > 0) * np.nextafter(0, 1), values).astype(np.float64)
        # The weights are rounded too. A chain forgets that long before it has taken this many steps for each state.
        return values, error + 2.0**-51 * min(steps, 750 * states)


class _Run:
    """The `values` of all states after `done` steps, and those of the watched ones after each of the first `traced`."""

    def __init__(self, steps: Steps, values: Numbers, watched: States | None) -> None:
        self._steps, self._values, self.done, self.traced = steps, values, 0, 0
        self._watched = np.empty(0, np.uint32) if watched is None or len(watched) > _MOST_WATCHED else watched
        self._most_traced = len(self._watched) and _MOST_TRACED // len(self._watched)
        self._firsts: list[int] = []
        self._traces: list[Numbers] = []

    def after(self, steps: int, watched: States | None) -> tuple[Numbers, float]:
        """The values of the watched states, or without those of all; and their relative error."""
        raise NotImplementedError

    def _new_trace(self, steps: int) -> Numbers:
        """Room for the next steps, or for as many of them as are kept."""
        trace = np.empty((min(steps, self._most_traced - self.traced), len(self._watched)), self._values.dtype)
        if len(trace):
            self._firsts.append(self.traced + 1)
            self._traces.append(trace)
            self.traced += len(trace)
        return trace

    def _traced_at(self, steps: int) -> Numbers:
        place = bisect_right(self._firsts, steps) - 1
        values: Numbers = self._traces[place][steps - self._firsts[place]]
        return values


class _RoundedRun(_Run):
    def __init__(self, steps: Steps, values: Numbers, watched: States | None) -> None:
        super().__init__(steps, values, watched)
        self._rounding = float(np.finfo(values.dtype).eps) * (int(lengths_of(steps.matrix.offsets).max()) + 2)
        # What the step after the first `_paced` adds to the values; or without gains, these themselves.
        self._pace, self._paced = values, 0
        if steps.gains is not None and steps.limit:
            self._pace = np.where(steps.active, steps.gains, 0).astype(values.dtype)
        self._limit: tuple[Numbers, float] | None = None
        self._powers: tuple[int, Powers] | None = None
        """With the number of steps that they start from."""
        self._settled: float | None = None
        """Once the pace has converged, the error of all later values."""

    def after(self, steps: int, watched: States | None) -> tuple[Numbers, float]:
        self._approach(steps, may_pass=watched is not None)
        if watched is not None and steps <= self.traced:
            return self._traced_at(steps), steps * self._rounding
        wanted, values = slice(None) if watched is None else watched, self._values
        if self._settled is not None:
            if self._steps.gains is None:
                return values[wanted], self._settled
            pace, left = self._pace[wanted], np.longdouble(min(steps - self.done, 2**4000))
            with np.errstate(over="ignore"):
                return values[wanted] + np.where(pace < _TINY, 0, pace) * left, self._settled
        if self.done == steps:
            return values[wanted], steps * self._rounding
        assert self._powers
        (first, powers), values, states = self._powers, values.copy(), self._steps._states
        values[states] = powers.after(steps - first)
        return values[wanted], first * self._rounding + steps.bit_length() * (len(states) + 2) * 2.0**-52

    def _approach(self, steps: int, *, may_pass: bool) -> None:
        """Steps in ever longer stretches. Between them, it looks for a quicker way to the end.

        A run that is taken up again is likely to be so many times. It goes a little further than it is asked to, and
        makes its choices as if the end were far.
        """
        own, is_resumed = self._steps, self.done > 0
        edges, gains = own.matrix.transitions, own.gains
        keeps = self._most_traced > 0 and can_keep_squares(len(own._states), steps)
        while (done := self.done) < steps and self._settled is None and not (self._powers and keeps):
            left, cost = steps - done, squaring_cost(len(own._states), steps)
            if not (is_resumed or done < steps // 8 or (gains is None and done < steps // 2)):
                return self._advance(left)
            cost = cost if own.matrix.choices is None else math.inf
            if min(4 * done + _FIRST_STRETCH, steps if is_resumed and keeps else left) * edges > cost:
                settings = {"probabilities": own.probabilities, "keeps": keeps}
                self._powers = done, Powers(own.matrix, own._states, self._values, gains, own.threads, **settings)
                return None
            if done * edges > _LONG_WORK and left * edges > _MOST_WORK and cost == math.inf:
                raise LimitError(f"The values have not settled after {done:,} steps, and the rest would take days.")
            ahead = max(done // 8, _FIRST_STRETCH) if is_resumed and may_pass else 0
            self._advance(min(max(done // 2, _FIRST_STRETCH), max(left, min(ahead, self._most_traced - done))))
            poll(min(self.done, steps, 2**62), min(steps, 2**62))
            due = min(self.done, steps // 8) if is_resumed and gains is not None else self.done
            if (gains is None or own.limit) and due >= self._paced + is_resumed * _FIRST_STRETCH:
                self._look_for_limit(due, is_long=(steps - self.done) * edges > _LONG_WORK)
        return None

    def _advance(self, steps: int) -> None:
        trace = self._new_trace(steps).ravel()
        self._values = self._steps._advanced(self._values, steps, self._steps.gains, self._watched, trace)
        self.done += steps

    def _look_for_limit(self, paced: int, *, is_long: bool) -> None:
        own, before = self._steps, self._pace
        pace = self._values if own.gains is None else own._advanced(before, paced - self._paced)
        self._pace, self._paced = pace, paced
        if not (own.qualitative or (own.limit and _is_near(pace, before, _CLOSE))) or not own._keeps_ends(pace):
            return
        if own.qualitative or own.limit is None:
            self._settled = 0
            return
        # The limit is a fixed point of a monotone map, so values that are this near to it stay so.
        average, error = self._limit = self._limit or own.limit(pace.astype(np.float64))
        distance = _CLOSE + (error if is_long else 0)
        if error < math.inf and _is_near(pace, average, distance):
            self._settled = self.done * self._rounding + 2 * (distance + error)


class _ExactRun(_Run):
    """In rationals or long floats."""

    _is_settled = False

    def after(self, steps: int, watched: States | None) -> tuple[Numbers, float]:
        start, first, change = time.monotonic(), self.done, 1.0
        while (done := self.done) < steps and not self._is_settled:
            before, self._values, self.done = self._values, self._next(), done + 1
            self._new_trace(1)[:] = self._values[self._watched]
            self._is_settled = np.array_equal(before, self._values)
            poll(done, min(steps, 2**62))
            if not self._is_settled and done > max(4 * len(self._steps._states), first) and done.bit_count() == 1:
                earlier, change = change, _relative_change(before, self._values)
                # Long floats stop changing after so many more steps, if they go on converging at this rate.
                rate = math.log(earlier / change) / (done / 2)
                left = min(steps - done, 2**62, math.log(change / _SETTLED) / rate if rate > 0 else math.inf)
                if (spent := time.monotonic() - start) > _TRIAL_SECONDS:
                    foresee(left * spent / (done - first))
        if watched is None:
            return self._values, 0
        return self._traced_at(steps) if steps <= self.traced else self._values[watched], 0

    def _next(self) -> Numbers:
        own, matrix, values = self._steps, self._steps.matrix, self._values
        means = np.add.reduceat(matrix.weights * values[matrix.targets], matrix.offsets[:-1].astype(np.intp))
        means = means if own.gains is None else means + own.gains
        if matrix.choices is not None:
            best = np.maximum if own.sign > 0 else np.minimum
            means = best.reduceat(means, matrix.choices[:-1].astype(np.intp))
        return np.where(own.active, means, values)


def _relative_change(before: Numbers, after: Numbers) -> float:
    moved = before != after
    return max(float((abs(after - before)[moved] / np.maximum(before, after)[moved]).max()), _SETTLED)


def _is_near(values: Numbers, others: Numbers, distance: float) -> bool:
    with np.errstate(invalid="ignore"):
        return bool((abs(values - others) <= distance * others + _TINY).all())
