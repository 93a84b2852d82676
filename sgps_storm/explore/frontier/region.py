"""A part of a program's model that grows where its user wants, with the rest left as a frontier."""

from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import MAX_STATES, Mask, States
from sgps_storm.base.errors import BeyondDoubles
from sgps_storm.base.records import record
from sgps_storm.explore.compiled import SIZES
from sgps_storm.explore.frontier._region import ACCEPTED, REJECTED, RegionKernel
from sgps_storm.explore.space import Search, Space
from sgps_storm.model.rows import LEAST_BALANCE


@record
class RegionModel:
    """A region as a model. Each state of the frontier has a loop of weight or rate 1, no reward, and no verdict."""

    space: Space
    """It has the model, and the truths of conditions. Those of the observer's atoms are false on the frontier."""
    frontier: Mask
    accepted: Mask
    """By the observer. These states are absorbing, as are the `rejected` ones."""
    rejected: Mask
    closed: int
    """How many of both are not explored, since the program's text shows that they cannot get the other verdict."""


class Region:
    """Its states are numbered as they are found, and keep their numbers. Weights are doubles.

    At first the initial states are the frontier. After a fault or a limit on states, it has what it had before.
    """

    def __init__(self, search: Search) -> None:
        assert not (search.records or search.actions or search.compiled.exact)
        self.search = search
        self._may_cancel = search.compiled.may_cancel(search.rewards)
        if self._may_cancel:
            search = replace(search, rewards=[*search.rewards, *(SIZES + name for name in search.rewards)])
        self._explored = search
        self._explorer, initial = search.kernel(min(search.options.limits.product_states, MAX_STATES))
        with self.explained():
            self.kernel = RegionKernel(self._explorer, initial.reshape(-1))
        self.roots = self.kernel.roots()
        """The number of each initial state."""

    @property
    def states(self) -> int:
        """How many are expanded."""
        return self.kernel.counts()[1]

    @property
    def transitions(self) -> int:
        return self.kernel.counts()[2]

    @property
    def has_frontier(self) -> bool:
        return self.kernel.counts()[0] > self.states

    def explained(self) -> AbstractContextManager[None]:
        """Puts the faults and limits of the kernel into words."""
        return self.search.explained(self._explorer)

    def expand(self, states: States, steps: int | None = 0, most: int | None = None) -> bool:
        """Expands these states, and all within `steps` steps of them, breadth first. None stands for any number.

        Returns False if it has stopped before that, because the region has `most` transitions.
        """
        with self.explained():
            return self.kernel.expand(np.asarray(states, dtype=np.uint32), steps, most)

    def spread(self, steps: int, cutoff: float, budget: float) -> tuple[int, float]:
        """Expands the states that a run is in with a probability of about `cutoff` or more, at some step up to `steps`.

        Returns the number of steps until all mass was absorbed or dropped, and what is left of the budget. That counts
        expanded transitions, and is negative if it has run out.
        """
        with self.explained():
            return self.kernel.spread(steps, cutoff, budget)

    def part(self) -> RegionModel:
        """A copy of what is explored so far. Raises `BeyondDoubles` if the rewards of a state's steps cancel."""
        found = self.kernel.arrays()
        if self._may_cancel:
            means, sizes = found["action_rewards"].reshape(-1, 2, len(self.search.rewards)).transpose(1, 0, 2)
            if (abs(means) < LEAST_BALANCE * sizes).any():
                raise BeyondDoubles("the rewards of a state's steps cancel")
        space = Space(self._explored, self._explorer, found, self.roots)
        return RegionModel(
            space, found["frontier"], found["notes"] & ACCEPTED != 0, found["notes"] & REJECTED != 0, found["closed"]
        )
