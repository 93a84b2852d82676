"""Deterministic automata by formula progression (Bacchus and Kabanza, 2000), for terms in the persistence class.

A state holds what the rest of the word must satisfy: a disjunction of clauses, each a conjunction of terms. A step
bound is a counter inside its term, and of two counters on one operator only the one that matters is kept.

A word satisfies a co-safety term just if the state becomes true. It satisfies a persistence term just if, from some
step on, it satisfies a clause that has only safety terms left. So the automaton follows those clauses, its *attempt*,
and starts a new attempt whenever they have all failed. It accepts if that happens finitely often. This is the
breakpoint construction of Sickert and Esparza (LICS 2020).
"""

from collections.abc import Callable, Iterable
from functools import cache, reduce
from math import inf

from sgps_storm.automaton.budget import TranslationBudget
from sgps_storm.automaton.terms import COSAFETY, SAFETY, Term, TermFactory, below

Clause = frozenset[Term]
Clauses = frozenset[Clause]
Moves = dict[Clauses, int]
"""For each successor, the guard that leads to it. The guards partition the valuations."""

TRUE: Clauses = frozenset([frozenset()])
FALSE: Clauses = frozenset()


def progress(term: Term, terms: TermFactory, budget: TranslationBudget) -> list[list[tuple[int, int, int]]]:
    """For each state, its edges as guard, target and marks. State 0 is initial, and the acceptance is Fin(0)."""
    stepper = _Stepper(term, terms, budget)
    attempt_of = _finished if term.classes & COSAFETY else cache(stepper.safe_part)
    start = stepper.clauses(term)
    states = [(start, attempt_of(start))]
    numbers = {states[0]: 0}
    rows = []
    for clauses, attempt in states:
        budget.check(len(states))
        row = []
        attempt_moves = stepper.moves(attempt).items()
        for successor, guard in stepper.moves(clauses).items():
            for attempted, attempt_guard in attempt_moves:
                if shared := guard & attempt_guard:
                    fresh = attempt_of(successor)
                    # Once every clause is safe they stay so, and the older attempt has nothing to add.
                    state = successor, attempted if attempted and fresh != successor else fresh
                    number = numbers.setdefault(state, len(states))
                    if number == len(states):
                        states.append(state)
                    row.append((shared, number, 0 if attempted else 1))
        rows.append(row)
    return rows


def _finished(clauses: Clauses) -> Clauses:
    return TRUE if clauses == TRUE else FALSE


