"""A query with a bound on one meter, as arrays; and what its values tend to as the bound grows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sgps_storm.base.arrays import (
    NONE,
    Mask,
    Matrix,
    Numbers,
    States,
    filled,
    items_of,
    lengths_of,
    mask_of,
    offsets_of,
    reduce_rows,
)
from sgps_storm.base.records import record
from sgps_storm.costs.equations import LevelEquations, Ports, level_equations, ports_of
from sgps_storm.costs.levels import Levels
from sgps_storm.costs.unfolding import has_costly_cycle
from sgps_storm.graph.components import end_components, find_components
from sgps_storm.solve.question import Context, Estimate

Values = tuple[Numbers, float]
"""One for each state, and their relative error."""


@record
class Budgeted:
    """`stay U goal` or its negation; or with `gains`, what the steps earn that fit into the budget."""

    matrix: Matrix
    classes: States
    costs: Sequence[int]
    """For each class of edges."""
    stay: Mask
    goal: Mask
    is_negated: bool
    sign: int
    roots: States
    context: Context
    gains: Numbers | None = None
    """For each class. None is negative."""
    total: Callable[[], Estimate] | None = None
    """The total of those from each state."""
    is_qualitative: bool = False

    @cached_property
    def qualitative(self) -> "Budgeted":
        """The same for the graph alone: each probability is 0, 1/2 or 1."""
        graph = Matrix(
            self.matrix.offsets, self.matrix.targets, np.ones(self.matrix.transitions), choices=self.matrix.choices
        )
        return replace(self, matrix=graph, is_qualitative=True)

    @cached_property
    def missed(self) -> Numbers:
        """The value of each state once the budget is overspent."""
        return filled(self.matrix.states, self.is_negated, self.matrix.exact)

    @cached_property
    def ports(self) -> Ports:
        return ports_of(self.matrix, self.classes, self.costs, self.gains)

    @cached_property
    def within(self) -> LevelEquations:
        """For the levels at which the goal counts."""
        return self._equations(self.ports, self.stay & ~self.goal, self._reached_in(self.goal))

    @cached_property
    def before(self) -> LevelEquations:
        """For the levels at which a lower bound has not been met."""
        return self._equations(self.ports, self.stay, self.missed)

    @cached_property
    def can_spend_for_ever(self) -> bool:
        is_open = self.stay.repeat(lengths_of(self.matrix.state_offsets))
        return has_costly_cycle(self.matrix, is_open, np.array([each > 0 for each in self.costs])[self.classes])

    def levels(self, below: Numbers, level: int, equations: LevelEquations, *, is_long: bool) -> Levels:
        """From this level on, given the values below it."""
        return self._levels(self.ports, below, level, equations, self.roots, is_long)

    @cached_property
    def unbounded(self) -> Values:
        """What the values tend to under an upper bound, and what they start from under a lower one."""
        if self.total is None:
            return self._for_free(self.stay & ~self.goal, self._reached_in(self.goal))
        total = self.total()
        return total.values, total.map(lambda values: np.where(total.values == math.inf, 0, values)).relative_error()

    @cached_property
    def endless(self) -> Values:
        """What the values tend to under a lower bound.

        A policy that seeks the goal spends what it must in an end component that has a cost. One that shuns the goal
        succeeds just in an end component that has no cost or no goal.
        """
        matrix = self._free.matrix
        states, is_costly = matrix.row_states(), np.array([each > 0 for each in self.costs])[self.classes]
        costly = mask_of(matrix.sources()[is_costly], matrix.rows)
        components, rows = find_components(matrix, self.stay), self.stay[states]
        if self.sign * (-1 if self.is_negated else 1) < 0:
            free, idle = (end_components(components, rows & each)[0] != NONE for each in (~costly, ~self.goal[states]))
            active = self.stay & ~free & ~idle
            return self._for_free(active, self._reached_in(active))
        classes, staying = end_components(components, rows)
        spending = np.isin(classes, classes[states[staying & costly]])
        values, error = self._for_free(self.stay & ~spending, np.where(spending, self.unbounded[0], self.missed))
        return values, error + self.unbounded[1]

    def meets_its_limit(self, *, is_lower: bool) -> Mask:
        """In exact arithmetic: the roots whose value is its limit at some level.

        A row that is not optimal in the limit is at last never taken. Over the others, the distance from the limit
        follows the equations of a probability, and the graph tells whether that becomes 0.
        """
        matrix, limit = self._free.matrix, (self.endless if is_lower else self.unbounded)[0]
        assert matrix.choices is not None
        active = self.stay if is_lower else self.stay & ~self.goal & (limit != self.missed) & (limit != math.inf)
        gains = filled(len(self.costs), 0, True) if self.gains is None else self.gains
        worths = matrix.weights * (limit[matrix.targets] + gains[self.classes])
        owners, means = matrix.row_states(), reduce_rows(np.add, worths, matrix.offsets)
        kept = (means == limit[owners]) | ~active[owners]
        offsets, edges = items_of(matrix.offsets, np.flatnonzero(kept))
        graph = Matrix(offsets, matrix.targets[edges], np.ones(len(edges)), choices=offsets_of(kept)[matrix.choices])
        ports, rises = ports_of(graph, self.classes[edges], self.costs), is_lower == self.is_negated
        differs = (self.unbounded[0] if is_lower else self.missed) != limit
        below = np.append(differs, differs.repeat(lengths_of(ports.offsets)) | (gains > 0)[ports.lines]).astype(float)
        sign, idle = -self.sign if rises else self.sign, (active & (not is_lower)).astype(float)
        equations = level_equations(ports, active, idle, sign, qualitative=True)
        levels = self._levels(ports, below, 0, equations, self.roots, False)
        distances = below[self.roots]
        while levels.upcoming is not None:
            distances = np.vstack((distances, levels.advance(math.inf, 1 << 16)[1]))[-1]
        return np.asarray(distances == 0)

    @cached_property
    def _free(self) -> Ports:
        """The model without costs."""
        return ports_of(self.matrix, self.classes, [0] * len(self.costs))

    def _for_free(self, active: Mask, known: Numbers) -> Values:
        everywhere, equations = np.arange(len(known), dtype=np.uint32), self._equations(self._free, active, known)
        levels = self._levels(self._free, known, 0, equations, everywhere, not self.is_qualitative)
        return levels.advance(0, 1)[1][0], levels.error(0)

    def _reached_in(self, states: Mask) -> Numbers:
        return np.where(states, 1 - self.missed[:1], self.missed)

    def _equations(self, ports: Ports, active: Mask, known: Numbers) -> LevelEquations:
        return level_equations(ports, active, known, self.sign, qualitative=self.is_qualitative)

    def _levels(
        self, ports: Ports, below: Numbers, level: int, equations: LevelEquations, roots: States, is_long: bool
    ) -> Levels:
        levels = Levels(ports, below, roots, (self.context.effort(), self.context.last_effort()), is_long=is_long)
        levels.begin(level, equations)
        return levels
