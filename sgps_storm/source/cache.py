"""The explorations of one source that are kept for later properties.

A property gets the states that it would get alone, so that neither its value nor its errors depend on the others.
A failure is never kept.
"""

import gc
import resource
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base import memory
from sgps_storm.base.arrays import States
from sgps_storm.base.errors import BeyondDoubles, InputError, LimitError
from sgps_storm.base.kept import Kept
from sgps_storm.base.limits import Limits
from sgps_storm.base.options import Options
from sgps_storm.base.progress import at_checkpoints, phase
from sgps_storm.explore.compiled import TIME
from sgps_storm.explore.sharing import Graphs
from sgps_storm.explore.space import KEPT_STATES, Exploration, Search, Space, explore, initial_states
from sgps_storm.language.syntax import Node
from sgps_storm.plan.atoms import rewards_in
from sgps_storm.plan.merging import counts_steps, sample_sizes
from sgps_storm.source.curves import Curves
from sgps_storm.source.explored import Explored, Needs, conditions_in
from sgps_storm.source.program import ProgramSource, ProgramStates
from sgps_storm.source.source import BuiltSource, Source

if TYPE_CHECKING:
    from sgps_storm.solve.question import Question
    from sgps_storm.source.choice import MergingChoice

Warn = Callable[[str], None]

_KEPT_CUT_STATES = 1 << 18
"""An exploration that ends at a verdict or merges states seldom serves again, so only small ones outlast the next."""
_SPARE_BYTES = 256
"""So much memory must be left for each kept state and transition, which is about 16 times what they take."""


class Repeated:
    """What is kept of a query that a loop may check again on the same program. It has no value."""

    def __init__(self, stats: dict[str, object], question: "Question | None" = None) -> None:
        """`stats` are those of its first check."""
        self.stats, self.question, self.is_new = stats, question, question is None
        self.analyses: list[Any] = []
        """Of the question's graph, for the method `quick`."""


