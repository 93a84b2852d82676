# cython: cdivision=True
"""Erases backwards around states that stay. An erased state's row says which of them a run from it meets first."""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libcpp.pair cimport pair
from libcpp.queue cimport priority_queue
from libcpp.vector cimport vector

from sgps_storm.base.kernel cimport (
    Array, Heartbeat, Exact, View, Wide, forget_underflow, like, number, storable, stored, underflowed,
)
from sgps_storm.linear.direct.sparse_rows cimport SparseRows, exponent_of, mantissa_of

import numpy as np

# A state's role. A sink stands for those of the roles REJECTS and ACCEPTS.
cdef enum:
    OPEN = 0
    REJECTS = 1
    ACCEPTS = 2
    STAYS = 3
    ERASED = 4


@cython.final
cdef class _Job:
    cdef View[uint64_t] offsets
    cdef View[uint32_t] targets, order, bounds
    cdef Array[uint8_t] roles     # Followed by the two sinks
    cdef Array[uint32_t] uses     # Edges into each state from rows that are not loaded yet
    cdef Array[uint32_t] places   # Each state's number within its component
    cdef vector[vector[uint32_t]] entering   # By place: the states whose rows have, or had, this target
    cdef vector[int64_t] degrees             # By place: how many still have
    cdef vector[uint32_t] erased             # Of the current component, in the order of erasure
    cdef double widest, operations
    cdef Heartbeat heart
    cdef size_t count, begin, end

    def __cinit__(self, components, roles_array, double widest, double operations):
        cdef View[uint8_t] roles = View[uint8_t](roles_array)
        cdef size_t state, edge
        self.offsets = View[uint64_t](components.matrix.offsets)
        self.targets = View[uint32_t](components.matrix.targets)
        self.order, self.bounds = View[uint32_t](components.order), View[uint32_t](components.bounds)
        self.widest, self.operations, self.count = widest, operations, roles.size()
        self.roles.assign(self.count + 2, STAYS)
        self.uses.resize(self.count + 2)
        self.places.resize(self.count)
        for state in range(self.count):
            self.roles[state] = roles[state]
            for edge in range(self.offsets[state], self.offsets[state + 1]):
                self.uses[self.targets[edge]] += 1
            self.heart.beat(1)

    cdef inline int charge(self, size_t operations) except -1:
        self.operations -= operations
        self.heart.beat(4 * operations, self.begin, self.count)
        return 0


def erase_around(components, roles_array, double widest, double operations, bint loops):
    """Returns the states that stay, and their rows: lengths, targets, and weights as mantissas and exponents of 2.

    The rejecting and the accepting sink are numbered after all states.
    """
    weights = components.matrix.weights
    cdef _Job job = _Job(components, roles_array, widest, operations)
    if components.matrix.exact:
        return _run[Exact, Exact](job, <Exact*>NULL, View[Exact](weights), loops)
    forget_underflow()
    result = _run[double, double](job, <double*>NULL, View[double](weights), loops)
    if not underflowed():
        return result
    job = _Job(components, roles_array, widest, operations)
    return _run[Wide, double](job, <Wide*>NULL, View[double](weights), loops)


cdef tuple _run(_Job job, number* kind, View[stored] weights, bint loops):
    cdef SparseRows[number] rows
    cdef size_t component, index
    rows.resize(job.count)
    for component in range(job.bounds.size() - 1):
        job.begin, job.end = job.bounds[component], job.bounds[component + 1]
        if job.roles[job.order[job.begin]] in (REJECTS, ACCEPTS):
            continue
        for index in range(job.begin, job.end):
            _load[number, stored](job, &rows, weights, job.order[index])
        if job.end > job.begin + 1:
            _erase_component[number](job, &rows)
            _substitute_back[number](job, &rows)
        elif job.roles[job.order[job.begin]] == OPEN:
            _erase_row[number](job, &rows, job.order[job.begin])
        if number is double:
            if underflowed():
                return None
    return _remaining[number](job, &rows, loops)


cdef int _load(_Job job, SparseRows[number]* rows, View[stored] weights, uint32_t state) except -1:
    cdef size_t edge
    cdef uint32_t target
    cdef number weight
    if (stored is Exact and number is Exact) or (stored is double and number is not Exact):
        for edge in range(job.offsets[state], job.offsets[state + 1]):
            target, weight = job.targets[edge], like(<number*>NULL, weights[edge])
            job.uses[target] -= 1
            if job.roles[target] == ERASED:
                rows.add_row(state, target, weight)
                if not job.uses[target]:
                    rows.release(target)
            elif job.roles[target] in (REJECTS, ACCEPTS):
                rows.add(state, job.count + (job.roles[target] == ACCEPTS), weight)
            else:
                rows.add(state, target, weight)
            job.charge(rows.size(state))
    return 0


cdef int _erase_row(_Job job, SparseRows[number]* rows, uint32_t state) except -1:
    """Dividing by the sum of the other entries takes a self-loop out with no subtraction."""
    if rows.size(state) > job.widest:
        job.roles[state] = STAYS
        return 0
    rows.take(state, state)
    rows.divide_by_sum(state)
    job.roles[state] = ERASED
    return 0


