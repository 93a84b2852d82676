"""The reductions that have been found for a program and a query."""

from collections.abc import Sequence
from typing import Protocol

from sgps_storm.base.records import record

Field = tuple[int, int, int, int]
"""Where a variable lies in a packed state: its word, shift, mask and least value."""


class Reduction(Protocol):
    """A function that sends each state to a bisimilar one."""

    @property
    def descriptions(self) -> list[str]:
        """What it merges, in the model's names."""

    def state_map(self, fields: Sequence[Field], /) -> object:
        """A capsule with the `StateMap` of state_map.hpp. `fields` has one for each variable of the program."""


@record
class Merging:
    """Maps states to their representatives. It keeps the model's faults, and only these atoms and rewards."""

    atoms: frozenset[int]
    """Entries of the program's table."""
    rewards: frozenset[str]
    forgetting: Reduction | None = None
    symmetry: Reduction | None = None

    @property
    def descriptions(self) -> list[str]:
        return [text for each in (self.symmetry, self.forgetting) if each for text in each.descriptions]

    def state_maps(self, fields: Sequence[Field]) -> list[object]:
        """The maps, in the order in which they are applied."""
        maps = [each.state_map(fields) for each in (self.forgetting, self.symmetry) if each]
        # A symmetry that permutes values can move a forgotten variable off the value that it was reset to.
        return [*maps, maps[0]] if len(maps) > 1 else maps
