"""Operations on acceptance conditions."""

from typing import Literal

from sgps_storm.automaton.table import ACCEPT, REJECT, UNDECIDED, Acceptance

INF, FIN = Acceptance("Inf"), Acceptance("Fin")

_DUAL: dict[str, Literal["Inf", "Fin", "and", "or"]] = {"Inf": "Fin", "Fin": "Inf", "and": "or", "or": "and"}


def negated(condition: Acceptance) -> Acceptance:
    return Acceptance(_DUAL[condition.operator], tuple(map(negated, condition.operands)), condition.index)


def shifted(condition: Acceptance, shift: int) -> Acceptance:
    """The condition with the number of each acceptance set raised by `shift`."""
    if condition.operator in ("Inf", "Fin"):
        return Acceptance(condition.operator, index=condition.index + shift)
    return Acceptance(condition.operator, tuple(shifted(operand, shift) for operand in condition.operands))


def joined(operator: Literal["and", "or"], *conditions: Acceptance) -> Acceptance:
    groups = (condition.operands if condition.operator == operator else (condition,) for condition in conditions)
    return Acceptance(operator, tuple(operand for group in groups for operand in group))


def judge(condition: Acceptance, possible: int, certain: int) -> int:
    """The verdict on all runs that meet the `certain` sets infinitely often, and none but the `possible` ones."""
    if condition.operator in ("Inf", "Fin"):
        if (possible ^ certain) >> condition.index & 1:
            return UNDECIDED
        return ACCEPT if condition.holds(certain) else REJECT
    verdicts = [judge(operand, possible, certain) for operand in condition.operands]
    decisive, neutral = (REJECT, ACCEPT) if condition.operator == "and" else (ACCEPT, REJECT)
    if decisive in verdicts:
        return decisive
    return UNDECIDED if UNDECIDED in verdicts else neutral
