"""Finds the arrays of a stormpy matrix in memory, through pybind11's conduit between extension modules."""

from libc.stdint cimport uint32_t, uint64_t, uintptr_t
from libc.string cimport memcpy

import sys

import numpy as np

from sgps_storm.base.kernel cimport NONE, Graph, View
from sgps_storm.storm.conduit cimport object_behind


cdef extern from "sgps_storm/storm/matrix.hpp":
    cppclass Vector "StormMatrix::Vector":
        uintptr_t begin, end, capacity

    cppclass StormMatrix:
        uint64_t rows, columns, entries
        Vector columns_and_values, row_starts, group_starts

    bint fill_matrix(StormMatrix&, StormMatrix& spare, const Graph&, View[double] weights, View[double] scales) except +
    void copy_entries(const StormMatrix&, View[uint32_t] targets, View[double] weights)
    void* storm_matrix_type()

cdef object empty = np.empty, STATES = np.dtype(np.uint32), OFFSETS = np.dtype(np.uint64)


def copied_rows(matrix):
    """The offsets, targets and weights, or None if the layout is not the known one."""
    cdef StormMatrix* found = _find(matrix)
    if not found:
        return None
    targets, weights = empty(found.entries, STATES), empty(found.entries)
    copy_entries(found[0], View[uint32_t](targets), View[double](weights))
    return _copied(found.row_starts), targets, weights


def row_addresses(matrix):
    """Those of the offsets and of the entries, or None if the layout is not the known one.

    An entry is a column of 8 bytes, whose first 4 suffice, and a double.
    """
    cdef StormMatrix* found = _find(matrix)
    if not found or found.columns > NONE or sys.byteorder != "little":
        return None
    return found.row_starts.begin, found.columns_and_values.begin


def copied_choices(matrix, size_t states):
    """The first row of each state, or None if the layout is not the known one."""
    cdef StormMatrix* found = _find(matrix)
    if not found or found.group_starts.end - found.group_starts.begin != 8 * (states + 1):
        return None
    return _copied(found.group_starts) if (<uint64_t*>found.group_starts.begin)[states] == found.rows else None


cdef _copied(const Vector& numbers):
    array = empty((numbers.end - numbers.begin) // 8, OFFSETS)
    cdef View[uint64_t] room = View[uint64_t](array)
    memcpy(&room[0], <void*>numbers.begin, numbers.end - numbers.begin)
    return array


def fill(matrix, spare, model):
    """Write a model's rates into a matrix of its shape that has no entries. `spare` has reserved room for them.

    Returns False if the layout is not the known one, or if a row has a target twice.
    """
    cdef StormMatrix* found = _find(matrix)
    cdef StormMatrix* room = _find(spare)
    cdef View[double] scales
    cdef View[uint64_t] choices
    cdef size_t state
    if not found or not room or found.entries or room.entries or found.rows != model.rows:
        return False
    if room.columns_and_values.capacity - room.columns_and_values.begin != 16 * model.transitions:
        return False
    if model.choices is not None and found.group_starts.end - found.group_starts.begin != 8 * len(model.choices):
        return False
    if model.exit_rates is not None:
        scales = View[double](model.exit_rates)
    if not fill_matrix(found[0], room[0], Graph(model), View[double](model.weights), scales):
        return False
    if model.choices is not None:
        choices = View[uint64_t](model.choices)
        for state in range(choices.size()):
            (<uint64_t*>found.group_starts.begin)[state] = choices[state]
    return True


cdef StormMatrix* _find(matrix) except? NULL:
    cdef StormMatrix* found = <StormMatrix*>object_behind(matrix, storm_matrix_type())
    if not found:
        return NULL
    if (
        (found.rows, found.columns, found.entries) != (matrix.nr_rows, matrix.nr_columns, matrix.nr_entries)
        or found.columns_and_values.end - found.columns_and_values.begin != 16 * found.entries
        or found.row_starts.end - found.row_starts.begin != 8 * (found.rows + 1)
    ):
        return NULL
    return found
