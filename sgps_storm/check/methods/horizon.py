"""A probability or a reward with a bound of k steps, from the states within k steps, or else from the likely ones."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sgps_storm.base.progress import at_checkpoints, phase
from sgps_storm.check.curves import keep_curve
from sgps_storm.check.partial import Bounding
from sgps_storm.check.task import Task
from sgps_storm.explore.frontier.region import Region, RegionModel
from sgps_storm.language import step_range
from sgps_storm.language.syntax import Atom
from sgps_storm.plan.atoms import split_atoms
from sgps_storm.solve.bounded import as_until, steps_of
from sgps_storm.solve.question import Estimate, GivenUp, Question
from sgps_storm.source.resolving import condition_entry

_SHARE, _ENDLESS_SHARE = 1 / 32, 1 / 2
"""Of the plain exploration's work, for each of the two ways. It is larger where that may have no end."""
_SOLVE, _STEPPING = 1 << 14, 1 / 32
"""What solving for both bounds costs at least, and for each step along a transition, where expanding one costs 1."""
_FIRST_CUTOFF, _LAST_CUTOFF = 1e-12, 1e-300
"""A state is likely if it has this probability at some step."""


class HorizonRival:
    """Bounds on a step-bounded value, from the states that are near or likely."""

    def __init__(self, task: Task) -> None:
        self._task, self._bounding, self._steps = task, Bounding(task, task.observer), _steps_of(task)
        self._near = self._bounding.region()
        atoms, compiled = split_atoms(task.query.operator, merge=True)[1], self._near.search.compiled
        self._atoms = [entry for atom in atoms if (entry := condition_entry(atom, compiled)) is not None]
        if len(self._atoms) < len(atoms):
            raise GivenUp("a query is nested in it")
        self._cutoff, self._budget = _FIRST_CUTOFF, 0

    def advance(self, transitions: int) -> Estimate | None:
        task = self._task
        self._budget = int(transitions * (_SHARE if task.evaluator.traits.has_ranges else _ENDLESS_SHARE))
        with phase("build", task.context.stats.seconds):
            if not (estimate := self._from_near_states(task)):
                return self._from_likely_states()
        keep_curve(task, self._resumed)
        return estimate

    def _resumed(self, task: Task) -> Estimate:
        """The values for another bound."""
        with phase("build", task.context.stats.seconds), at_checkpoints(None):
            if not (estimate := self._from_near_states(task)):
                raise GivenUp("too many states lie within these steps")
        return estimate

    def _from_near_states(self, task: Task) -> Estimate | None:
        near = self._near
        if not near.expand(near.roots, _steps_of(task), self._budget):
            return None
        part, bounding = near.part(), Bounding(task, task.observer)
        bounding.accept(part)
        return self._solved(bounding, part, wins=False)

    def _from_likely_states(self) -> Estimate | None:
        bounding, is_reward, budget = self._bounding, self._task.query.is_reward, self._budget / 2
        if is_reward and self._near.may_lose:
            return None
        while self._cutoff >= _LAST_CUTOFF:
            steps, budget = self._likely.spread(self._steps, self._cutoff, budget)
            if (budget := budget - _STEPPING * steps * self._likely.transitions - _SOLVE) < 0:
                break
            part = self._likely.part()
            low = self._solved(bounding, part, wins=False)
            unknown = Estimate.certain(np.full_like(low.values, np.inf))
            if estimate := bounding.answer(
                part, low, unknown if is_reward else self._solved(bounding, part, wins=True)
            ):
                bounding.accept(part)
                return estimate
            self._cutoff *= min(self._cutoff, 1e-6) ** 0.5
        return None

    @cached_property
    def _likely(self) -> Region:
        return Region(self._near.search)

    def _solved(self, bounding: Bounding, part: RegionModel, *, wins: bool) -> Estimate:
        """The values if the frontier `wins` or loses. It earns no reward."""
        operator, roots = bounding.task.operator, part.space.representatives
        if bounding.task.query.is_reward:
            return bounding.solved(part, operator, [], roots)
        # U and R are monotone in their operands, which W with a lower bound is not.
        path, question = operator.path, Question(part.space.model, list(map(part.space.truths, self._atoms)), roots)
        is_until, operands = path.operator in "FU", as_until(path.operator, list(map(question.holds, path.operands)))
        atoms = [np.where(part.frontier, wins, each == is_until) for each in operands]
        path = replace(path, operator="U" if is_until else "R", operands=(Atom(0), Atom(1)))
        return bounding.solved(part, replace(operator, path=path), atoms, roots)


def _steps_of(task: Task) -> int:
    steps = steps_of(task.operator) if task.query.is_reward else step_range(task.operator.path.bound)[1]
    if steps is None:
        raise GivenUp("the bound has no upper end")
    return max(steps, 0)
