"""Write the reduced product of a model and a property, and print the property to check on it."""

import argparse
import sys

from sgps_storm.cli import printing
from sgps_storm.cli.failures import show
from sgps_storm.cli.one_property import add_keep_argument, load_one
from sgps_storm.cli.options import add_check_arguments, inputs_of
from sgps_storm.cli.supervisor import supervised
from sgps_storm.formats.dispatch import output_kind
from sgps_storm.formats.outputs import check_outputs, refuse_leftovers
from sgps_storm.reduction import Reduction

EXAMPLES = """examples:
  sgps-storm reduce brp.prism --constants N=64,MAX=5 --prop 'P=? [ F "error" ]' --strategy paper -o product.drn
  sgps-storm reduce model.umb --ltl 'GF ready' -o product.tra"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_check_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="a .drn, .umb or .tra file, perhaps with .gz or .xz")
    add_keep_argument(parser)
    add("--json", action="store_true", help="print only JSON on standard output")


def run(arguments: argparse.Namespace) -> int:
    output_kind(arguments.output)
    check_outputs({"--output": arguments.output}, inputs_of(arguments))
    # A product has no variables, and at most one reward structure.
    refuse_leftovers(arguments.output, (".lab", ".srew", ".trew"))
    return supervised(lambda: _reduce(arguments), arguments.timeout)


def _reduce(arguments: argparse.Namespace) -> int:
    evaluator, query, keep, _ = load_one(arguments, "reduce", variables=False)
    reduction = Reduction(evaluator, query.formula, keep)
    reduction.write(arguments.output)
    fields = {
        "output": arguments.output,
        "product_property": reduction.property_text,
        "initial_states": reduction.initial_states,
        **({"kept_states": reduction.kept_states} if keep else {}),
    }
    result = printing.record(query, reduction.stats, **fields)
    if arguments.json:
        printing.print_json([result])
    else:
        # Standard output has only the property, so that a script can pass it on to Storm.
        show(
            "\n".join([printing.title(result), f"  wrote    {arguments.output}", *printing.work_lines([result])]),
            sys.stderr,
        )
        print(reduction.property_text)
    return 0
