"""What stands between a value and the user: ties, and the chains that Storm gets."""

import json
import math
import warnings
from fractions import Fraction

import pytest

import sgps_storm
from sgps_storm.cli.main import main
from tests.oracles.chains import Plain
from tests.oracles.close import close

FORK = """dtmc
module fork
  side : [0..3];
  [] side=0 -> 0.1:(side'=1) + 0.2:(side'=2) + 0.7:(side'=3);
  [] side>0 -> true;
endmodule
label "a" = side=1 | side=2;
rewards side=1 : 1; side=2 : 1; endrewards
"""
TIES = ['P{} [ F "a" ]', 'P{} [ F<=1 "a" ]', 'P{} [ X "a" ]', 'S{} [ "a" ]', "R{} [ S ]", "R{} [ I=2 ]", "R{} [ C<=2 ]"]


def fork(tenth=Fraction(1, 10)):
    rows = [{1: tenth, 2: 2 * tenth, 3: 1 - 3 * tenth}, {1: 1}, {2: 1}, {3: 1}]
    return Plain(rows, {"a": {1, 2}}, rewards={"r": [[0, 1, 1, 0], [0] * 4]}).build()


@pytest.mark.parametrize("query", TIES)
@pytest.mark.parametrize("source", ["program", "stormpy", "file"])
def test_a_threshold_within_the_bounds_is_settled_exactly(tmp_path, source, query):
    (tmp_path / "fork.prism").write_text(FORK)
    model = fork() if source == "stormpy" else sgps_storm.load(tmp_path / "fork.prism")
    if source == "file":
        (tmp_path / "fork.tra").write_text("4 6\n0 1 0.1\n0 2 0.2\n0 3 0.7\n1 1 1\n2 2 1\n3 3 1\n")
        (tmp_path / "fork.lab").write_text('0="init" 1="a"\n0: 0\n1: 1\n2: 1\n')
        (tmp_path / "fork.srew").write_text("4 2\n1 1\n2 1\n")
        model = sgps_storm.load(tmp_path / "fork.tra")
    comparisons = {"<=0.3": True, ">0.3": False, ">0.29999999999999999": True, ">=0.30000000000000001": False}
    with warnings.catch_warnings(action="error"):
        for comparison, truth in comparisons.items():
            assert sgps_storm.model_checking(model, query.format(comparison))[0] is truth, comparison
            nested = sgps_storm.model_checking(model, f'filter(count, !{query.format(comparison)} & "init")')
            assert nested.get_value(0) == (not truth)


def test_a_tie_among_numbers_that_are_no_known_fractions_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="too close to call"):
        sgps_storm.model_checking(fork(math.pi / 30), f'P>={math.pi / 10} [ F "a" ]')


def test_a_tie_under_a_time_bound_gets_a_warning():
    model = Plain([{1: 1}, {1: 1}], {"a": {1}}).build(kind="Ctmc")
    with pytest.warns(RuntimeWarning, match="too close to call"):
        sgps_storm.model_checking(model, f'P>={1 - math.exp(-1)} [ F<=1 "a" ]')


def test_a_step_bound_on_a_stormpy_chain_is_ours():
    result = sgps_storm.model_checking(fork(), 'P=? [ F<=1 "a" ]')
    assert result.stats.delegated is None
    assert result[0].lower < Fraction(3, 10) < result[0].upper < 0.3 + 1e-12


@pytest.mark.parametrize("steps", [10, 3_000_000])
def test_a_rounded_row_is_normalised_under_a_step_bound(steps):
    result = sgps_storm.model_checking(
        Plain([{0: 0.999999, 1: 2e-6}, {1: 1}], {"a": {1}}).build(), f'P=? [ F<={steps} "a" ]'
    )
    assert result.get_value(0) == close(-math.expm1(steps * math.log1p(-2e-6 / 1.000001)))


def test_storm_gets_the_normalised_row_too():
    chain = Plain([{0: 0.999999, 1: 2e-6}, {1: 1}], {"a": {1}}, rewards={"r": [[1, 0], [0, 0]]})
    result = sgps_storm.model_checking(chain.build(), 'R=? [ F "a" || F "a" ]')
    assert result.stats.delegated
    assert result.get_value(0) == close(1.000001 / 2e-6, rel=1e-6)


@pytest.mark.parametrize("loop", [1, 1e12])
def test_self_loops_of_a_ctmc_cost_no_time(loop):
    rewards = {"r": [[-3, 0], [2 / (loop + 1e-9), 1 / loop]]}
    model = Plain([{0: loop, 1: 1e-9}, {1: loop}], {"a": {1}}, rewards=rewards).build(kind="Ctmc")
    waiting = 1e9 * (1 - math.exp(-1))
    for text, expected in {
        'P=? [ F<=1e9 "a" ]': 1 - math.exp(-1),
        "R=? [ C<=1e9 ]": -waiting + (1e9 - waiting),
        "R=? [ I=1e9 ]": -3 * math.exp(-1),
    }.items():
        assert sgps_storm.model_checking(model, text).get_value(0) == close(expected, rel=1e-5), text


