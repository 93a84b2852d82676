"""A model as it was given, with the names that properties may use. Checking never changes it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from sgps_storm.base.errors import InputError, nearest_names
from sgps_storm.base.limits import Limits
from sgps_storm.base.records import record
from sgps_storm.language import Property, Unreadable, constant_value, is_expression, rebuild
from sgps_storm.language.syntax import CostUntil, Cumulative, Node, Operation, Reward
from sgps_storm.model.model import Model
from sgps_storm.model.rationals import in_rationals
from sgps_storm.plan.facts import Traits
from sgps_storm.source.explored import Explored
from sgps_storm.source.expression_labels import ExpressionLabels


class Source:
    """A `BuiltSource`, or a `ProgramSource`."""

    traits: Traits
    embedded: Sequence[Property | Unreadable] = ()
    """The properties of its file."""

    @property
    def reward_names(self) -> list[str]:
        """In the order of the model's file."""
        raise NotImplementedError

    @property
    def label_names(self) -> Collection[str]:
        raise NotImplementedError

    @property
    def parameters(self) -> Mapping[str, object]:
        """The given constants that the model depends on, with their values. Others matter only to properties."""
        return {}

    def names(self) -> Collection[str]:
        """Those of its variables, constants and formulas."""
        raise NotImplementedError

    def booleans(self) -> Collection[str] | None:
        """The names that are truth values, if they are known."""
        return None

    def resolve(self, formula: Node, limits: Limits) -> Node:
        """The formula in the terms of this model: with its variables, labels and names of reward structures alone."""
        raise NotImplementedError

    def in_rationals(self) -> "Source":
        """The same model in exact arithmetic. Raises `InputError` if its fractions are not known."""
        raise NotImplementedError

    def was_changed(self) -> bool:
        """Whether its owner has written to arrays that we have only viewed."""
        return False

    def reward_name(self, structure: str | Node | None) -> str:
        """Of `R{"name"}`, `R{2}`, or a bare `R`, which PRISM takes to be `R{1}`."""
        names = self.reward_names
        if isinstance(structure, str):
            if structure not in names:
                raise InputError(f'The model has no reward structure "{structure}". {nearest_names(structure, names)}')
            return structure
        index = 1 if structure is None else constant_value(structure)
        if isinstance(index, bool) or index not in range(1, len(names) + 1):
            raise InputError(f"The property asks for reward structure {index}, but the model has {len(names)}.")
        return names[int(index) - 1]


@record
class BuiltSource(Source):
    """A model whose states are listed already: in arrays, or in an object of stormpy's."""

    explored: Explored
    read_exactly: Callable[[], Model] | None = None

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        return self.explored.traits

    @property
    def reward_names(self) -> list[str]:
        return self.explored.reward_names

    @property
    def label_names(self) -> Collection[str]:
        return self.explored.labels

    def names(self) -> Collection[str]:
        return self.explored.valuation(0)

    def resolve(self, formula: Node, limits: Limits) -> Node:
        labelled = self._expression_labels.put_in(formula) if self.traits.is_explicit else formula
        return with_rewards(labelled, self.reward_name)

    def in_rationals(self) -> "BuiltSource":
        exact = self.read_exactly() if self.read_exactly else in_rationals(self.explored.labelled_model())
        return BuiltSource(Explored(exact))

    def was_changed(self) -> bool:
        return self.explored.was_changed()

    def reward_name(self, structure: str | Node | None) -> str:
        names = self.reward_names
        if self.traits.is_callers and structure is None and "" in names:
            return ""  # As in stormpy, whose place we take.
        if len(names) > 1 and not isinstance(structure, str) and not self.explored.has_reward_order():
            known = ", ".join(f'"{name}"' for name in sorted(names))
            raise InputError(
                f'This model keeps its reward structures in no order. Name one, as in R{{"name"}}: {known}.'
            )
        return super().reward_name(structure)

    @cached_property
    def _expression_labels(self) -> ExpressionLabels:
        return ExpressionLabels(self.explored.labels, lambda name: name in self.explored.variables)


def with_rewards(node: Node, name_of: Callable[[str | Node | None], str]) -> Node:
    """`node` with other names for its reward structures."""
    if isinstance(node, Operation) and is_expression(node):
        return node
    node = rebuild(node, lambda child: with_rewards(child, name_of))
    if isinstance(node, Reward):
        return replace(node, structure=name_of(node.structure))
    if isinstance(node, CostUntil | Cumulative):
        bounds = [
            each if each.reward is None else replace(each, reward=name_of(each.reward or None)) for each in node.bounds
        ]
        return replace(node, bounds=tuple(bounds))
    return node
