from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, Numbers
from sgps_storm.explore.weights import Terms
from sgps_storm.linear.equations import Effort

OPCODES: dict[str, int]
"""The number of each operator, by its name in table.py."""

# The parts of a state's note (expander.hpp)
DEADLOCKED: int
LETTER_SHIFT: int

# The kinds of terms, and what is required of them (terms.hpp)
LEAF: int
SUM: int
PRODUCT: int
IS_WEIGHT: int
SUMS_TO_ONE: int

# The causes of faults (evaluator.hpp)
STATED_FAULT: int
DIVISION_BY_ZERO: int
INTEGER_OVERFLOW: int
NOT_WHOLE: int
NOT_FINITE: int
BAD_INDEX: int
OUT_OF_RANGE: int
WRONG_SUM: int
NEGATIVE_WEIGHT: int
BEYOND_DOUBLES: int
UNDECIDED: int

class Kernel:
    def __init__(
        self,
        ranges: Sequence[tuple[int, int]],
        code: list[int],
        reals: list[float],
        fallback: Callable[[int, bytes], float | None],
        exact: bool,
        like_storm: bool,
    ) -> None:
        """`fallback` gives the value of an expression for these variables, or None if it has a fault."""

    @property
    def words(self) -> int: ...
    def field(self, variable: int) -> tuple[int, int, int, int]:
        """Its word, shift, mask and least value."""

    def states_where(self, condition: int, limit: int) -> NDArray[np.uint64] | None:
        """Ordered by their variables. None if there are more than `limit`."""

    def reals(self, expression: int, states: NDArray[np.uint64]) -> NDArray[np.float64]: ...
    def truths(self, expression: int, states: NDArray[np.uint64]) -> Mask: ...
    def load(
        self,
        code: list[int],
        kind: str,
        storms_meaning: bool,
        state_rewards: list[int],
        action_rewards: list[int],
    ) -> None: ...
    def tag(self, tags: list[int], bits: int) -> None:
        """Each edge gets the bits of its updates' tags. The last variable must have so many bits to spare."""

    def observe(self, atoms: list[int], moves: list[int], marks: list[int]) -> None: ...
    def merge(self, maps: Sequence[object]) -> None:
        """From now on, each successor goes through these capsules of merging/state_map.hpp."""

    def representatives(self, states: NDArray[np.uint64]) -> NDArray[np.uint64]: ...
    def states_so_far(self) -> NDArray[np.uint64]:
        """Those that an exploration has found, expanded or not, while a budget has stopped it."""

    def limit(self, states: int, while_growing: int, unbounded: list[int]) -> None: ...
    def shared(self) -> tuple[object, object]:
        """Capsules with the finished program and the counter of states, for an exploration by another module."""

    def counts(self) -> tuple[int, int, int]:
        """States, transitions and deadlocks."""

    def growing(self) -> tuple[int, int] | None:
        """A variable without a range that is still growing, and its furthest value."""

    def signs(self, expressions: Sequence[int]) -> set[int]:
        """Those of -1 and 1 that some of them may have, as far as their text and the variables' ranges show."""

    def changes(self) -> list[float]:
        """For each assignment, the least and the most that it can add to its variable."""

    @overload
    def whole(self, initial: NDArray[np.uint64], threads: int, records: bool, commands: bool) -> dict[str, Any]: ...
    @overload
    def whole(
        self, initial: NDArray[np.uint64], threads: int, records: bool, commands: bool, budget: int | None
    ) -> dict[str, Any] | None:
        """The arrays of the reachable model, or None if it has more than `budget` states.

        After None, exactly the first `budget` states have been expanded, and a call with a larger budget goes on from
        there. That call ignores `initial`. Nothing can go on after an exception.
        """

    def measure(self, digits: list[tuple[int, int, int]]) -> None:
        """For each digit of the progress measure: the variable, the low bits to drop, and the direction."""

    def slices(
        self,
        initial: NDArray[np.uint64],
        accepts: Callable[[int], bool],
        goes_on: Callable[[int, int, int], bool],
        reported_from: int,
        effort: Effort,
    ) -> dict[str, Any] | None:
        """The totals of slices.hpp, or None if it has given up.

        `goes_on` gets the fields of a `SliceCost`, for each slice with inner edges and `reported_from` states or more.
        """

def complete(terms: Terms, values: Numbers) -> None:
    """Fill in the values of sums and products, given those of the leaves."""

def pull_back(terms: Terms, values: Numbers, effects: Numbers) -> None:
    """Pass the derivative of some result by each term down to its operands, and so in the end to the leaves."""

def shuffled(edges: list[tuple[int, int]]) -> list[int]: ...
