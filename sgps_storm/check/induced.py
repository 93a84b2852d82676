"""The chain that an optimal policy induces, as a model for further checks."""

from collections.abc import Collection
from typing import Any

from sgps_storm.base.arrays import Mask
from sgps_storm.base.limits import Limits
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.task import first_task
from sgps_storm.language import walk
from sgps_storm.language.syntax import Filter, Label, Node
from sgps_storm.plan.facts import Goal
from sgps_storm.solve.policy import Induced
from sgps_storm.source.explored import Explored
from sgps_storm.source.source import BuiltSource, Source


class InducedChain(Explored):
    """The states that a policy reaches. Conditions and variables are those of the MDP's states."""

    def __init__(self, parent: Explored, found: Induced) -> None:
        super().__init__(found.chain)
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

    def __init__(self, parent: Source, chain: InducedChain) -> None:
        super().__init__(chain)
        self._parent, self.embedded = parent, parent.embedded

    def booleans(self) -> Collection[str] | None:
        return self._parent.booleans()

    def resolve(self, formula: Node, limits: Limits) -> Node:
        return self._parent.resolve(formula, limits)


def induced_by(evaluator: Evaluator, formula: Node) -> InducedChain:
    """The chain of a policy that is optimal from each initial state."""
    if isinstance(formula, Filter) and formula.states == Label("init"):
        formula = formula.operand
    task = first_task(evaluator, formula, Goal.POLICY, evaluator.initial)
    return InducedChain(task.explored, task.run())
