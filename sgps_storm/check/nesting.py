"""The state formulas with a query in them that are nested in another query, and how that depends on them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from sgps_storm.base.records import value_record
from sgps_storm.language import is_path
from sgps_storm.language.syntax import (
    CostUntil,
    Filter,
    Measure,
    Node,
    Operation,
    Probability,
    Quantified,
    QueryOperator,
    Reward,
    Temporal,
    Time,
)
from sgps_storm.language.tree import TRUE, rebuild_formulas
from sgps_storm.plan.query import has_query

_SIGNS = {"!": (-1,), "=>": (-1, 1), "?:": (0, 1, 1)}


@value_record
class Assumed(Filter):
    """Stands for `operand`, which where its bounds leave it open is taken to be false (-1), true (1) or its guess."""

    sign: int


def assumed(operand: Node, sign: int) -> Assumed:
    return Assumed("values", operand, TRUE, sign)


def signs_in(node: Operation) -> Sequence[int]:
    """For each operand: 1 if its truth can only make the operation true, -1 if only false, and otherwise 0."""
    return _SIGNS.get(node.operator) or [int(node.operator in ("&", "|"))] * len(node.operands)


def with_nested(query: QueryOperator | Quantified, change: Callable[[Node, int], Node]) -> Node:
    """`query` with `change(formula, polarity)` in place of each such formula.

    The polarity is 1 if more paths satisfy the query's formula when the nested one holds in more states, -1 if fewer
    do, and 0 if it can go either way.
    """
    if not isinstance(query, Probability | Reward | Time) or query.condition is None:
        return rebuild_formulas(query, lambda each: _changed(each, 1, change))
    plain = with_nested(replace(query, condition=None), change)
    assert isinstance(plain, Probability | Reward | Time)
    return replace(plain, condition=_changed(query.condition, 0, change))


def _changed(node: Node, polarity: int, change: Callable[[Node, int], Node]) -> Node:
    if isinstance(node, Measure) or not has_query(node):
        return node
    if isinstance(node, Operation) and (is_path(node) or node.operator in ("!", "&", "|", "=>")):
        pairs = zip(node.operands, signs_in(node), strict=True)
        return Operation(node.operator, tuple(_changed(each, polarity * sign, change) for each, sign in pairs))
    if not is_path(node):
        return change(node, polarity)
    # With a lower bound, W can fail because its left operand holds.
    is_monotone = isinstance(node, CostUntil) or (
        isinstance(node, Temporal) and not (node.operator == "W" and node.bound and node.bound.lower)
    )
    return rebuild_formulas(node, lambda each: _changed(each, polarity * is_monotone, change))
