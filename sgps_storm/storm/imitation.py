"""Builds with our explorer what `stormpy.build_model` would build, or finds that it cannot."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import stormpy
from stormpy.exceptions import StormError

from sgps_storm.base.arrays import mask_of
from sgps_storm.base.collector import uncollected
from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.base.limits import Limits
from sgps_storm.base.options import Options
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.magnitudes import has_long_integers
from sgps_storm.explore.moves import assigned, may_have_uneven_costs
from sgps_storm.explore.observer import Observer, until
from sgps_storm.explore.space import Search, explore
from sgps_storm.explore.table import Table
from sgps_storm.language import children, constant_value, has_names, is_expression, walk
from sgps_storm.language.programs.tree import Program, combined
from sgps_storm.language.sorts import TRUTH, sort_of
from sgps_storm.language.storm_reader import PrintedReader
from sgps_storm.language.syntax import (
    Constant,
    CostUntil,
    Cumulative,
    Label,
    Node,
    Operation,
    Probability,
    QueryOperator,
    Reward,
    Temporal,
    Time,
)
from sgps_storm.language.tokens import Rejected, nest
from sgps_storm.language.tree import TRUE, split_threshold
from sgps_storm.model.model import Model
from sgps_storm.storm._members import has_property_rewards
from sgps_storm.storm.annotating import choice_labels, state_valuations, storm_variables
from sgps_storm.storm.break_even import is_quicker_in_storm
from sgps_storm.storm.builder_options import BuilderChoices
from sgps_storm.storm.calls import storm_module
from sgps_storm.storm.choice_origins import add_choice_origins
from sgps_storm.storm.descriptions import text_of, unwrapped
from sgps_storm.storm.hand_back import to_storm_model

_EXPRESSION, _LABEL = stormpy.logic.AtomicExpressionFormula, stormpy.logic.AtomicLabelFormula
_LITERAL = stormpy.logic.BooleanLiteralFormula
_BUILT_IN = ("init", "deadlock")


class _Formula(PrintedReader):
    """A formula of Storm's, with the text of each expression in it: that is the name of its label."""

    def __init__(self, raw: Any) -> None:
        self._text, self.raw, self.texts = str(raw), raw, dict[int, tuple[Node, str]]()
        try:
            super().__init__(nest(self._text), Limits())
            self.tree = self.read()
        except Rejected as rejection:
            raise UnsupportedError(rejection.reason) from None

    def _unary(self) -> Node | None:
        start = self.group.positions[self.at]
        if (node := super()._unary()) is not None:
            self.texts[id(node)] = node, self._text[start : self.group.positions[self.at]].strip()
        return node

    def atoms(self, node: Node | None = None) -> dict[str, Node]:
        node = node or self.tree
        if isinstance(node, Label):
            return {node.name: node}
        if not is_expression(node):
            return {name: atom for child in children(node) for name, atom in self.atoms(child).items()}
        if id(node) not in self.texts:
            if has_names(node):
                raise UnsupportedError("an atom is not printed as one.")
            return {}
        text = self.texts[id(node)][1]
        if text in ("true", "false") or (not has_names(node) and sort_of(node) != TRUTH):
            return {}
        match node:
            # An atom that is a negation has a second pair of parentheses, and the negation of an atom has not.
            case Operation("!", (Operation(operator) as operand,)) if operator != "!" and not _is_doubled(text):
                return self.atoms(operand)
        return {text[1:-1] if text[1:-1].isidentifier() else text: node}

    def cut(self) -> list[Node] | None:
        """The `a` and `b` of an `a U b` at whose verdict Storm's builder stops exploring, if there is one.

        Storm stops at the states that decide a single F or U of atoms, and where a formula that is an atom holds.
        """
        query, parts = split_threshold(self.tree)[0], self._operands()
        if not parts or not all(isinstance(part, _EXPRESSION | _LABEL | _LITERAL) for part in parts):
            return None
        path = (
            query.path
            if isinstance(query, Probability)
            else query.measure
            if isinstance(query, Reward | Time)
            else None
        )
        if isinstance(path, Temporal) and path.operator in "FU":
            operands, bounds = path.operands, [path.bound] if path.bound else []
        elif isinstance(path, CostUntil):
            operands, bounds = path.operands, list(path.bounds)
        elif parts[0] is self.raw:
            operands, bounds = (query,), []
        else:
            return None
        (left, right), kinds = (TRUE, *operands)[-2:], [None, *parts][-2:]
        stays, ends = (
            isinstance(kind, _EXPRESSION | _LABEL) and node not in (Label("init"), Label("deadlock"))
            for kind, node in zip(kinds, (left, right), strict=True)
        )
        ends &= not any(bound.lower and constant_value(bound.lower) for bound in bounds)
        return [left if stays else TRUE, right if ends else Constant(False)]

    def _operands(self) -> list[Any]:
        """The formulas right below the path's operator, which is as far as stormpy lets one look."""
        if not isinstance(split_threshold(self.tree)[0], QueryOperator):
            return [self.raw]
        path = getattr(self.raw, "subformula", None)
        try:
            parts = [getattr(path, name, None) for name in ("subformula", "left_subformula", "right_subformula")]
        except (RuntimeError, StormError):
            raise UnsupportedError("each bound of the formula has operands of its own.") from None
        return [part for part in parts if part is not None]


