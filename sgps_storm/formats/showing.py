"""How an object shows itself: as text in a terminal, and as HTML in a notebook."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_ROWS, _COLUMNS, _NAMES = 10, 20, 12
"""The most that are shown of each."""
_SHORT_CELL, _CELL, _LINE = 16, 60, 300
"""The most characters that are shown of each."""
_GAP = "..."
_ANSWERS = ("value", "status", "action")
"""The columns that are the last to be left out."""


class View(NamedTuple):
    title: str
    facts: Mapping[str, str]
    """Those without text are left out."""
    columns: Mapping[str, NDArray[Any]] | None = None


class Shown:
    """A class whose `repr`, and whose display in a notebook, come from its `_view`."""

    def _view(self) -> View:
        raise NotImplementedError

    def __repr__(self) -> str:
        from shutil import get_terminal_size
        from textwrap import wrap

        title, facts, columns = self._view()
        width = get_terminal_size().columns
        table, rest = _fitted(
            columns or {}, width, lambda cells: 2 + max(map(len, cells)), max(width // 3, _SHORT_CELL)
        )
        lines = [*aligned(_facts(facts), "<<"), *aligned(table, ">" * len(table[0]) if table else "")]
        lines += wrap(rest, width, initial_indent="  ", subsequent_indent="  ")
        return "\n".join([_printable(title, _LINE), *lines])

    def _repr_html_(self) -> str:
        from html import escape

        def row(cells: Sequence[str], tags: Iterable[str], style: str = "") -> str:
            inner = (f"<{tag}{style}>{escape(cell)}</{tag}>" for cell, tag in zip(cells, tags, strict=True))
            return f"<tr>{''.join(inner)}</tr>"

        title, facts, columns = self._view()
        listed = [row(each, ("th", "td"), ' style="text-align:left"') for each in _facts(facts)]
        cells, rest = _fitted(columns or {}, _COLUMNS, lambda _: 1)
        table = [row(each, ["td" if place else "th"] * len(each)) for place, each in enumerate(cells)]
        tables = "".join(f"<table>{''.join(rows)}</table>" for rows in (listed, table) if rows) + escape(rest)
        # A notebook would typeset what stands between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(_printable(title, _LINE))}</b>{tables}</div>'

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        """IPython finds `__repr__` through `__class__`, which for a result is stormpy's."""
        return {"text/plain": repr(self), "text/html": self._repr_html_()}


def aligned(rows: Sequence[Sequence[str]], alignments: str) -> list[str]:
    """The indented lines of a table. `alignments` has a < or a > for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        (
            "  " + "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, alignments, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def size_text(states: int, transitions: int) -> str:
    return f"{counted(states, 'state')}, {counted(transitions, 'transition')}"


def listed(names: Iterable[str]) -> str:
    """The first few, and how many more there are."""
    every = list(names)
    return ", ".join(every[:_NAMES]) + f" and {len(every) - _NAMES:,} more" * (len(every) > _NAMES)


def cell_text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float):
        text = f"{value:.12g}"
        # A plain 1 is a probability that the graph has decided.
        return repr(float(value)) if text == "1" and value != 1 else text
    if (top := getattr(value, "numerator", None)) is not None and not isinstance(value, np.integer):
        # A number that is cut short would read as another.
        return str(value) if top.bit_length() + value.denominator.bit_length() < 3 * _CELL else _rounded(value)
    return "" if value is None else str(value)


def _rounded(value: Any) -> str:
    from decimal import Context

    return f"~{Context(12).divide(int(value.numerator), int(value.denominator)):g}"


def _facts(facts: Mapping[str, str]) -> list[list[str]]:
    return [[name, _printable(text, _LINE)] for name, text in facts.items() if text]


def _fitted(
    columns: Mapping[str, NDArray[Any]], room: int, size: Callable[[list[str]], int], longest: int = _CELL
) -> tuple[list[tuple[str, ...]], str]:
    """The names and the first and the last rows of the columns that fit, and a remark on the others.

    If not all fit, texts are cut to the `longest`. The answers stay, and then from the left what tells the rows apart.
    """
    texts = {name: [_printable(str(name), _CELL), *_cells(column, _CELL)] for name, column in columns.items()}
    shown = dict(texts)
    if sum(map(size, texts.values())) > room:
        shown = {}
        values = {name: set(cells[1:]) - {_GAP} for name, cells in texts.items()}
        filled = [name for name in texts if name in _ANSWERS or values[name] - {"", "nan"}]
        for name in sorted(filled, key=lambda name: (name not in _ANSWERS, len(values[name]) < 2)):
            cells = [texts[name][0], *_cells(columns[name], longest)]
            if (room := room - size(cells)) < 0 and shown:
                break
            shown[name] = cells
    rest = listed(cells[0] for name, cells in texts.items() if name not in shown)
    table = zip(*(shown[name] for name in texts if name in shown), strict=False)
    return list(table), rest and f"Not shown: {rest}"


def _cells(column: NDArray[Any], longest: int) -> list[str]:
    if len(column) > _ROWS + 1:
        return [*_cells(column[: _ROWS // 2], longest), _GAP, *_cells(column[-_ROWS // 2 :], longest)]
    return [
        _GAP
        if isinstance(each, np.ndarray)
        else _printable(cell_text(each), longest if isinstance(each, str) else _CELL)
        for each in column
    ]


def _printable(text: str, most: int) -> str:
    """With escapes for what a terminal would obey."""
    short = text if len(text) <= most else text[: most - len(_GAP)] + _GAP
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in short)
