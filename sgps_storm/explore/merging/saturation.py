"""Actions that only set a flag, as the gates of a fault tree do. Their order and priorities do not matter.

Each gives one variable a value that all of them agree on. That disables only those with the same effect, and enables no
other kind of action. So from a state in which only they are enabled, every run comes to the same least fixed point.
"""

from collections.abc import Sequence

from sgps_storm.base.progress import poll
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.merging.commands import Reading, is_instant
from sgps_storm.explore.merging.effects import Effects
from sgps_storm.explore.merging.faultless import Faultless


def find_flags(
    compiled: Compiled,
    atoms: Sequence[int],
    is_plain: Sequence[bool],
    reading: Reading,
    effects: Effects,
    safe: Faultless,
) -> dict[int, int]:
    """The variable that each such command sets. The atoms read at most one of those, so they change at most once."""
    steps, reads = compiled.steps, reading.variables
    flags, values = dict[int, int](), dict[int, int]()

    def allows(guard: int, variable: int) -> bool:
        """Whether it may hold once the flag is set."""
        return bool(effects.allowed(variable, guard) >> values[variable] - compiled.ranges[variable][0] & 1)

    for number, step in enumerate(steps):
        is_alone = is_plain[number] and len(compiled.moves[step.move].parts) == 1
        if is_alone and safe.entries[step.guard] and all(safe.updates[number]):
            changed = [(variable, list(each.targets)) for variable, each in effects.changes(step) if each.sources]
            match changed:
                case [(variable, [int(value)])]:
                    # A command that is never enabled has no fault, whatever value it names.
                    low, high = compiled.ranges[variable]
                    if low <= value <= high and values.setdefault(variable, value) == value:
                        flags |= {} if allows(step.guard, variable) else {number: variable}
    if len(seen := set(flags.values()) & set[int]().union(*map(reads, atoms))) > 1:
        flags = {number: variable for number, variable in flags.items() if variable not in seen}
    actions = [number for number, step in enumerate(steps) if is_instant(step)]
    while flags:
        poll()
        barred, variables = set[int](), set(flags.values())
        for number in actions:
            waits = effects.priorities[number] if number in flags else ()
            for conjunct in reading.conjuncts(steps[number].guard).difference(waits):
                for variable in reads(conjunct) & variables:
                    # It must still hold for another flag's command, and must fail for any other action.
                    is_own = variable == flags.get(number)
                    if len(reads(conjunct)) > 1 or not (is_own or allows(conjunct, variable) == (number in flags)):
                        barred.add(variable)
        if not barred:
            break
        flags = {number: variable for number, variable in flags.items() if variable not in barred}
    return flags
