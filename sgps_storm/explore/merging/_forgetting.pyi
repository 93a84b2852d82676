from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sgps_storm.explore.compiled import Compiled

def without_faults(compiled: Compiled) -> tuple[list[int], list[int]]:
    """The two members of `Faultless`."""

def dead_variables(
    compiled: Compiled,
    state_rewards: list[int],
    action_rewards: list[int],
    atoms: list[int],
    watched: list[int],
    moves: list[int],
    work: int,
) -> tuple[list[int], list[int], list[tuple[int, NDArray[np.uint64]]]]:
    """The variables that are dead everywhere, those that are dead at times, and the `controls` of liveness.hpp.

    `watched` and `moves` are the atoms and the moves of an observer, or empty.
    """

def resets(rules: Iterable[tuple[int, int, int, int, int, list[int]]]) -> object:
    """A capsule with a state map. Each rule has the arguments of `Resets::add`."""

def confluent_moves(moves: Iterable[list[tuple[int, int, int, list[int]]]]) -> object: ...
