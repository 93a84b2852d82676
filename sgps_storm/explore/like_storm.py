"""A table whose expressions fail where Storm's builder could decide them otherwise than plain doubles do."""

import math
from fractions import Fraction
from functools import cache

from sgps_storm.explore.table import LEAVES, Recipe, Table

_DECISIONS = ("=", "!=", "<", "<=", "floor", "ceil", "whole", "truncate")
_FAMILIES = (("+", "-"), ("*", "/"))
_FINEST = 256
_MARGIN = Fraction(1, 10**9)
"""Far more than another order of the operations can change."""
_POWER_BITS = 40
"""A power of a constant is computed in integers up to about so many bits, which leaves room for a factor."""


class TableLikeStorm(Table):
    """Storm's evaluator regroups constants, as in `x/49*49`, folds them in doubles, and multiplies powers out.

    So a near tie is a fault, unless each side takes a single rounding. Who meets a fault leaves the build to Storm.
    Powers of integers take no rounding, in Storm's doubles either, unless the exponent is negative or large.
    """

    def operation(self, operator: str, *operands: int, searches: bool = True) -> int:
        of = super().operation
        entry = of(operator, *operands, searches=searches)
        if operator == "^" and (self._recipe(operands[0])[0] == "negate" or (self.values[operands[0]] or 0) < 0):
            return self._fail(("signed", entry), self.types[entry], 0, "Storm takes pow(-x, n) for -pow(x, n)")
        reals = [each for each in operands if self.types[each] == "double"]
        if operator not in _DECISIONS or not any(map(self._has_several_steps, reals)):
            return entry
        left = operands[0]
        right = operands[1] if len(operands) > 1 else of("floor", of("+", left, self.literal(Fraction(1, 2))))
        margin = of("*", self.literal(_MARGIN), of("max", self.literal(1), left, of("negate", left)))
        is_near = of("<", of("max", of("-", left, right), of("-", right, left)), margin)
        return of("?:", is_near, self._at_a_tie(entry, operator, operands), entry)

    def _at_a_tie(self, entry: int, operator: str, operands: tuple[int, ...]) -> int:
        """The same decision with its powers in integers, or a fault if it has none."""

        @cache
        def in_integers(part: int) -> int:
            own, *inner = self.recipes[part]
            if self.types[part] != "double" or self.values[part] is not None or part in self.failures:
                return part
            inner = list(map(in_integers, inner))
            if own == "^" and self.values[inner[1]] is None and {self.types[each] for each in inner} == {"int"}:
                most = int(_POWER_BITS / math.log2(max(self.values[inner[0]] or 0, 2)))
                inner[1] = self.operation("index", inner[1], self.literal(most + 1))
            return self.operation(own, *inner, searches=False)

        whole = tuple(map(in_integers, operands))
        if whole == operands:
            return self._fail(("near", entry), self.types[entry], 0, "a near tie")
        return whole[0] if len(whole) == 1 and self.types[whole[0]] == "int" else self.operation(operator, *whole)

    def _type(self, operator: str, operands: tuple[int, ...]) -> str:
        # An index is a fault where it would be negative.
        if operator == "^" and self.types[operands[0]] == "int" and self.recipes[operands[1]][0] == "index":
            return "int"
        return super()._type(operator, operands)

    def _has_several_steps(self, entry: int) -> bool:
        operator, *operands = self._recipe(entry)
        if operator in LEAVES or self._is_dyadic(entry):
            return False
        # Integers are exact, unless they are regrouped with the operation around them.
        family = next((each for each in _FAMILIES if operator in each), ())
        inner = [(self.types[each], self._recipe(each)[0]) for each in operands]
        has_steps = any(own in family or (kind == "double" and own not in LEAVES) for kind, own in inner)
        return has_steps or operator == "^" or (bool(family) and len(operands) > 2)

    def _is_dyadic(self, entry: int, depth: int = 0) -> bool:
        """Whether it is made of integers, halves, quarters and so on, which doubles hold exactly in any order."""
        operator, *operands = self._recipe(entry)
        if self.types[entry] != "double":
            return True
        if operator == "constant":
            return bool(self.values[entry] * _FINEST % 1 == 0)
        divides_evenly = (
            operator == "/" and (divisor := self.values[operands[1]]) and _FINEST % divisor == 0 and divisor % 1 == 0
        )
        if depth > 4 or not (divides_evenly or operator in ("+", "-", "*", "negate", "min", "max", "?:")):
            return False
        return all(self._is_dyadic(each, depth + 1) for each in operands)

    def _recipe(self, entry: int) -> Recipe:
        """With named constants written out, as Storm has them."""
        while self.constant_name(entry) and self.recipes[entry][2] is not None:
            entry = self.recipes[entry][2]
        return ("fail",) if entry in self.failures else self.recipes[entry]
