"""Curves, crossings and sweeps, called from Python."""

import io
import json
import math
from fractions import Fraction

import numpy as np
import pytest
import stormpy

import sgps_storm
from sgps_storm import InputError, SgpsWarning, curve, find_crossing, run_sweep
from sgps_storm.whatif import varying
from tests.explore.support import written
from tests.oracles.close import close
from tests.sweep.support import read_csv

LINK = """dtmc const double loss; const int N; module m n:[0..N]; sent:bool;
[] !sent & n<N -> loss:(n'=n+1) + 1-loss:(sent'=true); [] sent | n=N -> true; endmodule label "failed" = n=N;"""
DECAY = "ctmc module m up:bool init true; [] up -> 2:(up'=false); [] !up -> 1:true; endmodule"
FAILS = 'P=? [ F "failed" ]'


def test_a_curve_over_a_constant_or_a_bound(tmp_path):
    losses = np.linspace(0, 1, 5)
    for model, constants in ((LINK, {"N": 3}), (sgps_storm.load(LINK, "N=3,loss=0.9"), None)):
        found = curve(model, FAILS, "loss", losses, constants)
        assert found["loss"].tolist() == losses.tolist() and found["value"].tolist() == close(list(losses**3))
        assert (found["lower"] <= losses**3).all() and (losses**3 <= found["upper"]).all()
    found = curve(DECAY, "P=? [ F<=t !up ]", "t", [2, 0.5, 0])
    assert found["value"].tolist() == close([1 - math.exp(-4), 1 - math.exp(-1), 0], rel=1e-6)
    exact = curve(LINK, sgps_storm.ltl("F failed"), "N", range(1, 3), "loss=1/3", exact=True)
    assert exact["value"].tolist() == [Fraction(1, 3), Fraction(1, 9)]
    assert curve(LINK, 'P<0.2 [ F "failed" ]', "N", [2, 3], "loss=0.5")["value"].tolist() == [False, True]
    program = stormpy.parse_prism_program(written(tmp_path, LINK))
    built = stormpy.build_model(stormpy.instantiate_constants(program, "N=1,loss=0.5")[0])
    for model in (built, sgps_storm.from_matrix([[0.5, 0.5], [0, 1]], {"failed": [1]})):
        assert curve(model, 'P=? [ F<=k "failed" ]', "k", [0, 1])["value"].tolist() == [0, 0.5]


def test_stormpys_properties_keep_storms_meaning(tmp_path):
    """PRISM would read the first as `F (("failed" & n=0) | sent)`, which is 1 less the chance of a failure."""
    program = stormpy.parse_prism_program(written(tmp_path, LINK))
    never, fails, safe = stormpy.parse_properties('P=? [F "failed" & n=0 | sent]; P=? [F n=N]; P<1/8 [F n=N]', program)
    assert curve(LINK, never, "N", [1], "loss=0.5", dialect="prism")["value"].tolist() == [0]
    assert curve(program, fails, "N", [1, 2], "loss=0.5")["value"].tolist() == [0.5, 0.25]
    assert find_crossing(program, safe, "loss", 0, 1, "N=3").at == close(0.5, rel=1e-9)
    assert run_sweep(LINK, [fails, never], "N=2,loss=0.5", workers=1)["value"].tolist() == [0.25, 0]


def test_a_curve_of_a_property_that_a_jani_model_names(tmp_path):
    program = stormpy.parse_prism_program(written(tmp_path, LINK))
    document = json.loads(str(program.to_jani([])[0]))
    values = {"op": "Pmax", "exp": {"op": "F", "exp": "failed"}}
    expression = {"op": "filter", "fun": "values", "states": {"op": "initial"}, "values": values}
    document["properties"] = [{"name": name, "expression": expression} for name in ("fails", "other")]
    assert curve(json.dumps(document), "fails", "N", [1, 2], "loss=0.5")["value"].tolist() == [0.5, 0.25]


def test_crossings_are_those_of_the_closed_form():
    safe = 'P<0.001 [ F "failed" ]'
    real = find_crossing(LINK, safe, "loss", 0.01, 0.5, {"N": 3})
    assert float(real) == close(0.1, rel=1e-9) and real.verdicts == (True, False)
    assert real.between[0] <= 0.1 <= real.between[1] and "crossing loss=0.1 " in repr(real)
    assert find_crossing(sgps_storm.load(LINK, "N=1,loss=0.5"), safe, "N", 1, 100).at == 10
    none = find_crossing(LINK, safe, "loss", 0.2, 0.5, "N=3")
    assert (none.at, none.verdicts) == (None, (False, False))
    with pytest.raises(InputError, match="no crossing"):
        float(none)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: curve(LINK, FAILS, "los", [0.5], "N=1,loss=0.1"), 'no constant "los"'),
        (lambda: curve(LINK, FAILS, "loss", [0.5, 2], "N=1"), "At loss=2"),
        (lambda: curve(LINK, FAILS, "loss", [], "N=1"), "at least one"),
        (lambda: curve(LINK, FAILS, "loss", 0.5, "N=1"), "list of values"),
        (lambda: curve(LINK, f"{FAILS}; {FAILS}", "loss", [0.5], "N=1"), "Only one property"),
        (lambda: curve(LINK + " init !sent endinit", FAILS, "loss", [0.5], "N=1"), "initial states differ"),
        (lambda: find_crossing(LINK, FAILS, "loss", 0, 1, "N=1"), "threshold"),
        (lambda: find_crossing(LINK, FAILS, "loss", 1, 0, "N=1"), "lower one first"),
        (lambda: run_sweep(LINK, FAILS, "N=1,loss=0.5", plot="N"), "needs a folder"),
        (lambda: run_sweep(LINK, FAILS, "N=1,loss=0.5", timout=3), '"timeout"'),
        (lambda: run_sweep(LINK, FAILS, "N=1,loss=0.5", workers=0), "at least 1"),
    ],
)
def test_wrong_calls_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_progress_is_shown_only_for_long_work_and_is_then_cleared(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    for quiet_seconds, progress, is_shown in ((0, True, True), (0, False, False), (math.inf, True, False)):
        monkeypatch.setattr(varying, "QUIET_SECONDS", quiet_seconds)
        monkeypatch.setattr("sys.stderr", terminal := Terminal())
        curve(LINK, FAILS, "N", [1, 2], "loss=0.5", progress=progress)
        text = terminal.getvalue()
        assert ("1/2 checks" in text and "N=2" in text and text.endswith("\r\033[K")) if is_shown else not text


def test_a_sweep_gives_the_columns_of_its_file_and_can_be_resumed(tmp_path, capfd):
    arguments = LINK, [FAILS], {"N": range(1, 3), "loss": np.array([0.5, 2.0])}
    with pytest.warns(SgpsWarning, match="first error"):
        found = run_sweep(*arguments, output=tmp_path, workers=1, timeout=60, progress=False)
    assert (found["N"].tolist(), found["loss"].tolist()) == ([1, 1, 2, 2], [0.5, 2, 0.5, 2])
    np.testing.assert_equal(found["value"], [0.5, np.nan, 0.25, np.nan])
    assert found["status"].tolist() == ["ok", "error"] * 2 and set(found["model"]) == {"model1.prism"}
    assert list(found) == list(read_csv(tmp_path / "results.csv")[0])
    journal = (tmp_path / "results.jsonl").read_bytes()
    with pytest.warns(SgpsWarning):
        np.testing.assert_equal(run_sweep(*arguments, output=tmp_path, progress=False)["value"], found["value"])
    assert (tmp_path / "results.jsonl").read_bytes() == journal and capfd.readouterr() == ("", "")