def _is_doubled(text: str) -> bool:
    return any(group.words == ["(", ""] for group in nest(text).inner.values())


Asked = Sequence[Any] | BuilderChoices
"""What a model is built for: Storm's formulas, or its options."""


class _Wanted(NamedTuple):
    """What Storm builds of a program."""

    labels: dict[str, Node]
    rewards: list[str]
    cut: list[Node] | None
    """As for `_Formula.cut`."""

    def observer(self, compiled: Compiled) -> Observer | None:
        return until(*(compiled.table.entry(each, "bool") for each in self.cut)) if self.cut else None


def imitated(description: Any, asked: Asked, options: Options) -> tuple[Any, bool]:
    """The stormpy model that Storm would build, and whether the edges of one of its rows may differ in a reward.

    Raises an error of ours for whatever Storm should build, or refuse, itself.
    """
    choices = asked if isinstance(asked, BuilderChoices) else None
    _require_covered(unwrapped(description), asked)
    with uncollected():
        program = _program_of(description)
        wanted, compiled = _wanted(program, asked), Compiled(program, {}, like_storm=True)
    entries = {
        name: compiled.table.entry(atom, "bool") for name, atom in wanted.labels.items() if name not in _BUILT_IN
    }
    if has_long_integers(compiled):
        raise UnsupportedError("Storm's builder rounds integers that doubles cannot hold.")
    variables = storm_variables(unwrapped(description), program) if choices and choices.valuations else None
    has_actions = bool(choices and choices.choice_labels)
    observer = wanted.observer(compiled)
    space = explore(Search(compiled, options, observer, wanted.rewards, has_actions and program.kind == "mdp"))
    model = space.model
    labels = {name: space.truths(entry) for name, entry in entries.items()}
    # Storm adds its own labels last, in this order.
    labels |= {"init": mask_of(model.initial, model.states), "deadlock": model.labels["deadlock"]}
    in_states, in_steps, parts = {}, {}, {}
    for name in wanted.rewards:
        has_states, has_steps = _kinds_of_reward(compiled, name)
        if has_states:
            in_states[name] = model.state_rewards[name]
        if has_steps or not has_states:
            in_steps[name] = model.action_rewards[name]
    if variables is not None:
        parts["state_valuations"] = state_valuations(unwrapped(description), variables, space)
    if has_actions:
        parts["choice_labeling"] = choice_labels(space)
    stored = replace(model, labels=labels, state_rewards=in_states, action_rewards=in_steps)
    built = to_storm_model(stored, parts=parts)
    if choices and choices.choice_origins:
        add_choice_origins(built, unwrapped(description), space)
    return built, may_have_uneven_costs(program)


def _require_covered(description: Any, asked: Asked) -> None:
    """Refuse what is known to be Storm's before the program is read, which would cost as much as a small build."""
    choices = asked if isinstance(asked, BuilderChoices) else None
    is_jani = isinstance(description, stormpy.io.JaniModel)
    kind = description.model_type.name if is_jani or isinstance(description, stormpy.io.PrismProgram) else None
    if kind not in ("DTMC", "CTMC", "MDP"):
        raise UnsupportedError("only Storm builds this type of model.")
    if choices and not choices.is_plain:
        raise UnsupportedError("only Storm has these options.")
    if choices and is_jani and choices.choice_labels and kind != "MDP":
        raise UnsupportedError("Storm labels a row of a JANI chain with only some of its actions.")
    if choices and is_jani and choices.choice_origins:
        raise UnsupportedError("only Storm numbers the edges of a JANI model.")
    if is_jani and (choices.rewards is None if choices else not asked) and _may_hide_rewards(description):
        raise UnsupportedError("only Storm knows the rewards that the properties of the file have added.")
    if is_quicker_in_storm(description):
        raise UnsupportedError("Storm builds this program in less time than we read it.")


