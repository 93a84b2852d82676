"""Draws a Pareto front: a line through its corners, or for more objectives a panel of corners for each pair."""

from itertools import combinations
from pathlib import Path
from typing import Any

from sgps_storm.base.errors import InputError, Pareto
from sgps_storm.formats.files import PathLike
from sgps_storm.sweep.runner import require_extra

_MOST_NUMBERED = 20


def require_drawable(path: PathLike) -> None:
    if Path(path).suffix not in (".pdf", ".png", ".svg"):
        raise InputError(f"cannot write {path}: the name of a plot must end in .pdf, .png or .svg.")
    require_extra("matplotlib")


def draw_front(front: Pareto, path: PathLike) -> None:
    require_drawable(path)
    from matplotlib.figure import Figure

    from sgps_storm.sweep import drawing

    columns = [list(map(float, column)) for column in zip(*front.points, strict=True)]
    names = front.objectives or [f"objective {number + 1}" for number in range(len(columns))]
    pairs = list(combinations(range(len(columns)), 2))

    def figure() -> Figure:
        page, grid = drawing.panel_grid([""] * len(pairs), drawing.columns_for(len(pairs)))
        for axes, (x, y) in zip(grid, pairs, strict=True):
            corners = sorted(zip(columns[x], columns[y], range(1, len(front.points) + 1), strict=True))
            style: dict[str, Any] = drawing.curve_style(0, 1) | ({"linestyle": ""} if len(pairs) > 1 else {})
            axes.plot([each[0] for each in corners], [each[1] for each in corners], **style)
            for across, up, number in corners if len(corners) <= _MOST_NUMBERED else ():
                axes.annotate(str(number), (across, up), xytext=(4, 4), textcoords="offset points", fontsize=7)
            axes.set_xlabel(drawing.wrapped(names[x]), parse_math=False)
            axes.set_ylabel(drawing.wrapped(names[y]), parse_math=False)
            axes.margins(0.08)
            axes.grid(alpha=0.25, linewidth=0.5)
            axes.spines[["top", "right"]].set_visible(False)
        page.draw_without_rendering()
        return page

    drawing.save(figure, [Path(path)])
