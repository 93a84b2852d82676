"""Reading the operators that ask something: P, R, S, E, A, filter, and those of Storm alone."""

from __future__ import annotations

import re

from sgps_storm.base.errors import UnsupportedError, nearest_names
from sgps_storm.language.reader import Reader
from sgps_storm.language.sorts import FILTERS, ORDERINGS
from sgps_storm.language.syntax import (
    AutomatonFile,
    Average,
    Cumulative,
    Direction,
    Filter,
    Instant,
    LongRun,
    Multi,
    Node,
    Operation,
    Probability,
    Quantified,
    Quantile,
    Reward,
    Time,
)
from sgps_storm.language.tokens import Rejected, is_quoted, is_word
from sgps_storm.language.tree import TRUE

_DIRECTIONS: dict[str, Direction] = {"": None, "min": "min", "max": "max"}
OPERATORS = {
    letter + suffix: (letter, direction)
    for letter in ("P", "R", "S", "T", "LRA")
    for suffix, direction in _DIRECTIONS.items()
}
CALLS = frozenset({"filter", "multi", "multilex", "quantile"})
QUERY_WORDS = frozenset({*OPERATORS, *CALLS, "E", "A", "HOA", "<<"})

_FILTER_SIGNS = {"+": "sum", "&": "forall", "|": "exists"}
_PRISM_FILTERS = frozenset({*_FILTER_SIGNS, "first", "range", "state", "print", "printall"})
_CUMULATIVE = re.compile(r"C(steps|time|rew|discount)?")


