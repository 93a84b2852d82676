"""Check every combination of models, constants, properties and strategies, in parallel, into a results folder.

Running the same command again does only what is missing. The exit status is 1 if some check has no value.
"""

import os
import time
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from sgps_storm.base.errors import InputError
from sgps_storm.base.options import BUILDERS, STRATEGIES
from sgps_storm.cli.failures import warn
from sgps_storm.formats.outputs import check_outputs
from sgps_storm.sweep import table, values
from sgps_storm.sweep.job import Status
from sgps_storm.sweep.options import add_runner_arguments, allowance_from, cluster_from
from sgps_storm.sweep.plan import SWITCHES, Grid, inputs_of, plan
from sgps_storm.sweep.plot import plot_of
from sgps_storm.sweep.runner import require_extra, run_jobs
from sgps_storm.sweep.store import JOURNAL, open_store
from sgps_storm.sweep.sweep_file import make_grid, read_sweep_file

EXAMPLES = """examples:
  sgps-storm sweep brp.prism --constants N=16:16:256,MAX=2:5 --prop 'P=? [ F "error" ]' -o out --plot N --plot N,MAX
  sgps-storm sweep study.toml -o out --scheduler tcp://127.0.0.1:8786 --timeout 600 --memory 8G
"""

_GRID_FLAGS = ("properties", "ltl", "hoa", "names", "labels", "dialect", "strategies", *SWITCHES)
_NUMBER_FLAGS = ("threads", "precision", *values.LIMITS)
_RESULTS = "results.csv"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("models", nargs="+", metavar="MODEL", help="model files, or one sweep file (.toml)")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FOLDER", help="where results are kept")
    text = "draw curves against a constant, or with X,Y a heat map of two; as SVG, PNG and PDF"
    parser.add_argument("--plot", action="append", default=[], metavar="CONSTANT", help=text)
    parser.add_argument("--log-x", action="store_true", help="give the plots a logarithmic x-axis")
    group = parser.add_argument_group("what to check (flags that take a value may be repeated)")
    add = partial(group.add_argument, action="append")
    add("--constants", metavar="RANGES", help="values and ranges, such as N=16:16:256,MAX=2:5,p=0.7,T=1:log50:1e6")
    add("--prop", dest="properties", metavar="TEXT|FILE", help="a property, or a file of them")
    add("--name", dest="names", metavar="NAME", help="take only this property from a file")
    add("--ltl", metavar="FORMULA", help="a formula in Spot's syntax")
    add("--hoa", metavar="FILE", help="an automaton")
    add("--label", dest="labels", metavar="NAME=EXPRESSION", help="define a label")
    add("--strategy", dest="strategies", metavar="LIST", help=f"of {','.join(STRATEGIES)} (default: auto)")
    add("-K", dest="bounds", metavar="LIST", help="bounds on the length of a shortcut, such as 2,3,5")
    group.add_argument("--dialect", choices=("prism", "storm"), help="whose reading an ambiguous property gets")
    group.add_argument("--optimum", choices=("min", "max"), help="of --ltl and --hoa on an MDP (default: both)")
    group.add_argument("--precision", type=float, metavar="EPS", help="as for check")
    group.add_argument("--builder", choices=BUILDERS, help="as for check")
    group.add_argument("--threads", type=int, metavar="N", help="of each job (default: 1)")
    group.add_argument("--bisimulation", action="store_true", help="minimise each product")
    group.add_argument("--no-merging", action="store_true", help="as for check")
    group.add_argument("--exact", action="store_true", help="use rational arithmetic")
    group.add_argument("--ctmc", action="store_true", help="the numbers of a .tra file are rates")
    for name, kind in values.LIMITS.items():
        group.add_argument("--" + name.replace("_", "-"), type=kind, metavar="N", help="as for check")
    add_runner_arguments(parser)


def run(arguments: Namespace) -> int:
    cluster, grids = cluster_from(arguments), _grids(arguments)
    checks, results = plan(grids), arguments.output / _RESULTS
    plots = [plot_of(text, checks, log_x=arguments.log_x) for text in dict.fromkeys(arguments.plot)]
    if plots:
        require_extra("matplotlib")
    elif arguments.log_x:
        raise InputError("--log-x needs --plot.")
    pictures = [path for plot in plots for path in plot.paths(arguments.output)]
    if os.path.isdir(arguments.output):
        outputs = {path.name: path for path in (results, arguments.output / JOURNAL, *pictures)}
        check_outputs(outputs, [path for grid in grids for path in inputs_of(grid)])
    if cluster.slurm_interface not in (None, "lo") and not cluster.tls:
        warn(f"without TLS, anyone who can reach {cluster.slurm_interface} can run code as you.")
    with open_store(arguments.output) as store:
        save = partial(table.write_results, results, checks, store)
        save()
        try:
            run_jobs((check.job for check in checks), store, cluster, retry=arguments.retry, tick=_sparingly(save))
        finally:
            save()
        rows = table.rows(checks, store)
        for plot in plots:
            from sgps_storm.sweep.drawing import draw

            draw(plot, rows, arguments.output)
    return _summarise(rows, [results, *pictures])


def _grids(arguments: Namespace) -> list[Grid]:
    given = {name: getattr(arguments, name) for name in (*_GRID_FLAGS, "builder", "optimum")}
    given |= {"constants": ",".join(arguments.constants or []), "bounds": values.bounds(arguments.bounds or [])}
    given = {name: value for name, value in given.items() if value}
    given |= {name: number for name in _NUMBER_FLAGS if (number := getattr(arguments, name)) is not None}
    if not any(model.lower().endswith(".toml") for model in arguments.models):
        grids = [make_grid(given | {"models": arguments.models}, Path())]
    elif given or len(arguments.models) > 1:
        raise InputError("a sweep file says all that is to be checked: give no other model, property or strategy.")
    else:
        grids = read_sweep_file(Path(arguments.models[0]))
    return [replace(grid, allowance=allowance_from(arguments, grid.allowance)) for grid in grids]


def _sparingly(work: Callable[[], None]) -> Callable[[], None]:
    """`work`, skipped as often as it takes to keep it to a twentieth of the time."""
    due = 0.0

    def perhaps() -> None:
        nonlocal due
        if (start := time.monotonic()) >= due:
            work()
            due = start + 20 * (time.monotonic() - start)

    return perhaps


def _summarise(rows: list[table.Row], paths: list[Path]) -> int:
    statuses = Counter(row.cells["status"] for row in rows)
    failures = {row.cells["status"]: row for row in reversed(rows) if row.cells["status"] != Status.OK}
    for status, row in failures.items():
        constants = ",".join(f"{name}={value}" for name, value in row.check.constants.items())
        query = row.check.query or row.check.name or ""
        warn(f"first {status}: {row.check.model} {constants} {query}: {row.cells['message']}")
    print("checks: " + ", ".join(f"{count} {status}" for status, count in statuses.items()))
    print(*paths, sep="\n")
    return 1 if failures else 0
