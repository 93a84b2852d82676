"""Matrices in, arrays out, and Spot's languages from Python."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import stormpy

import sgps_storm
from tests.oracles.close import close

RUIN = [[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]]
AUTOMATON = """HOA: v1
States: 2
Start: 0
AP: 1 "won"
Acceptance: 1 Inf(0)
--BODY--
State: 0
[!0] 0
[0] 1
State: 1 {0}
[t] 1
--END--
"""


@pytest.mark.parametrize(
    "kind", [list, np.array, np.float32, scipy.sparse.csr_matrix, scipy.sparse.coo_array, scipy.sparse.dok_array]
)
def test_a_matrix_of_any_kind(kind):
    rewards = {"rounds": [0, 1, 1, 0], "ups": np.eye(4, k=1)}
    model = sgps_storm.from_matrix(
        kind(RUIN), {"won": [3], "over": np.array([True, False, False, True])}, 1, rewards=rewards
    )
    assert model.initial_states == [1]
    assert list(sgps_storm.model_checking(model, 'P=? [ F "won" ]').to_numpy()) == close([0, 1 / 3, 2 / 3, 1])
    assert list(np.asarray(sgps_storm.model_checking(model, 'R=? [ F "over" ]'))) == close([0, 2, 2, 0])
    assert sgps_storm.model_checking(model, 'R{"ups"}=? [ F "over" ]').get_value(1) == close(1)
    assert sgps_storm.model_checking(model, 'P>0.5 [ F "won" ]').to_numpy().tolist() == [False, False, True, True]


def test_the_model_is_a_copy():
    matrix, won = scipy.sparse.csr_matrix(RUIN), np.arange(4) == 3
    model = sgps_storm.from_matrix(matrix, {"won": won})
    matrix.data[:], won[:] = 0, False
    assert sgps_storm.model_checking(model, 'P=? [ F "won" ]').get_value(2) == close(2 / 3)


def test_fractions_stay_exact_and_rates_make_a_ctmc():
    model = sgps_storm.from_matrix([[0, Fraction(1)], [Fraction(2), 0]], {"up": {0}}, rates=True)
    assert sgps_storm.model_checking(model, 'S=? [ "up" ]').to_numpy().tolist() == [Fraction(2, 3)] * 2


def test_storms_own_result_is_an_array_too():
    model = sgps_storm.from_matrix([[0, 1], [0, 0]], {"a": [1]}, rates=True)
    built = sgps_storm.preprocess(model, 'P=? [ F "a" ]').model
    result = sgps_storm.model_checking(
        built, stormpy.parse_property('P=? [ F "accept" ]'), engine=None, extract_scheduler=True
    )
    assert result.to_numpy().tolist() == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"matrix": [[0.5, 0.4], [0, 1]]}, "state 0 sum to 0.9"),
        ({"matrix": [[1.5, -0.5], [0, 1]]}, "-0.5"),
        ({"matrix": [[np.nan, 1], [0, 1]]}, "finite"),
        ({"matrix": [[1, 0]]}, "square"),
        ({"matrix": [[1], [0, 1]]}, "real numbers"),
        ({"matrix": "P"}, "real numbers"),
        ({"matrix": [[-1, 1], [1, -1]], "rates": True}, "diagonal"),
        ({"initial": 4}, "0 to 3"),
        ({"initial": []}, "no initial state"),
        ({"labels": {"a": [0.5]}}, "numbers of states"),
        ({"labels": {"a": [-1]}}, "0 to 3"),
        ({"labels": {"a": [0, 0, 0, 1]}}, 'The label "a" has only 0 and 1'),
        ({"labels": {"a": np.ones(4, dtype=np.uint8)}}, "only 0 and 1"),
        ({"labels": {"a": [0, 0, 1]}}, "only 0 and 1"),
        ({"labels": {"a": [0.0, 0.0, 0.0, 1.0]}}, "numbers of states"),
        ({"labels": {"a": [False, True]}}, "each of the 4 states"),
        ({"labels": {"a": [True, 2]}}, "numbers of states"),
        ({"labels": {"a": {0: False, 3: True}}}, "numbers of states"),
        ({"initial": (0, 1, 0, 0)}, "initial has only 0 and 1"),
        ({"initial": True}, "numbers of states"),
        ({"matrix": np.eye(2), "initial": [1, 0]}, "only 0 and 1"),
        ({"rewards": [1, 2]}, "each of the 4 states"),
        ({"rewards": np.eye(3)}, "for 3 states"),
    ],
)
def test_bad_data_is_refused(arguments, cause):
    with pytest.raises(sgps_storm.InputError, match=cause):
        sgps_storm.from_matrix(**{"matrix": RUIN} | arguments)


@pytest.mark.parametrize(
    "states",
    [{0, 1}, range(2), [True, True], np.array([True, True], dtype=object), stormpy.datastructures.BitVector(2, True)],
)
def test_states_that_cannot_be_mistaken(states):
    assert sgps_storm.from_matrix(np.eye(2), initial=states).initial_states == [0, 1]


def test_states_to_keep_are_read_in_the_same_way():
    model, text = sgps_storm.from_matrix(RUIN, {"won": [3], "poor": [0, 1]}, 1), 'P=? [ F "won" ]'
    with pytest.raises(sgps_storm.InputError, match="keep has only 0 and 1"):
        sgps_storm.preprocess(model, text, keep=[0, 0, 1, 0])
    assert list(sgps_storm.preprocess(model, text, keep=[False, False, True, False]).kept_states) == [2]
    assert list(sgps_storm.preprocess(model, text, keep=[0, 1]).kept_states) == [0, 1]


def test_spots_formulas_and_automata(tmp_path):
    (tmp_path / "won.hoa").write_text(AUTOMATON)
    model = sgps_storm.from_matrix(RUIN, {"won": [3]}, 1)
    props = [sgps_storm.ltl("FG won"), sgps_storm.hoa(tmp_path / "won.hoa"), f'P=? [ HOA: {{ "{tmp_path}/won.hoa" }} ]']
    assert [result.get_value(1) for result in sgps_storm.check_all(model, props)] == close([1 / 3] * 3)
    built = sgps_storm.preprocess(model, props[0]).model
    assert sgps_storm.model_checking(built, sgps_storm.ltl("F accept")).get_value(2) == close(1 / 3)
    with pytest.raises(sgps_storm.InputError, match='no label "wan"'):
        sgps_storm.model_checking(model, sgps_storm.ltl("F wan"))
