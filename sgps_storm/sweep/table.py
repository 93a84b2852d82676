"""results.csv: one row a check of the present sweep, for pandas or a spreadsheet."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sgps_storm.formats.files import atomic_output
from sgps_storm.formats.spreadsheets import csv_text
from sgps_storm.sweep.job import Outcome
from sgps_storm.sweep.plan import Check
from sgps_storm.sweep.store import Store

_COUNTS = ("states", "transitions", "erased_states", "automaton_states", "product_states", "product_transitions")
_COLUMNS = (
    *("property", "name", "strategy", "value", "status", "exact", "value_min", "value_max"),
    *("bound", "bisimulation", "arithmetic", "labels", *_COUNTS, "seconds", "peak_memory", "message"),
    *("value_lower", "value_upper", "relative_precision"),
)


@dataclass(frozen=True)
class ResultRow:
    """One row of results.csv."""

    check: Check
    cells: dict[str, Any]
    place: int = 0
    """Its position among the rows of its check."""


def rows(checks: Iterable[Check], store: Store) -> list[ResultRow]:
    """A row for each answer or failure. A formula on an MDP is one job, and can give a minimum and a maximum."""
    finished = ((check, outcome) for check in checks if (outcome := store.get(check.job)))
    return [
        ResultRow(check, cells, at) for check, outcome in finished for at, cells in enumerate(_cells(check, outcome))
    ]


def write_results(path: Path, checks: Sequence[Check], store: Store) -> None:
    write_text(path, csv_text(listed(checks, rows(checks, store))))


def listed(checks: Sequence[Check], finished: Iterable[ResultRow]) -> list[list[Any]]:
    """The names of the columns, and then the cells of each row."""
    names = list(dict.fromkeys(name for check in checks for name in check.constants))
    header = ["model", *(f"constant {name}" if name in ("model", *_COLUMNS) else name for name in names), *_COLUMNS]
    body = ([row.check.model, *map(row.check.constants.get, names), *map(row.cells.get, _COLUMNS)] for row in finished)
    return [header, *body]


def write_text(path: Path, text: str) -> None:
    with atomic_output(path) as file:
        file.write(text.encode(errors="replace"))


def _cells(check: Check, outcome: Outcome) -> Iterator[dict[str, Any]]:
    shared: dict[str, Any] = {
        "property": check.query or check.name,
        "name": check.name,
        "relative_precision": None if check.grid.exact else check.grid.precision,
        "strategy": check.strategy,
        "status": outcome.status.value,
        "bound": check.bound,
        "bisimulation": check.grid.bisimulation,
        "arithmetic": "exact" if check.grid.exact else "float",
        "labels": "; ".join(check.grid.labels),
        "seconds": outcome.seconds and round(outcome.seconds, 2),
        "peak_memory": outcome.peak_memory,
        "message": check.reworded(" ".join(outcome.message.split())),
    }
    for result in outcome.output.get("results") or [{}]:
        cells = shared | {name: result[name] for name in ("property", "name", "value", "exact") if name in result}
        if isinstance(cells.get("value"), list):
            cells["value_min"], cells["value_max"] = cells.pop("value")
        cells["value_lower"], cells["value_upper"] = result.get("bounds", (None, None))
        if isinstance(cells.get("exact"), list):
            cells["exact"] = " to ".join(map(str, cells["exact"]))
        yield cells | {name: result.get("stats", {}).get(name) for name in _COUNTS}
