"""A picture as one HTML file that needs no network."""

import html
import json
from importlib.resources import files
from string import Template
from typing import Any

from sgps_storm.explain import wording
from sgps_storm.explain.dot import to_dot
from sgps_storm.explain.graphviz import render
from sgps_storm.explain.picture import Breakdown, Path, Picture


def to_html(picture: Picture, automaton: bool) -> str:
    svg = render(to_dot(picture, automaton, titled=False), "svg").decode() if picture.nodes else ""
    hint = ["Click an edge to see its path in the model."] * bool(picture.nodes)
    folder, names = files(__package__), wording.Names(picture, automaton)
    return Template(folder.joinpath("page.html").read_text(encoding="utf-8")).substitute(
        title=html.escape(wording.printable(picture.property)),
        summary=html.escape(" ".join([wording.headline(picture) + ".", *names.notes, *hint])),
        causes="".join(
            f"<li>{_unbroken(cause)}</li>" for cause in (*wording.causes(picture), *wording.findings(picture))
        ),
        style=folder.joinpath("page.css").read_text(encoding="utf-8"),
        script=folder.joinpath("page.js").read_text(encoding="utf-8"),
        breakdowns="".join(map(_bars, wording.tables(picture))),
        svg=svg[svg.find("<svg") :],
        # No text of the user's may close the script element.
        panels=json.dumps(_panels(picture, names), separators=(",", ":")).replace("<", "\\u003c"),
    )


def _bars(breakdown: Breakdown) -> str:
    rows = [
        f'<tr><td>{row.percent}</td><td><meter value="{row.share:.4f}"></meter></td>'
        + "".join(f"<td>{html.escape(cell)}</td>" for cell in (row.amount, row.name, row.remark))
        + "</tr>"
        for row in wording.rows(breakdown)
    ]
    return f"<section><h3>{html.escape(wording.heading(breakdown))}</h3><table>{''.join(rows)}</table></section>"


def _unbroken(text: str) -> str:
    return " ".join(f"<span>{html.escape(word)}</span>" for word in text.split(" "))


def _panels(picture: Picture, names: wording.Names) -> dict[str, Any]:
    """What the page shows for a click on each element, by its id."""
    panels: dict[str, Any] = {}
    for outcome, run in picture.runs.items():
        parts = [_part("Until the outcome is almost sure", run.prefix)]
        parts += [_part("The likeliest way on", run.continuation)] if run.continuation.steps else []
        panels[f"run-{outcome}"] = {"title": wording.run_name(outcome), "facts": [], "parts": parts}
    for index, edge in enumerate(picture.edges):
        facts = [f"Probability {edge.probability.full}", *wording.edge_lines(picture, edge)]
        parts = [_part("The most probable path that it stands for", edge.path)]
        panels[f"edge-{index}"] = {
            "title": f"Edge of probability {edge.probability.text}",
            "facts": facts,
            "parts": parts,
        }
    for node in picture.nodes:
        facts = [
            f"Satisfies the property with probability {node.probability.full}",
            *([f"Expected from here on: {node.reward.full}"] if node.reward else []),
            *wording.assignments(node.variables),
        ]
        title = names.status(node) if node.state is None else f"State {node.state}, {names.status(node)}"
        panels[f"node-{node.id}"] = {"title": title, "facts": facts, "parts": []}
    return panels


def _part(heading: str, path: Path) -> dict[str, Any]:
    rows = [["", wording.state_words(path.start, path.variables)]]
    rows += [[step.probability.text, wording.step_words(step, bool(path.variables))] for step in path.steps]
    return {"heading": f"{heading}: probability {path.probability.text}", "rows": rows}
