"""A program that our own explorer builds, when it must and as far as it must."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sgps_storm.base.arrays import Mask, States
from sgps_storm.base.errors import InputError, LimitError
from sgps_storm.base.limits import Limits
from sgps_storm.base.options import Options
from sgps_storm.check.binding import bound, condition_entry
from sgps_storm.check.subject import Subject, rewards_in
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.space import SHARED_STATES, Search, Space, initial_states
from sgps_storm.language.syntax import Label, Node
from sgps_storm.model.model import Model


class ProgramSubject(Subject):
    builder = "sgps-storm"
    explore: Callable[..., Space] = Space

    def __init__(self, search: Search, warn: Callable[[str], None]) -> None:
        self.search, self.compiled, self._warn = search, search.compiled, warn
        self.kind, self.exact = self.compiled.program.kind, self.compiled.exact
        self.continuous = self.kind == "ctmc"
        self.as_written: dict[Node, Node] = {}
        """Each formula that `bound` has returned, with the names of its constants still in it."""
        self.stays_whole = search.observer is not None
        """Whether every query must be asked of `model`."""

    @property
    def is_unexplored(self) -> bool:
        return not self.stays_whole and "space" not in vars(self)

    @cached_property
    def space(self) -> Space:
        try:
            return self.explored(self.explore(self.search))
        except InputError:
            if not self.search.rewards:
                raise
        # A fault may lie in a reward that this property does not read. Each is then found when it is needed.
        return self.explored(self.explore(replace(self.search, rewards=())))

    @cached_property
    def model(self) -> Model:
        return self.space.model

    @cached_property
    def initial(self) -> States:
        return np.arange(len(initial_states(self.compiled, self.search.options)), dtype=np.uint32)

    @property
    def reward_names(self) -> list[str]:
        return list(self.compiled.program.rewards)

    @property
    def label_names(self) -> list[str]:
        return [*self.compiled.program.labels, "init", "deadlock"]

    def names(self) -> list[str]:
        return self.compiled.names()

    def booleans(self) -> set[str]:
        return self.compiled.booleans()

    def use(self, options: Options) -> None:
        self.search = replace(self.search, options=options)

    def share(self) -> None:
        # A fault may lie where no property looks.
        with suppress(InputError, LimitError):
            self.space = (
                self.space if not self.is_unexplored else self.explored(self.explore(self.search, SHARED_STATES))
            )

    def bound(self, formula: Node, limits: Limits) -> Node:
        written, formula = formula, self.with_reward_names(bound(formula, self.compiled, limits))
        self.as_written[formula] = written
        self.search = replace(self.search, rewards=list(dict.fromkeys([*self.search.rewards, *rewards_in(formula)])))
        return formula

    def condition(self, node: Node) -> Mask | None:
        if isinstance(node, Label) and not self.search.observer:
            return self.labels.get(node.name)
        entry = condition_entry(node, self.compiled)
        return None if entry is None else self.space.truths(entry)

    def valuation(self, state: int) -> dict[str, Any]:
        return {name: column[0] for name, column in self.space.valuations(np.array([state], np.uint32)).items()}

    def exactly(self) -> "ProgramSubject":
        compiled = Compiled(self.compiled.program, self.compiled.table.given, True)
        return ProgramSubject(replace(self.search, compiled=compiled), lambda _: None)

    def part(self, search: Search) -> "ProgramSubject":
        part = ProgramSubject(search, self._warn)
        part.initial, part.explore = self.initial, self.explore
        return part

    def note_deadlocks(self, count: int) -> None:
        if count:
            program = self.compiled.program
            self._warn(
                f"{program.where}: {count} deadlock state{'s have' if count > 1 else ' has'} been given a self-loop."
            )
            if self.search.rewards and (program.is_jani or program.storms_meaning):
                self._warn(f"{program.where}: as in Storm, a deadlock state has no reward.")

    def explored(self, space: Space) -> Space:
        self.note_deadlocks(space.deadlocks)
        return space
