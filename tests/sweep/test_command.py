"""`sgps-storm sweep` with real checks, against closed forms."""

import json
import subprocess
import sys
from pathlib import Path
from signal import SIG_DFL, SIG_IGN, SIGHUP, SIGTERM, signal

import psutil
import pytest

import sgps_storm
from sgps_storm.cli.main import main
from tests.oracles.close import close
from tests.sweep.support import COIN, WON, is_gone, journal, read_csv, wait_until

QUICK = 'P=? [ !tails U "won" ]'
COUNTER = "module counter count : int; [] tails | heads=N -> (count'=count+1); endmodule"
ENDLESS = "P=? [ F count<0 ]"


def sweep(*words):
    return main(["sweep", "coin.prism", "-o", "out", *words])


def values():
    return [(row["N"], float(row["value"])) for row in read_csv("out/results.csv")]


def test_errors_name_the_files_as_the_user_gave_them(coin, capsys):
    Path("studies").mkdir()
    Path("studies/bad.prism").write_text("dtmc module m s:[0..1]; [] t=0 -> true; endmodule")
    Path("studies/bad.props").write_text("P=? [ F & ]")
    assert main(["sweep", "studies/bad.prism", "-o", "first", "--prop", "P=? [ F s=1 ]"]) != 0
    assert sweep("--prop", "studies/bad.props", "--constants", "N=1,p=0.5") != 0
    errors = capsys.readouterr().err
    for folder, path in (("first", "studies/bad.prism"), ("out", "studies/bad.props")):
        (row,) = read_csv(f"{folder}/results.csv")
        assert f" {path}, line 1" in " " + row["message"] and row["message"] in errors
    with pytest.warns(match=r"first error: model1\.prism .*: model1\.prism, line 1"):
        found = sgps_storm.run_sweep(Path("studies/bad.prism").read_text(), "P=? [ F s=1 ]", workers=1)
    assert found["message"][0].startswith("model1.prism, line 1")


def test_prisms_flags_work_as_for_check(coin):
    assert sweep("-const", "N=1:2,p=0.5", "-pf", WON) == 0
    assert values() == [("1", 0.5), ("2", 0.25)]


def test_resuming_does_what_is_missing_or_changed(coin):
    assert sweep("--constants=N=1:2,p=0.5", "--prop", WON, "--plot=N") == 0
    assert values() == [("1", 0.5), ("2", 0.25)]
    assert Path("out/plot-N.svg").exists()

    assert sweep("--constants=N=2:3,p=0.5", "--prop", WON) == 0
    assert values() == [("2", 0.25), ("3", 0.125)]
    assert len(journal(Path("out"))) == 3

    coin.write_text(COIN.replace('"won" = heads=N', '"won" = tails'))
    assert sweep("--constants=N=2,p=0.5", "--prop", WON) == 0
    assert values() == [("2", 0.75)]


def test_a_file_of_properties_gives_a_row_each_and_a_bad_property_a_row_that_says_so(coin, capsys):
    Path("all.props").write_text(f'"wins": {WON};\n"sure": P>=1 [ F "won" ];\n')
    assert sweep("--constants=N=2,p=1/3", "--exact", "--prop=all.props", '--prop=P=? [ F "wno" ]') == 1
    wins, sure, wrong = read_csv("out/results.csv")
    assert (wins["name"], wins["exact"], wins["status"]) == ("wins", "1/9", "ok")
    assert (sure["name"], sure["value"]) == ("sure", "false")
    assert (wrong["value"], wrong["status"]) == ("", "error")
    assert '"won"' in wrong["message"]
    assert "2 ok, 1 error" in capsys.readouterr().out


