# cython: cdivision=True
"""Algorithms 1 and 2 of Matsumoto, Watanabe and Waga on a chain with letters on its edges.

What to erase is decided on the graph and the letters alone. Numbers are touched only when a state is erased.
"""

cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libcpp.unordered_map cimport unordered_map

from sgps_storm.base.kernel cimport NONE, Array, Heartbeat, Exact, View, is_fragile, stored, to_numpy

import numpy as np

from sgps_storm.base.errors import LimitError

cdef struct LetteredEdge:
    uint32_t target
    uint32_t letter
    uint32_t next     # The next edge of the same state, or the next free edge


cdef struct SourceLink:
    uint32_t source   # Has, or once had, an edge into the state whose list this is
    uint32_t next


cdef struct TriedPath:
    uint32_t prefix   # The path without its last edge, or NONE for the edge to be replaced
    uint32_t edge
    uint32_t effect   # Of its word. Below the size of the alphabet it is the compatible letter
    uint32_t length


cdef struct Replacement:
    uint32_t source
    uint32_t end      # Where the paths that start at `source` end in `paths`


@cython.final
cdef class _LinkedChain:
    """The chain as reduced so far, as linked lists. The weight of edge i is kept apart, at place i."""

    cdef Array[LetteredEdge] edges
    cdef Array[uint32_t] first_edges
    cdef Array[SourceLink] links
    cdef Array[uint32_t] first_links
    cdef uint32_t free_edges, free_links
    cdef size_t live_edges

    def __cinit__(self, size_t states, size_t transitions):
        self.edges.reserve(transitions)
        self.links.reserve(transitions)
        self.first_edges.assign(states, NONE)
        self.first_links.assign(states, NONE)
        self.free_edges = self.free_links = NONE

    cdef inline uint32_t add(self, uint32_t source, uint32_t letter, uint32_t target) except? 0:
        cdef uint32_t edge = self.free_edges
        if edge == NONE:
            edge = _next_place(self.edges.size())
            self.edges.resize(edge + 1)
        else:
            self.free_edges = self.edges[edge].next
        self.edges[edge] = LetteredEdge(target, letter, self.first_edges[source])
        self.first_edges[source] = edge
        self.live_edges += 1
        return edge

    cdef inline int link(self, uint32_t source, uint32_t target) except -1:
        cdef uint32_t link = self.free_links
        if link == NONE:
            link = _next_place(self.links.size())
            self.links.resize(link + 1)
        else:
            self.free_links = self.links[link].next
        self.links[link] = SourceLink(source, self.first_links[target])
        self.first_links[target] = link
        return 0

    cdef inline uint32_t pop_link(self, uint32_t target) noexcept:
        cdef uint32_t link = self.first_links[target]
        self.first_links[target] = self.links[link].next
        self.links[link].next = self.free_links
        self.free_links = link
        return self.links[link].source

    cdef inline void remove(self, uint32_t* pointer) noexcept:
        """Unlink the edge that `pointer` points to."""
        cdef uint32_t edge = pointer[0]
        pointer[0] = self.edges[edge].next
        self.edges[edge].next = self.free_edges
        self.free_edges = edge
        self.live_edges -= 1


cdef inline uint32_t _next_place(size_t size) except? 0:
    if size >= NONE:
        raise LimitError("This strategy needs more than 2^32 edges on this model. Use the strategy auto.")
    return size


