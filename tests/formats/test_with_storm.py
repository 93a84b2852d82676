"""We read what Storm writes, and Storm reads what we write."""

import json
import os
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import stormpy
from gmpy2 import mpq

from sgps_storm.base.errors import InputError
from sgps_storm.formats.dispatch import read_model, write_model
from sgps_storm.model.model import Model
from tests.formats.fuzz import tar_of, umb_members
from tests.formats.samples import DRN, entries, listed, marked, save

WALK = """
module walk
  x : [-20..300] init 0;
  heads : bool;
  [] x > -20 & x < 9 -> 1/7 : (x'=x+1) + 4/7 : (x'=x-1) + 2/7 : (heads'=!heads);
  [] x = 3 -> (x'=300);
endmodule
label "low" = x < 0;
rewards "steps" [] true : 2; heads : 1/3; endrewards
rewards "height" x > 0 : x; endrewards
"""
each_time = pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
both_arithmetics = pytest.mark.parametrize("exact", [False, True])


def built(folder, kind, exact=False):
    program = stormpy.parse_prism_program(save(folder, {"m.pm": kind + WALK}), prism_compatibility=True)
    options = stormpy.BuilderOptions(build_full=True)
    options.set_build_state_valuations()
    options.set_build_choice_labels()
    return stormpy.build_model[stormpy.Rational if exact else float](program, options=options)


def storm_entries(model):
    rows = ((state, model.transition_matrix.get_row(state)) for state in range(model.nr_states))
    return {(state, entry.column): Fraction(str(entry.value)) for state, row in rows for entry in row}


def loaded(path, exact):
    if "umb" in path.name:
        return stormpy.build_model_from_umb(path)
    return stormpy.build_model_from_drn[stormpy.Rational if exact else float](path)


def assert_same(ours, theirs):
    def close(values):
        return values if ours.exact else pytest.approx(values, rel=1e-9)

    def numbers(values):
        return [Fraction(str(value)) for value in values]

    rates = numbers([1] * ours.states if ours.exit_rates is None else ours.exit_rates)
    assert {edge: p * rates[edge[0]] for edge, p in entries(ours).items()} == close(storm_entries(theirs))
    labels = {name: list(theirs.labeling.get_states(name)) for name in theirs.labeling.get_labels()}
    assert marked(ours) == labels
    for name in ("steps", "height"):
        assert numbers(ours.state_rewards[name]) == close(numbers(theirs.reward_models[name].state_rewards))
    steps = theirs.reward_models["steps"]
    if steps.has_transition_rewards:
        assert not steps.has_state_action_rewards
        on_edges = [entry.value for entry in steps.transition_rewards]
        assert numbers(ours.action_rewards["steps"][ours.sources()]) == close(numbers(on_edges))
    else:
        assert numbers(ours.action_rewards["steps"]) == close(numbers(steps.state_action_rewards))


@each_time
@pytest.mark.parametrize(("name", "exact"), [("m.drn", False), ("m.drn", True), ("m.umb", False)])
def test_we_read_storms_files(tmp_path, kind, name, exact):
    theirs = built(tmp_path, kind, exact)
    (stormpy.io.export_to_drn if "drn" in name else stormpy.io.export_to_umb)(theirs, tmp_path / name)
    ours = read_model(tmp_path / name, exact)
    assert_same(ours, theirs)
    valuations = [json.loads(str(theirs.state_valuations.to_json(state))) for state in range(theirs.nr_states)]
    assert listed(ours.variables) == {name: [values[name] for values in valuations] for name in ("x", "heads")}


@each_time
@both_arithmetics
@pytest.mark.parametrize("name", ["out.drn", "out.drn.gz", "out.DRN.xz", "out.umb", "out.umb.gz"])
def test_storm_reads_our_files(tmp_path, kind, exact, name):
    stormpy.io.export_to_drn(built(tmp_path, kind, exact=True), tmp_path / "m.drn")
    ours = read_model(tmp_path / "m.drn", exact)
    write_model(tmp_path / name, ours)
    theirs = loaded(tmp_path / name, exact)
    assert_same(ours, theirs)
    assert_same(read_model(tmp_path / name, exact), theirs)


@pytest.mark.parametrize("name", ["out.drn", "out.drn.gz", "out.tra"])
def test_a_model_that_is_written_in_many_pieces(tmp_path, name):
    states, rng = 70_000, np.random.default_rng(1)
    targets = (np.arange(states)[:, None] + [0, 1]).reshape(-1).astype(np.uint32) % states
    targets[-2:] = 0, states - 1
    first = rng.integers(1, 1024, states) / 1024
    ring = Model(
        np.arange(0, 2 * states + 1, 2, dtype=np.uint64),
        targets,
        np.column_stack((first, 1 - first)).reshape(-1),
        np.zeros(1, dtype=np.uint32),
        {"a": rng.random(states) < 0.5},
        state_rewards={"r": rng.random(states)},
        variables={"x": np.arange(states)},
        kind="dtmc",
    )
    write_model(tmp_path / name, ring)
    read = read_model(tmp_path / name)
    for part in ("offsets", "targets", "weights"):
        assert np.array_equal(getattr(read, part), getattr(ring, part))
    for part, key in (("labels", "a"), ("state_rewards", "r"), ("variables", "x")):
        assert np.array_equal(getattr(read, part)[key], getattr(ring, part)[key])