@pytest.mark.parametrize(
    "query", ["R=? [ F x=N ]", "R=? [ (F (x>1 & (X x>2))) | (F x=N) ]", "R=? [ F x=2 ]", "R=? [ X X true ]"]
)
def test_a_reward_slice_by_slice_is_that_of_the_whole_model(tmp_path, capfd, query):
    (tmp_path / "climb.prism").write_text(
        """ctmc
        const int N = 40;
        module climb
          x : [0..N]; y : [0..2];
          [up] x<N -> 1+y:(x'=x+1) + 0.5:(x'=min(x+2,N));
          [] x<N -> 3:(y'=mod(y+1,3));
        endmodule
        rewards y=1 : -2; [up] true : x; endrewards
        """
    )
    values = []
    for flags in ([], ["--exact"], ["--builder", "storm"]):
        assert main(["check", str(tmp_path / "climb.prism"), "--prop", query, "--json", *flags]) == 0
        values.append(json.loads(capfd.readouterr().out)["results"][0])
    assert "erase" not in values[0]["stats"]["seconds"]
    assert [float(each["value"]) for each in values] == close([float(values[1]["value"])] * 3)


@pytest.mark.parametrize("precision", [0, 1e-13, 1, "fine", math.nan])
def test_a_precision_that_cannot_be_met_is_refused(precision):
    with pytest.raises(sgps_storm.InputError, match="precision"):
        sgps_storm.model_checking(fork(), 'S=? [ "a" ]', precision=precision)


def test_a_rare_instant_reward_beside_a_fast_self_loop():
    rows = [{state + 1: 500} for state in range(1000)] + [{1000: 1e9}]
    chain = Plain(rows, {}, rewards={"r": [[0] * 1000 + [1], [0] * 1001]})
    result = sgps_storm.model_checking(chain.build(kind="Ctmc"), "R=? [ I=1 ]")[0]
    tail = sum(Fraction(500**jumps, math.factorial(jumps)) for jumps in range(1000, 1060))
    assert result.lower <= tail * Fraction(math.exp(-500)) <= result.upper <= result.lower * (1 + 1e-9)


def loaded(tmp_path, commands, rest="", **arguments):
    (tmp_path / "m.prism").write_text(
        f"dtmc\nconst double p;\nmodule m n:[0..3] init 3; bad:bool;\n{commands}\nendmodule\n{rest}"
    )
    return sgps_storm.load(tmp_path / "m.prism", **{"constants": {"p": 0.1}} | arguments)


@pytest.mark.parametrize("p", [0.1, 1e-6, 1e-17, 1e-80])
@pytest.mark.parametrize(
    ("weight", "truth"),
    [
        ("1-pow(1-p,n)", lambda p: -math.expm1(3 * math.log1p(-p))),
        ("1-pow(1-p,n/2)", lambda p: -math.expm1(1.5 * math.log1p(-p))),
        ("1-pow(1-p/1000000,n*1000000)", lambda p: -math.expm1(3e6 * math.log1p(-p / 1e6))),
        ("1-1/(1+n*p)", lambda p: 3 * p / (1 + 3 * p)),
        ("max(0,(n+p)-n)", lambda p: p),
    ],
)
def test_a_weight_with_a_variable_keeps_its_digits(tmp_path, weight, truth, p):
    model = loaded(
        tmp_path, f"[] !bad -> ({weight}):(bad'=true) + (1-({weight})):true; [] bad -> true;", constants={"p": p}
    )
    assert sgps_storm.model_checking(model, "T=? [ F bad ]").get_value(0) == close(1 / truth(p))
    slope = (1 / truth(p * (1 + 1e-6)) - 1 / truth(p * (1 - 1e-6))) / (2e-6 * p)
    assert sgps_storm.derivatives(model, "T=? [ F bad ]")["p"] == close(slope, rel=1e-7)


def test_what_cancels_to_nothing_is_0(tmp_path):
    rewards = 'rewards "a" n=3:0.1; n>2:0.2; n!=0:-0.3; endrewards rewards "b" true:2; [] true:-1; endrewards'
    model = loaded(tmp_path, "[] true -> (0.3-p*n):(bad'=true) + 1:true;", rewards)
    texts = ['R{"a"}=? [ C ]', "P=? [ F bad ]", 'R{"b"}=? [ C ]']
    assert [each.get_value(0) for each in sgps_storm.check_all(model, texts)] == [0, 0, math.inf]


def test_an_exact_derivative_of_a_power(tmp_path):
    model = loaded(tmp_path, "[] n=3 -> pow(p,n):(bad'=true)&(n'=0) + (1-pow(p,n)):(n'=0);", exact=True)
    assert sgps_storm.derivatives(model, "P=? [ F bad ]") == {"p": Fraction(3, 100)}


def test_roundings_means_and_reductions_at_a_tie():
    chain = Plain([{0: Fraction(6, 7), 1: Fraction(1, 7)}, {1: 1}, {2: 1}], {"a": {1}}).build()
    assert [sgps_storm.model_checking(chain, f'{name}(T=? [ F "a" ])').get_value(0) for name in ("floor", "ceil")] == [
        7,
        7,
    ]
    mean = sgps_storm.model_checking(chain, 'filter(avg, P=? [ X !"a" ] = 1 ? 1.0 : 0.0)')[0]
    assert mean.lower < Fraction(1, 3) < mean.upper
    with pytest.warns(RuntimeWarning, match="too close to call"):
        sgps_storm.preprocess(chain, 'T>=7 [ F "a" ]')
