"""Step bounds on MDPs: rewards of both signs, huge bounds, states out of reach, and policies that count down."""

import random
from fractions import Fraction

import gmpy2
import numpy as np
import pytest

import sgps_storm
from sgps_storm.check import settling
from sgps_storm.linear.stepping import steps as stepping
from tests.cli.test_command import results, run
from tests.cli.test_policies import COURIER, table
from tests.linear.test_steps import banded_mdp, by_squaring
from tests.oracles.chains import storm_values
from tests.oracles.close import close
from tests.oracles.mdps import PlainMdp, random_mdp, stepped
from tests.solve.test_mdps import BEST, assert_optimal, both_directions, chance, seeds

HALF, TENTH = Fraction(1, 2), Fraction(1, 10)


def assert_holds(result, truths, width, least=1e-280):
    for state, truth in enumerate(truths):
        assert result[state].lower <= truth <= result[state].upper
        assert result[state].upper - result[state].lower <= width * abs(truth) + least


@both_directions
@seeds(6)
def test_rewards_of_both_signs(seed, direction):
    mdp = random_mdp(random.Random(seed), pool=(-3, 0, Fraction(1, 7), 2) if seed else (-1, -2))
    zeros, free = [0] * len(mdp.choices), [[0] * len(rows) for rows in mdp.choices]
    for measure, gains, start in (("C<=9", mdp.gains(), zeros), ("I=9", free, mdp.in_states)):
        expected = stepped(mdp.choices, gains, start, 9, BEST[direction])
        assert_optimal(mdp, f"R{direction}=? [ {measure} ]", expected, reduces=False)


@both_directions
@pytest.mark.parametrize("steps", [100, 10**12])
def test_a_penalty_that_no_good_policy_takes_costs_no_digits(steps, direction):
    sign, mixing = 1 if direction == "max" else -1, {0: HALF, 1: HALF}
    rewards = [sign * each for each in (Fraction(1, 1000), Fraction(2, 1000), -(10**15))]
    mdp = PlainMdp([[mixing, mixing, {state: 1}] for state in range(2)], {}, [0, 0], [rewards] * 2)
    result = sgps_storm.model_checking(mdp.build(), f"R{direction}=? [ C<={steps} ]")
    assert "settle" not in result.stats.seconds
    assert_holds(result, [steps * rewards[1]] * 2, 1e-11)
    assert result.policy.columns["choice"].tolist() == [1, 1]


def test_a_row_whose_rewards_cancel_widens_the_bounds_though_it_is_not_taken():
    """The second row earns 0.3, which doubles round to 0."""
    mdp = PlainMdp(
        [[{2: 1}, {1: 1}], [{3: 1}], [{2: 1}], [{2: 1}]],
        {},
        [0, 3 * TENTH, 0, 0],
        [[2 * TENTH, -(10**17)], [0], [0], [10**17]],
    )
    result = sgps_storm.model_checking(mdp.build(), "Rmax=? [ C<=3 ]")
    assert result[0].lower <= 0.3 <= result[0].upper


@pytest.mark.parametrize(("measure", "slope"), [("C<=100", 100), ("I=100", 0.5)])
def test_such_a_penalty_does_not_hide_the_derivatives(tmp_path, measure, slope):
    (tmp_path / "m.prism").write_text("""mdp const double low = 0.001; const double high = 0.002;
        module m x : [0..3];
          [low] x<3 -> 0.5 : (x'=0) + 0.5 : (x'=1);
          [high] x<3 -> 0.5 : (x'=0) + 0.5 : (x'=2);
          [forbidden] true -> (x'=3);
        endmodule
        rewards "C" [low] true : low; [high] true : high; [forbidden] true : -1e15; endrewards
        rewards "I" x=1 : low; x=2 : high; x=3 : -1e15; endrewards""")
    slopes = sgps_storm.derivatives(sgps_storm.load(tmp_path / "m.prism"), f'R{{"{measure[0]}"}}max=? [ {measure} ]')
    assert slopes == close({"high": slope, "low": 0})


