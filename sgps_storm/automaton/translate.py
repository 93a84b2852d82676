"""From a path formula to a complete deterministic automaton over the letters of a chain."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from sgps_storm.automaton import conditions
from sgps_storm.automaton._tables import TransitionTable
from sgps_storm.automaton.budget import TranslationBudget, budgeted
from sgps_storm.automaton.compose import compose
from sgps_storm.automaton.effort import is_quick_for_spot
from sgps_storm.automaton.reading import subformulas, unrolled_operators
from sgps_storm.automaton.table import Automaton
from sgps_storm.automaton.terms import TermFactory, guards_of
from sgps_storm.base.errors import LimitError, OutOfMemory
from sgps_storm.base.limits import Limits
from sgps_storm.language.syntax import Node, Omega


def translate(formula: Node, valuations: NDArray[np.bool_], *, state_based: bool, limits: Limits) -> Automaton:
    """The automaton of a formula whose `Atom(i)` is column i of `valuations`. It reads the first state's letter first.

    With `state_based`, it is the paper's: Spot's parity automaton with acceptance on states, and a column for every
    class of letters, whether it occurs or not. Otherwise it is a small automaton over just these valuations.
    """
    try:
        with budgeted(limits) as budget:
            if any(isinstance(node, Omega) for node in subformulas(formula)):
                from sgps_storm.automaton.omega import with_ltl_read

                formula = with_ltl_read(formula, budget)
            budget.check_size(sum(max(unrolled_operators(node), 1) for node in subformulas(formula)))
            route = _on_states if state_based else _on_transitions
            return route(formula, TermFactory(guards_of(valuations), len(valuations)), budget)
    except RecursionError:
        raise LimitError("The property is nested too deeply to be translated.") from None
    except MemoryError:
        raise OutOfMemory("out of memory: the property's automaton is too large.") from None


def _on_transitions(formula: Node, terms: TermFactory, budget: TranslationBudget) -> Automaton:
    part = compose(terms.read(formula), terms, budget)
    successors, marks, verdicts, letter_of = part.table.arrays()
    return Automaton(successors, marks, 0, part.acceptance, verdicts, letter_of)


def _on_states(formula: Node, terms: TermFactory, budget: TranslationBudget) -> Automaton:
    from sgps_storm.automaton.with_spot import spot_edges

    edges = spot_edges(formula, terms, state_based=True, quick=is_quick_for_spot(formula), budget=budget)
    table = TransitionTable(budget)
    table.fill(edges.rows, edges.valuations)
    table.decide(partial(conditions.judge, edges.acceptance), simplify=False)
    successors, leaving, verdicts, letter_of = table.arrays()
    # Spot keeps the sets of a state on the edges that leave it.
    state_marks = leaving[:, 0].copy()
    return Automaton(
        successors, state_marks[successors], 0, edges.acceptance, verdicts, letter_of[: terms.valuations], state_marks
    )
