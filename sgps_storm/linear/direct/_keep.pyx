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

from sgps_storm.base.errors import LimitError

# A state's role. A sink stands for those of the roles REJECTS and ACCEPTS.
cdef enum:
    OPEN = 0
    REJECTS = 1
    ACCEPTS = 2
    STAYS = 3
    ERASED = 4

# If the cheapest of n states costs c, they all cost about c n / 3 at the least, which is what a clique does.
cdef double LEAST_MEAN_COST = 0.25


@cython.final
cdef class _Elimination:
    cdef View[uint64_t] offsets
    cdef View[uint32_t] targets, order, starts
    cdef Array[uint8_t] roles     # Followed by the two sinks
    cdef Array[uint32_t] uses     # Edges into each state from rows that are not loaded yet
    cdef Array[uint32_t] places   # Each state's number within its component
    cdef vector[vector[uint32_t]] entering   # By place: the states whose rows have, or had, this target
    cdef vector[int64_t] degrees             # By place: how many still have
    cdef vector[uint32_t] erased             # Of the current component, in the order of erasure
    cdef double widest, operations
    cdef str refusal
    cdef Heartbeat heart
    cdef size_t count, begin, end

    def __cinit__(self, components, roles_array, double widest, double operations, str refusal):
        cdef View[uint8_t] roles = View[uint8_t](roles_array)
        cdef size_t state, edge
        self.offsets = View[uint64_t](components.matrix.offsets)
        self.targets = View[uint32_t](components.matrix.targets)
        self.order, self.starts = View[uint32_t](components.order), View[uint32_t](components.bounds)
        self.widest, self.operations, self.count = widest, operations, roles.size()
        self.refusal = refusal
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


def erase_around(components, roles_array, double widest, double operations, bint loops, str refusal):
    """Returns the states that stay, and their rows: lengths, targets, and weights as mantissas and exponents of 2.

    The rejecting and the accepting sink are numbered after all states. With a `refusal`, no state stays for lack of
    operations: that is raised as soon as they cannot suffice.
    """
    weights = components.matrix.weights
    cdef _Elimination run = _Elimination(components, roles_array, widest, operations, refusal)
    if components.matrix.exact:
        return _run[Exact, Exact](run, <Exact*>NULL, View[Exact](weights), loops)
    forget_underflow()
    result = _run[double, double](run, <double*>NULL, View[double](weights), loops)
    if not underflowed():
        return result
    run = _Elimination(components, roles_array, widest, operations, refusal)
    return _run[Wide, double](run, <Wide*>NULL, View[double](weights), loops)


cdef tuple _run(_Elimination run, number* kind, View[stored] weights, bint loops):
    cdef SparseRows[number] rows
    cdef size_t component, index
    rows.resize(run.count)
    for component in range(run.starts.size() - 1):
        run.begin, run.end = run.starts[component], run.starts[component + 1]
        if run.roles[run.order[run.begin]] in (REJECTS, ACCEPTS):
            continue
        for index in range(run.begin, run.end):
            _load[number, stored](run, &rows, weights, run.order[index])
        if run.end > run.begin + 1:
            _erase_component[number](run, &rows)
            _substitute_back[number](run, &rows)
        elif run.roles[run.order[run.begin]] == OPEN:
            _erase_row[number](run, &rows, run.order[run.begin])
        if number is double:
            if underflowed():
                return None
    return _remaining[number](run, &rows, loops)


cdef inline int _load(_Elimination run, SparseRows[number]* rows, View[stored] weights, uint32_t state) except -1:
    cdef size_t edge
    cdef uint32_t target
    cdef number weight
    if (stored is Exact and number is Exact) or (stored is double and number is not Exact):
        for edge in range(run.offsets[state], run.offsets[state + 1]):
            target, weight = run.targets[edge], like(<number*>NULL, weights[edge])
            run.uses[target] -= 1
            if run.roles[target] == ERASED:
                rows.add_row(state, target, weight)
                if not run.uses[target]:
                    rows.release(target)
            elif run.roles[target] in (REJECTS, ACCEPTS):
                rows.add(state, run.count + (run.roles[target] == ACCEPTS), weight)
            else:
                rows.add(state, target, weight)
            run.charge(rows.size(state))
    return 0


cdef int _erase_row(_Elimination run, SparseRows[number]* rows, uint32_t state) except -1:
    """Dividing by the sum of the other entries takes a self-loop out with no subtraction."""
    if rows.size(state) > run.widest:
        run.roles[state] = STAYS
        return 0
    rows.take(state, state)
    rows.divide_by_sum(state)
    run.roles[state] = ERASED
    return 0


