"""Erases the states that take no time and offer no real choice. Choices with the same outcome count as one."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sgps_storm.base.arrays import NONE, Mask, Matrix, Numbers, States, items_of, offsets_of, states_in
from sgps_storm.base.progress import poll
from sgps_storm.base.records import record
from sgps_storm.graph.components import Components, end_components, find_components
from sgps_storm.instants._kernels import erase
from sgps_storm.transient.chain import ROUNDING

TIMELOCK = 0
"""The state in which those runs end that take endless steps in no time."""
_WIDEST = 256
"""A state with more edges is erased only if that leaves a CTMC, and not a much larger one."""
_LIGHTEST = 1e-100
"""After an underflow, a state with a smaller weight is kept."""
_LEAST_ROUNDS, _DEPTH_WORK = 32, 1 << 26
"""The depth is found exactly up to so many steps, or as long as that reads so many edges."""


@record
class Erased:
    """A Markov automaton whose timed states come first. Each other state leads only to earlier ones, but on cycles."""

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
    has_cycles: bool = False
    """Whether some that take no time could not be erased. Every policy leaves them, and `error` is for one step."""
    known_depth: int | None = None
    is_earning: bool = False
    """Whether the edges to `TIMELOCK` are rewards, which come on top of a row's probabilities."""

    @property
    def timed(self) -> int:
        return len(self.exit_rates)

    @property
    def has_instants(self) -> bool:
        return self.matrix.states > self.timed

    @property
    def has_choices(self) -> bool:
        return self.matrix.rows > self.matrix.states

    @cached_property
    def depth(self) -> int:
        """Without cycles, a bound on the steps that a run takes at one instant."""
        if self.known_depth is not None:
            return self.known_depth
        matrix, timed = self.matrix, self.timed
        starts = matrix.state_offsets[timed:-1].astype(np.intp)
        goes_on, rounds = np.arange(matrix.states) >= timed, max(_LEAST_ROUNDS, _DEPTH_WORK // matrix.transitions)
        for depth in range(rounds):
            if not goes_on.any():
                return depth
            poll()
            goes_on[timed:] = np.logical_or.reduceat(goes_on[matrix.targets], starts)
        return rounds + int(np.count_nonzero(goes_on))


def erased(matrix: Matrix, exit_rates: Numbers, moving: Mask, roots: States, gains: Numbers | None) -> Erased | None:
    """Runs stop outside the `moving` states. `gains` has two numbers for each row, and none is negative.

    If a number underflows, or cycles have too many ways to choose, then no state is erased. None if even that fails.
    """
    is_instant = moving & (exit_rates == 0)
    components, work = find_components(matrix, is_instant), (1 << 28) + 8 * _WIDEST * matrix.transitions

    def within(components: Components, gains: Numbers | None, limits: tuple[int, float, int]) -> Erased | None:
        pairs = np.empty(0) if gains is None else gains.reshape(-1)
        if not (found := erase(components, pairs, is_instant, ~moving, roots, limits)):
            return None
        states, choices, (offsets, targets, weights, kept_gains), starts, roundings = found
        states[TIMELOCK] = 0
        rates = np.append(0, np.where(moving, exit_rates, 0)[~is_instant])
        kept = Matrix(offsets, targets, weights, choices=choices)
        return Erased(kept, rates, states, kept_gains, Matrix(*starts[:3]), starts[3], roundings * ROUNDING)

    if left := within(components, gains, (_WIDEST, 0, work)):
        if left.has_instants and not left.has_choices:
            return within(components, gains, (matrix.states, 0, (1 << 24) + 16 * left.matrix.transitions)) or left
        return left
    if left := within(components, gains, (_WIDEST, _LIGHTEST, work)):
        return left
    collapsed, gains = _without_end_components(matrix, is_instant, gains)
    components = find_components(collapsed, is_instant)
    apart = replace(components, bounds=np.arange(len(components.order) + 1, dtype=np.uint32))
    left = within(apart, gains, (0, 0, work))
    return left and replace(left, has_cycles=len(components.bounds) < len(apart.bounds))


def _without_end_components(matrix: Matrix, is_instant: Mask, gains: Numbers | None) -> tuple[Matrix, Numbers | None]:
    """One member of each that takes no time gets all ways out. Each member, itself too, gets a step to it for free."""
    sources = matrix.row_states()
    classes, staying = end_components(find_components(matrix), is_instant[sources])
    members, kept = states_in(classes != NONE), np.flatnonzero(~staying)
    heads = np.where(classes != NONE, classes, np.arange(matrix.states)).astype(np.uint32)
    offsets = np.append(matrix.offsets, matrix.offsets[-1] + np.arange(1, len(members) + 1, dtype=np.uint64))
    sources = np.append(heads[sources[kept]], members)
    rows = np.append(kept, matrix.rows + np.arange(len(members)))[np.argsort(sources, kind="stable")]
    offsets, edges = items_of(offsets, rows)
    targets, weights = heads[np.append(matrix.targets, members)], np.append(matrix.weights, np.ones(len(members)))
    collapsed = Matrix(offsets, targets[edges], weights[edges], choices=offsets_of(np.bincount(sources)))
    return collapsed, None if gains is None else np.pad(gains, ((0, len(members)), (0, 0)))[rows]
