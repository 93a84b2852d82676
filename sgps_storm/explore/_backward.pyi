from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.explore._kernel import Kernel

class SlicedRows:
    def value(self, maximises: bool, is_reward: bool) -> tuple[float, float] | None:
        """That of the initial state, and its relative error.

        None if there is a cycle other than a loop, a negative reward, or a value near the limits of doubles.
        """

    def arrays(self, has_rewards: bool) -> dict[str, NDArray[Any]]: ...

def sliced_rows(explorer: Kernel, initial: NDArray[np.uint64], threads: int) -> SlicedRows | None:
    """None if a step lowers the explorer's measure."""
