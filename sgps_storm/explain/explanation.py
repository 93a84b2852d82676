"""A picture in each of its formats."""

import json
import os
from pathlib import Path

from sgps_storm.base.errors import InputError
from sgps_storm.base.float_mode import methods_in_default_mode
from sgps_storm.explain.dot import to_dot
from sgps_storm.explain.graphviz import render
from sgps_storm.explain.page import to_html
from sgps_storm.explain.picture import Breakdown, Picture
from sgps_storm.explain.text import to_text
from sgps_storm.formats.files import atomic_output

JSON_VERSION = 1
_FORMATS = ("svg", "png", "html", "dot", "json")


@methods_in_default_mode
class Explanation:
    """Why a value is what it is: breakdowns and a small chain. It draws itself in a notebook, and prints as text."""

    def __init__(self, picture: Picture, automaton: bool) -> None:
        self._picture, self._automaton = picture, automaton

    @property
    def breakdowns(self) -> list[Breakdown]:
        """The ways to split the value. Each has `subject`, `by`, `total` and `parts`.

        A part has `name`, `amount` and `share`. Each number has its float as `value`, and its digits as `text`.
        """
        return self._picture.breakdowns

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write it to a file. The extension picks the format: .svg, .png, .html, .dot or .json."""
        content = self._content(format_of(path))
        with atomic_output(path) as file:
            file.write(content)

    def to_json(self) -> str:
        """The breakdowns, the chain, its paths and the automaton, as in a .json file."""
        return json.dumps({"version": JSON_VERSION, **vars(self._picture)}, default=vars)

    def __repr__(self) -> str:
        return to_text(self._picture, self._automaton)

    def _repr_svg_(self) -> str:
        return self._content("svg").decode()

    def _content(self, kind: str) -> bytes:
        if kind == "json":
            return (self.to_json() + "\n").encode()
        if kind == "html":
            return to_html(self._picture, self._automaton).encode()
        dot = to_dot(self._picture, self._automaton)
        return dot.encode() if kind == "dot" else render(dot, kind)


def format_of(path: str | os.PathLike[str]) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise InputError(f"cannot write {path}: the name must end in one of .{', .'.join(_FORMATS)}.")
    return kind