class Cache:
    """The explorations of one source, kept by what they were made for."""

    def __init__(
        self, source: Source, graphs: Graphs | None = None, expected: Sequence[Node] = (), curves: Curves | None = None
    ) -> None:
        """`graphs` has those of the same program under other constants. `expected` are the properties to come.

        Without `curves`, queries that differ in a bound share no pass.
        """
        self.source, self._graphs, self.expected, self.curves = source, graphs, expected, curves
        self._kept: dict[Hashable, tuple[Explored, Needs]] = {}
        self.repeated: Kept[Repeated] = Kept()
        self._whole: Exploration | None = None
        self._initial: tuple[Limits, States] | None = None
        self._choices: dict[Hashable, MergingChoice] = {}
        self._has_warned, self._forgotten = False, 0

    @property
    def graphs(self) -> Graphs | None:
        """Those that it shares with other values of the constants, as long as they are worth keeping."""
        return None if self._graphs is None or self._graphs.is_too_large else self._graphs

    def initial(self, options: Options, seconds: dict[str, float] | None = None) -> States:
        """The numbers of the initial states, which are the same in every exploration."""
        if isinstance(self.source, BuiltSource):
            return self.source.explored.initial
        assert isinstance(self.source, ProgramSource)
        if self._initial is None or self._initial[0] is not options.limits:
            compiled = self.source.compiled
            with phase("build", seconds if seconds is not None and compiled.found.initial_states is None else {}):
                self._initial = options.limits, np.arange(len(initial_states(compiled, options)), dtype=np.uint32)
        return self._initial[1]

    def explored(self, needs: Needs, options: Options, warn: Warn, seconds: dict[str, float] | None = None) -> Explored:
        """A kept exploration that covers the needs, or else a new one, whose time is added to `seconds`."""
        source = self.source
        if isinstance(source, BuiltSource):
            return source.explored
        assert isinstance(source, ProgramSource)
        seconds = {} if seconds is None else seconds
        probe = _Probe(self, needs, options, seconds)
        if (graphs := self.graphs) and probe.is_shareable:
            with phase("build", seconds):
                space = graphs.representatives(probe.purpose, probe.search)
            if space:
                self.warn_of_deadlocks(space.deadlocks, space.search, warn)
                return ProgramStates(source, space, needs)
        search = self._chosen(probe)
        purpose = probe.purpose if search.merging and probe.is_shareable else None
        key, was_too_narrow = (probe.key, search.merging), False
        if key in self._kept:
            explored, made_for = self._kept.pop(key)
            # A reward may be all that doubles could not hold.
            is_in_kind = not explored.is_long or set(made_for.rewards) == set(needs.rewards)
            if search.merging or (is_in_kind and (explored.keeps is None or explored.keeps.covers(needs))):
                self._kept[key] = explored, made_for
                return explored
            was_too_narrow, self._forgotten = True, self._forgotten + explored.states
            del explored
        begun = None if search.merging else probe.begun
        del probe
        self.forget_curves()
        self._make_room()
        if self._forgotten > _KEPT_CUT_STATES:
            # A kept curve can be part of a reference cycle, which holds its model.
            gc.collect()
            self._forgotten = 0
        with phase("build", seconds):
            built: Explored | None = None
            # Storm's builder keeps only the mean reward of a row, in doubles.
            if source.storm_builds and not search.tagged:
                from sgps_storm.source.by_storm import built_by_storm

                built = built_by_storm(self, needs, options, warn, is_again=was_too_narrow)
            explored = built or self._by_us(source, needs, search, begun, purpose, warn)
        self._kept[key] = explored, needs
        return explored

    def search(self, needs: Needs, options: Options, seconds: dict[str, float]) -> Search:
        """What a method explores that keeps no `Explored`. It merges states if that pays on the first of them."""
        return self._chosen(_Probe(self, needs, options, seconds))

    def forget_curves(self) -> None:
        """Forgets those whose memory may be missed."""
        if self.curves:
            room = cache(_room)
            self._forgotten += self.curves.make_room(lambda size: _SPARE_BYTES * size <= room())

    def warn_of_deadlocks(self, count: int, search: Search, warn: Warn) -> None:
        """Only the first exploration that meets some gives their number, since each has its own."""
        program = search.compiled.program
        if count and not self._has_warned:
            states = "deadlock state has" if count == 1 and not search.merging else "deadlock states have"
            if search.merging and search.merging.silent_steps and search.merging.silent_steps.cone:
                states = "deadlock states, or states in which nothing that the query sees can change, have"
            # A representative stands for an unknown number of states.
            warn(f"{program.where}: {'' if search.merging else f'{count} '}{states} been given a self-loop.")
            self._has_warned = True
        if count and set(search.rewards) - {TIME} and not program.deadlocks_earn:
            warn(f"{program.where}: as in Storm, a deadlock state has no reward.")

    def size_within(self, budget: int, options: Options) -> tuple[int, int] | None:
        """The states and transitions of a program's whole model, if it has no fault and at most so many states."""
        assert isinstance(self.source, ProgramSource)
        exploration, self._whole = self._whole or Exploration(self.source.search(Needs(), options)), None
        with suppress(InputError, LimitError):
            space, self._whole = exploration.within(budget), exploration
            if space and space.structure.states <= budget:
                return space.structure.states, space.structure.transitions
        return None

    def kept_space(self, key: Hashable) -> Space | None:
        """The real states of a kept exploration of ours."""
        explored, _ = self._kept.get((key, None), (None, None))
        return explored.space if isinstance(explored, ProgramStates) else None

    def _chosen(self, probe: "_Probe") -> Search:
        """The probe's search, or one for representatives."""
        search, formula = probe.search, probe.formula
        if formula is None or (self.graphs and self.graphs.has(search)):
            return search
        samples = sample_sizes(search.compiled.size, search.options)
        key = probe.key, probe.purpose
        # No rival gets a turn meanwhile, since it would get none if these states were kept from another property.
        with phase("build", probe.seconds), at_checkpoints(None):
            if key not in self._choices:
                if probe.first_states(samples[0]) is None:
                    return search
                from sgps_storm.source.choice import MergingChoice

                self._choices[key] = MergingChoice(search, formula)
            merging = self._choices[key].merging(samples, probe.first_states)
        if merging is None:
            return search
        compiled = merging.shortcuts.compiled if merging.shortcuts else search.compiled
        return replace(search, compiled=compiled, rewards=rewards_in(formula), merging=merging)

    def _make_room(self) -> None:
        """Forgets the explorations that have gone unused for longest, and those whose memory may be missed."""
        states = cut_states = size = 0
        for key, (explored, needs) in reversed(list(self._kept.items())):
            cut = explored.states if (needs.observer or explored.merged) and explored.builder != "storm" else 0
            with_it = size + explored.states + explored.transitions
            fits = states + explored.states <= KEPT_STATES and cut_states + cut <= _KEPT_CUT_STATES
            if fits and (with_it <= _KEPT_CUT_STATES or _SPARE_BYTES * with_it <= _room()):
                states, cut_states, size = states + explored.states, cut_states + cut, with_it
            else:
                self._forgotten += self._kept.pop(key)[0].states

    def _by_us(
        self,
        source: ProgramSource,
        needs: Needs,
        search: Search,
        begun: Exploration | None,
        purpose: Hashable,
        warn: Warn,
    ) -> Explored:
        """With a `purpose`, the representatives of `search` are kept for other constants."""
        explored: Explored
        try:
            # A graph that was explored for other constants has neither the terms nor the actions of these.
            if (graphs := self.graphs) and not (search.merging or needs.terms or needs.actions):
                space = graphs.space(search, begun, must_fit=needs.may_plan_again)
            elif graphs and purpose is not None:
                space = graphs.keep_representatives(purpose, search, must_fit=needs.may_plan_again)
            else:
                space = begun.finished() if begun else explore(search)
            explored, deadlocks = ProgramStates(source, space, needs), space.deadlocks
        except BeyondDoubles as error:
            from sgps_storm.source.long_floats import of_program

            explored, deadlocks = of_program(source, needs, search, error)
        self.warn_of_deadlocks(deadlocks, search, warn)
        return explored


