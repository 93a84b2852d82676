"""From a stormpy model to arrays."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from types import MappingProxyType
from typing import Any

import numpy as np
import stormpy
from numpy.typing import NDArray
from stormpy.models import ModelType

from sgps_storm.base.arrays import MAX_STATES, Mask, Matrix, Numbers, Offsets, States, as_array, filled
from sgps_storm.base.errors import InputError
from sgps_storm.base.lazy import LazyByName, LazyValues
from sgps_storm.formats.files import memory_file
from sgps_storm.formats.umb import read_rows
from sgps_storm.model.actions import Actions
from sgps_storm.model.balance import row_means
from sgps_storm.model.costs import Costs, summed
from sgps_storm.model.model import Model, kind_of
from sgps_storm.model.rows import jumps_of, on_edges_of, with_maximal_progress
from sgps_storm.storm import origins
from sgps_storm.storm._matrix import copied_choices, copied_rows, row_addresses
from sgps_storm.storm.values import mask_from, numbers_from


def why_storm_only(model: Any) -> str | None:
    """Why shortcutting does not apply to this model, if it does not."""
    if not hasattr(model, "is_sparse_model"):
        raise InputError(
            f"Expected a model that stormpy has built, but got an object of type {type(model).__name__}. "
            "For a file, a text or a program, call sgps_storm.load first."
        )
    if not model.is_sparse_model:
        return "the model is symbolic"
    if model.model_type not in (ModelType.DTMC, ModelType.CTMC, ModelType.MDP, ModelType.MA):
        return f"the model is of type {model.model_type.name}, not a Markov chain, an MDP or a Markov automaton"
    if model.supports_parameters:
        return "the model is parametric"
    if model.supports_uncertainty:
        return "the model has intervals"
    return f"the model has more than {MAX_STATES} states" if model.nr_states > MAX_STATES else None


def is_numeric(model: Any) -> bool:
    return not (model.supports_parameters or model.supports_uncertainty)


def misleads_storm(model: Any) -> bool:
    """Whether it is a CTMC with rewards on transitions. Storm fails on their `C<=t`, or counts the rates twice."""
    return model.model_type == ModelType.CTMC and any(
        model.get_reward_model(name).has_transition_rewards for name in model.reward_models
    )


def initial_states(model: Any) -> States:
    bits = model.initial_states_as_bitvector
    if bits.has_unique_set_bit():
        return np.array([bits.get_next_set_index(0)], dtype=np.uint32)
    return np.flatnonzero(mask_from(bits)).astype(np.uint32)


def labels(model: Any) -> Mapping[str, Mask]:
    """As they are now. Each is copied at once, and unpacked on first use."""
    labeling = model.labeling
    packed = {name: labeling.get_states(name) for name in labeling.get_labels()}
    return LazyByName(packed, lambda name: mask_from(packed[name]))


def variables(model: Any, names: Mapping[str, str]) -> Mapping[str, NDArray[Any]]:
    valuations, declared = _valuations(model)
    return LazyValues(
        {names.get(each.name, each.name): partial(_variable, valuations, each, model.is_exact) for each in declared}
    )


def valuation_reader(model: Any, names: Mapping[str, str]) -> Callable[[int], dict[str, Any]]:
    valuations, declared = _valuations(model)
    return lambda state: {
        names.get(variable.name, variable.name): valuations.get_value(state, variable) for variable in declared
    }


def to_model(model: Any, initial: States, reward_names: Mapping[str, str] = MappingProxyType({})) -> Model:
    """A stormpy model as arrays, not yet validated.

    `reward_names` has Storm's name for each reward structure that the result is to have.
    """
    rows = (_exact_rows if model.is_exact or model.supports_parameters else _rows)(model)
    choices = _choices(model) if model.is_nondeterministic_model else None
    matrix, rates, is_continuous = Matrix(*rows, choices=choices), None, not model.is_discrete_time_model
    if is_continuous and choices is None:
        jumps, rates = jumps_of(matrix)
        matrix = Matrix(*rows[:2], jumps)
    found = Model(
        matrix.offsets,
        matrix.targets,
        matrix.weights,
        initial,
        choices=choices,
        exit_rates=rates,
        actions=None if choices is None else Actions(partial(_actions, model, matrix)),
        kind=kind_of(choices is not None, rates is not None),
        **(_rewards(model, Matrix(*rows, choices=choices), reward_names) if reward_names else {}),
    )
    if choices is None or not is_continuous:
        return found
    rates, zero = numbers_from(model.exit_rates, matrix.exact), filled(1, 0, matrix.exact)
    return with_maximal_progress(
        replace(found, exit_rates=np.where(mask_from(model.markovian_states), rates, zero), kind="ma")
    )


def borrowed_chain(model: Any, initial: States) -> Model | None:
    """A DTMC of doubles without its rewards, not yet validated. Its arrays are Storm's own, which its owner may change.

    None if Storm's memory layout is not the known one.
    """
    matrix = model.transition_matrix
    if (addresses := row_addresses(matrix)) is None:
        return None
    offsets = as_array((model, matrix), addresses[0], matrix.nr_rows + 1, np.uint64)
    entries = as_array((model, matrix), addresses[1], 2 * matrix.nr_entries, np.float64)
    return Model(offsets, entries.view(np.uint32)[::4], entries[1::2], initial, kind="dtmc")


def _rewards(model: Any, matrix: Matrix, names: Mapping[str, str]) -> dict[str, Any]:
    """The fields of a `Model` that hold its rewards."""
    # The attribute gives copies. The chain of a policy may read any of them, after the owner has changed the model.
    read = model.get_reward_model if matrix.choices is None else model.reward_models.__getitem__
    rewards, is_known = {name: read(theirs) for name, theirs in names.items()}, origins.is_known(model)
    on_edges = [name for name, each in rewards.items() if is_known or each.has_transition_rewards]
    return {
        "state_rewards": LazyByName(names, lambda name: _state_rewards(rewards[name], matrix)),
        "action_rewards": LazyByName(names, lambda name: _action_rewards(rewards[name], matrix)),
        "edge_costs": LazyByName(on_edges, lambda name: _edge_costs(model, names[name], rewards[name], matrix)),
    }


def _state_rewards(rewards: Any, matrix: Matrix) -> Numbers:
    if not rewards.has_state_rewards:
        return filled(matrix.states, 0, matrix.exact)
    return numbers_from(rewards.state_rewards, matrix.exact)


def _action_rewards(rewards: Any, matrix: Matrix) -> Numbers:
    in_rows, on_edges = _step_rewards(rewards, matrix)
    return in_rows if on_edges is None else row_means(matrix, on_edges, in_rows)


def _edge_costs(model: Any, name: str, rewards: Any, matrix: Matrix) -> Costs:
    in_rows, on_edges = _step_rewards(rewards, matrix)
    if on_edges is None:
        return origins.edge_costs(model, name, matrix, in_rows)
    return summed(in_rows[matrix.sources()], on_edges)


def _step_rewards(rewards: Any, matrix: Matrix) -> tuple[Numbers, Numbers | None]:
    """Those of the rows, and those of the edges if there are any."""
    in_rows = filled(matrix.rows, 0, matrix.exact)
    if rewards.has_state_action_rewards:
        in_rows = numbers_from(rewards.state_action_rewards, matrix.exact)
    if not rewards.has_transition_rewards:
        return in_rows, None
    return in_rows, on_edges_of(matrix, Matrix(*_listed_rows(rewards.transition_rewards, matrix.exact)))


def _actions(model: Any, matrix: Matrix) -> tuple[list[str], States]:
    """The names of the actions, and that of each edge. Storm knows them only if it was asked to build choice labels."""
    names = ["", *sorted(model.choice_labeling.get_labels() if model.has_choice_labeling() else ())]
    numbers = np.zeros(matrix.rows, dtype=np.uint32)
    for number, name in enumerate(names[1:], 1):
        numbers[mask_from(model.choice_labeling.get_choices(name))] = number
    return names, numbers[matrix.sources()]


def _valuations(model: Any) -> tuple[Any, list[Any]]:
    """Storm's valuations, which each access to the attribute copies whole, and their variables, numbers first."""
    if not model.has_state_valuations():
        return None, []
    valuations = model.state_valuations
    own = valuations.get_all_variables()
    return valuations, sorted(own, key=lambda variable: (variable.has_boolean_type(), variable.index))


