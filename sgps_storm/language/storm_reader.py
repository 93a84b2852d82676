"""Storm's reading of a property: formulas over atoms, where an atom is the longest well-typed expression."""

from __future__ import annotations

from collections.abc import Callable, Collection
from fractions import Fraction

from sgps_storm.base.limits import Limits
from sgps_storm.language.constants import canonical
from sgps_storm.language.prism_reader import N_ARY
from sgps_storm.language.query_reader import QUERY_WORDS, QueryReader
from sgps_storm.language.reader import PREFIXES, Bounds
from sgps_storm.language.sorts import EQUALITIES, NUMBER, ORDERINGS, TRUTH, Sort, sort_of
from sgps_storm.language.syntax import Constant, Label, Name, Node, Operation
from sgps_storm.language.tokens import Group, Rejected, is_number, is_quoted
from sgps_storm.language.tree import TRUE, enforce_limits, negation, walk

_OR, _AND, _EQUALITY, _ORDERING, _SUM, _PRODUCT, _POWER = range(1, 8)
_LEVELS = {
    **dict.fromkeys(("|", "=>"), _OR),
    "&": _AND,
    **dict.fromkeys(EQUALITIES, _EQUALITY),
    **dict.fromkeys(ORDERINGS, _ORDERING),
    **dict.fromkeys("+-", _SUM),
    **dict.fromkeys("*/", _PRODUCT),
    **dict.fromkeys("^%", _POWER),
}
_CONNECTIVES = {"=>": 1, "<=>": 2, "|": 3, "&": 4}


class StormReader(QueryReader):
    """A parser for Storm's grammar of properties.

    Storm reads `!x=y & p` by the type of `x`, so `booleans` names the variables that are truth values.
    """

    dialect = "storm"
    remainder = "mod"

    def __init__(self, group: Group, limits: Limits, *, lenient: bool = False, booleans: Collection[str] = ()) -> None:
        super().__init__(group, limits, lenient=lenient)
        self.booleans = booleans
        self.doubtful: set[str] = set()
        """The names whose type decided the reading."""
        # An atom is tried first wherever a formula may stand. Without these, nesting would take exponential time.
        self._expressions: dict[int, Node | None] = {}
        self._formulas: dict[int, Node | Rejected] = {}
        self._dead_ends: set[int] = set()
        self._queries: dict[int, tuple[Node | None, int]] = {}

    def formula(self) -> Node:
        return self.until(self._conditional)

    def _conditional(self) -> Node:
        """Storm has `?:` only inside an atom. Leniently, it also joins formulas."""
        condition = self._connected()
        if not (self.lenient and self.accept("?")):
            return condition
        then = self.deeper(self._conditional)
        self.expect(":")
        return Operation("?:", (condition, then, self.deeper(self._conditional)))

    def expression(self) -> Node:
        return self._required(self._choice())

    def arithmetic(self) -> Node:
        return self._required(self._binary(_SUM))

    def _required(self, node: Node | None) -> Node:
        if node is None:
            raise self.expected("a formula or an expression")
        return node

    def _connected(self, loosest: int = 1) -> Node:
        node = self._basic()
        while (level := _CONNECTIVES.get(operator := self.words[self.at], 0)) >= loosest:
            if operator not in N_ARY:
                self.only_in("prism")
            operands = [node]
            while (len(operands) == 1 or operator in N_ARY) and self.accept(operator):
                operands.append(self.deeper(self._connected) if operator == "=>" else self._connected(level + 1))
            node = Operation(operator, tuple(operands))
        return node

    def _basic(self) -> Node:
        word = self.words[self.at]
        if is_quoted(word):
            return Label(self.take()[1:-1])
        if word in PREFIXES or self.glued_prefixes():
            return self.prefixed(self._connected)
        if (atom := self._choice()) is not None:
            return atom
        if word == "(":
            return self._enclosed()
        if self.accept("!"):
            return negation(self.deeper(self._basic))
        return self._required(self._query() if word in QUERY_WORDS else None)

    def _enclosed(self) -> Node:
        """The formula in the parentheses at the cursor."""
        start, position = self.at, self.group.positions[self.at]
        if position not in self._formulas:
            try:
                self._formulas[position] = self.inside("(", self.formula)
            except Rejected as rejection:
                self._formulas[position] = rejection
        self.at = start + 1
        if isinstance(found := self._formulas[position], Rejected):
            raise found
        return found

    def _query(self) -> Node | None:
        position = self.group.positions[self.at]
        if position not in self._queries:
            self._queries[position] = self.query(), self.at
        node, self.at = self._queries[position]
        return node

    # Each of the following leaves the cursor where it was if it returns None.

    def _choice(self) -> Node | None:
        condition = self._binary(_OR)
        start = self.at
        if condition is not None and self.accept("?"):
            then = self.deeper(self._choice)
            if then is not None and self.accept(":") and (otherwise := self.deeper(self._choice)) is not None:
                return Operation("?:", (condition, then, otherwise))
            self.at = start
        return condition

    def _binary(self, loosest: int) -> Node | None:
        start = self.at
        node = self._unary()
        if node is None:
            return None
        previous = 0
        while (level := _LEVELS.get(operator := self.words[self.at], 0)) >= loosest:
            if level == previous and level in (_ORDERING, _POWER):
                raise self.rejected(f"put parentheses around an operand of this '{operator}'.")
            operands = self._chain(node, operator, level)
            if len(operands) == 1:
                break
            if not previous and level > _AND and self.words[start] == "!" and self._negates_number(operands, level):
                self.at = start
                return None
            node, previous = Operation(self.remainder if operator == "%" else operator, tuple(operands)), level
        return node

    def _chain(self, first: Node, operator: str, level: int) -> list[Node]:
        operands = [first]
        while (len(operands) == 1 or operator in N_ARY) and self.accept(operator):
            position = self.group.positions[self.at]
            operand = None if position in self._dead_ends else self._binary(level + 1)
            if operand is None:
                self._dead_ends.add(position)
                self.at -= 1
                break
            operands.append(operand)
        return operands

    def _negates_number(self, operands: list[Node], level: int) -> bool:
        """Whether the `!` of `!s=1` is ill-typed as part of an expression. It then negates all of the next atom."""
        negated = operands[0]
        while isinstance(negated, Operation) and negated.operator == "!":
            negated = negated.operands[0]
        return level > _EQUALITY or (sort_of(negated) or sort_of(operands[1]) or self._sort_by_name(negated)) == NUMBER

    def _sort_by_name(self, node: Node) -> Sort:
        while isinstance(node, Operation):
            node = node.operands[-1]
        name = node.name if isinstance(node, Name) else ""
        self.doubtful.add(name)
        return TRUTH if name in self.booleans else NUMBER

    def _unary(self) -> Node | None:
        start, word = self.at, self.words[self.at]
        if word in ("!", "-"):
            self.at += 1
            operand = self.deeper(self._unary)
            if operand is not None and (word == "-" or sort_of(operand) != NUMBER):
                return Operation(word, (operand,))
        elif word == "(":
            position = self.group.positions[start]
            if position not in self._expressions:
                self._expressions[position] = self._attempt(lambda: self.inside("(", self._whole_expression))
            if self._expressions[position] is not None:
                self.at = start + 1
                return self._expressions[position]
            self.at = start
            if self.lenient and not self.in_constant and (node := self._attempt(self._enclosed)) is not None:
                # No connective of formulas could take it, so this changes no grouping.
                neighbours = self.words[start - 1], self.words[self.at]
                if sort_of(node) == NUMBER or any(each in EQUALITIES for each in neighbours):
                    return node
        elif word in QUERY_WORDS and not self.in_constant and (query := self._query()) is not None:
            if self.lenient and sort_of(query) == NUMBER:
                return query
        elif word == "+" and is_number(self.peek()):
            self.at += 1
            return self.value()
        elif not (is_quoted(word) or word in PREFIXES or self.glued_prefixes()):
            return self._attempt(self.value)
        self.at = start
        return None

    def _whole_expression(self) -> Node | None:
        node = self._choice()
        whole = not self.words[self.at]
        self.at = len(self.words) - 1
        return node if whole else None

    def _attempt(self, read: Callable[[], Node | None]) -> Node | None:
        start = self.at
        try:
            return read()
        except Rejected:
            self.at = start
            return None


