"""Memory and cores under control groups, on folders laid out as the kernel's documentation describes them."""

import os

import pytest

from sgps_storm.base import memory
from sgps_storm.base.options import cores

MIB = 1 << 20
UNLIMITED = 9223372036854771712


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """With 64 cores, and 8192 MiB available."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))

    def lay_out(membership, groups):
        files = {"proc/meminfo": "MemTotal: 16777216 kB\nMemAvailable: 8388608 kB", "proc/self/cgroup": membership}
        files |= {f"sys/fs/cgroup/{group}/{name}": text for group, own in groups.items() for name, text in own.items()}
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        return str(tmp_path)

    return lay_out


def stat(counts):
    return {"memory.stat": "\n".join(f"{name} {size * MIB}" for name, size in ({"unevictable": 0} | counts).items())}


def first(limit, usage, **counts):
    return {"memory.limit_in_bytes": limit * MIB or UNLIMITED, "memory.usage_in_bytes": usage * MIB} | stat(counts)


def second(limit, usage, **counts):
    return {"memory.max": limit * MIB or "max", "memory.current": usage * MIB} | stat(counts)


def bandwidth(quota):
    return {"cpu.cfs_quota_us": quota, "cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("membership", "groups", "left"),
    [
        (
            "0::/",
            {"": second(1000, 990, anon=100, file=850, active_file=800, inactive_file=50, slab_reclaimable=40)},
            900,
        ),
        ("0::/", {"": second(1000, 900, anon=100, file=800, shmem=800, active_file=0, inactive_file=0)}, 100),
        ("0::/a/b", {"a": second(500, 400, active_file=50), "a/b": second(0, 100)}, 150),
        ("0::/a/b", {"a": second(5000, 400), "a/b": second(300, 100)}, 200),
        ("0::/a", {"a": second(0, 100), "b": second(1, 1)}, 8192),
        ("0::/a", {"a": second(99999, 100)}, 8192),
        (
            "4:memory:/a\n0::/",
            {"memory/a": first(1000, 990, active_file=1, total_active_file=800, total_inactive_file=90)},
            900,
        ),
        ("4:blkio,memory:/a/b", {"memory/a": first(500, 400), "memory/a/b": first(0, 100)}, 100),
        ("4:memory:/docker/id", {"memory": first(500, 100)}, 400),
        ("4:memory:/docker/id/job", {"memory": first(500, 100), "memory/job": first(200, 50)}, 150),
        ("4:memory:/pod/id", {"memory": first(0, 100, hierarchical_memory_limit=700)}, 600),
        ("0::/", {}, 8192),
    ],
)
def test_memory_that_is_left(machine, membership, groups, left):
    assert memory.available(machine(membership, groups)) == left * MIB


@pytest.mark.parametrize(
    ("membership", "groups", "count"),
    [
        ("0::/", {"": {"cpu.max": "200000 100000"}}, 2),
        ("0::/", {"": {"cpu.max": "10000 100000"}}, 1),
        ("0::/", {"": {"cpu.max": "max 100000"}}, 64),
        ("0::/", {"": {"cpu.max": "9900000 100000"}}, 64),
        ("0::/a/b", {"a": {"cpu.max": "125000 50000"}, "a/b": {"cpu.max": "max 100000"}}, 3),
        ("0::/a/b", {"a": {"cpu.max": "800000 100000"}, "a/b": {"cpu.max": "400000 100000"}}, 4),
        (
            "3:cpuset:/b\n2:cpu,cpuacct:/a/b",
            {"cpu/a": bandwidth(300000), "cpu/a/b": bandwidth(-1), "cpu/b": bandwidth(1000)},
            3,
        ),
        ("2:cpu,cpuacct:/docker/id", {"cpu": bandwidth(150000)}, 2),
        ("2:cpu:/", {"cpu": bandwidth(-1)}, 64),
    ],
)
def test_cores(machine, membership, groups, count):
    assert cores(machine(membership, groups)) == count


def test_a_system_that_tells_nothing(tmp_path):
    assert memory.available(str(tmp_path)) is None
    assert cores(str(tmp_path)) == len(os.sched_getaffinity(0))
