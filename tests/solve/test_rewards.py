"""Rewards and long-run values of seeded stiff chains, against their definitions in fractions."""

import random
from fractions import Fraction
from math import inf

import pytest
import stormpy

import sgps_storm
from tests.oracles import rewards
from tests.oracles.chains import Plain, distribution, fraction, with_two_ends
from tests.oracles.close import close
from tests.solve.support import NOTHING_WORKS, checked

KINDS = ["Dtmc", "Ctmc"]
TINY = Fraction(1, 10**299)


def number(value):
    return inf if str(value) in ("inf", "Infinity") else -inf if value == -inf else fraction(value)


def assert_answers(chain, kind, text, expected, sizes=None):
    """Exactly; and in doubles to twelve digits of `sizes`, with bounds around the truth."""
    exact = sgps_storm.model_checking(chain.build(True, kind), text)
    assert [number(exact.get_value(state)) for state in range(len(expected))] == expected, text
    result = sgps_storm.model_checking(chain.build(False, kind), text)
    assert result.stats.delegated is None
    for state, (truth, size) in enumerate(zip(expected, sizes or expected, strict=True)):
        value, bounds = result.get_value(state), result[state]
        assert value == truth if truth == inf else abs(Fraction(value) - truth) <= size / 10**12 + TINY, (text, state)
        assert bounds.lower <= truth <= bounds.upper
        assert truth == inf or bounds.upper - bounds.lower <= size * 1e-10 + 2 * TINY


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(25))
def test_until_a_target_and_in_the_long_run(seed, kind):
    chain = rewards.stiff_chain(random.Random(seed), rates=kind == "Ctmc", signed=seed % 2)
    rows, gains, stays = rewards.jumps(chain)
    sizes = rewards.jumps(chain, abs)[1]
    goal = chain.labels["c"] = {state for state in rewards.recurrent(rows) if seed % 3 or state % 4}
    assert_answers(chain, kind, 'R=? [ F "c" ]', rewards.until(rows, gains, goal), rewards.until(rows, sizes, goal))
    assert_answers(chain, kind, 'T=? [ F "c" ]', rewards.until(rows, stays, goal))
    assert_answers(chain, kind, "R=? [ S ]", *(rewards.long_run(rows, each, stays) for each in (gains, sizes)))
    inside = [stay * (state in chain.labels["a"]) for state, stay in enumerate(stays)]
    shares = rewards.long_run(rows, inside, stays)
    assert_answers(chain, kind, 'S=? [ "a" ]', shares)
    for text, truth in [('S>=1 [ "a" ]', lambda share: share == 1), ('S>0 [ "a" ]', lambda share: share > 0)]:
        result = sgps_storm.model_checking(chain.build(False, kind), text)
        assert [result[state] for state in range(len(rows))] == list(map(truth, shares))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(10))
def test_total_reward(seed, kind):
    chain = rewards.stiff_chain(random.Random(seed), rates=kind == "Ctmc")
    for state in rewards.recurrent(chain.rows):
        for each in chain.rewards["r"]:
            each[state] *= state % 4 == 0
    assert_answers(chain, kind, "R=? [ C ]", rewards.total(*rewards.jumps(chain)[:2]))


def test_the_sign_of_an_infinite_total_reward():
    def total(first, second):
        chain = Plain([{1: 0.5, 2: 0.5}, {1: 1}, {2: 1}], {}, rewards={"r": [[5, first, second], [0] * 3]})
        return sgps_storm.model_checking(chain.build(), "R=? [ C ]").get_value(0)

    assert [total(0, 0), total(1, 0), total(0, -1)] == [5, inf, -inf]
    with pytest.raises(sgps_storm.InputError, match="both positive and negative"):
        total(1, -1)


