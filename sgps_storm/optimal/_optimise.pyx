"""The optimiser of optimiser.hpp, for doubles and for Python's numbers."""

from libcpp.memory cimport unique_ptr

from sgps_storm.base.kernel cimport Exact
from sgps_storm.linear._solve cimport ChainSolver, solver_of_doubles, solver_of_objects


cdef extern from "sgps_storm/optimal/optimiser.hpp" namespace "sgps":
    cppclass Optimiser[T]:
        Optimiser(object effort, ChainSolver[T]*) except +
        void solve(object, object, object, object, object, object) except +


def solve(problem, solution, components, rounding, effort, gaps, rescue):
    cdef unique_ptr[Optimiser[Exact]] exact
    cdef unique_ptr[Optimiser[double]] doubles
    if problem.matrix.exact:
        exact.reset(new Optimiser[Exact](effort, solver_of_objects(effort)))
        exact.get().solve(problem, solution, components, rounding, gaps, rescue)
    else:
        doubles.reset(new Optimiser[double](effort, solver_of_doubles(effort)))
        doubles.get().solve(problem, solution, components, rounding, gaps, rescue)
