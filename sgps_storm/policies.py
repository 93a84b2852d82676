"""An optimal policy: a table, and a controller that looks up actions, steps its memory and simulates runs."""

import math
import os
from bisect import bisect_left
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cached_property
from numbers import Integral, Rational, Real
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base import memory as machine
from sgps_storm.base.arrays import NONE, States, items_of
from sgps_storm.base.errors import InputError, nearest_names
from sgps_storm.base.float_mode import methods_in_default_mode
from sgps_storm.base.progress import poll
from sgps_storm.formats.columns import Columns, named_apart
from sgps_storm.formats.files import atomic_output
from sgps_storm.formats.printing import Fragment, joined, table_pieces, value_part
from sgps_storm.formats.showing import Shown, View, counted, listed
from sgps_storm.formats.spreadsheets import csv_text
from sgps_storm.solve.policy import Controller, Held, Rules, rows_of

if TYPE_CHECKING:
    from sgps_storm.solve.multi.plans import Mixture

State = int | Mapping[str, Any]
"""A state's number, or the values of all its variables."""
_Texts = tuple[list[str], NDArray[Any]]
"""A column of text: its distinct cells, and the number of each row's."""


@methods_in_default_mode
class Policy(Shown):
    """An optimal policy of an MDP, as a table and as a controller. Its memory is a dictionary, empty if it needs none.

    A state is given by its number, or by a dictionary with the values of all its variables.
    """

    def __init__(self, controller: Controller, for_all_states: Callable[[], Controller] | None = None) -> None:
        self._controller, self._mdp, self._for_all_states = controller, controller.mdp, for_all_states

    def __getstate__(self) -> NoReturn:
        raise TypeError("A policy cannot be copied or pickled. Its columns and the chain that it induces can.")

    def __len__(self) -> int:
        return len(self._rules.states)

    @cached_property
    def all_states(self) -> "Policy":
        """A policy that is optimal from every state, and has rows for them all. It is found on first use."""
        return Policy(self._for_all_states()) if self._for_all_states else self

    @cached_property
    def columns(self) -> Columns:
        """The table: "state", the variables, the parts of the memory and how they change, "choice" and "action"."""
        return Columns({name: _as_array(column) for name, column in self._table().items()})

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the columns as CSV."""
        columns = self._table()
        line = joined([[_as_part(column)] for column in columns.values()], b"", b",", b"\r\n")
        with atomic_output(path) as file:
            file.writelines(table_pieces(csv_text([columns]), line, len(self)))

    def start(self, state: State | None = None) -> dict[str, Any]:
        """The memory of a run that starts in this state, by default the initial one."""
        if state is None and len(self._mdp.initial) > 1:
            raise InputError(f"The model has {len(self._mdp.initial)} initial states. Say in which the run starts.")
        return _plain(self._start(self._mdp.initial if state is None else self._number(state)))

    def choice(self, state: State, memory: Mapping[str, Any] | None = None) -> int:
        """The number of the policy's choice within the state. `memory` is by default `start(state)`."""
        states = self._number(state)
        return int(self._choose(states, self._held(states, memory))[0])

    def action(self, state: State, memory: Mapping[str, Any] | None = None) -> str:
        """The name of the action that `choice` picks."""
        states = self._number(state)
        names, numbers = self._actions(states, self._choose(states, self._held(states, memory)))
        return names[int(numbers[0])]

    def step(self, state: State, memory: Mapping[str, Any], next_state: State) -> dict[str, Any]:
        """The memory after the policy's action in `state` has led to `next_state`."""
        states, target = self._number(state), self._number(next_state)
        held = self._held(states, memory)
        edges = items_of(self._mdp.offsets, rows_of(self._mdp, states, self._choose(states, held)))[1]
        if not len(edges := edges[self._mdp.targets[edges] == target]):
            raise InputError(f"The policy's action in {self._text(states)} cannot lead to {self._text(target)}.")
        copies = np.zeros(len(edges), dtype=np.intp)
        after = self._controller.after(states[copies], {name: each[copies] for name, each in held.items()}, edges)
        if any((each != each[0]).any() for each in after.values()):
            raise InputError(f"The step to {self._text(target)} has several costs. Take the one paid off the memory.")
        return _plain(after)

    def simulate(
        self, steps: int, *, runs: int = 1, seed: int = 0, start: State | None = None
    ) -> dict[str, NDArray[Any]]:
        """Random runs: their states, variables, memory, choices and actions, as arrays by name.

        Entry [r, t] of each is for run r after t steps, from 0 to `steps`. Without `start`, each run starts in one of
        the initial states, which are equally likely.
        """
        for name, number, least in (("steps", steps, 0), ("runs", runs, 1), ("seed", seed, 0)):
            if not isinstance(number, Integral) or number < least:
                raise InputError(f"{name} must be a whole number, {least} or more, but it is {number!r}.")
        machine.require(8 * int(runs) * (int(steps) + 1) * (len(self._mdp.variables) + 6), "the simulation")
        random = np.random.default_rng(int(seed))
        states = random.choice(self._mdp.initial if start is None else self._number(start), runs)
        held = self._drawn(states, random)
        visited, chosen = np.empty((2, runs, steps + 1), dtype=np.uint32)
        memory = {name: np.empty(visited.shape, dtype=each.dtype) for name, each in held.items()}
        for step in range(steps + 1):
            visited[:, step], chosen[:, step] = states, self._choose(states, held)
            for name, each in held.items():
                memory[name][:, step] = each
            edges = self._sampled(rows_of(self._mdp, states, chosen[:, step]), random.random(runs))
            states, held = self._mdp.targets[edges], self._controller.after(states, held, edges)
            poll(step, steps)
        return {name: _as_array(each) for name, each in self._described(Rules(visited, memory, chosen), {}).items()}

    def _view(self) -> View:
        title, facts = f"Policy with {counted(len(self), 'row')}", {"memory": listed(self._rules.memory) or "none"}
        return View(title, facts, self.columns)

    def _drawn(self, states: States, random: np.random.Generator) -> Held:
        return self._start(states)

    def _sampled(self, rows: NDArray[np.uint64], draws: NDArray[np.float64]) -> NDArray[np.intp]:
        """For each row, the edge that its draw from [0, 1) picks."""
        offsets, edges = items_of(self._mdp.offsets, rows)
        sums, ends = np.cumsum(np.append(0, self._mdp.weights[edges].astype(np.float64))), offsets.astype(np.intp)
        places = np.searchsorted(sums, sums[ends[:-1]] + draws * np.diff(sums[ends]), side="right")
        return np.asarray(edges[np.minimum(places, ends[1:]) - 1])

    @cached_property
    def _rules(self) -> Rules:
        return self._controller.rules()

    def _table(self) -> dict[str, NDArray[Any] | _Texts]:
        rules = self._rules
        changes = {f"next_{name}": _changes(rules, each) for name, each in rules.memory.items() if rules.successors}
        return self._described(rules, changes)

    def _described(self, rules: Rules, more: dict[str, _Texts]) -> dict[str, NDArray[Any] | _Texts]:
        actions = self._actions(rules.states, rules.choices)
        own: dict[str, NDArray[Any] | _Texts] = {**rules.memory, **more, "choice": rules.choices, "action": actions}
        taken = {"state", "automaton", "phase", "plan_chance", *own}
        variables = {name: each[rules.states] for name, each in named_apart(self._mdp.variables, taken).items()}
        return {"state": rules.states, **variables, **own}

    def _actions(self, states: States, choices: States) -> _Texts:
        if not (actions := self._mdp.actions):
            return [""], np.zeros_like(states)
        return list(actions.names), actions.numbers[self._mdp.offsets[rows_of(self._mdp, states, choices)]]

    def _start(self, states: States) -> Held:
        if (held := self._controller.start(states)) is None:
            raise InputError(
                f"This policy has a memory, and is not made for runs that start in {self._text(states)}. "
                "Pass the memory that start and step have given, or use policy.all_states."
            )
        return held

    def _choose(self, states: States, held: Held) -> States:
        choices = self._controller.choose(states, held)
        if (choices == NONE).any() and not held and self._is_part_of_all_states:
            choices = self.all_states._controller.choose(states, held)
        if (choices == NONE).any():
            where = self._text(states[choices == NONE]) + f" with the memory {_plain(held)}" * bool(held)
            advice = " policy.all_states can start in any state." * (self._for_all_states is not None)
            raise InputError(f"The policy never reaches {where}.{advice}")
        return choices

    @cached_property
    def _is_part_of_all_states(self) -> bool:
        """Whether that policy goes on from this one. A run that switched between two optimal ones could fail."""
        other = self.all_states
        choices = None if other._rules.memory else other._controller.choose(self._rules.states, {})
        return choices is not None and np.array_equal(choices, self._rules.choices)

    def _held(self, states: States, memory: Mapping[str, Any] | None) -> Held:
        if memory is None:
            return self._start(states)
        names = list(self._rules.memory)
        if not isinstance(memory, Mapping) or set(memory) != set(names) or not all(map(_is_number, memory.values())):
            wanted = f"a dictionary with a number for {' and '.join(names)}" if names else "empty, as it needs none"
            raise InputError(f"The memory of this policy must be {wanted}, but it is {memory!r}.")
        # A float stands for its shortest decimal.
        return {name: np.array([int(x) if x == int(x) else Fraction(str(x))]) for name, x in memory.items()}

    def _number(self, state: State) -> States:
        """The number of a state, as an array of one."""
        if isinstance(state, Mapping):
            return self._with_values(state)
        if not isinstance(state, Integral) or isinstance(state, bool) or not 0 <= state < self._mdp.states:
            wanted = f"a dictionary of its variables or a number from 0 to {self._mdp.states - 1}"
            raise InputError(f"A state must be {wanted}, but it is {state!r}.")
        return np.array([state], dtype=np.uint32)

    def _with_values(self, values: Mapping[str, Any]) -> States:
        variables = self._mdp.variables
        if not variables:
            raise InputError("The model holds no values of variables, so give the number of the state.")
        for name, value in values.items():
            if name not in variables:
                raise InputError(f'The model has no variable "{name}". {nearest_names(str(name), variables)}')
            if not _is_number(value):
                raise InputError(f"The variable {name} must be a number or a truth value, but it is {value!r}.")
        if missing := [name for name in variables if name not in values]:
            raise InputError(f"The state lacks a value for {', '.join(missing)}.")
        wanted, columns = [values[name] for name in variables], list(variables.values())

        def key(state: int) -> list[Any]:
            return [column.item(state) for column in columns]

        first = bisect_left(self._by_values, wanted, key=key)
        found = [state for state in self._by_values[first : first + 2] if key(state) == wanted]
        if len(found) != 1:
            count = "several states" if found else "no reachable state"
            raise InputError(f"The model has {count} with {_assignments(values)}.")
        return np.array(found, dtype=np.uint32)

    @cached_property
    def _by_values(self) -> NDArray[np.intp]:
        return np.lexsort(list(self._mdp.variables.values())[::-1])

    def _text(self, states: States) -> str:
        values = {name: column[states[0]] for name, column in self._mdp.variables.items()}
        return f"the state {_assignments(values) or states[0]}"


