"""A job, and what comes of it. Both travel between the driver and its workers."""

import hashlib
import json
import threading
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from sgps_storm import __version__
from sgps_storm.base.errors import OutOfMemory, SgpsError

CHECK = ("-m", "sgps_storm", "check")
"""How the arguments of a check begin."""

_unpacking = threading.Lock()


def digest_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


@dataclass(frozen=True, eq=False)
class Files:
    """What a job finds in its working folder, by relative path. Jobs with equal files share one folder on a worker."""

    contents: Mapping[str, bytes]

    @cached_property
    def digest(self) -> str:
        return digest_of(*((name, hashlib.sha256(data).hexdigest()) for name, data in sorted(self.contents.items())))


def unpack(files: Mapping[str, bytes], folder: Path) -> None:
    with _unpacking:
        if folder.exists():
            return
        partial = folder.with_suffix(".partial")
        partial.mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            (partial / name).parent.mkdir(parents=True, exist_ok=True)
            (partial / name).write_bytes(data)
        partial.rename(folder)


@dataclass(frozen=True)
class Quota:
    """The time and memory that one job may use."""

    seconds: float | None = None
    memory: int | None = None
    """Resident bytes. None asks for an equal share of a worker."""
    alone: bool = False
    """Whether the job needs a worker to itself, as a timed one does."""

    def exceeds(self, earlier: "Quota", limit: str) -> bool:
        """Whether `limit`, "seconds" or "memory", is looser here than in `earlier`."""
        now, before = getattr(self, limit), getattr(earlier, limit)
        return before is not None and (now is None or now > before)


@dataclass(frozen=True)
class Coordinates:
    """Where a check lies in its sweep."""

    family: str
    """Checks of one family differ only in their constants and their properties."""
    constants: Mapping[str, str]
    query: tuple[str, ...] = ()
    """The arguments that give its property."""

    def graph(self, shaping: Sequence[str]) -> Hashable:
        """A key that is equal for points that can share an exploration.

        `shaping` has the constants that shape the graph.
        """
        return self.family, *map(self.constants.get, shaping)


@dataclass(frozen=True)
class Order:
    """What a worker is told of a job."""

    arguments: tuple[str, ...]
    allowance: Quota
    point: Coordinates | None = None


class Reply(NamedTuple):
    """How a job has ended: what its process has sent, or else its exit status and what it has printed."""

    exit_status: int
    message: str
    output: Any
    """A JSON object. That of a failure may have the key "out_of_memory"."""

    @classmethod
    def of_failure(cls, error: SgpsError) -> "Reply":
        return cls(error.exit_status, str(error), {"out_of_memory": True} if isinstance(error, OutOfMemory) else None)


@dataclass(frozen=True, eq=False)
class Job:
    """One run of the worker's Python, which prints one JSON object."""

    arguments: tuple[str, ...]
    files: Files
    allowance: Quota = Quota()
    repeat: int = 0
    """Tells apart the runs of a job that is measured several times."""
    tuning: tuple[str, ...] = ()
    """Further arguments, which cannot change the answer."""
    point: Coordinates | None = None
    """Its place in a sweep. A check has one, and a warm process answers it. Any other job gets a new process."""

    @cached_property
    def key(self) -> str:
        """The job's identity in the journal.

        It changes with anything that can change the answer, and with nothing else.
        """
        return digest_of(__version__, self.arguments, self.files.digest, self.repeat)

    def order(self, allowance: Quota) -> Order:
        return Order(self.arguments + self.tuning, allowance, self.point)


class Status(StrEnum):
    """How a job has ended."""

    OK = "ok"
    ERROR = "error"
    """The model, the property or an option is wrong."""
    TIMEOUT = "timeout"
    OUT_OF_MEMORY = "out-of-memory"
    LIMIT = "limit"
    """The check refused to pass one of its limits on size."""
    CRASH = "crash"
    LOST = "lost"
    """The job was terminated from outside, or the cluster failed it: its workers kept dying, or could not start it."""


@dataclass(frozen=True)
class Outcome:
    """The result of a job, as the journal keeps it."""

    status: Status
    allowance: Quota
    output: dict[str, Any] = field(default_factory=dict)
    message: str = ""
    seconds: float | None = None
    """Wall-clock time. That of a check leaves out the start of Python."""
    peak_memory: int | None = None
    """The most resident bytes seen. Sampled, so a brief peak can be missed."""
    host: str = ""

    def stands_under(self, allowance: Quota) -> bool:
        """Whether the job need not run again, now that it has `allowance`."""
        if self.status is Status.TIMEOUT:
            return not allowance.exceeds(self.allowance, "seconds")
        if self.status is Status.OUT_OF_MEMORY:
            # A share of a worker is not known in advance, so only a stated limit counts as more.
            return allowance.memory is None or not allowance.exceeds(self.allowance, "memory")
        return self.status is not Status.LOST
