"""The explorations of one source that are kept for later properties.

A property gets the states that it would get alone, so that neither its value nor its errors depend on the others.
A failure is never kept.
"""

import gc
import resource
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from sgps_storm.base import memory
from sgps_storm.base.arrays import States
from sgps_storm.base.errors import BeyondDoubles, InputError, LimitError
from sgps_storm.base.options import Options
from sgps_storm.base.progress import phase
from sgps_storm.explore.sharing import Graphs
from sgps_storm.explore.space import KEPT_STATES, Exploration, explore, initial_states
from sgps_storm.language import walk
from sgps_storm.language.syntax import Node
from sgps_storm.plan.query import QUERIES
from sgps_storm.source.curves import Curves
from sgps_storm.source.explored import Explored, Needs
from sgps_storm.source.program import ProgramSource, ProgramStates
from sgps_storm.source.source import BuiltSource, Source

Warn = Callable[[str], None]

_WORTH_SHARING = 1.25
"""Storm builds a whole model for several queries if that has at most so many times the states that one needs."""
_KEPT_CUT_STATES = 1 << 18
"""Few properties have the same verdict, so of our explorations up to one, only small ones outlast the next."""
_SPARE_BYTES = 256
"""So much memory must be left for each kept state and transition, which is about 16 times what they take."""


