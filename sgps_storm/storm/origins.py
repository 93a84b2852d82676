"""The programs behind the stormpy models that `build_model` has returned.

Such a model has the rewards that Storm would give it, which are means of rows. A bound needs those of the edges, so
the program is explored again when one is first asked for.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sgps_storm.base.arrays import Numbers
from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.model.costs import Costs
from sgps_storm.model.model import Model
from sgps_storm.model.rows import has_uneven_costs, sorted_costs, sorted_rows

_explorers = WeakKeyDictionary[Any, Callable[[], Model | None]]()


def note(built: Any, explore: Callable[[], Model | None]) -> None:
    """`explore` gives the model with the costs of its edges, or None if the means of its rows have lost nothing."""
    _explorers[built] = explore


def is_known(built: Any) -> bool:
    return built in _explorers


def edge_costs(built: Any, name: str, matrix: Model, in_rows: Numbers) -> Costs:
    """Those of the program, unless the caller has since changed the rewards `in_rows`."""
    own = None
    with suppress(InputError):
        own = _explorers[built]()
    if own is not None and has_uneven_costs(own, name):
        rows, costs = sorted_rows(own), sorted_costs(own, name)
        is_same = np.array_equal(rows.offsets, matrix.offsets) and np.array_equal(rows.targets, matrix.targets)
        if not is_same or np.allclose(in_rows.astype(np.float64), own.action_rewards[name], rtol=1e-9, atol=0):
            if not is_same or costs is None:
                raise UnsupportedError(
                    f'A bound cannot count the rewards "{name}" on this stormpy model, which has only the mean of '
                    "steps that differ in them. Read the program with sgps_storm.load."
                )
            return costs
    return Costs.of(in_rows).at(matrix.sources())
