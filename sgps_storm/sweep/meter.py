"""Shows how far a run is: one line that redraws itself on a terminal, and a line now and then in a log."""

import sys
import time
from datetime import timedelta

from sgps_storm.sweep.job import Outcome, Status

_LOG_SECONDS = 15


class Meter:
    def __init__(self, total: int, kept: int) -> None:
        self._total, self._kept = total, kept
        self._done, self._failed = kept, 0
        self._start = self._logged = time.monotonic()
        self._terminal = sys.stderr.isatty()
        print(f"jobs: {kept} already done, {total - kept} to run.", file=sys.stderr)

    def count(self, outcome: Outcome) -> None:
        self._done += 1
        self._failed += outcome.status is not Status.OK

    def show(self, workers: int) -> None:
        now = time.monotonic()
        line = f"{self._done}/{self._total} jobs, {self._failed} failed, {timedelta(seconds=round(now - self._start))}"
        if not workers:
            line += ", waiting for workers"
        elif self._kept < self._done < self._total:
            left = (now - self._start) / (self._done - self._kept) * (self._total - self._done)
            line += f", about {timedelta(seconds=round(left))} left"
        if self._terminal:
            print(f"\r{line}\033[K", end="", file=sys.stderr, flush=True)
        elif now - self._logged >= _LOG_SECONDS:
            self._logged = now
            print(line, file=sys.stderr, flush=True)

    def close(self) -> None:
        # A terminal that has hung up is none any more.
        if sys.stderr.isatty():
            print("\r\033[K", end="", file=sys.stderr, flush=True)
