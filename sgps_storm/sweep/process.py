"""Runs jobs under their limits, in a process group of their own. Checks follow each other in one warm process."""

import json
import os
import signal
import socket
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import IO, Any

from sgps_storm.base.children import Channel, Child, Ended
from sgps_storm.base.errors import Bounds, InputError, LimitError
from sgps_storm.sweep.job import Order, Outcome, Quota, Reply, Status

TERMINATIONS = (signal.SIGTERM, signal.SIGHUP)
"""The signals that ask a process to end. Slurm and systemd send them to the jobs as well as to the driver."""

_SERVER = (
    "-c",
    # The settings of the command, for the same reasons. They must come before NumPy is imported.
    "import gc, os; gc.set_threshold(200_000); os.environ.setdefault('OPENBLAS_NUM_THREADS', '1');"
    "from sgps_storm.base.float_mode import in_default_mode;"
    "in_default_mode(exec)('from sgps_storm.cli.serving import serve; serve()', {})",
)
_TICKS_PER_CHILD_SEARCH = 12
"""The ticks between two searches for a job's children, which cost more than reading their sizes."""
_PAGE_BYTES = os.sysconf("SC_PAGE_SIZE")
_MESSAGE_BYTES = 2000
_OUT_OF_MEMORY_SIGNS = ("out of memory", "bad_alloc", "MemoryError")
"""What the C library, C++ and Python print when a process dies for lack of memory. They leave no other trace."""

Abandoned = Callable[[], bool]
"""Tells whether a job's result is no longer wanted. The job is then stopped."""


class Slot:
    """A place for one job at a time, which keeps a warm process between checks.

    That process dies with the thread that started it.
    """

    def __init__(self) -> None:
        self._warm: _Python | None = None
        self.last: Order | None = None
        """The latest job of the warm process, whose model that process still holds."""
        self._shaping: Sequence[str] | None = None

    def run(self, order: Order, folder: Path, abandoned: Abandoned = lambda: False) -> Outcome:
        if order.point is None:
            self.close()
            with closing(_Python(order.arguments, folder)) as python:
                return python.outcome(order.allowance, abandoned)
        is_used, shares = self.last is not None, self.has_graph_of(order)
        outcome = self._check(order, folder, abandoned)
        # What earlier jobs left behind takes memory, and keeping a graph takes time. Neither may cost a row.
        is_doubtful = {Status.CRASH: is_used, Status.OUT_OF_MEMORY: is_used, Status.TIMEOUT: shares}
        return self._check(order, folder, abandoned) if is_doubtful.get(outcome.status) else outcome

    def has_model_of(self, order: Order) -> bool:
        return bool(self.last and self.last.point and order.point and self.last.point.family == order.point.family)

    def has_graph_of(self, order: Order) -> bool:
        if self._shaping is None or not (self.last and self.last.point and order.point):
            return False
        return self.last.point.graph(self._shaping) == order.point.graph(self._shaping)

    def close(self) -> None:
        warm, self._warm, self.last = self._warm, None, None
        if warm:
            warm.close()

    def _check(self, order: Order, folder: Path, abandoned: Abandoned) -> Outcome:
        if self._warm is None:
            self._warm = _Python(_SERVER, folder, serves=True)
            # The time limit is for the check, so it must not depend on who has to wait for Python's start.
            greeting = self._warm.outcome(Quota(), abandoned)
            if greeting.status is not Status.OK:
                self.close()
                return Outcome(greeting.status, order.allowance, message=greeting.message, host=greeting.host)
        self._warm.send((order, folder))
        outcome = self._warm.outcome(order.allowance, abandoned)
        self.last, self._shaping = order, outcome.output.get("shaping")
        if outcome.status in (Status.TIMEOUT, Status.OUT_OF_MEMORY, Status.CRASH, Status.LOST) or self._warm.has_ended:
            self.close()
        return outcome


class _Stopped(Exception):
    """A job has been stopped. The arguments are its status and its message."""


