"""Interval arithmetic: the operators of expressions, on values that have bounds.

The bounds of a result hold whatever is rounded on the way. A truth value that they leave open has the bounds false and
true, and a guess as its value. A number that has no value, such as 0/0, is NaN, and so are its bounds. A
`Rounded` number counts as certain: it gets as many digits as an operation on other certain numbers needs.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from sgps_storm import language
from sgps_storm.base.errors import InputError
from sgps_storm.language import reals
from sgps_storm.language.arithmetic import check_types, to_float
from sgps_storm.language.sorts import EQUALITIES, ORDERINGS, PREDICATES, REAL_FUNCTIONS
from sgps_storm.solve.question import Estimate

JUMPS = ("floor", "ceil", "round")

_ROUNDING = 1e-13
"""Where bounds cannot tell two values apart and they are this close, relatively, the guess is that they are equal."""
_LIBRARY_ERROR = 2.0**-50
"""Relative, of a power, a logarithm or a sine in doubles."""
_ZERO, _HALF = Estimate.certain(0), Estimate.certain(0.5)


def constant(value: Any, exact: bool) -> Estimate:
    return Estimate.certain(reals.in_full(value) if exact else value)


def has_rounded(values: Any) -> bool:
    return _kind(values) == "O" and any(isinstance(each, reals.Rounded) for each in np.ravel(values))


def apply(operator: str, operands: Sequence[Estimate], exact: bool = False) -> Estimate:
    """An operator of the language, applied to values with bounds.

    With `exact`, what is computed from arrays of integers stays rational.
    """
    if len(operands) > 2 and operator in ("+", "*", "min", "max", "&", "|"):
        return reduce(lambda left, right: apply(operator, [left, right], exact), operands)
    plain = [operand.values for operand in operands]
    if operator == "?:":
        language.apply(operator, [np.ravel(each)[:1] for each in plain])  # Refuses operands of the wrong type.
        return _chosen(*operands, exact=exact)
    if any(map(has_rounded, plain)):
        return _with_rounded(operator, operands, exact=exact)
    values = language.apply(operator, plain)
    with np.errstate(all="ignore"):
        if _kind(plain[0]) == "b":
            return _connected(operator, values, operands)
        if all(operand.is_certain and _kind(operand.values) != "f" for operand in operands):
            if all(_kind(each) == "i" for each in plain) and _kind(values) in "ib":
                return Estimate.certain(values)
            if exact or not any(map(np.ndim, plain)):
                return _in_rationals(operator, operands)
        return _in_doubles(operator, operands)


def enclosed(estimate: Estimate) -> Estimate:
    """A number in doubles, with its bounds rounded outwards."""
    if all(_kind(each) == "f" for each in (estimate.values, estimate.lower, estimate.upper)):
        return estimate
    nearest, lower, upper = _doubles_around(estimate.values)
    if not estimate.is_certain:
        lower, upper = _doubles_around(estimate.lower)[1], _doubles_around(estimate.upper)[2]
    return _estimate(nearest, lower, upper)


def hull(guess: Estimate, others: Sequence[Estimate]) -> Estimate:
    """The value of `guess`, with bounds that hold for all the others too."""
    every = [guess, *others]
    is_rational = _kind(guess.values) == "O" and all(
        each.is_certain and np.all(abs(each.values) < math.inf) for each in every
    )
    if not (guess.is_truth or is_rational):
        every = list(map(enclosed, every))
    lower, upper = (
        reduce(np.minimum, (each.lower for each in every)),
        reduce(np.maximum, (each.upper for each in every)),
    )
    return _estimate(every[0].values, *_anything_where(lower != lower, lower, upper))


def narrowest(first: Estimate, second: Estimate) -> Estimate:
    """Of two estimates of the same values, in each state the better one."""
    if _kind(first.values) == "b":
        better = second.lower == second.upper
    else:
        first, second = enclosed(first), enclosed(second)
        better = half_width(second) < half_width(first)
    return _estimate(*(np.where(better, new, old) for old, new in zip(_parts(first), _parts(second), strict=True)))


def half_width(estimate: Estimate) -> Any:
    """How far a number in doubles can be from the truth. It is NaN where there is no value."""
    with np.errstate(invalid="ignore"):
        width = np.maximum(estimate.upper - estimate.values, estimate.values - estimate.lower)
    is_unbounded = np.isnan(width) & ~np.isnan(estimate.lower)
    return np.where(estimate.lower == estimate.upper, 0, np.where(is_unbounded, np.inf, width))


def is_undefined(estimate: Estimate) -> Any:
    return estimate.lower != estimate.lower


def _kind(value: Any) -> str:
    """NumPy's letter: b for truth values, i for integers, f for doubles, O for rationals with infinity and NaN."""
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind.replace("u", "i")
    if isinstance(value, float):
        return "f" if math.isfinite(value) else "O"
    return "b" if isinstance(value, bool) else "i" if isinstance(value, int) else "O"


