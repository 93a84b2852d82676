"""A kernel takes an array only if it has the right type, and not merely items of the right size."""

from types import SimpleNamespace

import numpy as np
import pytest

from sgps_storm.explore._kernel import LEAF, SUM, complete, pull_back
from sgps_storm.model._rows import normalised, refine, renumber

OFFSETS, WEIGHTS = np.array([0, 2], np.uint64), np.array([1.0, 3.0])


@pytest.mark.parametrize("dtype", [np.int64, np.uint64, object, np.complex64, ">f8", "S8", np.float32])
def test_only_doubles_are_doubles(dtype):
    with pytest.raises(ValueError, match="array of float64"):
        normalised(OFFSETS, WEIGHTS.astype(dtype))


@pytest.mark.parametrize("dtype", [np.int64, np.float64, object, np.uint32])
def test_only_unsigned_integers_are_offsets(dtype):
    with pytest.raises(ValueError, match="array of uint64"):
        normalised(OFFSETS.astype(dtype), WEIGHTS)


@pytest.mark.parametrize("numbers", [np.zeros(2, np.int32), np.zeros(2, np.float32), np.zeros((1, 2), np.uint32)])
def test_states_are_a_row_of_unsigned_integers(numbers):
    with pytest.raises(ValueError, match="one-dimensional array of uint32"):
        renumber(numbers, np.zeros(1, np.uint32))


def test_any_stride_and_any_spelling_of_the_type_is_taken():
    weights = np.array([3.0, 0, 1.0], "<f8")[::-2]
    assert normalised(OFFSETS.astype(np.ulonglong), weights)[0].tolist() == [0.25, 0.75]


def test_bytes_are_masks_or_unsigned():
    for dtype in (np.bool_, np.uint8):
        assert refine(np.zeros(3, np.uint32), np.array([1, 1, 0], dtype)).tolist() == [0, 2]
    with pytest.raises(ValueError, match="array of uint8"):
        refine(np.zeros(3, np.uint32), np.zeros(3, np.int8))


def test_doubles_are_not_taken_for_pointers_to_rationals():
    operands = np.zeros(2, np.uint32)
    terms = SimpleNamespace(kinds=np.array([LEAF, SUM], np.uint8), lefts=operands, rights=operands)
    complete(terms, values := np.array([3, 0], object))
    assert values.tolist() == [3, 6]
    with pytest.raises(ValueError, match="array of object"):
        pull_back(terms, values, np.ones(2))
