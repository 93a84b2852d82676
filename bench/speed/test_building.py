"""What state valuations and choice labels add to `build_model`."""

import pytest
import stormpy

import sgps_storm
from bench.speed.stormpy_script import parsed
from bench.speed.test_field import FIELD, located, seconds_of


@pytest.mark.parametrize("name", ["crowds", "workshop_steady", "robot_mission"])
def test_valuations_and_choice_labels(note, pytestconfig, name):
    path, text = located(FIELD[name], pytestconfig.getoption("--qcomp"))
    program, prop = parsed(path, FIELD[name]["constants"], text)
    options = stormpy.BuilderOptions([prop], program).set_build_state_valuations().set_build_choice_labels()
    model = sgps_storm.build_model(program, options=options)
    assert model.has_choice_labeling() and model.state_valuations.get_number_of_entities() == model.nr_states
    plain = seconds_of(lambda _: sgps_storm.build_model(program, [prop]))
    ours = seconds_of(lambda _: sgps_storm.build_model(program, options=options))
    note("annotations", name, states=model.nr_states, plain=plain, ours=ours)
