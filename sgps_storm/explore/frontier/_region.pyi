from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import States
from sgps_storm.explore._kernel import Kernel

# The verdicts in a state's note (expander.hpp)
ACCEPTED: int
REJECTED: int

class RegionKernel:
    def __init__(self, explorer: Kernel, initial: NDArray[np.uint64]) -> None: ...
    def roots(self) -> States: ...
    def counts(self) -> tuple[int, int, int]:
        """The states that are found, those that are expanded, and their transitions."""

    def has_unsigned_rewards(self) -> bool: ...
    def expand(self, states: States, steps: int | None, most: int | None) -> bool: ...
    def arrays(self) -> dict[str, Any]:
        """As those of `Kernel.whole`, with the mask "frontier"."""
