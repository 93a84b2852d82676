"""Reading files as people save them, and writing files that appear whole or not at all."""

import codecs
import errno
import io
import json
import mmap
import os
import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, product, takewhile
from typing import BinaryIO, Literal, cast

from sgps_storm.base import memory, progress
from sgps_storm.base.errors import InputError, SgpsError

PathLike = str | os.PathLike[str]
Kind = Literal["prism", "jani", "umb", "drn", "explicit"]

KINDS: dict[str, Kind] = {
    **dict.fromkeys((".prism", ".pm", ".nm", ".sm"), "prism"),
    ".jani": "jani",
    ".umb": "umb",
    ".drn": "drn",
    ".tra": "explicit",
    ".pexp": "explicit",
}
COMPRESSIONS = (".gz", ".xz")

_PIECE = 16 << 20
_SAMPLE = 1 << 16
_STANDARD_STREAMS = {"/dev/stdout": 1, "/dev/stderr": 2}
_SIGNATURES: dict[Kind, str] = {
    "jani": r"\A\s*\{",
    "drn": r"^[ \t]*@type\s*:",
    "prism": r"^[ \t]*(module\s+\w+|const\s|formula\s|global\s)|\bendmodule\b",
    "explicit": r"\A(\s*+#.*\n)*+\s*+(?i:dtmc|ctmc|mdp|\d+([ \t]+\d+)?[ \t]+(\d+|\?))[ \t]*\n\s*\d",
}


def split_name(path: PathLike) -> tuple[str, str, str]:
    """Stem, extension and compression suffix, the last two in lower case: "a.TRA.gz" gives ("a", ".tra", ".gz")."""
    stem, extension = os.path.splitext(os.fspath(path))
    if extension.lower() not in COMPRESSIONS:
        return stem, extension.lower(), ""
    stem, inner = os.path.splitext(stem)
    return stem, inner.lower(), extension.lower()


def companion(path: PathLike, extension: str, number: str = "") -> str | None:
    """The file beside `path` with this extension in place of its own, preferring one compressed in the same way."""
    stem, _, own = split_name(path)
    for compression in dict.fromkeys((own, "", *COMPRESSIONS)):
        for inner, outer in product(
            (extension, extension.upper(), extension.title()), (compression, compression.upper())
        ):
            if os.path.exists(name := f"{stem}{number}{inner}{outer}"):
                return name
    return None


def reward_numbers(tra_path: PathLike) -> list[str]:
    """What follows the stem in the names of its reward files. PRISM counts from 1 if there are several structures."""

    def present(number: str) -> bool:
        is_own = not (number and companion(tra_path, ".tra", number))
        return is_own and any(companion(tra_path, kind, number) for kind in (".srew", ".trew"))

    return [*[""] * present(""), *takewhile(present, map(str, count(1)))]


def companions(tra_path: PathLike) -> list[str]:
    """The files that are read along with a .tra file."""
    found = [companion(tra_path, ".lab"), companion(tra_path, ".sta")]
    found += [companion(tra_path, kind, number) for number in reward_numbers(tra_path) for kind in (".srew", ".trew")]
    return [name for name in found if name]


def kind_of(path: PathLike) -> Kind:
    """The format of a model file, by its extension, or by its first lines if the extension is unknown."""
    if kind := KINDS.get(split_name(path)[1]):
        return kind
    with _reading(path) as file:
        # A look into a pipe would take the data away from the reader.
        sample = _decompressed(file).read(_SAMPLE) if file.seekable() else b""
    if _is_tar(sample):
        if b"index.json" in sample:
            return "umb"
        sample = sample[512:]
    text = _decoded(sample)
    for kind, signature in _SIGNATURES.items():
        if re.search(signature, text, re.MULTILINE):
            return kind
    raise InputError(f"{path}: cannot tell the format of this model. Its name should end in one of {' '.join(KINDS)}.")


