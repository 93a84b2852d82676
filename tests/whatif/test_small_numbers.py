"""Derivatives of weights whose digits cancel, and crossings close to 0, against closed forms."""

import json
import math
from fractions import Fraction

import pytest

import sgps_storm
from sgps_storm.cli.main import main
from tests.explore.support import written
from tests.explore.test_reals import ECC, TRIES
from tests.oracles.close import close


def slope(tmp_path, text, query, **constants):
    return sgps_storm.derivatives(sgps_storm.load(written(tmp_path, text), constants=constants), query)["p"]


@pytest.mark.parametrize("p", [Fraction(1, 10**12), Fraction(1, 10**15), Fraction(1, 10**40)])
def test_a_binomial_tail(tmp_path, p):
    expected = 3 * math.comb(400, 3) * p**2 * (1 - p) ** 397
    assert slope(tmp_path, ECC.replace("72", "400"), "P=? [ X lost ]", p=p) == close(float(expected), rel=1e-12)


@pytest.mark.parametrize(
    ("weight", "expected"),
    [
        ("pow(1-pow(2.718281828459045,-p*n),2)", 18e-18),
        ("pow(1+p*n,0.5)-1-p*n/2+0.5", -9e-18 / 4),
        ("p*n-log(1+p*n,2)*log(2,3)/log(2,3)*p", 3),
        ("pow(log(1+p*n,2),2)", 18e-18 / math.log(2) ** 2),
        ("0.5+pow(p*x,0.5)+p*p", 2e-18),
    ],
)
def test_functions_near_their_zeros(tmp_path, weight, expected):
    text = TRIES.format(f"const double p = 1e-18; formula w = {weight};", 3)
    assert slope(tmp_path, text, "P=? [ F x=1 ]") == close(expected, rel=1e-12)


def test_many_distinct_weights(tmp_path):
    text = """dtmc const double p = 1e-9; module m n:[1..6000]; lost:bool;
        [] !lost & n<6000 -> pow(1+p*n,2)-1-2*p*n:(lost'=true) + 2+2*p*n-pow(1+p*n,2):(n'=n+1);
        [] lost | n=6000 -> true; endmodule"""
    kept = math.prod(1 - (1e-9 * n) ** 2 for n in range(1, 6000))
    expected = kept * sum(2e-9 * n * n / (1 - (1e-9 * n) ** 2) for n in range(1, 6000))
    assert slope(tmp_path, text, "P=? [ F lost ]") == close(expected, rel=1e-11)


def test_a_weight_at_its_maximum_still_has_an_effect(tmp_path, capfd):
    text = TRIES.format("const double p = 0.5; const double idle = 0.5; const double w = p*(1-p);", 3)
    assert main(["whatif", written(tmp_path, text), "--prop", "P=? [ F x=1 ]"]) == 0
    rows = {line.split()[0]: line for line in capfd.readouterr().out.splitlines()}
    assert ("stationary point" in rows["p"], "no effect" in rows["idle"]) == (True, True)


@pytest.mark.parametrize(
    ("weight", "threshold", "span", "expected"),
    [
        ("p*p*p", "<1e-207", "0:0.1", 1e-69),
        ("p*p*p", "<8e-117", "0:0.1", 2e-39),
        ("p*p", "<4e-300", "-0.1:0", -2e-150),
        ("max(p-1e-60,0)", ">0", "-0.1:0.1", 1e-60),
        ("p*p*p", ">0", "0:0.1", 0),
    ],
)
def test_a_crossing_close_to_zero(tmp_path, capfd, weight, threshold, span, expected):
    path = written(tmp_path, TRIES.format(f"const double p; formula w = {weight};", 3))
    assert main(["whatif", path, "--prop", f"P{threshold} [ F x=1 ]", f"--find=p={span}", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["results"][0]["crossing"]["p"] == close(expected, rel=1e-9)
