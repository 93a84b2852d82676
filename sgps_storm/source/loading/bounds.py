"""The bounds of temporal operators, checked and in their simplest form."""

from dataclasses import replace

from sgps_storm.base.errors import InputError
from sgps_storm.language import constant_value, rebuild, step_range, to_text
from sgps_storm.language.reals import computed
from sgps_storm.language.syntax import Bound, Constant, Node, Quantile, Temporal
from sgps_storm.source.loading.constants import Value


def with_plain_bounds(node: Node, *, continuous: bool) -> Node:
    """`node` without the strict bounds and lower bounds of 0 that change nothing.

    An empty range is refused, as in PRISM.
    """
    if isinstance(node, Quantile):
        return node  # Its bounds are variables.
    node = rebuild(node, lambda child: with_plain_bounds(child, continuous=continuous))
    if not isinstance(node, Temporal) or node.bound is None:
        return node
    timed = continuous and not node.bound.counts_steps
    lower, upper = _time_range(node.bound) if timed else step_range(node.bound)
    if upper is not None and computed("<", [upper, lower]):
        raise InputError(f"The bound of {to_text(node)} is an empty range.")
    first, last = Constant(lower) if lower else None, None if upper is None else Constant(upper)
    if timed and node.bound.lower_strict and not lower and len(node.operands) == 2:
        # Runs begin at time 0, so an interval that is open there also asks for the left operand.
        return replace(node, bound=Bound(Constant(0), last, lower_strict=True))
    return replace(node, bound=Bound(first, last, counts_steps=continuous and not timed) if first or last else None)


def _time_range(bound: Bound) -> tuple[Value, Value | None]:
    """A jump at one given time has probability 0, so it does not matter whether an end belongs to the range."""
    lower, upper = (None if end is None else constant_value(end) for end in (bound.lower, bound.upper))
    for end in (lower, upper):
        if end is not None and (isinstance(end, bool) or end < 0):
            raise InputError(f"A time bound must be a number, 0 or more, but it is {to_text(Constant(end))}.")
    lower, is_open = lower or 0, upper is not None and (bound.lower_strict or bound.upper_strict)
    return lower, -1 if is_open and computed("=", [upper, lower]) else upper
