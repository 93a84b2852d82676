"""Storm's parser of properties, and its model checker."""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import stormpy
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, States
from sgps_storm.base.errors import InputError, Pareto, ParetoAnswer, UnsupportedError
from sgps_storm.storm.calls import explained, silenced
from sgps_storm.storm.values import bits_from, mask_from, numbers_from


def parse(text: str, context: Any = None) -> Any:
    """A stormpy property. `context` is the PRISM or JANI model whose names it may use."""
    with explained(f"Storm cannot read {text[:300]}"):
        return stormpy.parse_properties(text, context)[0]


def raw_formula(prop: Any) -> Any:
    if isinstance(prop, stormpy.logic.Property):
        return prop.get_raw_formula()
    if isinstance(prop, stormpy.logic.Formula):
        return prop
    raise InputError(f"Expected a stormpy property or its text, but got an object of type {type(prop).__name__}.")


def relabelled(text: str, labels: Mapping[str, str]) -> Any:
    """The formula `text` with other labels, whose names need not be ones that Storm's parser takes."""
    formula = parse(text).get_raw_formula()
    return formula.substitute_labels_by_labels(dict(labels)) if labels else formula


def with_labels(model: Any, labels: Mapping[str, Mask]) -> Any:
    """A copy of the model with more labels, or the model itself if there are none."""
    if not labels:
        return model
    copy = type(model)(model)
    for name, mask in labels.items():
        copy.labeling.add_label(name)
        copy.labeling.set_states(name, bits_from(mask))
    return copy


def check(model: Any, prop: Any, **arguments: Any) -> Any:
    """`stormpy.model_checking`, with Storm's log silenced."""
    with silenced():
        return stormpy.model_checking(model, prop, **arguments)


def values_of(result: Any, states: States | None, exact: bool) -> NDArray[Any]:
    """A result's numbers or truth values, in some states or in all."""
    if result.is_explicit_qualitative_check_result():
        if result.is_result_for_all_states():
            truths = mask_from(result.get_truth_values_vector())
            return truths if states is None else truths[states]
        return np.array([result[state] for state in _listed(result, states)], dtype=np.bool_)
    if result.is_pareto_curve_check_result():
        # stormpy gives the points only as text.
        listed = re.findall(r"\(([^()]*)\)", str(result).partition("Pareto optimal points found")[2])
        raise ParetoAnswer(Pareto([[float(Fraction(each.strip())) for each in point.split(",")] for point in listed]))
    if not result.is_explicit_quantitative_check_result():
        raise UnsupportedError(f"Storm's answer is not a value for each state: {result}")
    if result.is_result_for_all_states() and (states is None or len(states) > 1000):
        values = numbers_from(result.get_value_vector(), exact)
        return values if states is None else values[states]
    return numbers_from(map(result.get_value, _listed(result, states)), exact)


def _listed(result: Any, states: States | None) -> list[int]:
    if states is None or not all(map(result.has_value_for_state, states.tolist())):
        raise UnsupportedError("Storm answers this query only for the initial state.")
    return list(states.tolist())
