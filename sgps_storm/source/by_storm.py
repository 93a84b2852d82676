"""Has Storm build a program, with just what some properties need."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

from sgps_storm.base.arrays import Mask
from sgps_storm.base.errors import InputError
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.space import Space, explore
from sgps_storm.language.syntax import Label, Node
from sgps_storm.source.agreement import agree, doubles_may_mislead
from sgps_storm.source.explored import Keeps, Needs, atoms_in
from sgps_storm.source.program import ProgramSource
from sgps_storm.source.resolving import condition_entry
from sgps_storm.source.stormpy_model import StormpyModel
from sgps_storm.storm import program
from sgps_storm.storm.printing import StormCannotBuild, variable_names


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
        self._reason, self._search = source.storm_builds, space.search
        atoms = {atom: condition_entry(atom, compiled) for formula in needs.formulas for atom in atoms_in(formula)}
        self._entries = {atom: entry for atom, entry in atoms.items() if entry is not None and atom != Label("init")}
        for entry in self._entries.values():
            space.truths(entry)
        self._valuations = needs.valuations or None in atoms.values()
        for label in map(Label, source.label_names if self._valuations else ()):
            if label != Label("init") and _has_no_fault(space, entry := compiled.table.entry(label)):
                self._entries[label] = entry
        self._expected = space if doubles_may_mislead(compiled) else None

    def built(self) -> BuiltByStorm:
        """Raises `StormCannotBuild` if Storm's model is not the one that the program means."""
        compiled, expected = self._compiled, self._expected
        if expected and compiled.program.kind == "ma":
            # We build no Markov automata, so we compare the CTMC of the same commands, which has all of its states.
            chain = copy(compiled)
            chain.program = replace(compiled.program, kind="ctmc")
            self._built(chain, explore(replace(self._search, compiled=chain)))
            expected = None
        return self._built(compiled, expected)

    def _built(self, compiled: Compiled, expected: Space | None) -> BuiltByStorm:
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
            f"{compiled.program.where}: Storm's builder computes in doubles, which get a guard, an update, a label or "
            "a weight of this program wrong."
        )


def _has_no_fault(space: Space, entry: int) -> bool:
    try:
        space.truths(entry)
    except InputError:
        return False
    return True
