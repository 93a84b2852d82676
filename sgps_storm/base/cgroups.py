"""The limits that Linux's control groups, version 1 or 2, set on this process: those of Docker, Slurm or systemd.

`root` is the folder that holds `proc` and `sys`.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

_MEMORY_FILES = {1: ("memory.limit_in_bytes", "memory.usage_in_bytes"), 2: ("memory.max", "memory.current")}
_RECLAIMABLE = {
    1: ("total_active_file", "total_inactive_file"),
    2: ("active_file", "inactive_file", "slab_reclaimable"),
}
"""The caches that Linux empties before it kills a process. Its totals "cache" and "file" also hold shared memory."""
_QUOTA_FILES = {1: ("cpu.cfs_quota_us", "cpu.cfs_period_us"), 2: ("cpu.max",)}


def headrooms(root: str) -> Iterator[int]:
    """For each group with a limit on memory, the bytes that it can still take."""
    for version, folder in _groups("memory", root):
        # A group with no limit has no such file, or holds the word "max".
        with suppress(OSError, ValueError):
            limit, usage = (int(_read(f"{folder}/{name}")) for name in _MEMORY_FILES[version])
            counts = read_counts(f"{folder}/memory.stat")
            # Version 1 also tells the limit of the groups above, which a container cannot see.
            limit = min(limit, counts.get("hierarchical_memory_limit", limit))
            yield limit - usage + sum(counts.get(name, 0) for name in _RECLAIMABLE[version])


@cache
def quotas(root: str) -> tuple[int, ...]:
    """For each group with a quota of processor time, the cores that it takes to use it up. They are read once."""
    found = []
    for version, folder in _groups("cpu", root):
        # Without a quota, the first word is "max" or -1.
        with suppress(OSError, ValueError):
            quota, period = (int(word) for name in _QUOTA_FILES[version] for word in _read(f"{folder}/{name}").split())
            if quota > 0:
                found.append(-(-quota // period))
    return tuple(found)


def read_counts(path: str) -> dict[str, int]:
    """The numbers by name, from a file with a name and a number on each line."""
    return {fields[0]: int(fields[1]) for fields in map(str.split, _read(path).splitlines())}


def _groups(controller: str, root: str) -> Iterator[tuple[int, str]]:
    """The version and the folder of this process's group, and of each visible group above it."""
    with suppress(OSError):
        for line in _read(f"{root}/proc/self/cgroup").splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            version, mount = (1, f"{root}/sys/fs/cgroup/{controller}") if controllers else (2, f"{root}/sys/fs/cgroup")
            names = [name for name in path.split("/") if name]
            # A container may be told the host's path, although just its own group is mounted.
            while names and not os.path.isdir("/".join([mount, *names])):
                del names[0]
            for depth in range(len(names) + 1):
                yield version, "/".join([mount, *names[:depth]])


def _read(path: str) -> str:
    with open(path, "rb", buffering=0) as file:
        return os.fsdecode(file.read())
