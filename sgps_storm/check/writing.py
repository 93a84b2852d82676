"""Writes a model for a user, so that a bound on a reward means the same in the file wherever the format allows."""

from collections.abc import Callable

from sgps_storm.base.arrays import Numbers
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.explore.moves import may_have_uneven_costs
from sgps_storm.formats.dispatch import output_kind, write_model
from sgps_storm.formats.files import PathLike
from sgps_storm.model.model import Model
from sgps_storm.model.rows import has_uneven_costs, sorted_costs
from sgps_storm.solve.budgets.meters import as_numbers
from sgps_storm.source.program import ProgramSource
from sgps_storm.source.source import Source


def needs_edges(source: Source) -> bool:
    """Whether a program must be explored with the cost of each edge, if it is to be written."""
    return isinstance(source, ProgramSource) and may_have_uneven_costs(source.compiled.program)


def write_with_costs(path: PathLike, model: Model, source: Source, warn: Callable[[str], None]) -> None:
    """Edges keep their own rewards. Where the file can have only a row's mean, a warning says so."""
    on_edges, reasons = dict[str, Numbers](), dict[str, str]()
    is_even = isinstance(source, ProgramSource) and not needs_edges(source)
    for name in model.action_rewards if model.exit_rates is None and not is_even else ():
        try:
            if not has_uneven_costs(model, name):
                continue
        except UnsupportedError:
            reasons[name] = "their exact values on the edges are not known"
            continue
        if (costs := sorted_costs(model, name)) is None:
            reasons[name] = "some steps between the same two states differ in them"
        elif output_kind(path) == "drn":
            reasons[name] = "DRN, unlike .umb and .tra, has none for single edges"
        else:
            on_edges[name] = as_numbers(costs.values, model.exact)[costs.numbers]
    write_model(path, model, on_edges)
    for name, reason in reasons.items():
        warn(
            f'{path} has only each choice\'s mean of the rewards "{name}", as {reason}. Expected rewards are the same, '
            "but a bound on them can give another value there."
        )
