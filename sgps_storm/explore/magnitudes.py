"""How large the integers of a program can get, given the ranges of its variables."""

import math

from sgps_storm.explore.compiled import Compiled

_LARGEST = 2**52
"""Doubles hold each integer up to twice this, which leaves room for the steps of a remainder."""


def has_long_integers(compiled: Compiled) -> bool:
    """Whether an integer expression may have a value that doubles round. Storm's builder computes in doubles."""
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
        if size > _LARGEST:
            return True
        sizes.append(size)
    return False


def _size(operator: str, operands: list[int]) -> int:
    """A bound on the absolute value of an operation, from those of its operands."""
    match operator:
        case "+" | "-":
            return sum(operands)
        case "*":
            return math.prod(operands)
        case "^":
            return int(operands[0] ** min(operands[1], _LARGEST.bit_length())) or 1
        case "index":
            return min(operands[0], max(operands[1] - 1, 0))
        case "mod" | "%":
            return operands[1]
    return max(operands)
