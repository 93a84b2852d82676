"""Step-bounded value iteration: repeats x = Ax + b a given number of times."""

import math
import time
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sgps_storm.base.arrays import (
    LEAST_DOUBLE,
    NONE,
    Mask,
    Matrix,
    Numbers,
    States,
    items_of,
    lengths_of,
    reduce_rows,
    states_in,
)
from sgps_storm.base.errors import LimitError
from sgps_storm.base.lazy import lazy_attribute
from sgps_storm.base.options import PRECISION
from sgps_storm.base.progress import foresee, poll
from sgps_storm.base.records import record
from sgps_storm.linear.stepping._steps import Stepper, depths_from
from sgps_storm.linear.stepping.leaps import BALL, CLOSE, TINY, Ends, Leaper, Outlook, balls, discounted_count
from sgps_storm.linear.stepping.picks import Picks
from sgps_storm.linear.stepping.squaring import Powers, can_keep_squares, squaring_cost

_MOST_IN_DOUBLES = 2000
"""More steps are taken in longer numbers, so that their roundings stay below 1e-12."""
_FIRST_STRETCH = 32
_LONG_WORK = 1e10
"""Steps times edges, about half a minute's. Where more is left, values need only be within the error of their limit."""
_MOST_WORK = 1e14
"""Steps times edges, many hours'. If more is left after `_LONG_WORK`, the query is refused."""
_LEAST_EDGES = 200
"""A step takes at least as long as one along so many edges."""
_LEAST_NARROWED_WORK, _LEAST_SAVING = 1e6, 0.2
"""States beyond the reach of the watched ones are left out from so many steps times edges, to save this share."""
_SETTLED = 2.0**-128
"""The relative change that long floats no longer show."""
_TRIAL_SECONDS = 1.0
"""After so long, steps in rationals or long floats are given up if they are bound to pass a deadline."""
_MOST_TRACED = 1 << 21
"""The most values of watched states that a run keeps."""
_MOST_WATCHED = 1 << 10


