"""The reader of properties' expressions, on the tokens of a whole PRISM file."""

import re
from bisect import bisect_right
from collections.abc import Callable

from sgps_storm.language.prism_reader import LEVELS, PrismReader
from sgps_storm.language.programs.tree import LIMITS
from sgps_storm.language.reader import FUNCTIONS, Dialect, T
from sgps_storm.language.syntax import Constant, Label, Name, Node, Operation
from sgps_storm.language.tokens import WORD, Group, Rejected, is_number, is_quoted, is_word

KEYWORDS = frozenset(
    {
        "bool",
        "const",
        "endinit",
        "endmodule",
        "endrewards",
        "endsystem",
        "init",
        "int",
        "module",
        "rewards",
        "true",
        "false",
    }
)
"""The words that cannot be names. PRISM has more, such as `clock` and `system`, but Storm takes those as names."""
_COMMENT = re.compile(r'("[^"\n]*")|//.*|/\*[\s\S]*?(?:\*/|\Z)')
_ENDS = frozenset({")", ":", ";", "->", ",", "]", ".."})


class ExpressionReader(PrismReader):
    """A parser for the expressions of a PRISM model.

    Its words are not nested, and a position is the number of a word.
    """

    def __init__(self, text: str, dialect: Dialect | None) -> None:
        super().__init__(Group(0, ""), LIMITS, lenient=True)
        self._line_ends: list[int] = []
        find = re.compile(WORD, re.VERBOSE).findall
        for line in _COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n") or " ", text).split("\n"):
            self.words += find(line)
            self._line_ends.append(len(self.words))
        self._last = len(self.words) - 1
        self.words += [""] * 4
        self._leaves: dict[str, Node] = {}
        self._simple: dict[tuple[str, str, str], Node] = {}
        self.storms_meaning = dialect == "storm"
        if self.storms_meaning:
            self.levels = LEVELS | {"=>": LEVELS["|"]}
        self.differing: int | None = None
        """The first line with an implication that Storm would read otherwise."""

    def line(self, at: int | None = None) -> int:
        return bisect_right(self._line_ends, min(self.at if at is None else at, self._last)) + 1

    def rejected(self, reason: str) -> Rejected:
        return Rejected(self.at, reason)

    def inside(self, opener: str, read: Callable[[], T]) -> T:
        self.expect(opener)
        result = self.deeper(read)
        self.expect(")")
        return result

    def formula(self) -> Node:
        return self.expression()

    def expression(self) -> Node:
        """The expression at the cursor.

        Most in a generated file have one word or three and many come again, so those are cached.
        """
        words, at = self.words, self.at
        if words[at + 1] in _ENDS and (leaf := self._leaves.get(words[at])):
            self.at += 1
            return leaf
        if words[at + 3] in _ENDS and words[at + 1] in ("=", "<", ">", "+", "-", "/") and words[at] in self._leaves:
            key = words[at], words[at + 1], words[at + 2]
            if key in self._simple or is_number(key[2]):
                if key not in self._simple:
                    self.at += 2
                    self._simple[key] = Operation(key[1], (self._leaves[key[0]], self._operand(0)))
                self.at = at + 3
                return self._simple[key]
        return super().expression()

    def name(self, what: str = "a name") -> str:
        word = self.words[self.at]
        if not is_word(word) or word in KEYWORDS:
            raise self.expected(what)
        return self.take()

    def implication(self, premise: Node) -> Node:
        if self.storms_meaning:
            return Operation("=>", (premise, self._binary(LEVELS["|"] + 1)))
        start = self.at
        node = super().implication(premise)
        if self.differing is None and self._has_loose_disjunction(start):
            self.differing = self.line(start)
        return node

    def _has_loose_disjunction(self, start: int) -> bool:
        depth = 0
        for word in self.words[start : self.at]:
            depth += (word == "(") - (word == ")")
            if not depth and word in ("|", "=>"):
                return True
        return False

    def _operand(self, loosest: int) -> Node:
        word = self.words[self.at]
        if word in ("(", "-"):
            return super()._operand(loosest)
        if self.accept("+"):
            return self.deeper(self._operand, loosest)
        if word == "!":
            # Storm also takes `a = !b`, where PRISM wants parentheses.
            return Operation(self.take(), (self.deeper(self._binary, max(loosest, LEVELS["&"] + 1)),))
        if self.words[self.at + 1] == "(" and (word in FUNCTIONS or word == "func"):
            call = self.value()
            return self._storms_modulo(call) if self.storms_meaning else call
        if word not in self._leaves:
            if is_number(word):
                self._leaves[word] = Constant(self.number())
                return self._leaves[word]
            if word in ("true", "false"):
                self._leaves[word] = Constant(word == "true")
            elif is_quoted(word):
                self._leaves[word] = Label(word[1:-1])
            elif is_word(word) and word not in KEYWORDS:
                self._leaves[word] = Name(word)
            else:
                raise self.expected("an expression")
        if self.words[self.at + 1] == "(" and is_word(word):
            raise self.rejected(f"there is no function '{word}'.")
        self.at += 1
        return self._leaves[word]

    def _storms_modulo(self, node: Node) -> Node:
        if not isinstance(node, Operation) or node.operator != "mod":
            return node
        (dividend, divisor), remainder = node.operands, Operation("%", node.operands)
        return Operation(
            "?:", (Operation(">=", (dividend, Constant(0))), remainder, Operation("+", (remainder, divisor)))
        )
