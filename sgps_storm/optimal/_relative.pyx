# cython: boundscheck=False, wraparound=False, cdivision=True
"""The passes of value iteration, and the distances that give a first policy."""

import numpy as np

from libc.math cimport INFINITY, fabs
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


def improve(matrix, const double[::1] rewards, const double[::1] paces, double margin, double[::1] values,
            uint32_t[::1] rows):
    cdef const uint64_t[::1] choices = matrix.choices, offsets = matrix.offsets
    cdef const uint32_t[::1] targets = matrix.targets
    cdef const double[::1] weights = matrix.weights
    cdef size_t count = rows.shape[0], turn, state, row, edge, pick
    cdef double own, change, best, kept
    cdef Heartbeat heart
    for turn in range(2 * count):
        state = count - 1 - turn if turn < count else turn - count
        own, best, kept, pick = values[state], -INFINITY, 0, rows[state]
        for row in range(choices[state], choices[state + 1]):
            change = rewards[row]
            for edge in range(offsets[row], offsets[row + 1]):
                change += weights[edge] * (values[targets[edge]] - own)
            change *= paces[row]
            kept = change if row == rows[state] else kept
            pick = row if change > best else pick
            best = change if change > best else best
        if best > kept + margin * (fabs(own) + fabs(kept)):
            rows[state], kept = pick, best
        values[state] = own + kept
        heart.beat(16)


def distances(matrix, const uint32_t[::1] edge_states, const uint32_t[::1] goal):
    cdef const uint32_t[::1] targets = matrix.targets
    found = np.full(matrix.states, np.inf)
    cdef double[::1] steps = found
    cdef uint32_t[::1] queue = np.empty(matrix.states, dtype=np.uint32)
    # The edges into each state are a linked list, and count from 1.
    cdef uint64_t[::1] firsts = np.zeros(matrix.states, dtype=np.uint64)
    cdef uint64_t[::1] nexts = np.empty(matrix.transitions, dtype=np.uint64)
    cdef size_t edges = targets.shape[0], tail = goal.shape[0], head, edge, source
    cdef Heartbeat heart
    for edge in range(edges):
        nexts[edge], firsts[targets[edge]] = firsts[targets[edge]], edge + 1
    for head in range(tail):
        queue[head], steps[goal[head]] = goal[head], 0
    head = 0
    while head < tail:
        edge = firsts[queue[head]]
        while edge:
            source, edge = edge_states[edge - 1], nexts[edge - 1]
            if steps[source] == INFINITY:
                queue[tail], steps[source] = source, steps[queue[head]] + 1
                tail += 1
        head += 1
        heart.beat(16)
    return found
