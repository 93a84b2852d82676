"""The tables that Python callers get."""

from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sgps_storm.formats.showing import Shown, View, counted

Column = TypeVar("Column")


class Columns(Shown, dict[str, NDArray[Any]]):
    """A table: a dictionary from names to NumPy arrays of one length. `pandas.DataFrame(columns)` takes it.

    It shows its first and last rows in a terminal and in a notebook. Exact numbers are `fractions.Fraction`.
    """

    def _view(self) -> View:
        rows = len(next(iter(self.values()), ()))
        return View(f"{counted(rows, 'row')}, {counted(len(self), 'column')}", {}, self)


def for_users(values: NDArray[Any]) -> NDArray[Any]:
    """A copy, with Python's fractions for rationals."""
    if values.dtype != object:
        return values.copy()
    return np.array(
        [each if isinstance(each, float) else Fraction(int(each.numerator), int(each.denominator)) for each in values],
        dtype=object,
    )


def named_apart(variables: Mapping[str, Column], taken: Collection[str]) -> dict[str, Column]:
    """A model's variables as columns beside others. One with the name of such a column is called "variable NAME"."""
    return {f"variable {name}" if name in taken else name: each for name, each in variables.items()}
