"""Text to tokens, nested by their brackets."""

from __future__ import annotations

import re
from bisect import bisect_right
from functools import lru_cache
from itertools import islice

from sgps_storm.base.errors import InputError
from sgps_storm.base.limits import Limits
from sgps_storm.base.records import value_record

CLOSERS = {"(": ")", "[": "]", "{": "}"}
_TOKENS_PER_NODE = 6
WORD = r"""[A-Za-z_][A-Za-z0-9_]* | [()':;&+] | "[^"\n]*" | \.\. | [0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?
    | <=> | => | [<>!]= | -> | << | >> | \|\| | \S"""
"""A word, a quoted name, a number, a long operator, or any other character."""
_TOKEN = re.compile(rf"(?: \s+ | //[^\n]* | /\*[\s\S]*?(?:\*/|\Z) )*+ ( {WORD} | \Z )", re.VERBOSE)


class Rejected(Exception):
    """A reader does not accept the text. `position` is an offset into it."""

    def __init__(self, position: int, reason: str) -> None:
        self.position = position
        self.reason = reason


@value_record
class TextSpan:
    """The part `start:end` of a text, and where the text came from."""

    whole: str
    origin: str
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.whole[self.start : self.end]

    def place(self, position: int = 0) -> str:
        position += self.start
        starts = _line_starts(self.whole)
        line = bisect_right(starts, position)
        return f"{self.origin}, line {line}, column {position - starts[line - 1] + 1}"

    def error(self, position: int, reason: str) -> InputError:
        return InputError(f"In {self.place(position)}: {reason}")


@lru_cache(maxsize=1)
def _line_starts(text: str) -> list[int]:
    return [0, *(match.end() for match in re.finditer("\n", text))]


class Group:
    """What stands between two brackets. An inner group appears in `words` as its opening bracket.

    The last word is "", at the position of the closing bracket.
    """

    __slots__ = ("closer", "depth", "inner", "positions", "start", "words")

    def __init__(self, start: int, closer: str) -> None:
        self.words: list[str] = []
        self.positions: list[int] = []
        self.inner: dict[int, Group] = {}
        """The inner groups, by the position of their opening bracket."""
        self.start = start
        self.closer = closer
        self.depth = 0


def refuse_long_text(text: str, limits: Limits) -> None:
    """Refuse a text that is plainly past the limit on size, without the time that it takes to parse it."""
    most = _TOKENS_PER_NODE * max(limits.formula_size, Limits.formula_size)
    if len(text) > most and next(islice(re.finditer(r'"[^"\n]*"|\w+|\S', text), most, None), None):
        raise limits.exceeded("formula_size", "The length of the text")


def scan(text: str) -> list[tuple[str, int]]:
    """The tokens of any text with their positions, whether or not its brackets match."""
    return [(word, match.start(1)) for match in _TOKEN.finditer(text) if (word := match[1])]


def nest(text: str) -> Group:
    """The tokens of a text, grouped by their brackets. No depth of brackets makes this recurse."""
    group, outer = Group(0, ""), []
    for word, position in scan(text):
        closes = word in ")]}"
        group.words.append("" if closes else word)
        group.positions.append(position)
        if word in CLOSERS:
            outer.append(group)
            group = outer[-1].inner[position] = Group(position, CLOSERS[word])
        elif closes:
            if word != group.closer:
                expected = f"expected '{group.closer}', but found '{word}'."
                raise Rejected(position, expected if outer else f"this '{word}' closes nothing.")
            outer[-1].depth = max(outer[-1].depth, group.depth + 1)
            group = outer.pop()
    if outer:
        raise Rejected(group.start, f"this '{text[group.start]}' is never closed.")
    group.words.append("")
    group.positions.append(len(text.rstrip()))
    return group


def is_word(token: str) -> bool:
    return token.isascii() and token.isidentifier()


def is_quoted(token: str) -> bool:
    return len(token) > 1 and token[0] == '"'


def is_number(token: str) -> bool:
    return "0" <= token[-1:] <= "9" and token[0] in ".0123456789"
