"""The numbers that the compiled scanner leaves to Python: all of them in exact arithmetic, else only odd ones."""

import re
from typing import Any

from sgps_storm.base.errors import BeyondDoubles, InputError, UnansweredModel

_DECIMAL = r"\(?([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,9}))?\)?"
_NUMERAL = re.compile(f"{_DECIMAL}(?:/{_DECIMAL})?", re.ASCII)
_LARGEST_EXPONENT = 100_000


class NotNumbers(UnansweredModel):
    """The model has intervals or parameters."""


HAS_INTERVALS = "the model has intervals, and only models with plain numbers can be checked"


def value_of(word: str, exact: bool, is_weight: bool) -> Any:
    """A decimal or a fraction as a rational, or as the nearest double. The caller adds the place to an error."""
    if word.startswith("["):
        raise NotNumbers(HAS_INTERVALS)
    match = _NUMERAL.fullmatch(word)
    if not match or word.count("(") != word.count(")"):
        raise InputError("expected a number such as 0.25, 1e-3 or 1/3")
    value = _decimal(*match.groups()[:4])
    if match[6] is not None:
        divisor = _decimal(*match.groups()[4:])
        if divisor == 0:
            raise InputError("a fraction divides by 0")
        value /= divisor
    if is_weight and value < 0:
        raise InputError("a probability or rate is negative")
    if exact:
        return value
    try:
        nearest = int(value.numerator) / int(value.denominator)
    except OverflowError:
        raise BeyondDoubles("a number is too large for a double (--exact can read it)") from None
    if is_weight and value and not nearest:
        raise BeyondDoubles("a probability or rate is too small for a double (--exact can read it)")
    return nearest


def _decimal(sign: str, whole: str, fraction: str | None, exponent: str | None) -> Any:
    from gmpy2 import mpq, mpz

    power = int(exponent or 0)
    if abs(power) > _LARGEST_EXPONENT:
        raise InputError(f"an exponent is beyond {_LARGEST_EXPONENT}")
    fraction = fraction or ""
    value = mpz(whole + fraction, 10) * mpq(10) ** (power - len(fraction))
    return -value if sign == "-" else value
