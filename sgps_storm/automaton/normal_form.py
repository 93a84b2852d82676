"""Case splits that turn any term into a Boolean combination of persistence and recurrence terms.

The rules follow Esparza, Rubio and Sickert, "Efficient normalization of linear temporal logic" (JACM 2024). They leave
step bounds as they are, but each split may double the number of parts.
"""

from collections.abc import Callable
from functools import cache
from math import inf

from sgps_storm.automaton.terms import Term, TermFactory, below


def split(term: Term, terms: TermFactory) -> Term:
    """An equivalent Boolean combination of simpler terms. The term is neither persistence nor recurrence."""
    inside = below(term)
    if limit := next(filter(terms.is_limit, inside), None):
        # It has the same truth value at every position.
        holds, fails = (_replaced(term, limit, value, terms) for value in (terms.true, terms.false))
        return terms.junction("|", (terms.junction("&", (limit, holds)), fails))
    untils, releases = _nested(inside, term, "U"), _nested(inside, term, "R")
    if term.kind == "R" if terms.is_limit(term) else len(releases) < len(untils):
        negation = terms.negation(term)
        return terms.negation(_split_on(negation, _nested(below(negation), negation, "U")[0], terms))
    return _split_on(term, untils[0], terms)


def _nested(inside: list[Term], root: Term, kind: str) -> list[Term]:
    """The unbounded terms of this kind that lie below an unbounded term of the other kind."""
    outer = (term for term in (*inside, root) if term.upper == inf and term.kind != kind)
    return list({inner: None for term in outer for inner in below(term) if inner.upper == inf and inner.kind == kind})


def _split_on(root: Term, until: Term, terms: TermFactory) -> Term:
    """An equivalent of `root`, by cases on whether the goal of `until` holds infinitely often.

    If it does, U is as good as W. If not, `until` is false from some position on.
    """
    left, goal = until.operands
    recurs = terms.temporal("R", terms.false, terms.temporal("U", terms.true, goal))
    weak = _delayed(until, left, terms.temporal("R", goal, terms.junction("|", (left, goal))), terms)
    recurring = terms.junction("&", (recurs, _replaced(root, until, weak, terms)))

    def awaiting_the_end(term: Term, rebuilt: Term, operands: list[Term]) -> Term:
        if term.kind != "R" or term.upper != inf or until not in below(term):
            return rebuilt
        always = terms.temporal("R", terms.false, _replaced(term.operands[1], until, terms.false, terms))
        end = terms.junction("|", (terms.junction("&", operands), always))
        return _delayed(term, operands[0], terms.temporal("U", operands[1], end), terms)

    if terms.is_limit(root):
        return terms.junction("|", (recurring, _replaced(root, until, terms.false, terms)))
    return terms.junction("|", (recurring, _rewritten(root, awaiting_the_end, terms)))


def _delayed(term: Term, left: Term, rest: Term, terms: TermFactory) -> Term:
    """The unbounded term, with `left` for its left side up to its lower bound, and `rest` for all of it from there."""
    if term.kind == "U":
        junction, before = "&", terms.temporal("R", terms.false, left, 0, term.lower - 1)
    else:
        junction, before = "|", terms.temporal("U", terms.true, left, 0, term.lower - 1)
    return terms.junction(junction, (before, terms.temporal("U", terms.true, rest, term.lower, term.lower)))


def _replaced(root: Term, old: Term, new: Term, terms: TermFactory) -> Term:
    return _rewritten(root, lambda term, rebuilt, _: new if term is old else rebuilt, terms)


def _rewritten(root: Term, rule: Callable[[Term, Term, list[Term]], Term], terms: TermFactory) -> Term:
    """Apply a rule from the leaves up. It gets each term, that term on its rewritten operands, and those operands."""

    @cache
    def rewrite(term: Term) -> Term:
        if term.kind == "guard":
            return term
        operands = list(map(rewrite, term.operands))
        if term.kind in ("&", "|"):
            return rule(term, terms.junction(term.kind, operands), operands)
        return rule(term, terms.temporal(term.kind, operands[0], operands[1], term.lower, term.upper), operands)

    return rewrite(root)
