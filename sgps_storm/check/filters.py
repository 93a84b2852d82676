"""PRISM's and Storm's `filter(operator, property, states)`."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.errors import InputError
from sgps_storm.check import intervals
from sgps_storm.solve.question import Estimate

LISTING = ("range", "values", "print", "printall")
"""Filters that give no single value. The command reports the range of the values that they list."""
SELECTING = ("argmin", "argmax")

_ON_TRUTHS = {"count": np.count_nonzero, "forall": np.all, "exists": np.any}


def aggregate(operator: str, values: NDArray[Any]) -> Any:
    """The one value that a filter makes of the values in its states."""
    if operator in _ON_TRUTHS:
        _require(operator, values, truths=True)
        return np.asarray(_ON_TRUTHS[operator](values)).item()  # type: ignore[operator]
    if operator == "sum" and not len(values):
        return 0
    if not len(values):
        raise InputError(f"No state satisfies the condition of filter({operator}, ...).")
    if operator == "state" and len(values) > 1:
        raise InputError(f"filter(state, ...) needs exactly one state, but {len(values)} satisfy its condition.")
    if operator in ("first", "state"):
        return values[:1].tolist()[0]
    _require(operator, values, truths=False)
    if (values != values).any():
        return math.nan
    if operator in ("min", "max"):
        return np.asarray(values.min() if operator == "min" else values.max()).item()
    is_finite = values.dtype.kind == "f" and abs(values).max() < 1e290
    total = math.fsum(values) if is_finite else sum(values.tolist())
    if operator == "sum" or total != total:
        return total
    # Rounding must not take a mean outside its values: that of certain events is certain.
    return min(max(total / len(values), aggregate("min", values)), aggregate("max", values))


def aggregated(operator: str, estimate: Estimate, members: Estimate) -> Estimate:
    """`estimate` is of the states that may satisfy the filter's condition, and `members` says which do."""
    if np.all(members.lower):
        return _aggregated(operator, estimate)
    if operator in _ON_TRUTHS or operator == "sum":
        neutral = Estimate.certain(0 if operator == "sum" else operator == "forall")
        _require(operator, estimate.values, truths=operator != "sum")
        return _aggregated(operator, intervals.apply("?:", [members, estimate, neutral]))
    # The result is one of the values or lies between them, and the states that surely belong limit an extreme.
    guessed = estimate.map(lambda values: values[members.values if members.values.any() else members.upper])
    guess = _aggregated("first" if operator == "state" else operator, guessed)
    ends = [estimate.map(lambda values: values.min()), estimate.map(lambda values: values.max())]
    if operator in ("min", "max") and members.lower.any():
        ends[operator == "min"] = _aggregated(operator, estimate.map(lambda values: values[members.lower]))
    return intervals.hull(guess, ends)


def _aggregated(operator: str, estimate: Estimate) -> Estimate:
    """With bounds that allow for the rounding of a sum or a mean."""
    if operator == "avg" and estimate.values.dtype.kind in "iu":
        estimate = intervals.enclosed(estimate)
    result, values = estimate.map(lambda values: aggregate(operator, values)), estimate.values
    if values.dtype == np.bool_:
        return Estimate.certain(result.lower) if result.lower == result.upper else result
    if operator not in ("sum", "avg") or values.dtype.kind != "f" or not len(values):
        return result
    if np.any(intervals.is_undefined(estimate)) or (np.isinf(values) & (estimate.lower == estimate.upper)).any():
        return Estimate.certain(result.values)
    is_whole = operator == "sum" and (values == np.floor(values)).all() and abs(result.values) < 2.0**53
    if result.lower == result.upper and (is_whole or values.min() == values.max() == result.values):
        return result
    slack = 2.0**-51 * max(abs(result.lower), abs(result.upper))
    if not math.isfinite(slack):
        return Estimate(result.values, -math.inf, math.inf)
    return Estimate(result.values, result.lower - slack, result.upper + slack)


def select(operator: str, estimate: Estimate, members: Estimate) -> Estimate:
    """Whether each state has the least or the greatest value. The arguments are those of `aggregated`."""
    aggregate(operator.removeprefix("arg"), estimate.values)  # Refuses truth values, and a filter without states.
    if np.any(intervals.is_undefined(estimate)):
        return Estimate(~members.upper, ~members.upper, members.upper)
    values, lower, upper = estimate.values, estimate.lower, estimate.upper
    if estimate.is_certain and np.all(members.lower):
        return Estimate.certain(values == aggregate(operator.removeprefix("arg"), values))
    if values.dtype.kind != "f":
        return select(operator, intervals.enclosed(estimate), members)
    sign = -1 if operator == "argmin" else 1
    values, (lower, upper) = sign * values, (sign * lower, sign * upper)[::sign]
    possibly = upper >= lower[members.lower].max(initial=-np.inf)
    surely = members.lower & (possibly if np.count_nonzero(possibly) == 1 else lower >= upper.max())
    best = values[members.values].max(initial=-np.inf)
    guess = surely | (possibly & members.values & intervals.are_near(sign * values, sign * best))
    return Estimate.certain(surely) if np.array_equal(surely, possibly) else Estimate(guess, surely, possibly)


def _require(operator: str, values: NDArray[Any], *, truths: bool) -> None:
    if len(values) and (values.dtype == np.bool_) != truths:
        raise InputError(
            f"filter({operator}, ...) needs a property that gives {'a truth value' if truths else 'a number'}."
        )
