"""The analyses of liveness.hpp and faultless.hpp, and the state maps of resets.hpp and confluence.hpp."""

from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_New
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libcpp.memory cimport unique_ptr
from libcpp.pair cimport pair
from libcpp.vector cimport vector

import numpy as np


cdef extern from "sgps_storm/explore/merging/liveness.hpp" namespace "sgps":
    cppclass Field:
        uint64_t mask

    cppclass Expressions:
        size_t words
        vector[Field] fields
        void add_variable(int64_t low, int64_t high) except +
        void read(vector[int64_t] code, vector[double] reals) except +

    cppclass Observer:
        vector[uint32_t] atoms, moves

    cppclass PackedProgram:
        Expressions all
        vector[uint32_t] state_rewards, action_rewards
        Observer observer
        void read(vector[int64_t] code) except +

    cppclass VariableSet:
        bint has(const Field&)

    cppclass Liveness:
        VariableSet cone, dead_at_times
        vector[pair[uint32_t, vector[uint64_t]]] controls
        Liveness(const PackedProgram&, vector[uint32_t] atoms, size_t most_work) except +


cdef extern from "sgps_storm/explore/merging/faultless.hpp" namespace "sgps":
    cppclass Faultless:
        vector[uint8_t] expressions, updates
        Faultless(const PackedProgram&) except +


cdef extern from "sgps_storm/explore/merging/resets.hpp" namespace "sgps":
    const char* STATE_MAP_CAPSULE

    cppclass StateMap:
        pass

    cppclass Resets(StateMap):
        void add(uint32_t, uint32_t, uint64_t, uint32_t, uint64_t, vector[uint64_t]) except +


cdef extern from "sgps_storm/explore/merging/confluence.hpp" namespace "sgps":
    cppclass ConfluentMoves(StateMap):
        void add_part(uint32_t, uint32_t, uint64_t, vector[int32_t]) except +
        void end_move() except +


cdef void _read(PackedProgram& program, compiled):
    for low, high in compiled.ranges:
        program.all.add_variable(low, high)
    program.all.read(compiled.table.code, compiled.table.reals)
    program.read(compiled.code)


def without_faults(compiled):
    cdef PackedProgram program
    cdef unique_ptr[Faultless] found
    _read(program, compiled)
    found.reset(new Faultless(program))
    return found.get().expressions, found.get().updates


def dead_variables(compiled, state_rewards, action_rewards, vector[uint32_t] atoms, watched, moves, size_t work):
    cdef PackedProgram program
    cdef unique_ptr[Liveness] liveness
    cdef size_t variable
    _read(program, compiled)
    program.state_rewards, program.action_rewards = state_rewards, action_rewards
    program.observer.atoms, program.observer.moves = watched, moves
    liveness.reset(new Liveness(program, atoms, work))
    never_live, dead_at_times, controls = [], [], []
    for variable in range(program.all.fields.size()):
        if program.all.fields[variable].mask and not liveness.get().cone.has(program.all.fields[variable]):
            never_live.append(variable)
        if liveness.get().dead_at_times.has(program.all.fields[variable]):
            dead_at_times.append(variable)
    for control, dead in <object>liveness.get().controls:
        controls.append((control, np.array(dead, np.uint64).reshape(-1, program.all.words)))
    return never_live, dead_at_times, controls


def resets(rules):
    cdef Resets* found = new Resets()
    capsule = PyCapsule_New(<StateMap*>found, STATE_MAP_CAPSULE, _release)
    for control_word, shift, mask, word, blank, bits in rules:
        found.add(control_word, shift, mask, word, blank, bits)
    return capsule


def confluent_moves(moves):
    cdef ConfluentMoves* found = new ConfluentMoves()
    capsule = PyCapsule_New(<StateMap*>found, STATE_MAP_CAPSULE, _release)
    for parts in moves:
        for word, shift, mask, values in parts:
            found.add_part(word, shift, mask, values)
        found.end_move()
    return capsule


cdef void _release(object capsule) noexcept:
    cdef StateMap* state_map = <StateMap*>PyCapsule_GetPointer(capsule, STATE_MAP_CAPSULE)
    del state_map