@pytest.mark.parametrize("seed", range(12))
def test_step_bounded_rewards(seed):
    chain = rewards.stiff_chain(random.Random(seed), signed=seed % 2)
    (rows, gains, _), sizes, zeros = rewards.jumps(chain), rewards.jumps(chain, abs)[1], [0] * len(chain.rows)
    for steps in (0, 1, 7, 40):
        assert_answers(
            chain,
            "Dtmc",
            f"R=? [ C<={steps} ]",
            *(rewards.stepped(rows, zeros, each, steps) for each in (gains, sizes)),
        )
        both = chain.rewards["r"][0], list(map(abs, chain.rewards["r"][0]))
        assert_answers(
            chain, "Dtmc", f"R=? [ I={steps} ]", *(rewards.stepped(rows, each, zeros, steps) for each in both)
        )


@pytest.mark.parametrize("seed", range(60))
def test_until_a_cosafe_formula_holds(seed):
    rng = random.Random(seed)
    rows = [distribution(rng, {(state + 1) % 4, rng.randrange(4)}) for state in range(4)]
    labels = {name: {state for state in range(4) if rng.random() < 0.6} for name in "abc"}
    chain = Plain(rows, labels, rewards={"r": [[1, 2, 4, 8], [0, 0, 1, 0]]})
    formula, text = rewards.random_cosafe(rng)
    text = text if isinstance(formula, tuple) else f"F {text}"
    formula = formula if isinstance(formula, tuple) else ("U", "true", formula)
    assert_answers(chain, "Dtmc", f"R=? [ {text} ]", rewards.until_it_holds(chain, *rewards.jumps(chain)[:2], formula))


@pytest.mark.parametrize("path", ['G "a"', '!(F "a")', 'F (G "a")', '"a" W "a"', '(F "a") => (X "a")'])
def test_a_formula_that_is_not_cosafe_is_refused(path):
    model = Plain([{0: 1}], {"a": {0}}, rewards={"r": [[1], [0]]}).build()
    with pytest.raises(sgps_storm.InputError, match="co-safe"):
        sgps_storm.model_checking(model, f"R=? [ {path} ]")


def test_a_value_past_the_range_of_doubles_is_refused_and_found_exactly():
    tiny = Fraction(1, 10**200)
    rows = [{0: 1 - tiny, 1: tiny}, {0: 1 - tiny, 2: tiny}, {2: 1}]
    chain = Plain(rows, {"a": {2}})
    with pytest.raises(sgps_storm.InputError, match="too large for floating point"):
        sgps_storm.model_checking(chain.build(), 'T=? [ F "a" ]')
    assert fraction(sgps_storm.model_checking(chain.build(True), 'T=? [ F "a" ]').get_value(0)) == 10**400 + 10**200


@pytest.mark.parametrize("has_cycle", [False, True])
def test_an_optimum_that_passes_a_value_past_the_range_of_doubles(has_cycle):
    """From x=1, the goal is about 10^400 steps away."""
    model = sgps_storm.load(f"""mdp const double p = 1e-200;
        module m x : [0..5];
          [] x=0 -> p:(x'=1) + 1-p:(x'=3);
          [] x=0 -> (x'=4);
          [] x=0 & {str(has_cycle).lower()} -> (x'=5);
          [] x=1 | x=2 -> p:(x'=x+1) + 1-p:(x'=1);
          [] x=3 | x=4 -> (x'=3);
          [] x=5 -> 0.5:(x'=0) + 0.5:(x'=4);
        endmodule
        rewards true : x=4 ? 1e250 : 1; endrewards
        rewards "huge" x=1 | x=2 : 1e307; x>=4 : 1e250; endrewards""")
    assert float(sgps_storm.model_checking(model, "Rmin=? [ F x=3 ]")) == close(1e200)
    assert float(sgps_storm.model_checking(model, "Tmax=? [ F x=3 ]")) == close(1e200)
    assert float(sgps_storm.model_checking(model, "Rmin<1e240 [ F x=3 ]")) == 1
    assert float(sgps_storm.model_checking(model, 'R{"huge"}min=? [ C<=41 ]')) == close(4e108)
    with pytest.raises(sgps_storm.InputError, match="too large for floating point"):
        sgps_storm.model_checking(model, "filter(max, Tmax=? [ F x=3 ], x=1)")