class PrintedReader(StormReader):
    """Reads what Storm prints, which differs from what it parses in its fractions and its `%`."""

    remainder = "%"
    _LONG_CHAIN = 32

    def number(self) -> int | Fraction:
        end = self.group.positions[self.at] + len(self.words[self.at])
        value = super().number()
        if self.words[self.at] == "/" and self.group.positions[self.at] == end and self.peek().isdigit():
            self.at += 1
            if not (denominator := super().number()):
                raise self.rejected("a fraction has the denominator 0.")
            return Fraction(value, denominator)
        return value

    def temporal(self, operator: str, operands: tuple[Node, ...], bounds: Bounds) -> Node:
        ends = [end for bound in bounds for end in (bound.lower, bound.upper) if end is not None]
        for end in ends:
            enforce_limits(end, self.limits)
        if any(_leaves_remainder(part) for end in ends for part in walk(end)):
            raise self.rejected("whether Storm rounds the division in its bound depends on the model.")
        if operator == "U" and bounds and operands[0] == TRUE:
            return super().temporal("F", operands[1:], bounds)
        return super().temporal(operator, operands, bounds)

    def _sort_by_name(self, node: Node) -> Sort:
        return TRUTH

    def next_group(self) -> Group:
        """Storm prints a chain of n operands with n levels of parentheses. A long one loses them here."""
        group = super().next_group()
        if group.depth <= self._LONG_CHAIN or (operator := _sole_operator(group)) not in N_ARY:
            return group
        chain = [group]
        while (
            chain[-1].words[0] == "(" and _sole_operator(first := chain[-1].inner[chain[-1].positions[0]]) == operator
        ):
            chain.append(first)
        words, positions = chain[-1].words[:1], chain[-1].positions[:1]
        for link in reversed(chain):
            words += link.words[1:-1]
            positions += link.positions[1:-1]
            group.inner.update(link.inner)
        group.words, group.positions, group.depth = [*words, ""], [*positions, group.positions[-1]], 0
        return group


def _leaves_remainder(node: Node) -> bool:
    if not isinstance(node, Operation) or node.operator != "/":
        return False
    value = canonical(node)
    return not isinstance(value, Constant) or value.value.denominator != 1


def _sole_operator(group: Group) -> str | None:
    operators = {word for word in group.words if word in _LEVELS or word in PREFIXES or word in ("?", "U")}
    return operators.pop() if len(operators) == 1 else None
