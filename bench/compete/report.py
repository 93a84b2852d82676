"""The outcomes as Markdown."""

from collections import Counter
from collections.abc import Iterator, Sequence

from bench.common.tables import duration, size, table, times
from bench.compete.instances import TARGETS, TIME_LIMIT, Instance
from bench.compete.runs import Limits, Run, Tool
from bench.compete.scores import SLOW_FACTOR, SLOW_SECONDS, Outcome, by_group, mean_speed, solving_times, speeds
from bench.compete.verdicts import Verdict

_SLOW = f"over {SLOW_FACTOR:g} times Storm's time plus {SLOW_SECONDS:g} s"
_GROUPS = ["group", "instances", "we solve", "we finish unproven", "Storm solves", "speed", "slow", "wrong: we, Storm"]
_INSTANCES = ["instance", "states", "ours", "stormpy script", "speed", "our peak", "its peak", "our value", "reference"]


def summary(outcomes: Sequence[Outcome], listed: Sequence[Instance]) -> str:
    """The figures of each group, its targets if all its `listed` instances have run, and every fault."""
    groups, sizes = by_group(outcomes), Counter(each.group for each in listed)
    rows = groups | ({"all": list(outcomes)} if len(groups) > 1 else {})
    targets = [row for name, group in groups.items() if len(group) == sizes[name] for row in _targets(name, group)]
    parts = [
        table("Groups", _GROUPS, [_group(name, group) for name, group in rows.items()]),
        table("Targets", ["group", "figure", "target", "measured", "met"], targets),
        table("Faults", ["instance", "tool", "fault"], [row for each in outcomes for row in _faults(each)]),
    ]
    return "\n".join(filter(None, parts))


def report(outcomes: Sequence[Outcome], listed: Sequence[Instance], limits: Limits, plot: str) -> str:
    """The summary and a row for each instance. `plot` is the name of the plot's file."""
    parts = [
        f"# QComp 2020\n\nEach run had {limits.seconds:g} s and {size(limits.memory)}. Slow is {_SLOW}.\n",
        f"![Instances solved against time]({plot})\n",
        summary(outcomes, listed),
        *(table(f"Group {name}", _INSTANCES, map(_instance, group)) for name, group in by_group(outcomes).items()),
    ]
    return "\n".join(parts)


def run_text(outcome: Outcome, tool: Tool) -> str:
    match verdict := outcome.verdict(tool):
        case None:
            return "not run"
        case Verdict.TIMEOUT:
            return Verdict.TIMEOUT.value
        case Verdict.SOLVED:
            return duration(outcome.runs[tool].seconds)
        case _:
            return f"{duration(outcome.runs[tool].seconds)}, **{verdict.value}**"


def _group(name: str, group: Sequence[Outcome]) -> Sequence[str]:
    def count(tool: Tool, verdict: Verdict) -> str:
        verdicts = [each.verdict(tool) for each in group]
        return str(verdicts.count(verdict)) if any(verdicts) else "not run"

    speed = mean_speed(group)
    return (
        name,
        str(len(group)),
        count(Tool.OURS, Verdict.SOLVED),
        count(Tool.OURS, Verdict.UNPROVEN),
        count(Tool.STORM, Verdict.SOLVED),
        "" if speed is None else f"{times(speed)} on {len(speeds(group))}",
        str(sum(each.is_slow for each in group)) if any(each.has_both for each in group) else "",
        ", ".join(count(tool, Verdict.WRONG) for tool in Tool),
    )


def _targets(name: str, group: Sequence[Outcome]) -> Iterator[Sequence[str]]:
    def row(figure: str, wanted: str, measured: str, is_met: bool) -> Sequence[str]:
        return name, figure, wanted, measured, "yes" if is_met else "**no**"

    if not all(Tool.OURS in each.runs and each.time_limit == TIME_LIMIT for each in group):
        return
    target, solved = TARGETS[name], len(solving_times(group, Tool.OURS))
    yield row("solved with proven bounds", f"{target.solved} of {len(group)}", str(solved), solved >= target.solved)
    if not all(each.has_both for each in group):
        return
    if (speed := mean_speed(group)) is not None:
        yield row("speed", f"{target.speed:g}x", f"{speed:.1f}x", speed >= target.speed)
    if target.is_never_slow:
        slow = [each.instance.title for each in group if each.is_slow]
        yield row(_SLOW, "none", ", ".join(slow) or "none", not slow)


def _faults(outcome: Outcome) -> Iterator[Sequence[str]]:
    title, reference = outcome.instance.title, outcome.instance.value
    for tool, run in outcome.runs.items():
        if outcome.verdict(tool) is Verdict.WRONG:
            yield title, tool, f"**wrong**: {_answer(run)}, where the reference is {reference}"
        elif run.error is not None:
            yield title, tool, run.error.replace("|", r"\|")
    if outcome.is_disputed:
        answers = " and ".join(_answer(outcome.runs[tool]) for tool in Tool)
        yield title, " and ".join(Tool), f"**differ**: {answers}, with no reference"


def _answer(run: Run) -> str:
    return f"{run.value}" + (f" within {run.bounds}" if run.bounds else "")


def _instance(outcome: Outcome) -> Sequence[str]:
    instance, speed, ours = outcome.instance, outcome.speed, outcome.runs.get(Tool.OURS)
    return (
        instance.title,
        "" if instance.states is None else f"{instance.states:,}",
        run_text(outcome, Tool.OURS) + ", **slow**" * outcome.is_slow,
        run_text(outcome, Tool.STORM),
        "" if speed is None else times(speed),
        *(size(outcome.runs[tool].peak_bytes) if outcome.finishes(tool) else "" for tool in Tool),
        "" if ours is None or ours.value is None else str(ours.value),
        "none" if instance.value is None else str(instance.value),
    )
