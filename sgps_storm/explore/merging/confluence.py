"""Confluence: an instantaneous move that no other can disturb, and that the query cannot see, is taken at once.

The states before and after it are branching bisimilar (Timmer, van de Pol and Stoelinga, 2013). It is found for moves
each of whose parts reads and writes one small variable, as the locations of a network of automata are.
"""

from collections.abc import Collection, Mapping, Sequence
from itertools import groupby
from operator import attrgetter

from sgps_storm.base.errors import InputError
from sgps_storm.base.progress import poll
from sgps_storm.base.records import record
from sgps_storm.explore.compiled import ABSENT, Compiled, Step
from sgps_storm.explore.merging._forgetting import confluent_moves
from sgps_storm.explore.merging.commands import Reading, is_instant
from sgps_storm.explore.merging.faultless import Faultless
from sgps_storm.explore.merging.merging import Field
from sgps_storm.explore.merging.shortcuts import pins_of

_MOST_VALUES, _MOST_TRIED = 1 << 12, 1 << 6
"""A variable may have so many values, and a guard that does not name one of them is tried on so many."""
_MOST_WORK = 1 << 22
"""So many pairs of local steps are compared."""

_Relation = dict[int, set[int]]
"""For each value of a variable at which a part is enabled, the values that it can give it."""
_Local = dict[int, _Relation]
"""A move, by the variables of its parts."""


@record
class Confluence:
    descriptions: list[str]
    moves: Sequence[Mapping[int, Mapping[int, int]]]
    """For each variable of each move, the values at which that is confluent, and the next value."""

    def state_map(self, fields: Sequence[Field], /) -> object:
        def part(variable: int, steps: Mapping[int, int]) -> tuple[int, int, int, list[int]]:
            word, shift, mask, low = fields[variable]
            return word, shift, mask, [steps.get(low + bits, low - 1) - low for bits in range(mask + 1)]

        # The part that is enabled least often is tested first.
        return confluent_moves(
            sorted((part(*each) for each in move.items()), key=lambda each: -each[3].count(-1) / len(each[3]))
            for move in self.moves
        )


def find_confluence(
    compiled: Compiled, atoms: Sequence[int], rewards: Sequence[str], reading: Reading, safe: Faultless
) -> Confluence | None:
    """The reduction that takes confluent moves at once.

    It keeps time, rewards and the order in which the atoms change, but not the number of steps.
    """
    table, gains, reads = compiled.table, list(map(compiled.action_rewards, rewards)), reading.variables
    seen, entangled = set[int]().union(*map(reads, atoms)), set[int]()
    moves, silent = list[_Local](), list[_Local]()
    numbered = [(number, step) for number, step in enumerate(compiled.steps) if is_instant(step)]
    for _, group in groupby(numbered, lambda pair: pair[1].move):
        numbers, steps = zip(*(commands := list(group)), strict=True)
        earned = [each[number] for each in gains for number in numbers if each[number] != ABSENT]
        seen = seen.union(*map(reads, earned))
        parts = len({step.part for step in steps})
        # In JANI, each command has a reward of its own, so it matters which of them is taken.
        if any(len({(step.part, each[at]) for at, step in commands}) > parts for each in gains):
            seen = seen.union(*map(reading.mentioned, steps))
        if (local := _local(compiled, safe, steps, reading)) is None:
            entangled = entangled.union(*map(reading.mentioned, steps))
        elif all(local.values()):
            moves.append(local)
            silent += [local] * all(table.values[entry] == 0 for entry in earned)
    users: dict[int, list[_Local]] = {}
    for move in moves:
        for variable in move:
            users.setdefault(variable, []).append(move)
    if sum(len(each) * sum(len(move[variable]) for move in each) for variable, each in users.items()) > _MOST_WORK:
        return None
    found = [_confluent(move, users, seen) for move in silent if entangled.isdisjoint(move)]
    found = [move for move in found if move and all(move.values())]
    text = f"{len(found)} confluent action{'s' * (len(found) > 1)} taken at once"
    return Confluence([text], found) if found else None


def _local(compiled: Compiled, safe: Faultless, steps: Sequence[Step], reading: Reading) -> _Local | None:
    """The move as a relation for each part. None unless each has a variable of its own, and no chance or fault."""
    table, local = compiled.table, _Local()
    for part in (list(part) for _, part in groupby(steps, attrgetter("part"))):
        poll()
        variables = frozenset[int]().union(*map(reading.mentioned, part))
        if any(len(step.updates) != 1 or table.values[step.updates[0][0]] != 1 for step in part):
            return None
        if not variables and all(table.values[step.guard] is True for step in part):
            continue
        if len(variables) != 1 or not variables.isdisjoint(local):
            return None
        (variable,) = variables
        low, high = compiled.ranges[variable]
        relation = local[variable] = {}
        for step in part:
            pinned = [value for _, value in pins_of(table, step.guard, safe)][:1]
            if high - low >= (_MOST_VALUES if pinned else _MOST_TRIED):
                return None
            for value in pinned or range(low, high + 1):
                state = [value] * (variable + 1)
                try:
                    if not (low <= value <= high and table.value_in(step.guard, state)):
                        continue
                    after = next((int(table.value_in(entry, state)) for _, entry in step.updates[0][1]), value)
                except InputError:
                    return None
                if not low <= after <= high:
                    return None
                relation.setdefault(value, set()).add(after)
    return local


def _confluent(move: _Local, users: Mapping[int, Sequence[_Local]], seen: Collection[int]) -> dict[int, dict[int, int]]:
    """For each part, the largest set of steps that commute with all other moves, and that stay in it after those."""
    found = {}
    for variable, relation in move.items():
        poll()
        safe = {value: min(after) for value, after in relation.items() if len(after) == 1}
        if variable in seen:
            safe = {value: after for value, after in safe.items() if after == value}
        rivals = [other[variable] for other in users[variable] if other is not move and _may_meet(move, other)]
        needed_by: dict[int, list[int]] = {}
        unsafe = []
        for value, after in safe.items():
            for rival in rivals:
                for other in rival.get(value, ()):
                    needed_by.setdefault(other, []).append(value)
                    unsafe += [value] * (safe.get(other) not in rival.get(after, ()))
        while unsafe:
            if safe.pop(value := unsafe.pop(), None) is not None:
                unsafe += needed_by.get(value, ())
        found[variable] = safe
    return found


def _may_meet(one: _Local, other: _Local) -> bool:
    """Whether some state enables both."""
    return not any(one[variable].keys().isdisjoint(other[variable]) for variable in one.keys() & other.keys())
