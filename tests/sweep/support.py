"""Models, jobs and readers that the tests of sweeps share."""

import csv
import json
import time

import psutil

from sgps_storm.sweep.job import Files, Job, Quota

COIN = """dtmc
const int N;
const double p;
module coin
  heads : [0..N];
  tails : bool;
  [] heads<N & !tails -> p : (heads'=heads+1) + 1-p : (tails'=true);
  [] heads=N | tails -> true;
endmodule
label "won" = heads=N;
"""
WON = 'P=? [ F "won" ]'
"""Has the value p^N."""

_GATED = """
import json, os, sys, time
number, log, gate = sys.argv[1:]
with open(log, "a") as file:
    print(number, os.getpid(), file=file)
while len(open(log).readlines()) > 2 and not os.path.exists(gate):
    time.sleep(0.02)
print(json.dumps({"number": int(number), "text": open("data.txt").read()}))
"""


def python_job(code, *arguments, files=None, **allowance):
    return Job(("-c", code, *map(str, arguments)), Files(files or {}), Quota(**allowance))


def gated_jobs(folder):
    """Four jobs that log their starts. They run one at a time, and all but the first two to start wait for `gate`."""
    return [
        python_job(_GATED, number, folder / "log", folder / "gate", files={"data.txt": b"shipped"}, alone=True)
        for number in range(4)
    ]


def starts(folder):
    """The number and the process id of each gated job that has started."""
    log = folder / "log"
    return [tuple(map(int, line.split())) for line in log.read_text().splitlines()] if log.exists() else []


def journal(folder):
    path = folder / "results.jsonl"
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came to hold"
        time.sleep(0.02)
