"""Derivatives and crossings of values with a time bound, against differences of the matrix exponential."""

import json
import math
import subprocess
import sys
from fractions import Fraction

import gmpy2
import numpy as np
import pytest

import sgps_storm
from tests.oracles import exponential
from tests.oracles.close import close

PLANT = """ctmc
const double fail; const double mend; const double cost; const double S; const double T;
module m x:[0..3];
  [] x=0 -> 2*fail:(x'=1) + cost:true;
  [fix] x=1 -> mend:(x'=0);
  [] x=1 -> fail:(x'=2) + fail/mend:(x'=3);
  [] x=2 -> 1/(1+mend):(x'=0);
  [] x=3 -> true;
endmodule
rewards x=0:-1; x=2:cost*cost; [fix] true:cost; endrewards"""
X = np.arange(4)


def value(text, fail, mend, cost, S, T):
    rows = [{1: 2 * fail}, {0: mend, 2: fail, 3: fail / mend}, {0: 1 / (1 + mend)}, {}]

    def until(stay, goal, start, width):
        within = exponential.expected(rows, goal.astype(int).tolist(), width, moving=stay & ~goal)
        return exponential.expected(rows, np.where(stay, within, 0), start, moving=stay)[0]

    return {
        "P=? [ F<=T x=2 ]": lambda: until(X >= 0, X == 2, 0, T),
        "P=? [ G<=2*T x<2 ]": lambda: 1 - until(X >= 0, X >= 2, 0, 2 * T),
        "P=? [ F=T x=1 ]": lambda: until(X >= 0, X == 1, T, 0),
        "P=? [ x!=2 U[S,T] x=1 ]": lambda: until(X != 2, X == 1, S, T - S),
        "P=? [ x!=2 U>=S x=3 ]": lambda: until(X != 2, X == 3, S, 1e40),
        "R=? [ I=T ]": lambda: exponential.expected(rows, [-1, 0, cost * cost, 0], T)[0],
        "R=? [ C<=S+T ]": lambda: exponential.expected(
            rows, [-1, cost * mend, cost * cost, 0], S + T, is_cumulative=True
        )[0],
    }[text]()


@pytest.mark.filterwarnings("ignore:the derivative by")
@pytest.mark.parametrize("point", [("0.3", "2", "1.5", "0.5", "2"), ("1e-6", "30", "7", "1e4", "1e5")])
@pytest.mark.parametrize(
    "text",
    [
        "P=? [ F<=T x=2 ]",
        "P=? [ G<=2*T x<2 ]",
        "P=? [ F=T x=1 ]",
        "P=? [ x!=2 U[S,T] x=1 ]",
        "P=? [ x!=2 U>=S x=3 ]",
        "R=? [ I=T ]",
        "R=? [ C<=S+T ]",
    ],
)
def test_derivatives_by_rates_rewards_and_times(tmp_path, monkeypatch, text, point):
    monkeypatch.setattr(exponential, "BITS", 400)
    (path := tmp_path / "plant.sm").write_text(PLANT)
    constants = dict(zip(("fail", "mend", "cost", "S", "T"), map(Fraction, point), strict=True))
    found = sgps_storm.derivatives(sgps_storm.load(path, constants), text)
    with exponential.long_arithmetic():
        exact, step = {name: gmpy2.mpq(each) for name, each in constants.items()}, gmpy2.mpq(1, 10**25)
        own = value(text, **exact)
        for name, each in exact.items():
            slope = (value(text, **exact | {name: each + step}) - own) / step
            scale = min(own, 1 - own) if text.startswith("P") else abs(own)
            assert found[name] == pytest.approx(float(slope), rel=1e-7, abs=float(1e-9 * scale / each)), name


@pytest.fixture
def whatif(tmp_path):
    (tmp_path / "m.sm").write_text(
        "ctmc const double r=2; module m x:bool; [] !x -> r:(x'=true); [] x -> true; endmodule"
    )

    def results(*arguments):
        command = [sys.executable, "-m", "sgps_storm", "whatif", "m.sm", *arguments, "--json"]
        return json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=60).stdout)["results"]

    return results


def test_the_constants_of_a_property_have_derivatives_where_they_only_give_the_time(whatif):
    text = """const double days; const double T = days/4; const int n = 1;
    P=? [ F<=T x ]; P=? [ F<=1 x ]; P=? [ F<=n*free x ]; P=? [ F<=free x & free>0 ]"""
    first, plain, free, atom = whatif("--prop", text, "--constants", "days=4,free=1")
    rest = math.exp(-2)
    assert first["derivatives"] == close({"r": rest, "T": 2 * rest, "days": rest / 2}, rel=1e-9)
    assert plain["derivatives"] == atom["derivatives"] == close({"r": rest}, rel=1e-9)
    assert (free["derivatives"], free["shaping"]) == (close({"r": rest, "free": 2 * rest}, rel=1e-9), ["n"])
    assert atom["shaping"] == ["free"]


def test_crossings_in_time_and_in_a_rate(whatif):
    assert whatif("--prop", "P>0.99 [ F<=T x ]", "--find", "T=0:1e6")[0]["crossing"] == close({"T": math.log(10)}, 1e-9)
    assert whatif("--prop", "P>0.9 [ F<=1 x ]", "--find", "r=1:9")[0]["crossing"] == close({"r": math.log(10)}, 1e-9)


def test_a_crossing_in_a_long_mission_has_no_warning_of_digits_that_nobody_asked_for(tmp_path):
    text = "ctmc module m x:[0..2]; [] x=0 -> 2e-4:(x'=1); [] x=1 -> 60:(x'=0) + 1e-4:(x'=2); [] x=2 -> true; endmodule"
    (path := tmp_path / "pump.sm").write_text(text)
    words = ["whatif", path, "--prop", "P<1e-3 [ F<=T x=2 ]", "--find", "T=1:1e9", "--json"]
    done = subprocess.run([sys.executable, "-m", "sgps_storm", *words], capture_output=True, text=True, check=True)
    mean = (60 + 3e-4) / 2e-8
    assert json.loads(done.stdout)["results"][0]["crossing"] == close({"T": -mean * math.log1p(-1e-3)}, 1e-6)
    assert not done.stderr
