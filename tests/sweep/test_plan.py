"""From ranges, flags and sweep files to jobs."""

from pathlib import Path

import pytest

from sgps_storm.base.errors import InputError, LimitError
from sgps_storm.sweep.constants import expand
from sgps_storm.sweep.job import Quota
from sgps_storm.sweep.plan import Grid, plan
from sgps_storm.sweep.sweep_file import make_grid, read_sweep_file
from tests.sweep.support import WON


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("x=2:5", "2 3 4 5"),
        ("x=10:45:130", "10 55 100"),
        ("x = 0.1:0.1:0.3", "0.1 0.2 0.3"),
        ("x=1:-1:-1", "1 0 -1"),
        ("x=1e-3:1e-3:2e-3", "0.001 0.002"),
        ("x=true,x=1/3,x=true", "true 1/3"),
        ("x=true?1:2", "true?1:2"),
        ("x=16:x2:255", "16 32 64 128"),
        ("x=1:x0.1:1e-3", "1 0.1 0.01 0.001"),
        ("x=1:x3:3486784401", " ".join(str(3**power) for power in range(21))),
        ("x=0.1:log5:10", "0.1 0.316228 1 3.16228 10"),
        ("x=1e3:log4:1", "1000 100 10 1"),
    ],
)
def test_ranges(text, values):
    assert expand(text) == [{"x": value} for value in values.split()]


@pytest.mark.parametrize("text", ["x", "x=", "=1", "x=5:1", "x=1:0:5", "x=1:2:3:4", "x=a:b", "x=1:", "x=1:nan"])
def test_bad_ranges(text):
    with pytest.raises(InputError):
        expand(text)


@pytest.mark.parametrize("text", ["0:x2:8", "1:x1:8", "1:x-2:8", "8:x2:1", "1:log1:8", "1:log5:1", "-1:log5:1", "1:x2"])
def test_bad_logarithmic_ranges(text):
    text = f"x={text}"
    with pytest.raises(InputError):
        expand(text)


@pytest.mark.parametrize(
    "text", ["x=1:1e99", "x=0:1e-300:1", "x=1:2000,y=1:2000", "x=1:x1.0000001:9", "x=1:log9999999:2"]
)
def test_endless_ranges(text):
    with pytest.raises(LimitError):
        expand(text)


def test_keys_follow_the_content_of_every_file_and_not_the_limits(coin):
    def key(**more):
        (check,) = plan([Grid(models=["a b.TRA"], properties=["all.props"], **more)])
        return check.job.key

    for name in ("a b.TRA", "a b.lab", "all.props", "other.lab"):
        Path(name).write_text("before")
    keys = [key()]
    Path("other.lab").write_text("after")
    assert key(allowance=Quota(5, 5)) == keys[0]
    for name in ("a b.TRA", "a b.lab", "all.props"):
        Path(name).write_text("after")
        keys.append(key())
    keys += [key(exact=True), key(bounds=[2]), key(labels=["a=b"]), key(bisimulation=True), key(constants="N=1")]
    assert len(set(keys)) == 9


def test_sweep_file(coin, monkeypatch):
    path = coin.with_name("study.toml")
    path.write_text(f"""\ufeffversion = 1
models = "coin.prism"
properties = ['{WON}']
memory = "1.5G"
[[sweep]]
constants = {{ N = [1, "4:5"], p = 0.5, fair = true }}
[[sweep]]
constants = "N=1,p=0.5,fair=true"
strategies = ["auto", "paper"]
timeout = 3
""")
    monkeypatch.chdir("/")
    checks = plan(read_sweep_file(path))
    assert [(c.constants["N"], c.strategy) for c in checks] == [*zip("1451", ["auto"] * 3 + ["paper"], strict=True)]
    assert checks[0].constants == {"N": "1", "p": "0.5", "fair": "true"}
    assert checks[-1].job.allowance == Quota(3, 3 << 29)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("modles = ['a']", 'Did you mean "models"'),
        ("models = [1]", "list of strings"),
        ("version = 2", "version 2"),
        ("[sweep]\nmodels = 'a'", r"\[\[sweep\]\]"),
        ("models = 'a'\nmemory = '4'", "512M"),
        ("models = 'a'\ntimeout = nan", "positive"),
        ("models = 'a'\nstrategies = 'fast'", "auto, paper"),
        ("models = \n", "line 1"),
        ("", "needs `models`"),
    ],
)
def test_bad_sweep_files(tmp_path, text, words):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml: .*{words}"):
        read_sweep_file(tmp_path / "bad.toml")


