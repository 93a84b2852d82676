"""An optimal policy under one upper bound, by the budgets at which a state's choice changes."""

import numpy as np

from sgps_storm.base.arrays import NONE, States, states_in
from sgps_storm.costs.amounts import Amounts
from sgps_storm.solve.budgets.curve import BudgetCurve
from sgps_storm.solve.budgets.problem import Budgeted


def change_points(problem: Budgeted, budget: int) -> tuple[States, Amounts, States] | None:
    """States, levels, and the choice that each takes from there on. None if free edges form a cycle of several states.

    No run can stay at one level, so any row of the best value will do.
    """
    equations, model = problem.within, problem.matrix
    assert model.choices is not None
    assert equations.matrix.choices is not None
    if not equations.is_acyclic or (equations.origins is not None and (equations.origins == NONE).any()):
        return None
    trace = BudgetCurve(problem, is_lower=False).trace(is_long=True)
    trace.levels.note_picks()
    for _ in trace.stretches(budget):
        pass
    states, levels, choices = trace.levels.switches()
    if levels.dtype == object:
        return None
    starting = np.setdiff1d(states_in(equations.active), states[levels == 0], assume_unique=True)
    levels, choices = (np.pad(each, (len(starting), 0)) for each in (levels, choices))
    states = np.append(starting, states)
    rows = equations.matrix.choices[states] + choices
    rows = rows if equations.origins is None else equations.origins[rows]
    if equations.staying is not None:
        idle, first = np.unique(model.row_states()[equations.staying], return_index=True)
        rows = np.append(rows, states_in(equations.staying)[first])
        states, levels = np.append(states, idle), np.pad(levels, (0, len(idle)))
    return states, levels, (rows - model.choices[states]).astype(np.uint32)
