"""Properties with time bounds on CTMCs, and the reduced models for them."""

import json
import math
import os
import random

import numpy as np
import pytest
import stormpy

import sgps_storm
from sgps_storm.cli.main import main
from sgps_storm.transient.whole import Whole
from tests.oracles.chains import Plain
from tests.oracles.close import close
from tests.oracles.exponential import expected, stiff_rows

ROUNDS = int(os.environ.get("SGPS_RANDOM_ROUNDS", "1"))
DECAY = "ctmc module m x:[0..1]; [] x=0 -> 1:(x'=1); [] x=1 -> true; endmodule rewards x=0:1; endrewards"
PUMP = """ctmc module m up:bool init true; [] up -> 1e-6:(up'=false); [fix] !up -> 36000:(up'=true); endmodule
rewards "repairs" [fix] true:1; endrewards rewards "balance" up:1; !up:-1e10; endrewards"""
DOWN = 1e-6 / (36000 + 1e-6)
SLOW = "ctmc module m x:[0..2]; [] x<2 -> 1:(x'=1-x) + (1+x)*{}:(x'=2); [] x=2 -> true; endmodule"
PARTS = """ctmc module one a:[0..2]; [] a<2 -> 0.1:(a'=a+1); [fix] a>0 -> 3:(a'=0); [] a=2 -> 2:(a'=0); endmodule
module two = one [a=b, fix=mend] endmodule module three = one [a=c, fix=cure] endmodule
label "down" = a+b+c>3; label "fair" = a+b+c<3; label "new" = a+b+c=0;
rewards "cost" a+b+c>1 : 2; [fix] true:1; [mend] true:1; [cure] true:1; endrewards rewards "loss" a=0:-1; endrewards"""


def loaded(tmp_path, text):
    (path := tmp_path / "model.sm").write_text(text)
    return sgps_storm.load(path)


def until(rows, stay, goal, start, end, is_negated, is_open=False):
    missed = int(is_negated)
    width = 1e60 if end is None else end - start
    values = expected(rows, np.where(goal, 1 - missed, missed).tolist(), width, moving=stay & ~goal)
    return expected(rows, np.where(stay, values, missed), start, moving=stay) if start or is_open else values


@pytest.mark.parametrize("seed", range(12 * ROUNDS))
def test_random_stiff_chains_in_all_states(seed):
    rng = random.Random(seed)
    rows = [row or {state: 1} for state, row in enumerate(stiff_rows(rng, rng.randint(2, 5)))]
    left, right = (np.array([rng.random() < share for _ in rows]) for share in (0.7, 0.3))
    model = Plain(rows, {"a": set(np.flatnonzero(left)), "b": set(np.flatnonzero(right))}).build(kind="Ctmc")
    start, end = sorted(2.0 ** rng.randint(-8, 24) * each for each in (1, 1.5))
    paths = {
        'F{} "b"': (left | True, right, False),
        'G{} "a"': (left | True, ~left, True),
        '"a" U{} "b"': (left, right, False),
        '!("a" U{} "b")': (left, right, True),
        '"a" W{} "b"': (left & ~right, ~left & ~right, True),
        '"b" R{} "a"': (~right, ~left, True),
    }
    bounds = {f"<={end}": (0, end), f"[{start},{end}]": (start, end), f"={end}": (end, end), f">={end}": (end, None)}
    bounds[">0"] = 0, None
    for path, bound in zip(paths, rng.choices(list(bounds), k=len(paths)), strict=True):
        stay, goal, is_negated = paths[path]
        truths, others = (
            until(rows, stay, goal, *bounds[bound], each, bound == ">0") for each in (is_negated, not is_negated)
        )
        result = sgps_storm.model_checking(model, f"P=? [ {path.format(bound)} ]")
        possible, sure = (
            sgps_storm.model_checking(model, f"P{each} [ {path.format(bound)} ]") for each in (">0", ">=1")
        )
        assert result.stats.delegated is None
        for state, truth in enumerate(truths):
            assert result[state].lower - 1e-320 <= float(truth) <= result[state].upper + 1e-320
            assert result[state].upper <= result[state].lower * (1 + 2e-6) + 1e-298
            assert possible[state] == (result.get_value(state) > 0) >= (truth > 1e-320)
            assert sure[state] == (result.get_value(state) == 1) <= (others[state] < 1e-320)


