"""Plots, from outcomes that are given."""

import math

import pytest

from sgps_storm.sweep import table
from sgps_storm.sweep.drawing import draw, figure_of
from sgps_storm.sweep.job import Outcome, Quota, Status
from sgps_storm.sweep.plan import Grid, plan
from sgps_storm.sweep.plot import Plot, panels, plot_of

pytestmark = pytest.mark.usefixtures("coin")


def rows(constants, values, properties=("P",)):
    """A value of None is a timeout, and a dictionary gives several properties their values."""
    checks, store = plan([Grid(models=["coin.prism"], properties=properties, constants=constants)]), {}
    for check, value in zip(checks, values, strict=True):
        results = value if isinstance(value, dict) else {check.query: value}
        output = {"results": [{"property": text, "value": each} for text, each in results.items()]}
        store[check.job] = Outcome(Status.TIMEOUT, Quota()) if value is None else Outcome(Status.OK, None, output)
    return table.rows(checks, store)


def figure(constants, given, **options):
    plot = Plot(tuple(constants), **options)
    return figure_of(plot, panels(plot, given))


def legend(drawn):
    return [text.get_text() for text in drawn.legends[0].get_texts()]


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def test_each_property_has_a_panel_with_its_own_scale():
    drawn = figure("N", rows("N=1,N=100", [0.5, 700, True, 1e-300, 900, False], "PRT"), log_x=True)
    tiny, large, truth = drawn.axes
    assert [axes.get_title() for axes in drawn.axes] == list("PRT")
    assert "$10^{-300}$" in ticks(tiny.yaxis)
    assert 600 < large.get_ylim()[0] < 700
    assert ticks(truth.yaxis) == ["false", "true"]
    assert tiny.get_xscale() == "log"


def test_values_near_one_are_labelled_by_their_distance_from_it():
    both_ends, near = figure("N", rows("N=1:3", [1e-6, 1 - 1e-9, 0.5, 1 - 2e-9, 1 - 1e-6, 1 - 3e-9], "PQ")).axes
    places = dict(zip(ticks(both_ends.yaxis), both_ends.get_yticks(), strict=True))
    assert [places[label] for label in ("$10^{-6}$", "0.5", "$1 - 10^{-6}$")] == pytest.approx(
        both_ends.lines[0].get_ydata()
    )
    places = dict(zip(ticks(near.yaxis), near.get_yticks(), strict=True))
    assert places[r"$1 - 2 \times 10^{-9}$"] == pytest.approx(near.lines[0].get_ydata()[1], rel=1e-6, abs=0)


def test_a_distance_from_one_that_the_bounds_leave_open_is_not_drawn():
    given = rows("N=1:3", [0.5, 1 - 1e-8, 1 - 1e-15])
    for row in given:
        row.cells.update(value_lower=row.cells["value"] - 1e-12, value_upper=min(row.cells["value"] + 1e-12, 1))
    drawn = figure("N", given)
    assert legend(drawn) == ["one, or too near to tell"]
    assert [math.isnan(y) for y in drawn.axes[0].lines[0].get_ydata()] == [False, False, True]


def test_a_logarithmic_range_gets_a_logarithmic_axis():
    checks = plan([Grid(models=["coin.prism"], properties=["P"], constants="N=1:100,p=1e-6:log7:1")])
    assert plot_of("N,p", checks) == Plot(("N", "p"), log_x=False, log_y=True)
    assert plot_of("p", checks).log_x


def test_every_curve_is_named_and_sorted():
    drawn = figure("N", rows("p=1:40,N=10,N=9", range(80)))
    assert legend(drawn) == [f"p={p}" for p in range(1, 41)]
    assert drawn.axes[0].lines[1].get_xydata().tolist() == [[9, 3], [10, 2]]


def test_what_has_no_place_on_the_scale_is_marked_and_breaks_the_line():
    drawn = figure("N", rows("N=1:6", [1e-9, "inf", None, 0, [0.1, 0.2], 1]))
    assert legend(drawn) == ["infinite", "zero", "no value", "a range of values"]
    assert [math.isnan(y) for y in drawn.axes[0].lines[0].get_ydata()] == [False, True, True, True, False, False]


def test_a_failed_job_leaves_a_gap_in_the_minimum_and_in_the_maximum():
    least, most = panels(Plot(("N",)), rows("N=1:2", [None, {"min": 0.1, "max": 0.2}]))
    assert (least.title, most.title) == ("min", "max")
    assert math.isnan(most.series[""][1,].low)
    assert most.series[""][2,].low == 0.2


def test_a_heat_map_for_each_setting_of_a_third_constant():
    drawn = figure("Np", rows("k=1:2,N=1:3,p=1:2", [0, None, *range(10)]))
    maps = [axes for axes in drawn.axes if axes.get_title()]
    assert [axes.get_title() for axes in maps] == ["P (k=1)", "P (k=2)"]
    assert maps[0].collections[0].get_array()[1, 0].tolist() == [0xD0 / 255] * 3 + [1]
    assert legend(drawn) == ["no value"]


@pytest.mark.parametrize("constants", ["N", "Np"])
def test_text_stays_text(tmp_path, constants):
    draw(Plot(tuple(constants)), rows(r"N=1,p=1,_k=$\worse$,_k=2", [0.5, None], [r"_$\bad$ <b>"]), tmp_path)
    (svg,), (png,) = tmp_path.glob("*.svg"), tmp_path.glob("*.png")
    assert r"_$\bad$ &lt;b&gt;" in svg.read_text()
    assert r"_k=$\worse$" in svg.read_text()
    assert png.read_bytes().startswith(b"\x89PNG")
