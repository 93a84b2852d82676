"""Say why a model fails or where a cost goes, and draw the small chain that a property sees."""

import argparse

from sgps_storm.cli.failures import say, show
from sgps_storm.cli.one_property import add_keep_argument, load_one
from sgps_storm.cli.options import add_check_arguments, at_least, inputs_of
from sgps_storm.cli.supervisor import supervised
from sgps_storm.explain.choice import DEFAULT_STATES
from sgps_storm.explain.compose import compose
from sgps_storm.explain.explanation import Explanation, format_of
from sgps_storm.formats.outputs import check_outputs
from sgps_storm.formats.showing import counted

EXAMPLES = """examples:
  sgps-storm explain walk.prism --constants N=50,p=0.7 --prop 'P=? [ F "target" ]' -o why.svg
  sgps-storm explain brp.prism --constants N=64,MAX=5 --prop 'P=? [ F "error" ]' --max-states 12 -o why.html
  sgps-storm explain plant.prism --prop 'P=? [ F<=8760 "down" ]'
  sgps-storm explain shop.prism --prop 'R{"cost"}min=? [ S ]' -o cost.svg
  sgps-storm explain model.prism --ltl 'G(request -> F grant)' --keep 'queue=0' --automaton --exact"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_check_arguments(parser)
    group = parser.add_argument_group("picture")
    add = group.add_argument
    add("-o", "--output", metavar="FILE", help="a .svg, .png, .html, .dot or .json file (default: text)")
    add(
        "--max-states",
        type=at_least(3, int),
        metavar="N",
        help=f"draw at most N states (default: up to {DEFAULT_STATES})",
    )
    add_keep_argument(group)
    add("--automaton", action="store_true", help="show the automaton beside the chain")


def run(arguments: argparse.Namespace) -> int:
    check_outputs({"--output": arguments.output}, inputs_of(arguments))
    if arguments.output is not None:
        format_of(arguments.output)
    return supervised(lambda: _explain(arguments), arguments.timeout)


def _explain(arguments: argparse.Namespace) -> int:
    evaluator, query, keep, labels = load_one(arguments, "explain", variables=True)
    picture = compose(
        evaluator, query.formula, keep, query.text, arguments.max_states, labels, automaton=arguments.automaton
    )
    explanation = Explanation(picture, arguments.automaton)
    if arguments.output is None:
        show(str(explanation))
    else:
        explanation.write(arguments.output)
        chain = f"{counted(len(picture.nodes), 'state')}, {counted(len(picture.edges), 'edge')}, " * bool(picture.nodes)
        say(f"wrote {arguments.output}: {chain}{counted(len(picture.breakdowns), 'breakdown')}")
    return 0