@methods_in_default_mode
class RandomisedPolicy(Policy):
    """A `Policy` for several objectives that draws one of a few deterministic plans. Its memory says which."""

    def __init__(self, mixture: "Mixture") -> None:
        super().__init__(mixture)
        self._plans, self._chances = mixture.plans, mixture.chances

    @property
    def all_states(self) -> Policy:
        """Raises `InputError`, as such a policy is made for the initial state alone."""
        raise InputError("A policy for several objectives is made for the initial state alone.")

    @property
    def chances(self) -> dict[int, Any]:
        """The probability of each plan, by its number."""
        exact = self._mdp.exact
        return {plan + 1: Fraction(str(each)) if exact else float(each) for plan, each in enumerate(self._chances)}

    def start(self, state: State | None = None, *, seed: int | None = None) -> dict[str, Any]:
        """The memory of a new run, whose plan is drawn at random."""
        return _plain(
            self._drawn(self._mdp.initial if state is None else self._number(state), np.random.default_rng(seed))
        )

    def _drawn(self, states: States, random: np.random.Generator) -> Held:
        if (others := states != self._plans.model_states[self._plans.roots[0]]).any():
            raise InputError(f"This policy is not made for runs that start in {self._text(states[others])}.")
        rows = random.choice(self._plans.roots, len(states), p=self._chances.astype(np.float64))
        return {name: column[rows] for name, column in self._plans.memory.items()}

    def _start(self, states: States) -> Held:
        raise InputError("This policy draws a plan at random. Pass the memory that start and step have given.")

    def _table(self) -> dict[str, NDArray[Any] | _Texts]:
        table, chances = super()._table(), np.repeat(self._chances, np.diff(self._plans.roots, append=len(self)))
        if "plan" in self._plans.memory:
            table["plan_chance"] = chances
        return table


