"""Erases the states that take no time and offer no real choice. Choices with the same outcome count as one."""

import numpy as np

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States
from sgps_storm.base.records import record
from sgps_storm.graph.components import find_components
from sgps_storm.instants._kernels import erase
from sgps_storm.transient.chain import ROUNDING

TIMELOCK = 0
"""The state in which those runs end that take endless steps in no time."""
_WIDEST = 256
"""A state with more edges is erased only if that leaves a CTMC, and not a much larger one."""
_LIGHTEST = 1e-100
"""After an underflow, a state with a smaller weight is kept."""


@record
class Erased:
    """A Markov automaton whose timed states come first. Each other state leads only to earlier ones."""

    matrix: Matrix
    exit_rates: Numbers
    """Of the timed states. It is 0 for `TIMELOCK` and for those in which runs stop."""
    states: States
    """The old number of each state. That of `TIMELOCK` means nothing."""
    gains: Numbers
    """For each row, what it earns and what it pays, with the erased steps that follow it."""
    starts: Matrix
    """For each root, the distribution of the first state that is kept."""
    start_gains: Numbers
    error: float
    """The relative error that erasure adds to the probability and the gains of each way to the next timed state."""

    @property
    def timed(self) -> int:
        return len(self.exit_rates)

    @property
    def has_instants(self) -> bool:
        return self.matrix.states > self.timed

    @property
    def has_choices(self) -> bool:
        return self.matrix.rows > self.matrix.states


def erased(matrix: Matrix, exit_rates: Numbers, moving: Mask, roots: States, gains: Numbers | None) -> Erased | None:
    """Runs stop outside the `moving` states. `gains` has two numbers for each row, and none is negative.

    None if a number underflows, or if cycles that take no time have too many ways to choose.
    """
    is_instant = moving & (exit_rates == 0)
    pairs = np.empty(0) if gains is None else gains.reshape(-1)
    components, work = find_components(matrix, is_instant), (1 << 28) + 8 * _WIDEST * matrix.transitions

    def within(widest: int, lightest: float, work: int) -> Erased | None:
        if not (found := erase(components, pairs, is_instant, ~moving, roots, (widest, lightest, work))):
            return None
        states, choices, (offsets, targets, weights, kept_gains), starts, roundings = found
        states[TIMELOCK] = 0
        rates = np.append(0, np.where(moving, exit_rates, 0)[~is_instant])
        kept = Matrix(offsets, targets, weights, choices=choices)
        return Erased(kept, rates, states, kept_gains, Matrix(*starts[:3]), starts[3], roundings * ROUNDING)

    if not (left := within(_WIDEST, 0, work)):
        return within(_WIDEST, _LIGHTEST, work)
    if left.has_instants and not left.has_choices:
        return within(matrix.states, 0, (1 << 24) + 16 * left.matrix.transitions) or left
    return left