class _Probe:
    """The first states of the plain exploration for some needs. It is begun on first use, unless it is kept."""

    def __init__(self, cache: Cache, needs: Needs, options: Options, seconds: dict[str, float]) -> None:
        assert isinstance(cache.source, ProgramSource)
        observer, self.formula, self.seconds = needs.observer, needs.merges_for, seconds
        self.search = cache.source.search(needs, options)
        watched = observer and (*observer.atoms, *observer.moves)
        self.key = watched, needs.terms, self.search.tagged, options.limits.unbounded_states
        self.begun: Exploration | None = None
        """It can go on, unless doubles have failed."""
        self._records = needs.terms or cache.graphs is not None
        self._first: Space | Exploration | None = cache.kept_space(self.key)
        self.is_shareable = bool(self.formula) and not self.search.tagged and cache.source.traits.kind != "ma"
        """Whether its representatives may serve other constants."""

    @cached_property
    def purpose(self) -> Hashable:
        """What merging must keep."""
        assert self.formula is not None
        is_counted = counts_steps(self.formula, self.search.compiled.program.kind)
        return *conditions_in(self.formula), *rewards_in(self.formula), is_counted, self.search.options.merge_from

    def first_states(self, count: int) -> NDArray[np.uint64] | None:
        if self._first is None:
            self._first = self.begun = Exploration(replace(self.search, records=self._records))
        try:
            return self._first.first_states(count)
        except BeyondDoubles:
            from sgps_storm.source.long_floats import recording

            self._first, self.begun = Exploration(recording(self.search)), None
            return self._first.first_states(count)


def _room() -> float:
    """Bytes that the machine has left, or that the process may have if those are fewer."""
    limit, left = resource.getrlimit(resource.RLIMIT_AS)[0], memory.available()
    return min(np.inf if limit == resource.RLIM_INFINITY else limit, np.inf if left is None else left)
