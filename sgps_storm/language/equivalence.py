"""Whether two readings of a text mean the same."""

from __future__ import annotations

from collections.abc import Hashable
from functools import reduce
from operator import and_, or_

from sgps_storm.language.sorts import CONNECTIVES, EQUALITIES
from sgps_storm.language.syntax import Atom, Constant, Node, Operation
from sgps_storm.language.tree import flat_operands, negation, rebuild

_MOST_ATOMS = 12


def same_meaning(first: Node, second: Node) -> bool:
    """Whether two formulas are equal up to propositional logic. False may be too cautious."""
    if first == second:
        return True
    meanings = _Meanings()
    return meanings.number(_normal(first)) == meanings.number(_normal(second))


def _normal(node: Node) -> Node:
    """Flattens chains, and turns `(!p) = q` into `!(p = q)`."""
    node = rebuild(node, _normal)
    match node:
        case Operation("&" | "|" as operator, operands):
            return Operation(operator, flat_operands(operator, operands))
        case Operation(operator, (Operation("!", (left,)), right)) if operator in EQUALITIES:
            negated = True
            while isinstance(left, Operation) and left.operator == "!":
                left, negated = left.operands[0], not negated
            return negation(Operation(operator, (left, right))) if negated else Operation(operator, (left, right))
    return node


def _is_connective(node: Node) -> bool:
    return isinstance(node, Operation) and node.operator in CONNECTIVES


class _Meanings:
    """Numbers formulas so that two with the same number are equivalent."""

    def __init__(self) -> None:
        self._by_key: dict[Hashable, int] = {}
        self._by_identity: dict[int, tuple[Node, int]] = {}

    def number(self, node: Node) -> int:
        if id(node) not in self._by_identity:
            self._by_identity[id(node)] = node, self._by_key.setdefault(self._key(node), len(self._by_key))
        return self._by_identity[id(node)][1]

    def _key(self, node: Node) -> Hashable:
        if isinstance(node, Constant):
            return node, isinstance(node.value, bool)
        if _is_connective(node) and len(atoms := sorted(self._atoms(node))) <= _MOST_ATOMS:
            ones = (1 << (1 << len(atoms))) - 1
            columns = {atom: ones // ((1 << (1 << index)) + 1) for index, atom in enumerate(atoms)}
            table = self._table(node, columns, ones)
            alone = next((atom for atom, column in columns.items() if column == table), None)
            return (*atoms, table) if alone is None else self._key_of(alone)
        return rebuild(node, lambda child: Atom(self.number(child)))

    def _key_of(self, number: int) -> Hashable:
        return list(self._by_key)[number]

    def _atoms(self, node: Node) -> set[int]:
        if isinstance(node, Operation) and _is_connective(node):
            return {atom for atoms in [self._atoms(operand) for operand in node.operands] for atom in atoms}
        return {self.number(node)}

    def _table(self, node: Node, columns: dict[int, int], ones: int) -> int:
        """The truth table of `node`, a bit for each row."""
        if isinstance(node, Constant):
            return ones if node.value else 0
        if not isinstance(node, Operation) or not _is_connective(node):
            return columns[self.number(node)]
        tables = [self._table(operand, columns, ones) for operand in node.operands]
        if node.operator in ("&", "|"):
            return reduce(and_ if node.operator == "&" else or_, tables)
        if node.operator == "!":
            return ones ^ tables[0]
        return (ones ^ tables[0]) | tables[1] if node.operator == "=>" else ones ^ tables[0] ^ tables[1]
