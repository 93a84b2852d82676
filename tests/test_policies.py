"""A policy as a controller runs it: by look-up, from its table alone, in simulation, and as a stormpy scheduler."""

import csv
import random
import re
from fractions import Fraction

import numpy as np
import pytest
import stormpy

import sgps_storm
from sgps_storm.base.limits import Limits
from sgps_storm.model.model import Model
from sgps_storm.policies import Policy
from sgps_storm.solve.countdown import counting_down
from tests.cli.test_policies import COURIER
from tests.oracles.chains import Plain, fraction
from tests.oracles.close import close
from tests.oracles.mdps import random_mdp
from tests.solve.test_mdps import hub, seeds

QUERIES = [
    'Pmax=? [ "a" U "b" ]',
    'Pmax=? [ (X "b") & (F ("a" & (X (F "c")))) ]',
    'Pmax=? [ (G F "a") & (G F "b") ]',
    'Pmax=? [ F<=4 "a" ]',
    'Pmin=? [ !"b" U[2,5] "a" ]',
    "Rmin=? [ C<=5 ]",
]
# Within 2 steps, walking gets there with 0.81 and a jump with 0.6. With one step left, only a jump can.
IN_TIME = 'Pmax=? [ F<=2 "door" ]'


@pytest.fixture
def courier(tmp_path):
    (tmp_path / "m.prism").write_text(COURIER)
    return sgps_storm.load(tmp_path / "m.prism")


class FromTheTable:
    """A controller that knows only the CSV file, and the manual."""

    def __init__(self, path, horizon):
        with open(path, newline="") as file:
            self.rows = list(csv.DictReader(file))
        self.parts, self.horizon = [name for name in ("automaton", "phase") if name in self.rows[0]], horizon

    def row(self, state, memory):
        return next(
            row
            for row in self.rows
            if int(row["state"]) == state
            and all(int(row[name]) == memory[name] for name in self.parts if memory)
            and int(row.get("steps_left", 0)) <= memory.get("steps_left", self.horizon)
        )

    def start(self, state):
        row = self.row(state, {})
        return {"steps_left": self.horizon} if "steps_left" in row else {name: int(row[name]) for name in self.parts}

    def choice(self, state, memory):
        return int(self.row(state, memory)["choice"])

    def step(self, state, memory, target):
        if "steps_left" in memory:
            return {"steps_left": max(memory["steps_left"] - 1, 0)}
        row = self.row(state, memory)
        changes = {name: dict(each.split("->") for each in row[f"next_{name}"].split()) for name in self.parts}
        return {name: int(changes[name].get(str(target), memory[name])) for name in self.parts}


def chain_under(controller, mdp, starts):
    """The chain of its states and memories. The first are those of `starts`."""
    nodes, rows, gains = [(state, controller.start(state)) for state in starts], [], []
    for state, memory in nodes:
        choice, row = controller.choice(state, memory), {}
        for target, weight in mdp.choices[state][choice].items():
            if (node := (target, controller.step(state, memory, target))) not in nodes:
                nodes.append(node)
            row[nodes.index(node)] = weight
        rows.append(row)
        gains.append(mdp.gains()[state][choice])
    labels = {
        name: {place for place, (state, _) in enumerate(nodes) if state in states}
        for name, states in mdp.labels.items()
    }
    return Plain(rows, labels, rewards={"r": (gains, [0] * len(gains))})


@pytest.mark.parametrize("text", QUERIES)
@seeds(5)
def test_look_ups_and_the_table_attain_the_optimum(seed, text, tmp_path):
    mdp = random_mdp(random.Random(seed), 8)
    result = sgps_storm.model_checking(mdp.build(), text)
    horizon = int((re.findall(r"\d+", text) or [0])[-1])
    for policy, starts in ((result.policy, mdp.initial), (result.policy.all_states, range(len(mdp.choices)))):
        policy.write(tmp_path / "p.csv")
        for controller in (policy, FromTheTable(tmp_path / "p.csv", horizon)):
            chain = chain_under(controller, mdp, starts).build(exact=True)
            attained = sgps_storm.model_checking(chain, re.sub("min|max", "", text))
            for place, state in enumerate(starts):
                assert result.get_value(state) == close(fraction(attained.get_value(place)))


def test_a_state_is_found_by_its_variables(courier):
    policy = sgps_storm.model_checking(courier, 'Pmax=? [ F "door" ]').policy
    assert (policy.start(), policy.action({"x": 1, "state": False}), policy.choice(0)) == ({}, "walk", 0)
    # The policy never falls into the ditch, but a controller may find itself there.
    assert 3 not in policy.columns["x"]
    assert policy.action({"state": 0, "x": np.int8(3)}) == "courier, line 9"
    for state, message in [
        ({"x": 1}, "lacks a value for state"),
        ({"x": 1, "stat": False}, 'no variable "stat"'),
        ({"x": 1, "state": True}, "no reachable state with x=1, state=true"),
        ({"x": "1", "state": False}, "must be a number"),
        (4, "from 0 to 3"),
    ]:
        with pytest.raises(sgps_storm.InputError, match=message):
            policy.action(state)
    with pytest.raises(sgps_storm.InputError, match="cannot lead to the state x=3"):
        policy.step(0, {}, {"x": 3, "state": False})
    with pytest.raises(sgps_storm.InputError, match="must be empty"):
        policy.action(0, {"steps_left": 1})


def test_a_policy_with_memory_refuses_what_it_is_not_made_for():
    policy = sgps_storm.model_checking(hub().build(), 'Pmax=? [ (G F "a") & (G F "b") ]').policy
    with pytest.raises(sgps_storm.InputError, match="all_states"):
        policy.action(1)
    with pytest.raises(sgps_storm.InputError, match="never reaches"):
        policy.action(0, dict.fromkeys(policy.start(), 99))
    assert policy.all_states.choice(1) == 0


