"""The stepper of steps.hpp, for doubles and for long doubles, and the squares of squaring.hpp."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libcpp.memory cimport unique_ptr

from sgps_storm.base.kernel cimport View

ctypedef long double extended


cdef extern from "sgps_storm/linear/stepping/steps.hpp" namespace "sgps":
    const double _LEAST_MEAN "sgps::LEAST_MEAN"

    cppclass _Stepper "sgps::Stepper"[T]:
        _Stepper(object, View[uint8_t], View[double], int, bint) except +
        void advance(View[T], uint64_t, size_t, View[uint32_t], View[T]) except +


cdef extern from "sgps_storm/linear/stepping/squaring.hpp" namespace "sgps":
    const size_t _TILE_COLUMNS "sgps::TILE_COLUMNS"

    void _add_square "sgps::add_square"(View[double], size_t, View[double], size_t) except +

LEAST_MEAN, TILE_COLUMNS = _LEAST_MEAN, _TILE_COLUMNS


def add_square(matrix, size_t size, result, size_t threads):
    _add_square(View[double](matrix), size, View[double](result), threads)


cdef class Stepper:
    cdef unique_ptr[_Stepper[double]] plain
    cdef unique_ptr[_Stepper[extended]] longer

    def __cinit__(self, matrix, active, gains, int sign, bint probabilities, bint is_long):
        cdef View[uint8_t] mask = View[uint8_t](active)
        if is_long:
            self.longer.reset(new _Stepper[extended](matrix, mask, View[double](gains), sign, probabilities))
        else:
            self.plain.reset(new _Stepper[double](matrix, mask, View[double](gains), sign, probabilities))

    def advance(self, values, uint64_t steps, size_t threads, watched=None, trace=None):
        cdef View[uint32_t] states = View[uint32_t](watched)
        if self.longer:
            self.longer.get().advance(View[extended](values), steps, threads, states, View[extended](trace))
        else:
            self.plain.get().advance(View[double](values), steps, threads, states, View[double](trace))
