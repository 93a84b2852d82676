"""The operators of expressions on single numbers, with the meaning that they have in the reals.

A result is a fraction while that is short, and otherwise `Rounded`: it is enclosed in an interval, with more and more
bits until 30 digits are certain. As in PRISM, a division by zero gives an infinity or NaN. Only those are floats.
"""

from __future__ import annotations

import math
import operator as python
import sys
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, reduce
from itertools import product
from typing import Any
from weakref import WeakValueDictionary

from sgps_storm.base.errors import InputError
from sgps_storm.language.arithmetic import ON_INTEGERS, Value, apply, to_float
from sgps_storm.language.sorts import EQUALITIES, ORDERINGS

SHORT_BITS, LONG_BITS = 10_000, 1 << 23
"""The longest numerator or denominator that is kept: by default, and for `--exact`."""
DIGITS = 30
"""The number of correct digits of a `Rounded` number."""

_FIRST_BITS, _MOST_BITS = 192, 1 << 18
_TIE_BITS = 1100
"""Numbers that agree in so many bits more than the sizes of their terms explain count as equal. They are closer
than the least double."""
_WIDEST = 3000
"""A `Rounded` number beyond 10 to this power, or below its reciprocal, is known by its sign alone."""
_FIELD: dict[str, Callable[[Any, Any], Any]] = {"+": python.add, "-": python.sub, "*": python.mul}
_MPFR_NAMES = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow", "ln": "log", "π": "const_pi"}


class TooManyDigits(InputError):
    """A number cannot be computed within the limits on its length."""


class Rounded(Fraction):
    """A real number that is no short fraction: the result of `operator` on `operands`.

    The fraction is a decimal that lies on the result's side of every number with `DIGITS` digits, so it has the same
    sign, and is neither 1 nor any other round number. Python's order and arithmetic see only that decimal, and
    `computed` sees the number. Many numbers share a decimal, so each equals only itself, and is made only once.
    """

    __slots__ = ("__weakref__", "bits", "ends", "operands", "operator", "reach")
    operator: str
    operands: Sequence[Value]
    bits: int
    ends: tuple[Any, Any]
    """The result lies strictly between these floats, which have so many `bits`."""
    reach: int
    """The length in bits of the longest fraction or the most extreme number that has gone into it."""

    def __reduce__(self) -> Any:
        return _rounded, (self.operator, self.operands)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:  # type: ignore[override]
        return id(self)


_MADE = WeakValueDictionary[tuple[Value, ...], Rounded]()
"""By the operator and the operands."""


def is_whole(value: Value) -> bool:
    return not isinstance(value, float | Rounded) and value.denominator == 1


def abridged(value: Value) -> Value:
    """The same number, as a `Rounded` one if it is a long fraction."""
    return value if isinstance(value, Rounded) or bits_of(value) <= SHORT_BITS else _rounded("+", (value, 0))


def in_full(value: Value) -> Value:
    """The same number, as a fraction if it is a `Rounded` one that `--exact` can hold."""
    known: dict[int, Value] = {}
    pending = [value] if isinstance(value, Rounded) else []
    while pending:
        number = pending[-1]
        if waiting := [each for each in number.operands if isinstance(each, Rounded) and id(each) not in known]:
            pending += waiting
        elif id(pending.pop()) not in known:
            if number.operator not in (*_FIELD, "/", "^"):
                return value
            known[id(number)] = computed(
                number.operator, [known.get(id(each), each) for each in number.operands], LONG_BITS
            )
            if isinstance(known[id(number)], Rounded):
                return value
    return known.get(id(value), value)


def approximated(value: Rounded, bits: int) -> Any:
    """A float of gmpy2's, computed with so many bits."""
    _refine([value], bits)
    return value.ends[0]


def bits_of(value: Value) -> int:
    return max(int(value.numerator.bit_length()), int(value.denominator.bit_length()))


def is_extreme(value: Value) -> bool:
    """Whether it is too long, too large or too small to be written out."""
    if isinstance(value, Rounded):
        return not Fraction(1, _power_of_ten(_WIDEST)) < abs(value) < _power_of_ten(_WIDEST)
    return bits_of(value) > SHORT_BITS


def nearest_double(value: Value) -> float:
    """The nearest double.

    A number that doubles cannot hold in full precision becomes the least or the greatest of its sign.
    """
    real = to_float(value)
    if isinstance(value, float) or not value or sys.float_info.min <= abs(real) < math.inf:
        return real
    return (sys.float_info.max if abs(real) > 1 else math.ulp(0)) * (1 if value > 0 else -1)


@cache
def named_number(name: str) -> Value:
    """JANI's constant "e" or "π"."""
    return {"e": lambda: _rounded("exp", [1]), "π": lambda: _rounded("π", [])}[name]()


