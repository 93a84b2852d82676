"""The policy iteration of differences.hpp."""

from libcpp.memory cimport unique_ptr


cdef extern from "sgps_storm/optimal/differences.hpp" namespace "sgps":
    cppclass DifferenceIteration:
        double solve(object, object, object, object, double, double) except +


def solve(problem, policy, bounds, effort, double aim, double negligible):
    cdef unique_ptr[DifferenceIteration] iteration
    iteration.reset(new DifferenceIteration())
    return iteration.get().solve(problem, policy, bounds, effort, aim, negligible)
