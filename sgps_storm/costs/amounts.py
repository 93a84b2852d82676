"""Costs and budgets as the kernels take them: whole numbers of two words, the low one first."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]
Amounts = NDArray[Any]
"""64-bit integers, or Python's own where those are too small."""

MOST_UNITS = 2**125
"""The largest budget that can be counted. All greater costs are alike."""


def words_of(amounts: Iterable[int]) -> Words:
    return np.array([divmod(min(each, MOST_UNITS + 1), 2**64)[::-1] for each in amounts], dtype=np.uint64).reshape(-1)


def amounts_in(pairs: Words) -> Amounts:
    """One for each row."""
    low, high = pairs[:, 0], pairs[:, 1]
    if high.any() or low.max(initial=0) >= 2**62:
        return np.asarray(high.astype(object) * 2**64 + low.astype(object))
    return low.astype(np.int64)
