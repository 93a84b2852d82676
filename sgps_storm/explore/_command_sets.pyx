"""The sets of command_sets.hpp."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport uint8_t, uint64_t

from sgps_storm.base.kernel cimport Array, View, to_numpy


cdef extern from "sgps_storm/explore/exceptions.hpp":
    void translate_exception()


cdef extern from "sgps_storm/explore/command_sets.hpp" namespace "sgps":
    cppclass PackedProgram:
        pass

    cppclass CommandSets:
        Array[uint64_t] of_rows, commands, ends
        void find(const PackedProgram&, View[uint64_t], size_t, View[uint8_t]) except +translate_exception


def command_sets(explorer, states, is_explored):
    cdef CommandSets sets
    capsule, flat = explorer.shared()[0], states.reshape(-1)
    cdef PackedProgram* program = <PackedProgram*>PyCapsule_GetPointer(capsule, "sgps.PackedProgram")
    sets.find(program[0], View[uint64_t](flat), states.shape[1], View[uint8_t](is_explored))
    return to_numpy(sets.of_rows), to_numpy(sets.commands), to_numpy(sets.ends)
