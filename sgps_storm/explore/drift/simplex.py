"""A small linear program in exact arithmetic."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.progress import poll

_MOST_UPDATES = 1_000_000
"""Of entries of the tableau. After so many, the search is given up."""


def least_solution(rows: Sequence[NDArray[Any]], limits: Sequence[Any], count: int) -> list[Fraction] | None:
    """The x >= 0 of the least sum with `rows @ x <= limits`, or None. By the dual simplex method with Bland's rule."""
    slacks = np.identity(len(rows), dtype=int).tolist()
    lines = [[*row, *slack, limit] for row, slack, limit in zip(rows, slacks, limits, strict=True)]
    tableau = np.array([*lines, [1] * count + [0] * (len(rows) + 1)], dtype=object)
    basis, updates = list(range(count, count + len(rows))), 0
    while violated := [row for row in range(len(rows)) if tableau[row, -1] < 0]:
        row = min(violated, key=basis.__getitem__)
        columns = np.flatnonzero(tableau[row, :-1] < 0).tolist()
        if not columns or updates > _MOST_UPDATES:
            return None
        basis[row] = column = min(columns, key=lambda each: Fraction(tableau[-1, each], -tableau[row, each]))
        pivot = tableau[row] / Fraction(tableau[row, column])
        changed, read = np.flatnonzero(tableau[:, column]), np.flatnonzero(pivot)
        tableau[np.ix_(changed, read)] -= np.outer(tableau[changed, column], pivot[read])
        tableau[row] = pivot
        updates += len(changed) * len(read) + sum(tableau.shape)
        poll()
    found = dict(zip(basis, tableau[:-1, -1], strict=True))
    return [Fraction(found.get(column, 0)) for column in range(count)]
