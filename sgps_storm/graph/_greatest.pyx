# cython: boundscheck=False, wraparound=False
"""The greatest number that each state can reach."""

from libc.stdint cimport uint32_t, uint64_t

from sgps_storm.base.kernel cimport Heartbeat


def spread_greatest(components, uint32_t[::1] numbers):
    cdef const uint64_t[:] offsets = components.matrix.state_offsets
    cdef const uint32_t[:] targets = components.matrix.targets, order = components.order, bounds = components.bounds
    cdef size_t count = bounds.shape[0] - 1, component, place, edge
    cdef uint32_t best
    cdef Heartbeat heart
    for component in range(count):
        best = 0
        for place in range(bounds[component], bounds[component + 1]):
            best = max(best, numbers[order[place]])
            for edge in range(offsets[order[place]], offsets[order[place] + 1]):
                best = max(best, numbers[targets[edge]])
            heart.beat(8)
        for place in range(bounds[component], bounds[component + 1]):
            numbers[order[place]] = best
