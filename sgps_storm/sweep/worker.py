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
from sgps_storm.sweep.job import Order, Outcome, Quota, Status, unpack
from sgps_storm.sweep.process import Slot

MEMORY = "sgps-memory"
"""The Dask resource that counts bytes. A job reserves its limit, so a worker never takes on more than it holds."""
SLOTS = "sgps-slots"
"""The Dask resource of which a job takes one unit, and a job that must be alone takes all."""
ALL_SLOTS = 4096

_IDLE_CALLBACK = "sgps-storm-idle"
_IDLE_SECONDS = 30
_idle: dict[Slot, tuple[str, float]] = {}
"""The slots without a job, each with the run that it last worked for, and when."""
_idle_lock = threading.Lock()


class DeclareResources(WorkerPlugin):  # type: ignore[misc]
    """Gives our resources to every worker that is present during one run, so that a plain `dask worker` will do.

    Each run has its own. Dask keeps a plugin whose start has failed, and would take it for that of a later run.
    """

    def __init__(self, run: str) -> None:
        self.name = run

    async def setup(self, worker: Any) -> None:
        # If they were declared again, the scheduler would forget what the jobs of another run have reserved.
        if _IDLE_CALLBACK not in worker.periodic_callbacks:
            memory = worker.state.total_resources.get(MEMORY) or worker.memory_manager.memory_limit or MEMORY_LIMIT
            await worker.set_resources(**{MEMORY: memory, SLOTS: ALL_SLOTS})
            callback = PeriodicCallback(_close_forgotten, 1000 * _IDLE_SECONDS)
            if worker.periodic_callbacks.setdefault(_IDLE_CALLBACK, callback) is callback:
                callback.start()

    def teardown(self, worker: Any) -> None:
        with _idle_lock:
            _close_idle(lambda slot: _idle[slot][0] == self.name)
        shutil.rmtree(Path(worker.local_directory, self.name), ignore_errors=True)


def resources(allowance: Quota) -> dict[str, int]:
    return {MEMORY: allowance.memory or 0, SLOTS: ALL_SLOTS if allowance.alone else 1}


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
    with _slot(run, order) as slot:
        outcome = slot.run(
            order, folder, lambda: task.state == "cancelled" or worker.status.name in ("closing", "closed")
        )
    return outcome, worker.address


@contextmanager
def _slot(run: str, order: Order) -> Iterator[Slot]:
    with _idle_lock:
        # An idle process has no memory reserved, so it may stay only while jobs of its own size take turns.
        _close_idle(lambda slot: slot.last is None or slot.last.allowance != order.allowance)
        slot = max(_idle, key=lambda slot: (slot.has_graph_of(order), slot.has_model_of(order)), default=None) or Slot()
        _idle.pop(slot, None)
    try:
        yield slot
    except BaseException:
        slot.close()
        raise
    with _idle_lock:
        _idle[slot] = run, time.monotonic()


def _close_idle(is_unwanted: Callable[[Slot], bool]) -> None:
    for slot in list(filter(is_unwanted, _idle)):
        del _idle[slot]
        slot.close()


def _close_forgotten() -> None:
    """Close the slots that have long been idle, since a driver that is killed clears nothing away."""
    with _idle_lock:
        _close_idle(lambda slot: time.monotonic() - _idle[slot][1] > _IDLE_SECONDS)
