"""The values of a model's states with a budget of b left, for one b after another: x(b) = A₀ x(b) + Σ A_c x(b - c)."""

import math
from collections.abc import Sequence

import numpy as np

from sgps_storm.base.arrays import Numbers, States, lengths_of
from sgps_storm.costs._kernel import LevelKernel
from sgps_storm.costs.amounts import MOST_UNITS, Amounts, Words, amounts_in, words_of
from sgps_storm.costs.cycles import CyclicLevel
from sgps_storm.costs.equations import LevelEquations, Ports
from sgps_storm.linear.equations import Effort

_MOST_ROUNDINGS = 4000
"""More of them in doubles could add up to 1e-12."""
_MOST_NUMBERS = 1 << 16
"""So many values of roots are handed over at once."""


class Levels:
    """Visits the levels at which a value may change. It keeps the changes of as many levels as the largest cost."""

    def __init__(
        self, ports: Ports, before: Numbers, roots: States, efforts: Sequence[Effort], *, is_long: bool
    ) -> None:
        """`before` has the value of each state below the first level, and perhaps of each port.

        With `is_long`, it computes in pairs of doubles. A level with a cycle is tried with one effort after another.
        """
        self._ports, self._roots, self._efforts, self._is_long = ports, roots, efforts, is_long
        in_ports = before[ports.states :] if len(before) > ports.states else before.repeat(lengths_of(ports.offsets))
        self._values = np.append(before[: ports.states], in_ports)
        self._kernel = LevelKernel(ports, words_of(ports.costs), roots, self._values, is_long)
        self._cheapest = min(filter(None, ports.costs), default=math.inf)
        self._cyclic: list[CyclicLevel] = []
        self._picks: States | None = None
        self._switches: list[Words] = []
        self._depth = self._roundings = 0.0
        self.level = 0
        """All levels below this one have been visited."""

    def begin(self, level: int, equations: LevelEquations) -> None:
        """These equations hold from this level on. All lower ones must have been visited."""
        self._values[: self._ports.states], self.level = equations.known, level
        order = equations.components.order if equations.is_acyclic else None
        self._roundings = max(self._roundings, self._kernel.begin(words_of([level]), equations, order, self._values))
        self._depth = max(self._depth, self._roundings / 4 if order is not None else len(equations.components.order))
        if order is None:
            self._cyclic.append(CyclicLevel(equations, self._values, self._efforts))

    @property
    def upcoming(self) -> int | None:
        """The next level at which a value may change. None if no value ever does."""
        words = words_of([0])
        return int(amounts_in(words[None])[0]) if self._kernel.upcoming(words) else None

    @property
    def last(self) -> int:
        """The latest level that has been visited."""
        self._kernel.last(words := words_of([0]))
        return int(amounts_in(words[None])[0])

    @property
    def work(self) -> int:
        """So far, in steps along an edge."""
        return self._kernel.work

    def advance(self, horizon: float, most: int) -> tuple[Amounts, Numbers]:
        """Visits at most so many levels, up to `horizon`. Returns those at which a root has changed, and the roots."""
        count = min(most, max(_MOST_NUMBERS // len(self._roots), 1))
        levels, rows = np.empty((count, 2), dtype=np.uint64), np.empty((count, len(self._roots)), self._values.dtype)
        horizon = int(min(horizon, MOST_UNITS))
        count = self._kernel.advance(words_of([horizon]), most, levels.reshape(-1), rows.reshape(-1), self._solve)
        self.level = max(self.level, min(horizon + 1, horizon + 1 if (upcoming := self.upcoming) is None else upcoming))
        return amounts_in(levels[:count]), rows[:count].copy()

    def note_picks(self) -> None:
        """Before the first level, for `switches`."""
        if self._cyclic:
            self._picks = np.zeros(len(self._values), dtype=np.uint32)
        else:
            self._kernel.note_picks()

    def switches(self) -> tuple[States, Amounts, States]:
        """Where a state has come to pick another row than before, or than its first: it, the level, and the number."""
        found = np.vstack((self._kernel.switches(), *self._switches))
        return found[:, 0].astype(np.uint32), amounts_in(found[:, 2:]), found[:, 1].astype(np.uint32)

    def _solve(self) -> None:
        self._cyclic[-1]()
        if self._picks is None:
            return
        picks = self._cyclic[-1].picks()
        if len(states := np.flatnonzero(picks != self._picks)):
            pairs = np.column_stack((states, picks[states])).astype(np.uint64)
            self._switches.append(np.hstack((pairs, np.tile(words_of([self.last]), (len(states), 1)))))
            self._picks = picks

    def needs_long_numbers(self, level: int) -> bool:
        """Whether the roundings of doubles up to a level would show, and pairs of them would do better."""
        is_rounded = self._values.dtype != object and not self._cyclic
        return is_rounded and self._rounds(level) * self._roundings > _MOST_ROUNDINGS

    def _rounds(self, level: int) -> float:
        return float(min(level // self._cheapest if self._cheapest < math.inf else 0, 2**200)) + 1

    def error(self, level: int) -> float:
        """A bound on the relative error at a level. A run meets one rounded level for each cost that it pays."""
        if self._values.dtype == object:
            return 0
        rounds = self._rounds(level)
        each = (self._roundings + 1) * (2.0**-63 if self._is_long else 2.0**-52)
        arithmetic = rounds * (each + max((cyclic.error for cyclic in self._cyclic), default=0))
        # The weights are rounded too, which counts as it does for a step bound.
        return math.expm1(min(arithmetic, 500)) + 2.0**-51 * min(rounds * self._depth + 1, 750 * self._ports.states)
