"""Times the command beside a stormpy script, as whole processes."""

import json
from statistics import median

import pytest

from bench.common.processes import STORMPY_SCRIPT, measure

STORM_SECONDS = 120


def run(*arguments, seconds=STORM_SECONDS):
    """The lines that a Python process printed before it ended or was stopped, its seconds and its peak bytes."""
    done = measure(*arguments, seconds=seconds)
    assert done.status in (0, None), done.errors
    return done.lines, done.seconds, done.peak_bytes


def our_run(path, constants, text, command="check", **limit):
    flag = "--name" if str(path).endswith(".jani") else "--prop"
    output, seconds, peak = run(
        "-m", "sgps_storm", command, path, "--constants", constants, flag, text, "--json", **limit
    )
    return json.loads(output[-1])["results"][0], seconds, peak


def compare(benchmark, path, constants, text, reference, tolerance=2e-6):
    """They take turns. Where Storm is slow it runs once, and where it does not finish its figures are lower bounds."""
    storm, ours = [run(STORMPY_SCRIPT, path, constants, text)], []

    def storms_turn():
        if storm[0][1] < 2:
            storm.append(run(STORMPY_SCRIPT, path, constants, text))

    benchmark.pedantic(
        lambda: ours.append(our_run(path, constants, text)), teardown=storms_turn, rounds=9 if storm[0][1] < 0.5 else 3
    )
    value, finished = ours[0][0]["value"], len(storm[0][0]) > 1
    values = [
        max(value) if isinstance(value, list) else value,
        *([float(storm[0][0][1].split()[1])] if finished else []),
    ]
    assert values == pytest.approx([values[-1] if reference is None else reference] * len(values), rel=tolerance, abs=0)
    build = median(float(each[0][0]) for each in storm)
    return {
        "ours": median(each[1] for each in ours),
        "storm": median(each[1] for each in storm),
        "our_bytes": ours[0][2],
        "storm_bytes": storm[0][2],
        "finished": finished,
        "storm_build": build,
        "storm_check": median(float(each[0][1].split()[0]) for each in storm) if finished else storm[0][1] - build,
        "states": ours[0][0]["stats"]["states"],
    }
