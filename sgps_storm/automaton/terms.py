"""Path formulas in negation normal form, with each state formula replaced by the valuations that satisfy it.

A set of valuations is a *guard*: an integer whose bit v is set if valuation v belongs to it.
"""

from collections.abc import Iterable, Mapping, Sequence
from math import inf

import numpy as np
from numpy.typing import NDArray

from sgps_storm.automaton.reading import basic_connectives, steps
from sgps_storm.language.syntax import Atom, Bound, Constant, Metered, Node, Omega, Operation, Temporal

DUAL = {"&": "|", "|": "&", "U": "R", "R": "U", "omega": "!omega", "!omega": "omega"}

SAFETY, COSAFETY, PERSISTENCE, RECURRENCE = 1, 2, 4, 8
"""Syntactic classes, as bits. Safety has no unbounded U, and persistence none below an unbounded R. The other two
are their duals."""

Meter = tuple[tuple[int, int], ...]
"""Guards that partition the valuations, each with the cost of a step into it. Empty for a bound on steps."""


class Term:
    """An LTL formula in positive normal form.

    It is a guard, `&`, `|`, `U` or `R` on the steps `lower` to `upper`, or an `Omega`. Equal terms are one object.

    With a `meter`, the bounds are on costs, and what the step into the first position has cost counts too. Free steps
    may go on for ever, so such a term is in the classes of an unbounded one.
    """

    __slots__ = ("classes", "guard", "kind", "lower", "meter", "omega", "operands", "upper")

    def __init__(
        self,
        kind: str,
        operands: tuple["Term", ...],
        lower: int,
        upper: float,
        guard: int,
        omega: Omega | None,
        meter: Meter,
    ) -> None:
        self.kind = kind
        self.operands = operands
        self.lower = lower
        self.upper = upper
        self.guard = guard
        self.omega = omega
        self.meter = meter
        classes = 0 if omega else SAFETY | COSAFETY | PERSISTENCE | RECURRENCE
        for operand in operands:
            classes &= operand.classes
        if (upper == inf or meter) and kind == "U":
            classes &= COSAFETY | PERSISTENCE | (RECURRENCE if classes & COSAFETY else 0)
        elif upper == inf or meter:
            classes &= SAFETY | RECURRENCE | (PERSISTENCE if classes & SAFETY else 0)
        self.classes: int = classes


def below(root: Term) -> list[Term]:
    """The proper subterms, each after its own."""
    found: dict[Term, None] = {}

    def visit(term: Term) -> None:
        for operand in term.operands:
            if operand not in found:
                visit(operand)
                found[operand] = None

    visit(root)
    return list(found)


