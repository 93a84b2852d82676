"""From a formula of Spot's to a syntax tree, with the step bounds that Spot's parser unrolled rolled up again."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from sgps_storm.automaton.library import spot
from sgps_storm.automaton.parsing import bottom_up
from sgps_storm.language.syntax import Bound, Constant, Node, Operation, Temporal

_CONNECTIVES = {"Not": "!", "And": "&", "Or": "|", "Implies": "=>", "Equiv": "<=>", "Xor": "!="}
_NEXT = ("X", "strong_X")


def syntax_tree(root: Any, atoms: Mapping[str, Node]) -> Node:
    """The tree of an LTL formula, which has no operator of PSL."""
    windows = _windows(root)

    @cache
    def convert(formula: Any) -> Node:
        kind = formula.kindstr()
        if formula.is_constant():
            return Constant(formula.is_tt())
        if kind == "ap":
            return atoms[formula.ap_name()]
        if formula in windows:
            body, steps = windows[formula]
            return Temporal("F" if kind == "Or" else "G", (convert(body),), Bound(upper=Constant(steps)))
        if kind in _NEXT:
            steps = 0
            while formula.kindstr() in _NEXT:
                formula, steps = formula[0], steps + 1
            return Temporal("F", (convert(formula),), Bound(Constant(steps), Constant(steps)))
        operands = tuple(map(convert, formula))
        if kind == "M":
            return Operation("!", (Temporal("W", tuple(Operation("!", (operand,)) for operand in operands)),))
        return Operation(_CONNECTIVES[kind], operands) if kind in _CONNECTIVES else Temporal(kind, operands)

    return convert(root)


def _windows(root: Any) -> dict[Any, tuple[Any, int]]:
    """For each subformula `a | X(a | X(...))`, and the same with `&`: `a`, and the number of steps."""
    windows: dict[Any, tuple[Any, int]] = {}
    for formula in bottom_up(root):
        if formula.kindstr() not in ("And", "Or"):
            continue
        for step in (operand for operand in formula if operand.kindstr() in _NEXT):
            body = spot.formula.multop(formula.kind(), [operand for operand in formula if operand != step])
            later = step[0]
            if later == body:
                windows.setdefault(formula, (body, 1))
            elif later in windows and later.kind() == formula.kind() and windows[later][0] == body:
                windows[formula] = body, windows[later][1] + 1
    return windows
