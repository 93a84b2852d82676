"""The explorer of this folder's headers."""

from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_New
from cpython.ref cimport PyObject
from libc.stdint cimport SIZE_MAX, int64_t, uint8_t, uint32_t, uint64_t
from libcpp.algorithm cimport sort
from libcpp.map cimport map
from libcpp.memory cimport unique_ptr
from libcpp.pair cimport pair
from libcpp.string cimport string
from libcpp.utility cimport move
from libcpp.vector cimport vector

from sgps_storm.base.kernel cimport NONE, Array, Exact, Graph, View, to_numpy
from sgps_storm.graph.components cimport ComponentSearch
from sgps_storm.linear._solve cimport Visits


cdef extern from *:
    """
    #include "sgps_storm/explore/exceptions.hpp"
    #include "sgps_storm/explore/initial.hpp"
    #include "sgps_storm/explore/slices.hpp"
    #include "sgps_storm/explore/whole.hpp"
    """
    void translate_exception()

    # These become integers of this module.
    cpdef enum:
        DEADLOCKED "int(sgps::DEADLOCKED)"
        LETTER_SHIFT "int(sgps::LETTER_SHIFT)"
        IS_WEIGHT "int(sgps::IS_WEIGHT)"
        SUMS_TO_ONE "int(sgps::SUMS_TO_ONE)"
        LEAF "int(sgps::Terms::LEAF)"
        SUM "int(sgps::Terms::SUM)"
        PRODUCT "int(sgps::Terms::PRODUCT)"
        STATED_FAULT "int(sgps::FaultCause::STATED_FAULT)"
        DIVISION_BY_ZERO "int(sgps::FaultCause::DIVISION_BY_ZERO)"
        INTEGER_OVERFLOW "int(sgps::FaultCause::INTEGER_OVERFLOW)"
        NOT_WHOLE "int(sgps::FaultCause::NOT_WHOLE)"
        NOT_FINITE "int(sgps::FaultCause::NOT_FINITE)"
        BAD_INDEX "int(sgps::FaultCause::BAD_INDEX)"
        OUT_OF_RANGE "int(sgps::FaultCause::OUT_OF_RANGE)"
        WRONG_SUM "int(sgps::FaultCause::WRONG_SUM)"
        NEGATIVE_WEIGHT "int(sgps::FaultCause::NEGATIVE_WEIGHT)"
        BEYOND_DOUBLES "int(sgps::FaultCause::BEYOND_DOUBLES)"
        UNDECIDED "int(sgps::FaultCause::UNDECIDED)"


cdef extern from * namespace "sgps":
    cppclass Field:
        uint64_t mask
        int64_t low
        uint32_t word, shift

    cppclass ExactFallback:
        PyObject* function

    cppclass Expressions:
        size_t words
        bint exact, like_storm
        ExactFallback fallback
        vector[Field] fields
        void add_variable(int64_t low, int64_t high) except +
        void read(vector[int64_t] code, vector[double] reals) except +

    cppclass Observer:
        vector[uint32_t] atoms, moves
        vector[uint64_t] marks

    cppclass Digit "sgps::ProgressMeasure::Digit":
        Field field
        bint falls

    cppclass ProgressMeasure:
        vector[Digit] digits

    const char* STATE_MAP_CAPSULE

    cppclass StateMap:
        pass

    cppclass Representative:
        vector[const StateMap*] maps
        void apply(uint64_t* states, size_t count, size_t words) except +

    cppclass PackedProgram:
        Expressions all
        bint has_choices, continuous, storms_meaning
        vector[uint32_t] state_rewards, action_rewards
        Observer observer
        ProgressMeasure measure
        Representative representative
        void read(vector[int64_t] code) except +
        void tag_updates(vector[uint32_t] tags, uint32_t bits) except +
        void finish() except +translate_exception
        void find_changes(vector[double]& changes) except +translate_exception

    cppclass StateCounter:
        size_t states, transitions, deadlocks, limit, limit_while_growing
        vector[uint32_t] unbounded
        vector[int64_t] extremes
        StateCounter(Expressions&)
        uint32_t growing()

    cppclass Terms:
        Array[uint8_t] kinds, demands
        Array[uint32_t] lefts, rights
        Array[double] values
        Terms(Expressions&) except +
        Array[uint64_t]* leaf_states()

    cppclass ExploredArrays:
        Array[uint64_t] states, offsets, choices
        Array[uint32_t] targets, notes, commands, tags
        Array[uint32_t] weight_terms, total_terms, state_reward_terms, action_reward_terms
        Array[double] weights, totals, state_rewards, action_rewards

    cppclass WholeExploration:
        ExploredArrays found
        bint run(size_t threads, size_t budget) except +translate_exception
        const Array[uint64_t]& states_so_far()

    cppclass SliceCost:
        size_t states, largest_component, explored

    cppclass SliceCallbacks:
        size_t reported_from
        void* context
        int (*accepts)(void*, uint64_t) except -1
        int (*goes_on)(void*, SliceCost) except -1
        int (*solve)(void*, const Graph&, View[double], const ComponentSearch&, View[uint8_t], View[double],
                     View[float]) except -1

    cppclass SliceTotals:
        long double mass[2]
        long double gains[2]
        bint reached[2]
        bint earned[2]
        double error
        size_t slices, widest
        bint failed

    cppclass InitialStates:
        InitialStates(Expressions&, uint32_t condition) except +
        double count(double limit) except +translate_exception
        void list(Array[uint64_t]&) except +translate_exception

    map[string, int] opcodes() except +
    void complete_terms[T](object, View[T]) except +
    void pull_back_terms[T](object, View[T], View[T]) except +
    void evaluate_all[T](Expressions&, uint32_t, View[uint64_t], size_t stride, Array[T]&) except +translate_exception
    unique_ptr[WholeExploration] start_exploration(
        PackedProgram&, Terms*, StateCounter&, bint commands, View[uint64_t] initial
    ) except +translate_exception
    void explore_slices(
        PackedProgram&, uint64_t*, StateCounter&, size_t, SliceCallbacks, SliceTotals&
    ) except +translate_exception

