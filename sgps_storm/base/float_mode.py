"""The floating-point mode that our error bounds and verdicts assume: round to nearest, keep subnormals, trap nothing.

The host process may have another: loading a library built with -ffast-math can make it flush subnormal numbers to zero.
So each way into the package sets the default mode, and gives the host's back. A thread takes the mode of the thread
that starts it, which covers those of our kernels, but not those of NumPy's BLAS: no rounded sum may be left to them.
"""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

from sgps_storm.base._float_mode import wrapped

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)


def in_default_mode(function: Function) -> Function:
    """`function`, run in the default mode of the processor, and in that of NumPy, gmpy2 and decimal."""
    return cast(Function, wraps(function)(wrapped(function)))


def methods_in_default_mode(cls: Class) -> Class:
    """Apply `in_default_mode` to the public and the special methods of a class, and to its public properties."""
    for name, member in list(vars(cls).items()):
        is_public = not name.startswith("_")
        if is_public and isinstance(member, cached_property):
            member.func = in_default_mode(member.func)
        elif is_public and isinstance(member, property) and member.fget:
            setattr(cls, name, member.getter(in_default_mode(member.fget)))
        elif (is_public or name.endswith("_")) and callable(member):
            setattr(cls, name, in_default_mode(member))
    return cls
