"""The shares of causes against exact arithmetic, and the words of a picture."""

import json
import random
from fractions import Fraction

import pytest

import sgps_storm
from tests.explain.support import agree, built, command, number, picture_of
from tests.oracles.chains import Plain, storm_values

COURIER = """
{kind}
module courier
    x : [0..2];
    dead : bool;
    hit : bool;
    [walk] x<2 & !dead & !hit -> 0.9 : (x'=x+1) + 0.07 : (dead'=true) + 0.03 : (hit'=true);
    {other}
    [] x=2 | dead | hit -> true;
endmodule
label "flat" = dead;
label "hazard" = hit;
label "indoors" = x<2;
label "faulty" = mod(1, x)=0;
"""
RUNNING = "[run] x=0 & !dead & !hit -> 0.5 : (x'=2) + 0.5 : (hit'=true);"


def share(cause):
    return Fraction(cause["share"]["full"])


@pytest.fixture
def explain(tmp_path):
    def explain(kind, *words):
        (tmp_path / "m.prism").write_text(COURIER.format(kind=kind, other=RUNNING * (kind == "mdp")))
        done = command("explain", tmp_path / "m.prism", *words)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return explain


@pytest.mark.parametrize("seed", range(24))
def test_shares_are_those_of_exact_arithmetic(seed):
    """States 0 to 5 are a cycle that can leave to each of 6 to 11, which stay."""
    rng, exact, rows = random.Random(seed), seed % 2 == 0, []
    for state in range(6):
        weights = {target: rng.randint(1, 9) for target in {(state + 1) % 6, rng.randrange(12), state + 6}}
        rows.append({target: Fraction(weight, sum(weights.values())) for target, weight in weights.items()})
    rows += [{state: 1} for state in range(6, 12)]
    labels = {"a": {6, 7}, "b": {6, *rng.sample(range(7, 12), 2)}, "c": {8, 9}, "d": {9, 10, 11}}
    initial = (0, 3, 9)[: 1 + seed % 3]
    chain = Plain(rows, labels, initial)
    picture = picture_of(chain.build(exact), 'P=? [ F "a" ]', ["auto", "paper", "literal", "none"][seed // 6])

    def chance(condition):
        values = storm_values(chain.build(exact=True), f"P=? [ F ({condition}) ]")
        return sum(Fraction(str(values[state])) for state in initial) / len(initial)

    for outcome, end in (("satisfied", '"a"'), ("violated", '!"a" & ("c" | "d")')):
        assert picture["causes"][outcome]
        for cause in picture["causes"][outcome]:
            facts = " & ".join(f'{"!" * (not holds)}"{name}"' for name, holds in cause["labels"].items())
            assert agree(number(cause), chance(f"{end} & {facts}"), exact)
            assert agree(share(cause), chance(f"{end} & {facts}") / chance(end), exact)


def test_a_protocol_fails_by_its_last_frame_or_acknowledgement():
    causes = picture_of(built("brp", "N=4,MAX=2", exact=True), 'P=? [ F "error" ]')["causes"]["satisfied"]
    frame, acknowledgement = Fraction(2, 100), Fraction(98, 100) / 100
    assert [(cause["labels"], cause["variables"]["retries"], share(cause)) for cause in causes] == [
        ({"msg_lost": True}, 2, frame / (frame + acknowledgement)),
        ({"ack_lost": True}, 2, acknowledgement / (frame + acknowledgement)),
    ]


def test_labels_that_account_for_little_give_way_to_variables():
    picture = picture_of(built("crowds", "TotalRuns=3,CrowdSize=10"), 'P=? [ F "positive_0" ]')
    assert share(picture["causes"]["violated"][0]) > Fraction(1, 2)


def test_beyond_doubles_only_what_holds_in_all_runs_is_told():
    rows = [{state + 1: Fraction(1, 2**100), 14: 1 - Fraction(1, 2**100)} for state in range(11)]
    rows += [{12: Fraction(1, 4), 13: Fraction(1, 4), 14: Fraction(1, 2)}, {12: 1}, {13: 1}, {14: 1}]
    chain = Plain(rows, {"a": {12, 13}, "b": {12}})
    (cause,) = picture_of(chain.build(), 'P=? [ F "a" ]')["causes"]["satisfied"]
    assert (cause["labels"], share(cause), cause["probability"]) == ({"a": True}, 1, None)


def test_a_sure_outcome_has_no_cause():
    picture = picture_of(built("haddad_monmege", "N=5,p=0.7"), 'P=? [ F "done" ]')
    assert (picture["causes"], picture["notes"]) == ({}, ["The outcome is almost sure from the start."])


@pytest.mark.parametrize("kind", ["dtmc", "mdp"])
def test_the_cause_comes_first_and_steps_have_their_actions(explain, kind):
    text = explain(kind, "--prop", 'Pmax=? [ !"hazard" U x=2 ]')
    assert text.splitlines()[1:4] == [
        "70% of violating runs: flat, with dead (probability 0.133)",
        "30% of violating runs: hazard, with hit (probability 0.057)",
        "probability 0.81; 4 states drawn for a model of 7",
    ]
    assert "0.9             [walk]\n" in text
    assert "0.9        [walk] x=1\n" in text
    assert "not (!hazard U (x = 2))" in text
    assert not any(nothing in text for nothing in ("∅", "q0", "q1", "indoors"))


def test_no_line_repeats_the_formula_or_splits_nothing():
    text = """dtmc formula left = x=0; module m x:[0..2] init 1; [go] x=1 -> 0.25:(x'=0) + 0.75:(x'=2); [] x!=1 -> true;
        endmodule label "won" = left; rewards [go] true : 3; endrewards"""
    model = sgps_storm.load(text)
    why = sgps_storm.explanation(model, 'P=? [ F "won" ]')
    assert [line for line in str(why).splitlines() if "100%" in line] == [
        "100% of violating runs: x=2 (probability 0.75)"
    ]
    assert "Runs that reach won (0.25): the last step is always [go]" in str(why)
    assert [cause["is_obvious"] for cause in json.loads(why.to_json())["causes"]["satisfied"]] == [True]
    assert str(sgps_storm.explanation(model, "R=? [ C<=2 ]")).splitlines()[2:] == [
        "",
        "Reward (3): all from [go]  once",
    ]


@pytest.mark.parametrize("strategy", ["auto", "paper"])
def test_labels_of_a_property_file_keep_their_names(explain, tmp_path, strategy):
    properties = 'const int K=2; label "there" = x=K & !dead; label "hurt" = hit | x>K; label "off" = dead & x<K;'
    output = tmp_path / "why.json"
    explain("dtmc", "--prop", properties + 'P=? [ !"hurt" U "there" ]', "--strategy", strategy, "-o", output)
    picture = json.loads(output.read_text())
    assert picture["formula"] == "!hurt U there"
    assert {name for edge in picture["edges"] for letter in edge["letters"] for name in letter} <= {"there", "hurt"}
    assert "off" in picture["causes"]["violated"][0]["labels"]
    assert agree(number(picture["nodes"][0]), Fraction(81, 100), False)
