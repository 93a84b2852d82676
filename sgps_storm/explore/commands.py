"""A program's edges by the commands that make them, and its rewards by their items.

The explorer adds up the edges of a row that have one target. A second exploration keeps those of different commands
apart, by a tag on each. It finds the same states and rows, in the same order, as a successor loses its tag
before it is numbered.
"""

from bisect import bisect_right
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import Matrix, Numbers, States, filled
from sgps_storm.base.progress import poll
from sgps_storm.explore.compiled import ABSENT
from sgps_storm.explore.moves import Move
from sgps_storm.explore.space import Space, explore, unpacked
from sgps_storm.language.programs.tree import ZERO, Program, RewardItem
from sgps_storm.language.syntax import Operation
from sgps_storm.model.costs import coded

_MOST_BITS = 10
"""A synchronisation with more ways to pick its commands has just one tag."""
_MOST_LINES = 8
_SAMPLE = 1 << 16
"""So many states are checked to have the same number in both explorations."""


class Origin(NamedTuple):
    """What makes an edge."""

    action: str | None
    """None for the loop of a state without moves."""
    place: str = ""
    """The module and the line of each command that had to be picked."""
    text: str = ""
    """The command as it is written, if there is just one."""
    steps: tuple[int, ...] = ()
    """The places in `Compiled.steps` of the commands that were picked, or of all that may have been."""


class ByCommand(NamedTuple):
    """A model's rows, in which edge e is made by `origins[numbers[e]]`."""

    matrix: Matrix
    numbers: States
    origins: Sequence[Origin]


class _CommandTags:
    """Each move has a block of tags, in which each part has some bits for the number of its command."""

    def __init__(self, program: Program, moves: Sequence[Move]) -> None:
        self._program, self._moves = program, moves
        self._firsts: list[int] = []
        self._first_steps = list(accumulate((sum(map(len, move.parts)) for move in moves), initial=0))
        self.of_updates: list[int] = []
        end = 1
        for move in moves:
            widths = _widths(move)
            first, shift = end + -end % (1 << sum(widths)), 0
            for number, (part, width) in enumerate(zip(move.parts, widths, strict=True)):
                for digit, command in enumerate(part):
                    self.of_updates += [first * (number == 0) | digit % (1 << width) << shift] * len(command.updates)
                shift += width
            self._firsts.append(first)
            end = first + (1 << shift)
        self.bits = end.bit_length()

    def origin(self, tag: int) -> Origin:
        if not tag:
            return Origin(None)
        number = bisect_right(self._firsts, tag) - 1
        move, digits, places, lines = self._moves[number], tag - self._firsts[number], [], list[str]()
        first, steps = self._first_steps[number], list[int]()
        for module, part, width in zip(move.modules, move.parts, _widths(move), strict=False):
            digits, digit = divmod(digits, 1 << width)
            steps += [first + digit] if width else range(first, first + len(part))
            first += len(part)
            if width or len(move.parts) == 1:
                place = part[digit].place
                is_line = isinstance(place, int)
                places.append(f"{self._program.modules[module].name}, line {place}" if is_line else str(place))
                lines += [self._text(place)] if isinstance(place, int) else []
        return Origin(move.action, "; ".join(places), lines[0] if len(lines) == 1 else "", tuple(steps))

    def _text(self, line: int) -> str:
        """The lines from this one to the end of its command, with only the comment of the last."""
        texts = []
        for text in self._program.lines[line - 1 : line - 1 + _MOST_LINES]:
            code = text.partition("//")[0]
            texts.append((text if ";" in code else code).strip())
            if ";" in code:
                break
        return " ".join(texts)


def _widths(move: Move) -> list[int]:
    widths = [(len(part) - 1).bit_length() for part in move.parts]
    return widths if len(widths) == 1 or sum(widths) <= _MOST_BITS else [0] * len(widths)


def by_command(space: Space) -> ByCommand:
    compiled = copy(space.search.compiled)
    vars(compiled)["tags"] = tags = _CommandTags(compiled.program, compiled.moves)
    again = explore(replace(space.search, compiled=compiled, rewards=(), actions=False, records=False, tagged=True))
    assert (again.model.states, again.model.rows) == (space.model.states, space.model.rows)
    some = np.arange(0, space.model.states, 1 + space.model.states // _SAMPLE, dtype=np.uint32)
    assert all(map(np.array_equal, again.valuations(some).values(), space.valuations(some).values()))
    used, numbers = coded(again.tags(), 1 << tags.bits)
    return ByCommand(again.model, numbers, list(map(tags.origin, used.tolist())))


def item_values(space: Space, item: RewardItem, states: States) -> Numbers:
    """What a reward item gives in some states, which is 0 where its guard does not hold."""
    compiled = space.search.compiled
    with compiled.at(item.place):
        return _values(space, compiled.table.entry(Operation("?:", (item.guard, item.value, ZERO)), "double"), states)


def step_rewards(space: Space, name: str, origins: Sequence[Origin], numbers: States, states: States) -> Numbers | None:
    """For each i, the mean of JANI's reward for the step that `origins[numbers[i]]` makes from `states[i]`.

    None if commands with different rewards are not told apart.
    """
    compiled = space.search.compiled
    of_steps = compiled.action_rewards(name)
    of_origins = [{of_steps[step] for step in each.steps} - {ABSENT} for each in origins]
    if max(map(len, of_origins)) > 1:
        return None
    entries, rewards = (
        np.array([min(each, default=ABSENT) for each in of_origins])[numbers],
        filled(len(states), 0, compiled.exact),
    )
    with compiled.at(f'the rewards "{name}"'):
        for entry in set().union(*of_origins):
            own = np.flatnonzero(entries == entry)
            rewards[own] = _values(space, entry, states[own])
    return rewards


def _values(space: Space, entry: int, states: States) -> Numbers:
    compiled, (packed, fields) = space.search.compiled, space.packed()
    packed = packed[states]
    if not compiled.exact:
        with space.search.explained(kernel := compiled.kernel()):
            return kernel.reals(entry, packed)
    from gmpy2 import mpq

    columns = [unpacked(packed, field).tolist() for field in fields]
    values = np.empty(len(states), dtype=object)
    for place in range(len(states)):
        values[place] = mpq(compiled.table.value_in(entry, [column[place] for column in columns]))
        poll()
    return values
