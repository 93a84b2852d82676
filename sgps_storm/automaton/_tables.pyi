from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sgps_storm.automaton.budget import TranslationBudget

class TransitionTable:
    """A complete deterministic automaton without its acceptance condition. State 0 is initial."""

    def __init__(self, budget: TranslationBudget) -> None: ...
    @property
    def states(self) -> int: ...
    @property
    def letters(self) -> int: ...
    def fill(self, rows: list[list[tuple[int, int, int]]], valuations: int) -> None:
        """Become the automaton whose states have these edges (guard, target, marks), with equal letters merged."""

    def multiply(self, first: TransitionTable, second: TransitionTable, shift: int) -> None:
        """Become the reachable product. The sets of `second` move up by `shift`."""

    def decide(self, judge: Callable[[int, int], int], simplify: bool) -> bool:
        """Find the verdicts, and say whether the automaton is weak: in no component do some runs accept and some not.

        `judge` gives the verdict on runs that stay in a component, from the marks on some and on all of its edges.
        With `simplify`, states with one verdict get the same marks, and a weak automaton's condition becomes Inf(0).
        """

    def minimise(self) -> None:
        """Merge the states from which every word meets the same marks, and then equal letters."""

    def arrays(self) -> tuple[NDArray[np.uint32], NDArray[np.uint64], NDArray[np.uint8], NDArray[np.uint32]]:
        """Successors, marks, verdicts, and the letter of each valuation."""
