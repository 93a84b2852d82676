"""The decision diagrams of diagrams.hpp."""

cimport cython
from cpython.ref cimport PyObject
from libc.stdint cimport uint32_t, uint64_t
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

ctypedef uint32_t Ref


cdef extern from "sgps_storm/symbolic/diagrams.hpp" namespace "sgps":
    const Ref HAS_FAULT, NUMBER_MASK, ZERO_LEAF, ONE_LEAF, FAULT_LEAF
    Ref leaf_ref(uint32_t number)

    cpdef enum Algebra:
        ANY_FUNCTION, LIKE_SUM, LIKE_PRODUCT

    cppclass DiagramStore:
        uint32_t bits, sum, product
        uint64_t budget
        size_t most_nodes
        PyObject* exhausted
        DiagramStore() except +
        bint is_full()
        void spend(uint64_t work) except +
        uint32_t add_root(Ref) except +
        void drop_root(uint32_t place)
        Ref root(uint32_t place)
        void collect() except +
        uint32_t define(Algebra, PyObject* on_leaves) except +
        Ref node(uint32_t level, Ref low, Ref high) except +
        Ref choose(Ref, Ref, Ref) except +
        Ref apply(uint32_t operation, Ref, Ref) except +
        Ref image(Ref, Ref) except +
        Ref preimage(Ref, Ref, Ref) except +
        Ref multiply(Ref, Ref, Ref) except +
        vector[uint32_t] leaves(Ref) except +
        Ref replace(Ref, unordered_map[uint32_t, Ref]) except +
        double count(Ref) except +


ZERO, ONE, FAULT = ZERO_LEAF & NUMBER_MASK, ONE_LEAF & NUMBER_MASK, FAULT_LEAF & NUMBER_MASK

# What making a Diagram costs, in steps.
cdef uint64_t HANDLE_STEPS = 4


class Exhausted(Exception):
    pass


cdef class Diagrams:
    cdef DiagramStore store
    cdef list functions

    def __init__(self, uint32_t bits, size_t most_nodes, add, multiply):
        self.functions = []
        self.store.bits, self.store.most_nodes = bits, min(most_nodes, NUMBER_MASK // 2)
        self.store.exhausted = <PyObject*>Exhausted
        self.store.sum, self.store.product = self.define(LIKE_SUM, add), self.define(LIKE_PRODUCT, multiply)

    cdef Diagram kept(self, Ref ref):
        cdef uint32_t place = self.store.add_root(ref)
        cdef Diagram diagram = Diagram.__new__(Diagram)
        diagram.owner, diagram.place = self, place
        self.store.collect()
        self.store.spend(HANDLE_STEPS)
        return diagram

    @property
    def is_full(self):
        return self.store.is_full()

    @property
    def sum(self):
        return self.store.sum

    def allow(self, uint64_t budget):
        self.store.budget = budget

    def spend(self, uint64_t steps):
        self.store.spend(steps)

    def define(self, Algebra algebra, on_leaves):
        self.functions.append(on_leaves)
        return self.store.define(algebra, <PyObject*>on_leaves)

    def leaf(self, uint32_t number):
        return self.kept(leaf_ref(number))

    def node(self, uint32_t level, Diagram low not None, Diagram high not None):
        return self.kept(self.store.node(level, low.ref(), high.ref()))


@cython.final
@cython.no_gc_clear
cdef class Diagram:
    cdef Diagrams owner
    cdef uint32_t place

    def __dealloc__(self):
        if self.owner is not None:
            self.owner.store.drop_root(self.place)

    cdef Ref ref(self):
        return self.owner.store.root(self.place)

    def __bool__(self):
        return self.ref() != ZERO_LEAF

    def __and__(self, Diagram other not None):
        return self.owner.kept(self.owner.store.choose(self.ref(), other.ref(), ZERO_LEAF))

    def __or__(self, Diagram other not None):
        return self.owner.kept(self.owner.store.choose(self.ref(), ONE_LEAF, other.ref()))

    def __invert__(self):
        return self.owner.kept(self.owner.store.choose(self.ref(), ZERO_LEAF, ONE_LEAF))

    def __sub__(self, Diagram other not None):
        return self.owner.kept(self.owner.store.choose(other.ref(), ZERO_LEAF, self.ref()))

    @property
    def has_fault(self):
        return self.ref() & HAS_FAULT != 0

    def choose(self, Diagram yes not None, Diagram no not None):
        return self.owner.kept(self.owner.store.choose(self.ref(), yes.ref(), no.ref()))

    def apply(self, uint32_t operation, Diagram other not None):
        return self.owner.kept(self.owner.store.apply(operation, self.ref(), other.ref()))

    def image(self, Diagram edges not None):
        return self.owner.kept(self.owner.store.image(self.ref(), edges.ref()))

    def preimage(self, Diagram edges not None, Diagram within not None):
        return self.owner.kept(self.owner.store.preimage(within.ref(), edges.ref(), self.ref()))

    def multiply(self, Diagram values not None, Diagram within not None):
        return self.owner.kept(self.owner.store.multiply(within.ref(), self.ref(), values.ref()))

    def leaves(self):
        return self.owner.store.leaves(self.ref())

    def replace(self, other):
        cdef unordered_map[uint32_t, Ref] refs
        cdef Diagram diagram
        others = {leaf: other(leaf) for leaf in self.leaves()}
        for leaf, diagram in others.items():
            refs[leaf] = diagram.ref()
        return self.owner.kept(self.owner.store.replace(self.ref(), refs))

    def count(self):
        return self.owner.store.count(self.ref())
