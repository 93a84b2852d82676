"""MDPs of a size and shape that over-relaxation takes: their bounds and policies against Storm in exact arithmetic."""

import os
import random
import re
from dataclasses import replace
from fractions import Fraction
from math import inf

import pytest
import stormpy

import sgps_storm
from sgps_storm.linear.strategy import Strategy
from sgps_storm.optimal import equations
from tests.oracles.close import close
from tests.oracles.mdps import PlainMdp
from tests.solve.support import NOTHING_WORKS, checked, tangled_mdp

ROUNDS = int(os.environ.get("SGPS_RANDOM_ROUNDS", "1"))
QUERIES = ['Pmax=? [ F "a" ]', 'Pmin=? [ F "a" ]', 'Rmax=? [ F "b" ]', 'Rmin=? [ F "b" ]']


def moves_on_a_band(rng, count):
    """Each row mostly takes one step through a grid of nine columns, and else slips."""
    slip = rng.choice((1, 2, 4))
    steps = rng.choice(((1, 9), (1, 9), (1, 9, -1, -9)))

    def rows(state):
        sides = {step: 10 - abs(step) for step in steps}
        found = [{state + step: 12 - slip, state + side: slip, state - side: slip} for step, side in sides.items()]
        return [[(min(max(target, 0), count), weight) for target, weight in row.items()] for row in found]

    return rows


def moves_anywhere(rng, count):
    def row():
        ends = [(count, 2)] * (rng.random() < 0.3)
        return [(rng.randrange(count), rng.randint(1, 4)) for _ in range(rng.randint(2, 4))] + ends

    return lambda _: [row() for _ in range(rng.randint(1, 3))]


def tricky_mdp(rng, moves):
    """It may have end components, free rows, tiny probabilities, and rows that nearly or exactly tie."""
    count = rng.randint(70, 90)
    own_rows, trap = moves(rng, count), count + 1
    risks = rng.choice(((0, 1), (0, 0, 0, 3), (Fraction(1, 10**12), 1), (Fraction(1, 10**40), 0, 40)))
    costs = rng.choice(((1,), (1, 2, 5), (0, 1), (0, 0, 0, 1), (Fraction(1, 10**9), 1)))
    ties, free_loops = rng.choice((0, 0.3)), rng.choice((0, 0, 0.15))
    choices, in_rows = [], []
    for state in range(count):
        risk = rng.choice(risks)
        rows = [[*row, (trap, risk)] for row in own_rows(state)]
        paid = [rng.choice(costs) for _ in rows]
        if rng.random() < ties:
            (target, weight), *others = rows[0]
            rows.append([(target, weight * (1 + Fraction(rng.randint(-1, 1), 10 ** rng.choice((3, 7, 13))))), *others])
            paid.append(paid[0])
        if (state // 2 * 0.37) % 1 < free_loops:
            rows.append([(min(state ^ 1, count - 1), 1)])
            paid.append(0)
        choices.append([distribution(row) for row in rows])
        in_rows.append(paid)
    labels = {"a": {count}, "b": {count, trap}}
    return PlainMdp([*choices, [{count: 1}], [{trap: 1}]], labels, [0] * (count + 2), [*in_rows, [0], [0]])


def distribution(edges):
    row, total = {}, sum(weight for _, weight in edges)
    for target, weight in edges:
        if weight:
            row[target] = row.get(target, 0) + Fraction(weight) / total
    return row


def exact_values(mdp, text):
    values = stormpy.model_checking(mdp.build(exact=True), stormpy.parse_property(text)).get_value_vector()
    return [inf if "inf" in str(value) else Fraction(str(value)) for value in values]


@pytest.mark.parametrize("text", QUERIES)
@pytest.mark.parametrize("moves", [moves_on_a_band, moves_anywhere])
def test_bounds_hold_and_the_policy_attains_them(moves, text, monkeypatch):
    # Else they would all aim at a millionth of the precision, and a bound could hardly miss.
    monkeypatch.setattr(equations, "_FEW_EDGES", 0)
    for seed in range(4 * ROUNDS):
        mdp = tricky_mdp(random.Random(seed), moves)
        model, truths = mdp.build(), exact_values(mdp, text)
        for precision in (1e-2, 1e-6, 1e-10):
            result = sgps_storm.model_checking(model, text, precision=precision)
            assert result.stats.delegated is None
            bounds = [(result.get_lower_bound(state), result.get_upper_bound(state)) for state in range(len(truths))]
            for (lower, upper), truth in zip(bounds, truths, strict=True):
                assert lower <= truth <= upper <= lower * (1 + 2 * precision), (seed, precision)
            attained = sgps_storm.model_checking(result.induced, re.sub("min|max", "", text))
            (start,), (lower, upper) = result.induced.initial_states, bounds[0]
            assert lower <= attained.get_upper_bound(start), (seed, precision)
            assert attained.get_lower_bound(start) <= upper, (seed, precision)


@pytest.mark.parametrize("text", QUERIES)
def test_no_policy_need_be_evaluated(text):
    mdp = tangled_mdp(random.Random(1), 70)
    result = checked(mdp.build(), text, **{**NOTHING_WORKS, "strategy": Strategy()})
    exact = sgps_storm.model_checking(mdp.build(exact=True), text)
    assert result.get_value(0) == close(float(exact.get_value(0)))


@pytest.mark.parametrize("text", QUERIES[2:])
def test_coarse_bounds_hold_for_values_near_underflow(text, monkeypatch):
    monkeypatch.setattr(equations, "_FEW_EDGES", 0)
    rng, count, scale = random.Random(0), 80, 1e-298

    def row():
        return distribution([*((rng.randrange(count), 100) for _ in range(3)), (count, rng.randint(1, 9))])

    choices = [*([row(), row()] for _ in range(count)), [{count: 1}]]
    mdp = PlainMdp(choices, {"b": {count}}, [1] * count + [0], [[0] * len(rows) for rows in choices])
    tiny = replace(mdp, in_states=[scale] * count + [0])
    result = sgps_storm.model_checking(tiny.build(), text, precision=0.5)
    for state, truth in enumerate(exact_values(mdp, text)):
        assert result.get_lower_bound(state) <= truth * Fraction(scale) <= result.get_upper_bound(state)