def _may_hide_rewards(jani: Any) -> bool:
    try:
        return has_property_rewards(storm_module(), jani)
    except ValueError:
        return True


def with_costs(description: Any, asked: Asked, options: Options) -> Model | None:
    """The same states, with the cost of each edge. None if the edges of a row are not known to differ in that."""
    try:
        program = _program_of(description)
    except InputError:
        return None
    if not may_have_uneven_costs(program):
        return None
    wanted, compiled = _wanted(program, []), Compiled(program, {}, like_storm=True)
    with suppress(UnsupportedError):
        wanted = _wanted(program, asked)
    return explore(Search(compiled, options, wanted.observer(compiled), wanted.rewards, tagged=True)).model


def _wanted(program: Program, asked: Asked) -> _Wanted:
    every: dict[str, Node] = {name: Label(name) for name in program.labels}
    if isinstance(asked, BuilderChoices):
        labels = every if asked.labels is None else {name: Label(name) for name in asked.labels}
        if not labels.keys().isdisjoint(asked.expressions):
            raise UnsupportedError("a label has the name of a variable.")
        ends: list[tuple[Node, bool]] = [
            *((Label(name), value) for name, value in asked.terminal_labels if name not in _BUILT_IN),
            *((_Formula(text).tree, value) for text, value in asked.terminal_expressions),
        ]
        stays, stops = ([atom for atom, value in ends if value == kind] for kind in (False, True))
        return _Wanted(
            labels | {text: _Formula(text).tree for text in asked.expressions},
            list(program.rewards) if asked.rewards is None else _reward_names(program, asked.rewards),
            [combined("&", [TRUE, *stays]), combined("|", [Constant(False), *stops])] if ends else None,
        )
    if not (formulas := list(map(_Formula, asked))):
        return _Wanted(every, list(program.rewards), None)
    return _Wanted(
        {name: atom for formula in formulas for name, atom in formula.atoms().items()},
        _reward_names(program, _rewards_in(formulas)),
        formulas[0].cut() if len(formulas) == 1 else None,
    )


def _kinds_of_reward(compiled: Compiled, name: str) -> tuple[bool, bool]:
    """Whether Storm gives a reward structure values for states, and for steps. It goes by the text alone."""
    program = compiled.program
    if not program.is_jani:
        kinds = {item.action is None for item in program.rewards[name].items}
        return True in kinds, False in kinds
    default = program.transients[name]
    if compiled.table.constant(default):
        return True, True
    commands = [command for module in program.modules for command in module.commands]
    return program.formulas[name].value is not default, any(each.variable == name for each in assigned(commands))


def by_storm(number: Any) -> Any:
    return stormpy.build_model[number]


def _program_of(description: Any) -> Program:
    text = text_of(description)
    if not text.is_jani:
        return text.prism()
    file = text.jani()
    return file.read(Table(file.header, {}, exact=False).constant)[0]


def _rewards_in(formulas: Sequence[_Formula]) -> list[Any]:
    parts = [part for formula in formulas for part in walk(formula.tree)]
    wanted = [part.structure or "" for part in parts if isinstance(part, Reward)]
    wanted += [
        each.reward
        for part in parts
        if isinstance(part, CostUntil | Cumulative)
        for each in part.bounds
        if each.reward is not None
    ]
    return wanted


def _reward_names(program: Program, wanted: Sequence[Any]) -> list[str]:
    """The reward structures that Storm builds for these names."""
    names = [next(iter(program.rewards)) if name == "" and len(program.rewards) == 1 else name for name in wanted]
    if not all(isinstance(name, str) and name in program.rewards for name in names):
        raise UnsupportedError("a reward is not one of the program's.")
    return list(dict.fromkeys(map(str, names)))
