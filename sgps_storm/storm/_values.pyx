"""Storm's sets and lists as arrays, where NumPy's own ways cost more than a small check."""

from libc.stdint cimport uint8_t, uint64_t
from libc.stdlib cimport strtoull

import numpy as np

from sgps_storm.base.kernel cimport View


cdef object empty = np.empty, zeros = np.zeros, MASK = np.dtype(np.bool_)


def unpacked(str stored):
    cdef bytes text = stored.encode()
    cdef char* rest = text
    cdef size_t first, place, count = strtoull(rest, &rest, 10)
    cdef uint64_t word
    mask = zeros(count, MASK)
    cdef View[uint8_t] truths = View[uint8_t](mask)
    for first in range(0, count, 64):
        word = strtoull(rest, &rest, 10)
        for place in range(min(64, count - first) if word else 0):
            truths[first + place] = word >> (63 - place) & 1
    return mask


def doubles(list numbers):
    array = empty(len(numbers))
    cdef View[double] values = View[double](array)
    cdef size_t place
    for place in range(values.size()):
        values[place] = numbers[place]
    return array
