"""The end of a query's bound along which a curve runs: the last one of its outermost operator."""

from dataclasses import replace

from sgps_storm.language.syntax import Bound, CostUntil, Cumulative, Instant, Node, Probability, Reward, Temporal, Time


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


def _ending(bound: Bound, end: Node) -> Bound:
    if bound.upper is None:
        return replace(bound, lower=end)
    return replace(bound, lower=end if bound.lower == bound.upper else bound.lower, upper=end)
