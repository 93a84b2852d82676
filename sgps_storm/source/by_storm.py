"""Has Storm build a program, with just what some properties need."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from sgps_storm.base.arrays import Mask
from sgps_storm.base.errors import BeyondDoubles, InputError
from sgps_storm.base.options import Options
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.space import Space, explore
from sgps_storm.language import walk
from sgps_storm.language.syntax import Label, Node
from sgps_storm.plan.query import QUERIES
from sgps_storm.source.agreement import agree, doubles_may_mislead
from sgps_storm.source.cache import Cache, Warn
from sgps_storm.source.explored import Explored, Keeps, Needs, atoms_in
from sgps_storm.source.program import ProgramSource
from sgps_storm.source.resolving import condition_entry
from sgps_storm.source.stormpy_model import StormpyModel
from sgps_storm.storm import program
from sgps_storm.storm.printing import StormCannotBuild, variable_names

_WORTH_SHARING = 1.25
"""Storm builds a whole model for several queries if that has at most so many times the states that one needs."""


class BuiltByStorm(StormpyModel):
    builder = "storm"

    def __init__(self, built: Any, compiled: Compiled, names: Mapping[Node, str], keeps: Keeps) -> None:
        """`names` has the label of each atom."""
        super().__init__(built, compiled.program.where)
        self._names, self.keeps = names, keeps
        self.storm_rewards = {name: f"r{number}" for number, name in enumerate(keeps.rewards)}
        own = (each.name for each in compiled.program.variables)
        self.own_variables = dict(zip(variable_names(compiled), own, strict=True))

    def condition(self, node: Node) -> Mask | None:
        assert self.keeps
        self.keeps.require(node)
        return self.labels[self._names[node]] if node in self._names else None


class StormBuild:
    """What Storm is to build, after our explorer has looked for faults, most of which Storm lets pass."""

    def __init__(self, source: ProgramSource, needs: Needs, space: Space) -> None:
        """`space` is our exploration for the same needs. It is kept only if the two models are to be compared."""
        self._compiled = compiled = source.compiled
        self._reason, self._search, self.states = source.storm_builds, space.search, space.structure.states
        atoms = {atom: condition_entry(atom, compiled) for formula in needs.formulas for atom in atoms_in(formula)}
        self._entries = {atom: entry for atom, entry in atoms.items() if entry is not None and atom != Label("init")}
        for entry in self._entries.values():
            space.truths(entry)
        self._valuations = needs.valuations or None in atoms.values()
        for label in map(Label, source.label_names if self._valuations else ()):
            if label != Label("init") and _has_no_fault(space, entry := compiled.table.entry(label)):
                self._entries[label] = entry
        is_doubtful = doubles_may_mislead(compiled) or compiled.may_be_negative(space.search.rewards)
        self._expected = space if is_doubtful else None

    def built(self) -> BuiltByStorm:
        """Raises `StormCannotBuild` if Storm's model is not the one that the program means."""
        compiled, expected = self._compiled, self._expected
        names = {
            atom: atom.name if isinstance(atom, Label) else f"({number})" for number, atom in enumerate(self._entries)
        }
        labels, rewards = {names[atom]: entry for atom, entry in self._entries.items()}, list(self._search.rewards)
        # Several initial states, and JANI's rewards, can make Storm number the states otherwise than we do.
        is_renumbered = expected is not None and (len(expected.model.initial) > 1 or compiled.program.is_jani)
        valuations = self._valuations or is_renumbered
        observer = self._search.observer
        try:
            built = program.build(compiled, labels, rewards, observer.atoms if observer else None, valuations)
            explored = BuiltByStorm(built, compiled, names, Keeps(names, rewards, valuations))
            explored.builder_reason = self._reason
            if expected is None or agree(expected, explored, labels, rewards):
                return explored
        except InputError as error:
            if expected is None or isinstance(error, StormCannotBuild):
                raise
        raise StormCannotBuild(
            f"{compiled.program.where}: Storm's builder computes in doubles, which get a guard, an update, a label, "
            "a weight or a reward of this program wrong."
        )


def built_by_storm(cache: Cache, needs: Needs, options: Options, warn: Warn, *, is_again: bool) -> Explored | None:
    """Storm's model for these needs. None, after a warning, if it would not be the one that the program means.

    Storm's builder is slow, so a whole model also serves the properties to come, and has all variables if `is_again`.
    """
    if not needs.observer and (cache.expected or is_again):
        try:
            if shared := _for_many(cache, replace(needs, valuations=needs.valuations or is_again), options, warn):
                return shared.built()
        except (InputError, StormCannotBuild):
            cache.expected = ()
    try:
        build = _prepared(cache, needs, options, warn)
        queries = sum(isinstance(part, QUERIES) for formula in cache.expected for part in walk(formula))
        if needs.observer and queries > 1 and cache.size_within(int(_WORTH_SHARING * build.states), options):
            with suppress(InputError):
                return cache.explored(replace(needs, observer=None), options, warn)
        return build.built()
    except (StormCannotBuild, BeyondDoubles) as error:
        cause = error if isinstance(error, StormCannotBuild) else "A number is beyond the range of doubles."
        warn(f"{cause} So Storm does not build this model, but sgps-storm does.")
    return None


def _prepared(cache: Cache, needs: Needs, options: Options, warn: Warn) -> StormBuild:
    """Raises `InputError` if the program, or an atom or a reward that is needed, has a fault."""
    assert isinstance(cache.source, ProgramSource)
    space = explore(cache.source.search(needs, options))
    build = StormBuild(cache.source, needs, space)
    cache.warn_of_deadlocks(space.deadlocks, space.search, warn)
    return build


def _for_many(cache: Cache, needs: Needs, options: Options, warn: Warn) -> StormBuild | None:
    """A build for these needs and for the properties to come. Those that have a fault are no longer expected."""

    def without_fault(needs: Needs) -> StormBuild | None:
        with suppress(InputError):
            return _prepared(cache, needs, options, warn)
        return None

    if build := without_fault(replace(needs, formulas=[*needs.formulas, *cache.expected])):
        return build
    cache.expected = [each for each in cache.expected if without_fault(Needs([each]))]
    return without_fault(replace(needs, formulas=[*needs.formulas, *cache.expected]))


def _has_no_fault(space: Space, entry: int) -> bool:
    try:
        space.truths(entry)
    except InputError:
        return False
    return True
