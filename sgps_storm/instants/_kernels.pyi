from sgps_storm.base.arrays import Mask, Matrix, Numbers, Offsets, States
from sgps_storm.graph.components import Components

FLOOR: float

_Rows = tuple[Offsets, States, Numbers, Numbers]

def erase(
    components: Components,
    gains: Numbers,
    is_instant: Mask,
    is_stopped: Mask,
    roots: States,
    limits: tuple[int, float, int],
) -> tuple[States, Offsets, _Rows, _Rows, float] | None: ...
def step_back(
    matrix: Matrix, leaving: Numbers, sign: float, values: Numbers, regrets: Numbers, poisson: Numbers, count: int
) -> None: ...
