"""What `check` prints and writes."""

import csv
import json
import os
import signal

import pytest
import stormpy

from sgps_storm.cli import check, failures
from sgps_storm.cli.main import main
from sgps_storm.cli.printing import value_text
from sgps_storm.storm import calls
from tests.oracles.close import close

QUEUE = """ctmc
const int N;
module queue
  x : [0..N]; on : bool init true;
  [] on & x<N -> 1:(x'=x+1);
  [] x>0 -> 2:(x'=x-1);
endmodule
"""
FULL, EMPTY_AGAIN = "P=? [ x>0 U x=N ]", "S=? [ x=0 ]"


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "queue.sm").write_text(QUEUE)
    (tmp_path / "queue.csl").write_text(f'"full": {FULL};\n{EMPTY_AGAIN}')
    failures.warn.cache_clear()

    def run(*words, status=0):
        assert main(["check", "queue.sm", *words]) == status
        return capfd.readouterr()

    return run


def rows(path):
    with open(path, newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("words", [["queue.csl", "-const", "N=2"], ["-const", "N=2", "queue.csl"]])
def test_prisms_habit_gives_one_table(run, words):
    lines = run(*words).out.splitlines()
    assert [line.split("  ")[-1] for line in lines[:2]] == ["0", "0.571428571429"]
    assert [line.split()[0] for line in lines[3:]] == ["model", "time"]


@pytest.mark.parametrize(
    ("value", "bounds", "text"),
    [
        (0.7000000000000001, [0.7 - 7e-13, 0.7 + 7e-13], "0.7"),
        (1234.56789, [1234.5666, 1234.5691], "1234.6"),
        (1 - 1e-15, [1 - 1e-12, 1], "1.00000000000"),
        (1.0, [1.0, 1.0], "1"),
        (3e-14, [-1e-12, 1e-12], "3e-14 +- 1.0e-12"),
        (0.123456789, None, "0.123457"),
        ("inf", ["inf", "inf"], "inf"),
        ([1 / 3, "inf"], [1 / 3 - 1e-4, "inf"], "[0.333, inf]"),
    ],
)
def test_only_the_digits_that_the_bounds_support(value, bounds, text):
    assert value_text({"value": value, "bounds": bounds}) == text


@pytest.mark.parametrize("flags", [[], ["--exact"], ["--builder", "storm"]])
def test_json_has_bounds_and_tables_have_every_state(run, flags):
    words = "-const", "N=2", "--prop", "P=? [ x<2 U x=1 ]", "--values", "v.csv", "--distribution", "d.csv", "--json"
    (result,) = json.loads(run(*words, *flags).out)["results"]
    assert result["bounds"] == [1, 1]
    assert rows("v.csv") == [["x", "on", "value"], ["0", "true", "1"], ["1", "true", "1"], ["2", "true", "0"]]
    assert rows("d.csv")[0] == ["x", "on", "probability"]
    shares = [row[2] for row in rows("d.csv")[1:]]
    assert (
        shares == ["4/7", "2/7", "1/7"]
        if "--exact" in flags
        else list(map(float, shares)) == close([4 / 7, 2 / 7, 1 / 7])
    )


def test_the_print_filters_list_states(run):
    out = run("-const", "N=2", "--prop", f"filter(print, {FULL})").out
    assert "(x=1, on=true)  0.333333333333" in out
    assert "(x=0" not in out
    (result,) = json.loads(run("-const", "N=2", "--prop", f"filter(printall, {FULL}, x<2)", "--json").out)["results"]
    assert [(each["variables"]["x"], each["value"]) for each in result["states"]] == [(0, 0), (1, close(1 / 3))]


def test_an_output_is_never_an_input(run):
    assert "queue.csl" in run("queue.csl", "-const", "N=2", "--values", "queue.csl", status=2).err


def test_a_limit_keeps_the_other_results_and_names_its_property(run):
    hard = "P=? [ X X X X x=1 ]"
    done = run(
        "-const",
        "N=2",
        "--prop",
        f"{EMPTY_AGAIN}; {hard}; {EMPTY_AGAIN}",
        "--max-automaton-states",
        "3",
        "--json",
        status=3,
    )
    assert ["value" in each for each in json.loads(done.out)["results"]] == [True, False, True]
    assert hard in done.err


@pytest.mark.parametrize("as_json", [False, True])
def test_what_stops_the_work_from_outside_keeps_the_finished_results(run, monkeypatch, as_json):
    answer = check.answer_of

    def killed_by_the_second(evaluator, formula, *rest):
        return answer(evaluator, formula, *rest) if hasattr(formula, "path") else os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr(check, "answer_of", killed_by_the_second)
    done = run("queue.csl", "-const", "N=2", "--prop", FULL, *["--json"] * as_json, status=3)
    assert f"{EMPTY_AGAIN}: the work was killed" in done.err
    if as_json:
        first, second, third = json.loads(done.out)["results"]
        assert (first["value"], "killed" in second["error"], "not checked" in third["error"]) == (0, True, True)
    else:
        assert done.out.split() == ['"full":', *FULL.split(), "0"]


def test_storms_warnings_are_passed_on_once_each(tmp_path, capfd):
    failures.warn.cache_clear()
    (path := tmp_path / "rates.sm").write_text("ctmc module m x:[0..1]; [] true -> (x'=1); endmodule")
    for _ in range(2):
        with calls.forwarding_warnings(failures.warn), calls.silenced():
            stormpy.parse_prism_program(str(path), prism_compatibility=True)
    output = capfd.readouterr()
    assert not output.out
    assert ["Storm says" in line and "CTMC" in line for line in output.err.splitlines()] == [True]


def test_a_range_may_begin_at_minus_infinity(run, tmp_path):
    (tmp_path / "queue.sm").write_text(
        "dtmc module m x:[0..1]; [] true -> true; endmodule init true endinit rewards x=0:-1; endrewards"
    )
    assert json.loads(run("--prop", "R=? [ C ]", "--json").out)["results"][0]["value"] == ["-inf", 0]
