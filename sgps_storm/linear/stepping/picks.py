"""The choices that attain the optimum while values are stepped back, kept only where they change."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import NONE, Mask, Matrix, Numbers, States, mask_of, states_in
from sgps_storm.base.errors import LimitError

_FEW_CHANGES, _MOST_CHANGES = 1 << 18, 1 << 30


class Picks:
    """A state keeps its choice until another is better by more than rounding. It has none while all are as good."""

    def __init__(self, states: int) -> None:
        self.current = np.full(states, NONE)
        self.steps = 0
        """How many have been taken, which is how many are left when the latest choices are made."""
        self.count = 0
        """How many changes there have been."""
        self._changes = [(self.current[:0], np.empty(0, dtype=np.int64), self.current[:0])]

    def add(self, states: States, steps: NDArray[Any], choices: States) -> None:
        """Note that these states have changed to these choices, in so many further steps."""
        if len(states):
            if self.steps >= 2**62:
                raise LimitError(f"The policy changes with {self.steps:,} steps left, which is too many to store.")
            self._changes.append((states, steps.astype(np.int64) + self.steps, choices))
            self.count += len(states)

    def add_exactly(self, matrix: Matrix, active: Mask, of_rows: Numbers, best: Numbers) -> None:
        """Note one step, from the value of each row and the best of each state."""
        assert matrix.choices is not None
        firsts, owners = matrix.choices[:-1].astype(np.intp), matrix.row_states()
        is_worse, is_free = of_rows != best[owners], self.current == NONE
        has_worse = np.logical_or.reduceat(is_worse, firsts)
        states = states_in(active & np.where(is_free, has_worse, is_worse[firsts + self.current * ~is_free]))
        good = np.flatnonzero(~is_worse)
        self.current[states] = good[np.searchsorted(good, firsts[states])] - firsts[states]
        self.add(states, np.ones(len(states)), self.current[states])

    def require_room(self, factor: int) -> None:
        """Refuse a policy that keeps changing, if this many times its changes so far would be too many."""
        if self.count > _FEW_CHANGES + 64 * len(self.current) and self.count * factor > _MOST_CHANGES:
            raise LimitError(
                f"The best choices still change with {self.steps:,} steps left, so the policy would be too large. "
                "Ask for a shorter horizon, or for a discount."
            )

    def rows(self, matrix: Matrix, *, only_latest: bool) -> Mask:
        """The rows that have been chosen. Where any would do, that is the first."""
        assert matrix.choices is not None
        taken = mask_of(matrix.choices[:-1] + self.current * (self.current != NONE), matrix.rows)
        for states, _, choices in () if only_latest else self._changes:
            taken[matrix.choices[states] + choices] = True
        return taken

    def changes(self) -> tuple[States, NDArray[np.int64], States]:
        """For each change, its state, the least number of steps left for the new choice, and that choice."""
        states, steps, choices = map(np.concatenate, zip(*self._changes, strict=True))
        return states, steps, choices
