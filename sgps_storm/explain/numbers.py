"""Numbers as people read them. They arrive as gmpy2's rationals, or as its floats, which do not underflow."""

from dataclasses import dataclass, replace
from decimal import MAX_EMAX, MIN_EMIN, Context
from typing import Any

import gmpy2
import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import LEAST_DOUBLE, Numbers
from sgps_storm.solve.question import UNDERFLOW_ERROR

_SHORT_DENOMINATOR = 10_000
_NEARLY_ONE = 1e-4
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Figure:
    """A probability, or another amount, as a double, in full and in short."""

    value: float
    """The nearest double, which is 0 below 5e-324."""
    full: str
    """The exact fraction, or 17 digits with any exponent."""
    text: str
    """Short, for a picture."""


def probability(number: Any, rest: Any = None) -> Figure:
    """A number in its three forms. `rest` is 1 - `number`, found without subtraction."""
    full = str(number) if _is_exact(number) else _decimal(number, 17)
    if rest is not None and 0 < rest < _NEARLY_ONE:
        return Figure(float(number), full, f"1 - {_short(rest).lstrip('≈')}")
    return Figure(float(number), full, _short(number))


def amount(number: Any, rest: Any = None) -> Figure:
    """A double or a rational of any sign and size, in its three forms. `rest` is as for `probability`."""
    if rest is not None and not _is_exact(rest):
        rest = gmpy2.mpfr(float(rest))
    number = number if _is_exact(number) else gmpy2.mpfr(float(number))
    if number < 0:
        size = amount(-number)
        return Figure(-size.value, f"-{size.full}", f"-{size.text}".replace("-≈", "≈-"))
    found = probability(number, rest)
    if not _is_exact(number) and 0 < number < UNDERFLOW_ERROR:
        return replace(found, text=f"<{UNDERFLOW_ERROR}")
    return replace(found, text="≈1") if found.text == "1" and abs(number - 1) > _ROUNDING else found


def unbounded(weights: Numbers, exponents: NDArray[np.int64] | None = None) -> Numbers:
    """Doubles, times 2 to the power of their exponents, as numbers that do not underflow. Rationals as they are."""
    if weights.dtype == object:
        return weights
    numbers = np.array([gmpy2.mpfr(weight) for weight in weights.tolist()], dtype=object)
    return numbers if exponents is None else numbers * gmpy2.mpfr(2) ** exponents.astype(object)


def path_probability(weights: Numbers) -> Figure:
    if weights.dtype == object:
        return probability(gmpy2.mpq(1) * np.prod(weights))
    return probability(gmpy2.mpfr(1) * np.prod(unbounded(weights[weights != 1]), initial=gmpy2.mpfr(1)))


def doubles_and_costs(weights: Numbers) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The weights as positive doubles, and minus their logarithms."""
    doubles = weights.astype(np.float64, copy=False)
    tiny = np.flatnonzero(doubles == 0)
    if len(tiny):
        doubles[tiny] = LEAST_DOUBLE
    costs = np.maximum(-np.log(doubles), 0)
    costs[tiny] = [-float(gmpy2.log(weight)) for weight in weights[tiny]]
    return doubles, costs


def _is_exact(number: Any) -> bool:
    return isinstance(number, gmpy2.mpq)


def _short(number: Any) -> str:
    if number == 0:
        return "0"
    if _is_exact(number) and max(number.denominator, number.numerator) < _SHORT_DENOMINATOR:
        return str(number)
    power = round(float(gmpy2.log2(number)))
    if power < -10 and abs(number * gmpy2.mpq(2) ** -power - 1) <= (0 if _is_exact(number) else 1e-13):
        return f"2^{power}"
    digits = _decimal(number, 4)
    return "≈" + digits if _is_exact(number) and gmpy2.mpq(digits) != number else digits


def _decimal(number: Any, digits: int) -> str:
    context = Context(prec=digits, Emin=MIN_EMIN, Emax=MAX_EMAX)
    if number == 0:
        return "0"
    mantissa, exponent, _ = gmpy2.mpfr(number, 80).digits(10, digits + 5)
    rounded = context.create_decimal(f"0.{mantissa}e{exponent}").normalize(context)
    return format(rounded, "f" if 1e-4 <= rounded < 1e9 else "e")
