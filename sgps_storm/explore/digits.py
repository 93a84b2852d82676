"""A real constant as the doubles from which the kernel makes its longer numbers."""

import math
from fractions import Fraction
from typing import Any

from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.reals import DIGITS, Rounded, nearest_double

_DIGIT_BITS, _MOST_DIGITS = 51, 10


def in_doubles(value: Any) -> list[float]:
    """The nearest double, what that leaves out, and a bound on the error of their sum."""
    real, rest, error = nearest_double(value), 0.0, 0.0
    if value != real and not isinstance(value, float):
        rest = to_float(value - Fraction(real)) if 1e-270 < abs(real) < 1e300 else 0.0
        error = abs(rest) * 2.0**-53 + abs(real) * 10.0**-DIGITS * isinstance(value, Rounded) or math.inf
    return [real, rest, error]


def in_digits(value: Any) -> list[float]:
    """The number of digits, the binary exponent of a bound on their error, and each digit with its exponent.

    There are none if the value is not known to be finite.
    """
    if isinstance(value, float) or (isinstance(value, Rounded) and not all(end.is_regular() for end in value.ends)):
        return [0]
    if isinstance(value, Rounded):
        low, high = value.ends
        (top, scale), (width, its_scale) = (map(int, each.as_mantissa_exp()) for each in (low, high - low))
        bottom, error = 1, width.bit_length() + its_scale + 1
    else:
        top, bottom, scale, error = value.numerator, value.denominator, 0, None
    shift = _DIGIT_BITS * _MOST_DIGITS - 1 - top.bit_length() + bottom.bit_length()
    whole, last = int((abs(top) << max(shift, 0)) // (bottom << max(-shift, 0))), scale - shift
    found: list[float] = [_MOST_DIGITS, last if error is None else max(error, last) + 1]
    for place in range(0, _DIGIT_BITS * _MOST_DIGITS, _DIGIT_BITS):
        found += math.copysign((whole >> place) % 2**_DIGIT_BITS, -1 if top < 0 else 1), last + place
    return found
