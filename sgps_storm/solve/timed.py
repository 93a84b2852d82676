"""Queries with a time bound on a CTMC. The graph says where a value is 0 or 1, and `transient/` finds the others."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from sgps_storm.base.arrays import LEAST_DOUBLE, Mask, Numbers, States
from sgps_storm.base.errors import InputError
from sgps_storm.base.options import FINEST_PRECISION, Options
from sgps_storm.graph.components import find_components, reaching
from sgps_storm.language import constant_value, to_text
from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.reals import computed
from sgps_storm.language.syntax import Bound, Cumulative, Instant, Node, Reward, Time
from sgps_storm.model.model import Model
from sgps_storm.solve.long_run import reward_rates
from sgps_storm.solve.question import UNDERFLOW_ERROR, Estimate, Question, strictly_inside
from sgps_storm.solve.rewards import by_sign, rewards_of
from sgps_storm.transient.chain import Chain, Enclosures, part_of, singletons
from sgps_storm.transient.relay import relayed
from sgps_storm.transient.solver import Transient, chain_of, chain_until

Rounded = tuple[Numbers, Numbers]
"""Values and their relative errors."""

_POSITIVE, _BELOW_ONE = 1, 2
_UNDERFLOW = 1e-313
"""The absolute error of up to four solutions."""


class Timed(Protocol):
    """The values of some roots, for one time after another."""

    def at(self, time: float) -> Rounded: ...


class Course:
    """The expected worth of the state at a time, from some roots, if runs stop outside the `active` states."""

    def __init__(self, question: Question, active: Mask, worths: Numbers, roots: States, options: Options) -> None:
        """The worths are probabilities."""
        self._question, self._active, self._worths, self._options = question, active, worths, options
        self._roots, self._start = roots, worths[roots]

    def at(self, time: float) -> Rounded:
        """A value is 0 or 1 just where the graph makes it so."""
        values, errors = self._start.copy(), np.zeros(len(self._start))
        if not time:
            return values, errors
        is_open = self._is_open
        if self._question.qualitative or not is_open.any():
            return np.where(is_open, 0.5, values), errors
        values[is_open], errors[is_open] = _total([each.at(time) for each in self._parts])
        return strictly_inside(values, is_open), errors

    def mean_budget(self, time: float) -> float:
        """The work that is worth spending on a `mean`, in place of finding the values of all roots."""
        return max((each.whole.mean_budget(time) for each in self._parts), default=0) if self._is_open.any() else 0

    def mean(self, time: float, masses: Numbers) -> Enclosures | None:
        """The sum of the values by a mass for each root, if that is found."""
        total = Enclosures(self._start, self._start).summed(masses * ~self._is_open)
        for each in self._parts:
            if not (part := each.whole.mean(time, masses[self._is_open])):
                return None
            total = Enclosures(total.lower + part.lower, total.upper + part.upper)
        return total

    @cached_property
    def _is_open(self) -> Mask:
        """For each root, whether the graph leaves its value open."""
        is_open: Mask = self._active[self._roots] & (self._reached[self._roots] == _POSITIVE | _BELOW_ONE)
        return is_open

    @cached_property
    def _reached(self) -> Numbers:
        """For each state, which kinds of worth it can reach. Any path can be taken in any time."""
        kinds = ((self._worths > 0) * _POSITIVE + (self._worths < 1) * _BELOW_ONE).astype(np.uint8)
        return reaching(find_components(self._question.model, self._active), kinds)

    @cached_property
    def _parts(self) -> list[Transient]:
        """For the runs that are still under way, and for those whose worth has been settled."""
        model, live = self._question.model, self._active & (self._reached == _POSITIVE | _BELOW_ONE)
        roots, chains = self._roots[live[self._roots]], list[Chain]()
        if self._worths[live].any():
            chains.append(chain_of(model, model.exit_rates, live, self._worths, roots, is_cumulative=False))
        if self._worths[~live].any():
            chains.append(chain_until(model, model.exit_rates, live, self._worths, roots))
        return [_solver(chain, self._question, self._options) for chain in chains]


class TimedUntil:
    """The probability of `stay U goal` within an interval of time, or of its negation, which is summed directly."""

    def __init__(
        self,
        question: Question,
        operands: tuple[Mask, Mask],
        is_negated: bool,
        unbounded: Callable[[], Estimate],
        options: Options,
        course: Callable[[Question, Mask, Numbers, States, Options], Timed] = Course,
        underflow: float = _UNDERFLOW,
    ) -> None:
        """`unbounded` gives the probability without the bound, in all states. `underflow` is an absolute error."""
        self._course, self._underflow = course, underflow
        self._question, (self._stay, self._goal) = question, operands
        # The errors of two phases add up.
        self._options = replace(options, precision=max(options.precision / 2, FINEST_PRECISION))
        self._missed, self._unbounded = float(is_negated), unbounded
        self._before: dict[tuple[float, bool], tuple[Timed, float]] = {}
        self._backward_width = 0.0
        """The last for which the values of all states were found."""

    def at(self, bound: Bound) -> tuple[Estimate, Numbers]:
        """Also the relative errors."""
        start, width = interval_of(bound, self._question.qualitative)
        must_stay = bound.lower_strict or start > 0
        if not must_stay and width < math.inf:
            values, errors = self._from_roots.at(width)
            return Estimate.of_probabilities(values, errors, self._underflow), errors
        if found := self._forward(bound, start, width):
            return Estimate.of_probabilities(*found, self._underflow), found[1]
        if (width, must_stay) not in self._before:
            self._before = {(width, must_stay): self._before_interval(width, must_stay)}
        course, earlier = self._before[width, must_stay]
        values, errors = course.at(start)
        errors = errors + earlier * (1 + errors)
        underflow = max(self._underflow, UNDERFLOW_ERROR * (width == math.inf))
        return Estimate.of_probabilities(values, errors, underflow), errors

    @cached_property
    def _from_roots(self) -> Timed:
        return self._within(self._question.roots)

    @cached_property
    def _from_all(self) -> Timed:
        return self._within(np.arange(len(self._stay), dtype=np.uint32))

    def _forward(self, bound: Bound, start: float, width: float) -> Rounded | None:
        """The value of one root by its distribution at the start, if the values of all states would take far longer."""
        question, stay, options = self._question, self._stay, self._options
        if (
            len(question.roots) != 1
            or question.qualitative
            or not start
            or width in (0, math.inf, self._backward_width)
        ):
            return None
        if not (isinstance(later := self._from_all, Course) and (budget := later.mean_budget(width))):
            return None
        graph = replace(question, qualitative=True)
        by_graph = TimedUntil(graph, (stay, self._goal), bool(self._missed), self._unbounded, options).at(bound)[0]
        if by_graph.values[0] in (0, 1):
            return by_graph.values, np.zeros(1)
        part = part_of(question.model, question.model.exit_rates, singletons(stay), question.roots)
        error = Chain.error + part.error + question.rate_error
        first = Chain(part.rates, part.leaks, np.ones(part.rates.states), part.roots, False, error)

        def second(masses: Numbers) -> Enclosures | None:
            return later.mean(width, np.bincount(part.members, masses, len(stay)))

        if not (bounds := relayed(first, start, second, options.precision, budget)):
            return None
        gone = Course(question, stay, self._missed * ~stay, question.roots, options).at(start)
        values, errors = _total([bounds.rounded(), gone])
        return strictly_inside(values, np.ones(1, np.bool_)), errors

    def _within(self, roots: States) -> Timed:
        worths = np.where(self._goal, 1 - self._missed, self._missed)
        return self._course(self._question, self._stay & ~self._goal, worths, roots, self._options)

    def _before_interval(self, width: float, must_stay: bool) -> tuple[Timed, float]:
        """The course up to the start of an interval, and the error of the worths that it has there."""
        if width == math.inf:
            values, error = (end := self._unbounded()).values, end.relative_error()
        else:
            values, errors = self._from_all.at(width)
            self._backward_width = width
            error = float(errors.max())
        # No run jumps at just that time, so it is still in `stay`.
        worths = np.where(self._stay, values, self._missed) if must_stay else values
        return self._course(self._question, self._stay & must_stay, worths, self._question.roots, self._options), error


class TimedReward:
    """The expected reward of `I=t` or `C<=t`. The two signs are summed apart."""

    def __init__(self, question: Question, query: Reward | Time, options: Options) -> None:
        model, roots = question.model, question.roots
        self._is_cumulative = isinstance(query.measure, Cumulative)
        components, self._parts = find_components(model), list[tuple[Numbers, Mask, Transient | None]]()
        for rewards in timed_rewards(model, query):
            live, solver = reaching(components, rewards > 0), None
            if (is_live := live[roots]).any():
                chain = chain_of(
                    model, model.exit_rates, live, rewards, roots[is_live], is_cumulative=self._is_cumulative
                )
                solver = _solver(chain, question, options)
            self._parts.append((rewards[roots], is_live, solver))

    def at(self, time: float) -> tuple[Estimate, Numbers]:
        """Also the relative errors of the two signs."""
        parts, errors = [], np.zeros(len(self._parts[0][0]))
        for start, is_live, solver in self._parts:
            values = np.zeros(len(start)) if self._is_cumulative else start.astype(np.float64)
            if time and solver:
                found, more = solver.at(time)
                values[is_live], errors[is_live] = np.maximum(found, LEAST_DOUBLE), np.maximum(errors[is_live], more)
            parts.append(values)
        return Estimate.of_difference(parts, errors, _UNDERFLOW), errors


def timed_rewards(model: Model, query: Reward | Time) -> list[Numbers]:
    """By sign, the reward of each state for `I=t`, or what it earns in a unit of time for `C<=t`."""
    with np.errstate(over="ignore"):
        parts = (
            by_sign(rewards_of(model, query)[0]) if isinstance(query.measure, Instant) else reward_rates(model, query)
        )
    if not all(np.isfinite(each).all() for each in parts):
        raise InputError("A reward times its rate is too large for floating point.")
    return parts


def time_of(query: Reward | Time) -> float:
    """The t of `I=t` or `C<=t`."""
    measure = query.measure
    assert isinstance(measure, Instant | Cumulative)
    end = measure.time if isinstance(measure, Instant) else measure.bounds[0].upper
    assert end is not None
    return _time(constant_value(end), end)


def interval_of(bound: Bound, qualitative: bool = False) -> tuple[float, float]:
    """Its start and its width, which is subtracted before it is rounded. To the graph, all positive times are 1."""

    def rounded(value: Any, written: Node) -> float:
        return float(value > 0) if qualitative else _time(value, written)

    start = constant_value(bound.lower) if bound.lower else 0
    first = rounded(start, bound.lower) if bound.lower else 0.0
    if bound.upper is None or (end := constant_value(bound.upper)) == math.inf:
        return first, math.inf
    return first, rounded(computed("-", [end, start]), bound.upper)


def _solver(chain: Chain, question: Question, options: Options) -> Transient:
    return Transient(replace(chain, error=chain.error + question.rate_error), options.precision, options.threads)


def _time(value: Any, written: Node) -> float:
    time = to_float(value)
    if isinstance(value, bool) or not 0 <= time < math.inf or (value != 0 and time < 2.0**-1022):
        text = to_text(written)
        text = text if len(text) <= 40 else f"{text[:40]}... ({len(text)} characters)"
        raise InputError(f"A time bound must be 0 or a positive number in the range of doubles, not {text}.")
    return time


def _total(parts: Sequence[Rounded]) -> Rounded:
    values = sum((each for each, _ in parts[1:]), parts[0][0])
    shares = [each / np.maximum(values, LEAST_DOUBLE) * errors for each, errors in parts]
    return values, np.sum(shares, axis=0) + 2.0**-52