def guards_of(valuations: NDArray[np.bool_]) -> list[int]:
    """The guard of each column."""
    packed = np.packbits(valuations.T, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


class TermFactory:
    """Makes the terms over one alphabet, given the guard of each atom."""

    def __init__(self, atoms: Sequence[int] | Mapping[int, int], valuations: int) -> None:
        self.atoms = atoms
        self.valuations = valuations
        self.everything = (1 << self.valuations) - 1
        self._made: dict[tuple[object, ...], Term] = {}
        self._negations: dict[Term, Term] = {}
        # Holding each node keeps its id from being reused.
        self._read: dict[int, tuple[Node, Term]] = {}
        self.true, self.false = self.guard(self.everything), self.guard(0)

    def read(self, node: Node) -> Term:
        if id(node) not in self._read:
            self._read[id(node)] = node, self._convert(node)
        return self._read[id(node)][1]

    def guard(self, guard: int) -> Term:
        return self._make("guard", (), guard=guard)

    def junction(self, kind: str, operands: Iterable[Term]) -> Term:
        unit, zero = (self.true, self.false) if kind == "&" else (self.false, self.true)
        guard = unit.guard
        rest: dict[Term, None] = {}
        for operand in operands:
            for term in operand.operands if operand.kind == kind else (operand,):
                if term.kind != "guard":
                    rest[term] = None
                else:
                    guard = guard & term.guard if kind == "&" else guard | term.guard
        if guard == zero.guard or not rest:
            return self.guard(guard)
        terms = tuple(rest) if guard == unit.guard else (self.guard(guard), *rest)
        return terms[0] if len(terms) == 1 else self._make(kind, terms)

    def temporal(
        self, kind: str, left: Term, right: Term, lower: int = 0, upper: float = inf, meter: Meter = ()
    ) -> Term:
        """`left U right` or `left R right`. F is U with a true left side, and G is R with a false one."""
        unit, zero = (self.true, self.false) if kind == "U" else (self.false, self.true)
        if meter and (lower or upper < inf) and lower <= upper:
            return self._make(kind, (left, right), lower, upper, meter=meter)
        if upper < lower or right is zero or (left is zero and lower > 0):
            return zero
        if upper == 0 or left is zero or (right is unit and (lower == 0 or left is unit)):
            return right
        if left is unit and self.is_limit(right):
            return right
        return self._make(kind, (left, right), lower, upper)

    def is_limit(self, term: Term) -> bool:
        """Whether the term is `F G ...` or `G F ...`, which no prefix of a word can affect."""
        return self.is_unary(term) and self.is_unary(term.operands[1]) and term.operands[1].kind != term.kind

    def is_unary(self, term: Term) -> bool:
        """Whether the term is an F or a G with no upper bound."""
        unit = self.true if term.kind == "U" else self.false
        return term.upper == inf and not term.meter and term.operands[0] is unit

    def negation(self, term: Term) -> Term:
        if term not in self._negations:
            if term.kind == "guard":
                negation = self.guard(self.everything ^ term.guard)
            else:
                operands = term.operands if term.omega else tuple(map(self.negation, term.operands))
                negation = self._make(
                    DUAL[term.kind], operands, term.lower, term.upper, omega=term.omega, meter=term.meter
                )
            self._negations[term], self._negations[negation] = negation, term
        return self._negations[term]

    def _make(
        self,
        kind: str,
        operands: tuple[Term, ...],
        lower: int = 0,
        upper: float = 0,
        guard: int = 0,
        omega: Omega | None = None,
        meter: Meter = (),
    ) -> Term:
        key = kind, operands, lower, upper, guard, omega, meter
        term = self._made.get(key)
        if term is None:
            term = self._made[key] = Term(*key)
        return term

    def _convert(self, node: Node) -> Term:
        if isinstance(node, Atom):
            return self.guard(self.atoms[node.index])
        if isinstance(node, Constant):
            return self.true if node.value else self.false
        assert isinstance(node, Operation | Temporal | Omega)
        operands = tuple(map(self.read, node.operands))
        if isinstance(node, Omega):
            return self._make("omega", operands, omega=node)
        if isinstance(node, Temporal):
            return self._convert_temporal(node, operands)
        if node.operator == "!":
            return self.negation(operands[0])
        if node.operator in ("&", "|"):
            return self.junction(node.operator, operands)
        return self.read(basic_connectives(node))

    def _convert_temporal(self, node: Temporal, operands: Sequence[Term]) -> Term:
        lower, upper = steps(node)
        left, right = operands[0], operands[-1]
        if isinstance(node.bound, Metered):
            priced = [(self.atoms[atom], cost) for atom, cost in node.bound.prices]
            meter = (*priced, (self.everything ^ sum(guard for guard, _ in priced), 0))
            later = self.temporal("U", self.true, self.temporal("U", left, right, lower, upper, meter), 1, 1)
            return self.junction("|", (self.false if lower else right, self.junction("&", (left, later))))
        if node.operator in ("X", "F"):
            return self.temporal("U", self.true, right, lower, upper)
        if node.operator == "G":
            return self.temporal("R", self.false, right, lower, upper)
        if node.operator == "W":
            # PRISM's `a W b` is `!((a & !b) U (!a & !b))`. The first `a` matters only below a lower bound.
            release = self.junction("|", (self.negation(left), right)) if lower else right
            return self.temporal("R", release, self.junction("|", operands), lower, upper)
        return self.temporal(node.operator, left, right, lower, upper)


def as_node(root: Term, everything: int) -> tuple[Node, list[int]]:
    """The term as a syntax tree over new atoms, and the guards of those."""
    atoms: dict[int, int] = {}
    nodes: dict[Term, Node] = {}

    def literal(guard: int) -> Node:
        if guard in (0, everything):
            return Constant(guard != 0)
        if everything ^ guard in atoms:
            return Operation("!", (Atom(atoms[everything ^ guard]),))
        return Atom(atoms.setdefault(guard, len(atoms)))

    def convert(term: Term) -> Node:
        if term in nodes:
            return nodes[term]
        operands = tuple(map(convert, term.operands))
        node: Node
        if term.kind == "guard":
            node = literal(term.guard)
        elif term.omega:
            node = Omega(term.omega.language, term.omega.text, term.omega.propositions, operands)
            node = node if term.kind == "omega" else Operation("!", (node,))
        elif term.kind in ("&", "|"):
            node = Operation(term.kind, operands)
        else:
            bound = Bound(Constant(term.lower), None if term.upper == inf else Constant(int(term.upper)))
            node = Temporal("U" if term.kind == "U" else "R", operands, bound)
        nodes[term] = node
        return node

    return convert(root), list(atoms)
