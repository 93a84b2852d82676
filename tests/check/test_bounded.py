import math
import random
from fractions import Fraction
from functools import cache

import pytest

import sgps_storm
from tests.oracles.chains import Plain, fraction, random_chain, storm_values
from tests.oracles.close import close

BOUNDS = {"<=3": (0, 3), "<3": (0, 2), "<0": (0, -1), "=2": (2, 2), "[1,4]": (1, 4), ">=2": (2, None), ">2": (3, None)}


def until(chain, stay, goal, lower, upper):
    """By the definition, step by step, with Storm's exact value for the unbounded rest."""
    chain.labels |= {"stay": stay, "goal": goal}
    unbounded = storm_values(chain.build(exact=True), 'P=? [ "stay" U "goal" ]')

    @cache
    def value(state, step):
        if upper is None and step >= lower:
            return unbounded[state]
        if upper is not None and step > upper:
            return Fraction(0)
        if step >= lower and state in goal:
            return Fraction(1)
        return sum(p * value(target, step + 1) for target, p in chain.rows[state].items()) if state in stay else 0

    return [value(state, 0) for state in range(len(chain.rows))]


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize("seed", range(3))
def test_every_operator_with_every_bound_follows_its_definition(seed, bound):
    chain = random_chain(random.Random(seed))
    every, a, b = set(range(len(chain.rows))), chain.labels["a"], chain.labels["b"]
    cases = [
        (f'"a" U{bound} "b"', a, b, False),
        (f'"a" U{bound} true', a, every, False),
        (f'F{bound} "b"', every, b, False),
        (f'G{bound} "a"', every, every - a, True),
        (f'"a" R{bound} "b"', every - a, every - b, True),
        (f'"a" W{bound} "b"', a - b, every - a - b, True),
    ]
    exact, floating = chain.build(exact=True), chain.build()
    for path, stay, goal, negated in cases:
        expected = [1 - value if negated else value for value in until(chain, stay, goal, *BOUNDS[bound])]
        for text, strategy in [(path, "auto"), (path, "paper"), (f"({path}) & (F true)", "auto")]:
            result = sgps_storm.model_checking(exact, f"P=? [ {text} ]", strategy=strategy)
            assert list(map(fraction, result.get_value_vector())) == expected, text
        values = sgps_storm.model_checking(floating, f"P=? [ {path} ]").get_value_vector()
        assert values == close(expected), path
        certain = sgps_storm.model_checking(floating, f"P>=1 [ {path} ]")
        assert [certain[state] for state in sorted(every)] == [value == 1 for value in expected], path


def weak_until(run, lower, upper):
    """The manual's words. A run is a list of pairs (a, b)."""
    first = next((step for step, (a, b) in enumerate(run) if not a or b), None)
    return first is None or run[first][1] or not lower <= first <= upper


def release(run, lower, upper):
    return all(run[step][1] or any(a for a, _ in run[:step]) for step in range(lower, upper + 1))


@pytest.mark.parametrize(("operator", "holds"), [("W", weak_until), ("R", release)])
@pytest.mark.parametrize(("lower", "upper"), [(1, 1), (1, 3), (2, 4)])
@pytest.mark.parametrize("seed", range(3))
def test_a_lower_bound_on_w_and_r_by_listing_all_runs(seed, lower, upper, operator, holds):
    chain = random_chain(random.Random(seed))

    def chance(run):
        if len(run) > upper:
            return holds([(state in chain.labels["a"], state in chain.labels["b"]) for state in run], lower, upper)
        return sum(p * chance([*run, target]) for target, p in chain.rows[run[-1]].items())

    expected, path = [chance([state]) for state in range(len(chain.rows))], f'"a" {operator}[{lower},{upper}] "b"'
    for text, strategy in [(path, "auto"), (path, "paper"), (f"({path}) & (F true)", "auto")]:
        result = sgps_storm.model_checking(chain.build(exact=True), f"P=? [ {text} ]", strategy=strategy)
        assert list(map(fraction, result.get_value_vector())) == expected, text


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ('"a" W[1,2] false', 1 - math.exp(-1) + math.exp(-2)),
        ('"a" W>=1 false', 1 - math.exp(-1)),
        ('"a" W[1,2] !"a"', 1),
        ('!"a" W[1,2] false', 1),
        ('false R[1,2] "a"', math.exp(-2)),
        ('!"a" R[1,2] "a"', 1 - math.exp(-1) + math.exp(-2)),
        ('"a" R>=1 false', 1),
    ],
)
def test_a_lower_time_bound_on_w_and_r(path, expected):
    model = Plain([{1: 1}, {1: 1}], {"a": {0}}).build(kind="Ctmc")
    assert sgps_storm.model_checking(model, f"P=? [ {path} ]").get_value(0) == close(expected, rel=1e-5)


def test_a_huge_bound_needs_no_automaton():
    chain = random_chain(random.Random(1))
    expected = storm_values(chain.build(exact=True), 'P=? [ G !"a" ]')
    result = sgps_storm.model_checking(chain.build(), 'P=? [ G<=100000 !"a" ]')
    assert result.get_value_vector() == pytest.approx(expected, rel=1e-12, abs=1e-299)
    assert result.stats.automaton_states == 0
