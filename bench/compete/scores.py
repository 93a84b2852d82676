"""Counts what each tool has solved, and how fast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import geometric_mean

from bench.compete.instances import Instance
from bench.compete.runs import Run, Tool
from bench.compete.verdicts import PRECISION, Verdict, agrees, judge

LEAST_STORM_SECONDS = 1.0
"""An instance on which Storm is quicker than this is mostly start-up, and does not count for speed."""
SLOW_FACTOR, SLOW_SECONDS = 1.5, 0.2
"""We are slow beyond this multiple of Storm's time plus these seconds."""


@dataclass(frozen=True)
class Outcome:
    """An instance with the runs that there are of it."""

    instance: Instance
    runs: Mapping[Tool, Run]
    time_limit: float

    def verdict(self, tool: Tool) -> Verdict | None:
        return judge(tool, self.runs[tool], self.instance.value) if tool in self.runs else None

    def finishes(self, tool: Tool) -> bool:
        return self.verdict(tool) in (Verdict.SOLVED, Verdict.UNPROVEN)

    def seconds(self, tool: Tool) -> float:
        """The time that counts: a run that does not finish with a right value counts as the limit."""
        return self.runs[tool].seconds if self.finishes(tool) else self.time_limit

    @property
    def has_both(self) -> bool:
        return len(self.runs) == len(Tool)

    @property
    def speed(self) -> float | None:
        """Storm's time over ours, if the instance counts for speed."""
        if not self.has_both or not any(map(self.finishes, Tool)) or self.seconds(Tool.STORM) < LEAST_STORM_SECONDS:
            return None
        return self.seconds(Tool.STORM) / self.seconds(Tool.OURS)

    @property
    def is_slow(self) -> bool:
        if not self.has_both or not self.finishes(Tool.STORM):
            return False
        allowed = SLOW_FACTOR * self.seconds(Tool.STORM) + SLOW_SECONDS
        return not self.finishes(Tool.OURS) or self.seconds(Tool.OURS) > allowed

    @property
    def is_disputed(self) -> bool:
        """Whether the tools' values differ by more than both may be off, with no reference to decide."""
        if self.instance.value is not None or not all(map(self.finishes, Tool)):
            return False
        ours = self.runs[Tool.OURS].value
        return ours is not None and not agrees(self.runs[Tool.STORM], ours, 2 * PRECISION)


def solving_times(outcomes: Sequence[Outcome], tool: Tool) -> list[float]:
    """The seconds of each instance that the tool has solved, in ascending order."""
    return sorted(each.seconds(tool) for each in outcomes if each.verdict(tool) is Verdict.SOLVED)


def speeds(outcomes: Sequence[Outcome]) -> list[float]:
    return [speed for each in outcomes if (speed := each.speed) is not None]


def mean_speed(outcomes: Sequence[Outcome]) -> float | None:
    return geometric_mean(counted) if (counted := speeds(outcomes)) else None


def by_group(outcomes: Sequence[Outcome]) -> dict[str, list[Outcome]]:
    groups: dict[str, list[Outcome]] = {}
    for each in outcomes:
        groups.setdefault(each.instance.group, []).append(each)
    return groups