def awkward(tiny):
    """Rows that are unsorted and hold a target twice, in strided arrays, and labels with odd names."""
    half = (1 - tiny) / 2
    weights = np.repeat(np.array([half, tiny, half, tiny / tiny]), 2)[::2]
    labels = {name: np.array([False, True]) for name in ("(s = 5)", "[x", "größe", "a//b", "!")}
    labels["never"] = np.zeros(2, dtype=bool)
    targets = np.array([1, 0, 1, 1], dtype="<u8").view("<u4")[::2]
    return Model(np.array([0, 3, 4], dtype="u8"), targets, weights, np.array([1], dtype="u4"), labels, kind="dtmc")


@pytest.mark.parametrize("name", ["m.drn", "m.umb", "m.tra", "m.tra.xz"])
@pytest.mark.parametrize("tiny", [5e-324, 2.0**-30, mpq(1, 3**400)], ids=["denormal", "double", "rational"])
def test_nothing_is_lost(tmp_path, name, tiny):
    model = awkward(tiny)
    exact = model.exact
    write_model(tmp_path / name, model)
    again = read_model(tmp_path / name, exact)
    assert entries(again) == entries(model)
    assert marked(again) == {**marked(model), "init": [1], "deadlock": []}
    if "tra" not in name:
        theirs = loaded(tmp_path / name, exact)
        assert {edge: p if exact else float(p) for edge, p in storm_entries(theirs).items()} == entries(model)
        assert set(theirs.labeling.get_labels_of_state(1)) == {"init", *model.labels} - {"never"}


def test_the_explicit_files_are_in_prisms_dialect(tmp_path):
    model = awkward(0.25)
    chain = replace(model, labels={"goal": np.array([False, True])})
    write_model(tmp_path / "m.tra", replace(chain, exit_rates=np.array([2.0, 3.0]), kind="ctmc"))
    assert (tmp_path / "m.tra").read_text() == "# Transitions (CTMC)\n2 3\n0 0 0.5\n0 1 1.5\n1 1 3\n"
    assert (tmp_path / "m.lab").read_text() == '0="init" 1="deadlock" 2="goal"\n1: 0 2\n'


@pytest.mark.parametrize("name", ["m.drn", "m.tra", "m.pdf"])
def test_a_refused_output_leaves_nothing(tmp_path, name):
    chain = replace(awkward(0.25), labels={'a"b': np.array([False, True])})
    with pytest.raises(InputError, match="cannot"):
        write_model(tmp_path / name, chain)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("name", ["m.umb", "m.drn"])
def test_an_mdp_of_storm(tmp_path, name):
    theirs = built(tmp_path, "mdp")
    (stormpy.io.export_to_umb if "umb" in name else stormpy.io.export_to_drn)(theirs, tmp_path / name)
    ours = read_model(tmp_path / name)
    assert ours.choices.tolist() == list(theirs.nondeterministic_choice_indices)
    assert ours.targets.tolist() == [entry.column for entry in theirs.transition_matrix]
    assert ours.action_rewards["steps"].tolist() == list(theirs.reward_models["steps"].state_action_rewards)
    assert set(ours.actions.names if ours.actions else [""]) == {""}


@pytest.fixture
def members(tmp_path):
    return umb_members(read_model(save(tmp_path, {"m.drn": DRN})))


@pytest.mark.parametrize(
    ("member", "old", "new", "message"),
    [
        ("index.json", b'"#states": 4', b'"#states": 1000000000000', "calls for"),
        ("index.json", b'"#states": 4', b'"#states": 4000000000', "calls for"),
        ("index.json", b'"#branches": 8', b'"#branches": 4000000000', "calls for"),
        ("index.json", b'"time"', b'"tim"', "lacks"),
        ("branch-to-target.bin", np.uint64(3).tobytes(), np.uint64(2**32 + 3).tobytes(), "state 0 .* out of range"),
        ("branch-to-probability.bin", np.float64(1).tobytes(), np.float64("nan").tobytes(), "state 2 .* nan"),
        ("branch-to-probability.bin", np.float64(1).tobytes(), np.float64(0.9).tobytes(), "state 2 sum to 0.9"),
    ],
)
def test_damaged_umb(tmp_path, members, member, old, new, message):
    path = save(tmp_path, {"m.umb": tar_of({**members, member: members[member].replace(old, new)})})
    with pytest.raises(InputError, match=message):
        read_model(path)


def test_truncated_umb(tmp_path, members):
    data = tar_of(members)
    for length in range(0, len(data) - 1536, 128):
        with pytest.raises(InputError, match="truncated"):
            read_model(save(tmp_path, {"m.umb": data[:length]}))
