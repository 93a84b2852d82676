"""The reductions that have been found for a program and a query."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

from sgps_storm.base.records import record

if TYPE_CHECKING:
    from sgps_storm.explore.merging.forgetting import Forgetting
    from sgps_storm.explore.merging.shortcuts import Shortcuts
    from sgps_storm.explore.merging.silent_steps import SilentSteps

Field = tuple[int, int, int, int]
"""Where a variable lies in a packed state: its word, shift, mask and least value."""


class StateReduction(Protocol):
    """A function that sends each state to a bisimilar one."""

    @property
    def descriptions(self) -> list[str]:
        """What it merges, in the model's names."""

    def state_map(self, fields: Sequence[Field], /) -> object:
        """A capsule with the `StateMap` of state_map.hpp. `fields` has one for each variable of the program."""


@record
class Merging:
    """Maps states to their representatives. It keeps the model's faults, one query's atoms, and these rewards."""

    rewards: frozenset[str]
    forgetting: "Forgetting | None" = None
    symmetry: StateReduction | None = None
    shortcuts: "Shortcuts | None" = None
    """If there are any, the other reductions are those of the program with them."""
    silent_steps: "SilentSteps | None" = None
    """Those of a Markov automaton."""
    share: float = 1.0
    """The representatives of a sample of states, as a share of those states."""
    unordered: Collection[int] = ()
    """Variables that are no use in a progress measure: the symmetry moves them, or they are always reset."""

    @property
    def descriptions(self) -> list[str]:
        reductions = self.symmetry, self.forgetting, self.shortcuts, self.silent_steps
        return [text for each in reductions if each for text in each.descriptions]

    def state_maps(self, fields: Sequence[Field]) -> list[object]:
        """The maps, in the order in which they are applied."""
        maps = [each.state_map(fields) for each in (self.forgetting, self.symmetry) if each]
        # A symmetry that permutes values can move a forgotten variable off the value that it was reset to.
        maps = [*maps, maps[0]] if len(maps) > 1 else maps
        return [self.silent_steps.state_map(fields), *maps] if self.silent_steps else maps

    def sparing(self, variables: Collection[int]) -> "Merging":
        """The same, but these variables are never forgotten."""
        return replace(self, forgetting=self.forgetting and replace(self.forgetting, spared=variables))
