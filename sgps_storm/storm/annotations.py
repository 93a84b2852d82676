"""The state valuations and the choice labels of a stormpy model, from arrays."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import stormpy
from numpy.typing import NDArray
from stormpy import models

from sgps_storm.base.arrays import Mask
from sgps_storm.explore.space import unpacked
from sgps_storm.storm._members import fill_valuations, first_valuation
from sgps_storm.storm.calls import storm_module
from sgps_storm.storm.values import bits_from


class Field(NamedTuple):
    """Where a variable's distance from its least value lies in packed states."""

    word: int
    shift: int
    mask: int
    low: int
    high: int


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
    manager = stormpy.expressions.ExpressionManager()
    kinds = {"b": "boolean", "i": "integer", "u": "integer"}
    parts = [
        (getattr(manager, f"declare_{kinds.get(column.dtype.kind, 'rational')}_variable")(name), column)
        for name, column in columns.items()
    ]
    return valuations(manager, parts, np.zeros((states, 0), dtype=np.uint64))


def valuations(manager: Any, given: Sequence[tuple[Any, Field | NDArray[Any]]], packed: NDArray[np.uint64]) -> Any:
    """Each variable of Storm's comes with its field in the packed states, or with its values in one state or in all."""
    parts, words = list[tuple[Any, Field]](), list[NDArray[np.uint64]]()
    builder = models.ValuationDescriptionBuilder(manager)
    for variable, place in given:
        field = place if isinstance(place, Field) else _appended(variable, place, packed.shape[1], words)
        parts.append((variable, field))
        if variable.has_integer_type():
            builder.add_integer_variable(variable, field.low, field.high)
        else:
            (builder.add_boolean_variable if variable.has_boolean_type() else builder.add_double_variable)(variable)
    if words:
        packed = np.column_stack((packed, *(np.broadcast_to(each, len(packed)) for each in words)))
    description = builder.build_class_description()
    found = models.Valuations(description, manager, len(packed))
    try:
        moves = _moves(parts, models.Valuations(description, manager, 1))
        fill_valuations(storm_module(), found, np.ascontiguousarray(packed), moves)
    except ValueError:
        for variable, field in parts:
            values = unpacked(packed, field[:4]).tolist() if field.mask else [field.low] * len(packed)
            for state, value in enumerate(values):
                _write(found, state, variable, value)
    return found


def blank_valuations(states: int) -> Any:
    """Storm's valuations for so many states, without variables. They take no memory."""
    return valuations(stormpy.expressions.ExpressionManager(), [], np.zeros((states, 0), dtype=np.uint64))


def _appended(variable: Any, column: NDArray[Any], before: int, words: list[NDArray[np.uint64]]) -> Field:
    """The field of a new one of the `words`, which follow so many others. A double is the integer of its bits."""
    is_real = not (variable.has_boolean_type() or variable.has_integer_type())
    numbers = column.astype(np.float64).view(np.int64) if is_real else column.astype(np.int64)
    low, high = (int(numbers.min()), int(numbers.max())) if variable.has_integer_type() else (0, 1)
    if not (word := (numbers - low).view(np.uint64)).any():
        return Field(0, 0, 0, low, high)
    words.append(word)
    return Field(before + len(words) - 1, 0, (1 << (64 if is_real else (high - low).bit_length())) - 1, low, high)


def _write(target: Any, state: int, variable: Any, value: int) -> None:
    if variable.has_boolean_type() or variable.has_integer_type():
        target.write_value(state, variable, value)
    else:
        target.write_double_value(state, variable, np.int64(value).view(np.float64))


def _moves(parts: Sequence[tuple[Any, Field]], probe: Any) -> NDArray[np.uint64]:
    """As `fill_valuations` takes them. Each field's bits there are found by having Storm write some values."""
    module, moves = storm_module(), list[list[int]]()

    def bits_for(variable: Any, value: int) -> int:
        _write(probe, 0, variable, value)
        return int.from_bytes(first_valuation(module, probe), "little")

    for variable, (word, shift, mask, low, high) in parts:
        ones, most, zeros = (bits_for(variable, each) for each in (min(low + 1, high), high, low))
        place = max(ones.bit_length() - 1, 0)
        if zeros or ones != min(1, high - low) << place or most != (high - low) << place:
            raise ValueError("a value is not stored as its distance from the least")
        if not (mask and high > low):
            continue
        width = moves[-1][2].bit_length() if moves else 0
        # Neighbours on both sides move together.
        if moves and [word, shift - width, (1 << width) - 1, place - width] == moves[-1]:
            moves[-1][2] |= mask << width
        else:
            moves.append([word, shift, mask, place])
    return np.array(moves, dtype=np.uint64).reshape(-1)