class _Stepper:
    """Computes the successors of a disjunction of clauses, by the expansion laws of U and R."""

    def __init__(self, root: Term, terms: TermFactory, budget: TranslationBudget) -> None:
        self._terms = terms
        self._budget = budget
        self._has_windows = any(0 < term.lower < term.upper < inf and not term.meter for term in (root, *below(root)))
        self._term_moves: dict[Term, Moves] = {}
        self._clause_moves: dict[Clause, Moves] = {}
        self._moves: dict[Clauses, Moves] = {TRUE: {TRUE: terms.everything}, FALSE: {FALSE: terms.everything}}

    def clauses(self, term: Term) -> Clauses:
        if term is self._terms.true:
            return TRUE
        return FALSE if term is self._terms.false else frozenset([frozenset([term])])

    def safe_part(self, clauses: Clauses) -> Clauses:
        """The clauses that have only safety terms, once each `F G a` is strengthened to `G a`."""
        result = FALSE
        for clause in clauses:
            terms = [term.operands[1] if self._terms.is_limit(term) else term for term in clause]
            if all(term.classes & SAFETY for term in terms):
                result = self._either(result, frozenset([_strongest(terms)]))
        return result

    def moves(self, clauses: Clauses) -> Moves:
        if clauses not in self._moves:
            moves = self._fold(self._either, map(self._moves_of_clause, clauses))
            if self._has_windows:
                moves = self._combine(lambda successor, _: self._fused(successor), moves, self._moves[TRUE])
            self._moves[clauses] = moves
        return self._moves[clauses]

    def _fused(self, clauses: Clauses) -> Clauses:
        """The same condition, with one term for touching bounds of one R in a clause, or of one U that is a clause."""
        alone = [term for clause in clauses if len(clause) == 1 for term in clause]
        fused = [frozenset([term]) for term in self._fused_terms(alone, "U")]
        fused += [_strongest(self._fused_terms(clause, "R")) for clause in clauses if len(clause) != 1]
        return reduce(self._either, (frozenset([clause]) for clause in fused), FALSE)

    def _fused_terms(self, terms: Iterable[Term], kind: str) -> list[Term]:
        result = []
        latest: dict[tuple[Term, ...], Term] = {}
        for term in sorted(terms, key=lambda term: term.lower):
            before = latest.get(term.operands)
            if term.kind != kind or term.meter:
                result.append(term)
            elif before and term.lower <= before.upper + 1:
                left, right = term.operands
                upper = max(before.upper, term.upper)
                latest[term.operands] = self._terms.temporal(kind, left, right, before.lower, upper)
            else:
                result += [before] if before else []
                latest[term.operands] = term
        return result + list(latest.values())

    def _moves_of_clause(self, clause: Clause) -> Moves:
        if clause not in self._clause_moves:
            self._clause_moves[clause] = self._fold(self._both, map(self._moves_of_term, clause))
        return self._clause_moves[clause]

    def _moves_of_term(self, term: Term) -> Moves:
        if term not in self._term_moves:
            self._term_moves[term] = self._expand(term)
        return self._term_moves[term]

    def _expand(self, term: Term) -> Moves:
        terms = self._terms
        if term.kind == "guard":
            moves = {TRUE: term.guard, FALSE: terms.everything ^ term.guard}
            return {successor: guard for successor, guard in moves.items() if guard}
        if terms.is_limit(term):
            return {self.clauses(term): terms.everything}
        inner, outer = (self._both, self._either) if term.kind in ("&", "U") else (self._either, self._both)
        if term.kind in ("&", "|"):
            return self._fold(inner, map(self._moves_of_term, term.operands))
        left, right = term.operands

        def after(guard: int, lower: int, later: Term) -> Moves:
            waiting = self._combine(inner, self._moves_of_term(left), {self.clauses(later): guard})
            return waiting if lower else self._combine(outer, self._moves_of_term(right), waiting)

        if not term.meter:
            later = terms.temporal(term.kind, left, right, max(term.lower - 1, 0), term.upper - 1)
            return after(terms.everything, term.lower, later)
        found: Moves = {}
        for guard, cost in term.meter:
            lower, upper = max(term.lower - cost, 0), term.upper - cost
            later = terms.temporal(term.kind, left, right, lower, upper, term.meter)
            for successor, own in after(guard, lower or upper < 0, later).items():
                found[successor] = found.get(successor, 0) | own
        return found

    def _fold(self, connective: Callable[[Clauses, Clauses], Clauses], operands: Iterable[Moves]) -> Moves:
        result, *rest = operands
        for moves in rest:
            result = self._combine(connective, result, moves)
        return result

    def _combine(self, connective: Callable[[Clauses, Clauses], Clauses], first: Moves, second: Moves) -> Moves:
        result: Moves = {}
        for one, guard in first.items():
            if len(second) > 8:
                self._budget.check()
            for other, other_guard in second.items():
                if shared := guard & other_guard:
                    successor = connective(one, other)
                    result[successor] = result.get(successor, 0) | shared
        return result

    def _both(self, first: Clauses, second: Clauses) -> Clauses:
        if not first or second == TRUE:
            return first
        if not second or first == TRUE:
            return second
        result = FALSE
        for one in first:
            for other in second:
                result = self._either(result, frozenset([_strongest(one | other)]))
        return result

    def _either(self, first: Clauses, second: Clauses) -> Clauses:
        """The union, less each clause that implies another. Neither operand has such a clause by itself."""
        if not first or second == TRUE:
            return second
        if not second or first == TRUE:
            return first
        added = [clause for clause in second if not self._is_covered(clause, first)]
        if not added:
            return first
        return frozenset([clause for clause in first if not self._is_covered(clause, added)] + added)

    def _is_covered(self, clause: Clause, others: Clauses | list[Clause]) -> bool:
        """Whether the clause implies one of the others."""
        if len(others) > 8:
            self._budget.check()
        for other in others:
            for term in other:
                if term not in clause and not _follows(term, clause):
                    break
            else:
                return True
        return False


def _strongest(terms: Clause | list[Term]) -> Clause:
    return frozenset([term for term in terms if not _follows(term, terms)])


def _follows(term: Term, premises: Iterable[Term]) -> bool:
    """Whether one of the premises is the same operator with a more demanding bound."""
    for premise in premises:
        if premise.operands == term.operands and premise.kind == term.kind and premise is not term:
            if premise.meter != term.meter or not (term.upper or term.meter):
                continue
            narrow, wide = (premise, term) if term.kind == "U" else (term, premise)
            if wide.lower <= narrow.lower and narrow.upper <= wide.upper:
                return True
    return False
