# cython: boundscheck=False, wraparound=False
"""Some rows of a graph on their own."""

import numpy as np

from libc.stdint cimport uint32_t, uint64_t

from sgps_storm.base.kernel cimport Heartbeat


def gather(matrix, const uint32_t[:] rows):
    cdef const uint64_t[:] offsets = matrix.offsets
    cdef const uint32_t[:] targets = matrix.targets
    cdef size_t count = rows.shape[0], known = matrix.rows, place, edge, end = 0
    cdef uint32_t fresh = matrix.states
    cdef Heartbeat heart
    new_offsets = np.zeros(count + 1, dtype=np.uint64)
    cdef uint64_t[::1] starts = new_offsets
    for place in range(count):
        end += offsets[rows[place] + 1] - offsets[rows[place]] if rows[place] < known else 1
        starts[place + 1] = end
    new_targets = np.empty(end, dtype=np.uint32)
    cdef uint32_t[::1] taken = new_targets
    for place in range(count):
        if rows[place] < known:
            for edge in range(starts[place + 1] - starts[place]):
                taken[starts[place] + edge] = targets[offsets[rows[place]] + edge]
        else:
            taken[starts[place]] = fresh
        heart.beat(4)
    return new_offsets, new_targets
