"""Which formulas Spot is sure to translate quickly, so that they need no process of their own."""

import numpy as np

from sgps_storm.automaton.budget import budgeted
from sgps_storm.automaton.compose import compose
from sgps_storm.automaton.reading import subformulas, unrolled_operators
from sgps_storm.automaton.terms import COSAFETY, SAFETY, Term, TermFactory, guards_of
from sgps_storm.base.errors import LimitError
from sgps_storm.base.limits import Limits
from sgps_storm.language.syntax import Atom, Node, Omega

_NODES, _ATOMS = 80, 10
_ANY_OPERATORS, _OBLIGATION_OPERATORS = 4, 13
_OBLIGATION_LIMITS = Limits(automaton_states=256, translation_seconds=0.1)


def is_quick_for_spot(formula: Node) -> bool:
    """Whether Spot is sure to be quick.

    True of tiny formulas, and of short Boolean combinations of safety formulas whose automaton is small.
    """
    nodes = list(subformulas(formula))
    atoms = sorted({node.index for node in nodes if isinstance(node, Atom)})
    if len(nodes) > _NODES or len(atoms) > _ATOMS or any(isinstance(node, Omega) for node in nodes):
        return False
    operators = sum(map(unrolled_operators, nodes))
    if operators <= _ANY_OPERATORS:
        return True
    return operators <= _OBLIGATION_OPERATORS and _is_small_obligation(formula, atoms)


def _is_small_obligation(formula: Node, atoms: list[int]) -> bool:
    valuations = np.arange(1 << len(atoms))[:, None] >> np.arange(len(atoms)) & 1 == 1
    terms = TermFactory(dict(zip(atoms, guards_of(valuations), strict=True)), len(valuations))
    term = terms.read(formula)
    if not _is_obligation(term):
        return False
    try:
        with budgeted(_OBLIGATION_LIMITS) as budget:
            compose(term, terms, budget)
    except LimitError:
        return False
    return True


def _is_obligation(term: Term) -> bool:
    """Whether the term is a Boolean combination of safety and co-safety terms."""
    if term.kind in ("&", "|"):
        return all(map(_is_obligation, term.operands))
    return bool(term.classes & (SAFETY | COSAFETY))
