"""Keeps chores between jobs from taking longer than the jobs."""

import time
from collections.abc import Callable


def sparingly(work: Callable[[], object]) -> Callable[[], None]:
    """`work`, skipped as often as it takes to keep it to a twentieth of the time."""
    due = 0.0

    def perhaps() -> None:
        nonlocal due
        if (start := time.monotonic()) >= due:
            work()
            due = start + 20 * (time.monotonic() - start)

    return perhaps
