"""The automaton of a picture, with its letters as Boolean text."""

from collections.abc import Iterable, Sequence

import numpy as np

from sgps_storm.automaton.describe import describe
from sgps_storm.automaton.table import ACCEPT, UNDECIDED, Acceptance, Automaton
from sgps_storm.base.arrays import Mask
from sgps_storm.explain.picture import AutomatonMove, AutomatonPart, Outcome

_MOST_STATES = 16


def automaton_part(automaton: Automaton, valuations: Mask, atoms: Sequence[str], drawn: Iterable[int]) -> AutomatonPart:
    """The part of the automaton that a picture shows: the states `drawn`, and some close to them."""
    shown = list(dict.fromkeys([automaton.initial, *drawn]))
    for state in shown:
        near = [target for target in np.unique(automaton.successors[state]).tolist() if target not in shown]
        shown += near[: max(_MOST_STATES - len(shown), 0)]
    names = [atom if atom.isidentifier() else f"({atom})" for atom in atoms]
    moves = []
    for state in sorted(shown):
        targets, marks = automaton.successors[state][automaton.letter_of], automaton.marks[state][automaton.letter_of]
        for target, bits in sorted(set(zip(targets.tolist(), marks.tolist(), strict=True))):
            if target in shown:
                condition = describe(valuations, (targets == target) & (marks == bits), names)
                moves.append(
                    AutomatonMove(state, target, condition, [index for index in range(64) if bits >> index & 1])
                )
    outcomes: dict[int, Outcome] = {
        state: "satisfied" if automaton.verdicts[state] == ACCEPT else "violated"
        for state in sorted(shown)
        if automaton.verdicts[state] != UNDECIDED
    }
    acceptance = _condition(automaton.acceptance)
    return AutomatonPart(automaton.states, int(automaton.initial), acceptance, sorted(shown), outcomes, moves)


def _condition(condition: Acceptance) -> str:
    if condition.operator in ("Inf", "Fin"):
        return f"{condition.operator}({condition.index})"
    parts = [f"({_condition(part)})" if part.operands else _condition(part) for part in condition.operands]
    return (" & ".join(parts) or "true") if condition.operator == "and" else (" | ".join(parts) or "false")
