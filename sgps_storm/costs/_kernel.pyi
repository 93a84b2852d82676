from collections.abc import Callable

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States
from sgps_storm.costs.amounts import Words
from sgps_storm.costs.equations import LevelEquations, Ports

class LevelKernel:
    @property
    def work(self) -> int: ...
    def __init__(self, ports: Ports, costs: Words, roots: States, start: Numbers, is_long: bool) -> None:
        """`start` has the values of the states and then of the ports, before the first level."""

    def begin(self, level: Words, equations: LevelEquations, order: States | None, known: Numbers) -> float:
        """These equations hold from this level on. Returns the roundings of a sweep in this order."""

    def note_picks(self) -> None:
        """From now on, it notes where a state comes to pick another row. The equations must have an order."""

    def switches(self) -> Words:
        """Hands those over. Each row has a state, the number of its new row, and a level."""

    def last(self, level: Words) -> None:
        """Writes the latest level that it has visited."""

    def upcoming(self, level: Words) -> bool:
        """Writes the next level at which a value may change, if there is one."""

    def advance(self, horizon: Words, most: int, levels: Words, rows: Numbers, solve: Callable[[], None]) -> int:
        """Visits at most so many levels. Writes those at which a root changes, and returns their number.

        Without an order, `solve` must find the states' values in `known` from those of the ports.
        """

def unfold(
    matrix: Matrix,
    classes: States,
    marks: States,
    costs: Words,
    caps: Words,
    groups: States,
    expires: Mask,
    roots: States,
    limit: int,
) -> tuple[Words, States, States] | None:
    """The keys of the states, the roots and the targets. `costs` are by an edge's class, and then by counter."""
