"""Runs a job of Spot's in a child process, with a cap on its memory."""

import faulthandler
import os
import resource
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from sgps_storm.base import memory, progress
from sgps_storm.base.children import Channel, Child, Ended
from sgps_storm.base.errors import OutOfMemory

Result = TypeVar("Result")

_MEMORY_SHARE = 0.75


def isolated(job: Callable[[], Result]) -> Result:
    """Run `job` in a child process, and return or raise what it does."""

    def work(channel: Channel) -> int:
        _confine()
        try:
            channel.send(job())
        except MemoryError:
            return 1
        except Exception as error:
            channel.send(error)
        return 0

    with Child(work) as child:
        try:
            outcome: Result | Exception = child.receive(progress.poll)
        except Ended:
            raise OutOfMemory("Spot ran out of memory or stack on this property.") from None
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _confine() -> None:
    """Keep this process silent, and within the free memory."""
    progress.listen(None)
    faulthandler.disable()
    silence = os.open(os.devnull, os.O_WRONLY)
    os.dup2(silence, 1)
    os.dup2(silence, 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    free = memory.available()
    # The limit fails to be set where a lower one is in force.
    with suppress(OSError, ValueError), open("/proc/self/statm", encoding="ascii") as sizes:
        if free is not None:
            cap = int(sizes.read().split()[0]) * resource.getpagesize() + int(free * _MEMORY_SHARE)
            resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
