"""From a syntax tree to a formula of Spot's."""

from itertools import count
from math import inf
from typing import Any

from sgps_storm.automaton.library import spot
from sgps_storm.automaton.parsing import bottom_up, parse_formula
from sgps_storm.automaton.reading import basic_connectives, steps
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.language.syntax import Atom, Constant, Node, Omega, Operation, Temporal

_writers = count()
_make = spot.formula
_CONNECTIVES = {"!": _make.Not, "=>": _make.Implies, "<=>": _make.Equiv, "=": _make.Equiv, "!=": _make.Xor}


class FormulaWriter:
    """Turns syntax trees into Spot's formulas, over fresh atomic propositions.

    Spot orders operands by name and by age. Names that were never used make that order the same on every call.
    """

    def __init__(self) -> None:
        self.names: dict[int, str] = {}
        self._prefix = f"sgps{next(_writers)}_"
        self._written: dict[int, tuple[Node, Any]] = {}

    def write(self, node: Node) -> Any:
        if id(node) not in self._written:
            self._written[id(node)] = node, self._convert(node)
        return self._written[id(node)][1]

    def _convert(self, node: Node) -> Any:
        if isinstance(node, Atom):
            return _make.ap(self.names.setdefault(node.index, f"{self._prefix}{len(self.names)}"))
        if isinstance(node, Constant):
            return _make.tt() if node.value else _make.ff()
        assert isinstance(node, Operation | Temporal | Omega)
        operands = list(map(self.write, node.operands))
        if isinstance(node, Omega):
            return _substituted(node, operands)
        if isinstance(node, Temporal):
            return _temporal(node, operands[0], operands[-1])
        if node.operator in ("&", "|"):
            return (_make.And if node.operator == "&" else _make.Or)(operands)
        if node.operator in _CONNECTIVES:
            return _CONNECTIVES[node.operator](*operands)
        return self.write(basic_connectives(node))


def _substituted(node: Omega, operands: list[Any]) -> Any:
    if node.language == "hoa":
        raise UnsupportedError("An automaton from a file must be the whole path formula here.")
    formula = parse_formula(node.text)
    replaced = {_make.ap(name): operand for name, operand in zip(node.propositions, operands, strict=True)}
    for part in bottom_up(formula):
        if part not in replaced:
            replaced[part] = part.map(replaced.__getitem__)
    return replaced[formula]


def _temporal(node: Temporal, left: Any, right: Any) -> Any:
    lower, upper = steps(node)
    if (lower, upper) == (0, inf):
        return getattr(_make, node.operator)(*([right] if node.operator in ("F", "G") else [left, right]))
    if node.operator in ("X", "F"):
        return _unrolled(True, _make.tt(), right, lower, upper)
    if node.operator == "G":
        return _unrolled(False, _make.ff(), right, lower, upper)
    if node.operator == "W":
        left, right = _make.Or([_make.Not(left), right]), _make.Or([left, right])
    return _unrolled(node.operator == "U", left, right, lower, upper)


def _unrolled(until: bool, left: Any, right: Any, lower: int, upper: float) -> Any:
    """A bounded U or R. For F and G this is what Spot's parser makes of `F[l..u]`, which stops at 254 steps."""
    if upper < lower:
        return _make.ff() if until else _make.tt()
    inner, outer = (_make.And, _make.Or) if until else (_make.Or, _make.And)
    result = right
    if upper == inf:
        result = (_make.U if until else _make.R)(left, right)
    else:
        for _ in range(int(upper) - lower):
            result = outer([right, inner([left, _make.X(result)])])
    for _ in range(lower):
        result = inner([left, _make.X(result)])
    return result
