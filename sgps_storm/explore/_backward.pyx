"""The exploration and the induction of backward.hpp."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libcpp.memory cimport unique_ptr

from sgps_storm.base.kernel cimport Array, View, to_numpy


cdef extern from "sgps_storm/explore/exceptions.hpp":
    void translate_exception()


cdef extern from "sgps_storm/explore/backward.hpp" namespace "sgps":
    cppclass PackedProgram:
        pass

    cppclass StateCounter:
        pass

    cppclass CompactRows:
        pass

    cppclass Induction:
        double error
        Induction(const CompactRows&, bint maximises, bint is_reward) except +
        double run() except +

    cppclass UnpackedRows:
        Array[uint64_t] offsets, choices
        Array[uint32_t] targets
        Array[double] weights, state_rewards, action_rewards
        Array[uint8_t] accepted
        void unpack(const CompactRows&, bint has_rewards) except +

    bint explore_in_slices(
        CompactRows&, const PackedProgram&, const uint64_t* initial, StateCounter&, size_t threads
    ) except +translate_exception


cdef class SlicedRows:
    cdef CompactRows rows

    def value(self, bint maximises, bint is_reward):
        cdef unique_ptr[Induction] induction
        induction.reset(new Induction(self.rows, maximises, is_reward))
        cdef double value = induction.get().run()
        return None if value != value else (value, induction.get().error)

    def arrays(self, bint has_rewards):
        cdef UnpackedRows found
        found.unpack(self.rows, has_rewards)
        return {
            "offsets": to_numpy(found.offsets),
            "choices": to_numpy(found.choices),
            "targets": to_numpy(found.targets),
            "weights": to_numpy(found.weights),
            "state_rewards": to_numpy(found.state_rewards),
            "action_rewards": to_numpy(found.action_rewards),
            "accepted": to_numpy(found.accepted).view(bool),
        }


def sliced_rows(explorer, initial, size_t threads):
    cdef SlicedRows found = SlicedRows()
    cdef View[uint64_t] state = View[uint64_t](initial)
    capsules = explorer.shared()
    cdef PackedProgram* program = <PackedProgram*>PyCapsule_GetPointer(capsules[0], "sgps.PackedProgram")
    cdef StateCounter* counter = <StateCounter*>PyCapsule_GetPointer(capsules[1], "sgps.StateCounter")
    return found if explore_in_slices(found.rows, program[0], &state[0], counter[0], threads) else None