def read_bytes(path: PathLike) -> memoryview:
    """A file's content, mapped if it is plain and large. Undoes gzip, xz, and a tar archive that wraps one file."""
    with _reading(path) as file:
        stream = _decompressed(file)
        data = _mapped(file) if stream is file else None
        if data is None:
            data = _drained(stream, path)
    if _is_tar(data):
        from sgps_storm.formats.archive import members

        inside = members(data, str(path))[0]
        if len(inside) == 1 and "index.json" not in inside:
            return inside.popitem()[1]
    return data


def read_text(path: PathLike) -> str:
    """A text file in UTF-8 or UTF-16, without byte-order mark and with plain line feeds."""
    return _decoded(read_bytes(path))


def read_lines(path: PathLike) -> memoryview:
    """A text file for a compiled reader: ASCII stays ASCII, and lines end in LF or CRLF. Copies only if it must."""
    data = read_bytes(path)
    sample = bytes(data[:_SAMPLE])
    if not json.detect_encoding(sample).startswith("utf-8") or (b"\r" in sample and b"\n" not in sample):
        return memoryview(_decoded(data).encode())
    return data[3:] if sample.startswith(codecs.BOM_UTF8) else data


def text_of(data: bytes | memoryview) -> str:
    """A line or a word of `read_lines`. Bytes that are no UTF-8 become escapes, so distinct names stay distinct."""
    return str(data, "utf-8", "backslashreplace")


@contextmanager
def memory_file(data: bytes | memoryview = b"") -> Iterator[str]:
    """The path of a file that holds `data` and lives only in memory, for Storm to read or write."""
    with open(_memory_descriptor(), "wb") as file:
        file.write(data)
        file.flush()
        yield f"/proc/self/fd/{file.fileno()}"