def test_simulation_is_seeded_and_follows_the_probabilities(courier):
    policy = sgps_storm.model_checking(courier, IN_TIME).policy
    runs = policy.simulate(2, runs=20_000, seed=1)
    # A first step that stays is followed by a jump.
    assert (runs["x"][:, 2] == 2).mean() == pytest.approx(0.81 + 0.1 * 0.6, abs=0.01)
    assert set(zip(runs["x"][:, 1], runs["action"][:, 1], strict=True)) == {(0, "jump"), (1, "walk")}
    assert np.array_equal(runs["state"], policy.simulate(2, runs=20_000, seed=1)["state"])
    assert not np.array_equal(runs["state"], policy.simulate(2, runs=20_000, seed=2)["state"])
    with pytest.raises(sgps_storm.InputError, match="whole number"):
        policy.simulate(-1)


def test_a_budget_counts_down_by_the_cost_of_each_edge():
    """With 0.2 or more left, state 0 pays that to stay or moves on for free. With less it goes to state 2."""
    offsets, choices = np.uint64([0, 2, 3, 4, 5]), np.uint64([0, 2, 3, 4])
    mdp = Model(
        offsets, np.uint32([0, 1, 2, 1, 2]), np.array([0.5, 0.5, 1, 1, 1]), np.uint32([0]), choices=choices, kind="mdp"
    )
    points = np.uint32([0, 0]), np.array([2, 1]), np.uint32([0, 1])
    settings = {"name": "budget_left", "costs": np.array([2, 0, 1, 0, 3]), "unit": Fraction(1, 10)}
    controller = counting_down(mdp, mdp.initial, 5, *points, **settings)
    policy, found = Policy(controller), controller.unfolded(Limits())
    assert policy.step(0, {"budget_left": 0.3}, 0) == {"budget_left": Fraction(1, 10)}
    assert [policy.choice(0, {"budget_left": left}) for left in (0, 0.1, 0.2, 0.5)] == [1, 1, 0, 0]
    pairs = list(zip(found.model_states, found.memory["budget_left"] * 10, strict=True))
    assert pairs == [(0, 5), (0, 3), (1, 5), (0, 1), (1, 3), (2, 0)]
    assert found.chain.targets.tolist() == [1, 2, 3, 4, 2, 5, 4, 5]


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("text", ['Pmax=? [ F "a" ]', 'Pmin=? [ "a" U "b" ]', 'Rmin=? [ F "a" ]', "Rmax=? [ C ]"])
@seeds(2)
def test_storm_applies_our_scheduler(seed, text, exact):
    mdp = random_mdp(random.Random(seed), 8)
    mdp.initial, model = tuple(range(len(mdp.choices))), mdp.build(exact)
    result = sgps_storm.model_checking(model, stormpy.parse_properties(text)[0], extract_scheduler=True)
    assert (result.has_scheduler(), result.stats.delegated) == (True, None)
    scheduler = result.get_scheduler()
    assert (scheduler.memoryless, scheduler.deterministic, scheduler.partial) == (True, True, False)
    assert scheduler.get_choice(0).get_deterministic_choice() == result.policy.choice(0)
    assert scheduler.to_json_str(model)
    rational = mdp.build(exact=True)
    applied = rational.apply_scheduler(scheduler if exact else scheduler.to_value_type(stormpy.Rational))
    theirs = [stormpy.model_checking(each, stormpy.parse_properties(text)[0]) for each in (applied, rational)]
    assert list(map(str, theirs[0].get_value_vector())) == list(map(str, theirs[1].get_value_vector()))


def test_a_scheduler_with_memory_is_storms():
    result = sgps_storm.model_checking(hub().build(), 'Pmax=? [ (G F "a") & (G F "b") ]', extract_scheduler=True)
    assert (result.get_value(0), result.get_scheduler().memoryless) == (1, False)
    assert "memory" in result.stats.delegated
    assert set(result.policy.simulate(8)["state"][0]) == {0, 1, 2}


def test_a_policy_that_counts_down_is_no_scheduler(courier):
    result = sgps_storm.model_checking(courier, IN_TIME, extract_scheduler=True)
    assert (result.has_scheduler(), result.policy.start()) == (False, {"steps_left": 2})
    with pytest.raises(sgps_storm.UnsupportedError, match="policy"):
        result.get_scheduler()


SLOW_LOSSES = {
    # The cheap way costs 1e-12 for each later step, so it is the dear one from 100,002 steps on.
    "Rmin=? [ C<=1000000000000000 ]": (
        "[wrong] s=0 -> (s'=1); [right] s=0 -> (s'=2); [] s>0 -> true; endmodule "
        "rewards [wrong] true: 1; [right] true: 1.0000001; s=1: 1e-12; endrewards"
    ),
    # Waiting is safer for up to 500 steps, and by then the values have long been near their limit.
    "Pmax=? [ G<=1000000000000000 s!=1 ]": (
        "[wrong] s=0 -> 1e-15:(s'=1) + 1-1e-15:true; [right] s=0 -> 5e-13:(s'=1) + 1-5e-13:(s'=2); "
        "[] s>0 -> true; endmodule"
    ),
}


@pytest.mark.parametrize("text", SLOW_LOSSES)
def test_a_huge_horizon_keeps_no_choice_that_loses_slowly(text, tmp_path):
    (tmp_path / "m.prism").write_text(f"mdp module m s: [0..2]; {SLOW_LOSSES[text]}")
    policy = sgps_storm.model_checking(sgps_storm.load(tmp_path / "m.prism"), text).policy
    assert policy.action(0) == "right"
    assert policy.action(0, {"steps_left": 400}) == "wrong"
