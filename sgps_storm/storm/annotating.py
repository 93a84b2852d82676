"""The state valuations and the choice labels that Storm's builder would give the states of an exploration."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sgps_storm.base.arrays import Mask
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.space import Space
from sgps_storm.storm.annotations import Packed, choice_labeling, valuations


def storm_variables(description: Any, compiled: Compiled) -> dict[int, Any]:
    """By our number for it, each variable of a stormpy program, in the order of Storm's valuations."""
    if compiled.program.is_jani:
        raise UnsupportedError("Storm has variables of its own for a JANI model.")
    modules = description.modules
    declared = [
        *description.global_boolean_variables,
        *(each for module in modules for each in module.boolean_variables),
        *description.global_integer_variables,
        *(each for module in modules for each in module.integer_variables),
    ]
    numbers = {each.name: number for number, each in enumerate(compiled.program.variables)}
    if numbers.keys() != {each.name for each in declared}:
        raise UnsupportedError("Storm has other variables.")
    return {numbers[each.name]: each.expression_variable for each in declared}


def state_valuations(description: Any, variables: dict[int, Any], space: Space) -> Any:
    (packed, fields), ranges = space.packed(), space.search.compiled.ranges
    parts = [Packed(variable, fields[number], ranges[number][1]) for number, variable in variables.items()]
    return valuations(description.expression_manager, parts, packed, {})


def choice_labels(space: Space) -> Any:
    """An MDP must have been explored with its actions."""
    return choice_labeling(space.model.rows, (_mixed if space.model.choices is None else _chosen)(space))


def _chosen(space: Space) -> Iterator[tuple[str, Mask]]:
    compiled = space.search.compiled
    places = {name: place for place, name in enumerate(dict.fromkeys(["", *(move.action for move in compiled.moves)]))}
    of_steps = [places[compiled.moves[step.move].action] for step in compiled.steps]
    # A self-loop that no command has made gets the last entry.
    numbers = np.array([*of_steps, 0], dtype=np.min_scalar_type(len(places))).take(space.row_commands(), mode="clip")
    return ((name, numbers == place) for name, place in places.items())


def _mixed(space: Space) -> Iterator[tuple[str, Mask]]:
    """The one row of a state has all actions that are enabled there."""
    compiled, observer = space.search.compiled, space.search.observer
    table, guards = compiled.table, dict[int, dict[int, list[int]]]()
    for step in compiled.steps:
        guards.setdefault(step.move, {}).setdefault(step.part, []).append(step.guard)
    stays, stops = map(space.truths, observer.atoms) if observer else (np.True_, np.False_)

    for number, move in enumerate(compiled.moves):
        if move.action and len(parts := guards.get(number, {})) == len(move.parts):
            enabled = table.operation("&", *(table.operation("|", *each) for each in parts.values()))
            yield move.action, space.truths(enabled) & stays & ~stops