@cython.final
cdef class _Shortcutter:
    cdef _LinkedChain graph
    cdef object extend
    cdef unordered_map[uint64_t, uint32_t] extensions
    cdef size_t alphabet, bound
    cdef bint skip_single
    cdef Array[TriedPath] paths                # Every path tried for the current state, each after its prefix
    cdef Array[uint32_t] candidates
    cdef Array[Replacement] replacements
    cdef Array[uint32_t] seen_for         # The state at whose visit each state was last seen as a source
    cdef Array[uint32_t] edges_to, twins  # While a row is edited: an edge to each target, and the next such edge
    cdef Heartbeat heart

    cdef inline uint32_t extended(self, uint32_t effect, uint32_t letter) except? 0:
        cdef uint64_t key = <uint64_t>effect << 32 | letter
        cdef uint32_t* known = &self.extensions[key]
        if not known[0]:
            known[0] = self.extend(effect, letter) + 1
        return known[0] - 1

    cdef bint is_erasable(self, uint32_t state) except -1:
        """The test of Algorithm 1. If it holds, `paths` has the MCCS of every edge into `state`."""
        cdef _LinkedChain graph = self.graph
        cdef uint32_t edge = graph.first_edges[state], source
        if self.skip_single and graph.edges[edge].next == NONE:
            return False
        self.paths.clear()
        self.replacements.clear()
        while graph.first_links[state] != NONE:
            source = graph.pop_link(state)
            if source == state:
                return False
            if self.seen_for[source] == state:
                continue
            self.seen_for[source] = state
            edge = graph.first_edges[source]
            while edge != NONE:
                if graph.edges[edge].target == state and not self.find_mccs(edge, state):
                    return False
                edge = graph.edges[edge].next
                self.heart.beat(1)
            self.replacements.push_back(Replacement(source, _next_place(self.paths.size())))
        return True

    cdef bint find_mccs(self, uint32_t first, uint32_t state) except -1:
        """Algorithm 2. As printed, it admits paths of `bound` + 1 edges."""
        cdef LetteredEdge* edges = self.graph.edges.data()
        cdef uint32_t candidate, edge, effect
        cdef TriedPath path
        self.candidates.assign(1, self.paths.size())
        self.paths.push_back(TriedPath(NONE, first, edges[first].letter, 1))
        while not self.candidates.empty():
            candidate = self.candidates.back()
            self.candidates.pop_back()
            path = self.paths[candidate]
            edge = self.graph.first_edges[edges[path.edge].target]
            while edge != NONE:
                if edges[edge].target == state or path.length > self.bound:
                    return False
                effect = self.extended(path.effect, edges[edge].letter)
                if effect >= self.alphabet:
                    self.candidates.push_back(_next_place(self.paths.size()))
                self.paths.push_back(TriedPath(candidate, edge, effect, path.length + 1))
                edge = edges[edge].next
                self.heart.beat(1, state, self.seen_for.size())
        return True

    cdef int open_row(self, uint32_t source, uint32_t erased) except -1:
        """Delete the edges from `source` into `erased`, and index the others by their target."""
        cdef uint32_t* pointer = &self.graph.first_edges[source]
        while pointer[0] != NONE:
            if self.graph.edges[pointer[0]].target == erased:
                self.graph.remove(pointer)
            else:
                self.index(pointer[0])
                pointer = &self.graph.edges[pointer[0]].next
        return 0

    cdef inline int index(self, uint32_t edge) except -1:
        if edge >= self.twins.size():
            self.twins.resize(self.graph.edges.size())
        self.twins[edge] = self.edges_to[self.graph.edges[edge].target]
        self.edges_to[self.graph.edges[edge].target] = edge
        return 0

    cdef int close_row(self, uint32_t source, uint32_t visited) except -1:
        cdef uint32_t edge = self.graph.first_edges[source]
        while edge != NONE:
            self.edges_to[self.graph.edges[edge].target] = NONE
            edge = self.graph.edges[edge].next
            self.heart.beat(1, visited, self.seen_for.size())
        return 0


def shortcut(source, protected_array, size_t alphabet, extend, bound, bint skip_single):
    """Returns the offsets, targets, letters and weights of the reduced chain."""
    cdef _Shortcutter cutter = _Shortcutter()
    chain = source.chain
    cutter.graph = _LinkedChain(chain.states, chain.transitions)
    cutter.extend, cutter.alphabet, cutter.skip_single = extend, alphabet, skip_single
    cutter.bound = min(bound, NONE - 1)
    cutter.seen_for.assign(chain.states, NONE)
    cutter.edges_to.assign(chain.states, NONE)
    if chain.exact:
        return _run[Exact](cutter, source, View[Exact](chain.weights), View[uint8_t](protected_array))
    return _run[double](cutter, source, View[double](chain.weights), View[uint8_t](protected_array))


