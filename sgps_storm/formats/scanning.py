"""Drives the compiled scanner over a text file, piece by piece and on several cores."""

import re
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from copy import copy
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base import memory, progress
from sgps_storm.base.arrays import Mask, Numbers, States, mask_of
from sgps_storm.base.errors import InputError
from sgps_storm.base.options import cores
from sgps_storm.base.records import record
from sgps_storm.formats._scan import Layout, Piece
from sgps_storm.formats.files import PathLike, read_lines, text_of
from sgps_storm.formats.numerals import value_of

_PIECE_BYTES = 2 << 20
_MOST_THREADS = 4
_LINE = re.compile(rb"^[ \t\r]*[^ \t\r\n][^\n]*", re.MULTILINE)
_NEXT_LINE = re.compile(rb"\n")
_NEXT_STATE = re.compile(rb"\n(?=[ \t\r]*state)")
_QUOTED_CHARACTERS = 60

_Span = tuple[int, int]
_Words = list[tuple[bytes, int]]
_Found = tuple[dict[str, NDArray[Any]], tuple[_Words, _Words, _Words, _Words], tuple[str, int] | None]


@record
class Scan:
    """What the lines held, in the order of the file. Each layout fills only some of the arrays."""

    sources: States
    """The state that each line (in DRN, each block) is about."""
    lengths: NDArray[np.uint32]
    targets: States
    weights: Numbers
    choices: NDArray[np.uint32]
    """In an MDP, for each edge the number of its choice within its state. `extra_choices` is the same for `extras`."""
    actions: NDArray[np.uint32]
    """In an MDP, for each edge a position in `action_names`."""
    action_names: list[str]
    action_offsets: list[int]
    """Where each of `action_names` first occurs."""
    label_states: States
    label_words: NDArray[np.uint32]
    """Positions in `words`."""
    extra_states: States
    extra_choices: NDArray[np.uint32]
    extra_kinds: NDArray[np.uint32]
    extras: Numbers
    widths: NDArray[np.uint32]
    """In DRN, the length of the lists of rewards, once for each piece that has any."""
    words: dict[str, int]
    """Each distinct name, with the offset where it first occurs."""

    def label_makers(self, states: int) -> dict[str, Callable[[], Mask]]:
        marks = (self.label_states, self.label_words, states)
        return {word: partial(_marked, number, *marks) for number, word in enumerate(self.words)}


