"""What a pickle holds of a model: Python's own values, fractions and NumPy arrays, under a version.

Users keep pickles, so every version stays readable. The keys here are the format, whatever our classes call things.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.base.lazy import LazyValues
from sgps_storm.formats.columns import for_users
from sgps_storm.model.actions import Actions
from sgps_storm.model.balance import tied_rows
from sgps_storm.model.costs import Costs
from sgps_storm.model.model import Model

VERSION = 1

Plain = dict[str, Any]

_ARRAYS = ("offsets", "targets", "weights", "initial", "choices", "exit_rates")
_COLUMNS = ("labels", "variables", "state_rewards", "action_rewards", "balanced")
_COSTS = ("state_costs", "edge_costs")


def check_version(data: Plain) -> None:
    if data["version"] != VERSION:
        raise UnsupportedError(
            f"This model was pickled by sgps-storm {data['release']}, in version {data['version']} of the format. "
            f"This release reads only version {VERSION}, so upgrade it."
        )


def plain_arrays(model: Model) -> Plain:
    """All that the model computes on first use is computed now. A part with a fault becomes that fault's message."""
    data: Plain = {name: _plain(getattr(model, name)) for name in _ARRAYS}
    # To find the balances, a program is explored again in fractions.
    tied = [name for name in model.balanced if _has_ties(model, name)]
    model = replace(model, balanced=LazyValues({name: partial(model.balanced.__getitem__, name) for name in tied}))
    for kinds, convert in ((_COLUMNS, _plain), (_COSTS, _plain_costs)):
        for kind in kinds:
            parts = getattr(model, kind)
            data[kind] = {name: _or_fault(convert, partial(parts.__getitem__, name)) for name in parts}
    actions = model.actions
    data["actions"] = actions and _or_fault(tuple, lambda: (list(actions.names), actions.numbers))
    return data | {
        "kind": model.kind,
        "warnings": list(model.warnings),
        "has_reward_order": bool(model.has_reward_order()),
    }


def model_from(data: Plain) -> Model:
    """The inverse of `plain_arrays`. A part with a fault raises it when it is read."""
    fields: Plain = {name: _own(data[name]) for name in _ARRAYS}
    fields |= {kind: _lazily(_own, data[kind]) for kind in _COLUMNS}
    fields |= {kind: _lazily(lambda pair: Costs(*pair), data[kind]) for kind in _COSTS}
    is_ordered = data["has_reward_order"]
    return Model(
        **fields,
        kind=data["kind"],
        actions=None if data["actions"] is None else Actions(partial(_read, tuple, data["actions"])),
        warnings=tuple(data["warnings"]),
        has_reward_order=lambda: is_ordered,
    )


def _has_ties(model: Model, name: str) -> bool:
    with suppress(InputError):
        return len(tied_rows(model, name)) > 0
    return False


def _plain(array: NDArray[Any] | None) -> NDArray[Any] | None:
    return array if array is None or array.dtype != object else for_users(array)


def _own(array: NDArray[Any] | None) -> NDArray[Any] | None:
    if array is None or array.dtype != object:
        return array
    from gmpy2 import mpq

    return np.array([each if isinstance(each, float) else mpq(each) for each in array], dtype=object)


def _plain_costs(costs: Costs) -> tuple[list[Fraction], NDArray[Any]]:
    return for_users(np.array(costs.values, dtype=object)).tolist(), costs.numbers


def _or_fault(convert: Callable[[Any], Any], make: Callable[[], Any]) -> Any:
    try:
        return convert(make())
    except InputError as error:
        return str(error)


def _read(convert: Callable[[Any], Any], part: Any) -> Any:
    if isinstance(part, str):
        raise InputError(part, is_located=True)
    return convert(part)


def _lazily(convert: Callable[[Any], Any], parts: Mapping[str, Any]) -> Mapping[str, Any]:
    return LazyValues({name: partial(_read, convert, part) for name, part in parts.items()})
