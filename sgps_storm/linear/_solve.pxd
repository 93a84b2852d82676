from libc.stdint cimport uint8_t

from sgps_storm.base.kernel cimport Exact, Graph, View
from sgps_storm.graph.components cimport ComponentSearch


cdef extern from "sgps_storm/linear/interface.hpp" namespace "sgps":
    cppclass ChainSolver[T]:
        pass


# The caller owns the result, and keeps `effort` alive for as long.
cdef ChainSolver[double]* solver_of_doubles(effort) except NULL
cdef ChainSolver[Exact]* solver_of_objects(effort) except NULL


cdef class Visits:
    cdef void* solver
    cdef object effort

    cdef int find(
        self, const Graph& graph, View[double] weights, const ComponentSearch& components, View[uint8_t] unknown,
        View[double] mass, View[float] errors,
    ) except -1
