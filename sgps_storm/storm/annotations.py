"""The state valuations and the choice labels of a stormpy model, from arrays."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import stormpy
from numpy.typing import NDArray
from stormpy import models

from sgps_storm.base.arrays import Mask
from sgps_storm.explore.space import unpacked
from sgps_storm.storm._members import fill_valuations, first_valuation
from sgps_storm.storm.values import bits_from


class Packed(NamedTuple):
    """A variable of Storm's, and where it lies in packed states."""

    variable: Any
    field: tuple[int, int, int, int]
    """Its word, its shift, its mask and its least value."""
    high: int


def storm_module() -> bytes:
    """The file through which Storm's library is found. Raises `ValueError` for a release whose insides may differ."""
    if not stormpy.__version__.startswith("2.0."):
        raise ValueError("this release of stormpy is not known")
    return os.fsencode(stormpy.developer._core.__file__)


def choice_labeling(rows: int, labels: Iterable[tuple[str, Mask]]) -> Any:
    """As in Storm, it lacks a label that no row has."""
    labeling = models.ChoiceLabeling(rows)
    for name, mask in labels:
        if name and mask.any():
            bits = bits_from(mask)
            if labeling.contains_label(name):
                bits |= labeling.get_choices(name)
            else:
                labeling.add_label(name)
            labeling.set_choices(name, bits)
    return labeling


def valuations_of_columns(columns: Mapping[str, NDArray[Any]], states: int) -> Any:
    """With variables of their own. One that is neither a truth value nor an integer is stored in doubles."""
    manager, parts, reals = stormpy.expressions.ExpressionManager(), list[Packed](), {}
    words = np.zeros((states, len(columns)), dtype=np.uint64)
    for word, (name, column) in enumerate(columns.items()):
        if column.dtype.kind not in "biu":
            reals[manager.declare_rational_variable(name)] = column
            continue
        is_truth = column.dtype == np.bool_
        low, high = (0, 1) if is_truth else (int(column.min()), int(column.max()))
        variable = (manager.declare_boolean_variable if is_truth else manager.declare_integer_variable)(name)
        words[:, word] = column.astype(np.int64) - low
        parts.append(Packed(variable, (word, 0, (1 << (high - low).bit_length()) - 1, low), high))
    return valuations(manager, parts, words, reals)


def valuations(manager: Any, parts: Sequence[Packed], packed: NDArray[np.uint64], reals: Mapping[Any, Any]) -> Any:
    """`reals` has a column for each further variable."""
    builder = models.ValuationDescriptionBuilder(manager)
    for variable, field, high in parts:
        if variable.has_boolean_type():
            builder.add_boolean_variable(variable)
        else:
            builder.add_integer_variable(variable, field[3], high)
    for variable in reals:
        builder.add_double_variable(variable)
    description = builder.build_class_description()
    found, left = models.Valuations(description, manager, len(packed)), parts
    with suppress(ValueError):
        fields = _placed(parts, models.Valuations(description, manager, 1))
        fill_valuations(storm_module(), found, np.ascontiguousarray(packed), fields)
        left = ()
    for variable, field, _ in left:
        for state, value in enumerate(unpacked(packed, field).tolist()):
            found.write_value(state, variable, value)
    for variable, column in reals.items():
        for state, value in enumerate(column.astype(np.float64).tolist()):
            found.write_double_value(state, variable, value)
    return found


def _placed(parts: Sequence[Packed], probe: Any) -> NDArray[np.uint64]:
    """The fields with their bits in Storm's valuations, which are found by having Storm write some values."""
    module, fields = storm_module(), list[int]()

    def bits_for(variable: Any, value: int) -> int:
        probe.write_value(0, variable, value)
        return int.from_bytes(first_valuation(module, probe), "little")

    for variable, (word, shift, mask, low), high in parts:
        ones, most, zeros = (bits_for(variable, each) for each in (min(low + 1, high), high, low))
        place = max(ones.bit_length() - 1, 0)
        if zeros or ones != min(1, high - low) << place or most != (high - low) << place:
            raise ValueError("a value is not stored as its distance from the least")
        fields += [word, shift, mask, place] * (high > low)
    return np.array(fields, dtype=np.uint64)
