"""The operators of expressions, on scalars and on arrays with a value for each state.

Integers and fractions stay exact. Next to a float or a numeric array, a fraction becomes the nearest float, since
that is how PRISM and Storm decide `z/60 < 0.1`. Division is real, and by zero gives an infinity or NaN.
"""

from __future__ import annotations

import math
import operator as python
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from sgps_storm.base.errors import InputError
from sgps_storm.language.sorts import CHECKS, CONNECTIVES, COUNTS, EQUALITIES, PREDICATES

Value = Any
"""A bool, int, float, `Fraction` or `gmpy2.mpq`, or a numpy array of them."""

_LARGEST_POWER_BITS = 1 << 22
_SAFE_INTEGER = 2.0**62

OPERATORS: dict[str, Callable[..., Value]] = {
    "&": python.and_,
    "|": python.or_,
    "<=>": python.eq,
    "=>": python.le,
    "=": python.eq,
    "!=": python.ne,
    "<": python.lt,
    "<=": python.le,
    ">": python.gt,
    ">=": python.ge,
    "+": python.add,
    "-": python.sub,
    "*": python.mul,
}
"""Those that are Python's own on truth values and doubles, and on arrays of them. They check no types."""
ON_INTEGERS = {name: OPERATORS[name] for name in OPERATORS.keys() - CONNECTIVES} | {"min": min, "max": max}
"""The operators that take any two integers, and are Python's own on them."""


def apply(operator: str, operands: Sequence[Value]) -> Value:
    """The value of an `Operation` whose operands have these values."""
    operands = [operand.item() if isinstance(operand, np.generic) else operand for operand in operands]
    if operator in CHECKS:
        if not np.all(operands[0]):
            raise InputError(f"In the model, {CHECKS[operator]}.")
        return operands[0]
    check_types(operator, operands)
    arrays = [operand for operand in operands if isinstance(operand, np.ndarray)]
    with np.errstate(all="ignore"):
        if not arrays:
            return _on_scalars(operator, operands)
        if all(array.dtype != object for array in arrays):
            return _on_arrays(operator, [_numeric(operand) for operand in operands])
        result = np.frompyfunc(lambda *values: _on_scalars(operator, values), len(operands), 1)(*operands)
        return result.astype(bool) if operator in PREDICATES else result


def _is_truth(value: Value) -> bool:
    if not isinstance(value, np.ndarray):
        return isinstance(value, bool)
    return value.dtype == bool or (value.dtype == object and value.size > 0 and isinstance(value.flat[0], bool))


def check_types(operator: str, operands: Sequence[Value]) -> None:
    truths = [_is_truth(operand) for operand in operands]
    if operator == "?:":
        if not truths[0] or truths[1] != truths[2]:
            raise InputError("'?:' needs a truth value, and then two numbers or two truth values.")
    elif operator in EQUALITIES:
        if truths[0] != truths[1]:
            raise InputError(f"'{operator}' cannot compare a number with a truth value.")
    elif operator in CONNECTIVES or operator in COUNTS or operator in CHECKS:
        if not all(truths):
            raise InputError(f"'{operator}' needs truth values, but has a number.")
    elif any(truths):
        raise InputError(f"'{operator}' needs numbers, but has a truth value.")


def to_float(value: Value) -> float:
    try:
        return float(value) if isinstance(value, (int, float)) else int(value.numerator) / int(value.denominator)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def _numeric(value: Value) -> Value:
    """`value` as numpy's bool, int64 or float64: narrow and unsigned integers would wrap around."""
    if isinstance(value, np.ndarray):
        return (
            value if value.dtype == bool else value.astype(float if value.dtype.kind == "f" else np.int64, copy=False)
        )
    return np.asarray(value if isinstance(value, int) and abs(value) < _SAFE_INTEGER else to_float(value))


def _counted(operator: str, count: Value) -> Value:
    return count >= 1 if operator == "atLeastOneOf" else count <= 1 if operator == "atMostOneOf" else count == 1


def _on_scalars(operator: str, operands: Sequence[Value]) -> Value:
    if operator == "?:":
        return operands[1] if operands[0] else operands[2]
    if not any(isinstance(operand, float) for operand in operands):
        exact = _exactly(operator, operands)
        if exact is not None:
            return exact
    return _on_arrays(operator, [np.asarray(to_float(operand)) for operand in operands]).item()


