"""An output that cannot be written is found before the model is read."""

import os

import pytest

from sgps_storm.cli.main import main

FLAGS = [
    ("check", "--values", ".csv"),
    ("check", "--distribution", ".csv"),
    ("check", "--policy", ".csv"),
    ("check", "--induced", ".drn"),
    ("reduce", "-o", ".umb"),
    ("explain", "-o", ".svg"),
]


@pytest.fixture
def refusal(tmp_path, monkeypatch, capfd):
    """The model is broken, so a command that gets as far as reading it says something else."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.prism").write_text("dtmc module")

    def message(command, *words):
        before = sorted(tmp_path.rglob("*"))
        assert main([command, "m.prism", "--prop", "P=? [ F true ]", *words]) == 2
        assert sorted(tmp_path.rglob("*")) == before
        return capfd.readouterr().err

    return message


@pytest.mark.parametrize(("command", "flag", "extension"), FLAGS)
def test_each_flag(refusal, command, flag, extension):
    os.mkdir("folder" + extension)
    os.symlink("m.prism", "link" + extension)
    os.symlink("loop" + extension, "loop" + extension)
    for stem, cause in (
        ("missing/a", "its folder does not exist"),
        ("folder", "Is a directory"),
        ("m.prism/a", "Not a directory"),
        ("a" * 300, "too long"),
        ("loop", "symbolic links"),
        ("link", "overwrite the input"),
    ):
        assert cause in refusal(command, flag, stem + extension)
    assert "cannot write a.xlsx" in refusal(command, flag, "a.xlsx")
    assert "empty" in refusal(command, flag, "")


def test_the_files_beside_a_tra_file(refusal):
    os.mkdir("a.lab")
    assert "cannot write a.lab" in refusal("check", "--induced", "a.tra")
    open("b.sta", "x").close()
    assert "b.sta would be read as a part" in refusal("reduce", "-o", "b.tra")


def test_two_flags_for_one_file(refusal):
    assert "would both write" in refusal("check", "--values", "a.csv", "--distribution", "./a.csv")


def test_a_sweep(refusal):
    os.makedirs("out/results.csv")
    assert "cannot write out/results.csv" in refusal("sweep", "-o", "out")
