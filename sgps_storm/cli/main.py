"""The command `sgps-storm`."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module

from sgps_storm import __version__
from sgps_storm.base.float_mode import in_default_mode
from sgps_storm.cli.failures import reported

_COMMANDS = {
    "check": "compute probabilities, expected rewards and long-run values",
    "whatif": "rank the constants by their effect, or find where a requirement starts to fail",
    "reduce": "write the reduced product for Storm or another checker",
    "explain": "say why a model fails or where a cost goes, and draw it",
    "sweep": "check many models, constants and properties, on many workers",
}
_EXAMPLES = """examples:
  sgps-storm check brp.prism --constants N=64,MAX=5 --prop 'P=? [ F "error" ]'
  sgps-storm whatif link.prism --prop 'P<0.001 [ F "failed" ]' --find loss=0.01:0.5
  sgps-storm reduce model.drn --ltl 'G(request -> F grant)' -o product.drn
  sgps-storm explain walk.prism --prop 'P=? [ F "target" ]' -o why.svg
  sgps-storm sweep brp.prism --constants N=16:16:256,MAX=2:5 --prop 'P=? [ F "error" ]' -o results

exit status: 0 done, 1 other failure, 2 bad input, 3 past a limit, 4 a crash inside Storm or Spot, 130 interrupted"""


@in_default_mode
def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="sgps-storm",
        description="Check properties of Markov chains and MDPs, faster than Storm alone.",
        epilog=_EXAMPLES,
        # argparse tries out a formatter on each argument, and imports shutil for one that has no width.
        formatter_class=partial(argparse.HelpFormatter, width=80),
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        # An abbreviated flag would stop working when a later release adds one that starts alike.
        command = commands.add_parser(name, help=summary, formatter_class=parser.formatter_class, allow_abbrev=False)
        if words[:1] == [name]:
            module = import_module(f"sgps_storm.cli.{name}")
            command.description, command.epilog = module.__doc__, module.EXAMPLES
            command.set_defaults(run=module.run)
            module.add_arguments(command)
        command.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    arguments, rest = parser.parse_known_args(words)
    if rest and (not hasattr(arguments, "files") or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:
        # argparse takes the files of properties only right after the model.
        arguments.files += rest
    return reported(lambda: arguments.run(arguments))
