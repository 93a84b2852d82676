"""Reward files in every dialect, the order of reward structures, and tokens that are out of place."""

import io
import json
from fractions import Fraction

import numpy as np
import pytest
import stormpy

import sgps_storm
from sgps_storm import InputError
from sgps_storm.formats import scanning
from sgps_storm.formats.dispatch import read_model
from tests.formats.fuzz import tar_of, umb_members
from tests.formats.samples import DRN, EDGES, FILE_SETS, MATRIX, MDP_SETS, PRISM, STORM, entries, listed, marked, save

END = "#DECLARATION\ninit end\n#END\n0 init\n1 end\n"
RETRY = {"m.tra": "mdp\n0 0 1 1\n0 1 0 0.5\n0 1 1 0.5\n1 0 1 1\n", "m.lab": END}
LOOP = {"m.tra": "dtmc\n0 0 0.75\n0 1 0.25\n1 1 1\n", "m.lab": END}
RATES = {"m.tra": "# Transitions (CTMC)\n2 2\n0 1 1.5\n1 0 2\n", "m.lab": END}
COSTS = """dtmc
module m x : [0..1]; [go] x=0 -> 0.5 : (x'=1) + 0.5 : true; [] x=1 -> true; endmodule
label "end" = x=1;
rewards "time" true : 1; endrewards
rewards "energy" [go] true : 100; endrewards
"""


def value(model, text):
    model = model if isinstance(model, sgps_storm.LoadedModel) else sgps_storm.load(model)
    return sgps_storm.model_checking(model, text).get_value(0)


def whole(path):
    model = read_model(path)
    return [listed(each) for each in (model.state_rewards, model.action_rewards, model.variables)]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({**RETRY, "m.trew": "0 0 1 5\n0 1 0 1\n0 1 1 1\n"}, 2),
        ({**RETRY, "m.trew": "mdp\n0 0 1 5\n0 1 0 1\n", "m.srew": "0 3\n"}, 7),
        ({**LOOP, "m.trew": "0 0 2\n"}, 6),
        ({**LOOP, "m.srew": "0 2\n1 9\n"}, 8),
        ({**LOOP, "m.tra": "ctmc\n0 1 4\n1 1 1\n", "m.trew": "0 1 3\n", "m.srew": "0 2\n"}, 3.5),
    ],
)
def test_reward_files_in_storms_dialect(tmp_path, files, expected):
    path = save(tmp_path, files)
    text = f'R{"min" * files["m.tra"].startswith("mdp")}=? [ F "end" ]'
    assert value(path, text) == pytest.approx(expected)


@pytest.mark.parametrize("exact", [False, True])
def test_transition_rewards_in_rows(tmp_path, exact):
    chain = read_model(save(tmp_path, {**PRISM, "m.trew": "4 3\n0 4:1 2:3\n1\n2\n3 -8:0\n"}), exact)
    assert chain.action_rewards["time"].tolist() == [2.5, 0, 0, -1]
    late = read_model(save(tmp_path, {**PRISM, "m.trew": "4 1\n0\n1\n2\n3 8:0\n"}), exact)
    assert late.action_rewards["time"].tolist() == [0, 0, 0, 1]


def test_an_mdp_has_a_row_of_rewards_for_each_choice(tmp_path):
    files = {**MDP_SETS["rows"], "m1.trew": "4 4 2\n0\n0 7:0\n2 0.5:3\n3\n"}
    assert read_model(save(tmp_path, files)).action_rewards["rew1"].tolist() == [0, 7, 0, 0.5, 0]
    with pytest.raises(InputError, match="state 0 needs a row for each"):
        whole(save(tmp_path, {**files, "m1.trew": "4 4 1\n0 7:0\n"}))


def assert_is_unordered(model):
    for text in ('R=? [ F "end" ]', 'R{2}=? [ F "end" ]', "R{1}=? [ C<=2 ]", 'P>0 [ F R>1 [ F "end" ] ]'):
        with pytest.raises(InputError, match=r'no order.*"energy", "time"'):
            sgps_storm.model_checking(model, text)
    assert sgps_storm.model_checking(model, 'R{"time"}=? [ F "end" ]').get_value(0) == 2


