"""Whole processes: a curve of 200 points, in `check` and in `sweep`, against its last point alone."""

import csv
import json
import shutil
from statistics import median

import pytest

from bench.speed.cases import MODELS
from bench.speed.processes import our_run, run
from sgps_storm.base.options import default_threads

POINTS = 200
CURVES = {
    "rover, steps": ("stress/rover.prism", "W=700", 'P=? [ !"east" U<=k "north" ]', 10),
    "workshop, time": ("stress/workshop.prism", "N=80", 'R{"running"}=? [ C<=k ]', 2),
}
"""A model, its constants, a property with the bound k, and the distance of the points."""


@pytest.mark.parametrize("command", ["check", "sweep"])
@pytest.mark.parametrize("name", CURVES)
def test_curve(benchmark, note, tmp_path, name, command):
    model, constants, text, stride = CURVES[name]
    path, last, out, curves, alone = MODELS / model, POINTS * stride, tmp_path / "out", [], []
    properties = tmp_path / "curve.props"
    properties.write_text("\n".join(text.replace("<=k", f"<={k}") for k in range(stride, last + 1, stride)))

    def by_check():
        lines, seconds, _ = run("-m", "sgps_storm", "check", path, properties, "--constants", constants, "--json")
        curves.append(([each["value"] for each in json.loads(lines[-1])["results"]], seconds))

    def by_sweep():
        shutil.rmtree(out, ignore_errors=True)
        settings = [
            "--constants",
            f"{constants},k={stride}:{stride}:{last}",
            "--workers=1",
            f"--threads={default_threads()}",
        ]
        seconds = run("-m", "sgps_storm", "sweep", path, "--prop", text, "-o", out, *settings)[1]
        with open(out / "results.csv", newline="") as file:
            curves.append(([float(row["value"]) for row in csv.DictReader(file)], seconds))

    benchmark.pedantic(
        by_check if command == "check" else by_sweep,
        teardown=lambda: alone.append(our_run(path, f"{constants},k={last}", text)),
        rounds=3,
    )
    assert len(curves[0][0]) == POINTS
    assert curves[0][0][-1] == pytest.approx(alone[0][0]["value"], rel=2e-6, abs=0)
    figures = {"curve": median(each[1] for each in curves), "last": median(each[1] for each in alone)}
    note("curves", f"{name}, `{command}`", **figures)
