"""A picture is a true chain with Storm's exact probability, and its paths are the model's best."""

import json
import random
from fractions import Fraction

import pytest
import stormpy

import sgps_storm
from tests.explain.support import agree, assert_true_chain, best_paths, built, drawn_rows, number, picture_of, replay
from tests.oracles.chains import Plain, fairness_formula, random_chain, random_formula, storm_values, with_two_ends
from tests.oracles.close import close
from tests.solve.support import reduced_within

STRATEGIES = ["auto", "paper", "literal", "none"]
TARGET = 'P=? [ F "target" ]'


@pytest.mark.parametrize("seed", range(100))
def test_a_random_picture_is_a_true_chain_whose_paths_replay(seed):
    rng = random.Random(seed)
    chain, exact, limit = random_chain(rng), rng.random() < 0.5, rng.choice((3, 4, 6, 9, 20))
    text = f"P=? [ X {fairness_formula(rng) if seed % 5 == 0 else random_formula(rng)} ]"
    expected = storm_values(chain.build(exact=True), text)
    picture = picture_of(chain.build(exact), text, STRATEGIES[seed % 4], max_states=limit)
    nodes = picture["nodes"]
    assert len(nodes) <= limit
    assert_true_chain(picture)
    for edge in picture["edges"]:
        states = replay(edge["path"], chain.rows, exact)
        source, target = nodes[edge["source"]], nodes[edge["target"]]
        assert source["state"] in (None, states[0])
        assert target["state"] in (None, states[-1])
        assert number(edge["path"]) <= number(edge) * (1 + Fraction(1, 10**11))
        if source["initial"]:
            assert states[0] in chain.initial
            assert agree(number(source), expected[states[0]], exact)
    chances = [number(node) for node in nodes if node["initial"]]
    assert ("satisfied" in picture["runs"], "violated" in picture["runs"]) == (max(chances) > 0, min(chances) < 1)
    for run in picture["runs"].values():
        states = replay(run["prefix"], chain.rows, exact)
        assert states[0] in chain.initial
        assert replay(run["continuation"], chain.rows, exact)[0] == states[-1]


@pytest.mark.parametrize("seed", range(40))
def test_paths_and_runs_are_the_most_probable(seed):
    rng = random.Random(seed)
    chain = with_two_ends(rng, [[(state + 1) % 9, *rng.sample(range(9), 2)] for state in range(9)], {2, 5, 6, 7})
    picture = picture_of(chain.build(exact=True), 'P=? [ F "a" ]', max_states=rng.randint(3, 8))
    states = [node["state"] for node in picture["nodes"]]
    for source, row in drawn_rows(picture).items():
        found = {states[edge["target"]]: number(edge["path"]) for edge in picture["edges"] if edge["source"] == source}
        assert found == best_paths(chain.rows, states[source], set(states))
        assert len(found) == len(row)
    best = best_paths(chain.rows, 0, {9, 10})
    assert [number(picture["runs"][name]["prefix"]) for name in ("satisfied", "violated")] == [best[9], best[10]]


@pytest.mark.parametrize("exact", [False, True])
def test_the_papers_five_states(exact):
    picture = picture_of(built("haddad_monmege", "N=50,p=0.7", exact), TARGET, "paper")
    names = [node["variables"].get("x", "start") for node in picture["nodes"]]
    edges = {(names[edge["source"]], names[edge["target"]]): edge for edge in picture["edges"]}
    h, p, q = Fraction(1, 2**49), Fraction(7, 10), Fraction(3, 10)
    expected = {("start", 49): p, ("start", 51): q, (49, 0): h, (51, 100): h}
    expected |= {(source, target): share * (1 - h) for source in (49, 51) for target, share in ((49, p), (51, q))}
    assert len(names) == 5
    assert edges.keys() == expected.keys()
    assert all(agree(number(edges[key]), value, exact) for key, value in expected.items())
    texts = [edges[key]["probability"]["text"] for key in [("start", 49), (49, 49), (49, 0)]]
    assert texts == (["7/10", "≈0.7", "2^-49"] if exact else ["0.7", "0.7", "2^-49"])
    assert (edges[49, 0]["letters"], edges[49, 51]["letters"]) == ([["target"]], [[]])
    assert [step["changes"] for step in edges[49, 0]["path"]["steps"]] == [{"x": x} for x in range(48, -1, -1)]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_no_edge_is_lost_to_underflow(strategy):
    picture = picture_of(built("haddad_monmege", "N=2000,p=0.7"), TARGET, strategy, max_states=7)
    assert_true_chain(picture)
    assert [agree(number(node), Fraction(7, 10), False) for node in picture["nodes"] if node["initial"]] == [True]
    assert agree(number(picture["runs"]["satisfied"]["prefix"]), Fraction(7, 10) / 2**1999, False)


@pytest.mark.parametrize(
    ("name", "constants", "label"),
    [
        ("brp", "N=8,MAX=3", "error"),
        ("crowds", "TotalRuns=3,CrowdSize=5", "positive_0"),
        ("egl", "N=3,L=2", "knowA"),
        ("leader", "", "elected"),
        ("nand", "N=5,K=1", "reliable"),
    ],
)
def test_a_protocols_picture_is_not_bare_and_its_changes_are_the_models(name, constants, label):
    model, text = built(name, constants), f'P=? [ F "{label}" ]'
    picture = picture_of(model, text)
    assert 3 < len(picture["nodes"]) <= 10
    assert picture == picture_of(model, text)
    assert_true_chain(picture)
    expected = stormpy.model_checking(model, stormpy.parse_property(text)).get_value(0)
    assert picture["nodes"][0]["probability"]["value"] == close(expected, rel=1e-5)
    runs = [path for run in picture["runs"].values() for path in run.values()]
    for path in [*runs, *(edge["path"] for edge in picture["edges"])]:
        values = dict(path["variables"])
        for step in path["steps"]:
            assert all(values[name] != value for name, value in step["changes"].items())
            values |= step["changes"]
            assert values == json.loads(str(model.state_valuations.to_json(step["state"])))
    run = picture["runs"]["satisfied"]
    assert label in model.labeling.get_labels_of_state(
        (run["prefix"]["steps"] + run["continuation"]["steps"])[-1]["state"]
    )


