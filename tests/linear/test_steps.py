"""Step bounds far past what can be stepped, against closed forms and against squaring in 400-bit floats."""

import random
from fractions import Fraction

import gmpy2
import numpy as np
import pytest

import sgps_storm
from sgps_storm.base.arrays import Matrix, offsets_of, owners
from sgps_storm.linear.stepping import steps as stepping
from sgps_storm.linear.stepping.squaring import square
from tests.oracles.chains import Plain, distribution
from tests.oracles.close import close
from tests.oracles.rewards import stiff_chain


def by_squaring(rows, values, gains, steps):
    with gmpy2.context(precision=400):
        count = len(rows)
        table = [
            [row.get(target, 0) for target in range(count)] + [gain] for row, gain in zip(rows, gains, strict=True)
        ]
        table = [[gmpy2.mpfr(gmpy2.mpq(entry)) for entry in row] for row in [*table, [0] * count + [1]]]
        result = np.linalg.matrix_power(np.array(table, dtype=object), steps) @ np.array([*map(gmpy2.mpq, values), 1])
    return result[:-1]


def assert_agrees(chain, steps):
    count, goal, (in_states, in_steps) = len(chain.rows), chain.labels["a"], chain.rewards["r"]
    stopped = [{state: 1} if state in goal else row for state, row in enumerate(chain.rows)]
    zeros, gains = [0] * count, [a + b for a, b in zip(in_states, in_steps, strict=True)]
    for text, expected in {
        f'P=? [ G<={steps} !"a" ]': by_squaring(stopped, [int(s not in goal) for s in range(count)], zeros, steps),
        f'P=? [ F<={steps} "a" ]': by_squaring(stopped, [int(s in goal) for s in range(count)], zeros, steps),
        f"R=? [ I={steps} ]": by_squaring(chain.rows, in_states, zeros, steps),
        f"R=? [ C<={steps} ]": by_squaring(chain.rows, zeros, gains, steps),
    }.items():
        result = sgps_storm.model_checking(chain.build(), text)
        for state, truth in enumerate(expected):
            assert result.get_value(state) == pytest.approx(float(truth), rel=1e-12, abs=1e-290), (text, state)
            assert result[state].lower <= float(truth) <= result[state].upper, (text, state)


@pytest.mark.parametrize("steps", [1999, 12345, 10**15 + 1, 2**70])
@pytest.mark.parametrize("seed", range(6))
def test_stiff_chains(seed, steps):
    assert_agrees(stiff_chain(random.Random(seed)), steps)


@pytest.mark.parametrize("seed", range(4))
def test_without_squaring_values_stop_where_they_are_proven_near_their_limit(monkeypatch, seed):
    monkeypatch.setattr(stepping, "squaring_cost", lambda *_: float("inf"))
    rng = random.Random(seed)
    rows = [distribution(rng, {state, (state + 1) % 8, rng.randrange(8)}) for state in range(6)]
    rewards = [[rng.randrange(3) for _ in range(8)] for _ in range(2)]
    assert_agrees(Plain([*rows, {6: 1}, {7: 1}], {"a": {2 + 2 * seed % 6}}, rewards={"r": rewards}), 10**18)


def test_values_that_do_not_change_by_a_bit_have_not_settled(monkeypatch):
    monkeypatch.setattr(stepping, "squaring_cost", lambda *_: float("inf"))
    rare = Fraction(1, 10**17)
    model = Plain([{0: 1 - rare, 1: rare}, {1: 1}], {"a": {1}}).build()
    assert sgps_storm.model_checking(model, 'P=? [ G<=1000000 !"a" ]').get_value(0) == close(1 - 1e-11, rel=1e-13)


