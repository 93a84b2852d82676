"""The chain whose runs are explained: the model itself, or what an optimal policy leaves of it."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, Numbers, States, filled, items_of, lengths_of
from sgps_storm.base.errors import SgpsError
from sgps_storm.check.induced import InducedChain, Optimal
from sgps_storm.check.task import Task
from sgps_storm.explain.conditions import Splitter, condition_text
from sgps_storm.explore.commands import ByCommand, Origin, by_command
from sgps_storm.explore.space import Space
from sgps_storm.language import substitute
from sgps_storm.language.syntax import Label, Node
from sgps_storm.model.model import Model
from sgps_storm.solve.policy import rows_of
from sgps_storm.solve.rewards import durations_of
from sgps_storm.source.program import ProgramStates

_NOT_THE_USERS = re.compile(r"init|\(.*\)|l\d+_")
"""The labels of initial states, of expressions, and of what Storm's builder was given."""
_MOST_VALUES = 10**8
"""States times variables. Past that, the columns of values would take more memory than all the rest."""


class Edges(NamedTuple):
    """Edges from states of the chain to states of the model."""

    sources: States
    targets: States
    weights: Numbers
    origins: States
    """Their places in `Subject.commands.origins`."""


class Subject:
    """The chain, with the model's names for its states and edges. Conditions are masks of the model's states."""

    def __init__(self, task: Task, definitions: Mapping[str, Node]) -> None:
        """`definitions` has the labels that are not the model's own."""
        self.task, self.context, self.definitions = task, task.context, definitions
        self.whole = self.explored = whole = task.explored
        self.space: Space | None = whole.space if isinstance(whole, ProgramStates) else None
        self.states = np.arange(whole.states, dtype=np.uint32)
        """The model's state for each of the chain's. `rows` has the model's row for each."""
        self.rows: NDArray[Any] = self.states
        self.steps_left: NDArray[Any] | None = None
        """For each state, if the policy counts down."""
        if task.evaluator.traits.has_choices:
            self.explored = Optimal(task.evaluator, task.query.operator).chain
            found = self.explored.found
            self.states, self.rows = found.model_states, rows_of(found.mdp, found.model_states, found.choices)
            self.steps_left = found.memory.get("steps_left")
        self.model, self.roots = self.explored.model, self.explored.initial
        self.exact = self.model.exact
        self.notes: list[str] = []
        """What the reader must know about how the breakdowns were found."""
        self.splitter = Splitter(task.evaluator.source, definitions)

    @cached_property
    def jumps(self) -> Model:
        """The chain in discrete time."""
        return (
            self.model if self.model.kind == "dtmc" else replace(self.model, kind="dtmc", choices=None, exit_rates=None)
        )

    @cached_property
    def durations(self) -> Numbers:
        """How long a visit to each state takes on average."""
        return durations_of(self.model)

    @cached_property
    def start(self) -> Numbers:
        """Runs start in each initial state equally often."""
        start = filled(self.model.states, 0, self.exact)
        start[self.roots] = filled(1, 1, self.exact) / len(self.roots)
        return start

    def holds(self, condition: Node) -> Mask:
        limits = self.context.options.limits
        return self.task.truths(substitute(condition, {}, self.definitions, limits))

    def parts(self, condition: Node, operator: str) -> dict[str, Mask]:
        """Where each operand of a conjunction or a disjunction holds. Empty for any other condition."""
        limits, parts = self.context.options.limits, self.splitter.parts(condition, operator)
        # On its own, a part may divide by 0 where another one guards it.
        with suppress(SgpsError):
            if len(parts) > 1:
                resolve = self.task.evaluator.source.resolve
                written_out = [resolve(substitute(part, {}, self.definitions, limits), limits) for part in parts]
                return dict(zip(map(condition_text, parts), map(self.task.truths, written_out), strict=True))
        return {}

    @cached_property
    def labels(self) -> dict[str, Mask]:
        own = {name: Label(name) for name in self.whole.labels if not _NOT_THE_USERS.fullmatch(name)}
        masks = {}
        for name, condition in {**own, **self.definitions}.items():
            # The property does not need this label, so it may lack a constant or divide by 0.
            with suppress(SgpsError):
                masks[name] = self.task.truths(condition)
        return masks

    @cached_property
    def has_variables(self) -> bool:
        return 0 < self.whole.states * len(self.whole.valuation(0)) <= _MOST_VALUES

    @cached_property
    def commands(self) -> ByCommand:
        """A model that came built knows at most its actions, and no more than one for each row."""
        if self.space:
            return by_command(self.space)
        model = self.whole.model
        if model.actions and any(model.actions.names):
            return ByCommand(model, model.actions.numbers, list(map(Origin, model.actions.names)))
        return ByCommand(model, np.zeros(model.transitions, dtype=np.uint32), [])

    def edges(self, sources: States, into: Mask | None = None) -> Edges:
        """Those that leave some states of the chain; with `into`, only those that enter these states of the model."""
        matrix, numbers, _ = self.commands
        offsets, edges = items_of(matrix.offsets, self.rows[sources])
        sources = np.repeat(sources, lengths_of(offsets))
        if into is not None:
            enters = into[matrix.targets[edges]]
            sources, edges = sources[enters], edges[enters]
        return Edges(sources, matrix.targets[edges], matrix.weights[edges], numbers[edges])

    @property
    def is_induced(self) -> bool:
        return isinstance(self.explored, InducedChain)
