"""The competition's plot: how many instances a tool solves within a given time for each."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from bench.compete.runs import Tool
from bench.compete.scores import Outcome, solving_times

_LABELS = {Tool.OURS: "sgps-storm", Tool.STORM: "Storm"}


def plot(outcomes: Sequence[Outcome], time_limit: float) -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    times = {tool: solving_times(outcomes, tool) for tool in Tool if any(tool in each.runs for each in outcomes)}
    start = min([time_limit / 10, *(each[0] for each in times.values() if each)]) / 1.5
    for tool, seconds in times.items():
        solved, color = len(seconds), f"C{list(Tool).index(tool)}"
        label = f"{_LABELS[tool]}: {solved}"
        axes.step([start, *seconds, time_limit], [*range(solved + 1), solved], where="post", color=color, label=label)
    axes.set(xscale="log", xlim=(start, time_limit), ylim=(0, 1.03 * len(outcomes)))
    axes.set(xlabel="seconds for each instance", ylabel=f"instances solved, of {len(outcomes)}")
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(color="0.9")
    axes.legend(loc="upper left", frameon=False)
    return figure
