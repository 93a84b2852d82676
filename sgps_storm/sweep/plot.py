"""What a plot shows: a panel for each property, and in it a series for each setting of whatever else varies."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from sgps_storm.base.errors import InputError, nearest_names
from sgps_storm.sweep.plan import Check
from sgps_storm.sweep.table import ResultRow

_FORMATS = ("svg", "png", "pdf")
_LOG_SCALE_SPAN = 1e3
_NEAR_ONE = 0.999


class Scale(Enum):
    """How the values of a property are spread along their axis."""

    LINEAR = auto()
    LOGARITHMIC = auto()
    BELOW_ONE = auto()
    """Linear, but labelled by the distance from 1."""
    LOGIT = auto()
    """Logarithmic in the distance from 0 and in that from 1."""


@dataclass(frozen=True)
class Plot:
    """The axes of a plot."""

    constants: tuple[str, ...]
    """One for curves, two for heat maps."""
    log_x: bool = False
    log_y: bool = False

    def paths(self, folder: Path) -> list[Path]:
        return [folder / f"plot-{'-'.join(self.constants)}.{kind}" for kind in _FORMATS]


class Extremes(NamedTuple):
    """The least and the greatest value of a check over its initial states. Both are NaN where it has no value."""

    low: float
    high: float


Series = dict[tuple[float, ...], Extremes]
"""The readings of one curve or heat map, by the values of the plot's constants."""


@dataclass
class Panel:
    """The plot of one property."""

    title: str
    is_truth: bool = False
    series: dict[str, Series] = field(default_factory=dict)
    """Under names that hold just what tells them apart."""
    resolution: float = 0
    """The greatest distance from 1 that is less than the width of its value's bounds, and so is noise."""

    @property
    def finite(self) -> list[float]:
        return [
            end for series in self.series.values() for each in series.values() for end in each if math.isfinite(end)
        ]

    @cached_property
    def scale(self) -> Scale:
        values = self.finite
        if values and min(values) >= 0 and max(values) <= 1 and not self.is_truth:
            if _spans_decades(gaps := [1 - value for value in values if 1 - value > self.resolution]):
                return Scale.LOGIT
            if gaps and min(values) > _NEAR_ONE:
                return Scale.BELOW_ONE
        return Scale.LOGARITHMIC if _spans_decades([value for value in values if value]) else Scale.LINEAR


def _spans_decades(values: Sequence[float]) -> bool:
    return bool(values) and 0 < min(values) < max(values) / _LOG_SCALE_SPAN


def plot_of(text: str, checks: Sequence[Check], *, log_x: bool = False) -> Plot:
    """The plot that `--plot` asks for. A bad one is refused here, before the sweep runs."""
    names = tuple(name.strip() for name in text.split(","))
    if len(names) > 2 or len(set(names)) < len(names):
        raise InputError(f"--plot takes one constant, or two different ones for a heat map, but has {text}.")
    known = {name for check in checks for name in check.constants}
    for name in names:
        if name not in known:
            raise InputError(f'--plot: the sweep has no constant "{name}". {nearest_names(name, known)}')
        for value in {check.constants[name] for check in checks if name in check.constants}:
            if not math.isfinite(_number(value)):
                raise InputError(f"--plot: {name}={value} is not a number that an axis can hold.")
            if log_x and name == names[0] and _number(value) <= 0:
                raise InputError(f"--log-x: {name}={value} has no place on a logarithmic axis.")
    if not any(check.constants.keys() >= set(names) for check in checks):
        raise InputError(f"--plot: no check has both {names[0]} and {names[1]}.")
    axes = [sorted({_number(check.constants[name]) for check in checks if name in check.constants}) for name in names]
    return Plot(names, log_x or _is_geometric(axes[0]), len(axes) > 1 and _is_geometric(axes[1]))


def _is_geometric(places: Sequence[float]) -> bool:
    """Whether they are those of a logarithmic range that spans more than a decade."""
    if len(places) < 3 or not 0 < 10 * places[0] < places[-1]:
        return False
    steps = [math.log(after) - math.log(before) for before, after in pairwise(places)]
    return max(steps) < 1.1 * min(steps)


def panels(plot: Plot, rows: Sequence[ResultRow]) -> list[Panel]:
    rows = [row for row in rows if row.check.constants.keys() >= set(plot.constants)]
    traits = [_traits(row, plot) for row in rows]
    common = set.intersection(*map(set, traits)) if traits else set()
    # A job that fails has one row, even where its neighbours have a minimum and a maximum.
    found: dict[Hashable, dict[str, Panel]] = {_question(row): {} for row in rows}
    titles: dict[Hashable, dict[tuple[bool, int], str]] = defaultdict(dict)
    for row in sorted(rows, key=lambda row: row.cells["status"] != "ok"):
        if row.cells["status"] == "ok" or not found[_question(row)]:
            title = titles[_question(row)].setdefault(_role(row), _title(row))
            found[_question(row)].setdefault(title, Panel(title))
    for row, own in zip(rows, traits, strict=True):
        name, siblings = ", ".join(trait for trait in own if trait not in common), found[_question(row)]
        place = tuple(_number(row.check.constants[constant]) for constant in plot.constants)
        is_ok = row.cells["status"] == "ok"
        for panel in [siblings[titles[_question(row)][_role(row)]]] if is_ok else siblings.values():
            ends = [row.cells.get(key, row.cells.get("value")) for key in ("value_min", "value_max")]
            panel.is_truth |= isinstance(ends[0], bool)
            reading = Extremes(*(math.nan if end is None else float(end) for end in ends))
            lower, upper = (row.cells.get(key) for key in ("value_lower", "value_upper"))
            if lower is not None and upper is not None and reading.low == reading.high:
                gap, width = 1 - reading.low, float(upper) - float(lower)
                panel.resolution = max(panel.resolution, gap if gap < width else 0)
            panel.series.setdefault(name, {})[place] = reading
    return [panel for siblings in found.values() for panel in siblings.values()]


def _question(row: ResultRow) -> Hashable:
    return row.check.query, row.check.name, row.check.grid.optimum


def _role(row: ResultRow) -> tuple[bool, int]:
    """A key that tells the rows of one job apart.

    Their text cannot: that of a JANI property may hold the constants' values.
    """
    return row.cells["property"] == row.check.query, row.place


def _title(row: ResultRow) -> str:
    name, text = row.cells["name"], row.cells["property"]
    return str(f"{name}: {text}" if name and row.check.query else name or text)


def _number(text: str) -> float:
    try:
        return float(Fraction(text)) if "/" in text else float(text)
    except (ValueError, ZeroDivisionError, OverflowError):
        return math.nan


def _traits(row: ResultRow, plot: Plot) -> list[str]:
    check, grid = row.check, row.check.grid
    traits = (
        check.model,
        *(f"{name}={value}" for name, value in check.constants.items() if name not in plot.constants),
        check.strategy,
        check.bound is not None and f"bound {check.bound}",
        grid.bisimulation and "bisimulation",
        grid.ctmc and "rates",
        grid.dialect and f"dialect {grid.dialect}",
        f"builder {grid.builder}",
        "exact" if grid.exact else f"precision {grid.precision:g}",
        *(f"{name}={limit}" for name, limit in grid.limits.items()),
        *grid.labels,
    )
    return [trait for trait in traits if trait]
