# Cython's view of sparse_rows.hpp.
from libc.stdint cimport int64_t, uint32_t
from libcpp.vector cimport vector

from sgps_storm.base.kernel cimport Wide


cdef extern from "sgps_storm/linear/direct/sparse_rows.hpp" namespace "sgps":
    double mantissa_of(const Wide&)
    int64_t exponent_of(const Wide&)

    cppclass SparseRows[T]:
        vector[uint32_t] gained
        void resize(size_t) except +
        size_t size(uint32_t)
        uint32_t target(uint32_t, size_t)
        T weight(uint32_t, size_t)
        void release(uint32_t)
        void add(uint32_t, uint32_t, const T&) except +
        T take(uint32_t, uint32_t)
        void add_row(uint32_t, uint32_t, const T&) except +
        void divide_by_sum(uint32_t) except +
