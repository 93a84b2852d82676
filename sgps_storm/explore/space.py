"""Explores a program, and keeps its states."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import MAX_STATES, Mask, Numbers, States, distinct
from sgps_storm.base.errors import BeyondDoubles
from sgps_storm.base.lazy import LazyValues
from sgps_storm.base.options import Options
from sgps_storm.base.records import record
from sgps_storm.explore._kernel import DEADLOCKED, LETTER_SHIFT, Kernel
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.faults import BEYOND_DOUBLES, explained
from sgps_storm.explore.observer import Observer
from sgps_storm.explore.weights import OtherGraph, Terms, with_values
from sgps_storm.language.syntax import Label
from sgps_storm.model.actions import Actions
from sgps_storm.model.model import Model
from sgps_storm.model.numbering import Numbering

if TYPE_CHECKING:
    from sgps_storm.explore.merging.merging import Merging

KEPT_STATES = 1 << 24
"""So many states of earlier explorations are kept beside the one that is being made."""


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

    def kernel(self, limit: int) -> tuple[Kernel, NDArray[np.uint64]]:
        """A kernel that is ready to go, and the representative of each initial state."""
        compiled, observer = self.compiled, self.observer
        kernel = compiled.loaded(self.rewards, observer.states if observer else 1)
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
            kernel.merge(self.merging.state_maps([kernel.field(number) for number in range(len(variables))]))
        return kernel, kernel.representatives(np.hstack((initial, padding)))


def initial_states(compiled: Compiled, options: Options) -> NDArray[np.uint64]:
    """Packed, and ordered by their variables."""
    program, limits, states = compiled.program, options.limits, compiled.initial_states
    unset = [
        each for each in program.variables if each.type == "int" and not ((each.low and each.high) or each.initial)
    ]
    name = "unbounded_states" if unset and limits.unbounded_states < limits.product_states else "product_states"
    most = max(min(getattr(limits, name), MAX_STATES), 1)
    if states is None:
        kernel = compiled.kernel()
        with explained(compiled, kernel, limits):
            states = compiled.initial_states = kernel.states_where(compiled.initial, most)
    if states is None or len(states) > most:
        reason = f", in which {unset[0].name} has no range," if unset else ""
        raise limits.exceeded(name, f"The number of initial states{reason}")
    if not len(states):
        raise program.error(compiled.place_of(compiled.initial), "no state is initial.")
    return states


class Exploration:
    """One that can be given a budget, and can go on after that has stopped it. After an error it cannot."""

    def __init__(self, search: Search, limit: int = MAX_STATES) -> None:
        self.search, (self._kernel, self._initial) = search, search.kernel(limit)
        self._space: Space | None = None

    def within(self, budget: int | None) -> "Space | None":
        """None if it stops after so many states, counted from the start."""
        if self._space is None:
            search, compiled, options = self.search, self.search.compiled, self.search.options
            records, initial = search.records or compiled.exact, self._initial.reshape(-1)
            with explained(compiled, self._kernel, options.limits):
                found = self._kernel.whole(initial, options.threads, records, search.actions, budget)
            self._space = found and Space(search, self._kernel, found, len(self._initial))  # type: ignore[assignment]
        return self._space


def explore(search: Search, limit: int = MAX_STATES) -> "Space":
    space = Exploration(search, limit).within(None)
    assert space is not None
    return space


class Space:
    """The states that an exploration has found. They are numbered breadth first, as Storm numbers them."""

    def __init__(self, search: Search, kernel: Kernel, found: dict[str, Any], initial: int) -> None:
        self.search, compiled = search, search.compiled
        self._found, self._fields = found, [kernel.field(number) for number in range(len(compiled.ranges))]
        self.deadlocks, self._initial = kernel.counts()[2], np.arange(initial, dtype=np.uint32)
        self._later_rewards: dict[str, dict[str, Numbers]] = {}
        self.terms: Terms | None = found["terms"] and Terms(compiled, self.column, *found["terms"])

    @cached_property
    def model(self) -> Model:
        try:
            return with_values(self.structure, self.terms.values()) if self.terms else self.structure
        except OtherGraph:
            raise self.search.compiled.program.error("", f"{BEYOND_DOUBLES}.", BeyondDoubles) from None

    @cached_property
    def structure(self) -> Model:
        """The model; but with terms, each number is that of a term, and no row is divided by its sum yet."""
        found, compiled = self._found, self.search.compiled
        program, count = compiled.program, len(found["states"])
        labels: dict[str, Callable[[], Mask]] = {name: partial(self._label, name) for name in program.labels}
        labels |= {
            "init": lambda: np.arange(count) < len(self._initial),
            "deadlock": lambda: found["notes"] & DEADLOCKED != 0,
        }
        state_rewards, action_rewards = (
            LazyValues({name: partial(self._reward, kind, name) for name in program.rewards})
            for kind in ("state_rewards", "action_rewards")
        )
        return Model(
            found["offsets"],
            found["targets"],
            found["weights"],
            self._initial,
            LazyValues(labels),
            found["totals"] if program.kind == "ctmc" else None,
            state_rewards,
            action_rewards,
            LazyValues(
                {
                    each.name: partial(self.column, number, found["states"])
                    for number, each in enumerate(program.variables)
                }
            ),
            Actions(self._actions),
            choices=found["choices"] if program.kind not in ("dtmc", "ctmc") else None,
        )

    def under(self, search: Search, values: Numbers) -> "Space":
        """The same graph for another search of its program, in which the terms have these values."""
        other = copy(self)
        observer = self.search.observer and search.observer
        other.search = replace(search, observer=observer, rewards=self.search.rewards, actions=self.search.actions)
        other._later_rewards, other.terms = {}, None
        vars(other).pop("structure", None)
        other.model = with_values(other.structure, values)
        return other

    def truths(self, entry: int) -> Mask:
        search = self.search
        if search.observer and entry in search.observer.atoms:
            return np.asarray(self._found["notes"] & 1 << LETTER_SHIFT + search.observer.atoms.index(entry) != 0)
        kernel = search.compiled.kernel()
        with explained(search.compiled, kernel, search.options.limits):
            return kernel.truths(entry, self._found["states"])

    def column(self, variable: int, states: NDArray[np.uint64]) -> NDArray[Any]:
        word, shift, mask, low = self._fields[variable]
        values = (states[:, word] >> np.uint64(shift) & np.uint64(mask)).view(np.int64) + low
        return values.astype(np.bool_) if self.search.compiled.program.variables[variable].type == "bool" else values

    def valuations(self, states: States) -> Mapping[str, NDArray[Any]]:
        packed, variables = self._found["states"][states], self.search.compiled.program.variables
        return {variable.name: self.column(number, packed) for number, variable in enumerate(variables)}

    def numbering(self) -> Numbering:
        return Numbering(self._found["states"], self._fields)

    def _label(self, name: str) -> Mask:
        return self.truths(self.search.compiled.table.entry(Label(name)))

    def _reward(self, kind: str, name: str) -> Numbers:
        rewards = list(self.search.rewards)
        if name in rewards:
            return np.ascontiguousarray(self._found[kind][rewards.index(name) :: len(rewards)])
        if name not in self._later_rewards:
            again = explore(replace(self.search, rewards=[name], actions=False)).model
            self._later_rewards[name] = {
                each: getattr(again, each)[name] for each in ("state_rewards", "action_rewards")
            }
        return self._later_rewards[name][kind]

    def _actions(self) -> tuple[list[str], States]:
        """By the command behind each edge, or the first if there are several."""
        again = self if self.search.actions else explore(replace(self.search, rewards=(), actions=True))
        used = distinct(steps := again._found["commands"])
        return list(map(self.search.compiled.action_of, used.tolist())), np.searchsorted(used, steps).astype(np.uint32)
