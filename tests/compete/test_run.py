"""`make compete` from end to end, on a coin that is tossed until it shows heads."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from bench.common.processes import measure
from bench.compete import __main__ as command
from bench.compete.instances import Instance
from bench.compete.runs import Run, Tool

PRISM = """dtmc
const double p;
module coin
  heads : bool;
  [] !heads -> p:(heads'=true) + 1-p:true;
  [] heads -> true;
endmodule"""
PROPERTIES = 'const int k;\n"ever": P>=1 [ F heads ];\n"soon": P=? [ F<=k heads ];\n'
TOSS = {"location": "l", "probability": {"exp": 0.5}}
SOON = {"op": "Pmax", "exp": {"op": "U", "left": True, "right": "heads", "step-bounds": {"upper": 3}}}
JANI = {
    "jani-version": 1,
    "name": "coin",
    "type": "dtmc",
    "variables": [{"name": "heads", "type": "bool", "initial-value": False}],
    "properties": [
        {"name": "soon", "expression": {"op": "filter", "fun": "values", "states": {"op": "initial"}, "values": SOON}}
    ],
    "automata": [
        {
            "name": "coin",
            "locations": [{"name": "l"}],
            "initial-locations": ["l"],
            "edges": [
                {"location": "l", "destinations": [TOSS, TOSS | {"assignments": [{"ref": "heads", "value": True}]}]}
            ],
        }
    ],
    "system": {"elements": [{"automaton": "coin"}]},
}
FILES = {"model": "coin.prism", "properties": "coin.props", "constants": "p=0.5,k=2"}
LISTED = [
    Instance(title="coin.soon", group="size", name="soon", value=0.75, **FILES),
    Instance(title="coin.ever", group="size", name="ever", value=True, **FILES),
    Instance(title="jani.soon", group="time", name="soon", value=[0.87, 0.88], model="coin.jani"),
]


@pytest.fixture
def compete(tmp_path):
    (folder := tmp_path / "qcomp/benchmarks/dtmc/coin").mkdir(parents=True)
    for name, text in {"coin.prism": PRISM, "coin.props": PROPERTIES, "coin.jani": json.dumps(JANI)}.items():
        (folder / name).write_text(text)
    words = [f"--qcomp={tmp_path / 'qcomp'}", f"--out={tmp_path / 'out'}"]
    return lambda *flags, listed=LISTED: command.main([*words, *flags], listed)


def test_both_tools_on_both_formats_and_then_a_wrong_value(compete, tmp_path):
    assert compete() == 0
    entries = json.loads((tmp_path / "out/compete.json").read_text())
    assert [entry["run"]["value"] for entry in entries] == pytest.approx([0.75, 0.75, True, True, 0.875, 0.875])
    assert "| all | 3 | 3 | 0 | 3 |" in (tmp_path / "out/compete.md").read_text()
    assert ElementTree.parse(tmp_path / "out/compete.svg").getroot().tag.endswith("svg")

    assert compete("--resume", listed=[replace(LISTED[0], value=0.7)]) == 1
    assert "| size | 1 | 0 | 0 | 0 |" in (tmp_path / "out/compete.md").read_text()


def test_an_interrupted_run_resumes(compete, tmp_path, monkeypatch):
    calls = []

    def run(tool, instance, files, limits):
        calls.append((instance.title, tool))
        if len(calls) == 4:
            raise KeyboardInterrupt
        return Run(1, value=0.1) if tool is Tool.STORM else Run(30)

    monkeypatch.setattr(command, "run", run)
    assert compete("--group", "size") == 130
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["compete.json"]
    assert compete("--group", "size", "--resume") == 0
    assert calls[4:] == [("coin.ever", Tool.STORM)]
    assert compete("--only", "ever", "--tool", "sgps-storm") == 0
    assert calls[5:] == [("coin.ever", Tool.OURS)]
    assert "| coin.ever | storm | **wrong**" in (tmp_path / "out/compete.md").read_text()
    assert compete("--only", "ever", "--resume", "--timeout", "5") == 0
    assert compete("--group", "size", "--resume") == 0
    assert calls[6:] == [("coin.ever", Tool.OURS), ("coin.ever", Tool.STORM)]


def test_a_failure_is_shown_and_not_solved(compete, capsys):
    assert compete("--tool=sgps-storm", listed=[replace(LISTED[0], name="absent")]) == 0
    printed = capsys.readouterr().out
    assert "| size | 1 | 0 | 0 | not run |" in printed
    assert "absent" in printed


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--qcomp=", "make compete QCOMP=FOLDER"),
        ("--qcomp={}/absent", "absent is not a folder"),
        ("--qcomp={}/empty", "coin.prism is not in"),
        ("--only=die", 'no instance has "die"'),
        ("--out={}/damaged", "compete.json is not a list of runs"),
    ],
)
def test_bad_input(compete, tmp_path, capsys, flag, message):
    for name in ("empty", "damaged"):
        (tmp_path / name).mkdir()
    (tmp_path / "damaged/compete.json").write_text("[{")
    assert compete(flag.format(tmp_path)) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_process_is_held_to_its_limits():
    assert measure("-c", "import signal; signal.pause()", seconds=0.1).status is None
    greedy = measure("-c", "print('begun', end=''); bytearray(1 << 30)", seconds=60, memory=1 << 29)
    assert (greedy.status, greedy.lines, greedy.errors.split()[-1]) == (1, ["begun"], "MemoryError")
