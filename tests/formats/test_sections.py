"""PRISM's single explicit file, and files whose values are not numbers."""

import gzip
from fractions import Fraction

import pytest
import stormpy

from sgps_storm.base.errors import InputError
from sgps_storm.base.options import Options
from sgps_storm.formats.dispatch import output_kind, read_model
from sgps_storm.source.loading.load import load
from sgps_storm.source.loading.request import Request

FERRY = """# Transitions (MDP)
3 4 5
0 0 1 0.75 sail
0 0 2 0.25 sail
0 1 0 1 wait
1 0 1 1
2 0 2 1

# States
(bank,sunk)
0:(0,false)
1:(1,false)
2:(0,true)

# Labels
0="init" 1="deadlock" 2="across"
0: 0
1: 2

# Reward structure "fuel"
# State rewards
3 0

# Reward structure "fuel"
# Transition rewards
3 4 1
0 0 1 8

# Reward structure
# State rewards
3 1
2 0.5

# Reward structure
# Transition rewards
3 4 1
0 1 0 3
"""
DRN = "@type: {}\n{}@nr_states\n2\n@model\nstate 0 init\naction 0\n1 : {}\nstate 1\naction 0\n1 : 1\n"


def whole(path):
    model = read_model(path)
    return dict(model.variables), dict(model.state_rewards), dict(model.action_rewards)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("name", "ending"), [("m.pexp", "\n"), ("m.PEXP.gz", "\r\n"), ("m.txt", "\n")])
def test_every_section_is_read(tmp_path, name, ending, exact):
    data = FERRY.replace("\n", ending).encode()
    (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith("gz") else data)
    (tmp_path / "m.lab").write_text("not a part of it")
    model = read_model(tmp_path / name, exact)
    assert (model.kind, model.weights.tolist()) == ("mdp", [Fraction(3, 4), Fraction(1, 4), 1, 1, 1])
    assert (model.initial.tolist(), model.labels["across"].tolist()) == ([0], [False, True, False])
    assert model.variables["sunk"].tolist() == [False, False, True]
    rewards = {
        name: (model.state_rewards[name].tolist(), model.action_rewards[name].tolist()) for name in model.reward_names
    }
    assert rewards == {"fuel": ([0, 0, 0], [6, 0, 0, 0]), "rew2": ([0, 0, 0.5], [0, 3, 0, 0])}


def test_only_the_transitions_are_required(tmp_path):
    (tmp_path / "m.pexp").write_text("# Transitions (CTMC)\n2 2\n0 1 4\n1 0 2\n")
    model = read_model(tmp_path / "m.pexp")
    assert model.exit_rates.tolist() == [4, 2]
    assert "no section '# Labels'" in model.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 1 0 1 wait", "0 1 0 one", "line 5: expected a number"),
        ("1:(1,false)", "7:(1,false)", "line 12: .*range"),
        ("1: 2\n", "1: 9\n", "line 18: the label '9' is not declared"),
        ("0 1 0 3", "0 1 0 x", "line 37: expected a number"),
        ("# States", "# Labels", "line 15: this section comes twice"),
        ("2 0 2 1\n", "", "expected 5 transitions, but found 4"),
        ("(MDP)", "(IMDP)", "line 1: the model has intervals"),
        (FERRY[: FERRY.index("# States")], "", "no section '# Transitions'"),
    ],
)
def test_a_fault_is_located_in_the_whole_file(tmp_path, old, new, message):
    (tmp_path / "m.pexp").write_text(FERRY.replace(old, new))
    with pytest.raises(InputError, match=message):
        whole(tmp_path / "m.pexp")


def test_it_is_not_written():
    with pytest.raises(InputError, match="must end in"):
        output_kind("m.pexp")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.drn", DRN.format("MDP", "@value_type: double-interval\n", "[1, 1]"), "line 2: the model has intervals"),
        ("m.drn", DRN.format("POMDP", "@value_type: double-interval\n", "[1, 1]"), "line 2: the model has intervals"),
        ("m.drn", DRN.format("DTMC", "", "[1, 1]"), "line 7: the model has intervals"),
        ("m.drn", DRN.format("DTMC", "@parameters\np\n", "p"), "line 3: the model has parameters"),
        ("m.drn", DRN.format("DTMC", "@value_type: parametric\n", "1"), "line 2: the model has parameters"),
        ("m.tra", "1 1\n0 0 [1,1]\n", "line 2: the model has intervals"),
    ],
)
def test_intervals_and_parameters_are_named_and_do_not_go_to_storm(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        load(Request(model=str(tmp_path / name)), Options(), print)


def test_intervals_in_umb_are_named(tmp_path):
    (tmp_path / "m.drn").write_text(DRN.format("DTMC", "@value_type: double-interval\n", "[1, 1]"))
    model = stormpy.build_model_from_drn[stormpy.Interval](str(tmp_path / "m.drn"))
    stormpy.io.export_to_umb(model, str(tmp_path / "m.umb"))
    with pytest.raises(InputError, match=r"m\.umb: the model has intervals"):
        load(Request(model=str(tmp_path / "m.umb")), Options(), print)
