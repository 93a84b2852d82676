"""How the terms of an explored model change with its real constants.

The derivative of an expression is another expression of the table, so it is evaluated as accurately as a weight is.
"""

import math
import sys
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.errors import UnsupportedError
from sgps_storm.explore.faults import Fault
from sgps_storm.explore.table import Table
from sgps_storm.explore.weights import Terms
from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.reals import Rounded, approximated, named_number, nearest_double
from sgps_storm.language.syntax import Name

Slopes = dict[str, Any]
"""For each constant that an expression reads, a derivative: one for all states, or an array."""

_BITS = 2048
"""Of a slope that is wanted exactly, but is no fraction."""


def leaf_slopes(terms: Terms, exact: bool, kinks: set[str], side: int) -> Iterator[tuple[NDArray[np.intp], Slopes]]:
    """For the leaves of each expression. `kinks` gains the constants in which an expression has a jump.

    At a corner of `min` or `max`, the slope is that to the right if `side` is 1, and that to the left if it is -1.
    """
    table = terms.compiled.table
    pinned, differentiation = table.pinned, _Differentiation(table, kinks, side)
    found = [(leaves, differentiation.of_root(entry)) for entry, leaves in terms.groups]
    # The cases of a derivative do not shape the graph.
    table.pinned = pinned
    kernel = terms.compiled.kernel()

    def in_doubles(slope: int, leaves: NDArray[np.intp]) -> Any:
        value = table.values[slope]
        try:
            values = kernel.reals(slope, terms.states_of(leaves)) if value is None else nearest_double(value)
        except Fault:
            raise UnsupportedError("The derivative of a weight or a reward has too many digits.") from None
        return np.where(abs(values) == sys.float_info.max, np.copysign(np.inf, values), values)

    def exactly(slope: int, leaves: NDArray[np.intp]) -> Any:
        return np.asarray(np.frompyfunc(_long_number, 1, 1)(terms.in_the_reals(table, slope, leaves)), dtype=object)

    for leaves, entries in found:
        slopes = {name: (exactly if exact else in_doubles)(slope, leaves) for name, slope in entries.items()}
        undefined = {name for name, each in slopes.items() if np.any(each != each)}
        kinks.update(undefined)
        yield leaves, {name: each for name, each in slopes.items() if name not in undefined}


def constant_slopes(table: Table, entry: int, kinks: set[str], side: int) -> dict[str, float]:
    """The same for an expression without variables."""
    pinned, entries = table.pinned, _Differentiation(table, kinks, side).of_root(entry)
    table.pinned = pinned
    slopes = {
        name: math.nan if (value := table.values[slope]) is None else to_float(value) for name, slope in entries.items()
    }
    kinks.update(name for name, slope in slopes.items() if not math.isfinite(slope))
    return {name: slope for name, slope in slopes.items() if math.isfinite(slope)}


def _long_number(value: Any) -> Any:
    from gmpy2 import mpfr, mpq

    if isinstance(value, Rounded):
        return approximated(value, _BITS)
    return mpfr(value) if isinstance(value, float) else mpq(value)