def test_a_rare_failure_is_explained_by_the_retries_that_lead_to_it():
    picture = picture_of(built("brp", "N=16,MAX=4"), 'P=? [ F "error" ]', max_states=20)
    assert {node["variables"].get("retries") for node in picture["nodes"]} >= {0, 1, 2, 3}


@pytest.mark.parametrize(("size", "start"), [(4, 4), (50, 50), (50, 47), (2000, 2000)])
def test_the_choice_at_a_hub_is_drawn_and_a_series_is_one_edge(size, start):
    left, half = Fraction(7, 10), Fraction(1, 2)
    rows = [{x + (1 if x > size else -1): half, size: half} for x in range(2 * size + 1)]
    rows[0], rows[size], rows[-1] = {0: 1}, {size - 1: left, size + 1: 1 - left}, {2 * size: 1}
    picture = picture_of(Plain(rows, {"a": {0}}, (start,)).build(), 'P=? [ F "a" ]')
    states = [node["state"] for node in picture["nodes"]]
    texts = {(states[edge["source"]], states[edge["target"]]): edge["probability"]["text"] for edge in picture["edges"]}
    assert len(states) <= 8
    assert (texts[size, size - 1], texts[size, size + 1]) == ("0.7", "0.3")
    assert_true_chain(picture)


def test_a_picture_is_not_bare_when_only_the_first_step_matters():
    half = Fraction(1, 2)
    chain = Plain([{1: half, 2: half}, {3: 1}, {4: 1}, {3: 1}, {4: 1}], {"a": {3}})
    assert {node["state"] for node in picture_of(chain.build(), 'P=? [ F "a" ]')["nodes"]} == set(range(5))


@pytest.mark.filterwarnings("ignore:on the reduced model")
def test_of_many_initial_states_the_extremes_are_drawn():
    rows = [{30: Fraction(state + 1, 32), 31: Fraction(31 - state, 32)} for state in range(30)]
    chain = Plain([*rows, {30: 1}, {31: 1}], {"a": {30}}, tuple(range(30)))
    picture = picture_of(chain.build(), 'P>0.5 [ F "a" ]')
    assert [node["state"] for node in picture["nodes"] if node["initial"]] == [0, 29]
    assert "30 initial states" in picture["notes"][0]


def test_no_state_is_drawn_that_only_an_undrawn_initial_state_reaches():
    rows = [{30: Fraction(1, 2), 31: Fraction(1, 2)} for _ in range(30)]
    chain = Plain([*rows, {30: 1}, {31: 1}], {"a": {30}}, tuple(range(32)))
    assert [node["state"] for node in picture_of(chain.build(), 'P=? [ F "a" ]')["nodes"]] == [30, 31]


def test_a_continuous_chain_is_drawn_by_its_jumps():
    model = Plain([{1: 1, 2: 3}, {1: 1}, {2: 1}], {"a": {1}}).build(kind="Ctmc")
    picture = picture_of(model, 'P=? [ F "a" ]')
    assert number(picture["nodes"][0]) == Fraction(1, 4)
    assert "continuous time" in picture["notes"][0]


def test_kept_states_are_drawn_or_refused():
    reduction = sgps_storm.preprocess(built("haddad_monmege", "N=50,p=0.7"), TARGET, keep="x>=20 & x<45")
    stats = repr(reduction.stats)
    picture = json.loads(reduction.explain().to_json())
    assert sorted(node["variables"]["x"] for node in picture["nodes"] if node["kept"]) == list(range(20, 45))
    assert_true_chain(picture)
    assert repr(reduction.stats) == stats
    assert "No reachable state" in repr(reduction.explain(keep="x=777"))
    with pytest.raises(sgps_storm.InputError, match="28 states, too many"):
        reduction.explain(max_states=10)
    with pytest.raises(sgps_storm.InputError, match="needs room"):
        reduction.explain(max_states=2)


def test_past_the_budget_there_is_no_chain():
    reduction = reduced_within(built("haddad_monmege", "N=50,p=0.7"), TARGET, operations=-1e9)
    with pytest.raises(sgps_storm.LimitError, match="too large and dense"):
        reduction.explain(max_states=10)
    picture = json.loads(reduction.explain().to_json())
    assert (picture["nodes"], picture["value"]["text"], picture["breakdowns"][0]["total"]["text"]) == ([], "0.7", "0.7")


@pytest.mark.parametrize("exact", [False, True])
def test_past_the_budget_a_decided_property_is_drawn_in_single_steps(exact):
    reduction = reduced_within(built("haddad_monmege", "N=50,p=0.7", exact), 'P=? [ F "done" ]', operations=-1e9)
    picture = json.loads(reduction.explain(max_states=6).to_json())
    assert [node["variables"].get("x") for node in picture["nodes"]] == [50, 49, 48, 47, None]
    assert {len(edge["path"]["steps"]) for edge in picture["edges"]} == {1}
    assert any("single steps" in note for note in picture["notes"])
    assert_true_chain(picture)
