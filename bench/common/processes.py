"""Times a Python process as a whole, under limits on time and memory."""

import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

STORMPY_SCRIPT = Path(__file__).parents[1] / "speed" / "stormpy_script.py"

# A process inherits the peak memory of the one that starts it, so a small one stands between us and it.
_MEASURE = """import resource, signal, subprocess, sys, time
if cap := int(sys.argv[2]):
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
start = time.perf_counter()
child = subprocess.Popen(sys.argv[3:])
signal.signal(signal.SIGALRM, lambda *_: child.kill())
signal.setitimer(signal.ITIMER_REAL, float(sys.argv[1]))
status = child.wait()
seconds = time.perf_counter() - start
signal.setitimer(signal.ITIMER_REAL, 0)
print(f"\\n{status}", seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)"""


@dataclass(frozen=True)
class Process:
    """A process that has ended or was stopped."""

    status: int | None
    """Its exit status, minus the signal that ended it, or None if it reached the time limit."""
    lines: list[str]
    """The lines of its standard output that are not empty."""
    errors: str
    seconds: float
    peak_bytes: int


def measure(*arguments: object, seconds: float, memory: int = 0) -> Process:
    """Run Python with these arguments. `memory` is the most bytes of address space, or 0 for no limit."""
    command = [sys.executable, "-c", _MEASURE, str(seconds), str(memory), sys.executable, *map(str, arguments)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, errors="replace", process_group=0) as meter:
        try:
            output, errors = meter.communicate()
        except BaseException:
            # Storm does not heed Ctrl-C while it works.
            os.killpg(meter.pid, signal.SIGKILL)
            raise
    if meter.returncode:
        raise ChildProcessError(f"cannot measure a process: {errors.strip()}")
    *lines, figures = filter(None, output.splitlines())
    status, taken, peak = figures.split()
    return Process(int(status) if float(taken) < seconds else None, lines, errors, float(taken), int(peak))
