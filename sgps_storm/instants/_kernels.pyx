"""The kernels of erasure.hpp and intervals.hpp."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libcpp.memory cimport unique_ptr

from sgps_storm.base.kernel cimport Array, Graph, View, to_numpy


cdef extern from "sgps_storm/instants/erasure.hpp" namespace "sgps":
    cppclass EarningRows:
        Array[uint64_t] offsets
        Array[uint32_t] targets
        Array[double] weights, gains

    struct ErasureLimits:
        size_t widest
        double lightest
        size_t work

    cppclass InstantErasure:
        bint failed
        double roundings
        Array[uint32_t] states
        Array[uint64_t] choices
        EarningRows kept, starts
        InstantErasure(Graph, View[double], View[double], View[uint8_t], View[uint8_t], ErasureLimits) except +
        void run(View[uint32_t] order, View[uint32_t] bounds, View[uint32_t] roots) except +


cdef extern from "sgps_storm/instants/intervals.hpp" namespace "sgps":
    const double LEAST_KEPT "sgps::Intervals::FLOOR"

    cppclass Intervals:
        Intervals(Graph, View[double], View[double], double sign) except +
        void run(double* values, double* regrets, View[double] poisson, size_t count) except +


FLOOR = LEAST_KEPT


def erase(components, gains, is_instant, is_stopped, roots, limits):
    cdef ErasureLimits own_limits
    own_limits.widest, own_limits.lightest, own_limits.work = limits
    cdef unique_ptr[InstantErasure] owner
    matrix = components.matrix
    owner.reset(new InstantErasure(
        Graph(matrix), View[double](matrix.weights), View[double](gains), View[uint8_t](is_instant),
        View[uint8_t](is_stopped), own_limits,
    ))
    cdef InstantErasure* erasure = owner.get()
    erasure.run(View[uint32_t](components.order), View[uint32_t](components.bounds), View[uint32_t](roots))
    if erasure.failed:
        return None
    states, choices = to_numpy(erasure.states), to_numpy(erasure.choices)
    return states, choices, _arrays(&erasure.kept), _arrays(&erasure.starts), erasure.roundings


def step_back(matrix, leaving, double sign, values, regrets, poisson, size_t count):
    cdef unique_ptr[Intervals] intervals
    intervals.reset(new Intervals(Graph(matrix), View[double](matrix.weights), View[double](leaving), sign))
    intervals.get().run(&View[double](values)[0], &View[double](regrets)[0], View[double](poisson), count)


cdef object _arrays(EarningRows* rows):
    return to_numpy(rows.offsets), to_numpy(rows.targets), to_numpy(rows.weights), to_numpy(rows.gains).reshape(-1, 2)