QUERIES = ['R=? [ F "c" ]', 'R=? [ F ("c" & (X "c")) ]', "R=? [ C ]", 'S=? [ "a" ]', "R=? [ S ]", "R=? [ C<=5 ]"]


@pytest.mark.parametrize("keep", [None, "b"])
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_a_reduced_model_carries_its_rewards(seed, exact, keep):
    chain = rewards.stiff_chain(random.Random(seed), signed=exact)
    chain.labels["c"] = {state for state in rewards.recurrent(chain.rows) if seed % 3 or state % 4}
    for state in chain.labels["c"]:
        chain.rewards["r"][0][state] = chain.rewards["r"][1][state] = 0
    for state in rewards.recurrent(chain.rows):
        chain.rewards["r"][0][state], chain.rewards["r"][1][state] = abs(chain.rewards["r"][0][state]), 0
    for text in QUERIES:
        truth = sgps_storm.model_checking(chain.build(True), text)
        reduction = sgps_storm.preprocess(chain.build(exact), text, keep=keep)
        assert set(reduction.kept_states) == (chain.labels["b"] if keep else set())
        assert all(len(reduction.model.transition_matrix.get_row(row)) for row in range(reduction.model.nr_states))
        # Storm's floating-point solver would not finish on these.
        found = (stormpy if exact else sgps_storm).model_checking(reduction.model, reduction.property)
        for state, place in (reduction.initial_states | reduction.kept_states).items():
            expected = number(truth.get_value(state))
            assert number(found.get_value(place)) == (expected if exact else close(expected)), text


def test_what_is_past_the_budget_goes_to_storm_one_sign_at_a_time():
    rng = random.Random(1)
    chain = with_two_ends(rng, [[(state + 1) % 90, *rng.sample(range(90), 8)] for state in range(90)], range(0, 90, 3))
    chain.labels["a"], chain.initial = {90, 91}, (0, 90)
    chain.rewards["r"] = [[rng.choice((-3, 1)) for _ in range(92)], [0] * 92]
    expected = sgps_storm.model_checking(chain.build(), 'R=? [ F "a" ]').get_value_vector()
    with pytest.warns(RuntimeWarning, match="left to Storm"):
        result = checked(chain.build(), 'R=? [ F "a" ]', **NOTHING_WORKS)
        assert result.get_value_vector() == close(expected, rel=1e-5)
    assert result[0].lower is result[0].upper is None


def test_rewards_on_the_edges_of_a_stormpy_model():
    model = Plain([{0: 0.5, 1: 0.5}, {1: 1}], {"a": {1}}).build()
    builder = stormpy.datastructures.SparseMatrixBuilder[float](2, 2)
    builder.add_next_value(0, 0, 6)
    model.add_reward_model("r", stormpy.models.SparseRewardModel[float](None, None, builder.build()))
    assert sgps_storm.model_checking(model, 'R=? [ F "a" ]').get_value(0) == 6


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("kind", ["dtmc", "mdp"])
@pytest.mark.parametrize("reward", [0, 0.004, -0.004])
def test_storm_compares_a_reduced_reward_with_zero_rightly(kind, reward, exact):
    text = f"{kind} module m s : [0..2]; [] true -> (s'=min(s+1,2)); endmodule rewards s!=1 : {reward}; endrewards"
    model, verdicts = sgps_storm.load(text, exact=exact), [reward > 0, reward >= 0, reward < 0, reward <= 0]
    for measure, keep in (("F s=2", None), ("S", "s=1"), ("C<=2", None)):
        for comparison, verdict in zip((">", ">=", "<", "<="), verdicts, strict=True):
            reduced = sgps_storm.preprocess(model, f"Rmax{comparison}0 [ {measure} ]", keep=keep)
            assert stormpy.model_checking(reduced.model, reduced.property)[reduced.initial_states[0]] == verdict
