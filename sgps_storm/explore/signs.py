"""The signs that expressions may have, as far as their text shows."""

from collections.abc import Iterable, Sequence
from functools import cache

from sgps_storm.explore.table import Table


def signs_in(table: Table, ranges: Sequence[tuple[int, int]], entries: Iterable[int]) -> set[int]:
    """Those of -1 and 1 that some of these entries may have."""

    def of_numbers(numbers: Iterable[float]) -> set[int]:
        return {1 if each > 0 else -1 for each in numbers if each}

    @cache
    def signs(entry: int) -> set[int]:
        if table.values[entry] is not None:
            return of_numbers([table.values[entry]])
        match table.recipes[entry]:
            case ("variable", number):
                return of_numbers(ranges[number])
            case ("?:", _, *operands) | ("+" | "min" | "max" | "floor" | "ceil", *operands):
                return set().union(*map(signs, operands))
            case ("*" | "/", left, right):
                return {one * other for one in signs(left) for other in signs(right)}
        return {-1, 1}

    return set().union(*map(signs, entries))
