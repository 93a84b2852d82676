"""How much memory is left, so that work can stop before the kernel of the operating system kills it."""

from contextlib import suppress

from sgps_storm.base import cgroups
from sgps_storm.base.errors import OutOfMemory

_RESERVE = 96 << 20
"""Bytes that must stay free: about what a kernel can allocate between two polls."""


def available(root: str = "") -> int | None:
    """Bytes that the machine and this process's control groups have left. `root` holds `proc` and `sys`."""
    amounts = list(cgroups.headrooms(root))
    with suppress(OSError, KeyError):
        amounts.append(cgroups.read_counts(f"{root}/proc/meminfo")["MemAvailable:"] << 10)
    return min(amounts, default=None)


def require(size: int, purpose: str) -> None:
    """Raise `OutOfMemory` unless `size` more bytes fit in memory."""
    left = available()
    if left is not None and size + _RESERVE > left:
        needs = f"needs another {size / 2**30:.1f} GiB, and " if size else "goes on growing, and "
        raise OutOfMemory(f"out of memory: {purpose} {needs}{max(left, 0) / 2**30:.1f} GiB are left.")
