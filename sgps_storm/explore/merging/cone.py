"""The cone of influence of a state of a Markov automaton: the variables that can still affect a query.

A variable in the cone brings in the commands that change it, and those bring in what they read. A variable that has
*settled* at a value that no command changes, as a failed gate of a fault tree has, brings in nothing, and nor does a
command that it disables. Commands outside the cone are silent: their rates are loops, and their actions take no time
and come to an end. So states that agree on the cone are branching bisimilar.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from sgps_storm.base.progress import poll
from sgps_storm.explore.compiled import ABSENT, Compiled, Step
from sgps_storm.explore.merging.commands import Reading, is_instant
from sgps_storm.explore.merging.effects import BITS, Change, Effects
from sgps_storm.explore.merging.faultless import Faultless

_MOST_VARIABLES, _MOST_COMMANDS = 1 << 10, 1 << 11
"""The work for each state grows with both. Actions that synchronise do not count."""


class Cone(NamedTuple):
    """A graph whose nodes are the variables, and then the commands. A move with several parts is one node."""

    roots: list[int]
    """The nodes that are in every cone."""
    needs: list[list[int]]
    """For each node, those that it brings in."""
    cuts: list[list[tuple[int, int]]]
    """For each node, variables with the set of values at which it brings in only that variable."""
    blanks: list[tuple[int, int]]
    """The variables that can be outside a cone, each with the value that it then gets."""


def find_cone(
    compiled: Compiled,
    seen: Sequence[int],
    earned: Sequence[Sequence[int]],
    is_plain: Sequence[bool],
    reading: Reading,
    effects: Effects,
    safe: Faultless,
) -> Cone | None:
    """The cone of influence of a query.

    It keeps the entries `seen`, what each command has `earned`, and all faults. None if it is always everything.
    """
    steps, reads, count = compiled.steps, reading.variables, len(compiled.ranges)
    roots, units = set[int]().union(*map(reads, seen)), list[list[int]]()
    for move, group in groupby(range(len(steps)), lambda number: steps[number].move):
        numbers = list(group)
        if len(compiled.moves[move].parts) == 1:
            units += ([number] for number in numbers)
        elif not is_instant(steps[numbers[0]]):
            units.append(numbers)
        else:
            roots.update(*(reading.mentioned(steps[each]) for each in numbers))
            roots.update(*(reads(entry) for each in numbers for entry in earned[each]))
    written = {variable for step in steps for _, assignments in step.updates for variable, _ in assignments}
    if written <= roots or count > _MOST_VARIABLES or sum(map(len, units)) > _MOST_COMMANDS:
        return None

    changes = list(map(effects.changes, steps))
    actions = [unit[0] for unit in units if is_instant(steps[unit[0]])]
    quiet = {
        number
        for unit in units
        for number in unit
        if safe.entries[steps[number].guard] and all(safe.updates[number]) and not earned[number]
        if (is_plain[number] if is_instant(steps[number]) else _has_fixed_rates(compiled, steps[number]))
    }
    quiet -= _endless(quiet.intersection(actions), changes)

    def read_by(number: int) -> set[int]:
        step = steps[number]
        tested = reading.conjuncts(step.guard)
        if safe.entries[step.guard]:
            # To wait for a silent command takes no time, and what any other reads is in the cone.
            tested = tested.difference(effects.priorities.get(number, ()))
        weights = [] if is_plain[number] else [step.rate, *(weight for weight, _ in step.updates)]
        values = (value for _, assignments in step.updates for _, value in assignments)
        return set[int]().union(*map(reads, (*tested, *weights, *values, *earned[number])))

    settled = [(1 << high - low + 1) - 1 if high - low < BITS else 0 for low, high in compiled.ranges]
    for variable, change in (each for own in changes for each in own):
        settled[variable] &= ~change.sources
    needs, cuts = [set[int]() for _ in range(count)], [[each] * bool(each[1]) for each in enumerate(settled)]
    for node, unit in enumerate(units, count):
        needs.append(set[int]().union(*map(read_by, unit)))
        guard = steps[unit[0]].guard
        tested = sorted(needs[node]) if len(unit) == 1 and safe.entries[guard] else []
        barring = ((each, settled[each] & ~effects.allowed(each, guard)) for each in tested if settled[each])
        cuts.append([each for each in barring if each[1]])
        if not quiet.issuperset(unit):
            roots.add(node)
        for variable in {variable for number in unit for variable, change in changes[number] if change.sources}:
            needs[variable].add(node)
    always, pending = set(roots), list(roots)
    while pending:
        if not cuts[node := pending.pop()]:
            pending += needs[node] - always
            always |= needs[node]
    blanks = [(variable, _blank(compiled, variable, settled[variable])) for variable in sorted(written - always)]
    return Cone(sorted(roots), list(map(sorted, needs)), cuts, blanks) if blanks else None


def _blank(compiled: Compiled, number: int, settled: int) -> int:
    """A settled value leaves the fewest commands enabled."""
    low, high = compiled.ranges[number]
    return low + settled.bit_length() - 1 if settled else min(max(low, 0), high)


def _has_fixed_rates(compiled: Compiled, step: Step) -> bool:
    """Whether its rate and weights are constants without a fault."""
    weights = [compiled.table.values[weight] for weight, _ in step.updates]
    rate = 1 if step.rate == ABSENT else compiled.table.values[step.rate]
    is_valid = all(each is not None and not isinstance(each, float) and each >= 0 for each in (rate, *weights))
    return is_valid and (step.command.has_rates or sum(weights) == 1)


def _endless(commands: set[int], changes: Sequence[Sequence[tuple[int, Change]]]) -> set[int]:
    """Those that an endless run of these commands may take again and again. Each has one update.

    A command is not among them if it always moves a variable one way, and none of them moves it back.
    """
    while True:
        poll()
        ways = {(variable, sign) for each in commands for variable, change in changes[each] for sign in change.signs}
        ending = {
            each
            for each in commands
            for variable, change in changes[each]
            if any(change.signs <= {sign} and (variable, -sign) not in ways for sign in (-1, 1))
        }
        if not ending:
            return commands
        commands = commands - ending
