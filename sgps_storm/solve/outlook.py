"""Bounds on what an MDP earns over a huge number of steps, where its states differ in what they earn in the long run.

Let a period of steps change the values x by d. If G >= d, and no row's mean of G exceeds G, then j more periods give at
most x + jG, whatever they choose. The least such G is the most that a run can expect of d if it may stop wherever it
likes. Lower bounds are the mirror image. On the optimiser's side, only the rows that the period has taken count.
"""

from functools import cached_property

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, lengths_of, offsets_of
from sgps_storm.base.errors import LimitError
from sgps_storm.base.records import record
from sgps_storm.linear.stepping.leaps import BALL, Ends
from sgps_storm.model.model import Model
from sgps_storm.solve.question import Context


@record
class RewardOutlook:
    """Bounds on what an MDP earns in the steps that are left."""

    mdp: Model
    gains: Numbers
    sign: int
    context: Context
    undiscounted: Model
    """`mdp` itself; or if that leaks into a sink, the MDP that does not."""

    def rates(self, changes: Ends, taken: Mask) -> Ends:
        from sgps_storm.solve.totals import with_rows

        mdp = self.undiscounted
        own, states = with_rows(mdp, taken[: mdp.rows]), mdp.states
        below, above = (own, mdp) if self.sign > 0 else (mdp, own)
        ends = self._stopping(below, changes.lower[:states], -1), self._stopping(above, changes.upper[:states], 1)
        return Ends(*(np.pad(each, (0, self.mdp.states - states)) for each in ends))

    def totals(self, kept: Mask | None) -> Numbers:
        from sgps_storm.solve.totals import with_rows

        if kept is None or self.sign > 0 or self.gains.dtype == BALL:
            return self._totals
        return self._bound(with_rows(self.mdp, kept), self.gains[kept], 1, None, 1)

    @cached_property
    def _totals(self) -> Numbers:
        if self.gains.dtype == BALL:
            return np.full(self.mdp.states, np.inf)
        return self._bound(self.mdp, self.gains, self.sign, None, 1)

    def _stopping(self, mdp: Model, worths: Numbers, sign: int) -> Numbers:
        """An outer bound on the optimal expected worth of the state in which a run stops."""
        if (least := worths.min()) < 0 >= worths.max():
            return -self._stopping(mdp, -worths, -sign)
        if least < 0:
            # Only the second is exactly 0 where no worth of the wanted sign can be reached.
            shifted = sign * (self._stopping(mdp, worths - least, sign) + least)
            return np.asarray(sign * np.minimum(shifted, self._stopping(mdp, np.maximum(sign * worths, 0), 1)))
        assert mdp.choices is not None
        sink, lasts = mdp.states, mdp.choices[1:].astype(np.intp)
        # Each state gets one more row, into the sink.
        ends = mdp.state_offsets[1:].astype(np.intp)
        stopping = Model(
            offsets_of(np.append(np.insert(lengths_of(mdp.offsets), lasts, 1), 1)),
            np.append(np.insert(mdp.targets, ends, sink), np.uint32(sink)),
            np.append(np.insert(mdp.weights, ends, 1), 1),
            mdp.initial,
            choices=offsets_of(np.append(lengths_of(mdp.choices) + 1, 1)),
            kind="mdp",
        )
        rewards = np.append(np.insert(np.zeros(mdp.rows), lasts, worths), 0)
        goal = None if sign > 0 else np.arange(sink + 1) == sink
        return self._bound(stopping, rewards, sign, goal, sign)[:-1]

    def _bound(self, mdp: Model, rewards: Numbers, sign: int, goal: Mask | None, side: int) -> Numbers:
        """The upper or the lower bound of the optimal expected reward."""
        from sgps_storm.solve.totals import optimal_total

        try:
            found = optimal_total(mdp, rewards, sign, self.context, goal).estimate
        except LimitError:
            return np.full(mdp.states, np.inf if side > 0 else 0)
        return np.asarray(found.upper if side > 0 else found.lower)
