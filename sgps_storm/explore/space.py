"""Explores a program, and keeps its states."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import MAX_STATES, Mask, Numbers, States, distinct
from sgps_storm.base.errors import BeyondDoubles, InputError, LimitError
from sgps_storm.base.lazy import LazyValues
from sgps_storm.base.limits import Limits
from sgps_storm.base.options import Options
from sgps_storm.base.progress import at_checkpoints
from sgps_storm.base.records import record
from sgps_storm.explore._kernel import DEADLOCKED, LETTER_SHIFT, Kernel
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.faults import BEYOND_DOUBLES, explained
from sgps_storm.explore.observer import Observer
from sgps_storm.explore.weights import OtherGraph, Terms, with_values
from sgps_storm.language.syntax import Label
from sgps_storm.model.actions import Actions
from sgps_storm.model.balance import balanced_rows
from sgps_storm.model.costs import Costs, nearest_doubles
from sgps_storm.model.model import Model, kind_of
from sgps_storm.model.numbering import Numbering

if TYPE_CHECKING:
    from sgps_storm.explore.merging.merging import Merging

KEPT_STATES = 1 << 24
"""So many states of earlier explorations are kept beside the one that is being made."""
_STATES_FOR_A_FAULT = 1 << 20
"""After a fault in a representative, so many real states are searched for one that has it."""
_FIRST_STRIDE, _STRIDE_GROWTH = 256, 4
"""A state may have very many successors, so a search for the first states expands few at a time."""


@record
class Search:
    """What to explore."""

    compiled: Compiled
    options: Options
    observer: Observer | None = None
    rewards: Sequence[str] = ()
    """Those that are found at once. QueryOperator for another, or for actions without `actions`, explores again."""
    actions: bool = False
    records: bool = False
    """Whether weights are kept as terms, which exact arithmetic always needs."""
    merging: "Merging | None" = None
    """With this, only representatives are explored."""
    tagged: bool = False
    """Whether each edge gets a tag that says what it costs. Edges with different tags stay apart."""

    def kernel(self, limit: int) -> tuple[Kernel, NDArray[np.uint64]]:
        """A kernel that is ready to go, and the representative of each initial state."""
        compiled, observer = self.compiled, self.observer
        kernel = compiled.loaded(self.rewards, observer.states if observer else 1, tagged=self.tagged)
        if observer:
            kernel.observe(observer.atoms, observer.moves, observer.marks)
        variables = compiled.program.variables
        unbounded = [
            place for place, each in enumerate(variables) if each.type == "int" and not (each.low and each.high)
        ]
        kernel.limit(limit, self.options.limits.unbounded_states, unbounded)
        initial = initial_states(compiled, self.options)
        padding = np.zeros((len(initial), kernel.words - initial.shape[1]), dtype=np.uint64)
        if self.merging:
            kernel.merge(self.merging.state_maps(self.fields(kernel)))
        return kernel, kernel.representatives(np.hstack((initial, padding)))

    def fields(self, kernel: Kernel) -> list[tuple[int, int, int, int]]:
        """Where each variable of the program lies in a packed state."""
        return [kernel.field(number) for number in range(len(self.compiled.ranges))]

    @contextmanager
    def explained(self, kernel: Kernel) -> Iterator[None]:
        """Puts a kernel's failures into words. A fault is shown in a real state, if one of the first has it."""
        try:
            with explained(self.compiled, kernel, self.options.limits):
                yield
        except InputError as error:
            if not self.merging or isinstance(error, BeyondDoubles):
                raise
            with suppress(LimitError, MemoryError), at_checkpoints(None):
                Exploration(replace(self, merging=None)).within(_STATES_FOR_A_FAULT)
            merged = "; ".join(self.merging.descriptions)
            remark = f"This state stands for a reachable one with that fault ({merged}), which --no-merging shows."
            raise error.reworded(f"{error}\n{remark}") from None


def unpacked(states: NDArray[np.uint64], field: tuple[int, int, int, int]) -> NDArray[np.int64]:
    """The values of one variable in packed states."""
    word, shift, mask, low = field
    return (states[:, word] >> np.uint64(shift) & np.uint64(mask)).view(np.int64) + low


def initial_states(compiled: Compiled, options: Options) -> NDArray[np.uint64]:
    """Packed, and ordered by their variables."""
    program, limits = compiled.program, options.limits
    unset = [
        each for each in program.variables if each.type == "int" and not ((each.low and each.high) or each.initial)
    ]
    name = "unbounded_states" if unset and limits.unbounded_states < limits.product_states else "product_states"
    most = max(min(getattr(limits, name), MAX_STATES), 1)
    if (states := initial_states_within(compiled, limits, most)) is None:
        reason = f", in which {unset[0].name} has no range," if unset else ""
        raise limits.exceeded(name, f"The number of initial states{reason}")
    if not len(states):
        raise program.error(compiled.place_of(compiled.initial), "no state is initial.")
    return states


