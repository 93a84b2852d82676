"""What the explicit files share: the first line that is no comment, its counts, and the form of the lines after it."""

import re

from sgps_storm.base.errors import InputError
from sgps_storm.base.records import value_record
from sgps_storm.formats.scanning import Text

_COUNTS = re.compile(r"(?P<states>[0-9]{1,30})(\s+(?P<choices>[0-9]{1,30}))?\s+(?P<items>[0-9]{1,30}|\?)")
"""The line that counts states, an MDP's choices, and entries.

PRISM has "?" for the transitions of a strategy that it writes as it solves.
"""
_DECIMAL = re.compile(r"(?<!\S)[0-9]{1,30}(\.[0-9]{0,60})?([eE][-+]?[0-9]{1,2})?(?!\S)")
_ROW = re.compile(r"\S+(\s+[^\s:#]+:.*)?")


@value_record
class Header:
    """The first line that is no comment."""

    line: str
    start: int
    end: int
    comments: str

    @property
    def counts(self) -> re.Match[str] | None:
        return _COUNTS.fullmatch(with_integers(self.line))


def header_of(text: Text, marker: str | None = None) -> Header:
    """The header of an explicit file. `marker` is a line that looks like a comment and is none."""
    comments: list[str] = []
    for line, start, end in text.lines():
        line = line.strip()
        if not line.startswith(("#", "//")) or line.upper() == marker:
            return Header(line, start, end, "\n".join(comments))
        comments.append(line)
    raise InputError(f"{text.where}: the file is empty or truncated.")


def with_integers(line: str) -> str:
    """The line with 12 in place of each whole number that is written as 12.0 or 1.2e+01."""

    def plain(word: re.Match[str]) -> str:
        if word[0].isdigit():
            return word[0]
        from fractions import Fraction

        return str(value) if (value := Fraction(word[0])).denominator == 1 else word[0]

    return _DECIMAL.sub(plain, line)


def is_in_rows(text: Text, body: int) -> bool:
    """Whether the lines from `body` on are as in `0 0.5:1 0.5:2`. An empty row is its state alone."""
    lines = (re.split("#|//", line, maxsplit=1)[0].strip() for line, _, _ in text.lines(body))
    return bool(_ROW.fullmatch(next(filter(None, lines), "")))


def check_count(text: Text, promised: int, found: int, items: str) -> None:
    if found != promised:
        cause = "The file is truncated, or its header is wrong." if found < promised else "The header is wrong."
        raise InputError(f"{text.where}: expected {promised} {items}, but found {found}. {cause}")
