"""An optimal policy, as a table."""

import os
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import States
from sgps_storm.base.float_mode import methods_in_default_mode
from sgps_storm.check.induced import InducedChain
from sgps_storm.formats.files import atomic_output
from sgps_storm.formats.printing import Part, joined, table_pieces, value_part
from sgps_storm.formats.spreadsheets import csv_text


@methods_in_default_mode
class Policy:
    """A row for each state that the policy reaches. Row i is state i of the chain that it induces."""

    def __init__(self, chain: InducedChain) -> None:
        self._found = chain.found

    def __len__(self) -> int:
        return self._found.chain.states

    @cached_property
    def columns(self) -> dict[str, NDArray[Any]]:
        """By name: "state", the variables, "automaton" and "phase" where they matter, "choice", and "action"."""
        names, numbers = self._actions()
        return self._table(np.array(names, dtype=object)[numbers])

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the columns as CSV."""
        names, numbers = self._actions()
        columns = self._table(numbers)
        parts: list[Part] = [value_part(column) for column in columns.values()]
        parts[-1] = [csv_text([[name]]).removesuffix("\r\n").encode(errors="replace") for name in names], numbers
        line = joined([[part] for part in parts], b"", b",", b"\r\n")
        with atomic_output(path) as file:
            file.writelines(table_pieces(csv_text([columns]), line, len(self)))

    def _actions(self) -> tuple[list[str], States]:
        chain = self._found.chain
        if not chain.actions:
            return [""], np.zeros(chain.states, dtype=np.uint32)
        return list(chain.actions.names), chain.actions.numbers[chain.offsets[:-1]]

    def _table(self, actions: NDArray[Any]) -> dict[str, NDArray[Any]]:
        found = self._found
        own = {**found.memory, "choice": found.choices, "action": actions}
        taken = {"state", "automaton", "phase", *own}
        variables = {
            f"variable {name}" if name in taken else name: each for name, each in found.chain.variables.items()
        }
        return {"state": found.model_states, **variables, **own}
