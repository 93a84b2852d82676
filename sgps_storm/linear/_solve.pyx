"""The solver of solver.hpp, for doubles and for Python's numbers."""

from libc.stdint cimport uint8_t, uint32_t
from libcpp.memory cimport make_unique, unique_ptr
from libcpp.vector cimport vector

from sgps_storm.base.kernel cimport Exact, Graph, View, stored
from sgps_storm.graph.components cimport ComponentSearch


cdef extern from "sgps_storm/linear/solver.hpp" namespace "sgps":
    cppclass Team:
        Team(size_t members)

    cppclass Demands:
        double tolerance
        double enough
        double entries
        bint last_resort

    cppclass Solver[T]:
        Graph graph
        View[T] weights
        vector[View[T]] sides
        View[float] errors
        bint transposed
        Demands demands
        Team* team
        void solve(View[uint32_t] order, View[uint32_t] starts, View[uint8_t] unknown) except +
        void find_frequent(View[uint32_t] order, View[uint32_t] starts) except +
        void average(View[uint32_t] order, View[uint32_t] starts) except +
        void solve(const ComponentSearch&, View[uint8_t] unknown) except +

    cppclass OwnChainSolver[T](ChainSolver[T]):
        OwnChainSolver(const Demands&, size_t threads) except +


cdef ChainSolver[double]* solver_of_doubles(effort) except NULL:
    cdef Demands demands
    _demand(&demands, effort)
    return new OwnChainSolver[double](demands, effort.threads)


cdef ChainSolver[Exact]* solver_of_objects(effort) except NULL:
    cdef Demands demands
    _demand(&demands, effort)
    return new OwnChainSolver[Exact](demands, 1)


cdef class Visits:
    """For kernels that solve many transposed systems of doubles. It keeps its buffers between them."""

    def __cinit__(self, effort):
        cdef Solver[double]* solver = new Solver[double]()
        self.solver = solver
        solver.transposed = True
        solver.sides.resize(1)
        _demand(&solver.demands, effort)
        solver.demands.last_resort = False

    def __dealloc__(self):
        cdef Solver[double]* solver = <Solver[double]*>self.solver
        del solver

    cdef int find(
        self, const Graph& graph, View[double] weights, const ComponentSearch& components, View[uint8_t] unknown,
        View[double] mass, View[float] errors,
    ) except -1:
        cdef Solver[double]* solver = <Solver[double]*>self.solver
        solver.graph, solver.weights, solver.errors = graph, weights, errors
        solver.sides[0] = mass
        solver.solve(components, unknown)
        return 0


cdef int _demand(Demands* demands, effort) except -1:
    demands.tolerance, demands.enough, demands.entries = effort.tolerance, effort.enough, effort.entries
    return 0


def solve(components, unknown, sides, errors, bint transposed, effort):
    cdef Solver[Exact] exact
    cdef Solver[double] doubles
    cdef unique_ptr[Team] team = make_unique[Team](<size_t>effort.threads)
    cdef View[uint32_t] order = View[uint32_t](components.order), starts = View[uint32_t](components.bounds)
    exact.transposed = doubles.transposed = transposed
    if components.matrix.exact:
        _pose[Exact](&exact, components.matrix, sides, errors, effort, team.get())
        exact.solve(order, starts, View[uint8_t](unknown))
    else:
        _pose[double](&doubles, components.matrix, sides, errors, effort, team.get())
        doubles.solve(order, starts, View[uint8_t](unknown))


def average(matrix, order, starts, sides, errors, effort):
    cdef Solver[Exact] exact
    cdef Solver[double] doubles
    cdef unique_ptr[Team] team = make_unique[Team](<size_t>effort.threads)
    if matrix.exact:
        _pose[Exact](&exact, matrix, sides, errors, effort, team.get())
        exact.average(View[uint32_t](order), View[uint32_t](starts))
    else:
        _pose[double](&doubles, matrix, sides, errors, effort, team.get())
        doubles.average(View[uint32_t](order), View[uint32_t](starts))


def find_frequent(matrix, order, starts):
    cdef Solver[double] doubles
    doubles.graph, doubles.weights = Graph(matrix), View[double](matrix.weights)
    doubles.find_frequent(View[uint32_t](order), View[uint32_t](starts))


cdef int _pose(Solver[stored]* solver, matrix, sides, errors, effort, Team* team) except -1:
    solver.graph, solver.errors, solver.team = Graph(matrix), View[float](errors), team
    _demand(&solver.demands, effort)
    if stored is Exact:
        solver.weights = View[Exact](matrix.weights)
        for side in sides:
            solver.sides.push_back(View[Exact](side))
    else:
        solver.weights = View[double](matrix.weights)
        for side in sides:
            solver.sides.push_back(View[double](side))
    return 0
