"""Child processes, for work that can be neither interrupted nor kept from crashing. None outlives its parent."""

import ctypes
import os
import pickle
import select
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, Self

from sgps_storm.base.errors import LimitError

_TICK_SECONDS = 0.02
_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl


class Ended(Exception):
    """The process on the other side of a channel has ended."""


class Channel:
    """One side of a pair of pipes that carry Python objects."""

    def __init__(self, reader: int, writer: int) -> None:
        self.reader, self.writer = reader, writer

    def send(self, message: object) -> None:
        data = pickle.dumps(message)
        rest = memoryview(len(data).to_bytes(8) + data)
        try:
            while rest:
                rest = rest[os.write(self.writer, rest) :]
        except BrokenPipeError:
            raise Ended from None

    def receive(self) -> Any:
        return pickle.loads(self._read(int.from_bytes(self._read(8))))

    def close(self) -> None:
        os.close(self.reader)
        os.close(self.writer)

    def _read(self, size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            if not (piece := os.read(self.reader, size - len(data))):
                raise Ended
            data += piece
        return data


class Child:
    """A fork that exits with the status which `work` returns. It is killed when its `with` block ends.

    The system also kills it when the thread that started it ends, however that happens.
    """

    def __init__(self, work: Callable[[Channel], int]) -> None:
        parent, (down, to_child), (from_child, up) = os.getpid(), os.pipe(), os.pipe()
        self.channel, own = Channel(from_child, to_child), Channel(down, up)
        self.status: int | None = None
        """Once it has ended: its exit status, or minus the signal that ended it."""
        with warnings.catch_warnings():
            # Python warns of forks beside threads. A child needs none of their locks, and is watched.
            warnings.simplefilter("ignore", DeprecationWarning)
            try:
                self.pid = os.fork()
            except OSError as error:
                self.channel.close()
                own.close()
                raise LimitError(f"Cannot start a process: {error.strerror}.") from None
        if not self.pid:
            self._serve(work, own, parent)
        own.close()

    def _serve(self, work: Callable[[Channel], int], channel: Channel, parent: int) -> NoReturn:
        status = 1
        try:
            # Ctrl-C is for the parent, which then ends the child.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            self.channel.close()
            if os.getppid() == parent:
                status = work(channel)
        except Exception:
            sys.excepthook(*sys.exc_info())
        finally:
            # Taking a large model apart piece by piece would only keep the user waiting.
            os._exit(status)

    def receive(self, tick: Callable[[], None]) -> Any:
        """The child's next message, or `Ended`. `tick` is called many times a second, and may raise to stop waiting."""
        waiting = select.poll()
        waiting.register(self.channel.reader, select.POLLIN)
        # A pipe stays open in any process that another thread has forked meanwhile, so its end proves nothing.
        while not waiting.poll(1000 * _TICK_SECONDS):
            if self._reaped(os.WNOHANG) and not waiting.poll(0):
                raise Ended
            tick()
        try:
            return self.channel.receive()
        except Ended:
            while not self._reaped(os.WNOHANG):
                tick()
                select.select([], [], [], 0.0002)
            raise

    def close(self) -> None:
        if self.status is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)
            self._reaped(0)
        self.channel.close()

    def _reaped(self, flags: int) -> bool:
        """Whether the child has ended. If so, this collects its status."""
        if self.status is None:
            try:
                pid, status = os.waitpid(self.pid, flags)
                self.status = os.waitstatus_to_exitcode(status) if pid else None
            except ChildProcessError:
                self.status = 0  # The host program has its children reaped for it.
        return self.status is not None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
