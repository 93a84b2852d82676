"""The optimiser on components that are deep, wide or stiff, against plain policy iteration."""

import itertools
import os
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from gmpy2 import context, mpfr
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import spsolve

import sgps_storm
from sgps_storm.base.progress import Allowance, within
from sgps_storm.graph.components import end_components, find_components, reaching
from sgps_storm.linear.equations import Effort
from sgps_storm.linear.strategy import Strategy
from sgps_storm.optimal import equations, stiff
from sgps_storm.optimal.equations import solve
from sgps_storm.optimal.near_one import by_complements
from sgps_storm.optimal.problem import converted
from tests.optimal.test_optimal_equations import LOSE, WIN, problem_of, stiff_row
from tests.oracles.mdps import best_values, policy_values

ROUNDS = int(os.environ.get("SGPS_RANDOM_ROUNDS", "1"))


def grid(rng, sizes, leak, restart):
    """A slippery grid with a goal anywhere. A step fails with about `leak`, and some cells may send the run back."""
    cells = list(itertools.product(*map(range, sizes)))
    numbers = {cell: place + 2 for place, cell in enumerate(cells)}
    goal, slip = rng.choice(cells), rng.choice((0.05, 0.1, 0.25)) / (len(sizes) - 1)

    def moved(cell, axis, step):
        other = numbers.get((*cell[:axis], cell[axis] + step, *cell[axis + 1 :]), numbers[cell])
        return WIN if other == numbers[goal] else other

    def row(cell, axis, step):
        slips = [(moved(cell, other, side), slip) for other in range(len(sizes)) if other != axis for side in (-1, 1)]
        edges = [(moved(cell, axis, step), 1 - slip * len(slips)), *slips]
        edges += [(2, restart)] * (restart > 0 and numbers[cell] % 7 == 0) + [(LOSE, leak * rng.random())] * (leak > 0)
        found, total = {}, sum(weight for _, weight in edges)
        for target, weight in edges:
            found[target] = found.get(target, 0) + weight / total
        return found

    return [[row(cell, axis, step) for axis in range(len(sizes)) for step in (-1, 1)] for cell in cells]


def optimum_and_attained(problem, policy):
    """Policy iteration with SciPy from a policy. Returns the optimal values, and those of that policy."""
    matrix, first = problem.matrix, None
    rows = csr_array(
        (matrix.weights, matrix.targets.astype(int), matrix.offsets.astype(int)), (matrix.rows, matrix.states)
    )
    gains = rows[:, [WIN]].toarray()[:, 0] + (0 if problem.rewards is None else problem.rewards)
    inner, count, sign = rows[:, 2:], matrix.states - 2, 1 if problem.maximise else -1
    picks = policy[2:].astype(int)
    while True:
        values = spsolve((eye_array(count) - inner[picks]).tocsc(), gains[picks])
        first = values if first is None else first
        offers = sign * (gains + inner @ values).reshape(count, -1)
        is_better = offers.max(axis=1) > sign * values + 1e-13 * values
        if not is_better.any():
            return values, first
        picks = np.where(is_better, offers.argmax(axis=1) + offers.shape[1] * np.arange(count), picks)


SHAPES = {
    "least cost": ((110, 55), False, 0, 0, (1, 1, 3)),
    "least cost with restarts": ((110, 55), False, 0, 0.01, (1,)),
    "least cost, often free": ((110, 55), False, 1e-3, 0, (0, 1, 1, 1)),
    "greatest chance": ((110, 45), True, 1e-3, 0, ()),
    "greatest reward": ((110, 45), True, 0.05, 0, (0, 1, 2)),
    "greatest chance in a cube": ((14, 14, 14), True, 1e-3, 0, ()),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(ROUNDS))