def policy_of(controller: Controller, for_all_states: Callable[[], Controller] | None = None) -> Policy:
    """The policy that a controller stands for."""
    from sgps_storm.solve.multi.plans import Mixture

    return RandomisedPolicy(controller) if isinstance(controller, Mixture) else Policy(controller, for_all_states)


def _changes(rules: Rules, part: NDArray[Any]) -> _Texts:
    """For each row, the successors at which a part of the memory changes, as in "17->2 23->2": state, then value."""
    assert rules.successors is not None
    sources, targets = rules.successors.sources(), rules.successors.targets
    changing = part[sources] != part[targets]
    sources, targets = sources[changing], targets[changing]
    is_last = np.diff(sources, append=-1) != 0
    line: list[Fragment] = [rules.states[targets], b"->", part[targets], ([b" ", b"\n"], is_last)]
    cells = b"".join(table_pieces("\n", line, len(targets))).decode().splitlines()
    numbers = np.zeros(len(part), dtype=np.uint32)
    numbers[sources[is_last]] = np.arange(1, len(cells))
    return cells, numbers


def _as_array(column: NDArray[Any] | _Texts) -> NDArray[Any]:
    return np.array(column[0], dtype=object)[column[1]] if isinstance(column, tuple) else column.copy()


def _as_part(column: NDArray[Any] | _Texts) -> Fragment:
    if not isinstance(column, tuple):
        return value_part(column)
    cells = [csv_text([[cell]]).removesuffix("\r\n") if cell else "" for cell in column[0]]
    return [cell.encode(errors="replace") for cell in cells], column[1]


def _plain(held: Held) -> dict[str, Any]:
    return {name: each.item(0) for name, each in held.items()}


def _is_number(value: Any) -> bool:
    return isinstance(value, Rational | np.bool_) or (isinstance(value, Real) and math.isfinite(value))


def _assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={str(value).lower()}" for name, value in values.items())
