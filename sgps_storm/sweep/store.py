"""The results folder's journal: one line of JSON for each finished job."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from sgps_storm.base.errors import InputError, LimitError
from sgps_storm.sweep.job import Job, Outcome, Quota, Status

VERSION = 1
JOURNAL = "results.jsonl"


class Store:
    """The latest outcome of every job that has ever finished in one folder."""

    def __init__(self, journal: BinaryIO) -> None:
        self._journal, self._is_synced = journal, True
        self._outcomes: dict[str, Outcome] = {}
        journal.seek(0)
        for number, line in enumerate(journal, 1):
            if not line.endswith(b"\n"):
                # A driver died while it wrote this line, so the job counts as not finished.
                journal.truncate(journal.tell() - len(line))
            elif line.strip():
                key, outcome = _parse(line, f"{journal.name}, line {number}")
                self._outcomes[key] = outcome

    def get(self, job: Job) -> Outcome | None:
        return self._outcomes.get(job.key)

    def add(self, job: Job, outcome: Outcome) -> None:
        """The outcome now outlasts this process. After `sync`, it outlasts the machine too."""
        record = {"version": VERSION, "key": job.key, "arguments": job.arguments, "repeat": job.repeat}
        # `asdict` would copy the whole output, while the next job waits for this thread.
        line = (json.dumps(record | vars(outcome) | {"allowance": vars(outcome.allowance)}) + "\n").encode()
        with self._writing():
            while line:
                line = line[os.write(self._journal.fileno(), line) :]
        self._outcomes[job.key], self._is_synced = outcome, False

    def sync(self) -> None:
        with self._writing():
            if not self._is_synced:
                os.fsync(self._journal.fileno())
        self._is_synced = True

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise LimitError(f"cannot write {self._journal.name}: {error.strerror}.") from error


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """The store in `folder`, for this driver alone. The lock goes with the process, however that ends."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            journal = stack.enter_context(open(folder / JOURNAL, "a+b"))
            fcntl.flock(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder} is in use by another run. Wait for it, or choose another folder.") from None
        except OSError as error:
            raise InputError(f"cannot keep results in {folder}: {error.strerror}.") from error
        yield Store(journal)


def _parse(line: bytes, place: str) -> tuple[str, Outcome]:
    try:
        record = json.loads(line)
        if record["version"] == VERSION:
            details = {name: record[name] for name in ("output", "message", "seconds", "peak_memory", "host")}
            return str(record["key"]), Outcome(Status(record["status"]), Quota(**record["allowance"]), **details)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{place} is damaged. Delete that line, and its job will run again.") from None
    raise InputError(f"{place} has format version {record['version']}, but this sgps-storm reads version {VERSION}.")