cdef int _erase_component(_Elimination run, SparseRows[number]* rows) except -1:
    """Always erase the state with the fewest pairs of an edge in and an edge out (Markowitz, 1957)."""
    cdef priority_queue[pair[int64_t, uint32_t]] queue
    cdef size_t index, entry
    cdef uint32_t state
    cdef int64_t cost, noted
    cdef double left = 0
    run.entering.assign(run.end - run.begin, vector[uint32_t]())
    run.degrees.assign(run.end - run.begin, 0)
    run.erased.clear()
    for index in range(run.begin, run.end):
        run.places[run.order[index]] = index - run.begin
        left += run.roles[run.order[index]] == OPEN
    for index in range(run.begin, run.end):
        state = run.order[index]
        for entry in range(rows.size(state)):
            _note_edge(run, state, rows.target(state, entry))
    for index in range(run.begin, run.end):
        _enqueue[number](run, rows, &queue, run.order[index])
    while not queue.empty():
        noted, state = -queue.top().first, queue.top().second
        queue.pop()
        cost = run.degrees[run.places[state]] * <int64_t>rows.size(state)
        if run.roles[state] != OPEN or cost != noted:
            continue
        if run.refusal and run.operations < cost * max(LEAST_MEAN_COST * left, 1):
            raise LimitError(run.refusal)
        left -= 1
        if run.operations < cost or cost > run.widest * run.widest:
            run.roles[state] = STAYS
            continue
        _erase_row[number](run, rows, state)
        if run.roles[state] == ERASED:
            _bypass[number](run, rows, &queue, state)
    return 0


cdef inline int _note_edge(_Elimination run, uint32_t source, uint32_t target) except -1:
    if run.roles[target] == OPEN and target != source:
        run.entering[run.places[target]].push_back(source)
        run.degrees[run.places[target]] += 1
    return 0


cdef inline int _enqueue(
    _Elimination run, SparseRows[number]* rows, priority_queue[pair[int64_t, uint32_t]]* queue, uint32_t state
) except -1:
    if run.roles[state] == OPEN:
        queue.push(pair[int64_t, uint32_t](-run.degrees[run.places[state]] * <int64_t>rows.size(state), state))
    return 0


cdef int _bypass(
    _Elimination run, SparseRows[number]* rows, priority_queue[pair[int64_t, uint32_t]]* queue, uint32_t state
) except -1:
    cdef vector[uint32_t] sources
    cdef uint32_t source, target
    cdef size_t entry
    sources.swap(run.entering[run.places[state]])
    for source in sources:
        if run.roles[source] != ERASED:
            rows.add_row(source, state, rows.take(source, state))
            for target in rows.gained:
                _note_edge(run, source, target)
            _enqueue[number](run, rows, queue, source)
            run.charge(rows.size(source))
    for entry in range(rows.size(state)):
        target = rows.target(state, entry)
        if run.roles[target] == OPEN:
            run.degrees[run.places[target]] -= 1
            _enqueue[number](run, rows, queue, target)
    run.erased.push_back(state)
    return 0


cdef int _substitute_back(_Elimination run, SparseRows[number]* rows) except -1:
    """Finish the rows that other components will read. A row has only targets that were erased after its state."""
    cdef vector[uint32_t] later
    cdef vector[uint8_t] needed = vector[uint8_t](run.end - run.begin)
    cdef uint32_t state, target
    cdef size_t index, entry
    for state in run.erased:
        if not run.uses[state] and not needed[run.places[state]]:
            rows.release(state)
        for entry in range(rows.size(state)):
            if run.roles[rows.target(state, entry)] == ERASED:
                needed[run.places[rows.target(state, entry)]] = True
    for index in reversed(range(run.erased.size())):
        state = run.erased[index]
        later.clear()
        for entry in range(rows.size(state)):
            if run.roles[rows.target(state, entry)] == ERASED:
                later.push_back(rows.target(state, entry))
        for target in later:
            rows.add_row(state, target, rows.take(state, target))
            run.charge(rows.size(state))
        if rows.size(state) > run.widest:
            run.roles[state] = STAYS
    for state in run.erased:
        if run.roles[state] == ERASED and not run.uses[state]:
            rows.release(state)
    return 0


cdef tuple _remaining(_Elimination run, SparseRows[number]* rows, bint loops):
    cdef vector[uint32_t] states
    cdef size_t state, index, entry, total = 0
    for state in range(run.count):
        if run.roles[state] == STAYS:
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
