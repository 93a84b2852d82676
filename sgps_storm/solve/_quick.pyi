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
    spare: int,
) -> tuple[Numbers, Errors, float, bool, int, int]:
    """The values, their errors and the largest; whether all states have one; and the open states and edges reached.

    Without `effort` nothing is solved, and a value says only whether it is 0, 1 or neither. The states that the roots
    do not reach are solved too, unless they are more than `spare`.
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
