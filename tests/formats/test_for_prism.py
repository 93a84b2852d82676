"""What PRISM's importers need of our files, and that Storm still reads them rightly."""

import json
import tarfile

import numpy as np
import pytest
import stormpy

import sgps_storm
from sgps_storm.formats.dispatch import read_model
from sgps_storm.model.valuations import distinguished
from tests.formats.samples import listed, save

FUEL = """
module m
  x : [0..2];
  [slow] x<2 -> 1/3 : (x'=x+1) + 2/3 : true;
  [back] x=2 -> (x'=0);
endmodule
label "end" = x=2;
rewards "fuel" [slow] true : 0.1+x; x=1 : 5; endrewards
rewards "time" x<2 : 1; endrewards
"""
VISIT = """mdp
module m
  x : [0..2];
  [a] x=0 -> (x'=1);
  [b] x=0 -> (x'=2);
  [] x>0 -> (x'=0);
endmodule
label "a" = x=1;
label "b" = x=2;
"""


def member(path, name):
    with tarfile.open(path) as archive:
        return archive.extractfile(name).read()


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("kind", "place"), [("dtmc", "branches"), ("ctmc", "branches"), ("mdp", "choices")])
def test_action_rewards_are_where_both_tools_look(tmp_path, kind, place, exact):
    source, path = save(tmp_path, {"m.pm": kind + FUEL}), tmp_path / "m.umb"
    loaded = sgps_storm.load(source, exact=exact)
    loaded.write(path)
    rewards = json.loads(member(path, "index.json"))["annotations"]["rewards"]
    assert rewards["0"]["applies-to"] == ["states", place]
    assert "branches" not in rewards["1"]["applies-to"]
    if place == "branches" and not exact:
        values = np.frombuffer(member(path, "annotations/rewards/0/branches/values.bin"))
        assert values.tolist() == pytest.approx([0.1, 0.1, 1.1, 1.1, 0])
    loaded.write(tmp_path / "m.drn")
    ours, plain = (read_model(each, exact).action_rewards["fuel"].tolist() for each in (path, tmp_path / "m.drn"))
    assert ours == plain
    if exact:
        return
    written = stormpy.build_model_from_umb(path)
    built = stormpy.build_model(stormpy.parse_prism_program(source, prism_compatibility=True))
    for measure in ('F "end"', "C<=4", "I=2", "LRA"):
        (prop,) = stormpy.parse_properties(f'R{{"fuel"}}{"max" * (kind == "mdp")}=? [ {measure} ]')
        right = pytest.approx(stormpy.model_checking(built, prop).get_value(0), rel=1e-5)
        assert sgps_storm.model_checking(written, prop).get_value(0) == right
        # Storm itself fails on that one.
        if (kind, measure) != ("ctmc", "C<=4"):
            assert stormpy.model_checking(written, prop).get_value(0) == right


def test_a_ctmc_of_stormpy_with_rewards_on_actions_and_on_transitions():
    def matrix(value):
        builder = stormpy.datastructures.SparseMatrixBuilder[float]()
        builder.add_next_value(0, 0, value)
        return builder.build()

    labeling = stormpy.models.StateLabeling(1)
    labeling.add_label("init")
    labeling.add_label_to_state("init", 0)
    rewards = {"r": stormpy.models.SparseRewardModel[float](None, [1.0], matrix(2.0))}
    parts = stormpy.models.SparseModelComponents[float](matrix(5.0), labeling, rewards, True)
    result = sgps_storm.model_checking(stormpy.models.SparseCtmc[float](parts), "R=? [ C<=4 ]")
    assert result.get_value(0) == pytest.approx(4 * 5 * (1 + 2), rel=1e-5)


@pytest.mark.parametrize("name", ["m.tra", "m.umb"])
def test_states_that_differ_in_memory_alone_get_distinct_valuations(tmp_path, name):
    mdp = sgps_storm.load(save(tmp_path, {"m.nm": VISIT}))
    result = sgps_storm.model_checking(mdp, 'Pmax=? [ (F "a") & (F "b") ]')
    result.induced.write(tmp_path / name)
    variables = listed(read_model(tmp_path / name).variables)
    assert variables["x"] == result.policy.columns["x"].tolist()
    assert len(set(variables["x"])) < len(set(zip(*variables.values(), strict=True))) == len(result.policy)
    mdp.write(tmp_path / f"plain-{name}")
    assert list(read_model(tmp_path / f"plain-{name}").variables) == ["x"]
    if name == "m.umb":
        # PRISM refuses an archive that does not say so.
        assert json.loads(member(tmp_path / name, "index.json"))["valuations"]["states"]["unique"]
        assert stormpy.build_model_from_umb(tmp_path / name).nr_states == len(result.policy)


def test_the_copies_of_a_valuation_are_counted_under_a_free_name():
    variables = {"copy": np.array([1, 1, 2, 1]), "r": np.array([0.0, -0.0, 0.0, 0.0]), "b": np.array([1, 1, 1, 0]) > 0}
    assert distinguished(variables)["copy_"].tolist() == [0, 1, 0, 0]
