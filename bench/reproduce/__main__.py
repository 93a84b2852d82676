"""Repeat the paper's experiments, and write their tables and a report. Running again does only what is missing."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bench.reproduce import cross_check
from bench.reproduce.experiments import CONFIGURATIONS, QUESTIONS, Study
from bench.reproduce.findings import gather
from bench.reproduce.sections import headline
from bench.reproduce.suite import PROFILES, load_suite, require_known
from bench.reproduce.verdicts import all_verdicts
from sgps_storm.base.errors import InputError, SgpsError
from sgps_storm.sweep.job import Quota, Status
from sgps_storm.sweep.options import add_runner_arguments, allowance_from, cluster_from
from sgps_storm.sweep.runner import require_extra, run_jobs
from sgps_storm.sweep.store import Store, open_store


def main(words: Sequence[str] | None = None) -> int:
    try:
        return _run(_parser().parse_args(words))
    except SgpsError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to go on.", file=sys.stderr)
        return 130


def _parser() -> ArgumentParser:
    def names(text: str) -> tuple[str, ...]:
        return tuple(filter(None, map(str.strip, text.split(","))))

    parser = ArgumentParser(prog="python -m bench.reproduce", description=__doc__)
    add = parser.add_argument
    add("--profile", choices=PROFILES, default="default")
    add("--out", type=Path, default=Path("results"), metavar="FOLDER", help="where results go (default: results)")
    add("--models", metavar="FOLDER", help="run on QComp's original files in this folder")
    add("--only", type=names, metavar="LIST", help="models or formulas, such as crowds,nand1")
    add("--questions", type=names, default=tuple(QUESTIONS), metavar="LIST", help=f"of {','.join(QUESTIONS)}")
    add("--configurations", type=names, default=CONFIGURATIONS, metavar="LIST", help=f"of {', '.join(CONFIGURATIONS)}")
    add("--repeats", type=int, metavar="N", help="runs of each measurement, in place of the profile's")
    add_runner_arguments(parser)
    return parser


def _run(arguments: Namespace) -> int:
    require_extra("distributed", "matplotlib")
    from bench.reproduce.report import write_report

    study = _study(arguments)
    with open_store(arguments.out) as store:
        _measure(study, store, arguments)
        findings = gather(study, store)
        write_report(findings, arguments.out)
    for question, verdict in all_verdicts(findings):
        print(f"{question:<7}{verdict.grade.value + ':':<15}{verdict.claim}")
    faults = cross_check.faults(findings)
    print(*faults, headline(findings), f"Report: {arguments.out / 'report.html'}", sep="\n")
    return 1 if faults else 0


def _study(arguments: Namespace) -> Study:
    require_known(arguments.questions, list(QUESTIONS), "question")
    require_known(arguments.configurations, CONFIGURATIONS, "configuration")
    if arguments.repeats is not None and arguments.repeats < 1:
        raise InputError("--repeats must be at least 1.")
    profile = PROFILES[arguments.profile]
    profile = replace(profile, only=arguments.only or profile.only, repeats=arguments.repeats or profile.repeats)
    originals = Path(arguments.models) if arguments.models else None
    formulas = load_suite(profile, originals)
    whole = load_suite(replace(profile, smaller={}), originals) if profile.counts_at_full_size else []
    at_full_size = [each for each in whole if each.model.name in profile.smaller]
    allowance = allowance_from(arguments, Quota(profile.timeout, alone=True))
    study = Study(
        profile, formulas, allowance, arguments.questions, arguments.configurations, bool(originals), at_full_size
    )
    if not any(study.measurements()):
        raise InputError("these formulas, questions and configurations leave nothing to measure.")
    return study


def _measure(study: Study, store: Store, arguments: Namespace) -> None:
    """Run everything once, then repeat what finished, round by round, so that a drift in speed touches all alike."""
    cluster, runs = cluster_from(arguments), [study.runs(*pair) for pair in study.measurements()]
    untimed = [*study.countings().values(), *map(study.description, study.models)]
    run_jobs([*untimed, *(jobs[0] for jobs in runs)], store, cluster, retry=arguments.retry)
    finished = [jobs for jobs in runs if (first := store.get(jobs[0])) and first.status is Status.OK]
    if repeats := sorted((job for jobs in finished for job in jobs[1:]), key=lambda job: job.repeat):
        run_jobs(repeats, store, cluster, retry=arguments.retry)


if __name__ == "__main__":
    sys.exit(main())
