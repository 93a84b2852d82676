"""Bounds on a program's expressions that are affine in its unbounded variables. All numbers are exact."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgps_storm.explore.table import Table

Affine = NDArray[Any]
"""A coefficient for each count, and then a constant, which alone may be infinite."""
Range = tuple[Any, Any]


class Between(NamedTuple):
    low: Affine
    high: Affine

    def __neg__(self) -> "Between":
        return Between(-self.high, -self.low)

    def plus(self, other: "Between") -> "Between":
        return Between(self.low + other.low, self.high + other.high)

    def scaled(self, factor: Any) -> "Between":
        """By a finite number."""
        if not factor:
            return Between(np.zeros_like(self.low), np.zeros_like(self.low))
        return Between(self.low * factor, self.high * factor) if factor > 0 else (-self).scaled(-factor)


class Box:
    """A range for each variable. A count is how far a variable without an upper limit is above its origin."""

    def __init__(self, table: Table, ranges: Sequence[Range], origins: Mapping[int, int]) -> None:
        self.table, self.ranges, self.origins = table, list(ranges), origins
        self.is_exact = True
        """Whether the conditions that have narrowed it hold in all of it."""
        self._known: dict[int, Between] = {}

    def copy(self) -> "Box":
        return Box(self.table, self.ranges, self.origins)

    @property
    def is_empty(self) -> bool:
        return any(low > high for low, high in self.ranges)

    def narrow(self, condition: int) -> None:
        """Leaves out states in which a condition is false, as far as its conjuncts compare variables with numbers."""
        recipes, values = self.table.recipes, self.table.values
        if values[condition] is not None:
            self.ranges[:1] = self.ranges[:1] if values[condition] else [(1, 0)]
            return
        operator, *operands = recipes[condition]
        if operator == "&":
            for operand in operands:
                self.narrow(operand)
            return
        if is_negated := operator == "!":
            operator, *operands = recipes[operands[0]]
        if operator in ("<", "<=", "=", "!="):
            for sign, (variable, number) in ((1, operands), (-1, operands[::-1])):
                if recipes[variable][0] == "variable" and isinstance(values[number], int):
                    self._compare(recipes[variable][1], operator, values[number], sign, is_negated=is_negated)
                    return
        self.is_exact = False

    def _compare(self, variable: int, operator: str, number: int, sign: int, *, is_negated: bool) -> None:
        """The variable is the left operand if `sign` is 1, and the right one if it is -1."""
        low, high = self.ranges[variable]
        if operator in ("<", "<="):
            sign, gap = -sign if is_negated else sign, (operator == "<") != is_negated
            low, high = (low, min(high, number - gap)) if sign > 0 else (max(low, number + gap), high)
        elif (operator == "=") != is_negated:
            low, high = max(low, number), min(high, number)
        else:
            self.is_exact &= not low < number < high
            low, high = low + (low == number), high - (high == number)
        self.ranges[variable], self._known = (low, high), {}

    def narrow_to_nonzero(self, entry: int) -> None:
        """Leaves out the least values of a count at which a factor is 0, as x is in `x*(x-1)` at 0 and 1."""
        factors, recipes = [entry], self.table.recipes
        for factor in factors:
            if self.table.values[factor] is None and (operator := recipes[factor][0]) in ("*", "/"):
                factors += [each for each in recipes[factor][1 : 2 if operator == "/" else None] if each not in factors]
        for factor in factors * 2:
            if self.is_empty:
                return
            low, high = self.of(factor)
            read = [variable for variable, slope in zip(self.origins, low, strict=False) if slope]
            if len(read) == 1 and np.array_equal(low, high) and (low[:-1] >= 0).all() and self.least(low) == 0:
                self._compare(read[0], "<", self.ranges[read[0]][0], -1, is_negated=False)

    def least(self, affine: Affine) -> Any:
        ends = (self.ranges[variable] for variable in self.origins)
        counts = zip(affine[:-1], ends, self.origins.values(), strict=True)
        return affine[-1] + sum(slope * (end[slope < 0] - origin) for slope, end, origin in counts if slope)

    def greatest(self, affine: Affine) -> Any:
        return -self.least(-affine)

    def range_of(self, bounds: Between) -> Range:
        return self.least(bounds.low), self.greatest(bounds.high)

    def constant(self, low: Any, high: Any) -> Between:
        return Between(*(np.array([*[0] * len(self.origins), end], dtype=object) for end in (low, high)))

    def variable(self, variable: int) -> Between:
        if variable not in self.origins:
            return self.constant(*self.ranges[variable])
        affine = np.array([*(int(each == variable) for each in self.origins), self.origins[variable]], dtype=object)
        return Between(affine, affine)

    def of(self, entry: int) -> Between:
        """Bounds on a number, which hold wherever in the box it has a value."""
        if entry not in self._known:
            self._known[entry] = self._found(entry)
        return self._known[entry]

    def times(self, one: Between, other: Between) -> Between:
        ranges = self.range_of(one), self.range_of(other)
        for (low, high), factor, rest in zip(ranges, (one, other), (other, one), strict=True):
            if low == high:
                return rest.scaled(low)
            if high <= 0:
                return -self.times(-factor, rest)
        if min(low for low, _ in ranges) < 0:
            size = math.prod(max(-low, high) for low, high in ranges)
            return self.constant(-size, size)
        # The factor of the narrower range counts as a number.
        (low, high), rest = min(zip(ranges, (other, one), strict=True), key=lambda pair: pair[0][1])
        most = self.constant(high, high) if high == math.inf else rest.scaled(high)
        return Between(rest.scaled(low).low, most.high)

    def _found(self, entry: int) -> Between:
        anything = self.constant(-math.inf, math.inf)
        if (value := self.table.values[entry]) is not None:
            if isinstance(value, float):
                return anything
            # An irrational number is known by a decimal of 30 digits. That is far within the slack of every bound.
            number = Fraction(value.numerator, value.denominator)
            return self.constant(number, number)
        if entry in self.table.failures:
            return anything
        operator, *operands = self.table.recipes[entry]
        if operator == "variable":
            return self.variable(operands[0])
        parts = list(map(self.of, operands[operator == "?:" :]))
        match operator:
            case "+":
                return reduce(Between.plus, parts)
            case "-":
                return parts[0].plus(-parts[1])
            case "negate":
                return -parts[0]
            case "whole":
                return parts[0]
            case "floor" | "ceil" | "truncate":
                return parts[0].plus(self.constant(-(operator != "ceil"), int(operator != "floor")))
            case "*":
                return reduce(self.times, parts)
            case "/" if (divisor := self.range_of(parts[1]))[0] > 0:
                inverse = (0 if end == math.inf else 1 / Fraction(end) for end in divisor[::-1])
                return self.times(parts[0], self.constant(*inverse))
            case "^" if (power := self.table.values[operands[1]]) in range(1, 9):
                return reduce(self.times, parts[:1] * int(power))
            case "mod" | "%" if (divisor := self.range_of(parts[1]))[0] > 0:
                is_signed = operator == "%" and self.least(parts[0].low) < 0
                return self.constant(-divisor[1] if is_signed else 0, divisor[1])
            case "?:":
                return reduce(either, parts)
            case "min":
                return self._minimum(parts)
            case "max":
                return -self._minimum([-part for part in parts])
        return anything

    def _minimum(self, parts: list[Between]) -> Between:
        high = min(
            (part.high for part in parts), key=lambda each: (self.greatest(each), each[-1] == math.inf, sum(each))
        )
        return Between(reduce(either, parts).low, high)


def either(one: Between, other: Between) -> Between:
    """Bounds that hold for both, since no count is negative."""
    return Between(np.minimum(one.low, other.low), np.maximum(one.high, other.high))
