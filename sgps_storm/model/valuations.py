"""Valuations that tell all states apart. PRISM knows a state by its valuation, and merges those that share one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.progress import poll
from sgps_storm.model.numbering import MIXER
from sgps_storm.model.rows import repeats


def distinguished(variables: Mapping[str, NDArray[Any]]) -> Mapping[str, NDArray[Any]]:
    """The variables, and if some states share a valuation, a further variable `copy` that numbers those from 0."""
    if not variables:
        return variables
    keys = _hashes(variables)
    ascending = np.sort(keys)
    if (ascending[1:] != ascending[:-1]).all():
        return variables
    name = "copy"
    while name in variables:
        name += "_"
    return {**variables, name: repeats(keys).astype(np.int64)}


def _hashes(variables: Mapping[str, NDArray[Any]]) -> NDArray[np.uint64]:
    """A hash of each state's valuation. A collision does no harm: it only numbers two states that needed no numbers."""
    keys = np.zeros(len(next(iter(variables.values()))), dtype=np.uint64)
    for column in variables.values():
        poll()
        # Adding 0 turns -0 into 0.
        keys ^= (column.astype(np.int64) if column.dtype.kind in "biu" else column.astype(float) + 0).view(np.uint64)
        keys *= MIXER
        keys ^= keys >> np.uint64(32)
    return keys
