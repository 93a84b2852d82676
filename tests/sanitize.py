"""Runs tests on kernels that are built with sanitizers and assertions. The build lies in build/sanitize.

python -m tests.sanitize address [pytest's arguments]    AddressSanitizer and UndefinedBehaviorSanitizer
python -m tests.sanitize thread [pytest's arguments]     ThreadSanitizer
"""

import filecmp
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
FOLDERS = ["sgps_storm", "tests", "bench", "docs", "examples", "qcomp_models"]
FILES = ["pyproject.toml", "setup.py", "README.md", "LICENSE"]


class Sanitizer(NamedTuple):
    flag: str
    """The argument of -fsanitize."""
    runtime: str
    tests: list[str]
    """The arguments that select them in pytest."""


WITH_KERNELS = [
    "linear",
    "optimal",
    "transient",
    "check/test_markov_automata.py",
    "graph",
    "explore",
    "symbolic",
    "formats",
    "automaton",
    "solve",
    "check/test_cost_bounds.py",
    "check/test_quick.py",
    "explain",
    "whatif",
]
CRASHES_ON_PURPOSE = "tests/automaton/test_limits.py::test_child_that_crashes"
SANITIZERS = {
    "address": Sanitizer(
        "address,undefined,float-cast-overflow",
        "libasan.so",
        ["tests/base/test_views.py", *(f"tests/{name}" for name in WITH_KERNELS), "--deselect", CRASHES_ON_PURPOSE],
    ),
    "thread": Sanitizer(
        "thread",
        "libtsan.so",
        ["tests/explore", "tests/linear", "tests/transient", "-k", "threads or budget or ctrl_c or square"],
    ),
}

# It reads past the end of a table, which only a checked build notices.
CANARY = """
import numpy as np
from sgps_storm.model._rows import renumber
renumber(np.ones(1, np.uint32), np.ones(2, np.uint32)[:1])
"""


def mirror(source, target):
    """Copies a file or a folder without its compiled files. What has not changed keeps its date, and is not rebuilt."""
    if source.is_file():
        if not (target.exists() and filecmp.cmp(source, target, shallow=False)):
            shutil.copy(source, target)
    elif source.is_dir():
        target.mkdir(parents=True, exist_ok=True)
        for name in {*os.listdir(source), *os.listdir(target)}:
            if not name.endswith((".so", "__pycache__")):
                mirror(source / name, target / name)
    elif target.is_dir():
        shutil.rmtree(target)
    else:
        target.unlink()


def built(name):
    """A copy of the project whose kernels have this sanitizer."""
    tree = ROOT / "build/sanitize" / name
    tree.mkdir(parents=True, exist_ok=True)
    for part in FOLDERS + FILES:
        mirror(ROOT / part, tree / part)
    print(f"Building the kernels in {tree}. The first time takes some minutes.", flush=True)
    command = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(command, cwd=tree, env=os.environ | {"SGPS_SANITIZERS": SANITIZERS[name].flag}, check=True)
    return tree


def run(name, arguments):
    """Runs Python on that copy. Returns 0 only if it succeeds and no process of it has reported anything."""
    tree = built(name)
    reports = Path(tempfile.mkdtemp(prefix="reports-", dir=tree))
    # Python is not built with the sanitizer, whose runtime must come first and needs the C++ library for exceptions.
    libraries = [
        subprocess.check_output([os.environ.get("CXX", "g++"), f"-print-file-name={library}"], text=True).strip()
        for library in (SANITIZERS[name].runtime, "libstdc++.so")
    ]
    options = f"log_path='{reports}/report':halt_on_error=1:allocator_may_return_null=1"
    environment = os.environ | {
        "PYTHONPATH": str(tree),
        "PYTHONMALLOC": "malloc",
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": f"{options}:detect_leaks=0:malloc_context_size=6",
        "UBSAN_OPTIONS": f"{options}:print_stacktrace=1",
        # It guesses the size of a library's thread-local block, and can then ask for terabytes.
        "TSAN_OPTIONS": f"{options}:intercept_tls_get_addr=0",
        # The threads of BLAS synchronise in ways that no sanitizer sees.
        "OPENBLAS_NUM_THREADS": "1",
    }
    canary = subprocess.run([sys.executable, "-c", CANARY], cwd=tree, env=environment, capture_output=True, text=True)
    if "index < count" not in canary.stderr:
        sys.exit(f"The kernels that Python loads in {tree} are not the checked ones.\n{canary.stderr}")
    status = subprocess.run([sys.executable, *arguments], cwd=tree, env=environment, check=False).returncode
    found = [report.read_text() for report in sorted(reports.iterdir())]
    shutil.rmtree(reports)
    print(*found, sep="\n", end="", file=sys.stderr)
    return int(bool(status or found))


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in SANITIZERS:
        sys.exit(__doc__)
    # With pytest's usual capture, the message of a failed assertion would die with the process.
    sys.exit(run(sys.argv[1], ["-m", "pytest", "--capture=sys", *SANITIZERS[sys.argv[1]].tests, *sys.argv[2:]]))
