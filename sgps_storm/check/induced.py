"""Finds an optimal policy, and gives the chain that it induces as a model for further checks."""

from collections.abc import Collection
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from sgps_storm.base.arrays import Mask, States, distinct, mask_of
from sgps_storm.base.lazy import LazyValues
from sgps_storm.base.limits import Limits
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.task import first_task
from sgps_storm.language import walk
from sgps_storm.language.syntax import Filter, Label, Node
from sgps_storm.plan.facts import Goal
from sgps_storm.solve.policy import Controller, Induced
from sgps_storm.source.explored import Explored
from sgps_storm.source.source import BuiltSource, Source


class InducedChain(Explored):
    """The states that a policy reaches. Conditions and variables are those of the MDP's states."""

    def __init__(self, parent: Explored, found: Induced, initial: States) -> None:
        chain = found.chain
        labels = {name: partial(chain.labels.__getitem__, name) for name in chain.labels}
        labels["init"] = partial(mask_of, initial, chain.states)
        super().__init__(replace(chain, initial=initial, labels=LazyValues(labels)))
        self._parent, self.found = parent, found

    @property
    def reward_names(self) -> list[str]:
        return self._parent.reward_names

    def has_reward_order(self) -> bool:
        return self._parent.has_reward_order()

    def condition(self, node: Node) -> Mask | None:
        mask = None if Label("init") in walk(node) else self._parent.condition(node)
        return None if mask is None else mask[self.found.model_states]

    def valuation(self, state: int) -> dict[str, Any]:
        return self._parent.valuation(int(self.found.model_states[state]))


class InducedSource(BuiltSource):
    """An induced chain whose properties may use all names that the MDP knows, such as its program's constants."""

    def __init__(self, parent: Source, chain: Explored) -> None:
        super().__init__(chain)
        self.parent, self.embedded = parent, parent.embedded

    def booleans(self) -> Collection[str] | None:
        return self.parent.booleans()

    def doubles_mislead(self) -> bool:
        return isinstance(self.parent, BuiltSource) and self.parent.doubles_mislead()

    def resolve(self, formula: Node, limits: Limits) -> Node:
        return self.parent.resolve(formula, limits)


class Optimal:
    """An optimal policy, and the exploration whose states it names."""

    def __init__(self, evaluator: Evaluator, formula: Node, *, everywhere: bool = False) -> None:
        """It is optimal from each initial state, or with `everywhere` from each state."""
        if isinstance(formula, Filter) and formula.states == Label("init"):
            formula = formula.operand
        task = first_task(evaluator, formula, Goal.POLICY, None if everywhere else evaluator.initial)
        self.controller: Controller = task.run()
        self._explored, self._limits = task.explored, evaluator.context.options.limits

    def with_controller(self, controller: Controller) -> "Optimal":
        """Another policy on the same exploration."""
        other = copy(self)
        other.controller = controller
        vars(other).pop("chain", None)
        return other

    @cached_property
    def chain(self) -> InducedChain:
        """The chain that it induces. Its initial states are those in which a run of the MDP starts."""
        found = self.controller.unfolded(self._limits)
        is_initial = mask_of(self._explored.initial, found.mdp.states)[found.model_states[found.roots]]
        return InducedChain(self._explored, found, distinct(found.roots[is_initial]))
