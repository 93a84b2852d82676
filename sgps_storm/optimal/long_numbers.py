"""The types of number in which an MDP is solved again where doubles prove too little."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import context, mpfr, mpq

from sgps_storm.base.arrays import Numbers
from sgps_storm.linear.equations import Effort

_BITS = (192, 1024, 8192)
_MOST_RATIONAL_EDGES = 20_000
"""A problem with more edges is not solved in rationals."""
_MOST_ENTRIES = 2**18
"""Long numbers are a hundred times slower than doubles, so erasure must give up on far smaller components."""


class LongType(NamedTuple):
    """Floats of so many bits, or with 0 rationals. Make and use them only within `arithmetic()`."""

    bits: int

    def arithmetic(self) -> Any:
        return context(precision=self.bits or _BITS[0])

    def convert(self, values: Numbers) -> Numbers:
        return np.asarray(np.frompyfunc(mpfr if self.bits else mpq, 1, 1)(values))

    @property
    def unit(self) -> Any:
        """The relative error of one operation."""
        return mpfr(2) ** -self.bits if self.bits else mpq(0)


def long_types(edges: int, most_bit_edges: float) -> list[LongType]:
    """Ever more bits, as long as those times the edges are at most `most_bit_edges`; and rationals if edges are few."""
    floats = [LongType(bits) for bits in _BITS if edges * bits <= most_bit_edges]
    return [*floats, LongType(0)] if edges <= _MOST_RATIONAL_EDGES else floats


def long_effort(effort: Effort) -> Effort:
    return replace(effort, entries=min(effort.entries, _MOST_ENTRIES))


def as_doubles(values: Numbers) -> Numbers:
    # Unlike a rational, a long float that is too large becomes infinite without an exception.
    return np.asarray(np.frompyfunc(mpfr, 1, 1)(values).astype(np.float64))
