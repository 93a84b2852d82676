"""A real constant as the doubles from which the kernel makes its longer numbers."""

import math
from typing import Any

from sgps_storm.language.reals import DIGITS, Rounded, nearest_double

_DIGIT_BITS, _MOST_DIGITS = 51, 10


def in_doubles(value: Any) -> list[float]:
    """The nearest double, what that leaves out, and a bound on the error of their sum."""
    real, is_rounded = nearest_double(value), isinstance(value, Rounded)
    if isinstance(value, float):
        return [real, 0.0, 0.0]
    # Fractions would take ten times as long, for each constant of each point of a loop.
    (top, bottom), denominator = real.as_integer_ratio(), int(value.denominator)
    if not (left_out := int(value.numerator) * bottom - top * denominator) and not is_rounded:
        return [real, 0.0, 0.0]
    rest = left_out / (denominator * bottom) if 1e-270 < abs(real) < 1e300 else 0.0
    return [real, rest, abs(rest) * 2.0**-53 + abs(real) * 10.0**-DIGITS * is_rounded or math.inf]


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
