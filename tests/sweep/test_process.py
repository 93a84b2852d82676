"""Whatever a job's process does becomes a status."""

from contextlib import closing

import psutil
import pytest

from sgps_storm.base import memory
from sgps_storm.base.errors import LimitError
from sgps_storm.sweep.job import Order, Quota, Reply, Status, unpack
from sgps_storm.sweep.plan import Grid, plan
from sgps_storm.sweep.process import Slot
from tests.sweep.support import WON, is_gone, wait_until


def run_process(arguments, folder, allowance):
    return Slot().run(Order(arguments, allowance), folder)


@pytest.fixture
def check(coin):
    """Runs checks of the coin on one slot."""

    def run(constants, **allowance):
        (planned,) = plan([Grid(models=["coin.prism"], properties=[WON], constants=constants)])
        unpack(planned.job.files.contents, coin.parent / "job")
        return slot.run(planned.job.order(Quota(**allowance)), coin.parent / "job")

    with closing(Slot()) as slot:
        yield run


def warm_processes():
    return [each for each in psutil.Process().children() if "cli.serving" in " ".join(each.cmdline())]


def value(outcome):
    return outcome.output["results"][0]["value"]


def test_checks_follow_each_other_in_one_process_even_after_an_error(check):
    assert value(check("N=1,p=0.5")) == 0.5
    before = warm_processes()
    assert check("N=1,p=2").status is Status.ERROR
    assert value(check("N=2,p=0.5")) == 0.25
    assert len(before) == 1
    assert warm_processes() == before


def test_the_death_of_a_warm_process_costs_the_next_check_nothing(check):
    check("N=1,p=0.5")
    (warm,) = warm_processes()
    warm.kill()
    assert value(check("N=2,p=0.5")) == 0.25


def test_a_check_past_its_memory_costs_only_itself(check):
    assert check("N=1,p=0.5", memory=1 << 20).status is Status.OUT_OF_MEMORY
    assert not warm_processes()
    assert value(check("N=1,p=0.5", memory=1 << 30)) == 0.5


@pytest.mark.parametrize(
    ("code", "status", "words"),
    [
        ("print('{\"a\": 1}')", Status.OK, ""),
        ("print('[1]')", Status.CRASH, "no result"),
        ("import sys; print('bad label', file=sys.stderr); sys.exit(2)", Status.ERROR, "bad label"),
        ("import sys; print('too deep', file=sys.stderr); sys.exit(3)", Status.LIMIT, "too deep"),
        ("import sys; print('in out of memory.pm', file=sys.stderr); sys.exit(3)", Status.LIMIT, "memory.pm"),
        ("import sys; print('{\"out_of_memory\": true}'); sys.exit(3)", Status.OUT_OF_MEMORY, ""),
        ("raise MemoryError", Status.OUT_OF_MEMORY, "MemoryError"),
        ("import sys; sys.exit(4)", Status.CRASH, "exit status 4"),
        ("import os; os.kill(os.getpid(), 9)", Status.CRASH, "signal 9"),
        ("import os; os.kill(os.getpid(), 15)", Status.LOST, "signal 15"),
    ],
)
def test_endings(tmp_path, code, status, words):
    outcome = run_process(["-c", code], tmp_path, Quota())
    assert outcome.status is status
    assert words in outcome.message
    assert outcome.output == ({"a": 1} if status is Status.OK else {})


def test_a_lack_of_memory_is_told_from_another_limit_by_its_type():
    with pytest.raises(LimitError) as refusal:
        memory.require(1 << 60, "a test")
    assert Reply.of_failure(refusal.value.reworded("no room")) == (3, "no room", {"out_of_memory": True})
    assert Reply.of_failure(LimitError("out of memory.pm")) == (3, "out of memory.pm", None)


def test_time_limit(tmp_path):
    assert run_process(["-c", "while True: pass"], tmp_path, Quota(seconds=0.1)).status is Status.TIMEOUT


def test_a_child_counts_towards_memory_and_is_stopped_too(tmp_path):
    code = """
import os, pathlib, signal
if not os.fork():
    pathlib.Path("child").write_text(str(os.getpid()))
    ballast = b"x" * (150 << 20)
signal.pause()
"""
    outcome = run_process(["-c", code], tmp_path, Quota(seconds=60, memory=100 << 20))
    assert outcome.status is Status.OUT_OF_MEMORY
    wait_until(lambda: is_gone(int((tmp_path / "child").read_text())))
