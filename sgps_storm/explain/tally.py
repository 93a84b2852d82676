"""An amount as a sum over states or edges, and its breakdown by groups or conditions of those."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, Numbers, States
from sgps_storm.explain.numbers import amount
from sgps_storm.explain.occupation import Occupation, sums_by
from sgps_storm.explain.picture import Breakdown, By, Portion

SMALLEST = 1e-280
"""A smaller amount in doubles may have lost its digits."""
MOST_CHECKS = 24
"""The most conditions or commands in a breakdown, where each takes a check of its own."""


@dataclass(frozen=True, eq=False)
class Tally:
    """Items that each have a value. The first ones earn it at each visit to their state, and any others once."""

    occupation: Occupation
    states: States
    values: Numbers

    def by(self, groups: NDArray[Any], count: int) -> Numbers:
        """The sum of each group. The items of the group `count` are left out."""
        own, counted = len(self.states), groups < count
        visited, fixed = counted[:own], counted[own:]
        sums = self.occupation.sums(self.states[visited], self.values[:own][visited], groups[:own][visited], count)
        return np.asarray(sums + sums_by(groups[own:][fixed], self.values[own:][fixed], count))

    def where(self, mask: Mask) -> Any:
        """The sum of some items."""
        return self.total if mask.all() else self.by((~mask).astype(np.intp), 1)[0]

    @cached_property
    def total(self) -> Any:
        return self.by(np.zeros(len(self.values), dtype=np.intp), 1)[0]


def is_some(number: Any) -> bool:
    return bool(abs(number) > (SMALLEST if isinstance(number, float) else 0))


def shared_out(
    subject: str,
    by: By,
    names: Sequence[str],
    amounts: Sequence[Any] | Numbers,
    counts: Sequence[Any] | Numbers | None = None,
    sources: Sequence[str] | None = None,
) -> list[Breakdown]:
    """The breakdown into parts that exclude each other, unless they are all 0."""
    size, parts = sum(map(abs, amounts)), []
    for place, (name, own) in enumerate(zip(names, amounts, strict=True)):
        if is_some(own):
            count = amount(counts[place]) if counts is not None and counts[place] else None
            parts.append(
                Portion(name, amount(own), amount(abs(own) / size), None, count, sources[place] if sources else "")
            )
    return [Breakdown(subject, by, amount(sum(amounts)), _largest_first(parts))] if parts else []


def overlapping(subject: str, by: By, tally: Tally, masks: Mapping[str, Mask]) -> list[Breakdown]:
    """The breakdown by conditions on the items, whose values have one sign. An item counts for each that holds."""
    is_affordable = tally.occupation.is_listed or len(masks) <= MOST_CHECKS
    if not (masks and is_affordable and is_some(total := tally.total)):
        return []
    is_shared, parts = np.sum(list(masks.values()), axis=0) > 1, []
    overlaps = is_some(tally.where(is_shared))
    for name, mask in masks.items():
        if is_some(own := tally.where(mask)):
            # Separate sums can each be a little off.
            whole = max(total, own, key=abs)
            alone = amount(min(tally.where(mask & ~is_shared), own, key=abs) / whole) if overlaps else None
            parts.append(Portion(name, amount(own), amount(own / whole), alone))
    return [Breakdown(subject, by, amount(total), _largest_first(parts), overlaps)] if parts else []


def _largest_first(parts: list[Portion]) -> list[Portion]:
    # Rounding lets the order of the model settle what only noise would tell apart.
    return sorted(parts, key=lambda part: -float(f"{part.share.value:.5e}"))