def _where(holds: Any, one: Estimate, other: Estimate) -> Estimate:
    """The values and bounds of `one` where a mask holds, and elsewhere those of `other`."""
    return _estimate(*(np.where(holds, *pair) for pair in zip(_parts(one), _parts(other), strict=True)))


def _parts(estimate: Estimate) -> tuple[Any, Any, Any]:
    return estimate.values, estimate.lower, estimate.upper


def _estimate(*parts: Any) -> Estimate:
    values, lower, upper = (each if each.ndim else each.item() for each in np.broadcast_arrays(*parts))
    return Estimate.certain(lower) if np.all(lower == upper) else Estimate(values, lower, upper)


def _doubles_around(values: Any) -> tuple[Any, Any, Any]:
    """The nearest double, the greatest that is not above, and the least that is not below."""
    values = np.asarray(values)
    if values.dtype == object:
        nearest = np.asarray(np.frompyfunc(to_float, 1, 1)(values), dtype=np.float64)
        sides = np.frompyfunc(_side, 2, 1)(nearest, values)
        above, below = (np.asarray(each, dtype=np.bool_) for each in (sides > 0, sides < 0))
    else:
        nearest = values.astype(np.float64)
        above = below = (abs(nearest) >= 2.0**53) & (values.dtype.kind != "f")
    with np.errstate(over="ignore"):
        lower, upper = np.nextafter(nearest, -np.inf), np.nextafter(nearest, np.inf)
    return nearest, np.where(above, lower, nearest), np.where(below, upper, nearest)


def _side(double: float, value: Any) -> int:
    """The sign of `double - value`, or 0 if that is NaN."""
    if isinstance(value, reals.Rounded) and math.isfinite(double):
        return 1 if reals.computed(">", [Fraction(double), value]) else -1
    return int(double > value) - int(double < value)


def _anything_where(mask: Any, lower: Any, upper: Any) -> tuple[Any, Any]:
    return (np.where(mask, -np.inf, lower), np.where(mask, np.inf, upper)) if np.any(mask) else (lower, upper)


def _corners(operands: Sequence[Estimate]) -> list[tuple[Any, ...]]:
    return list(product(*([each.values] if each.is_certain else [each.lower, each.upper] for each in operands)))


def _connected(operator: str, values: Any, operands: Sequence[Estimate]) -> Estimate:
    if all(operand.is_certain for operand in operands):
        return Estimate.certain(values)
    outcomes = [language.apply(operator, corner) for corner in _corners(operands)]
    return _estimate(values, reduce(np.logical_and, outcomes), reduce(np.logical_or, outcomes))


def _chosen(condition: Estimate, then: Estimate, otherwise: Estimate, *, exact: bool) -> Estimate:
    branches = [then, otherwise]
    if condition.is_certain and then.is_certain and otherwise.is_certain:
        kinds = {_kind(each.values) for each in branches}
        if not np.ndim(condition.values):
            return then if condition.values else otherwise
        if kinds in ({"b"}, {"i"}) or (exact and "f" not in kinds):
            dtype = object if "O" in kinds else None
            return Estimate.certain(np.where(condition.values, *(np.asarray(each.values, dtype) for each in branches)))
    parts = [_parts(each if _kind(each.values) == "b" else enclosed(each)) for each in branches]
    guess, *ends = (
        Estimate(*(np.where(holds, *pair) for pair in zip(*parts, strict=True))) for holds in _parts(condition)
    )
    either, is_open = hull(guess, ends), condition.lower != condition.upper
    return _where(is_open, either, guess)


