"""How the terms of an explored model change with its real constants."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.explore.weights import Evaluation, Terms
from sgps_storm.language.syntax import Name

Slopes = dict[str, Any]
"""By constant, a derivative: one for all states, or an array."""


def leaf_slopes(terms: Terms, exact: bool, kinks: set[str], side: int) -> Iterator[tuple[NDArray[np.intp], Slopes]]:
    """For the leaves of each expression. `kinks` gains the constants in which an expression has a jump.

    At a corner of `min` or `max`, the slope is that to the right if `side` is 1, and that to the left if it is -1.
    """
    table = terms.compiled.table
    real = sum(bit for name, bit in table.bits.items() if table.program.constants[name].type == "double")
    for entry, leaves, evaluation in terms.leaves(exact, real):
        with np.errstate(all="ignore"):
            differentiation = _Differentiation(evaluation, real, kinks, side)
            # In their order, so that a long chain of constants needs no deep recursion.
            for name in table.names_in(table.uses[entry]):
                differentiation.slopes(table.entry(Name(name)))
            slopes = differentiation.slopes(entry)
        yield leaves, slopes if exact else {name: np.asarray(each, dtype=np.float64) for name, each in slopes.items()}


class _Differentiation:
    def __init__(self, evaluation: Evaluation, real: int, kinks: set[str], side: int) -> None:
        self._evaluation, self._table, self._kinks = evaluation, evaluation.table, kinks
        self._known: dict[int, Slopes] = {}
        self._real, self._side = real, side

    def slopes(self, entry: int) -> Slopes:
        if entry not in self._known:
            varies = self._table.uses[entry] & self._real and entry not in self._table.failures
            self._known[entry] = self._found(entry) if varies else {}
        return self._known[entry]

    def _found(self, entry: int) -> Slopes:
        operator, *operands = self._table.recipes[entry]
        if operator == "constant":
            name, inner = operands
            own = {name: self._number(1)} if self._table.bits[name] & self._real else {}
            return own | ({} if inner is None else self.slopes(inner))
        if operator in ("?:", "min", "max"):
            return self._chosen(entry, operator, operands)
        total: Slopes = {}
        for place, operand in enumerate(operands):
            if not (slopes := self.slopes(operand)):
                continue
            if (factor := self._partial(entry, operator, operands, place)) is None:
                self._kinks.update(slopes)
                continue
            for name, slope in slopes.items():
                total[name] = total.get(name, 0) + factor * slope
        return total

    def _partial(self, entry: int, operator: str, operands: list[int], place: int) -> Any:
        """The derivative by one operand, or None if the operator has jumps."""
        value, first, last = self._value, operands[0], operands[-1]
        match operator:
            case "+" | "-" | "negate":
                return -1 if operator == "negate" or (operator == "-" and place) else 1
            case "*":
                return reduce(np.multiply, (value(each) for at, each in enumerate(operands) if at != place))
            case "/":
                # Zero is a divisor only in states in which this branch is not taken.
                divisor = np.where(value(last) == 0, self._number(1), value(last))
                return (-value(first) / divisor if place else 1) / divisor
            case "^" if place:
                return np.where(value(first) == 0, 0, value(entry) * np.log(self._float(first)))
            case "^":
                base, power = np.broadcast_arrays(value(first), value(last))
                lower = np.where(power == 0, power, power - 1)
                # To a power that is no `int`, gmpy2 would round.
                return power * base ** (np.frompyfunc(int, 1, 1)(lower) if self._evaluation.exact else lower)
            case "log":
                return (-self._float(entry) if place else 1) / self._float(operands[place]) / np.log(self._float(last))
            case "sin" | "cos" | "tan":
                angle = self._float(first)
                return (
                    np.cos(angle) if operator == "sin" else -np.sin(angle) if operator == "cos" else np.cos(angle) ** -2
                )
        return None

    def _chosen(self, entry: int, operator: str, operands: list[int]) -> Slopes:
        """Of the operand whose value the operation has."""
        if operator == "?:":
            self._kinks.update(self._table.names_in(self._table.uses[operands[0]] & self._real))
            holds = np.asarray(self._evaluation.value(operands[0]))
            branches = [(holds, operands[1]), (~holds, operands[2])]
        else:
            branches = [(self._value(each) == self._value(entry), each) for each in operands]
        zero, total = self._number(0), {}
        for name in {name: None for _, each in branches for name in self.slopes(each)}:
            options = [(taken, self.slopes(each).get(name, zero)) for taken, each in branches]
            total[name] = reduce(lambda rest, option: np.where(option[0], option[1], rest), options, zero)
            for taken, slope in options:
                is_steeper = (slope > total[name]) == ((operator == "max") == (self._side > 0))
                total[name] = np.where(taken & is_steeper, slope, total[name])
        return total

    def _number(self, value: Any) -> Any:
        return np.asarray(self._evaluation.stored(value))

    def _value(self, entry: int) -> Any:
        value = self._evaluation.value(entry)
        if self._evaluation.exact and np.asarray(value).dtype.kind in "fO":
            # What cannot be evaluated stands in a branch that is not taken.
            value = np.where((value != value) | (abs(value) == np.inf), 0, np.asarray(value, dtype=object))
        return self._number(value)

    def _float(self, entry: int) -> Any:
        return self._value(entry).astype(np.float64)
