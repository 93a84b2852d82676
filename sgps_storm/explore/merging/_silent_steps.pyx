"""The state map of silent_steps.hpp."""

from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_New
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libcpp.pair cimport pair
from libcpp.vector cimport vector


cdef extern from "sgps_storm/explore/merging/silent_steps.hpp" namespace "sgps":
    const char* STATE_MAP_CAPSULE

    cppclass Expressions:
        bint exact, like_storm
        void add_variable(int64_t low, int64_t high) except +
        void read(vector[int64_t] code, vector[double] reals) except +

    cppclass Observer:
        vector[uint32_t] atoms

    cppclass PackedProgram:
        Expressions all
        Observer observer
        void read(vector[int64_t] code) except +

    cppclass StateMap:
        pass

    cppclass SilentSteps(StateMap):
        PackedProgram program
        vector[uint8_t] is_plain
        vector[uint32_t] flags
        bint passes
        const StateMap* confluence
        vector[uint32_t] roots
        vector[vector[uint32_t]] needs
        vector[vector[pair[uint32_t, uint64_t]]] cuts
        vector[pair[uint32_t, int64_t]] blanks
        void finish() except +


def silent_steps(actions, atoms, is_plain, flags, bint passes, cone, confluence):
    cdef SilentSteps* found = new SilentSteps()
    capsule = PyCapsule_New(<StateMap*>found, STATE_MAP_CAPSULE, _release)
    for low, high in actions.ranges:
        found.program.all.add_variable(low, high)
    found.program.all.exact, found.program.all.like_storm = actions.exact, actions.like_storm
    found.program.all.read(actions.table.code, actions.table.reals)
    found.program.read(actions.code)
    found.program.observer.atoms, found.is_plain, found.flags, found.passes = atoms, is_plain, flags, passes
    if cone:
        found.roots, found.needs, found.cuts, found.blanks = cone
    if confluence is not None:
        found.confluence = <const StateMap*>PyCapsule_GetPointer(confluence, STATE_MAP_CAPSULE)
        _held[<size_t><StateMap*>found] = confluence
    found.finish()
    return capsule


# For each map, the capsule of the one that it calls.
cdef dict _held = {}


cdef void _release(object capsule) noexcept:
    cdef StateMap* state_map = <StateMap*>PyCapsule_GetPointer(capsule, STATE_MAP_CAPSULE)
    _held.pop(<size_t>state_map, None)
    del state_map
