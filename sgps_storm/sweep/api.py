"""A sweep for a Python caller."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.errors import InputError
from sgps_storm.base.float_mode import in_default_mode
from sgps_storm.base.limits import Limits
from sgps_storm.base.progress import QUIET_SECONDS
from sgps_storm.base.warning import warn_caller
from sgps_storm.check.reading import as_text
from sgps_storm.formats.columns import Columns
from sgps_storm.formats.files import PathLike
from sgps_storm.source.loading.constants import parse_value
from sgps_storm.source.loading.request import typed_text
from sgps_storm.sweep import table
from sgps_storm.sweep.cluster import Cluster
from sgps_storm.sweep.study import run_study
from sgps_storm.sweep.sweep_file import grids_of

_TEXTS = ("model", "property", "name", "strategy", "status", "exact", "arithmetic", "labels", "message")


@in_default_mode
def run_sweep(
    models: PathLike | Iterable[PathLike],
    properties: Any = (),
    constants: Mapping[str, object] | str | None = None,
    *,
    output: PathLike | None = None,
    plot: str | Iterable[str] = (),
    log_x: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    retry: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Columns:
    """Check every combination of models, constants and properties in parallel, as `sgps-storm sweep` does.

    It returns the columns of results.csv, with a row for each check. One that fails has its `status` and `message`,
    and NaN as its value. The first failure of each kind is also a warning.

    :param models: model files or texts, or one sweep file (.toml), which then says all that is to be checked.
    :param properties: one or a list: the text of properties, a file of them, or a stormpy property as for `curve`.
    :param constants: by name a value, a list of values or a range such as "16:16:256"; or text as for `--constants`.
    :param output: the folder that keeps the results, so that the same call does only what is missing.
    :param plot: constants to draw curves against, or pairs such as "N,MAX" for heat maps. They go into `output`.
    :param log_x: whether the plots get a logarithmic x-axis.
    :param workers: the number of processes, by default one for each core.
    :param scheduler: the address of a running Dask cluster, to use in their place.
    :param retry: whether the jobs that failed last time run again.
    :param progress: whether long work shows how far it is, on standard error.
    :param settings: the other keys of a sweep file, such as `timeout=60`, `memory="4G"` or `exact=True`.
    """
    plotted = [plot] if isinstance(plot, str) else list(plot)
    if plotted and output is None:
        raise InputError("A plot needs a folder. Give one as output.")
    asked = _plain(properties)
    texts = [as_text(each, Limits()) for each in (asked if isinstance(asked, list) else [asked]) if each]
    given = {"properties": texts, "constants": constants, **settings}
    given = {key: plain for key, value in given.items() if (plain := _plain(value)) not in (None, [], {}, "")}
    with TemporaryDirectory(prefix="sgps-storm-") as scratch:
        files = _files(_plain(models), Path(scratch))

        def plainly(message: str) -> str:
            """A model's text is named without the folder that it was written to."""
            return message.replace(scratch + os.sep, "")

        rows, _ = run_study(
            grids_of(list(files), given),
            Path(scratch, "results") if output is None else Path(output),
            Cluster(workers=workers, scheduler=scheduler),
            lambda message: warn_caller(plainly(message)),
            plotted=plotted,
            log_x=log_x,
            retry=retry,
            quiet_seconds=QUIET_SECONDS if progress else math.inf,
        )
    for row in rows:
        row.cells["message"] = plainly(row.cells["message"])
    header, *body = table.listed([row.check for row in rows], rows)
    columns = Columns()
    for place, name in enumerate(header):
        cells = [files.get(row[0], row[0]) if name == "model" else row[place] for row in body]
        columns[name] = np.array([each or "" for each in cells], dtype=object) if name in _TEXTS else _numbers(cells)
    return columns


def _plain(value: Any) -> Any:
    """As a sweep file would have it: with lists, and Python's own numbers and strings."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(map(_plain, value)) if isinstance(value, Iterable) and not isinstance(value, str) else value


def _files(models: Any, scratch: Path) -> dict[str, str]:
    """The file of each model, and the name that its rows get. Texts are written into `scratch`."""
    files = {}
    for number, model in enumerate(models if isinstance(models, list) else [models], 1):
        if not isinstance(model, str):
            raise InputError(f"A sweep takes files or texts of models, but got the type {type(model).__name__}.")
        if text := typed_text(model):
            path = scratch / f"model{number}.{'jani' if text.is_jani else 'prism'}"
            path.write_text(text.text, encoding="utf-8", errors="replace")
            files[str(path)] = path.name
        else:
            files[model] = model
    return files


def _numbers(cells: Sequence[Any]) -> NDArray[Any]:
    """Truth values, whole numbers or floats if all cells are such, and otherwise objects. An empty cell is NaN."""
    values = list(map(_number, cells))
    kinds = set(map(type, values))
    return np.array(values, dtype=None if kinds <= {int, float} or kinds == {bool} else object)


def _number(cell: Any) -> Any:
    if not isinstance(cell, str):
        return math.nan if cell is None else cell
    with suppress(InputError, OverflowError):
        value = float(cell) if cell in ("inf", "-inf", "nan") else parse_value("", cell)
        return float(value) if isinstance(value, Fraction) else value
    return cell
