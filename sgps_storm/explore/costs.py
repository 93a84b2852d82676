"""What each edge of a program costs, exactly.

Exploration gives each edge a tag, which stands for all that its rewards depend on beside its source: its action, and
in JANI the outcomes that assign to what a reward reads. Edges with different tags stay apart. The rewards are evaluated
afterwards, once for each valuation of the variables that they read.
"""

from bisect import bisect_right
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import States, offsets_of, owners
from sgps_storm.base.errors import LimitError, UnsupportedError
from sgps_storm.base.progress import poll
from sgps_storm.explore._kernel import DEADLOCKED, LETTER_SHIFT, Kernel
from sgps_storm.explore.moves import Move, item_sums, reward_after
from sgps_storm.explore.table import LEAVES
from sgps_storm.language.programs.tree import Assignment, Program, combined, names_in
from sgps_storm.language.reals import Rounded
from sgps_storm.language.syntax import Constant
from sgps_storm.model.costs import Costs, coded, jointly

if TYPE_CHECKING:
    from sgps_storm.explore.space import Search

_MOST_BITS = 31

_Column = Callable[[int, NDArray[np.uint64]], NDArray[Any]]
_Outcome = tuple[Assignment, ...]
"""The assignments of an update that a reward reads."""


class _Block(NamedTuple):
    """The tags from `first` on. Each part of a move has some of their bits, for the number of its outcome."""

    first: int
    action: str | None
    outcomes: list[list[_Outcome]]


class Tags:
    """The tags of a program's edges. They depend on its text alone. The loop of a state without moves has the tag 0."""

    def __init__(self, program: Program, moves: Sequence[Move]) -> None:
        self._program, structures = program, program.rewards.values()
        self._read = names_in(each.on_steps for each in structures if each.on_steps)
        rewarded = {item.action for each in structures for item in each.items}
        self._blocks: list[_Block] = []
        self.of_updates: list[int] = []
        """The bits that each update sets, in the order of the kernel's commands."""
        firsts, end = dict[Hashable, int](), 1
        for move in moves:
            action = move.action if move.action in rewarded else None
            parts = [[self._outcome(each.assignments) for own in part for each in own.updates] for part in move.parts]
            outcomes = [{_key(each): each for each in part} for part in parts]
            if (key := (action, *map(tuple, outcomes))) not in firsts:
                size = 1 << sum(_bits(len(each)) for each in outcomes)
                firsts[key] = end + -end % size
                end = firsts[key] + size
                self._blocks.append(_Block(firsts[key], action, [list(each.values()) for each in outcomes]))
            shift = 0
            for part, distinct in zip(parts, outcomes, strict=True):
                digits = {each: digit for digit, each in enumerate(distinct)}
                self.of_updates += [firsts[key] * (part is parts[0]) | digits[_key(each)] << shift for each in part]
                shift += _bits(len(distinct))
        self.bits = _bits(end)
        if self.bits > _MOST_BITS:
            raise LimitError(f"{program.where}: the steps have more than {2**_MOST_BITS:,} outcomes with a reward.")

    def meaning(self, tag: int) -> tuple[str | None, list[Assignment]]:
        """The action of an edge, if it has a reward, and the assignments that a reward reads."""
        block = self._blocks[bisect_right(self._blocks, tag, key=lambda each: each.first) - 1]
        digits, assignments = tag - block.first, list[Assignment]()
        for outcomes in block.outcomes:
            digits, digit = divmod(digits, 1 << _bits(len(outcomes)))
            assignments += outcomes[digit]
        return block.action, assignments

    def _outcome(self, assignments: Sequence[Assignment]) -> _Outcome:
        return tuple(each for each in assignments if each.variable in self._read)


def _key(outcome: _Outcome) -> Hashable:
    """Expressions share subtrees, so comparing them could take very long."""
    return tuple((name, value if isinstance(value, Constant) else id(value)) for name, value, _, _ in outcome)


def _bits(count: int) -> int:
    return max(count - 1, 0).bit_length()


def _placed(parts: Sequence[tuple[NDArray[Any], Costs]], count: int) -> Costs:
    """Each part has the costs of some items, given by a mask or by places. The others cost 0."""
    places, numbers = {Fraction(0): 0}, np.zeros(count, dtype=np.uint32)
    for items, costs in parts:
        own = np.array([places.setdefault(each, len(places)) for each in costs.values], dtype=np.uint32)
        numbers[items] = own[costs.numbers]
    return Costs(list(places), numbers)


