"""The expected reward of a CTMC at a time or up to it, with proven relative bounds."""

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States
from sgps_storm.transient.chain import Chain, Enclosures, part_of, singletons
from sgps_storm.transient.truncation import Truncation
from sgps_storm.transient.whole import SMALL_WORK, Whole

_FEW_ROOTS = 16
_FIRST_PASSES = 24
"""Lumping may read each edge so often before a part is tried."""
_TRUNCATED_STEPS = 500
"""With fewer steps, choosing a part takes as long as it saves."""
_RELAXED_SHARE = 1 / 4
"""Relaxation itself passes over the states without mass, so a part can save only so much of its forecast."""


def chain_of(
    matrix: Matrix, exit_rates: Numbers | None, live: Mask, rewards: Numbers, roots: States, *, is_cumulative: bool
) -> Chain:
    """The part of a CTMC that the roots reach through `live` states, which they are too. The others earn nothing.

    The weights of `matrix` are rates, or with `exit_rates` jump probabilities. No reward may be negative.
    """
    part = part_of(matrix, exit_rates, singletons(live), roots)
    return Chain(part.rates, part.leaks, rewards[part.members], part.roots, is_cumulative, Chain.error + part.error)


def chain_until(matrix: Matrix, exit_rates: Numbers | None, live: Mask, worths: Numbers, roots: States) -> Chain:
    """The same, but a run earns only the worth of its first state that is not `live`, if it gets there in time."""
    part = part_of(matrix, exit_rates, singletons(live), roots, worths)
    return Chain(part.rates, part.leaks, part.gains, part.roots, True, Chain.error + part.error)


class Transient:
    """Gives the values of a chain's roots for one time after another, in any order. One pass serves them all.

    A machine that fails at rate 1 and is repaired at rate 9 is down at time t with probability (1 - e^(-10t))/10:

    >>> import numpy as np
    >>> machine = Matrix(np.uint64([0, 1, 2]), np.uint32([1, 0]), np.array([1.0, 9.0]))
    >>> chain = chain_of(machine, None, np.ones(2, bool), np.array([0.0, 1.0]), np.uint32([0]), is_cumulative=False)
    >>> down = Transient(chain, precision=1e-9)
    >>> for time in (0.1, 1e30):
    ...     values, errors = down.at(time)
    ...     print(values.round(9), errors < 1e-9)
    [0.06321206] [ True]
    [0.1] [ True]
    """

    def __init__(self, chain: Chain, precision: float, threads: int = 1) -> None:
        self._precision, self._threads = precision, threads
        self.whole = Whole(chain, precision, threads)
        self._is_curve = False
        self._truncation: Truncation | None = None

    def at(self, time: float) -> tuple[Numbers, Numbers]:
        """The values and their relative errors, beside an absolute one of 2e-314. The time is finite and positive.

        An error is above the precision only if rounding allows no better. A value past the largest double is infinite.
        """
        bounds = self._truncated(time) or self.whole.at(time)
        self._is_curve = True
        return bounds.rounded()

    def _truncated(self, time: float) -> Enclosures | None:
        whole = self.whole
        # A second time is likely to be one of a curve, whose later ones may be far longer.
        whole.lump(time, (_FIRST_PASSES * self._is_curve, _FIRST_PASSES))
        chain = whole.chain
        if len(chain.roots) > _FEW_ROOTS or not (_TRUNCATED_STEPS < chain.rate * time < 1e100 and chain.largest_reward):
            return None
        if whole.cost(time) < 30 * SMALL_WORK:
            return None
        if not (self._truncation and self._truncation.chain is chain):
            self._truncation = Truncation(chain, self._precision, self._threads)
        cost = whole.cost(time) * (_RELAXED_SHARE if whole.relaxes(time) else 1)
        return self._truncation.at(time, cost, is_curve=self._is_curve)
