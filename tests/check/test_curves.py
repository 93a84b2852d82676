"""Properties that differ only in a bound share a pass, and each gets its own value, bounds and errors."""

import json
import random
import subprocess
import sys
from fractions import Fraction

import gmpy2
import pytest

import sgps_storm
from sgps_storm.linear.stepping import squaring, steps
from tests.oracles.chains import fraction, random_chain
from tests.oracles.close import close

COIN = """{kind}
const double p;
const int k;
module coin
  x : [0..1];
  [] x=0 -> p : (x'=1) + 1-p : true;
  {more}
  [] x=1 -> true;
endmodule
rewards "waiting" x=0 : 1; endrewards
"""


@pytest.fixture
def taken(monkeypatch):
    """The length of each stretch of steps that a kernel has taken."""
    stretches, advanced = [], steps.Steps._advanced

    def counted(self, values, count, *others, **named):
        stretches.append(count)
        return advanced(self, values, count, *others, **named)

    monkeypatch.setattr(steps.Steps, "_advanced", counted)
    return stretches


def coin(folder, kind="dtmc"):
    more = "[] x=0 -> p/2 : (x'=1) + 1-p/2 : true;" * (kind == "mdp")
    (path := folder / "coin.prism").write_text(COIN.format(kind=kind, more=more))
    return path


def holds(result, truth):
    lower, upper = result.get_lower_bound(0), result.get_upper_bound(0)
    return lower <= truth <= upper and upper - lower <= 1e-8 * truth + 1e-280


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_every_form_of_bound_in_any_order_has_the_value_that_it_has_alone(seed, exact):
    rng = random.Random(seed)
    chain = random_chain(rng)
    forms = ['F<={} "b"', 'G<{} "a"', '"a" U[2,{}] "b"', '"a" U>={} "b"', 'F={} "b"', '"a" W<={} "b"']
    bounds = [rng.randrange(2, 50) for _ in range(4)]
    texts = [f"P{asked} [ {form.format(k)} ]" for k in bounds for form in forms for asked in ("=?", ">=1")]
    texts += [f'filter(sum, P=? [ F<={k} "b" ], {states})' for k in bounds for states in ("true", '!"b"')]
    model, rationals = chain.build(exact=exact), chain.build(exact=True)
    for text, result in zip(texts, sgps_storm.check_all(model, texts), strict=True):
        alone = sgps_storm.model_checking(rationals, text)
        for state in (*model.initial_states, model.nr_states - 1):
            if ">=1 [" in text:
                assert result[state] == alone[state], text
            else:
                value, expected = result.get_value(state), fraction(alone.get_value(state))
                assert fraction(value) == expected if exact else value == close(expected), text


@pytest.mark.parametrize("order", ["up", "down", "mixed"])
@pytest.mark.parametrize(
    ("kind", "p", "stride"),
    [
        *((kind, *each) for kind in ("dtmc", "mdp") for each in [("1e-2", 1), ("1e-3", 1000), ("1e-6", 10**4)]),
        ("dtmc", "0.5", 10**12),
    ],
)
def test_curves_follow_the_geometric_distribution(tmp_path, kind, order, p, stride):
    model, bounds = sgps_storm.load(coin(tmp_path, kind), {"p": p}), [k * stride for k in range(12)]
    bounds = {"up": bounds, "down": bounds[::-1], "mixed": random.Random(0).sample(bounds, len(bounds))}[order]
    best, worst = ("max", "min") if kind == "mdp" else ("", "")
    for k in bounds:
        with gmpy2.context(precision=200):
            left = (1 - gmpy2.mpfr(p)) ** k
            truths = {
                f"P{best}=? [ F<={k} x=1 ]": 1 - left,
                f"R{worst}=? [ C<={k} ]": (1 - left) / gmpy2.mpfr(p),
                f"R{worst}=? [ I={k} ]": left,
            }
        for text, truth in truths.items():
            assert holds(sgps_storm.model_checking(model, text), truth), text


@pytest.mark.parametrize("bounds", [range(1, 301), range(300, 0, -1)])
def test_a_curve_takes_few_more_steps_than_its_last_point(tmp_path, taken, bounds):
    texts = [f"Pmax=? [ F<={k} x=1 ]" for k in bounds]
    results = sgps_storm.check_all(sgps_storm.load(coin(tmp_path, "mdp"), {"p": "0.001"}), texts)
    assert [each.get_value(0) for each in results] == close([1 - Fraction(999, 1000) ** k for k in bounds])
    assert 300 <= sum(taken) <= 340
    assert len(taken) <= 12


def test_a_curve_squares_its_matrix_once(tmp_path, monkeypatch):
    squares, square = [], squaring.square
    monkeypatch.setattr(squaring, "square", lambda *arguments: squares.append(1) or square(*arguments))
    model = sgps_storm.load(coin(tmp_path), {"p": "1e-12"})
    sgps_storm.check_all(model, [f"P=? [ F<={k}000000000 x=1 ]" for k in range(1, 9)])
    assert 30 <= len(squares) <= 33


def test_a_bound_that_fails_costs_no_other_property_its_value(tmp_path):
    (path := tmp_path / "rich.prism").write_text(
        "dtmc module m x : bool; [] true -> true; endmodule rewards true : 1e305; endrewards"
    )
    texts = [f"R=? [ C<={k} ]" for k in (2, 1900, 3, 0.5, 4)]
    command = [sys.executable, "-m", "sgps_storm", "check", path, "--json", *(f"--prop={text}" for text in texts)]
    records = json.loads(subprocess.run(command, capture_output=True, text=True, timeout=60).stdout)["results"]
    assert [each["value"] for each in records[::2]] == close([2e305, 3e305, 4e305])
    assert "too large" in records[1]["error"]
    assert "whole number" in records[3]["error"]
