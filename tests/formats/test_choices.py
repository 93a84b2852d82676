"""MDPs in every format, and what is written beside a matrix."""

import json
from dataclasses import replace

import numpy as np
import pytest
import stormpy

from sgps_storm.base.errors import InputError
from sgps_storm.formats.dispatch import read_model, write_model
from sgps_storm.formats.outputs import check_outputs
from tests.formats.fuzz import tar_of, umb_members
from tests.formats.samples import DRN, MDP_SETS, entries, listed, marked, save

both_arithmetics = pytest.mark.parametrize("exact", [False, True])


def assert_is_the_sample(model):
    assert (model.kind, model.choices.tolist()) == ("mdp", [0, 2, 3, 4, 5])
    assert entries(model) == {(0, 1): 0.25, (0, 2): 0.75, (1, 0): 1, (2, 1): 1, (3, 3): 1, (4, 0): 0.5, (4, 3): 0.5}
    names = [model.actions.names[number] for number in model.actions.numbers]
    assert names == ["left", "left", "", "", "right", "left", "left"]
    assert marked(model) == {"init": [0], "goal": [1], "deadlock": [1]}
    assert model.reward_names == ["fuel", "time"]
    assert model.action_rewards["fuel"].tolist() == [2, 0, 0, 0.5, 0]
    assert listed(model.state_rewards) == {"fuel": [0] * 4, "time": [1, 0, 3, 0]}


@both_arithmetics
@pytest.mark.parametrize("kind", MDP_SETS)
def test_reading(tmp_path, kind, exact):
    assert_is_the_sample(read_model(save(tmp_path, MDP_SETS[kind]), exact))


@both_arithmetics
@pytest.mark.parametrize("name", ["out.drn", "out.umb", "out.tra", "out.tra.gz"])
def test_writing(tmp_path, name, exact):
    variables = {"x": np.array([-129, 0, 2**40, 5]), "on": np.array([True, False, False, True])}
    write_model(tmp_path / name, replace(read_model(save(tmp_path, MDP_SETS["drn"]), exact), variables=variables))
    again = read_model(tmp_path / name, exact)
    assert_is_the_sample(again)
    assert listed(again.variables) == listed(variables)
    if ".tra" not in name:
        theirs = (stormpy.build_model_from_umb if "umb" in name else stormpy.build_model_from_drn)(tmp_path / name)
        assert (theirs.nr_choices, theirs.nr_transitions) == (5, 7)
        assert [float(each) for each in theirs.reward_models["fuel"].state_action_rewards] == [2, 0, 0, 0.5, 0]


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("drn", "0 : 1\n", "0 : 2\n", "choice 1 of state 0 sum to 2"),
        ("drn", "\t\t0 : 1\n", "", "line 14: the action before this place has no transition"),
        ("drn", "3 : 0.5\n", "3 : 0.5\n\taction up\n", "has no transition"),
        ("drn", "\taction 1 [0, 0]\n\t\t0 : 1\n", "", "promises 5 choices"),
        ("prism", "2 0 3 1 ", "2 0 3 0.9 ", "choice 0 of state 2 sum to 0.9"),
        ("prism", "4 4 6", "4 5 6", "expected 5 choices"),
        ("prism", "2 0 3 1 ", "2 x 3 1 ", "line 5: expected the number of a choice"),
        ("prism", "2 0 3 0.5", "2 1 3 0.5", "state 2 has no choice 1"),
        ("prism", "2 0 3 0.5", "2 0 1 0.5", "from state 2 to 1 are 0 in the model"),
        ("rows", "0 1:0", "0 0.5:0", "choice 1 of state 0 sum to 0.5"),
    ],
)
def test_faults_are_named(tmp_path, kind, old, new, message):
    path = save(tmp_path, {name: text.replace(old, new) for name, text in MDP_SETS[kind].items()})
    with pytest.raises(InputError, match=message):
        listed(read_model(path).action_rewards)


def test_a_strategy_of_unknown_length(tmp_path):
    model = read_model(save(tmp_path, {"adv.tra": "3 ?\n0 1 0.5 east\n0 2 0.5 east\n1 2 1 south\n"}))
    assert (model.kind, entries(model)) == ("dtmc", {(0, 1): 0.5, (0, 2): 0.5, (1, 2): 1, (2, 2): 1})


def test_a_pair_of_states_once_for_each_action(tmp_path):
    files = {
        "m.tra": "2 4\n0 1 0.25 a\n0 1 0.75 b\n1 0 0.5 a\n1 0 0.5 b\n",
        "m1.srew": "2 1\n0 7\n",
        "m2.trew": "2 3\n0 1 4\n0 1 8\n1 0 6\n",
        "m3.trew": "2 1\n0 1 4\n",
    }
    model = read_model(save(tmp_path, files))
    assert (model.state_rewards["rew1"].tolist(), model.action_rewards["rew2"].tolist()) == ([7, 0], [7, 3])
    with pytest.raises(InputError, match="cannot be matched"):
        model.action_rewards["rew3"]


def test_absent_arrays_of_umb_are_zero_and_rewards_keep_their_order(tmp_path):
    members = umb_members(read_model(save(tmp_path, {"m.drn": DRN})))
    index = json.loads(members["index.json"])
    index["annotations"]["rewards"]["0"] |= {"applies-to": ["branches"], "alias": ""}
    index["annotations"]["rewards"]["1"] |= {"alias": ""}
    kept = {name: data for name, data in members.items() if "aps" not in name and "1/states" not in name}
    archive = tar_of({**kept, "index.json": json.dumps(index).encode()})
    model = read_model(save(tmp_path, {"m.umb": archive}))
    assert not model.labels["goal"].any()
    assert [model.action_rewards.get(name, [0])[0] for name in model.reward_names] == [0, 2.5]
    with pytest.raises(InputError, match="truncated"):
        read_model(save(tmp_path, {"m.umb": archive[: archive.rindex(b"annotations/rewards")]}))


def test_files_beside_a_tra_file_are_not_mixed_up(tmp_path):
    source = save(tmp_path, MDP_SETS["prism"])
    model = read_model(source)
    with pytest.raises(InputError, match="overwrite the input"):
        check_outputs({"--values": tmp_path / "m2.srew"}, [source])
    with pytest.raises(InputError, match=r"m1\.trew would be read as a part"):
        write_model(source, replace(model, state_rewards={}, action_rewards={}))
    write_model(tmp_path / "n1.tra", model)
    with pytest.raises(InputError, match="names of those of"):
        write_model(tmp_path / "n.tra", model)
