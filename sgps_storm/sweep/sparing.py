"""Keeps chores between jobs from taking longer than the jobs."""

import time
from collections.abc import Callable

_LEAST_PAUSE_SECONDS = 0.25


def sparingly(work: Callable[[], object]) -> Callable[[], None]:
    """`work`, skipped as often as it takes to keep it to a twentieth of the time, and to four times a second."""
    due = 0.0

    def perhaps() -> None:
        nonlocal due
        if (start := time.monotonic()) >= due:
            work()
            due = start + max(20 * (time.monotonic() - start), _LEAST_PAUSE_SECONDS)

    return perhaps
