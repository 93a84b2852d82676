"""A number beyond the range of doubles is neither dropped nor rounded, whether it matters or not."""

import math
from fractions import Fraction

import pytest

import sgps_storm
from sgps_storm.base.progress import poll
from tests.explore.support import written
from tests.oracles.chains import Plain
from tests.oracles.close import close

QUEUE = """ctmc module m x:[0..1100]; [] x<1100 -> {}:(x'=x+1); [] x>0 -> 1:(x'=x-1); endmodule
rewards "length" true:x; endrewards rewards "bell" true:pow(2.718281828459045,-x*x/2); endrewards"""
RACE = "{} module m x:[0..2]; [] x=0 -> 1e-320:(x'=1) + 3e-320:(x'=2) + 1-4e-320:true; {} endmodule"


def value(model, text):
    result = sgps_storm.model_checking(model, text)
    assert isinstance(result[0], bool) or result[0].lower <= result.get_value(0) <= result[0].upper
    return result[0] if isinstance(result[0], bool) else result.get_value(0)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("dtmc module m x:[0..1]; n:[1100..1100]; [] x=0 -> pow(0.5,n):(x'=1) + 1-pow(0.5,n):true; endmodule", 1),
        (RACE.format("dtmc", ""), 0.25),
        (RACE.format("mdp", "[] x=0 -> 0.2:(x'=1) + 0.8:(x'=2);"), 0.25),
        ("ctmc module m x:[0..3]; [] x=0 -> 1e-161:(x'=1) + 3e-161:(x'=2) + 3e161:true; endmodule", 0.25),
        ("ctmc module m x:[0..3]; [] x=0 -> pow(0.1,400.5):(x'=1) + 3*pow(0.1,400.5):(x'=2) + 1:true; endmodule", 0.25),
        (
            """ctmc module m x:[0..2]; [a] x=0 -> 1e-161:(x'=1) + 3e-161:(x'=2); endmodule
            module n [a] true -> 1e-162:true; endmodule module o [a] true -> 1e300:true; endmodule""",
            0.25,
        ),
    ],
)
def test_where_such_a_weight_decides(tmp_path, text, truth):
    assert value(sgps_storm.load(written(tmp_path, text)), "Pmax=? [ F x=1 ]") == close(truth)


@pytest.mark.parametrize(
    ("rate", "ratio"), [("3*pow(0.5,x)", 0.5), ("3*pow(2.718281828459045,-x*0.95)", math.exp(-0.95))]
)
def test_where_it_is_harmless(tmp_path, rate, ratio):
    model = sgps_storm.load(written(tmp_path, QUEUE.format(rate)))
    shares = [3**x * ratio ** (x * (x - 1) / 2) for x in range(35)]
    for text, reward in {"length": lambda x: x, "bell": lambda x: math.exp(-x * x / 2)}.items():
        mean = sum(share * reward(x) for x, share in enumerate(shares)) / sum(shares)
        assert value(model, f'R{{"{text}"}}=? [ S ]') == close(mean)
    assert value(model, "P=? [ F<=2 x=1 ]") == close(1 - math.exp(-6), rel=1e-6)
    assert value(model, "P=? [ !(x=0) U x=1100 ] = 0") is True
    assert 0 < value(model, "P=? [ X (x>0 U x=1100) ]") < 1e-300
    assert value(model, "P=? [ X (x<1100 U x=0) ]") < 1


def test_a_tiny_reward_counts_over_a_long_time(tmp_path):
    text = "dtmc module m b:bool; [] !b -> 1e-300:(b'=true) + 1-1e-300:true; endmodule rewards true:1e-330; endrewards"
    assert value(sgps_storm.load(written(tmp_path, text)), "R=? [ F b ]") == close(1e-30)


def test_a_large_model_is_refused(tmp_path):
    text = "dtmc module m x:[0..1]; n:int; [] x=0 -> 1e-320:(x'=1) + 1-1e-320:(n'=n+1); endmodule"
    with pytest.raises(sgps_storm.InputError, match=r"line 1: in the state \(x=0, n=0\).*--exact"):
        sgps_storm.model_checking(sgps_storm.load(written(tmp_path, text)), "P=? [ F x=1 ]")


@pytest.mark.parametrize(
    ("transitions", "truth"),
    [
        ("3 5\n0 1 1e-320\n0 2 3.3e-320\n0 0 1\n1 1 1\n2 2 1\n", Fraction(10, 43)),
        ("# Transitions (CTMC)\n3 4\n0 1 7e-324\n0 2 21e-324\n1 1 1\n2 2 1\n", Fraction(1, 4)),
        ("# Transitions (CTMC)\n3 4\n0 1 1e-200\n0 2 1e200\n1 1 1\n2 0 1\n", 1),
        ("3 5\n0 1 1e-400\n0 2 1e-400\n0 0 1\n1 1 1\n2 2 1\n", Fraction(1, 2)),
    ],
)
def test_in_a_file(tmp_path, transitions, truth):
    written(tmp_path, '0="init" 1="goal"\n0: 0\n1: 1\n', "m.lab")
    assert value(sgps_storm.load(written(tmp_path, transitions, "m.tra")), 'P=? [ F "goal" ]') == close(float(truth))


