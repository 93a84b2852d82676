"""What the commands of a Markov automaton do to each small variable, and which of its actions wait for others."""

from contextlib import suppress
from functools import cache, cached_property
from typing import NamedTuple

from sgps_storm.base.errors import InputError
from sgps_storm.base.progress import poll
from sgps_storm.explore.compiled import Compiled, Step
from sgps_storm.explore.merging.commands import Reading, is_instant

BITS = 64
"""A small variable has at most so many values. A set of those is a word, with a bit for each from the least on."""
_ANY_SIGN = frozenset((-1, 0, 1))


class Change(NamedTuple):
    """What an assignment can do to its variable."""

    sources: int
    """The set of values that it can change."""
    signs: frozenset[int]
    targets: frozenset[int | None]
    """The values that it can give. None stands for any."""


class Effects:
    """What commands do to one variable at a time, as far as the conjuncts that read only that variable tell."""

    def __init__(self, compiled: Compiled, reading: Reading) -> None:
        self._compiled, self._reading = compiled, reading
        self._passing, self._change = cache(self._find_passing), cache(self._find_change)

    def allowed(self, variable: int, guard: int) -> int:
        """A bit for each value of a small variable at which the guard may hold."""
        reading, bits = self._reading, -1
        for conjunct in reading.conjuncts(guard):
            if reading.variables(conjunct) == {variable}:
                bits &= self._passing(variable, conjunct)
        return bits

    def changes(self, step: Step) -> list[tuple[int, Change]]:
        """The variable of each assignment, and what is done to that."""
        return [
            (variable, self._change(variable, entry, self.allowed(variable, step.guard)))
            for _, assignments in step.updates
            for variable, entry in assignments
        ]

    @cached_property
    def priorities(self) -> dict[int, set[int]]:
        """For each action with one part, the conjuncts `!e` of its guard that only make it wait for another of them.

        The other's guard is `e` and some of this one's conjuncts, among which any that waits has a lower rank. So if
        only such conjuncts fail, the command that the lowest waits for is enabled. No conjunct of `e` waits.
        """
        compiled, reading, table = self._compiled, self._reading, self._compiled.table
        guards = {
            number: reading.conjuncts(step.guard)
            for number, step in enumerate(compiled.steps)
            if is_instant(step) and len(compiled.moves[step.move].parts) == 1
        }
        negated = {
            each: reading.conjuncts(table.recipes[each][1])
            for each in frozenset[int]().union(*guards.values())
            if table.recipes[each][0] == "!" and reading.variables(each)
        }
        holders: dict[int, list[frozenset[int]]] = {}
        for guard in guards.values():
            for conjunct in guard:
                holders.setdefault(conjunct, []).append(guard)
        rests = {}
        for conjunct, parts in negated.items():
            poll()
            if others := [guard - parts for guard in holders.get(min(parts), ()) if parts <= guard]:
                rests[conjunct] = min(others, key=len)
        # The rank is the length of the rest.
        waits = {
            conjunct: rest
            for conjunct, rest in rests.items()
            if rests.keys().isdisjoint(negated[conjunct])
            and all(len(rests[each]) < len(rest) for each in rest if each in rests)
        }
        return {
            number: {each for each in guard if each in waits and waits[each] <= guard}
            for number, guard in guards.items()
        }

    def _values(self, variable: int, entry: int) -> list[int | None]:
        """Those of an expression, for each of a small variable. None stands for one that is not known."""
        poll()
        low, high = self._compiled.ranges[variable]
        found: list[int | None] = [None] * (high - low + 1)
        for value in range(low, high + 1) if self._reading.variables(entry) <= {variable} else ():
            with suppress(InputError):
                found[value - low] = int(self._compiled.table.value_in(entry, [value] * (variable + 1)))
        return found

    def _find_passing(self, variable: int, test: int) -> int:
        low, high = self._compiled.ranges[variable]
        if high - low >= BITS:
            return -1
        return sum((holds != 0) << place for place, holds in enumerate(self._values(variable, test)))

    def _find_change(self, variable: int, entry: int, allowed: int) -> Change:
        low, high = self._compiled.ranges[variable]
        if high - low >= BITS:
            return Change(-1, _ANY_SIGN, frozenset([None]))
        sources, signs, targets = 0, set[int](), set[int | None]()
        for value, after in enumerate(self._values(variable, entry), low):
            if allowed >> value - low & 1:
                sources |= (after != value) << value - low
                signs |= _ANY_SIGN if after is None else {(after > value) - (after < value)}
                targets.add(after)
        return Change(sources, frozenset(signs), frozenset(targets))
