"""How an object shows itself: as text in a terminal, and as HTML in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_ROWS, _COLUMNS, _NAMES = 10, 20, 12
"""The most that are shown of each."""
_CELL, _LINE = 60, 300
"""The most characters that are shown of each."""
_GAP = "..."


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
        title, facts, columns = self._view()
        table = _cells(columns or {})
        lines = [*aligned(_facts(facts), "<<"), *aligned(table, ">" * len(table[0]) if table else "")]
        return "\n".join([_printable(title, _LINE), *lines])

    def _repr_html_(self) -> str:
        from html import escape

        def row(cells: Sequence[str], tags: Iterable[str], style: str = "") -> str:
            inner = (f"<{tag}{style}>{escape(cell)}</{tag}>" for cell, tag in zip(cells, tags, strict=True))
            return f"<tr>{''.join(inner)}</tr>"

        title, facts, columns = self._view()
        listed = [row(each, ("th", "td"), ' style="text-align:left"') for each in _facts(facts)]
        table = [row(each, ["td" if place else "th"] * len(each)) for place, each in enumerate(_cells(columns or {}))]
        tables = "".join(f"<table>{''.join(rows)}</table>" for rows in (listed, table) if rows)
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


def _cells(columns: Mapping[str, NDArray[Any]]) -> list[list[str]]:
    """The names, and the first and the last rows."""
    if not columns:
        return []
    names = _ends(list(columns), _COLUMNS)
    rows = _ends(range(len(next(iter(columns.values())))), _ROWS)

    def cell(name: str | None, row: int | None) -> str:
        if name is None or row is None:
            return _GAP
        value = columns[name][row]
        return _GAP if isinstance(value, np.ndarray) else _printable(cell_text(value), _CELL)

    header = [_GAP if name is None else _printable(str(name), _CELL) for name in names]
    return [header, *([cell(name, row) for name in names] for row in rows)]


def _ends(items: Sequence[Any], most: int) -> list[Any]:
    """None stands for those that are left out."""
    return list(items) if len(items) <= most + 1 else [*items[: most // 2], None, *items[-most // 2 :]]


def _printable(text: str, most: int) -> str:
    """With escapes for what a terminal would obey."""
    short = text if len(text) <= most else text[: most - len(_GAP)] + _GAP
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in short)
