"""Reads a sweep from a TOML file: one `[[sweep]]` table a grid, with top-level keys as their defaults."""

import tomllib
from pathlib import Path
from typing import Any

from sgps_storm.base.assignments import spelt
from sgps_storm.base.errors import InputError, nearest_names
from sgps_storm.base.options import Options
from sgps_storm.sweep import values
from sgps_storm.sweep.job import Quota
from sgps_storm.sweep.plan import SWITCHES, Grid

VERSION = 1

_LISTS = ("models", "properties", "ltl", "hoa", "names", "labels", "strategies", "bounds")
_KINDS: dict[str, tuple[tuple[type, ...], str]] = {
    **dict.fromkeys(_LISTS, ((str,), "a string or a list of strings")),
    "bounds": ((int,), "a whole number or a list of them"),
    "constants": ((str, dict), 'a string such as "N=1:5", or a table'),
    **dict.fromkeys(("dialect", "builder", "optimum"), ((str,), "a string")),
    "precision": ((float,), "a number such as 1e-9"),
    "threads": ((int,), "a whole number"),
    "memory": ((str,), 'a string such as "4G"'),
    "timeout": ((int, float), "a number of seconds"),
    **dict.fromkeys(SWITCHES, ((bool,), "true or false")),
    **{name: ((int, kind), "a whole number") for name, kind in values.LIMITS.items()},
}


def grids_of(models: list[str], given: dict[str, Any]) -> list[Grid]:
    """Those of a sweep file, if that stands in place of the models; or else the one with these keys."""
    if not any(model.lower().endswith(".toml") for model in models):
        return [make_grid(given | {"models": models}, Path())]
    if given or len(models) > 1:
        raise InputError("a sweep file says all that is to be checked: give no other model, property or strategy.")
    return read_sweep_file(Path(models[0]))


def read_sweep_file(path: Path) -> list[Grid]:
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig", errors="replace"))
        if (version := document.pop("version", VERSION)) != VERSION:
            raise InputError(f"it has version {version}, but this sgps-storm reads version {VERSION}.")
        tables = document.pop("sweep", [{}])
        if not tables or not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError("write each sweep as a table headed [[sweep]].")
        return [make_grid(document | table, path.parent) for table in tables]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: {error}") from error


def make_grid(table: dict[str, Any], base: Path) -> Grid:
    """The grid that `table` describes, with every key and value checked."""
    table = {key: _checked(key, value) for key, value in table.items()}
    if not table.get("models"):
        raise InputError("a sweep needs `models`.")
    Options(**{key: table[key] for key in ("builder", "threads", "precision") if key in table})  # It checks them.
    for key, words in (("optimum", ("min", "max")), ("dialect", ("prism", "storm"))):
        if table.get(key, words[0]) not in words:
            raise InputError(f'`{key}` must be "{words[0]}" or "{words[1]}".')
    timeout, memory = table.pop("timeout", None), table.pop("memory", None)
    table["allowance"] = Quota(
        None if timeout is None else values.seconds(timeout), None if memory is None else values.memory_size(memory)
    )
    table["limits"] = {name: table.pop(name) for name in values.LIMITS if name in table}
    table["strategies"] = values.strategies(table.get("strategies", []))
    table["bounds"] = values.bounds([str(bound) for bound in table.get("bounds", [])])
    if isinstance(table.get("constants"), dict):
        pairs = ((name, each) for name, value in table["constants"].items() for each in _listed(value) or [""])
        table["constants"] = ",".join(f"{spelt(name)}={str(v).lower() if type(v) is bool else v}" for name, v in pairs)
    return Grid(**table, base=base)


def _checked(key: str, value: Any) -> Any:
    if key not in _KINDS:
        raise InputError(f'unknown key "{key}". {nearest_names(key, _KINDS)}')
    kinds, wanted = _KINDS[key]
    items = _listed(value) if key in _LISTS else [value]
    if not all(type(item) in kinds and "\0" not in str(item) for item in items):
        raise InputError(f"`{key}` must be {wanted}.")
    return items if key in _LISTS else value


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