def test_values_and_policies_are_within_their_errors(seed, shape):
    rng, (sizes, maximise, leak, restart, costs) = random.Random(seed), SHAPES[shape]
    choices = grid(rng, sizes, leak, restart)
    rewards = [[rng.choice(costs)] * len(rows) for rows in choices] if costs else None
    problem, widths = problem_of(choices, maximise, rewards=rewards), []
    for precision, thorough in ((1e-2, False), (1e-6, False), (1e-6, True)):
        solution = solve(problem, precision=precision, thorough=thorough)
        values, errors = solution.values[2:], solution.errors[2:]
        for truth in optimum_and_attained(problem, solution.policy):
            assert (abs(values - truth) <= (errors + 1e-12) * values).all()
        widths.append(errors.max())
    assert widths[0] <= 1e-2 and widths[1] <= 1e-6 and widths[2] <= 1e-9


def pocketed_cube(rng, size):
    """A slippery cube with a pattern of holes. A run is safest if it lingers by the faces, in pockets without any."""
    period, factors = rng.choice((7, 11, 13)), [rng.randint(1, 6) for _ in range(2)]
    cells = itertools.product(range(size), repeat=3)
    cells = [(x, y, z) for x, y, z in cells if (factors[0] * x + factors[1] * y + z * z) % period]
    numbers = {cell: place + 2 for place, cell in enumerate(cells)} | {(size - 1,) * 3: WIN}

    def row(cell, axis):
        found, one, other = {}, (axis + 1) % 3, (axis + 2) % 3
        for along, step, weight in ((axis, 1, 0.7), (one, -1, 0.1), (other, -1, 0.1), (other, 1, 0.1)):
            moved = tuple(min(max(each + step * (at == along), 0), size - 1) for at, each in enumerate(cell))
            target = numbers.get(moved, LOSE)
            found[target] = found.get(target, 0) + weight
        return found

    return [[row(cell, axis) for axis in range(3)] for cell in cells]


def test_a_cube_whose_pockets_are_evaluated_alone():
    """This pattern leaves no end component."""
    problem = problem_of(pocketed_cube(random.Random(4), 24), True)
    solution = solve(problem)
    values, errors = solution.values[2:], solution.errors[2:]
    assert errors.max() <= 1e-6
    for truth in optimum_and_attained(problem, solution.policy):
        assert (abs(values - truth) <= (errors + 1e-10) * values).all()


@pytest.mark.filterwarnings("error")
def test_huge_values_become_long_numbers_without_a_warning():
    problem = problem_of([[{WIN: 1}]], True, rewards=[[1e300]])
    assert converted(problem, np.frompyfunc(mpfr, 1, 1)).rewards.tolist() == [1e300]


def lake(rng, size, holes):
    """A slippery band with holes. A run wins at its far end and at either side."""
    cells = [cell for cell in itertools.product(range(size), repeat=2) if rng.random() > holes]
    numbers = {cell: place + 2 for place, cell in enumerate(cells)}

    def row(x, y, east, north):
        found = {}
        for cell, weight in (((x + east, y + north), 0.8), ((x + north, y + east), 0.1), ((x - north, y - east), 0.1)):
            one, other = max(cell[0], 0), max(cell[1], 0)
            target = numbers.get((one, other), WIN if size in cell or abs(one - other) > 0.6 * size else LOSE)
            found[target] = found.get(target, 0) + weight
        return found

    return [[row(*cell, *move) for move in ((1, 0), (-1, 0), (0, 1), (0, -1))] for cell in cells]


@pytest.mark.parametrize("precision", [1e-3, 1e-6])
@pytest.mark.parametrize("seed", range(ROUNDS))
def test_policy_iteration_ends_where_most_values_are_nearly_1(seed, precision):
    problem = problem_of(lake(random.Random(seed), 110, 0.1), True)
    matrix, components = problem.matrix, find_components(problem.matrix, problem.unknown)
    unknown = problem.unknown & reaching(components, problem.known == 1)
    classes, staying = end_components(components, unknown[matrix.row_states()])
    with within(Allowance(600, AssertionError("It goes round in circles."))):
        solution = solve(replace(problem, unknown=unknown, classes=classes), precision=precision)
    assert solution.errors.max() <= precision
    rows = csr_array((matrix.weights, matrix.targets.astype(int), matrix.offsets.astype(int)))
    # Value iteration from above only ever gives upper bounds. Here they are tight, since safety is never far.
    upper = np.where(unknown, 1, problem.known)
    for _ in range(1000):
        offers = np.where(staying, 0, rows @ upper).reshape(-1, 4).max(axis=1)
        upper[2:] = np.where(classes[2:] < matrix.states, 1, offers) * unknown[2:]
    assert (solution.values * (1 - solution.errors.astype(float)) <= upper + 1e-12).all()
    assert np.median(abs(upper - solution.values)) <= precision
    assert (abs(upper - solution.values) <= solution.errors + 1e-9).mean() > 0.99


