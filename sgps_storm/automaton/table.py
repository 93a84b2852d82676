"""A complete deterministic automaton as tables."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.records import record, value_record

REJECT, ACCEPT, UNDECIDED = 0, 1, 2


@value_record
class Acceptance:
    """An Emerson-Lei acceptance condition: on the sets that a run meets infinitely often.

    An empty "and" is true, an empty "or" false.
    """

    operator: Literal["Inf", "Fin", "and", "or"]
    operands: tuple["Acceptance", ...] = ()
    index: int = 0
    """The set of an "Inf" or a "Fin", below 64."""

    def holds(self, marks: Any) -> Any:
        """Whether a run accepts if it meets infinitely often just the sets in the bits `marks`, perhaps an array."""
        if self.operator in ("Inf", "Fin"):
            return (marks >> self.index & 1) == (self.operator == "Inf")
        result = (marks == marks) == (self.operator == "and")
        for operand in self.operands:
            result = result & operand.holds(marks) if self.operator == "and" else result | operand.holds(marks)
        return result

    def sets(self, *operators: str) -> set[int]:
        """The acceptance sets that it mentions, or just those under "Inf" or "Fin"."""
        if self.operator in ("Inf", "Fin"):
            return {self.index} if self.operator in (operators or self.operator) else set()
        return {index for operand in self.operands for index in operand.sets(*operators)}


@record
class Automaton:
    """A complete deterministic ω-automaton.

    The two-dimensional tables are C-contiguous, with a row for each state and a column for each letter.
    """

    successors: NDArray[np.uint32]
    marks: NDArray[np.uint64]
    """The acceptance sets met on each transition, as bits."""
    initial: int
    acceptance: Acceptance
    verdicts: NDArray[np.uint8]
    """For each state: ACCEPT only if every word over the letters accepts from it, REJECT only if none does."""
    letter_of: NDArray[np.uint32]
    """The letter of each valuation that the automaton was made for. No two letters have the same columns."""
    state_marks: NDArray[np.uint64] | None = None
    """With acceptance on states, the sets of each state. A transition's marks are then those of the state it enters."""

    @property
    def states(self) -> int:
        return int(self.successors.shape[0])

    @property
    def letters(self) -> int:
        return int(self.successors.shape[1])
