"""Decides whether to merge states, once a plain exploration has proved large."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from sgps_storm.explore.merging.finding import find_merging, measured
from sgps_storm.explore.merging.merging import Merging
from sgps_storm.explore.merging.symmetry.automorphisms import WorkSpent
from sgps_storm.explore.space import Search
from sgps_storm.language.syntax import Node
from sgps_storm.plan.atoms import rewards_in
from sgps_storm.plan.merging import counts_steps, merging_pays
from sgps_storm.source.explored import conditions_in
from sgps_storm.source.resolving import condition_entry

FirstStates = Callable[[int], NDArray[np.uint64] | None]
"""Gives the first so many states of a plain exploration, or None if it has no more than those."""


class MergingChoice:
    """The reductions for one formula, and whether they pay. It sees only the first states in breadth-first order."""

    def __init__(self, search: Search, formula: Node) -> None:
        self._search, self._formula = search, formula
        self._found: Merging | None = None
        self._has_searched = False
        self._measured: dict[int, Merging | None] = {}

    def merging(self, samples: Sequence[int], first_states: FirstStates) -> Merging | None:
        """The reductions, if they pay on a sample of one of these sizes. A long search waits for the last one."""
        for size in samples:
            if size not in self._measured:
                if (self._has_searched and not self._found) or (states := first_states(size)) is None:
                    return None
                found = self._reductions(is_brief=size < samples[-1])
                self._measured[size] = found and measured(found, self._search, states)
            if (merging := self._measured[size]) and merging_pays(merging.share, self._search.options):
                return merging
        return None

    def _reductions(self, *, is_brief: bool) -> Merging | None:
        search, formula = self._search, self._formula
        atoms = [condition_entry(each, search.compiled) for each in conditions_in(formula)]
        entries = [each for each in atoms if each is not None]
        with suppress(WorkSpent):
            if len(entries) == len(atoms) and not self._has_searched:
                rewards, is_counted = rewards_in(formula), counts_steps(formula, search.compiled.program.kind)
                self._found = find_merging(search, entries, rewards, counts_steps=is_counted, is_brief=is_brief)
            self._has_searched = True
        return self._found
