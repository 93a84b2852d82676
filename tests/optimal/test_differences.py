"""Policy iteration on differences, from any policy and with nothing to fall back on, against fractions."""

import math
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from sgps_storm.base.arrays import mask_of, states_in
from sgps_storm.linear.equations import Effort
from sgps_storm.linear.strategy import Strategy
from sgps_storm.optimal.equations import solve
from sgps_storm.optimal.problem import Gaps, Solution, part_of
from sgps_storm.optimal.stiff import Stiff
from tests.optimal.test_large_components import ROUNDS
from tests.optimal.test_optimal_equations import LOSE, WIN, both_directions, corridor, problem_of, stiff_row
from tests.oracles.mdps import best_values, policy_values


def by_differences(problem, precision=1e-6, **effort):
    """It starts from the first row of each state that is more than a self-loop."""
    solution, members = Solution.start(problem), states_in(problem.unknown)
    part = part_of(problem, members, solution.values)
    solution.policy[part.row_states[::-1]] = part.rows[::-1]
    chain = replace(problem, allowed=mask_of(solution.policy[members], problem.matrix.rows))
    solution.values[:] = solve(chain).values
    stiff = Stiff(problem, solution, members, 0, math.inf)
    stiff._by_differences(Gaps(0, precision / 2), precision, Effort(**effort))
    stiff._report(precision)
    return solution


def assert_within(solution, truth, precision=1e-6):
    for value, error, right in zip(solution.values.tolist(), solution.errors.tolist(), truth, strict=True):
        assert error <= precision
        assert abs(Fraction(value) - right) <= Fraction(error) * (Fraction(value) + Fraction(1e-295))


def random_mdp(rng):
    count = rng.randint(4, 14)
    choices = [[stiff_row(rng, state, count) for _ in range(rng.randint(1, 3))] for state in range(2, count)]
    choices[0][0] = rng.choice((choices[0][0], {LOSE: Fraction(1, 3), WIN: Fraction(2, 3)}))
    costs = rng.choice(((), (), (0, 1, 3), (0, 0, Fraction(1, 10**40), 10**40)))
    return choices, [[rng.choice(costs) for _ in rows] for rows in choices] if costs else None


@both_directions
@pytest.mark.parametrize("seed", range(40 * ROUNDS))
def test_values_and_policies_of_stiff_mdps(seed, maximise):
    choices, rewards = random_mdp(rng := random.Random(seed))
    problem, precision = problem_of(choices, maximise, rewards=rewards), rng.choice((0.1, 1e-6, 1e-11))
    solution, whole = by_differences(problem, precision), ([[], [], *choices], {LOSE: 0, WIN: 1})
    rewards, picks = rewards and [[], [], *rewards], (solution.policy - problem.matrix.choices[:-1]).tolist()
    assert_within(solution, best_values(*whole, rewards, maximise), precision)
    assert_within(solution, policy_values(*whole, rewards, picks), precision)


@both_directions
@pytest.mark.parametrize("seed", range(10 * ROUNDS))
def test_copies_of_each_state_tie_exactly(seed, maximise):
    """A second module that changes no value makes the chains tangled, so that thinning leaves a core."""
    (choices, rewards), copies = random_mdp(rng := random.Random(seed)), 30

    def spread(row):
        found, share = {}, Fraction(1, rng.randint(2, 8))
        for part in (share, 1 - share):
            copy = rng.randrange(copies)
            for target, weight in row.items():
                place = target + copy * len(choices) * (target > WIN)
                found[place] = found.get(place, 0) + weight * part
        return found

    many = [[spread(row) for row in rows] for _ in range(copies) for rows in choices]
    truth = best_values([[], [], *choices], {LOSE: 0, WIN: 1}, rewards and [[], [], *rewards], maximise)
    solution = by_differences(problem_of(many, maximise, rewards=rewards and rewards * copies))
    assert_within(solution, [0, 1, *truth[2:] * copies])


@both_directions
def test_a_plateau_on_which_runs_stay_for_1e190_steps(maximise):
    assert_within(by_differences(problem_of(corridor(200), maximise)), [0, 1, *[Fraction(2, 7)] * 199])


def test_a_stay_beyond_the_range_of_doubles_proves_nothing():
    assert np.isinf(by_differences(problem_of(corridor(1000), True)).errors[2:]).all()


def test_the_slack_does_not_pay_for_a_cycle_that_costs_less():
    choices, rewards = [[{LOSE: 1}, {3: 1}], [{LOSE: 1}, {2: 1}]], [[7, 1e-200], [5, 1e-200]]
    solution = by_differences(problem_of(choices, False, rewards=rewards))
    assert_within(solution, [0, 1, 5, 5])
    assert solution.policy[2:].tolist() == [1, 2]


def test_states_that_are_nearly_at_the_best_may_stay_for_longer_still():
    """Behind a gamble that no single step shows to be better, all is won, after as long as a policy likes."""
    rare, half = Fraction(1, 10**40), Fraction(1, 2)
    gamble = [[{LOSE: half, 4: half}, {3: 1}], [{2: 1 - rare, 4: rare * 9 / 10, LOSE: rare / 10}]]
    walk = [[{to + 2: weight for to, weight in row.items()} for row in rows[::-1]] for rows in corridor(1000)[:-1]]
    problem = problem_of([*gamble, *walk, [{WIN: 1}]], True)
    solution = by_differences(problem)
    assert_within(solution, [0, 1, Fraction(9, 10), Fraction(9, 10), *[1] * 999])


def ladder(rungs, core=200):
    """A tangled core, and gambles that each pay only once the next one is taken. So there are many evaluations."""
    rng, rare, first = random.Random(0), 1e-30, 2 + core
    choices = [[{**dict.fromkeys(rng.sample(range(2, first), 4), 1 / 4), first: rare}] for _ in range(core)]
    for state in range(first, first + 2 * rungs, 2):
        choices += [[{LOSE: 1 / 2, WIN: 1 / 2}, {state + 1: 1}], [{state: 1, state + 2: rare, LOSE: rare / 10**4}]]
    return problem_of([*choices, [{WIN: 0.8, LOSE: 0.1, 2: 0.1}]], True)


@pytest.mark.parametrize(("rungs", "entries", "is_solved"), [(2, 2**18, True), (200, 2**18, False), (200, 2**28, True)])
def test_all_evaluations_share_one_budget(rungs, entries, is_solved):
    solution = by_differences(ladder(rungs), entries=entries, strategy=Strategy(entries_an_edge=0))
    passing = (1 + 1e-4) ** -rungs
    assert np.isfinite(solution.errors[2]) == is_solved
    assert not is_solved or solution.values[2] == pytest.approx(0.8 * passing / (1 - 0.1 * passing), rel=1e-6)


def test_a_precision_that_rounding_denies_needs_no_long_numbers(monkeypatch):
    monkeypatch.delattr("sgps_storm.optimal.stiff._in_long_numbers")
    solution, passing = solve(ladder(2, core=600), precision=1e-12), (1 + Fraction(1, 10**4)) ** -2
    value, error = solution.values[2], solution.errors[2]
    assert abs(value - 8 * passing / (10 - passing)) <= error * value < 1e-9
