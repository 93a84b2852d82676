"""The choice origins that Storm's builder would give a PRISM program: for each row, the commands that make it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.errors import UnsupportedError
from sgps_storm.explore._command_sets import command_sets
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.space import Space
from sgps_storm.storm._members import add_origins
from sgps_storm.storm.annotating import explored_states
from sgps_storm.storm.calls import silenced, storm_module


def add_choice_origins(built: Any, program: Any, space: Space) -> None:
    """Give `built`, the stormpy model of `space`, its origins in stormpy's `program`."""
    search, compiled = space.search, space.search.compiled
    if any(len(move.parts) != len(move.modules) for move in compiled.moves):
        raise UnsupportedError("only Storm knows the origins of these choices.")
    kernel = compiled.loaded()
    with search.explained(kernel):
        of_rows, steps, ends = command_sets(kernel, space.packed()[0], explored_states(space))
    with silenced():
        # Storm's origins refer to a copy in this form.
        substituted = program.substitute_formulas().substitute_constants()
    try:
        add_origins(storm_module(), built, substituted, of_rows, _global_indices(compiled, substituted)[steps], ends)
    except ValueError as error:
        raise UnsupportedError(f"only Storm can make choice origins: {error}.") from None


def _global_indices(compiled: Compiled, storms: Any) -> NDArray[np.uint64]:
    """Storm's number for the command of each step. Raises `ValueError` if it has other commands."""
    in_modules = [
        {id(command): twin.global_index for command, twin in zip(own.commands, theirs.commands, strict=True)}
        for own, theirs in zip(compiled.program.modules, storms.modules, strict=True)
    ]
    indices = [in_modules[compiled.moves[step.move].modules[step.part]][id(step.command)] for step in compiled.steps]
    return np.array(indices, dtype=np.uint64)
