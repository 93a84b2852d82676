"""Finds the reductions of a program, and measures what they merge."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.merging.faultless import faultless
from sgps_storm.explore.merging.forgetting import find_forgetting
from sgps_storm.explore.merging.merging import Merging
from sgps_storm.explore.merging.shortcuts import find_shortcuts
from sgps_storm.explore.merging.symmetry.finding import find_symmetry
from sgps_storm.explore.space import Search, unpacked
from sgps_storm.model.numbering import hashed

_CLEAR_SHARE = 0.5
"""If one reduction leaves no more of a sample, the others need not be measured."""


def find_merging(
    search: Search, atoms: Sequence[int], rewards: Sequence[str], *, counts_steps: bool, is_brief: bool
) -> Merging | None:
    """The reductions that keep these entries of the table, the observer's atoms, and these rewards. None if none do.

    A brief search raises `WorkSpent` if the symmetries take long to find.
    """
    observer = search.observer
    atoms = list(dict.fromkeys([*atoms, *(observer.atoms if observer else ())]))
    if _may_move_a_case(search.compiled, rewards):
        return None
    shortcuts = None if counts_steps else find_shortcuts(search.compiled, atoms, rewards)
    compiled = shortcuts.compiled if shortcuts else search.compiled
    forgetting = find_forgetting(compiled, atoms, rewards, observer)
    relevant = _without(forgetting.never_live, compiled) if forgetting else compiled
    silent_steps = None
    if compiled.program.kind == "ma" and not counts_steps:
        from sgps_storm.explore.merging.silent_steps import find_silent_steps

        silent_steps = find_silent_steps(compiled, atoms, rewards)
    # With actions to interleave, the plain exploration is unlikely to end before a long search does.
    is_brief &= not (silent_steps and silent_steps.confluence)
    symmetry = find_symmetry(relevant, atoms, rewards, is_brief=is_brief)
    if not (forgetting or symmetry or shortcuts or silent_steps):
        return None
    return Merging(frozenset(rewards), forgetting, symmetry, shortcuts, silent_steps)


def _may_move_a_case(compiled: Compiled, rewards: Sequence[str]) -> bool:
    """Whether a condition or an integer reads a constant that moves. The reductions take their values as fixed."""
    compiled.reward_entries(rewards)
    table, moving = compiled.table, compiled.moving_bits
    return any(uses & moving and kind != "double" for uses, kind in zip(table.uses, table.types, strict=True))


def _without(variables: Sequence[int], compiled: Compiled) -> Compiled:
    """The program in which these variables are assigned only where that may be a fault. So they break no symmetry."""
    if not (dead := set(variables)):
        return compiled
    steps = []
    for step, flags in zip(compiled.steps, faultless(compiled).updates, strict=True):
        updates = [
            (weight, [each for each in assignments if not (is_safe and each[0] in dead)])
            for (weight, assignments), is_safe in zip(step.updates, flags, strict=True)
        ]
        steps.append(step._replace(updates=updates))
    return compiled.with_steps(steps)


def measured(merging: Merging, search: Search, sample: NDArray[np.uint64]) -> Merging:
    """The same with its `share` and its `unordered` variables, as they are on some distinct states of the search."""
    kernel = search.compiled.kernel(search.observer.states if search.observer else 1)
    fields = search.fields(kernel)

    def share_under(maps: Sequence[object]) -> float:
        kernel.merge(maps)
        keys = hashed(list(kernel.representatives(sample).T))
        if shortcuts := merging.shortcuts:
            locations = unpacked(sample, fields[shortcuts.control])
            keys = keys[~np.isin(locations, list(shortcuts.skipped))]
        keys.sort()
        return float(1 + np.count_nonzero(keys[1:] != keys[:-1])) / len(sample)

    maps = merging.state_maps(fields)
    if merging.silent_steps:
        # Symmetries are slow to apply to states in no order, and an automaton has no slices that need to know more.
        share = share_under(maps[:1])
        return replace(merging, share=share if share <= _CLEAR_SHARE or len(maps) == 1 else share_under(maps))
    share = share_under(maps)
    unordered = set(merging.forgetting.never_live if merging.forgetting else ())
    if merging.symmetry:
        kernel.merge([merging.symmetry.state_map(fields)])
        moved = np.bitwise_or.reduce(kernel.representatives(sample) ^ sample).tolist()
        unordered |= {number for number, (word, shift, mask, _) in enumerate(fields) if moved[word] >> shift & mask}
    return replace(merging, share=share, unordered=unordered)
