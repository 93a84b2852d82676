"""The parts of a condition, in the modeller's own words."""

import re
from collections.abc import Iterator, Mapping

from sgps_storm.explain.names import formula_text, with_label_names
from sgps_storm.language import rebuild, walk
from sgps_storm.language.syntax import Constant, Label, Name, Node, Operation
from sgps_storm.language.tree import negation
from sgps_storm.source.program import ProgramSource
from sgps_storm.source.source import Source

_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "="}
_DUALS = {"&": "|", "|": "&"}
_CONNECTIVE = re.compile(r" (&|\||<?=>|\?) ")


def negated(node: Node) -> Node:
    return node.operands[0] if isinstance(node, Operation) and node.operator == "!" else negation(node)


def condition_text(node: Node) -> str:
    """As `formula_text`, but `!(x >= 2)` reads `x < 2`."""
    match node:
        case Operation("!", (Operation(operator, operands),)) if operator in _OPPOSITES:
            return formula_text(Operation(_OPPOSITES[operator], operands))
        case Operation("!", (Operation(operator, operands),)) if operator in _DUALS:
            return condition_text(Operation(_DUALS[operator], tuple(map(negated, operands))))
        case Operation("&" | "|" as operator, operands):
            texts = [f"({text})" if _CONNECTIVE.search(text) else text for text in map(condition_text, operands)]
            return f" {operator} ".join(texts)
    return formula_text(node)


class Splitter:
    """Splits conditions. It looks inside labels and formulas until it finds an operator, but keeps a part's name."""

    def __init__(self, source: Source, definitions: Mapping[str, Node]) -> None:
        self._definitions: dict[Node, Node | None] = {}
        if isinstance(source, ProgramSource):
            program = source.compiled.program
            self._definitions |= {Name(name): each.value for name, each in program.formulas.items()}
            self._definitions |= {Label(name): each.value for name, each in program.labels.items()}
        for name, definition in definitions.items():
            self._definitions[Label(name)] = rebuild(definition, lambda part: with_label_names(part, definitions))

    def parts(self, node: Node, operator: str) -> list[Node]:
        """The operands of a condition that is a conjunction ("&") or a disjunction ("|"), or else itself."""
        return list(_flat(opened, operator)) if _is(opened := self._opened(node), operator) else [node]

    def clauses(self, node: Node) -> list[Node]:
        """The operands of a conjunction that are disjunctions, or the condition itself if it is one."""
        return [each for each in self.parts(node, "&") if len(self.parts(each, "|")) > 1]

    def names(self, node: Node) -> set[str]:
        """The labels, formulas and variables in a condition and in their definitions."""
        pending, found = [node], set[Name | Label]()
        while pending:
            new = {each for each in walk(pending.pop()) if isinstance(each, Name | Label)} - found
            pending += filter(None, map(self._definitions.get, new))
            found |= new
        return {each.name for each in found}

    def _opened(self, node: Node) -> Node:
        """The same condition, with `&` or `|` on top if it has one."""
        while True:
            match node := _inwards(node):
                case Operation("!", (inner,)) if isinstance(inner, Name | Label) and self._definitions.get(inner):
                    node = negated(self._definitions[inner] or inner)
                case Name() | Label() if definition := self._definitions.get(node):
                    node = definition
                case _:
                    return node


def _inwards(node: Node) -> Node:
    """The same condition, with a negation on top moved into a conjunction or a disjunction.

    `=>` is one of those, and so is `?:` with a constant branch, by which JANI's locations give a label its value.
    """
    match node:
        case Operation("?:", (Constant(holds), then, otherwise)):
            return _inwards(then if holds else otherwise)
        case Operation("?:", (test, Constant(True), Constant(False))):
            return _inwards(test)
        case Operation("?:", (test, Constant(True), otherwise)):
            return Operation("|", (test, otherwise))
        case Operation("?:", (test, then, Constant(False))):
            return Operation("&", (test, then))
        case Operation("&" | "|", (operand,)) | Operation("!", (Operation("!", (operand,)),)):
            return _inwards(operand)
        case Operation("=>", (left, right)):
            return Operation("|", (negated(left), right))
        case Operation("!", (Operation("&" | "|" | "=>" | "?:") as inner,)):
            if isinstance(plain := _inwards(inner), Operation) and plain.operator in _DUALS:
                return Operation(_DUALS[plain.operator], tuple(map(negated, plain.operands)))
            return node if plain is inner else _inwards(negated(plain))
    return node


def _is(node: Node, operator: str) -> bool:
    return isinstance(node, Operation) and node.operator == operator


def _flat(node: Node, operator: str) -> Iterator[Node]:
    if isinstance(inner := _inwards(node), Operation) and inner.operator == operator:
        for operand in inner.operands:
            yield from _flat(operand, operator)
    else:
        yield node
