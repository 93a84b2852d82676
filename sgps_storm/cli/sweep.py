"""Check every combination of models, constants, properties and strategies, in parallel, into a results folder.

Running the same command again does only what is missing. The exit status is 1 if some check has no value.
"""

from argparse import ArgumentParser, Namespace
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

from sgps_storm.base.options import BUILDERS, STRATEGIES
from sgps_storm.cli.failures import warn
from sgps_storm.sweep import values
from sgps_storm.sweep.job import Status
from sgps_storm.sweep.options import add_runner_arguments, allowance_from, cluster_from
from sgps_storm.sweep.plan import SWITCHES, Grid
from sgps_storm.sweep.study import run_study
from sgps_storm.sweep.sweep_file import grids_of

EXAMPLES = """examples:
  sgps-storm sweep brp.prism --constants N=16:16:256,MAX=2:5 --prop 'P=? [ F "error" ]' -o out --plot N --plot N,MAX
  sgps-storm sweep study.toml -o out --scheduler tcp://127.0.0.1:8786 --timeout 600 --memory 8G
"""

_GRID_FLAGS = ("properties", "ltl", "hoa", "names", "labels", "dialect", "strategies", *SWITCHES)
_NUMBER_FLAGS = ("threads", "precision", *values.LIMITS)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("models", nargs="+", metavar="MODEL", help="model files, or one sweep file (.toml)")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FOLDER", help="where results are kept")
    text = "draw curves against a constant, or with X,Y a heat map of two; as SVG, PNG and PDF"
    parser.add_argument("--plot", action="append", default=[], metavar="CONSTANT", help=text)
    parser.add_argument("--log-x", action="store_true", help="give the plots a logarithmic x-axis")
    group = parser.add_argument_group("what to check (flags that take a value may be repeated)")
    add = partial(group.add_argument, action="append")
    add(
        "--constants",
        "-const",
        metavar="RANGES",
        help="values and ranges, as in N=16:16:256,MAX=2:5,p=0.7,T=1:log50:1e6",
    )
    add("--prop", "-pf", dest="properties", metavar="TEXT|FILE", help="a property, or a file of them")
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
    rows, paths = run_study(
        grids, arguments.output, cluster, warn, plotted=arguments.plot, log_x=arguments.log_x, retry=arguments.retry
    )
    statuses = Counter(row.cells["status"] for row in rows)
    print("checks: " + ", ".join(f"{count} {status}" for status, count in statuses.items()))
    print(*paths, sep="\n")
    return 1 if statuses.keys() - {Status.OK} else 0


def _grids(arguments: Namespace) -> list[Grid]:
    given = {name: getattr(arguments, name) for name in (*_GRID_FLAGS, "builder", "optimum")}
    given |= {"constants": ",".join(arguments.constants or []), "bounds": values.bounds(arguments.bounds or [])}
    given = {name: value for name, value in given.items() if value}
    given |= {name: number for name in _NUMBER_FLAGS if (number := getattr(arguments, name)) is not None}
    grids = grids_of(arguments.models, given)
    return [replace(grid, allowance=allowance_from(arguments, grid.allowance)) for grid in grids]
