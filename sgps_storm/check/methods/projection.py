"""A value with a time bound on a model without end, by finite state projection (Munsky and Khammash, 2006).

A region grows where the mass leaves it. The runs that reach its frontier count as lost for the lower bound of a
probability, and as won for the upper one. What they can still earn is bounded by a drift condition.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from sgps_storm.base.arrays import Matrix, Numbers, States, lengths_of, owners, states_in
from sgps_storm.base.options import Options
from sgps_storm.base.progress import at_checkpoints, phase
from sgps_storm.check.curves import keep_curve
from sgps_storm.check.doubts import UNDERFLOW
from sgps_storm.check.methods.uniformised import timed_operator, timed_until, until_of
from sgps_storm.check.partial import Bounding, Crawling
from sgps_storm.check.task import Task
from sgps_storm.explore.drift.proof import Drift
from sgps_storm.explore.frontier.region import Region, RegionModel
from sgps_storm.language.syntax import Atom, Cumulative, Instant, Probability, Reward, Temporal
from sgps_storm.language.tree import TRUE, negation
from sgps_storm.model.model import Model
from sgps_storm.plan.atoms import is_condition, split_atoms
from sgps_storm.solve.question import Estimate, GivenUp, Question
from sgps_storm.solve.timed import TimedReward, TimedUntil, interval_of, time_of
from sgps_storm.source.resolving import condition_entry
from sgps_storm.transient.forecast import Spread
from sgps_storm.transient.solver import chain_of
from sgps_storm.transient.whole import Whole

_SHARE, _FINITE_SHARE, _FINITE_START = 1, 1 / 32, 1 << 24
"""Of the plain exploration's transitions. One that surely ends is left alone for long, as the solver truncates too."""
_AUTOMATON_SHARE = 1 / 8
"""The same for a Markov automaton, whose states are far more than those in which time passes."""
_INSTANT = 200
"""To a forecast, a step that takes no time is so many times as quick as the quickest other, or as the time bound."""
_STEPS_WITH_CHOICES = 1000
"""A guess at the steps of a solution with choices, for each that a run takes."""
_WORK = 1 << 13
"""Steps along an edge that a solution may take, for each transition of the plain exploration."""
_FIRST_TRANSITIONS, _GROWTH = 256, 1.6
"""The region grows by this factor from one solution to the next."""
_LEAST_SPURT, _MOST_SPURT, _SPURT_STEPS = 0.01, 0.2, 50
"""It does so in spurts of this share, each after a forecast. They are finer the more steps a solution takes."""
_LIKELY = 1e-2
"""The states of the frontier are expanded that get at least this share of what the likeliest one gets."""
_STALLED, _LESS_LIKELY = 0.9, 1e-4
"""If a larger region leaves this much of the gap and adds no value, the forecast may mislead. The share then falls so,
further each time, but for one round only: the gap may also wait for many steps along the likeliest path."""
_RESUMED_GROWTH = 16
"""For another bound, the region may grow by this factor, before the query starts anew."""
_STALE = 2
"""A forecast is made anew for a time that is longer by this factor."""
_ROUGH = 0.1
"""The precision of what has escaped."""

Bounds = Callable[[Task], tuple[Estimate, Estimate]]
"""The least and the greatest values that a part allows, for a task with any bound."""


