"""Hands jobs to a Dask cluster, and takes their outcomes back."""

import queue
import uuid
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any

from sgps_storm import __version__
from sgps_storm.base.errors import InputError, LimitError, SgpsError
from sgps_storm.sweep import worker
from sgps_storm.sweep.backlog import Backlog
from sgps_storm.sweep.job import Files, Job, Outcome, Quota, Status


class RemoteDispatch:
    """The jobs of one run, on their way to the scheduler and back."""

    def __init__(self, client: Any, jobs: Sequence[Job]) -> None:
        self._client = client
        self._run = f"sgps-storm-{uuid.uuid4().hex}"
        self._waiting = Backlog(jobs)
        self._freed: deque[tuple[Job, str]] = deque()
        """Jobs that have just finished, each with the address of the worker that now holds its graph."""
        self._running: dict[Any, tuple[Job, Quota]] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._shipped: dict[str, Any] = {}
        self._users = Counter(job.files.digest for job in jobs)

    def start(self) -> None:
        """Prepare the workers. `close` must follow even if this fails."""
        try:
            self._client.register_plugin(worker.DeclareResources(self._run))
        except Exception as error:
            raise InputError(f"cannot prepare the workers, which need sgps-storm installed: {error}") from error

    @property
    def unfinished(self) -> bool:
        return bool(self._waiting or self._running)

    def top_up(self) -> int:
        """Submit as many jobs as the present workers can use. Gives the number of those workers."""
        workers = self._capacities()
        # One job a thread: a second would be of another graph, and the two would drive each other out.
        while self._waiting and len(self._running) < sum(threads for _, threads in workers):
            before, address = self._freed.popleft() if self._freed else (None, None)
            job = self._waiting.take(before)
            self._submit(job, _fit(job.allowance, workers), address if job.point else None)
        self._freed.clear()
        return len(workers)

    def collect(self, seconds: float) -> Iterator[tuple[Job, Outcome]]:
        """The jobs that have finished, after a short wait for the first."""
        with suppress(queue.Empty):
            yield self._receive(self._finished.get(timeout=seconds))
            while True:
                yield self._receive(self._finished.get_nowait())

    def close(self) -> None:
        if self._client.status == "running":
            # A worker that could not take the plugin cannot give it up either, but the scheduler then does.
            with suppress(Exception):
                self._client.cancel(list(self._running))
                self._client.unregister_worker_plugin(self._run)

    def _capacities(self) -> list[tuple[int, int]]:
        """The memory and the threads of each worker that is ready."""
        try:
            if self._client.status != "running":
                raise OSError("the connection is closed")
            workers = self._identity()["workers"].values()
        except (OSError, AttributeError) as error:  # A client that loses its scheduler drops the attribute.
            raise _scheduler_lost() from error
        memory = worker.MEMORY
        return [(int(each["resources"][memory]), each["nthreads"]) for each in workers if memory in each["resources"]]

    def _identity(self) -> Any:
        # Later releases of Dask list five workers unless they are asked for all, and earlier ones cannot be asked.
        asks = "n_workers" in signature(self._client.scheduler_info).parameters
        return self._client.sync(self._client.scheduler.identity, **({"n_workers": -1} if asks else {}))

    def _submit(self, job: Job, allowance: Quota, address: str | None) -> None:
        # Bound in advance, so that Dask does not look for task keys among a user's arguments.
        task = partial(worker.run_job, job.order(allowance), place=(self._run, job.files.digest))
        future = self._client.submit(
            task,
            self._ship(job.files),
            version=__version__,
            key=f"job-{job.key}-{self._run}",
            resources=worker.resources(allowance),
            workers=address,
            allow_other_workers=address is not None,
        )
        self._running[future] = job, allowance
        future.add_done_callback(self._finished.put)

    def _ship(self, files: Files) -> Any:
        if files.digest not in self._shipped:
            self._shipped[files.digest] = self._client.submit(
                worker.carry, list(files.contents), *files.contents.values(), key=f"files-{files.digest}"
            )
        return self._shipped[files.digest]

    def _receive(self, future: Any) -> tuple[Job, Outcome]:
        job, allowance = self._running.pop(future)
        try:
            outcome, address = future.result()
            self._waiting.learn(job, outcome)
            self._freed.append((job, address))
        except CancelledError as error:
            raise _scheduler_lost() from error
        except Exception as error:
            outcome = Outcome(Status.LOST, allowance, message=f"{type(error).__name__}: {error}")
        future.release()
        self._users[job.files.digest] -= 1
        if not self._users[job.files.digest]:
            self._shipped.pop(job.files.digest).release()
        return job, outcome


def _fit(allowance: Quota, workers: Sequence[tuple[int, int]]) -> Quota:
    """The allowance with a memory limit that some worker can grant: Dask would wait for ever on a larger one."""
    if allowance.memory is None:
        return replace(allowance, memory=min(size // (1 if allowance.alone else threads) for size, threads in workers))
    largest = max(size for size, _ in workers)
    if allowance.memory > largest:
        raise LimitError(
            f"a job may use {allowance.memory / 2**30:.1f} GiB, but the largest worker has {largest / 2**30:.1f} GiB."
            " Lower --memory, or start larger workers."
        )
    return allowance


def _scheduler_lost() -> SgpsError:
    return SgpsError("lost the scheduler. Finished results are saved: run the same command again to go on.")
