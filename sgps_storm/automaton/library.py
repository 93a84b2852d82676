"""Spot's modules, imported without a trace in the process.

The wheel's `__init__` appends its folder to `sys.path`, and puts it before `LD_LIBRARY_PATH`. If that was not set, it
leaves an empty entry, which makes every child process load libraries from its current folder.
"""

import os
import sys

__all__ = ["buddy", "spot"]

_VARIABLE = "LD_LIBRARY_PATH"
_libraries, _modules = os.environ.get(_VARIABLE), sys.path.copy()
try:
    import spot
    from spot import buddy
finally:
    sys.path[:] = _modules
    if _libraries is None:
        os.environ.pop(_VARIABLE, None)
    else:
        os.environ[_VARIABLE] = _libraries
