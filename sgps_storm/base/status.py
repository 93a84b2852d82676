"""Shows how far long work is: a line that redraws itself in a terminal or a notebook, and one now and then in a log."""

import math
import sys
import time
from datetime import timedelta

_LOG_SECONDS = 15
_NOTEBOOK_SECONDS = 0.25


class StatusLine:
    def __init__(self, quiet_seconds: float = 0) -> None:
        """It shows nothing for the first `quiet_seconds`."""
        self._start = time.monotonic()
        self._is_terminal = bool(sys.stderr and sys.stderr.isatty())
        self._redraws = self._is_terminal or type(sys.stderr).__module__.startswith("ipykernel")
        self._pause = 0 if self._is_terminal else _NOTEBOOK_SECONDS if self._redraws else _LOG_SECONDS
        self._due, self._width = self._start + max(quiet_seconds, self._pause), 0

    def times(self, done: int = 0, left: int = 0) -> str:
        """The time so far, and what the steps that are `left` will take at the pace of those `done`."""
        seconds = time.monotonic() - self._start
        rest = f", about {timedelta(seconds=round(seconds / done * left))} left" if done and left else ""
        return f"{timedelta(seconds=round(seconds))}{rest}"

    def show(self, line: str) -> None:
        if (now := time.monotonic()) >= self._due:
            self._due = now + self._pause
            self._write(line)

    def close(self) -> None:
        # A terminal that has hung up is none any more.
        if self._width and self._is_terminal == sys.stderr.isatty():
            self._write("")
        self._due = math.inf

    def _write(self, line: str) -> None:
        if not self._redraws:
            print(line, file=sys.stderr, flush=True)
            return
        # A notebook knows no code that clears a line.
        text = f"\r{line}\033[K" if self._is_terminal else f"\r{line:{self._width}}" + "\r" * (not line)
        print(text, end="", file=sys.stderr, flush=True)
        self._width = len(line)
