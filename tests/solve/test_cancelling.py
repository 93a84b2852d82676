"""Rewards that cancel, or nearly do, within one state or row. The values are closed forms."""

import json
import pickle
from fractions import Fraction
from math import inf

import numpy as np
import pytest
import stormpy
from gmpy2 import mpq

import sgps_storm
from sgps_storm.base.arrays import Matrix
from sgps_storm.cli.main import main
from sgps_storm.formats.dispatch import read_model, write_model
from sgps_storm.model.balance import row_means
from tests.explore.support import compiled, written
from tests.oracles.close import close


@pytest.fixture
def unsettled(monkeypatch):
    """As on a model that is too large for exact arithmetic."""
    monkeypatch.setattr("sgps_storm.check.settling.CHEAP_TRANSITIONS", -1)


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
    assert value(text.replace("@", "+1e-17"), query) == inf
    assert value(text.replace("@", "-1e-17"), query) == -inf


def test_choices_that_balance_add_nothing_to_the_bounds(value, unsettled):
    text = """mdp module m x : [0..9]; [a] x<9 -> 1e-9 : (x'=x+1) + 1-1e-9 : true; [b] x=0 -> (x'=1); [a] x=9 -> true;
    endmodule rewards true : 0.3; [a] true : -0.3; endrewards"""
    assert value(text, "Rmax=? [ C ]") == value(text, "Rmax=? [ F x=9 ]") == close(0.3, 1e-12)


def test_a_doubt_that_is_too_dear_to_settle_is_refused(value, unsettled):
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


def bounds_of(result):
    return float(result[0].lower), float(result[0].upper)


@pytest.mark.parametrize(("kind", "pace"), [("dtmc", 1), ("ctmc", 2)])
@pytest.mark.parametrize("rest", [0.5, 0.01, 1e-17])
def test_a_part_of_an_endless_model(tmp_path, unsettled, kind, pace, rest):
    text = COUNTER.replace("dtmc", kind).replace("@", f"-1+{rest}; true : -3; n>=0 : 3.25")
    (path := tmp_path / "model.prism").write_text(text)
    model, limits = sgps_storm.load(path), sgps_storm.Limits(unbounded_states=100_000)
    for measure, expected in (("C<=8", 2 + 4 * pace * rest), ("I=8", 0.25)):
        lower, upper = bounds_of(sgps_storm.model_checking(model, f"R=? [ {measure} ]", limits=limits))
        assert expected - 1e-5 < lower <= expected <= upper < expected + 1e-5


@pytest.mark.parametrize(
    ("reward", "signs"),
    [
        ("5-x", {1}),
        ("4-x", {-1, 1}),
        ("-0.5*(x+1)", {-1}),
        ("min(x-9,2)/3", {-1}),
        ("x>2 ? x-5 : 0", {-1}),
        ("0", set()),
        ("x>2 ? x-2 : 0", {1}),
        ("(x-3)*(x-3)", {1}),
        ("-0.1*x-mod(x,2)/3", {-1}),
        ("max(x-3.5,0)/(0.5-2)", {-1}),
    ],
)
def test_the_signs_of_an_expression(tmp_path, reward, signs):
    text = f"dtmc module m x : [0..5]; [a] true -> true; endmodule rewards [a] true : {reward}; endrewards"
    program = compiled(written(tmp_path, text))
    entries = program.action_rewards(*program.program.rewards)
    assert program.kernel().signs(entries) == signs


def test_flows_that_balance_earn_nothing(value):
    text = """ctmc module m s : [0..1]; [a] true -> 0.1 : (s'=1-s); [b] true -> 0.3 : (s'=1-s); endmodule
    rewards [a] true : 3; [b] true : -1; endrewards"""
    assert value(text, "R=? [ C ]") == value(text, "R=? [ S ]") == 0


def test_the_mean_of_given_edges():
    matrix = Matrix(np.array([0, 2, 4], np.uint64), np.array([0, 1, 0, 1], np.uint32), np.array([0.1, 0.9, 0.3, 0.7]))
    assert row_means(matrix, np.array([0.9 + 1e-13, -0.1, 0.7, -0.3])).tolist() == [close(1e-14, 1e-2), 0]
    assert row_means(matrix, np.array([2.7, -0.3, 4.9, -2.1])).tolist() == [0, 0]


