"""The end of a query's bound along which a curve runs: the last one of its outermost operator."""

from dataclasses import replace

from sgps_storm.language.syntax import (
    Bound,
    CostUntil,
    Cumulative,
    Filter,
    Instant,
    Node,
    Operation,
    Probability,
    Reward,
    Temporal,
    Time,
)


def with_open_end(node: Node, end: Node) -> Node:
    """A query with `end` in place of the t of `F<=t`, `U[a,t]`, `F>=t`, `F=t`, `I=t` or `C<=t`, if it has one."""
    match node:
        case Probability(path):
            return replace(node, path=with_open_end(path, end))
        case Reward(measure) | Time(measure):
            return replace(node, measure=with_open_end(measure, end))
        case Instant():
            return Instant(end)
        case Temporal(bound=Bound() as bound):
            return replace(node, bound=_ending(bound, end))
        case CostUntil(bounds=(*others, last)) | Cumulative(bounds=(*others, last)):
            return replace(node, bounds=(*others, _ending(last, end)))
    return node


def ends_of(node: Node) -> tuple[Node | None, Node | None]:
    """The two ends of the last bound of a query, which may stand in a comparison or a filter, or be negated."""
    match node:
        case Filter(operand=inner) | Probability(inner) | Reward(inner) | Time(inner):
            return ends_of(inner)
        case Operation(operands=(inner, *_)):
            return ends_of(inner)
        case Instant(time):
            return None, time
        case Temporal(bound=Bound() as bound) | Cumulative(bounds=(*_, bound)):
            return bound.lower, bound.upper
    return None, None


def _ending(bound: Bound, end: Node) -> Bound:
    if bound.upper is None:
        return replace(bound, lower=end)
    return replace(bound, lower=end if bound.lower == bound.upper else bound.lower, upper=end)
