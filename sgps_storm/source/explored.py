"""What is asked of an exploration, and the states that it gives."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, States
from sgps_storm.base.errors import InputError, SgpsError, UnsupportedError, nearest_names
from sgps_storm.base.lazy import lazy_attribute
from sgps_storm.base.records import record
from sgps_storm.explore.observer import Observer
from sgps_storm.language import children, has_names, is_expression, substitute, to_text
from sgps_storm.language.arithmetic import OPERATORS
from sgps_storm.language.syntax import Constant, Label, Name, Node, Operation, Quantile
from sgps_storm.model.model import Model
from sgps_storm.model.numbering import Numbering
from sgps_storm.plan.atoms import CONNECTIVES, counts_costs, is_condition, rewards_in
from sgps_storm.plan.facts import Traits


@record
class Needs:
    """What an exploration of a program must keep."""

    formulas: Sequence[Node] = ()
    """Their atoms and their reward structures."""
    observer: Observer | None = None
    """Nothing past its verdict is needed."""
    valuations: bool = False
    """The values of the variables in each state, and with them any other atom."""
    actions: bool = False
    """The name of each choice."""
    terms: bool = False
    """Each weight as a term of the constants."""
    edges: bool = False
    """The cost of each edge, though no formula reads it."""
    merges_for: Node | None = None
    """A formula that is all that is evaluated, so that the states which it cannot tell apart may be merged."""
    may_plan_again: bool = False
    """Whether the caller catches `TooLargeToShare`."""

    @property
    def rewards(self) -> list[str]:
        return list(dict.fromkeys(name for formula in self.formulas for name in rewards_in(formula)))

    @property
    def costs(self) -> bool:
        """Whether a bound counts a reward, so that the mean reward of a row will not do."""
        return self.edges or any(map(counts_costs, self.formulas))


class NotKept(SgpsError):
    """An exploration is asked for an atom or a reward that it has not kept. Its states need not tell that apart."""


@record
class Keeps:
    """The atoms and reward structures that an exploration can give."""

    atoms: Collection[Node]
    rewards: Collection[str]
    valuations: bool = False
    """Whether it can give any expression of the variables too."""
    initial: bool = True
    """Whether it can give the label "init"."""

    def lacking(self, formula: Node) -> Iterator[Node]:
        """The atoms of a formula that are not kept, and are no Boolean combination of kept ones."""
        if not isinstance(formula, Label | Name | Operation) or formula not in self.atoms:
            is_expressed = is_expression(formula) and has_names(formula)
            is_connective = isinstance(formula, Operation) and formula.operator in CONNECTIVES
            if isinstance(formula, Label) or (is_expressed and not is_connective):
                is_known = self.initial if formula == Label("init") else is_expressed and self.valuations
                yield from () if is_known else (formula,)
            else:
                yield from (atom for part in _parts(formula) for atom in self.lacking(part))

    def covers(self, needs: Needs) -> bool:
        has_atoms = not any(any(self.lacking(formula)) for formula in needs.formulas)
        return has_atoms and set(needs.rewards) <= set(self.rewards) and self.valuations >= needs.valuations

    def require(self, formula: Node) -> None:
        for atom in self.lacking(formula):
            raise NotKept(f"The model was not explored for the atom {to_text(atom)}.")
        for name in set(rewards_in(formula)) - set(self.rewards):
            raise NotKept(f'The model was not explored for the reward structure "{name}".')


def atoms_in(formula: Node) -> list[Node]:
    """Its labels, and its largest expressions that have a variable."""
    if isinstance(formula, Label) or is_expression(formula):
        return [formula] * (isinstance(formula, Label) or has_names(formula))
    return [atom for part in _parts(formula) for atom in atoms_in(part)]


def conditions_in(formula: Node) -> list[Node]:
    """Its largest parts that a state's variables and labels alone decide. Those keep more symmetry than their atoms."""
    if is_condition(formula):
        return [formula] * bool(atoms_in(formula))
    return [condition for part in _parts(formula) for condition in conditions_in(part)]


def _parts(formula: Node) -> Sequence[Node]:
    """A quantile's variables are none of the model's."""
    if not isinstance(formula, Quantile):
        return children(formula)
    return [substitute(formula.operand, dict.fromkeys(formula.variables, Constant(1)), {})]


