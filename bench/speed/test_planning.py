"""The planning MDPs of field.toml: what a policy adds to a check, and how the time grows with the states."""

import pytest

import sgps_storm
from bench.speed.test_field import FIELD, located, seconds_of

PLANNING = [name for name, case in FIELD.items() if case["group"] == "planning"]


def checked(name, constants=None):
    path, text = located(FIELD[name], None)
    return sgps_storm.model_checking(sgps_storm.load(path, constants or FIELD[name]["constants"]), text)


def with_values_and_policy(result):
    return result.to_numpy(), result.policy


@pytest.mark.parametrize("name", PLANNING)
def test_all_values_and_the_policy_beside_a_check(note, name):
    values, policy = with_values_and_policy(checked(name))
    assert 0 < len(policy.columns["state"]) <= len(values)
    check, ours = seconds_of(lambda _: checked(name)), seconds_of(lambda _: with_values_and_policy(checked(name)))
    note("policies", name, check=check, ours=ours)


@pytest.mark.parametrize("name", [name for name in PLANNING if "tenth" in FIELD[name]])
def test_ten_times_the_states(note, name):
    tenth = FIELD[name]["tenth"]
    # A check may explore only a part, so the states are counted by their values.
    assert len(checked(name).to_numpy()) == pytest.approx(10 * len(checked(name, tenth).to_numpy()), rel=0.1)
    note("growth", name, small=seconds_of(lambda _: checked(name, tenth)), large=seconds_of(lambda _: checked(name)))
