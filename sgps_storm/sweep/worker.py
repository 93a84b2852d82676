"""What runs on a Dask worker: it declares what it can hold, keeps the files it is sent, and starts jobs."""

import shutil
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import WorkerPlugin, get_worker
from distributed.system import MEMORY_LIMIT
from tornado.ioloop import PeriodicCallback

from sgps_storm import __version__
from sgps_storm.sweep.job import Allowance, Order, Outcome, Status, unpack
from sgps_storm.sweep.process import Seat

MEMORY = "sgps-memory"
"""The Dask resource that counts bytes. A job reserves its limit, so a worker never takes on more than it holds."""
SEATS = "sgps-seats"
"""The Dask resource of which a job takes one unit, and a job that must be alone takes all."""
ALL_SEATS = 4096

_CARETAKER = "sgps-storm-idle"
_IDLE_SECONDS = 30
_idle: dict[Seat, tuple[str, float]] = {}
"""The run that each last worked for, and when."""
_seating = threading.Lock()


class DeclareResources(WorkerPlugin):  # type: ignore[misc]
    """Gives our resources to every worker that is present during one run, so that a plain `dask worker` will do.

    Each run has its own. Dask keeps a plugin whose start has failed, and would take it for that of a later run.
    """

    def __init__(self, run: str) -> None:
        self.name = run

    async def setup(self, worker: Any) -> None:
        # If they were declared again, the scheduler would forget what the jobs of another run have reserved.
        if _CARETAKER not in worker.periodic_callbacks:
            memory = worker.state.total_resources.get(MEMORY) or worker.memory_manager.memory_limit or MEMORY_LIMIT
            await worker.set_resources(**{MEMORY: memory, SEATS: ALL_SEATS})
            caretaker = PeriodicCallback(_close_forgotten, 1000 * _IDLE_SECONDS)
            if worker.periodic_callbacks.setdefault(_CARETAKER, caretaker) is caretaker:
                caretaker.start()

    def teardown(self, worker: Any) -> None:
        with _seating:
            _close_idle(lambda seat: _idle[seat][0] == self.name)
        shutil.rmtree(Path(worker.local_directory, self.name), ignore_errors=True)


def resources(allowance: Allowance) -> dict[str, int]:
    return {MEMORY: allowance.memory or 0, SEATS: ALL_SEATS if allowance.alone else 1}


def carry(names: Sequence[str], *contents: bytes) -> dict[str, bytes]:
    """Files as the result of a task. Unlike scattered data, Dask can make that again when a worker dies."""
    return dict(zip(names, contents, strict=True))


def run_job(order: Order, files: Mapping[str, bytes], place: tuple[str, str], version: str) -> tuple[Outcome, str]:
    """Run a job in the folder that `place` names: the driver's run, then the digest of the files.

    Also gives the address of this worker.
    """
    worker, (run, _) = get_worker(), place
    if version != __version__:
        message = f"a worker has sgps-storm {__version__}, not {version}"
        return Outcome(Status.LOST, order.allowance, message=message), worker.address
    task = worker.state.tasks[worker.get_current_task()]
    folder = Path(worker.local_directory, *place).absolute()
    unpack(files, folder)
    with _seat(run, order) as seat:
        outcome = seat.run(
            order, folder, lambda: task.state == "cancelled" or worker.status.name in ("closing", "closed")
        )
    return outcome, worker.address


@contextmanager
def _seat(run: str, order: Order) -> Iterator[Seat]:
    with _seating:
        # An idle process has no memory reserved, so it may stay only while jobs of its own size take turns.
        _close_idle(lambda seat: seat.last is None or seat.last.allowance != order.allowance)
        seat = max(_idle, key=lambda seat: (seat.has_graph_of(order), seat.has_model_of(order)), default=None) or Seat()
        _idle.pop(seat, None)
    try:
        yield seat
    except BaseException:
        seat.close()
        raise
    with _seating:
        _idle[seat] = run, time.monotonic()


def _close_idle(is_unwanted: Callable[[Seat], bool]) -> None:
    for seat in list(filter(is_unwanted, _idle)):
        del _idle[seat]
        seat.close()


def _close_forgotten() -> None:
    """A driver that is killed clears nothing away."""
    with _seating:
        _close_idle(lambda seat: time.monotonic() - _idle[seat][1] > _IDLE_SECONDS)