class Cache:
    def __init__(
        self, source: Source, graphs: Graphs | None = None, expected: Sequence[Node] = (), curves: Curves | None = None
    ) -> None:
        """`graphs` has those of the same program under other constants. `expected` are the properties to come.

        Without `curves`, queries that differ in a bound share no pass.
        """
        self.source, self.graphs, self._expected, self.curves = source, graphs, expected, curves
        self._kept: dict[Hashable, tuple[Explored, Needs]] = {}
        self._whole: Exploration | None = None
        self._has_warned, self._forgotten = False, 0

    def initial(self, options: Options, seconds: dict[str, float] | None = None) -> States:
        """The numbers of the initial states, which are the same in every exploration."""
        if isinstance(self.source, BuiltSource):
            return self.source.explored.initial
        assert isinstance(self.source, ProgramSource)
        compiled = self.source.compiled
        with phase("build", seconds if seconds is not None and compiled.initial_states is None else {}):
            return np.arange(len(initial_states(compiled, options)), dtype=np.uint32)

    def explored(self, needs: Needs, options: Options, warn: Warn, seconds: dict[str, float] | None = None) -> Explored:
        """A kept exploration that covers the needs, or else a new one, whose time is added to `seconds`."""
        source, observer = self.source, needs.observer
        if isinstance(source, BuiltSource):
            return source.explored
        assert isinstance(source, ProgramSource)
        key = observer and (*observer.atoms, *observer.moves), needs.terms, options.limits.unbounded_states
        was_too_narrow = False
        if key in self._kept:
            explored, made_for = self._kept.pop(key)
            # A reward may be all that doubles could not hold.
            is_in_kind = not explored.is_long or set(made_for.rewards) == set(needs.rewards)
            if is_in_kind and (explored.keeps is None or explored.keeps.covers(needs)):
                self._kept[key] = explored, made_for
                return explored
            was_too_narrow, self._forgotten = True, self._forgotten + explored.states
            del explored
        self.forget_curves()
        self._forgotten += self._make_room()
        if self._forgotten > _KEPT_CUT_STATES:
            # An exploration and the lazy columns of its model refer to each other.
            gc.collect()
            self._forgotten = 0
        with phase("build", {} if seconds is None else seconds):
            if source.storm_builds:
                explored = self._by_storm(source, needs, options, warn, was_too_narrow)
            else:
                explored = self._by_us(source, needs, options, warn)
        self._kept[key] = explored, needs
        return explored

    def forget_curves(self) -> None:
        """Forgets those whose memory may be missed."""
        if self.curves:
            room = cache(_room)
            self._forgotten += self.curves.make_room(lambda size: _SPARE_BYTES * size <= room())

    def warn_of_deadlocks(self, count: int, needs: Needs, warn: Warn) -> None:
        """Only the first exploration that meets some gives their number, since each has its own."""
        assert isinstance(self.source, ProgramSource)
        program = self.source.compiled.program
        if count and not self._has_warned:
            warn(f"{program.where}: {count} deadlock state{'s have' if count > 1 else ' has'} been given a self-loop.")
            self._has_warned = True
        if count and needs.rewards and (program.is_jani or program.storms_meaning):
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

    def _make_room(self) -> int:
        """Forgets the explorations that have gone unused for longest, and those whose memory may be missed.

        Returns their number of states.
        """
        states = cut_states = size = forgotten = 0
        for key, (explored, needs) in reversed(list(self._kept.items())):
            cut = explored.states if needs.observer and explored.builder != "storm" else 0
            with_it = size + explored.states + explored.transitions
            fits = states + explored.states <= KEPT_STATES and cut_states + cut <= _KEPT_CUT_STATES
            if fits and (with_it <= _KEPT_CUT_STATES or _SPARE_BYTES * with_it <= _room()):
                states, cut_states, size = states + explored.states, cut_states + cut, with_it
            else:
                forgotten += self._kept.pop(key)[0].states
        return forgotten

    def _by_us(self, source: ProgramSource, needs: Needs, options: Options, warn: Warn) -> Explored:
        search = source.search(needs, options)
        explored: Explored
        try:
            space = self.graphs.space(search) if self.graphs else explore(search)
            explored, deadlocks = ProgramStates(source, space, needs), space.deadlocks
        except BeyondDoubles as error:
            from sgps_storm.source.long_floats import of_program

            explored, deadlocks = of_program(source, needs, options, error)
        self.warn_of_deadlocks(deadlocks, needs, warn)
        return explored

    def _by_storm(self, source: ProgramSource, needs: Needs, options: Options, warn: Warn, is_again: bool) -> Explored:
        """Storm's builder is slow, so it keeps what the properties to come need, and all variables the second time."""
        from sgps_storm.source.by_storm import StormBuild
        from sgps_storm.storm.printing import StormCannotBuild

        def prepared(needs: Needs) -> tuple[StormBuild, int]:
            space = explore(source.search(needs, options))
            made = StormBuild(source, needs, space)
            self.warn_of_deadlocks(space.deadlocks, needs, warn)
            return made, space.structure.states

        def has_fault(formula: Node) -> bool:
            with suppress(InputError):
                return not prepared(Needs([formula]))
            return True

        def for_many() -> StormBuild | None:
            formulas = [*needs.formulas, *self._expected]
            with suppress(InputError):
                return prepared(replace(needs, formulas=formulas, valuations=needs.valuations or is_again))[0]
            return None

        if not needs.observer and (self._expected or is_again):
            # A fault may lie in an atom or a reward that this property does not read.
            try:
                if not (made := for_many()):
                    self._expected = [each for each in self._expected if not has_fault(each)]
                    made = for_many()
                if made:
                    return made.built()
            except (InputError, StormCannotBuild):
                self._expected = ()
        try:
            made, states = prepared(needs)
            if needs.observer and self._is_shared() and self.size_within(int(_WORTH_SHARING * states), options):
                with suppress(InputError):
                    return self.explored(replace(needs, observer=None), options, warn)
            return made.built()
        except (StormCannotBuild, BeyondDoubles) as error:
            if source.traits.storm_only:
                raise
            cause = error if isinstance(error, StormCannotBuild) else "A number is beyond the range of doubles."
            warn(f"{cause} So Storm does not build this model, but sgps-storm does.")
        made = None
        return self._by_us(source, needs, options, warn)

    def _is_shared(self) -> bool:
        return sum(isinstance(part, QUERIES) for formula in self._expected for part in walk(formula)) > 1


def _room() -> float:
    """Bytes that the machine has left, or that the process may have if those are fewer."""
    limit, left = resource.getrlimit(resource.RLIMIT_AS)[0], memory.available()
    return min(np.inf if limit == resource.RLIM_INFINITY else limit, np.inf if left is None else left)
