"""What `model_checking` returns for a Pareto front."""

import os
from collections.abc import Callable
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sgps_storm.base.errors import Pareto
from sgps_storm.base.float_mode import methods_in_default_mode
from sgps_storm.base.stats import Stats
from sgps_storm.check.induced import InducedSource, Optimal
from sgps_storm.formats.columns import Columns, for_users
from sgps_storm.formats.showing import Shown, View, counted
from sgps_storm.models import LoadedModel
from sgps_storm.source.cache import Cache
from sgps_storm.source.source import Source
from sgps_storm.storm.native_results import front_class

if TYPE_CHECKING:
    from sgps_storm.policies import Policy


@methods_in_default_mode
class FrontResult(Shown):
    """A Pareto front, as `model_checking` returns it for several objectives with `=?`.

    It also has the methods of stormpy's result, for which Storm solves the query again.
    """

    points: list[list[Any]]
    """For each corner, the value of each objective: floats, or for an exact model fractions."""
    objectives: list[str] | None
    """The text of each objective with `=?`."""
    bounds: list[list[list[float]]] | None
    """A lower and an upper bound for each value of `points`."""
    gap: float | None
    """A proven bound on how much better, relatively, a policy can be than the mixtures of the corners, or None."""
    stats: Stats
    """The sizes and times of the check."""

    def __init__(
        self, front: Pareto, stats: Stats, source: Source, optimal: Callable[[], Optimal], storms: Callable[[], Any]
    ) -> None:
        """`storms` gives Storm's own result, for the methods that only that has."""
        self.points, self.objectives, self.bounds, self.gap = front
        self.stats, self._front, self._source = stats, front, source
        self._optimal, self._storms = optimal, cache(storms)

    @cached_property
    def policies(self) -> list["Policy"]:
        """For each corner, a policy that has its values. They are found on first use."""
        from sgps_storm.policies import policy_of

        return [policy_of(each.controller) for each in self._corners]

    @cached_property
    def induced(self) -> list[LoadedModel]:
        """The chain that each of `policies` induces."""
        return [LoadedModel(Cache(InducedSource(self._source, each.chain))) for each in self._corners]

    @property
    def columns(self) -> Columns:
        """A row for each corner, and a column for each objective."""
        names = self.objectives or [""] * len(self.points[0])
        unique = [
            name if names.count(name) == 1 else f"{name} ({place})".strip() for place, name in enumerate(names, 1)
        ]
        return Columns({name: for_users(each) for name, each in zip(unique, np.array(self.points).T, strict=True)})

    def _view(self) -> View:
        facts = {"gap": "" if self.gap is None else f"{self.gap:.2g}"}
        return View(f"Pareto front with {counted(len(self.points), 'corner')}", facts, self.columns)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the front into a .pdf, .png or .svg file."""
        from sgps_storm.sweep.fronts import draw_front

        draw_front(self._front, path)

    @cached_property
    def _corners(self) -> list[Optimal]:
        from sgps_storm.solve.multi.plans import Mixture, drawing

        optimal = self._optimal()
        if not isinstance(optimal.controller, Mixture):
            return [optimal]
        return [optimal.with_controller(drawing([draw])) for draw in optimal.controller.draws]

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return front_class(self._source.traits.is_exact)

    def __dir__(self) -> list[str]:
        return [*dir(self.__class__), *(name for name in (*dir(FrontResult), *vars(self)) if not name.startswith("_"))]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or not hasattr(self.__class__, name):
            raise AttributeError(f"a Pareto front has no attribute {name!r}")
        return getattr(self._storms(), name)

    def __str__(self) -> str:
        return "\n".join(self._front.lines())
