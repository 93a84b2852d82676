"""A probability or an expected reward, from the states that matter to it. docs/method.md says why the bounds hold."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sgps_storm.base._constants import SINKS
from sgps_storm.base.arrays import Mask, Numbers
from sgps_storm.base.errors import LimitError, OutOfMemory
from sgps_storm.base.options import FINEST_PRECISION
from sgps_storm.base.progress import phase
from sgps_storm.check.observing import observer_for
from sgps_storm.check.partial import Bounding, Crawling
from sgps_storm.check.task import Task
from sgps_storm.explore.frontier._region import Guide
from sgps_storm.explore.frontier.region import Region, RegionModel
from sgps_storm.explore.observer import Observer
from sgps_storm.explore.space import Search
from sgps_storm.language.syntax import Atom, Node, Operation, Temporal
from sgps_storm.plan.planner import Scope
from sgps_storm.plan.query import watch_for
from sgps_storm.solve.memory import Memory
from sgps_storm.solve.question import Estimate, GivenUp

_FIRST_BUDGET = 1 << 16
"""Work is counted in the time that it takes to expand a transition."""
_SOLVE, _SOLVING = 1 << 14, 2
"""What solving for both bounds costs at least, and for each transition."""
_POLL, _IDLE_POLLS = 1 << 13, 8
"""Or for each poll of the solvers past the first few: a quarter of its time, since the whole model is slow too."""
_ROUGH_FROM, _NEAR_ONE_FROM = 1 << 20, 1 << 24
"""From so many transitions on, a plain exploration is ended at the price of digits, and of knowing if a value is 1."""
_HOPELESS = 1 << 26
"""From so many transitions on, the plain exploration of an MDP is likely to fill the memory."""
_WORK_FOR_A_TRANSITION = 128
"""A guide that needs more for each is helped out breadth first, unless there are dead ends to run into."""
_MOST_TRANSITIONS, _MOST_BESIDE_SLICES = 1 << 24, 1 << 20
"""Unless the gap closes, the region stops growing here. It leaves the memory to the plain exploration, or free."""
_IDLE_BESIDE_SLICES, _IDLE_SHARE = 1 << 17, 2.0**-14
"""Beside slices that will end, one that has not narrowed the gap at all stops here, or at this share of theirs."""


class _Gap(NamedTuple):
    """The largest distance between the bounds of an initial state."""

    absolute: float
    relative: float


class FrontierRival:
    """Bounds from the states that matter most, which are explored further at each turn."""

    def __init__(self, task: Task) -> None:
        evaluator, query = task.evaluator, task.query
        watch = watch_for(query, evaluator.traits)
        observer = task.observer or (watch and observer_for(watch, query, evaluator.source, Memory(), task.context))
        if not observer:
            raise GivenUp("no automaton on the variables decides the query")
        self._task, self._observer, self._bounding = task, observer, Bounding(task, observer)
        self._staying = np.inf if query.is_reward else _value_of_staying(observer)
        direction, has_choices = task.operator.direction, evaluator.traits.has_choices
        self._maximise = direction == "max" if has_choices else self._bounding.threshold != 1
        self._is_guided = not query.is_reward or (has_choices and direction == "min")
        self._turns, self._spent = 0, 0
        self._gap = self._earlier_gap = _Gap(np.inf, np.inf)
        self._upper: Numbers = np.empty(0)
        self._found: tuple[RegionModel, Estimate] | None = None
        # Real states come first, since a few of them often answer sooner than a symmetry is found.
        self._start(self._bounding.search(merges=False))
        assert self._region.search.rewards or not query.is_reward
        if query.is_reward and self._region.may_lose:
            raise GivenUp("a reward may be negative")

    def _start(self, search: Search) -> None:
        self._region = Region(search)
        self._guide: Guide | None = None
        self._has_dead_ends = False
        if self._is_guided:
            self._guide = Guide(
                self._region.kernel,
                maximise=self._maximise,
                is_reward=self._task.query.is_reward,
                staying=self._staying,
                precision=self._bounding.precision,
                threshold=self._bounding.threshold,
            )

    def advance(self, transitions: int) -> Estimate | None:
        self._bounding.allow(transitions)
        while not self._found and self._spent < (budget := max(transitions * self._share(transitions), _FIRST_BUDGET)):
            try:
                with phase("build", self._task.context.stats.seconds):
                    self._take_turn(math.ceil(budget))
            except Crawling:
                break
        if not self._found:
            return None
        part, estimate = self._found
        if not (self._task.query.threshold or self._task.race.is_up_to_rivals):
            is_rough = transitions < _ROUGH_FROM and self._gap.relative > FINEST_PRECISION
            if is_rough or (transitions < _NEAR_ONE_FROM and self._may_be_one(estimate)):
                return None
        self._bounding.accept(part)
        return estimate

    def _share(self, transitions: int) -> float:
        """What may be spent for each transition of the plain exploration, by what the last turn has gained."""
        traits, gap, earlier = self._task.evaluator.traits, self._gap, self._earlier_gap
        if not (self._is_guided or self._task.query.threshold):
            # Only bounds at a limit can come of it.
            return 1 / 128
        # A plain exploration costs more where there are choices to optimise, and is in vain where it has no end.
        worth = 2 if traits.has_choices or not traits.has_ranges else 1 / 2
        share = worth / (16 if traits.has_choices else 32)
        urgency = transitions / _HOPELESS * traits.has_choices
        if gap.absolute < earlier.absolute:
            share = min(max(urgency, share), 1)
        if not 0 < gap.relative < earlier.relative / 2:
            return share if self._region.transitions <= self._room(transitions) else 0
        # At the pace of the last turn, the work would be doubled so many more times.
        turns = math.log(gap.relative / self._bounding.precision, earlier.relative / gap.relative)
        is_in_reach = earlier.relative < np.inf and turns <= math.log2(worth * transitions / self._spent)
        # An answer that is a small step away is worth some of what later turns would get.
        is_near = earlier.relative < np.inf and turns < 1 / 4 and self._gap.relative > self._bounding.precision
        last_step = min(1.5 * self._spent / transitions, 2 * worth) * is_near
        return max(worth if is_in_reach else worth / 4, last_step, min(8 * urgency, 4))

    def _room(self, transitions: int) -> float:
        """The transitions up to which the region grows while the gap is not closing."""
        if self._task.attempt.scope is not Scope.SLICES:
            return _MOST_TRANSITIONS
        will_end = self._task.evaluator.traits.has_ranges and not self._task.race.is_up_to_rivals
        if self._gap.absolute < self._earlier_gap.absolute or not will_end:
            return _MOST_BESIDE_SLICES
        return min(max(_IDLE_BESIDE_SLICES, _IDLE_SHARE * transitions), _MOST_BESIDE_SLICES)

    def _take_turn(self, budget: int) -> None:
        self._turns, self._earlier_gap = self._turns + 1, self._gap
        # The first turn has not answered, so representatives are worth looking for.
        if self._turns == 2 and (search := self._bounding.search()).merging:
            self._start(search)
        is_maximum = self._maximise and self._task.evaluator.traits.has_choices
        while self._spent < budget:
            try:
                self._grow(budget - self._spent)
            except LimitError as error:
                if isinstance(error, OutOfMemory):
                    raise
                self._bounding.allow(math.inf)
                self._found = self._solve()
                if not self._found:
                    raise
                return
            self._found = self._solve()
            # More states may show that a policy wins surely.
            if self._found and not (is_maximum and self._may_be_one(self._found[1])):
                return

    def _may_be_one(self, estimate: Estimate) -> bool:
        """Whether a probability that is asked for is not known to be 1, nor to be less."""
        is_asked = not (self._task.query.threshold or self._task.query.is_reward)
        return is_asked and bool(np.any((self._upper == 1) & (estimate.values < 1)))

    def _grow(self, budget: int) -> None:
        """Breadth first where there is no guide, or where it finds little or nothing to expand."""
        region, guide, before = self._region, self._guide, self._region.transitions
        if guide:
            spent = guide.spent
            with region.explained():
                has_stopped = guide.advance(budget)
            self._spent += guide.spent - spent
            if region.transitions > before if has_stopped else self._has_dead_ends:
                return
            budget = min(budget, before // 4 + 1) if has_stopped else budget // _WORK_FOR_A_TRANSITION
        if (guided := region.transitions) < before + budget:
            region.expand(region.roots, None, before + budget)
            self._spent += region.transitions - guided

    def _solve(self) -> tuple[RegionModel, Estimate] | None:
        """Finds both bounds, and returns the values if they answer the query."""
        part, roots = self._region.part(), self._region.roots
        model, self._has_dead_ends = part.space.model, part.closed > 0
        teaches = self._guide is not None and not np.isnan(self._staying)
        wanted = np.arange(model.states, dtype=np.uint32) if teaches else roots
        allowance = self._bounding.allowance
        before = allowance.used
        try:
            low, high = (self._bounding.solved(part, *self._posed(part, wins), wanted) for wins in (False, True))
        finally:
            polls = allowance.used - before if allowance.polls < math.inf else 0
            self._spent += max(_SOLVING * model.transitions + _SOLVE, _POLL * (polls - _IDLE_POLLS))
        if teaches:
            assert self._guide
            self._guide.learn(*(each.values for each in ((high, low) if self._maximise else (low, high))))
            low, high = (each.map(lambda values: values[roots]) for each in (low, high))
        self._upper = high.values
        with np.errstate(all="ignore"):
            gaps = high.values - low.values, high.values / low.values - 1
        self._gap = _Gap(*(float(np.nan_to_num(each, posinf=np.inf).max()) for each in gaps))
        estimate = self._bounding.answer(part, low, high)
        return (part, estimate) if estimate else None

    def _posed(self, part: RegionModel, is_upper: bool) -> tuple[Node, list[Mask]]:
        """An operator and its atoms, whose value on the part is a bound on the query's."""
        operator, frontier = self._task.operator, part.frontier
        if self._task.query.is_reward:
            goal = part.accepted if is_upper else part.accepted | frontier
            return replace(operator, measure=Temporal("F", (Atom(0),))), [goal]
        if not np.isnan(self._staying):
            path: Node = Temporal("W" if self._staying else "U", (Atom(0), Atom(1)))
            goal = part.accepted | frontier if is_upper else part.accepted
            return replace(operator, path=path), [~(part.rejected | frontier), goal]
        atoms = list(map(part.space.truths, self._observer.atoms))
        ending = Temporal("F" if is_upper else "G", (Atom(len(atoms)),))
        path = Operation("|" if is_upper else "&", (operator.path, ending))
        return replace(operator, path=path), [*atoms, frontier if is_upper else ~frontier]


def _value_of_staying(observer: Observer) -> float:
    """1 if the observer accepts every run that gets no verdict, 0 if it accepts none, and otherwise NaN."""
    marks = {marks for marks, move in zip(observer.marks, observer.moves, strict=True) if move >= SINKS}
    return np.nan if len(marks) > 1 else float(any(map(observer.acceptance.holds, marks)))
