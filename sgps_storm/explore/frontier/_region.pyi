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

    def expand(self, states: States, steps: int | None, most: int | None) -> bool: ...
    def spread(self, steps: int, cutoff: float, budget: float) -> tuple[int, float]: ...
    def arrays(self) -> dict[str, Any]:
        """As those of `Kernel.whole`, with the mask "frontier" and the count "closed"."""

class Guide:
    """Grows a region that has an observer (guide.hpp). The arguments are the fields of an `Aim`."""

    def __init__(
        self,
        region: RegionKernel,
        *,
        maximise: bool,
        is_reward: bool,
        staying: float,
        precision: float,
        threshold: float,
    ) -> None: ...
    @property
    def spent(self) -> int:
        """The work so far, in the time that it takes to expand an edge."""

    def learn(self, optimistic: NDArray[np.float64], pessimistic: NDArray[np.float64]) -> None:
        """Takes the values that a solver has found for all states."""

    def advance(self, budget: int) -> bool:
        """Goes on for so much more work. Returns True if it has stopped before, since a solver should have a look."""
