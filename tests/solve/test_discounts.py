"""Discounted rewards, against policy iteration and value iteration in fractions."""

import random
from fractions import Fraction

import gmpy2
import pytest

import sgps_storm
from tests.oracles.close import close
from tests.oracles.mdps import PlainMdp, best_values, random_mdp, stepped
from tests.solve.test_horizons import assert_holds, machine
from tests.solve.test_mdps import BEST, assert_optimal, both_directions, exactly, seeds

POOLS = [(0, 0, 1, 2), (-3, 0, 1, 2), (-1, 0, -2), (-1, 0, 5)]
PART = """dtmc
const double p = 0.25;
const double cost = 3;
const double d = 0.9;
module part
  failed : bool;
  [run] !failed -> p : (failed'=true) + 1-p : true;
  [] failed -> true;
endmodule
rewards failed : cost; [run] true : -1; endrewards
"""


def discounted(mdp, factor):
    """The rows, with what they lack to 1 going to a last state."""
    sink = len(mdp.choices)
    rows = [[{to: p * factor for to, p in row.items()} | {sink: 1 - factor} for row in rows] for rows in mdp.choices]
    return [*rows, [{sink: 1}]], [*mdp.gains(), [0]]


def optimum(mdp, factor, direction):
    choices, gains = discounted(mdp, Fraction(factor))
    return best_values(choices, {len(mdp.choices): 0}, gains, direction == "max")[:-1]


@both_directions
@seeds(8)
def test_values_policies_and_reduced_models(seed, direction):
    rng = random.Random(seed)
    mdp, factor, steps = random_mdp(rng, pool=POOLS[seed % 4]), rng.choice(("0.3", "0.9", "0.999")), rng.randrange(9)
    assert_optimal(mdp, f"R{direction}=? [ Cdiscount={factor} ]", optimum(mdp, factor, direction), reduces=seed == 0)
    choices, gains = discounted(mdp, Fraction(factor))
    expected = stepped(choices, gains, [0] * len(choices), steps, BEST[direction])[:-1]
    assert_optimal(mdp, f"R{direction}=? [ C<={steps} discount={factor} ]", expected, reduces=seed == 0)


@both_directions
@pytest.mark.parametrize("factor", ["0.9", "0.999999999"])
@seeds(4)
def test_a_large_penalty_costs_no_digits_where_it_is_avoided(seed, factor, direction):
    rng, sign = random.Random(seed), 1 if direction == "max" else -1
    mdp = random_mdp(rng, pool=(0, Fraction(sign, 1000), Fraction(sign, 500)))
    pit = len(mdp.choices)
    mdp.choices = [*([*rows, {pit: 1}] for rows in mdp.choices), [{pit: 1}], [{pit + 1: 1}]]
    # The last state, which no other leads to, has as large a prize.
    mdp.in_rows = [*([*rows, 1] for rows in mdp.in_rows), [-sign * 10**15], [sign * 10**15]]
    mdp.in_states += [0, 0]
    result = sgps_storm.model_checking(mdp.build(), f"R{direction}=? [ Cdiscount={factor} ]")
    assert "settle" not in result.stats.seconds
    for state, truth in enumerate(optimum(mdp, factor, direction)):
        assert result.get_value(state) == close(truth, 1e-12 if factor == "0.9" else 1e-8)
        assert result[state].lower <= truth <= result[state].upper
        assert result[state].upper - result[state].lower <= abs(truth) * (1e-10 if factor == "0.9" else 1e-5)


@pytest.mark.parametrize("steps", [None, 4])
def test_a_chain_with_its_derivatives(tmp_path, steps):
    def truth(p=Fraction(1, 4), cost=3, d=Fraction(9, 10)):
        always, working = (1 / (1 - q) if steps is None else sum(q**k for k in range(steps)) for q in (d, d * (1 - p)))
        return cost * (always - working) - working

    (tmp_path / "m.prism").write_text(PART)
    text, tiny = "R=? [ Cdiscount=d ]" if steps is None else f"R=? [ C<={steps} discount=d ]", Fraction(1, 10**30)
    model = sgps_storm.load(tmp_path / "m.prism")
    result = sgps_storm.model_checking(model, text)
    assert (result.get_value(0), result.stats.delegated) == (close(truth()), None)
    exact = sgps_storm.model_checking(sgps_storm.load(tmp_path / "m.prism", exact=True), text)
    assert exactly(exact.get_value(0)) == truth()
    slopes = {"p": (truth(p=Fraction(1, 4) + tiny) - truth()) / tiny, "cost": truth(cost=4) - truth()}
    assert dict(sgps_storm.derivatives(model, text)) == close({name: float(each) for name, each in slopes.items()})
    reduction = sgps_storm.preprocess(model, text)
    assert sgps_storm.model_checking(reduction.model, reduction.property).get_value(
        reduction.initial_states[0]
    ) == close(truth())