def computed(operator: str, values: Sequence[Value], longest: int = SHORT_BITS) -> Value:
    """The value of an `Operation`. A fraction is rounded if it could have more than `longest` bits."""
    if len(values) == 2 and operator in ON_INTEGERS:
        left, right = values
        # Decision diagrams ask this for every value of a variable.
        if type(left) is type(right) is int and left.bit_length() + right.bit_length() <= 128:
            return ON_INTEGERS[operator](left, right)
    if len(values) > 2 and operator in ("+", "*", "min", "max"):
        return reduce(lambda left, right: computed(operator, (left, right), longest), values)
    if operator == "?:" or isinstance(values[0], bool) or isinstance(values[-1], bool):
        return apply(operator, values)
    if len(values) == 1 and operator in ("+", "*", "min", "max"):
        return values[0]
    if len(values) == 1 and operator == "-":
        operator, values = "-", (0, values[0])
    left, right = values[0], values[-1]
    if operator in ("mod", "%") and not right:
        raise InputError("a division by zero")
    if isinstance(left, float) or isinstance(right, float) or (operator == "/" and not right):
        return _beyond_the_reals(operator, values)
    if operator == "log":
        return computed("/", [_logarithm(left), _logarithm(right)])
    if operator == "tan":
        return computed("/", [_rounded("sin", values), _rounded("cos", values)])
    if operator in ("sin", "cos"):
        return _rounded(operator, values)
    if operator == "^":
        return _power(left, right, longest)
    is_exact = not (isinstance(left, Rounded) or isinstance(right, Rounded))
    if operator not in _FIELD and operator != "/":
        return apply(operator, values) if is_exact else _by_differences(operator, left, right)
    if not is_exact or (bits := bits_of(left) + bits_of(right)) > longest:
        return _rounded(operator, values)
    left = left if bits <= SHORT_BITS else _long(left)
    if operator == "/":
        return _shortened((Fraction(left) if isinstance(left, int) else left) / right)
    return _shortened(_FIELD[operator](left, right))


def _long(value: Value) -> Value:
    """The number as a rational of GMP's, since Python's own fractions take quadratic time."""
    from gmpy2 import mpq

    return mpq(value)


def _shortened(value: Value) -> Value:
    if isinstance(value, int | Fraction) or bits_of(value) > SHORT_BITS:
        return value
    return Fraction(int(value.numerator), int(value.denominator))


def _beyond_the_reals(operator: str, values: Sequence[Value]) -> Value:
    """The value of an operation of which an operand or the result is not finite.

    It does not depend on how the others are rounded.
    """
    doubles = list(map(nearest_double, values))
    if operator in ("floor", "ceil", "round", "mod", "%"):
        culprit = next(each for each in doubles if not math.isfinite(each))
        raise InputError(not_finite(culprit))
    result = apply(operator, doubles)
    if isinstance(result, bool) or not math.isfinite(result):
        return result
    return values[doubles.index(result)] if operator in ("min", "max") else Fraction(result)


def not_finite(value: float) -> str:
    return f"a division by zero, or a function outside its domain, gives {value} where a finite number is needed"


def _logarithm(value: Value) -> Value:
    return _rounded("ln", [value]) if value > 0 else math.nan if value else -math.inf


def _power(base: Value, exponent: Value, longest: int) -> Value:
    if (base < 0 and not is_whole(exponent)) or (not base and exponent < 0):
        return math.nan if base else math.inf
    if not exponent or base in (0, 1):
        return base if exponent else 1
    if not is_whole(exponent) or isinstance(base, Rounded):
        return _rounded("^", (base, exponent))
    power = int(exponent) % 2 if base == -1 else int(exponent)
    # The power itself may be beyond the range of doubles.
    bits = min(abs(power), longest + 1) * math.log2(max(abs(int(base.numerator)), int(base.denominator)))
    if bits > longest:
        return _rounded("^", (base, power))
    return _shortened((_long(base) if bits > SHORT_BITS else Fraction(base) if power < 0 else base) ** power)


def _by_differences(operator: str, left: Value, right: Value) -> Value:
    """A comparison, a rounding or a remainder of numbers of which one is `Rounded`."""
    if operator in ORDERINGS or operator in EQUALITIES:
        return apply(operator, [_order(left, right), 0])
    if operator in ("min", "max"):
        return left if (_order(left, right) < 0) == (operator == "min") else right
    if operator in ("mod", "%"):
        divisor = right if right > 0 else computed("-", [right])
        times = computed("ceil" if operator == "%" and left < 0 else "floor", [computed("/", [left, divisor])])
        return computed("-", [left, computed("*", [times, divisor])])
    if abs(left) >= _power_of_ten(DIGITS - 2):
        raise TooManyDigits("a number has too many digits")
    return apply(operator, [Fraction(left)])


def _order(left: Value, right: Value) -> Value:
    """A number with the sign of `left - right`."""
    one, other = to_float(left), to_float(right)
    is_clear = abs(one - other) > 2.0**-50 * (abs(one) + abs(other)) + sys.float_info.min
    return one - other if is_clear else 0 if left is right else _rounded("-", (left, right))