def loop(tmp_path, kind, reward, penalty, suffix):
    """A file with one state. In continuous time it is left at the rate 3."""
    rate, weight = (" !3" * (kind in ("CTMC", "Markov Automaton")), 3 if kind == "CTMC" else 1)
    header = f"@type: {kind}\n@parameters\n\n@reward_models\nr\n@nr_states\n1\n@nr_choices\n1\n@model\n"
    body = f"state 0{rate} [{reward}] init\n\taction 0 [{penalty}]\n\t\t0 : {weight}\n"
    (path := tmp_path / "loop.drn").write_text(header + body)
    if suffix != path.suffix:
        write_model(path.with_suffix(suffix), read_model(path, exact=True))
    return path.with_suffix(suffix)


@pytest.mark.parametrize("suffix", [".drn", ".umb"])
@pytest.mark.parametrize(
    ("kind", "penalty"), [("DTMC", -0.3), ("MDP", -0.3), ("CTMC", -0.1), ("Markov Automaton", -0.1)]
)
def test_digits_that_only_the_file_has(tmp_path, request, kind, penalty, suffix):
    def total(reward):
        model = sgps_storm.load(loop(tmp_path, kind, reward, penalty, suffix))
        return sgps_storm.model_checking(model, "Rmax=? [ C ]").get_value(0)

    assert [total("0.300000000000000001"), total("0.299999999999999999")] == [inf, -inf]
    request.getfixturevalue("unsettled")
    assert total("0.3") == 0
    with pytest.raises(sgps_storm.InputError, match="--exact"):
        total("0.300000000000000001")


@pytest.mark.parametrize("kind", ["ctmc", "ma"])
def test_a_stay_that_its_jump_undoes(value, unsettled, kind):
    command = "<> true -> 3 : (s'=1-s)" if kind == "ma" else "[] true -> 3 : (s'=1-s)"
    text = f"{kind} module m s : [0..1]; {command}; endmodule rewards true : 0.3@; [] true : -0.1; endrewards"
    assert value(text.replace("@", ""), "Rmax=? [ C ]") == 0
    with pytest.raises(sgps_storm.InputError, match="--exact"):
        value(text.replace("@", "+1e-18"), "Rmax=? [ C ]")


@pytest.mark.parametrize("suffix", [".tra", ".umb"])
@pytest.mark.parametrize("kind", ["dtmc", "ctmc", "mdp"])
@pytest.mark.parametrize(("reward", "rest"), [("3.00000000000000004", 1e-17), ("3", 0)])
def test_edges_with_digits_that_only_the_file_has(tmp_path, unsettled, kind, suffix, reward, rest):
    def lines(first, second):
        return "".join(f"{s}{' 0' * (kind == 'mdp')} {t} {x}\n" for s in (0, 1) for t, x in enumerate((first, second)))

    (path := tmp_path / "model.tra").write_text(f"{kind}\n{lines(0.25, 0.75)}")
    path.with_suffix(".lab").write_text("#DECLARATION\ninit\n#END\n0 init\n")
    path.with_suffix(".trew").write_text(lines(reward, -1))
    if suffix != path.suffix:
        write_model(path.with_suffix(suffix), read_model(path, exact=True), {"": np.array([mpq(reward), mpq(-1)] * 2)})
    model = sgps_storm.load(path.with_suffix(suffix))
    for measure, times in (("C", inf if rest else 0), ("S", 1), ("C<=4", 4)):
        assert sgps_storm.model_checking(model, f"Rmax=? [ {measure} ]").get_value(0) == close(rest * times, 1e-6)