@pytest.mark.parametrize("seed", range(16 * ROUNDS))
def test_an_interval_from_the_distribution_at_its_start(seed, monkeypatch):
    monkeypatch.setattr(Whole, "mean_budget", lambda whole, _: 1e9 * bool(whole.chain.largest_reward))
    rng = random.Random(seed)
    rows = [row or {state: 1} for state, row in enumerate(stiff_rows(rng, rng.randint(3, 6), rng.choice((3, 9, 14))))]
    rows[0][1], rows[1][2] = 10 ** rng.uniform(-9, 1), 10 ** rng.uniform(-9, 1)
    stay, goal = (np.array([rng.random() < share for _ in rows]) for share in (0.8, 0.3))
    stay[0], goal[2] = seed % 16 < 15, True
    model = Plain(rows, {"a": set(np.flatnonzero(stay)), "b": set(np.flatnonzero(goal))}).build(kind="Ctmc")
    start, precision = rng.randint(1, 10 ** rng.randint(1, 9)) / 64, 10.0 ** -rng.randint(2, 9)
    end = start + rng.randint(1, 10 ** rng.randint(1, 9)) / 64
    for is_negated in (False, True):
        text = f'P=? [ {"!" * is_negated}("a" U[{start},{end}] "b") ]'
        result = sgps_storm.model_checking(model, text, only_initial_states=True, precision=precision)[0]
        truth, other = (until(rows, stay, goal, start, end, each)[0] for each in (is_negated, not is_negated))
        assert result.lower - 1e-320 <= float(truth) <= result.upper + 1e-320
        assert result.upper <= result.lower * (1 + 2 * precision) + 1e-298
        assert (float(result) > 0) >= (truth > 1e-320) and (float(result) == 1) <= (other < 1e-320)


def test_a_long_interval_on_a_large_stiff_chain(tmp_path):
    # Twelve parts crash and restart at once. The machine is serviced until it wears out, which takes two stages.
    parts = [
        f"module m{part} x{part}:bool; [] true -> (x{part} ? {1e5 + part} : {1e-5 * (part + 1)}):(x{part}'=!x{part});"
        for part in range(12)
    ]
    wear = "module wear w:[0..2]; [] w<2 -> 1e-5:(w'=w+1); [] w=2 -> 1e-4:(w'=0); endmodule"
    model = loaded(tmp_path, f"ctmc {' endmodule '.join(parts)} endmodule {wear}")
    # That several parts are down together tells the states apart, and is too rare to add to the value.
    rare = "+".join(f"(x{part} ? {1 + part / 12} : 0)" for part in range(12))
    result = sgps_storm.model_checking(model, f"P=? [ F[30000,87600] w=2 | {rare}>5 ]", only_initial_states=True)[0]
    rows, goal = [{1: 1e-5}, {2: 1e-5}, {0: 1e-4}], np.arange(3) == 2
    truth = float(until(rows, goal | True, goal, 30000, 87600, False)[0])
    assert result.lower <= truth <= result.upper <= result.lower * (1 + 2e-6)


@pytest.mark.parametrize(
    ("model", "text", "value"),
    [
        (DECAY, "P=? [ F<=1 x=1 ]", -math.expm1(-1)),
        (DECAY, "P=? [ F<=1e-200 x=1 ]", 1e-200),
        (DECAY, "P=? [ F<=1e20 x=1 ]", 1),
        (DECAY, "P=? [ F<=1e300 x=1 ]", 1),
        (DECAY, "P=? [ G<=690 x=0 ]", math.exp(-690)),
        (DECAY, "P=? [ x=0 U[100,100.000000001] x=1 ]", math.exp(-100) * -math.expm1(-1e-9)),
        (DECAY, "P=? [ false U>0 x=0 ]", 0),
        (DECAY, "1 - P=? [ x=0 U<=40 x=1 ]", math.exp(-40)),
        (DECAY, "R=? [ I=30 ]", math.exp(-30)),
        (DECAY, "R=? [ I=0 ] + R=? [ C<=0 ]", 1),
        (DECAY, "R=? [ C<=1e30 ]", 1),
        (DECAY, "filter(sum, P=? [ F<=2 P<0.1 [ G<=1 x=0 ] ])", 2 - math.exp(-2)),
        (PUMP, "P=? [ F=87600 !up ]", DOWN),
        (PUMP, "P=? [ G<=87600 up ]", math.exp(-0.0876)),
        (PUMP, 'R{"repairs"}=? [ C<=1e25 ]', 36000 * DOWN * 1e25),
        (PUMP, 'R{"balance"}=? [ I=1e9 ]', 1 - DOWN - 1e10 * DOWN),
    ],
)
def test_closed_forms(tmp_path, model, text, value):
    result = sgps_storm.model_checking(loaded(tmp_path, model), text, precision=1e-12)[0]
    assert result.lower <= value <= result.upper <= result.lower * (1 + 2e-11)


