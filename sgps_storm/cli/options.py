"""The flags that the commands share."""

import argparse
import math
from collections.abc import Callable
from dataclasses import fields

from sgps_storm.base.limits import Limits
from sgps_storm.base.options import BUILDERS, PRECISION, STRATEGIES, Options, default_threads
from sgps_storm.source.loading.request import Request


def add_check_arguments(parser: argparse.ArgumentParser) -> None:
    """The model, the properties, the method and the limits."""
    add = parser.add_argument_group("model").add_argument
    add("model", metavar="MODEL", help="a PRISM, JANI, UMB, DRN or .tra file, perhaps compressed")
    add("--constants", "-const", action="append", default=[], metavar="N=64,MAX=5", help="values for constants")
    add("--label", action="append", default=[], metavar="NAME=EXPR", help="define a label, such as 'error=s=5'")
    add("--lab", metavar="FILE", help="the labels of a .tra file, if they are not beside it")
    add("--ctmc", action="store_true", help="the numbers of a .tra file are rates")

    add = parser.add_argument_group("properties (each flag may be repeated)").add_argument
    add("files", nargs="*", metavar="FILE", help="a file of properties, as for --prop")
    add(
        "--prop",
        "-pf",
        action="append",
        default=[],
        metavar="TEXT|FILE",
        help="properties in PRISM's or Storm's language",
    )
    add("--name", action="append", default=[], help="check only the properties with these names or numbers")
    add("--ltl", action="append", default=[], metavar="FORMULA", help="LTL or PSL in Spot's syntax")
    add("--hoa", action="append", default=[], metavar="FILE", help="an automaton in any format that Spot reads")
    add("--optimum", choices=("min", "max"), help="what --ltl and --hoa ask for on an MDP (default: both)")
    add("--dialect", choices=("prism", "storm"), help="whose reading counts where the two differ")

    add = parser.add_argument_group("method").add_argument
    add("--strategy", choices=STRATEGIES, default="auto", help="how to shortcut (default: auto)")
    add(
        "-K",
        "--bound",
        type=at_least(0, int),
        default=3,
        metavar="K",
        help="the bound of paper and literal (default: 3)",
    )
    add("--bisimulation", action="store_true", help="minimise the product with Storm's bisimulation")
    add("--no-merging", action="store_true", help="explore the real states of a program, however many")
    add("--builder", choices=BUILDERS, default="auto", help="auto explores a program itself where it can")
    add(
        "--threads",
        type=at_least(1, int),
        default=default_threads(),
        metavar="N",
        help="(default: one a core, up to 8)",
    )
    text = "the relative error that iteration may leave (default: %(default)s)"
    add("--precision", type=at_least(0, float), default=PRECISION, metavar="EPS", help=text)
    add("--exact", action="store_true", help="compute with rational numbers")
    add("-v", "--verbose", action="store_true", help="say on standard error which method answers each query, and why")

    add = parser.add_argument_group("limits (exit status 3)").add_argument
    add("--timeout", type=at_least(0, float), metavar="SECONDS", help="for the whole command, Storm's part included")
    for limit in fields(Limits):
        flag, kind = "--max-" + limit.name.replace("_", "-"), type(getattr(Limits, limit.name))
        add(flag, type=at_least(0, kind), default=limit.default, metavar="N", help=f"(default: {limit.default})")


def at_least(least: int, kind: Callable[[str], float]) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = kind(text)
        if not least <= value < math.inf:
            raise argparse.ArgumentTypeError(f"must be {least} or more, not {text}")
        return value

    return number


def request_of(arguments: argparse.Namespace) -> Request:
    return Request(
        model=arguments.model,
        constants=arguments.constants,
        properties=[*arguments.files, *arguments.prop],
        names=arguments.name,
        ltl=arguments.ltl,
        hoa=arguments.hoa,
        directions=[arguments.optimum] if arguments.optimum else Request.directions,
        labels=arguments.label,
        dialect=arguments.dialect,
        exact=arguments.exact,
        ctmc=arguments.ctmc,
        label_file=arguments.lab,
    )


def options_of(arguments: argparse.Namespace) -> Options:
    limits = Limits(**{limit.name: getattr(arguments, f"max_{limit.name}") for limit in fields(Limits)})
    return Options(
        arguments.strategy,
        arguments.bound,
        arguments.bisimulation,
        limits,
        arguments.threads,
        arguments.builder,
        arguments.precision,
        merging=not arguments.no_merging,
    )


def inputs_of(arguments: argparse.Namespace) -> list[str | None]:
    """All that may name a file which the command reads."""
    return [arguments.model, arguments.lab, *arguments.files, *arguments.prop, *arguments.hoa]