def _variable(valuations: Any, variable: Any, exact: bool) -> NDArray[Any]:
    if variable.has_boolean_type():
        return mask_from(valuations.get_boolean_values(variable))
    if variable.has_integer_type():
        return np.array(valuations.get_int64_values(variable), dtype=np.int64)
    try:
        values = numbers_from(valuations.get_rational_values(variable), exact=True)
    except (RuntimeError, stormpy.exceptions.StormError):
        # A real variable is stored in the numbers of its model.
        return np.array(valuations.get_double_values(variable), dtype=np.float64)
    return values if exact else values.astype(np.float64)


def _rows(model: Any) -> tuple[Offsets, States, Numbers]:
    """A copy of the transition matrix, since its owner may change it while a result is still to be read."""
    return copied_rows(model.transition_matrix) or _exported_rows(model)


def _choices(model: Any) -> Offsets:
    """The row groups of an MDP. Storm need not store them if each state has one row."""
    states = model.nr_states
    choices = copied_choices(model.transition_matrix, states) if model.nr_choices > states else None
    return np.array(model.nondeterministic_choice_indices, dtype=np.uint64) if choices is None else choices


def _exported_rows(model: Any) -> tuple[Offsets, States, Numbers]:
    """The transition matrix by way of a UMB file, for a build of Storm whose memory layout we do not know."""
    if model.model_type == ModelType.CTMC:
        # Its export has no rates, but jump probabilities and the exit rates that the matrix had when it was built.
        labeling = stormpy.models.StateLabeling(model.nr_states)
        labeling.add_label("init")
        parts = stormpy.models.SparseModelComponents[float](model.transition_matrix, labeling)
        model = stormpy.models.SparseDtmc[float](parts)
    options = stormpy.io.UmbExportOptions()
    options.compression = stormpy.io.CompressionMode.NO_COMPRESSION
    with memory_file() as path:
        stormpy.io.export_to_umb(model, path, options=options)
        return read_rows(path)


def _exact_rows(model: Any) -> tuple[Offsets, States, Numbers]:
    return _listed_rows(model.transition_matrix, True, model.supports_parameters)


def _listed_rows(matrix: Any, exact: bool, parametric: bool = False) -> tuple[Offsets, States, Numbers]:
    lengths = [0, *(len(matrix.get_row(row)) for row in range(matrix.nr_rows))]
    # The end of a pybind11 iterator is an exception, which takes as long as dozens of entries.
    targets = np.fromiter((entry.column for entry in matrix), np.uint32, count := sum(lengths))
    values = (entry.value for entry in islice(matrix, count))
    if parametric:
        values = (stormpy.Rational(str(value.constant_part())) for value in values)
    return np.cumsum(lengths, dtype=np.uint64), targets, numbers_from(values, exact)
