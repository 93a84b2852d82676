"""How a Python caller gets the warnings that the command prints."""

import sys
import warnings

_BETWEEN = ("sgps_storm", "collections", "contextlib", "functools")
"""The packages whose frames can lie between a caller's line and the cause of a warning."""


class SgpsWarning(RuntimeWarning):
    """A warning that an input was mended, or that a value may be wrong or may never come."""


def warn_caller(message: str) -> None:
    """Issue an `SgpsWarning`, attributed to the line that has called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _BETWEEN:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SgpsWarning, stacklevel=level)