@pytest.mark.parametrize(
    ("reward", "rest"), [(1 + 2.0**-52, 1e-16), (1 + Fraction(2, 10**20), 1e-20), (1.0, 0), (Fraction(1), 0)]
)
def test_the_last_digits_of_a_matrix(reward, rest):
    for rewards in ([[reward, -1]] * 2, [reward, -1]):
        model = sgps_storm.from_matrix([[0.5, 0.5]] * 2, rewards=rewards)
        lower, upper = bounds_of(sgps_storm.model_checking(model, "R=? [ S ]"))
        assert rest - 1e-11 < lower <= rest * (1 + 1e-14)
        assert rest * (1 - 1e-14) <= upper < rest + 1e-11


def test_rates_that_are_no_simple_fractions_balance():
    one, other = 2**0.5, 3**0.5
    model = sgps_storm.from_matrix([[one, other]] * 2, rewards=[[other, -one]] * 2, rates=True)
    assert sgps_storm.model_checking(model, "R=? [ C ]").get_value(0) == 0


def test_the_reward_of_a_row_against_those_of_its_edges():
    matrix = Matrix(np.array([0, 2], np.uint64), np.array([0, 1], np.uint32), np.array([0.1, 0.9]))
    assert row_means(matrix, np.array([3.0, 1.0]), np.array([-1.2])).tolist() == [0]
    assert row_means(matrix, np.array([3.0, 1.0]), np.array([-1.19999999999])).tolist() == [close(1e-11)]


@pytest.mark.parametrize("rewards", ["[a] true : 1+1e-17;", "true : 1+1e-17; [a] true : -1;"])
def test_storms_builder_is_not_trusted_with_them(tmp_path, capfd, rewards):
    (path := tmp_path / "model.prism").write_text(f"dtmc {TWO_WAYS} rewards {rewards} [b] true : -1; endrewards")
    assert main(["check", str(path), "--prop", "R=? [ C ]", "--builder", "storm", "--json"]) == 0
    printed = capfd.readouterr()
    assert '"value": "inf"' in printed.out
    assert "Storm does not build" in printed.err


@pytest.mark.parametrize("kind", ["dtmc", "mdp"])
@pytest.mark.parametrize("rest", [1e-17, 1e-9, 0])
def test_edges_within_a_cost_bound(tmp_path, unsettled, kind, rest):
    def step(reward):
        assignments = [{"ref": "r", "value": reward}, {"ref": "c", "value": 1}]
        return {"location": "l", "probability": {"exp": 0.5}, "assignments": assignments}

    edges = [{"location": "l", "destinations": [step({"op": "+", "left": 1, "right": rest}), step(-1)]}]
    edges += [{"location": "l", "destinations": [step(0), step(0)]}] * (kind == "mdp")
    program = {
        "jani-version": 1,
        "name": "coin",
        "type": kind,
        "variables": [{"name": name, "type": "real", "transient": True, "initial-value": 0} for name in "rc"],
        "automata": [{"name": "m", "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": edges}],
        "system": {"elements": [{"automaton": "m"}]},
    }
    (path := tmp_path / "coin.jani").write_text(json.dumps(program))
    lower, upper = bounds_of(sgps_storm.model_checking(sgps_storm.load(path), 'R{"r"}max=? [ C{"c"}<=4 ]'))
    assert 2 * rest - 1e-10 < lower <= 2 * rest <= upper < 2 * rest + 1e-10


@pytest.mark.parametrize(
    ("chance", "on_edges", "own", "total"),
    [(0.1, (3, 1), -1.2, 0), (0.1, (0.3, 0.1), -0.12, 0), (0.5, (2, 2e-18), -1, inf), (0.5, (2, -2e-18), -1, -inf)],
)
def test_a_state_against_its_edges_in_a_stormpy_model(chance, on_edges, own, total):
    model = sgps_storm.from_matrix([[chance, 1 - chance]] * 2).to_stormpy()
    builder = stormpy.datastructures.SparseMatrixBuilder[float](2, 2)
    for source, target in np.ndindex(2, 2):
        builder.add_next_value(source, target, on_edges[target])
    model.add_reward_model("r", stormpy.models.SparseRewardModel[float]([own] * 2, None, builder.build()))
    assert sgps_storm.model_checking(model, "R=? [ C ]").get_value(0) == total


