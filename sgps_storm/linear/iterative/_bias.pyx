"""The search of bias.hpp."""

from libc.stdint cimport uint32_t
from libcpp.memory cimport unique_ptr

from sgps_storm.base.kernel cimport Graph, View


cdef extern from "sgps_storm/linear/iterative/bias.hpp" namespace "sgps":
    cppclass BiasSearch:
        double lower, upper, rounding
        size_t products
        BiasSearch(Graph, View[double], View[uint32_t], size_t threads) except +
        void start(View[double]) except +
        void improve(View[double], double reduction, size_t patience) except +

    size_t _least_depth "sgps::least_depth"(Graph, View[uint32_t]) except +


def least_depth(matrix, states):
    return _least_depth(Graph(matrix), View[uint32_t](states))


cdef class Bias:
    cdef unique_ptr[BiasSearch] search
    cdef object matrix, states, side

    def __init__(self, matrix, states, size_t threads):
        self.matrix, self.states = matrix, states
        self.search.reset(new BiasSearch(Graph(matrix), View[double](matrix.weights), View[uint32_t](states), threads))

    @property
    def bounds(self):
        return self.search.get().lower, self.search.get().upper

    @property
    def rounding(self):
        return self.search.get().rounding

    @property
    def products(self):
        return self.search.get().products

    def start(self, side):
        self.side = side
        self.search.get().start(View[double](side))

    def improve(self, double reduction, size_t patience):
        self.search.get().improve(View[double](self.side), reduction, patience)
