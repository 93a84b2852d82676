"""Properties in Spot's own languages: LTL and PSL text, and automaton files."""

import re
from collections.abc import Callable
from typing import Literal

from sgps_storm.automaton.budget import TranslationBudget, budgeted
from sgps_storm.automaton.isolation import Result, isolated
from sgps_storm.automaton.parsing import atom_names, parse_automaton, parse_formula
from sgps_storm.automaton.plain_ltl import syntax_tree
from sgps_storm.base.limits import Limits
from sgps_storm.language.syntax import Node, Omega, Operation, Temporal
from sgps_storm.language.tree import rebuild

_SHORT_TEXT = 1000
"""Characters and unrolled steps of a formula that Spot parses at once and with little stack."""


def propositions(language: Literal["ltl", "hoa"], text: str, limits: Limits | None = None) -> tuple[str, ...]:
    """The atomic propositions of a formula, sorted, or of an automaton, as declared. Bad text is an `InputError`."""
    with budgeted(limits or Limits()) as budget:
        if language == "hoa":
            return isolated(lambda: tuple(atom.ap_name() for atom in parse_automaton(text).ap()))
        return _guarded(lambda: tuple(sorted(atom_names(parse_formula(text)))), text, budget)


def with_ltl_read(node: Node, budget: TranslationBudget) -> Node:
    """The formula with each `Omega` that is plain LTL replaced by its syntax tree, which has faster routes."""
    if isinstance(node, Operation | Temporal):
        return rebuild(node, lambda operand: with_ltl_read(operand, budget))
    if not isinstance(node, Omega) or node.language != "ltl":
        return node

    def read() -> Node:
        formula = parse_formula(node.text)
        if not formula.is_ltl_formula():
            return node
        return syntax_tree(formula, dict(zip(node.propositions, node.operands, strict=True)))

    return _guarded(read, node.text, budget)


def _guarded(read: Callable[[], Result], text: str, budget: TranslationBudget) -> Result:
    """Call `read`, in a child process if `text` is long.

    Spot's parser unrolls the bounds in square brackets, so those are counted first.
    """
    brackets = " ".join(re.findall(r'"[^"]*"|\[([^][]*)\]', text))
    steps = sum(map(int, re.findall("[1-9][0-9]{0,30}", brackets)))
    budget.check_size(steps)
    return read() if len(text) + steps <= _SHORT_TEXT else isolated(read)
