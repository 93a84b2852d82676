"""The explorer of this folder's headers."""

from cpython.ref cimport PyObject
from libc.stdint cimport SIZE_MAX, int64_t, uint8_t, uint32_t, uint64_t
from libcpp.algorithm cimport sort
from libcpp.memory cimport unique_ptr
from libcpp.pair cimport pair
from libcpp.utility cimport move
from libcpp.vector cimport vector

from sgps_storm.base.kernel cimport NONE, Array, Graph, View, to_numpy
from sgps_storm.graph.components cimport ComponentSearch
from sgps_storm.linear._solve cimport Visits


cdef extern from *:
    """
    #include "sgps_storm/explore/initial.hpp"
    #include "sgps_storm/explore/slices.hpp"
    #include "sgps_storm/explore/whole.hpp"

    // Turns the explorer's own exceptions into those of faults.py.
    static void translate_exception() {
        if (PyErr_Occurred()) return;
        PyObject* faults = PyImport_ImportModule("sgps_storm.explore.faults");
        auto raise = [&](const char* name, PyObject* arguments) {
            if (faults && arguments) PyErr_SetObject(sgps::attribute(faults, name), arguments);
            Py_XDECREF(arguments);
        };
        try {
            throw;
        } catch (const sgps::Fault& fault) {
            raise("Fault", Py_BuildValue("iIdIIy#", int(fault.cause), fault.detail, fault.value, fault.command,
                                         fault.expression, fault.variables.data(), 8 * fault.variables.size()));
        } catch (const sgps::TooMany&) {
            raise("TooMany", PyTuple_New(0));
        } catch (const sgps::TooHard&) {
            raise("TooHard", PyTuple_New(0));
        } catch (const std::bad_alloc&) {
            PyErr_NoMemory();
        } catch (const std::exception& error) {
            PyErr_SetString(PyExc_RuntimeError, error.what());
        }
        Py_XDECREF(faults);
    }
    """
    void translate_exception()


cdef extern from * namespace "sgps":
    cppclass Field:
        uint64_t mask
        int64_t low
        uint32_t word, shift

    cppclass Referee:
        PyObject* function

    cppclass Expressions:
        size_t words
        bint exact, like_storm
        Referee referee
        vector[Field] fields
        void add_variable(int64_t low, int64_t high) except +
        void read(vector[int64_t] code, vector[double] reals) except +

    cppclass Observer:
        vector[uint32_t] atoms, moves
        vector[uint64_t] marks

    cppclass Digit "sgps::Measure::Digit":
        Field field
        bint falls

    cppclass Measure:
        vector[Digit] digits

    cppclass Machine:
        Expressions all
        bint has_choices, continuous, storms_meaning
        vector[uint32_t] state_rewards, action_rewards
        Observer observer
        Measure measure
        void read(vector[int64_t] code) except +
        void finish() except +translate_exception
        void find_changes(vector[double]& changes) except +translate_exception

    cppclass Census:
        size_t states, transitions, deadlocks, limit, limit_while_growing
        vector[uint32_t] unbounded
        vector[int64_t] extremes
        Census(Expressions&)
        uint32_t growing()

    cppclass Terms:
        Array[uint8_t] kinds, demands
        Array[uint32_t] lefts, rights
        Array[double] values
        Terms(Expressions&) except +
        Array[uint64_t]* leaf_states()

    cppclass ExploredArrays:
        Array[uint64_t] states, offsets, choices
        Array[uint32_t] targets, notes, commands, weight_terms, total_terms, state_reward_terms, action_reward_terms
        Array[double] weights, totals, state_rewards, action_rewards

    cppclass WholeExploration:
        ExploredArrays found
        bint run(size_t threads, size_t budget) except +translate_exception

    cppclass SliceHelp:
        double most_slices
        void* context
        int (*accepts)(void*, uint64_t) except -1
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

    void evaluate_all[T](Expressions&, uint32_t, View[uint64_t], size_t stride, Array[T]&) except +translate_exception
    unique_ptr[WholeExploration] start_exploration(
        Machine&, Terms*, Census&, bint commands, View[uint64_t] initial
    ) except +translate_exception
    void explore_slices(Machine&, uint64_t*, Census&, size_t, SliceHelp, SliceTotals&) except +translate_exception


