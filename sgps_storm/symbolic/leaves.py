"""What the leaves of decision diagrams stand for: exact numbers, and rows of a quotient."""

from collections.abc import Callable, Hashable
from fractions import Fraction
from typing import Any

from sgps_storm.symbolic._diagrams import ONE, ZERO

LOOP = -1
"""The column of a state's edge to itself. Those from 0 on are blocks."""

_ENTRY_STEPS, _FRACTION_STEPS = 4, 60


def reward_column(reward: int) -> int:
    """The column for what a row earns, times the sum of its weights."""
    return LOOP - 1 - reward


class Leaves:
    """Numbers values, so that equal ones are one leaf. The truth values are 0 and 1.

    A row is a tuple of sorted pairs of a column and the leaf of a number other than 0.
    """

    def __init__(self) -> None:
        self.values: list[Any] = [0, 1, None]
        self._numbers: dict[Hashable, int] = {0: ZERO, 1: ONE, (): ZERO}
        self._sums: dict[tuple[int, int], int] = {}
        self._normalised: dict[int, int] = {}
        self.spend: Callable[[int], None] = lambda _: None
        """It is told the cost of long rows, in steps."""

    def of(self, value: Hashable) -> int:
        if (number := self._numbers.setdefault(value, len(self.values))) == len(self.values):
            self.values.append(value)
        return number

    def add(self, one: int, other: int) -> int:
        if (found := self._sums.get((one, other))) is None:
            found = self._sums[one, other] = self.of(self.values[one] + self.values[other])
        return found

    def multiply(self, one: int, other: int) -> int:
        return self.of(self.values[one] * self.values[other])

    def add_rows(self, one: int, other: int) -> int:
        row = dict(self.values[one])
        for column, weight in self.values[other]:
            row[column] = self.add(row[column], weight) if column in row else weight
        self.spend(_ENTRY_STEPS * len(row))
        return self.of(tuple(sorted(row.items())))

    def column(self, column: int, weight: int = ONE) -> int:
        """The row with one entry, or with none if that is 0."""
        return weight and self.of(((column, weight),))

    def weigh(self, weight: int, unit_row: int) -> int:
        return self.column(self.values[unit_row][0][0], weight)

    def total(self, row: int) -> int:
        """The sum of a row's weights."""
        found = ZERO
        for column, weight in self.values[row]:
            found = self.add(found, weight) if column >= LOOP else found
        return found

    def normalised(self, row: int) -> int:
        """The row divided by the sum of its weights."""
        if row not in self._normalised:
            total, entries = self.values[self.total(row)], self.values[row]
            self.spend(len(entries) * (_ENTRY_STEPS if total == 1 else _FRACTION_STEPS))
            divided = ((column, self.of(Fraction(self.values[weight]) / total)) for column, weight in entries)
            self._normalised[row] = row if total == 1 else self.of(tuple(divided))
        return self._normalised[row]