@pytest.mark.parametrize("name", ["m.drn", "m.umb"])
@pytest.mark.parametrize("copy", ["n.drn", "n.umb", "n.tra"])
def test_storms_exports_have_no_order_and_get_none_by_copying(tmp_path, name, copy):
    built = stormpy.build_model(stormpy.parse_prism_program(save(tmp_path, {"m.pm": COSTS})))
    (stormpy.io.export_to_drn if "drn" in name else stormpy.io.export_to_umb)(built, tmp_path / name)
    sgps_storm.load(tmp_path / name).write(tmp_path / copy)
    for model in (built, sgps_storm.load(tmp_path / name), sgps_storm.load(tmp_path / copy)):
        assert_is_unordered(model)


def test_a_structure_without_a_name_need_not_be_the_first(tmp_path):
    built = stormpy.build_model(stormpy.parse_prism_program(save(tmp_path, {"m.pm": COSTS.replace('"energy"', "")})))
    stormpy.io.export_to_drn(built, tmp_path / "m.drn")
    with pytest.raises(InputError, match="no order"):
        value(tmp_path / "m.drn", 'R=? [ F "end" ]')
    assert value(tmp_path / "m.drn", 'R{""}=? [ F "end" ]') == 200


@pytest.mark.parametrize("name", ["m.drn", "m.umb", "m.tra"])
def test_our_own_files_keep_the_order_of_the_program(tmp_path, name):
    sgps_storm.load(save(tmp_path, {"m.pm": COSTS})).write(tmp_path / name)
    assert [value(tmp_path / name, f'R{index}=? [ F "end" ]') for index in ("", "{2}")] == [2, 200]


def test_prisms_umb_keeps_the_order(tmp_path):
    members = umb_members(read_model(save(tmp_path, {"m.drn": DRN})))
    index = json.loads(members["index.json"]) | {"file-data": {"tool": "PRISM"}, "model-data": {}}
    path = save(tmp_path, {"m.umb": tar_of(members | {"index.json": json.dumps(index).encode()})})
    assert value(path, "R{2}=? [ C<=1 ]") == 2.5


@pytest.mark.parametrize(("states", "edges"), [("", ""), ("1", "1"), ("", "1")])
def test_structures_without_numbers_of_their_own_have_no_order(tmp_path, states, edges):
    files = {
        "m.tra": "2 3\n0 0 0.5\n0 1 0.5\n1 1 1\n",
        "m.lab": END,
        f"m{states}.srew": '# Reward structure "time"\n2 1\n0 1\n',
        f"m{edges}.trew": '# Reward structure "energy"\n2 1\n0 1 200\n',
    }
    assert_is_unordered(sgps_storm.load(save(tmp_path, files)))


@pytest.mark.parametrize("tail", [" e-3", " E+3", " -3", " 500", " *2", " /2", " x10^-3", " %", ",5", " e -3", " a b"])
@pytest.mark.parametrize(
    ("files", "name"),
    [
        (RATES, "m.tra"),
        ({**RATES, "m.tra": "ctmc\n0 1 1.5\n1 0 2\n"}, "m.tra"),
        ({**RATES, "m.tra": "# Transitions (CTMC)\n2 2\n1 2:0\n0 1.5:1\n"}, "m.tra"),
        ({**RATES, "m.trew": "2 1\n0 1 1.5\n"}, "m.trew"),
        ({**RATES, "m.srew": "2 1\n0 1.5\n"}, "m.srew"),
        ({**RETRY, "m.trew": "0 0 1 1.5\n"}, "m.trew"),
        ({"m.drn": "@type: CTMC\n@model\nstate 0 init\naction 0\n0 : 1.5\n"}, "m.drn"),
        ({"m.drn": "@type: CTMC\n@placeholders\n$0 : 1.5\n@model\nstate 0 init\naction 0\n0 : $0\n"}, "m.drn"),
        ({"m.drn": "@type: DTMC\n@reward_models\nr \n@model\nstate 0 [1.5] init\naction 0\n0 : 1\n"}, "m.drn"),
    ],
)
def test_a_token_after_a_number_is_never_dropped(tmp_path, files, name, tail):
    whole(save(tmp_path, files))
    if (tail, "$0" in files[name]) != (" /2", True):
        with pytest.raises(InputError, match=name):
            whole(save(tmp_path, {**files, name: files[name].replace("1.5", "1.5" + tail)}))


