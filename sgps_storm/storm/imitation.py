"""Builds with our explorer what `stormpy.build_model` would build, or finds that it cannot."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import stormpy
from stormpy.exceptions import StormError

from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.limits import Limits
from sgps_storm.base.options import Options
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.magnitudes import has_long_integers
from sgps_storm.explore.moves import assigned, may_have_uneven_costs
from sgps_storm.explore.observer import Observer, until
from sgps_storm.explore.space import Search, explore
from sgps_storm.explore.table import Table
from sgps_storm.language import children, constant_value, has_names, is_expression, walk
from sgps_storm.language.programs.jani import JaniFile
from sgps_storm.language.programs.prism import read_prism
from sgps_storm.language.programs.tree import Program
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
from sgps_storm.storm.calls import silenced
from sgps_storm.storm.hand_back import to_storm_model

_EXPRESSION, _LABEL = stormpy.logic.AtomicExpressionFormula, stormpy.logic.AtomicLabelFormula
_LITERAL = stormpy.logic.BooleanLiteralFormula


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


def imitated(description: Any, raw_formulas: Sequence[Any], options: Options) -> Any:
    """The stormpy model that Storm would build for these formulas.

    Raises an error of ours for whatever Storm should build, or refuse, itself.
    """
    program, formulas = _program_of(description), list(map(_Formula, raw_formulas))
    if program.kind not in ("dtmc", "ctmc", "mdp"):
        raise UnsupportedError("only Storm builds this type of model.")
    compiled = Compiled(program, {}, like_storm=True)
    atoms = {name: Label(name) for name in program.labels if not formulas} | {
        name: atom for formula in formulas for name, atom in formula.atoms().items()
    }
    entries = {
        name: compiled.table.entry(atom, "bool") for name, atom in atoms.items() if name not in ("init", "deadlock")
    }
    if has_long_integers(compiled):
        raise UnsupportedError("Storm's builder rounds integers that doubles cannot hold.")
    rewards = _reward_names(program, formulas)
    space = explore(Search(compiled, options, _observer(compiled, formulas), rewards))
    model = space.model
    labels = {name: space.truths(entry) for name, entry in entries.items()} | {"deadlock": model.labels["deadlock"]}
    in_states, in_steps = {}, {}
    for name in rewards:
        has_states, has_steps = _kinds_of_reward(compiled, name)
        if has_states:
            in_states[name] = model.state_rewards[name]
        if has_steps or not has_states:
            in_steps[name] = model.action_rewards[name]
    return to_storm_model(replace(model, labels=labels, state_rewards=in_states, action_rewards=in_steps))


def with_costs(description: Any, raw_formulas: Sequence[Any], options: Options) -> Model | None:
    """The same states, with the cost of each edge. None if the edges of a row cannot differ in that."""
    program, formulas = _program_of(description), list(map(_Formula, raw_formulas))
    if not may_have_uneven_costs(program):
        return None
    compiled = Compiled(program, {}, like_storm=True)
    search = Search(compiled, options, _observer(compiled, formulas), _reward_names(program, formulas), tagged=True)
    return explore(search).model


def _observer(compiled: Compiled, formulas: Sequence[_Formula]) -> Observer | None:
    cut = formulas[0].cut() if len(formulas) == 1 else None
    return until(*(compiled.table.entry(each, "bool") for each in cut)) if cut else None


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
    if not isinstance(description, stormpy.developer.storage.PrismProgram | stormpy.developer.storage.JaniModel):
        raise UnsupportedError("this is no program.")
    with silenced():
        text = str(description)
    if not text.lstrip().startswith("{"):
        if re.search(r"\bendsystem\b", text):
            raise UnsupportedError("Storm's parser drops commands that only the default composition would block.")
        program = read_prism(text, "the program", "storm", printed=True)
        names = [rewards.name for rewards in description.reward_models]
        if len(set(names)) != len(program.rewards):
            raise UnsupportedError("several reward structures have no name.")
        program.rewards = dict(zip(names, program.rewards.values(), strict=True))
        ranks = {description.get_action_name(each): each for each in description.get_synchronizing_action_indices()}
        program.synchronisations.sort(key=lambda move: ranks.get(move.action, 0))
        return program
    file = JaniFile(text, "the model", printed=True)
    return file.read(Table(file.header, {}, exact=False).constant)[0]


def _reward_names(program: Program, formulas: Sequence[_Formula]) -> list[str]:
    """The reward structures that Storm builds."""
    if not formulas:
        return list(program.rewards)
    parts = [part for formula in formulas for part in walk(formula.tree)]
    wanted = [part.structure or "" for part in parts if isinstance(part, Reward)]
    wanted += [
        each.reward
        for part in parts
        if isinstance(part, CostUntil | Cumulative)
        for each in part.bounds
        if each.reward is not None
    ]
    names = [next(iter(program.rewards)) if name == "" and len(program.rewards) == 1 else name for name in wanted]
    if not all(isinstance(name, str) and name in program.rewards for name in names):
        raise UnsupportedError("a reward is not one of the program's.")
    return list(dict.fromkeys(map(str, names)))