def far_ahead(mdp, steps, direction):
    """In 200-bit floats: the optimum for some 600 steps, and then in each further 120 what the last 120 have added."""
    with gmpy2.context(precision=200):
        rows = [[{to: gmpy2.mpfr(gmpy2.mpq(p)) for to, p in row.items()} for row in rows] for rows in mdp.choices]
        early = stepped(rows, mdp.gains(), [0] * len(rows), 600 + steps % 120, BEST[direction])
        later = stepped(rows, mdp.gains(), early, 120, BEST[direction])
        rates = [(new - old) * (abs(new - old) > 1e-9) for old, new in zip(early, later, strict=True)]
        return [new + rate * ((steps - 720) // 120) for new, rate in zip(later, rates, strict=True)]


@both_directions
@seeds(12)
def test_a_huge_bound_with_several_rates_and_periods(seed, direction):
    mdp, steps = random_mdp(random.Random(seed), 5, pool=(0, 1, 2, 5) if seed % 3 else (0, -1, -3)), 10**12 + 7
    result = sgps_storm.model_checking(mdp.build(), f"R{direction}=? [ C<={steps} ]")
    assert_holds(result, far_ahead(mdp, steps, direction), 1e-9)


@both_directions
@pytest.mark.parametrize("seed", [2, 5, 8, 11, 17, 74])
def test_the_same_with_rewards_of_both_signs(monkeypatch, seed, direction):
    """In the last two, a value cancels to 0. Where a rate in the long run does that, the query is refused."""
    monkeypatch.setattr(settling, "CHEAP_SECONDS", 0)
    mdp = random_mdp(random.Random(seed), 5, pool=(-3, 0, 1, 2))
    result = sgps_storm.model_checking(mdp.build(), f"R{direction}=? [ C<={10**12} ]")
    assert_holds(result, far_ahead(mdp, 10**12, direction), 1e-9, 1e-11)


def machine(gentle=1, hard=2):
    up = [{0: 1 - TENTH**2, 1: TENTH**2}, {0: 1 - TENTH, 1: TENTH}]
    return PlainMdp([up, [{0: HALF, 1: HALF}]], {}, [0, 0], [[gentle, hard], [0]])


@pytest.mark.parametrize("gentle", [1, -1])
def test_a_curve_of_huge_bounds_and_its_policy(gentle):
    bounds = [10**12 * k + k for k in range(1, 80)] + [10**30]
    found = sgps_storm.check_all(machine(gentle).build(), [f"Rmax=? [ C<={k} ]" for k in bounds])
    assert [each.get_value(0) for each in found] == close([Fraction(5 * k, 3) + Fraction(5, 9) for k in bounds])
    assert found[-1].policy.choice(0) == 1


def test_a_huge_horizon_is_stored_by_its_few_changes():
    """Running gently pays in the long run, but not in the last steps."""
    mdp = machine(19 * TENTH)
    policy = sgps_storm.model_checking(mdp.build(), f"Rmax=? [ C<={10**20} ]").policy
    assert {name: policy.columns[name].tolist() for name in ("state", "steps_left", "choice")} == {
        "state": [0, 0, 1],
        "steps_left": [2, 0, 0],
        "choice": [0, 1, 0],
    }
    assert policy.step(0, policy.start(), 1) == {"steps_left": 10**20 - 1}
    with pytest.raises(sgps_storm.LimitError, match="automaton_states"):
        _ = sgps_storm.model_checking(mdp.build(), f"Rmax=? [ C<={10**20} ]").induced


def test_a_periodic_mdp_has_a_policy_for_a_huge_horizon_unless_that_is_periodic_too():
    """Waiting in front of a cycle of two steps pays at every other number of steps left, if it earns anything."""
    rows = [[{0: 1}, {1: 1}], [{2: 1}], [{1: 1}]]
    idle, paid = (
        sgps_storm.model_checking(PlainMdp(rows, {}, [0] * 3, [[wage, 0], [3], [0]]).build(), f"Rmax=? [ C<={10**12} ]")
        for wage in (0, 1)
    )
    assert [idle.get_value(0), paid.get_value(0), idle.policy.choice(0)] == close([1.5e12, 1.5e12, 1])
    with pytest.raises(sgps_storm.LimitError, match="still change"):
        _ = paid.policy


@pytest.mark.parametrize("gentle", [1, -1])
def test_a_huge_bound_with_a_discount(gentle):
    result = sgps_storm.model_checking(machine(gentle).build(), f"Rmax=? [ C<={10**15} discount=0.9 ]")
    hard = [{0: Fraction(81, 100), 1: Fraction(9, 100)}, {0: Fraction(45, 100), 1: Fraction(45, 100)}]
    assert_holds(result, by_squaring(hard, [0, 0], [2, 0], 10**15), 1e-11)


@pytest.mark.parametrize("earns", [False, True])
@pytest.mark.parametrize(("most_rows", "sign"), [(1, 0), (4, 1)])
def test_leaving_out_what_is_out_of_reach_changes_no_bit(most_rows, sign, earns):
    rng, count, watched = np.random.default_rng(most_rows), 20_000, np.uint32([900, 3])
    matrix, start = banded_mdp(rng, count, most_rows), rng.random(count)
    steps = stepping.Steps(
        matrix, rng.random(count) < 0.9, rng.random(matrix.rows) if earns else None, sign=sign, threads=2
    )
    runs = stepping.Runs(steps, start, watched)
    assert len(runs.after(50, everywhere=None)[0]) == 2
    for bound in (50, 7, 61):
        assert runs.after(bound, everywhere=False)[0].tolist() == steps.take(start, bound)[0][watched].tolist()


def test_the_other_states_are_stepped_when_they_are_asked_for(monkeypatch):
    monkeypatch.setattr(stepping, "_LEAST_NARROWED_WORK", 0)
    choices = [[{state: HALF, state + 1: HALF}, {state: 1}] for state in range(12)]
    mdp = PlainMdp([*choices, [{12: 1}]], {}, list(range(13)), [*[[0, 0]] * 12, [0]])
    assert_optimal(mdp, "Rmax=? [ C<=9 ]", stepped(mdp.choices, mdp.gains(), [0] * 13, 9, max))


def test_the_command_writes_the_steps_left_and_all_states(tmp_path):
    model, policy, chain = (tmp_path / name for name in ("m.prism", "p.csv", "c.drn"))
    model.write_text(COURIER)
    (result,) = results(model, "--prop", 'Pmax=? [ F<=9 "door" ]', "--policy", policy, "--induced", chain)
    assert table(policy)[:3] == [
        ["state", "x", "variable state", "steps_left", "choice", "action"],
        ["0", "0", "false", "2", "0", "walk"],
        ["0", "0", "false", "0", "1", "jump"],
    ]
    assert results(chain, "--prop", 'P=? [ F<=9 "door" ]')[0]["value"] == close(result["value"])
    results(model, "--prop", 'Pmax=? [ F "door" ]', "--policy", policy, "--induced", chain, "--all-states")
    assert [row[1] for row in table(policy)[1:]] == ["0", "1", "2", "3"]
    assert sgps_storm.load(chain).initial_states == [0]
    assert "needs --policy" in run("check", model, "--prop", 'Pmax=? [ F "door" ]', "--all-states").stderr


@both_directions
@pytest.mark.parametrize("path", ['F{} "a"', 'G{} !"a"'])
@seeds(4)
def test_with_many_steps_left_a_policy_is_optimal_without_the_bound(seed, path, direction):
    mdp = random_mdp(random.Random(seed), 8)
    policy = sgps_storm.model_checking(
        mdp.build(), f"P{direction}=? [ {path.format(f'<={10**15}')} ]"
    ).policy.all_states
    rows = [rows[policy.choice(state)] for state, rows in enumerate(mdp.choices)]
    chances = [1 - each if path[0] == "G" else each for each in chance(rows, mdp.labels["a"])]
    assert chances == storm_values(mdp.build(exact=True), f"P{direction}=? [ {path.format('')} ]")