def river(length, width, weir):
    """A boat that is safest if it waits upstream of each rock for a long run of luck. A weir has one gap."""

    def number(x, y):
        x, y = max(x, 0), min(max(y, 0), width - 1)
        if weir and x == length - 1 and y != 3:
            return LOSE
        return WIN if x == length else LOSE if x > 2 and (3 * x + 5 * y * y + x * y) % 53 == 0 else 2 + x * width + y

    def row(*moves):
        found = {}
        for target, weight in moves:
            found[target] = found.get(target, 0) + weight
        return found

    return [
        [row((number(x + 1, y), 0.6), (number(x - 1, y), 0.2), (number(x, y + 1), 0.1), (number(x, y - 1), 0.1))]
        + [row((number(x, y + side), 0.8), (number(x - 1, y), 0.19), (number(x + 1, y), 0.01)) for side in (-1, 1)]
        for x in range(length)
        for y in range(width)
    ]


def long_values(choices, picks):
    """The chance to win under a policy, by Gaussian elimination in the context's long numbers."""
    rows = [
        {target: mpfr(weight) for target, weight in own[pick].items()} for own, pick in zip(choices, picks, strict=True)
    ]
    for state, row in enumerate(rows, 2):
        for earlier in range(min(each for each in (*row, state) if each > WIN), state):
            if weight := row.pop(earlier, 0):
                for target, onward in rows[earlier - 2].items():
                    row[target] = row.get(target, 0) + weight * onward
        row.pop(state, None)
        total = sum(row.values())
        row.update({target: weight / total for target, weight in row.items()})
    values = [0, 1] + [0] * len(rows)
    for state in range(len(values) - 1, 1, -1):
        values[state] = sum(weight * values[target] for target, weight in rows[state - 2].items())
    return values


def long_iteration(choices, problem, solution):
    """The values of each policy from that of a solution up to the optimal one."""
    picks, before = (solution.policy[2:] - problem.matrix.choices[2:-1]).tolist(), None
    while picks != before:
        yield (truth := long_values(choices, picks))
        before = list(picks)
        for state, rows in enumerate(choices, 2):
            leads = [sum(weight * (truth[target] - truth[state]) for target, weight in row.items()) for row in rows]
            if max(leads) > 1e-60:
                picks[state - 2] = leads.index(max(leads))


@pytest.mark.parametrize("weir", [False, True])
def test_a_stiff_river_needs_no_long_numbers(monkeypatch, weir):
    monkeypatch.delattr(stiff, "_in_long_numbers")
    rescues, rescue = [], stiff.Stiff.rescue
    monkeypatch.setattr(stiff.Stiff, "rescue", lambda *arguments: rescues.append(rescue(*arguments)))
    choices = river(70, 20, weir)
    problem = problem_of(choices, True)
    solution = solve(problem)
    assert rescues
    assert solution.errors.max() < 1e-6
    with context(precision=400):
        for truth in long_iteration(choices, problem, solution):
            assert (abs(solution.values - np.array(truth, dtype=float)) <= solution.errors * solution.values).all()


def test_the_policy_on_a_river_is_optimal_for_missing_the_goal():
    choices = river(70, 20, False)
    problem = problem_of(choices, True)
    solution = by_complements(problem, solve(problem), np.uint32([12]), Effort(), 1e-6, pytest.fail)
    with context(precision=400):
        missing = [1 - values[12] for values in long_iteration(choices, problem, solution)]
    assert 0 < missing[0] <= (1 + 2e-6) * missing[-1] < 1e-6


