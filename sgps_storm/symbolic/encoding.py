"""A program's variables as bits, and its expressions as decision diagrams over them."""

import weakref
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from itertools import accumulate
from typing import Any

from sgps_storm.base.errors import InputError
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.table import Table
from sgps_storm.language.reals import Rounded
from sgps_storm.symbolic._diagrams import FAULT, ONE, ZERO, Algebra, Diagram, Diagrams
from sgps_storm.symbolic.leaves import Leaves

_WIDEST_VARIABLE, _WIDEST_STATE = 16, 1000
"""In bits. A variable's diagram has a leaf for each value, and the number of states must fit a double."""
_MOST_NODES = 1 << 24
"""They take about 40 bytes each."""
_LARGEST, _LONGEST_DENOMINATOR = 2**62, 512
"""A number beyond the first, or with more bits than the second, is left to the explorer."""


class Unsuited(Exception):
    """The program has no quotient that decision diagrams could give, at any cost."""


class Encoding:
    """Variables come in the order of their declarations, each with its highest bit first.

    An expression has the leaf `FAULT` wherever evaluating it is a fault, or gives anything but a short fraction.
    """

    def __init__(self, compiled: Compiled) -> None:
        self._table, self._ranges = compiled.table, compiled.ranges
        widths = [(high - low).bit_length() for low, high in compiled.ranges]
        if max(widths, default=0) > _WIDEST_VARIABLE or sum(widths) > _WIDEST_STATE:
            raise Unsuited("its variables are too wide")
        starts = list(accumulate(widths, initial=0))
        self._bits = [range(start, start + width) for start, width in zip(starts, widths, strict=False)]
        self.leaves = leaves = Leaves()
        self.diagrams = diagrams = Diagrams(starts[-1], _MOST_NODES, leaves.add_rows, leaves.weigh)
        # A cycle of references would keep the nodes long after their use.
        weakly = weakref.proxy(self)
        leaves.spend = lambda steps: weakly.diagrams.spend(steps)
        self.nothing, self.everything = diagrams.leaf(ZERO), diagrams.leaf(ONE)
        self._sum = diagrams.define(Algebra.LIKE_SUM, leaves.add)
        self._product = diagrams.define(Algebra.LIKE_PRODUCT, leaves.multiply)
        self._operations: dict[str, int] = {}
        self._expressions: dict[int, Diagram] = {}
        self._assignments: dict[tuple[int, int | None], Diagram] = {}

    def add(self, one: Diagram, other: Diagram) -> Diagram:
        return one.apply(self._sum, other)

    def add_rows(self, one: Diagram, other: Diagram) -> Diagram:
        return one.apply(self.diagrams.sum, other)

    def multiply(self, one: Diagram, other: Diagram) -> Diagram:
        """The operands have no fault."""
        return one.apply(self._product, other)

    def where(self, diagram: Diagram, holds: Callable[[Any], bool]) -> Diagram:
        """The set on which the value passes a test. A fault passes none."""
        values = self.leaves.values
        return diagram.replace(lambda leaf: self.everything if leaf != FAULT and holds(values[leaf]) else self.nothing)

    def split(self, diagram: Diagram) -> tuple[Diagram, Diagram]:
        """The diagram with 0 for its faults, and the set of those."""
        if not diagram.has_fault:
            return diagram, self.nothing
        faults = ~self.where(diagram, lambda _: True)
        return diagram - faults, faults

    def in_range(self) -> Diagram:
        """The assignments to the bits that are states."""
        found = self.everything
        for variable, (low, high) in reversed(list(enumerate(self._ranges))):
            found = self._tree(variable, [self.everything] * (high - low + 1), self.nothing) & found
        return found

    def expression(self, entry: int) -> Diagram:
        """The value of an entry of the program's table."""
        if entry not in self._expressions:
            self._expressions[entry] = self._expression(entry)
        return self._expressions[entry]

    def update(self, values: Mapping[int, int], variables: Sequence[int]) -> tuple[Diagram, Diagram]:
        """The edges along which some sorted variables get these entries' values or stay, and where that fails."""
        edges, faults = self.everything, self.nothing
        for variable in reversed(variables):
            own = self._assignment(variable, values.get(variable))
            edges = own & edges
            if variable in values:
                faults |= ~self.everything.preimage(own, self.everything)
        return edges, faults

    def _expression(self, entry: int) -> Diagram:
        table, diagrams = self._table, self.diagrams
        operator, *details = table.recipes[entry]
        if table.values[entry] is not None or entry in table.failures:
            return diagrams.leaf(_leaf(self.leaves, table.values[entry]))
        if operator == "variable":
            low, high = self._ranges[details[0]]
            values = [diagrams.leaf(_leaf(self.leaves, value)) for value in range(low, high + 1)]
            return self._tree(details[0], values, values[-1])
        first, *others = operands = list(map(self.expression, details))
        match operator:
            case "&" | "|":
                return reduce(lambda rest, each: each & rest if operator == "&" else each | rest, reversed(operands))
            case "!":
                return ~first
            case "?:":
                return first.choose(*others)
        if not others:
            return first.replace(lambda leaf: diagrams.leaf(_computed(table, self.leaves, operator, leaf)))
        if operator not in self._operations:
            on_leaves = partial(_computed, table, self.leaves, operator)
            self._operations[operator] = diagrams.define(Algebra.ANY_FUNCTION, on_leaves)
        return reduce(lambda left, right: left.apply(self._operations[operator], right), operands)

    def _tree(self, variable: int, by_code: list[Diagram], beyond: Diagram) -> Diagram:
        layer = by_code + [beyond] * ((1 << len(self._bits[variable])) - len(by_code))
        for bit in reversed(self._bits[variable]):
            layer = [self.diagrams.node(2 * bit, *layer[at : at + 2]) for at in range(0, len(layer), 2)]
        return layer[0]

    def _assignment(self, variable: int, entry: int | None) -> Diagram:
        """The edges along which a variable gets an entry's value, or stays. A state with a fault has none."""
        if (variable, entry) not in self._assignments:
            if entry is None:
                edges, node = self.everything, self.diagrams.node
                for bit in reversed(self._bits[variable]):
                    edges = node(2 * bit, self._next(bit, 0, edges), self._next(bit, 1, edges))
            else:
                edges = self.expression(entry).replace(partial(self._becomes, variable))
            self._assignments[variable, entry] = edges
        return self._assignments[variable, entry]

    def _becomes(self, variable: int, leaf: int) -> Diagram:
        (low, high), value, edges = self._ranges[variable], self.leaves.values[leaf], self.everything
        if leaf == FAULT or not low <= value <= high or value.denominator != 1:
            return self.nothing
        for place, bit in enumerate(reversed(self._bits[variable])):
            edges = self._next(bit, int(value) - low >> place & 1, edges)
        return edges

    def _next(self, bit: int, value: int, rest: Diagram) -> Diagram:
        return self.diagrams.node(2 * bit + 1, *((self.nothing, rest) if value else (rest, self.nothing)))


def _computed(table: Table, leaves: Leaves, operator: str, *operands: int) -> int:
    if FAULT in operands:
        return FAULT
    try:
        return _leaf(leaves, table.folded(operator, [leaves.values[each] for each in operands]))
    except InputError:
        return FAULT


def _leaf(leaves: Leaves, value: object) -> int:
    if not isinstance(value, int | Fraction) or isinstance(value, Rounded):
        return FAULT
    if not -_LARGEST < value < _LARGEST or value.denominator.bit_length() > _LONGEST_DENOMINATOR:
        return FAULT
    return leaves.of(value)
