"""The colour refinement of colours.hpp, and the maps of orbits.hpp."""

from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_New
from libc.stdint cimport uint32_t, uint64_t
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector

from sgps_storm.base.kernel cimport View


cdef extern from "sgps_storm/explore/merging/symmetry/colours.hpp" namespace "sgps":
    cppclass ColourRefiner:
        size_t work
        ColourRefiner(View[uint64_t], View[uint64_t], View[uint32_t], size_t) except +
        void refine(View[uint64_t]) except +


cdef extern from "sgps_storm/explore/merging/symmetry/orbits.hpp" namespace "sgps":
    const char* STATE_MAP_CAPSULE

    cppclass StateMap:
        pass

    struct Run "sgps::Gather::Run":
        uint64_t mask
        uint32_t word, rotation

    struct Renaming "sgps::Gather::Renaming":
        uint64_t mask
        uint32_t word, shift
        vector[uint64_t] images

    struct Gather:
        vector[Run] runs
        vector[Renaming] renamings
        uint64_t flips

    struct Pointer "sgps::BlockSorter::Pointer":
        uint64_t mask
        uint32_t word, shift
        vector[uint64_t] values
        vector[uint32_t] blocks

    struct Output "sgps::BlockSorter::Output":
        uint32_t word
        uint64_t kept
        Gather rest

    cppclass BlockSorter(StateMap):
        vector[Gather] keys
        vector[Pointer] pointers
        vector[Output] outputs

    cppclass LeastImage(StateMap):
        vector[uint32_t] changed
        vector[uint64_t] kept
        vector[Gather] images
        bint is_group

    cppclass StateMaps(StateMap):
        vector[unique_ptr[StateMap]] maps


cdef class Refiner:
    cdef unique_ptr[ColourRefiner] refiner

    def __cinit__(self, kinds, offsets, children, size_t points):
        self.refiner.reset(
            new ColourRefiner(View[uint64_t](kinds), View[uint64_t](offsets), View[uint32_t](children), points)
        )

    @property
    def work(self):
        return self.refiner.get().work

    def refined(self, colours):
        colours = colours.copy()
        self.refiner.get().refine(View[uint64_t](colours))
        return colours


def state_map(stages):
    cdef StateMaps* maps = new StateMaps()
    cdef BlockSorter* sorter
    cdef LeastImage* least
    capsule = PyCapsule_New(<StateMap*>maps, STATE_MAP_CAPSULE, _free)
    for stage in stages:
        maps.maps.resize(maps.maps.size() + 1)
        if "keys" in stage:
            sorter = new BlockSorter()
            maps.maps.back().reset(sorter)
            sorter.keys, sorter.pointers, sorter.outputs = stage["keys"], stage["pointers"], stage["outputs"]
        else:
            least = new LeastImage()
            maps.maps.back().reset(least)
            least.changed, least.kept, least.images = stage["changed"], stage["kept"], stage["images"]
            least.is_group = stage["is_group"]
    return capsule


cdef void _free(object capsule) noexcept:
    cdef StateMap* owned = <StateMap*>PyCapsule_GetPointer(capsule, STATE_MAP_CAPSULE)
    del owned
