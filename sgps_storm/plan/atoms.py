"""The parts of a query that a model must supply: its atoms and its reward structures."""

from dataclasses import replace

from sgps_storm.base.kept import by_identity
from sgps_storm.language import is_expression, is_path, walk
from sgps_storm.language.syntax import (
    Atom,
    Constant,
    CostUntil,
    Cumulative,
    Label,
    Measure,
    Multi,
    Name,
    Node,
    Operation,
    Quantile,
    QueryOperator,
    Reward,
)
from sgps_storm.language.tree import rebuild_formulas, split_threshold

CONNECTIVES = ("!", "&", "|", "=>", "<=>")


@by_identity
def split_atoms(query: Node, *, merge: bool) -> tuple[Node, list[Node]]:
    """The query over numbered atoms, and the state formula of each.

    With `merge` the atoms are as large as can be, which makes for few letters. Without, they are the paper's: labels.
    """
    atoms: dict[Node, int] = {}

    def split(node: Node) -> Node:
        if isinstance(node, Constant | Measure):
            return node
        connective = isinstance(node, Operation) and node.operator in CONNECTIVES and not is_expression(node)
        if is_path(node) or (connective and not merge):
            return rebuild_formulas(node, split)
        return Atom(atoms.setdefault(node, len(atoms)))

    def split_objective(node: Node) -> Node:
        operator, threshold = split_threshold(node)
        if not isinstance(operator, QueryOperator):
            return node
        numbered = rebuild_formulas(operator, split)
        return replace(node, operands=(numbered, threshold)) if isinstance(node, Operation) and threshold else numbered

    return rebuild_formulas(query, split_objective if isinstance(query, Multi) else split), list(atoms)


@by_identity
def is_condition(node: Node) -> bool:
    """Whether a state's variables and labels alone give its value."""
    return all(isinstance(part, Constant | Name | Label | Operation) for part in walk(node))


@by_identity
def counts_costs(formula: Node) -> bool:
    """Whether it reads the rewards of single edges: in a bound, or in a C that has several or is a quantile's."""
    parts = list(walk(formula))
    most = 0 if any(isinstance(part, Quantile) for part in parts) else 1
    return any(
        any(each.reward is not None for each in part.bounds) or (isinstance(part, Cumulative) and part.bounds[most:])
        for part in parts
        if isinstance(part, CostUntil | Cumulative)
    )


@by_identity
def rewards_in(formula: Node) -> list[str]:
    """The reward structures that a formula names."""
    parts = list(walk(formula))
    names = [part.structure for part in parts if isinstance(part, Reward)]
    names += [each.reward for part in parts if isinstance(part, CostUntil | Cumulative) for each in part.bounds]
    return list(dict.fromkeys(name for name in names if isinstance(name, str)))
