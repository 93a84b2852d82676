# cython: cdivision=True
"""How much each state matters. These numbers only choose what is drawn, so they may be estimates."""

cimport cython
from libc.math cimport INFINITY, M_LN2, fabs, log
from libc.stdint cimport uint8_t, uint32_t, uint64_t

from sgps_storm.base.kernel cimport Array, Heartbeat, View, Wide, is_zero, like, to_numpy
from sgps_storm.linear.direct.sparse_rows cimport exponent_of, mantissa_of

cdef enum:
    PASSES = 16


cdef inline Wide wide(double value) noexcept:
    return like(<Wide*>NULL, value)


@cython.final
cdef class _Flow:
    cdef View[uint64_t] offsets
    cdef View[uint32_t] targets, order
    cdef View[double] weights
    cdef Array[Wide] arriving, visits
    cdef Array[uint8_t] inside   # Whether a state is in the current component
    cdef Heartbeat heart

    cdef int visit(self, uint32_t state) except -1:
        """Count what has arrived at `state`, with its turns round a self-loop, and pass it on within the component."""
        cdef size_t edge
        cdef double leaving = 0
        for edge in range(self.offsets[state], self.offsets[state + 1]):
            if self.targets[edge] != state:
                leaving += self.weights[edge]
        cdef Wide mass = self.arriving[state] / wide(leaving if leaving else 1)
        self.arriving[state] = wide(0)
        self.visits[state] = self.visits[state] + mass
        self.send(state, mass, True)
        self.heart.beat(8)
        return 0

    cdef void send(self, uint32_t state, Wide mass, bint inside) noexcept:
        cdef size_t edge
        cdef uint32_t target
        for edge in range(self.offsets[state], self.offsets[state + 1]):
            target = self.targets[edge]
            if self.inside[target] == inside and target != state:
                self.arriving[target] = self.arriving[target] + mass * wide(self.weights[edge])

    cdef int cross(self, size_t begin, size_t end) except -1:
        """Passes to and fro give the shape of the visits. All that enters must leave, which gives their scale."""
        cdef Wide entering = wide(0), leaving = wide(0)
        cdef size_t index, edge, turn
        cdef uint32_t state
        for index in range(begin, end):
            self.inside[self.order[index]] = True
            entering = entering + self.arriving[self.order[index]]
        for turn in range(PASSES if end > begin + 1 else 1):
            for index in range(begin, end):
                self.visit(self.order[begin + end - 1 - index if turn % 2 else index])
        for index in range(begin, end):
            state = self.order[index]
            for edge in range(self.offsets[state], self.offsets[state + 1]):
                if not self.inside[self.targets[edge]]:
                    leaving = leaving + self.visits[state] * wide(self.weights[edge])
        for index in range(begin, end):
            state = self.order[index]
            if not is_zero(leaving):
                self.visits[state] = self.visits[state] * entering / leaving
            self.send(state, self.visits[state], False)
        for index in range(begin, end):
            self.inside[self.order[index]] = False
        return 0


def log_visits(condensed, weights_array, roots):
    """The logarithm of how often a run from the roots is in each state. Exact outside cycles."""
    cdef _Flow flow = _Flow()
    cdef View[uint32_t] bounds = View[uint32_t](condensed.bounds)
    cdef size_t count = condensed.matrix.states, component, state
    cdef Array[double] result
    flow.offsets, flow.targets = View[uint64_t](condensed.matrix.offsets), View[uint32_t](condensed.matrix.targets)
    flow.order, flow.weights = View[uint32_t](condensed.order), View[double](weights_array)
    flow.arriving.resize(count)
    flow.visits.resize(count)
    flow.inside.resize(count)
    for state in roots:
        flow.arriving[state] = wide(1)
    for component in reversed(range(bounds.size() - 1)):
        flow.cross(bounds[component], bounds[component + 1])
    result.assign(count, -INFINITY)
    for state in range(count):
        if not is_zero(flow.visits[state]):
            result[state] = log(mantissa_of(flow.visits[state])) + M_LN2 * exponent_of(flow.visits[state])
    return to_numpy(result)


def add_information(chain, weights_array, values_array, information_array):
    """Add one outcome's share of the mutual information between the next step and the outcome."""
    cdef View[uint64_t] offsets = View[uint64_t](chain.offsets)
    cdef View[uint32_t] targets = View[uint32_t](chain.targets)
    cdef View[double] weights = View[double](weights_array), values = View[double](values_array)
    cdef View[double] information = View[double](information_array)
    cdef size_t state, edge
    cdef double before, after
    cdef Heartbeat heart
    for state in range(values.size()):
        before = values[state]
        for edge in range(offsets[state], offsets[state + 1]):
            after = values[targets[edge]]
            # A smaller difference may be rounding, which the visits to a stiff component would blow up.
            if fabs(after - before) > 1e-5 * before:
                information[state] += weights[edge] * (
                    (after * (log(after) - log(before)) if after else 0) - after + before
                )
        heart.beat(8, state, values.size())
