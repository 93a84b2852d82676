"""Reads and writes a model in the format that its file name asks for. Each format is imported on first use."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import MappingProxyType
from typing import BinaryIO, cast

from sgps_storm.base.arrays import Numbers
from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.formats.files import (
    KINDS,
    Kind,
    PathLike,
    atomic_output,
    atomic_outputs,
    companion,
    kind_of,
    split_name,
)
from sgps_storm.formats.outputs import refuse_leftovers
from sgps_storm.model.model import Model


def read_model(
    path: PathLike, exact: bool = False, labels_path: PathLike | None = None, continuous: bool | None = None
) -> Model:
    """Read a UMB, DRN or explicit file. The last two arguments are for `read_explicit`.

    Raises `UnsupportedError` for PRISM and JANI, which are programs, and for types of model that nobody answers.
    """
    kind = kind_of(path)
    if kind == "explicit":
        from sgps_storm.formats.explicit import read_explicit

        return read_explicit(path, exact, labels_path, continuous)
    if kind == "drn":
        from sgps_storm.formats.drn import read_drn

        return read_drn(path, exact)
    if kind == "umb":
        from sgps_storm.formats.umb import read_umb

        return read_umb(path, exact)
    raise UnsupportedError(f"{path}: a {kind.upper()} model has to be built by Storm.")


def output_kind(path: PathLike) -> Kind:
    """The format that `write_model` would choose. A name without an extension, such as /dev/stdout, gets DRN."""
    kind = KINDS.get(split_name(path)[1] or ".drn")
    if kind not in ("drn", "umb", "explicit") or split_name(path)[1] == ".pexp":
        raise InputError(f"cannot write {path}: the name must end in .drn, .umb or .tra, and then perhaps .gz or .xz.")
    return kind


def write_model(path: PathLike, model: Model, on_edges: Mapping[str, Numbers] = MappingProxyType({})) -> None:
    """Write the whole file, or nothing.

    `on_edges` has rewards for the edges of `sorted_rows(model)`. Except in DRN, they replace those of the rows.
    """
    kind = output_kind(path)
    if kind == "explicit":
        write_explicit(path, model, on_edges)
        return
    with atomic_output(path) as raw, _compressing(raw, path) as file:
        if kind == "umb":
            from sgps_storm.formats.umb import write_umb

            write_umb(file, model, named=True, on_edges=on_edges)
        else:
            _write_drn(file, model, in_archive=file is not raw)


def write_explicit(tra_path: PathLike, model: Model, on_edges: Mapping[str, Numbers] = MappingProxyType({})) -> None:
    """Write PRISM's .tra file, and beside it those for labels, variables and rewards."""
    from sgps_storm.formats.printing import explicit_pieces

    stem, _, compression = split_name(tra_path)
    contents = explicit_pieces(model, on_edges)
    names = {tra_path if end == ".tra" else f"{stem}{end}{compression}": pieces for end, pieces in contents.items()}
    refuse_leftovers(tra_path, contents)
    for number in filter(None, (end.partition(".")[0] for end in contents)):
        if neighbour := companion(tra_path, ".tra", number):
            raise InputError(f"cannot write {tra_path}: its reward files would have the names of those of {neighbour}.")
    with atomic_outputs(list(names)) as files:
        for raw, pieces in zip(files, names.values(), strict=True):
            with _compressing(raw, tra_path) as file:
                file.writelines(pieces)


def _write_drn(file: BinaryIO, model: Model, in_archive: bool) -> None:
    from sgps_storm.formats.printing import drn_pieces, write_drn

    if not in_archive:
        write_drn(file, model)
        return
    from sgps_storm.formats import archive

    # Storm reads compressed DRN only from a tar archive, which gives the size first. Printing twice saves memory.
    archive.write_member(file, "model.drn", sum(map(len, drn_pieces(model))), drn_pieces(model))
    file.write(archive.END)


@contextmanager
def _compressing(file: BinaryIO, path: PathLike) -> Iterator[BinaryIO]:
    compression = split_name(path)[2]
    if not compression:
        yield file
        return
    from gzip import GzipFile
    from lzma import LZMAFile

    # Without a name and a date, the same model gives the same bytes.
    with GzipFile("", "wb", 6, file, mtime=0) if compression == ".gz" else LZMAFile(file, "wb", preset=2) as packer:
        yield cast(BinaryIO, packer)
