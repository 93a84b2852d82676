from typing import Any

from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, Matrix, States

def components(matrix: Matrix, within: Mask | None, by_number: bool) -> tuple[States, States, States]: ...
def spread(matrix: Matrix, order: States, bounds: States, found: NDArray[Any]) -> None: ...
def attract(
    matrix: Matrix,
    order: States,
    bounds: States,
    allowed: Mask | None,
    every: bool,
    found: Mask,
    via: States | None,
    classes: States | None,
) -> None: ...
def rows_within(matrix: Matrix, states: Mask, rows: Mask) -> None: ...
def end_components(matrix: Matrix, order: States, bounds: States, staying: Mask, classes: States) -> None: ...
def almost_sure(
    matrix: Matrix,
    order: States,
    bounds: States,
    goal: Mask,
    sure: Mask,
    allowed: Mask,
    classes: States,
    staying: Mask,
    are_given: bool,
) -> bool: ...
def product(
    matrix: Matrix,
    letters_array: States,
    on_edges: bool,
    moves_array: States,
    roots_array: States,
    first_moves: States,
    sinks: int,
    limit: int,
) -> dict[str, Any] | None: ...
