"""How large the integers of a program can get, given the ranges of its variables."""

import math
from collections.abc import Iterator

from sgps_storm.explore.compiled import Compiled

HUGE = 2**63
"""An integer of this size overflows in the explorer."""
_LARGEST = 2**52
"""Doubles hold each integer up to twice this, which leaves room for the steps of a remainder."""


def has_long_integers(compiled: Compiled) -> bool:
    """Whether an integer expression may have a value that doubles round. Storm's builder computes in doubles."""
    return any(size > _LARGEST for size in integer_sizes(compiled))


def integer_sizes(compiled: Compiled) -> Iterator[int]:
    """For each entry of the table, a bound on its absolute value if it is an integer. No bound passes `HUGE`."""
    table, sizes = compiled.table, list[int]()
    for entry, (kind, value, (operator, *operands)) in enumerate(
        zip(table.types, table.values, table.recipes, strict=True)
    ):
        if kind != "int" or entry in table.failures:
            size = 1
        elif value is not None:
            size = abs(value)
        elif operator == "variable":
            size = max(map(abs, compiled.ranges[operands[0]]))
        else:
            size = _size(operator, [sizes[each] for each in operands])
        sizes.append(min(size, HUGE))
        yield sizes[-1]


def _size(operator: str, operands: list[int]) -> int:
    """A bound on the absolute value of an operation, from those of its operands."""
    match operator:
        case "+" | "-":
            return sum(operands)
        case "*":
            return math.prod(operands)
        case "^":
            return int(operands[0] ** min(operands[1], HUGE.bit_length())) or 1
        case "mod" | "%":
            return operands[1]
    return max(operands)