class Text:
    """A text file. Python reads its header, and the kernel reads the rest."""

    def __init__(self, path: PathLike) -> None:
        self.where = str(path)
        self.data = read_lines(path)
        self.start = 0

    def part(self, start: int, end: int) -> "Text":
        """The text from `start` to `end`. Its offsets, and so the numbers of its lines, are still those of the file."""
        part = copy(self)
        part.data, part.start = self.data[:end], start
        return part

    def lines(self, start: int = 0) -> Iterator[tuple[str, int, int]]:
        """The lines that are not blank, each with the offsets of its start and end."""
        for match in _LINE.finditer(self.data, max(start, self.start)):
            progress.poll()
            yield text_of(match[0]).rstrip("\r"), match.start(), match.end()

    def error(self, offset: int, cause: str, kind: type[InputError] = InputError) -> InputError:
        """An error that names and quotes the line around `offset`."""
        number, start = 1, 0
        for first in range(0, offset, _PIECE_BYTES):
            part = bytes(self.data[first : min(first + _PIECE_BYTES, offset)])
            if feeds := part.count(b"\n"):
                number, start = number + feeds, first + part.rindex(b"\n") + 1
        line = text_of(bytes(self.data[start : start + _QUOTED_CHARACTERS]).split(b"\n")[0]).strip()
        cut = " The file ends here, and may be truncated." if not _NEXT_LINE.search(self.data, offset) else ""
        return kind(f"{self.where}, line {number}: {cause}: {line!r}.{cut}")

    def scan(
        self, start: int, layout: Layout, states: int, exact: bool = False, constants: Mapping[str, str] | None = None
    ) -> Scan:
        """Read from `start` to the end. Every state must be below `states`. `constants` names some numbers."""
        columns: dict[str, _Column] = defaultdict(partial(_Column, f"reading {self.where}"))
        numbers: dict[str, int] = {}
        words: dict[str, int] = {}
        actions: dict[str, int] = {}
        action_offsets: dict[str, int] = {}
        resolve = partial(self._resolved, exact=exact, constants=constants or {})
        spans = self._spans(start, layout)
        with closing(self._pieces(spans, layout, states, exact)) as pieces:
            for (first, last), (arrays, own_words, fault) in zip(spans, pieces, strict=True):
                weight_words, extra_words, names, action_names = own_words
                arrays["weights"] = resolve(arrays["weights"], weight_words, is_weight=True)
                arrays["extras"] = resolve(arrays["extras"], extra_words, is_weight=False)
                if fault:
                    raise self.error(fault[1], fault[0])
                for own, offsets in ((names, words), (action_names, action_offsets)):
                    for name, offset in own:
                        offsets.setdefault(text_of(name), offset)
                for key, own, known in (("label_words", names, numbers), ("actions", action_names, actions)):
                    renumbered = [known.setdefault(text_of(name), len(known)) for name, _ in own]
                    arrays[key] = np.array(renumbered, dtype=np.uint32)[arrays[key]]
                for key, array in arrays.items():
                    columns[key].extend(array, (len(self.data) - last) / max(last - first, 1))
        return Scan(
            **{key: column.items for key, column in columns.items()},
            words=words,
            action_names=list(actions),
            action_offsets=list(action_offsets.values()),
        )

    def _spans(self, start: int, layout: Layout) -> list[_Span]:
        """Where each piece starts and ends."""
        boundary = _NEXT_STATE if layout.name.startswith("DRN") else _NEXT_LINE
        cuts = [start]
        while match := boundary.search(self.data, cuts[-1] + _PIECE_BYTES):
            cuts.append(match.end())
        return list(pairwise([*cuts, len(self.data)]))

    def _pieces(self, spans: list[_Span], layout: Layout, states: int, exact: bool) -> Generator[_Found, None, None]:
        def scanned(span: _Span) -> _Found:
            piece = Piece(self.data, *span, states, exact)
            fault = piece.scan(layout)
            return piece.arrays(), piece.words(), fault

        if len(spans) == 1:
            yield scanned(spans[0])
            return
        from concurrent.futures import ThreadPoolExecutor

        pool = ThreadPoolExecutor(min(_MOST_THREADS, cores()))
        try:
            for done, result in enumerate(pool.map(scanned, spans)):
                progress.poll(done, len(spans))
                yield result
        finally:
            pool.shutdown(cancel_futures=True)

    def _resolved(
        self,
        values: Numbers,
        words: _Words,
        exact: bool,
        constants: Mapping[str, str],
        is_weight: bool,
    ) -> Numbers:
        """`values` with the value of its word in place of each stand-in."""
        if not (words or exact):
            return values
        table = np.empty(len(words), dtype=object if exact else np.float64)
        for number, (word, offset) in enumerate(words):
            progress.poll()
            name = text_of(word)
            try:
                table[number] = value_of(constants.get(name, name), exact, is_weight)
            except InputError as error:
                raise self.error(offset, str(error), type(error)) from None
        numbers = values.view(np.uint64).astype(np.uint32)
        return table[numbers] if exact else np.where(np.isnan(values), table.take(numbers, mode="clip"), values)


class _Column:
    """One of a scan's arrays. It grows while later pieces are scanned, which then reuse the memory of earlier ones."""

    def __init__(self, purpose: str) -> None:
        self._purpose = purpose
        self.items: NDArray[Any] = np.empty(0)
        self._room = self.items

    def extend(self, more: NDArray[Any], rest: float) -> None:
        """Appends the items of one piece. If it lacks room, it expects as many for each byte of the text that is left.

        That is `rest` times as long as the piece, which has no greatest length, since it ends only where a state does.
        """
        start, end = len(self.items), len(self.items) + len(more)
        if not start and not (rest and end):
            self._room = more
        elif end > start:
            if end > len(self._room):
                if start:
                    memory.require(self.items.nbytes, self._purpose)
                # Room that stays unwritten takes no memory.
                self._room = np.empty(end + max(int(len(more) * rest), start) * 9 // 8, more.dtype)
                self._room[:start] = self.items
            self._room[start:end] = more
        self.items = self._room[:end]


def variables_of(scan: Scan, names: list[str]) -> dict[str, NDArray[Any]]:
    """The columns of a scan of valuations with one line for each state. One without a name or numbers is left out."""
    values, booleans = (array.reshape(-1, len(names)) for array in (scan.extras, scan.extra_kinds))
    variables: dict[str, NDArray[Any]] = {}
    for number, name in enumerate(names):
        column = np.empty(len(values))
        column[scan.sources] = values[:, number]
        if name and not np.isnan(column).any():
            whole = (column == np.rint(column)).all() and abs(column).max() <= 2**53
            variables[name] = column.astype(np.bool_ if booleans[:, number].all() else np.int64 if whole else float)
    return variables


def _marked(number: int, label_states: States, label_words: NDArray[np.uint32], states: int) -> Mask:
    return mask_of(label_states[label_words == number], states)
