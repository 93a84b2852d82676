"""stormpy's own result objects, made from our values."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stormpy import results

from sgps_storm.base.arrays import States
from sgps_storm.solve.question import Estimate
from sgps_storm.storm.checker import values_of
from sgps_storm.storm.values import bits_from, storm_numbers, value_type


@cache
def class_of(*, is_truth: bool, exact: bool) -> type:
    kind = results.ExplicitQualitativeCheckResult if is_truth else results.ExplicitQuantitativeCheckResult
    return kind[value_type(exact)]  # type: ignore[no-any-return]


def front_class(exact: bool) -> type:
    """That of stormpy's result for a Pareto front."""
    return results.ExplicitParetoCurveCheckResult[value_type(exact)]  # type: ignore[no-any-return]


def _is_exact(result: Any) -> bool:
    return isinstance(result, results.ExplicitQuantitativeCheckResult[value_type(True)])


def values_in(result: Any, states: States | None) -> NDArray[Any]:
    return values_of(result, states, _is_exact(result))


def one_value(answer: Estimate, place: int, name: str) -> Any:
    return getattr(storm_result(Estimate.certain(answer.values[place : place + 1]), True), name)(0)


def storm_result(answer: Estimate, exact: bool) -> Any:
    values = answer.values
    if values.dtype == np.bool_:
        return results.ExplicitQualitativeCheckResult[value_type(exact)](bits_from(values))
    exact = exact and not ((abs(values) == np.inf) | (values != values)).any()
    numbers = storm_numbers(values.astype(object if exact else np.float64, copy=False))
    return add_bounds(results.ExplicitQuantitativeCheckResult[value_type(exact)](numbers), answer)


def add_bounds(result: Any, answer: Estimate) -> Any:
    if answer.values.dtype == np.bool_ or answer.lower is None:
        return result
    if answer.is_certain:
        result.set_values_exact()
    else:
        lower, upper = (end.astype(object if _is_exact(result) else np.float64) for end in (answer.lower, answer.upper))
        result.set_lower_bounds(storm_numbers(lower))
        result.set_upper_bounds(storm_numbers(upper))
    return result
