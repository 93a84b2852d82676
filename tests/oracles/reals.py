"""Random real expressions, with their values worked out literally in fractions and in decimals of 400 digits."""

import math
from decimal import Context, Decimal
from fractions import Fraction

LONG = Context(prec=400)
NUMBERS = ["0.1", "0.3", "0.7", "0.25", "1", "2", "3", "10", "1e-9", "1e-20", "0.999999", "1e-160", "1e170"]


class Undefined(Exception):
    """The expression divides by zero, or leaves a function's domain."""


def _decimal(value):
    return LONG.divide(Decimal(value.numerator), Decimal(value.denominator))


def _quotient(left, right):
    if not right:
        raise Undefined
    return Fraction(left) / right


FORMS = {
    "({0} + {1})": lambda a, b: a + b,
    "({0} - {1})": lambda a, b: a - b,
    "({0} * {1})": lambda a, b: a * b,
    "({0} / {1})": _quotient,
    "min({0}, {1})": min,
    "max({0}, {1})": max,
    "pow({0} * 1.0, 3)": lambda a, _: a**3,
    "(1 - (1 - {0}))": lambda a, _: a,
    "(({0} + {1}) - {1})": lambda a, _: a,
    "({0} <= {1} ? {0} : 0.3)": lambda a, b: a if a <= b else Fraction(3, 10),
    "({0} = {1} ? 1 : 0.1)": lambda a, b: 1 if a == b else Fraction(1, 10),
    "floor(max(min({0}, 1e9), -1e9))": lambda a, _: math.floor(max(min(a, 10**9), -(10**9))),
    "ceil(max(min({0}, 1e9), -1e9))": lambda a, _: math.ceil(max(min(a, 10**9), -(10**9))),
    "mod({0}, 0.3)": lambda a, _: a % Fraction(3, 10),
}


def random_expression(rng, depth, leaf="x"):
    """Its text, and the function from the value of `x` to its own."""
    if not depth:
        text = leaf if rng.random() < 0.4 else rng.choice(NUMBERS)
        return text, (Fraction if text == leaf else lambda _: Fraction(text))
    (left, first), (right, second) = (random_expression(rng, rng.randrange(depth), leaf) for _ in range(2))
    form = rng.choice(list(FORMS))

    def value(x):
        return Fraction(FORMS[form](first(x), second(x) if "{1}" in form else None))

    return form.format(left, right), value


def power(base, exponent):
    return Fraction(LONG.power(_decimal(Fraction(base)), _decimal(Fraction(exponent))))


def logarithm(value, base):
    return Fraction(LONG.divide(*(LONG.ln(_decimal(Fraction(each))) for each in (value, base))))