def test_rates_in_memory_that_are_too_far_apart_are_refused():
    with pytest.raises(sgps_storm.InputError, match="too small"):
        sgps_storm.from_matrix([[0, 1e-200, 1e200], [0, 1, 0], [1, 0, 0]], rates=True)
    built = Plain([{1: 1e-200, 2: 1e200}, {1: 1}, {0: 1}], {"goal": {1}}).build(kind="Ctmc")
    with pytest.raises(sgps_storm.InputError, match="too small"):
        sgps_storm.model_checking(built, 'P=? [ F "goal" ]')
    assert (
        value(sgps_storm.from_matrix([[0, 5e-324, 3], [0, 1, 0], [1, 0, 0]], {"g": {1}}, rates=True), 'P=? [F "g"]')
        == 1
    )


RARE = """ctmc module m x:[0..2]; [] x=0 -> 1:(x'=1) + pow(0.1,400):(x'=2); [] x=1 -> 1:(x'=0); endmodule
rewards "big" x=2:1e300; endrewards rewards "one" x=2:1; endrewards rewards "small" [] true:1e-330; endrewards"""
SLOW = "ctmc module m x:[0..2]; [] x=0 -> 1:true + pow(0.1,330):(x'=2); [] x>0 -> 1e-100:true; endmodule"
LATE = """{} module m x:[0..1]; [] x=0 -> pow(0.1,400):(x'=1) + 1-pow(0.1,400):true; endmodule
rewards "gain" true:1; endrewards rewards "loss" true:-1; endrewards"""


@pytest.mark.parametrize(
    ("model", "text"),
    [
        (RARE, "P=? [ F>=1 x=2 ]"),
        (RARE, "P>0.5 [ F>=1 x=2 ]"),
        (RARE, "P=? [ G>=1 x<2 ]"),
        (RARE, 'R{"big"}=? [ C<=1 ]'),
        (RARE, 'R{"big"}<1e-200 [ C<=1 ]'),
        (SLOW, "P=? [ F<=1e300 x=2 ]"),
    ],
)
def test_a_time_bound_within_which_a_tiny_rate_matters_is_refused(tmp_path, model, text):
    with pytest.raises(sgps_storm.InputError, match="beyond the range of doubles"):
        value(sgps_storm.load(written(tmp_path, model)), text)


def test_a_time_bound_that_the_graph_decides_or_within_which_it_does_not_matter(tmp_path):
    model = sgps_storm.load(written(tmp_path, RARE))
    for text in ("P>0 [ F[1,2] x=2 ]", "P>0 [ x<2 U>=1 x=2 ]", "P<1 [ G[1,2] x<2 ]", "P<=0 [ x=1 U[1,2] x=0 ]"):
        assert value(model, text) is True
    assert value(model, "P>=1 [ F>=1 x=2 ]") is True
    for text in ("P=? [ F[1,2] x=2 ]", 'R{"one"}=? [ C<=1 ]', 'R{"small"}=? [ C<=1 ]'):
        assert 0 < sgps_storm.model_checking(model, text)[0].upper < 1e-300


@pytest.mark.parametrize("kind", ["dtmc", "mdp"])
@pytest.mark.parametrize("text", ["Tmax=? [ F x=1 ]", 'R{"gain"}min=? [ F x=1 ]', 'R{"loss"}min=? [ F x=1 ]'])
def test_a_finite_value_is_not_given_as_infinite(tmp_path, kind, text):
    model = sgps_storm.load(written(tmp_path, LATE.format(kind)))
    with pytest.raises(sgps_storm.InputError, match=r"too large for floating point|beyond the range of doubles"):
        value(model, text)
    assert value(model, "Tmax>1e300 [ F x=1 ]") is True
    assert value(model, "Tmax=? [ F false ]") == math.inf


def test_steps_that_would_pass_the_budget_are_not_taken(tmp_path, monkeypatch):
    monkeypatch.setattr("sgps_storm.linear.stepping.steps._TRIAL_SECONDS", 0)
    monkeypatch.setattr("sgps_storm.check.settling.CHEAP_SECONDS", 0)
    polls = []
    monkeypatch.setattr("sgps_storm.linear.stepping.steps.poll", lambda done, _: polls.append(done) or poll())
    with pytest.raises(sgps_storm.InputError, match="--exact"):
        value(sgps_storm.load(written(tmp_path, LATE.format("dtmc"))), "P=? [ F<=1000000000 x=1 ]")
    assert 0 < len(polls) < 500_000