@cache
def _power_of_ten(exponent: int) -> int:
    return int(10**exponent)


def _rounded(operator: str, operands: Sequence[Value]) -> Value:
    """The result as a `Rounded` number, or as a fraction if it turns out to be one of few digits."""
    import gmpy2

    if (made := _MADE.get(key := (operator, *operands))) is not None:
        return made
    reach = max((each.reach if isinstance(each, Rounded) else _reach(each) for each in operands), default=0)
    bits = max([_FIRST_BITS, *(each.bits for each in operands if isinstance(each, Rounded))])
    while bits <= _MOST_BITS:
        _refine(operands, bits)
        low, high = _enclosure(operator, operands, bits)
        exponents = [int(gmpy2.get_exp(end)) if gmpy2.is_regular(end) else None for end in (low, high)]
        if (found := _decimal_between(low, high, exponents, _TIE_BITS + 3 * reach)) is not None:
            if isinstance(found, Rounded):
                found.operator, found.operands, found.bits, found.ends = operator, operands, bits, (low, high)
                found.reach = max(reach, *(_MOST_BITS if each is None else abs(each) for each in exponents))
                _MADE[key] = found
            return found
        for_a_tie = _TIE_BITS + 4 * reach + _FIRST_BITS
        bits = min(for_a_tie if bits < for_a_tie < 16 * bits else 4 * bits, max(_MOST_BITS, bits + 1))
    raise TooManyDigits("a number has too many digits")


def _reach(value: Value) -> int:
    return min(bits_of(value), _MOST_BITS)


def _decimal_between(low: Any, high: Any, exponents: list[int | None], tie_bits: int) -> Fraction | None:
    """What stands for the number between these floats, if they are close enough to tell."""
    if not low <= high:
        return None
    if not (low or high):
        return Fraction(0)
    if high <= 0:
        found = _decimal_between(_negated(high), _negated(low), exponents[::-1], tie_bits)
        return None if found is None else type(found)(-found)
    widest = _power_of_ten(_WIDEST)
    if low >= widest or (low >= 0 and high < 1e-300 and high <= Fraction(1, widest)):
        return Rounded(widest + 1) if low > 1 else Rounded(1, widest + 1)
    if low <= 0 or not high <= 2 * widest:
        is_zero = low < 0 and all(each is not None and each < -tie_bits for each in exponents)
        return Fraction(0) if is_zero else None
    first, last = _long(low), _long(high)
    if first == last and bits_of(first) <= SHORT_BITS:
        return Fraction(_shortened(first))
    unit = _long(10) ** (math.floor((exponents[0] or 0) * math.log10(2)) - DIGITS - 1)
    below, above = int(first // unit), -int(-last // unit)
    if above - below <= 1:
        return Rounded(*map(int, ((2 * below + 1) * unit / 2).as_integer_ratio()))
    is_tie = above - below == 2 and (last - first) * 2**tie_bits < min(first, 1)
    return Fraction(*map(int, ((below + 1) * unit).as_integer_ratio())) if is_tie else None


def _negated(end: Any) -> Any:
    import gmpy2

    return gmpy2.context(precision=end.precision).minus(end)


def _refine(values: Sequence[Value], bits: int) -> None:
    """Enclose all that these numbers are made of with so many bits. A chain may be too long for recursion."""

    def coarse(numbers: Sequence[Value]) -> list[Rounded]:
        return [each for each in numbers if isinstance(each, Rounded) and each.bits < bits]

    pending = coarse(values)
    while pending:
        if waiting := coarse(pending[-1].operands):
            pending += waiting
        elif (number := pending.pop()).bits < bits:
            low, high = _enclosure(number.operator, number.operands, bits)
            number.bits, number.ends = bits, (max(low, number.ends[0]), min(high, number.ends[1]))


def _enclosure(operator: str, operands: Sequence[Value], bits: int) -> tuple[Any, Any]:
    """An interval, with ends of `bits` bits, around the result of an operation.

    No operand's interval has 0 or 1 inside it, so each operator but sine and cosine is monotone in each.
    """
    import gmpy2

    down = gmpy2.context(precision=bits, round=gmpy2.RoundDown)
    up = gmpy2.context(precision=bits, round=gmpy2.RoundUp)
    ends = [
        each.ends if isinstance(each, Rounded) else {gmpy2.mpfr(_long(each), 0, way) for way in (down, up)}
        for each in operands
    ]
    if operator == "^" and is_whole(operands[1]):
        ends[1] = {gmpy2.mpz(operands[1].numerator)}
    name = _MPFR_NAMES.get(operator, operator)
    lows, highs = ([getattr(way, name)(*corner) for corner in product(*ends)] for way in (down, up))
    if any(map(gmpy2.is_nan, lows)):
        return gmpy2.inf(-1), gmpy2.inf()
    if operator in ("sin", "cos"):
        width = up.sub(max(ends[0]), min(ends[0]))
        return down.sub(min(lows), width), up.add(max(highs), width)
    return min(lows), max(highs)
