"""Whole processes on small work: a loop over `load` against stormpy's instantiator, and the command on a die."""

from pathlib import Path
from statistics import median

import pytest

from bench.speed.cases import MODELS
from bench.speed.processes import compare, run

LOOP = Path(__file__).with_name("constants_loop.py")
POINTS = [f"{0.01 + number / 1000:.3f}" for number in range(200)]
OPENED = {
    "brp": ("LOSS", {"const int N;": "const int N; const double LOSS;", "0.98 :": "1-LOSS :", "0.02 :": "LOSS :"}),
    "crowds": ("P_CORRUPT", {"P_CORRUPT = 0.091;": "P_CORRUPT;"}),
    "nand": ("P_FAULT", {"P_FAULT = 0.02;": "P_FAULT;"}),
}
"""The constant that varies, and the edits that leave it without a value, as Storm needs it."""
LOOPS = [
    ("brp", "N=16,MAX=2", 'P=? [ F "error" ]'),
    ("brp", "N=512,MAX=5", 'P=? [ F "error" ]'),
    ("crowds", "TotalRuns=3,CrowdSize=5", 'P=? [ F "positive_0" ]'),
    ("crowds", "TotalRuns=5,CrowdSize=10", 'P=? [ F "positive_0" ]'),
    ("nand", "N=10,K=2", 'P=? [ F "reliable" ]'),
    ("nand", "N=20,K=2", 'P=? [ F "reliable" ]'),
]
DIE = """dtmc
module die
  tosses : [0..3]; bits : [0..7];
  [] tosses<3 -> 0.5:(tosses'=tosses+1)&(bits'=2*bits) + 0.5:(tosses'=tosses+1)&(bits'=2*bits+1);
  [] tosses=3 & bits>5 -> (tosses'=0)&(bits'=0);
  [] tosses=3 & bits<=5 -> true;
endmodule
"""


@pytest.mark.parametrize(("model", "constants", "text"), LOOPS, ids=[f"{each[0]}-{each[1]}" for each in LOOPS])
def test_a_loop_over_load(benchmark, note, tmp_path, model, constants, text):
    (name, edits), program, path = OPENED[model], (MODELS / f"{model}.prism").read_text(), tmp_path / "model.prism"
    for old, new in edits.items():
        program = program.replace(old, new)
    path.write_text(program)
    runs = {"ours": [], "storm": []}

    def turn(tool):
        if not runs[tool] or runs[tool][0][1] < 2:
            runs[tool].append(run(LOOP, tool, path, constants, text, name, *POINTS))

    benchmark.pedantic(turn, ("ours",), teardown=lambda _: turn("storm"), rounds=3)
    ours, storm = ([float(value) for value in each[0][0][-1].split()] for each in runs.values())
    assert len(ours) == len(POINTS)
    assert ours == pytest.approx(storm, rel=2e-6, abs=0)
    note("loops", f"{model}, {constants}", **{tool: median(each[1] for each in done) for tool, done in runs.items()})


def test_the_command_on_a_die(benchmark, note, tmp_path):
    (path := tmp_path / "die.prism").write_text(DIE)
    note("files", "a die", **compare(benchmark, path, "", "P=? [ F tosses=3 & bits=2 ]", 1 / 6))
