"""What every route to an automaton needs to know about a syntax tree."""

from collections.abc import Iterator
from math import inf

from sgps_storm.base.errors import InputError
from sgps_storm.language.constants import step_range
from sgps_storm.language.syntax import Metered, Node, Omega, Operation, Temporal


def steps(node: Temporal) -> tuple[int, float]:
    """The first and the last step that an operator looks at. `X a` is `F[1,1] a`."""
    if node.operator == "X":
        if node.bound is not None:
            raise InputError("X takes no step bound.")
        return 1, 1
    lower, upper = step_range(node.bound)
    return lower, inf if upper is None else upper


def basic_connectives(node: Operation) -> Node:
    """`=>`, `<=>`, `=`, `!=` or `?:`, rewritten with `!`, `&` and `|`."""
    first, second, last = node.operands[0], node.operands[1], node.operands[-1]
    not_first, not_last = Operation("!", (first,)), Operation("!", (last,))
    if node.operator == "=>":
        return Operation("|", (not_first, last))
    then, otherwise = {
        "?:": (second, last),
        "<=>": (last, not_last),
        "=": (last, not_last),
        "!=": (not_last, last),
    }[node.operator]
    return Operation("|", (Operation("&", (first, then)), Operation("&", (not_first, otherwise))))


def subformulas(root: Node) -> Iterator[Node]:
    """Each subformula once, from left to right."""
    seen = set()
    stack = [root]
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            if isinstance(node, Operation | Temporal | Omega):
                stack.extend(reversed(node.operands))


def unrolled_operators(node: Node) -> int:
    """How many temporal operators this one node stands for once its step bound is unrolled."""
    if not isinstance(node, Temporal):
        return 0
    lower, upper = steps(node)
    if isinstance(node.bound, Metered):
        return int(lower if upper == inf else upper) // min((cost for _, cost in node.bound.prices), default=1 << 200)
    return lower + 1 if upper == inf else max(int(upper), 0)
