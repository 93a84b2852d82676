"""One exploration for all values of the constants that give the same graph."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import cache

from sgps_storm.base.arrays import MAX_STATES
from sgps_storm.base.errors import InputError, LimitError
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.space import SHARED_STATES, Search, Space
from sgps_storm.explore.weights import OtherGraph


class Explorations:
    """Keeps the last graph of one program."""

    def __init__(self) -> None:
        self._last: Compiled | None = None
        self._kept: Space | None = None
        self._too_large: Compiled | None = None
        self._never_whole: Compiled | None = None

    def recurs(self, compiled: Compiled) -> bool:
        """Whether the last call was for the same shape, so that a graph is worth keeping."""
        last, self._last = self._last, compiled
        return _same_shape(last, compiled) and not _same_shape(self._too_large, compiled)

    def space(self, search: Search, limit: int = MAX_STATES) -> Space:
        """The states of `search`, or if its observer has changed since the last call, perhaps all states."""
        kept, self._kept = self._kept, None
        if kept and kept.terms and _same_shape(kept.search.compiled, search.compiled):
            fits = kept.search.observer is None or _watches(kept.search) == _watches(search)
            if fits and set(search.rewards) <= set(kept.search.rewards):
                with suppress(OtherGraph):
                    space, self._kept = kept.under(search, kept.terms.values_under(search.compiled)), kept
                    return space
            elif not _same_shape(self._never_whole, search.compiled):
                # Properties that take turns would otherwise drive out each other's rewards.
                rewards = list(dict.fromkeys([*kept.search.rewards, *search.rewards]))
                # Past a verdict, a program may have faults or no end.
                with suppress(InputError, LimitError):
                    self._kept = Space(replace(search, observer=None, rewards=rewards), min(limit, SHARED_STATES))
                    return self._kept
                self._never_whole = search.compiled
        del kept
        space = Space(search, limit)
        if space.model.states <= SHARED_STATES:
            self._kept = space
        else:
            self._too_large = search.compiled
        return space


def _same_shape(old: Compiled | None, new: Compiled) -> bool:
    if old is None or old.table.given.keys() != new.table.given.keys():
        return False
    return all(old.table.given.get(name) == new.table.given.get(name) for name in (*old.shaping, *new.shaping))


def _watches(search: Search) -> Hashable:
    """What tells one observer from another, whichever table its atoms are in."""
    table, observer = search.compiled.table, search.observer
    numbers: dict[Hashable, int] = {}

    @cache
    def number(entry: int) -> int:
        operator, *operands = recipe = table.recipes[entry]
        if table.values[entry] is not None or entry in table.failures:
            return numbers.setdefault(
                (table.types[entry], table.values[entry], table.failures.get(entry)), len(numbers)
            )
        return numbers.setdefault(
            recipe if operator == "variable" else (operator, *map(number, operands)), len(numbers)
        )

    return observer and (tuple(map(number, observer.atoms)), tuple(numbers), tuple(observer.moves))
