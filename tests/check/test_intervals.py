"""Interval arithmetic against fractions, and against floats of 400 bits where the result is irrational."""

import math
import random
from fractions import Fraction

import gmpy2
import numpy as np
import pytest

from sgps_storm.check import intervals
from sgps_storm.solve.question import Estimate

NUMBERS = [0, 1, -1, 2, 3, -2, 0.5, 0.25, -0.75, 0.1, 0.3, 1 / 3, 1e-17, 1 - 2**-53, 0.49999999999999994, 7.0, 1e-200]
NUMBERS += [1e200, -1e-17, 2.0**53]


def precisely(function):
    def result(*numbers):
        with gmpy2.context(precision=400):
            value = function(*(gmpy2.mpfr(gmpy2.mpq(each)) for each in numbers))
        return value if gmpy2.is_finite(value) and value != 0 else None

    return result


MEANINGS = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b if b else None,
    "min": min,
    "max": max,
    "mod": lambda a, b: a % abs(b) if b else None,
    "%": lambda a, b: a - b * math.trunc(a / b) if b else None,
    "^": lambda a, b: a**b if a and b.denominator == 1 else precisely(pow)(a, b),
    "log": precisely(lambda a, b: gmpy2.log(a) / gmpy2.log(b)),
    "<": lambda a, b: a < b,
    "<=": lambda a, b: a <= b,
    ">": lambda a, b: a > b,
    ">=": lambda a, b: a >= b,
    "=": lambda a, b: a == b,
    "!=": lambda a, b: a != b,
    "floor": math.floor,
    "ceil": math.ceil,
    "round": lambda a: math.floor(a + Fraction(1, 2)),
    "sin": precisely(gmpy2.sin),
    "cos": precisely(gmpy2.cos),
    "tan": precisely(gmpy2.tan),
}


def operand(rng):
    """An estimate, and a number that it allows."""
    number, kind = rng.choice(NUMBERS), rng.randrange(5)
    if kind == 0:
        truth = Fraction(str(number)) + rng.choice([0, 0, Fraction(1, 10**400), -Fraction(1, 10**18)])
        return Estimate.certain(truth), truth
    if kind == 1:
        return Estimate.certain(np.array([number])), Fraction(number)
    slack = rng.choice([1e-12 * abs(number), 1e-12, 0.6])
    lower, upper = number - slack * rng.randrange(2), number + slack * rng.randrange(2)
    truth = rng.choice([Fraction(lower), Fraction(upper), Fraction(number), (Fraction(lower) + Fraction(upper)) / 2])
    return Estimate(*(np.array([float(each)]) for each in (number, lower, upper))), truth


@pytest.mark.parametrize("operator", MEANINGS)
def test_the_bounds_hold_the_truth(operator):
    rng, compared = random.Random(operator), 0
    for _ in range(300):
        count = 1 if operator in ("floor", "ceil", "round", "sin", "cos", "tan") else 2
        operands, truths = zip(*(operand(rng) for _ in range(count)), strict=True)
        if (operator == "^" and abs(truths[1]) > 100) or (truth := MEANINGS[operator](*truths)) is None:
            continue
        found = intervals.apply(operator, operands, exact=rng.random() < 0.2)
        lower, upper = (np.ravel(each).tolist()[0] for each in (found.lower, found.upper))
        assert lower <= truth <= upper, (operands, truths)
        compared += 1
    assert compared > 50


@pytest.mark.parametrize(
    ("operator", "left", "right"), [("-", 1, 1), ("*", 0.5, 3), ("/", 3, 4), ("/", 1, 0), ("+", 2, 0.5)]
)
def test_what_doubles_compute_exactly_stays_certain(operator, left, right):
    assert intervals.apply(operator, [Estimate.certain(np.array([float(each)])) for each in (left, right)]).is_certain


@pytest.mark.parametrize(("operator", "left", "right"), [("-", math.inf, math.inf), ("*", 0, math.inf), ("/", 0, 0)])
def test_an_undefined_form_has_no_value_and_decides_nothing(operator, left, right):
    found = intervals.apply(operator, [Estimate.certain(np.array([float(each)])) for each in (left, right)])
    assert intervals.is_undefined(found).all()
    for comparison in ("<", ">=", "=", "!="):
        verdict = intervals.apply(comparison, [found, Estimate.certain(1)])
        assert (verdict.lower.tolist(), verdict.upper.tolist()) == ([False], [True])
