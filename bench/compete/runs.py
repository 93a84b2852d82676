"""One run of one tool on one instance."""

import json
import signal
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from bench.common.processes import STORMPY_SCRIPT, Process, measure
from bench.compete.instances import Instance

Answer = tuple[bool | float, list[float] | None]
"""A value and its bounds, if it has any."""


class Tool(StrEnum):
    OURS = "sgps-storm"
    STORM = "storm"


@dataclass(frozen=True)
class Limits:
    seconds: float
    memory: int
    """Bytes of address space."""


@dataclass(frozen=True)
class Run:
    """A run with neither a value nor an error reached the time limit."""

    seconds: float
    peak_bytes: int = 0
    value: bool | float | None = None
    bounds: list[float] | None = None
    """A truth value has them only if it is undecided."""
    error: str | None = None


def run(tool: Tool, instance: Instance, files: Sequence[Path], limits: Limits) -> Run:
    arguments: list[object]
    if tool is Tool.OURS:
        arguments = ["-m", "sgps_storm", "check", *files, "--name", instance.name]
        arguments += ["--constants", instance.constants, "--json"]
    else:
        arguments = [STORMPY_SCRIPT, files[0], instance.constants, instance.name, *files[1:]]
    done = measure(*arguments, seconds=limits.seconds, memory=limits.memory)
    if done.status is None:
        return Run(done.seconds, done.peak_bytes)
    if done.status:
        return Run(done.seconds, done.peak_bytes, error=_failure(done, done.status))
    read = _our_answer if tool is Tool.OURS else _storms_answer
    return Run(done.seconds, done.peak_bytes, *read(done.lines[-1]))


def _our_answer(line: str) -> Answer:
    """Of a range over several initial states, the largest value counts, as in the stormpy script."""
    (result,) = json.loads(line)["results"]
    value = result["value"][-1] if isinstance(result["value"], list) else result["value"]
    bounds = [float(end) for end in result["bounds"]] if "bounds" in result else None
    return value if isinstance(value, bool) else float(value), bounds


def _storms_answer(line: str) -> Answer:
    word = line.split()[-1]
    return word == "True" if word in ("True", "False") else float(word), None


def _failure(done: Process, status: int) -> str:
    if status < 0:
        return signal.strsignal(-status) or f"signal {-status}"
    # The lines of a traceback, and those that point at a place in a file, are indented.
    messages = [line for line in done.errors.splitlines() if line[:1].strip()]
    return messages[-1] if messages else f"exit status {status}"
