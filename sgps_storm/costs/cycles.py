"""Solves the equations of one level after another where the free edges form cycles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import NONE, Mask, Matrix, Numbers, Offsets, States, filled, mask_of, reduce_rows
from sgps_storm.costs.equations import LevelEquations
from sgps_storm.graph.components import bound_to_risk, find_components, may_reach
from sgps_storm.linear import equations as linear
from sgps_storm.linear.stepping._steps import LEAST_MEAN
from sgps_storm.optimal import equations as optimal
from sgps_storm.optimal.problem import Problem, Solution

_GAP = 1e-10
"""How far a level's policy may be from a proven optimum, where more would take long numbers."""


class LevelUnsolved(Exception):
    """The solver has given up on a level."""


class CyclicLevel:
    """A chain's components are factored once for all levels. On an MDP, each level starts from the last policy."""

    def __init__(self, equations: LevelEquations, values: Numbers, efforts: Sequence[linear.Effort]) -> None:
        """Each call overwrites the active states' `values` with those that follow from the others."""
        self._equations, self._values, self._efforts, matrix = equations, values, efforts, equations.matrix
        self._rows, self._ends = equations.active_rows, b""
        self._zero, self._one = (filled(1, each, matrix.exact)[0] for each in (0, 1))
        self._policy, self._components = np.full(matrix.states, NONE), equations.components
        self._sides = filled(matrix.states, 0, matrix.exact)
        self._sure_rows: Offsets | None = None
        self.error = 0.0
        """The greatest relative error that a level has added."""
        self._is_chain = np.count_nonzero(self._rows) == np.count_nonzero(equations.active)
        if self._is_chain:
            assert matrix.choices is not None
            chain = Matrix(matrix.offsets[matrix.choices], matrix.targets, matrix.weights)
            self._factored = linear.keeping_factors(replace(equations.components, matrix=chain))
            if equations.gains is not None:
                self._sides[equations.active] = equations.gains[self._rows]

    def __call__(self) -> None:
        equations, values = self._equations, self._values
        is_positive, is_below_one = (values > 0) & ~equations.active, (values < 1) & ~equations.active
        if (ends := is_positive.tobytes() + is_below_one.tobytes()) != self._ends:
            self._ends = ends
            self._decide(is_positive, is_below_one)
        unknown = self._unknown
        if equations.qualitative:
            values[unknown] = 0.5
        elif unknown.any():
            while (error := float(self._solved(self._efforts[0]).max())) == np.inf:
                if not (efforts := self._efforts[1:]):
                    raise LevelUnsolved
                self._efforts = efforts
            self.error = max(self.error, error)
            if values.dtype != object:
                top = np.nextafter(1, 0) if equations.gains is None else np.inf
                values[unknown] = values[unknown].clip(LEAST_MEAN, top)

    def picks(self) -> States:
        """The number of an optimal row for each active state, at the latest level. The others have 0."""
        equations, values, matrix = self._equations, self._values, self._equations.matrix
        assert matrix.choices is not None
        if self._is_chain:
            return np.zeros(len(values), dtype=np.uint32)
        if self._sure_rows is None:
            # A state of value 0 or 1 has a row whose successors all have that value.
            owners, self._sure_rows = matrix.row_states(), matrix.choices[:-1].copy()
            is_alike = (values[matrix.targets] == values[owners[matrix.sources()]]) & ~self._unknown[matrix.targets]
            keeps = reduce_rows(np.logical_and, is_alike, matrix.offsets) & self._rows
            rows = np.flatnonzero(keeps if equations.gains is None else keeps & (equations.gains == 0))[::-1]
            self._sure_rows[owners[rows]] = rows
        return (np.where(self._unknown, self._policy, self._sure_rows) - matrix.choices[:-1]).astype(np.uint32)

    def _decide(self, is_positive: Mask, is_below_one: Mask) -> None:
        """Finds the states whose value is 0, or for a probability 1. Only the others are solved for."""
        equations, components, rows = self._equations, self._equations.components, self._rows
        for_gain, for_loss = (may_reach, bound_to_risk) if equations.maximise else (bound_to_risk, may_reach)
        if equations.gains is None:
            positive, below_one = for_gain(components, is_positive, rows), for_loss(components, is_below_one, rows)
        else:
            owners, idle, count = equations.matrix.row_states(), rows & (equations.gains == 0), len(is_positive)
            earns = mask_of(owners[rows & ~idle], count) if equations.maximise else ~mask_of(owners[idle], count)
            positive, below_one = for_gain(components, is_positive | earns & equations.active, idle), equations.active
        self._unknown, self._sure_rows = equations.active & positive & below_one, None
        self._values[equations.active & ~positive] = self._zero
        self._values[equations.active & ~below_one] = self._one
        if not self._is_chain:
            self._components = find_components(equations.matrix, self._unknown)

    def _solved(self, effort: linear.Effort) -> linear.Errors:
        equations, values = self._equations, self._values
        values[self._unknown] = self._sides[self._unknown]
        if self._is_chain:
            return linear.solve(self._factored, self._unknown, [values], effort)
        problem = Problem(equations.matrix, equations.maximise, self._unknown, values, equations.gains)
        start = Solution(values, np.zeros(len(values), dtype=np.float32), self._policy)
        return optimal.solve(problem, self._components, effort, max(effort.tolerance, _GAP), start=start).errors
