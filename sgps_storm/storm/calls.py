"""What surrounds every call to Storm."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import RLock

import stormpy
from stormpy import developer
from stormpy.exceptions import StormError

from sgps_storm.base.errors import InputError, SgpsError
from sgps_storm.formats.files import memory_file

_OUTPUT = 1
_WARNING = re.compile(r"^ ?WARN +\(.*?\): (.*)", re.MULTILINE)

_log_level_lock = RLock()
_listening: list[bool] = []
_heard: dict[str, str] = {}


def storm_module() -> bytes:
    """The file through which Storm's library is found. Raises `ValueError` for a release whose insides may differ."""
    if not stormpy.__version__.startswith("2.0."):
        raise ValueError("this release of stormpy is not known")
    return os.fsencode(developer._core.__file__)


@contextmanager
def forwarding_warnings(warn: Callable[[str], None] | None) -> Iterator[None]:
    """Pass on what Storm warns of. Only the command gives a `warn`, since this takes standard output for a while."""
    if warn is None:
        yield
        return
    sys.stdout.flush()
    with memory_file() as path, open(path, "r+", errors="replace") as log:
        own = os.dup(_OUTPUT)
        os.dup2(log.fileno(), _OUTPUT)
        _listening.append(True)
        try:
            yield
        finally:
            _listening.pop()
            os.dup2(own, _OUTPUT)
            os.close(own)
            log.seek(0)
            for message in _WARNING.findall(log.read()):
                # Storm repeats itself with other numbers in each round of a refinement.
                warn(_heard.setdefault(re.sub(r"[-+.\de]*\d", "", message), f"Storm says: {message.strip()}"))


@contextmanager
def silenced() -> Iterator[None]:
    """Keep Storm from logging its warnings and errors to standard output, which belongs to our caller."""
    # The level is the whole process's. Storm holds the GIL, so taking turns costs other threads nothing.
    with _log_level_lock:
        level = developer.get_log_level()
        developer.set_log_level(developer.LogLevel.WARN if _listening else developer.LogLevel.OFF)
        try:
            yield
        finally:
            developer.set_log_level(level)


@contextmanager
def explained(context: str) -> Iterator[None]:
    """Silence Storm, and turn its refusal into an `InputError` whose message starts with `context`."""
    try:
        with silenced():
            yield
    except SgpsError:
        raise
    except (RuntimeError, StormError) as error:
        reason = re.sub(r"^(\w+Exception: )+", "", str(error)).strip()
        raise InputError(f"{context}: {reason}") from None
