"""Spot's parsers, with errors as `InputError`. Text is never taken for a file name or a command."""

from typing import Any

from sgps_storm.automaton.library import spot
from sgps_storm.base.errors import InputError, LimitError


def parse_formula(text: str) -> Any:
    parsed = spot.parse_infix_psl(_cleaned(text))
    messages = spot.ostringstream()
    if parsed.format_errors(messages):
        raise InputError(f"Syntax error in the LTL formula:\n{messages.str().rstrip()}")
    return parsed.f


def atom_names(formula: Any) -> list[str]:
    return [node.ap_name() for node in bottom_up(formula) if node.kind() == spot.op_ap]


def bottom_up(formula: Any) -> list[Any]:
    """Each subformula once, after its operands. Spot's own walks revisit shared ones, which unrolling multiplies."""
    done: dict[Any, None] = {}
    stack = [formula]
    while stack:
        waiting = [operand for operand in stack[-1] if operand not in done]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return list(done)


def parse_automaton(text: str) -> Any:
    options = spot.automaton_parser_options()
    # A file that wrongly claims to be deterministic or weak must not change the answer.
    options.trust_hoa = False
    data = _cleaned(text) + "\n"
    # With three arguments, the first is the text itself and the second names it in messages.
    parser = spot.automaton_stream_parser(data, "automaton", options)
    automaton = _next_automaton(parser)
    if not automaton:
        raise InputError("The automaton file holds no complete automaton.")
    if _next_automaton(parser):
        raise InputError("The automaton file holds more than one automaton.")
    return automaton


def _next_automaton(parser: Any) -> Any:
    parsed = parser.parse(spot.make_bdd_dict())
    messages = spot.ostringstream()
    if parsed.format_errors(messages):
        kind = LimitError if "cannot support" in messages.str() else InputError
        raise kind(f"Cannot read the automaton:\n{messages.str().strip()}")
    return None if parsed.aborted else parsed.aut


def _cleaned(text: str) -> str:
    text = text.removeprefix("\ufeff")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"Line {line} holds a NUL character, so this is neither a formula nor an automaton.")
    return text.encode(errors="replace").decode()