def test_a_slow_property_costs_only_its_own_row_until_the_limit_is_raised(coin):
    coin.write_text(COIN + COUNTER)
    Path("all.props").write_text(f'"first": {QUICK};\n"slow": {ENDLESS};\n"last": P=? [ F (heads=1 | tails) ];')
    words = ["--constants=N=1,p=0.5", "--prop=all.props", "--workers=1"]
    assert sweep(*words, "--name=first") == sweep(*words, "--name=last") == 0
    assert sweep(*words, "--timeout=0.2") == sweep(*words, "--timeout=0.2") == 1
    rows = [(row["name"], row["property"], row["status"]) for row in read_csv("out/results.csv")]
    assert rows == [("first", QUICK, "ok"), ("slow", ENDLESS, "timeout"), ("last", "P=? [ F (heads=1 | tails) ]", "ok")]
    assert len(journal(Path("out"))) == 3
    assert sweep(*words, "--timeout=0.2", "--retry") == sweep(*words, "--timeout=0.3") == 1
    assert len(journal(Path("out"))) == 5


def test_a_part_of_a_finished_sweep_or_another_plot_computes_nothing(coin):
    Path("all.props").write_text(f'"wins": {WON};\n"loses": P=? [ F tails ];\n')
    assert sweep("--constants=N=1:2,p=0.25:0.25:0.5", "--prop=all.props") == 0
    finished = journal(Path("out"))
    assert sweep("--constants=p=2.50e-1,N=2", "--prop=all.props", "--name=loses", "--precision=1e-6") == 0
    assert values() == [("2", close(0.9375))]
    assert sweep("--constants=N=1:2,p=.5", "--prop=all.props", "--name=1", "--plot=N,p", "--log-x") == 0
    assert values() == [("1", 0.5), ("2", 0.25)]
    assert Path("out/plot-N-p.pdf").read_bytes().startswith(b"%PDF")
    assert journal(Path("out")) == finished


@pytest.mark.parametrize("workers", [1, 3])
def test_values_do_not_depend_on_who_shared_a_worker(coin, workers):
    coin.write_text(COIN.replace("double p", "double p = 0.1"))
    words = ["--constants=p=0:0.25:1,k=2:3,N=2:3", "--prop", WON, '--prop=P=? [ F<=k "won" ]', f"-j{workers}"]
    assert sweep(*words) == 0
    rows = read_csv("out/results.csv")
    assert (len(rows), len(journal(Path("out")))) == (40, 30)
    for row in rows:
        in_time = row["property"] == WON or row["k"] >= row["N"]
        assert float(row["value"]) == close(in_time * float(row["p"]) ** int(row["N"]))
        assert float(row["value_lower"]) <= float(row["value"]) <= float(row["value_upper"])


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("T", "--prop=T=? [ F heads=N | tails ]"),
        ("S", '--prop=S=? [ "won" ]'),
        ("min", "--prop=P=? [ F heads=min(N,9) ]"),
        ("won", f"--prop={WON}"),
        ("won", "--ltl=F won"),
        ("k", f'--prop="k": {WON}; // up to k'),
        ("coin", f"--prop={WON}"),
        ("throw", f"--prop={WON}"),
    ],
)
def test_a_constant_of_one_property_may_be_any_other_word_of_the_rest(coin, capfd, name, other):
    coin.write_text(COIN.replace("[] heads<N", "[throw] heads<N") + f"// Not {name}")
    words = [f'--prop=P=? [ F<=({name}) "won" ]', other]
    expected = []
    for steps in (1, 2):
        assert main(["check", "coin.prism", f"--constants=N=2,p=0.5,{name}={steps}", "--json", *words]) == 0
        expected += [result["value"] for result in json.loads(capfd.readouterr().out)["results"]]
    assert sweep(f"--constants=N=2,p=0.5,{name}=1:2", "-j1", *words) == 0
    assert [value for _, value in values()] == close(expected)
    assert (expected[::2], len(journal(Path("out")))) == ([0, 0.25], 3)