cdef tuple _run(_Shortcutter cutter, source, View[stored] given, View[uint8_t] protected):
    cdef View[uint64_t] offsets = View[uint64_t](source.chain.offsets)
    cdef View[uint32_t] targets = View[uint32_t](source.chain.targets)
    cdef View[uint32_t] letters = View[uint32_t](source.letters)
    cdef Array[stored] weights, products
    cdef size_t state, edge
    weights.reserve(given.size())
    cutter.twins.reserve(given.size())
    for state in range(protected.size()):
        for edge in range(offsets[state], offsets[state + 1]):
            _gain[stored](cutter, &weights, state, letters[edge], targets[edge], given[edge], 0)
        cutter.close_row(state, 0)
    for state in range(protected.size()):
        if not protected[state] and cutter.is_erasable(state):
            _erase[stored](cutter, state, &weights, &products)
        cutter.heart.beat(1, state, protected.size())
    return _as_rows[stored](cutter, &weights, source.chain.weights.dtype)


cdef inline int _gain(
    _Shortcutter cutter, Array[stored]* weights, uint32_t source, uint32_t letter, uint32_t target, stored weight,
    size_t unvisited,
) except -1:
    """Add `weight` to the edge (source, letter, target) of the open row."""
    cdef uint32_t edge = cutter.edges_to[target]
    if edge == NONE and target >= unvisited:
        cutter.graph.link(source, target)
    while edge != NONE and cutter.graph.edges[edge].letter != letter:
        edge = cutter.twins[edge]
    if edge != NONE:
        weights[0][edge] = weights[0][edge] + weight
        return 0
    edge = cutter.graph.add(source, letter, target)
    cutter.index(edge)
    if edge == weights.size():
        weights.push_back(weight)
    else:
        weights[0][edge] = weight
    return 0


cdef int _erase(_Shortcutter cutter, uint32_t state, Array[stored]* weights, Array[stored]* products) except -1:
    """Replace every edge into `state` by its MCCS, unless a probability would underflow and so change the graph."""
    cdef size_t index, start = 0, item
    cdef TriedPath* path
    cdef Replacement replacement
    products.resize(cutter.paths.size())
    for index in range(cutter.paths.size()):
        path = &cutter.paths[index]
        products[0][index] = weights[0][path.edge]
        if path.prefix != NONE:
            products[0][index] = products[0][path.prefix] * products[0][index]
        if is_fragile(products[0][index]):
            return 0
    # No path has a source of `state` inside it, or it would have failed. So the edges read below stay as they are.
    for item in range(cutter.replacements.size()):
        replacement = cutter.replacements[item]
        cutter.open_row(replacement.source, state)
        for index in range(start, replacement.end):
            path = &cutter.paths[index]
            if path.prefix != NONE and path.effect < cutter.alphabet:
                _gain[stored](
                    cutter, weights, replacement.source, path.effect, cutter.graph.edges[path.edge].target,
                    products[0][index], state + 1,
                )
        cutter.close_row(replacement.source, state)
        start = replacement.end
    while cutter.graph.first_edges[state] != NONE:
        cutter.graph.remove(&cutter.graph.first_edges[state])
    return 0


cdef tuple _as_rows(_Shortcutter cutter, Array[stored]* weights, dtype):
    cdef _LinkedChain graph = cutter.graph
    cdef Array[uint64_t] offsets
    cdef Array[uint32_t] targets, letters
    cdef size_t state
    cdef uint32_t edge
    result = np.empty(graph.live_edges, dtype)
    cdef View[stored] result_weights = View[stored](result)
    offsets.reserve(graph.first_edges.size() + 1)
    targets.reserve(graph.live_edges)
    letters.reserve(graph.live_edges)
    offsets.push_back(0)
    for state in range(graph.first_edges.size()):
        edge = graph.first_edges[state]
        while edge != NONE:
            result_weights[targets.size()] = weights[0][edge]
            targets.push_back(graph.edges[edge].target)
            letters.push_back(graph.edges[edge].letter)
            edge = graph.edges[edge].next
            cutter.heart.beat(1, 1, 1)
        offsets.push_back(targets.size())
    return (
        to_numpy(offsets),
        to_numpy(targets),
        to_numpy(letters),
        result,
    )
