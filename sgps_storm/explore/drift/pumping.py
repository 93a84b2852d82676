"""Proves that a program has endlessly many states: one jump can be repeated for ever, and raises a variable."""

import itertools
import math
from collections.abc import Sequence
from functools import reduce

from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.drift.affine import Box
from sgps_storm.explore.drift.proof import MOST_JUMPS, Jump, Valuations, jumps_of, where_enabled
from sgps_storm.explore.reading import reader


def pumped_variable(compiled: Compiled, starts: Valuations, atoms: Sequence[int]) -> str | None:
    """A variable that grows for ever from the first of the `starts`, while the others and the `atoms` stay the same."""
    table, variables = compiled.table, compiled.program.variables
    read = set[int]().union(*map(reader(table), atoms))
    if any(each.type not in ("int", "bool") for each in variables):
        return None
    start = [int(starts[each.name][0]) for each in variables]
    for jump in itertools.islice(jumps_of(compiled), MOST_JUMPS):
        for variable, _ in jump.assignments:
            if variables[variable].type == "int" and not variables[variable].high and variable not in read:
                ranges = [(value, math.inf if at == variable else value) for at, value in enumerate(start)]
                if _pumps(Box(table, ranges, {variable: start[variable]}), jump):
                    return variables[variable].name
    return None


def _pumps(box: Box, jump: Jump) -> bool:
    """Whether the jump is possible in all of a box with one count, and raises only that."""
    enabled = where_enabled(box, jump)
    if not (enabled.is_exact and enabled.ranges == box.ranges):
        return False
    if not box.least(reduce(box.times, map(box.of, jump.factors)).low) > 0:
        return False
    changes = {
        variable: box.range_of(box.of(value).plus(-box.variable(variable))) for variable, value in jump.assignments
    }
    return all(low > 0 if variable in box.origins else low == high == 0 for variable, (low, high) in changes.items())
