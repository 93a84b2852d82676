"""Reads the doubles of a model as the fractions that they were rounded from."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sgps_storm.base.arrays import Numbers
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.lazy import LazyValues
from sgps_storm.base.progress import poll
from sgps_storm.model.costs import nearest_doubles, simple_fraction
from sgps_storm.model.model import Model
from sgps_storm.model.rows import row_sums


def in_rationals(model: Model) -> Model:
    """The model with exact numbers.

    Raises `UnsupportedError` if a number is near no short decimal and no simple fraction.
    """
    raw = replace(model, weights=_fractions(model.rates()))
    sums = exit_rates = row_sums(raw)
    if model.exit_rates is not None and model.choices is not None:
        exit_rates = _fractions(model.exit_rates)

    def fractions(kind: Mapping[str, Numbers], name: str) -> Numbers:
        found = _fractions(kind[name])
        may_cancel = any(name in own and own[name].min() < 0 for own in (model.state_rewards, model.action_rewards))
        if may_cancel and (nearest_doubles(found) != kind[name]).any():
            raise UnsupportedError("The last digit of a reward may be all that its penalty leaves of it.")
        return found

    def rewards(kind: Mapping[str, Numbers]) -> Mapping[str, Numbers]:
        return LazyValues({name: partial(fractions, kind, name) for name in kind})

    return replace(
        raw,
        weights=raw.weights / sums[raw.sources()],
        exit_rates=None if model.exit_rates is None else exit_rates,
        state_rewards=rewards(model.state_rewards),
        action_rewards=rewards(model.action_rewards),
    )


def _fractions(values: Numbers) -> Numbers:
    distinct, places = np.unique(values, return_inverse=True)
    return np.fromiter(map(_fraction, distinct.tolist()), dtype=object)[places]


def _fraction(value: float) -> Any:
    from gmpy2 import mpq

    poll()
    if (fraction := simple_fraction(value)) is None:
        raise UnsupportedError(f"{value} is no simple fraction.")
    return mpq(fraction)
