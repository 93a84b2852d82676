"""Finds a progress measure in a program, and then the value of a property slice by slice."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import reduce_rows
from sgps_storm.base.limits import Limits
from sgps_storm.base.records import value_record
from sgps_storm.explore._kernel import Kernel
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.space import Search
from sgps_storm.linear.equations import Effort

Digit = tuple[int, int, int]
"""A variable, how many of its lowest bits are dropped, and 1 if it counts up or -1 if down."""

_FEWEST_SLICES, _MOST_SLICES = 4, 1 << 14
"""Fewer are not worth solving forwards, and more would each be too small."""
_WITHOUT_RANGE, _WIDEST_DIGIT = 2**32, 2**32
_LARGE_COMPONENT = 1 << 13
"""From so many states on, iteration is quicker than erasure. It finds values but not visits, so not in slices."""
_FITS = 1 << 24
"""Up to so many states, a whole model is taken to fit in memory."""


@value_record
class Totals:
    """The result of an exploration by slices."""

    masses: tuple[float, float]
    """The probabilities of rejecting and of accepting."""
    reached: tuple[bool, bool]
    """Whether those are positive, by the edges."""
    gains: tuple[float, float]
    """The expected positive and negative rewards until then."""
    earned: tuple[bool, bool]
    error: float
    widest: int
    states: int
    transitions: int
    deadlocks: int


def erase_slices(search: Search, effort: Effort) -> Totals | None:
    """Explores and erases a program's states slice by slice, in the order of a progress measure.

    None if there is no measure, or if a slice needs more than doubles or is better solved as part of the whole.
    """
    observer, limits = search.observer, search.options.limits
    assert observer is not None
    search = replace(search, rewards=search.compiled.by_sign(search.rewards))
    # The default limit on the product is there to protect the memory, which slices do not fill.
    kernel, initial = search.kernel(2**63 if limits.product_states == Limits.product_states else limits.product_states)
    if (slices := set_measure(search, kernel)) < _FEWEST_SLICES:
        return None
    goes_on = partial(_is_better_sliced, slices)
    with search.explained(kernel):
        found = kernel.slices(initial[0], observer.acceptance.holds, goes_on, _LARGE_COMPONENT, effort)
    states, transitions, deadlocks = kernel.counts()
    return None if found is None else Totals(**found, states=states, transitions=transitions, deadlocks=deadlocks)


def set_measure(search: Search, kernel: Kernel) -> int:
    """Gives the search's kernel a progress measure, if there is one. Returns how many slices there can be."""
    compiled, observer = search.compiled, search.observer
    assert observer is not None
    counters = progress_measure(compiled, kernel, search.merging.unordered if search.merging else ())
    if not counters:
        return 1
    counters.append((len(compiled.ranges), 1))
    widths = [high - low for low, high in compiled.ranges] + [observer.states - 1]
    digits: list[Digit] = []
    slices = 1
    for variable, sign in counters:
        dropped = observer.loose_bits if variable == len(compiled.ranges) else 0
        # A range as wide as an int's says nothing of the values that occur.
        most = _MOST_SLICES // slices if widths[variable] + 1 < _WITHOUT_RANGE else _WIDEST_DIGIT
        coarse = widths[variable] >> dropped >= most
        while widths[variable] >> dropped >= most:
            dropped += 1
        size = (widths[variable] >> dropped) + 1
        digits.append((variable, dropped, sign))
        slices *= size
        if coarse or slices > _MOST_SLICES:
            break
    kernel.measure(digits)
    if search.merging:
        kernel.merge(search.merging.sparing({variable for variable, _, _ in digits}).state_maps(search.fields(kernel)))
    return slices


def _is_better_sliced(slices: int, states: int, largest_component: int, explored: int) -> bool:
    """Whether to solve a slice of `states` states, or else the whole model, which has at most `slices` slices."""
    return largest_component < _LARGE_COMPONENT or max(states * slices, explored) > _FITS


def progress_measure(compiled: Compiled, kernel: Kernel, barred: Collection[int] = ()) -> list[tuple[int, int]]:
    """Variables, each with 1 if it counts up or -1 if down, that no step takes back in lexicographic order.

    The next is one that the updates still in question move one way only. Those that surely move it are then settled.
    """
    steps = compiled.steps
    step_of = np.repeat(np.arange(len(steps)), [len(step.updates) for step in steps])
    written = [assignments for step in steps for _, assignments in step.updates]
    update_of = np.repeat(np.arange(len(written)), list(map(len, written)))
    variable_of = np.array([variable for assignments in written for variable, _ in assignments], dtype=np.intp)
    least, most = np.array(kernel.changes()).reshape(-1, 2).T
    first_parts = np.cumsum([0, *(len(move.parts) for move in compiled.moves)])
    move_of = np.array([step.move for step in steps], dtype=np.intp)[step_of]
    part_of = first_parts[move_of] + np.array([step.part for step in steps], dtype=np.intp)[step_of]
    worth = np.log2([high - low + 1.0 for low, high in compiled.ranges])
    is_open = np.array([compiled.table.values[step.guard] is not False for step in steps], dtype=np.bool_)[step_of]

    def count(which: NDArray[Any]) -> NDArray[np.intp]:
        return np.bincount(variable_of[which], minlength=len(worth))

    measure: list[tuple[int, int]] = []
    while is_open.any() and len(measure) < 16:
        parts_open = np.bincount(part_of[is_open], minlength=first_parts[-1]) > 0
        is_open &= reduce_rows(np.logical_and, parts_open, first_parts)[move_of]
        live = is_open[update_of]
        rises, falls = count(live & (most > 0)), count(live & (least < 0))
        sure = live & ((least > 0) | (most < 0))
        # A counter that every update of a command moves makes narrow slices; one that chance moves does not.
        keys, places, hits = np.unique(
            step_of[update_of[sure]] * len(worth) + variable_of[sure], return_inverse=True, return_counts=True
        )
        always = (hits == np.bincount(step_of[is_open], minlength=len(steps))[keys // max(len(worth), 1)])[places]
        scores = np.where((rises > 0) != (falls > 0), (count(np.flatnonzero(sure)[always]) + 0.25) * worth, 0)
        scores[[*barred, *(variable for variable, _ in measure)]] = 0
        if not scores.any():
            break
        best = int(scores.argmax())
        measure.append((best, 1 if rises[best] else -1))
        is_open[update_of[sure & (variable_of == best)]] = False
    return measure