class Explored:
    """A model's states: as arrays for our methods, and as an object for Storm. Each form is made on first use."""

    keeps: Keeps | None = None
    """None if it can give every atom and reward."""
    is_mended = False
    """Whether Storm has it with rows that `model` has normalised, or with rewards that it would get wrong."""
    is_long = False
    """Whether it is `InLongFloats`, since doubles cannot hold one of its numbers."""
    builder: str | None = None
    builder_reason: str | None = None
    merged: tuple[str, ...] = ()
    """What has merged its states, if each stands for several."""
    representatives: States | None = None
    """If states are merged, the one that stands for each initial state of the model."""

    def __init__(self, model: Model) -> None:
        self.model, self.traits = model, Traits(model.kind, is_exact=model.exact)

    @lazy_attribute
    def model(self) -> Model:
        """Raises `InputError` if the matrix is not that of a model."""
        raise NotImplementedError

    def borrowed(self) -> Model:
        """`model`, or if that saves a copy, one without rewards that is valid only until the check returns."""
        return self.model

    @property
    def states(self) -> int:
        return self.model.states

    @property
    def transitions(self) -> int:
        return self.model.transitions

    @lazy_attribute
    def initial(self) -> States:
        return self.model.initial

    @lazy_attribute
    def labels(self) -> Mapping[str, Mask]:
        return self.model.labels

    @lazy_attribute
    def variables(self) -> Mapping[str, NDArray[Any]]:
        return self.model.variables

    @lazy_attribute
    def numbering(self) -> Numbering:
        """What tells which of its states are those of another exploration."""
        return Numbering()

    @property
    def reward_names(self) -> list[str]:
        """In the order of the model's file."""
        return self.model.reward_names

    def has_reward_order(self) -> bool:
        """Whether `reward_names` is in the order that the model's author gave them."""
        return bool(self.builder) or self.model.has_reward_order()

    def label(self, name: str) -> Mask:
        if name not in self.labels:
            plain = [known for known in self.labels if not known.startswith("(")]
            raise InputError(f'The model has no label "{name}". {nearest_names(name, plain)}')
        return self.labels[name]

    def variable(self, name: str) -> NDArray[Any]:
        if name not in self.variables:
            known = nearest_names(name, self.variables)
            hint = known if self.variables else "It holds no values of variables, so use a label."
            raise InputError(f'The model has no variable "{name}". {hint}')
        return self.variables[name]

    def condition(self, node: Node) -> Mask | None:
        """Where a formula without a query holds, if there is a quicker way to know than by interval arithmetic."""
        if isinstance(node, Label):
            return self.label(node.name)
        if not isinstance(node, Operation) or node.operator not in CONNECTIVES:
            return None
        masks = []
        for operand in node.operands:
            if (mask := self.condition(operand)) is None:
                return None
            masks.append(mask)
        return ~masks[0] if node.operator == "!" else reduce(OPERATORS[node.operator], masks)

    def for_storm(self, labels: Mapping[str, Mask], rewards: Sequence[str]) -> tuple[Any, dict[str, str]]:
        """A stormpy model that has these labels and rewards, and its name for each of the rewards."""
        from sgps_storm.storm.hand_back import to_storm_model

        names, model = {name: f"r{number}" for number, name in enumerate(rewards)}, self.model
        in_states, in_steps = (
            {names[name]: kind[name] for name in rewards if name in kind}
            for kind in (model.state_rewards, model.action_rewards)
        )
        return to_storm_model(replace(model, labels=labels, state_rewards=in_states, action_rewards=in_steps)), names

    def labelled_model(self) -> Model:
        """`model` with all labels and variables."""
        if self.traits.storm_only:
            raise UnsupportedError(f"Only Storm can work on this model, as {self.traits.storm_only}.")
        return replace(self.model, labels=self.labels, variables=self.variables, has_reward_order=self.has_reward_order)

    def valuation(self, state: int) -> dict[str, Any]:
        return {name: column[state] for name, column in self.variables.items()}

    def detach(self) -> None:
        """From now on, use only what has been read of a model that its owner may have changed since."""
