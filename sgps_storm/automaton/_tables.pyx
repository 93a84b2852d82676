# cython: boundscheck=False, wraparound=False, cdivision=True
"""Transition tables under construction: filling, multiplying, deciding and minimising them."""

from cython.operator cimport dereference
from libc.stdint cimport UINT32_MAX, UINT64_MAX, uint8_t, uint32_t, uint64_t
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sgps_storm.automaton._partition cimport Indices, refine_blocks
from sgps_storm.base.kernel cimport Heartbeat
from sgps_storm.graph.components cimport ComponentSearch, TableGraph

import numpy as np

from sgps_storm.base import memory
from sgps_storm.automaton import table as public

cdef uint8_t UNDECIDED = public.UNDECIDED
cdef uint8_t TRANSIENT = 255
# A cell's successor and marks, their copies while a vector grows, and Hopcroft's lists.
cdef size_t BYTES_PER_CELL = 40


cdef class Pairs:
    """Numbers pairs of integers in the order in which they are first seen."""

    cdef unordered_map[uint64_t, uint32_t] numbers
    cdef Indices firsts, seconds

    cdef uint32_t number(self, uint32_t first, uint32_t second) except? 0xFFFFFFFF:
        cdef uint64_t key = <uint64_t>first << 32 | second
        found = self.numbers.find(key)
        if found != self.numbers.end():
            return dereference(found).second
        self.numbers[key] = self.firsts.size()
        self.firsts.push_back(first)
        self.seconds.push_back(second)
        return self.firsts.size() - 1


cdef uint32_t number_of(unordered_map[string, uint32_t]& numbers, const string& key) except? 0xFFFFFFFF:
    cdef uint32_t fresh = numbers.size()
    if not numbers.count(key):
        numbers[key] = fresh
    return numbers[key]


