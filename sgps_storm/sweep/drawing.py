"""Draws the panels of a plot with matplotlib: curves for one constant, heat maps for two."""

import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from numpy.typing import NDArray

from sgps_storm.formats.files import atomic_outputs
from sgps_storm.sweep.plot import Panel, Plot, Scale, Series, panels
from sgps_storm.sweep.table import ResultRow

_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlepad": 9,
    "legend.frameon": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.offset_threshold": 6,
    "text.usetex": False,
    # Publishers refuse the default, Type 3 fonts.
    "pdf.fonttype": 42,
    "svg.hashsalt": "sgps-storm",
}
_PANEL_INCHES = (3.5, 2.7)
_TITLE_LETTERS, _LETTERS_PER_INCH = 42, 13
_DOTS_PER_INCH, _MOST_DOTS = 200, 12_000
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""The palette of Okabe and Ito, whose colours the colour-blind can tell apart."""
_MARKERS, _DASHES = "osDpPh*", ("-", "--", "-.", ":")
_MOST_MARKERS = 16
_OFF_SCALE = {
    "infinite": ("^", 1.0, "#d55e00"),
    "minus infinite": ("<", 0.0, "#cc79a7"),
    "zero": ("v", 0.0, "#000000"),
    "one, or too near to tell": ("*", 1.0, "#cc79a7"),
    "no value": ("x", 0.0, "#d0d0d0"),
    "a range of values": ("|", 0.0, "#909090"),
}
"""For what has no place on a scale: its marker and the edge where curves have it, and its colour in a heat map."""
_TRUTH_COLOURS = ("#f0c987", "#0072b2")

Floats = NDArray[np.float64]


def draw(plot: Plot, rows: Sequence[ResultRow], folder: Path) -> None:
    save(lambda: figure_of(plot, panels(plot, rows)), plot.paths(folder))


def save(make: Callable[[], Figure], paths: list[Path]) -> None:
    """Make a figure in the house style, and write it in the format of each path."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings(), atomic_outputs(paths) as files:
        # A letter that the font lacks is drawn as a box, which says enough.
        warnings.filterwarnings("ignore", "Glyph")
        figure = make()
        box = figure.get_tightbbox().padded(0.05)
        figure.set_layout_engine("none")
        for path, file in zip(paths, files, strict=True):
            dots = min(_DOTS_PER_INCH, _MOST_DOTS / max(box.size))
            figure.savefig(file, format=path.suffix[1:], dpi=dots, bbox_inches=box)


