"""Automata made by Spot (Duret-Lutz and others, CAV 2022), as edges with guards."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sgps_storm.automaton.budget import TranslationBudget
from sgps_storm.automaton.diagrams import BddTable
from sgps_storm.automaton.isolation import isolated
from sgps_storm.automaton.library import spot
from sgps_storm.automaton.parsing import parse_automaton
from sgps_storm.automaton.spot_formula import FormulaWriter
from sgps_storm.automaton.table import Acceptance
from sgps_storm.automaton.terms import TermFactory, guards_of
from sgps_storm.base.errors import LimitError, SgpsError, UnsupportedError
from sgps_storm.language.syntax import Node, Omega


class EdgeLists(NamedTuple):
    """A deterministic automaton as lists of edges."""

    rows: list[list[tuple[int, int, int]]]
    """For each state, its edges as guard, target and marks. State 0 is initial."""
    valuations: int
    """The number of valuations.

    With acceptance on states, an example of each class of letters follows those that were given.
    """
    acceptance: Acceptance
    sets: int


def spot_edges(
    formula: Node, terms: TermFactory, *, state_based: bool, quick: bool, budget: TranslationBudget
) -> EdgeLists:
    """The formula's automaton over the alphabet of `terms`. Unless it is sure to be `quick`, a child makes it."""

    def job() -> EdgeLists:
        try:
            if isinstance(formula, Omega) and formula.language == "hoa":
                automaton = _determinised(parse_automaton(formula.text), state_based, budget)
                operands = (terms.read(operand).guard for operand in formula.operands)
                guards = dict(zip(formula.propositions, operands, strict=True))
            else:
                writer = FormulaWriter()
                automaton = _translated(writer.write(formula), state_based)
                guards = {name: terms.atoms[index] for index, name in writer.names.items()}
        except (RecursionError, SgpsError):
            raise
        except RuntimeError as error:
            raise _refusal(str(error)) from None
        budget.check(automaton.num_states())
        return _edges(automaton, guards, terms.valuations, state_based, budget)

    return job() if quick else isolated(job)


def _refusal(message: str) -> Exception:
    """Our error for one of Spot's, which are all a `RuntimeError` and differ only in their text."""
    if "acceptance sets" in message:
        return LimitError(
            f"Spot needs more than its {spot.mark_t.max_accsets()} acceptance sets for this property. "
            "This limit cannot be raised."
        )
    if "bad_alloc" in message:
        return MemoryError()
    return UnsupportedError(f"Spot cannot make a deterministic automaton of this property: {message}")


def _translated(formula: Any, state_based: bool) -> Any:
    options = ("parity", "sbacc") if state_based else ("generic", "medium")
    # In a dictionary of its own, the order of the variables does not depend on earlier translations.
    return spot.translate(formula, "deterministic", "complete", *options, dict=spot.make_bdd_dict())


def _determinised(automaton: Any, state_based: bool, budget: TranslationBudget) -> Any:
    budget.check(automaton.num_states())
    if not automaton.is_existential():
        automaton = spot.remove_alternation(automaton)
    if not spot.is_deterministic(automaton):
        automaton = spot.postprocess(automaton, "parity", "deterministic")
    automaton = spot.complete(automaton)
    return spot.sbacc(automaton) if state_based else automaton


def _edges(
    automaton: Any, guards: Mapping[str, int], valuations: int, all_letters: bool, budget: TranslationBudget
) -> EdgeLists:
    diagrams = BddTable()
    initial = automaton.get_init_state_number()
    swap = {0: initial, initial: 0}
    rows: list[list[tuple[int, int, int]]] = [[] for _ in range(automaton.num_states())]
    for edge in automaton.edges():
        source, target, marks = edge.src, edge.dst, edge.acc
        bits = sum(1 << index for index in marks.sets()) if marks else 0
        rows[swap.get(source, source)].append((diagrams.add(edge.cond), swap.get(target, target), bits))
    dictionary = automaton.get_dict()
    variables = {dictionary.varnum(atom): guards[atom.ap_name()] for atom in automaton.ap()}
    if all_letters:
        examples = diagrams.examples((label for row in rows for label, _, _ in row), list(variables), budget)
        for variable, guard in zip(variables, guards_of(examples), strict=True):
            variables[variable] |= guard << valuations
        valuations += len(examples)
    labels = diagrams.guards(variables, (1 << valuations) - 1)
    rows = [[(labels[label], target, marks) for label, target, marks in row if labels[label]] for row in rows]
    if any(sum(guard for guard, _, _ in row) != labels[1] for row in rows):
        raise UnsupportedError("Spot's automaton of this property is not deterministic and complete.")
    return EdgeLists(rows, valuations, _acceptance(automaton.get_acceptance()), automaton.num_sets())


def _acceptance(code: Any) -> Acceptance:
    if code.is_t() or code.is_f():
        return Acceptance("and" if code.is_t() else "or")
    if len(operands := code.top_disjuncts()) > 1:
        return Acceptance("or", tuple(map(_acceptance, operands)))
    if len(operands := code.top_conjuncts()) > 1:
        return Acceptance("and", tuple(map(_acceptance, operands)))
    (index,) = code.used_sets().sets()
    return Acceptance("Inf" if code.accepting(code.used_sets()) else "Fin", index=index)
