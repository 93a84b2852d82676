"""Runs jobs on this machine: a thread for each worker, which watches that worker's process."""

import os
import queue
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from sgps_storm.base import memory
from sgps_storm.base.errors import LimitError
from sgps_storm.base.options import cores
from sgps_storm.sweep.backlog import Backlog
from sgps_storm.sweep.job import Job, Outcome, unpack
from sgps_storm.sweep.process import Slot


class LocalDispatch:
    """The jobs of one run, on their way to this machine's workers and back."""

    def __init__(self, jobs: Sequence[Job], workers: int | None) -> None:
        total = memory.available() or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        largest = max(job.allowance.memory or 1 for job in jobs)
        if largest > total:
            raise LimitError(f"a job may use {largest / 2**30:.1f} GiB, but only {total / 2**30:.1f} GiB are free.")
        count = min(workers or cores(), total // largest, len(jobs))
        self._backlog, self._left, self._share = Backlog(jobs), len(jobs), total // count
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._finished: queue.SimpleQueue[tuple[Job, Outcome] | Exception] = queue.SimpleQueue()
        self._scratch = tempfile.TemporaryDirectory(prefix="sgps-storm-")
        self._threads = [threading.Thread(target=self._work, daemon=True) for _ in range(count)]
        for thread in self._threads:
            thread.start()

    @property
    def unfinished(self) -> bool:
        return self._left > 0

    def top_up(self) -> int:
        """Return the number of workers. They take their jobs themselves."""
        return len(self._threads)

    def collect(self, seconds: float) -> Iterator[tuple[Job, Outcome]]:
        with suppress(queue.Empty):
            first = self._finished.get(timeout=seconds)
            for finished in (first, *(self._finished.get() for _ in range(self._finished.qsize()))):
                if isinstance(finished, Exception):
                    raise finished
                self._left -= 1
                yield finished

    def close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join()
        self._scratch.cleanup()

    def _work(self) -> None:
        try:
            with closing(Slot()) as slot:
                job = None
                while job := self._next(job):
                    folder = Path(self._scratch.name, job.files.digest).absolute()
                    unpack(job.files.contents, folder)
                    order = job.order(replace(job.allowance, memory=job.allowance.memory or self._share))
                    outcome = slot.run(order, folder, self._closing.is_set)
                    with self._lock:
                        self._backlog.learn(job, outcome)
                    self._finished.put((job, outcome))
        except Exception as error:
            self._finished.put(error)

    def _next(self, after: Job | None) -> Job | None:
        with self._lock:
            return self._backlog.take(after) if self._backlog and not self._closing.is_set() else None