def figure_of(plot: Plot, shown: Sequence[Panel]) -> Figure:
    figure, legend = (_curves if len(plot.constants) == 1 else _heat_maps)(plot, shown)
    figure.draw_without_rendering()
    if legend:
        # It hangs below the panels and the page grows to hold it, so it never squeezes them or drops a name.
        letters = int(figure.get_figwidth() * _LETTERS_PER_INCH)
        names = [textwrap.fill(name, letters) for name, _ in legend]
        columns = max(1, letters // (max(map(len, names)) + 7))
        handles = [handle for _, handle in legend]
        box = figure.legend(handles, ["name"] * len(names), loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns)
        for text, name in zip(box.get_texts(), names, strict=True):
            text.set(text=name, parse_math=False)
    return figure


Legend = list[tuple[str, Any]]


def wrapped(title: str) -> str:
    return textwrap.fill(title, _TITLE_LETTERS, max_lines=6, placeholder=" ...")


def panel_grid(titles: Sequence[str], columns: int, extra_width: float = 0) -> tuple[Figure, list[Axes]]:
    lines = list(map(wrapped, titles))
    height = _PANEL_INCHES[1] + 0.15 * max(title.count("\n") for title in lines)
    rows = -(-len(titles) // columns)
    figure = Figure(figsize=((_PANEL_INCHES[0] + extra_width) * columns, height * rows), layout="constrained")
    grid = [figure.add_subplot(rows, columns, number) for number in range(1, len(titles) + 1)]
    for axes, title in zip(grid, lines, strict=True):
        axes.set_title(title, parse_math=False)
    return figure, grid


def columns_for(count: int) -> int:
    return min(count, max(2, math.isqrt(count)))


def _curves(plot: Plot, shown: Sequence[Panel]) -> tuple[Figure, Legend]:
    figure, grid = panel_grid([panel.title for panel in shown], columns_for(len(shown)))
    names = list(dict.fromkeys(name for panel in shown for name in panel.series))
    styles = {name: curve_style(number, len(names)) for number, name in enumerate(names)}
    places = sorted({x for panel in shown for series in panel.series.values() for (x,) in series})
    off_scale: set[str] = set()
    for axes, panel in zip(grid, shown, strict=True):
        axes.set_xscale("log" if plot.log_x else "linear")
        for number, (name, series) in enumerate(panel.series.items()):
            # Truth values would hide each other, so each curve has a lane of its own.
            lane = 0.3 * (number - (len(panel.series) - 1) / 2) / len(panel.series) if panel.is_truth else 0
            style = styles[name] | ({"drawstyle": "steps-mid"} if panel.is_truth else {})
            off_scale |= _curve(axes, panel, series, style, lane)
        if panel.is_truth:
            axes.set_yticks([0, 1], ["false", "true"])
            axes.set_ylim(-0.3, 1.3)
        elif not panel.finite:
            axes.set_yticks([])
        # Points without a value count towards the axis too.
        axes.update_datalim([(places[0], 0), (places[-1], 0)], updatey=False)
        axes.autoscale(axis="x")
        _label_constant(axes.xaxis, plot.constants[0], places, plot.log_x)
        axes.margins(y=0.08)
        _label_values(axes.yaxis, panel.scale, *axes.get_ylim())
        axes.grid(alpha=0.25, linewidth=0.5)
        axes.spines[["top", "right"]].set_visible(False)
    legend = [(name or "otherwise", Line2D([], [], **styles[name])) for name in names if len(names) > 1]
    marks = ((kind, marker) for kind, (marker, _, _) in _OFF_SCALE.items() if kind in off_scale)
    return figure, legend + [(kind, Line2D([], [], color="0.3", linestyle="", marker=mark)) for kind, mark in marks]


def curve_style(number: int, count: int) -> dict[str, Any]:
    is_few = count <= len(_COLOURS)
    return {
        "color": _COLOURS[number] if is_few else matplotlib.colormaps["viridis"](0.92 * number / (count - 1)),
        "marker": _MARKERS[number % len(_MARKERS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "markersize": 3.5,
        "linewidth": 1.1,
    }


def _curve(axes: Axes, panel: Panel, series: Series, style: dict[str, Any], lane: float) -> set[str]:
    """Draw one series, and return the kinds of values that it marked off the scale. The line has a gap at each."""
    x, low, high = np.array([(*place, *reading) for place, reading in sorted(series.items())]).T
    kinds = _kinds(low, high, panel)
    low, high = (_on_scale(end, panel) + lane for end in (low, high))
    ranges = kinds["a range of values"]
    for end in (low, high) if ranges.any() else (low,):
        # A point between two gaps has no line, so it needs its marker.
        gaps = np.pad(np.isnan(end), 1, constant_values=True)
        marked = (np.arange(len(x)) % -(-len(x) // _MOST_MARKERS) == 0) | (gaps[:-2] & gaps[2:])
        axes.plot(x, end, markevery=list(marked), **style)
    if ranges.any():
        axes.vlines(x[ranges], low[ranges], high[ranges], color=style["color"], linewidth=0.6)
    for kind, (marker, edge, _) in _OFF_SCALE.items():
        if (where := kinds[kind]).any() and where is not ranges:
            look = {"marker": marker, "color": style["color"], "linestyle": "", "markersize": 5, "clip_on": False}
            axes.plot(x[where], np.full(where.sum(), edge), transform=axes.get_xaxis_transform(), **look)
    return {kind for kind, where in kinds.items() if where.any()}


def _kinds(low: Floats, high: Floats, panel: Panel) -> dict[str, NDArray[np.bool_]]:
    return {
        "infinite": high == np.inf,
        "minus infinite": low == -np.inf,
        "zero": (low == 0) & (panel.scale in (Scale.LOGARITHMIC, Scale.LOGIT)),
        "one, or too near to tell": (1 - high <= panel.resolution) & (panel.scale is Scale.LOGIT),
        "no value": np.isnan(low),
        "a range of values": low < high,
    }


def _on_scale(values: Floats, panel: Panel) -> Floats:
    """The values as they are drawn, with NaN for those off the scale.

    Exponents stand for a logarithmic scale, since matplotlib's own overflows near the ends of the doubles.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        match panel.scale:
            case Scale.LOGARITHMIC:
                values = np.log10(values)
            case Scale.BELOW_ONE:
                values = values - 1
            case Scale.LOGIT:
                values = np.where(1 - values > panel.resolution, np.log10(values) - np.log10(1 - values), np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def _label_values(axis: Axis, scale: Scale, least: float, most: float) -> None:
    """For values that `_on_scale` has put between these ends."""
    powers = MaxNLocator(6, integer=True)
    if scale is Scale.LOGARITHMIC:
        axis.set_major_locator(powers)
        axis.set_major_formatter(FuncFormatter(lambda power, _: f"$10^{{{power + 0:g}}}$"))
    elif scale is Scale.BELOW_ONE:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda place, _: _below_one(-place)))
    elif scale is Scale.LOGIT:
        ticks = dict(_logit_tick(round(power)) for power in powers.tick_values(least, most))
        shown = {place: label for place, label in ticks.items() if least <= place <= most}
        axis.set_ticks(list(shown), list(shown.values()))


def _logit_tick(power: int) -> tuple[float, str]:
    """The place and the label of 10 to a negative power, of 1/2, or of so many nines."""
    if not power:
        return 0, "0.5"
    place, small = abs(power) + math.log10(1 - 10.0 ** -abs(power)), f"10^{{{-abs(power)}}}"
    return (-place, f"${small}$") if power < 0 else (place, "0." + "9" * power if power <= 4 else f"$1 - {small}$")


def _below_one(gap: float) -> str:
    if gap <= 0:
        return "" if gap else "1"
    digits, power = f"{gap:.5e}".split("e")
    return rf"$1 - {float(digits):g} \times 10^{{{int(power)}}}$"


def _label_constant(axis: Axis, name: str, places: Sequence[float], is_log: bool) -> None:
    axis.set_label_text(name, parse_math=False)
    if is_log and places[-1] < 100 * places[0]:
        # Too few powers of ten would lie on the axis.
        targets = np.geomspace(places[0], places[-1], 6)
        ticks = sorted({min(places, key=lambda place: abs(math.log(place / target))) for target in targets})
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
        axis.set_minor_formatter(NullFormatter())
    elif not is_log:
        is_whole = all(place.is_integer() for place in places)
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=is_whole, min_n_ticks=1))


def _heat_maps(plot: Plot, shown: Sequence[Panel]) -> tuple[Figure, Legend]:
    maps = [(panel, name, series) for panel in shown for name, series in panel.series.items()]
    titles = [f"{panel.title} ({name})" if name else panel.title for panel, name, _ in maps]
    figure, grid = panel_grid(titles, columns_for(len(maps)), extra_width=0.3)
    off_scale: set[str] = set()
    for axes, (panel, _, series) in zip(grid, maps, strict=True):
        off_scale |= _heat_map(figure, axes, plot, panel, series)
    return figure, [(kind, Patch(color=colour)) for kind, (_, _, colour) in _OFF_SCALE.items() if kind in off_scale]


def _heat_map(figure: Figure, axes: Axes, plot: Plot, panel: Panel, series: Series) -> set[str]:
    """Draw one series, and return the kinds of values that are off its scale.

    All maps of one property have one scale.
    """
    xs, ys = (sorted({place[axis] for place in series}) for axis in range(2))
    low, high = np.array([[series.get((x, y), (np.nan, np.nan)) for x in xs] for y in ys]).transpose(2, 0, 1)
    scaled = _on_scale(np.array(panel.finite or [0.0]), panel)
    least, most = (0, 1) if panel.is_truth else (np.nanmin(scaled), np.nanmax(scaled))
    slack = (abs(least) / 10 or 1) if math.isclose(least, most, rel_tol=1e-13) else 0
    colours = ListedColormap(_TRUTH_COLOURS) if panel.is_truth else matplotlib.colormaps["viridis"]
    scale = matplotlib.cm.ScalarMappable(Normalize(least - slack, most + slack), colours)
    cells, kinds = scale.to_rgba(_on_scale(low, panel)), _kinds(low, high, panel)
    for kind, where in kinds.items():
        cells[where] = to_rgba(_OFF_SCALE[kind][2])
    axes.set_xscale("log" if plot.log_x else "linear")
    axes.set_yscale("log" if plot.log_y else "linear")
    # As an image, since viewers draw seams between the cells of a vector mesh.
    axes.pcolormesh(_edges(xs, plot.log_x), _edges(ys, plot.log_y), cells, rasterized=True)
    _label_constant(axes.xaxis, plot.constants[0], xs, plot.log_x)
    _label_constant(axes.yaxis, plot.constants[1], ys, plot.log_y)
    if panel.finite:
        bar = figure.colorbar(scale, ax=axes, pad=0.03)
        if panel.is_truth:
            bar.set_ticks([0.25, 0.75], labels=["false", "true"])
        _label_values(bar.ax.yaxis, panel.scale, least - slack, most + slack)
    return {kind for kind, where in kinds.items() if where.any()}


def _edges(centres: Sequence[float], is_log: bool) -> Floats:
    points = np.log(centres) if is_log else np.array(centres)
    steps = np.diff(points) if len(points) > 1 else np.array([1.0 if is_log else min(abs(points[0]), 1) or 1])
    edges = np.concatenate([points[:1] - steps[0] / 2, (points[1:] + points[:-1]) / 2, points[-1:] + steps[-1] / 2])
    return np.exp(edges) if is_log else edges