def initial_states_within(compiled: Compiled, limits: Limits, most: int) -> NDArray[np.uint64] | None:
    """The packed initial states. None if there are more than `most`, which are then not listed."""
    if compiled.found.initial_states is None:
        kernel = compiled.kernel()
        with explained(compiled, kernel, limits):
            compiled.found.initial_states = kernel.states_where(compiled.initial, most)
    states = compiled.found.initial_states
    return None if states is None or len(states) > most else states


class Exploration:
    """One that can be given a budget, and can go on after that has stopped it. After an error it cannot."""

    def __init__(self, search: Search, limit: int = MAX_STATES) -> None:
        self.search, (self._kernel, self._initial) = search, search.kernel(limit)
        self._space: Space | None = None
        self._expanded = 0

    def within(self, budget: int | None) -> "Space | None":
        """None if it stops after so many states, counted from the start."""
        if self._space is None:
            search, initial = self.search, self._initial.reshape(-1)
            records = search.records or search.compiled.exact or search.compiled.may_cancel(search.rewards)
            with search.explained(self._kernel):
                found = self._kernel.whole(initial, search.options.threads, records, search.actions, budget)
            if found:
                numbers = _numbers_of(self._initial) if search.merging else np.arange(len(self._initial))
                self._space = Space(search, self._kernel, found, numbers.astype(np.uint32))
            self._expanded = max(self._expanded, budget or 0)
        return self._space

    def first_states(self, count: int) -> NDArray[np.uint64] | None:
        """As `Space.first_states`. It explores little further than it must."""
        states = self._kernel.states_so_far() if self._expanded else self._initial
        while len(states) <= count or self._space:
            if space := self.within(min(max(_STRIDE_GROWTH * self._expanded, _FIRST_STRIDE), count + 1)):
                return space.first_states(count)
            states = self._kernel.states_so_far()
        return states[:count]

    def finished(self) -> "Space":
        space = self.within(None)
        assert space is not None
        return space


def explore(search: Search, limit: int = MAX_STATES) -> "Space":
    return Exploration(search, limit).finished()


class Space:
    """The states that an exploration has found. They are numbered breadth first, as Storm numbers them."""

    def __init__(self, search: Search, kernel: Kernel, found: dict[str, Any], representatives: States) -> None:
        self.search, self._found, self.deadlocks = search, found, kernel.counts()[2]
        self._columns = _Columns(search, found, search.fields(kernel))
        self.representatives = representatives
        """The number of each initial state, or of the state that stands for it."""
        self.origin: Space | None = None
        """The exploration whose graph it has, if that was made for other constants."""
        self.terms: Terms | None = found["terms"] and Terms(search.compiled, self._columns.variable, *found["terms"])

    @cached_property
    def model(self) -> Model:
        try:
            return with_values(self.structure, self.terms.values()) if self.terms else self.structure
        except OtherGraph:
            raise self.search.compiled.program.error("", f"{BEYOND_DOUBLES}.", BeyondDoubles) from None

    @cached_property
    def structure(self) -> Model:
        """The model; but with terms, each number is that of a term, and no row is divided by its sum yet.

        Representatives have no variables, no actions, none of the program's labels, and only the search's rewards.
        """
        found, columns, program = self._found, self._columns, self.search.compiled.program
        is_real, initial = not self.search.merging, np.arange(self.representatives.max() + 1, dtype=np.uint32)
        labels: dict[str, Callable[[], Mask]] = {
            name: partial(columns.label, name) for name in program.labels if is_real
        }
        labels |= {
            "init": lambda: np.arange(len(found["states"])) < len(initial),
            "deadlock": lambda: found["notes"] & DEADLOCKED != 0,
        }
        rewards = [name for name in program.rewards if is_real or name in self.search.rewards]
        state_rewards, action_rewards = (
            LazyValues({name: partial(columns.reward, kind, name) for name in rewards})
            for kind in ("state_rewards", "action_rewards")
        )
        variables = {
            each.name: partial(columns.variable, number, found["states"])
            for number, each in enumerate(program.variables)
            if is_real
        }
        return Model(
            found["offsets"],
            found["targets"],
            found["weights"],
            initial,
            LazyValues(labels),
            found["totals"] if program.kind in ("ctmc", "ma") else None,
            state_rewards,
            action_rewards,
            LazyValues(variables),
            Actions(columns.actions) if is_real else None,
            state_costs=LazyValues({name: partial(columns.state_costs, name) for name in rewards}),
            edge_costs=LazyValues({name: partial(columns.edge_costs, name) for name in rewards}),
            balanced=LazyValues({name: partial(columns.balanced, name) for name in rewards}),
            choices=found["choices"] if program.kind not in ("dtmc", "ctmc") else None,
            kind=kind_of(program.kind not in ("dtmc", "ctmc"), program.kind in ("ctmc", "ma")),
        )

    def under(self, search: Search, values: Numbers) -> "Space":
        """The same graph for another search of its program, in which the terms have these values."""
        other = copy(self)
        observer = self.search.observer and search.observer
        search = replace(search, observer=observer, tagged=self.search.tagged)
        other.search = replace(search, rewards=self.search.rewards, actions=self.search.actions)
        other._columns, other.terms = _Columns(other.search, self._found, self._columns.fields), None
        other.origin, other._columns.explored_by = self, self.search
        vars(other).pop("structure", None)
        other.model = with_values(other.structure, values)
        return other

    def first_states(self, count: int) -> NDArray[np.uint64] | None:
        """The first so many states, packed. None unless there are more."""
        states: NDArray[np.uint64] = self._found["states"]
        return states[:count] if len(states) > count else None

    def truths(self, entry: int) -> Mask:
        """Where a condition holds. With merging, it must be a Boolean combination of the kept atoms."""
        return self._columns.truths(entry)

    def valuations(self, states: States) -> Mapping[str, NDArray[Any]]:
        packed, variables = self._found["states"][states], self.search.compiled.program.variables
        return {variable.name: self._columns.variable(number, packed) for number, variable in enumerate(variables)}

    def packed(self) -> tuple[NDArray[np.uint64], Sequence[tuple[int, int, int, int]]]:
        """The states, and where each variable lies in them."""
        return self._found["states"], self._columns.fields

    def transient_values(self, name: str) -> NDArray[np.float64]:
        """Those of a JANI model's transient number in each state."""
        from sgps_storm.explore.costs import CostReader

        found = CostReader(self.search, self._found, self._columns.variable, name).in_every_state()
        return np.array(found.values, dtype=np.float64)[found.numbers]

    def row_commands(self) -> States:
        """The step of the program behind each row's first edge. The search must have asked for actions."""
        commands: States = self._found["commands"][self._found["offsets"][:-1]]
        return commands

    def tags(self) -> States:
        """That of each edge. The search must be tagged."""
        return np.asarray(self._found["tags"])

    def numbering(self) -> Numbering:
        """A representative is none of the states of another exploration, whatever its variables are."""
        return Numbering() if self.search.merging else Numbering(self._found["states"], self._columns.fields)


