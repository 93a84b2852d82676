"""Rewards that cancel, or nearly do, within one state or row. The values are closed forms."""

from math import inf

import numpy as np
import pytest

import sgps_storm
from sgps_storm.base.arrays import Matrix
from sgps_storm.explore.signs import signs_in
from sgps_storm.model.rows import row_means
from tests.explore.support import compiled, written
from tests.oracles.close import close

SWING = "module m s : [0..1]; [a] true -> (s'=1-s); endmodule"
TWO_WAYS = "module m s : [0..1]; [a] true -> (s'=1-s); [b] true -> (s'=1-s); endmodule"


@pytest.fixture
def value(tmp_path):
    def value(text, query):
        (path := tmp_path / "model.prism").write_text(text)
        return sgps_storm.model_checking(sgps_storm.load(path), query).get_value(0)

    return value


@pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
@pytest.mark.parametrize(("reward", "total"), [("1+1e-17", inf), ("1-1e-17", -inf), ("1+1e-14", inf), ("1", 0)])
def test_a_state_against_its_step(value, kind, reward, total):
    assert value(f"{kind} {SWING} rewards true : {reward}; [a] true : -1; endrewards", "R=? [ C ]") == total


@pytest.mark.parametrize("direction", ["min", "max"])
def test_a_state_against_its_choice(value, direction):
    text, query = f"mdp {SWING} rewards true : 1@; [a] true : -1; endrewards", f"R{direction}=? [ C ]"
    assert value(text.replace("@", ""), query) == 0
    for rest in ("+1e-17", "-1e-17"):
        with pytest.raises(sgps_storm.SgpsError, match="--exact"):
            value(text.replace("@", rest), query)


def test_a_doubt_that_is_too_dear_to_settle_is_refused(value, monkeypatch):
    monkeypatch.setattr("sgps_storm.check.settling.CHEAP_TRANSITIONS", -1)
    with pytest.raises(sgps_storm.InputError, match=r"Only rounding.*--exact"):
        value(f"dtmc {SWING} rewards true : 1+1e-17; [a] true : -1; endrewards", "R=? [ C ]")


@pytest.mark.parametrize(("kind", "pace"), [("dtmc", 1), ("ctmc", 2)])
@pytest.mark.parametrize("rest", [1e-17, -1e-12])
def test_two_steps_of_one_state(value, kind, pace, rest):
    text = f"{kind} {TWO_WAYS} rewards [a] true : 1+({rest}); [b] true : -1; endrewards"
    for measure, times in (("C", inf), ("S", pace), ("F s=1", 1), ("C<=4", 4 * pace)):
        assert value(text, f"R=? [ {measure} ]") == close(rest / 2 * times, 1e-9)


COUNTER = """dtmc module m n : int; [a] true -> (n'=n+1); [b] true -> (n'=n+2); endmodule
rewards [a] true : 1; [b] true : @; endrewards"""


def test_a_part_of_an_endless_model_answers_unless_its_steps_cancel(tmp_path):
    def value(penalty):
        (path := tmp_path / "model.prism").write_text(COUNTER.replace("@", penalty))
        limits = sgps_storm.Limits(unbounded_states=100_000)
        return float(sgps_storm.model_checking(sgps_storm.load(path), "R=? [ C<=8 ]", limits=limits))

    assert value("-0.5") == close(2)
    with pytest.raises(sgps_storm.LimitError):
        value("-1+1e-17")


@pytest.mark.parametrize(
    ("reward", "signs"),
    [
        ("5-x", {1}),
        ("4-x", {-1, 1}),
        ("-0.5*(x+1)", {-1}),
        ("min(x-9,2)/3", {-1}),
        ("x>2 ? x-5 : 0", {-1}),
        ("0", set()),
    ],
)
def test_the_signs_of_an_expression(tmp_path, reward, signs):
    text = f"dtmc module m x : [0..5]; [a] true -> true; endmodule rewards [a] true : {reward}; endrewards"
    program = compiled(written(tmp_path, text))
    assert signs_in(program.table, program.ranges, program.action_rewards(*program.program.rewards)) == signs


def test_flows_that_balance_earn_nothing(value):
    text = """ctmc module m s : [0..1]; [a] true -> 0.1 : (s'=1-s); [b] true -> 0.3 : (s'=1-s); endmodule
    rewards [a] true : 3; [b] true : -1; endrewards"""
    assert value(text, "R=? [ C ]") == value(text, "R=? [ S ]") == 0


def test_the_mean_of_given_edges():
    matrix = Matrix(np.array([0, 2, 4], np.uint64), np.array([0, 1, 0, 1], np.uint32), np.array([0.1, 0.9, 0.3, 0.7]))
    assert row_means(matrix, np.array([0.9 + 1e-13, -0.1, 0.7, -0.3])).tolist() == [close(1e-14, 1e-2), 0]
    assert row_means(matrix, np.array([2.7, -0.3, 4.9, -2.1])).tolist() == [0, 0]


@pytest.mark.parametrize(("reward", "total"), [("1.00000000000000001", inf), ("1", 0)])
def test_digits_that_only_the_file_has(tmp_path, reward, total):
    header = "@type: DTMC\n@parameters\n\n@reward_models\nr\n@nr_states\n1\n@nr_choices\n1\n@model\n"
    (path := tmp_path / "loop.drn").write_text(f"{header}state 0 [{reward}] init\n\taction 0 [-1]\n\t\t0 : 1\n")
    assert sgps_storm.model_checking(sgps_storm.load(path), "R=? [ C ]").get_value(0) == total
