"""A PRISM or JANI program with the values of its constants, and the states that our explorer finds in it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sgps_storm.base.arrays import Mask
from sgps_storm.base.limits import Limits
from sgps_storm.base.options import Options
from sgps_storm.base.records import record
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.space import Search, Space
from sgps_storm.language import Property, Unreadable
from sgps_storm.language.syntax import Label, Node
from sgps_storm.plan.facts import Traits
from sgps_storm.source.explored import Explored, Keeps, Needs, atoms_in, conditions_in
from sgps_storm.source.loading.request import Request
from sgps_storm.source.resolving import condition_entry, resolved
from sgps_storm.source.source import Source, with_rewards


@record
class ProgramSource(Source):
    compiled: Compiled
    embedded: Sequence[Property | Unreadable] = ()
    storm_builds: str | None = None
    """Why Storm builds it, if it does."""
    request: Request | None = None
    """By which it was loaded."""

    @cached_property
    def traits(self) -> Traits:  # type: ignore[override]
        program = self.compiled.program
        return Traits(
            program.kind,
            is_exact=self.compiled.exact,
            is_program=True,
            has_ranges=all(each.type == "bool" or (each.low and each.high) for each in program.variables),
            storm_builds=self.storm_builds,
        )

    @property
    def reward_names(self) -> list[str]:
        return list(self.compiled.program.rewards)

    @property
    def label_names(self) -> list[str]:
        return [*self.compiled.program.labels, "init", "deadlock"]

    @property
    def parameters(self) -> Mapping[str, object]:
        return self.compiled.parameters

    def names(self) -> list[str]:
        return self.compiled.names()

    def booleans(self) -> frozenset[str]:
        return self.compiled.booleans

    def resolve(self, formula: Node, limits: Limits) -> Node:
        kept, given, key = self.compiled.found.properties, self.compiled.table.given, (id(formula), limits)
        if (last := kept.get(key)) is None or not last[2].items() <= given.items():
            plain, names = resolved(formula, self.compiled, limits)
            values = {name: given[name] for name in names if name in given}
            last = kept.keep(key, (formula, with_rewards(plain, self.reward_name), values))
        return last[1]

    def in_rationals(self) -> "ProgramSource":
        return replace(self, compiled=self.compiled.anew(exact=True), storm_builds=None)

    def search(self, needs: Needs, options: Options) -> Search:
        search = Search(self.compiled, options, needs.observer, needs.rewards, needs.actions, needs.terms)
        return replace(search, tagged=needs.costs and self.traits.kind != "ma")


class ProgramStates(Explored):
    """What our explorer has built. The whole model can give anything, and other explorations keep what was needed."""

    builder = "sgps-storm"

    def __init__(self, source: ProgramSource, space: Space, needs: Needs) -> None:
        self.space, self.model, self.traits = space, space.model, source.traits
        self.numbering = space.numbering()
        if merging := space.search.merging:
            assert needs.merges_for is not None
            self.merged, self.representatives = tuple(merging.descriptions), space.representatives
            self.keeps = Keeps(set(conditions_in(needs.merges_for)), merging.rewards, initial=False)
        elif needs.observer and not needs.valuations:
            self.keeps = Keeps({atom for formula in needs.formulas for atom in atoms_in(formula)}, needs.rewards)

    def condition(self, node: Node) -> Mask | None:
        if self.keeps:
            self.keeps.require(node)
        if isinstance(node, Label) and not self.keeps and not self.space.search.observer:
            return self.labels.get(node.name)
        entry = condition_entry(node, self.space.search.compiled)
        return None if entry is None else self.space.truths(entry)

    def valuation(self, state: int) -> dict[str, Any]:
        return {name: column[0] for name, column in self.space.valuations(np.array([state], np.uint32)).items()}
