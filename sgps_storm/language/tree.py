"""Walking and rebuilding syntax trees."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeGuard

from sgps_storm.base.errors import InputError
from sgps_storm.base.limits import Limits
from sgps_storm.language.nesting import DEFAULT_LIMITS, allow_depth
from sgps_storm.language.syntax import (
    AutomatonFile,
    Bound,
    Constant,
    CostUntil,
    Label,
    Multi,
    Name,
    Node,
    Omega,
    Operation,
    QueryOperator,
    Temporal,
)

TRUE = Constant(True)
FALSE = Constant(False)

_LEAVES = (Constant, Name, Label)


def children(node: Node) -> tuple[Node, ...]:
    """The nodes directly below `node`. The ends of a bound come after the operands."""
    if isinstance(node, Operation):
        return node.operands
    return () if isinstance(node, _LEAVES) else tuple(_nodes_in(vars(node).values(), []))


def _nodes_in(values: Iterable[object], found: list[Node]) -> list[Node]:
    for value in values:
        if isinstance(value, Node):
            found.append(value)
        elif isinstance(value, tuple):
            _nodes_in(value, found)
        elif isinstance(value, Bound):
            _nodes_in((value.lower, value.upper), found)
    return found


def walk(node: Node) -> Iterator[Node]:
    """`node` and everything below it, parents first, from left to right."""
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        pending.extend(reversed(children(node)))


def rebuild(node: Node, change: Callable[[Node], Node]) -> Node:
    """`node` with `change(child)` in place of each of its `children`. It is for `change` to go deeper."""
    if isinstance(node, Operation):
        return Operation(node.operator, tuple([change(operand) for operand in node.operands]))
    if isinstance(node, _LEAVES):
        return node
    return type(node)(*[_changed_field(value, change) for value in vars(node).values()])


def _changed_field(value: Any, change: Callable[[Node], Node]) -> Any:
    if isinstance(value, Bound):
        return replace(value, lower=_changed_field(value.lower, change), upper=_changed_field(value.upper, change))
    if isinstance(value, tuple):
        return tuple([_changed_field(part, change) for part in value])
    return change(value) if isinstance(value, Node) else value


def rebuild_formulas(node: Node, change: Callable[[Node], Node]) -> Node:
    """Like `rebuild`, but bounds and other constants of an operator stay as they are."""
    formulas = {
        name: tuple(map(change, value)) if isinstance(value, tuple) else change(value)
        for name, value in vars(node).items()
        if name in ("operands", "operand", "path", "measure", "condition", "states") and isinstance(value, tuple | Node)
    }
    return replace(node, **formulas)  # type: ignore[arg-type]


def path_operators(node: Node) -> Iterator[Node]:
    """The temporal operators of `node` that are not inside a query."""
    pending = [node]
    while pending:
        node = pending.pop()
        if isinstance(node, (Temporal, Omega, CostUntil, AutomatonFile)) or (isinstance(node, Multi) and node.of_paths):
            yield node
        if isinstance(node, (Operation, Temporal)):
            pending.extend(node.operands)


def is_path(node: Node) -> bool:
    return any(path_operators(node))


def is_single_operator(path: Node) -> TypeGuard[Temporal]:
    return isinstance(path, Temporal) and not any(map(is_path, path.operands))


def is_timed(path: Node) -> bool:
    """In continuous time, whether a path formula has a bound that is not on steps."""
    return any(
        isinstance(part, Temporal) and part.bound and not part.bound.counts_steps for part in path_operators(path)
    )


def split_threshold(node: Node) -> tuple[Node, Node | None]:
    """The query and the threshold of `P>=0.9 [...]` and its like, or else `node` and None."""
    match node:
        case Operation("<" | "<=" | ">" | ">=", (query, threshold)) if isinstance(query, QueryOperator):
            if is_expression(threshold) and not has_names(threshold):
                return query, threshold
    return node, None


def asks_for_front(formula: Node) -> bool:
    """Whether it is a `multi` with several numerical objectives, whose answer is a Pareto front."""
    return isinstance(formula, Multi) and sum(isinstance(each, QueryOperator) for each in formula.operands) > 1


def is_expression(node: Node) -> bool:
    """Whether `node` is made of constants, names and operations alone."""
    return all(isinstance(part, (Constant, Name, Operation)) for part in walk(node))


def has_names(node: Node) -> bool:
    """Whether a variable, constant or formula of the model occurs in `node`."""
    return any(isinstance(part, Name) for part in walk(node))


def enforce_limits(node: Node, limits: Limits) -> None:
    """Raise `LimitError` if `node` is too large or too deep. A shared subtree counts each time it is used."""
    level: Sequence[Node] = (node,)
    size, depth = 1, 0
    while level:
        depth += 1
        below: list[Node] = []
        for parent in level:
            below += children(parent)
            if size + len(below) > limits.formula_size:
                raise limits.exceeded("formula_size", "The size of the property")
        size += len(below)
        level = below
    allow_depth(depth, limits)


def substitute(
    node: Node, names: Mapping[str, Node], labels: Mapping[str, Node], limits: Limits = DEFAULT_LIMITS
) -> Node:
    """`node` with definitions in place of names and labels. Definitions may use each other."""
    expanded: dict[Node, Node] = {}
    open_definitions: dict[Name | Label, None] = {}

    def expand(part: Node, depth: int) -> Node:
        allow_depth(depth, limits)
        if not isinstance(part, (Name, Label)):
            return rebuild(part, lambda child: expand(child, depth + 1))
        definition = (names if isinstance(part, Name) else labels).get(part.name)
        if definition is None:
            return part
        if part in open_definitions:
            chain = [*open_definitions, part]
            cycle = " -> ".join(link.name for link in chain[chain.index(part) :])
            raise InputError(f'"{part.name}" is defined in terms of itself: {cycle}.')
        if part not in expanded:
            open_definitions[part] = None
            expanded[part] = expand(definition, depth + isinstance(definition, (Name, Label)))
            del open_definitions[part]
        return expanded[part]

    if not names and not labels:
        return node
    result = expand(node, 1)
    enforce_limits(result, limits)
    return result


def flat_operands(operator: str, operands: Iterable[Node]) -> tuple[Node, ...]:
    """`operands`, with each that is itself an operation `operator` replaced by its own operands."""
    flat: list[Node] = []
    for operand in operands:
        flat += operand.operands if isinstance(operand, Operation) and operand.operator == operator else (operand,)
    return tuple(flat)


def negation(node: Node) -> Node:
    return Operation("!", (node,))