cdef class Kernel:
    """Is used once: give it variables and expressions, then commands, and then ask it one thing."""

    cdef Machine machine
    cdef unique_ptr[Census] census
    cdef unique_ptr[Terms] terms
    cdef unique_ptr[WholeExploration] paused
    cdef Visits visits
    cdef object accepts, referee, recorded

    def __init__(self, ranges, vector[int64_t] code, vector[double] reals, referee, bint exact, bint like_storm):
        for low, high in ranges:
            self.machine.all.add_variable(low, high)
        self.machine.all.exact, self.machine.all.like_storm = exact, like_storm
        self.referee = referee
        self.machine.all.referee.function = <PyObject*>referee
        self.machine.all.read(code, reals)
        self.census.reset(new Census(self.machine.all))

    @property
    def words(self):
        return self.machine.all.words

    def field(self, size_t variable):
        cdef Field* field = &self.machine.all.fields[variable]
        return field.word, field.shift, field.mask, field.low

    def states_where(self, uint32_t condition, double limit):
        cdef Array[uint64_t] states
        cdef unique_ptr[InitialStates] solver
        solver.reset(new InitialStates(self.machine.all, condition))
        cdef double count = solver.get().count(limit)
        if count > limit:
            return None
        if count:
            solver.get().list(states)
        return to_numpy(states).reshape(-1, self.words)

    def reals(self, uint32_t expression, states):
        cdef Array[double] values
        evaluate_all[double](self.machine.all, expression, View[uint64_t](states.reshape(-1)), states.shape[1], values)
        return to_numpy(values)

    def truths(self, uint32_t expression, states):
        cdef Array[uint8_t] values
        evaluate_all[uint8_t](self.machine.all, expression, View[uint64_t](states.reshape(-1)), states.shape[1], values)
        return to_numpy(values).view(bool)

    def load(self, vector[int64_t] code, kind, bint storms_meaning, state_rewards, action_rewards):
        self.machine.read(code)
        self.machine.has_choices, self.machine.continuous = kind == "mdp", kind == "ctmc"
        self.machine.storms_meaning = storms_meaning
        self.machine.state_rewards, self.machine.action_rewards = state_rewards, action_rewards

    def observe(self, atoms, moves, marks):
        self.machine.observer.atoms, self.machine.observer.moves, self.machine.observer.marks = atoms, moves, marks

    def limit(self, size_t states, size_t while_growing, unbounded):
        cdef Census* census = self.census.get()
        census.limit, census.limit_while_growing, census.unbounded = states, while_growing, unbounded

    def counts(self):
        return self.census.get().states, self.census.get().transitions, self.census.get().deadlocks

    def growing(self):
        cdef Census* census = self.census.get()
        cdef uint32_t place = census.growing()
        return None if place == NONE else (census.unbounded[place], census.extremes[place])

    def changes(self):
        cdef vector[double] changes
        self.machine.find_changes(changes)
        return changes

    def whole(self, initial, size_t threads, bint records, bint commands, budget=None):
        cdef size_t most = SIZE_MAX if budget is None else budget
        if self.recorded is None:
            self.recorded = records, commands
            self.machine.finish()
            if records:
                self.terms.reset(new Terms(self.machine.all))
            self.paused = start_exploration(
                self.machine, self.terms.get(), self.census.get()[0], commands, View[uint64_t](initial)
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
            "weights": to_numpy(found.weight_terms) if records else to_numpy(found.weights),
            "totals": to_numpy(found.total_terms) if records else to_numpy(found.totals),
            "state_rewards": to_numpy(found.state_reward_terms) if records else to_numpy(found.state_rewards),
            "action_rewards": to_numpy(found.action_reward_terms) if records else to_numpy(found.action_rewards),
            "terms": _arrays_of(terms.get(), self.words) if records else None,
        }

    def slices(self, initial, digits, double most_slices, accepts, effort):
        """`digits` has the variable, the low bits to drop and the direction of each digit of the measure."""
        cdef SliceHelp help
        cdef SliceTotals totals
        cdef Digit digit
        cdef View[uint64_t] state = View[uint64_t](initial)
        for variable, dropped, sign in digits:
            digit.field, digit.falls = self.machine.all.fields[variable], sign < 0
            digit.field.shift += <uint32_t>dropped
            digit.field.mask >>= <uint32_t>dropped
            self.machine.measure.digits.push_back(digit)
        self.machine.finish()
        self.visits, self.accepts = Visits(effort), accepts
        help.context, help.accepts, help.solve = <PyObject*>self, _accepts, _solve
        help.most_slices = most_slices
        explore_slices(self.machine, &state[0], self.census.get()[0], effort.threads, help, totals)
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


cdef int _solve(
    void* kernel, const Graph& graph, View[double] weights, const ComponentSearch& components, View[uint8_t] unknown,
    View[double] mass, View[float] errors,
) except -1:
    return (<Kernel>kernel).visits.find(graph, weights, components, unknown, mass, errors)