def test_an_action_that_could_be_an_exponent(tmp_path):
    tra = RATES["m.tra"].replace("1.5", "1.5 e3").replace("0 2", "0 2 go-back")
    model = read_model(save(tmp_path, {**RATES, "m.tra": tra, "m.trew": "2 1\n0 1 4 e3\n"}))
    assert (model.exit_rates.tolist(), model.action_rewards[""].tolist()) == ([1.5, 2], [4, 0])
    assert "line 3: 'e3' is read as an action" in model.warnings[0]
    with pytest.raises(InputError, match="'e3' follows the reward"):
        whole(save(tmp_path, RATES))
    with pytest.raises(InputError, match="has no actions"):
        whole(save(tmp_path, {**RATES, "m.tra": "ctmc\n0 1 1.5 e3\n1 0 2\n"}))


@pytest.mark.parametrize("piece", [5, 1 << 20])
@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("drn", "[-3, 0]", "[-3,5, 0]", "list of rewards"),
        ("drn", "[-3, 0]", "[-3]", "list of rewards"),
        ("drn", "time cost", "time", "names 1"),
        ("drn", "time cost", "time\ncost", "second value"),
        ("drn", "[-3, 0] goal", "goal [-3,0]", "among the labels"),
        ("drn", "[1, 0] init", "[1, 0] init # start", "among the labels"),
        ("drn", "go [0, 2.5]", "go 2.5", "unexpected text"),
        ("drn", "@model", "@model 4", "unexpected text"),
        ("prism", "0 1\n2 -3", "0 1\n0 -3", "state 0 is given twice"),
        ("prism", "(x,b)", "(x,x)", "named twice"),
        ("storm", "#END\n0 init", "#END 2 init\n0 init", "unexpected text"),
        ("storm", "3 3 0.875", "3 2.5 0.875", "number of a state"),
        ("storm", "3 3 0.875", "3 3.0000000000000000001 0.875", "number of a state"),
        ("storm", "3 3 0.875", "3 3e-1 0.875", "number of a state"),
        ("storm", "3 3 0.875", "3 3e 0.875", "number of a state"),
    ],
)
def test_other_stray_text(tmp_path, monkeypatch, piece, kind, old, new, message):
    monkeypatch.setattr(scanning, "_PIECE_BYTES", piece)
    with pytest.raises(InputError, match=message):
        whole(save(tmp_path, {name: text.replace(old, new) for name, text in FILE_SETS[kind].items()}))


def saved_by_numpy(text, form):
    file = io.StringIO()
    for line in text.splitlines():
        np.savetxt(file, [[float(word) for word in line.split()]], form)
    return file.getvalue()


@pytest.mark.parametrize("form", ["%.18e", "%.6f", "%.3E"])
def test_numbers_as_numpy_writes_them(tmp_path, form):
    expected = {edge: float(p) for edge, p in MATRIX.items()}
    files = {**STORM, "m.tra": "dtmc\n" + saved_by_numpy(EDGES, form), "m.srew": saved_by_numpy("2 0.5", form)}
    model = read_model(save(tmp_path, files))
    assert (entries(model), model.state_rewards[""].tolist()) == (expected, [0, 0, 0.5, 0])
    files = {
        "n.tra": saved_by_numpy(PRISM["m.tra"], form),
        "n.lab": '0="init" 1="goal"\n' + saved_by_numpy("0 0\n2 1", form),
        "n.trew": saved_by_numpy("4 1\n3 0 8", form),
    }
    model = read_model(save(tmp_path, files))
    assert (entries(model), marked(model)["goal"], model.action_rewards[""][3]) == (expected, [2], 1)
    mdp = {**RETRY, "m.tra": "mdp\n" + saved_by_numpy(RETRY["m.tra"][4:], form)}
    assert value(save(tmp_path, mdp), 'Pmin=? [ X "end" ]') == 0.5


@pytest.mark.parametrize("word", ["120", "1.2e2", "1.200000000000000000e+02", "120.", "12000e-2", "0.012E4"])
def test_a_state_is_read_exactly(tmp_path, word):
    model = read_model(save(tmp_path, {"m.tra": f"dtmc\n0 {word} 1\n", "m.lab": END}))
    assert model.targets[0] == Fraction(word) == model.states - 1