cdef extern from "sgps_storm/explore/signs.hpp" namespace "sgps":
    vector[int] signs_in(Expressions&, vector[uint32_t] expressions) except +


OPCODES = {name.decode(): code for name, code in dict(opcodes()).items()}


cdef class Kernel:
    """A program in C++, for one exploration. Give it variables and expressions, then commands, and then explore."""

    cdef PackedProgram program
    cdef unique_ptr[StateCounter] counter
    cdef unique_ptr[Terms] terms
    cdef unique_ptr[WholeExploration] paused
    cdef Visits visits
    cdef object accepts, goes_on, fallback, recorded, maps

    def __init__(self, ranges, vector[int64_t] code, vector[double] reals, fallback, bint exact, bint like_storm):
        for low, high in ranges:
            self.program.all.add_variable(low, high)
        self.program.all.exact, self.program.all.like_storm = exact, like_storm
        self.fallback = fallback
        self.program.all.fallback.function = <PyObject*>fallback
        self.program.all.read(code, reals)
        self.counter.reset(new StateCounter(self.program.all))

    @property
    def words(self):
        return self.program.all.words

    def field(self, size_t variable):
        cdef Field* field = &self.program.all.fields[variable]
        return field.word, field.shift, field.mask, field.low

    def states_where(self, uint32_t condition, double limit):
        cdef Array[uint64_t] states
        cdef unique_ptr[InitialStates] solver
        solver.reset(new InitialStates(self.program.all, condition))
        cdef double count = solver.get().count(limit)
        if count > limit:
            return None
        if count:
            solver.get().list(states)
        return to_numpy(states).reshape(-1, self.words)

    def reals(self, uint32_t expression, states):
        cdef Array[double] values
        evaluate_all[double](self.program.all, expression, View[uint64_t](states.reshape(-1)), states.shape[1], values)
        return to_numpy(values)

    def signs(self, vector[uint32_t] expressions):
        return set(signs_in(self.program.all, expressions))

    def truths(self, uint32_t expression, states):
        cdef Array[uint8_t] values
        evaluate_all[uint8_t](self.program.all, expression, View[uint64_t](states.reshape(-1)), states.shape[1], values)
        return to_numpy(values).view(bool)

    def load(self, vector[int64_t] code, kind, bint storms_meaning, state_rewards, action_rewards):
        self.program.read(code)
        self.program.has_choices, self.program.continuous = kind in ("mdp", "ma"), kind in ("ctmc", "ma")
        self.program.storms_meaning = storms_meaning
        self.program.state_rewards, self.program.action_rewards = state_rewards, action_rewards

    def tag(self, tags, uint32_t bits):
        self.program.tag_updates(tags, bits)

    def observe(self, atoms, moves, marks):
        self.program.observer.atoms, self.program.observer.moves, self.program.observer.marks = atoms, moves, marks

    def merge(self, maps):
        self.program.representative.maps.clear()
        self.maps = tuple(maps)
        for each in self.maps:
            self.program.representative.maps.push_back(<const StateMap*>PyCapsule_GetPointer(each, STATE_MAP_CAPSULE))

    def representatives(self, states):
        if states.shape[1] != self.words:
            raise ValueError("the states do not have this kernel's width")
        found = states.copy(order="C")
        cdef View[uint64_t] words = View[uint64_t](found.reshape(-1))
        if words.size():
            self.program.representative.apply(&words[0], len(found), self.words)
        return found

    def states_so_far(self):
        cdef Array[uint64_t] states
        if self.paused:
            states = self.paused.get().states_so_far()
        return to_numpy(states).reshape(-1, self.words)

    def limit(self, size_t states, size_t while_growing, unbounded):
        cdef StateCounter* counter = self.counter.get()
        counter.limit, counter.limit_while_growing, counter.unbounded = states, while_growing, unbounded

    def shared(self):
        self.program.finish()
        program = PyCapsule_New(&self.program, "sgps.PackedProgram", NULL)
        return program, PyCapsule_New(self.counter.get(), "sgps.StateCounter", NULL)

    def counts(self):
        return self.counter.get().states, self.counter.get().transitions, self.counter.get().deadlocks

    def growing(self):
        cdef StateCounter* counter = self.counter.get()
        cdef uint32_t place = counter.growing()
        return None if place == NONE else (counter.unbounded[place], counter.extremes[place])

    def changes(self):
        cdef vector[double] changes
        self.program.find_changes(changes)
        return changes

    def whole(self, initial, size_t threads, bint records, bint commands, budget=None):
        cdef size_t most = SIZE_MAX if budget is None else budget
        if self.recorded is None:
            self.recorded = records, commands
            self.program.finish()
            if records:
                self.terms.reset(new Terms(self.program.all))
            self.paused = start_exploration(
                self.program, self.terms.get(), self.counter.get()[0], commands, View[uint64_t](initial)
            )
        if not self.paused or self.recorded != (records, commands):
            raise ValueError("only an exploration that a budget has stopped can go on, and only as it began")
        # These own the exploration while it runs, so that its end or a failure frees it.
        cdef unique_ptr[Terms] terms = move(self.terms)
        cdef unique_ptr[WholeExploration] exploration = move(self.paused)
        if not exploration.get().run(threads, most):
            self.terms = move(terms)
            self.paused = move(exploration)
            return None
        cdef ExploredArrays* found = &exploration.get().found
        return {
            "states": to_numpy(found.states).reshape(-1, self.words),
            "offsets": to_numpy(found.offsets),
            "choices": to_numpy(found.choices),
            "targets": to_numpy(found.targets),
            "notes": to_numpy(found.notes),
            "commands": to_numpy(found.commands),
            "tags": to_numpy(found.tags),
            "weights": to_numpy(found.weight_terms) if records else to_numpy(found.weights),
            "totals": to_numpy(found.total_terms) if records else to_numpy(found.totals),
            "state_rewards": to_numpy(found.state_reward_terms) if records else to_numpy(found.state_rewards),
            "action_rewards": to_numpy(found.action_reward_terms) if records else to_numpy(found.action_rewards),
            "terms": _arrays_of(terms.get(), self.words) if records else None,
        }

    def measure(self, digits):
        cdef Digit digit
        for variable, dropped, sign in digits:
            digit.field, digit.falls = self.program.all.fields[variable], sign < 0
            digit.field.shift += <uint32_t>dropped
            digit.field.mask >>= <uint32_t>dropped
            self.program.measure.digits.push_back(digit)

    def slices(self, initial, accepts, goes_on, size_t reported_from, effort):
        cdef SliceCallbacks callbacks
        cdef SliceTotals totals
        cdef View[uint64_t] state = View[uint64_t](initial)
        self.program.finish()
        self.visits, self.accepts, self.goes_on = Visits(effort), accepts, goes_on
        callbacks.context, callbacks.accepts, callbacks.solve = <PyObject*>self, _accepts, _solve
        callbacks.goes_on, callbacks.reported_from = _goes_on, reported_from
        explore_slices(self.program, &state[0], self.counter.get()[0], effort.threads, callbacks, totals)
        if totals.failed:
            return None
        return {
            "masses": (totals.mass[0], totals.mass[1]),
            "reached": (totals.reached[0], totals.reached[1]),
            "gains": (totals.gains[0], totals.gains[1]),
            "earned": (totals.earned[0], totals.earned[1]),
            "error": totals.error,
            "widest": totals.widest,
        }


