"""Equal questions for the operators that Storm lacks or gets wrong."""

from dataclasses import replace
from fractions import Fraction

from sgps_storm.base.errors import UnsupportedError
from sgps_storm.language import to_text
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
from sgps_storm.language.tree import is_single_operator, is_timed, negation, split_threshold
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
    if traits.kind == "ma" and path.operator == "U" and path.bound and path.bound.lower and not traits.is_exact:
        raise UnsupportedError(
            f"{to_text(node)} cannot be checked on this Markov automaton: Storm gets a lower time bound on U wrong."
        )
    if path is query.path:
        return None
    if not negated:
        query = replace(query, path=path)
        return replace(node, operands=(query, threshold)) if threshold and isinstance(node, Operation) else query
    opposite = Probability(path, None, OPPOSITE[query.direction])
    if threshold and isinstance(node, Operation):
        return Operation(MIRRORED[node.operator], (opposite, Operation("-", (Constant(1), threshold))))
    return Operation("-", (Constant(1), opposite))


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


def environment_for(node: Node, traits: Traits) -> object:
    """Storm's settings for a query. None is its default."""
    query = split_threshold(node)[0]
    instant = isinstance(query, Reward) and isinstance(query.measure, Instant)
    return environments.for_one_instant() if instant and traits.is_continuous else None