def test_a_chain_too_large_for_long_doubles_is_squared_in_doubles():
    count, rare = 200, Fraction(1, 10**12)
    rows = [{(state + 1) % count: 1 - rare, count: rare} for state in range(count)]
    result = sgps_storm.model_checking(
        Plain([*rows, {count: 1}], {"a": {count}}).build(), 'P=? [ G<=3000000000000 !"a" ]'
    )
    assert result.get_value(0) == close(np.exp(3e12 * np.log1p(-1e-12)))


@pytest.mark.parametrize("steps", [3, 5000, 10**20])
def test_only_the_graph_makes_a_probability_0_or_1(steps):
    model = Plain([{0: 0.5, 1: 0.5}, {1: 1}], {"a": {1}}).build()
    for text, truth in [('P>=1 [ F<={} "a" ]', False), ('P>0 [ G<={} !"a" ]', True), ("P>=1 [ G<={} true ]", True)]:
        assert sgps_storm.model_checking(model, text.format(steps))[0] is truth
    assert 0 < sgps_storm.model_checking(model, f'P=? [ G<={steps} !"a" ]').get_value(0) < 1


@pytest.mark.parametrize("period", [1, 3, 4, 7])
def test_the_edges_of_a_power_follow_a_cycle_whether_or_not_they_settle(period):
    model = Plain([{(state + 1) % period: 1} for state in range(period)], {"a": {0}}).build()
    for steps in range(10**12, 10**12 + period):
        assert sgps_storm.model_checking(model, f'P=? [ F={steps} "a" ]').get_value(0) == (steps % period == 0)


def banded_mdp(rng, count, most_rows):
    """Large enough for many blocks, in which values start to move at different steps. Some rows are long."""
    choices = offsets_of(rng.integers(1, most_rows + 1, count))
    offsets = offsets_of(rng.choice([1, 1, 1, 2, 2, 3, 4, 5, 17, 23], int(choices[-1])))
    rows = owners(offsets)
    targets = np.clip(owners(choices)[rows].astype(np.int64) + rng.integers(-40, 400, len(rows)), 0, count - 1)
    weights = rng.random(len(rows)) + 0.01
    weights /= np.bincount(rows, weights)[rows]
    return Matrix(offsets, targets.astype(np.uint32), weights, choices=choices if most_rows > 1 else None)


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("earns", [False, True])
@pytest.mark.parametrize(("most_rows", "sign"), [(1, 0), (3, 1), (6, -1), (20, 1)])
def test_against_the_plain_loop_with_any_number_of_threads(monkeypatch, most_rows, sign, earns, is_long):
    monkeypatch.setattr(stepping, "_MOST_IN_DOUBLES", 0 if is_long else 100)
    rng, count, steps = np.random.default_rng(most_rows), 5000, 37
    matrix, late = banded_mdp(rng, count, most_rows), np.arange(count) > count - 600
    active, start = rng.random(count) < 0.9, rng.random(count) * late
    gains = rng.integers(0, 3, matrix.rows) * late[matrix.row_states()] / 3 if earns else None
    expected = start.astype(np.longdouble)
    for _ in range(steps):
        means = np.add.reduceat(matrix.weights * expected[matrix.targets], matrix.offsets[:-1].astype(np.intp))
        means += gains if earns else 0
        if sign:
            means = (np.maximum if sign > 0 else np.minimum).reduceat(means, matrix.choices[:-1].astype(np.intp))
        expected = np.where(active, means, expected)
    (alone, error), (shared, _) = (
        stepping.Steps(matrix, active, gains, sign=sign, threads=threads).take(start, steps) for threads in (1, 3)
    )
    assert alone == pytest.approx(expected.astype(float), rel=2e-14, abs=0)
    assert alone.tolist() == shared.tolist()
    assert error < 1e-12


@pytest.mark.parametrize(("size", "threads"), [(1, 1), (131, 2), (264, 1), (301, 3)])
def test_a_square_in_doubles_is_that_in_integers(size, threads):
    matrix = np.random.default_rng(size).integers(0, 1000, (size, size))
    assert np.array_equal(square(matrix.astype(np.float64), threads), matrix @ matrix)
