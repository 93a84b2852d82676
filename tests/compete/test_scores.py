"""Verdicts and scores of made-up runs, against figures worked out by hand."""

import math
from collections import Counter

import pytest

from bench.compete.instances import TARGETS, Instance, load_instances
from bench.compete.plot import plot
from bench.compete.report import summary
from bench.compete.runs import Run, Tool
from bench.compete.scores import Outcome, mean_speed, solving_times
from bench.compete.verdicts import Verdict, judge

TIMEOUT = Run(30.01)


def right(seconds):
    return Run(seconds, value=0.5, bounds=[0.5, 0.5])


def outcome(title, ours, storm, value=0.5, group="size"):
    instance = Instance(title=title, group=group, model="m.jani", name="p", value=value)
    return Outcome(instance, {Tool.OURS: ours, Tool.STORM: storm}, 30)


OUTCOMES = [
    outcome("quick", right(0.5), right(4)),
    outcome("only ours", right(3), TIMEOUT),
    outcome("only Storm's", TIMEOUT, right(24)),
    outcome("neither", TIMEOUT, Run(2, error="MemoryError")),
    outcome("start-up", right(0.49), right(0.2)),
    outcome("slow start-up", right(0.51), right(0.2)),
    outcome("Storm is wrong", right(2), Run(0.1, value=0.4)),
    outcome("we are wrong", Run(0.1, value=0.4, bounds=[0.4, 0.4]), right(1)),
    outcome("unproven", Run(2, value=0.5), right(2)),
]


@pytest.mark.parametrize(
    ("value", "bounds", "reference", "verdict"),
    [
        (0.7000006, [0.7, 0.7000007], 0.7, Verdict.SOLVED),
        (0.7000008, None, 0.7, Verdict.WRONG),
        (0.70000002, [0.70000001, 0.70000003], 0.7, Verdict.WRONG),
        (0.66306085254, [0.66306085253, 0.66306085255], 0.6630608525, Verdict.SOLVED),
        (0.6630608528, [0.6630608527, 0.6630608529], 0.6630608525, Verdict.WRONG),
        (0.6867214589192677, [0.6867214589192677] * 2, 0.6867214589192305, Verdict.SOLVED),
        (0.25, [0.25, 0.25], [0.2, 0.3], Verdict.SOLVED),
        (0.3000002, [0.3, 0.3000003], [0.2, 0.3], Verdict.SOLVED),
        (0.300001, None, [0.2, 0.3], Verdict.WRONG),
        (1e-300, None, 0.0, Verdict.WRONG),
        (0.7, None, 0.7, Verdict.UNPROVEN),
        (0.7, [0.69, 0.71], 0.7, Verdict.UNPROVEN),
        (0.7, [0.7, 0.7], None, Verdict.SOLVED),
        (math.inf, [math.inf] * 2, math.inf, Verdict.SOLVED),
        (math.inf, [math.inf] * 2, 0.7, Verdict.WRONG),
        (math.nan, None, None, Verdict.WRONG),
        (True, None, True, Verdict.SOLVED),
        (False, None, True, Verdict.WRONG),
        (1.0, [1.0, 1.0], True, Verdict.WRONG),
        (True, [0.0, 1.0], True, Verdict.UNPROVEN),
    ],
)
def test_verdicts(value, bounds, reference, verdict):
    assert judge(Tool.OURS, Run(1, value=value, bounds=bounds), reference) is verdict


def test_scores():
    assert solving_times(OUTCOMES, Tool.OURS) == [0.49, 0.5, 0.51, 2, 3]
    assert solving_times(OUTCOMES, Tool.STORM) == [0.2, 0.2, 1, 2, 4, 24]
    assert [each.speed for each in OUTCOMES] == [8, 10, 0.8, None, None, None, 15, 1 / 30, 1]
    assert mean_speed(OUTCOMES) == pytest.approx(32 ** (1 / 6))
    assert [each.instance.title for each in OUTCOMES if each.is_slow] == [
        "only Storm's",
        "slow start-up",
        "we are wrong",
    ]


def test_the_summary_has_the_scores_and_the_faults():
    text = summary(OUTCOMES, [each.instance for each in OUTCOMES])
    assert "| size | 9 | 5 | 1 | 6 | 1.8x on 6 | 3 | 1, 1 |" in text
    assert "| Storm is wrong | storm | **wrong**: 0.4, where the reference is 0.5 |" in text
    assert "| neither | storm | MemoryError |" in text


def test_targets_are_judged_only_for_a_whole_group():
    outcomes = [outcome(title, right(4), TIMEOUT, group="costs") for title in "abc"]
    listed = [each.instance for each in outcomes]
    assert "| 3 of 3 | 3 | yes |\n| costs | speed | 10x | 7.5x | **no** |" in summary(outcomes, listed)
    assert "Targets" not in summary(outcomes[:2], listed)


def test_without_a_reference_the_tools_are_compared():
    assert outcome("far", right(1), Run(1, value=0.50001), value=None).is_disputed
    assert not outcome("near", right(1), Run(1, value=0.5000007), value=None).is_disputed


def test_the_plot_steps_up_at_each_solved_instance():
    ours, _ = plot(OUTCOMES, 30).axes[0].lines
    assert ours.get_xydata().tolist()[1:] == [[0.49, 1], [0.5, 2], [0.51, 3], [2, 4], [3, 5], [30, 5]]


def test_each_listed_group_has_a_target():
    sizes = Counter(each.group for each in load_instances())
    assert sizes == {"size": 59, "time": 7, "costs": 3, "choices": 20}
    assert sizes.keys() == TARGETS.keys()
