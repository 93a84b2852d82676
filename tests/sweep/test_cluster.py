"""The runner on a real scheduler and real workers. The last test ends the scheduler."""

import pickle
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

from sgps_storm.base.errors import InputError, LimitError, SgpsError
from sgps_storm.sweep.cluster import Cluster, connect
from sgps_storm.sweep.plan import Grid, plan
from sgps_storm.sweep.runner import run_jobs
from sgps_storm.sweep.store import open_store
from tests.oracles.close import close
from tests.sweep.support import WON, gated_jobs, is_gone, journal, python_job, read_csv, starts, wait_until

PLUGIN = "sgps_storm.sweep.worker"
DRIVER = """
import pickle, sys
from sgps_storm.sweep.runner import run_jobs
from sgps_storm.sweep.store import open_store
jobs, folder, cluster = pickle.load(sys.stdin.buffer)
with open_store(folder) as store:
    run_jobs(jobs, store, cluster)
"""


def run(jobs, folder, cluster, **options):
    with open_store(folder) as store:
        run_jobs(jobs, store, cluster, **options)
        return [store.get(job) for job in jobs]


@contextmanager
def driver_of(jobs, folder, cluster):
    """A process that runs the jobs, and is killed when the block ends."""
    with subprocess.Popen([sys.executable, "-c", DRIVER], stdin=subprocess.PIPE) as driver:
        try:
            pickle.dump((jobs, folder, cluster), driver.stdin)
            driver.stdin.close()
            yield driver
        finally:
            driver.kill()


@pytest.fixture
def client(real):
    with connect(real.cluster, None) as client:
        yield client


def plugins(client):
    return client.run_on_scheduler(lambda dask_scheduler: set(dask_scheduler.worker_plugins))


def blocked_job(folder):
    """The process id of the job that waits at the gate, once all that ran before it are saved."""
    started = starts(folder)
    return started[2][1] if len(started) == 3 and len(journal(folder)) == 2 else None


def assert_each_result_once(folder, saved_before):
    outputs = sorted((record["output"]["number"], record["output"]["text"]) for record in journal(folder))
    assert outputs == [(number, "shipped") for number in range(4)]
    assert journal(folder)[: len(saved_before)] == saved_before
    numbers = [number for number, _ in starts(folder)]
    assert all(numbers.count(record["output"]["number"]) == 1 for record in saved_before)


def test_killing_the_worker(real, tmp_path):
    saved = []

    def kill_once():
        if not saved and (pid := blocked_job(tmp_path)):
            saved.extend(journal(tmp_path))
            real.worker.kill()
            wait_until(lambda: is_gone(pid))
            (tmp_path / "gate").touch()
            real.worker = real.start_worker()

    run(gated_jobs(tmp_path), tmp_path, real.cluster, tick=kill_once)
    assert len(starts(tmp_path)) == 5
    assert_each_result_once(tmp_path, saved)


