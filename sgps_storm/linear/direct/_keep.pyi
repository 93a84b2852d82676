import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Numbers, States
from sgps_storm.graph.components import Components

def erase_around(
    components: Components, roles_array: NDArray[np.uint8], widest: float, operations: float, loops: bool, refusal: str
) -> tuple[States, States, States, Numbers, NDArray[np.int64]]: ...