def _with_rounded(operator: str, operands: Sequence[Estimate], *, exact: bool) -> Estimate:
    """As in the reals if all operands are certain, and otherwise in doubles."""
    check_types(operator, [each.values for each in operands])
    are_known = all(
        each.is_certain and _kind(each.values) != "f" and not np.any(is_undefined(each)) for each in operands
    )
    with np.errstate(all="ignore"):
        if are_known and (exact or not any(np.ndim(each.values) for each in operands)):
            computed = np.frompyfunc(lambda *numbers: reals.computed(operator, numbers), len(operands), 1)
            with suppress(InputError):
                values = computed(*(np.asarray(each.values, dtype=object) for each in operands))
                is_mask = np.ndim(values) and operator in PREDICATES
                return Estimate.certain(values.astype(np.bool_) if is_mask else values)
        return _in_doubles(operator, operands)


def _in_rationals(operator: str, operands: Sequence[Estimate]) -> Estimate:
    """Where the result is irrational, it is enclosed in doubles."""
    plain = [np.asarray(each.values, dtype=object) for each in operands]
    undefined = reduce(np.logical_or, (each != each for each in plain))
    if operator in PREDICATES:
        values = language.apply(operator, [each if each.ndim else each.item() for each in plain])
        return _estimate(values, values & ~undefined, values | undefined)

    def computed(*numbers: Any) -> Any:
        if any(each != each for each in numbers):
            return math.nan
        if operator in ("min", "max"):
            return min(numbers) if operator == "min" else max(numbers)
        return Fraction(0) if operator == "/" and abs(numbers[0]) < abs(numbers[1]) == math.inf else plainly(numbers)

    def plainly(numbers: Sequence[Any]) -> Any:
        value = language.apply(operator, numbers)
        is_exact = not isinstance(value, float) or any(each == 0 or isinstance(each, float) for each in numbers)
        return value if is_exact and _kind(value) != "f" else None

    values = np.frompyfunc(computed, len(plain), 1)(*plain)
    rounded = np.equal(values, None)  # type: ignore[call-overload]
    if not rounded.any():
        return Estimate.certain(values)
    known, rough = enclosed(Estimate.certain(np.where(rounded, 0, values))), _in_doubles(operator, operands)
    return _where(rounded, rough, known)


def _in_doubles(operator: str, operands: Sequence[Estimate]) -> Estimate:
    if operator in ORDERINGS or operator in EQUALITIES:
        return _compared(operator, *operands)
    operands = [enclosed(each) for each in operands]
    if operator == "round":
        return _in_doubles("floor", [_in_doubles("+", [*operands, _HALF])])
    if operator in ("mod", "%"):
        return _remainder(operator, *operands)
    # Adding 0 turns -0 into 0, which as a divisor gives the other infinity.
    values = _computed(operator, [each.values for each in operands]) + 0.0
    # Each operator is monotone in each operand, apart from the places that `_turns` finds.
    ends = [_rounded(operator, corner) for corner in _corners(operands)]
    lower, upper = reduce(np.minimum, (end[0] for end in ends)), reduce(np.maximum, (end[1] for end in ends))
    is_point = reduce(np.logical_and, (each.lower == each.upper for each in operands))
    undefined = reduce(np.logical_or, map(is_undefined, operands)) | (is_point & np.isnan(values))
    if operator in ("sin", "cos"):
        slack = np.nextafter(operands[0].upper - operands[0].lower, np.inf)
        lower, upper = lower - slack, upper + slack
    elif operator == "log":
        undefined = undefined | (operands[0].upper < 0) | (operands[1].upper < 0)
    elif operator == "^":
        base, exponent = operands
        undefined = undefined | ((base.upper < 0) & (np.floor(exponent.upper) < exponent.lower))
        lower = np.where((base.lower < 0) & (base.upper > 0) & (exponent.lower > 0), np.minimum(lower, 0), lower)
    lower, upper = _anything_where(np.isnan(lower + 0 * np.sign(upper)) | _turns(operator, operands), lower, upper)
    values, lower, upper = (np.where(undefined, np.nan, each + 0.0) for each in (values, lower, upper))
    if operator in JUMPS and np.all((lower == upper) & (abs(lower) < 2.0**62)):
        return _estimate(*[lower.astype(np.int64)] * 3)
    return _estimate(values, lower, upper)


def _computed(operator: str, numbers: Sequence[Any]) -> Any:
    arrays = [np.asarray(each, dtype=np.float64) for each in numbers]
    return np.asarray(language.apply(operator, arrays), dtype=np.float64)