class ProjectionRival:
    """Bounds on a time-bounded value, from a finite projection that grows at each turn."""

    def __init__(self, task: Task) -> None:
        self._task, self._bounding = task, Bounding(task, task.observer)
        if not all(map(is_condition, split_atoms(task.query.operator, merge=True)[1])):
            raise GivenUp("a query is nested in it")
        self._solved: tuple[RegionModel, Bounds] | None = None
        self._mass: Spread | None = None
        self._is_due, self._has_settled, self._lower, self._allowance = False, False, np.nan, 0
        self._gap, self._likely, self._least_likely = np.inf, _LIKELY, _LIKELY

    def advance(self, transitions: int) -> Estimate | None:
        task, is_finite = self._task, self._task.evaluator.traits.has_ranges
        has_choices = task.evaluator.traits.has_choices
        if is_finite and transitions < _FINITE_START and not has_choices:
            return None
        share = _SHARE if not is_finite else _AUTOMATON_SHARE if has_choices else _FINITE_SHARE
        self._allowance = int(transitions * share)
        # A plain exploration that has no end is not worth waiting for.
        self._bounding.allow(transitions if is_finite else np.inf)
        try:
            estimate = self._sought(task, self._allowance)
        except Crawling:
            self._is_due = True
            return None
        if estimate:
            self._bounding.allow(np.inf)
            keep_curve(task, self._resumed)
        return estimate

    def _resumed(self, task: Task) -> Estimate:
        with phase("check", task.context.stats.seconds), at_checkpoints(None):
            estimate = self._answer(task) or self._sought(task, _RESUMED_GROWTH * self._region.transitions)
        if not estimate:
            raise GivenUp("the region is too small for this bound")
        return estimate

    @cached_property
    def _region(self) -> Region:
        """The drift condition is about real states."""
        return self._bounding.region(merges=not self._task.query.is_reward)

    @cached_property
    def _drift(self) -> Drift:
        region, is_cumulative = self._region, isinstance(self._task.operator.measure, Cumulative)
        starts = region.part().space.valuations(region.roots)
        return Drift(region.search.compiled, starts, region.search.rewards[0], has_actions=is_cumulative)

    def _sought(self, task: Task, most: int) -> Estimate | None:
        """Grows the region up to about so many transitions, and solves it now and then."""
        region, time, work = self._region, _horizon(task), _WORK * max(most, self._allowance)
        while not self._has_settled and (self._is_due or (region.transitions < most and region.has_frontier)):
            wanted = 0 if self._is_due else max(_GROWTH * region.transitions, _FIRST_TRANSITIONS)
            if self._mass is None or time > _STALE * self._mass.time:
                self._mass = Spread(region.roots, time)
            while region.has_frontier and region.transitions < wanted:
                self._grow(self._mass)
            part, self._is_due = region.part(), True
            if time and _cost(part, region.roots, time) > work:
                return None
            self._solved, self._is_due = (part, self._bounds(part)), False
            if estimate := self._answer(task):
                return estimate
        return None

    def _grow(self, mass: Spread) -> None:
        region = self._region
        if not region.transitions or not mass.time:
            region.expand(region.roots, None, region.transitions + _FIRST_TRANSITIONS)
            return
        part = region.part()
        model, frontier = part.space.model, states_in(part.frontier)
        entries = mass.entries(_as_rates(model, mass.time), part.frontier)[frontier]
        spurt = min(max(_SPURT_STEPS / mass.steps, _LEAST_SPURT), _MOST_SPURT)
        region.expand(
            frontier[entries >= self._likely * entries.max()], None, int((1 + spurt) * region.transitions) + 1
        )

    def _answer(self, task: Task) -> Estimate | None:
        assert self._solved
        (part, bounds), bounding = self._solved, Bounding(task, task.observer)
        low, high = bounds(task)
        if estimate := bounding.answer(part, low, high):
            bounding.accept(part)
            return estimate
        # Without a drift condition, a larger region is good only for a better lower bound.
        earlier, self._lower = self._lower, float(low.values.sum())
        is_open = bool(np.isinf(high.values).all()) and self._lower > 0
        self._has_settled = is_open and self._lower <= earlier * (1 + bounding.precision)
        gap, self._gap = self._gap, float((high.values - low.values).max())
        # At first, all the mass escapes from every region.
        is_stalled = _STALLED * gap < self._gap < (np.inf if task.query.is_reward else 0.5)
        if is_stalled and self._lower * _STALLED <= earlier and self._likely == _LIKELY:
            self._likely = self._least_likely = self._least_likely * _LESS_LIKELY
        else:
            self._likely = _LIKELY
        self._has_settled |= bool(abs(high.upper).max() + abs(low.lower).max() < UNDERFLOW)
        return None

    def _bounds(self, part: RegionModel) -> Bounds:
        return self._reward_bounds(part) if self._task.query.is_reward else self._probability_bounds(part)

    def _probability_bounds(self, part: RegionModel) -> Bounds:
        task, bounding, compiled = self._task, self._bounding, self._region.search.compiled
        entries = [condition_entry(atom, compiled) for atom in split_atoms(task.query.operator, merge=True)[1]]
        if None in entries:
            raise GivenUp("an operand is no truth value")
        atoms = [part.space.truths(entry) for entry in entries if entry is not None]
        question = Question(part.space.model, atoms, self._region.roots, sign=task.sign_on(part.space.model))
        _, operands, is_negated = until_of(task, question)
        until, everywhere = Temporal("U", (Atom(0), Atom(1))), np.arange(len(part.frontier), dtype=np.uint32)

        def solver(wins: bool) -> TimedUntil:
            stay, goal = (np.where(part.frontier, wins != is_negated, each) for each in operands)
            ever = Probability(negation(until) if is_negated else until, None, task.operator.direction)
            unbounded = partial(bounding.solved, part, ever, [stay, goal], everywhere)
            return timed_until(question, (stay, goal), is_negated, unbounded, bounding.options)

        low, high = solver(False), solver(True)

        def bounds(task: Task) -> tuple[Estimate, Estimate]:
            bound = timed_operator(task.operator.path)[0].bound
            assert bound
            return low.at(bound)[0], high.at(bound)[0]

        return bounds

    def _reward_bounds(self, part: RegionModel) -> Bounds:
        question, query, drift = Question(part.space.model, [], self._region.roots), self._task.operator, self._drift
        inner = TimedReward(question, query, self._bounding.options)
        escapes = _Escapes(part, question, drift, replace(self._bounding.options, precision=_ROUGH))

        def bounds(task: Task) -> tuple[Estimate, Estimate]:
            own, most = inner.at(time := time_of(task.operator))[0], escapes.at(time)
            with np.errstate(over="ignore"):
                most = most * time if time and isinstance(query.measure, Cumulative) else most
            if not (drift.is_unsigned or np.isfinite(most).all()):
                raise GivenUp("a reward may be negative, and has no known bound")
            return own if drift.is_unsigned else own.map(lambda each: each - most), own.map(lambda each: each + most)

        return bounds


