"""Which variables the expressions of a table read."""

from collections.abc import Callable
from functools import cache

from sgps_storm.explore.compiled import ABSENT
from sgps_storm.explore.table import Table


def reader(table: Table) -> Callable[[int], frozenset[int]]:
    """A function that gives the numbers of the variables in an entry, and remembers them."""

    @cache
    def reads(entry: int) -> frozenset[int]:
        if entry == ABSENT or table.values[entry] is not None or entry in table.failures:
            return frozenset()
        operator, *details = table.recipes[entry]
        return frozenset(details[:1]) if operator == "variable" else frozenset().union(*map(reads, details))

    return reads
