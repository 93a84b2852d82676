"""PRISM's reading of a property: one ladder of precedence for formulas and expressions alike."""

from __future__ import annotations

from sgps_storm.language.query_reader import QUERY_WORDS, QueryReader
from sgps_storm.language.reader import PREFIXES
from sgps_storm.language.sorts import EQUALITIES, ORDERINGS
from sgps_storm.language.syntax import Constant, Label, Node, Operation
from sgps_storm.language.tokens import Rejected, is_quoted

_CHOICE, _IMPLIES, _IFF, _OR, _AND, _NOT, _EQUALITY, _ORDERING, _SUM, _PRODUCT, _POWER, _MINUS = range(1, 13)
LEVELS = {
    "?": _CHOICE,
    "=>": _IMPLIES,
    "<=>": _IFF,
    "|": _OR,
    "&": _AND,
    **dict.fromkeys(EQUALITIES, _EQUALITY),
    **dict.fromkeys(ORDERINGS, _ORDERING),
    **dict.fromkeys("+-", _SUM),
    **dict.fromkeys("*/", _PRODUCT),
    **dict.fromkeys("^%", _POWER),
}
N_ARY = frozenset("&|+*")


class PrismReader(QueryReader):
    """A parser for PRISM's grammar of properties."""

    dialect = "prism"
    levels = LEVELS
    remainder = "mod"

    has_conditions = False
    """Whether there is an expression that may be a truth value. Only those can Storm read differently."""

    _doubt: Rejected | None = None
    """An ambiguity that has been met. It is raised last, since any plain syntax error says more."""

    def read(self) -> Node:
        node = super().read()
        if self._doubt is not None:
            raise self._doubt
        return node

    def formula(self) -> Node:
        return self.until(self._unary_path)

    def expression(self) -> Node:
        return self._binary(_CHOICE)

    def arithmetic(self) -> Node:
        return self._binary(_SUM)

    def _unary_path(self) -> Node:
        if self.words[self.at] in PREFIXES and not self.lenient:
            return self.prefixed(self._unary_path)
        return self._binary(_CHOICE)

    def _binary(self, loosest: int) -> Node:
        node = self._operand(loosest)
        while (level := self.levels.get(operator := self.words[self.at], 0)) >= loosest:
            self.at += 1
            self.has_conditions |= _EQUALITY <= level <= _ORDERING
            if operator == "?":
                then = self.deeper(self._binary, _CHOICE if self.lenient else _IMPLIES)
                self.expect(":")
                node = Operation("?:", (node, then, self.deeper(self._binary, _CHOICE)))
            elif operator == "=>":
                node = self.implication(node)
            elif operator == "^":
                node = Operation("^", (node, self.deeper(self._binary, _POWER)))
            else:
                if operator == "%":
                    self.only_in("storm")
                operands = [node, self._binary(level + 1)]
                while operator in N_ARY and self.accept(operator):
                    operands.append(self._binary(level + 1))
                node = Operation(self.remainder if operator == "%" else operator, tuple(operands))
        return node

    def implication(self, premise: Node) -> Node:
        return Operation("=>", (premise, self.deeper(self._binary, _IMPLIES)))

    def _operand(self, loosest: int) -> Node:
        word = self.words[self.at]
        if word == "(":
            return self.inside("(", self.formula)
        if is_quoted(word) and not self.in_constant:
            return Label(self.take()[1:-1])
        if word == "-" or (word == "!" and loosest <= _NOT):
            return Operation(self.take(), (self.deeper(self._binary, _NOT if word == "!" else _MINUS),))
        if word in QUERY_WORDS and (query := self.query()) is not None:
            return query
        if self.lenient and (word in PREFIXES or self.glued_prefixes()):
            return self._embedded_prefix()
        node = self.value()
        self.has_conditions |= not isinstance(node, Constant) or isinstance(node.value, bool)
        return node

    def _embedded_prefix(self) -> Node:
        """The `F` of `"a" => F "b"`, which neither tool reads. Nothing may follow that it might or might not cover."""
        word = self.words[self.at]
        node = self.prefixed(lambda: self._binary(_NOT))
        if self.words[self.at] in LEVELS and self._doubt is None:
            reason = f"add parentheses to show whether the '{word}' before covers this '{self.peek(0)}'."
            self._doubt = self.rejected(reason)
        return node
