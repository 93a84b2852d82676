"""The solver of solver.hpp, for doubles and for Python's numbers."""

from libc.stdint cimport uint8_t, uint32_t
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector

from sgps_storm.base.kernel cimport Exact, Graph, View, stored
from sgps_storm.graph.components cimport ComponentSearch


cdef extern from "sgps_storm/linear/solver.hpp" namespace "sgps":
    cppclass Demands:
        bint last_resort

    cppclass Stages:
        size_t thinnings, dissections, factorisations

    cppclass KeptFactors[T]:
        Stages stages

    cppclass Solver[T]:
        Graph graph
        View[T] weights
        vector[View[T]] sides
        View[float] errors
        bint transposed
        Demands demands
        Solver(object effort, size_t threads, KeptFactors[T]* kept) except +
        void solve(View[uint32_t] order, View[uint32_t] starts, View[uint8_t] unknown) except +
        void find_frequent(View[uint32_t] order, View[uint32_t] starts) except +
        void average(View[uint32_t] order, View[uint32_t] starts) except +
        void solve(const ComponentSearch&, View[uint8_t] unknown) except +

    cppclass OwnChainSolver[T](ChainSolver[T]):
        OwnChainSolver(object effort, size_t threads) except +


cdef ChainSolver[double]* solver_of_doubles(effort) except NULL:
    return new OwnChainSolver[double](effort, effort.threads)


cdef ChainSolver[Exact]* solver_of_objects(effort) except NULL:
    return new OwnChainSolver[Exact](effort, 1)


cdef class Visits:
    """For kernels that solve many transposed systems of doubles. It keeps its buffers between them."""

    def __cinit__(self, effort):
        cdef Solver[double]* solver = new Solver[double](effort, 1, NULL)
        self.solver, self.effort = solver, effort
        solver.transposed = True
        solver.sides.resize(1)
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


cdef class Factors:
    cdef KeptFactors[double] doubles
    cdef KeptFactors[Exact] exact
    cdef readonly object matrix

    def __cinit__(self, matrix):
        self.matrix = matrix

    def stages(self):
        cdef Stages* stages = &self.exact.stages if self.matrix.exact else &self.doubles.stages
        return stages.thinnings, stages.dissections, stages.factorisations


def solve(components, unknown, sides, errors, bint transposed, effort, Factors kept):
    cdef unique_ptr[Solver[Exact]] exact
    cdef unique_ptr[Solver[double]] doubles
    cdef View[uint32_t] order = View[uint32_t](components.order), starts = View[uint32_t](components.bounds)
    cdef KeptFactors[Exact]* exact_kept = NULL
    cdef KeptFactors[double]* doubles_kept = NULL
    if kept is not None:
        exact_kept, doubles_kept = &kept.exact, &kept.doubles
    if components.matrix.exact:
        exact.reset(new Solver[Exact](effort, 1, exact_kept))
        _pose[Exact](exact.get(), components.matrix, sides, errors, transposed)
        exact.get().solve(order, starts, View[uint8_t](unknown))
    else:
        doubles.reset(new Solver[double](effort, effort.threads, doubles_kept))
        _pose[double](doubles.get(), components.matrix, sides, errors, transposed)
        doubles.get().solve(order, starts, View[uint8_t](unknown))


def average(matrix, order, starts, sides, errors, effort):
    cdef unique_ptr[Solver[Exact]] exact
    cdef unique_ptr[Solver[double]] doubles
    if matrix.exact:
        exact.reset(new Solver[Exact](effort, 1, NULL))
        _pose[Exact](exact.get(), matrix, sides, errors, False)
        exact.get().average(View[uint32_t](order), View[uint32_t](starts))
    else:
        doubles.reset(new Solver[double](effort, effort.threads, NULL))
        _pose[double](doubles.get(), matrix, sides, errors, False)
        doubles.get().average(View[uint32_t](order), View[uint32_t](starts))


def find_frequent(matrix, order, starts, effort):
    cdef unique_ptr[Solver[double]] doubles
    doubles.reset(new Solver[double](effort, 1, NULL))
    _pose[double](doubles.get(), matrix, (), None, False)
    doubles.get().find_frequent(View[uint32_t](order), View[uint32_t](starts))


cdef int _pose(Solver[stored]* solver, matrix, sides, errors, bint transposed) except -1:
    solver.graph, solver.errors, solver.transposed = Graph(matrix), View[float](errors), transposed
    if stored is Exact:
        solver.weights = View[Exact](matrix.weights)
        for side in sides:
            solver.sides.push_back(View[Exact](side))
    else:
        solver.weights = View[double](matrix.weights)
        for side in sides:
            solver.sides.push_back(View[double](side))
    return 0
