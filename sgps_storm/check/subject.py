"""What a check is about: a model of ours, or one that stormpy has built."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, States
from sgps_storm.base.errors import InputError, UnsupportedError, nearest_names
from sgps_storm.base.limits import Limits
from sgps_storm.base.options import Options
from sgps_storm.check.atoms import ExpressionLabels
from sgps_storm.language import Query, Unreadable, constant_value, is_expression, rebuild, walk
from sgps_storm.language.syntax import CostUntil, Cumulative, Node, Operation, Reward
from sgps_storm.model.model import Model
from sgps_storm.model.rationals import in_rationals


class Subject:
    """Gives a model to our methods as arrays, and to Storm as its own object. Each is made on first use, and once."""

    obstacle: str | None = None
    """Why only Storm can check it, if that is so."""
    explicit = numeric = True
    """Whether its states are listed, and whether their values are plain numbers."""
    borrowed = False
    """Whether it belongs to our caller, who can change it."""
    is_mended = False
    """Whether Storm has it with rows that `model` has normalised, or with rewards that it would get wrong."""
    row_error = 0.0
    """How far from 1 the sum of a row of Storm's can be."""
    builder: str | None = None
    builder_reason: str | None = None
    embedded: Mapping[str | None, Query | Unreadable] = MappingProxyType({})
    """The properties of its file, by name."""

    def __init__(self, model: Model, read_exactly: Callable[[], Model] | None = None) -> None:
        self._read_exactly = read_exactly
        self.model, self.exact, self.kind = model, model.exact, str(model.kind)
        self.continuous = model.exit_rates is not None

    @cached_property
    def model(self) -> Model:
        """Raises `InputError` if the matrix is not that of a model."""
        raise NotImplementedError

    @property
    def states(self) -> int:
        return self.model.states

    @property
    def transitions(self) -> int:
        return self.model.transitions

    @cached_property
    def initial(self) -> States:
        return self.model.initial

    @cached_property
    def labels(self) -> Mapping[str, Mask]:
        return self.model.labels

    @cached_property
    def variables(self) -> Mapping[str, NDArray[Any]]:
        return self.model.variables

    @property
    def reward_names(self) -> list[str]:
        """In the order of the model's file."""
        return self.model.reward_names

    def has_reward_order(self) -> bool:
        """Whether `reward_names` is in the order that the model's author gave them."""
        return bool(self.builder) or self.model.has_reward_order()

    @property
    def label_names(self) -> Collection[str]:
        return self.labels

    @property
    def is_unexplored(self) -> bool:
        """Whether a query on its initial states may explore just what it needs."""
        return False

    def label(self, name: str) -> Mask:
        if name not in self.labels:
            plain = [known for known in self.labels if not known.startswith("(")]
            raise InputError(f'The model has no label "{name}". {nearest_names(name, plain)}')
        return self.labels[name]

    def variable(self, name: str) -> NDArray[Any]:
        if name not in self.variables:
            known = (
                nearest_names(name, self.variables)
                if self.variables
                else "It holds no values of variables, so use a label."
            )
            raise InputError(f'The model has no variable "{name}". {known}')
        return self.variables[name]

    def names(self) -> Collection[str]:
        """Those of its variables, constants and formulas."""
        return self.valuation(0)

    def booleans(self) -> Collection[str] | None:
        """The names that are truth values, if they are known."""
        return None

    def use(self, options: Options) -> None:
        """Take the options of the next check."""

    def share(self) -> None:
        """Get ready for several properties."""

    def bound(self, formula: Node, limits: Limits) -> Node:
        """The formula in the terms of this model."""
        return self.with_reward_names(self._expression_labels.put_in(formula) if self.explicit else formula)

    @cached_property
    def _expression_labels(self) -> ExpressionLabels:
        return ExpressionLabels(self.labels, lambda name: name in self.variables)

    def with_reward_names(self, node: Node) -> Node:
        """`node` with a name in each `R{2}`, and in each bare `R`, which PRISM takes to be `R{1}`."""
        return with_rewards(node, self._reward_name)

    def _reward_name(self, structure: str | Node | None) -> str:
        names = self.reward_names
        if isinstance(structure, str):
            if structure not in names:
                raise InputError(f'The model has no reward structure "{structure}". {nearest_names(structure, names)}')
            return structure
        if len(names) > 1 and not self.has_reward_order():
            known = ", ".join(f'"{name}"' for name in sorted(names))
            raise InputError(
                f'This model keeps its reward structures in no order. Name one, as in R{{"name"}}: {known}.'
            )
        index = 1 if structure is None else constant_value(structure)
        if isinstance(index, bool) or index not in range(1, len(names) + 1):
            raise InputError(f"The property asks for reward structure {index}, but the model has {len(names)}.")
        return names[int(index) - 1]

    def condition(self, node: Node) -> Mask | None:
        """Where a state formula holds, if there is a quicker way to know than operator by operator."""
        return None

    def for_storm(self, labels: Mapping[str, Mask], rewards: Sequence[str]) -> tuple[Any, dict[str, str]]:
        """A stormpy model that has these labels and rewards, and its name for each of the rewards."""
        from sgps_storm.storm.hand_back import to_storm_model

        names, model = {name: f"r{number}" for number, name in enumerate(rewards)}, self.model
        in_states, in_steps = (
            {names[name]: kind[name] for name in rewards if name in kind}
            for kind in (model.state_rewards, model.action_rewards)
        )
        return to_storm_model(replace(model, labels=labels, state_rewards=in_states, action_rewards=in_steps)), names

    def whole(self) -> Model:
        """`model` with all labels and variables."""
        if self.obstacle:
            raise UnsupportedError(f"Only Storm can work on this model, as {self.obstacle}.")
        return replace(self.model, labels=self.labels, variables=self.variables, has_reward_order=self.has_reward_order)

    def valuation(self, state: int) -> dict[str, Any]:
        return {name: column[state] for name, column in self.variables.items()}

    def exactly(self) -> "Subject":
        """The same in rationals. Raises `InputError` if those are not known."""
        return Subject(self._read_exactly() if self._read_exactly else in_rationals(self.model))

    def was_changed(self) -> bool:
        """Whether its owner has written to arrays that we have only viewed."""
        return False


def rewards_in(formula: Node) -> list[str]:
    """The reward structures that a formula names."""
    names = [part.structure for part in walk(formula) if isinstance(part, Reward)]
    names += [each.reward for part in walk(formula) if isinstance(part, CostUntil | Cumulative) for each in part.bounds]
    return list(dict.fromkeys(name for name in names if isinstance(name, str)))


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
