"""One exploration for all values of the constants that give the same graph."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, reduce
from numbers import Rational
from operator import or_
from threading import RLock
from typing import Any

from sgps_storm.base.errors import InputError, LimitError
from sgps_storm.base.kept import Kept
from sgps_storm.base.memory import prepare_heap
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.space import KEPT_STATES, Exploration, Search, Space
from sgps_storm.explore.weights import OtherGraph, with_values
from sgps_storm.model.model import Model

_FREE_STATES = 4096
"""Exploring so many takes less time than compiling a program does."""
_MOST_PURPOSES = 32


class TooLargeToShare(Exception):
    """A graph has more states than are kept, so the plan that was made for sharing it is a poor one."""


class Graphs:
    """The graphs of the programs that have the shape of `compiled`, with terms for their weights.

    :param most: the states that it keeps in all. Once a graph has had more, it `is_too_large`.
    """

    def __init__(self, compiled: Compiled, most: int = KEPT_STATES) -> None:
        self._compiled, self._most, self._lock = compiled, most, RLock()
        self._kept: list[Space] = []
        self._merged: dict[Hashable, Space] = {}
        self._whole: Exploration | None = None
        self.questions = Kept[Any]()
        """What its users have set up on the graphs. It is emptied when one is made, as another may then go."""
        self._spent, self.is_too_large, self._is_never_whole = 0, False, False

    def fit(self, compiled: Compiled) -> bool:
        """Whether this program has the same shape."""
        return _same_shape(self._compiled, compiled)

    def has(self, search: Search) -> bool:
        """Whether a kept graph is likely to serve. If the observers keep changing, it works on that of all states."""
        with self._lock:
            if any(_serves(kept.search, search) for kept in self._kept):
                return True
            return bool(search.observer and self._kept) and self._explore_whole(replace(search, records=True))

    def space(self, search: Search, begun: Exploration | None = None, *, must_fit: bool = False) -> Space:
        """The states of `search`. If the observers keep changing, perhaps all states.

        :param begun: an exploration of the same search, with terms, that can go on.
        :param must_fit: whether to raise `TooLargeToShare` as soon as that is known.
        """
        search = replace(search, records=True)
        with self._lock:
            if found := self._reused(search):
                return found
            if search.observer and self._kept and self._explore_whole(search) and (found := self._reused(search)):
                return found
        space = self._explored(begun or Exploration(search), must_fit)
        with self._lock:
            self._spent += space.model.states
            self._kept += [space] * (not self.is_too_large)
            self._make_room()
        return space

    def representatives(self, purpose: Hashable, search: Search) -> Space | None:
        """Those that were kept for this purpose, if they stand for the states of a plain `search` too."""
        kept = self._merged.get((purpose, _watches(search)))
        if not (kept and kept.terms and _serves(kept.search, replace(search, rewards=()))):
            return None
        if not _merges_alike(kept.search.compiled, search.compiled):
            return None
        with suppress(OtherGraph):
            return kept.under(replace(search, merging=kept.search.merging), kept.terms.values_under(search.compiled))
        return None

    def keep_representatives(self, purpose: Hashable, search: Search, *, must_fit: bool = False) -> Space:
        """The states of a search that merges them. `purpose` tells what that keeps, whatever the constants are."""
        space = self._explored(Exploration(replace(search, records=True)), must_fit)
        with self._lock:
            if not self.is_too_large:
                self._merged[purpose, _watches(search)] = space
            self._make_room()
        return space

    def _explored(self, exploration: Exploration, must_fit: bool) -> Space:
        self.questions.clear()
        if (space := exploration.within(self._most)) and space.model.states <= self._most:
            return space
        with self._lock:
            self._kept, self._merged, self._whole, self.is_too_large = [], {}, None, True
        if must_fit and not space:
            raise TooLargeToShare
        return exploration.finished()

    def _make_room(self) -> None:
        while len(self._merged) > _MOST_PURPOSES:
            del self._merged[next(iter(self._merged))]
        while sum(each.structure.states for each in (*self._kept, *self._merged.values())) > self._most:
            if self._kept:
                del self._kept[0]
            else:
                del self._merged[next(iter(self._merged))]

    def _reused(self, search: Search) -> Space | None:
        for kept in self._kept[::-1]:
            if kept.terms and _serves(kept.search, search):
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
        if whole is None or not _serves(whole.search, search):
            searches = [*(each.search for each in self._kept), search]
            rewards = dict.fromkeys(name for each in searches for name in each.rewards)
            whole = Exploration(replace(search, observer=None, rewards=list(rewards)))
        try:
            space = whole.within(min(2 * self._spent + _FREE_STATES, self._most))
        except (InputError, LimitError):
            # Past a verdict, a program may have faults or no end.
            self._is_never_whole = True
            return False
        self._whole, self._kept = (None, [space]) if space else (whole, self._kept)
        if space:
            self.questions.clear()
        return space is not None


class Weighing:
    """The graph of a space that `Graphs` has given, for all constants that leave it and some conditions as they are."""

    def __init__(self, space: Space, conditions: Sequence[int], rewards: Sequence[str]) -> None:
        """`conditions` are entries of the space's table. It must have been explored with the `rewards`."""
        self.rewards = rewards
        self.space, self._table = space.origin or space, space.search.compiled.table
        self._fixed = reduce(or_, (self._table.uses[each] for each in conditions), self._table.pinned)

    def model_under(self, compiled: Compiled) -> Model:
        """Its matrix and those rewards, and nothing else. Raises `OtherGraph` if it does not serve."""
        search, terms = self.space.search, self.space.terms
        is_alike = _merges_alike if search.merging else _same_shape
        if not (terms and is_alike(search.compiled, compiled)):
            raise OtherGraph
        if self._table.changed_in(compiled.table.given, self._fixed):
            raise OtherGraph
        return with_values(self._numbers, terms.values_under(compiled))

    @cached_property
    def _numbers(self) -> Model:
        prepare_heap()  # Each point takes arrays of the same sizes, and gives them back.
        whole = self.space.structure
        in_states, in_rows = (
            {name: rewards[name] for name in self.rewards} for rewards in (whole.state_rewards, whole.action_rewards)
        )
        arrays = whole.offsets, whole.targets, whole.weights, whole.initial
        return Model(*arrays, {}, whole.exit_rates, in_states, in_rows, choices=whole.choices, kind=whole.kind)


