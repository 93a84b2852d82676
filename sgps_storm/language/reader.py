"""What reading a property involves in either dialect: the cursor, literals, functions and step bounds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from typing import Any, ClassVar, Literal, TypeVar, cast

from sgps_storm.base.limits import Limits
from sgps_storm.language.nesting import allow_depth
from sgps_storm.language.sorts import COUNTS, ORDERINGS
from sgps_storm.language.syntax import Bound, Constant, CostUntil, Name, Node, Operation, Temporal
from sgps_storm.language.tokens import Group, Rejected, is_number, is_quoted, is_word
from sgps_storm.language.tree import TRUE

Dialect = Literal["prism", "storm"]
T = TypeVar("T")

PREFIXES = frozenset("XFG")
FUNCTIONS: dict[str, tuple[int, int | None]] = {
    **dict.fromkeys(("floor", "ceil", "round"), (1, 1)),
    **dict.fromkeys(("pow", "mod", "log"), (2, 2)),
    **dict.fromkeys(("min", "max"), (1, None)),
    **dict.fromkeys(COUNTS, (1, None)),
}
"""The least and the greatest number of arguments."""

_CLOCKS = ("steps", "time", "rew")
_BOUND_SIGNS = ORDERINGS | {"=", "["}
_LONGEST_NUMBER = 1000
UNTILS = frozenset({"U", "W", "R", *("U" + clock for clock in _CLOCKS)})

Bounds = list[Bound]


class Reader(ABC):
    """A recursive-descent parser of one text, as one tool reads it.

    A `lenient` one also takes the other tool's constructs.
    """

    dialect: ClassVar[Dialect]
    chains_untils = False
    """Whether `a U b U c` is `a U (b U c)`. Neither Storm nor PRISM's main branch reads it."""

    def __init__(self, group: Group, limits: Limits, *, lenient: bool = False) -> None:
        self.group = group
        self.words = group.words
        self.at = 0
        self.depth = 0
        self.limits = limits
        self.lenient = lenient
        self.in_constant = False
        """Whether the cursor is inside a bound or a threshold, where `A [` and `T<` do not start a query."""

    @abstractmethod
    def formula(self) -> Node:
        """The longest state or path formula at the cursor."""

    @abstractmethod
    def expression(self) -> Node:
        """The longest expression at the cursor."""

    @abstractmethod
    def arithmetic(self) -> Node:
        """The longest sum at the cursor."""

    def read(self) -> Node:
        node = self.formula()
        self.expect_end()
        return node

    def peek(self, ahead: int = 1) -> str:
        return self.words[min(self.at + ahead, len(self.words) - 1)]

    def take(self) -> str:
        self.at += 1
        return self.words[self.at - 1]

    def accept(self, word: str) -> bool:
        found = self.words[self.at] == word
        self.at += found
        return found

    def expect(self, word: str) -> None:
        if not self.accept(word):
            raise self.expected(f"'{word}'")

    def expect_end(self) -> None:
        if self.words[self.at] in UNTILS:
            raise self.rejected(f"put parentheses around the operands of this '{self.words[self.at]}'.")
        if self.words[self.at]:
            raise self.expected(f"an operator or '{self.group.closer}'" if self.group.closer else "an operator")

    def rejected(self, reason: str) -> Rejected:
        return Rejected(self.group.positions[self.at], reason)

    def expected(self, what: str) -> Rejected:
        word = self.words[self.at] or self.group.closer
        return self.rejected(f"expected {what}, but " + (f"found {word[:40]!r}." if word else "the text ends."))

    def only_in(self, dialect: Dialect) -> None:
        """Reject the construct at the cursor, which `dialect` alone has, unless this reader takes it."""
        if dialect != self.dialect and not self.lenient:
            raise self.rejected("the other dialect is needed here.")

    def deeper(self, read: Callable[..., T], *arguments: Any) -> T:
        """Call `read` one level of nesting further down."""
        self.depth += 1
        try:
            allow_depth(self.depth, self.limits)
            return read(*arguments)
        finally:
            self.depth -= 1

    def next_group(self) -> Group:
        return self.group.inner[self.group.positions[self.at]]

    def inside(self, opener: str, read: Callable[[], T]) -> T:
        """What `read` makes of all that is in the brackets at the cursor."""
        if self.words[self.at] != opener:
            raise self.expected(f"'{opener}'")
        outer, at = self.group, self.at
        self.group = self.next_group()
        self.words, self.at = self.group.words, 0
        try:
            result = self.deeper(read)
            if self.words[self.at]:
                self.expect_end()
            return result
        finally:
            self.group, self.words, self.at = outer, outer.words, at + 1

    def several(self, read: Callable[[], T]) -> list[T]:
        items = [read()]
        while self.accept(","):
            items.append(read())
        return items

    def constant(self, read: Callable[[], Node] | None = None) -> Node:
        before, self.in_constant = self.in_constant, True
        try:
            return (read or self.expression)()
        finally:
            self.in_constant = before

    def quoted(self) -> str:
        if not is_quoted(self.words[self.at]):
            raise self.expected("a name in double quotes")
        return self.take()[1:-1]

    def value(self) -> Node:
        """A literal, a name or a call."""
        word = self.words[self.at]
        if is_number(word):
            return Constant(self.number())
        if not is_word(word) or word in PREFIXES or word == "U":
            raise self.expected("a formula or an expression")
        self.at += 1
        if word in ("true", "false"):
            return Constant(word == "true")
        if self.words[self.at] != "(" or (self.in_constant and word not in FUNCTIONS and word != "func"):
            return Name(word)
        if word not in FUNCTIONS and word != "func":
            self.at -= 1
            raise self.rejected(f"there is no function '{word}'.")
        return self.inside("(", lambda: self._call(word))

    def number(self) -> int | Fraction:
        digits, _, exponent = self.words[self.at].lower().partition("e")
        if len(digits) + len(exponent) > _LONGEST_NUMBER or abs(int(exponent or 0)) > _LONGEST_NUMBER:
            raise self.rejected(f"this number has more than {_LONGEST_NUMBER} digits.")
        word = self.take()
        return int(word) if word.isdigit() else Fraction(word)

    def _call(self, function: str) -> Node:
        if function == "func":
            function = self.words[self.at]
            if function not in FUNCTIONS:
                raise self.expected("the name of a function")
            if function not in ("pow", "mod", "log"):
                self.only_in("prism")
            self.at += 1
            self.expect(",")
        if function in COUNTS:
            self.only_in("storm")
        arguments = self.several(self.expression)
        least, most = FUNCTIONS[function]
        if not least <= len(arguments) <= (most or len(arguments)):
            count = f"{least} or more" if most is None else least
            raise self.rejected(f"{function} takes {count} argument(s), not {len(arguments)}.")
        if function in ("min", "max") and len(arguments) == 1:
            self.only_in("prism")
            return arguments[0]
        return Operation("^" if function == "pow" else function, tuple(arguments))

    def glued_prefixes(self) -> bool:
        """Whether the cursor is at something like the `GF` of `GF "a"`, which only Storm takes apart."""
        word = self.words[self.at]
        if self.in_constant or len(word) < 2 or word[0] not in PREFIXES:
            return False
        following = self.peek()
        if word in ("Frew", "Fsteps"):
            return following in _BOUND_SIGNS or following == "{"
        starts_operand = following in ("(", "!") or is_quoted(following) or is_number(following) or is_word(following)
        return not word.strip("XFG") and starts_operand and following not in UNTILS

    def prefixed(self, operand: Callable[[], Node]) -> Node:
        """`X`, `F` or `G`, or several in one word, with a bound and an operand."""
        if self.in_constant:
            raise self.expected("a constant")
        if len(self.words[self.at]) > 1:
            self.only_in("storm")
        word = self.take()
        clock = word.lstrip("XFG")
        operators = word.removesuffix(clock)
        allow_depth(self.depth + len(operators), self.limits)
        bounds = [] if operators[-1] == "X" else self.bounds(clock)
        node = self.temporal(operators[-1], (self.deeper(operand),), bounds)
        for operator in reversed(operators[:-1]):
            node = self.temporal(operator, (node,), [])
        return node

    def until(self, operand: Callable[[], Node]) -> Node:
        """An operand, or two with `U`, `W` or `R` between them."""
        left = operand()
        if self.words[self.at] not in UNTILS:
            return left
        word = self.take()
        bounds = self.bounds(word[1:])
        return self.temporal(
            word[0], (left, self.deeper(self.until, operand) if self.chains_untils else operand()), bounds
        )

    def temporal(self, operator: str, operands: tuple[Node, ...], bounds: Bounds) -> Node:
        if operator in "WR" or (operator == "G" and bounds):
            self.only_in("prism")
        if len(bounds) < 2 and all(bound.reward is None for bound in bounds):
            return Temporal(cast(Any, operator), operands, bounds[0] if bounds else None)
        if operator not in "FU":
            raise self.rejected(f"only F and U can have reward bounds or several bounds, not {operator}.")
        left = operands[0] if operator == "U" else TRUE
        return CostUntil((left, operands[-1]), tuple(bounds))

    def bounds(self, clock: str = "") -> Bounds:
        """The bounds at the cursor, if any. `clock` is what was glued to the operator, as in `Usteps`."""
        word = self.words[self.at]
        if word == "^" or (word == "{" and not clock and not is_quoted(self.next_group().words[0])):
            self.only_in("storm")
            self.accept("^")
            return self.inside("{", lambda: self.several(self._bound))
        if clock or word in _BOUND_SIGNS or word == "{" or self._at_clock():
            bounds = [self._bound(clock)]
            while self.accept(","):
                self.only_in("storm")
                bounds.append(self._bound())
            return bounds
        return []

    def _at_clock(self) -> bool:
        """Whether a bound with `steps`, `time` or `rew` starts at the cursor.

        In `F steps<=3 "a"` one does, but in `F steps<=3` the word is a variable.
        """
        if self.words[self.at] not in _CLOCKS:
            return False
        if self.peek() in ("{", "["):
            return True
        start = self.at
        try:
            self._bound()
            word = self.words[self.at]
            return (
                word in ("(", "!", ",") or is_quoted(word) or is_number(word) or (is_word(word) and word not in UNTILS)
            )
        except Rejected:
            return False
        finally:
            self.at = start

    def _bound(self, clock: str = "") -> Bound:
        if not clock and self.words[self.at] in _CLOCKS:
            clock = self.take()
        reward, steps = "" if clock == "rew" else None, clock == "steps"
        if self.words[self.at] == "{":
            reward, steps = self.inside("{", self.quoted), False
        if clock or reward is not None:
            self.only_in("storm")
        if self.words[self.at] == "[":
            return Bound(*self.inside("[", self._interval), counts_steps=steps, reward=reward)
        if self.words[self.at] not in _BOUND_SIGNS:
            raise self.expected("a bound such as <=10")
        sign, end = self.take(), self.constant()
        return Bound(
            None if "<" in sign else end, None if ">" in sign else end, sign == ">", sign == "<", steps, reward
        )

    def _interval(self) -> tuple[Node, Node]:
        lower = self.constant()
        self.expect(",")
        return lower, self.constant()
