"""Runs the jobs that a store lacks, here or on a cluster, and saves each outcome as it arrives."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from importlib.util import find_spec
from typing import Protocol

from sgps_storm.base.errors import InputError
from sgps_storm.sweep.cluster import Cluster, connect
from sgps_storm.sweep.job import Job, Outcome, Status
from sgps_storm.sweep.local import LocalDispatch
from sgps_storm.sweep.meter import ProgressMeter
from sgps_storm.sweep.process import TERMINATIONS
from sgps_storm.sweep.store import Store

_TICK_SECONDS = 0.5


class Dispatch(Protocol):
    """The jobs of one run on their way to the workers and back, on this machine or on a cluster."""

    @property
    def unfinished(self) -> bool: ...

    def top_up(self) -> int:
        """Give idle workers a job. Returns the number of workers."""

    def collect(self, seconds: float) -> Iterator[tuple[Job, Outcome]]:
        """The jobs that have finished, after a wait of at most `seconds` for the first."""


def require_extra(*modules: str) -> None:
    for module in modules:
        if find_spec(module) is None:
            raise InputError(f"this needs the package {module}. Install it with: pip install 'sgps-storm[sweep]'")


def run_jobs(
    jobs: Iterable[Job],
    store: Store,
    cluster: Cluster,
    *,
    retry: bool = False,
    tick: Callable[[], None] = lambda: None,
    quiet_seconds: float = 0,
) -> None:
    """Give every job an outcome in `store`. `retry` runs failed jobs again; `tick` is called whenever we wake.

    No progress is shown for the first `quiet_seconds`.
    """
    distinct = {job.key: job for job in jobs}
    missing = [job for job in distinct.values() if _is_missing(job, store.get(job), retry)]
    with closing(ProgressMeter(len(distinct), len(distinct) - len(missing), quiet_seconds)) as meter:
        if not missing:
            return
        with _exiting_on_signals(), _dispatch(missing, cluster) as dispatch:
            while dispatch.unfinished:
                meter.show(workers=dispatch.top_up())
                for job, outcome in dispatch.collect(_TICK_SECONDS):
                    store.add(job, outcome)
                    meter.count(outcome)
                store.sync()
                tick()


def _is_missing(job: Job, outcome: Outcome | None, retry: bool) -> bool:
    return outcome is None or not outcome.stands_under(job.allowance) or (retry and outcome.status is not Status.OK)


@contextmanager
def _exiting_on_signals() -> Iterator[None]:
    """Make a request to terminate raise `SystemExit`, so that the run's files and its Slurm jobs are cleared away.

    A signal that is ignored, as under nohup, or that the program handles itself, is left alone.
    """
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in TERMINATIONS if is_main and signal.getsignal(number) is signal.SIG_DFL]

    def handle(handler: Callable[[int, object], None] | signal.Handlers) -> None:
        for number in taken:
            signal.signal(number, handler)

    def leave(number: int, _: object) -> None:
        # The signal often comes twice, to the process and to its group.
        handle(lambda *_: None)
        raise SystemExit(128 + number)

    handle(leave)
    try:
        yield
    finally:
        handle(signal.SIG_DFL)


@contextmanager
def _dispatch(jobs: Sequence[Job], cluster: Cluster) -> Iterator[Dispatch]:
    if not (cluster.scheduler or cluster.slurm_interface):
        with closing(LocalDispatch(jobs, cluster.workers)) as local:
            yield local
        return
    require_extra("distributed", *(["dask_jobqueue"] if cluster.slurm_interface else []))
    from sgps_storm.sweep.remote import RemoteDispatch

    largest = max(job.allowance.memory or 0 for job in jobs) or None
    with connect(cluster, largest) as client, closing(RemoteDispatch(client, jobs)) as remote:
        remote.start()
        yield remote
