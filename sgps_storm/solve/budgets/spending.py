"""An optimal policy under one upper bound, by the budgets at which a state's choice changes."""

import numpy as np

from sgps_storm.base.arrays import NONE, Mask, Matrix, States, mask_of, states_in
from sgps_storm.base.errors import LimitError
from sgps_storm.base.progress import poll
from sgps_storm.costs.amounts import Amounts
from sgps_storm.graph.components import find_components, rows_towards
from sgps_storm.solve.budgets.curve import BudgetCurve
from sgps_storm.solve.budgets.problem import Budgeted

Points = tuple[States, Amounts, States]
"""States, levels, and what each takes from there on."""


def change_points(problem: Budgeted, budget: int) -> Points:
    """With the number of each choice. No run can stay at one level, so any optimal row will do."""
    equations, matrix = problem.within, problem.ports.matrix
    assert matrix.choices is not None
    assert equations.matrix.choices is not None
    trace = BudgetCurve(problem, is_lower=False).trace(is_long=True)
    trace.levels.note_picks()
    for _ in trace.stretches(budget):
        pass
    states, levels, choices = trace.levels.switches()
    if levels.dtype == object:
        raise LimitError("A policy can count only up to 4e18 times the common divisor of the costs.")
    starting = np.setdiff1d(states_in(equations.active), states[levels == 0], assume_unique=True)
    levels, choices = (np.pad(each, (len(starting), 0)) for each in (levels, choices))
    states = np.append(starting, states)
    rows = (equations.matrix.choices[states] + choices).astype(np.uint32)
    points = states, levels, rows if equations.origins is None else equations.origins[rows]
    states, levels, rows = _through_ends(matrix, *equations.ends, points) if equations.ends else points
    return states, levels, (rows - matrix.choices[states]).astype(np.uint32)


def _through_ends(matrix: Matrix, classes: States, staying: Mask, points: Points) -> Points:
    """The members of a free end component head for the row that its leader has picked. Without one, they stay."""
    (states, levels, rows), owners = (each[points[2] != NONE] for each in points), matrix.row_states()
    members = states_in(classes != NONE)
    is_shared = np.bincount(classes[members], minlength=len(classes))[states] > 1
    idle, first = np.unique(owners[staying], return_index=True)
    is_idle = ~mask_of(states, len(classes))[classes[idle]]
    found = [
        (states[~is_shared], levels[~is_shared], rows[~is_shared]),
        (idle[is_idle], np.zeros(np.count_nonzero(is_idle), dtype=np.int64), states_in(staying)[first[is_idle]]),
    ]
    states, levels, rows = states[is_shared], levels[is_shared], rows[is_shared]
    components = find_components(matrix, classes != NONE)
    for level in np.unique(levels):
        exits, own = rows[levels == level], members[np.isin(classes[members], states[levels == level])]
        via = rows_towards(components, mask_of(owners[exits], len(classes)), staying)
        via[owners[exits]] = exits
        found.append((own, np.full(len(own), level), via[own]))
        poll()
    states, levels, rows = map(np.concatenate, zip(*found, strict=True))
    return states, levels, rows
