"""Finds the labels that Storm's builder has made for the expressions in a property."""

from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cached_property

from sgps_storm.base.errors import SgpsError
from sgps_storm.language import canonical, parse_storm_formula, rebuild
from sgps_storm.language.syntax import Constant, Label, Name, Node, Operation, Quantile


class ExpressionLabels:
    """The labels that are named after an expression, such as `(s = 5)`."""

    def __init__(self, labels: Collection[str], is_variable: Callable[[str], bool]) -> None:
        self._labels, self._is_variable = labels, is_variable

    def put_in(self, node: Node) -> Node:
        return self._labelled(canonical(node)) if self._expression_labels else node

    @cached_property
    def _expression_labels(self) -> dict[Node, Label]:
        found: dict[Node, Label] = {}
        for name in sorted(self._labels):
            if name.isidentifier():
                # The label of a Boolean variable has just its name.
                found[Name(name)] = Label(name)
            else:
                with suppress(SgpsError):
                    found[canonical(parse_storm_formula(name))] = Label(name)
        return {node: label for node, label in found.items() if not isinstance(node, Constant)}

    def _labelled(self, node: Node, sought: Collection[str] = ()) -> Node:
        """`sought` are the variables of the quantile that it stands in."""
        if isinstance(node, Quantile):
            sought = node.variables
        if isinstance(node, Name) and (node.name in sought or self._is_variable(node.name)):
            return node
        if isinstance(node, (Name, Operation)) and node in self._expression_labels:
            return self._expression_labels[node]
        if isinstance(node, Operation) and node.operator in ("&", "|"):
            node = self._grouped(node)
        return rebuild(node, lambda child: self._labelled(child, sought))

    def _grouped(self, node: Operation) -> Operation:
        """Storm makes one label of `a=1 & b=2` in `a=1 & b=2 & "c"`."""
        operands = set(node.operands)
        groups = [
            (expression.operands, label)
            for expression, label in self._expression_labels.items()
            if isinstance(expression, Operation)
            and expression.operator == node.operator
            and operands.issuperset(expression.operands)
        ]
        covered = {operand for group, _ in groups for operand in group}
        rest = [operand for operand in node.operands if operand not in covered]
        return Operation(node.operator, (*(label for _, label in groups), *rest))
