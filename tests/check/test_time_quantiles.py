"""Quantiles of time, against closed forms and the matrix exponential."""

import math
import os
import random

import gmpy2
import numpy as np
import pytest

import sgps_storm
from sgps_storm.base.errors import InputError, UnsupportedError
from tests.oracles.chains import Plain
from tests.oracles.close import close
from tests.oracles.exponential import expected, stiff_rows

ROUNDS = int(os.environ.get("SGPS_RANDOM_ROUNDS", "1"))
FORK = """ctmc module m x:[0..2]; [] x=0 -> 1:(x'=1) + 3:(x'=2); [] x>0 -> true; endmodule
rewards "wait" x=0:2; endrewards rewards "odd" x=0:1; x=1:-1; endrewards"""


@pytest.fixture
def fork(tmp_path):
    (path := tmp_path / "fork.sm").write_text(FORK)
    return sgps_storm.load(path)


@pytest.mark.parametrize("precision", [1e-6, 1e-10])
@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("min t, P>=0.99 [ F<=t x>0 ]", math.log(100) / 4),
        ("t, P>1e-200 [ F<t x>0 ]", 1e-200 / 4),
        ("min t, P>=1-1e-40 [ F<=t x>0 ]", 10 * math.log(10)),
        ("max t, P<0.2 [ x=0 U<=t x=1 ]", math.log(5) / 4),
        ("max t, P>=0.999999999 [ G<=t x=0 ]", -math.log1p(-1e-9) / 4),
        ("min t, P<=0.8 [ x=0 W<=t x=2 ]", math.log(5) / 4),
        ('min t, R{"wait"}>=0.25 [ C<=t ]', math.log(2) / 4),
    ],
)
def test_closed_forms(fork, text, truth, precision):
    result = sgps_storm.model_checking(fork, f"quantile({text})", precision=precision)
    lower, upper = result.get_lower_bound(0), result.get_upper_bound(0)
    assert lower <= truth <= upper <= lower * (1 + 2 * precision)
    assert lower <= result.get_value(0) <= upper


@pytest.mark.parametrize(
    ("text", "truths"),
    [
        ("t, P>=0.25 [ F<=t x=1 ]", [math.inf, 0, math.inf]),
        ("t, P>=1 [ F<=t x>0 ]", [math.inf, 0, 0]),
        ("t, P>1 [ F<=t x>0 ]", [math.inf] * 3),
        ("t, P>0 [ F<=t x=1 ]", [0, 0, math.inf]),
        ("t, P>=0 [ F<=t x=1 ]", [0, 0, 0]),
        ("t, P>=0.75 [ G<=t x!=1 ]", [math.inf, -math.inf, math.inf]),
        ("t, P>=1 [ G<=t x!=1 ]", [0, -math.inf, math.inf]),
        ('t, R{"wait"}>=0.5 [ C<=t ]', [math.inf] * 3),
    ],
)
def test_no_time_is_enough_or_any_is(fork, text, truths):
    found = [sgps_storm.model_checking(fork, f"filter(max, quantile({text}), x={x})").get_value(0) for x in range(3)]
    assert found == truths


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("max t, P>=0.5 [ F<=t x>0 ]", InputError),
        ("t, P>=0.5 [ F=t x>0 ]", UnsupportedError),
        ("t, P>=0.5 [ F<=2*t x>0 ]", UnsupportedError),
        ('t, R{"odd"}>=0.1 [ C<=t ]', UnsupportedError),
    ],
)
def test_what_is_refused(fork, text, error):
    with pytest.raises(error, match="quantile"):
        sgps_storm.model_checking(fork, f"quantile({text})")


def test_a_refusal_names_its_cause(fork, tmp_path):
    for text, cause in (("P>=0.5 [ F>=t x=1 ]", "of the form <=t"), ('R{"odd"}>=0.1 [ C<=t ]', "not negative")):
        with pytest.raises(UnsupportedError, match=cause):
            sgps_storm.model_checking(fork, f"quantile(t, {text})")
    (path := tmp_path / "births.sm").write_text("ctmc module m n : int init 0; [] true -> 1 : (n'=n+1); endmodule")
    with pytest.raises(sgps_storm.LimitError, match=r"seems endless.*A quantile of time needs all states"):
        sgps_storm.model_checking(
            sgps_storm.load(path), "quantile(t, P>=0.5 [ F<=t n<0 ])", limits=sgps_storm.Limits(unbounded_states=100)
        )


def test_a_quantile_is_a_number_like_another(fork):
    result = sgps_storm.model_checking(fork, "4 * quantile(t, P>=0.5 [ F<=t x>0 ]) - 1")
    assert result.get_value(0) == close(math.log(2) - 1, rel=1e-8)


@pytest.mark.parametrize("seed", range(4 * ROUNDS))
def test_the_bounds_enclose_the_crossing_on_stiff_chains(seed):
    rng = random.Random(seed)
    rows = [row | {state + 1: 10 ** rng.uniform(-8, 0)} for state, row in enumerate(stiff_rows(rng, 3))] + [{3: 1}]
    level, moving = rng.choice(["0.000001", "0.5", "0.999999"]), np.arange(4) < 3
    model = Plain(rows, {"end": {3}}).build(kind="Ctmc")
    result = sgps_storm.model_checking(model, f'quantile(t, P>={level} [ F<=t "end" ])')
    lower, upper = result.get_lower_bound(0), result.get_upper_bound(0)
    before, after = (expected(rows, [0, 0, 0, 1], time, moving=moving)[0] for time in (lower, upper))
    assert before < gmpy2.mpq(level) < after
    assert upper <= lower * (1 + 2e-6)
