"""The report's plots, as SVG. A plot for which the run has no data is left out."""

from collections.abc import Callable

from matplotlib.figure import Figure

from bench.common.figures import svg
from bench.reproduce.comparison import compare
from bench.reproduce.experiments import IN_MEMORY, PAPER, STORM, Configuration
from bench.reproduce.findings import Findings

_PHASES = {
    "reading the model": ("read",),
    "shortcutting": ("shortcut",),
    "automaton and product": ("reduce",),
    "writing the product": ("write",),
    "Storm loading the product": ("storm_load",),
    "Storm checking it": ("storm_parse", "storm_check"),
}


def plots(findings: Findings, question: str) -> dict[str, bytes]:
    """The plots of one question, by name."""
    makers: dict[str, dict[str, Callable[[], Figure]]] = {
        "rq1": {"against-storm": lambda: _scatter(findings, STORM, [PAPER]), "phases": lambda: _phases(findings)},
        "rq4": {"bound": lambda: _bounds(findings)},
        "memory": {"in-memory": lambda: _scatter(findings, IN_MEMORY["storm"], [*IN_MEMORY.values()][1:])},
    }
    figures = {name: make() for name, make in makers.get(question, {}).items()}
    return {name: svg(figure) for name, figure in figures.items() if any(axes.has_data() for axes in figure.axes)}


def _scatter(findings: Findings, storm: Configuration, tools: list[Configuration]) -> Figure:
    figure = Figure(figsize=(1.6 + 3.6 * len(tools), 3.9), layout="constrained")
    pairs = [compare(findings, tool, storm).pairs for tool in tools]
    times = [time.mean for each in pairs for pair in each.values() for time in pair]
    if not times:
        return figure
    span = (min(times) / 2, max(times) * 2)
    handles = {}
    for axes, tool, own in zip(figure.subplots(1, len(tools), squeeze=False)[0], tools, pairs, strict=True):
        handles["as fast as Storm"] = axes.plot(span, span, color="0.4", linewidth=0.8)[0]
        handles["ten times faster"] = axes.plot(span, [end / 10 for end in span], ":", color="0.4", linewidth=0.8)[0]
        for index, model in enumerate(findings.study.models):
            points = [(other.mean, ours.mean) for formula, (ours, other) in own.items() if formula.model is model]
            if points:
                style = {"marker": "osv^DP"[index % 6], "color": f"C{index}", "alpha": 0.75, "s": 28}
                handles[model.mark(model.name)] = axes.scatter(*zip(*points, strict=True), **style)
        axes.set(xscale="log", yscale="log", xlim=span, ylim=span, aspect="equal")
        axes.set(xlabel="Storm alone, seconds", ylabel=f"{tool.strategy}, seconds")
    figure.legend(handles.values(), handles, loc="outside right center", frameon=False)
    return figure


def _phases(findings: Findings) -> Figure:
    totals = {formula: time.mean for formula in findings.study.formulas if (time := findings.time(formula, PAPER))}
    figure = Figure(figsize=(max(7.0, 3 + 0.22 * len(totals)), 3.9), layout="constrained")
    if not totals:
        return figure
    axes, names, bottoms = figure.subplots(), [each.model.mark(each.name) for each in totals], [0.0] * len(totals)
    for label, phases in _PHASES.items():
        shares = [100 * time.mean / totals[f] for f in totals if (time := findings.time(f, PAPER, phases))]
        axes.bar(names, shares, bottom=bottoms, label=label)
        bottoms = [bottom + share for bottom, share in zip(bottoms, shares, strict=True)]
    axes.set(ylabel="share of the pipeline's time, %", ylim=(0, 100), xlim=(-0.6, len(totals) - 0.4))
    axes.tick_params(axis="x", labelrotation=90)
    figure.legend(loc="outside right center", frameon=False, reverse=True)
    return figure


def _bounds(findings: Findings) -> Figure:
    figure = Figure(figsize=(10, 3.7), layout="constrained")
    total, shortcut = figure.subplots(1, 2)
    for formula in findings.study.formulas:
        finished = [each for each in findings.study.bounded(formula) if findings.time(formula, each)]
        if finished:
            bounds = [each.bound for each in finished]
            whole = [time.mean for each in finished if (time := findings.time(formula, each))]
            part = [time.mean for each in finished if (time := findings.time(formula, each, ["shortcut"]))]
            total.plot(bounds, whole, marker="o", label=formula.model.mark(formula.name))
            shortcut.plot(bounds, part, marker="o")
    for axes, title in ((total, "total, seconds"), (shortcut, "shortcutting, seconds")):
        axes.set(yscale="log", xlabel="K", ylabel=title, xticks=findings.study.profile.bounds)
    if total.has_data():
        figure.legend(loc="outside right center", frameon=False)
    return figure
