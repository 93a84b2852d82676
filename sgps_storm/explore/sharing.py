"""One exploration for all values of the constants that give the same graph."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import cache

from sgps_storm.base.errors import InputError, LimitError
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.space import KEPT_STATES, Exploration, Search, Space, explore
from sgps_storm.explore.weights import OtherGraph

_FREE_STATES = 4096
"""Exploring so many takes less time than compiling a program does."""


class Graphs:
    """Keeps the graphs of one program, with terms for their weights, for as long as its shape stays the same."""

    def __init__(self) -> None:
        self._last: Compiled | None = None
        self._forget()

    def recurs(self, compiled: Compiled) -> bool:
        """Whether the last call was for the same shape, so that a graph is worth keeping."""
        last, self._last = self._last, compiled
        if not (is_same := _same_shape(last, compiled)):
            self._forget()
        return is_same and not self._is_too_large

    def has(self, search: Search) -> bool:
        """Whether a kept graph is likely to serve. If the observers keep changing, it works on that of all states."""
        if any(_serves(kept, search) for kept in self._kept):
            return True
        return bool(search.observer and self._kept) and self._explore_whole(replace(search, records=True))

    def space(self, search: Search, begun: Exploration | None = None) -> Space:
        """The states of `search`. If the observers keep changing, perhaps all states.

        `begun` is an exploration of the same search, with terms, that can go on.
        """
        search = replace(search, records=True)
        if found := self._reused(search):
            return found
        if search.observer and self._kept and self._explore_whole(search) and (found := self._reused(search)):
            return found
        while sum(each.structure.states for each in self._kept) > KEPT_STATES:
            del self._kept[0]
        space = begun.finished() if begun else explore(search)
        self._spent += space.model.states
        self._is_too_large |= space.model.states > KEPT_STATES
        self._kept += [space] * (space.model.states <= KEPT_STATES)
        return space

    def _forget(self) -> None:
        self._kept: list[Space] = []
        self._whole: Exploration | None = None
        self._spent, self._is_too_large, self._is_never_whole = 0, False, False

    def _reused(self, search: Search) -> Space | None:
        for kept in self._kept[::-1]:
            if kept.terms and _serves(kept, search):
                self._kept.remove(kept)
                with suppress(OtherGraph):
                    if _same_shape(kept.search.compiled, search.compiled):
                        space = kept.under(search, kept.terms.values_under(search.compiled))
                        self._kept.append(kept)
                        return space
        return None

    def _explore_whole(self, search: Search) -> bool:
        """Goes on with the whole model, but spends no more on that than twice what its parts have cost so far."""
        whole, self._whole = self._whole, None
        if self._is_never_whole:
            return False
        if (
            whole is None
            or whole.search.tagged != search.tagged
            or not set(search.rewards) <= set(whole.search.rewards)
        ):
            searches = [*(each.search for each in self._kept), search]
            rewards = dict.fromkeys(name for each in searches for name in each.rewards)
            whole = Exploration(replace(search, observer=None, rewards=list(rewards)))
        try:
            space = whole.within(min(2 * self._spent + _FREE_STATES, KEPT_STATES))
        except (InputError, LimitError):
            # Past a verdict, a program may have faults or no end.
            self._is_never_whole = True
            return False
        self._whole, self._kept = (None, [space]) if space else (whole, self._kept)
        return space is not None


def _serves(kept: Space, search: Search) -> bool:
    fits = kept.search.observer is None or _watches(kept.search) == _watches(search)
    return fits and kept.search.tagged == search.tagged and set(search.rewards) <= set(kept.search.rewards)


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
