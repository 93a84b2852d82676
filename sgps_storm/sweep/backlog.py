"""The jobs that wait, handed out so that those of one curve, and then of one graph, follow each other on one worker."""

from collections import OrderedDict, deque
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain
from typing import TypeVar

from sgps_storm.sweep.job import Job, Outcome

Group = TypeVar("Group")


class Backlog:
    """The queue of jobs, grouped by the graph of their model, and within that by their whole model and their property.

    Which constants the model has, and which shape its graph, is learnt from the first result. So the driver never has
    to compile a model.
    """

    def __init__(self, jobs: Iterable[Job]) -> None:
        self._learnt: dict[str, tuple[Sequence[str], Sequence[str]]] = {}
        """For each family, the constants that shape its graph, and all that its model has."""
        self._groups: OrderedDict[Hashable, OrderedDict[Hashable, deque[Job]]] = OrderedDict()
        """The waiting jobs of each graph and curve.

        No group is empty. The one that has waited longest for a worker comes first.
        """
        self._families: dict[str | None, list[Job]] = {}
        for job in jobs:
            self._families.setdefault(job.point.family if job.point else None, []).append(job)
        for job in chain(*self._families.values()):
            self._add(job)

    def __bool__(self) -> bool:
        return bool(self._groups)

    def learn(self, job: Job, outcome: Outcome) -> None:
        """Regroup the jobs of a family, once an outcome says what its constants do."""
        if job.point and "parameters" in outcome.output and job.point.family not in self._learnt:
            family, parameters = self._families[job.point.family], outcome.output["parameters"]
            graphs = [self._groups.pop(self._keys(each)[0], OrderedDict()) for each in family]
            self._learnt[job.point.family] = outcome.output.get("shaping", parameters), parameters
            for waiting in (each for curves in graphs for jobs in curves.values() for each in jobs):
                self._add(waiting)

    def take(self, after: Job | None) -> Job:
        """A job for the worker that has just done `after`. It joins another's graph only if none is untouched."""
        graph, curve = self._keys(after) if after else (None, None)
        graph, curves = _turn(self._groups, graph)
        curve, jobs = _turn(curves, curve)
        job = jobs.popleft()
        if not jobs:
            del curves[curve]
        if not curves:
            del self._groups[graph]
        return job

    def _add(self, job: Job) -> None:
        graph, curve = self._keys(job)
        self._groups.setdefault(graph, OrderedDict()).setdefault(curve, deque()).append(job)

    def _keys(self, job: Job) -> tuple[Hashable, Hashable]:
        if (point := job.point) is None:
            return job.key, None
        shaping, parameters = self._learnt.get(point.family, (sorted(point.constants),) * 2)
        return point.graph(shaping), (point.graph(parameters), point.query)


def _turn(groups: OrderedDict[Hashable, Group], own: Hashable) -> tuple[Hashable, Group]:
    """A worker's own group, or else the one that has waited longest. That then comes last."""
    key = own if own in groups else next(iter(groups))
    groups.move_to_end(key)
    return key, groups[key]