cdef int _erase_component(_Job job, SparseRows[number]* rows) except -1:
    """Always erase the state with the fewest pairs of an edge in and an edge out (Markowitz, 1957)."""
    cdef priority_queue[pair[int64_t, uint32_t]] queue
    cdef size_t index, entry
    cdef uint32_t state
    cdef int64_t cost, noted
    job.entering.assign(job.end - job.begin, vector[uint32_t]())
    job.degrees.assign(job.end - job.begin, 0)
    job.erased.clear()
    for index in range(job.begin, job.end):
        job.places[job.order[index]] = index - job.begin
    for index in range(job.begin, job.end):
        state = job.order[index]
        for entry in range(rows.size(state)):
            _note_edge(job, state, rows.target(state, entry))
    for index in range(job.begin, job.end):
        _enqueue[number](job, rows, &queue, job.order[index])
    while not queue.empty():
        noted, state = -queue.top().first, queue.top().second
        queue.pop()
        cost = job.degrees[job.places[state]] * <int64_t>rows.size(state)
        if job.roles[state] != OPEN or cost != noted:
            continue
        if job.operations < cost or cost > job.widest * job.widest:
            job.roles[state] = STAYS
            continue
        _erase_row[number](job, rows, state)
        if job.roles[state] == ERASED:
            _bypass[number](job, rows, &queue, state)
    return 0


cdef inline int _note_edge(_Job job, uint32_t source, uint32_t target) except -1:
    if job.roles[target] == OPEN and target != source:
        job.entering[job.places[target]].push_back(source)
        job.degrees[job.places[target]] += 1
    return 0


cdef inline int _enqueue(
    _Job job, SparseRows[number]* rows, priority_queue[pair[int64_t, uint32_t]]* queue, uint32_t state
) except -1:
    if job.roles[state] == OPEN:
        queue.push(pair[int64_t, uint32_t](-job.degrees[job.places[state]] * <int64_t>rows.size(state), state))
    return 0


cdef int _bypass(
    _Job job, SparseRows[number]* rows, priority_queue[pair[int64_t, uint32_t]]* queue, uint32_t state
) except -1:
    cdef vector[uint32_t] sources
    cdef uint32_t source, target
    cdef size_t entry
    sources.swap(job.entering[job.places[state]])
    for source in sources:
        if job.roles[source] != ERASED:
            rows.add_row(source, state, rows.take(source, state))
            for target in rows.gained:
                _note_edge(job, source, target)
            _enqueue[number](job, rows, queue, source)
            job.charge(rows.size(source))
    for entry in range(rows.size(state)):
        target = rows.target(state, entry)
        if job.roles[target] == OPEN:
            job.degrees[job.places[target]] -= 1
            _enqueue[number](job, rows, queue, target)
    job.erased.push_back(state)
    return 0


cdef int _substitute_back(_Job job, SparseRows[number]* rows) except -1:
    """Finish the rows that other components will read. A row has only targets that were erased after its state."""
    cdef vector[uint32_t] later
    cdef vector[uint8_t] needed = vector[uint8_t](job.end - job.begin)
    cdef uint32_t state, target
    cdef size_t index, entry
    for state in job.erased:
        if not job.uses[state] and not needed[job.places[state]]:
            rows.release(state)
        for entry in range(rows.size(state)):
            if job.roles[rows.target(state, entry)] == ERASED:
                needed[job.places[rows.target(state, entry)]] = True
    for index in reversed(range(job.erased.size())):
        state = job.erased[index]
        later.clear()
        for entry in range(rows.size(state)):
            if job.roles[rows.target(state, entry)] == ERASED:
                later.push_back(rows.target(state, entry))
        for target in later:
            rows.add_row(state, target, rows.take(state, target))
            job.charge(rows.size(state))
        if rows.size(state) > job.widest:
            job.roles[state] = STAYS
    for state in job.erased:
        if job.roles[state] == ERASED and not job.uses[state]:
            rows.release(state)
    return 0


cdef tuple _remaining(_Job job, SparseRows[number]* rows, bint loops):
    cdef vector[uint32_t] states
    cdef size_t state, index, entry, total = 0
    for state in range(job.count):
        if job.roles[state] == STAYS:
            if not loops and rows.size(state) > 1:
                rows.take(state, state)
            rows.divide_by_sum(state)
            states.push_back(state)
            total += rows.size(state)
    arrays = (
        np.empty(states.size(), np.uint32),
        np.empty(states.size(), np.uint32),
        np.empty(total, np.uint32),
        np.empty(total, object if number is Exact else np.float64),
        np.zeros(total, np.int64),
    )
    cdef View[uint32_t] names = View[uint32_t](arrays[0]), lengths = View[uint32_t](arrays[1])
    cdef View[uint32_t] targets = View[uint32_t](arrays[2])
    cdef View[double] doubles = View[double](arrays[3]) if number is not Exact else View[double]()
    cdef View[Exact] rationals = View[Exact](arrays[3]) if number is Exact else View[Exact]()
    cdef View[int64_t] exponents = View[int64_t](arrays[4])
    total = 0
    for index in range(states.size()):
        state = states[index]
        names[index], lengths[index] = state, rows.size(state)
        for entry in range(rows.size(state)):
            targets[total] = rows.target(state, entry)
            if number is Exact:
                rationals[total] = storable(rows.weight(state, entry))
            elif number is Wide:
                doubles[total] = mantissa_of(rows.weight(state, entry))
                exponents[total] = exponent_of(rows.weight(state, entry))
            else:
                doubles[total] = rows.weight(state, entry)
            total += 1
    return arrays
