"""The signs that expressions may have, as far as their text and the ranges of their variables show."""

from collections.abc import Iterable, Sequence
from functools import cache
from math import inf
from numbers import Rational
from typing import Any

from sgps_storm.explore.table import Table

Interval = tuple[Any, Any]
"""Its ends are exact, or infinite."""

_ANY: Interval = -inf, inf
_KNOWN = ("?:", "min", "max", "+", "-", "negate", "*", "/", "floor", "ceil")


def signs_in(table: Table, ranges: Sequence[tuple[int, int]], entries: Iterable[int]) -> set[int]:
    """Those of -1 and 1 that some of these entries may have."""

    @cache
    def interval(entry: int) -> Interval:
        if (value := table.values[entry]) is not None:
            return (value, value) if isinstance(value, Rational) else _like(value)
        match table.recipes[entry]:
            case ("variable", number):
                return ranges[number]
            case (operator, *operands) if operator in _KNOWN:
                return _applied(operator, list(map(interval, operands[operator == "?:" :])))
        return _ANY

    return {sign for low, high in map(interval, entries) for sign, has in ((-1, low < 0), (1, high > 0)) if has}


def _applied(operator: str, operands: list[Interval]) -> Interval:
    lows, highs = zip(*operands, strict=True)
    match operator:
        case "?:":
            return min(lows), max(highs)
        case "min" | "max":
            return (min(lows), min(highs)) if operator == "min" else (max(lows), max(highs))
        case "+":
            return -inf if -inf in lows else sum(lows), inf if inf in highs else sum(highs)
        case "negate":
            return -highs[0], -lows[0]
        case "-":
            return _applied("+", [operands[0], *((-high, -low) for low, high in operands[1:])])
    if any(low < 0 < high for low, high in operands):
        return _ANY
    return _like((-1) ** sum(low < 0 for low in lows))


def _like(number: Any) -> Interval:
    """All numbers of its sign."""
    return -inf if number < 0 else 0, inf if number > 0 else 0
