"""The programs that stormpy has parsed, as text."""

import re
from typing import Any

import stormpy

from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.language.programs.text import ProgramText
from sgps_storm.storm.calls import silenced


def unwrapped(description: Any) -> Any:
    """The PRISM program or the JANI model in a `SymbolicModelDescription`. Anything else stays as it is."""
    if not isinstance(description, stormpy.io.SymbolicModelDescription):
        return description
    return description.as_prism_program() if description.is_prism_program() else description.as_jani_model()


def text_of(description: Any) -> ProgramText:
    program = unwrapped(description)
    if not isinstance(program, stormpy.io.PrismProgram | stormpy.io.JaniModel):
        kind = type(program).__name__
        raise InputError(f"Expected a file's name, a model's text or a stormpy program, but got the type {kind}.")
    with silenced():
        text = str(program)
    if isinstance(program, stormpy.io.JaniModel):
        return ProgramText(text, "the JANI model", is_jani=True, is_printed=True)
    if re.search(r"\bendsystem\b", text):
        raise UnsupportedError(
            "Storm's parser drops commands of a program with a system block. Load its file or its text instead."
        )
    names = tuple(rewards.name for rewards in program.reward_models)
    actions = tuple(map(program.get_action_name, sorted(program.get_synchronizing_action_indices())))
    return ProgramText(text, "the program", False, True, names, actions)
