"""A probability or a reward with a bound of k steps, from the states within k steps, or else from the likely ones."""

from functools import cached_property

import numpy as np

from sgps_storm.base.arrays import Mask
from sgps_storm.base.progress import phase
from sgps_storm.check.partial import Bounding
from sgps_storm.check.task import Task
from sgps_storm.explore.frontier.region import Part, Region
from sgps_storm.language import step_range
from sgps_storm.plan.atoms import split_atoms
from sgps_storm.solve.bounded import steps_of
from sgps_storm.solve.question import Estimate, GivenUp
from sgps_storm.source.resolving import condition_entry

_SHARE, _ENDLESS_SHARE = 1 / 32, 1 / 2
"""Of the plain exploration's work, for each of the two ways. It is larger where that may have no end."""
_SOLVE, _STEPPING = 1 << 14, 1 / 32
"""What solving for both bounds costs at least, and for each step along a transition, where expanding one costs 1."""
_FIRST_CUTOFF, _LAST_CUTOFF = 1e-12, 1e-300


class Rival:
    def __init__(self, task: Task) -> None:
        self._task, self._bounding = task, Bounding(task, task.observer)
        self._near = Region(self._bounding.search())
        steps = steps_of(task.operator) if task.query.is_reward else step_range(task.operator.path.bound)[1]
        atoms, compiled = split_atoms(task.query.operator, merge=True)[1], self._near.search.compiled
        self._atoms = [entry for atom in atoms if (entry := condition_entry(atom, compiled)) is not None]
        if steps is None or len(self._atoms) < len(atoms):
            raise GivenUp("the query looks further than some steps")
        self._steps, self._cutoff = max(steps, 0), _FIRST_CUTOFF

    def advance(self, transitions: int) -> Estimate | None:
        with phase("build", self._task.context.stats.seconds):
            return self._take_turn(transitions)

    def _take_turn(self, transitions: int) -> Estimate | None:
        task, near = self._task, self._near
        budget = transitions * (_SHARE if task.evaluator.traits.has_ranges else _ENDLESS_SHARE)
        if near.expand(near.roots, self._steps, int(budget)):
            part = near.part()
            self._bounding.accept(part)
            return self._solved(near, part, False)
        if task.query.is_reward and not near.kernel.has_unsigned_rewards():
            return None
        likely, budget = self._likely, budget / 2
        while self._cutoff >= _LAST_CUTOFF:
            steps, budget = likely.spread(self._steps, self._cutoff, budget)
            if (budget := budget - _STEPPING * steps * likely.transitions - _SOLVE) < 0:
                break
            part = likely.part()
            low = self._solved(likely, part, False)
            high = Estimate.certain(np.full_like(low.values, np.inf)) if task.query.is_reward else None
            if estimate := self._bounding.answer(part, low, high or self._solved(likely, part, True)):
                self._bounding.accept(part)
                return estimate
            self._cutoff *= min(self._cutoff, 1e-6) ** 0.5
        return None

    @cached_property
    def _likely(self) -> Region:
        return Region(self._near.search)

    def _solved(self, region: Region, part: Part, on_frontier: bool) -> Estimate:
        """Each operator is monotone in its operands, so it is least if they are all false on the frontier."""
        atoms: list[Mask] = [np.where(part.frontier, on_frontier, part.space.truths(entry)) for entry in self._atoms]
        return self._bounding.solved(part, self._task.operator, atoms, region.roots)
