"""The colour refinement of colours.hpp, and the maps of orbits.hpp."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Offsets, States

class Refiner:
    """Of a graph whose first nodes are the points. The children of a node keep their order if its kind is odd."""

    def __init__(self, kinds: NDArray[np.uint64], offsets: Offsets, children: States, points: int) -> None: ...
    @property
    def work(self) -> int:
        """The nodes and edges that it has visited so far."""
    def refined(self, colours: NDArray[np.uint64]) -> NDArray[np.uint64]: ...

def state_map(stages: Sequence[dict[str, Any]]) -> object:
    """A capsule that applies the stages in order. Each has the members of a `BlockSorter` or of a `LeastImage`."""
