from collections.abc import Callable

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States
from sgps_storm.linear.equations import Effort, Errors
from sgps_storm.model.model import Model

def letters(stay: Mask, goal: Mask) -> int:
    """A number for the pairs of truth values that occur."""

def plain_gains(matrix: Model, in_states: Numbers, in_rows: Numbers) -> Numbers | None:
    """What `gains_of` gives where no reward is negative, infinite or NaN. Else None."""

def on_chain(
    matrix: Matrix,
    stay: Mask | None,
    goal: Mask | None,
    is_negated: bool,
    gains: Numbers | None,
    roots: States,
    effort: Effort | None,
    last_effort: Callable[[], Effort],
    spare: int,
) -> tuple[Mask, Numbers, Errors, float, bool, int, int] | None:
    """The states that are solved for; the values, their errors and the largest; whether all states have a value; and
    the open states and edges reached.

    Without `effort` nothing is solved, and a value says only whether it is 0, 1 or neither. What that effort leaves
    unsolved gets the last one. `spare` limits the work on states that the roots do not reach. The result is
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