def test_a_time_over_which_rounding_takes_the_digits(tmp_path):
    model = loaded(tmp_path, SLOW.format(1e-20))
    with pytest.warns(sgps_storm.SgpsWarning, match="relative error"):
        result = sgps_storm.model_checking(model, "P=? [ G<=1e20 x<2 ]")[0]
    assert result.lower < math.exp(-1.5) < result.upper < 0.224
    with pytest.raises(sgps_storm.LimitError, match="no digit"):
        sgps_storm.model_checking(loaded(tmp_path, SLOW.format(1e-40)), "P=? [ G<=1e40 x<2 ]")


@pytest.mark.parametrize("builder", ["auto", "storm"])
def test_time_passes_in_a_jani_deadlock(tmp_path, capfd, builder):
    edge = {"location": "l", "guard": {"exp": "up"}, "rate": {"exp": 4}}
    edge["destinations"] = [{"location": "l", "assignments": [{"ref": "up", "value": False}]}]
    down, open_at_0 = {"op": "ite", "if": "up", "then": 0, "else": 1}, {"lower": 0, "lower-exclusive": True, "upper": 1}
    queries = [
        {"op": "Emin", "exp": down, "time-instant": 1},
        {"op": "Emin", "exp": 1, "accumulate": ["time"], "time-instant": 10},
        {"op": "Smin", "exp": down, "accumulate": ["time"]},
        {"op": "Pmax", "exp": {"op": "U", "left": False, "right": "up", "time-bounds": open_at_0}},
    ]
    model = {
        "jani-version": 1,
        "name": "m",
        "type": "ctmc",
        "variables": [{"name": "up", "type": "bool", "initial-value": True}],
        "properties": [{"name": f"p{number}", "expression": each} for number, each in enumerate(queries)],
        "automata": [{"name": "a", "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": [edge]}],
        "system": {"elements": [{"automaton": "a"}]},
    }
    (path := tmp_path / "m.jani").write_text(json.dumps(model))
    assert main(["check", str(path), "--json", "--builder", builder]) == 0
    results = json.loads(capfd.readouterr().out)["results"]
    assert [each["value"] for each in results] == close([-math.expm1(-4), 10, 1, 0], rel=1e-11)
    assert "U(0,1]" in results[-1]["property"]


def test_exact_arithmetic_answers_what_the_graph_decides(tmp_path, capfd):
    (path := tmp_path / "decay.sm").write_text(DECAY)
    assert main(["check", str(path), "--exact", "--json", "--prop", "P>=1 [ F<=50 x=1 ]; P>0 [ G[1,40] x=0 ]"]) == 0
    assert [each["value"] for each in json.loads(capfd.readouterr().out)["results"]] == [False, True]


@pytest.mark.parametrize(
    ("text", "is_continuous"),
    [
        ('P=? [ F<=30 "down" ]', True),
        ('P=? [ G<=30 "fair" ]', True),
        ('P=? [ "fair" W<=3 "down" ]', True),
        ('P=? [ "fair" U[1,2] "new" ]', True),
        ('P=? [ "new" U[1,1] "fair" ]', True),
        ('P=? [ "fair" U>=1.5 "new" ]', True),
        ('P<0.5 [ F<=30 "down" ]', True),
        ('R{"cost"}=? [ C<=4 ]', True),
        ('P=? [ G[1,2] "fair" ]', False),
        ('P=? [ F<=2 "new" ]', False),
        ('P>=1 [ F<=1e9 "down" ]', False),
        ('R{"cost"}=? [ I=4 ]', False),
    ],
)
def test_storm_finds_the_same_on_the_reduced_model(tmp_path, text, is_continuous):
    model = loaded(tmp_path, PARTS)
    reduction, ours = sgps_storm.preprocess(model, text), sgps_storm.model_checking(model, text)[0]
    theirs = stormpy.model_checking(reduction.model, reduction.property)[reduction.initial_states[0]]
    assert float(theirs) == close(float(ours), rel=2e-6)
    assert ("Ctmc" in type(reduction.model).__name__) == is_continuous
    assert reduction.model.nr_states <= 10
