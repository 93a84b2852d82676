"""Which expressions and updates of a program can meet no fault, as intervals show."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.merging._forgetting import without_faults


class Faultless(NamedTuple):
    entries: Sequence[int]
    """For each entry of the table so far, whether it has no fault in any state."""
    updates: Sequence[Sequence[int]]
    """For each update of each command, whether its assignments have none wherever the command is enabled."""


def faultless(compiled: Compiled) -> Faultless:
    entries, updates = without_faults(compiled)
    flags = iter(updates)
    return Faultless(entries, [list(islice(flags, len(step.updates))) for step in compiled.steps])
