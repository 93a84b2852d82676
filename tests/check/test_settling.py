"""Arithmetic on results, thresholds and filters are right, or say that they cannot be."""

import json
import math
import warnings
from fractions import Fraction

import numpy as np
import pytest
import stormpy

import sgps_storm
from sgps_storm.check import settling
from sgps_storm.cli.main import main
from tests.oracles.chains import Plain
from tests.oracles.close import close

RARE = """{kind}
module m x : [0..3];
 [] x=0 -> 1e-17:(x'=1) + 3e-17:(x'=2) + 1-4e-17:(x'=3);
 [] x>0 -> true;
endmodule"""
NEAR = """{kind}
module m x : [0..4];
 [] x=0 -> 0.5:(x'=1) + 0.5:(x'=2);
 [] x=1 -> 1e-13:(x'=4) + 1-1e-13:(x'=3);
 [] x=2 -> 1e-15:(x'=4) + 1-1e-15:(x'=3);
 [] x>2 -> true;
endmodule"""
# From 1 and from 2, state 4 is reached with 3/10, and from 3 with a little more.
TIED = """{kind}
module m x : [0..6];
 [] x=0 -> 0.25:(x'=1) + 0.25:(x'=2) + 0.5:(x'=3);
 [] x=1 -> 0.3:(x'=4) + 0.7:(x'=5);
 [] x=2 -> 0.1:(x'=4) + 0.2:(x'=6) + 0.7:(x'=5);
 [] x=3 -> 0.3+1e-20:(x'=4) + 0.7-1e-20:(x'=5);
 [] x=6 -> (x'=4);
 [] x=4 | x=5 -> true;
endmodule
rewards x=0 : 1; endrewards"""

QUOTIENT = "(1 - P=? [ G x!=1 ]) / (1 - P=? [ G (x=0|x=3) ])"
NEAR_ONE = [
    (RARE, QUOTIENT, 0.25),
    (RARE, f"{QUOTIENT} > 0.5", False),
    (RARE, "1 - P=? [ F x=3 ]", 4e-17),
    (RARE, "1 - S=? [ x=3 ]", 4e-17),
    (RARE, "P=? [ G x!=1 ] - P=? [ G x!=2 ]", 2e-17),
    (RARE, "log(1 - P=? [ G x!=1 ], 10)", -17),
    (RARE, "P>1-1e-18 [ F x>0 ]", True),
    (RARE, "P>=1-1e-18 [ F x=3 ]", False),
    (RARE, "P>=1-1e-16 [ F x=3 ]", True),
    (RARE, "P<1e-400 [ F x>3 ]", True),
    (RARE, "P=? [ F x=3 ] = 1", False),
    (RARE, "P=? [ F x>0 ] = 1-1e-18", False),
    (RARE, "P=? [ F x=3 ] < P=? [ G x!=1 ] ? 2 : 3", 2),
    (RARE, "P=? [ F x>0 ] + 1e-20 > 1 | true", True),
    (NEAR, "filter(count, filter(argmax, P=? [ F x=3 ]))", 1),
    (NEAR, "filter(state, x, filter(argmin, P=? [ F x=3 ], x<3))", 1),
    (NEAR, "P=? [ X P>1-1e-14 [ F x=3 ] ]", 0.5),
]
TIES = [
    (RARE, "P=? [ F x>0 ] + 1e-20 > 1", True),
    (RARE, "P=? [ F x>0 ] * 1e-200 * 1e-200 > 0", True),
    (RARE, "1 - P=? [ G x!=1 ] * P=? [ G x!=2 ]", 4e-17),
    (RARE, "1 - pow(P=? [ F x=3 ], 10)", 4e-16),
    (RARE, "floor(P=? [ F x=3 ])", 0),
    (RARE, "mod(P=? [ F x=3 ], 1)", 1),
    (RARE, f"floor(4 * {QUOTIENT})", 1),
    (TIED, "mod(P=? [ F x=4 ], 0.1)", 5e-21),
    (TIED, "P=? [ F x=4 ] - 0.3", 5e-21),
    (TIED, "1 / (P=? [ F x=4 ] - 0.3)", 2e20),
    (TIED, "max(P=? [ F x=4 ], 0.3) = 0.3", False),
    (TIED, "filter(sum, P=? [ F x=4 ] - 0.3, x<4)", 1.5e-20),
    (TIED, "filter(sum, x * 0.1, x<3) = 0.3", True),
    (TIED, "filter(count, filter(argmin, P=? [ F x=4 ], x<4))", 2),
    (TIED, "filter(state, x, filter(argmax, P=? [ F x=4 ], x<4))", 3),
    (TIED, "filter(count, P=? [ F x=4 ] = x / 10 + 0.2)", 1),
    (TIED, "P=? [ X P>0.3 [ F x=4 ] ]", 0.5),
    (TIED, "S>0.3 [ x=4 ]", True),
    (TIED, "S>0.3+1e-20 [ x=4 ]", False),
]