def test_digits_that_the_mean_of_a_row_has_lost():
    onwards, penalty = [0, 0, 0, 1], [0, 0, 0, -1]
    rewards = [[0, 2, 2e-18, 0], penalty, penalty, [0] * 4]
    model = sgps_storm.from_matrix([[0, 0.5, 0.5, 0], onwards, onwards, onwards], rewards=rewards)
    assert sgps_storm.model_checking(model, "R=? [ C ]").get_value(0) == close(1e-18)


def test_an_induced_chain_has_the_digits_of_its_program():
    mdp = sgps_storm.load("""mdp module m s : [0..2]; [a] true -> (s'=min(s+1,2)); endmodule
    rewards "ever" s=2 : 1+1e-18; [a] true : -1; endrewards rewards "once" [a] s=0 : 1+1e-18; s=1 : -1; endrewards""")
    induced = sgps_storm.model_checking(mdp, "Pmax=? [ F s=2 ]").induced
    for chain in (induced, pickle.loads(pickle.dumps(induced))):
        assert sgps_storm.model_checking(chain, 'R{"ever"}=? [ C ]').get_value(0) == inf
        assert sgps_storm.model_checking(chain, 'R{"once"}=? [ C ]').get_value(0) == close(1e-18)


def test_a_pickle_does_not_round_a_file_into_balance(tmp_path):
    def total(reward):
        model = pickle.loads(pickle.dumps(sgps_storm.load(loop(tmp_path, "DTMC", reward, -0.3, ".drn"))))
        return sgps_storm.model_checking(model, "R=? [ C ]").get_value(0)

    assert total("0.3") == 0
    with pytest.raises(sgps_storm.InputError, match="--exact"):
        total("0.300000000000000001")


@pytest.mark.parametrize(("reward", "total"), [("1", 0), ("1.0000000000000000009", 9e-19)])
def test_a_copy_of_a_file_does_not_settle_by_its_doubles(tmp_path, reward, total):
    def copied(model):
        return pickle.loads(pickle.dumps(model))

    states = [(f"[{reward}] init", 1), ("[-1]", 2), ("[0] done", 2)]
    body = "".join(f"state {place} {own}\n\taction 0 [0]\n\t\t{to} : 1\n" for place, (own, to) in enumerate(states))
    head = "@type: MDP\n@parameters\n\n@reward_models\ngain\n@nr_states\n3\n@nr_choices\n3\n@model\n"
    (path := tmp_path / "model.drn").write_text(head + body)
    model, text = sgps_storm.load(path), 'Rmax=? [ F "done" ]'
    induced = sgps_storm.model_checking(model, text).induced
    for copy in (copied(model), copied(copied(model)), induced, copied(induced)):
        low, high = bounds_of(sgps_storm.model_checking(copy, text))
        assert low <= total <= high
        assert (low == high) == (total == 0)


def test_a_pickle_looks_for_no_balance_without_a_tie(monkeypatch):
    monkeypatch.setattr("sgps_storm.explore.space.balanced_rows", lambda *_: pytest.fail("explored again"))
    mdp = sgps_storm.load(f"mdp {SWING} rewards true : 2; [a] true : -1; endrewards")
    chain = pickle.loads(pickle.dumps(sgps_storm.model_checking(mdp, "Pmax=? [ F s=1 ]").induced))
    assert sgps_storm.model_checking(chain, "R=? [ S ]").get_value(0) == close(1)


def test_a_reduction_does_not_guess_a_sign_in_silence(request):
    model = sgps_storm.load("""dtmc module m s : [0..3]; [] true -> (s'=min(s+1,3)); endmodule
    rewards s=0 : 0.1; s=1 : 0.2; s=2 : -0.3; endrewards""")
    reduced = sgps_storm.preprocess(model, "R>0 [ F s=3 ]")
    assert not stormpy.model_checking(reduced.model, reduced.property)[reduced.initial_states[0]]
    request.getfixturevalue("unsettled")
    with pytest.warns(sgps_storm.SgpsWarning, match="too close to call"):
        sgps_storm.preprocess(model, "R>0 [ F s=3 ]")
