"""The explorations of one source that are kept for later properties.

A property gets the states that it would get alone, so that neither its value nor its errors depend on the others.
A failure is never kept.
"""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import States
from sgps_storm.base.errors import BeyondDoubles, InputError, LimitError
from sgps_storm.base.options import Options
from sgps_storm.base.progress import phase
from sgps_storm.explore.sharing import Graphs
from sgps_storm.explore.space import KEPT_STATES, Exploration, explore, initial_states
from sgps_storm.language import walk
from sgps_storm.language.syntax import Node
from sgps_storm.plan.query import QUERIES
from sgps_storm.source.explored import Explored, Needs
from sgps_storm.source.program import ProgramSource, ProgramStates
from sgps_storm.source.source import BuiltSource, Source

Warn = Callable[[str], None]

_WORTH_SHARING = 1.25
"""Storm builds a whole model for several queries if that has at most so many times the states that one needs."""


class Cache:
    def __init__(self, source: Source, graphs: Graphs | None = None, expected: Sequence[Node] = ()) -> None:
        """`graphs` has those of the same program under other constants. `expected` are the properties to come."""
        self.source, self.graphs, self._expected = source, graphs, expected
        self._kept: dict[Hashable, Explored] = {}
        self._whole: Exploration | None = None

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
        if key in self._kept:
            explored = self._kept.pop(key)
            if explored.keeps is None or explored.keeps.covers(needs):
                self._kept[key] = explored
                return explored
            if source.storm_builds and not observer:
                # Storm's builder is slow, so this time it keeps enough for most properties.
                needs = replace(needs, valuations=True)
            del explored
        self._make_room()
        with phase("build", {} if seconds is None else seconds):
            explored = (self._by_storm if source.storm_builds else self._by_us)(source, needs, options, warn)
        self._kept[key] = explored
        return explored

    def size_within(self, budget: int, options: Options) -> tuple[int, int] | None:
        """The states and transitions of a program's whole model, if it has no fault and at most so many states."""
        assert isinstance(self.source, ProgramSource)
        exploration, self._whole = self._whole or Exploration(self.source.search(Needs(), options)), None
        with suppress(InputError, LimitError):
            space, self._whole = exploration.within(budget), exploration
            if space and space.structure.states <= budget:
                return space.structure.states, space.structure.transitions
        return None

    def _make_room(self) -> None:
        """Forgets the explorations that have gone unused for longest."""
        while sum(each.states for each in self._kept.values()) > KEPT_STATES:
            del self._kept[next(iter(self._kept))]

    def _by_us(self, source: ProgramSource, needs: Needs, options: Options, warn: Warn) -> Explored:
        search = source.search(needs, options)
        explored: Explored
        try:
            space = self.graphs.space(search) if self.graphs else explore(search)
            explored, deadlocks = ProgramStates(source, space, needs), space.deadlocks
        except BeyondDoubles as error:
            from sgps_storm.source.long_floats import of_program

            explored, deadlocks = of_program(source, needs, options, error)
        source.warn_of_deadlocks(deadlocks, needs, warn)
        return explored

    def _by_storm(self, source: ProgramSource, needs: Needs, options: Options, warn: Warn) -> Explored:
        from sgps_storm.source.by_storm import StormBuild
        from sgps_storm.storm.printing import StormCannotBuild

        def prepared(needs: Needs) -> tuple[StormBuild, int]:
            space = explore(source.search(needs, options))
            made = StormBuild(source, needs, space)
            source.warn_of_deadlocks(space.deadlocks, needs, warn)
            return made, space.structure.states

        def has_fault(formula: Node) -> bool:
            with suppress(InputError):
                return not prepared(Needs([formula]))
            return True

        made = None
        if not needs.observer and self._expected:
            with suppress(InputError):
                made = prepared(replace(needs, formulas=[*needs.formulas, *self._expected]))[0]
            if made is None:
                # The fault may lie in an atom or a reward that this property does not read.
                self._expected = [each for each in self._expected if not has_fault(each)]
                with suppress(BeyondDoubles):
                    made = prepared(replace(needs, formulas=[*needs.formulas, *self._expected]))[0]
        try:
            if made is None:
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
        del made
        return self._by_us(source, needs, options, warn)

    def _is_shared(self) -> bool:
        return sum(isinstance(part, QUERIES) for formula in self._expected for part in walk(formula)) > 1