class CostReader:
    """Evaluates one reward structure in the reals, on what an exploration has found. The kernel decides conditions."""

    def __init__(self, search: "Search", found: dict[str, Any], column: _Column, name: str) -> None:
        self._search, self._compiled, self._found, self._column = search, search.compiled, found, column
        self._name, self._place = name, f'the rewards "{name}"'

    def of_states(self) -> Costs:
        """A state past the observer's verdict has no reward, and in Storm's meaning nor has a deadlock."""
        program, notes = self._compiled.program, self._found["notes"] & (1 << LETTER_SHIFT) - 1
        states = np.flatnonzero(notes & ~np.uint32(0 if program.storms_meaning or program.is_jani else DEADLOCKED) == 0)
        return _placed([(states, self._of(self._compiled.state_reward(self._name), states))], len(notes))

    def in_every_state(self) -> Costs:
        """The value of the states' reward, also where none is earned."""
        return self._of(self._compiled.state_reward(self._name), np.arange(len(self._found["states"])))

    def of_edges(self, tags: States) -> Costs:
        """Without the rewards of their sources."""
        table, offsets, choices = self._compiled.table, self._found["offsets"], self._found["choices"]
        tags = tags if self._compiled.tags.bits else np.zeros(offsets[-1], dtype=np.uint32)
        if len(tags) != offsets[-1]:
            reason = "edges of different cost were merged, as the model was explored for a property without a bound."
            raise self._compiled.program.error(self._place, reason, UnsupportedError)
        used, places = coded(tags, 1 << self._compiled.tags.bits)
        entries, groups = coded(np.array(self._entries(used.tolist())), len(table.values))
        groups = groups[places]
        if all(table.values[each] is not None for each in entries):
            return Costs([self._fraction(table.values[each]) for each in entries], groups)
        sources, order = owners(offsets[choices] if len(choices) > 1 else offsets), np.argsort(groups, kind="stable")
        edges = np.split(order, offsets_of(np.bincount(groups))[1:-1].astype(np.intp))
        parts = [(own, self._of(entry, sources[own])) for entry, own in zip(entries.tolist(), edges, strict=True)]
        return _placed(parts, len(tags))

    def _entries(self, tags: list[int]) -> list[int]:
        compiled, program, entries = self._compiled, self._compiled.program, []
        sums, on_steps = item_sums(program.rewards[self._name]), program.rewards[self._name].on_steps
        with compiled.at(self._place):
            for tag in tags:
                action, assignments = compiled.tags.meaning(tag) if tag else (None, [])
                terms = [sums[action]] if action is not None and action in sums else []
                terms += [reward_after(assignments, on_steps, program)] if tag and on_steps else []
                entries.append(compiled.table.entry(combined("+", terms), "double"))
        return entries

    def _of(self, entry: int, states: NDArray[np.integer]) -> Costs:
        table = self._compiled.table
        operator, *operands = table.recipes[entry]
        if not len(states) or table.values[entry] is not None:
            return Costs.constant(self._fraction(table.values[entry] if len(states) else 0), len(states))
        if operator == "?:":
            with self._search.explained(self._kernel):
                holds = self._kernel.truths(operands[0], self._found["states"][states])
            cases = zip((holds, ~holds), operands[1:], strict=True)
            return _placed([(where, self._of(branch, states[where])) for where, branch in cases], len(states))
        if operator == "+":
            total = self._of(operands[0], states)
            for operand in operands[1:]:
                total = total.plus(self._of(operand, states))
            return total
        return self._by_valuation(entry, states)

    def _fraction(self, value: object) -> Fraction:
        if isinstance(value, Rounded) or not isinstance(value, int | Fraction):
            reason = "a bound must count them exactly, but one is no fraction, or has too many digits."
            raise self._compiled.program.error(self._place, reason, UnsupportedError)
        return Fraction(value)

    def _by_valuation(self, entry: int, states: NDArray[np.integer]) -> Costs:
        table, packed, read = self._compiled.table, self._found["states"][states], self._variables_in(entry)
        columns = [np.unique(self._column(each, packed), return_inverse=True) for each in read]
        rows, numbers = jointly([places for _, places in columns] or [np.zeros(len(states), dtype=np.intp)])
        valuation, values = [0] * len(self._compiled.ranges), []
        with self._compiled.at(self._place):
            for row in rows.tolist():
                for variable, (known, _), place in zip(read, columns, row, strict=False):
                    valuation[variable] = int(known[place])
                values.append(self._fraction(table.value_in(entry, valuation)))
                poll()
        return Costs(values, numbers)

    def _variables_in(self, entry: int) -> list[int]:
        table, seen, pending, found = self._compiled.table, {entry}, [entry], []
        while pending:
            operator, *operands = table.recipes[pending.pop()]
            if operator == "variable":
                found.append(operands[0])
            elif operator not in LEAVES:
                pending += set(operands) - seen
                seen.update(operands)
        return found

    @cached_property
    def _kernel(self) -> Kernel:
        return self._compiled.kernel()
