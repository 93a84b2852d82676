# cython: boundscheck=False, wraparound=False, cdivision=True
"""The passes of relative value iteration."""

from libc.math cimport INFINITY
from libc.stdint cimport uint32_t, uint64_t

from sgps_storm.base.kernel cimport Heartbeat


def sweep(matrix, const double[::1] rewards, const double[::1] times, const double[::1] paces,
          const double[::1] gains, double[:, ::1] values, uint32_t[::1] rows):
    cdef const uint64_t[::1] choices = matrix.choices, offsets = matrix.offsets
    cdef const uint32_t[::1] targets = matrix.targets
    cdef const double[::1] weights = matrix.weights
    cdef size_t count = rows.shape[0], turn, state, row, edge, pick
    cdef double own, own_time, change, time, best, best_time
    cdef Heartbeat heart
    for turn in range(2 * count):
        state = count - 1 - turn if turn < count else turn - count
        own, own_time = values[state, 0], values[state, 1]
        best, best_time, pick = -INFINITY, 0, choices[state]
        for row in range(choices[state], choices[state + 1]):
            change, time = rewards[row] - gains[state] * times[row], times[row]
            for edge in range(offsets[row], offsets[row + 1]):
                change += weights[edge] * (values[targets[edge], 0] - own)
                time += weights[edge] * (values[targets[edge], 1] - own_time)
            change, time = change * paces[row], time * paces[row]
            if change > best:
                best, best_time, pick = change, time, row
        values[state, 0], values[state, 1], rows[state] = own + best, own_time + best_time, pick
        heart.beat(16)
