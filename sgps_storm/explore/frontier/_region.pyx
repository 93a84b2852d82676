"""The region and the guide of this folder's headers."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport SIZE_MAX, uint8_t, uint32_t, uint64_t
from libcpp.memory cimport unique_ptr

from sgps_storm.base.kernel cimport Array, View, to_numpy


cdef extern from "sgps_storm/explore/exceptions.hpp":
    void translate_exception()

    # These become integers of this module.
    cpdef enum:
        ACCEPTED "int(sgps::ACCEPTED)"
        REJECTED "int(sgps::REJECTED)"


cdef extern from "sgps_storm/explore/frontier/region.hpp" namespace "sgps":
    cppclass PackedProgram:
        pass

    cppclass StateCounter:
        pass

    cppclass RegionArrays:
        Array[uint64_t] states, offsets, choices
        Array[uint32_t] targets, notes
        Array[double] weights, totals, state_rewards, action_rewards
        Array[uint8_t] frontier

    cppclass Region:
        Array[uint32_t] roots
        size_t closed
        Region(const PackedProgram&, StateCounter&, View[uint64_t] initial) except +
        size_t size()
        size_t expanded()
        size_t transitions()
        bint expand_around(View[uint32_t] starts, size_t steps, size_t most) except +translate_exception
        void write(RegionArrays&) except +


cdef extern from "sgps_storm/explore/frontier/spreading.hpp" namespace "sgps":
    size_t spread(Region&, size_t steps, double cutoff, double& budget) except +translate_exception


cdef extern from "sgps_storm/explore/frontier/guide.hpp" namespace "sgps":
    cppclass Aim:
        bint maximise, is_reward
        double staying, precision, threshold

    cppclass GuideOf "sgps::Guide":
        GuideOf(Region&, Aim) except +
        size_t spent()
        void learn(View[double] optimistic, View[double] pessimistic) except +
        bint advance(size_t budget) except +translate_exception


cdef class RegionKernel:
    cdef unique_ptr[Region] region
    cdef object explorer

    def __init__(self, explorer, initial):
        self.explorer = explorer
        capsules = explorer.shared()
        cdef PackedProgram* program = <PackedProgram*>PyCapsule_GetPointer(capsules[0], "sgps.PackedProgram")
        cdef StateCounter* counter = <StateCounter*>PyCapsule_GetPointer(capsules[1], "sgps.StateCounter")
        self.region.reset(new Region(program[0], counter[0], View[uint64_t](initial)))

    def roots(self):
        cdef Array[uint32_t] roots = self.region.get().roots
        return to_numpy(roots)

    def counts(self):
        return self.region.get().size(), self.region.get().expanded(), self.region.get().transitions()

    def expand(self, states, steps, most):
        cdef size_t depth = SIZE_MAX if steps is None else min(steps, SIZE_MAX)
        cdef size_t transitions = SIZE_MAX if most is None else most
        return self.region.get().expand_around(View[uint32_t](states), depth, transitions)

    def spread(self, steps, double cutoff, double budget):
        taken = spread(self.region.get()[0], min(steps, SIZE_MAX), cutoff, budget)
        return taken, budget

    def arrays(self):
        cdef RegionArrays found
        self.region.get().write(found)
        return {
            "states": to_numpy(found.states).reshape(-1, self.explorer.words),
            "offsets": to_numpy(found.offsets),
            "choices": to_numpy(found.choices),
            "targets": to_numpy(found.targets),
            "notes": to_numpy(found.notes),
            "weights": to_numpy(found.weights),
            "totals": to_numpy(found.totals),
            "state_rewards": to_numpy(found.state_rewards),
            "action_rewards": to_numpy(found.action_rewards),
            "frontier": to_numpy(found.frontier).view(bool),
            "closed": self.region.get().closed,
            "terms": None,
        }


cdef class Guide:
    cdef unique_ptr[GuideOf] guide
    cdef RegionKernel region

    def __init__(self, RegionKernel region not None, *, maximise, is_reward, staying, precision, threshold):
        cdef Aim aim
        aim.maximise, aim.is_reward, aim.staying = maximise, is_reward, staying
        aim.precision, aim.threshold = precision, threshold
        self.region = region
        self.guide.reset(new GuideOf(region.region.get()[0], aim))

    @property
    def spent(self):
        return self.guide.get().spent()

    def learn(self, optimistic, pessimistic):
        self.guide.get().learn(View[double](optimistic), View[double](pessimistic))

    def advance(self, size_t budget):
        return self.guide.get().advance(budget)
