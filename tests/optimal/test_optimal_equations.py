"""The optimiser against policy iteration in fractions, on MDPs that are made to fool floating point."""

import random
from fractions import Fraction

import numpy as np
import pytest
from gmpy2 import mpq

from sgps_storm.base.arrays import NONE, Matrix, offsets_of
from sgps_storm.optimal import stiff
from sgps_storm.optimal.equations import solve
from sgps_storm.optimal.problem import Problem, part_of
from tests.oracles.close import close
from tests.oracles.mdps import best_values, policy_values

LOSE, WIN = 0, 1
both_directions = pytest.mark.parametrize("maximise", [False, True])


def problem_of(choices, maximise, exact=False, rewards=None):
    """States 0 and 1 have the values 0 and 1; `choices` has the rows of the others."""
    rows = [row for state in choices for row in state]

    def numbers(values):
        return np.array([mpq(each) if exact else float(each) for each in values])

    matrix = Matrix(
        offsets_of(np.array([len(row) for row in rows])),
        np.array([target for row in rows for target in row], dtype=np.uint32),
        numbers(weight for row in rows for weight in row.values()),
        choices=offsets_of(np.array([0, 0, *map(len, choices)])),
    )
    gains = rewards and numbers(each for state in rewards for each in state)
    return Problem(matrix, maximise, np.arange(matrix.states) > 1, numbers([0, 1, *[0] * len(choices)]), gains)


def assert_solved(choices, maximise, rewards=None):
    problem = problem_of(choices, maximise, rewards=rewards)
    solution = solve(problem)
    whole = [[], [], *choices], {LOSE: 0, WIN: 1}, rewards and [[], [], *rewards]
    truth = best_values(*whole, maximise)
    picks = (solution.policy - problem.matrix.choices[:-1]).tolist()
    for values in (solution.values.tolist(), policy_values(*whole, picks)):
        assert list(map(float, values)) == close(list(map(float, truth)))
    for value, error, right in zip(solution.values.tolist(), solution.errors.tolist(), truth, strict=True):
        assert error < 1e-9
        assert abs(Fraction(value) - right) <= Fraction(error) * Fraction(value)
    return truth


def stiff_row(rng, state, count):
    """It may always step down, so no run stays for ever."""
    scales = [1, 1, 1, Fraction(1, 10 ** rng.choice((1, 6, 12, 25)))]
    weights = {target: rng.randint(1, 3) * rng.choice(scales) for target in rng.choices(range(2, count), k=2)}
    weights[state - 1 if state > 2 else WIN] = rng.choice(scales)
    if rng.random() < 0.3:
        weights[rng.choice((LOSE, WIN))] = scales[-1]
    return {target: Fraction(weight) / sum(weights.values()) for target, weight in weights.items()}


@both_directions
@pytest.mark.parametrize("seed", range(60))
def test_stiff_random_mdps(seed, maximise):
    rng = random.Random(seed)
    count = rng.randint(4, 14)
    choices = [[stiff_row(rng, state, count) for _ in range(rng.randint(1, 3))] for state in range(2, count)]
    choices[0][0] = {LOSE: Fraction(1, 3), WIN: Fraction(2, 3)} if seed % 3 else choices[0][0]
    for rows in choices:
        rows += rows[:1] * (rng.random() < 0.3)
    rewards = [[rng.choice((0, 1, 3)) for _ in rows] for rows in choices] if seed % 2 else None
    truth = assert_solved(choices, maximise, rewards)
    assert solve(problem_of(choices, maximise, True, rewards)).values.tolist() == truth


@both_directions
@pytest.mark.parametrize("leak", [12, 18, 40, 100, 280])
def test_a_gain_that_no_single_step_shows(leak, maximise):
    """Leaving at once gives 1/2. Going round a cycle until it leaks gives 9/10 or 1/10."""
    rare, won = Fraction(1, 10**leak), Fraction(9 if maximise else 1, 10)
    at_once, half = {LOSE: Fraction(1, 2), WIN: Fraction(1, 2)}, Fraction(1, 2)
    choices = [[at_once, {3: 1}], [{2: half, 4: half}], [{2: 1 - rare, WIN: rare * won, LOSE: rare * (1 - won)}]]
    assert assert_solved(choices, maximise)[2] == won


def corridor(length):
    """A walk that can drift either way. It ends only at its right end, so all values are equal."""
    choices = [
        [{max(state - 1, 2): Fraction(left, 10), state + 1: Fraction(10 - left, 10)} for left in (9, 5, 1)]
        for state in range(2, length)
    ]
    return [*choices, [{length - 1: Fraction(1, 2), WIN: Fraction(1, 7), LOSE: Fraction(5, 14)}]]


@both_directions
def test_a_plateau_needs_no_long_numbers(maximise, monkeypatch):
    monkeypatch.delattr(stiff, "_in_long_numbers")
    solution = solve(problem_of(corridor(3000), maximise))
    assert solution.values[2:].tolist() == close([2 / 7] * 2999)
    assert solution.errors.max() < 1e-9


def test_what_is_not_proven_has_no_error_bound(monkeypatch):
    monkeypatch.setattr(stiff, "_in_long_numbers", lambda *_: None)
    monkeypatch.setattr(stiff.Stiff, "_by_differences", lambda *_: None)
    rare = Fraction(1, 10**40)
    choices = [[{LOSE: 0.5, WIN: 0.5}, {3: 1}], [{2: 0.5, 4: 0.5}], [{2: 1 - rare, WIN: rare}], [{2: 1}], [{WIN: 1}]]
    solution = solve(problem_of(choices, True))
    for value, error in zip(solution.values[2:6], solution.errors[2:6], strict=True):
        assert np.isinf(error) or value == close(1)
    assert solution.errors[6] < 1e-14


def test_a_cycle_that_costs_next_to_nothing_is_left():
    choices, rewards = [[{3: 1}, {LOSE: 1}], [{2: 1}, {LOSE: 1}]], [[1e-30, 7], [1e-30, 5]]
    solution = solve(problem_of(choices, False, rewards=rewards))
    assert (solution.values[2:].tolist(), solution.policy.tolist()) == ([5, 5], [NONE, NONE, 0, 3])
    assert solution.errors.max() < 1e-12


def test_products_that_underflow():
    tiny = Fraction(1, 10**200)
    choices = [[{WIN: tiny, LOSE: 1 - tiny}], [{4: 1 - tiny, 2: tiny}, {LOSE: 1}], [{3: 1}]]
    assert assert_solved(choices, True)[3] == tiny


@pytest.mark.parametrize("exact", [False, True])
def test_a_part_keeps_the_reward_of_a_row_that_loops_or_takes_one_edge(exact):
    problem = problem_of([[{2: Fraction(3, 4), WIN: Fraction(1, 4)}]], True, exact, [[1]])
    assert solve(part_of(problem, np.uint32([2]), problem.known).problem).values[0] == 5
