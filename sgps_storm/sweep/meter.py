"""Counts the jobs of a run, for the line that shows how far it is."""

import sys

from sgps_storm.base.status import StatusLine
from sgps_storm.sweep.job import Outcome, Status


class ProgressMeter:
    def __init__(self, total: int, kept: int, quiet_seconds: float) -> None:
        self._total, self._kept = total, kept
        self._done, self._failed = kept, 0
        self._line = StatusLine(quiet_seconds)
        if not quiet_seconds:
            print(f"jobs: {kept} already done, {total - kept} to run.", file=sys.stderr)

    def count(self, outcome: Outcome) -> None:
        self._done += 1
        self._failed += outcome.status is not Status.OK

    def show(self, workers: int) -> None:
        line, times = f"{self._done}/{self._total} jobs, {self._failed} failed", self._line.times
        if workers:
            self._line.show(f"{line}, {times(self._done - self._kept, self._total - self._done)}")
        else:
            self._line.show(f"{line}, {times()}, waiting for workers")

    def close(self) -> None:
        self._line.close()
