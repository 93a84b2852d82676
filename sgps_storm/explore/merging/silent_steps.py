"""The reductions of a Markov automaton that look at each state's enabled actions.

A state is skipped if it has one action, which has one outcome, earns nothing and changes no atom; or if all its
actions only set flags. Where time passes, the variables outside the state's cone of influence are reset.
"""

from collections.abc import Sequence

from sgps_storm.base.records import record
from sgps_storm.explore.compiled import ABSENT, TIME, Compiled
from sgps_storm.explore.merging._silent_steps import silent_steps
from sgps_storm.explore.merging.commands import Reading, is_instant
from sgps_storm.explore.merging.cone import Cone, find_cone
from sgps_storm.explore.merging.confluence import Confluence, find_confluence
from sgps_storm.explore.merging.effects import Effects
from sgps_storm.explore.merging.faultless import faultless
from sgps_storm.explore.merging.merging import Field
from sgps_storm.explore.merging.saturation import find_flags


@record
class SilentSteps:
    actions: Compiled
    """The program without its rates."""
    atoms: Sequence[int]
    is_plain: Sequence[bool]
    """For each of its commands, whether it has one outcome and earns nothing."""
    flags: Sequence[int]
    """For each of its commands, the variable that it sets as a flag, or `ABSENT`."""
    passes: bool
    """Whether states are skipped."""
    cone: Cone | None
    confluence: Confluence | None
    maps: dict[tuple[Field, ...], object]
    """Those that have been made."""

    @property
    def descriptions(self) -> list[str]:
        own = ["actions that leave no choice taken at once"] * self.passes
        own += ["variables forgotten once they can no longer matter"] * bool(self.cone)
        return [*(self.confluence.descriptions if self.confluence else ()), *own]

    def state_map(self, fields: Sequence[Field], /) -> object:
        if (layout := tuple(fields)) not in self.maps:
            confluence = self.confluence and self.confluence.state_map(fields)
            own = self.actions, self.atoms, self.is_plain, self.flags, self.passes, self.cone
            self.maps[layout] = silent_steps(*own, confluence)
        return self.maps[layout]


def find_silent_steps(compiled: Compiled, atoms: Sequence[int], rewards: Sequence[str]) -> SilentSteps | None:
    """The reductions of a Markov automaton's instantaneous steps.

    They keep time, rewards and the order in which the atoms change, but not the number of steps.
    """
    table, steps = compiled.table, compiled.steps
    in_states, gains = list(map(compiled.state_reward, rewards)), list(map(compiled.action_rewards, rewards))
    reading, safe = Reading(table), faultless(compiled)
    confluence = find_confluence(compiled, atoms, rewards, reading, safe)
    earned = [
        [each[number] for each in gains if each[number] != ABSENT and table.values[each[number]] != 0]
        for number in range(len(steps))
    ]
    is_plain = [is_instant(step) and not own and reading.is_sure(step) for step, own in zip(steps, earned, strict=True)]
    # These are not evaluated in a state that is skipped.
    unseen = [*in_states, *(step.guard for step in steps if not is_instant(step))]
    passes = any(is_plain) and all(safe.entries[entry] for entry in unseen)
    # Where a deadlock has no reward, it matters whether anything at all can still move.
    minds_deadlocks = bool(rewards) and TIME not in rewards and not compiled.program.deadlocks_earn
    effects, seen = Effects(compiled, reading), [*atoms, *in_states]
    cone = None if minds_deadlocks else find_cone(compiled, seen, earned, is_plain, reading, effects, safe)
    if not (passes or cone or confluence):
        return None
    flags = find_flags(compiled, atoms, is_plain, reading, effects, safe) if passes else {}
    numbers = [number for number, step in enumerate(steps) if is_instant(step)]
    actions = compiled.with_steps([steps[each] for each in numbers])
    own = [is_plain[each] for each in numbers], [flags.get(each, ABSENT) for each in numbers]
    return SilentSteps(actions, atoms, *own, passes, cone, confluence, {})