cdef class TransitionTable:
    """A complete deterministic automaton without its acceptance condition. State 0 is initial."""

    cdef readonly size_t states, letters
    cdef Indices successors, letter_of
    cdef vector[uint64_t] marks
    cdef vector[uint8_t] verdicts
    cdef Heartbeat heart
    cdef object budget

    def __init__(self, budget):
        self.budget = budget

    cdef int grow(self, size_t states) except -1:
        cdef size_t cells = states * self.letters
        if cells > self.successors.capacity() and cells > 1 << 20:
            memory.require(cells * BYTES_PER_CELL, "the property's automaton")
        self.states = states
        self.successors.resize(cells)
        self.marks.resize(cells)
        return 0

    def fill(self, list rows, size_t valuations):
        cdef dict guards = {}
        cdef vector[string] bits
        cdef vector[Indices] letters_in
        cdef size_t state, number
        cdef uint32_t letter, target
        cdef uint64_t marks
        for row in rows:
            for guard, _, _ in row:
                if guard not in guards:
                    guards[guard] = bits.size()
                    bits.push_back(<bytes>guard.to_bytes((valuations + 7) // 8, "little"))
        self.find_letters(bits, valuations, letters_in)
        self.grow(len(rows))
        for state in range(self.states):
            self.heart.beat(self.letters + 16)
            for guard, target, marks in rows[state]:
                number = guards[guard]
                for letter in letters_in[number]:
                    self.successors[state * self.letters + letter] = target
                    self.marks[state * self.letters + letter] = marks
        self.tidy()

    cdef int find_letters(self, vector[string]& guards, size_t valuations, vector[Indices]& letters_in) except -1:
        """Make a letter of the valuations that no guard tells apart, and list the letters in each guard."""
        cdef Indices halves, examples
        cdef size_t number, valuation, half, letter
        self.letter_of.assign(valuations, 0)
        examples.push_back(0)
        for number in range(guards.size()):
            self.heart.beat(valuations)
            halves.assign(2 * examples.size(), UINT32_MAX)
            examples.clear()
            for valuation in range(valuations):
                half = 2 * self.letter_of[valuation] + has_bit(guards[number], valuation)
                if halves[half] == UINT32_MAX:
                    halves[half] = examples.size()
                    examples.push_back(valuation)
                self.letter_of[valuation] = halves[half]
        self.letters = examples.size()
        letters_in.resize(guards.size())
        for number in range(guards.size()):
            self.heart.beat(self.letters)
            for letter in range(self.letters):
                if has_bit(guards[number], examples[letter]):
                    letters_in[number].push_back(letter)
        return 0

    def multiply(self, TransitionTable first, TransitionTable second, int shift):
        cdef Pairs letters = Pairs(), states = Pairs()
        cdef size_t valuation, letter, one, other, state = 0
        cdef size_t limit = min(self.budget.limits.automaton_states, UINT32_MAX)
        for valuation in range(first.letter_of.size()):
            self.letter_of.push_back(letters.number(first.letter_of[valuation], second.letter_of[valuation]))
        self.letters = letters.firsts.size()
        states.number(0, 0)
        while state < states.firsts.size():
            self.heart.beat(self.letters)
            if states.firsts.size() > limit:
                self.budget.check(states.firsts.size())
            self.grow(state + 1)
            for letter in range(self.letters):
                one = states.firsts[state] * first.letters + letters.firsts[letter]
                other = states.seconds[state] * second.letters + letters.seconds[letter]
                self.successors[state * self.letters + letter] = states.number(
                    first.successors[one], second.successors[other])
                self.marks[state * self.letters + letter] = first.marks[one] | second.marks[other] << shift
            state += 1

    def decide(self, judge, bint simplify):
        cdef Indices component, ranks
        cdef ComponentSearch found
        cdef vector[uint8_t] verdicts
        cdef uint64_t[2] witness
        cdef uint64_t some, every
        cdef size_t index, cell, state
        cdef uint32_t here, there, rank
        cdef uint8_t verdict, outcome
        cdef bint cyclic, weak = True
        cdef dict outcomes = {}
        found.search(TableGraph(self.successors.data(), self.states, self.letters))
        component.resize(self.states)
        for here in range(found.bounds.size() - 1):
            for index in range(found.bounds[here], found.bounds[here + 1]):
                component[found.order[index]] = here
            some, every, cyclic, rank, verdict = 0, UINT64_MAX, False, 0, TRANSIENT
            for index in range(found.bounds[here], found.bounds[here + 1]):
                self.heart.beat(self.letters)
                for cell in range(found.order[index] * self.letters, (found.order[index] + 1) * self.letters):
                    there = component[self.successors[cell]]
                    if there == here:
                        some, every, cyclic = some | self.marks[cell], every & self.marks[cell], True
                    else:
                        verdict, rank = joined(verdict, verdicts[there]), max(rank, ranks[there])
            if cyclic:
                if (some, every) not in outcomes:
                    outcomes[some, every] = judge(some, every)
                outcome = outcomes[some, every]
                verdict = joined(verdict, outcome)
                if outcome == UNDECIDED:
                    weak = False
                else:
                    witness[outcome] = some
                    # The least ranks that are odd just in accepting components. Marking by them makes the minimal
                    # table a minimal weak automaton (Löding, 2001).
                    rank += (rank & 1) != outcome
            verdicts.push_back(verdict)
            ranks.push_back(rank)
        self.verdicts.resize(self.states)
        for state in range(self.states):
            verdict = verdicts[component[state]]
            self.verdicts[state] = verdict
            if simplify and (weak or verdict != UNDECIDED):
                for cell in range(state * self.letters, (state + 1) * self.letters):
                    self.marks[cell] = ranks[component[state]] & 1 if weak else witness[verdict]
        return weak

    def minimise(self):
        cdef unordered_map[string, uint32_t] rows
        cdef Indices block
        cdef size_t state
        for state in range(self.states):
            self.heart.beat(self.letters)
            block.push_back(number_of(rows, string(<char*>&self.marks[state * self.letters], 8 * self.letters)))
        rows.clear()
        refine_blocks(self.successors, self.letters, block)
        self.merge_states(block)
        self.merge_letters()

    cdef int tidy(self) except -1:
        cdef Indices block
        cdef size_t state
        for state in range(self.states):
            block.push_back(state)
        self.merge_states(block)
        return self.merge_letters()

    cdef int merge_states(self, const Indices& block) except -1:
        """Keep one state of each reachable block. Number them breadth-first, whatever their old order."""
        cdef Indices number, kept, successors
        cdef vector[uint64_t] marks
        cdef vector[uint8_t] verdicts
        cdef size_t cell, done = 0
        cdef uint32_t target
        number.assign(self.states, UINT32_MAX)
        number[block[0]] = 0
        kept.push_back(0)
        successors.reserve(self.successors.size())
        marks.reserve(self.marks.size())
        while done < kept.size():
            self.heart.beat(self.letters)
            for cell in range(kept[done] * self.letters, (kept[done] + 1) * self.letters):
                target = self.successors[cell]
                if number[block[target]] == UINT32_MAX:
                    number[block[target]] = kept.size()
                    kept.push_back(target)
                successors.push_back(number[block[target]])
                marks.push_back(self.marks[cell])
            verdicts.push_back(UNDECIDED if self.verdicts.empty() else self.verdicts[kept[done]])
            done += 1
        self.states = kept.size()
        self.successors.swap(successors)
        self.marks.swap(marks)
        self.verdicts.swap(verdicts)
        return 0

    cdef int merge_letters(self) except -1:
        """Keep the first of the letters that have the same columns."""
        cdef unordered_map[string, uint32_t] columns
        cdef Indices number, kept
        cdef string column
        cdef size_t letter, state, valuation, cell = 0
        for letter in range(self.letters):
            self.heart.beat(self.states)
            column.clear()
            for state in range(self.states):
                column.append(<char*>&self.successors[state * self.letters + letter], 4)
                column.append(<char*>&self.marks[state * self.letters + letter], 8)
            number.push_back(number_of(columns, column))
            if number.back() == kept.size():
                kept.push_back(letter)
        for state in range(self.states):
            for letter in kept:
                self.successors[cell] = self.successors[state * self.letters + letter]
                self.marks[cell] = self.marks[state * self.letters + letter]
                cell += 1
        for valuation in range(self.letter_of.size()):
            self.letter_of[valuation] = number[self.letter_of[valuation]]
        self.letters = kept.size()
        return self.grow(self.states)

    def arrays(self):
        shape = self.states, self.letters
        return (
            copied(self.successors.data(), self.successors.size(), np.uint32).reshape(shape),
            copied(self.marks.data(), self.marks.size(), np.uint64).reshape(shape),
            copied(self.verdicts.data(), self.verdicts.size(), np.uint8),
            copied(self.letter_of.data(), self.letter_of.size(), np.uint32),
        )


cdef inline bint has_bit(const string& bits, size_t index) noexcept:
    return bits[index >> 3] >> (index & 7) & 1


cdef inline uint8_t joined(uint8_t verdict, uint8_t other) noexcept:
    return other if verdict == TRANSIENT or verdict == other else UNDECIDED


cdef copied(const void* data, size_t count, dtype):
    cdef size_t size = count * np.dtype(dtype).itemsize
    return np.frombuffer(bytearray((<const char*>data)[:size]), dtype)
