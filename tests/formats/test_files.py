import gzip
import lzma
import os
import signal
import subprocess
import sys

import pytest

from sgps_storm.base import memory
from sgps_storm.base.errors import InputError, LimitError, SgpsError
from sgps_storm.formats import files
from tests.formats.fuzz import tar_of
from tests.formats.samples import DRN, PRISM, STORM, save


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress, lambda b: gzip.compress(tar_of({"m": b}))])
def test_compression_is_known_by_content(tmp_path, pack):
    assert files.read_bytes(save(tmp_path, {"m": pack(b"content")})) == b"content"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings(tmp_path, encoding):
    assert files.read_text(save(tmp_path, {"m": "// Müller\r\ndtmc\r".encode(encoding)})) == "// Müller\ndtmc\n"


def test_other_bytes_spoil_only_their_own_letters(tmp_path):
    assert files.read_text(save(tmp_path, {"m": "// Müller\ndtmc".encode("latin-1")})) == "// M\ufffdller\ndtmc"
    assert files.text_of("grün".encode("latin-1")) != files.text_of("grön".encode("latin-1"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(DRN.encode())[:-9], "truncated"),
        (lzma.compress(DRN.encode())[:-9], "truncated"),
        (gzip.compress(DRN.encode())[:-8] + bytes(8), "damaged"),
        (tar_of({"m": DRN.encode()})[:600], "truncated"),
    ],
    ids=["gzip", "xz", "checksum", "tar"],
)
def test_damaged_archives(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"m.gz: .*{cause}"):
        files.read_bytes(save(tmp_path, {"m.gz": content}))


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        files.read_bytes(tmp_path / "m")
    with pytest.raises(InputError, match="folder"):
        files.read_bytes(tmp_path)


def test_unpacking_stops_when_memory_is_short(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 100 << 20)
    with pytest.raises(LimitError, match="unpacking"):
        files.read_bytes(save(tmp_path, {"m.gz": gzip.compress(bytes(1 << 20)) * 1000}))


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.b.PM", "", "prism"),
        ("m.Jani.XZ", "", "jani"),
        ("m.tra.gz", "", "explicit"),
        ("m", "// x\ndtmc\nmodule m\nendmodule", "prism"),
        ("m.json", '\ufeff {"jani-version": 1}', "jani"),
        ("m.txt", DRN, "drn"),
        ("m.gz", gzip.compress(tar_of({"m": DRN.encode()})), "drn"),
        ("m.tar", tar_of({"index.json": b"{}"}), "umb"),
        ("m", STORM["m.tra"], "explicit"),
        ("m", "# Transitions (DTMC)\n" + PRISM["m.tra"], "explicit"),
    ],
    ids=range(10),
)
def test_kinds(tmp_path, name, content, kind):
    assert files.kind_of(save(tmp_path, {name: content})) == kind


def test_unknown_kind(tmp_path):
    with pytest.raises(InputError, match="cannot tell the format"):
        files.kind_of(save(tmp_path, {"m.txt": "Dear reader"}))


def test_memory_file():
    with files.memory_file(b"content") as path:
        assert files.read_bytes(path) == b"content"


@pytest.fixture(params=["unnamed files", "fallback"])
def folder(request, tmp_path, monkeypatch):
    if request.param == "fallback":
        monkeypatch.setattr(os, "O_TMPFILE", os.O_DIRECTORY)
        monkeypatch.setattr("tempfile._O_TMPFILE_WORKS", False)
    return tmp_path


def test_output_replaces_the_target_of_a_link_and_keeps_its_mode(folder):
    old = save(folder, {"old": "before"})
    old.chmod(0o640)
    (folder / "link").symlink_to(old)
    with files.atomic_output(folder / "link") as file:
        file.write(b"after")
        assert old.read_text() == "before"
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("after", 0o640)
    assert sorted(os.listdir(folder)) == ["link", "old"]


def test_interrupted_outputs_leave_no_trace(folder):
    old = save(folder, {"old": "before"})
    with pytest.raises(KeyboardInterrupt), files.atomic_outputs([old, folder / "new"]) as outputs:
        for file in outputs:
            file.write(bytes(100_000))
        raise KeyboardInterrupt
    assert (os.listdir(folder), old.read_text()) == (["old"], "before")


def write_in_a_process(path, then, **options):
    script = (
        "import os, resource, sys\nfrom sgps_storm.formats.files import atomic_output\n"
        f"with atomic_output(sys.argv[1]) as file:\n    file.write(b'content'); file.flush(); {then}"
    )
    return subprocess.run([sys.executable, "-c", script, path], stderr=subprocess.PIPE, check=False, **options)


def test_a_killed_process_leaves_no_trace(tmp_path):
    assert write_in_a_process(tmp_path / "m", "os.kill(os.getpid(), 9)").returncode == -signal.SIGKILL
    assert not os.listdir(tmp_path)


def test_a_write_that_fails_leaves_no_trace(tmp_path):
    result = write_in_a_process(
        tmp_path / "m", "resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9)); file.write(bytes(9))"
    )
    assert b"SgpsError: cannot write" in result.stderr
    assert not os.listdir(tmp_path)


def test_standard_output_is_appended_to(tmp_path):
    log = save(tmp_path, {"log": "earlier "})
    with log.open("ab") as file:
        write_in_a_process("/dev/stdout", "pass", stdout=file)
    assert log.read_text() == "earlier content"


@pytest.mark.parametrize(
    ("name", "cause"), [("no/m", "folder does not exist"), (".", "directory"), ("/dev/full", "space")]
)
def test_unwritable_targets(tmp_path, name, cause):
    with pytest.raises(SgpsError, match=cause), files.atomic_output(tmp_path / name) as file:
        file.write(b"content")


def test_a_memory_file_works_on_a_python_without_memfd_create(monkeypatch):
    from sgps_storm.formats.files import memory_file

    monkeypatch.delattr(os, "memfd_create")
    with memory_file(b"model") as path, open(path, "rb") as file:
        assert file.read() == b"model"