@pytest.mark.parametrize("local", [False, True])
def test_killing_the_driver_and_a_second_driver(real, tmp_path, local, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    jobs, cluster = gated_jobs(tmp_path), Cluster(workers=1) if local else real.cluster
    with driver_of(jobs, tmp_path, cluster):
        wait_until(lambda: blocked_job(tmp_path))
        pid, saved = blocked_job(tmp_path), journal(tmp_path)
        with pytest.raises(InputError, match="in use by another run"):
            run(jobs, tmp_path, cluster)
    wait_until(lambda: is_gone(pid))
    (tmp_path / "gate").touch()
    run(jobs, tmp_path, cluster)
    assert_each_result_once(tmp_path, saved)


def test_a_terminated_driver_leaves_nothing_on_the_cluster(real, client, tmp_path):
    def traces():
        return set(real.folder.rglob("sgps-storm-*")), plugins(client)

    before = traces()
    with driver_of(gated_jobs(tmp_path), tmp_path, real.cluster) as driver:
        wait_until(lambda: blocked_job(tmp_path))
        pid = blocked_job(tmp_path)
        assert all(now > earlier for now, earlier in zip(traces(), before, strict=True))
        driver.terminate()
        assert driver.wait() == 143
    wait_until(lambda: is_gone(pid))
    assert traces() == before


def test_a_failed_start_harms_no_later_sweep(real, client, tmp_path):
    real.worker.kill()
    wait_until(lambda: not client.nthreads())
    real.worker = real.start_worker()
    client.wait_for_workers(1)
    jobs, before = [python_job("print({})")], plugins(client)
    # The worker is as if sgps-storm were not installed, and then as if it had been.
    client.run(exec, "import sys; sys.modules[NAME] = None", {"NAME": PLUGIN})
    with pytest.raises(InputError, match="need sgps-storm installed"):
        run(jobs, tmp_path, real.cluster)
    assert plugins(client) == before
    client.run(exec, "import sys; del sys.modules[NAME]", {"NAME": PLUGIN})
    assert [outcome.status for outcome in run(jobs, tmp_path, real.cluster)] == ["ok"]


@pytest.mark.parametrize("allowance", [{"memory": 1100 << 20}, {"memory": 100 << 20, "alone": True}])
def test_large_jobs_and_timed_jobs_do_not_share_a_worker(real, client, tmp_path, allowance):
    gate = tmp_path / "gate"
    code = "import os, sys, time; os.mkdir('taken')\nwhile not os.path.exists(sys.argv[1]): time.sleep(0.02)\n"
    jobs = [replace(python_job(code + "os.rmdir('taken'); print({})", gate, **allowance), repeat=n) for n in range(2)]

    def open_once_both_have_arrived():
        def states(dask_worker):
            return [task.state for key, task in dask_worker.state.tasks.items() if key.startswith("job-")]

        if not gate.exists():
            (seen,) = client.run(states).values()
            assert seen.count("executing") <= 1
            if sorted(seen) == ["constrained", "executing"] or journal(tmp_path):
                gate.touch()

    assert [each.status for each in run(jobs, tmp_path, real.cluster, tick=open_once_both_have_arrived)] == ["ok"] * 2


def test_small_jobs_do_share_a_worker(real, tmp_path):
    code = "import os, sys; os.mkdir(sys.argv[1])\nwhile len(os.listdir()) < 2: os.sched_yield()\nprint({})"
    jobs = [python_job(code, name, memory=1000 << 20, seconds=60) for name in "ab"]
    assert [outcome.status for outcome in run(jobs, tmp_path, real.cluster)] == ["ok", "ok"]


def test_a_job_larger_than_every_worker_is_refused(real, tmp_path):
    with pytest.raises(LimitError, match=r"largest worker has 2\.0 GiB"):
        run([python_job("", memory=3 << 30)], tmp_path, real.cluster)


def test_the_command_ships_a_model_with_its_labels_over_tls(real, coin):
    from sgps_storm.cli.main import main

    Path("chain.tra").write_text("dtmc\n0 1 0.25\n0 2 0.75\n1 1 1\n2 2 1\n")
    Path("chain.lab").write_text("#DECLARATION\ninit goal\n#END\n0 init\n1 goal\n")
    where = ["--scheduler", real.address, *real.tls_flags]
    assert main(["sweep", "chain.tra", "--prop", 'P=? [ F "goal" ]', "-o", "out", *where]) == 0
    assert [row["value"] for row in read_csv("out/results.csv")] == ["0.25"]


def test_a_missing_certificate_gets_one_message(real, coin):
    words = ["sweep", "coin.prism", "--ltl=F won", "-o", "out", "--scheduler", real.address]
    ended = subprocess.run([sys.executable, "-m", "sgps_storm", *words], capture_output=True, text=True)
    assert ended.returncode == 2
    assert "cannot reach the scheduler" in ended.stderr
    assert "Traceback" not in ended.stderr


def test_a_worker_stays_warm_until_the_sweep_ends(real, coin):
    checks = plan([Grid(models=["coin.prism"], properties=[WON], constants="N=2,p=0.1:0.1:0.9")])
    seen = set()

    def look():
        seen.update(each.pid for each in psutil.Process(real.worker.pid).children())

    outcomes = run([check.job for check in checks], coin.parent, real.cluster, tick=look)
    assert [each.output["results"][0]["value"] for each in outcomes] == close([(n / 10) ** 2 for n in range(1, 10)])
    assert 1 <= len(seen) <= 2
    assert all(map(is_gone, seen))


@pytest.fixture
def sbatch(tmp_path, monkeypatch):
    """Stands in for Slurm: `sbatch` starts the script on this machine, and `scancel` ends it."""
    scripts = {
        "sbatch": f"""[ "$1" = --test-only ] && exit
            cp "$1" {tmp_path}/job.sh
            setsid bash {tmp_path}/job.sh >/dev/null 2>&1 &
            echo Submitted batch job $!""",
        "scancel": 'kill -KILL "-$1"',
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    return tmp_path / "sbatch"


def test_slurm(real, sbatch, tmp_path):
    cluster = Cluster(slurm_interface="lo", tls=real.cluster.tls)
    (outcome,) = run([python_job("print('{\"a\": 1}')", memory=1 << 30)], tmp_path, cluster)
    assert outcome.output == {"a": 1}
    assert "#SBATCH --mem=2G" in (tmp_path / "job.sh").read_text()
    assert "tls://127.0.0.1:" in (tmp_path / "job.sh").read_text()


def test_a_refusal_by_slurm_is_reported(sbatch, tmp_path):
    sbatch.write_text("#!/bin/sh\necho invalid partition >&2\nexit 1\n")
    with pytest.raises(InputError, match="invalid partition"):
        run([python_job("", memory=1 << 30)], tmp_path, Cluster(slurm_interface="lo"))


def test_losing_the_scheduler(real, tmp_path):
    def kill():
        if blocked_job(tmp_path):
            real.scheduler.kill()

    with pytest.raises(SgpsError, match="lost the scheduler"):
        run(gated_jobs(tmp_path), tmp_path, real.cluster, tick=kill)
    assert {record["status"] for record in journal(tmp_path)} == {"ok"}
