"""A syntax tree as text that means the same in both dialects."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from sgps_storm.language.sorts import ORDERINGS
from sgps_storm.language.syntax import (
    Atom,
    AutomatonFile,
    Average,
    Bound,
    Constant,
    CostUntil,
    Cumulative,
    Filter,
    Instant,
    Label,
    LongRun,
    Measure,
    Multi,
    Name,
    Node,
    Omega,
    Operation,
    Probability,
    Quantified,
    Quantile,
    QueryOperator,
    Reward,
    StormOnly,
    Temporal,
)
from sgps_storm.language.tree import is_expression

Write = Callable[[Node], str]

_MOST_DECIMALS = 1000


def to_text(node: Node) -> str:
    """A formula as text for messages.

    It reads back as `node`, except for an `Omega` or an `Atom`, which have no syntax.
    """
    match node:
        case Constant(value):
            return literal(value)
        case Name(name):
            return name
        case Label(name):
            return f'"{name}"'
        case Atom(index):
            return f"atom{index}"
        case Operation():
            return _operation(node)
        case Temporal(operator, operands, bound):
            *left, right = [_enclosed(operand) for operand in operands]
            if bound is not None and right.startswith("-"):
                right = f"({right})"
            return " ".join([*left, operator + bound_text(bound, _enclosed), right])
        case Omega(language, text):
            return text if language == "ltl" else "the automaton"
        case Filter(operator, operand, states):
            return f"filter({operator}, {to_text(operand)}, {to_text(states)})"
        case Quantified(quantifier, path):
            return f"{quantifier} [ {to_text(path)} ]"
    return operator_text(node, to_text, _enclosed)


def operator_text(node: QueryOperator | Measure | StormOnly, formula: Write, number: Write, sign: str = "=?") -> str:
    """An operator that users and Storm write alike. `formula` and `number` write what stands inside it."""
    match node:
        case Cumulative(bounds, discount):
            discounted = "" if discount is None else f"{' ' * bool(bounds)}discount={number(discount)}"
            return f"C{_bounds_text(bounds, number)}{discounted}"
        case Instant(time):
            return f"I={number(time)}"
        case Average():
            return "S"
        case CostUntil((left, right), bounds):
            return f"({formula(left)}) U{_bounds_text(bounds, number)} ({formula(right)})"
        case AutomatonFile(path, propositions, operands):
            pairs = [f', "{name}" -> {formula(operand)}' for name, operand in zip(propositions, operands, strict=True)]
            return f'HOA: {{"{path}"{"".join(pairs)}}}'
        case Multi(operands):
            return f"multi({', '.join(map(formula, operands))})"
        case Quantile(variables, operand, direction):
            return f"quantile({f'{direction} ' * bool(direction)}{', '.join([*variables, formula(operand)])})"
        case LongRun(operand, direction):
            return f"S{direction or ''}{sign} [ {formula(operand)} ]"
    assert not isinstance(node, CostUntil)
    head = "P" if isinstance(node, Probability) else "R" if isinstance(node, Reward) else "T"
    if isinstance(node, Reward) and node.structure:
        head += f'{{"{node.structure}"}}' if isinstance(node.structure, str) else f"{{{number(node.structure)}}}"
    given = "" if node.condition is None else f" || {formula(node.condition)}"
    body = formula(node.path if isinstance(node, Probability) else node.measure)
    return f"{head}{node.direction or ''}{sign} [ {body}{given} ]"


def _operation(node: Operation) -> str:
    operator, operands = node.operator, node.operands
    if has_threshold(node) and isinstance(operands[0], QueryOperator):
        return operator_text(operands[0], to_text, _enclosed, operator + _enclosed(operands[1]))
    if operator == "%":
        return to_text(signed_remainder(*operands))
    if operator.isalpha():
        return f"{operator}({', '.join([to_text(operand) for operand in operands])})"
    texts = [_enclosed(operand) for operand in operands]
    if operator == "?:":
        return f"{texts[0]} ? {texts[1]} : {texts[2]}"
    return operator + texts[0] if operator in ("!", "-") and len(texts) == 1 else f" {operator} ".join(texts)


def _enclosed(node: Node) -> str:
    if isinstance(node, Operation):
        compound = not (node.operator.isalpha() or has_threshold(node))
    else:
        compound = isinstance(node, (Temporal, Omega, CostUntil))
    return f"({to_text(node)})" if compound else to_text(node)


def has_threshold(node: Operation) -> bool:
    return (
        node.operator in ORDERINGS and isinstance(node.operands[0], QueryOperator) and is_expression(node.operands[1])
    )


def signed_remainder(dividend: Node, divisor: Node) -> Node:
    """`dividend % divisor` in terms of `mod`, since no dialect has a way to write it."""
    negative = Operation("-", (Operation("mod", (Operation("-", (dividend,)), divisor)),))
    return Operation("?:", (Operation(">=", (dividend, Constant(0))), Operation("mod", (dividend, divisor)), negative))


def literal(value: bool | int | Fraction) -> str:
    """`value` without rounding. A fraction has a decimal point, so that Storm does not divide integers."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if value < 0:
        return f"(-{literal(-value)})"
    if isinstance(value, int):
        return str(value)
    if 10**_MOST_DECIMALS % value.denominator:
        return f"({value.numerator}.0 / {value.denominator}.0)"
    decimals = next(count for count in range(1, _MOST_DECIMALS + 1) if 10**count % value.denominator == 0)
    whole, part = divmod(int(value * 10**decimals), 10**decimals)
    return f"{whole}.{part:0{decimals}}"


def bound_text(bound: Bound | None, number: Write) -> str:
    """The bound of a temporal operator, as it follows that operator."""
    if bound and bound.lower and bound.upper and not bound.counts_steps:
        # Only JANI has open ends here, and no closed interval of time is the same.
        return f"{'[('[bound.lower_strict]}{number(bound.lower)},{number(bound.upper)}{'])'[bound.upper_strict]}"
    text = "" if bound is None else _bounds_text((bound,), number)
    return " " + text if text[:1].isalpha() else text


def _bounds_text(bounds: tuple[Bound, ...], number: Write) -> str:
    texts = [_clock(end) + _range_text(end, number) for bound in bounds for end in _writable(bound)]
    return "^{" + ", ".join(texts) + "}" if len(texts) > 1 else "".join(texts)


def _writable(bound: Bound) -> list[Bound]:
    """An interval of costs or time with an open end is written as two bounds, as no closed one is the same."""
    if bound.counts_steps or not (bound.lower and bound.upper and (bound.lower_strict or bound.upper_strict)):
        return [bound]
    return [replace(bound, upper=None, upper_strict=False), replace(bound, lower=None, lower_strict=False)]


def _clock(bound: Bound) -> str:
    if bound.reward is None:
        return "steps" * bound.counts_steps
    return f'rew{{"{bound.reward}"}}' if bound.reward else "rew"


def _range_text(bound: Bound, number: Write) -> str:
    if bound.lower is None:
        return "" if bound.upper is None else ("<" if bound.upper_strict else "<=") + number(bound.upper)
    if bound.upper is None:
        return (">" if bound.lower_strict else ">=") + number(bound.lower)
    lower = Operation("+", (bound.lower, Constant(1))) if bound.lower_strict else bound.lower
    upper = Operation("-", (bound.upper, Constant(1))) if bound.upper_strict else bound.upper
    return f"[{number(lower)},{number(upper)}]"
