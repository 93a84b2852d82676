"""When a prefix of a run settles a co-safe formula, as PRISM counts it for rewards: each X takes a step."""

from dataclasses import replace

from sgps_storm.automaton.reading import basic_connectives, steps
from sgps_storm.base.errors import InputError
from sgps_storm.language.syntax import Metered, Node, Operation, Temporal
from sgps_storm.language.tree import is_path, negation

_DUAL = {"&": "|", "|": "&", "X": "X", "F": "G", "G": "F", "U": "R", "R": "U"}


def on_prefixes(path: Node, alive: Node) -> Node:
    """`path` in positive normal form, reading a state only where `alive` holds, which is in every state of a run.

    An automaton that also knows a letter without `alive` must reckon with the end of the run. So it accepts for sure
    just when the prefix itself satisfies `path`, whichever letters occur in the model.
    """
    # Holding each node keeps its id from being reused.
    done: dict[tuple[int, bool], tuple[Node, Node]] = {}

    def pushed(node: Node, negated: bool) -> Node:
        if (id(node), negated) not in done:
            done[id(node), negated] = node, converted(node, negated)
        return done[id(node), negated][1]

    def converted(node: Node, negated: bool) -> Node:
        if not is_path(node):
            return Operation("&", (negation(node) if negated else node, alive))
        if not isinstance(node, Operation | Temporal):
            raise InputError("A reward is counted until a co-safe LTL formula holds, not until an automaton accepts.")
        if node.operator == "!":
            return pushed(node.operands[0], not negated)
        if isinstance(node, Temporal) and node.operator == "W":
            left, right = node.operands
            operands = Operation("&", (left, negation(right))), Operation("&", (negation(left), negation(right)))
            return pushed(Temporal("U", operands, node.bound), not negated)
        if isinstance(node, Operation) and node.operator not in _DUAL:
            return pushed(basic_connectives(node), negated)
        operator = _DUAL[node.operator] if negated else node.operator
        is_endless = isinstance(node, Temporal) and (steps(node)[1] == float("inf") or isinstance(node.bound, Metered))
        if is_endless and operator in "GR":
            raise InputError(
                "A reward is counted until a formula holds, so that must be co-safe. With negations pushed inward it "
                f"may have X, F, U and operators with an upper bound, but this one has {operator}."
            )
        return replace(node, operator=operator, operands=tuple(pushed(each, negated) for each in node.operands))  # type: ignore[arg-type]

    return pushed(path, False)