@record
class Steps:
    """A step gives each `active` state the mean value of its successors, plus its row's gain.

    No number is negative, except on an MDP: there the values and the gains may be rationals or `BALL`s of either sign.
    """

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
    chain_limit: Callable[[Matrix, Numbers], tuple[Numbers, float]] | None = None
    """The same on the chain of a policy. An MDP with a `limit` and `picks` needs it."""
    outlook: Outlook | None = None
    """For an MDP with gains."""
    precision: float = PRECISION
    """The relative error at which that may end early, if more steps do not lower it and the rest is long."""
    picks: Picks | None = None
    """Gets the best choices. There must then be only one run."""
    depths: States | None = None
    """The steps to each state from those whose values are wanted. With these, a run is taken in one stretch."""
    decay: float = 0
    """Minus the logarithm of a discount. Each row of the matrix then leaks into the last state, which is not active."""
    undiscounted: "Steps | None" = None
    """For a chain with a discount, the same without that and without the last state. It has the `limit`."""

    def take(self, values: Numbers, steps: int) -> tuple[Numbers, float]:
        """The values after so many steps, and a bound on their relative error."""
        return Runs(self, values).after(steps)

    def take_at_once(self, values: Numbers, steps: int) -> tuple[Numbers, float]:
        """The same for doubles and little work, where a quicker way to the end is not worth looking for."""
        if not steps or not len(self._states):
            return values, 0.0
        return self._in_doubles(self._advanced(values, steps, self.gains), steps * self._rounding(values.dtype), steps)

    def _in_doubles(self, values: Numbers, error: float, steps: int) -> tuple[Numbers, float]:
        """The end of a run with this error, as callers get it."""
        with np.errstate(over="ignore"):
            values = np.where(values < TINY, (values > 0) * LEAST_DOUBLE, values).astype(np.float64)
        # The weights are rounded too. A chain forgets that long before it has taken this many steps for each state.
        return values, error + 2.0**-51 * min(steps, 750 * len(self._states))

    @lazy_attribute
    def _states(self) -> States:
        return states_in(self.active)

    @lazy_attribute
    def _steppers(self) -> dict[tuple[Any, bool], Stepper]:
        return {}

    def _advanced(
        self,
        values: Numbers,
        steps: int,
        gains: Numbers | None = None,
        watched: States | None = None,
        trace: Numbers | None = None,
        picks: Picks | None = None,
    ) -> Numbers:
        values = values.copy()
        if (kind := (values.dtype, gains is None)) not in self._steppers:
            settings = self.sign, self.probabilities, values.dtype, self.depths
            self._steppers[kind] = Stepper(self.matrix, self.active, gains, *settings)
        following = (picks.current, self._rounding(values.dtype)) if picks else ()
        changes = self._steppers[kind].advance(values, steps, self.threads, watched, trace, *following)
        if picks and changes:
            picks.add(*changes)
            picks.steps += steps
        return values

    def _rounding(self, dtype: Any) -> float:
        """The relative error of one step."""
        return float(np.finfo(np.float64 if dtype == BALL else dtype).eps) * (self._longest_row + 2)

    @lazy_attribute
    def _longest_row(self) -> int:
        return int(lengths_of(self.matrix.offsets).max())

    def _narrowed(self, watched: States, steps: int) -> "Steps | None":
        """The same for just the values of some states after so many steps, if that saves enough of the work."""
        if steps * self.matrix.transitions < _LEAST_NARROWED_WORK or steps > 8 * len(self._states):
            return None
        depths = depths_from(self.matrix, self.active, watched, min(steps, int(NONE)))
        near = depths[depths != NONE]
        work = steps * len(near) - int(near.sum(dtype=np.uint64))
        # With far more steps than that depth, a run may find a quicker way to the end.
        if work > (1 - _LEAST_SAVING) * steps * len(self._states) or steps > 8 * int(near.max(initial=0)):
            return None
        return replace(self, active=depths != NONE, depths=depths)

    def _keeps_ends(self, values: Numbers) -> bool:
        """Whether a step leaves the same states at 0 and at 1. All later steps then do."""
        after = self._advanced(values, 1)
        return all(np.array_equal(values == end, after == end) for end in (0, 1)[: 1 + self.probabilities])

    def _may_keep_picks(self, values: Numbers, steps: int, distance: float) -> bool:
        """Whether the latest choices lose at most this share of the values in so many more steps.

        Values near their limit do not show that: a choice that loses next to nothing in a step can lose all in the end.
        """
        if not self.picks:
            return True
        assert self.chain_limit
        rows = states_in(self.picks.rows(self.matrix, only_latest=True))
        offsets, edges = items_of(self.matrix.offsets, rows)
        chain = Matrix(offsets, self.matrix.targets[edges], self.matrix.weights_of(rows))

        def loss(later: Numbers) -> float:
            return float(((self.sign * (values - later) - TINY) / (values + TINY)).max(initial=0))

        following = Steps(chain, self.active, probabilities=self.probabilities)
        if steps <= distance / (loss(following._advanced(values, 1)) + self._rounding(values.dtype)):
            return True
        # Steps are monotone and keep the limit, so values that are near to it stay so.
        average, error = self.chain_limit(chain, values.astype(np.float64))
        return _is_near(values, average, distance / 2 - error)


class Runs:
    """Steps from one start, for one number of steps after another. Together they cost little more than the greatest."""

    def __init__(self, steps: Steps, values: Numbers, watched: States | None = None) -> None:
        """The values of the `watched` states are kept for each step, so the numbers may come in any order."""
        self._steps, self._start, self._watched = steps, values, watched
        self._runs: dict[Any, _Run] = {}
        self._narrow: _Run | None = None

    def after(self, steps: int, *, everywhere: bool | None = True) -> tuple[Numbers, float]:
        """The values of all states, or of the watched ones, after so many steps; and their relative error.

        With `everywhere` None they are those of all states, unless the watched ones take much less work.
        """
        own, picks = self._steps, self._steps.picks
        end = picks.steps + steps if picks else 0
        if not steps or not len(own._states):
            values, error = self._start[self._watched] if everywhere is False else self._start, 0.0
        else:
            run, everywhere = self._run_for(steps, everywhere)
            values, error = run.after(steps, None if everywhere else self._watched)
        if picks:
            picks.steps = end
        if values.dtype in (object, BALL) or not steps:
            return values, 0
        return own._in_doubles(values, error, steps)

    def _run_for(self, steps: int, everywhere: bool | None) -> tuple["_Run", bool]:
        """A run that can give these values, and whether it is to give those of all states."""
        own, watched, number = self._steps, self._watched, self._start.dtype
        if number == np.float64 and steps > _MOST_IN_DOUBLES:
            number = np.dtype(np.longdouble)
        if not (everywhere or self._runs or self._narrow or own.qualitative or number == np.object_):
            assert watched is not None
            if len(watched) < len(own.active) and (narrowed := own._narrowed(watched, steps)):
                self._narrow = _RoundedRun(narrowed, self._start.astype(number), watched)
                return self._narrow, False
        if everywhere is False:
            for run in (self._narrow, self._runs.get(np.dtype(np.longdouble))):
                if run and steps <= run.traced:
                    return run, False
        run, everywhere = self._runs.get(number), everywhere is not False
        if run is None or (run.done > steps and (everywhere or steps > run.traced)):
            kind = _ExactRun if own.matrix.exact else _RoundedRun
            run = self._runs[number] = kind(own, self._start.astype(number), watched)
        return run, everywhere


