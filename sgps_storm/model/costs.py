"""Rewards as exact numbers, for the bounds that count them. In doubles, 1.1 + 2.2 is more than 3.3."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import LEAST_DOUBLE, Numbers, States
from sgps_storm.base.errors import InputError
from sgps_storm.base.lazy import Deferred, LazyValues
from sgps_storm.base.progress import poll
from sgps_storm.base.records import record

_ROUNDINGS = 2.0**-50
_DIGITS, _DENOMINATOR = 11, 300_000
"""The most digits of a decimal, and the largest denominator of a fraction, that a rounded double is taken for.

About one double in ten thousand lies so near to such a decimal or fraction by chance.
"""
_HELD_DIGITS = 14
"""A double that is a decimal of so many digits has hardly been rounded from anything else."""


@record
class Costs:
    """An exact number for each state or edge, of which few are distinct: that of item i is `values[numbers[i]]`."""

    values: Sequence[Fraction]
    numbers: States

    @staticmethod
    def constant(value: Fraction, count: int) -> "Costs":
        return Costs([value], np.zeros(count, dtype=np.uint32))

    @staticmethod
    def of(rewards: Numbers) -> "Costs":
        """Each double stands for the decimal or the simple fraction that it was rounded from."""
        if rewards.dtype != object and not np.isfinite(rewards).all():
            raise InputError(f"A reward has the value {rewards[~np.isfinite(rewards)][0]}.")
        values, numbers = np.unique(rewards, return_inverse=True)
        return Costs(list(map(_exactly, values.tolist())), numbers.astype(np.uint32))

    def at(self, items: NDArray[Any]) -> "Costs":
        """Those of some items, given by a mask or by places."""
        return Costs(self.values, self.numbers[items])

    def in_fractions(self) -> Numbers:
        from gmpy2 import mpq

        return np.fromiter(map(mpq, self.values), dtype=object)[self.numbers]

    def with_zeros(self, places: NDArray[np.intp]) -> "Costs":
        """With a 0 in front of each of `places`."""
        return Costs([*self.values, Fraction(0)], np.insert(self.numbers, places, len(self.values)))

    def only(self, wanted: NDArray[np.bool_]) -> "Costs":
        """With 0 for the other items. Each of its values occurs."""
        used, numbers = coded(np.where(wanted, self.numbers, len(self.values)), len(self.values) + 1)
        values = [*self.values, Fraction(0)]
        return Costs([values[each] for each in used.tolist()], numbers)

    def is_constant_on(self, groups: NDArray[Any]) -> bool:
        """Whether the items of each group have the same cost. `groups` has a small number for each item."""
        places = {value: place for place, value in enumerate(self.values)}
        numbers = np.array([places[each] for each in self.values], dtype=np.uint32)[self.numbers]
        any_one = np.zeros(int(groups.max(initial=0)) + 1, dtype=np.uint32)
        any_one[groups] = numbers
        return bool((any_one[groups] == numbers).all())

    def plus(self, other: "Costs") -> "Costs":
        pairs, numbers = jointly([self.numbers, other.numbers])
        sums = [self.values[own] + other.values[theirs] for own, theirs in pairs.tolist()]
        places = {value: place for place, value in enumerate(dict.fromkeys(sums))}
        return Costs(list(places), np.array([places[each] for each in sums], dtype=np.uint32)[numbers])


def each_changed(costs: Mapping[str, Costs], change: Callable[[Costs], Costs]) -> Mapping[str, Costs]:
    """A model's costs for other states or edges. Nothing is read before it is used."""
    return Deferred(lambda: LazyValues({name: partial(lambda name: change(costs[name]), name) for name in costs}))


def summed(*parts: Numbers) -> Costs:
    """The exact sum of several rewards for each item."""
    return reduce(Costs.plus, map(Costs.of, parts))


def coded(keys: NDArray[Any], bound: int) -> tuple[NDArray[Any], States]:
    """The distinct keys in ascending order, and the place of each key among them. All are below `bound`."""
    if bound > 8 * len(keys) + 1024:
        found, places = np.unique(keys, return_inverse=True)
        return found, places.astype(np.uint32)
    occurs = np.zeros(bound, dtype=np.bool_)
    occurs[keys] = True
    return np.flatnonzero(occurs), (np.cumsum(occurs, dtype=np.uint32) - np.uint32(1))[keys]


def jointly(columns: Sequence[NDArray[Any]]) -> tuple[NDArray[np.int64], States]:
    """The distinct rows of a table of small whole numbers, and the place of each row among them."""
    rows, places = np.zeros((1, 0), dtype=np.int64), np.zeros(len(columns[0]), dtype=np.uint32)
    for column in columns:
        size = int(column.max(initial=0)) + 1
        keys, places = coded(column if len(rows) == 1 else places * np.int64(size) + column, len(rows) * size)
        rows = np.column_stack((rows[keys // size], keys % size))
    return rows, places


def simple_fraction(value: float) -> Fraction | None:
    """The short decimal or the simple fraction within a few roundings of a double, if there is one."""
    for guess in (Fraction(f"{value:.{_DIGITS}g}"), Fraction(value).limit_denominator(_DENOMINATOR)):
        if abs(guess - Fraction(value)) <= _ROUNDINGS * abs(value):
            return guess
    return None


def fractions_of(values: Numbers, *, are_computed: bool = False) -> Numbers:
    """The fractions that these numbers stand for: rationals as they are, and doubles as in `Costs.of`.

    Unless they `are_computed`, no two doubles are taken for the same fraction.
    """
    if values.dtype == object:
        return values
    from gmpy2 import mpq

    def fraction(value: float) -> Fraction:
        guess = _exactly(value)
        return guess if are_computed or float(guess) == value else Fraction(repr(value))

    distinct, places = np.unique(values, return_inverse=True)
    return np.fromiter((mpq(fraction(each)) for each in distinct.tolist()), dtype=object)[places]


def nearest_doubles(fractions: Numbers) -> Numbers:
    """The doubles nearest to rationals that are not too large for them. Only 0 becomes 0."""
    from gmpy2 import mpfr

    doubles = np.fromiter(map(mpfr, fractions), dtype=np.float64, count=len(fractions))
    return np.where((doubles == 0) & (fractions != 0), np.copysign(LEAST_DOUBLE, doubles), doubles)


def _exactly(value: Any) -> Fraction:
    poll()
    if not isinstance(value, float):
        return Fraction(*map(int, value.as_integer_ratio()))
    is_short = float(f"{value:.{_HELD_DIGITS}g}") == value
    return (None if is_short else simple_fraction(value)) or Fraction(repr(value))