def _serves(kept: Search, search: Search) -> bool:
    if kept.tagged != search.tagged or kept.options.limits.unbounded_states > search.options.limits.unbounded_states:
        return False
    return set(search.rewards) <= set(kept.rewards) and (kept.observer is None or _watches(kept) == _watches(search))


def _same_shape(old: Compiled, new: Compiled) -> bool:
    if old.table.given.keys() != new.table.given.keys():
        return False
    return not old.table.changed_in(new.table.given, old.shaping_bits | new.shaping_bits)


def _merges_alike(old: Compiled, new: Compiled) -> bool:
    """Whether the reductions of one program hold for the other, which is not a Markov automaton.

    Of a weight or a reward, they read only whether it is 0 or 1, and which others equal it.
    """
    table, changed = old.table, old.table.changed_in(new.table.given)
    affected = [entry for entry, uses in enumerate(table.uses) if uses & changed]
    if not _same_shape(old, new) or any(table.types[each] != "double" or each in table.failures for each in affected):
        return False
    numbers = [each for each in affected if table.values[each] is not None]
    images = [new.table.values[each] for each in new.table.adopted(table, numbers)]
    # A check of the old program on another thread may be adding an entry.
    others = [value for value, uses in zip(table.values, table.uses, strict=False) if not uses & changed]
    image_of = {value: value for value in (0, 1, *others) if isinstance(value, Rational)}
    return all(
        isinstance(value := table.values[entry], Rational)
        and isinstance(image, Rational)
        and image_of.setdefault(value, image) == image
        for entry, image in zip(numbers, images, strict=True)
    )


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