def complete(terms, values):
    if values.dtype == object:
        complete_terms[Exact](terms, View[Exact](values))
    else:
        complete_terms[double](terms, View[double](values))


def pull_back(terms, values, effects):
    if values.dtype == object:
        pull_back_terms[Exact](terms, View[Exact](values), View[Exact](effects))
    else:
        pull_back_terms[double](terms, View[double](values), View[double](effects))


def shuffled(vector[pair[uint32_t, uint32_t]] edges):
    """The second of each pair. Storm sorts by the first after each one that it reads, with an unstable sort."""
    cdef size_t count
    for count in range(edges.size()):
        sort(edges.begin(), edges.begin() + count + 1, _has_earlier_action)
    return [edge.second for edge in edges]


cdef bint _has_earlier_action(pair[uint32_t, uint32_t] one, pair[uint32_t, uint32_t] other) noexcept:
    return one.first < other.first


cdef object _arrays_of(Terms* terms, size_t words):
    return (
        to_numpy(terms.kinds), to_numpy(terms.lefts), to_numpy(terms.rights), to_numpy(terms.demands),
        to_numpy(terms.values), to_numpy(terms.leaf_states()[0]).reshape(-1, words + 1),
    )


cdef int _accepts(void* kernel, uint64_t marks) except -1:
    return bool((<Kernel>kernel).accepts(marks))


cdef int _goes_on(void* kernel, SliceCost cost) except -1:
    return bool((<Kernel>kernel).goes_on(cost.states, cost.largest_component, cost.explored))


cdef int _solve(
    void* kernel, const Graph& graph, View[double] weights, const ComponentSearch& components, View[uint8_t] unknown,
    View[double] mass, View[float] errors,
) except -1:
    return (<Kernel>kernel).visits.find(graph, weights, components, unknown, mass, errors)
