"""How a program uses its variables and expressions: which values are only names, and which operands commute."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from sgps_storm.explore.compiled import ABSENT, Compiled
from sgps_storm.explore.merging.faultless import faultless

_MOST_NAMES = 1024
"""A variable with more values is taken for a number."""
_MOST_ORDERED_NAMES = 64
"""So is one with more values than this, if it is compared by size."""
_VALUE_NODES, _VALUE_NODES_PER_ITEM = 1 << 14, 4
"""Names may add so many nodes to the normal form, and more for each expression and command. The rest are numbers."""
_MOST_OPERANDS = 4096
"""Formulas that use each other twice would have exponentially many."""

_ASSOCIATIVE = ("&", "|", "+", "*", "min", "max")


class Test(NamedTuple):
    """A condition that holds just if a variable has one of these values."""

    variable: int
    values: Collection[int]


class Uses:
    """How variables are used in some entries of the table, and in the commands that no constant disables."""

    def __init__(self, compiled: Compiled, roots: Iterable[int]) -> None:
        self._compiled, table = compiled, compiled.table
        self.operands: dict[int, Sequence[int]] = {}
        """Of each entry that is used. Those of nested sums, conjunctions and the like are in one list."""
        self.negated: dict[int, int] = {}
        """How many of the last operands of a sum are subtracted."""
        self.unordered: set[int] = set()
        """The entries whose value and faults do not depend on the order of their operands."""
        self.tests: dict[int, Test] = {}
        self.can_fail = [not is_safe for is_safe in faultless(compiled).entries]
        """For each entry, whether it may meet a fault in some state."""
        self.read: set[int] = set()
        self.assigned: set[int] = set()
        self._numbers = {variable for variable, (low, high) in enumerate(compiled.ranges) if high - low >= _MOST_NAMES}
        self._links: set[tuple[int, int]] = set()
        self._constants: set[tuple[int, int]] = set()
        pending = list(roots)
        for step in compiled.steps:
            pending += step.guard, step.rate
            for weight, assignments in step.updates if table.values[step.guard] is not False else ():
                pending += weight, *(entry for variable, entry in assignments if self._note(variable, entry))
        self._visit(pending)
        self._linked = set[int]().union(*self._links)
        self.names = self._names()
        """The variables that are only tested, given constants, and copied to or compared with others of their kind."""

    def is_mentioned(self, variable: int, value: int) -> bool:
        """Whether a variable that is used as a name can be given this value, or is compared with it for equality."""
        return variable in self._linked or (variable, value) in self._constants

    def _note(self, variable: int, entry: int) -> bool:
        """Notes an assignment. Returns whether its value is an expression in which variables stand for numbers."""
        if variable == entry:
            return False
        self.assigned.add(variable)
        if entry < len(self._compiled.ranges):
            self._link(variable, entry)
            return False
        if isinstance(value := self._compiled.table.values[entry], int):
            self._constants.add((variable, value))
        else:
            self._numbers.add(variable)
        return True

    def _link(self, one: int, other: int) -> None:
        self._links.add((one, other))
        self.operands[one] = self.operands[other] = ()
        self.read |= {one, other}
        # Without a common value, the normal form would not show which variables these are.
        (low, high), (other_low, other_high) = self._compiled.ranges[one], self._compiled.ranges[other]
        if max(low, other_low) > min(high, other_high):
            self._numbers.add(one)

    def _visit(self, pending: list[int]) -> None:
        table, variables, seen = self._compiled.table, len(self._compiled.ranges), {ABSENT}
        for entry in pending:
            if entry in seen:
                continue
            seen.add(entry)
            operator, *operands = table.recipes[entry]
            if table.values[entry] is not None or entry in table.failures:
                self.operands[entry] = ()
            elif test := self._test(entry):
                # Should the variable turn out to be a number, the test is an expression like any other.
                self.tests[entry], self.operands[entry] = test, () if operator == "variable" else operands
                self.operands[test.variable] = ()
                self.read.add(test.variable)
                pending += (each for each in self.operands[entry] if each != test.variable)
            elif operator == "variable":
                self.operands[entry] = ()
                self.read.add(entry)
                self._numbers.add(entry)
            elif operator in ("=", "!=") and max(operands) < variables:
                self.operands[entry] = operands
                self._link(*operands)
            else:
                self.operands[entry] = self._flattened(entry, operator, operands)
                pending += self.operands[entry]
            if operator in ("=", "!="):
                self.unordered.add(entry)

    def _test(self, entry: int) -> Test | None:
        table, ranges = self._compiled.table, self._compiled.ranges
        operator, *operands = table.recipes[entry]
        if operator == "variable":
            self._constants |= {(entry, 0), (entry, 1)}
            return Test(entry, (1,)) if table.types[entry] == "bool" else None
        if operator == "!":
            inner = self._test(operands[0])
            return inner and Test(inner.variable, set(self._values(inner.variable)).difference(inner.values))
        if operator not in ("=", "!=", "<", "<=") or (variable := min(operands)) >= len(ranges):
            return None
        bound = table.values[max(operands)]
        if not isinstance(bound, int) or variable in self._numbers:
            return None
        values = self._values(variable)
        if operator in ("=", "!="):
            self._constants.add((variable, bound))
        if operator == "=":
            return Test(variable, (int(bound),) * (bound in values))
        if operator == "!=":
            return Test(variable, set(values) - {bound})
        if len(values) > _MOST_ORDERED_NAMES:
            return None
        is_strict = operator == "<"
        if variable == operands[0]:
            return Test(variable, {value for value in values if value <= bound - is_strict})
        return Test(variable, {value for value in values if value >= bound + is_strict})

    def _values(self, variable: int) -> range:
        low, high = self._compiled.ranges[variable]
        return range(low, high + 1)

    def _flattened(self, entry: int, operator: str, operands: list[int]) -> list[int]:
        table, is_sum = self._compiled.table, operator in ("+", "-")
        if not (is_sum or operator in _ASSOCIATIVE) or not self._commutes(entry):
            return operands
        self.unordered.add(entry)
        found: tuple[list[int], list[int]] = [], []
        pending = [(entry, False)]
        for each, is_negated in pending:
            inner, *parts = table.recipes[each]
            is_alike = inner in ("+", "-") if is_sum else inner == operator
            is_open = is_alike and table.values[each] is None and each not in table.failures
            if each == entry or (is_open and len(pending) < _MOST_OPERANDS and self._commutes(each)):
                pending += ((part, is_negated != (inner == "-" and place > 0)) for place, part in enumerate(parts))
            else:
                found[is_negated].append(each)
        self.negated[entry] = len(found[1])
        return found[0] + found[1] if operator in ("+", "-", "*") else list(set(found[0]))

    def _commutes(self, entry: int) -> bool:
        """An operand of a conjunction may guard the next, and a partial sum of integers may overflow."""
        return not self.can_fail[entry] or self._compiled.table.types[entry] == "double"

    def _names(self) -> set[int]:
        """Linked variables are all names or all numbers. Each value takes a node, and one more for each link."""
        copies = Counter(variable for variable, _ in self._links)
        classes = overlapping([*self._links, *zip(self.read | self.assigned)])
        sizes = [
            (sum(len(self._values(variable)) * (1 + copies[variable]) for variable in each), each)
            for each in classes
            if each.isdisjoint(self._numbers)
        ]
        names, room = set[int](), _VALUE_NODES + _VALUE_NODES_PER_ITEM * self._compiled.size
        # Classes of one size may be copies of each other, so they fare alike.
        for size, alike in groupby(sorted(sizes, key=itemgetter(0)), itemgetter(0)):
            found = [each for _, each in alike]
            if (room := room - size * len(found)) < 0:
                break
            names.update(*found)
        return names


def overlapping(groups: Iterable[Collection[int]]) -> list[set[int]]:
    """The unions of the groups that share members, directly or through others."""
    union_of: dict[int, set[int]] = {}
    for group in groups:
        unions = {id(each): each for each in (union_of.setdefault(member, {member}) for member in group)}
        *others, largest = sorted(unions.values(), key=len)
        for other in others:
            largest |= other
            union_of |= dict.fromkeys(other, largest)
    return list({id(each): each for each in union_of.values()}.values())
