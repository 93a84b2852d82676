"""Policies that are nearly optimal for some weights, by a few sweeps of value iteration from earlier policies.

That costs far less than an optimum with its proof, and a search needs the proof only for its last weights.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from sgps_storm.base.arrays import NONE, Matrix, Numbers, States
from sgps_storm.optimal.relative import Sweeper
from sgps_storm.plan.objectives import Criterion
from sgps_storm.solve.multi.stopping import Earnings, rewards_in
from sgps_storm.solve.multi.totals import Evaluated, TotalRewards
from sgps_storm.solve.question import NEAR_ONE

KEPT_POLICIES, _SWEEPS = 3, 4


class Scout:
    """Keeps the last few policies, with their totals from every state. In doubles."""

    def __init__(self, totals: TotalRewards, criteria: Sequence[Criterion], earnings: Sequence[Earnings]) -> None:
        matrix = totals.mdp.product
        self._totals, self._criteria, self._all_earnings = totals, criteria, earnings
        self._sweeper = Sweeper(Matrix(matrix.offsets, matrix.targets, matrix.edge_weights(), choices=matrix.choices))
        self._known = deque[tuple[States, Sequence[Numbers]]](maxlen=KEPT_POLICIES)
        self.earnings = [
            (own._replace(bad=None) if each.sign > 0 else own._replace(good=None)) if each.is_probability else own
            for each, own in zip(criteria, earnings, strict=True)
        ]
        """Those that it evaluates. The complement of a probability is left out, until that has been near 1."""

    def evaluated(self, policy: States) -> Evaluated | None:
        """None if a run from some state does not stop, or its totals are too stiff to find."""
        if not (found := self._totals.everywhere(policy, rewards_in(self.earnings))):
            return None
        numbers = [number for number, own in enumerate(self.earnings) for _ in rewards_in([own])]
        for number, total in zip(numbers, found.totals, strict=True):
            is_alone = self._criteria[number].is_probability and numbers.count(number) == 1
            if is_alone and total[found.roots[0]] > NEAR_ONE:
                self.earnings[number] = self._all_earnings[number]
                self._known.clear()
                return self.evaluated(policy)
        self._known.append((policy, found.totals))
        return found

    def guess(self, weights: Sequence[float]) -> States | None:
        """A policy for these weights. In no state is a known one better."""
        if not self._known:
            return None
        factors = list[float]()
        for weight, criterion, own in zip(weights, self._criteria, self.earnings, strict=True):
            # A probability that has been near 1 counts by its complement.
            is_both = criterion.is_probability and len(rewards_in([own])) == 2
            signs = (criterion.sign < 0, -(criterion.sign > 0)) if is_both else (1, -1)
            factors += [sign * weight for sign, part in zip(signs, own, strict=True) if part is not None]
        count = self._totals.mdp.product.states
        rows, values = np.full(count, NONE), np.full(count, -np.inf)
        for policy, totals in self._known:
            worth = _sum(factors, totals)
            is_better = worth - Sweeper.MARGIN * abs(worth) > values
            rows, values = np.where(is_better, policy, rows), np.where(is_better, worth, values)
        self._sweeper.improve(_sum(factors, rewards_in(self.earnings)), values, rows, _SWEEPS)
        return rows


def _sum(factors: Sequence[float], parts: Sequence[Numbers]) -> Numbers:
    return sum((factor * part for factor, part in zip(factors, parts, strict=True) if factor), np.zeros(len(parts[0])))
