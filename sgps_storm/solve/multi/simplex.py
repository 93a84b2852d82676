"""Linear programs with a few rows, in rationals. A solver in doubles would have tolerances that no bound allows for."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from gmpy2 import mpq

from sgps_storm.base.progress import poll


class Vertex(NamedTuple):
    value: Any
    solution: dict[int, Any]
    """The variables that are not 0. There are no more than rows."""
    prices: list[Any]
    """The dual solution: how the value grows with each right-hand side."""


def maximise(gains: Sequence[Any], rows: Sequence[Sequence[Any]], sides: Sequence[Any]) -> Vertex | None:
    """The greatest `gains` x with `rows` x = `sides` and x >= 0, by the simplex method with Bland's rule.

    None if there is no such x. The rows must be independent, and the optimum finite.

    >>> best = maximise([3, 1, 0], [[1, 1, 0], [2, 0, 1]], [1, 1])
    >>> print(best.value, *best.solution.values(), *best.prices)
    2 1/2 1/2 1 1
    """
    count, signs = len(gains), [-1 if side < 0 else 1 for side in sides]
    basis = [count + place for place in range(len(rows))]
    table = [
        [*(mpq(sign * each) for each in row), *(mpq(other == own) for other in basis), mpq(sign * side)]
        for row, side, sign, own in zip(rows, sides, signs, basis, strict=True)
    ]
    # The last two rows are the reduced costs of the gains, and of the artificial variables that start as the basis.
    table += [
        [*(-mpq(each) for each in gains), *[mpq(0)] * (len(rows) + 1)],
        [-sum(x) for x in zip(*table, strict=True)],
    ]

    def pivot(place: int, column: int) -> None:
        basis[place], chosen = column, [each / table[place][column] for each in table[place]]
        for number, row in enumerate(table):
            if factor := row[column]:
                table[number] = [own - factor * other for own, other in zip(row, chosen, strict=True)]
        table[place] = chosen
        poll()

    def improve() -> None:
        while True:
            column = min(range(count), key=table[-1].__getitem__)
            if table[-1][column] >= 0:
                return
            if not all(row[-1] for row in table[: len(basis)]):
                # Only a degenerate basis can cycle.
                column = next(each for each in range(count) if table[-1][each] < 0)
            places = [place for place in range(len(basis)) if table[place][column] > 0]
            pivot(min(places, key=lambda place: (table[place][-1] / table[place][column], basis[place])), column)

    improve()
    if table.pop()[-1]:
        return None
    for place in [place for place, column in enumerate(basis) if column >= count]:
        pivot(place, next(column for column in range(count) if table[place][column]))
    improve()
    solution = {column: row[-1] for column, row in zip(basis, table, strict=False) if row[-1]}
    prices = [sign * each for sign, each in zip(signs, table[-1][count:-1], strict=True)]
    return Vertex(table[-1][-1], dict(sorted(solution.items())), prices)
