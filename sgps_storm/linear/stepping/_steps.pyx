"""The stepper of steps.hpp, for doubles, long doubles and balls, and the squares of squaring.hpp."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libcpp.memory cimport unique_ptr

from sgps_storm.base.kernel cimport Array, View, to_numpy

ctypedef long double extended


cdef extern from "sgps_storm/linear/stepping/steps.hpp" namespace "sgps":
    const double _LEAST_MEAN "sgps::LEAST_MEAN"

    Array[uint32_t] _depths_from "sgps::depths_from"(object, View[uint8_t], View[uint32_t], uint32_t) except +

    cppclass Ball:
        pass

    cppclass Picks:
        View[uint32_t] current
        double slack
        Array[uint32_t] states
        Array[uint32_t] choices
        Array[uint64_t] steps

    cppclass _Stepper "sgps::Stepper"[T]:
        _Stepper(object, View[uint8_t], View[double], int, bint, View[uint32_t]) except +
        void advance(View[double], uint64_t, size_t, View[uint32_t], View[double], Picks&) except +
        void advance_long "advance"(View[extended], uint64_t, size_t, View[uint32_t], View[extended], Picks&) except +


cdef extern from "sgps_storm/linear/stepping/squaring.hpp" namespace "sgps":
    const size_t _TILE_COLUMNS "sgps::TILE_COLUMNS"

    void _add_square "sgps::add_square"(View[double], size_t, View[double], size_t) except +

LEAST_MEAN, TILE_COLUMNS = _LEAST_MEAN, _TILE_COLUMNS


def add_square(matrix, size_t size, result, size_t threads):
    _add_square(View[double](matrix), size, View[double](result), threads)


def depths_from(matrix, active, roots, uint32_t most):
    cdef Array[uint32_t] depths = _depths_from(matrix, View[uint8_t](active), View[uint32_t](roots), most)
    return to_numpy(depths)


cdef class Stepper:
    cdef unique_ptr[_Stepper[double]] plain
    cdef unique_ptr[_Stepper[extended]] longer
    cdef unique_ptr[_Stepper[Ball]] balls

    def __cinit__(self, matrix, active, gains, int sign, bint probabilities, dtype, depths):
        cdef View[uint8_t] mask = View[uint8_t](active)
        cdef View[uint32_t] deep = View[uint32_t](depths)
        cdef View[double] earned = View[double](None if gains is None else gains.view("d"))
        if dtype.names:
            self.balls.reset(new _Stepper[Ball](matrix, mask, earned, sign, probabilities, deep))
        elif dtype.char == "g":
            self.longer.reset(new _Stepper[extended](matrix, mask, earned, sign, probabilities, deep))
        else:
            self.plain.reset(new _Stepper[double](matrix, mask, earned, sign, probabilities, deep))

    def advance(self, values, uint64_t steps, size_t threads, watched=None, trace=None, choices=None, double slack=0):
        cdef View[uint32_t] states = View[uint32_t](watched)
        cdef View[double] numbers, room
        cdef Picks picks
        picks.current, picks.slack = View[uint32_t](choices), slack
        if self.longer:
            self.longer.get().advance_long(View[extended](values), steps, threads, states, View[extended](trace), picks)
        else:
            numbers, room = View[double](values.view("d")), View[double](None if trace is None else trace.view("d"))
            if self.balls:
                self.balls.get().advance(numbers, steps, threads, states, room, picks)
            else:
                self.plain.get().advance(numbers, steps, threads, states, room, picks)
        if choices is None:
            return None
        return to_numpy(picks.states), to_numpy(picks.steps), to_numpy(picks.choices)
