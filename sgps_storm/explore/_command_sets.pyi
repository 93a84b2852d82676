import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask
from sgps_storm.explore._kernel import Kernel

def command_sets(
    explorer: Kernel, states: NDArray[np.uint64], is_explored: Mask
) -> tuple[NDArray[np.uint64], NDArray[np.uint64], NDArray[np.uint64]]:
    """The number of each row's set of steps, the steps of all sets, and where each set ends among those.

    The explorer has its commands, and has not explored. Set 0 is empty.
    """
