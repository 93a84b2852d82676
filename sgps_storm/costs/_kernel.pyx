"""The kernels of levels.hpp and unfolding.hpp."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libcpp.memory cimport unique_ptr

from sgps_storm.base.kernel cimport Array, Graph, View, to_numpy


cdef extern from "sgps_storm/costs/levels.hpp" namespace "sgps":
    cppclass _LevelKernel "sgps::LevelKernel":
        uint64_t work
        Array[uint64_t] switches
        void note_picks() except +
        double begin(View[uint64_t], object, object, object) except +
        void last(View[uint64_t])
        bint upcoming(View[uint64_t])
        size_t advance(View[uint64_t], size_t, View[uint64_t], object, object) except +

    _LevelKernel* new_level_kernel(object, View[uint64_t], View[uint32_t], object, bint, bint) except +


cdef extern from "sgps_storm/costs/unfolding.hpp" namespace "sgps":
    cppclass Unfolded:
        Array[uint64_t] keys
        Array[uint32_t] roots, targets

    bint _unfold "sgps::unfold"(
        Graph, View[uint32_t], View[uint32_t], View[uint64_t], View[uint64_t], View[uint32_t], View[uint8_t],
        View[uint32_t], size_t, Unfolded&,
    ) except +


cdef class LevelKernel:
    cdef unique_ptr[_LevelKernel] own
    cdef object ports, roots, known

    def __cinit__(self, ports, costs, roots, start, bint is_long):
        cdef bint is_exact = start.dtype == object
        self.ports, self.roots = ports, roots
        self.own.reset(new_level_kernel(ports, View[uint64_t](costs), View[uint32_t](roots), start, is_exact, is_long))

    @property
    def work(self):
        return self.own.get().work

    def begin(self, level, equations, order, known):
        self.known = known
        return self.own.get().begin(View[uint64_t](level), equations, order, known)

    def note_picks(self):
        self.own.get().note_picks()

    def switches(self):
        return to_numpy(self.own.get().switches).reshape(-1, 4)

    def last(self, level):
        self.own.get().last(View[uint64_t](level))

    def upcoming(self, level):
        return self.own.get().upcoming(View[uint64_t](level))

    def advance(self, horizon, size_t most, levels, rows, solve):
        return self.own.get().advance(View[uint64_t](horizon), most, View[uint64_t](levels), rows, solve)


def unfold(matrix, classes, marks, costs, caps, groups, expires, roots, size_t limit):
    cdef Unfolded found
    if not _unfold(
        Graph(matrix), View[uint32_t](classes), View[uint32_t](marks), View[uint64_t](costs), View[uint64_t](caps),
        View[uint32_t](groups), View[uint8_t](expires), View[uint32_t](roots), limit, found,
    ):
        return None
    return to_numpy(found.keys), to_numpy(found.roots), to_numpy(found.targets)
