"""Scans the bodies of DRN and explicit files. A piece is a few megabytes, and its caller polls between pieces."""

cimport cython
from cython.operator cimport preincrement
from libc.math cimport NAN
from libc.stdint cimport uint32_t, uint64_t
from libcpp.vector cimport vector

import numpy as np


cdef extern from "sgps_storm/formats/text.hpp" namespace "sgps" nogil:
    cppclass TextView "std::string_view":
        TextView()
        TextView(const char*, size_t)
        const char* data()
        size_t size()
        bint empty()

    cppclass Cursor:
        const char* at
        const char* end
        char peek()
        char peek(size_t)
        bint done()
        bint at_digit()
        bint at_letter()
        bint at_line_end()
        void skip_blanks()
        void next_line()
        bint take(const char*)
        TextView word(const char*)
        TextView name()
        bint zero(const char*)
        bint index(uint64_t&)
        bint number(double&, const char*)

    cppclass Words:
        vector[TextView] list
        uint32_t number_of(TextView) except +
        double stand_in(TextView) except +


cpdef enum Layout:
    DRN_STATES
    DRN_CHOICES
    DRN_VALUATIONS
    TRIPLES
    QUADRUPLES
    ROWS
    CHOICE_ROWS
    REWARD_PAIRS
    REWARD_TRIPLES
    REWARD_QUADRUPLES
    REWARD_ROWS
    LABELS
    VALUATIONS


# What an entry of `extras` is: the exit rate, or a state or action reward of the first reward model, and so on.
cpdef enum Extra:
    EXIT_RATE
    STATE_REWARD
    ACTION_REWARD


cdef enum Outcome:
    FAILED = -1
    BAD = 0
    GOOD = 1


ctypedef fused items:
    vector[uint32_t]
    vector[double]


cdef copied(items& array):
    cdef bytes data = (<char*>array.data())[:array.size() * sizeof(array[0])] if array.size() else b""
    return np.frombuffer(data, np.float64 if sizeof(array[0]) == sizeof(double) else np.uint32)


