"""Numbers and sets of states, between Storm's types and numpy's."""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import stormpy
from stormpy.datastructures import BitVector

from sgps_storm.base.arrays import Mask, Numbers
from sgps_storm.storm._members import fill_bits
from sgps_storm.storm._values import doubles, unpacked
from sgps_storm.storm.calls import storm_module


def mask_from(bits: Any) -> Mask:
    """A bit vector of Storm's as a mask."""
    return unpacked(bits.store_as_string())


def bits_from(mask: Mask) -> Any:
    packed = np.packbits(mask)
    words = np.concatenate((packed, np.zeros(-len(packed) % 8, dtype=np.uint8))).view(">u8")
    with suppress(ValueError):
        fill_bits(storm_module(), bits := BitVector(len(mask)), words.astype(np.uint64))
        return bits
    return BitVector.load_from_string(" ".join(map(str, [len(mask), *words.tolist()])))


def numbers_from(values: Iterable[Any], exact: bool) -> Numbers:
    if not exact:
        return doubles(values) if type(values) is list else np.fromiter(values, dtype=np.float64)
    from gmpy2 import mpq

    known: dict[str, Any] = {}

    def converted(value: Any) -> Any:
        if (text := str(value)) not in known:
            known[text] = math.inf if stormpy.numbers.is_infinity(value) else mpq(text)
        return known[text]

    return np.fromiter(map(converted, values), dtype=object)


def storm_numbers(values: Numbers, number: Any = stormpy.Rational) -> list[Any]:
    """Floats or, for an array of objects, Storm's rationals or constant functions."""
    if values.dtype != object:
        floats: list[float] = values.astype(np.float64, copy=False).tolist()
        return floats
    from gmpy2 import mpq

    @cache
    def converted(value: Any) -> Any:
        if number is stormpy.Rational:
            return number(str(mpq(value)))
        return number(stormpy.Polynomial(stormpy.RationalFunctionCoefficient(str(mpq(value)))))

    return [converted(value) for value in values]


def value_type(exact: bool) -> Any:
    return stormpy.Rational if exact else float
