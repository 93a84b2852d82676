"""How much memory is left, so that work can stop before the kernel of the operating system kills it."""

from contextlib import suppress

from sgps_storm.base import cgroups
from sgps_storm.base.errors import OutOfMemory

_RESERVE = 96 << 20
"""Bytes that must stay free: about what a kernel can allocate between two polls."""
_HEAP = 31 << 20
"""Just under the largest block that glibc ever takes from its heap."""


def prepare_heap() -> None:
    """Spares this process most page faults of arrays of medium size. Nothing is written, so it takes no memory.

    Once a mapped block is freed, glibc serves that size from its heap, and keeps up to twice as much for reuse.
    So the second block is a part of the heap, and NumPy asks for huge pages for it.
    """
    import numpy as np

    with suppress(MemoryError):
        for _ in range(2):
            np.empty(_HEAP, dtype=np.uint8)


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
