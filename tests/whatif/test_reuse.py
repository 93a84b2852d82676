"""A derivative orders and factors each component once, for the values and for the expected visits."""

import pytest

import sgps_storm
from sgps_storm.linear import _solve

GRID = """dtmc
const double p;
module walk
  x : [0..40] init 20; y : [0..40] init 20;
  [] true -> p : (x'=min(x+1, 40)) + 0.5-p : (x'=max(x-1, 0)) + 0.25 : (y'=min(y+1, 40)) + 0.25 : (y'=max(y-1, 0));
endmodule
rewards true : 1; endrewards
"""


@pytest.mark.parametrize("text", ["P=? [ x>0 U x=40 ]", "R=? [ F x=40 ]", "S=? [ x>20 ]"])
def test_the_grid_is_factored_once(tmp_path, monkeypatch, text):
    path, calls, solve = tmp_path / "grid.prism", [], _solve.solve
    path.write_text(GRID)

    def watched(*arguments):
        solve(*arguments)
        *_, transposed, _, kept = arguments
        calls.append((transposed, kept, kept.stages()))

    with monkeypatch.context() as patch:
        patch.setattr(_solve, "solve", watched)
        slope = sgps_storm.derivatives(sgps_storm.load(path, {"p": 0.251}), text)["p"]
    (one_way, first, before), (other_way, second, after) = calls
    assert one_way != other_way
    assert first is second
    assert before == after == (1, 1, 1)
    low, high = (
        sgps_storm.model_checking(sgps_storm.load(path, {"p": p}), text).get_value(0) for p in (0.250999, 0.251001)
    )
    assert slope == pytest.approx((high - low) / 2e-6, rel=1e-6)
