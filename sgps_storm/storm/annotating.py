"""The state valuations and the choice labels that Storm's builder would give the states of an exploration."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.explore.moves import assigned
from sgps_storm.explore.space import Space
from sgps_storm.language.programs.tree import Program
from sgps_storm.language.syntax import Name
from sgps_storm.storm.annotations import Field, choice_labeling, valuations

Declared = list[tuple[Any, str | None]]
"""Each variable of Storm's, with our name for it. The location of an automaton that has only one has none."""


def storm_variables(description: Any, program: Program) -> Declared:
    """Those of a stormpy program, in the order of Storm's valuations."""
    declared = _in_jani(description, program) if program.is_jani else _in_prism(description)
    own = [*(each.name for each in program.variables), *program.transients]
    if sorted(name for _, name in declared if name) != sorted(own):
        raise UnsupportedError("Storm has other variables, as for an array.")
    if not program.is_jani:
        return declared
    # Storm makes a constant of a variable that starts with one value and keeps it.
    written = {each.variable for module in program.modules for each in assigned(module.commands)}
    fixed = {each.name for each in program.variables if each.initial is not None and each.name not in written}
    return [pair for place, pair in enumerate(declared) if place < len(program.modules) or pair[1] not in fixed]


def _in_prism(description: Any) -> Declared:
    modules = description.modules
    declared = [
        *description.global_boolean_variables,
        *(each for module in modules for each in module.boolean_variables),
        *description.global_integer_variables,
        *(each for module in modules for each in module.integer_variables),
    ]
    return [(each.expression_variable, each.name) for each in declared]


def _in_jani(description: Any, program: Program) -> Declared:
    automata = description.automata
    if [each.name for each in automata] != [each.name for each in program.modules]:
        raise UnsupportedError("the system does not list each automaton once and in order.")
    owned = [("", each) for each in description.global_variables]
    owned += [(f"{automaton.name}_", each) for automaton in automata for each in automaton.variables]
    uses = Counter([*program.constants, *(each.name for _, each in owned)])

    def rank(variable: Any) -> tuple[bool, bool, bool]:
        own = variable.expression_variable
        return variable.is_transient, not own.has_boolean_type(), not own.has_integer_type()

    owned.sort(key=lambda pair: rank(pair[1]))
    return [
        *((each.location_variable, f"_loc_{each.name}" if len(each.locations) > 1 else None) for each in automata),
        *((each.expression_variable, prefix * (uses[each.name] > 1) + each.name) for prefix, each in owned),
    ]


def state_valuations(description: Any, variables: Declared, space: Space) -> Any:
    compiled, (packed, fields) = space.search.compiled, space.packed()
    program, table = compiled.program, compiled.table
    stored = {
        each.name: Field(*field, high)
        for each, field, (_, high) in zip(program.variables, fields, compiled.ranges, strict=True)
    }

    def values(name: str | None) -> Field | NDArray[Any]:
        if name is None:
            return np.zeros(1)
        if name in stored:
            return stored[name]
        if name in program.rewards:
            return space.transient_values(name)
        return space.truths(table.entry(Name(name), "bool"))

    return valuations(description.expression_manager, [(each, values(name)) for each, name in variables], packed)


def choice_labels(space: Space) -> Any:
    """An MDP must have been explored with its actions."""
    return choice_labeling(space.model.rows, (_mixed if space.model.choices is None else _chosen)(space))


def explored_states(space: Space) -> Mask:
    """The states at which the exploration has not been cut off."""
    if not (observer := space.search.observer):
        return np.ones(space.model.states, dtype=np.bool_)
    stays, stops = map(space.truths, observer.atoms)
    return stays & ~stops


def _chosen(space: Space) -> Iterator[tuple[str, Mask]]:
    compiled = space.search.compiled
    places = {name: place for place, name in enumerate(dict.fromkeys(["", *(move.action for move in compiled.moves)]))}
    of_steps = [places[compiled.moves[step.move].action] for step in compiled.steps]
    # A self-loop that no command has made gets the last entry.
    numbers = np.array([*of_steps, 0], dtype=np.min_scalar_type(len(places))).take(space.row_commands(), mode="clip")
    return ((name, numbers == place) for name, place in places.items())


def _mixed(space: Space) -> Iterator[tuple[str, Mask]]:
    """The one row of a state has all actions that are enabled there."""
    compiled = space.search.compiled
    table, guards = compiled.table, dict[int, dict[int, list[int]]]()
    for step in compiled.steps:
        guards.setdefault(step.move, {}).setdefault(step.part, []).append(step.guard)
    if not any(move.action for move in compiled.moves):
        return
    is_explored = explored_states(space)
    for number, move in enumerate(compiled.moves):
        if move.action and len(parts := guards.get(number, {})) == len(move.parts):
            enabled = table.operation("&", *(table.operation("|", *each) for each in parts.values()))
            yield move.action, space.truths(enabled) & is_explored
