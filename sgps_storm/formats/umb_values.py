"""How UMB encodes numbers and state valuations (https://github.com/pmc-tools/umb)."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Numbers
from sgps_storm.base.lazy import LazyValues

Json = dict[str, Any]

_DEFAULT_BITS = {"bool": 1, "rational": 128}


def bits_of(kind: Json) -> int:
    bits = kind.get("size", _DEFAULT_BITS.get(kind["type"], 64))
    if not isinstance(bits, int) or not 0 < bits < 2**32:
        raise ValueError(f"a type has the size {bits}")
    return bits


def decode_doubles(values: NDArray[np.float64], exact: bool) -> Numbers:
    """The doubles or, in exact arithmetic, the shortest decimal of each, as in a text file."""
    if not exact:
        return values
    from fractions import Fraction

    from gmpy2 import mpq

    distinct, positions = np.unique(values, return_inverse=True)
    return np.array([mpq(Fraction(repr(value))) for value in distinct.tolist()], dtype=object)[positions]


def decode_rationals(data: memoryview, width: int, exact: bool) -> Numbers:
    """The numbers in pairs of a signed numerator and an unsigned denominator, `width` bytes a pair."""
    from gmpy2 import mpq

    distinct, positions = np.unique(np.frombuffer(data, dtype=f"V{width}"), return_inverse=True)
    pairs = [
        (int.from_bytes(pair[: width // 2], "little", signed=True), int.from_bytes(pair[width // 2 :], "little"))
        for pair in distinct.tolist()
    ]
    values = [mpq(top, bottom) if exact else top / bottom for top, bottom in pairs]
    if any(top and not value for (top, _), value in zip(pairs, values, strict=True)):
        raise FloatingPointError("underflow")
    return np.array(values, dtype=object if exact else np.float64)[positions]


def encode_rationals(values: Numbers) -> tuple[Json, NDArray[np.uint8]]:
    """The narrowest type that holds all values, and their bytes."""
    pairs = [(int(value.numerator), int(value.denominator)) for value in values]
    half = 8 * (max(number.bit_length() for pair in pairs for number in pair) // 64 + 1)
    data = b"".join(number.to_bytes(half, "little", signed=True) for pair in pairs for number in pair)
    return {"type": "rational", "size": 16 * half}, np.frombuffer(data, dtype=np.uint8)


def encode_valuations(variables: Mapping[str, NDArray[Any]], states: int) -> tuple[list[Json], NDArray[np.uint8]]:
    """The fields and the bytes of the states' valuations.

    Each variable takes whole bytes, as few as hold it. A rational becomes the nearest double.
    """
    fields: list[Json] = []
    parts = []
    for name, values in variables.items():
        if values.dtype == np.bool_:
            fields += [{"name": name, "type": {"type": "bool", "size": 1}}, {"padding": 7}]
        elif values.dtype.kind in "iu":
            size = (max(int(values.max()), -int(values.min())).bit_length() + 8) // 8
            values = values.astype(f"<i{next(each for each in (1, 2, 4, 8) if each >= min(size, 8))}")
            fields.append({"name": name, "type": {"type": "int", "size": 8 * values.itemsize}})
        else:
            values = values.astype("<f8")
            fields.append({"name": name, "type": {"type": "double", "size": 64}})
        parts.append(np.ascontiguousarray(values).view(np.uint8).reshape(states, -1))
    return fields, np.hstack(parts).reshape(-1)


def decode_valuations(fields: list[Json], data: memoryview, states: int) -> LazyValues[NDArray[Any]]:
    """The Boolean, integer and double variables that every state has. The others are left out."""
    places: dict[str, tuple[str, int, int, np.int64]] = {}
    position = 0
    for field in fields:
        if "padding" in field:
            position += bits_of({"type": "padding", "size": field["padding"]})
            continue
        optional, bits = bool(field.get("is-optional")), bits_of(field["type"])
        kind = field["type"]["type"]
        if not optional and (bits == 64 if kind == "double" else kind in ("bool", "int", "uint")) and bits <= 64:
            places[str(field["name"])] = (kind, position, bits, np.int64(field.get("offset", 0)))
        position += optional + bits
    if position % 8 or len(data) != position // 8 * states:
        raise ValueError("the state valuations do not have the size that it gives")
    rows = np.frombuffer(data, dtype=np.uint8).reshape(states, position // 8)
    return LazyValues({name: partial(_column, rows, *place) for name, place in places.items()})


def _column(rows: NDArray[np.uint8], kind: str, position: int, bits: int, offset: np.int64) -> NDArray[Any]:
    first, shift = divmod(position, 8)
    raw = rows[:, first].astype(np.uint64) >> np.uint64(shift)
    for byte in range(1, (shift + bits + 7) // 8):
        raw |= rows[:, first + byte].astype(np.uint64) << np.uint64(8 * byte - shift)
    spare = 64 - bits
    raw <<= np.uint64(spare)
    if kind == "bool":
        return raw.astype(np.bool_)
    if kind == "double":
        return raw.view(np.float64)
    values = raw.view(np.int64) >> spare if kind == "int" else (raw >> np.uint64(spare)).view(np.int64)
    return values + offset