def _exactly(operator: str, operands: Sequence[Value]) -> Value | None:
    """The exact value of an operation on rationals, or None if that is not a rational number."""
    match operator, operands:
        case "!", [value]:
            return not value
        case "-", [value]:
            return -value
        case "floor" | "ceil" | "round", [value]:
            value = value + Fraction(1, 2) if operator == "round" else value
            return int(-(-value // 1) if operator == "ceil" else value // 1)
        case "min" | "max", _:
            return min(operands) if operator == "min" else max(operands)
        case "/" | "mod" | "%", [_, 0]:
            return None
        case "/", [left, right]:
            return (Fraction(left) if isinstance(left, int) else left) / right
        case "mod", [left, right]:
            return left % abs(right)
        case "%", [left, right]:
            return abs(left) % abs(right) * (-1 if left < 0 else 1)
        case "index", [value, length]:
            return value if 0 <= value < length else None
        case "log", [value, base] if 0 < to_float(value) < math.inf and 0 < to_float(base) != 1:
            # In doubles, log(125, 5) is a little more than 3, and its ceiling is 4.
            power = round(math.log(to_float(value), to_float(base)))
            return Fraction(power) if abs(power) < 2048 and _exact_power(base, power) == value else None
        case "^", [base, exponent]:
            return _exact_power(base, exponent)
    if operator in COUNTS:
        return _counted(operator, sum(operands))
    return reduce(OPERATORS[operator], operands) if operator in OPERATORS else None


def _exact_power(base: Value, exponent: Value) -> Value | None:
    if exponent.denominator != 1 or (base == 0 and exponent < 0):
        return None
    power = int(exponent)
    if abs(base) in (0, 1):
        return base ** (power and 2 - power % 2)
    if abs(power) * max(base.numerator.bit_length(), base.denominator.bit_length()) > _LARGEST_POWER_BITS:
        raise InputError("A power in the property is too large to compute.")
    return (Fraction(base) if power < 0 and isinstance(base, int) else base) ** power


def _on_arrays(operator: str, operands: Sequence[Value]) -> Value:
    match operator, operands:
        case "!", [value]:
            return ~value
        case "-", [value]:
            return -value
        case "?:", _:
            return np.where(*operands)
        case "floor" | "ceil" | "round", [value]:
            if value.dtype.kind != "f":
                return value
            whole = np.ceil(value) if operator == "ceil" else np.floor(value + 0.5 if operator == "round" else value)
            return whole.astype(np.int64) if _fits(whole) else whole
        case "min" | "max", _:
            return reduce(np.minimum if operator == "min" else np.maximum, operands)
        case "/", [left, right]:
            return left / right
        case "mod" | "%", [left, right]:
            # NaN and not an error, since a guard such as `n>0 & mod(i,n)=0` may rule those states out.
            divisor = np.abs(right) if np.all(right) else np.abs(right).astype(float)
            return np.mod(left, divisor) if operator == "mod" else np.fmod(left, divisor)
        case "sin" | "cos" | "tan", [value]:
            return getattr(np, operator)(value)
        case "index", [value, _]:
            return value
        case "log", [value, base]:
            general = np.log(value) / np.log(base)
            return np.where(base == 2, np.log2(value), np.where(base == 10, np.log10(value), general))
        case "+" | "-" | "*" | "^", _:
            return reduce(lambda left, right: _without_overflow(operator, left, right), operands)
    if operator in COUNTS:
        return _counted(operator, sum(operand.astype(np.int64) for operand in operands))
    if operator not in OPERATORS:
        raise InputError(f"There is no operator '{operator}'.")
    return reduce(OPERATORS[operator], operands)


def _fits(values: Value) -> bool:
    return bool(np.all(np.abs(values) < _SAFE_INTEGER))


def _without_overflow(operator: str, left: Value, right: Value) -> Value:
    """A sum, difference, product or power.

    Integers give integers where 64 bits hold all of them, and floats otherwise.
    """
    function: Callable[..., Value] = np.power if operator == "^" else OPERATORS[operator]
    if "f" in (left.dtype.kind, right.dtype.kind):
        return function(left, right)
    if operator == "^" and np.any(right < 0):
        return function(left.astype(float), right)
    largest = [np.float64(max(side.max(initial=1), -side.min(initial=0))) for side in (left, right)]
    safe = _fits(sum(largest) if operator == "-" else function(*largest))
    return function(left if safe else left.astype(float), right)
