"""Python callers get the warnings that the command prints, at their own line."""

import warnings

import pytest

import sgps_storm
from tests.cli.test_command import run
from tests.formats.samples import save

CUT = {"m.tra": "dtmc\n0 1 0.5\n0 2 0.5\n1 3 1\n", "m.lab": "#DECLARATION\ninit goal\n#END\n0 init\n3 goal\n"}
STUCK = """dtmc const double p = 0.25;
module m x : [0..3]; [] x=0 -> p : (x'=1) + 1-p : (x'=2); [] x=1 -> true; endmodule label "goal" = x=1;"""
STIFF = """dtmc module m x : [0..3];
[] x=0 -> 1e-12 : (x'=2) + 1-1e-12 : (x'=1); [] x=1 -> 1e-12 : (x'=3) + 1-1e-12 : (x'=0); [] x>1 -> true;
endmodule label "goal" = x=2;"""
GOAL = 'P=? [ F "goal" ]'


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    ours = [each for each in caught if each.category is sgps_storm.SgpsWarning]
    assert {(each.filename, each.lineno) for each in ours} == {(__file__, call.__code__.co_firstlineno)}
    return {str(each.message) for each in ours}


def printed(*arguments):
    lines = run(*arguments).stderr.splitlines()
    return {line.partition("warning: ")[2] for line in lines if "warning: " in line}


@pytest.mark.parametrize("files", [CUT, {"m.tra": "2 2\n0 1 1\n1 1 1\n"}, {"m.pm": STUCK}])
def test_the_same_as_the_command(tmp_path, files):
    path, text = save(tmp_path, files), 'P=? [ G F "deadlock" ]'
    given = heard(lambda: sgps_storm.model_checking(sgps_storm.load(path), text))
    assert given == printed("check", path, "--prop", text)


@pytest.mark.parametrize(
    "use",
    [
        lambda model: model.nr_states,
        lambda model: sgps_storm.check_all(model, [GOAL, GOAL]),
        lambda model: sgps_storm.preprocess(model, GOAL).explain(),
        lambda model: sgps_storm.derivatives(model, GOAL),
    ],
)
def test_a_program_warns_where_it_is_explored(tmp_path, use):
    model = sgps_storm.load(save(tmp_path, {"m.pm": STUCK}))
    with pytest.warns(sgps_storm.SgpsWarning, match="deadlock") as caught:
        use(model)
    assert {(each.filename, each.lineno) for each in caught} == {(__file__, use.__code__.co_firstlineno)}


def test_a_matrix_with_an_empty_row():
    (message,) = heard(lambda: sgps_storm.from_matrix([[0, 1], [0, 0]]))
    assert "state 1 has no transition" in message


def test_a_product_that_is_too_stiff_for_storm(tmp_path):
    model = sgps_storm.load(save(tmp_path, {"m.pm": STIFF}))
    (message,) = heard(lambda: sgps_storm.preprocess(model, GOAL, strategy="none"))
    assert "the product is stiff" in message


def test_a_filter_can_make_it_an_error_every_time(tmp_path):
    model = sgps_storm.load(save(tmp_path, {"m.pm": STUCK}))
    with warnings.catch_warnings():
        warnings.simplefilter("error", sgps_storm.SgpsWarning)
        for _ in range(2):
            with pytest.raises(RuntimeWarning, match="deadlock"):
                sgps_storm.model_checking(model, GOAL)
