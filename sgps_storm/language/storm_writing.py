"""A syntax tree as text for Storm's parser, which lacks many operators and has its own precedence."""

from __future__ import annotations

from fractions import Fraction

from sgps_storm.base.errors import UnsupportedError
from sgps_storm.language.constants import constant_value, storm_modulo
from sgps_storm.language.sorts import EQUALITIES, MIRRORED, NUMBER, ORDERINGS, sort_of
from sgps_storm.language.syntax import (
    Constant,
    Filter,
    Label,
    Measure,
    Node,
    Operation,
    Quantile,
    QueryOperator,
    Reward,
    StormOnly,
    Temporal,
)
from sgps_storm.language.tokens import is_word
from sgps_storm.language.tree import has_names, is_expression, is_path, negation
from sgps_storm.language.writing import bound_text, literal, operator_text, signed_remainder, to_text

_FILTERS = frozenset({"min", "max", "sum", "avg", "count", "forall", "exists", "argmin", "argmax", "values"})
_OPPOSITES = {"true": "false", "false": "true"}
_LARGEST_INTEGER = 2**63 - 1
_LONGEST_TEXT = 10_000_000


def to_storm(node: Node) -> str:
    """Fully parenthesised text that Storm reads as `node`. `UnsupportedError` if Storm has no way to say it."""
    if isinstance(node, Filter) and node.operator in _FILTERS:
        return f"filter({node.operator}, {_formula(node.operand)}, {_formula(node.states)})"
    return _formula(node)


def _unsupported(node: Node, reason: str) -> UnsupportedError:
    return UnsupportedError(f"Storm cannot check {to_text(node)[:200]}: {reason}.")


def _within_length(text: str) -> str:
    """`text`, unless it is too long.

    Rewriting `<=>`, `?:`, `W` and `%` repeats operands, so that nesting them doubles the text each time.
    """
    if len(text) > _LONGEST_TEXT:
        raise UnsupportedError("The property grows too large when it is rewritten with the operators that Storm has.")
    return text


def _formula(node: Node) -> str:
    if is_expression(node):
        return _expression(node)
    match node:
        case Label(name):
            if not is_word(name):
                raise _unsupported(node, "it reads only labels made of letters, digits and underscores")
            return f'"{name}"'
        case Operation():
            return _within_length(_operation(node))
        case Temporal():
            return _within_length(f"({_temporal(node)})")
    if not isinstance(node, QueryOperator | Measure | StormOnly):
        raise _unsupported(node, "its language has no such operator")
    return f"({_operator(node)})" if is_path(node) else _operator(node)


def _operator(node: QueryOperator | Measure | StormOnly, sign: str = "=?") -> str:
    if isinstance(node, Reward) and isinstance(node.structure, Node):
        raise _unsupported(node, "it knows reward structures by name and not by number")
    if isinstance(node, Quantile):
        node = Quantile(node.variables, node.operand)  # Storm finds the direction itself.
    return operator_text(node, _bare, _number, sign)


def _bare(node: Node) -> str:
    """The operand of P, R or T, without parentheses around a temporal operator: R and T take none around their F."""
    return _temporal(node) if isinstance(node, Temporal) else _formula(node)


def _number(node: Node) -> str:
    """A bound or a threshold, as its value if it has one: in a step bound, Storm divides integers as integers."""
    if has_names(node):
        return _expression(node)
    value = constant_value(node)
    return _expression(Constant(int(value) if isinstance(value, Fraction) and value.denominator == 1 else value))