@pytest.fixture
def check(tmp_path, capfd):
    def run(program, text, *flags, kind="dtmc", status=0):
        (tmp_path / "m.prism").write_text(program.format(kind=kind))
        text = (
            text.replace("P=?", "Pmax=?").replace("S=?", "LRAmax=?").replace("R=?", "Rmax=?") if kind == "mdp" else text
        )
        assert main(["check", str(tmp_path / "m.prism"), "--prop", text, "--json", *flags]) == status
        output = capfd.readouterr()
        return output.err if status else json.loads(output.out)["results"][0]

    return run


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(settling, "CHEAP_TRANSITIONS", 0)


def assert_is(result, expected):
    assert not result["stats"]["undecided"]
    if isinstance(expected, bool):
        assert result["value"] is expected
        assert "bounds" not in result
    else:
        assert [result["value"], *result["bounds"]] == pytest.approx([expected] * 3, rel=1e-6, abs=0)


@pytest.mark.parametrize(("kind", "flags"), [("dtmc", []), ("mdp", []), ("dtmc", ["--exact"])])
@pytest.mark.parametrize(("program", "text", "expected"), NEAR_ONE + TIES, ids=lambda each: str(each)[-50:])
def test_rounding_decides_nothing(check, program, text, expected, kind, flags):
    assert_is(check(program, text, *flags, kind=kind), expected)


@pytest.mark.parametrize(("program", "text", "expected"), NEAR_ONE, ids=lambda each: str(each)[-50:])
def test_probabilities_near_1_need_no_exact_arithmetic(check, large, program, text, expected):
    assert_is(check(program, text), expected)


@pytest.mark.parametrize(("program", "text", "expected"), TIES, ids=lambda each: str(each)[-50:])
def test_beyond_the_budget_a_value_is_right_or_marked_or_refused(tmp_path, large, program, text, expected):
    (tmp_path / "m.prism").write_text(program.format(kind="dtmc"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = sgps_storm.model_checking(sgps_storm.load(tmp_path / "m.prism"), text)
        except sgps_storm.LimitError as error:
            assert "--exact" in str(error)
            return
    assert result.stats.undecided == bool(caught)
    if isinstance(expected, bool):
        assert result[0] is expected or result.stats.undecided
    else:
        assert result.get_value(0) == close(expected, rel=1e-6)


def test_an_unsettled_verdict_has_both_truth_values_as_its_bounds(check, large):
    result = check(TIED, "P>=0.3 [ F x=4 ]")
    assert (result["value"], result["bounds"], result["stats"]["undecided"]) == (True, [False, True], True)
    assert "no digit" in check(TIED, "P=? [ F x=4 ] - 0.3 > 0", status=3)
    assert "between" in check(TIED, "P=? [ F x=4 ] - 0.3", status=3)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("P>=0.3 [ F x=4 ] | x=0", True),
        ("P=? [ F x=5 & P<=0.3 [ F x=4 ] ]", 0.7),
        ("P=? [ F G P>0.3 [ F x=4 ] ]", 0.3),
        ("P>=0.3-1e-9 [ F P>0.3 [ F x=4 ] ]", True),
        ("filter(max, P=? [ F x=4 ], filter(argmax, P=? [ F x=4 ], x<4))", 0.3),
        ("filter(exists, P>0.3 [ F x=4 ])", True),
    ],
)
def test_an_unsettled_tie_that_does_not_matter_is_harmless(check, large, text, expected):
    assert_is(check(TIED, text), expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - P=? [ F<=40 x=1 ]", math.exp(-40)),
        ("P>=1-1e-18 [ F<=50 x=1 ]", True),
        ("P>=1-1e-18 [ F<=40 x=1 ]", False),
        ("P>=1 [ F<=50 x=1 ]", False),
        ("P>=1 [ F<=50 x=0 ]", True),
        ("P>0 [ G<=800 x=0 ]", True),
        ("P<=0 [ x=0 U<=1e-320 x=1 ]", False),
    ],
)
def test_a_probability_near_0_or_1_under_a_time_bound(check, text, expected):
    result = check("ctmc module m x:[0..1]; [] x=0 -> 1:(x'=1); endmodule", text)
    assert (result["value"], result["stats"]["undecided"]) == (close(expected, rel=1e-6), False)


def test_a_stormpy_script_gets_its_answer_at_any_tie(large):
    half = Fraction(1, 2)
    model = Plain([{1: 1}, {2: half, 3: half}, {2: 1}, {3: 1}], {"a": {2}}).build()
    with pytest.warns(RuntimeWarning, match="too close to call"):
        verdict = sgps_storm.model_checking(model, 'P>=0.5 [ F "a" ]')
    with pytest.warns(RuntimeWarning, match="too close to call"):
        nested = sgps_storm.model_checking(model, 'P=? [ X P>=0.5 [ F "a" ] ]')
    assert (verdict[0], verdict.stats.undecided, nested.stats.undecided) == (True, True, True)
    assert (nested.get_value(0), nested[0].lower, nested[0].upper) == (1, 0, 1)


