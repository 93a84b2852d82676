from collections.abc import Callable

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States
from sgps_storm.linear.equations import Effort, Errors
from sgps_storm.model.model import Model

def letters(stay: Mask, goal: Mask) -> int:
    """A number for the pairs of truth values that occur."""

def plain_gains(matrix: Model, in_states: Numbers, in_rows: Numbers) -> Numbers | None:
    """What `gains_of` gives where no reward is negative, infinite or NaN. Else None."""

class PosedChain:
    """The graph analysis of a chain. It serves any positive weights on the same edges."""

    unknown: Mask
    """The states to solve for."""
    values: Numbers
    """As the solvers take them: b where a state is unknown, and else x."""
    is_whole: bool
    """Whether all states get a value."""
    reached: tuple[int, int]
    """The open states that the roots reach, and their edges."""

    def solve(
        self, weights: Numbers, values: Numbers, effort: Effort | None, last_effort: Callable[[], Effort]
    ) -> tuple[Errors, float]:
        """Solve in `values`, which are its own or a copy. Returns the errors and the largest.

        Without `effort` nothing is solved, and a value says only whether it is 0, 1 or neither. What that effort leaves
        unsolved gets the last one.
        """

def posed_chain(
    matrix: Matrix,
    stay: Mask | None,
    goal: Mask | None,
    is_negated: bool,
    gains: Numbers | None,
    roots: States,
    spare: int,
) -> PosedChain | None:
    """`spare` limits the work on states that the roots do not reach.

    None if the model is large and its states are numbered without regard to their edges.
    """

def within_time(
    matrix: Model, stay: Mask, goal: Mask, is_negated: bool, time: float, most_work: int
) -> tuple[Numbers, float]:
    """The probabilities on a CTMC, and their error. That is infinite after `most_work` steps along an edge."""

def on_mdp(
    matrix: Matrix,
    stay: Mask | None,
    goal: Mask | None,
    is_negated: bool,
    gains: Numbers | None,
    maximise: bool,
    solve: Callable[[Mask, Numbers, Mask | None, States, tuple[States, States, States]], tuple[Numbers, Errors]] | None,
) -> tuple[Numbers, Errors, float]:
    """The values, their errors and the largest.

    `solve` gets the unknown, known, allowed and classes of a `Problem`, and the arrays of its `Components`.
    """
