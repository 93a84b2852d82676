"""What kind of value each part of a property has, as far as that shows without the model."""

from __future__ import annotations

from typing import Literal

from sgps_storm.language.syntax import (
    Constant,
    Filter,
    Label,
    LongRun,
    Measure,
    Node,
    Operation,
    Quantified,
    QueryOperator,
    Reward,
    Temporal,
)
from sgps_storm.language.tree import children, is_path

Sort = Literal["a truth value", "a number", "a path formula"]
TRUTH: Sort = "a truth value"
NUMBER: Sort = "a number"
PATH: Sort = "a path formula"

CONNECTIVES = frozenset({"!", "&", "|", "=>", "<=>"})
EQUALITIES = frozenset({"=", "!="})
ORDERINGS = frozenset({"<", "<=", ">", ">="})
MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "=", "!=": "!="}
"""Each comparison with its sides swapped."""
COUNTS = frozenset({"atLeastOneOf", "atMostOneOf", "exactlyOneOf"})
DIVISIONS = ("/", "mod", "%")
REAL_FUNCTIONS = ("sin", "cos", "tan")
"""JANI has these."""
CHECKS = {
    "oneAssignment": "two assignments of one step are to one variable",
    "oneLocation": "two locations give a value to one transient variable",
    "inBounds": "a value lies outside the bounds of its type",
}
"""What a program must ensure. Each is true if its operand is, and otherwise this fault wherever it is evaluated."""
PREDICATES = CONNECTIVES | EQUALITIES | ORDERINGS | COUNTS | frozenset(CHECKS)

FILTERS: dict[str, tuple[Sort | None, Sort | None]] = {
    **dict.fromkeys(("min", "max", "avg", "sum", "range"), (NUMBER, NUMBER)),
    **dict.fromkeys(("forall", "exists"), (TRUTH, TRUTH)),
    **dict.fromkeys(("argmin", "argmax"), (NUMBER, TRUTH)),
    **dict.fromkeys(("first", "state", "print", "printall", "values"), (None, None)),
    "count": (TRUTH, NUMBER),
}
"""What each filter takes and gives."""


class SortError(Exception):
    """`node` is of the sort `found`, where `wanted` is needed."""

    def __init__(self, node: Node, found: Sort, wanted: Sort | None) -> None:
        self.node = node
        self.found = found
        self.wanted = wanted


def sort_of(node: Node) -> Sort | None:
    """The sort by the topmost operator. None for a name, and for a label, which may name a numeric property."""
    if isinstance(node, Operation):
        if node.operator == "?:":
            return sort_of(node.operands[1]) or sort_of(node.operands[2])
        return TRUTH if node.operator in PREDICATES else NUMBER
    if isinstance(node, Constant):
        return TRUTH if isinstance(node.value, bool) else NUMBER
    if is_path(node):
        return PATH
    if isinstance(node, QueryOperator):
        return NUMBER
    if isinstance(node, Filter):
        return FILTERS[node.operator][1]
    return TRUTH if isinstance(node, Quantified) else None


def check_sorts(node: Node, wanted: Sort | None = None) -> None:
    """Raise `SortError` unless every operand suits its operator. None wants any state formula."""
    if isinstance(node, Label):
        return
    found = sort_of(node)
    fits = found is None or found == wanted or (found, wanted) in ((TRUTH, PATH), (TRUTH, None), (NUMBER, None))
    if found is not None and not fits and not (isinstance(node, Operation) and node.operator == "?:"):
        raise SortError(node, found, wanted)
    for index, child in enumerate(children(node)):
        check_sorts(child, _wanted_below(node, index, child, wanted))


def _wanted_below(node: Node, index: int, child: Node, wanted: Sort | None) -> Sort | None:
    if isinstance(node, Operation):
        logical = PATH if wanted == PATH else TRUTH
        if node.operator in CONNECTIVES:
            return logical
        if node.operator == "?:":
            return logical if index == 0 and wanted == PATH else TRUTH if index == 0 else wanted or _value_sort(node)
        if node.operator in EQUALITIES:
            return _value_sort(node.operands[0]) or _value_sort(node.operands[1])
        return TRUTH if node.operator in COUNTS or node.operator in CHECKS else NUMBER
    if isinstance(node, Temporal):
        return PATH if index < len(node.operands) else NUMBER
    if isinstance(node, Filter):
        return TRUTH if index else FILTERS[node.operator][0]
    if isinstance(node, LongRun):
        return TRUTH
    if isinstance(node, Measure) or (isinstance(node, Reward) and child is node.structure):
        return NUMBER
    return NUMBER if sort_of(child) == NUMBER and not isinstance(node, QueryOperator | Quantified) else PATH


def _value_sort(node: Node) -> Sort | None:
    return None if (sort := sort_of(node)) == PATH else sort