class QueryReader(Reader):
    """The part of both parsers that reads P, R, S and the other operators that ask something."""

    def query(self) -> Node | None:
        """The query at the cursor. None if there is none: a model may well have a variable `T` or `A`."""
        word, following = self.words[self.at], self.peek()
        if self.in_constant:
            return None
        if word in OPERATORS:
            return self._operator()
        if word in CALLS and following == "(":
            return self._call_like(word)
        if word in ("E", "A") and following == "[":
            self.only_in("prism")
            return Quantified("E" if self.take() == "E" else "A", self.inside("[", self.formula))
        if word == "HOA" and following == ":" and self.peek(2) == "{":
            self.at += 2
            return self.inside("{", self._automaton)
        if word == "<<":
            raise UnsupportedError("Neither this tool nor Storm answers <<players>>, a query on a game.")
        return None

    def _expectation(self) -> None:
        """Storm's older way to say that a reward's mean is wanted."""
        if not self.accept("exp"):
            raise self.expected("'exp'")

    def _operator(self) -> Node | None:
        start = self.at
        letter, direction = OPERATORS[self.take()]
        if letter == "R" and self.words[self.at] == "[" and self.peek() in ("{", "min", "max", "=", *ORDERINGS):
            self.inside("[", self._expectation)
        structure = self.inside("{", self._reward_structure) if letter == "R" and self.words[self.at] == "{" else None
        if direction is None and self.words[self.at] in ("min", "max"):
            direction = _DIRECTIONS[self.take()]
        sign = self.words[self.at]
        threshold = None
        if sign == "=" and self.peek() == "?":
            self.at += 2
        elif (threshold := self._threshold()) is None:
            if structure is not None:
                raise self.expected("'=?' or a threshold, and then '['")
            self.at = start
            return None
        if letter in ("T", "LRA"):
            self.only_in("storm")
        node, states = self.inside("[", lambda: (self._body(letter, structure, direction), self._old_filter()))
        if threshold is not None:
            node = Operation(sign, (node, threshold))
        return node if states is None else Filter(states[0] if threshold is None else "forall", node, states[1])

    def _threshold(self) -> Node | None:
        sign = self.words[self.at]
        if sign not in ORDERINGS and sign != "=":
            return None
        self.at += 1
        try:
            threshold = self.constant(self.arithmetic)
        except Rejected:
            return None
        if self.words[self.at] != "[":
            return None
        if sign == "=":
            raise self.rejected("before this '[' must come '=?', or a threshold with <, <=, > or >=.")
        return threshold

    def _reward_structure(self) -> str | Node:
        if is_quoted(self.words[self.at]):
            return self.quoted()
        self.only_in("prism")
        return self.constant()

    def _body(self, letter: str, structure: str | Node | None, direction: Direction) -> Node:
        if letter in ("S", "LRA"):
            return LongRun(self.formula(), direction)
        if letter == "R" and (measure := self._reward_measure()) is not None:
            return Reward(measure, structure, None, direction)
        path, condition = self.formula(), self._condition()
        if letter == "R":
            return Reward(path, structure, condition, direction)
        return (Probability if letter == "P" else Time)(path, condition, direction)

    def _condition(self) -> Node | None:
        if not self.accept("||"):
            return None
        self.only_in("storm")
        return self.formula()

    def _reward_measure(self) -> Node | None:
        """What `R` measures, unless that is given by a path formula."""
        word = self.words[self.at]
        if word in ("S", "LRA", "MP") and self.peek() in ("", "{"):
            self.at += 1
            return Average()
        if word == "I" and self.peek() == "=":
            self.at += 2
            return Instant(self.constant())
        if not _CUMULATIVE.fullmatch(word):
            return None
        self.at += 1
        at_old_filter = word == "C" and self.words[self.at] == "{" and self.peek() in ("", "{")
        bounds = () if word == "Cdiscount" or at_old_filter else tuple(self.bounds(word[1:]))
        if word == "Cdiscount" or self.accept("discount"):
            self.expect("=")
            return Cumulative(bounds, self.constant())
        return Cumulative(bounds)

    def _old_filter(self) -> tuple[str, Node] | None:
        """PRISM's `{states}{min}{max}`, as the operator and the states of a filter."""
        if self.words[self.at] != "{":
            return None
        self.only_in("prism")
        states = self.inside("{", self.formula)
        wanted = set()
        while self.words[self.at] == "{":
            wanted.add(self.inside("{", self._extreme))
        return "range" if len(wanted) == 2 else wanted.pop() if wanted else "state", states

    def _extreme(self) -> str:
        if self.words[self.at] not in ("min", "max"):
            raise self.expected("'min' or 'max'")
        return self.take()

    def _call_like(self, word: str) -> Node:
        if word == "multilex":
            raise UnsupportedError("Neither this tool nor Storm answers multilex(...), the lexicographic objectives.")
        if word == "filter" and (self.depth or self.at or self.peek(2)):
            self.only_in("prism")
        self.at += 1
        if word == "filter":
            return self.inside("(", self._filter)
        if word == "quantile":
            return self.inside("(", self._quantile)
        operands = self.inside("(", lambda: self.several(self.formula))
        return Multi(tuple(operands), of_paths=self.group.closer == "]")

    def _filter(self) -> Node:
        word = self.words[self.at]
        operator = _FILTER_SIGNS.get(word, word)
        if operator not in FILTERS:
            raise self.rejected(f"there is no filter {word[:40]!r}. {nearest_names(word[:40], FILTERS)}")
        if word in _PRISM_FILTERS:
            self.only_in("prism")
        elif word == "values":
            self.only_in("storm")
        self.at += 1
        self.expect(",")
        operand = self.formula()
        if self.accept(","):
            return Filter(operator, operand, self.formula())
        self.only_in("prism")
        return Filter(operator, operand, TRUE)

    def _quantile(self) -> Node:
        variables, direction = [], None
        while is_word(self.words[self.at]):
            if self.words[self.at] in ("min", "max") and is_word(self.peek()):
                direction = _DIRECTIONS[self.take()]
            if self.peek() != ",":
                break
            variables.append(self.take())
            self.expect(",")
        return Quantile(tuple(variables), self.formula(), direction if len(variables) == 1 else None)

    def _automaton(self) -> Node:
        path, propositions, operands = self.quoted(), [], []
        while self.accept(","):
            propositions.append(self.quoted())
            if (self.words[self.at], self.peek()) == ("<", "-"):
                self.only_in("prism")
                self.at += 2
            else:
                self.only_in("storm")
                self.expect("->")
            operands.append(self.formula())
        return AutomatonFile(path, tuple(propositions), tuple(operands))
