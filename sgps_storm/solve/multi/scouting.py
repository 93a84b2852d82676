"""Policies that are nearly optimal for some weights, by a few sweeps of value iteration from earlier policies.

That costs far less than an optimum with its proof, and a search needs the proof only for its last weights.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from sgps_storm.base.arrays import NONE, Matrix, Numbers, States
from sgps_storm.optimal.relative import Sweeper
from sgps_storm.solve.multi.totals import Evaluated, Totals

KEPT_POLICIES, _SWEEPS = 3, 4


class Scout:
    """Keeps the last few policies, with their total of each of some rewards from every state. In doubles."""

    def __init__(self, totals: Totals, rewards: Sequence[Numbers]) -> None:
        matrix = totals.mdp.product
        self._totals, self._rewards = totals, rewards
        self._sweeper = Sweeper(Matrix(matrix.offsets, matrix.targets, matrix.edge_weights(), choices=matrix.choices))
        self._known = deque[tuple[States, Sequence[Numbers]]](maxlen=KEPT_POLICIES)

    def evaluated(self, policy: States) -> Evaluated | None:
        """None if a run from some state does not stop, or its totals are too stiff to find."""
        if found := self._totals.everywhere(policy, self._rewards):
            self._known.append((policy, found.totals))
        return found

    def guess(self, factors: Sequence[float]) -> States | None:
        """A policy for the sum of the rewards times these. In no state is a known policy better."""
        if not self._known:
            return None
        count = self._totals.mdp.product.states
        rows, values = np.full(count, NONE), np.full(count, -np.inf)
        for policy, totals in self._known:
            own = _sum(factors, totals)
            is_better = own - Sweeper.MARGIN * abs(own) > values
            rows, values = np.where(is_better, policy, rows), np.where(is_better, own, values)
        self._sweeper.improve(_sum(factors, self._rewards), values, rows, _SWEEPS)
        return rows


def _sum(factors: Sequence[float], parts: Sequence[Numbers]) -> Numbers:
    return sum((factor * part for factor, part in zip(factors, parts, strict=True) if factor), np.zeros(len(parts[0])))