class _Run:
    """The `values` of all states after `done` steps, and those of the watched ones after each of the first `traced`."""

    def __init__(self, steps: Steps, values: Numbers, watched: States | None) -> None:
        self._steps, self.values, self.done, self.traced = steps, values, 0, 0
        self._watched = np.empty(0, np.uint32) if watched is None or len(watched) > _MOST_WATCHED else watched
        self._most_traced = len(self._watched) and _MOST_TRACED // len(self._watched)
        self._firsts: list[int] = []
        self._traces: list[Numbers] = []

    def after(self, steps: int, watched: States | None) -> tuple[Numbers, float]:
        """The values of the watched states, or without those of all; and their relative error."""
        raise NotImplementedError

    def _new_trace(self, steps: int) -> Numbers:
        """Room for the next steps, or for as many of them as are kept."""
        trace = np.empty((min(steps, self._most_traced - self.traced), len(self._watched)), self.values.dtype)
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
        self._rounding = steps._rounding(values.dtype)
        # What the step after the first `_paced` adds to the values before any discount; or without gains, the values.
        self._pacer, self._pace, self._paced = steps.undiscounted or steps, values, 0
        if steps.gains is not None and self._pacer.limit:
            self._pace = np.where(steps.active, steps.gains, 0).astype(values.dtype)[: self._pacer.matrix.states]
        self._limit: tuple[Numbers, float] | None = None
        self._powers: tuple[int, Powers] | None = None
        """With the number of steps that they start from."""
        self._settled: float | None = None
        """Once the pace has converged, the error of all later values."""
        self._leaper: Leaper | None = None
        if steps.sign and steps.gains is not None:
            self._leaper = Leaper(steps.matrix, self._rounding, steps.outlook, steps.picks, steps.decay)

    def after(self, steps: int, watched: States | None) -> tuple[Numbers, float]:
        ends = self._approach(steps, may_pass=watched is not None)
        if watched is not None and steps <= self.traced:
            return self._traced_at(steps), steps * self._rounding
        wanted, values = slice(None) if watched is None else watched, self.values
        if ends and values.dtype == BALL:
            with np.errstate(over="ignore"):
                return balls(ends.middle, (ends.upper - ends.lower) / 2)[wanted], 0
        if ends:
            return ends.middle[wanted], self.done * self._rounding + ends.error()
        if self._settled is not None:
            if self._steps.gains is None:
                return values[wanted], self._settled
            pace = np.pad(self._pace, (0, len(values) - len(self._pace)))[wanted]
            left = discounted_count(self._steps.decay, self.done, steps - self.done)
            with np.errstate(over="ignore"):
                return values[wanted] + np.where(pace < TINY, 0, pace) * left, self._settled
        if self.done == steps:
            return values[wanted], steps * self._rounding
        assert self._powers
        (first, powers), values, states = self._powers, values.copy(), self._steps._states
        values[states] = powers.after(steps - first)
        return values[wanted], first * self._rounding + steps.bit_length() * (len(states) + 2) * 2.0**-52

    def _approach(self, steps: int, *, may_pass: bool) -> Ends | None:
        """Steps in ever longer stretches. Between them, it looks for a quicker way to the end.

        A run that is taken up again is likely to be so many times. It goes a little further than it is asked to, and
        makes its choices as if the end were far. Returns bounds on the values at the end, if it has leapt there.
        """
        own, is_resumed = self._steps, self.done > 0
        edges, gains, leaper = own.matrix.transitions, own.gains, self._leaper
        if leaper and self.done < steps and (ends := leaper.recalled(self, steps)):
            return ends
        keeps = self._most_traced > 0 and can_keep_squares(len(own._states), steps)
        while (done := self.done) < steps and self._settled is None and not (self._powers and keeps):
            left, cost = steps - done, squaring_cost(len(own._states), steps)
            if own.depths is not None or not (is_resumed or done < steps // (2 if gains is None else 8)):
                self.advance(left)
                return None
            cost = cost if own.matrix.choices is None else math.inf
            if min(4 * done + _FIRST_STRETCH, steps if is_resumed and keeps else left) * edges > cost:
                settings = {"probabilities": own.probabilities, "keeps": keeps}
                self._powers = done, Powers(own.matrix, own._states, self.values, gains, own.threads, **settings)
                return None
            work = max(edges, _LEAST_EDGES)
            if leaper and 0 < 6 * done < left:
                if ends := leaper.tried(self, steps, own.precision if left * work > _LONG_WORK else 0):
                    return ends
                done, left = self.done, steps - self.done
            if done * work > _LONG_WORK and left * work > _MOST_WORK and cost == math.inf:
                raise LimitError(
                    f"The values have not settled after {done:,} steps, and the rest would take many hours."
                )
            ahead = max(done // 8, _FIRST_STRETCH) if is_resumed and may_pass else 0
            self.advance(min(max(done // 2, _FIRST_STRETCH), max(left, min(ahead, self._most_traced - done))))
            poll(min(self.done, steps, 2**62), min(steps, 2**62))
            due = min(self.done, steps // 8) if is_resumed and gains is not None else self.done
            if (gains is None or self._pacer.limit) and due >= self._paced + is_resumed * _FIRST_STRETCH:
                self._look_for_limit(due, steps - self.done, is_long=(steps - self.done) * edges > _LONG_WORK)
        return None

    def advanced(self, values: Numbers, steps: int) -> Numbers:
        return self._steps._advanced(values, steps, self._steps.gains)

    def advance(self, steps: int, picks: Picks | None = None) -> None:
        own, trace = self._steps, self._new_trace(steps).ravel()
        self.values = own._advanced(self.values, steps, own.gains, self._watched, trace, picks or own.picks)
        self.done += steps

    def _look_for_limit(self, paced: int, left: int, *, is_long: bool) -> None:
        own, before = self._pacer, self._pace
        pace = self.values if self._steps.gains is None else own._advanced(before, paced - self._paced)
        self._pace, self._paced = pace, paced
        if not (own.qualitative or (own.limit and _is_near(pace, before, CLOSE))) or not own._keeps_ends(pace):
            return
        if own.qualitative or own.limit is None:
            self._settled = 0
            return
        # The limit is a fixed point of a monotone map, so values that are this near to it stay so.
        average, error = self._limit = self._limit or own.limit(pace.astype(np.float64))
        distance = CLOSE + (error if is_long else 0)
        is_near = error < math.inf and _is_near(pace, average, distance)
        if is_near and own._may_keep_picks(pace, left, own.precision / 4):
            self._settled = self.done * self._rounding + 2 * (distance + error)


class _ExactRun(_Run):
    """In rationals or long floats."""

    _is_settled = False

    def after(self, steps: int, watched: States | None) -> tuple[Numbers, float]:
        start, first, change = time.monotonic(), self.done, 1.0
        while (done := self.done) < steps and not self._is_settled:
            before, self.values, self.done = self.values, self._next(), done + 1
            self._new_trace(1)[:] = self.values[self._watched]
            self._is_settled = np.array_equal(before, self.values)
            poll(done, min(steps, 2**62))
            if not self._is_settled and done > max(4 * len(self._steps._states), first) and done.bit_count() == 1:
                earlier, change = change, _relative_change(before, self.values)
                # Long floats stop changing after so many more steps, if they go on converging at this rate.
                rate = math.log(earlier / change) / (done / 2)
                left = min(steps - done, 2**62, math.log(change / _SETTLED) / rate if rate > 0 else math.inf)
                if (spent := time.monotonic() - start) > _TRIAL_SECONDS:
                    foresee(left * spent / (done - first))
        if watched is None:
            return self.values, 0
        return self._traced_at(steps) if steps <= self.traced else self.values[watched], 0

    def _next(self) -> Numbers:
        own, matrix, values = self._steps, self._steps.matrix, self.values
        means = matrix.means(values)
        means = means if own.gains is None else means + own.gains
        if matrix.choices is not None:
            best = np.maximum if own.sign > 0 else np.minimum
            of_rows, means = means, reduce_rows(best, means, matrix.choices)
            if own.picks:
                own.picks.add_exactly(matrix, own.active, of_rows, means)
                own.picks.steps += 1
        return np.where(own.active, means, values)


def _relative_change(before: Numbers, after: Numbers) -> float:
    moved = before != after
    return max(float((abs(after - before)[moved] / np.maximum(abs(before), abs(after))[moved]).max()), _SETTLED)


def _is_near(values: Numbers, others: Numbers, distance: float) -> bool:
    with np.errstate(invalid="ignore"):
        return bool((abs(values - others) <= distance * others + TINY).all())