def test_a_constant_that_is_only_spelt_like_an_operator_is_refused_as_by_check(coin):
    assert sweep("--constants=N=2,p=0.5,T=1", "--prop=T=? [ F heads=N | tails ]", "--prop", WON) == 1
    assert ['no constant "T"' in row["message"] for row in read_csv("out/results.csv")] == [True, True]


@pytest.mark.parametrize(
    ("on_hangup", "signals"),
    [(SIG_DFL, [SIGTERM]), (SIG_DFL, [SIGHUP]), (SIG_IGN, [SIGHUP, SIGTERM])],
    ids=["terminated", "hung up", "under nohup"],
)
def test_a_terminated_sweep_keeps_its_results_and_leaves_nothing_else(coin, monkeypatch, on_hangup, signals):
    coin.write_text(COIN + COUNTER)
    (scratch := coin.with_name("scratch")).mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    words = ["sweep", "coin.prism", "-o", "out", "-j1", "--constants=N=1,p=0.5", "--prop", QUICK, "--prop", ENDLESS]
    command = [sys.executable, "-m", "sgps_storm", *words, "--memory=2G"]
    with psutil.Popen(command, preexec_fn=lambda: signal(SIGHUP, on_hangup)) as driver:
        try:
            wait_until(lambda: journal(Path("out")))
            jobs = driver.children()
            assert jobs and any(scratch.iterdir())
        finally:
            for number in signals:
                driver.send_signal(number)
    assert driver.returncode == 128 + signals[-1]
    assert not any(scratch.iterdir())
    assert all(is_gone(job.pid) for job in jobs)
    assert values() == [("1", 0.5)]


def test_optimum_and_precision(coin):
    coin.write_text(COIN.replace("dtmc", "mdp").replace("endmodule", "[] heads=0 -> (tails'=true); endmodule"))
    assert sweep("--constants=N=2,p=0.5", "--ltl=F won") == 0
    assert values() == [("2", 0), ("2", 0.25)]
    assert sweep("--constants=N=2,p=0.5", "--ltl=F won", "--optimum=max", "--precision=1e-9") == 0
    assert values() == [("2", 0.25)]
    assert "--precision=1e-09" in journal(Path("out"))[-1]["arguments"]


def test_a_local_sweep_imports_neither_dask_nor_numpy(coin):
    code = "import sys; from sgps_storm.cli.main import main; print(main(), {'dask', 'numpy'} & sys.modules.keys())"
    words = ["sweep", "coin.prism", "-o", "out", "--constants=N=1,p=0.5", "--prop", WON]
    ended = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True)
    assert ended.stdout.endswith("0 set()\n")


def test_an_input_is_not_overwritten(coin):
    Path("results.csv").write_text(WON)
    assert main(["sweep", "coin.prism", "-o", ".", "--prop=results.csv"]) == 2
    assert Path("results.csv").read_text() == WON


def test_the_limits_of_check_reach_each_job(coin):
    assert sweep("--constants=N=9,p=0.5", "--prop", WON, "--strategy=none", "--max-product-states=3") == 1
    assert [row["status"] for row in read_csv("out/results.csv")] == ["limit"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "nothing to check"),
        (["--prop=gone.props"], "gone.props"),
        (["--prop", WON, "--constants=N=1:2", "--plot=n"], 'Did you mean "N"'),
        (["--prop", WON, "--tls-key=coin.prism"], "all of"),
        (["--prop", WON, "--scheduler=head node"], "HOST:PORT"),
        (["--prop", WON, "--constants=N=0:2", "--plot=N", "--log-x"], "N=0"),
        (["--prop", WON, "--constants=N=0:2", "--plot=N,N"], "two different"),
        (["--prop", WON, "--precision=0"], "precision must be"),
        (["--prop", WON, "--workers=0"], "at least 1"),
        (["--prop", WON, "--memory=lots"], "4G"),
    ],
)
def test_bad_requests_are_refused_before_anything_is_written(coin, capsys, words, message):
    assert sweep(*words) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()
