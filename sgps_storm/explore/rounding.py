"""Which expressions doubles evaluate well enough, as far as their text tells. The kernel takes more care of others."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sgps_storm.language.reals import nearest_double
from sgps_storm.language.sorts import REAL_FUNCTIONS

_MOST_ROUNDINGS = 4
"""A weight is off by at most 2^-51 relatively, which is what the solvers' bounds allow for."""
_LARGEST = 2.0**150
"""So few operations on constants up to this size, and down to its reciprocal, stay in the range of doubles."""
_INEXACT = frozenset(("^", "log", "mod", "%", *REAL_FUNCTIONS))
_SIGNED = frozenset(("-", "negate", "log", *REAL_FUNCTIONS))


class Risk(NamedTuple):
    is_signed: bool = False
    """Whether the value may be negative."""
    roundings: int = 0
    """A bound on the relative error of an evaluation in doubles, in units of 2^-53, unless `is_careful`."""
    is_careful: bool = False
    """Whether the kernel evaluates it in longer numbers, with a bound on their error."""


_OF_INTEGERS = (Risk(), Risk(is_signed=True))


def risk_of_leaf(is_real: bool, least: Any) -> Risk:
    """`least` is the value of a constant, or the least of a variable."""
    if not is_real:
        return _OF_INTEGERS[least < 0]
    real = nearest_double(least)
    return Risk(real < 0, 1, bool(real) and not 1 / _LARGEST < abs(real) < _LARGEST)


def risk_of(operator: str, is_real: bool, operands: Sequence[Risk]) -> Risk:
    is_signed = operator in _SIGNED or any(each.is_signed for each in operands)
    if not is_real:
        return _OF_INTEGERS[is_signed]
    if operator in ("*", "/"):
        roundings = sum(each.roundings + 1 for each in operands) - 1
    else:
        # The kernel adds in long doubles, so a sum rounds once for every thousand terms.
        roundings = max(each.roundings for each in operands) + (operator == "+") * (1 + len(operands) // 1000)
    is_careful = roundings > _MOST_ROUNDINGS or operator in _INEXACT or (operator in ("+", "-") and is_signed)
    return Risk(is_signed, roundings, is_careful or any(each.is_careful for each in operands))
