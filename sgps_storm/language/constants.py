"""Constant expressions: their values, the steps that a bound allows, and a canonical form with them folded."""

from __future__ import annotations

from fractions import Fraction
from typing import cast

from sgps_storm.base.errors import InputError
from sgps_storm.language.arithmetic import Value, apply, check_types
from sgps_storm.language.reals import computed, is_extreme, is_whole
from sgps_storm.language.syntax import Bound, Constant, Name, Node, Operation, Temporal
from sgps_storm.language.tree import TRUE, flat_operands, rebuild
from sgps_storm.language.writing import to_text


def constant_value(node: Node) -> bool | int | Fraction:
    """The value of an expression without variables. One that is no short fraction is `Rounded`."""
    value = _value(node)
    if isinstance(value, float):
        raise InputError(f"{to_text(node)[:200]} is not a finite number.")
    if is_extreme(value) and abs(value) > 1:
        raise InputError(f"{to_text(node)[:200]} has too many digits.")
    return cast(Fraction, value)


def _value(node: Node) -> Value:
    match node:
        case Constant(value):
            return value
        case Name(name):
            raise InputError(f'"{name}" must be a constant with a value. Give it one with --constants {name}=...')
        case Operation("?:", (condition, then, otherwise)):
            return _value(then if apply("?:", [_value(condition), True, False]) else otherwise)
        case Operation(operator, operands):
            values = [_value(operand) for operand in operands]
            check_types(operator, values)
            try:
                return computed(operator, values)
            except InputError as error:
                raise InputError(f"{to_text(node)[:200]} has no value: {error}.") from None
    raise InputError(f"{to_text(node)} stands where a constant is needed.")


def step_range(bound: Bound | None) -> tuple[int, int | None]:
    """The first and the last step that `bound` allows. None is no last step; a last before the first is none at all."""
    if bound is None:
        return 0, None
    lower = 0 if bound.lower is None else _steps(bound.lower) + bound.lower_strict
    return lower, None if bound.upper is None else _steps(bound.upper) - bound.upper_strict


def _steps(node: Node) -> int:
    value = constant_value(node)
    if isinstance(value, bool) or value < 0 or not is_whole(value):
        raise InputError(f"A step bound must be a whole number, 0 or more, but it is {to_text(Constant(value))}.")
    return int(value)


def canonical(node: Node) -> Node:
    """One form for an expression as a user writes it and as Storm prints it. It means the same as `node`."""
    node = rebuild(node, canonical)
    if isinstance(node, Temporal) and node.operator == "U" and node.operands[0] == TRUE:
        return Temporal("F", node.operands[1:], node.bound)
    if not isinstance(node, Operation):
        return node
    if all(isinstance(operand, Constant) for operand in node.operands):
        return _folded(node.operator, node.operands)
    if (outer := storm_modulo(node)) and (inner := storm_modulo(outer[0])) and inner[1] == outer[1]:
        return Operation("mod", inner)
    match node:
        case Operation("&" | "|" | "min" | "max" as operator, operands):
            return _in_any_order(operator, flat_operands(operator, operands))
        case Operation("+" | "*" as operator, operands):
            return _left_to_right(operator, operands)
        case Operation("round", (operand,)):
            return Operation("floor", (_left_to_right("+", (operand, Constant(Fraction(1, 2)))),))
        case Operation("<=>", operands):
            return Operation("=", operands)
        case Operation("?:", (Constant(bool(condition)), then, otherwise)):
            return then if condition else otherwise
    return node


def _in_any_order(operator: str, operands: tuple[Node, ...]) -> Node:
    """An associative and commutative operation, with its constants folded into one that comes last."""
    constants = tuple(operand for operand in operands if isinstance(operand, Constant))
    others = [operand for operand in operands if not isinstance(operand, Constant)]
    return Operation(operator, (*others, *(constants if len(constants) < 2 else [_folded(operator, constants)])))


def _folded(operator: str, constants: tuple[Node, ...]) -> Node:
    node = Operation(operator, constants)
    try:
        return Constant(constant_value(node))
    except InputError:
        return node  # A guard may keep it from ever being evaluated.


def _left_to_right(operator: str, operands: tuple[Node, ...]) -> Node:
    """A sum or a product with only its start flattened and folded, since floats do not associate."""
    operands = (*flat_operands(operator, operands[:1]), *operands[1:])
    count = next((at for at, operand in enumerate(operands) if not isinstance(operand, Constant)), 0)
    if count > 1:
        operands = (_folded(operator, operands[:count]), *operands[count:])
    return Operation(operator, operands)


def storm_modulo(node: Node) -> tuple[Node, Node] | None:
    """The `a` and `n` if `node` is Storm's own `mod(a, n)`, which is `n`, not 0, at negative multiples of `n`."""
    match node:
        case Operation("?:", (condition, Operation("%", (dividend, divisor)) as remainder, otherwise)):
            expected = Operation(">=", (dividend, Constant(0))), Operation("+", (remainder, divisor))
            if (condition, otherwise) == expected:
                return dividend, divisor
    return None
