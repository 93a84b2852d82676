"""Reads the doubles of a model as the fractions that they were rounded from."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sgps_storm.base.arrays import Numbers
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.lazy import LazyValues
from sgps_storm.base.progress import poll
from sgps_storm.model.balance import balanced_rows, exact_action_rewards, exact_state_rewards, tied_rows
from sgps_storm.model.costs import nearest_doubles, simple_fraction
from sgps_storm.model.model import Model
from sgps_storm.model.rows import row_sums

LOST_BALANCE = "Doubles have lost what a penalty leaves of a reward."


def in_rationals(model: Model) -> Model:
    """The model with exact numbers.

    Raises `UnsupportedError` if a number is near no short decimal and no simple fraction.
    """
    raw = replace(model, weights=_fractions(model.rates()))
    sums = exit_rates = row_sums(raw)
    if model.exit_rates is not None and model.choices is not None:
        exit_rates = _fractions(model.exit_rates)

    def rewards(kind: Mapping[str, Numbers], exactly: Callable[..., Numbers]) -> Mapping[str, Numbers]:
        def fractions(name: str) -> Numbers:
            if not _has_penalties(model, name):
                return _fractions(kind[name])
            ties = tied_rows(model, name) if name in model.balanced else ()
            if len(ties) and (model.balanced[name] != balanced_rows(model, name))[ties].any():
                raise UnsupportedError(LOST_BALANCE)
            return exactly(model, name, np.arange(len(kind[name]), dtype=np.uint32), _to_the_last_digit)

        return LazyValues({name: partial(fractions, name) for name in kind})

    return replace(
        raw,
        weights=raw.weights / sums[raw.sources()],
        exit_rates=None if model.exit_rates is None else exit_rates,
        state_rewards=rewards(model.state_rewards, exact_state_rewards),
        action_rewards=rewards(model.action_rewards, exact_action_rewards),
    )


def misreads_rewards(model: Model, exactly: Callable[[], Model]) -> bool:
    """Whether `in_rationals` gives a structure with penalties other rewards than the model from `exactly` has."""
    if not (names := [name for name in model.reward_names if _has_penalties(model, name)]):
        return False
    try:
        right, read = exactly(), in_rationals(model)
        pairs = (right.state_rewards, read.state_rewards), (right.action_rewards, read.action_rewards)
        return not all(np.array_equal(one.get(name, ()), other.get(name, ())) for one, other in pairs for name in names)
    except UnsupportedError:
        return False


def _has_penalties(model: Model, name: str) -> bool:
    return any(name in own and own[name].min() < 0 for own in (model.state_rewards, model.action_rewards))


def _to_the_last_digit(rewards: Numbers) -> Numbers:
    if (nearest_doubles(found := _fractions(rewards)) != rewards).any():
        raise UnsupportedError("The last digit of a reward may be all that its penalty leaves of it.")
    return found


def _fractions(values: Numbers) -> Numbers:
    distinct, places = np.unique(values, return_inverse=True)
    return np.fromiter(map(_fraction, distinct.tolist()), dtype=object)[places]


def _fraction(value: float) -> Any:
    from gmpy2 import mpq

    poll()
    if (fraction := simple_fraction(value)) is None:
        raise UnsupportedError(f"{value} is no simple fraction.")
    return mpq(fraction)
