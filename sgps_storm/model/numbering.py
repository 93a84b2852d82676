"""Finds the states of one exploration among those of another."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import NONE, States
from sgps_storm.base.records import record

_SPARSEST = 64
"""Keys are looked up in a plain table if that has at most so many cells for each of them, and else by sorting."""
MIXER = np.uint64(0x9E3779B97F4A7C15)
"""The multiplier of Fibonacci hashing. It is odd, so multiplying by it loses no bit."""


@record
class Numbering:
    """What the number of each state stands for. It holds no transitions."""

    packed: NDArray[np.uint64] | None = None
    """For a program, a row of words for each state. Bits outside the `fields` do not count."""
    fields: Sequence[tuple[int, int, int, int]] = ()
    """The word, the shift, the mask and the least value of each variable."""

    def numbers_in(self, other: "Numbering") -> States | None:
        """The number there of the state with the same valuation. None unless each state has one."""
        if self.packed is None or other.packed is None or self.fields != other.fields:
            return None
        own, theirs = self._words(), other._words()
        numbers = places_of(hashed(own), hashed(theirs))
        if (numbers == NONE).any() or (len(own) > 1 and not np.array_equal(own, [each[numbers] for each in theirs])):
            return None
        return numbers

    def _words(self) -> list[NDArray[np.uint64]]:
        assert self.packed is not None
        masks = {0: 0}
        for word, shift, mask, _ in self.fields:
            masks[word] = masks.get(word, 0) | mask << shift
        return [self.packed[:, word] & np.uint64(mask) for word, mask in masks.items()]


def places_of(keys: NDArray[np.uint64], among: NDArray[np.uint64]) -> States:
    """For each key, a place at which `among` has it, or NONE."""
    if np.array_equal(keys, among):
        return np.arange(len(keys), dtype=np.uint32)
    if (most := int(max(keys.max(initial=0), among.max(initial=0)))) <= _SPARSEST * len(among):
        table = np.zeros(most + 1, dtype=np.uint32)
        table[among.view(np.int64)] = np.arange(1, len(among) + 1, dtype=np.uint32)
        return table[keys.view(np.int64)] - np.uint32(1)
    places = np.full(len(keys), NONE)
    if len(among):
        # A search for keys in their order stays in the cache.
        order, wanted = np.argsort(among), np.argsort(keys)
        places[wanted] = order.take(np.searchsorted(among[order], keys[wanted]), mode="clip")
        places[among[places] != keys] = NONE
    return places


def hashed(words: list[NDArray[np.uint64]]) -> NDArray[np.uint64]:
    """A key for each state, from a column for each of its words. One word is its own key."""
    keys = words[0]
    for word in words[1:]:
        keys = keys * MIXER
        keys = (keys ^ keys >> np.uint64(32)) * MIXER + word
    return keys
