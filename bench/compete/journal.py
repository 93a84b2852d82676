"""The finished runs, in a file that is replaced whole after each one."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from bench.compete.runs import Limits, Run, Tool
from sgps_storm.base.errors import InputError
from sgps_storm.formats.files import atomic_output, read_text


class Journal:
    """The runs under one pair of limits. Those under other limits stay in the file, and are not seen."""

    def __init__(self, path: Path, limits: Limits) -> None:
        self._path, self._limits = path, limits
        try:
            self._runs = {
                (entry["instance"], Tool(entry["tool"]), Limits(**entry["limits"])): Run(**entry["run"])
                for entry in (json.loads(read_text(path)) if path.exists() else [])
            }
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(f"{path} is not a list of runs ({error}). Move it away to start again.") from None

    def get(self, title: str, tool: Tool) -> Run | None:
        return self._runs.get((title, tool, self._limits))

    def add(self, title: str, tool: Tool, run: Run) -> None:
        self._runs[title, tool, self._limits] = run
        self._save()

    def forget(self, pairs: Iterable[tuple[str, Tool]]) -> None:
        for title, tool in pairs:
            self._runs.pop((title, tool, self._limits), None)
        self._save()

    def _save(self) -> None:
        entries = [
            {"instance": title, "tool": tool, "limits": asdict(limits), "run": asdict(run)}
            for (title, tool, limits), run in self._runs.items()
        ]
        with atomic_output(self._path) as file:
            file.write(json.dumps(entries, indent=1).encode())
