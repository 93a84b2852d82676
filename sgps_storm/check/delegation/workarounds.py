"""Equal questions for the operators that Storm lacks or gets wrong."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from sgps_storm.base.arrays import Mask
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.language import constant_value, rebuild, to_text
from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.sorts import MIRRORED
from sgps_storm.language.syntax import (
    OPPOSITE,
    Bound,
    Constant,
    Cumulative,
    Instant,
    Node,
    Operation,
    Probability,
    Reward,
    Temporal,
)
from sgps_storm.language.tree import TRUE, is_single_operator, is_timed, negation, split_threshold
from sgps_storm.plan.facts import Traits
from sgps_storm.storm import environments


def in_storms_terms(node: Node, traits: Traits) -> Node | None:
    """An equal query, if `node` has a bounded operator that Storm lacks or gets wrong."""
    query, threshold = split_threshold(node)
    if isinstance(node, Reward) and node.measure == Cumulative((Bound(upper=Constant(0)),)):
        return Constant(Fraction(0))
    if not isinstance(query, Probability) or query.condition is not None:
        return None
    path, negated = query.path, False
    while isinstance(path, Operation) and path.operator == "!":
        path, negated = path.operands[0], not negated
    if not (isinstance(path, Temporal) and path.bound and is_single_operator(path)):
        if traits.is_continuous and is_timed(path):
            raise UnsupportedError(f"{to_text(node)}: an operator with a time bound must be the whole path formula.")
        return None
    if path.operator not in ("F", "U"):
        path, negated = _opposite(path), not negated
    left, right = path.operands[0], path.operands[-1]
    instant = traits.is_continuous and path.bound and path.bound.lower and path.bound.lower == path.bound.upper
    if instant and left != right and not (isinstance(right, Operation) and right == _both(left, right.operands[-1])):
        # No run jumps at just that time, so the left operand still holds. Storm overlooks this.
        path = replace(path, operands=(left, _both(left, right)))
    if path is query.path:
        return _on_the_graph(node, path, traits)
    if not negated:
        query = replace(query, path=path)
        return replace(node, operands=(query, threshold)) if threshold and isinstance(node, Operation) else query
    opposite = Probability(path, None, OPPOSITE[query.direction])
    if threshold and isinstance(node, Operation):
        return Operation(MIRRORED[node.operator], (opposite, Operation("-", (Constant(1), threshold))))
    if path.operator == "F" and path.bound and not path.bound.lower and traits.is_continuous and not traits.storm_only:
        # This way a small probability keeps its digits.
        safe = negation(path.operands[0])
        return Probability(Temporal("U", (safe, safe), Bound(path.bound.upper, path.bound.upper)))
    return Operation("-", (Constant(1), opposite))


def _on_the_graph(node: Node, path: Temporal, traits: Traits) -> Node | None:
    """`P>0` or `P>=1` of an until within a time, without that time. Storm compares a rounded probability.

    On a CTMC, a finite path can be taken in any time at all, and a state can be kept for longer than any time.
    """
    threshold = split_threshold(node)[1]
    if traits.storm_only or not (traits.is_continuous and threshold and isinstance(node, Operation) and is_timed(path)):
        return None
    assert path.bound
    start = to_float(constant_value(path.bound.lower)) if path.bound.lower else 0
    end = to_float(constant_value(path.bound.upper)) if path.bound.upper else math.inf
    if not 0 <= start < end or (path.bound.lower and not start):
        return None
    if constant_value(threshold) == 0:
        ever = replace(node, operands=(Probability(replace(path, bound=None)), threshold))
        if not start or path.operator == "F":
            return ever
        return Operation("?:", (path.operands[0], ever, replace(node, operands=(Constant(0), threshold))))
    if constant_value(threshold) == 1 and not start:
        return replace(node, operands=(Operation("?:", (path.operands[-1], Constant(1), Constant(0))), threshold))
    return None


def _opposite(path: Temporal) -> Temporal:
    """The negation of a G, an R or a W."""
    left, right = path.operands[0], path.operands[-1]
    if path.operator == "G":
        return Temporal("F", (negation(right),), path.bound)
    if path.operator == "R":
        return Temporal("U", (negation(left), negation(right)), path.bound)
    return Temporal("U", (_both(left, negation(right)), _both(negation(left), negation(right))), path.bound)


def _both(left: Node, right: Node) -> Node:
    return Operation("&", (left, right))


def is_out_of_reach(node: Node, truths: Callable[[Node], Mask]) -> bool:
    """Whether `node` asks for a U with a lower bound that no run satisfies. In continuous time Storm fails on that."""
    match split_threshold(node)[0]:
        case Probability(Temporal("F" | "U", operands, Bound(lower)) as path, None) if lower:
            possible = Operation(">", (Probability(replace(path, bound=None)), Constant(0)))
            return not truths(_both(operands[0] if path.operator == "U" else TRUE, possible)).any()
    return False


def without_query(node: Node) -> Node:
    """`node` with 0 in place of its query."""
    query, zero = split_threshold(node)[0], Constant(Fraction(0))
    return zero if query is node else rebuild(node, lambda part: zero if part is query else part)


def environment_for(node: Node, traits: Traits) -> object:
    """Storm's settings for a query. None is its default."""
    query = split_threshold(node)[0]
    instant = isinstance(query, Reward) and isinstance(query.measure, Instant)
    return environments.for_one_instant() if instant and traits.is_continuous else None