def _expression(node: Node) -> str:
    if isinstance(node, Constant):
        return literal(node.value if -_LARGEST_INTEGER <= node.value <= _LARGEST_INTEGER else Fraction(node.value))
    if not isinstance(node, Operation):
        return to_text(node)
    own_modulo = storm_modulo(node)
    if node.operator == "%":
        return _within_length(_expression(signed_remainder(*node.operands)))
    operator = {"<=>": "="}.get(node.operator, node.operator)
    texts = [_expression(operand) for operand in own_modulo or node.operands]
    if own_modulo:
        return f"mod({texts[0]}, {texts[1]})"
    if operator == "mod":
        # Storm's mod(-3, 3) is 3.
        return _within_length(f"mod(mod({texts[0]}, {texts[1]}), {texts[1]})")
    if operator.isalpha():
        return f"{operator}({', '.join(texts)})"
    if operator == "?:":
        return f"({texts[0]} ? {texts[1]} : {texts[2]})"
    return f"({operator}{texts[0]})" if operator in ("!", "-") and len(texts) == 1 else _joined(operator, texts)


def _joined(operator: str, texts: list[str]) -> str:
    return "(" + f" {operator} ".join(texts) + ")"


def _operation(node: Operation) -> str:
    """An operation with a label, a query or a path below it. For those Storm has only `!`, `&` and `|`."""
    operator, operands = node.operator, node.operands
    if operator in ORDERINGS or (operator in EQUALITIES and NUMBER in map(sort_of, operands)):
        return _threshold(node)
    if operator not in ("!", "&", "|", "=>", "<=>", "=", "!=", "?:") or sort_of(node) == NUMBER:
        raise _unsupported(node, "it does not calculate with the results of queries")
    texts = [_formula(operand) for operand in operands]
    if operator in ("&", "|"):
        return _connected(operator, *texts)
    if operator == "!":
        return _negated(texts[0])
    if operator == "=>":
        return _connected("|", _negated(texts[0]), texts[1])
    if operator != "?:":
        texts.insert(1 if operator == "!=" else 2, _negated(texts[1]))
    return _connected("|", _connected("&", *texts[:2]), _connected("&", _negated(texts[0]), texts[2]))


def _negated(text: str) -> str:
    """The negation of a formula.

    Storm takes an operation on `true` and `false` alone for the name of a label, so none is written.
    """
    return _OPPOSITES.get(text, f"(!{text})")


def _connected(operator: str, *texts: str) -> str:
    """A conjunction or a disjunction, in which several truth values become one.

    That one stays, since it can make Storm take a path for LTL.
    """
    truths = [text for text in texts if text in _OPPOSITES]
    decisive = "false" if operator == "&" else "true"
    if len(truths) > 1:
        texts = (decisive if decisive in truths else truths[0], *(text for text in texts if text not in _OPPOSITES))
    return _joined(operator, list(texts)) if len(texts) > 1 else texts[0]


def _threshold(node: Operation) -> str:
    operator, (query, threshold) = node.operator, node.operands
    if isinstance(threshold, QueryOperator):
        operator, query, threshold = MIRRORED[operator], threshold, query
    if not isinstance(query, QueryOperator) or not is_expression(threshold):
        raise _unsupported(node, "it compares a query only with a constant")
    number = _number(threshold)
    if operator in ORDERINGS:
        return _operator(query, operator + number)
    signs, connective = (("<=", ">="), "&") if operator == "=" else (("<", ">"), "|")
    return _joined(connective, [_operator(query, sign + number) for sign in signs])


def _opposite(node: Node) -> Node:
    return Constant(not node.value) if isinstance(node, Constant) else negation(node)


def _temporal(node: Temporal) -> str:
    operator, operands = node.operator, node.operands
    bound = bound_text(node.bound, _number)
    if operator == "G" and bound:
        return "!" + _formula(Temporal("F", (_opposite(operands[0]),), node.bound))
    if operator == "R":
        return "!" + _formula(Temporal("U", (_opposite(operands[0]), _opposite(operands[1])), node.bound))
    *left, right = [_formula(operand) for operand in operands]
    if operator == "W":
        # PRISM's definition, which matters under a lower bound.
        before, failed = (_connected("&", text, _negated(right)) for text in (left[0], _negated(left[0])))
        return f"!({before} U{bound} {failed})"
    return " ".join([*left, operator + bound, right])
