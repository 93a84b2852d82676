from sgps_storm.base.arrays import Mask, Matrix, Numbers, States

LEAST_MEAN: float
TILE_COLUMNS: int

def add_square(matrix: Numbers, size: int, result: Numbers, threads: int) -> None: ...

class Stepper:
    def __init__(
        self, matrix: Matrix, active: Mask, gains: Numbers | None, sign: int, probabilities: bool, is_long: bool
    ) -> None: ...
    def advance(
        self, values: Numbers, steps: int, threads: int, watched: States | None = None, trace: Numbers | None = None
    ) -> None: ...
