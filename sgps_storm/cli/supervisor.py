"""Runs a command's work in a child process.

Storm cannot be interrupted and does not give up when memory runs out. From outside, a timeout, Ctrl-C, a full memory
and a crash all end in a clear message, and the progress line keeps moving.
"""

import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from sgps_storm.base import memory, progress
from sgps_storm.base.children import Channel, Child, Ended
from sgps_storm.base.errors import Bounds, LimitError, SgpsError
from sgps_storm.base.progress import DOING, QUIET_SECONDS
from sgps_storm.cli.failures import clear_line, failure_fields, reported, show

_LAST_BYTES = 48 << 20


class CrashError(SgpsError):
    exit_status = 4


class Standing(NamedTuple):
    """What the work tells its supervisor of its results, in case it does not live to print them."""

    title: str = ""
    """Of the property that is being checked."""
    open_headings: list[dict[str, Any]] | None = None
    """Of all properties, if their results are to be printed as JSON."""
    finished: dict[str, Any] | None = None
    """The result of the property before."""


class _Clock(NamedTuple):
    timeout: float | None


_channel: Channel | None = None


def leave_word(standing: Standing) -> None:
    if _channel:
        _channel.send(standing)


def supervised(work: Callable[[], int], timeout: float | None = None) -> int:
    """The exit status of `work`. Within work that is supervised already, it only starts the clock."""
    if _channel:
        _channel.send(_Clock(timeout))
        return work()

    def serve(channel: Channel) -> int:
        global _channel
        _channel = channel
        progress.listen(lambda phase, done: channel.send((phase, done)))
        progress.listen_to_bounds(channel.send)
        try:
            status = reported(work)
        except SystemExit as end:
            status = int(end.code or 0)  # As argparse ends after its help or its error.
        with suppress(OSError):
            sys.stdout.flush()
        return status

    watch = _Watch(timeout)
    try:
        return _watched(serve, watch)
    except (LimitError, CrashError) as stop:
        error = stop.with_bounds(watch.bounds) if isinstance(stop, LimitError) else stop
        if watch.headings is not None and (len(watch.headings) > 1 or watch.bounds):
            import json

            # The first one without a result is the one that was stopped.
            reasons = [
                failure_fields(error),
                *[{"error": "not checked, as the command was stopped."}] * len(watch.headings),
            ]
            rest = [each | reason for each, reason in zip(watch.headings[len(watch.records) :], reasons, strict=False)]
            show(json.dumps({"results": watch.records + rest}))
        raise error.reworded(f"{watch.title}: {error}" if watch.title else str(error)) from None


def _watched(serve: Callable[[Channel], int], watch: "_Watch") -> int:
    # Output files have no name until they are whole, so killing the child leaves nothing behind.
    with Child(serve) as child, suppress(Ended):
        while True:
            watch.note(child.receive(watch.tick))
    print(clear_line() if watch.shown else "", end="", file=sys.stderr, flush=True)
    if child.status == -signal.SIGKILL:
        raise LimitError(f"the work was killed while {watch.doing}, most likely because it ran out of memory.")
    if child.status and child.status < 0:
        raise CrashError(f"the work crashed while {watch.doing} ({signal.Signals(-child.status).name}).")
    return child.status or 0


class _Watch:
    def __init__(self, timeout: float | None) -> None:
        self._start, self._timeout = time.monotonic(), timeout
        self.doing, self._done, self.shown, self.title = "starting", "", "", ""
        self.headings: list[dict[str, Any]] | None = None
        self.records: list[dict[str, Any]] = []
        self.bounds: Bounds | None = None

    def note(self, message: Standing | Bounds | _Clock | tuple[str, str] | None) -> None:
        if isinstance(message, _Clock):
            self._start, self._timeout = time.monotonic(), message.timeout
            return None
        if message is None or isinstance(message, Bounds):
            self.bounds = message
            return None
        if not isinstance(message, Standing):
            self.doing, self._done = DOING.get(message[0], message[0]) or self.doing, message[1]
            return self._show()
        self.title, self.headings = message.title, message.open_headings or self.headings
        self.records += [message.finished] if message.finished else []
        if self.headings is not None and len(self.records) == len(self.headings):
            # All is done but the printing, which a timeout must not cut short.
            self.headings = self._timeout = None

    def tick(self) -> None:
        if (left := memory.available()) is not None and left < _LAST_BYTES:
            raise LimitError(f"out of memory while {self.doing}.")
        self._show()

    def _show(self) -> None:
        elapsed = time.monotonic() - self._start
        if self._timeout is not None and elapsed > self._timeout:
            raise LimitError(f"timed out after {self._timeout:g} s while {self.doing}. Raise the limit with --timeout.")
        line = f"{self.doing} {self._done}".strip() + f" ({elapsed:.0f} s)"
        if elapsed > QUIET_SECONDS and line != self.shown and sys.stderr.isatty():
            print(clear_line() + line, end="\r", file=sys.stderr, flush=True)
            self.shown = line