class _Differentiation:
    """Symbolic differentiation. An expression and its derivative by each constant are entries of the table."""

    def __init__(self, table: Table, kinks: set[str], side: int) -> None:
        self._table, self._kinks, self._side = table, kinks, side
        self._real = sum(bit for name, bit in table.bits.items() if table.program.constants[name].type == "double")
        self._known: dict[int, dict[str, int]] = {}
        self._zero, self._one = table.literal(0), table.literal(Fraction(1), "double")

    def of_root(self, entry: int) -> dict[str, int]:
        # In their order, so that a long chain of constants needs no deep recursion.
        for name in self._table.names_in(self._table.uses[entry]):
            self._slopes(self._table.entry(Name(name)))
        return self._slopes(entry)

    def _slopes(self, entry: int) -> dict[str, int]:
        if entry not in self._known:
            varies = self._table.uses[entry] & self._real and entry not in self._table.failures
            self._known[entry] = self._found(entry) if varies else {}
        return self._known[entry]

    def _found(self, entry: int) -> dict[str, int]:
        table = self._table
        operator, *operands = table.recipes[entry]
        if operator == "constant":
            name, inner = operands
            own = {name: self._one} if table.bits[name] & self._real else {}
            return own | ({} if inner is None else self._slopes(inner))
        if operator == "?:":
            self._kinks.update(table.names_in(table.uses[operands[0]] & self._real))
            return self._chosen(operands[0], self._slopes(operands[1]), self._slopes(operands[2]))
        if operator in ("min", "max"):
            return self._of_extreme(operator, operands)
        summands: dict[str, list[int]] = {}
        for place, operand in enumerate(operands):
            for name, slope in self._slopes(operand).items():
                if (summand := self._through(entry, place, slope)) is None:
                    self._kinks.add(name)
                else:
                    summands.setdefault(name, []).append(summand)
        return {
            name: table.operation("+", *each, searches=False) if len(each) > 1 else each[0]
            for name, each in summands.items()
        }

    def _through(self, entry: int, place: int, slope: int) -> int | None:
        """The chain rule's summand for one operand, which has this slope. None if the operator has jumps."""
        operator, *operands = self._table.recipes[entry]
        of, zero, first, last = self._table.operation, self._zero, operands[0], operands[-1]
        match operator:
            case "+" | "-" | "negate":
                return of("negate", slope) if operator == "negate" or (operator == "-" and place) else slope
            case "*":
                return of("*", slope, *operands[:place], *operands[place + 1 :])
            case "/":
                return of("/", of("negate", of("*", slope, entry)) if place else slope, last)
            case "^" if place:
                return of("?:", of("=", first, zero), zero, of("*", slope, entry, self._logarithm(first)))
            case "^":
                # The root of p*x is flat where x is 0, though a root is infinitely steep there.
                stays = of("&", of("=", first, zero), of("=", slope, zero))
                lower = of("^", first, of("-", last, self._table.literal(1)))
                return of("?:", of("|", of("=", last, zero), stays), zero, of("*", slope, last, lower))
            case "log":
                top = of("negate", of("*", slope, entry)) if place else slope
                return of("/", top, of("*", operands[place], self._logarithm(last)))
            case "sin":
                return of("*", slope, of("cos", first))
            case "cos":
                return of("negate", of("*", slope, of("sin", first)))
            case "tan":
                return of("/", slope, of("*", of("cos", first), of("cos", first)))
        return None

    def _logarithm(self, entry: int) -> int:
        return self._table.operation("log", entry, self._table.literal(named_number("e")))

    def _chosen(self, condition: int, then: dict[str, int], otherwise: dict[str, int]) -> dict[str, int]:
        if (holds := self._table.values[condition]) is not None:
            return then if holds else otherwise
        return {
            name: self._table.operation("?:", condition, then.get(name, self._zero), otherwise.get(name, self._zero))
            for name in then | otherwise
        }

    def _of_extreme(self, operator: str, operands: list[int]) -> dict[str, int]:
        """Those of the operand whose value a `min` or `max` has. At a tie, of the one that prevails on our side."""
        of, zero = self._table.operation, self._zero
        best, slopes = operands[0], self._slopes(operands[0])
        prevailing = "max" if (operator == "max") == (self._side > 0) else "min"
        for operand in operands[1:]:
            others = self._slopes(operand)
            tied = {name: of(prevailing, slopes.get(name, zero), others.get(name, zero)) for name in slopes | others}
            stays = of("<", best, operand) if operator == "min" else of("<", operand, best)
            slopes = self._chosen(of("=", best, operand), tied, self._chosen(stays, slopes, others))
            best = of(operator, best, operand)
        return slopes
