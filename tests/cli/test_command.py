"""The command as a process: its output, its exit statuses, its limits and its signals."""

import json
import os
import pty
import resource
import select
import signal
import subprocess
import sys

import pytest
import stormpy

from sgps_storm import LimitError, preprocess
from sgps_storm.base import memory
from tests.oracles.chains import MODELS, program
from tests.oracles.close import close

COMMAND = [sys.executable, "-m", "sgps_storm"]
BRP = [str(MODELS / "brp.prism"), "--constants", "N=64,MAX=5"]
WALK = [str(MODELS / "haddad_monmege.prism"), "--constants", "N=50,p=0.7", "--prop", 'P=? [ F "target" ]']
ENDLESS = [*WALK, "--strategy", "paper"]
ERROR = ["--prop", 'P=? [ F "error" ]']


def run(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)


def results(*arguments):
    done = run("check", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["results"]


def test_json_has_a_result_for_each_property():
    first, second = results(*BRP, *ERROR, "--prop", 'P=? [ F (!"idle" & !"received") ]', "--strategy", "paper")
    assert first["property"] == 'P=? [ F "error" ]'
    assert [first["value"], second["value"]] == close([4.4820587909969526e-08, 6.4e-11], rel=1e-6)
    sizes = {"states": 5192, "transitions": 6915, "erased_states": 1723, "automaton_states": 2}
    assert first["stats"].items() >= sizes.items()
    assert {"build", "shortcut", "product", "check"} <= first["stats"]["seconds"].keys()
    assert "build" not in second["stats"]["seconds"]


@pytest.mark.parametrize("strategy", ["auto", "paper"])
def test_exact_gives_a_fraction(strategy):
    (result,) = results(*WALK, "--exact", "--bisimulation", "--strategy", strategy)
    assert (result["value"], result["exact"]) == (0.7, "7/10")


def test_initial_states_that_differ_give_a_range(tmp_path):
    (tmp_path / "m.pm").write_text(
        "dtmc module m x:[0..3]; [] x<2 -> (x+1)/4:(x'=2) + (3-x)/4:(x'=3); [] x>1 -> true; endmodule init x<2 endinit"
    )
    differing, alike = results(tmp_path / "m.pm", "--prop", "P=? [ F x=2 ]; P=? [ F x>1 ]", "--exact")
    assert (differing["value"], differing["exact"], alike["value"]) == ([0.25, 0.5], ["1/4", "1/2"], 1)


def test_reduce_prints_the_property_for_a_file_that_storm_loads(tmp_path):
    done = run("reduce", *BRP, *ERROR, "--strategy", "paper", "-o", tmp_path / "product.drn")
    model = stormpy.build_model_from_drn(tmp_path / "product.drn")
    result = stormpy.model_checking(model, stormpy.parse_property(done.stdout))
    assert result.get_value(model.initial_states[0]) == close(4.4820587909969526e-08, rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["nowhere.prism", *ERROR], 2, "nowhere.prism: no such file"),
        ([*BRP, "--prop", 'P=? [ F "error" & ]'], 2, "column"),
        ([BRP[0], *ERROR], 2, "N, MAX"),
        ([*BRP, "--prop", 'P=? [ F "eror" ]'], 2, 'Did you mean "error"'),
        ([*BRP, *ERROR, "--max-product-states", "100"], 3, "--max-product-states"),
        ([*BRP, "--prop", 'P=? [ G F<=50 "idle" ]', "--max-automaton-states", "9"], 3, "--max-automaton-states"),
        ([*ENDLESS, "--timeout", "2"], 3, "timed out"),
    ],
)
def test_a_failure_is_one_message_and_a_status(arguments, status, message):
    done = run("check", *arguments, "--json")
    assert done.returncode == status
    assert json.loads(done.stdout)["results"][0]["so_far"] if "so far" in done.stderr else done.stdout == ""
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert done.stderr.count("error:") == 1


def until_it_warns(**options):
    process = subprocess.Popen([*COMMAND, "check", *ENDLESS], stderr=subprocess.PIPE, text=True, **options)
    assert "stiff" in process.stderr.readline()
    return process


def worker_of(process):
    with open(f"/proc/{process.pid}/task/{process.pid}/children") as children:
        return int(children.read())


def test_ctrl_c_stops_even_storms_solver():
    with until_it_warns(start_new_session=True) as process:
        worker = worker_of(process)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
        assert process.stderr.read() == "sgps-storm: error: interrupted.\n"
    assert not os.path.exists(f"/proc/{worker}")


def test_the_work_ends_with_a_command_that_is_killed():
    with until_it_warns() as process:
        process.kill()
        # The worker holds the other end of this pipe for as long as it lives.
        assert select.select([process.stderr], [], [], 60)[0]
        assert process.stderr.read() == ""


@pytest.mark.parametrize(("cause", "status", "message"), [("SIGSEGV", 4, "crashed"), ("SIGKILL", 3, "memory")])
def test_a_worker_that_dies_is_reported(cause, status, message):
    with until_it_warns() as process:
        os.kill(worker_of(process), getattr(signal, cause))
        assert process.wait(60) == status
        assert message in process.stderr.read()


def test_a_terminal_shows_progress():
    screen, terminal = pty.openpty()
    with subprocess.Popen([*COMMAND, "check", *ENDLESS, "--timeout", "60"], stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        while b"checking (" not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
    os.close(screen)
    assert process.returncode == 130


def test_a_full_disk_leaves_no_file(tmp_path):
    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    done = run("reduce", *BRP, *ERROR, "--strategy", "none", "-o", tmp_path / "product.drn", preexec_fn=small_disk)
    assert done.returncode == 1
    assert "cannot write" in done.stderr
    assert not list(tmp_path.iterdir())


def test_work_that_would_outgrow_memory_is_refused(monkeypatch, on_every_poll):
    model = stormpy.build_model(program("crowds", "TotalRuns=5,CrowdSize=10"))
    monkeypatch.setattr(memory, "available", lambda: 1 << 20)
    on_every_poll(None)
    with pytest.raises(LimitError, match="out of memory"):
        preprocess(model, 'P=? [ F "positive_0" ]', strategy="literal")


def test_ctrl_c_reaches_a_running_kernel(on_every_poll):
    def interrupt(phase, fraction):
        if phase == "shortcut" and fraction:
            signal.raise_signal(signal.SIGINT)

    model = stormpy.build_model(program("crowds", "TotalRuns=5,CrowdSize=10"))
    on_every_poll(interrupt)
    with pytest.raises(KeyboardInterrupt):
        preprocess(model, 'P=? [ F "positive_0" ]', strategy="literal")


def test_reduce_warns_of_a_stiff_product(tmp_path):
    assert "stiff" in run("reduce", *ENDLESS, "-o", tmp_path / "product.drn").stderr


def test_a_sweep_refuses_a_property_that_names_a_file(tmp_path):
    done = run("sweep", *BRP, "--prop", 'P=? [ HOA: { "a.hoa" } ]', "-o", tmp_path / "out")
    assert done.returncode == 2
    assert "--hoa" in done.stderr
