from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States
from sgps_storm.graph.components import Components
from sgps_storm.linear.equations import Effort

class Factors:
    matrix: Matrix
    def __init__(self, matrix: Matrix) -> None: ...
    def stages(self) -> tuple[int, int, int]:
        """How many thinnings, nested dissections and multifrontal factorisations have run."""

def solve(
    components: Components,
    unknown: Mask | None,
    sides: Sequence[Numbers],
    errors: NDArray[np.float32],
    transposed: bool,
    effort: Effort,
    kept: Factors | None,
) -> None: ...
def average(
    matrix: Matrix, order: States, starts: States, sides: Sequence[Numbers], errors: NDArray[np.float32], effort: Effort
) -> None: ...
def find_frequent(matrix: Matrix, order: States, starts: States, effort: Effort) -> None: ...