def _numbers_of(states: NDArray[np.uint64]) -> States:
    """The number of each state, when equal ones share a number and those go by first occurrence."""
    order = np.lexsort(states.T)
    is_first = np.concatenate(([True], (states[order[1:]] != states[order[:-1]]).any(axis=1)))
    numbers = np.empty(len(states), dtype=np.uint32)
    numbers[order] = order[is_first].argsort().argsort()[is_first.cumsum() - 1]
    return numbers


class _Columns:
    """What a model computes from its states on first use. It does not refer to the model, so no cycle keeps that."""

    def __init__(self, search: Search, found: dict[str, Any], fields: Sequence[tuple[int, int, int, int]]) -> None:
        self._search, self._found, self.fields = search, found, fields
        self.explored_by = search
        """The search that has found the states. It may have had other constants, and shortcuts."""
        self._later_rewards: dict[str, dict[str, Numbers]] = {}

    def truths(self, entry: int) -> Mask:
        search = self._search
        if search.observer and entry in search.observer.atoms:
            return np.asarray(self._found["notes"] & 1 << LETTER_SHIFT + search.observer.atoms.index(entry) != 0)
        kernel = search.compiled.kernel()
        with search.explained(kernel):
            return kernel.truths(entry, self._found["states"])

    def variable(self, variable: int, states: NDArray[np.uint64]) -> NDArray[Any]:
        values = unpacked(states, self.fields[variable])
        return values.astype(np.bool_) if self._search.compiled.program.variables[variable].type == "bool" else values

    def label(self, name: str) -> Mask:
        return self.truths(self._search.compiled.table.entry(Label(name)))

    def reward(self, kind: str, name: str) -> Numbers:
        rewards = list(self._search.rewards)
        if name in rewards:
            return np.ascontiguousarray(self._found[kind][rewards.index(name) :: len(rewards)])
        if name not in self._later_rewards:
            again = explore(replace(self._search, rewards=[name], actions=False)).model
            self._later_rewards[name] = {
                each: getattr(again, each)[name] for each in ("state_rewards", "action_rewards")
            }
        return self._later_rewards[name][kind]

    def balanced(self, name: str) -> Mask:
        again = explore(replace(self.explored_by, rewards=[name], actions=False, records=True))
        assert again.terms
        values, structure = again.terms.in_fractions(self._search.compiled.table), again.structure
        return balanced_rows(
            with_values(structure, nearest_doubles(values)), name, lambda: with_values(structure, values)
        )

    def state_costs(self, name: str) -> Costs:
        from sgps_storm.explore.costs import CostReader

        return CostReader(self._search, self._found, self.variable, name).of_states()

    def edge_costs(self, name: str) -> Costs:
        from sgps_storm.explore.costs import CostReader

        search, found = self._search, self._found
        tags = found["tags"] if search.tagged else explore(replace(search, actions=False, tagged=True))._found["tags"]
        return CostReader(search, found, self.variable, name).of_edges(tags)

    def actions(self) -> tuple[list[str], States]:
        """By the command behind each edge, or the first if there are several."""
        search = self._search
        found = self._found if search.actions else explore(replace(search, rewards=(), actions=True))._found
        used = distinct(steps := found["commands"])
        return list(map(search.compiled.action_of, used.tolist())), np.searchsorted(used, steps).astype(np.uint32)
