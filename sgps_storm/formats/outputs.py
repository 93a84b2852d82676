"""Finds the outputs that cannot or must not be written, before the work on them starts."""

import os
import re
from collections.abc import Collection, Iterable, Mapping
from itertools import permutations, product

from sgps_storm.base.errors import InputError
from sgps_storm.formats.files import KINDS, PathLike, companions, require_writable, split_name

_NO_TABLES = (*KINDS, ".json", ".xls", ".xlsx", ".ods", ".parquet", ".npy", ".npz")


def check_outputs(outputs: Mapping[str, PathLike | None], inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse an output that is another output, is an input under any name, or cannot be written.

    `outputs` has each path under the flag that asks for it. The files beside a .tra file count too, on both sides.
    """
    given = {flag: path for flag, path in outputs.items() if path is not None}
    for flag, path in given.items():
        if not os.fspath(path):
            raise InputError(f"{flag} needs the name of a file, but that is empty.")
    for (flag, path), (other_flag, other) in permutations(given.items(), 2):
        if _is_written_with(path, other):
            raise InputError(f"{flag} and {other_flag} would both write {path}.")
    written = _with_companions(given.values())
    for output, source in product(filter(os.path.isfile, written), filter(os.path.isfile, _with_companions(inputs))):
        if os.path.samefile(output, source):
            raise InputError(f"cannot write {output}: that would overwrite the input {source}.")
    for output in written:
        require_writable(output)


def require_table_name(path: PathLike) -> None:
    """Refuse a name for a table that promises another format than plain CSV."""
    _, extension, compression = split_name(path)
    if compression or extension in _NO_TABLES:
        raise InputError(f"cannot write {path}: this table is plain CSV, so its name should end in .csv.")


def refuse_leftovers(path: PathLike, ends: Collection[str]) -> None:
    """Refuse a .tra file if an older file would be read with it. `ends` are those of the new files' names."""
    for other in _with_companions([path])[1:]:
        if "".join(split_name(other)[:2]).removeprefix(split_name(path)[0]) not in ends:
            raise InputError(f"cannot write {path}: {other} would be read as a part of it. Remove that first.")


def _is_written_with(path: PathLike, model_path: PathLike) -> bool:
    """Whether `write_model(model_path, ...)` may write `path`."""
    own, other = os.path.realpath(path), os.path.realpath(model_path)
    if split_name(other)[1] != ".tra" or split_name(own)[1] not in (".lab", ".sta", ".srew", ".trew"):
        return own == other
    return re.fullmatch(re.escape(split_name(other)[0]) + r"\d*", split_name(own)[0]) is not None


def _with_companions(paths: Iterable[PathLike | None]) -> list[PathLike]:
    given = [path for path in paths if path]
    return given + [each for path in given if split_name(path)[1] == ".tra" for each in companions(path)]
