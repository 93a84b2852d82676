# cython: cdivision=True
"""Single passes over the rows of a matrix."""

from libc.math cimport fabs
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libcpp.algorithm cimport sort

import numpy as np

from sgps_storm.base.kernel cimport Array, Heartbeat, View, to_numpy


def survey(offsets_array, targets_array, weights_array, size_t states):
    """Look at a matrix of doubles once.

    Returns the largest distance of a row's sum from 1, and whether all entries are positive and in range.
    """
    cdef View[uint64_t] offsets = View[uint64_t](offsets_array)
    cdef View[uint32_t] targets = View[uint32_t](targets_array)
    cdef View[double] weights = View[double](weights_array)
    cdef size_t state, edge
    cdef double total, weight, worst = 0
    cdef bint sound = True
    with nogil:
        for state in range(offsets.size() - 1):
            total = 0
            for edge in range(offsets[state], offsets[state + 1]):
                weight = weights[edge]
                total += weight
                sound &= (weight > 0) & (targets[edge] < states)
            worst = max(worst, fabs(total - 1))
    return worst, sound


def refine(classes_array, bytes_array):
    """Split classes of states, in place, so that the states of a class agree on their byte.

    Classes are numbered by their first state. Returns those first states.
    """
    cdef View[uint32_t] classes = View[uint32_t](classes_array)
    cdef View[uint8_t] keys = View[uint8_t](bytes_array)
    cdef Array[uint32_t] numbers, firsts
    cdef size_t state, slot
    for state in range(classes.size()):
        slot = <size_t>classes[state] << 8 | keys[state]
        if slot >= numbers.size():
            numbers.resize(2 * slot + 256)
        if not numbers[slot]:
            firsts.push_back(state)
            numbers[slot] = firsts.size()
        classes[state] = numbers[slot] - 1
    return to_numpy(firsts)


def renumber(numbers_array, table_array):
    """Replace each number by its entry in the table, in place. Numpy would make two large copies."""
    cdef View[uint32_t] numbers = View[uint32_t](numbers_array)
    cdef View[uint32_t] table = View[uint32_t](table_array)
    cdef size_t index
    for index in range(numbers.size()):
        numbers[index] = table[numbers[index]]


def normalised(offsets_array, weights_array, places_array=None):
    """The doubles of a matrix, each divided by the sum of its row; and those sums.

    With `places_array`, each edge has the weight at its place.
    """
    cdef View[uint64_t] offsets = View[uint64_t](offsets_array)
    cdef View[double] weights = View[double](weights_array)
    cdef View[uint32_t] places
    cdef Array[double] result, totals
    cdef size_t row, edge
    cdef double total
    cdef bint is_direct = places_array is None
    if not is_direct:
        places = View[uint32_t](places_array)
    result.resize(offsets[offsets.size() - 1])
    totals.resize(offsets.size() - 1)
    for row in range(offsets.size() - 1):
        total = 0
        for edge in range(offsets[row], offsets[row + 1]):
            result[edge] = weights[edge if is_direct else places[edge]]
            total += result[edge]
        if total != 1:
            for edge in range(offsets[row], offsets[row + 1]):
                result[edge] /= total
        totals[row] = total
    return to_numpy(result), to_numpy(totals)


def shares(offsets_array, weights_array):
    """Each double of a matrix as a share of its row's sum, if that is positive; those sums; and the least share.

    A sum is right to the last digit or so, however long its row is.
    """
    cdef View[uint64_t] offsets = View[uint64_t](offsets_array)
    cdef View[double] weights = View[double](weights_array)
    parts_array, totals_array = np.empty(weights.size()), np.empty(offsets.size() - 1)
    cdef View[double] parts = View[double](parts_array), totals = View[double](totals_array)
    cdef size_t row, edge
    cdef long double total
    cdef double divisor, least = 1
    for row in range(totals.size()):
        total = 0
        for edge in range(offsets[row], offsets[row + 1]):
            total += weights[edge]
        totals[row] = <double>total
        divisor = 1 if totals[row] <= 0 else totals[row]
        for edge in range(offsets[row], offsets[row + 1]):
            parts[edge] = weights[edge] / divisor
            if parts[edge] < least:
                least = parts[edge]
    return parts_array, totals_array, least


def row_order(offsets_array, targets_array):
    """The edges in the order that sorts each row by target, or None if all rows ascend strictly."""
    cdef View[uint64_t] offsets = View[uint64_t](offsets_array)
    cdef View[uint32_t] targets = View[uint32_t](targets_array)
    cdef Array[uint64_t] order
    cdef size_t row, edge, first, last
    cdef bint ascends, all_ascend = True
    cdef Heartbeat heart
    order.resize(targets.size())
    for row in range(offsets.size() - 1):
        first, last, ascends = offsets[row], offsets[row + 1], True
        for edge in range(first, last):
            order[edge] = <uint64_t>targets[edge] << 32 | (edge - first)
            ascends &= edge == first or targets[edge - 1] < targets[edge]
        if not ascends:
            sort(order.data() + first, order.data() + last)
            all_ascend = False
        for edge in range(first, last):
            order[edge] = first + <uint32_t>order[edge]
        heart.beat(last - first)
    return None if all_ascend else to_numpy(order).view("int64")
