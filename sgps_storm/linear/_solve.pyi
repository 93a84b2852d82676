from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States
from sgps_storm.graph.components import Components
from sgps_storm.linear.equations import Effort

def solve(
    components: Components,
    unknown: Mask | None,
    sides: Sequence[Numbers],
    errors: NDArray[np.float32],
    transposed: bool,
    effort: Effort,
) -> None: ...
def average(
    matrix: Matrix, order: States, starts: States, sides: Sequence[Numbers], errors: NDArray[np.float32], effort: Effort
) -> None: ...
def find_frequent(matrix: Matrix, order: States, starts: States) -> None: ...
