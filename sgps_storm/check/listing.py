"""Values state by state: for the filters `print` and `printall`, and as tables."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Numbers, States, filled
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.progress import phase
from sgps_storm.check import filters
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.formats.columns import named_apart
from sgps_storm.formats.files import PathLike, atomic_output
from sgps_storm.formats.printing import joined, table_pieces, value_part
from sgps_storm.formats.spreadsheets import csv_text
from sgps_storm.graph.components import find_components, reachable_part
from sgps_storm.language.syntax import Filter, Node
from sgps_storm.solve.distribution import distribution
from sgps_storm.solve.question import Estimate
from sgps_storm.source.explored import Explored


def in_every_state(evaluator: Evaluator, formula: Node) -> Estimate:
    """The values of a formula in all states. For a listing filter, those of its operand."""
    is_listing = isinstance(formula, Filter) and formula.operator in filters.LISTING
    return evaluator.estimate(formula.operand if isinstance(formula, Filter) and is_listing else formula, None)


def printed_states(evaluator: Evaluator, formula: Filter, values: NDArray[Any]) -> States:
    """As in PRISM, `print` leaves out the states whose value is 0 or false."""
    states = evaluator.states_of(formula.states)
    return states if formula.operator == "printall" else states[values[states] != 0]


def long_run_distribution(evaluator: Evaluator) -> Numbers:
    """Several initial states are equally likely."""
    traits, context = evaluator.traits, evaluator.context
    if traits.storm_only or traits.has_choices:
        raise UnsupportedError(
            f"Only a DTMC or a CTMC has a long-run distribution, and {traits.storm_only or 'this is an MDP'}."
        )
    model = evaluator.whole().model
    start = filled(model.states, 0, model.exact)
    start[model.initial] = filled(1, 1, model.exact) / len(model.initial)
    with phase("erase", context.stats.seconds):
        return distribution(model, find_components(model), start, context).shares


def write_table(path: PathLike, explored: Explored, columns: list[tuple[str, NDArray[Any]]]) -> None:
    """A row for each reachable state: its variables, or else its number, and then the columns."""
    states: Any = slice(None)
    if not (explored.builder or explored.traits.storm_only):
        states = np.sort(reachable_part(explored.model, explored.initial)[1])
    taken = {name for name, _ in columns}
    described = list(named_apart(explored.variables, taken).items())
    columns = [(name, each[states]) for name, each in (described or [("state", np.arange(explored.states))]) + columns]
    line = joined([[value_part(column)] for _, column in columns], b"", b",", b"\r\n")
    with atomic_output(path) as file:
        file.writelines(table_pieces(csv_text([[name for name, _ in columns]]), line, len(columns[0][1])))
