"""Shortcuts in the program: a step leads straight past the silent locations that follow it.

A sequential program has a variable whose value, the location, each guard pins down. A location is *silent* if exactly
one command is enabled in each of its states, and that has one outcome, no fault and no reward, and changes no atom.
This is control-state elimination (Winkler, Lehmann and Katoen), for the locations at which nothing is drawn.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from operator import and_, or_

from sgps_storm.base.progress import poll
from sgps_storm.base.records import record
from sgps_storm.explore.compiled import ABSENT, Compiled, Step
from sgps_storm.explore.merging.faultless import Faultless, faultless
from sgps_storm.explore.table import Table

Effect = Mapping[int, int]
"""Variables, each with the entry of its next value."""

_WORK, _WORK_PER_ITEM = 1 << 14, 8
"""The expressions that may be rewritten: so many, and more for each expression and command of the program."""
_MOST_CONDITIONS = 20
"""The guards of a location are compared by truth tables, if they have no more conditions than this."""
_DEEPEST = 200
"""No shortcut has an expression with more levels."""


@record
class Shortcuts:
    compiled: Compiled
    """The program with the shortcuts. Its commands have the same numbers, guards, weights and rewards."""
    control: int
    skipped: Collection[int]
    """The locations that it never enters."""
    descriptions: list[str]


class _TooLarge(Exception):
    """The shortcuts would take too long to write."""


def find_shortcuts(compiled: Compiled, atoms: Sequence[int], rewards: Sequence[str]) -> Shortcuts | None:
    """The shortcuts past a program's silent locations.

    They keep the order in which the atoms change, and the rewards in between, but not the number of steps.
    """
    table, pinned = compiled.table, compiled.table.pinned
    if compiled.program.kind not in ("dtmc", "mdp") or any(len(move.parts) > 1 for move in compiled.moves):
        return None
    live = {at: step for at, step in enumerate(compiled.steps) if table.values[step.guard] is not False}
    # The rewards must be in the table before its entries are judged.
    compiled.reward_entries(rewards)
    pins, controls, safe = dict[int, dict[int, int]](), set(range(len(compiled.ranges))), faultless(compiled)
    for at, step in live.items():
        pins[at] = dict(pins_of(table, step.guard, safe))
        if not (controls := controls & pins[at].keys()):
            return None
    control = max(sorted(controls), key=lambda each: len({pin[each] for pin in pins.values()}), default=None)
    if control is None:
        return None
    locations: dict[int, list[int]] = {}
    for at, pin in pins.items():
        locations.setdefault(pin[control], []).append(at)
    try:
        return _Writer(compiled, safe, control, locations, atoms, rewards).shortcuts()
    except _TooLarge:
        return None
    finally:
        table.pinned = pinned


def pins_of(table: Table, guard: int, safe: Faultless) -> Iterator[tuple[int, int]]:
    """The variables that a guard gives one value each, before it can meet a fault."""
    pending, seen = [guard], set[int]()
    while pending:
        match table.recipes[entry := pending.pop()]:
            case ("&", *parts):
                pending += () if entry in seen else reversed(parts)
                seen.add(entry)
            case _ if not safe.entries[entry]:
                return
            case ("=", left, right) if table.recipes[min(left, right)][0] == "variable":
                if type(value := table.values[max(left, right)]) is int:
                    yield min(left, right), value


class _Writer:
    def __init__(
        self,
        compiled: Compiled,
        safe: Faultless,
        control: int,
        locations: Mapping[int, list[int]],
        atoms: Sequence[int],
        rewards: Sequence[str],
    ) -> None:
        self._compiled, self._table, self._control = compiled, compiled.table, control
        self._locations, self._atoms, self._safe = locations, atoms, safe
        self._moving = compiled.moving_bits
        self._in_states = list(map(compiled.state_reward, rewards))
        self._in_steps = list(map(compiled.action_rewards, rewards))
        self._work = _WORK + _WORK_PER_ITEM * compiled.size
        self._depths: dict[int, int] = {}
        self._passes: dict[int, Effect] = {}
        """For each silent location, the effect of all steps from there to one that is not."""
        self._exits: dict[int, set[int]] = {}
        """The locations at which those can end."""

    def shortcuts(self) -> Shortcuts | None:
        compiled, table, control = self._compiled, self._table, self._control
        silent = {location: found for location in self._locations if (found := self._branches(location))}
        for location in _successors_first({at: [self._target(e) for _, e in own] for at, own in silent.items()}):
            self._add_pass(location, silent[location])
        start = compiled.program.variables[control].initial
        entered = list(self._locations) if start is None else [int(table.constant(start, "int"))]
        steps, seen = [step._replace(guard=table.literal(False)) for step in compiled.steps], set(entered)
        for location in entered:
            for at in self._locations.get(location, ()):
                steps[at], exits = self._rewritten(at, location)
                entered += exits - seen
                seen |= exits
        if not (skipped := silent.keys() - seen):
            return None
        name = compiled.program.variables[control].name
        text = f"{len(skipped)} silent location{'s' * (len(skipped) > 1)} of {name} skipped"
        return Shortcuts(compiled.with_steps(steps), control, skipped, [text])

    def _branches(self, location: int) -> list[tuple[int, Effect]] | None:
        """The guard and the effect of each command, if the location is silent."""
        table, safe, branches = self._table, self._safe, []
        here = {self._control: table.literal(location)}
        for at in self._locations[location]:
            step = self._compiled.steps[at]
            if len(step.updates) != 1 or not self._stays(step.updates[0][0], 1) or step.rate != ABSENT:
                return None
            gains = [*self._in_states, *(entries[at] for entries in self._in_steps if entries[at] != ABSENT)]
            if not (safe.updates[at][0] and all(safe.entries[each] for each in (step.guard, *gains, *self._atoms))):
                return None
            effect = self._then(here, dict(step.updates[0][1]))
            if not all(self._stays(each, 0) for each in self._after(here, gains)) or self._target(effect) is None:
                return None
            if self._after(here, self._atoms) != self._after(effect, self._atoms):
                return None
            branches.append((self._after(here, [step.guard])[0], effect))
        return branches if _exactly_one(table, [guard for guard, _ in branches]) else None

    def _stays(self, entry: int, value: int) -> bool:
        """Whether an expression has this value in every state, also when the constants move."""
        return bool(self._table.values[entry] == value) and not self._table.uses[entry] & self._moving

    def _add_pass(self, location: int, branches: Sequence[tuple[int, Effect]]) -> None:
        table, exits = self._table, set[int]()
        *others, (_, merged) = [(guard, self._continued(effect, exits)) for guard, effect in branches]
        for guard, effect in others:
            pairs = {each: (effect.get(each, each), merged.get(each, each)) for each in sorted({*effect, *merged})}
            merged = {
                each: one if one == other else table.operation("?:", guard, one, other)
                for each, (one, other) in pairs.items()
            }
        self._after({}, merged.values())
        if max(self._depths[entry] for entry in merged.values()) <= _DEEPEST:
            self._passes[location], self._exits[location] = merged, exits

    def _rewritten(self, at: int, location: int) -> tuple[Step, set[int]]:
        """A command with shortcuts, and the locations that it can lead to."""
        step, updates, exits = self._compiled.steps[at], [], set[int]()
        for (weight, assignments), is_safe in zip(step.updates, self._safe.updates[at], strict=True):
            effect: Effect = {self._control: self._table.literal(location), **dict(assignments)}
            if (target := self._target(effect)) is None:
                exits.update(self._locations)
            elif is_safe or effect.keys() & self._passes.get(target, {}).keys() <= {self._control}:
                effect = self._continued(effect, exits)
            else:
                # A value out of its range must not be overwritten before it is seen.
                exits.add(target)
            updates.append((weight, list(effect.items())))
        return step._replace(updates=updates), exits

    def _continued(self, effect: Effect, exits: set[int]) -> Effect:
        """An effect, and then the pass from where it leads. Adds to `exits` where that can end."""
        target = self._target(effect)
        assert target is not None
        exits |= self._exits.get(target, {target})
        return self._then(effect, self._passes.get(target, {}))

    def _target(self, effect: Effect) -> int | None:
        value, (low, high) = self._table.values[effect[self._control]], self._compiled.ranges[self._control]
        return value if isinstance(value, int) and low <= value <= high else None

    def _then(self, first: Effect, second: Effect) -> Effect:
        return {**first, **dict(zip(second, self._after(first, second.values()), strict=True))}

    def _after(self, effect: Effect, entries: Iterable[int]) -> list[int]:
        """Expressions that have, before an effect, the values that these have after it."""
        table, entries, depths = self._table, list(entries), self._depths
        parts: dict[int, Sequence[int]] = {}
        for entry in (pending := list(entries)):
            if entry not in parts:
                operator, *operands = table.recipes[entry]
                is_leaf = operator == "variable" or table.values[entry] is not None or entry in table.failures
                parts[entry] = () if is_leaf else operands
                pending += parts[entry]
        self._work -= len(parts)
        if self._work < 0:
            raise _TooLarge
        poll()
        images = dict(effect)
        for entry in sorted(parts):
            depths[entry] = 1 + max(map(depths.__getitem__, parts[entry]), default=0)
            if any(each in images for each in parts[entry]):
                operands = [images.get(each, each) for each in parts[entry]]
                images[entry] = table.operation(table.recipes[entry][0], *operands, searches=False)
        return [images.get(entry, entry) for entry in entries]


def _successors_first(successors: Mapping[int, Sequence[int | None]]) -> Iterator[int]:
    """The keys in the order in which a depth-first search leaves them."""
    seen = set[int | None]()
    stack: list[tuple[int | None, Iterator[int | None]]] = [(None, iter(successors))]
    while stack:
        child = next((each for each in stack[-1][1] if each in successors and each not in seen), None)
        if child is not None:
            seen.add(child)
            stack.append((child, iter(successors[child])))
        elif (node := stack.pop()[0]) is not None:
            yield node


def _exactly_one(table: Table, guards: Sequence[int]) -> bool:
    """Whether just one of these holds, whatever the truth of the comparisons and variables in them."""
    conditions, connectives = dict[tuple[object, ...], list[tuple[int, bool]]](), set[int]()
    for entry in (pending := list(guards)):
        operator, *operands = table.recipes[entry]
        if table.values[entry] is not None or entry in connectives:
            continue
        if operator in ("!", "&", "|"):
            connectives.add(entry)
            pending += operands
        elif operator in ("=", "!=", "<", "<=") and all(table.types[each] != "double" for each in operands):
            is_denied, is_equation = operator in ("!=", "<="), operator in ("=", "!=")
            key = ("=", *sorted(operands)) if is_equation else ("<", *operands[:: -1 if is_denied else 1])
            conditions.setdefault(key, []).append((entry, is_denied))
        else:
            conditions.setdefault((entry,), []).append((entry, False))
    if len(conditions) > _MOST_CONDITIONS:
        return False
    # A truth table is an integer with a bit for each row.
    rows, columns = 1, list[int]()
    for _ in conditions:
        columns, rows = [*(each | each << rows for each in columns), (1 << rows) - 1], 2 * rows
    always = (1 << rows) - 1
    truths = {entry: always * bool(table.values[entry]) for entry in pending}
    for column, entries in zip(columns, conditions.values(), strict=True):
        truths |= {entry: column ^ always * is_denied for entry, is_denied in entries}
    for entry in sorted(connectives):
        operator, *operands = table.recipes[entry]
        joined = reduce(and_ if operator == "&" else or_, map(truths.__getitem__, operands))
        truths[entry] = joined ^ always * (operator == "!")
    own = [truths[guard] for guard in guards]
    return reduce(or_, own) == always == sum(own)