def test_a_tie_is_settled():
    flip = PlainMdp([[{0: 1}, {1: 1}], [{1: 1}]], {}, [0, 1], [[0, 0], [0]]).build()
    verdicts = [sgps_storm.model_checking(flip, f"Rmax{each}9 [ Cdiscount=0.9 ]") for each in (">=", ">")]
    assert [(each[0], each.stats.undecided) for each in verdicts] == [(True, False), (False, False)]


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("Cdiscount=1", "strictly between"),
        ("Cdiscount=0", "strictly between"),
        ("Cdiscount=1-1e-400", "too close"),
        ('C{"r"}<=3 discount=0.5', "no other bound"),
    ],
)
def test_refusals(measure, message):
    with pytest.raises(sgps_storm.InputError, match=message):
        sgps_storm.model_checking(random_mdp(random.Random(0)).build(), f"Rmax=? [ {measure} ]")


def far_ahead(mdp, factor, steps, direction):
    """In 200-bit floats: some 600 steps, and then in each further 120 what the last 120 have added, discounted."""
    choices, gains = discounted(mdp, Fraction(factor))
    with gmpy2.context(precision=200):
        rows = [[{to: gmpy2.mpfr(gmpy2.mpq(p)) for to, p in row.items()} for row in rows] for rows in choices]
        early = stepped(rows, gains, [0] * len(rows), 600 + steps % 120, BEST[direction])
        later, ratio = stepped(rows, gains, early, 120, BEST[direction]), gmpy2.mpfr(factor) ** 120
        times = ratio * (1 - ratio ** ((steps - 720) // 120)) / (1 - ratio)
        return [new + (new - old) * times for old, new in zip(early, later, strict=True)][:-1]


@both_directions
@pytest.mark.parametrize("steps", [3 * 10**8 + 7, 10**12])
@seeds(6)
def test_a_discount_near_one_with_a_huge_bound(seed, steps, direction):
    mdp = random_mdp(random.Random(seed), 5, pool=(0, 1, 2, 5) if seed % 3 else (0, -1, -3))
    result = sgps_storm.model_checking(mdp.build(), f"R{direction}=? [ C<={steps} discount=0.99999999 ]")
    is_endless = steps == 10**12
    truths = optimum(mdp, "0.99999999", direction) if is_endless else far_ahead(mdp, "0.99999999", steps, direction)
    assert_holds(result, truths, 2e-6)


@pytest.mark.parametrize(
    ("steps", "table"),
    [
        (3 * 10**8, {"state": [0, 0, 1], "steps_left": [2, 0, 0], "choice": [0, 1, 0]}),
        (10**12, {"state": [0, 1], "choice": [0, 0]}),
    ],
)
def test_the_last_steps_count_for_a_policy_until_the_discount_has_left_nothing_of_them(steps, table):
    result = sgps_storm.model_checking(machine(Fraction(19, 10)).build(), f"Rmax=? [ C<={steps} discount=0.99999999 ]")
    assert {name: column.tolist() for name, column in result.policy.columns.items() if name != "action"} == table


def test_a_chain_that_is_too_large_to_square_with_a_discount_near_one(tmp_path):
    (tmp_path / "m.prism").write_text("""dtmc module m x : [0..5001];
        [] x<5000 -> 0.25 : (x'=mod(7*x+1, 5000)) + 0.25 : (x'=mod(x+1, 5000)) + 0.25 : (x'=5000) + 0.25 : (x'=5001);
        [] x>=5000 -> true; endmodule rewards x=5000 : 2; endrewards""")
    result = sgps_storm.model_checking(sgps_storm.load(tmp_path / "m.prism"), "R=? [ C<=300000000 discount=1-1e-8 ]")
    with gmpy2.context(precision=200):
        factor = gmpy2.mpfr("0.99999999")
        assert_holds(result, [(1 - factor ** (3 * 10**8)) / (1 - factor) - 1 / (1 - factor / 2)], 1e-8)
