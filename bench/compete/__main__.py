"""Run sgps-storm and a stormpy script on the instances of QComp 2020, check their values, and compare their times."""

import os
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from pathlib import Path

from bench.common.figures import svg
from bench.compete.instances import TARGETS, TIME_LIMIT, Instance, load_instances, select
from bench.compete.journal import Journal
from bench.compete.plot import plot
from bench.compete.report import report, run_text, summary
from bench.compete.runs import Limits, Tool, run
from bench.compete.scores import Outcome
from bench.compete.verdicts import Verdict
from sgps_storm.base.errors import InputError, SgpsError
from sgps_storm.formats.files import atomic_outputs

_GIB = 1 << 30


def main(words: Sequence[str] | None = None, listed: Sequence[Instance] | None = None) -> int:
    """Returns the exit status. `listed` stands in for the instances of the competition."""
    try:
        return _compete(_parser().parse_args(words), listed or load_instances())
    except (SgpsError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status if isinstance(error, SgpsError) else 1
    except KeyboardInterrupt:
        print("Interrupted. Run the same command with --resume to go on.", file=sys.stderr)
        return 130


def _parser() -> ArgumentParser:
    def positive(text: str) -> float:
        if not 1e-3 <= (number := float(text)) <= 1e6:
            raise ArgumentTypeError(f"{text} is not between 0.001 and 1000000")
        return number

    memory = max(1, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 3 // 4 // _GIB)
    parser = ArgumentParser(prog="python -m bench.compete", description=__doc__)
    add = parser.add_argument
    add("--qcomp", metavar="FOLDER", help="a checkout of QComp, or any folder that has its files")
    add("--out", type=Path, default=Path("results"), metavar="FOLDER", help="where results go (default: results)")
    add("--group", choices=TARGETS, nargs="+", action="extend", default=[], help="run only these groups")
    add(
        "--only",
        nargs="+",
        action="extend",
        default=[],
        metavar="TEXT",
        help="run only instances with this in the title",
    )
    add("--tool", choices=[tool.value for tool in Tool], help="run only this tool")
    add("--timeout", type=positive, default=TIME_LIMIT, metavar="SECONDS", help="of a run (default: %(default)g)")
    add("--memory", type=positive, default=memory, metavar="GIB", help="of a run (default here: %(default)g)")
    add("--resume", action="store_true", help="keep the finished runs, and do only the others")
    return parser


def _compete(arguments: Namespace, listed: Sequence[Instance]) -> int:
    chosen, checkout = select(listed, arguments.group, arguments.only), _checkout(arguments.qcomp)
    files = {each.title: each.files(checkout) for each in chosen}
    tools = [Tool(arguments.tool)] if arguments.tool else list(Tool)
    limits = Limits(arguments.timeout, int(arguments.memory * _GIB))
    arguments.out.mkdir(parents=True, exist_ok=True)
    journal = Journal(arguments.out / "compete.json", limits)
    if not arguments.resume:
        journal.forget((each.title, tool) for each in chosen for tool in tools)
    outcomes = []
    for number, instance in enumerate(chosen, 1):
        for tool in tools:
            if journal.get(instance.title, tool) is None:
                journal.add(instance.title, tool, run(tool, instance, files[instance.title], limits))
        runs = {tool: found for tool in Tool if (found := journal.get(instance.title, tool))}
        outcomes.append(Outcome(instance, runs, limits.seconds))
        texts = "; ".join(f"{tool} {run_text(outcomes[-1], tool)}" for tool in runs)
        print(f"{number}/{len(chosen)} {instance.title}: {texts}", flush=True)
    page, picture = arguments.out / "compete.md", arguments.out / "compete.svg"
    with atomic_outputs([page, picture]) as (page_file, picture_file):
        page_file.write(report(outcomes, listed, limits, picture.name).encode())
        picture_file.write(svg(plot(outcomes, limits.seconds)))
    print(f"\n{summary(outcomes, listed)}\nEach instance is in {page}, and the plot is {picture}.")
    return 1 if any(each.verdict(Tool.OURS) is Verdict.WRONG for each in outcomes) else 0


def _checkout(folder: str | None) -> Path:
    advice = "Run `make compete QCOMP=FOLDER` with a checkout of github.com/ahartmanns/qcomp."
    if not folder:
        raise InputError(f"QComp's models are needed. {advice}")
    if not (path := Path(folder).expanduser()).is_dir():
        raise InputError(f"{folder} is not a folder. {advice}")
    return path


if __name__ == "__main__":
    sys.exit(main())
