"""Forgetting: variables that can no longer affect a query are reset."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.records import record
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.merging._forgetting import dead_variables, resets
from sgps_storm.explore.merging.merging import Field
from sgps_storm.explore.observer import Observer

_WORK, _WORK_PER_ITEM = 1 << 20, 256
"""The steps of the analysis: so many, and more for each expression and command. Each takes about 10 ns."""
_MOST_NAMES = 4

Bits = NDArray[np.uint64]
"""Sets of variables, each as a row with the bits that they take in a packed state."""


@record
class Forgetting:
    """The dead variables of a program."""

    descriptions: list[str]
    ranges: Sequence[tuple[int, int]]
    never_live: Sequence[int]
    controls: Sequence[tuple[int, Bits]]
    """Control variables, each with the variables that are dead at each of its values."""
    spared: Collection[int] = ()
    """Variables that keep their values all the same."""

    def state_map(self, fields: Sequence[Field], /) -> object:
        words = 1 + max(word for word, _, _, _ in fields)
        blank, always, allowed = ([0] * words for _ in range(3))
        never_live = set(self.never_live)
        for variable, ((word, shift, mask, _), (low, high)) in enumerate(zip(fields, self.ranges, strict=True)):
            # The value nearest to 0, so that a variable without a range does not seem to have grown.
            blank[word] |= min(max(low, 0), high) - low << shift
            allowed[word] |= mask * (variable not in self.spared) << shift
            always[word] |= mask * (variable in never_live) << shift
        tables = [((0, 0, 0), np.array([always], np.uint64))]
        tables += [(fields[control][:3], dead) for control, dead in self.controls]
        return resets(
            (*control, word, blank[word], bits.tolist())
            for control, dead in tables
            for word in np.flatnonzero(dead.any(axis=0)).tolist()
            if (bits := dead[:, word] & np.uint64(allowed[word])).any()
        )


def find_forgetting(
    compiled: Compiled, atoms: Sequence[int], rewards: Sequence[str], observer: Observer | None
) -> Forgetting | None:
    """The reduction that resets dead variables.

    None if no variable is ever dead. With an observer, whose atoms are among these, it holds up to its verdict.
    """
    in_states, in_steps = compiled.reward_entries(rewards)
    work = _WORK + _WORK_PER_ITEM * compiled.size
    watched = (observer.atoms, observer.moves) if observer else ([], [])
    never_live, dead_at_times, controls = dead_variables(compiled, in_states, in_steps, list(atoms), *watched, work)
    if not (never_live or controls):
        return None
    names = [variable.name for variable in compiled.program.variables]
    descriptions = [
        f"{_listed([names[each] for each in variables])} forgotten{where}"
        for variables, where in ((never_live, ""), (dead_at_times, " while dead"))
        if variables
    ]
    return Forgetting(descriptions or ["variables forgotten at the verdict"], compiled.ranges, never_live, controls)


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
