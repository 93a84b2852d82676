"""What each release offered and wrote keeps working. Each folder here was recorded with the release of its name."""

import argparse
import inspect
import json
import shutil
import subprocess
import sys
from dataclasses import asdict
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest

import sgps_storm
from sgps_storm.sweep.store import open_store
from tests.oracles.close import close
from tests.sweep.support import journal, read_csv

HERE = Path(__file__).parent
SURFACES = {path.parent.name: json.loads(path.read_text()) for path in sorted(HERE.glob("v*/surface.json"))}
TOP = 'P=? [ F "top" ]'

each_release = pytest.mark.parametrize("release", SURFACES)


def each_recorded(section):
    cases = [
        pytest.param(release, name, recorded, id=f"{release}-{name}")
        for release, surface in SURFACES.items()
        for name, recorded in surface[section].items()
    ]
    return pytest.mark.parametrize(("release", "name", "recorded"), cases)


@pytest.fixture(autouse=True)
def folder(release, tmp_path, monkeypatch):
    shutil.copytree(HERE / release, tmp_path, dirs_exist_ok=True)
    (tmp_path / "qcomp_models").symlink_to(HERE.parents[1] / "qcomp_models")
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_has_shape(new, old, place="output"):
    """`new` has every key of `old`, with a value of the same type. A null may be filled, and phases come and go."""
    if old is None or place.endswith(".delegated"):
        assert new is None or isinstance(new, str) or old is None, place
        return
    assert type(new) is type(old), place
    if place.endswith(".seconds"):
        assert {type(seconds) for seconds in new.values()} == {float}
    elif isinstance(old, dict):
        for key in old:
            assert_has_shape(new[key], old[key], f"{place}.{key}")
    elif isinstance(old, list) and old:
        assert_has_shape(new[0], old[0], place)


@each_release
def test_names_and_the_hierarchy_of_errors(release):
    assert set(SURFACES[release]["names"]) <= set(sgps_storm.__all__)
    for name, bases in SURFACES[release]["bases"].items():
        assert set(bases) <= {base.__name__ for base in getattr(sgps_storm, name).__mro__}


@each_recorded("signatures")
def test_signatures_only_gain_arguments_with_defaults(name, recorded):
    now = inspect.signature(attrgetter(name)(sgps_storm)).parameters
    for place, (argument, kind, default) in enumerate(recorded):
        assert now[argument].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now).index(argument) == place
        assert default is None or repr(now[argument].default) == default
    added = now.keys() - {argument for argument, _, _ in recorded}
    assert all(now[argument].default is not inspect.Parameter.empty for argument in added)


@each_recorded("flags")
def test_flags(name, recorded):
    parser = argparse.ArgumentParser()
    import_module(f"sgps_storm.cli.{name}").add_arguments(parser)
    now = {flag: action for action in parser._actions for flag in action.option_strings}
    for flag, old in recorded.items():
        assert (now[flag].nargs != 0) == old["takes_value"]
        assert now[flag].choices is None or set(old["choices"]) <= set(now[flag].choices)


@each_recorded("json")
def test_json_keeps_its_keys_types_and_answers(name, recorded):
    output = json.loads(run("-m", "sgps_storm", *recorded["arguments"]))
    assert_has_shape(output, recorded["output"])
    (new,), (old,) = output["results"], recorded["output"]["results"]
    assert {key: new[key] for key in old if key != "stats"} == {key: old[key] for key in old if key != "stats"}


@each_release
def test_the_worked_script_runs_unchanged():
    """`tests/test_docs.py` runs the examples in `manual/`."""
    run(shutil.copy("retransmission.py.txt", "retransmission.py"))


@each_release
@pytest.mark.parametrize("name", ["product.drn", "product.drn.gz", "product.umb", "product.tra", "exact.umb"])
def test_stored_products_open(name):
    prop = 'P=? [ F "accept" ]' if name == "exact.umb" else 'P=? [ (G F "set0") ]'
    (result,) = json.loads(run("-m", "sgps_storm", "check", name, "--prop", prop, "--exact", "--json"))["results"]
    assert result["exact"] == "1/40"


@pytest.mark.parametrize("release", ["v0_2_0"])
@pytest.mark.parametrize("extension", ["drn", "umb", "tra"])
@pytest.mark.parametrize(
    ("stem", "answers"),
    [
        ("whole", {'Rmax=? [ F "over" ]': "6", 'R{"cost"}min=? [ F "over" ]': "1", 'Pmin=? [ F "across" ]': "1/4"}),
        ("induced", {'R{"cost"}=? [ F "over" ]': "6", 'P=? [ F<=2 "across" ]': "3/4", "P=? [ X s=1 ]": "1/2"}),
    ],
)
def test_stored_models_open_with_their_rewards_and_variables(stem, extension, answers):
    output = run("-m", "sgps_storm", "check", f"{stem}.{extension}", "--prop", ";".join(answers), "--exact", "--json")
    assert [result["exact"] for result in json.loads(output)["results"]] == list(answers.values())


@each_release
def test_an_explanation_keeps_its_format():
    run("-m", "sgps_storm", "explain", "walk.prism", "--constants=N=4", "--prop", TOP, "-o", "new.json")
    new, old = (json.loads(Path(name).read_text()) for name in ("new.json", "explanation.json"))
    assert new["version"] == old["version"] == 1
    assert_has_shape(new, old)
    for key in old.keys() - {"notes"}:
        assert_says_the_same(new[key], old[key])


def assert_says_the_same(new, old):
    """`new` has every value of `old`. The last digits of a number and its short form may differ."""
    if isinstance(old, dict):
        for key in old.keys() - {"full", "text"}:
            assert_says_the_same(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_says_the_same(*pair)
    else:
        assert new == (close(old) if isinstance(old, float) else old)


@each_release
def test_a_sweeps_journal_opens_whole_and_keeps_its_lines_but_its_jobs_run_again():
    folder, path = Path("sweep"), Path("sweep/results.jsonl")
    # As if that release had got the first value wrong.
    path.write_text(before := path.read_text().replace('"value": 0.25', '"value": 0.9'))
    records, old = journal(folder), read_csv("sweep/results.csv")
    assert records[0]["output"]["results"][0]["value"] == 0.9
    with open_store(folder) as store:
        for record in records:
            outcome = asdict(store.get(argparse.Namespace(key=record["key"])))
            assert outcome == {key: record[key] for key in record.keys() - {"version", "key", "arguments", "repeat"}}
    run("-m", "sgps_storm", "sweep", "walk.prism", "--constants=N=2:5", "--prop", TOP, "-o", "sweep")
    assert path.read_text().startswith(before)
    assert len(journal(folder)) == len(records) + 4
    new = read_csv("sweep/results.csv")
    assert old[0].keys() <= new[0].keys()
    assert [float(row["value"]) for row in new] == close([2 / (3**size - 1) for size in range(2, 6)])
