"""A picture in Graphviz's language."""

import html
import textwrap
from collections.abc import Iterator

from sgps_storm.explain import wording
from sgps_storm.explain.picture import AutomatonPart, Breakdown, Edge, Node, Picture

_FILLS = {"satisfied": "#2f5d9f", "violated": "#7d6444"}
"""The colour of each outcome.

A formula may state what is wished or what is feared, so neither colour is that of good or bad.
"""
_TINTS = {"satisfied": "#d6e4f7", "violated": "#ede4d6", None: "#f4f6f9"}
_FONT = "DejaVu Sans,Verdana,sans-serif"
"""The fonts to try. These are equally wide, so text fits its box on a reader's machine too."""
_GREY, _INK = "#667080", "#1d2430"
_LINE, _TITLE_LINE, _MOST_LINES = 26, 90, 8
_BAR = 120
_LONGEST_TOOLTIP = 2000
"""The most characters in a tooltip. Graphviz refuses very long strings, and an exact fraction can have any length."""


def to_dot(picture: Picture, automaton: bool, *, titled: bool = True) -> str:
    names = wording.Names(picture, automaton)
    caption = [_font(line, 14) for line in _wrapped(wording.printable(picture.property), _TITLE_LINE)]
    sentences, tables = (wording.causes if picture.nodes else wording.findings)(picture), wording.tables(picture)
    caption += [_font(line, 12) for each in sentences for line in _wrapped(each, _TITLE_LINE)]
    caption += [_font(line, 10, _GREY) for line in [wording.headline(picture), *names.notes, " "]]
    caption += [_bars(tables), _font(" ", 10)] if tables else []
    lines = [
        "digraph explanation {",
        f'graph [fontname="{_FONT}" labelloc=t nodesep=0.3 ranksep=0.3 pad=0.15 label={_label(caption * titled)}]',
        f'node [fontname="{_FONT}" shape=box style="rounded,filled" color="{_GREY}" margin="0.12,0.06" height=0.3]',
        f'edge [fontname="{_FONT}" color="{_GREY}" arrowsize=0.7]',
        *(_node(node, names) for node in picture.nodes),
        *(_edge(index, edge, picture) for index, edge in enumerate(picture.edges)),
        "{rank=sink; " + " ".join(f"n{node.id};" for node in picture.nodes if node.kind == "sink") + "}",
        *(_automaton(picture.automaton) if automaton and picture.automaton else ()),
        "}\n",
    ]
    return "\n".join(lines)


def _bars(breakdowns: list[Breakdown]) -> str:
    """One table for all, so that their bars line up."""
    rows: list[str] = []
    for breakdown in breakdowns:
        heading = _font(wording.heading(breakdown), 12)
        rows.append(f'<td colspan="5" align="left" valign="bottom" height="{30 if rows else 16}">{heading}</td>')
        for row in wording.rows(breakdown):
            width, colour = (
                max(round(_BAR * row.share), 1),
                _FILLS["violated" if "-" in row.amount[:2] else "satisfied"],
            )
            bar = f'<td fixedsize="true" width="{width}" height="10" bgcolor="{colour}"></td>'
            rest = f'<td fixedsize="true" width="{_BAR + 1 - width}" height="10" bgcolor="{_TINTS[None]}"></td>'
            cells = [_font(f" {row.amount} ", 10, _GREY), _font(f"{row.name} ", 11), _font(f"{row.remark} ", 9, _GREY)]
            rows.append(
                f'<td align="right">{_font(row.percent, 11)}</td>'
                f'<td><table border="0" cellspacing="0" cellpadding="0"><tr>{bar}{rest}</tr></table></td>'
                + "".join(f'<td align="left">{cell}</td>' for cell in cells)
            )
    return f'<table border="0" cellspacing="0" cellpadding="2">{"".join(f"<tr>{row}</tr>" for row in rows)}</table>'


