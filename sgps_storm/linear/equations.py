"""Solves x = Ax + b, for a matrix A whose rows are probabilities."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, Numbers
from sgps_storm.base.records import record, value_record
from sgps_storm.graph.components import Components
from sgps_storm.linear import _solve
from sgps_storm.linear.strategy import Strategy

Errors = NDArray[np.float32]
"""For each state, a bound on the relative error of its value. It is infinite where there is no value.

Underflow can add 1e-299 to the absolute error. An infinite value with a finite error is one beyond the largest double.
"""


@value_record
class Effort:
    """How accurate a solution must be, and what it may cost."""

    threads: int = 1
    tolerance: float = 5e-13
    """The relative error that iteration and refinement may leave. Rounding adds about 1e-15 for each state."""
    entries: float = 2**28
    """The numbers that erasure may store for one component, beside some for each of its edges."""
    enough: float = 0
    """A larger error, at which iteration may stop if going on to the tolerance would take long."""
    strategy: Strategy = Strategy()
    operations: float = 4e9
    """The multiply-adds that erasure around kept states may spend, beside some for each edge."""


@record
class Factored(Components):
    """Components that keep their elimination orders and LU factors from one call of `solve` to the next."""

    factors: _solve.Factors


def keeping_factors(components: Components) -> Factored:
    """The same components, each of which `solve` orders and factors once, whatever the sides and the direction.

    Nothing is computed yet, since the first solution may show that iteration is cheaper. The factors live as long as
    the result. Those of further components are not kept once all together would be more than `Effort.entries`.
    """
    if isinstance(components, Factored):
        return components
    matrix = components.matrix
    return Factored(matrix, components.order, components.bounds, components.bottoms, _solve.Factors(matrix))


def solve(
    components: Components,
    unknown: Mask | None,
    sides: Sequence[Numbers],
    effort: Effort = Effort(),
    *,
    transposed: bool = False,
    errors: Errors | None = None,
) -> Errors:
    """Overwrite each right-hand side with its solution.

    Forwards, a side holds b for the `unknown` states and x for the others. Transposed, it holds what enters each state:
    the unknown ones get their expected visits, and the others all that arrives. No entry may be negative.

    Each component is unknown as a whole or not at all, and runs must be able to leave it; None stands for all that
    `components` has. The diagonal of A is never read: it is taken to be what its row lacks to 1, so nothing is
    subtracted and each value keeps its relative accuracy. `errors` are those of the sides, if they have any.

    A gambler with one coin of three, who wins each round with 1/2, wins with 1/3 and plays 2 rounds:

    >>> from sgps_storm.base.arrays import Matrix
    >>> from sgps_storm.graph.components import find_components
    >>> offsets, targets = np.uint64([0, 1, 3, 5, 6]), np.uint32([0, 0, 2, 1, 3, 3])
    >>> components = find_components(Matrix(offsets, targets, np.array([1, 0.5, 0.5, 0.5, 0.5, 1])))
    >>> playing = np.array([False, True, True, False])
    >>> wins, rounds, visits = np.array([[0.0, 0, 0, 1], [0, 1, 1, 0], [0, 1, 0, 0]])
    >>> errors = solve(components, playing, [wins, rounds])
    >>> print(wins.round(3), rounds, errors.max() < 1e-13)
    [0.    0.333 0.667 1.   ] [0. 2. 2. 0.] True
    >>> errors = solve(components, playing, [visits], transposed=True)
    >>> print(visits.round(3))
    [0.667 1.333 0.667 0.333]
    """
    errors = np.zeros(components.matrix.states, dtype=np.float32) if errors is None else errors
    kept = components.factors if isinstance(components, Factored) else None
    assert kept is None or kept.matrix is components.matrix
    _solve.solve(components, unknown, sides, errors, transposed, effort, kept)
    return errors
