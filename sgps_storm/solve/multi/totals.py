"""Total rewards until a stop: the optimum of one after another on the same MDP, and several under one policy."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import NONE, Mask, Matrix, Numbers, States, filled
from sgps_storm.base.errors import LimitError
from sgps_storm.graph._gather import gather
from sgps_storm.graph.components import Components, find_components, reachable_part, reaching, rows_towards
from sgps_storm.linear import equations
from sgps_storm.linear.equations import Effort
from sgps_storm.optimal.problem import Solution
from sgps_storm.solve.memory import Memory
from sgps_storm.solve.objectives import Objective, maximal_reward, minimal_reward
from sgps_storm.solve.optimum import proven_solution
from sgps_storm.solve.policy import optimal_rows
from sgps_storm.solve.product_mdp import ProductMdp
from sgps_storm.solve.question import Context

ROUNDING = 2.0**-45
"""The relative error of a probability or a reward of the model, and of a weighted sum of a few."""
_KEPT_ANALYSES = 8


class Evaluated(NamedTuple):
    """The totals of some rewards on a policy's chain."""

    rows: States
    """The MDP's rows that the chain has."""
    roots: States
    totals: list[Numbers]
    """For each reward, those of the chain's states."""
    earns: list[Mask]
    """For each reward and each root, whether the total is more than 0. Underflow may hide that."""
    error: float
    """The relative one in the roots."""


class TotalRewards:
    """Optimal total rewards of an MDP in which every state can stop. No reward may be negative."""

    def __init__(self, mdp: ProductMdp, context: Context) -> None:
        self.mdp, self._context = mdp, context
        self._analyses: dict[tuple[bool, bytes], Objective] = {}

    def optimum(
        self, rewards: Numbers, maximise: bool, thorough: bool = True, start: States | None = None
    ) -> tuple[Objective, Solution]:
        """By iteration from the policy `start`. The graph analysis depends only on which rows have a reward."""
        key = maximise, np.packbits(rewards > 0).tobytes()
        if key not in self._analyses:
            if len(self._analyses) == _KEPT_ANALYSES:
                del self._analyses[next(iter(self._analyses))]
            analyse = maximal_reward if maximise else minimal_reward
            self._analyses[key] = analyse(self.mdp, rewards, total=maximise)
        objective = replace(self._analyses[key], problem=replace(self._analyses[key].problem, rewards=rewards))
        guess = None if start is None else np.where(objective.problem.unknown, start, NONE)
        return objective, proven_solution(objective, Memory(), self._context, thorough=thorough, guess=guess)

    def policy(self, objective: Objective, solution: Solution) -> States:
        """An optimal one. Where nothing is left to gain, any row is optimal, but it must stop."""
        rows, problem = optimal_rows(objective, solution), objective.problem
        return np.where(problem.unknown, rows, self.towards_a_stop) if problem.maximise else rows

    @cached_property
    def towards_a_stop(self) -> States:
        return rows_towards(self.mdp.components, self.mdp.accepted)

    def evaluated(self, policy: States, rewards: Sequence[Numbers]) -> Evaluated:
        """In the states that the roots reach."""
        chain, states, roots = reachable_part(self._chain(policy), self.mdp.product.roots)
        components, unknown = find_components(chain), self.mdp.undecided[states]
        for effort in (self._context.effort(), self._context.last_effort()):
            if found := _solved(components, unknown, roots, policy[states[unknown]], rewards, effort):
                return found
        raise LimitError("A policy is too stiff for its values to be proven. Try --exact or a coarser --precision.")

    def everywhere(self, policy: States, rewards: Sequence[Numbers]) -> Evaluated | None:
        """In all states. None if a run may never stop, or the chain is too stiff."""
        components, live = find_components(self._chain(policy), by_number=True), self.mdp.undecided
        if live[components.bottom_states()[1]].any():
            return None
        return _solved(components, live, self.mdp.product.roots, policy[live], rewards, self._context.effort())

    def _chain(self, policy: States) -> Matrix:
        matrix, live = self.mdp.product, self.mdp.undecided
        rows = policy[live]
        offsets, targets = gather(matrix, rows)
        return Matrix(offsets[np.append(0, np.cumsum(live))], targets, matrix.weights_of(rows))


def _solved(
    components: Components, unknown: Mask, roots: States, rows: States, rewards: Sequence[Numbers], effort: Effort
) -> Evaluated | None:
    sides = [filled(len(unknown), 0, components.matrix.exact) for _ in rewards]
    for side, reward in zip(sides, rewards, strict=True):
        side[unknown] = reward[rows]
    sources = [side > 0 for side in sides]
    error = float(equations.solve(components, unknown, sides, effort)[roots].max()) if sides else 0
    earns = [side[roots] > 0 for side in sides]
    earns = [own if own.all() else reaching(components, each)[roots] for own, each in zip(earns, sources, strict=True)]
    return Evaluated(rows, roots, sides, earns, error) if error < np.inf else None