@contextmanager
def atomic_output(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that gets the name `path` when the block ends without an error, and leaves no trace otherwise."""
    with atomic_outputs([path]) as (file,):
        yield file


@contextmanager
def atomic_outputs(paths: Sequence[PathLike]) -> Iterator[list[BinaryIO]]:
    """Like `atomic_output`, for files that belong together: none gets its name until all are complete."""
    with _writing(" and ".join(map(str, paths))), ExitStack() as stack:
        files, drafts = [], []
        for path in paths:
            with _writing(path):
                target = None if _is_stream(path) else os.path.realpath(path)
                files.append(stack.enter_context(_open_draft(target) if target else _open_stream(path)))
            if target:
                drafts.append((files[-1], target))
        yield files
        for file in files:
            file.flush()
        for hidden, target in [(_name_draft(file, target, stack), target) for file, target in drafts]:
            os.replace(hidden, target)


def require_writable(path: PathLike) -> None:
    """Raise what `atomic_output` would for this path, but write nothing."""
    with _writing(path):
        if not _is_stream(path):
            with suppress(FileNotFoundError):
                os.stat(path)
            _open_draft(os.path.realpath(path)).close()
        elif os.fspath(path).endswith("/") or os.path.isdir(path):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        # Opening a pipe would wait for its reader, and closing it would end that reader's input.
        elif os.fspath(path) not in _STANDARD_STREAMS and not os.access(path, os.W_OK):
            os.stat(path)
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))


def _memory_descriptor() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("sgps-storm")
    # Conda's Python is built against a C library too old to have the call, and runs on one that has it.
    import ctypes

    close_on_exec = 1
    descriptor: int = ctypes.CDLL(None, use_errno=True).memfd_create(b"sgps-storm", close_on_exec)
    if descriptor < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return descriptor


@contextmanager
def _reading(path: PathLike) -> Iterator[io.BufferedReader]:
    try:
        with open(path, "rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder, not a file.") from None
    except EOFError:
        raise InputError(f"{path}: the compressed file is truncated.") from None
    except _read_errors() as error:
        reason = getattr(error, "strerror", None) or f"the compressed data are damaged ({error})"
        raise InputError(f"{path}: cannot read this file: {reason}.") from None


def _read_errors() -> tuple[type[Exception], ...]:
    import lzma
    import zlib

    return OSError, zlib.error, lzma.LZMAError


def _decompressed(file: io.BufferedReader) -> io.BufferedIOBase:
    magic = file.peek(6)
    if magic.startswith(b"\x1f\x8b"):
        from gzip import GzipFile

        return GzipFile(fileobj=file)
    if magic.startswith(b"\xfd7zXZ\x00"):
        from lzma import LZMAFile

        return LZMAFile(file)
    return file


def _mapped(file: io.BufferedReader) -> memoryview | None:
    # Pipes and empty files cannot be mapped, and a small file is quicker to read.
    with suppress(OSError, ValueError):
        if 0 < os.fstat(file.fileno()).st_size <= _SAMPLE:
            return memoryview(file.read())
        return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    return None


def _drained(stream: io.BufferedIOBase, path: PathLike) -> memoryview:
    data = bytearray()
    while piece := stream.read(_PIECE):
        if data:
            memory.require(_PIECE + len(data) // 8, f"unpacking {path}")
            progress.poll()
        data += piece
    return memoryview(data).toreadonly()


def _is_tar(data: bytes | memoryview) -> bool:
    return data[257:263] in (b"ustar\0", b"ustar ") and 0 in data[:257]


def _decoded(data: bytes | memoryview) -> str:
    if len(data) > _PIECE:
        memory.require(3 * len(data), "decoding a text file")
    return str(data, json.detect_encoding(bytes(data[:4])), "replace").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"cannot write {path}: its folder does not exist.") from None
    except OSError as error:
        wrong_path = (
            errno.EACCES,
            errno.EPERM,
            errno.EROFS,
            errno.EISDIR,
            errno.ENOTDIR,
            errno.ENAMETOOLONG,
            errno.ELOOP,
        )
        kind = InputError if error.errno in wrong_path else SgpsError
        raise kind(f"cannot write {path}: {error.strerror or error}.") from None


def _is_stream(path: PathLike) -> bool:
    """Whether `path` is something other than a name in a folder that a new file could take over."""
    name = os.fspath(path)
    if name.endswith("/") or os.path.abspath(name).startswith(("/dev/std", "/dev/fd/", "/proc/")):
        return True
    return os.path.exists(name) and not os.path.isfile(name)


def _open_stream(path: PathLike) -> BinaryIO:
    # Opening these anew would empty a file that the shell has redirected them to.
    descriptor = _STANDARD_STREAMS.get(os.fspath(path))
    return open(os.dup(descriptor) if descriptor else path, "wb")


def _open_draft(target: str) -> BinaryIO:
    """A file without a name in the folder of `target`, which vanishes with the process however that ends."""
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    folder = os.path.dirname(target)
    try:
        return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "w+b")
    except OSError:
        from tempfile import TemporaryFile

        return cast(BinaryIO, TemporaryFile(dir=folder))


def _name_draft(draft: BinaryIO, target: str, cleanup: ExitStack) -> str:
    """Give a finished draft a hidden name beside `target`, since only a renaming replaces a file in one step."""
    hidden = os.path.join(os.path.dirname(target), f".sgps-storm-{os.urandom(8).hex()}")
    cleanup.callback(_remove, hidden)
    try:
        # Python follows the link in /proc only if it is given a folder descriptor, which an absolute path ignores.
        os.link(f"/proc/self/fd/{draft.fileno()}", hidden, src_dir_fd=draft.fileno())
    except OSError:
        draft.seek(0)
        with open(hidden, "xb") as copy:
            while piece := draft.read(_PIECE):
                copy.write(piece)
    with suppress(OSError):
        os.chmod(hidden, stat.S_IMODE(os.stat(target).st_mode))
    return hidden


def _remove(path: str) -> None:
    with suppress(FileNotFoundError):
        os.unlink(path)
