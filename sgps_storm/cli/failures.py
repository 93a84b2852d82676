"""One message and one exit status for each way in which a command can fail."""

import math
import os
import signal
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TextIO

from sgps_storm.base.errors import LimitError, SgpsError


def reported(work: Callable[[], int]) -> int:
    """The exit status of `work`, after a message on standard error if it failed."""
    try:
        status = work()
        sys.stdout.flush()
        return status
    except SgpsError as error:
        return fail(str(error), error.exit_status)
    except (MemoryError, ImportError) as error:
        # A library that is loaded on demand reports a lack of memory as a failed import.
        if isinstance(error, ImportError) and not any(sign in str(error) for sign in ("bad_alloc", "map segment")):
            raise
        return fail(
            "out of memory: this model and strategy need more than the process may use.", LimitError.exit_status
        )
    except KeyboardInterrupt:
        return fail("interrupted.", 128 + signal.SIGINT)
    except OSError as error:
        # What is still buffered cannot be written either, and Python would try again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE if isinstance(error, BrokenPipeError) else fail(str(error), SgpsError.exit_status)


def fail(message: str, status: int) -> int:
    say(f"error: {message}")
    return status


def failure_fields(error: SgpsError) -> dict[str, Any]:
    """What stands in JSON in place of a value."""
    if not (isinstance(error, LimitError) and (bounds := error.bounds)):
        return {"error": str(error)}
    ends = {"lower": bounds.lower, "upper": bounds.upper}
    ends_as_json = {name: end if math.isfinite(end) else str(end) for name, end in ends.items()}
    return {"error": str(error), "so_far": {"query": bounds.query, **ends_as_json}}


@cache
def warn(message: str) -> None:
    """Each warning is given once."""
    say(f"warning: {message}")


def show(text: str, file: TextIO | None = None) -> None:
    print(clear_line(), end="", file=sys.stderr, flush=True)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=file, flush=True)


def say(message: str) -> None:
    print(f"{clear_line()}sgps-storm: {message}", file=sys.stderr, flush=True)


def clear_line() -> str:
    """What takes the progress line off a terminal."""
    return "\r\x1b[K" if sys.stderr.isatty() else ""
