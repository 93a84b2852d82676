# cython: cdivision=True
"""Steps a distribution forwards, and sums it with a weight for each step."""

from libc.math cimport INFINITY
from libc.stdint cimport uint32_t, uint64_t

from sgps_storm.base.kernel cimport Array, Heartbeat, View

# A smaller mass becomes 0, since subnormal numbers are slow.
cdef double TINY = 1e-305


def advance(entering, staying_array, weights_array, now_array, seen_array):
    """For each weight, add it times `now` to `seen`, and take a step. Row s of `entering` has the edges into s.

    Returns the least and the greatest factor by which the last step has changed the mass of a state.
    """
    cdef View[uint64_t] offsets = View[uint64_t](entering.offsets)
    cdef View[uint32_t] sources = View[uint32_t](entering.targets)
    cdef View[double] chances = View[double](entering.weights), staying = View[double](staying_array)
    cdef View[double] weights = View[double](weights_array), seen = View[double](seen_array)
    cdef View[double] given = View[double](now_array)
    cdef size_t count = given.size(), step, state, edge
    cdef Array[double] both
    cdef double mass, weight, least = INFINITY, greatest = 0
    cdef Heartbeat heart
    both.resize(2 * count + 1)
    cdef double* now = &both[0]
    cdef double* before = &both[count]
    for state in range(count):
        now[state] = given[state]
    for step in range(weights.size()):
        now, before, weight = before, now, weights[step]
        for state in range(count):
            mass = staying[state] * before[state]
            for edge in range(offsets[state], offsets[state + 1]):
                mass += chances[edge] * before[sources[edge]]
            now[state] = mass if mass > TINY else 0
            seen[state] += weight * before[state]
        heart.beat(1 + (count + sources.size()) // 8)
    for state in range(count):
        given[state] = now[state]
        if now[state] or before[state]:
            mass = now[state] / before[state]
            least, greatest = min(least, mass), max(greatest, mass)
    return min(least, greatest), greatest
