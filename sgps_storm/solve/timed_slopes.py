"""Derivatives of a value with a time bound on a CTMC, by one constant at a time.

If the generator Q changes by D, then exp(Q t) r changes by the integral over u of exp(Q u) D exp(Q (t - u)) r. That is
a value of two copies of the chain, where runs start in the upper copy and leak into the lower at the rates of D, times
a tiny factor (Van Loan, 1978). The positive and the negative entries of D each get such a chain. So only the last step
subtracts, and the solver lumps, squares and truncates as it does for the value itself.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, States, states_in
from sgps_storm.base.options import Options
from sgps_storm.language.syntax import Bound, Cumulative, Instant, Reward
from sgps_storm.language.tree import TRUE
from sgps_storm.model.model import Model
from sgps_storm.model.rows import grouped, with_jumps
from sgps_storm.solve.question import Estimate, Question
from sgps_storm.solve.timed import TimedReward

_LEAK = 2.0**-70
"""The most mass that leaks. That is also the relative error of taking it for a derivative."""
_NAME = "reward"


class Rough(NamedTuple):
    """Values that are not negative, and their absolute errors."""

    values: Numbers
    errors: Numbers

    @staticmethod
    def exact(values: Numbers) -> "Rough":
        return Rough(values, np.zeros(len(values)))

    @staticmethod
    def of(estimate: Estimate, inherited: float = 0) -> "Rough":
        values = estimate.values
        return Rough(values, np.maximum(estimate.upper - values, values - estimate.lower) + inherited * values)

    @property
    def relative_error(self) -> float:
        """Values that are negligible beside the greatest do not count."""
        least = max(float(self.values.max(initial=0)) * 1e-200, 1e-280)
        return float((self.errors / np.maximum(self.values, least)).max(initial=0))

    def plus(self, other: "Rough") -> "Rough":
        return Rough(self.values + other.values, self.errors + other.errors)

    def times(self, factor: float | Numbers | Mask) -> "Rough":
        return Rough(self.values * factor, self.errors * factor)


Change = tuple[Rough, Rough]
"""A derivative in each state: the first less the second."""


def change_of(slopes: Numbers) -> Change:
    return Rough.exact(np.maximum(slopes, 0)), Rough.exact(np.maximum(-slopes, 0))


def scaled(change: Change, factor: float) -> Change:
    gain, loss = (each.times(abs(factor)) for each in change)
    return (gain, loss) if factor >= 0 else (loss, gain)


def summed(one: Change, other: Change) -> Change:
    return one[0].plus(other[0]), one[1].plus(other[1])


class Stretch:
    """A stretch of time in which runs stop outside the `active` states. Its values are wanted in the `roots`."""

    def __init__(
        self, model: Model, active: Mask, time: float, roots: States, options: Options, *, is_cumulative: bool = False
    ) -> None:
        self._count, self._time, self._roots, self._options = model.states, time, roots, options
        self._is_cumulative = is_cumulative
        self._edges = states_in(active[model.sources()] & (model.sources() != model.targets))
        self._sources, self._targets = model.sources()[self._edges], model.targets[self._edges]
        self._rates = model.rates()[self._edges]

    def value(self, worths: Rough) -> Rough:
        """The expected worth at the end, or the integral of that over the time."""
        return self._mean(self.chain, worths, self._roots, self._is_cumulative)

    def change(self, worths: Rough, of_worths: Change, of_rates: Numbers, of_time: float) -> Change:
        """The derivative of `value`, from those of the worths, of the rate of each edge and of the time."""
        if of_time and not self._is_cumulative:
            # The generator commutes with its exponential.
            of_worths = summed(of_worths, scaled(self._drift(worths), of_time))
        gain, loss = (self._with_leaks(worths, of_worths[sign < 0], sign * of_rates[self._edges]) for sign in (1, -1))
        if not (of_time and self._is_cumulative):
            return gain, loss
        pace = self._mean(self.chain, worths, self._roots, False)
        return summed((gain, loss), scaled((pace, pace.times(0)), of_time))

    def flows(self, worths: Rough, of_rates: Numbers) -> Change:
        """In each state, the change of the generator times the worths."""
        slopes = of_rates[self._edges]
        gain, loss = (self._by_source(abs(slopes), worths, self._leak_targets(sign * slopes)) for sign in (1, -1))
        return gain, loss

    @cached_property
    def chain(self) -> Model:
        return _chain(self._count, [(self._sources, self._targets, self._rates)])

    def _drift(self, worths: Rough) -> Change:
        """The generator times the worths. Exact worths can be subtracted at once, which leaves less to cancel later."""
        if worths.errors.any():
            gain, loss = (self._by_source(self._rates, worths, ends) for ends in (self._targets, self._sources))
            return gain, loss
        rises = change_of(worths.values[self._targets] - worths.values[self._sources])
        gain, loss = (self._by_source(self._rates, each, slice(None)) for each in rises)
        return gain, loss

    def _by_source(self, rates: Numbers, worths: Rough, ends: States | slice) -> Rough:
        return Rough(*(np.bincount(self._sources, rates * each[ends], self._count).astype(float) for each in worths))

    def _leak_targets(self, slopes: Numbers) -> States:
        """A rate that rises adds the worth of its target. One that falls adds that of its source."""
        return np.where(slopes > 0, self._targets, self._sources)

    def _with_leaks(self, worths: Rough, own: Rough, slopes: Numbers) -> Rough:
        """The value of the worths `own`, plus what the slopes of the rates add to that of `worths`."""
        count, moving = self._count, states_in(slopes != 0)
        if not (len(moving) and self._time and worths.values.any()):
            return self.value(own)
        sizes = abs(slopes[moving])
        factor = _LEAK / float(np.bincount(self._sources[moving], sizes).max()) / self._time
        leaks = self._sources[moving] + count, self._leak_targets(slopes)[moving], sizes * factor
        copies = [(self._sources + first, self._targets + first, self._rates) for first in (0, count)]
        both = Rough(*map(np.concatenate, zip(worths, own.times(factor), strict=True)))
        chain = _chain(2 * count, [*copies, leaks])
        error = max(worths.relative_error, own.relative_error)
        found = self._mean(chain, Rough.exact(both.values), self._roots + count, self._is_cumulative)
        return Rough(found.values, found.errors + error * found.values).times(1 / factor)

    def _mean(self, chain: Model, worths: Rough, roots: States, is_cumulative: bool) -> Rough:
        if not worths.values.any():
            return Rough.exact(np.zeros(len(roots)))
        question = Question(replace(chain, state_rewards={_NAME: worths.values}), [], roots)
        query = Reward(Cumulative((Bound(upper=TRUE),)) if is_cumulative else Instant(TRUE), _NAME)
        return Rough.of(TimedReward(question, query, self._options).at(self._time)[0], worths.relative_error)


def _chain(count: int, edges: Sequence[tuple[States, States, Numbers]]) -> Model:
    """The CTMC with these sources, targets and rates. A state without an edge gets a loop."""
    sources, targets, rates = map(np.concatenate, zip(*edges, strict=True))
    still = states_in(np.bincount(sources, minlength=count) == 0)
    sources, targets = (np.concatenate((each, still)) for each in (sources, targets))
    rows = grouped(sources, targets, np.concatenate((rates, np.ones(len(still)))), count)
    return with_jumps(Model(*rows, initial=still[:0], kind="dtmc"))


class UntilSlopes:
    """For `stay U goal` in an interval of time, or for its negation."""

    def __init__(
        self,
        question: Question,
        operands: tuple[Mask, Mask],
        is_negated: bool,
        interval: tuple[float, float],
        solved: Callable[[Question, Numbers | None], Estimate],
        options: Options,
    ) -> None:
        """`solved` gives the total of a reward in a question; or without one, the probability without the bound."""
        (stay, goal), (start, width), model, roots = operands, interval, question.model, question.roots
        everywhere = np.arange(model.states, dtype=np.uint32)
        self._stay, self._solved, self._is_endless = stay, solved, width == math.inf
        self._question = question = replace(question, roots=everywhere if start else question.roots)
        active, self._last = stay & ~goal, Rough.exact((goal != is_negated).astype(float))
        if self._is_endless:
            self._last = Rough.of(solved(replace(question, roots=everywhere), None))
            active &= (self._last.values > 0) & (self._last.values < 1)
        self._within = Stretch(model, active, width, question.roots, options)
        self.value = (
            self._within.value(self._last)
            if not self._is_endless
            else Rough(*(each[question.roots] for each in self._last))
        )
        self._before = None
        if start:
            self._first = Rough(np.where(stay, self.value.values, is_negated), self.value.errors * stay)
            self._before = Stretch(model, stay, start, roots, options)
            self.value = self._before.value(self._first)

    def change(self, of_rates: Numbers, of_start: float, of_end: float) -> Change:
        """The derivative of `value`, from those of the rates and of the two ends of the interval."""
        if self._is_endless:
            question = Question(self._within.chain, [], self._question.roots)
            gain, loss = (
                Rough.of(self._solved(question, each.values), each.relative_error)
                for each in self._within.flows(self._last, of_rates)
            )
        else:
            gain, loss = self._within.change(self._last, change_of(0 * self._last.values), of_rates, of_end - of_start)
        if self._before is None:
            return gain, loss
        return self._before.change(self._first, (gain.times(self._stay), loss.times(self._stay)), of_rates, of_start)
