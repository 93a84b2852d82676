"""The values of a model's variables in a few states, as plain values."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from sgps_storm.explain.picture import Values
from sgps_storm.source.explored import Explored


def variable_reader(explored: Explored) -> Callable[[int], Values]:
    return cache(lambda state: {name: plain(value) for name, value in explored.valuation(state).items()})


def plain(value: Any) -> bool | int | float | str:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int) or (isinstance(value, float) and np.isfinite(value)) else str(value)
