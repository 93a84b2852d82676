"""What a word does to an automaton, which is all that the published pass needs to know of it."""

import numpy as np
from numpy.typing import NDArray

from sgps_storm.automaton.table import Automaton


class WordEffects:
    """Numbers the effects of words on demand. The effect of the one-letter word `a` has the number `a`.

    An effect gives, for each automaton state, the state where the word ends and the acceptance sets met on the way.
    With `empty_prefix`, the sets of the state where the word starts count as met.
    """

    def __init__(self, automaton: Automaton, *, empty_prefix: bool) -> None:
        assert automaton.state_marks is not None, "the published pass needs acceptance on states"
        self._state_marks = automaton.state_marks
        self._moves = np.ascontiguousarray(automaton.successors.T)
        at_start = self._state_marks if empty_prefix else np.zeros_like(self._state_marks)
        self._effects = [(move, at_start | self._state_marks[move]) for move in self._moves]
        # Only a word that has met just the sets where it ends may take a letter's number.
        self._numbers = {_key(move, self._state_marks[move]): letter for letter, move in enumerate(self._moves)}

    def extend(self, effect: int, letter: int) -> int:
        """The effect of a word followed by a letter.

        It is below the number of letters just if the word is acceptance-preserving and compatible with a letter, for
        then it has met only the sets of the states where it ends.
        """
        ends, met = self._effects[effect]
        ends = self._moves[letter][ends]
        met = met | self._state_marks[ends]
        number = self._numbers.setdefault(_key(ends, met), len(self._effects))
        if number == len(self._effects):
            self._effects.append((ends, met))
        return number


def _key(ends: NDArray[np.uint32], met: NDArray[np.uint64]) -> bytes:
    return ends.tobytes() + met.tobytes()
