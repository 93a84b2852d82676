"""The jobs that wait, handed out so that those of one graph follow each other on one worker."""

from collections import OrderedDict, deque
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain

from sgps_storm.sweep.job import Job, Outcome


class Backlog:
    """The queue of jobs, grouped by the graph of their model.

    Which constants shape a graph is learnt from the first result, so the driver never has to compile a model.
    """

    def __init__(self, jobs: Iterable[Job]) -> None:
        self._shaping: dict[str, Sequence[str]] = {}
        self._groups: OrderedDict[Hashable, deque[Job]] = OrderedDict()
        """The waiting jobs of each graph.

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
        """Regroup the jobs of a family, once an outcome says which constants shape its graph."""
        if job.point and "shaping" in outcome.output and job.point.family not in self._shaping:
            groups = [self._groups.pop(self._graph(each), ()) for each in self._families[job.point.family]]
            self._shaping[job.point.family] = outcome.output["shaping"]
            for waiting in chain(*groups):
                self._add(waiting)

    def take(self, after: Job | None) -> Job:
        """A job for the worker that has just done `after`. It joins another's graph only if none is untouched."""
        graph = after and self._graph(after)
        if graph not in self._groups:
            graph = next(iter(self._groups))
        self._groups.move_to_end(graph)
        job = self._groups[graph].popleft()
        if not self._groups[graph]:
            del self._groups[graph]
        return job

    def _add(self, job: Job) -> None:
        self._groups.setdefault(self._graph(job), deque()).append(job)

    def _graph(self, job: Job) -> Hashable:
        if job.point is None:
            return job.key
        return job.point.graph(self._shaping.get(job.point.family, sorted(job.point.constants)))
