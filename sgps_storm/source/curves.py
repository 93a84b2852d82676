"""The unfinished passes that are kept, so that a query with another bound goes on where the last has stopped."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

_MOST_CURVES = 64
_LEAST_SIZE = 1 << 17
"""Even on a small model, a curve may hold as much as one on so many states and transitions."""


class KeptCurve(NamedTuple):
    at: Callable[[Any], Any]
    """Gives the values for a task."""
    size: int
    """The states and transitions of its model."""
    stats: dict[str, Any]
    """What its first query has reported. So are the `warnings`, which the user of the cache `told` has seen."""
    warnings: list[str]
    told: object


class Curves:
    """The curves of one model file or object, under any values of its constants."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, KeptCurve] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._kept

    def take(self, key: Hashable) -> KeptCurve | None:
        """It is no longer kept, so one that fails halfway is never used again."""
        return self._kept.pop(key, None)

    def keep(self, key: Hashable, curve: KeptCurve) -> None:
        self._kept[key] = curve

    def make_room(self, fits: Callable[[int], bool]) -> int:
        """Keeps the latest curves whose total size `fits`. Returns the size of the others."""
        size = forgotten = 0
        for place, (key, curve) in enumerate(reversed(list(self._kept.items()))):
            if place < _MOST_CURVES and fits(with_it := size + max(curve.size, _LEAST_SIZE)):
                size = with_it
            else:
                forgotten += self._kept.pop(key).size
        return forgotten
