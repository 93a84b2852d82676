from typing import Any

import numpy as np

from sgps_storm.base.arrays import Mask, Matrix, Numbers, Offsets, States

LEAST_MEAN: float
TILE_COLUMNS: int

def add_square(matrix: Numbers, size: int, result: Numbers, threads: int) -> None: ...
def depths_from(matrix: Matrix, active: Mask, roots: States, most: int) -> States: ...

class Stepper:
    def __init__(
        self,
        matrix: Matrix,
        active: Mask,
        gains: Numbers | None,
        sign: int,
        probabilities: bool,
        dtype: np.dtype[Any],
        depths: States | None,
    ) -> None: ...
    def advance(
        self,
        values: Numbers,
        steps: int,
        threads: int,
        watched: States | None = None,
        trace: Numbers | None = None,
        choices: States | None = None,
        slack: float = 0,
    ) -> tuple[States, Offsets, States] | None: ...
