"""A whole simple query in one call: the graph analysis of quick.hpp, and then the solver of chains or of MDPs."""

from libc.math cimport INFINITY
from libc.stdint cimport uint8_t, uint32_t
from libcpp.memory cimport unique_ptr

import numpy as np

from sgps_storm.base.kernel cimport NONE, Array, Graph, View
from sgps_storm.graph.components cimport ComponentSearch
from sgps_storm.linear._solve cimport ChainSolver, solver_of_doubles

ctypedef View[uint32_t] States
ctypedef View[uint8_t] Bytes
ctypedef View[double] Doubles


cdef extern from "sgps_storm/solve/quick.hpp" namespace "sgps":
    cppclass UntilAnalysis:
        ComponentSearch components
        size_t reached_states, reached_edges
        bint is_whole
        UntilAnalysis(Graph, Bytes, Bytes, Bytes, Doubles) except +
        bint confine(States, size_t) except +
        void find_components() except +
        void pose_chain(Doubles, bint) except +
        void solve_chain(ChainSolver[double]&, Doubles, Doubles, View[float]) except +
        void solve_rest(ChainSolver[double]&, Doubles, Doubles, Doubles, View[float]) except +
        void pose_timed(bint) except +
        void pose_probability(bint, bint, States) except +
        void pose_maximal_reward(Doubles, States) except +
        bint pose_minimal_reward(Doubles, States, Bytes) except +
        void find_unknown_components() except +
        double finish(Doubles, View[float])

    unsigned letters_in(Bytes, Bytes)
    bint add_gains(Graph, Doubles, Doubles, Doubles, Doubles)

cdef extern from "sgps_storm/solve/brief.hpp" namespace "sgps":
    double uniformise_briefly(Graph, Doubles, Doubles, Bytes, double, size_t, Doubles) except +

cdef object empty = np.empty, zeros = np.zeros
cdef object MASK = np.dtype(np.bool_), ERRORS = np.dtype(np.float32), STATES = np.dtype(np.uint32)


def letters(stay, goal):
    return letters_in(View[uint8_t](stay), View[uint8_t](goal))


def plain_gains(matrix, in_states, in_rows):
    cdef Graph graph = Graph(matrix)
    cdef View[double] of_states = View[double](in_states), of_rows = View[double](in_rows)
    cdef View[double] rates = View[double](matrix.exit_rates)
    gains = empty(graph.rows())
    return gains if add_gains(graph, of_states, of_rows, rates, View[double](gains)) else None


cdef class PosedChain:
    cdef unique_ptr[UntilAnalysis] analysis
    cdef object viewed, gains
    cdef readonly object unknown, values, reached
    cdef readonly bint is_whole

    def solve(self, weights, values, effort, last_effort):
        cdef UntilAnalysis* own = self.analysis.get()
        cdef unique_ptr[ChainSolver[double]] solver
        errors = zeros(len(values), ERRORS)
        cdef Doubles on_edges = View[double](weights), solved = View[double](values)
        if effort is not None:
            solver.reset(solver_of_doubles(effort))
            own.solve_chain(solver.get()[0], on_edges, solved, View[float](errors))
        worst = own.finish(solved, View[float](errors))
        if worst == INFINITY and np.isinf(errors).any():
            coarser = last_effort()
            solver.reset(solver_of_doubles(coarser))
            own.solve_rest(solver.get()[0], on_edges, View[double](self.gains), solved, View[float](errors))
            worst = own.finish(solved, View[float](errors))
        return errors, worst


def posed_chain(matrix, stay, goal, bint is_negated, gains, roots, size_t spare):
    cdef Graph graph = Graph(matrix)
    cdef PosedChain chain = PosedChain()
    chain.viewed, chain.gains = (matrix.offsets, matrix.targets, goal), gains
    chain.unknown, chain.values = empty(graph.size(), MASK), empty(graph.size())
    chain.analysis.reset(_analysis(graph, stay, goal, chain.unknown, chain.values))
    cdef UntilAnalysis* own = chain.analysis.get()
    if goal is not None and not own.confine(View[uint32_t](roots), spare):
        return None
    own.find_components()
    own.pose_chain(View[double](gains), is_negated)
    chain.is_whole, chain.reached = own.is_whole, (own.reached_states, own.reached_edges)
    return chain


def within_time(matrix, stay, goal, bint is_negated, double time, size_t most_work):
    cdef Graph graph = Graph(matrix)
    cdef unique_ptr[UntilAnalysis] analysis
    unknown, values, errors = empty(graph.size(), MASK), empty(graph.size()), zeros(graph.size(), ERRORS)
    analysis.reset(_analysis(graph, stay, goal, unknown, values))
    cdef UntilAnalysis* own = analysis.get()
    cdef Doubles jumps = View[double](matrix.weights), rates = View[double](matrix.exit_rates)
    own.find_components()
    own.pose_timed(is_negated)
    error = uniformise_briefly(graph, jumps, rates, View[uint8_t](unknown), time, most_work, View[double](values))
    own.finish(View[double](values), View[float](errors))
    return values, error


def on_mdp(matrix, stay, goal, bint is_negated, gains, bint maximise, solve):
    cdef Graph graph = Graph(matrix)
    cdef unique_ptr[UntilAnalysis] analysis
    unknown, values = empty(graph.size(), MASK), empty(graph.size())
    classes, allowed = empty(graph.size(), STATES), None
    classes.fill(NONE)
    analysis.reset(_analysis(graph, stay, goal, unknown, values))
    cdef UntilAnalysis* own = analysis.get()
    own.find_components()
    if gains is None:
        own.pose_probability(maximise, is_negated, View[uint32_t](classes))
    elif maximise:
        own.pose_maximal_reward(View[double](gains), View[uint32_t](classes))
    else:
        allowed = zeros(graph.rows(), MASK)
        if not own.pose_minimal_reward(View[double](gains), View[uint32_t](classes), View[uint8_t](allowed)):
            allowed = None
    if solve is None:
        errors = zeros(graph.size(), ERRORS)
    else:
        own.find_unknown_components()
        components = _copied(own.components.order), _copied(own.components.bounds), _copied(own.components.bottoms)
        values, errors = solve(unknown, values, allowed, classes, components)
    return values, errors, own.finish(View[double](values), View[float](errors))


cdef _copied(Array[uint32_t]& items):
    """For a short array, this is quicker than `to_numpy`."""
    array = empty(items.size(), STATES)
    cdef View[uint32_t] room = View[uint32_t](array)
    cdef size_t place
    for place in range(items.size()):
        room[place] = items[place]
    return array


cdef UntilAnalysis* _analysis(const Graph& graph, stay, goal, unknown, values) except NULL:
    return new UntilAnalysis(
        graph, View[uint8_t](stay), View[uint8_t](goal), View[uint8_t](unknown), View[double](values)
    )