def _node(node: Node, names: wording.Names) -> str:
    solid = node.outcome if node.kind == "sink" else None
    ink = "white" if solid else _INK
    name, status = (_wrapped(text, _LINE) for text in (" ".join(names.of(node)), names.status(node)))
    first, second = (status, name) if solid else (name, status)
    lines = [_font(line, 12, ink) for line in first] + [_font(line, 10, ink if solid else _GREY) for line in second]
    fill = _FILLS[solid] if solid else _TINTS[node.outcome]
    where = "" if node.state is None else " ".join(wording.state_words(node.state, node.variables)) + ": "
    style = f' penwidth=2.5 color="{_INK}"' * node.initial + " peripheries=2" * node.kept + " penwidth=0" * bool(solid)
    tooltip = _tooltip(f"{where}P = {node.probability.full}")
    return f'n{node.id} [id="node-{node.id}" label={_label(lines)} fillcolor="{fill}" tooltip={tooltip}{style}]'


def _edge(index: int, edge: Edge, picture: Picture) -> str:
    lines = [_font(f" {edge.probability.text} ", 11)]
    lines += [
        _font(f" {line} ", 9, _GREY) for text in wording.edge_lines(picture, edge) for line in _wrapped(text, _LINE)
    ]
    target = picture.nodes[edge.target]
    colour = _FILLS[target.outcome] if target.outcome and target.kind == "sink" else _GREY
    tooltip = _tooltip(edge.probability.full)
    return (
        f'n{edge.source} -> n{edge.target} [id="edge-{index}" label={_label(lines)} color="{colour}" '
        f"penwidth={0.6 + 1.8 * edge.probability.value:.2f} tooltip={tooltip} labeltooltip={tooltip}]"
    )


def _automaton(part: AutomatonPart) -> Iterator[str]:
    size = "" if len(part.shown) == part.states else f", {len(part.shown)} of {part.states:,} states"
    caption = [_font(line, 11) for line in [f"automaton{size}", *_wrapped(f"accepts on {part.acceptance}", 2 * _LINE)]]
    yield f'subgraph cluster_automaton {{ label={_label(caption)} style=rounded color="#c9ced6"'
    for state in part.shown:
        fill, width = _TINTS[part.outcomes.get(state)], 2.5 if state == part.initial else 1
        yield f'q{state} [shape=circle margin=0.03 fontsize=11 fillcolor="{fill}" penwidth={width}]'
    # Graphviz draws parallel loops through each other's labels, so moves that differ in their sets share an edge.
    labels: dict[tuple[int, int], list[str]] = {}
    for move in part.moves:
        lines = labels.setdefault((move.source, move.target), [])
        lines += [_font(f" {line} ", 10) for line in _wrapped(wording.printable(move.condition), _LINE)]
        lines += [_font("sets " + ", ".join(map(str, move.marks)), 9, _GREY)] * bool(move.marks)
    for (source, target), lines in labels.items():
        yield f"q{source} -> q{target} [label={_label(lines)}]"
    yield "}"


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_on_hyphens=False, max_lines=_MOST_LINES, placeholder=" …")


def _font(text: str, size: int, colour: str = _INK) -> str:
    # Graphviz expands \N and its like even in an HTML label.
    escaped = html.escape(text).replace("\\", "\\\\")
    return f'<font point-size="{size}" color="{colour}">{escaped}</font>'


def _label(lines: list[str]) -> str:
    """An HTML label with these lines. It is a table, since Graphviz leaves no room between broken lines."""
    rows = "".join(f"<tr><td>{line}</td></tr>" for line in lines)
    return f'<<table border="0" cellspacing="0" cellpadding="1">{rows}</table>>' if lines else '""'


def _tooltip(text: str) -> str:
    """The text as a quoted tooltip.

    Graphviz reads entities here, and then escapes twice over, so a backslash is drawn as a look-alike.
    """
    text = text if len(text) <= _LONGEST_TOOLTIP else text[:_LONGEST_TOOLTIP] + "…"
    return '"' + html.escape(text.replace("&", "&amp;")).replace("\\", "\N{REVERSE SOLIDUS OPERATOR}") + '"'
