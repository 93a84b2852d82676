"""The heartbeat of long work.

Kernels call `poll` every few milliseconds. That lets Python deliver Ctrl-C, stops work that is past a deadline or
about to exhaust memory, and tells a listener (the command's progress line) how far the current phase is.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sgps_storm.base import memory
from sgps_storm.base.errors import Bounds

Listener = Callable[[str, str], None]
"""Takes the name of a phase and how far it is, if that is known."""

QUIET_SECONDS = 1.0
"""Work that takes less shows no progress."""
DOING = {
    "parse": "reading",
    "build": "building the model",
    "extract": "extracting the chain",
    "translate": "translating the formula",
    "shortcut": "shortcutting",
    "product": "building the product",
    "erase": "erasing states",
    "bisimulation": "minimising",
    "hand_back": "handing the product to Storm",
    "check": "checking",
    "settle": "settling a tie exactly",
    "write": "writing",
}
"""What a line of progress calls each phase."""

_INTERVAL_SECONDS = 0.05

_listener: Listener | None = None
_bounds_listener: Callable[[Bounds | None], None] | None = None
_interval = _INTERVAL_SECONDS
_phase = ""
_last_memory_check = 0.0


class Allowance:
    """How often `poll` may be called, what it raises after that, and how often it has been called."""

    def __init__(self, polls: float, error: Exception) -> None:
        self.polls, self.error, self.used = polls, error, 0


class _Deadlines(threading.local):
    pending: tuple[tuple[float, Exception], ...] = ()
    allowance: Allowance | None = None


_deadlines = _Deadlines()


class _Timed(threading.local):
    innermost: "phase | None" = None


_timed = _Timed()


class _Checkpoints(threading.local):
    action: Callable[[int], None] | None = None


_checkpoints = _Checkpoints()


def listen(listener: Listener | None, interval: float = _INTERVAL_SECONDS) -> None:
    """Make `listener` the one that hears of all progress in this process. None stops that.

    `interval` is the least time, in seconds, between two polls that report progress and check the memory.
    """
    global _listener, _interval
    _listener, _interval = listener, interval


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Make `listener` the one that hears of all progress in this block."""
    before = _listener
    listen(listener, _interval)
    try:
        yield
    finally:
        listen(before, _interval)


def listen_to_bounds(listener: Callable[[Bounds | None], None] | None) -> None:
    """Make `listener` hear what `reached` is told, so that it is known outside a process that may be killed."""
    global _bounds_listener
    _bounds_listener = listener


def reached(bounds: Bounds | None) -> None:
    """Tell what is proven of the query that is being checked. None says that its check has ended."""
    if _bounds_listener:
        _bounds_listener(bounds)


class phase:
    """Announce a phase of work and add its duration to `seconds[name]`, less that of the phases in it.

    It is a class, since a generator would take a tenth of a small check's time.
    """

    __slots__ = ("_name", "_outer", "_seconds", "_start")

    def __init__(self, name: str, seconds: dict[str, float]) -> None:
        self._name, self._seconds = name, seconds

    def __enter__(self) -> None:
        global _phase, _last_memory_check
        self._outer, _timed.innermost = (_phase, _timed.innermost), self
        # The check reads files, which takes longer than most phases do.
        _phase, _last_memory_check = self._name, _last_memory_check if _phase else time.monotonic()
        if _listener:
            _listener(_phase, "")
        self._start = time.perf_counter()

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        global _phase
        spent, seconds, (_phase, outer) = time.perf_counter() - self._start, self._seconds, self._outer
        _timed.innermost, seconds[self._name] = outer, seconds.get(self._name, 0.0) + spent
        if outer and seconds is outer._seconds:
            seconds[outer._name] = seconds.get(outer._name, 0.0) - spent


@contextmanager
def deadline(seconds: float, error: Exception) -> Iterator[None]:
    """Make `poll` raise `error` in this block once it has run for so long."""
    before = _deadlines.pending
    _deadlines.pending = (*before, (time.monotonic() + seconds, error))
    try:
        yield
    finally:
        _deadlines.pending = before


@contextmanager
def within(allowance: Allowance) -> Iterator[None]:
    """Count the polls of this block against an allowance. On one thread, they depend only on the work."""
    before, _deadlines.allowance = _deadlines.allowance, allowance
    try:
        yield
    finally:
        _deadlines.allowance = before


@contextmanager
def at_checkpoints(action: Callable[[int], None] | None) -> Iterator[None]:
    """Make `checkpoint` call `action` in this block, in place of any other. What it raises ends the exploration."""
    before, _checkpoints.action = _checkpoints.action, action
    try:
        yield
    finally:
        _checkpoints.action = before


def checkpoint(transitions: int) -> None:
    """An exploration calls this at fixed numbers of states, with the transitions that it has found so far."""
    if action := _checkpoints.action:
        with at_checkpoints(None):
            action(transitions)


def foresee(seconds: float) -> None:
    """Raise at once the error of a deadline that work of this length would pass."""
    for due, error in _deadlines.pending:
        if time.monotonic() + seconds > due:
            raise error


def poll(done: int = 0, total: int = 0) -> None:
    """Report progress, and raise if a deadline has passed or memory is running out."""
    global _last_memory_check
    if allowance := _deadlines.allowance:
        if allowance.used >= allowance.polls:
            raise allowance.error
        allowance.used += 1
    now = time.monotonic()
    for due, error in _deadlines.pending:
        if now > due:
            raise error
    if now - _last_memory_check < _interval:
        return
    _last_memory_check = now
    memory.require(0, f"the phase '{_phase}'")
    if _listener:
        _listener(_phase, f"{done / total:.0%}" if total else f"{done:,} states" if done else "")
