"""From arrays to a stormpy model."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import stormpy
from stormpy import models

from sgps_storm.base import memory
from sgps_storm.base.arrays import mask_of
from sgps_storm.formats.files import memory_file
from sgps_storm.formats.umb import write_umb
from sgps_storm.model.model import Model
from sgps_storm.model.rows import sorted_rows
from sgps_storm.storm._matrix import fill
from sgps_storm.storm._members import replace_valuations
from sgps_storm.storm.annotations import blank_valuations
from sgps_storm.storm.calls import silenced, storm_module
from sgps_storm.storm.values import bits_from, storm_numbers, value_type

_NO_PARTS: Mapping[str, Any] = MappingProxyType({})
_FEW_TRANSITIONS = 3000
"""The size up to which passing Python lists is quicker than writing and loading an archive."""
_BYTES_A_TRANSITION = 72
"""The memory for one transition: in the archive, in Storm's copy of it, and in the matrix."""


def to_storm_model(stored: Model, *, parametric: bool = False, parts: Mapping[str, Any] = _NO_PARTS) -> Any:
    """The stormpy model of these arrays.

    With `parametric`, the rationals of an exact model become constant functions. `parts` are further fields of its
    `SparseModelComponents`.
    """
    number = stormpy.RationalFunction if parametric else value_type(stored.exact)
    with silenced():
        if stored.exact or stored.transitions <= _FEW_TRANSITIONS or stored.kind == "ma":
            return _from_lists(stored, number, parts)
        memory.require(_BYTES_A_TRANSITION * stored.transitions, "handing the chain to Storm")
        if (filled := _filled_in(stored, parts)) is not None:
            return filled
        if parts:
            return _from_lists(stored, number, parts)
        with memory_file() as path, open(path, "wb") as file:
            write_umb(file, stored)
            return stormpy.build_model_from_umb(path)


def _filled_in(stored: Model, parts: Mapping[str, Any]) -> Any:
    """The stormpy model, with its entries written in place, or None if Storm's memory layout is unknown.

    Storm copies a matrix and valuations twice on their way into a model, so that is made with empty ones, and their
    content follows.
    """
    builder, groups = stormpy.datastructures.SparseMatrixBuilder[float], stored.choices is not None
    empty = builder(stored.rows, stored.states, 0, False, groups, stored.states * groups)
    if groups:
        empty.new_row_group(0)
    valuations = parts.get("state_valuations")
    blanks = {} if valuations is None else {"state_valuations": blank_valuations(stored.states)}
    model = _around(empty.build(stored.rows, stored.states, stored.states * groups), stored, float, {**parts, **blanks})
    spare = builder(0, 0, stored.transitions, False).build()
    if not fill(model.transition_matrix, spare, stored) or model.nr_transitions != stored.transitions:
        return None
    try:
        if valuations is not None:
            replace_valuations(storm_module(), model, valuations)
    except ValueError:
        return None
    return model


def _from_lists(stored: Model, number: Any, parts: Mapping[str, Any]) -> Any:
    chain = sorted_rows(stored)
    builder = stormpy.datastructures.SparseMatrixBuilder[number](
        chain.rows,
        chain.states,
        chain.transitions,
        True,
        chain.choices is not None,
        0 if chain.choices is None else chain.states,
    )
    groups = [] if chain.choices is None else chain.choices[:-1].tolist()
    builder.add_next_values(
        chain.sources().tolist(), chain.targets.tolist(), storm_numbers(chain.rates(), number), groups
    )
    return _around(builder.build(), stored, number, parts)


def _around(matrix: Any, stored: Model, number: Any, parts: Mapping[str, Any]) -> Any:
    """The stormpy model with this matrix, and the labels and rewards of `stored`."""
    labeling = models.StateLabeling(stored.states)
    for name, mask in {**stored.labels, "init": mask_of(stored.initial, stored.states)}.items():
        labeling.add_label(name)
        labeling.set_states(name, bits_from(mask))
    rewards = {
        name: models.SparseRewardModel[number](
            *(
                storm_numbers(kind[name]) if name in kind else None
                for kind in (stored.state_rewards, stored.action_rewards)
            )
        )
        for name in stored.reward_names
    }
    rates, is_automaton = stored.exit_rates, stored.kind == "ma"
    markovian = [bits_from(rates != 0)] if rates is not None and is_automaton else []
    components = models.SparseModelComponents[number](matrix, labeling, rewards, stored.kind == "ctmc", *markovian)
    if rates is not None and (is_automaton or not matrix.nr_entries):
        components.exit_rates = storm_numbers(rates)
    for name, part in parts.items():
        setattr(components, name, part)
    return getattr(models, "SparseMA" if is_automaton else f"Sparse{stored.kind.title()}")[number](components)
