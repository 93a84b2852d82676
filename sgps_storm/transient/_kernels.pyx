"""The kernels of parts.hpp, lumping.hpp, relaxation.hpp and stepper.hpp."""

from libc.stdint cimport uint32_t, uint64_t
from libcpp.memory cimport unique_ptr

from sgps_storm.base.kernel cimport Array, Graph, View, to_numpy

ctypedef long double extended


cdef extern from "sgps_storm/transient/parts.hpp" namespace "sgps":
    cppclass Part:
        Array[uint64_t] offsets
        Array[uint32_t] targets, members, numbers
        Array[double] rates, leaks, gains
        double error
        void cut(Graph, View[double], View[double], View[uint32_t], View[uint32_t], View[double]) except +

    void _spread_mass "sgps::spread_mass"(
        Graph, View[double], View[double], size_t, View[double], View[double]
    ) except +


cdef extern from "sgps_storm/transient/lumping.hpp" namespace "sgps":
    cppclass Lumping:
        Array[uint32_t] block_of
        Lumping(Graph, View[double]) except +
        void respect(View[double]) except +
        bint refine(double, size_t) except +
        double deviation() except +


cdef extern from "sgps_storm/transient/relaxation.hpp" namespace "sgps":
    const size_t _POLYNOMIAL_TERMS "sgps::POLYNOMIAL_TERMS"

    struct Defects:
        double residual, leap, terms

    cppclass _Relaxer "sgps::Relaxer":
        _Relaxer(Graph, View[double], View[double], View[double], View[double]) except +
        void write_masses(View[double])
        size_t work()
        void begin(double) except +
        Defects defects() except +
        void damp()
        void improve(double, double, size_t) except +
        double finish(View[double], View[extended])


cdef extern from "sgps_storm/transient/stepper.hpp" namespace "sgps":
    const double _LEAST_VALUE "sgps::LEAST_VALUE"

    cppclass TimeStepper[T]:
        TimeStepper(Graph, View[double], View[double], double, View[T], View[uint32_t]) except +
        size_t bytes()
        void advance(size_t, View[T], size_t) except +
        void survey(T, View[T])

    void _add_product "sgps::add_sparse_product"[T](Graph, View[T], View[T], View[T]) except +

LEAST_VALUE = _LEAST_VALUE
POLYNOMIAL_TERMS = _POLYNOMIAL_TERMS


def cut(matrix, scales, classes, roots, worths):
    cdef Part part
    part.cut(
        Graph(matrix), View[double](matrix.weights), View[double](scales), View[uint32_t](classes),
        View[uint32_t](roots), View[double](worths),
    )
    return {
        "offsets": to_numpy(part.offsets),
        "targets": to_numpy(part.targets),
        "rates": to_numpy(part.rates),
        "members": to_numpy(part.members),
        "numbers": to_numpy(part.numbers),
        "leaks": to_numpy(part.leaks),
        "gains": to_numpy(part.gains),
        "error": part.error,
    }


def spread_mass(matrix, exits, size_t sweeps, waiting, times):
    cdef View[double] rates = View[double](matrix.weights)
    _spread_mass(Graph(matrix), rates, View[double](exits), sweeps, View[double](waiting), View[double](times))


def lump(matrix, columns, double most_work, size_t most_blocks):
    cdef unique_ptr[Lumping] lumping
    lumping.reset(new Lumping(Graph(matrix), View[double](matrix.weights)))
    for column in columns:
        lumping.get().respect(View[double](column))
    if not lumping.get().refine(most_work, most_blocks):
        return None
    deviation = lumping.get().deviation()
    return to_numpy(lumping.get().block_of), deviation


def add_product(matrix, dense, result):
    cdef Graph graph = Graph(matrix)
    if dense.dtype.char == "d":
        _add_product(graph, View[double](matrix.weights), View[double](dense), View[double](result))
    else:
        _add_product(graph, View[extended](matrix.weights), View[extended](dense), View[extended](result))


cdef class Stepper:
    cdef unique_ptr[TimeStepper[double]] plain
    cdef unique_ptr[TimeStepper[extended]] longer

    def __cinit__(self, matrix, leaks, double rate, start, roots):
        cdef Graph graph = Graph(matrix)
        cdef View[double] rates = View[double](matrix.weights), leaking = View[double](leaks)
        cdef View[uint32_t] watched = View[uint32_t](roots)
        if start.dtype.char == "d":
            self.plain.reset(new TimeStepper[double](graph, rates, leaking, rate, View[double](start), watched))
        else:
            self.longer.reset(new TimeStepper[extended](graph, rates, leaking, rate, View[extended](start), watched))

    def bytes(self):
        return self.longer.get().bytes() if self.longer else self.plain.get().bytes()

    def advance(self, size_t steps, record, size_t threads):
        if self.longer:
            self.longer.get().advance(steps, View[extended](record), threads)
        else:
            self.plain.get().advance(steps, View[double](record), threads)

    def survey(self, double small, found):
        if self.longer:
            self.longer.get().survey(small, View[extended](found))
        else:
            self.plain.get().survey(small, View[double](found))


cdef class Relaxer:
    cdef unique_ptr[_Relaxer] own

    def __cinit__(self, matrix, leaks, weights, masses):
        cdef View[double] rates = View[double](matrix.weights), starts = View[double](masses)
        self.own.reset(new _Relaxer(Graph(matrix), rates, View[double](leaks), View[double](weights), starts))

    def write_masses(self, masses):
        self.own.get().write_masses(View[double](masses))

    def work(self):
        return self.own.get().work()

    def begin(self, double length):
        self.own.get().begin(length)

    def defects(self):
        cdef Defects found = self.own.get().defects()
        return found.residual, found.leap, found.terms

    def damp(self):
        self.own.get().damp()

    def improve(self, double goal, double reduction, size_t cycles):
        self.own.get().improve(goal, reduction, cycles)

    def finish(self, rewards, expected):
        return self.own.get().finish(View[double](rewards), View[extended](expected))