@cython.final
cdef class Piece:
    """Some whole lines of a file (for DRN, some whole states), and what they hold.

    The arrays are plain vectors because they grow without the GIL, which the other kernels' `Array` needs.
    """

    cdef const unsigned char[::1] text
    cdef Cursor cursor
    cdef uint64_t states
    cdef uint32_t choice, action
    cdef bint exact, has_action, has_edge, nondeterministic
    cdef const char* complaint
    cdef bint is_past_last_state
    cdef vector[uint32_t] sources, lengths, targets, label_states, label_words, extra_states, extra_kinds
    cdef vector[uint32_t] choices, actions, extra_choices, widths
    cdef vector[double] weights, extras
    cdef Words weight_words, extra_words, names, action_names

    def __init__(self, const unsigned char[::1] text, size_t start, size_t stop, uint64_t states, bint exact):
        if not start <= stop <= <size_t>text.shape[0]:
            raise ValueError("a piece must be a part of its text")
        self.text, self.states, self.exact = text, states, exact
        self.cursor.at = <const char*>&text[0] + start
        self.cursor.end = <const char*>&text[0] + stop

    def scan(self, Layout layout):
        """Returns None, or the first fault and its offset in the text."""
        cdef Outcome outcome = GOOD
        self.nondeterministic = layout in (DRN_CHOICES, QUADRUPLES, CHOICE_ROWS, REWARD_QUADRUPLES)
        with nogil:
            self.cursor.skip_blanks()
            while outcome == GOOD and not self.cursor.done():
                outcome = self.line(layout)
                if outcome == GOOD:
                    self.cursor.next_line()
            if outcome == GOOD and layout == DRN_CHOICES and self.choice:
                outcome = self.close_action()
        if outcome == GOOD:
            return None
        last = f" (the last is {int(self.states) - 1})" if self.is_past_last_state else ""
        return self.complaint.decode() + last, self.offset(self.cursor.at)

    def arrays(self):
        return {
            "sources": copied(self.sources),
            "lengths": copied(self.lengths),
            "targets": copied(self.targets),
            "weights": copied(self.weights),
            "choices": copied(self.choices),
            "actions": copied(self.actions),
            "extra_choices": copied(self.extra_choices),
            "label_states": copied(self.label_states),
            "label_words": copied(self.label_words),
            "extra_states": copied(self.extra_states),
            "extra_kinds": copied(self.extra_kinds),
            "extras": copied(self.extras),
            "widths": copied(self.widths),
        }

    def words(self):
        """The words that `weights`, `extras`, `label_words` and `actions` refer to, each with its first offset."""
        weights, extras = self.listed(self.weight_words), self.listed(self.extra_words)
        return weights, extras, self.listed(self.names), self.listed(self.action_names)

    cdef list listed(self, Words& words):
        return [(word.data()[:word.size()], self.offset(word.data())) for word in words.list]

    cdef size_t offset(self, const char* place):
        return place - <const char*>&self.text[0]

    cdef inline Outcome refuse(self, const char* complaint) noexcept nogil:
        self.complaint = complaint
        return BAD

    cdef inline Outcome line(self, Layout layout) except FAILED nogil:
        if layout == DRN_VALUATIONS:
            return self.drn_valuation()
        if self.cursor.at_line_end() or self.cursor.peek() == b"#":
            return GOOD
        if layout == DRN_STATES or layout == DRN_CHOICES:
            return self.drn_line()
        if not self.state(self.sources):
            return BAD
        if layout == TRIPLES or layout == REWARD_TRIPLES:
            return self.triple(layout == REWARD_TRIPLES)
        if layout == QUADRUPLES or layout == REWARD_QUADRUPLES:
            return self.quadruple(layout == REWARD_QUADRUPLES)
        if layout == ROWS or layout == CHOICE_ROWS or layout == REWARD_ROWS:
            return self.row(layout == REWARD_ROWS)
        if layout == REWARD_PAIRS:
            return GOOD if self.extra(STATE_REWARD, b"") and self.nothing_more() else BAD
        self.cursor.take(b":")
        return self.labels() if layout == LABELS else self.valuation()

    cdef inline Outcome state(self, vector[uint32_t]& states) except FAILED nogil:
        cdef uint64_t index = 0
        if not self.cursor.index(index):
            return self.refuse(b"expected the number of a state")
        if index >= self.states:
            self.is_past_last_state = True
            return self.refuse(b"a state is out of range")
        states.push_back(index)
        return GOOD

    cdef inline Outcome nothing_more(self) noexcept nogil:
        if self.cursor.at_line_end() or self.cursor.peek() == b"#":
            return GOOD
        return self.refuse(b"unexpected text at the end of the line")

    cdef inline Outcome value(
        self, vector[double]& values, Words& words, const char* stops, bint plain
    ) except FAILED nogil:
        """Take a number. Unless it is `plain` and an ordinary double, a stand-in takes its place."""
        cdef double number = 0
        cdef TextView word
        if not (plain and self.cursor.number(number, stops)):
            word = self.cursor.word(stops)
            if word.empty():
                return self.refuse(b"a number is missing")
            number = words.stand_in(word)
        values.push_back(number)
        return GOOD

    cdef inline Outcome weight(self, const char* stops) except FAILED nogil:
        return self.value(self.weights, self.weight_words, stops, not self.exact and self.cursor.peek() != b"-")

    cdef inline Outcome extra(self, uint32_t kind, const char* stops) except FAILED nogil:
        self.extra_states.push_back(self.sources.back())
        self.extra_kinds.push_back(kind)
        if self.nondeterministic:
            self.extra_choices.push_back(self.choice)
        return self.value(self.extras, self.extra_words, stops, not self.exact)

    cdef Outcome labels(self) except FAILED nogil:
        cdef TextView name
        while not self.cursor.at_line_end():
            name = self.cursor.name()
            if name.empty():
                return self.refuse(b"a label is empty or lacks its closing quote")
            self.label_states.push_back(self.sources.back())
            self.label_words.push_back(self.names.number_of(name))
        return GOOD

    cdef inline Outcome drn_line(self) except FAILED nogil:
        if self.cursor.take(b"state"):
            return self.drn_state()
        if self.sources.empty():
            return self.refuse(b"expected a line that starts with 'state'")
        if self.cursor.take(b"action"):
            return self.drn_action()
        if not self.cursor.at_digit():
            return self.refuse(b"expected a state, an action or a transition")
        if not self.state(self.targets):
            return BAD
        if not self.cursor.take(b":"):
            return self.refuse(b"expected ':' and a probability after the target")
        if self.nondeterministic:
            if not self.has_action:
                self.name_action(TextView(self.cursor.at, 0))
            self.choices.push_back(self.choice)
            self.actions.push_back(self.action)
        self.has_action = self.has_edge = True
        preincrement(self.lengths.back())
        return GOOD if self.weight(b"") and self.nothing_more() else BAD

    cdef inline Outcome close_action(self) noexcept nogil:
        return GOOD if self.has_edge else self.refuse(b"the action before this place has no transition")

    cdef inline Outcome name_action(self, TextView name) except FAILED nogil:
        self.action = self.action_names.number_of(name)
        return GOOD

    cdef inline Outcome drn_state(self) except FAILED nogil:
        if self.choice and not self.close_action():
            return BAD
        if not self.state(self.sources):
            return BAD
        self.lengths.push_back(0)
        self.has_action, self.choice = False, 0
        if self.cursor.take(b"!") and not self.extra(EXIT_RATE, b"["):
            return BAD
        if self.cursor.take(b"[") and not self.rewards(STATE_REWARD):
            return BAD
        return self.labels()

    cdef inline Outcome drn_action(self) except FAILED nogil:
        if self.has_action:
            if not self.nondeterministic:
                return self.refuse(b"a state of a Markov chain cannot have a second action")
            if not self.close_action():
                return BAD
            self.choice += 1
        self.has_action, self.has_edge = True, False
        cdef TextView name = self.cursor.word(b"[")
        if self.nondeterministic:
            self.name_action(name)
        if self.cursor.take(b"[") and not self.rewards(ACTION_REWARD):
            return BAD
        return self.nothing_more()

    cdef Outcome rewards(self, uint32_t kind) except FAILED nogil:
        if self.cursor.take(b"]"):
            return GOOD
        # Most rewards are 0, and are not kept.
        while self.cursor.zero(b",]") or self.extra(kind, b",]"):
            if self.cursor.take(b"]"):
                if self.widths.empty():
                    self.widths.push_back((kind + 1) // 2)
                if self.widths.back() != (kind + 1) // 2:
                    return self.refuse(b"the list of rewards is not as long as those before it")
                return GOOD
            if not self.cursor.take(b","):
                return self.refuse(b"expected ',' or ']' after a reward")
            kind += 2
        return BAD

    cdef inline Outcome triple(self, bint reward) except FAILED nogil:
        """`source target weight`, and perhaps the name of an action."""
        if not self.state(self.targets):
            return BAD
        if not (self.extra(ACTION_REWARD, b"") if reward else self.weight(b"")):
            return BAD
        return self.last_word(1)

    cdef inline Outcome last_word(self, size_t edges) except FAILED nogil:
        """The name of the action of the last few edges, if the line has one."""
        cdef TextView name = TextView(self.cursor.at, 0)
        if not (self.cursor.at_digit() or self.cursor.peek() == b"." or self.cursor.peek() == b"/"):
            name = self.cursor.word(b"#")
        if self.nondeterministic:
            self.name_action(name)
            self.actions.resize(self.actions.size() + edges, self.action)
        elif not name.empty():
            self.name_action(name)
        return self.nothing_more()

    cdef inline Outcome quadruple(self, bint reward) except FAILED nogil:
        """The same with the number of a choice after the source."""
        cdef uint64_t index = 0
        if not self.cursor.index(index) or index >> 32:
            return self.refuse(b"expected the number of a choice")
        self.choices.push_back(index)
        return self.triple(reward)

    cdef Outcome row(self, bint reward) except FAILED nogil:
        """`source weight:target weight:target`, where a target may have `:action` after it.

        In an MDP each line is a choice, and may end with its action.
        """
        self.lengths.push_back(0)
        while not self.cursor.at_line_end():
            if self.nondeterministic and self.lengths.back() and self.cursor.at_letter():
                break
            if not (self.extra(ACTION_REWARD, b":") if reward else self.weight(b":")):
                return BAD
            if not self.cursor.take(b":"):
                return self.refuse(b"expected ':' and a target after the number")
            if not self.state(self.targets):
                return BAD
            if self.cursor.take(b":"):
                self.name_action(self.cursor.word(b""))
            preincrement(self.lengths.back())
        return self.last_word(self.lengths.back())

    cdef Outcome valuation(self) except FAILED nogil:
        """`(1,true,-2)`. Whether a variable is Boolean goes to `extra_kinds`."""
        cdef double number = 0
        cdef uint32_t count = 0
        cdef bint more = self.cursor.take(b"("), boolean
        while more:
            boolean = not self.cursor.number(number, b",)")
            if boolean:
                number = self.cursor.take(b"true")
                if not (number or self.cursor.take(b"false")):
                    return self.refuse(b"expected a number, true or false")
            self.extras.push_back(number)
            self.extra_kinds.push_back(boolean)
            count += 1
            more = self.cursor.take(b",")
        self.lengths.push_back(count)
        return self.nothing_more() if self.cursor.take(b")") else self.refuse(b"expected values in parentheses")

    cdef Outcome drn_valuation(self) except FAILED nogil:
        """The comment `//[x=1 & !b & c]` under a state. Storm leaves out the name of a Boolean that is true."""
        cdef double number
        cdef bint more = True, boolean
        cdef uint32_t count = 0
        if self.cursor.take(b"state"):
            self.has_action = False
            return self.state(self.sources)
        if self.has_action or not (self.cursor.take(b"//") and self.cursor.take(b"[")):
            return GOOD
        self.has_action = True
        while more:
            number = not self.cursor.take(b"!")
            self.label_words.push_back(self.names.number_of(self.cursor.word(b"=&]")))
            boolean = not self.cursor.take(b"=")
            if not (boolean or self.cursor.number(number, b"&]")):
                self.cursor.word(b"&]")
                number = NAN
            self.extras.push_back(number)
            self.extra_kinds.push_back(boolean)
            count += 1
            more = self.cursor.take(b"&")
        self.lengths.push_back(count)
        return GOOD
