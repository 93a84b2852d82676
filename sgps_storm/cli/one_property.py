"""What `reduce` and `explain` share: they work on one property, and can keep states."""

import argparse
from collections.abc import Mapping
from dataclasses import replace

from sgps_storm.check.evaluate import Evaluator
from sgps_storm.cli.evaluators import evaluator_for
from sgps_storm.cli.failures import warn
from sgps_storm.cli.options import options_of, request_of
from sgps_storm.language import Property
from sgps_storm.language.syntax import Node, Operation
from sgps_storm.source.loading.load import load


def add_keep_argument(parser: argparse._ActionsContainer) -> None:
    text = "do not erase the states where this holds, such as 'x=0' or '\"error\"' (may be repeated)"
    parser.add_argument("--keep", action="append", default=[], metavar="EXPR", help=text)


def load_one(
    arguments: argparse.Namespace, command: str, *, variables: bool
) -> tuple[Evaluator, Property, Node | None, Mapping[str, Node]]:
    """The last two are the condition of the states to keep, and the labels that are not the model's own."""
    options = options_of(arguments)
    loaded = load(
        replace(request_of(arguments), conditions=arguments.keep, variables=variables, numbered=not variables),
        options,
        warn,
    )
    evaluator = evaluator_for(loaded, arguments, options)
    keep = Operation("|", tuple(loaded.conditions)) if loaded.conditions else None
    return evaluator, loaded.only_query(command), keep, loaded.labels
