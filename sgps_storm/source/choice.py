"""Decides whether to merge states, once a plain exploration has proved large."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from sgps_storm.explore.merging.finding import find_merging, measured
from sgps_storm.explore.merging.merging import Merging
from sgps_storm.explore.space import Search
from sgps_storm.language.syntax import Node
from sgps_storm.plan.atoms import rewards_in
from sgps_storm.plan.merging import counts_steps, merging_pays
from sgps_storm.source.explored import conditions_in
from sgps_storm.source.resolving import condition_entry

FirstStates = Callable[[int], NDArray[np.uint64] | None]
"""Gives the first so many states of a plain exploration, or None if it has no more than those."""


class Choice:
    """The reductions for one formula, and whether they pay. It sees only the first states in breadth-first order."""

    def __init__(self, search: Search, formula: Node) -> None:
        atoms = [condition_entry(each, search.compiled) for each in conditions_in(formula)]
        entries = [each for each in atoms if each is not None]
        self._search = search
        self._found = None
        if len(entries) == len(atoms):
            is_counted = counts_steps(formula, search.compiled.program.kind)
            self._found = find_merging(search, entries, rewards_in(formula), counts_steps=is_counted)
        self._measured: dict[int, Merging | None] = {}

    def merging(self, samples: Sequence[int], first_states: FirstStates) -> Merging | None:
        """The reductions, if they pay on a sample of one of these sizes."""
        for size in samples if self._found else ():
            if size not in self._measured:
                states = first_states(size)
                self._measured[size] = None if states is None else self._on(states)
            if (merging := self._measured[size]) is None or merging_pays(merging.share, self._search.options):
                return merging
        return None

    def _on(self, states: NDArray[np.uint64]) -> Merging:
        assert self._found
        return measured(self._found, self._search, states)
