"""The default route: an automaton for each part of a formula's Boolean structure, and their minimised product."""

from functools import partial
from math import inf
from typing import Literal, NamedTuple

from sgps_storm.automaton import conditions
from sgps_storm.automaton._tables import TransitionTable
from sgps_storm.automaton.budget import TranslationBudget
from sgps_storm.automaton.normal_form import split
from sgps_storm.automaton.progression import progress
from sgps_storm.automaton.table import Acceptance
from sgps_storm.automaton.terms import (
    COSAFETY,
    DUAL,
    PERSISTENCE,
    RECURRENCE,
    SAFETY,
    Term,
    TermFactory,
    as_node,
    below,
)
from sgps_storm.base.errors import LimitError, UnsupportedError

MAX_SETS = 64

_MAX_SPLITS = 256
"""The most case splits in one translation.

Splits multiply, and after so many they have long needed more sets than there are.
"""


class Subautomaton(NamedTuple):
    """The automaton of a subformula. In a weak one, the runs that stay in one component all accept or all reject."""

    table: TransitionTable
    acceptance: Acceptance
    sets: int
    weak: bool


def compose(term: Term, terms: TermFactory, budget: TranslationBudget) -> Subautomaton:
    """The term's automaton. Spot makes the parts in its own languages, and those that case splits make too large."""
    composer = _Composer(terms, budget, may_split=True)
    try:
        return composer.part(term)
    except LimitError:
        if not composer.splits:
            raise
    budget.check()
    return _Composer(terms, budget, may_split=False).part(term)


class _Composer:
    """Translates terms from the bottom up, each once."""

    def __init__(self, terms: TermFactory, budget: TranslationBudget, *, may_split: bool) -> None:
        self.splits = 0
        self._may_split = may_split
        self._terms = terms
        self._budget = budget
        self._parts: dict[Term, Subautomaton] = {}

    def part(self, term: Term) -> Subautomaton:
        if term not in self._parts:
            same = self._distributed(term)
            self._parts[term] = self._junction(same) if same.kind in ("&", "|") else self._single(same)
        return self._parts[term]

    def _distributed(self, term: Term) -> Term:
        """The term with an outermost F moved into a disjunction, G into a conjunction, or X into either."""
        terms = self._terms
        unit = terms.true if term.kind == "U" else terms.false
        if term.kind not in ("U", "R") or term.meter or term.operands[0] is not unit:
            return term
        # Parts that share a counter are better off together.
        if term.upper != inf and term.classes & (SAFETY | COSAFETY):
            return term
        left, right = term.operands[0], self._distributed(term.operands[1])
        if term.lower != term.upper:
            kind = "|" if term.kind == "U" else "&"
            right = _multiplied_out(right, kind, terms)
            if right.kind != kind:
                return term
        elif right.kind not in ("&", "|"):
            return term
        parts = (terms.temporal(term.kind, left, operand, term.lower, term.upper) for operand in right.operands)
        return terms.junction(right.kind, parts)

    def _junction(self, term: Term) -> Subautomaton:
        # Weak parts go first, since their product needs only one set.
        result, *rest = sorted(map(self.part, term.operands), key=lambda part: (not part.weak, part.table.states))
        for part in rest:
            result = self._product("and" if term.kind == "&" else "or", result, part)
        return result

    def _product(self, operator: Literal["and", "or"], first: Subautomaton, second: Subautomaton) -> Subautomaton:
        if first.sets + second.sets > MAX_SETS:
            raise LimitError(
                f"The property needs more than {MAX_SETS} acceptance sets, about one for each G F or F G in it. "
                "This limit cannot be raised."
            )
        table = TransitionTable(self._budget)
        table.multiply(first.table, second.table, first.sets)
        acceptance = conditions.joined(operator, first.acceptance, conditions.shifted(second.acceptance, first.sets))
        return _minimised(table, acceptance, first.sets + second.sets)

    def _single(self, term: Term) -> Subautomaton:
        if term.classes & (PERSISTENCE | RECURRENCE):
            return self._by_progression(term)
        if any(inner.meter for inner in (term, *below(term))):
            raise UnsupportedError(
                "A bound on a reward is nested too deeply. It counts as an unbounded U or F, and a formula with one "
                "may alternate between those and G only once: G (a => F b), but not F G (a => F b)."
            )
        if term.kind == "!omega":
            part = self._by_spot(self._terms.negation(term))
            return _minimised(part.table, conditions.negated(part.acceptance), part.sets)
        if not self._may_split or any(inner.omega for inner in (term, *below(term))):
            return self._by_spot(term)
        self.splits += 1
        if self.splits > _MAX_SPLITS:
            raise LimitError("The property needs too many case splits.")
        return self.part(split(term, self._terms))

    def _by_progression(self, term: Term) -> Subautomaton:
        terms = self._terms
        negate = _is_better_negated(term)
        table = TransitionTable(self._budget)
        table.fill(progress(terms.negation(term) if negate else term, terms, self._budget), terms.valuations)
        return _minimised(table, conditions.INF if negate else conditions.FIN, 1)

    def _by_spot(self, term: Term) -> Subautomaton:
        from sgps_storm.automaton.with_spot import spot_edges

        node, guards = as_node(term, self._terms.everything)
        alphabet = TermFactory(guards, self._terms.valuations)
        edges = spot_edges(node, alphabet, state_based=False, quick=False, budget=self._budget)
        table = TransitionTable(self._budget)
        table.fill(edges.rows, edges.valuations)
        return _minimised(table, edges.acceptance, edges.sets)


def _multiplied_out(term: Term, kind: str, terms: TermFactory) -> Term:
    """`guard | (a & b)` as a conjunction, if `kind` is `&`, and the dual if it is `|`. Any other term stays."""
    if term.kind != DUAL[kind] or [operand.kind for operand in term.operands] != ["guard", kind]:
        return term
    guard, junction = term.operands
    return terms.junction(kind, (terms.junction(term.kind, (guard, operand)) for operand in junction.operands))


def _is_better_negated(term: Term) -> bool:
    """Whether to translate the term's negation and complement the result.

    Progression needs persistence and likes co-safety. With U outermost, it spawns clauses and multiplies none.
    """
    for own, dual in ((COSAFETY, SAFETY), (PERSISTENCE, RECURRENCE)):
        if term.classes & dual:
            return not term.classes & own or term.kind == "R"
        if term.classes & own:
            break
    return False


def _minimised(table: TransitionTable, acceptance: Acceptance, sets: int) -> Subautomaton:
    weak = table.decide(partial(conditions.judge, acceptance), simplify=True)
    table.minimise()
    return Subautomaton(table, conditions.INF, 1, True) if weak else Subautomaton(table, acceptance, sets, False)