def test_rationals_take_gains_that_doubles_cannot_see():
    """Each state's better row is better only once the next state has changed its own."""
    count, tiny = 70, Fraction(1, 10**30)
    choices = [
        [{WIN: Fraction(1, 2), LOSE: Fraction(1, 2) - tiny, 2: tiny}, {state + 1: 1}] for state in range(2, count + 1)
    ]
    choices.append([{WIN: Fraction(1, 2) + tiny, LOSE: Fraction(1, 2) - 2 * tiny, 2: tiny}])
    values = solve(problem_of(choices, True, exact=True)).values
    assert values[2:].tolist() == [(Fraction(1, 2) + tiny) / (1 - tiny)] * count


@pytest.mark.parametrize("seed", range(60 * ROUNDS))
def test_small_stiff_mdps_by_the_means_for_large_ones(seed, monkeypatch):
    monkeypatch.setattr(stiff, "_CHEAP_EDGES", 0)
    monkeypatch.setattr(equations, "_FEW_EDGES", 0)
    rng = random.Random(seed)
    count, maximise = rng.randint(5, 12), rng.random() < 0.6
    choices = [[stiff_row(rng, state, count) for _ in range(rng.randint(1, 3))] for state in range(2, count)]
    risk = Fraction(1, 10 ** rng.choice((1, 3, 8, 20)))
    for row in (row for rows in choices for row in rows if LOSE in row and seed % 2):
        row[WIN], row[LOSE] = row.get(WIN, 0) + row[LOSE] * (1 - risk), row[LOSE] * risk
    rewards = None if seed % 3 else [[rng.choice((seed % 2, 1, 3)) for _ in rows] for rows in choices]
    problem, precision = problem_of(choices, maximise, rewards=rewards), rng.choice((0.1, 1e-3, 1e-6))
    solution = solve(problem, None, Effort(strategy=Strategy(small=2)), precision)
    whole = [[], [], *choices], {LOSE: 0, WIN: 1}, rewards and [[], [], *rewards]
    picks = (solution.policy - problem.matrix.choices[:-1]).tolist()
    for truth in (best_values(*whole, maximise), policy_values(*whole, picks)):
        for value, error, right in zip(solution.values.tolist(), solution.errors.tolist(), truth, strict=True):
            assert error <= 2 * precision
            assert abs(Fraction(value) - right) <= Fraction(error) * Fraction(value)


JOB = """mdp
const int N;
module m n:[0..N]; failed:bool;
 [cheap] !failed&n<N -> 1e-18:(failed'=true) + 0.001:(n'=0) + 0.999-1e-18:(n'=n+1);
 [sound] !failed&n<N -> 1e-28:(failed'=true) + 0.002:(n'=0) + 0.998-1e-28:(n'=n+1);
 [] failed|n=N -> true;
endmodule
"""


@pytest.mark.parametrize("length", [20, 1000])
@pytest.mark.parametrize(
    ("direction", "action", "risk", "onward"), [("max", "sound", 1e-28, 0.998), ("min", "cheap", 1e-18, 0.999)]
)
def test_a_policy_for_an_almost_sure_goal_is_optimal_for_missing_it(tmp_path, length, direction, action, risk, onward):
    (path := tmp_path / "rounds.nm").write_text(
        JOB if direction == "max" else JOB.replace("0.002", "0.001").replace("0.998", "0.999")
    )
    result = sgps_storm.model_checking(sgps_storm.load(path, {"N": length}), f"P{direction}=? [ F n=N ]")
    steps = (onward**-length - 1) / (1 - onward)
    assert sgps_storm.model_checking(result.induced, "P=? [ F failed ]").get_value(0) == pytest.approx(
        risk * steps, rel=1e-6, abs=0
    )
    assert result.policy.columns["action"][0] == action


@pytest.mark.parametrize("path", ["G<=50 !failed", "!failed U<=3000 n=N", "!failed W<=50 n=N", "F[5,3000] n=N"])
def test_the_same_within_a_step_bound(tmp_path, path):
    (file := tmp_path / "rounds.nm").write_text(JOB)
    policy = sgps_storm.model_checking(sgps_storm.load(file, {"N": 20}), f"Pmax=? [ {path} ]").policy
    assert policy.simulate(10)["action"].tolist() == [["sound"] * 11]
