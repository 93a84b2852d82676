"""The programs behind the stormpy models that `build_model` has returned.

Such a model has the rewards that Storm would give it, which are means of rows. A bound needs those of the edges, so
the program is explored again when one is first asked for. Nothing tells where a copy of such a model comes from, so
a bound is refused on any model that has the size and the means of a recent one whose edges differ.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sgps_storm.base.arrays import Numbers
from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.model.costs import Costs
from sgps_storm.model.model import Model
from sgps_storm.model.rows import has_uneven_costs, sorted_costs, sorted_rows

_RECENT = 256
"""The number of programs that are kept after their models have gone, since copies may have stayed."""

_Size = tuple[int, int]


class _Origin:
    def __init__(self, explore: Callable[[], Model | None]) -> None:
        self._explore = explore

    def explored(self) -> Model | None:
        with suppress(InputError):
            return self._explore()
        return None

    @cached_property
    def uneven(self) -> dict[str, Numbers]:
        """For each reward structure in which the edges of a row differ, the signature of its means."""
        own, found = self.explored(), {}
        for name in own.action_rewards if own else ():
            with suppress(InputError):
                if own and has_uneven_costs(own, name):
                    found[name] = _signature(own.action_rewards[name])
        return found


_origins = WeakKeyDictionary[Any, _Origin]()
_recent = deque[tuple[_Size, _Origin]](maxlen=_RECENT)


def note(built: Any, explore: Callable[[], Model | None]) -> None:
    """`explore` gives the model with the costs of its edges, or None if the means of its rows have lost nothing."""
    if built.is_sparse_model and built.reward_models:
        _origins[built] = origin = _Origin(explore)
        _recent.append((_size(built), origin))


def is_known(built: Any) -> bool:
    """Whether it, or a model of which it may be a copy, has been noted."""
    return built in _origins or bool(_recent and _alike(built))


def _alike(built: Any) -> list[_Origin]:
    size = _size(built)
    return [origin for each, origin in list(_recent) if each == size]


def _size(built: Any) -> _Size:
    return built.nr_states, built.nr_transitions


def _signature(means: Numbers) -> Numbers:
    """A few sums, which rounding hardly changes."""
    sizes, places = np.abs(means.astype(np.float64)), np.arange(1, len(means) + 1)
    return np.array([sizes.sum(), (sizes * places).sum(), (sizes * np.sqrt(places)).sum()])


def _refusal(name: str, advice: str) -> UnsupportedError:
    return UnsupportedError(
        f'A bound cannot count the rewards "{name}" on this stormpy model, which has only the mean of steps that '
        f"differ in them. {advice}"
    )


def edge_costs(built: Any, name: str, matrix: Model, in_rows: Numbers) -> Costs:
    """Those of the program, unless the caller has since changed the rewards `in_rows`."""
    if built not in _origins:
        for origin in _alike(built):
            if name in origin.uneven and np.allclose(_signature(in_rows), origin.uneven[name], rtol=1e-9, atol=0):
                raise _refusal(
                    name, "Check the model that sgps_storm.build_model has returned, or use sgps_storm.load."
                )
    own = _origins[built].explored() if built in _origins else None
    if own is not None and has_uneven_costs(own, name):
        rows, costs = sorted_rows(own), sorted_costs(own, name)
        is_same = np.array_equal(rows.offsets, matrix.offsets) and np.array_equal(rows.targets, matrix.targets)
        if not is_same or np.allclose(in_rows.astype(np.float64), own.action_rewards[name], rtol=1e-9, atol=0):
            if not is_same or costs is None:
                raise _refusal(name, "Read the program with sgps_storm.load.")
            return costs
    return Costs.of(in_rows).at(matrix.sources())
