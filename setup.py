"""Compiles every Cython kernel of the package. All other metadata is in pyproject.toml."""

import os
from compileall import compile_dir
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

HEADERS = [str(header) for header in Path("sgps_storm").rglob("*.hpp")]
# Each compiler takes several hundred megabytes, which rules out one for every core of a large machine.
JOBS = min(os.cpu_count() or 1, 8)
# The argument of -fsanitize, for tests/sanitize.py. Such a build also checks the assertions.
SANITIZERS = os.environ.get("SGPS_SANITIZERS")
CHECKED = [f"-fsanitize={SANITIZERS}", "-fno-sanitize-recover=all", "-fno-wrapv", "-UNDEBUG", "-D_GLIBCXX_ASSERTIONS"]
MODE = ["-O1", "-g1", *CHECKED] if SANITIZERS else ["-O3", "-g0", "-DNDEBUG"]

kernels = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        language="c++",
        include_dirs=["."],
        depends=HEADERS,
        # Fused multiply-adds would make the last bits of a result depend on the processor.
        extra_compile_args=[
            "-std=c++17",
            *MODE,
            "-ffp-contract=off",
            "-fvisibility=hidden",
            "-pthread",
            "-Wno-psabi",
        ],
        extra_link_args=["-pthread", *MODE],
    )
    for source in sorted(Path("sgps_storm").rglob("*.pyx"))
]


class BuildKernels(build_ext):
    """An editable install gets no bytecode from pip, and compiling it anew would double the time of a small check."""

    def run(self):
        super().run()
        if self.inplace:
            compile_dir("sgps_storm", quiet=1)


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(kernels, build_dir="build/cython", language_level=3, nthreads=JOBS),
    options={"build_ext": {"parallel": JOBS}},
    # MANIFEST.in puts the kernels' sources into the sdist. A wheel has no use for them.
    include_package_data=False,
)
