from collections.abc import Sequence
from typing import Any

from sgps_storm.base.arrays import Matrix, Numbers, States

LEAST_VALUE: float
POLYNOMIAL_TERMS: int

def cut(
    matrix: Matrix, scales: Numbers | None, classes: States, roots: States, worths: Numbers | None
) -> dict[str, Any]: ...
def spread_mass(matrix: Matrix, exits: Numbers, sweeps: int, waiting: Numbers, times: Numbers) -> None: ...
def lump(
    matrix: Matrix, columns: Sequence[Numbers], most_work: float, most_blocks: int
) -> tuple[States, float] | None: ...
def relax(
    entering: Matrix,
    exits: Numbers,
    start: Numbers,
    weights: Numbers,
    tolerance: float,
    most: int,
    polynomials: Numbers,
) -> int: ...
def add_product(matrix: Matrix, dense: Numbers, result: Numbers) -> None: ...

class Stepper:
    def __init__(self, matrix: Matrix, leaks: Numbers, rate: float, start: Numbers, roots: States) -> None: ...
    def bytes(self) -> int: ...
    def advance(self, steps: int, record: Numbers | None, threads: int) -> None: ...
    def survey(self, small: float, found: Numbers) -> None: ...
