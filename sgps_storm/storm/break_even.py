"""Which programs Storm builds sooner than we do: those with very many commands and few states.

It has a fixed cost for each build, and tries each command in each state. We take longer to read a command.
"""

import math
from typing import Any

import stormpy

_FIXED_COST, _COST_OF_A_TRY = 5500, 0.02
"""Storm's, in about microseconds."""
_READING_A_COMMAND, _READING_AN_EDGE = 18, 36
"""By so much we are slower for PRISM and for JANI."""


def is_quicker_in_storm(program: Any) -> bool:
    """Whether Storm builds a stormpy program sooner, even with all the states that its variables' ranges allow."""
    is_jani = isinstance(program, stormpy.io.JaniModel)
    if is_jani:
        commands, reading = sum(len(each.edges) for each in program.automata), _READING_AN_EDGE
    else:
        commands, reading = sum(len(each.commands) for each in program.modules), _READING_A_COMMAND
    if (saved := commands * reading - _FIXED_COST) <= 0:
        return False
    return saved > _COST_OF_A_TRY * commands * math.prod((_jani_sizes if is_jani else _prism_sizes)(program))


def _prism_sizes(program: Any) -> list[float]:
    """The number of values of each variable."""
    modules = list(program.modules)
    booleans = [*program.global_boolean_variables, *(each for module in modules for each in module.boolean_variables)]
    integers = [*program.global_integer_variables, *(each for module in modules for each in module.integer_variables)]
    return [2.0] * len(booleans) + [
        _size(each, "lower_bound_expression", "upper_bound_expression") for each in integers
    ]


def _jani_sizes(model: Any) -> list[float]:
    """The number of values of each variable, and of locations of each automaton."""
    automata = list(model.automata)
    variables = [*model.global_variables, *(each for automaton in automata for each in automaton.variables)]
    return [float(len(each.locations)) for each in automata] + [
        2.0 if each.expression_variable.has_boolean_type() else _size(each.type, "lower_bound", "upper_bound")
        for each in variables
        if not each.is_transient
    ]


def _size(owner: Any, *ends: str) -> float:
    """Of the range between two attributes. Infinite unless both are numbers."""
    try:
        # Evaluating an end that the range lacks would crash Storm, and printing it does not.
        low, high = (float(str(getattr(owner, end, None))) for end in ends)
    except ValueError:
        return math.inf
    return high - low + 1