def test_a_long_run_threshold_on_a_stormpy_mdp_is_not_left_to_storms_doubles(tmp_path):
    (tmp_path / "m.prism").write_text(TIED.format(kind="mdp") + ' label "a" = x=4;')
    model = stormpy.build_model(stormpy.parse_prism_program(str(tmp_path / "m.prism")))
    # The doubles of this model have lost the 1e-20.
    comparisons = {">=0.3": True, ">0.3": False, ">0.3-1e-18": True, ">=0.3+1e-18": False}
    for comparison, truth in comparisons.items():
        assert sgps_storm.model_checking(model, f'LRAmax{comparison} [ "a" ]')[0] is truth, comparison


def test_the_exact_attempt_ends_at_its_budget(check, monkeypatch):
    monkeypatch.setattr(settling, "CHEAP_SECONDS", 0.1)
    slow = "dtmc module m x:[0..1]; [] true -> 0.123456789:(x'=1-x) + 0.876543211:true; endmodule"
    assert check(slow, "P>=0.5 [ F=1000000000000 x=1 ]")["bounds"] == [False, True]


@pytest.mark.parametrize("flags", [[], ["--exact"]])
@pytest.mark.parametrize(
    "text",
    [
        "P=? [ F x>6 ] / P=? [ F x>6 ]",
        "R=? [ F x=4 ] - R=? [ F x=5 ]",
        "R=? [ F x=4 ] - R=? [ F x=5 ] > 0",
        "R=? [ F x=4 ] * P=? [ F x>6 ]",
        "log(P=? [ F x=4 ] - 1, 2)",
        "min(1, mod(P=? [ F x=4 ], 0))",
        "filter(avg, P=? [ F x=4 ] / P=? [ F x=4 ])",
        "filter(sum, x=0 ? R=? [ F false ] : -R=? [ F false ])",
        "P=? [ F x=4 || F x>6 ]",
        "P>0 [ F x=4 || F x>6 ]",
        "R=? [ F x=4 || F x>6 ]",
        "filter(max, P=? [ F x=4 || F x=2 ])",
        "filter(range, P=? [ F x=4 || F x=2 ])",
        "filter(count, P>0.5 [ F x=4 || F x=2 ])",
        "filter(count, filter(argmax, P=? [ F x=4 || F x=2 ]))",
        "P=? [ F P>0.5 [ F x=4 || F x=2 ] ]",
    ],
)
def test_what_has_no_value_is_refused(check, text, flags):
    assert "has no value" in check(TIED, text, *flags, status=2)


@pytest.mark.parametrize("text", ["P=? [ F x=4 || F x>6 ]", "P>0.5 [ F x=4 || F x>6 ]"])
def test_an_impossible_condition_is_refused_on_an_mdp(check, text):
    assert "probability 0" in check(TIED, text, kind="mdp", status=2)


@pytest.mark.parametrize("flags", [[], ["--exact"]])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("filter(max, P=? [ F x=4 || F x=2 ], P>0 [ F x=2 ])", 0.3),
        ("filter(count, P>0 [ F x=2 ] & P<0.5 [ F x=4 || F x=2 ])", 2),
        ("filter(sum, P>0 [ F x=2 ] ? P=? [ (F x=4) & (F x=2) ] / P=? [ F x=2 ] : 0)", 0.6),
        ("1 / R=? [ F x=4 ] + min(R=? [ F x=4 ], 1/3)", 1 / 3),
    ],
)
def test_states_without_a_value_can_be_left_out(check, text, expected, flags):
    assert_is(check(TIED, text, *flags), expected)


@pytest.mark.parametrize("exact", [False, True])
def test_a_list_of_all_states_has_gaps_where_the_condition_is_impossible(tmp_path, exact):
    (tmp_path / "m.prism").write_text(TIED.format(kind="dtmc"))
    result = sgps_storm.model_checking(sgps_storm.load(tmp_path / "m.prism", exact=exact), "P=? [ F x=4 || F x=2 ]")
    values = result.to_numpy().astype(float)
    assert values[~np.isnan(values)].tolist() == close([0.3, 0.3])
    with pytest.raises(sgps_storm.InputError, match="no value"):
        result.get_max()


def test_a_root_of_an_exact_value_has_bounds(tmp_path):
    (tmp_path / "m.prism").write_text(RARE.format(kind="dtmc"))
    result = sgps_storm.model_checking(sgps_storm.load(tmp_path / "m.prism", exact=True), "pow(2 * P=? [ F x>0 ], 0.5)")
    assert result[0].lower < math.sqrt(2) < result[0].upper


@pytest.mark.parametrize(("other", "shared"), [("0.3", True), ("0.3+1e-14", False)])
def test_initial_states_share_a_value_only_if_it_is_the_same(check, other, shared):
    program = f"""dtmc module m x:[0..4];
     [] x=0 -> 0.1:(x'=2) + 0.2:(x'=3) + 0.7:(x'=4); [] x=1 -> {other}:(x'=2) + 1-({other}):(x'=4); [] x>1 -> true;
    endmodule init x<2 endinit"""
    assert check(program, "P=? [ F x=2 | x=3 ]")["value"] == close(0.3 if shared else [0.3, 0.3 + 1e-14])
