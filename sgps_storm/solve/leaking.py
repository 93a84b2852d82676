"""Discounting as a matrix: each step leaks the share 1 - factor into a sink, which earns nothing."""

import math
import sys
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sgps_storm.base.arrays import LEAST_DOUBLE, Matrix, Numbers, filled
from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.language import constant_value, to_text
from sgps_storm.language.reals import Rounded
from sgps_storm.language.syntax import Constant, Node, Operation
from sgps_storm.model.model import Model


class Discount(NamedTuple):
    factor: Any
    leak: Any
    """1 - factor, with all its digits."""

    @property
    def decay(self) -> float:
        """Minus the logarithm of the factor, which is in doubles."""
        return -math.log(self.factor) if self.factor < 0.5 else -math.log1p(-self.leak)


def discount_of(node: Node, exact: bool) -> Discount:
    """The discount that an expression gives, in doubles or in rationals."""
    factor = constant_value(node)
    if isinstance(factor, bool) or not 0 < factor < 1:
        raise InputError(f"A discount must lie strictly between 0 and 1, but it is {to_text(node)}.")
    both = factor, constant_value(Operation("-", (Constant(1), node)))
    if not exact:
        if min(both) < sys.float_info.min:
            raise InputError(f"The discount {to_text(node)} is too close to 0 or 1 for floating point. Use --exact.")
        return Discount(*map(float, both))
    if isinstance(factor, Rounded):
        raise UnsupportedError(f"Exact arithmetic needs a fraction as the discount, but it is {to_text(node)}.")
    from gmpy2 import mpq

    return Discount(*(mpq(Fraction(each)) for each in both))


def leaking(matrix: Matrix, discount: Discount) -> Model:
    """The same states and rows, each with one more edge; and last of all the sink, with its one row."""
    sink, ends = matrix.states, matrix.offsets[1:].astype(np.intp)
    weights = matrix.edge_weights() * discount.factor
    if not matrix.exact:
        # Underflow must not take an edge away.
        weights = np.maximum(weights, LEAST_DOUBLE)
    offsets = matrix.offsets + np.arange(matrix.rows + 1, dtype=np.uint64)
    return Model(
        np.append(offsets, offsets[-1] + np.uint64(1)),
        np.append(np.insert(matrix.targets, ends, sink), np.uint32(sink)),
        np.append(np.insert(weights, ends, discount.leak), filled(1, 1, matrix.exact)),
        matrix.targets[:0],
        choices=None if matrix.choices is None else np.append(matrix.choices, np.uint64(matrix.rows + 1)),
        kind="dtmc" if matrix.choices is None else "mdp",
    )


def with_sink(numbers: Numbers) -> Numbers:
    """A number for each state or each row, and 0 for the sink's."""
    return np.append(numbers, filled(1, 0, numbers.dtype == object))
