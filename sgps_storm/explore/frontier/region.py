"""A part of a program's model that grows where its user wants, with the rest left as a frontier."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property

import numpy as np

from sgps_storm.base.arrays import MAX_STATES, Mask, States
from sgps_storm.base.records import record
from sgps_storm.explore.frontier._region import ACCEPTED, REJECTED, RegionKernel
from sgps_storm.explore.space import Search, Space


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

    def __init__(self, search: Search, *, by_sign: bool = False) -> None:
        """With `by_sign`, where steps may cancel, a state has all that it earns and its row has all that it pays."""
        assert not (search.records or search.actions or search.compiled.exact)
        self.search = search
        parts = search.compiled.by_sign(search.rewards) if by_sign else search.rewards
        self._is_split = len(parts) > len(search.rewards)
        most = min(search.options.limits.product_states, MAX_STATES)
        self._explorer, initial = replace(search, rewards=parts).kernel(most)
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

    @cached_property
    def may_lose(self) -> bool:
        """Whether a reward may be negative, also beyond the frontier."""
        return self.search.compiled.may_be_negative(self.search.rewards)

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
        """A copy of what is explored so far."""
        found = self.kernel.arrays()
        if self._is_split:
            assert self.search.compiled.program.kind in ("dtmc", "ctmc")
            stays, (earned, paid) = found["state_rewards"][::2], found["action_rewards"].reshape(-1, 2).T
            rates = found["totals"] if len(found["totals"]) else 1
            found["state_rewards"] = np.maximum(stays, 0) + earned * rates
            found["action_rewards"] = np.minimum(stays, 0) / rates + paid
        space = Space(self.search, self._explorer, found, self.roots)
        return RegionModel(
            space, found["frontier"], found["notes"] & ACCEPTED != 0, found["notes"] & REJECTED != 0, found["closed"]
        )
