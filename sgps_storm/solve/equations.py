"""The linear equations that graph analysis leaves on a chain, and the result of solving those or an MDP's."""

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import LEAST_DOUBLE, Mask, Numbers, States, filled
from sgps_storm.base.records import record
from sgps_storm.graph.components import Components
from sgps_storm.linear.equations import Errors, solve
from sgps_storm.solve.memory import Known, Memory
from sgps_storm.solve.product import MAYBE, PROB1, Partition, Product
from sgps_storm.solve.question import Context, Estimate, strictly_inside

Signs = NDArray[np.uint8]
"""For each state, the kinds of reward that it can reach, as bits: one of either sign, or an infinite sum of those."""
POSITIVE, NEGATIVE, PLUS_INFINITY, MINUS_INFINITY = 1, 2, 4, 8
INFINITE = PLUS_INFINITY | MINUS_INFINITY


@record
class Solved:
    """The probability or the expected reward of each state of a chain or an MDP, as far as it has been found."""

    roots: States
    unknown: Mask
    """The states whose value the graph alone does not give."""
    parts: list[Numbers]
    """The values. With rewards of both signs, they are the first part less the second."""
    errors: Errors
    signs: Signs | None
    """None for a probability."""

    @property
    def is_finished(self) -> bool:
        """Whether each root has a value."""
        return bool(np.isfinite(self.errors[self.roots]).all())

    def unsolved(self) -> Mask:
        """The states that are left to Storm. There are none if the roots do not need them."""
        return self.unknown & np.isinf(self.errors) & (not self.is_finished)

    def estimate(self) -> Estimate:
        """The values of the roots, with their bounds."""
        return self.estimate_of([part[self.roots] for part in self.parts], self.errors[self.roots])

    def estimate_of(self, parts: list[Numbers], errors: Errors | float) -> Estimate:
        """The same for other values of the roots, and their relative errors."""
        if self.signs is None:
            return Estimate.of_probabilities(strictly_inside(parts[0], self.unknown[self.roots]), errors)
        signs = self.signs[self.roots]
        if parts[0].dtype != object:
            # Underflow must not make a value look like a 0 that the graph has decided.
            least = LEAST_DOUBLE * (signs & INFINITE == 0)
            parts = [np.maximum(part, least * (signs >> sign & 1)) for sign, part in enumerate(parts)]
        infinities = np.where(signs & PLUS_INFINITY, np.inf, -np.inf)
        return Estimate.of_difference(parts, errors).map(lambda ends: np.where(signs & INFINITE, infinities, ends))


@record
class Equations:
    """x = Ax + b for the `unknown` states of a chain, whose matrix is that of `components`."""

    components: Components
    roots: States
    """The states whose values are wanted."""
    unknown: Mask
    sides: list[Numbers]
    """For each sign, b in the unknown states and x in the others. A mask stands for ones and zeros."""
    signs: Signs | None = None
    """None for a probability."""
    errors: Errors | None = None
    """Those of the values in `sides`."""

    def solved(self, context: Context, memory: Memory | None = None, enough: float = 0) -> Solved:
        """To full accuracy; or where that is too dear, to the context's precision.

        States that `memory` has are not solved again, and it keeps the result. `enough` is as in `Effort`.
        """
        matrix, left = self.components.matrix, self.unknown
        pairs = matrix.pairs if isinstance(matrix, Product) else None
        parts = [self._numbers(side) for side in self.sides]
        errors = np.zeros(matrix.states, dtype=np.float32) if self.errors is None else self.errors.copy()
        recalled = memory.recalled(pairs, left) if memory else None
        if recalled and len(recalled[0].parts) == len(parts):
            (known, old, new), left = recalled, left.copy()
            left[new], errors[new] = False, known.errors[old]
            for part, theirs in zip(parts, known.parts, strict=True):
                part[new] = theirs[old]
        solved = Solved(self.roots, self.unknown, parts, errors, self.signs)
        if recalled and not left.any():
            return solved
        solve(self.components, left, parts, context.effort(enough=enough), errors=errors)
        if not solved.is_finished:
            left = left & np.isinf(errors)
            errors[left] = 0
            for part, side in zip(parts, self.sides, strict=True):
                part[left] = self._numbers(side[left])
            solve(self.components, left, parts, context.last_effort(), errors=errors)
        if memory:
            memory.keep(Known(pairs, self.unknown, parts, errors))
        return solved

    def _numbers(self, side: Numbers) -> Numbers:
        return indicator(side, self.components.matrix.exact) if side.dtype == np.bool_ else side.copy()


def reachability(components: Components, partition: Partition, roots: States) -> Equations:
    """The equations for the probability of reaching the PROB1 states."""
    return Equations(components, roots, partition == MAYBE, [partition == PROB1])


def indicator(mask: Mask, exact: bool) -> Numbers:
    """1 where the mask holds and 0 elsewhere, as doubles or as rationals."""
    return np.where(mask, filled(1, 1, True), filled(1, 0, True)) if exact else mask.astype(np.float64)
