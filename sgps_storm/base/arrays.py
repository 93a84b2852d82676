"""The arrays that all parts pass among themselves."""

from dataclasses import field
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base import _constants
from sgps_storm.base.records import record

Mask = NDArray[np.bool_]
States = NDArray[np.uint32]
Offsets = NDArray[np.uint64]
Numbers = NDArray[Any]
"""Doubles, or objects of gmpy2: `mpq` in exact arithmetic."""

MAX_STATES = _constants.MAX_STATES
NONE = np.uint32(_constants.NONE)
"""No state, row or letter."""
LEAST_DOUBLE = 2.0**-1074
"""The least one that is positive."""


@record
class Matrix:
    """A sparse matrix in compressed rows: row r has the edges `offsets[r]` to `offsets[r + 1]`.

    The arrays are never written to, and may be strided views.
    """

    offsets: Offsets
    targets: States
    weights: Numbers
    choices: Offsets | None = field(default=None, kw_only=True)
    """Storm's row groups: state s chooses among the rows `choices[s]` to `choices[s + 1]`.

    Without this, row s is its only one.
    """
    origins: States | None = field(default=None, kw_only=True)
    """For each row, the row of another matrix whose weights it shares.

    Those of row r begin at `origin_offsets[origins[r]]`.
    """
    origin_offsets: Offsets | None = field(default=None, kw_only=True)

    @property
    def states(self) -> int:
        return self.rows if self.choices is None else len(self.choices) - 1

    @property
    def rows(self) -> int:
        return len(self.offsets) - 1

    @property
    def transitions(self) -> int:
        return len(self.targets)

    @property
    def exact(self) -> bool:
        return bool(self.weights.dtype == object)

    @cached_property
    def state_offsets(self) -> Offsets:
        """Where the edges of each state begin, whatever their choice."""
        return self.offsets if self.choices is None else self.offsets[self.choices]

    def sources(self) -> States:
        """The row of each edge."""
        return owners(self.offsets)

    def row_states(self) -> States:
        """The state of each row."""
        return np.arange(self.rows, dtype=np.uint32) if self.choices is None else owners(self.choices)

    def means(self, values: Numbers) -> Numbers:
        """The matrix times a vector. No row may be empty, or share its weights."""
        return reduce_rows(np.add, self.weights * values[self.targets], self.offsets)

    def weights_of(self, rows: NDArray[Any]) -> Numbers:
        """The weights of the edges of some rows."""
        if self.origins is None or self.origin_offsets is None:
            return self.weights[items_of(self.offsets, rows)[1]]
        return self.weights[items_of(self.origin_offsets, self.origins[rows])[1]]

    def edge_weights(self) -> Numbers:
        """The weight of each edge, also where the rows share those of another matrix."""
        if self.origins is None or self.origin_offsets is None:
            return self.weights
        return self.weights[ranges(self.origin_offsets[self.origins], lengths_of(self.offsets))]


def filled(count: int, value: int, exact: bool) -> Numbers:
    """`count` copies of an integer, as doubles or as rationals."""
    if not exact:
        return np.full(count, float(value)) if value else np.zeros(count)
    from gmpy2 import mpq

    return np.full(count, mpq(value), dtype=object)


def mask_of(states: NDArray[Any], count: int) -> Mask:
    mask = np.zeros(count, dtype=np.bool_)
    mask[states] = True
    return mask


def states_in(mask: Mask) -> States:
    return mask.ravel().nonzero()[0].astype(np.uint32)


def distinct(states: States) -> States:
    """The states sorted, each once.

    `np.unique` is slower, and on first use imports for longer than most checks take.
    """
    ordered = np.sort(states)
    return ordered[np.flatnonzero(np.diff(ordered, prepend=-1))]


def offsets_of(lengths: NDArray[Any]) -> Offsets:
    """The offsets of rows with these lengths."""
    offsets = np.zeros(len(lengths) + 1, dtype=np.uint64)
    offsets[1:] = lengths
    return offsets.cumsum(out=offsets)


def lengths_of(offsets: NDArray[Any]) -> NDArray[np.intp]:
    lengths: NDArray[np.intp] = (offsets[1:] - offsets[:-1]).astype(np.intp)
    return lengths


def owners(offsets: NDArray[Any]) -> States:
    """For each item of compressed rows, its row."""
    return np.arange(len(offsets) - 1, dtype=np.uint32).repeat(lengths_of(offsets))


def reduce_rows(operation: np.ufunc, items: NDArray[Any], offsets: NDArray[Any]) -> NDArray[Any]:
    """For each of some compressed rows, its items combined by `np.add`, `np.maximum` or the like. None may be empty."""
    return operation.reduceat(items, offsets[:-1].astype(np.intp))


def ranges(starts: NDArray[Any], lengths: NDArray[np.intp]) -> NDArray[np.intp]:
    """The ranges of these starts and lengths, one after another."""
    items: NDArray[np.intp] = (starts.astype(np.intp) - (lengths.cumsum() - lengths)).repeat(lengths)
    items += np.arange(len(items))
    return items


def items_of(offsets: NDArray[Any], rows: NDArray[Any]) -> tuple[Offsets, NDArray[np.intp]]:
    """The offsets of some rows on their own, and the items that they hold."""
    starts = offsets[:-1][rows]
    lengths = (offsets[1:][rows] - starts).astype(np.intp)
    return offsets_of(lengths), ranges(starts, lengths)


class _Memory:
    """Foreign memory as NumPy's array interface describes it, and the object that keeps it alive."""

    def __init__(self, owner: object, interface: dict[str, object]) -> None:
        self.owner = owner
        self.__array_interface__ = interface


@cache
def _type_code(dtype: type | str) -> str:
    return np.dtype(dtype).str


def as_array(owner: object, address: int, count: int, dtype: type | str) -> NDArray[Any]:
    """An array over the `count` items that C++ code has at `address`. It keeps `owner` alive."""
    if count == 0:
        return np.empty(0, dtype)
    interface: dict[str, object] = {
        "version": 3,
        "shape": (count,),
        "typestr": _type_code(dtype),
        "data": (address, False),
    }
    return np.asarray(_Memory(owner, interface))