def test_the_builder_is_part_of_a_job_and_its_threads_are_not(tmp_path):
    (tmp_path / "m.prism").write_text("dtmc")
    plain, threaded, by_storm = (
        plan([make_grid({"models": "m.prism", "properties": "P=? [ F true ]"} | keys, tmp_path)])[0].job
        for keys in ({}, {"threads": 4}, {"builder": "storm"})
    )
    assert plain.key == threaded.key != by_storm.key
    assert (plain.tuning, threaded.tuning) == (("--threads=1",), ("--threads=4",))
    assert "--builder=storm" in by_storm.arguments
    grid = make_grid({"models": "m.prism", "properties": "P=? [ F true ]", "no_merging": True}, tmp_path)
    assert "--no-merging" in plan([grid])[0].job.arguments
    with pytest.raises(InputError, match="no builder"):
        make_grid({"models": "m.prism", "builder": "prism"}, tmp_path)


@pytest.mark.parametrize(
    ("text", "names", "picks"),
    [
        ('"a": P=? [ F x ]; P=? [ F y ];', [], ["1", "2"]),
        ('"a": P=? [ F x ]; P=? [ F y ];', ["2,a", "gone"], ["2", "1", "gone"]),
        ('"2": P=? [ F x ]; "b": P=? [ F y ];', [], ["1", "b"]),
        ('"2": P=? [ F x ]; P=? [ F y ];', [], [""]),
        ('"a": P=? [ F x ];', ["a"], [""]),
    ],
)
def test_each_property_of_a_file_is_a_job(coin, text, names, picks):
    checks = plan([Grid(models=["coin.prism"], properties=[text], names=names)])
    assert [c.job.arguments[-1].partition("--name=")[2] for c in checks] == picks


@pytest.mark.parametrize(
    ("model", "text", "other", "labels", "is_given"),
    [
        ("m.prism", "dtmc const int T; module m x : bool; endmodule", "T=? [ F x ]", [], True),
        ("m.jani", '{"type": "dtmc", "constants": [{"name": "T", "type": "int"}]}', "T=? [ F x ]", [], True),
        ("m.jani", '{"type": "dtmc", "name": "T"}', "T=? [ F x ]", [], False),
        ("m.prism", "dtmc module T x : bool; endmodule", "T=? [ F x ]", [], False),
        ("m.prism", "dtmc", "T=? [ F x=T ]", [], True),
        ("m.prism", "dtmc", "const int T; T=? [ F x ]", [], True),
        ("m.prism", "dtmc", 'T=? [ F "a" & x=1 | x=2 ]', [], False),
        ("m.prism", "dtmc", "T=? [ F x ]", ["far=x>T"], True),
        ("m.prism", "dtmc", 'R{"T"}=? [ F "T" ]', ["T=x>1"], False),
    ],
)
def test_a_job_gets_the_constants_that_check_knows(coin, model, text, other, labels, is_given):
    Path(model).write_text(text)
    checks = plan([Grid(models=[model], properties=["P=? [ F<=T x ]", other], labels=labels, constants="T=1")])
    assert ["--constants=T=1" in check.job.arguments for check in checks] == [True, is_given]


def test_each_property_of_a_jani_model_is_a_job(coin):
    Path("m.jani").write_text('{"properties": [{"name": "a"}, {"name": "b"}]}')
    assert [(c.name, c.job.arguments[-1]) for c in plan([Grid(models=["m.jani"])])] == [
        ("a", "--name=1"),
        ("b", "--name=2"),
    ]