class _Escapes:
    """Bounds the mean size of the reward at a time or before it, in the runs that have reached the frontier by then."""

    def __init__(self, part: RegionModel, question: Question, drift: Drift, options: Options) -> None:
        self._part, self._question, self._drift, self._options = part, question, drift, options
        self._horizon, self._stretch = -1.0, 1.0
        self._solver: TimedReward | None = None

    def at(self, time: float) -> Numbers:
        if not self._part.frontier.any() or not time:
            return np.zeros(len(self._question.roots))
        if time > self._horizon:
            self._horizon = min(time * self._stretch, sys.float_info.max)
            self._solver = self._solver_up_to(self._horizon)
        if self._solver is None:
            return np.full(len(self._question.roots), np.inf)
        upper: Numbers = self._solver.at(time)[0].upper
        return upper

    def _solver_up_to(self, horizon: float) -> TimedReward | None:
        part, frontier = self._part, states_in(self._part.frontier)
        if not (bound := self._drift.bound(Fraction(horizon))):
            return None
        # A bound that is linear in the time is cheap to stretch, for the longer times that may follow.
        self._stretch, worths = 1.25 if bound.growth else 16, np.zeros(len(part.frontier))
        worths[frontier] = bound.at(part.space.valuations(frontier), len(frontier))
        if not worths.max() < 1e300:
            return None
        question = replace(self._question, model=replace(part.space.model, state_rewards={"": worths}))
        return TimedReward(question, Reward(Instant(TRUE), ""), self._options)


def _horizon(task: Task) -> float:
    """The time that the region must be good for; at least, if the interval has no end."""
    if task.query.is_reward:
        return time_of(task.operator)
    bound = timed_operator(task.query.path)[0].bound
    assert bound
    start, width = interval_of(bound)
    return start + width if width < math.inf else start


def _as_rates(model: Model, time: float) -> Matrix:
    """The rates of a CTMC. A Markov automaton is taken for one that chooses quickly, and at random."""
    if model.choices is None or model.exit_rates is None:
        return Matrix(model.offsets, model.targets, model.rates())
    quick = _INSTANT * max(_quickest(model), 1 / time) / lengths_of(model.choices)
    rates = np.where(model.exit_rates > 0, model.exit_rates, quick)
    return Matrix(model.state_offsets, model.targets, model.weights * rates[owners(model.state_offsets)])


def _quickest(model: Model) -> float:
    """The greatest exit rate of a state that can be left."""
    assert model.exit_rates is not None
    sources = owners(model.state_offsets)
    return float(model.exit_rates[sources[sources != model.targets]].max(initial=0))


def _cost(part: RegionModel, roots: States, time: float) -> float:
    model = part.space.model
    if model.choices is not None and model.exit_rates is not None:
        return float(_STEPS_WITH_CHOICES * model.transitions * (1 + time * _quickest(model)))
    everywhere = np.ones(model.states, np.bool_)
    return Whole(
        chain_of(model, model.exit_rates, everywhere, everywhere * 1.0, roots, is_cumulative=False), _ROUGH, 1
    ).cost(time)
