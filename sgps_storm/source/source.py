"""A model as it was given, with the names that properties may use. Checking never changes it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from sgps_storm.base.errors import InputError, UnsupportedError, nearest_names
from sgps_storm.base.kept import Kept, by_identity
from sgps_storm.base.limits import Limits
from sgps_storm.base.records import record
from sgps_storm.language import Property, Unreadable, constant_value, is_expression, rebuild, walk
from sgps_storm.language.syntax import CostUntil, Cumulative, Name, Node, Operation, Reward
from sgps_storm.model.model import Model
from sgps_storm.model.rationals import LOST_BALANCE, in_rationals, misreads_rewards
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

    def detach(self) -> None:
        """Called before work that comes after a check has returned, since the model's owner may have changed it."""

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
    is_rounded: bool = False
    """Whether it is a copy of a model whose `doubles_mislead`."""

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
        if not self.traits.is_explicit:
            return with_rewards(formula, self.reward_name)
        explored, (names, counts_rewards) = self.explored, _reads(formula)
        labels, rewards = frozenset(explored.labels), tuple(explored.reward_names)
        # This is all of the model that the result depends on.
        shadowed = tuple(name in explored.variables for name in names if name in labels) if names else ()
        is_ordered = counts_rewards and len(rewards) > 1 and explored.has_reward_order()
        key = id(formula), labels, shadowed, rewards, is_ordered, explored.traits.is_callers
        if (kept := _resolved.get(key)) is None:
            kept = _resolved.keep(
                key, (formula, with_rewards(self._expression_labels.put_in(formula), self.reward_name))
            )
        return kept[1]

    def doubles_mislead(self) -> bool:
        """Whether its doubles are read as other rewards than its file has, and those have both signs."""
        if not self.read_exactly or self.traits.is_exact:
            return self.is_rounded
        return misreads_rewards(self.explored.labelled_model(), self.read_exactly)

    def in_rationals(self) -> "BuiltSource":
        if not self.read_exactly and self.doubles_mislead():
            raise UnsupportedError(LOST_BALANCE)
        exact = self.read_exactly() if self.read_exactly else in_rationals(self.explored.labelled_model())
        return BuiltSource(Explored(exact))

    def detach(self) -> None:
        self.explored.detach()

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


_resolved = Kept[tuple[Node, Node]]()
"""Formulas as they were written, and as built models with the same names have resolved them."""


@by_identity
def _reads(formula: Node) -> tuple[list[str], bool]:
    """The names in a formula, and whether it refers to a reward structure by its position."""
    structures: list[str | Node | None] = []

    def noted(structure: str | Node | None) -> str:
        structures.append(structure)
        return ""

    with_rewards(formula, noted)
    names = [part.name for part in walk(formula) if isinstance(part, Name)]
    return names, not all(isinstance(each, str) for each in structures)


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
