"""A program with the values of its constants, checked and in the form that the kernel reads."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base._constants import NONE
from sgps_storm.base.assignments import spelt
from sgps_storm.base.errors import InputError, LimitError, SgpsError, nearest_names
from sgps_storm.base.kept import Kept
from sgps_storm.explore._kernel import Kernel
from sgps_storm.explore.like_storm import TableLikeStorm
from sgps_storm.explore.moves import Move, action_rewards, assigned, moves_of, reward_after
from sgps_storm.explore.table import Table, Value
from sgps_storm.language.programs.tree import ZERO, Command, Definition, Place, Program, Variable, combined, names_in
from sgps_storm.language.syntax import Label, Name, Node, Operation
from sgps_storm.language.tree import walk

if TYPE_CHECKING:
    from sgps_storm.explore.costs import Tags

ABSENT = NONE
"""No entry or step."""

TIME = "\0time"
"""The name of a reward structure that every program has: 1 for each step or unit of time, in deadlocks too."""
_PENALTIES, _REST = "\0penalties of ", "\0rest of "
"""In front of the name of a reward structure, they name its negative action rewards, and all its other rewards."""

_INT_RANGE = 2**32 - 1
"""Of a variable without a range."""


class Step(NamedTuple):
    """A command, with entries of the table for its expressions."""

    command: Command
    move: int
    part: int
    guard: int
    rate: int
    updates: list[tuple[int, list[tuple[int, int]]]]
    """Each with its weight, and the variable and the value of its assignments."""


class Findings:
    """What is worked out from a compiled program on demand, and holds for its copies too."""

    def __init__(self) -> None:
        self.initial_states: NDArray[np.uint64] | None = None
        """Packed."""
        self.properties = Kept[tuple[Node, Node, Mapping[str, Value]]]()
        """Each as written and as resolved, with the given constants that have gone into it."""


class Compiled:
    """A program with the values of its constants, as entries of one table of expressions."""

    def __init__(
        self,
        program: Program,
        given: Mapping[str, Value],
        exact: bool = False,
        *,
        like_storm: bool = False,
        pinned: int = 0,
    ) -> None:
        """With `like_storm`, the kernel compares reals in doubles, and lets no sum of probabilities off.

        `pinned` has the constants that have shaped the program as it was read, as bits of `Table.uses`.
        """
        self.like_storm, self._pinned = like_storm, pinned
        self.program, self.table, self.exact = (
            program,
            (TableLikeStorm if like_storm else Table)(program, given, exact),
            exact,
        )
        self.table.pinned = pinned
        self.table.special_labels = {"init": self._initial, "deadlock": self._deadlock}
        self._places: dict[int, Place] = {}
        self._shaping = 0
        self.found = Findings()
        self.is_differentiated = False
        """Whether derivatives are wanted, so that a merging must hold for nearby values of the real constants too."""
        self._numbers = {variable.name: number for number, variable in enumerate(program.variables)}
        self._check_names()
        self._fold_constants()
        try:
            self.ranges = list(map(self._range, program.variables))
            self.moves: list[Move] = moves_of(program)
            self.steps = self._steps()
            self.initial = self._initial()
            self._check_the_rest()
        except InputError:
            if not self.table.unset_in(self.table.needed):
                raise
        if unset := self.table.unset_in(self.table.needed):
            raise missing(unset if hasattr(self, "initial") else self.table.unset_in(-1), program.where)
        self._needed = self.table.needed | self.table.pinned
        self.size = len(self.table.types) + sum(len(step.updates) for step in self.steps)
        """The number of its own expressions and updates. No property adds to it."""
        self.booleans = self._booleans()
        """The variables, constants and formulas that are truth values."""

    def anew(self, exact: bool, more: Mapping[str, Definition] | None = None) -> "Compiled":
        """The same program and constants, and perhaps `more` of those, with a table that no property has added to."""
        program = replace(self.program, constants={**self.program.constants, **more}) if more else self.program
        return Compiled(program, self.table.given, exact, pinned=self._pinned)

    def under(self, given: Mapping[str, Value]) -> "Compiled | None":
        """A copy for other values of the constants, which spares compiling. None unless only its weights change."""
        if self.like_storm or self.table.changed_in(given, self._shaping) or not (table := self.table.under(given)):
            return None
        other = copy(self)
        other.table, other._places = table, self._places.copy()
        table.special_labels = {"init": other._initial, "deadlock": other._deadlock}
        vars(other).pop("parameters", None)
        return other

    def with_steps(self, steps: list[Step]) -> "Compiled":
        """The same program and table, but with other guards and assignments in its commands."""
        other = copy(self)
        other.steps = steps
        vars(other).pop("code", None)
        return other

    @property
    def shaping(self) -> list[str]:
        """The constants that occur in a guard, a range, an update or an initial value."""
        return self.table.names_in(self.shaping_bits)

    @property
    def shaping_bits(self) -> int:
        return self._shaping | self.table.pinned

    @property
    def moving_bits(self) -> int:
        """The constants by which it is differentiated."""
        reals = (bit for name, bit in self.table.bits.items() if self.program.constants[name].type == "double")
        return sum(reals) & ~self.shaping_bits if self.is_differentiated else 0

    @cached_property
    def parameters(self) -> dict[str, Value]:
        """The given constants that occur anywhere in the model, with their values."""
        program, table, needed = self.program, self.table, self._needed
        # JANI's rewards are compiled only when they are asked for.
        for item in (item for rewards in program.rewards.values() for item in rewards.items):
            for part in (*walk(item.guard), *walk(item.value)):
                if isinstance(part, Name) and part.name in program.constants:
                    needed |= table.uses[table.entry(part)]
        return {name: table.given[name] for name in table.names_in(needed) if name in table.given}

    def names(self) -> list[str]:
        return [*self._numbers, *self.program.constants, *self.program.formulas]

    def _booleans(self) -> frozenset[str]:
        table, constants = self.table, self.program.constants
        found = {
            name for name in (*self._numbers, *self.program.formulas) if table.types[table.entry(Name(name))] == "bool"
        }
        return frozenset(found | {name for name, each in constants.items() if each.type == "bool"})

    @contextmanager
    def at(self, place: Place) -> Iterator[None]:
        try:
            yield
        except (InputError, LimitError) as error:
            raise self._located(error, place) from None

    def place_of(self, entry: int) -> Place:
        return self._places.get(entry, "")

    def state_reward(self, name: str) -> int:
        if name == TIME or name.startswith(_PENALTIES):
            return self.table.literal(int(name == TIME))
        name = name.removeprefix(_REST)
        items = [item for item in self.program.rewards[name].items if item.action is None]
        with self.at(place := items[0].place if len(items) == 1 else f'the rewards "{name}"'):
            entry = self.table.entry(
                combined("+", [Operation("?:", (item.guard, item.value, ZERO)) for item in items]), "double"
            )
        self._places[entry] = place
        return entry

    def action_rewards(self, name: str) -> list[int]:
        """For each step."""
        if name == TIME:
            return [ABSENT] * len(self.steps)
        for prefix, operator in ((_PENALTIES, "min"), (_REST, "max")):
            if name.startswith(prefix):
                signed, zero = self.action_rewards(name.removeprefix(prefix)), self.table.entry(ZERO, "double")
                return [each if each == ABSENT else self.table.operation(operator, each, zero) for each in signed]
        rewards = self.program.rewards[name]
        with self.at(place := f'the rewards "{name}"'):
            nodes = action_rewards(self.moves, rewards, self.program)
            entries = [ABSENT if node is None else self.table.entry(node, "double") for node in nodes]
        self._places |= dict.fromkeys(entries, place)
        return entries

    def outcome_rewards(self, name: str) -> dict[int, list[int]]:
        """For each step whose reward depends on its outcome, the reward of each update. A bound tells those apart."""
        if name == TIME or (reward := self.program.rewards[name].on_steps) is None:
            return {}
        found, read = {}, names_in([reward])
        with self.at(f'the rewards "{name}"'):
            for number, command in enumerate(step.command for step in self.steps):
                if len(command.updates) > 1 and any(each.variable in read for each in assigned([command])):
                    nodes = (reward_after(each.assignments, reward, self.program) for each in command.updates)
                    found[number] = [self.table.entry(node, "double") for node in nodes]
        return found

    def action_of(self, step: int) -> str:
        if step == ABSENT:
            return ""
        move, place = self.moves[self.steps[step].move], self.steps[step].command.place
        return move.action or (
            place if isinstance(place, str) else f"{self.program.modules[move.modules[0]].name}, line {place}"
        )

    def kernel(self, automaton_states: int = 1) -> Kernel:
        """One that knows the expressions so far. Its last variable is for the state of an automaton."""
        ranges, table = [*self.ranges, (0, automaton_states - 1)], self.table
        return Kernel(ranges, table.code, table.reals, table.exact_value, self.exact, self.like_storm)

    def reward_entries(self, rewards: Sequence[str]) -> tuple[list[int], list[int]]:
        """Those of the states, and those of the steps. The latter are by step, and then by reward."""
        in_states, in_steps = list(map(self.state_reward, rewards)), list(map(self.action_rewards, rewards))
        return in_states, [entry for entries in zip(*in_steps, strict=True) for entry in entries]

    def may_cancel(self, rewards: Sequence[str]) -> bool:
        """Whether one row may mix steps whose rewards have opposite signs. Doubles would lose digits of their mean."""
        if self.program.kind == "mdp":
            return False
        structures = ({*self.action_rewards(name)} - {ABSENT} for name in rewards)
        return any(len(own) > 1 and self.kernel().signs(list(own)) == {-1, 1} for own in structures)

    def by_sign(self, rewards: Sequence[str]) -> Sequence[str]:
        """Reward structures that add up to these, and in which nothing cancels: two for each, or just these."""
        if not self.may_cancel(rewards):
            return rewards
        return [part + name for name in rewards for part in (_REST, _PENALTIES)]

    def may_be_negative(self, rewards: Sequence[str]) -> bool:
        """Whether the program's text leaves it open that one of these rewards is negative in some state."""
        in_states, in_steps = self.reward_entries(rewards)
        return bool(rewards) and -1 in self.kernel().signs(list({*in_states, *in_steps} - {ABSENT}))

    @cached_property
    def tags(self) -> "Tags":
        from sgps_storm.explore.costs import Tags

        return Tags(self.program, self.moves)

    def loaded(self, rewards: Sequence[str] = (), automaton_states: int = 1, *, tagged: bool = False) -> Kernel:
        in_states, by_step = self.reward_entries(rewards)
        if tagged:
            automaton_states = 1 << (automaton_states - 1).bit_length() + self.tags.bits
        kernel, program = self.kernel(automaton_states), self.program
        kernel.load(
            self.code,
            program.kind,
            not program.deadlocks_earn and TIME not in rewards,
            in_states,
            by_step,
        )
        if tagged and self.tags.bits:
            kernel.tag(self.tags.of_updates, self.tags.bits)
        return kernel

    @cached_property
    def code(self) -> list[int]:
        """The commands, as `PackedProgram::read` takes them."""
        code: list[int] = []
        for command, move, part, guard, rate, updates in self.steps:
            code += (guard, rate, not command.has_rates, move, part, len(self.moves[move].parts), len(updates))
            for weight, assignments in updates:
                code += (weight, len(assignments))
                for assignment in assignments:
                    code += assignment
        return code

    def _located(self, error: SgpsError, place: Place) -> SgpsError:
        if error.is_located:
            return error
        if isinstance(error, LimitError) and error.limit != "formula_depth":
            return error
        if isinstance(error, LimitError):
            return LimitError(
                str(self.program.error(place, "an expression has too many levels of nesting.")), is_located=True
            )
        return self.program.error(place, str(error)[0].lower() + str(error)[1:], type(error))  # type: ignore[arg-type]

    def _check_names(self) -> None:
        program, seen = self.program, set()
        declared = [(each.name, each.place) for each in program.variables]
        declared += [
            (name, each.place) for group in (program.constants, program.formulas) for name, each in group.items()
        ]
        for name, place in declared:
            if name in seen:
                raise program.error(place, f'"{name}" is defined twice.')
            seen.add(name)

    def _fold_constants(self) -> None:
        """In their order, so that a long chain of them is not a deep expression."""
        for name, constant in self.program.constants.items():
            with self.at(constant.place):
                self.table.entry(Name(name))
        self.table.forget_needed()  # A constant that nothing uses needs no value.

    def _range(self, variable: Variable) -> tuple[int, int]:
        if variable.type == "bool":
            return 0, 1
        with self.at(variable.place):
            low, high = (
                None if end is None else self._shaping_value(end, "int") for end in (variable.low, variable.high)
            )
            low = low if low is not None else -(2**31) if high is None else high - _INT_RANGE
            high = low + _INT_RANGE if high is None else high
            if not -(2**61) <= low <= high <= 2**61:
                raise InputError(
                    f"the range {low}..{high} of {variable.name} is {'empty' if low > high else 'too wide'}."
                )
        return low, high

    def _shaping_value(self, node: Node, wanted: str) -> int:
        self._shaping |= self.table.uses[self.table.entry(node, wanted)]
        return int(self.table.constant(node, wanted))

    def _steps(self) -> list[Step]:
        steps: list[Step] = []
        place: Place = ""
        try:
            for number, move in enumerate(self.moves):
                if len(move.modules) > 1 and len({each.has_rates for part in move.parts for each in part}) > 1:
                    place = move.parts[0][0].place
                    raise InputError(f"the action {move.action} synchronises rates with probabilities.")
                for part, commands in enumerate(move.parts):
                    # A move that has been written out has the assignments of several modules in one part.
                    owner = (
                        self.program.modules[move.modules[part]].name if len(move.modules) == len(move.parts) else None
                    )
                    for command in commands:
                        place = command.place
                        steps.append(self._step(command, number, part, owner))
        except (InputError, LimitError) as error:
            raise self._located(error, place) from None
        return steps

    def _step(self, command: Command, move: int, part: int, module: str | None) -> Step:
        entry, uses, variables = self.table.entry, self.table.uses, self.program.variables
        guard, updates = entry(command.guard, "bool"), []
        shaping = uses[guard]
        for weight, assignments in command.updates:
            written = {}
            for name, value, _, _ in assignments:
                if (number := self._numbers.get(name)) is None:
                    if name in self.program.transients:
                        continue
                    raise InputError(f'there is no variable "{name}". {nearest_names(name, self._numbers)}')
                if number in written:
                    raise InputError(f"an update assigns {name} twice.")
                if module and variables[number].module not in (None, module):
                    raise InputError(f"the module {module} cannot assign {name}, which belongs to another.")
                written[number] = found = entry(value, variables[number].type)
                shaping |= uses[found]
            updates.append((entry(weight, "double"), list(written.items())))
        self._shaping |= shaping
        return Step(
            command, move, part, guard, ABSENT if command.rate is None else entry(command.rate, "double"), updates
        )

    def _initial(self) -> int:
        table, program, parts = self.table, self.program, []
        for variable, (low, high) in zip(program.variables, self.ranges, strict=True):
            if variable.initial is not None:
                with self.at(variable.place):
                    value = self._shaping_value(variable.initial, variable.type)
                    if not low <= value <= high:
                        raise InputError(
                            f"the initial value {value} of {variable.name} is out of its range {low}..{high}."
                        )
                name = table.entry(Name(variable.name))
                parts.append(
                    table.operation("=", name, table.literal(bool(value) if variable.type == "bool" else value))
                )
        if program.initial and program.initial.value:
            with self.at(program.initial.place):
                parts.append(table.entry(program.initial.value, "bool"))
            self._shaping |= table.uses[parts[-1]]
        entry = table.operation("&", *parts)
        self._places[entry] = program.initial.place if program.initial else ""
        return entry

    def _check_the_rest(self) -> None:
        program, table = self.program, self.table
        for name, label in program.labels.items():
            with self.at(label.place):
                self._places[table.entry(Label(name), "bool")] = label.place
        for name, formula in program.formulas.items():
            with self.at(formula.place):
                table.entry(Name(name))
        # JANI's rewards come from its properties, and one that is not selected must spoil nothing.
        for item in (item for rewards in program.rewards.values() for item in rewards.items if not program.is_jani):
            with self.at(item.place):
                table.entry(item.guard, "bool")
                table.entry(item.value, "double")

    def can_move(self, step: Step) -> int:
        """Where a command is enabled and has a positive weight."""
        table, zero = self.table, self.table.literal(0)
        weights = [step.rate] if step.rate != ABSENT else [each for each, _ in step.updates] * step.command.has_rates
        if not weights:
            return step.guard
        pinned = table.pinned
        entry = table.operation(
            "&", step.guard, table.operation("|", *(table.operation("!=", each, zero) for each in weights))
        )
        # Whoever changes a weight sees for itself whether it becomes or stops being 0.
        table.pinned = pinned
        return entry

    def _deadlock(self) -> int:
        if not hasattr(self, "steps"):
            raise InputError('a command cannot use the label "deadlock".')
        enabled: list[list[list[int]]] = [[[] for _ in move.parts] for move in self.moves]
        for step in self.steps:
            enabled[step.move][step.part].append(self.can_move(step))
        join = self.table.operation
        return join("!", join("|", *(join("&", *(join("|", *part) for part in move)) for move in enabled)))


def missing(names: Sequence[str], where: str) -> InputError:
    subject = f"the constant {names[0]} has" if len(names) == 1 else f"the constants {', '.join(names)} have"
    example = ",".join(f"{spelt(name)}=..." for name in names)
    advice = f"Give --constants {example} (in Python, the argument constants)."
    return InputError(f"{where}: {subject} no value (undefined). {advice}", is_located=True)
