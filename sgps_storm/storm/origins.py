"""The programs behind the stormpy models that `build_model` has returned.

Such a model has the rewards that Storm would give it, which are means of rows. A bound needs those of the edges, so
the program is explored again when one is first asked for. Any other stormpy model counts the rewards that it
holds, whatever was built before. Nothing tells a copy from a model that merely has the same size and the same means,
so that likeness gives only a warning.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sgps_storm.base.arrays import Matrix, Numbers
from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.base.warning import warn_caller
from sgps_storm.model.costs import Costs
from sgps_storm.model.model import Model
from sgps_storm.model.rows import has_uneven_costs, sorted_costs, sorted_rows

_RECENT = 256
"""The number of programs that are kept after their models have gone, since copies may have stayed."""

_Size = tuple[int, int]
_Signatures = dict[str, Numbers]
"""For each reward structure in which the edges of a row differ, the signature of its means."""

_explorers = WeakKeyDictionary[Any, Callable[[], Model | None]]()
_recent = deque[tuple[_Size, Callable[[], _Signatures]]](maxlen=_RECENT)


def note(built: Any, explore: Callable[[], Model | None]) -> None:
    """`explore` gives the model with the costs of its edges, or None if the means of its rows have lost nothing."""
    if built.is_sparse_model and built.reward_models:
        _explorers[built] = explore
        _recent.append((_size(built), cache(partial(_signatures, explore))))


def note_explored(built: Any, model: Model) -> None:
    """The arrays are kept only as long as `built` is, and only if they say more."""
    if signatures := _signatures(lambda: model):
        _explorers[built] = lambda: model
        _recent.append((_size(built), signatures.copy))


def _signatures(explore: Callable[[], Model | None]) -> _Signatures:
    found = {}
    with suppress(InputError):
        own = explore()
        for name in own.action_rewards if own else ():
            with suppress(InputError):
                if own and has_uneven_costs(own, name):
                    found[name] = _signature(own.action_rewards[name])
    return found


def is_known(built: Any) -> bool:
    """Whether it, or a model of which it may be a copy, has been noted."""
    return built in _explorers or bool(_recent and _alike(built))


def _alike(built: Any) -> list[Callable[[], _Signatures]]:
    size = _size(built)
    return [signatures for each, signatures in list(_recent) if each == size]


def _size(built: Any) -> _Size:
    return built.nr_states, built.nr_transitions


def _signature(means: Numbers) -> Numbers:
    """A few sums, which rounding hardly changes."""
    sizes, places = np.abs(means.astype(np.float64)), np.arange(1, len(means) + 1)
    return np.array([sizes.sum(), (sizes * places).sum(), (sizes * np.sqrt(places)).sum()])


def _refusal(name: str, verb: str = "has") -> UnsupportedError:
    return UnsupportedError(
        f'A bound cannot count the rewards "{name}" on this stormpy model, which {verb} only the mean of steps that '
        "differ in them. Read the program with sgps_storm.load."
    )


def edge_costs(built: Any, name: str, matrix: Matrix, in_rows: Numbers) -> Costs:
    """Those of the program, unless the caller has since changed the rewards `in_rows`."""
    own = None
    if built in _explorers:
        try:
            own = _explorers[built]()
        except InputError:
            if in_rows.any():
                raise _refusal(name, "may have") from None
    elif any(
        name in (known := each()) and np.allclose(_signature(in_rows), known[name], rtol=1e-9, atol=0)
        for each in _alike(built)
    ):
        warn_caller(
            f'This stormpy model looks like a copy of one whose steps differ in the rewards "{name}". A copy has only '
            "their means, and the bound counts those. To count each step's own, check the original."
        )
    if own is not None and has_uneven_costs(own, name):
        rows, costs = sorted_rows(own), sorted_costs(own, name)
        is_same = np.array_equal(rows.offsets, matrix.offsets) and np.array_equal(rows.targets, matrix.targets)
        if not is_same or np.allclose(in_rows.astype(np.float64), own.action_rewards[name], rtol=1e-9, atol=0):
            if not is_same or costs is None:
                raise _refusal(name)
            return costs
    return Costs.of(in_rows).at(matrix.sources())
