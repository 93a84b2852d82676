"""Finds the reductions of a program, and measures what they merge."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sgps_storm.explore.merging.forgetting import find_forgetting
from sgps_storm.explore.merging.merging import Merging
from sgps_storm.explore.merging.symmetry.finding import find_symmetry
from sgps_storm.explore.space import Search
from sgps_storm.model.numbering import hashed


def find_merging(search: Search, atoms: Sequence[int], rewards: Sequence[str]) -> Merging | None:
    """The reductions that keep these entries of the table, the observer's atoms, and these rewards. None if none do."""
    compiled, observer = search.compiled, search.observer
    atoms = list(dict.fromkeys([*atoms, *(observer.atoms if observer else ())]))
    forgetting = find_forgetting(compiled, atoms, rewards, observer)
    symmetry = find_symmetry(compiled, atoms, rewards)
    return Merging(frozenset(atoms), frozenset(rewards), forgetting, symmetry) if forgetting or symmetry else None


def measured(merging: Merging, search: Search, sample: NDArray[np.uint64]) -> Merging:
    """The same with its `share` and its `unordered` variables, as they are on some distinct states of the search."""
    kernel = search.compiled.kernel(search.observer.states if search.observer else 1)
    fields = search.fields(kernel)
    kernel.merge(merging.state_maps(fields))
    keys = np.sort(hashed(list(kernel.representatives(sample).T)))
    share = (1 + np.count_nonzero(keys[1:] != keys[:-1])) / len(keys)
    unordered = set(merging.forgetting.never_live if merging.forgetting else ())
    if merging.symmetry:
        kernel.merge([merging.symmetry.state_map(fields)])
        moved = np.bitwise_or.reduce(kernel.representatives(sample) ^ sample).tolist()
        unordered |= {number for number, (word, shift, mask, _) in enumerate(fields) if moved[word] >> shift & mask}
    return replace(merging, share=float(share), unordered=unordered)