def _rounded(operator: str, numbers: Sequence[Any]) -> tuple[Any, Any]:
    """Doubles on either side of the result. Both are the result where it is seen to be exact."""
    value, first, last = _computed(operator, numbers), np.asarray(numbers[0]), np.asarray(numbers[-1])
    if operator in ("min", "max", *JUMPS) or (operator == "-" and len(numbers) == 1):
        return value, value
    is_exact = np.isinf(first) | np.isinf(last) | (first == 0) | (last == 0)
    slack = 0
    match operator:
        case "+" | "-":
            last = last if operator == "+" else -last
            is_exact |= (value - first == last) & (value - last == first)
        case "*":
            is_exact |= (_is_short(first) & _is_short(last)) | (abs(first) == 1) | (abs(last) == 1)
        case "/":
            is_exact |= (_is_short(value) & _is_short(last) & (value * last == first)) | (abs(last) == 1)
        case _:
            is_exact |= (first == 1) & (operator not in REAL_FUNCTIONS)
            slack = np.where(np.isinf(value), 0, abs(value) * _LIBRARY_ERROR)  # type: ignore[assignment]
    lower, upper = np.nextafter(value - slack, -np.inf), np.nextafter(value + slack, np.inf)
    return np.where(is_exact, value, lower), np.where(is_exact, value, upper)


def _is_short(value: Any) -> Any:
    """The product of two such numbers is a double."""
    return value.astype(np.float32) == value


def _turns(operator: str, operands: Sequence[Estimate]) -> Any:
    """Where the bounds of the operands allow a pole, or a power of a negative number that is not real."""
    first, last = operands[0], operands[-1]

    def spans(operand: Estimate, pole: float) -> Any:
        return (operand.lower <= pole) & (pole <= operand.upper) & (operand.lower != operand.upper)

    match operator:
        case "/" | "log":
            return spans(last, operator == "log")
        case "^":
            return (spans(first, 0) & (last.lower < 0)) | ((first.lower < 0) & (last.lower != last.upper))
        case "tan":
            return (first.upper - first.lower > 1) | (np.tan(first.lower) > np.tan(first.upper))
    return np.False_


def _remainder(operator: str, dividend: Estimate, divisor: Estimate) -> Estimate:
    """That of `mod` is never negative, and that of `%` has the sign of the dividend."""
    if operator == "%":
        signed = (_in_doubles("max", [each, _ZERO]) for each in (dividend, _in_doubles("-", [dividend])))
        return _in_doubles("-", [_remainder("mod", each, divisor) for each in signed])
    size = _in_doubles("max", [divisor, _in_doubles("-", [divisor])])
    times = _in_doubles("floor", [_in_doubles("/", [dividend, size])])
    return _in_doubles("-", [dividend, _in_doubles("*", [times, size])])


def _compared(operator: str, left: Estimate, right: Estimate) -> Estimate:
    if operator in (">", ">="):
        return _compared(operator.replace(">", "<"), right, left)
    # An exact number that is no double lies strictly between its bounds.
    sides, exact = [enclosed(left), enclosed(right)], [left.is_certain, right.is_certain]
    strict = reduce(
        np.logical_or,
        (is_exact & (side.lower != side.upper) for side, is_exact in zip(sides, exact, strict=True)),
    )
    left, right = sides
    at_most, at_least = left.upper <= right.lower, left.lower >= right.upper
    less, greater = (left.upper < right.lower) | (at_most & strict), (left.lower > right.upper) | (at_least & strict)
    equal = at_most & at_least
    holds, fails = {
        "<": (less, at_least),
        "<=": (at_most, greater),
        "=": (equal, less | greater),
        "!=": (less | greater, equal),
    }[operator]
    guess = language.apply(
        operator, [np.where(are_near(left.values, right.values), right.values, left.values), right.values]
    )
    return _estimate(holds | (guess & ~np.asarray(fails)), holds, ~np.asarray(fails))


def are_near(values: Any, others: Any) -> Any:
    """Whether rounding would explain their difference. A probability that only rounds to 1 is most likely not 1."""
    with np.errstate(invalid="ignore"):
        scale = np.minimum(abs(others), np.where(others > 1, np.inf, 1 - others))
        return (values == others) | (abs(values - others) <= _ROUNDING * scale)