class _Python:
    """A new Python process. If it `serves`, its last two arguments are the ends of its channel."""

    def __init__(self, arguments: Sequence[str], folder: Path, *, serves: bool = False) -> None:
        def become_python(channel: Channel) -> int:
            os.setpgid(0, 0)
            os.chdir(folder)
            ends = (channel.reader, channel.writer)
            for end in ends:
                os.set_inheritable(end, True)
            for descriptor, file in enumerate((os.open(os.devnull, os.O_RDONLY), *map(_number, self._streams))):
                os.dup2(file, descriptor)
            # -P keeps the user's files off the import path.
            os.execv(sys.executable, [sys.executable, "-P", *arguments, *map(str, ends if serves else ())])

        with ExitStack() as stack:
            self._streams = [stack.enter_context(tempfile.TemporaryFile(buffering=0)) for _ in range(2)]
            self._child = stack.enter_context(Child(become_python))
            self._resources = stack.pop_all()

    @property
    def has_ended(self) -> bool:
        return self._child.status is not None

    def send(self, message: object) -> None:
        for stream in self._streams:
            stream.truncate(stream.seek(0))
        with suppress(Ended):
            self._child.channel.send(message)

    def outcome(self, allowance: Quota, abandoned: Abandoned) -> Outcome:
        """Wait for a reply or for the end of the process, and return what has come of the job."""
        monitor = _Monitor(self._child.pid, allowance, abandoned)
        bounds: Bounds | None = None
        try:
            while not isinstance(reply := self._child.receive(monitor.tick), Reply):
                bounds = reply
            monitor.tick()
            status, message, output = _judged(reply)
        except Ended:
            status, message, output = _judged(self._reply_at_exit())
        except _Stopped as stopped:
            (status, message), output = stopped.args, {}
            message = f"{message}. {bounds}" if bounds else message
        return Outcome(status, allowance, output, message, monitor.seconds(), monitor.peak, socket.gethostname())

    def close(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self._child.pid, signal.SIGKILL)
        self._resources.close()

    def _reply_at_exit(self) -> Reply:
        stdout, stderr = self._streams
        stderr.seek(max(0, stderr.seek(0, os.SEEK_END) - _MESSAGE_BYTES))
        stdout.seek(0)
        output = None
        with suppress(ValueError):
            output = json.load(stdout)
        return Reply(self._child.status or 0, stderr.read().decode(errors="replace").strip(), output)


def _number(file: IO[bytes]) -> int:
    return file.fileno()


class _Monitor:
    """Measures a job's time and memory, and stops it when it passes its allowance."""

    def __init__(self, pid: int, allowance: Quota, abandoned: Abandoned) -> None:
        self._start, self._allowance, self._abandoned = time.monotonic(), allowance, abandoned
        self._family, self._ticks, self.peak = [pid], 0, 0

    def seconds(self) -> float:
        return time.monotonic() - self._start

    def tick(self) -> None:
        self._ticks += 1
        if self._ticks % _TICKS_PER_CHILD_SEARCH == 0:
            self._family[1:] = _descendants(self._family[0])
        self.peak = max(self.peak, sum(map(_resident, self._family)))
        memory, seconds = self._allowance.memory, self._allowance.seconds
        if memory is not None and self.peak > memory:
            raise _Stopped(Status.OUT_OF_MEMORY, f"stopped at its memory limit of {memory / 2**20:.0f} MiB")
        if seconds is not None and self.seconds() > seconds:
            raise _Stopped(Status.TIMEOUT, f"stopped at its time limit of {seconds:g} s")
        if self._abandoned():
            raise _Stopped(Status.LOST, "the job was cancelled")


def _descendants(pid: int) -> list[int]:
    found: list[int] = []
    with suppress(OSError):
        for thread in os.listdir(f"/proc/{pid}/task"):
            found += map(int, _proc_file(pid, f"task/{thread}/children").split())
    return [each for child in found for each in (child, *_descendants(child))]


def _resident(pid: int) -> int:
    # Until it has become Python anew, a fork still shows the memory of its parent.
    is_job = _proc_file(pid, "cmdline").split(b"\0")[1:2] == [b"-P"]
    return is_job * int((_proc_file(pid, "statm") or b"0 0").split()[1]) * _PAGE_BYTES


def _proc_file(pid: int, name: str) -> bytes:
    """The content of a process's file in /proc. Empty if the process has gone."""
    try:
        with open(f"/proc/{pid}/{name}", "rb", buffering=0) as file:
            return file.read()
    except OSError:
        return b""


def _judged(reply: Reply) -> tuple[Status, str, dict[str, Any]]:
    """The status, the message and the output for a reply."""
    code, message, output = reply
    if code == 0:
        if isinstance(output, dict):
            return Status.OK, message, output
        return Status.CRASH, "the job printed no result", {}
    if code == InputError.exit_status:
        return Status.ERROR, message, {}
    if code == LimitError.exit_status:
        is_memory = isinstance(output, dict) and output.get("out_of_memory")
        return Status.OUT_OF_MEMORY if is_memory else Status.LIMIT, message, {}
    if any(sign in message for sign in _OUT_OF_MEMORY_SIGNS):
        return Status.OUT_OF_MEMORY, message, {}
    ending = f"ended by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exit status {code}"
    status = Status.LOST if -code in TERMINATIONS else Status.CRASH
    return status, f"{ending}: {message}" if message else ending, {}
