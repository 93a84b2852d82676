"""Most probable paths: one pass along the components, with Dijkstra's algorithm inside each."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint32_t, uint64_t
from libcpp.pair cimport pair
from libcpp.queue cimport priority_queue

from sgps_storm.base.kernel cimport NONE, Array, Heartbeat, View, to_numpy


@cython.final
cdef class PathFinder:
    """The cost of an edge is minus the logarithm of its probability."""

    cdef object owners
    cdef View[uint64_t] offsets
    cdef View[uint32_t] targets, order, bounds, goals
    cdef View[double] costs
    cdef Array[uint32_t] components, parents
    cdef Array[uint64_t] last_edges
    cdef Array[double] distances
    cdef priority_queue[pair[double, uint32_t]] queue
    cdef Heartbeat heart

    def __cinit__(self, condensed, costs_array):
        cdef size_t component, index
        self.owners = condensed, costs_array
        self.offsets = View[uint64_t](condensed.matrix.offsets)
        self.targets = View[uint32_t](condensed.matrix.targets)
        self.order, self.bounds = View[uint32_t](condensed.order), View[uint32_t](condensed.bounds)
        self.costs = View[double](costs_array)
        self.components.resize(self.order.size())
        self.parents.resize(self.order.size())
        self.last_edges.resize(self.order.size())
        for component in range(self.bounds.size() - 1):
            for index in range(self.bounds[component], self.bounds[component + 1]):
                self.components[self.order[index]] = component

    def search(self, uint32_t source, goals_array):
        """The edges of the best path to each goal that can be reached. A path has an edge, and ends at its first goal.

        `goals_array` has the number of a goal, or NONE, for each state.
        """
        cdef size_t component, index
        cdef uint32_t state
        cdef double distance
        self.goals = View[uint32_t](goals_array)
        self.distances.assign(self.order.size(), INFINITY)
        self.relax(source, 0, NONE)
        for component in reversed(range(self.components[source] + <size_t>1)):
            for index in range(self.bounds[component], self.bounds[component + 1]):
                self.offer(self.order[index])
            while not self.queue.empty():
                distance, state = -self.queue.top().first, self.queue.top().second
                self.queue.pop()
                if distance == self.distances[state]:
                    self.relax(state, distance, component)
        return {goal: self.trace(source, state) for goal, state in self.nearest().items()}

    cdef inline int offer(self, uint32_t state) except -1:
        if self.distances[state] < INFINITY and self.goals[state] == NONE:
            self.queue.push(pair[double, uint32_t](-self.distances[state], state))
        return 0

    cdef inline int relax(self, uint32_t state, double distance, uint32_t component) except -1:
        cdef size_t edge
        cdef uint32_t target
        for edge in range(self.offsets[state], self.offsets[state + 1]):
            target = self.targets[edge]
            if distance + self.costs[edge] < self.distances[target]:
                self.distances[target] = distance + self.costs[edge]
                self.parents[target], self.last_edges[target] = state, edge
                if self.components[target] == component:
                    self.offer(target)
        self.heart.beat(4)
        return 0

    cdef dict nearest(self):
        cdef Array[uint32_t] best
        cdef size_t state, goal
        for state in range(self.order.size()):
            goal = self.goals[state]
            if goal != NONE and self.distances[state] < INFINITY:
                while best.size() <= goal:
                    best.push_back(NONE)
                if best[goal] == NONE or self.distances[state] < self.distances[best[goal]]:
                    best[goal] = state
        return {goal: best[goal] for goal in range(best.size()) if best[goal] != NONE}

    cdef object trace(self, uint32_t source, uint32_t state):
        cdef Array[uint64_t] edges
        while edges.empty() or state != source:
            edges.push_back(self.last_edges[state])
            state = self.parents[state]
        return to_numpy(edges)[::-1].astype("intp")
