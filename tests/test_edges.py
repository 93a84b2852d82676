"""Programs that are legal only as far as a property looks, and answers that Storm only approximates."""

import pytest
import stormpy

import sgps_storm


@pytest.fixture
def program(tmp_path):
    def written(text):
        (tmp_path / "m.prism").write_text(text)
        return str(tmp_path / "m.prism")

    return written


def test_several_properties_do_not_meet_a_fault_that_none_reaches(program):
    model = sgps_storm.load(program("dtmc module m x:[0..2]; [] true -> (x'=x+1); endmodule"))
    assert [each.get_value(0) for each in sgps_storm.check_all(model, ["P=? [ F x=2 ]", "P=? [ F x=1 ]"])] == [1, 1]


def test_an_endless_program_is_explained_up_to_its_verdict(program):
    model = sgps_storm.load(program("dtmc module m x:int; [] true -> 0.5:(x'=x+1) + 0.5:true; endmodule"))
    reduction = sgps_storm.preprocess(model, "P=? [ F x=5 ]", limits=sgps_storm.Limits(unbounded_states=1000))
    assert "model of 6" in str(reduction.explain())


def test_a_label_that_ends_without_deciding_is_not_blamed(program):
    text = """dtmc module m x:[0..3]; [] x=0 -> (x'=1); [] x=1 -> 0.5:(x'=2) + 0.5:(x'=3); [] x>1 -> true; endmodule
    label "pickup" = x=1; label "drop" = x=2;"""
    model = sgps_storm.load(program(text))
    assert "!pickup" not in str(sgps_storm.preprocess(model, 'P=? [ F ("pickup" & (F "drop")) ]', keep="x=1").explain())


def test_build_model_leaves_a_system_block_to_storm(program):
    text = "dtmc module m x:[0..1]; [a] x=0 -> (x'=1); endmodule module n y:[0..1]; [a] y=1 -> true; endmodule"
    parsed = stormpy.parse_prism_program(program(f"{text}\nsystem m ||| n endsystem"))
    with pytest.raises((RuntimeError, stormpy.exceptions.StormError), match="custom"):
        sgps_storm.build_model(parsed)
