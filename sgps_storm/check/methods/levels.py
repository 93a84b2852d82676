"""One until or one cumulative reward with bounds on rewards, on a DTMC or an MDP, budget after budget."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from sgps_storm.base.progress import phase
from sgps_storm.check.budgets import BoundedQuery, giving_up
from sgps_storm.check.curves import Curve
from sgps_storm.check.task import Task
from sgps_storm.solve.budgets.curve import BudgetCurves
from sgps_storm.solve.budgets.meters import Window
from sgps_storm.solve.question import Estimate, GivenUp

if TYPE_CHECKING:
    from sgps_storm.solve.policy import Controller

_MOST_COUNTED = 20_000
"""A counter in the states may go up to so many times its largest cost."""


def value(task: Task) -> Estimate:
    return task.on_curve(_curve)


def _curve(first: Task) -> Curve:
    """The levels are those of the widest bound. Any others are counters in the states."""
    query = BoundedQuery(first)

    @lru_cache(maxsize=1)
    def curves(widest: int, others: tuple[Window | None, ...]) -> BudgetCurves:
        problem = query.problem(widest, others)
        return BudgetCurves(problem.qualitative if first.question.qualitative else problem)

    def at(task: Task) -> Estimate:
        with phase("check", task.context.stats.seconds), giving_up():
            windows = query.windows(task.operator)
            widest = max(range(len(windows)), key=lambda place: (windows[place].extent, place))
            others = tuple(None if place == widest else each for place, each in enumerate(windows))
            pairs = zip(others, query.meters, strict=True)
            if any(each and each.extent > _MOST_COUNTED * max(*meter.costs, 1) for each, meter in pairs):
                raise GivenUp("several budgets are huge")
            return curves(widest, others).at(windows[widest])

    return at


def counting_policy(task: Task) -> "Controller":
    """For one upper bound. It needs no product, and is stored by the budgets at which a choice changes."""
    from sgps_storm.solve.budgets.spending import change_points
    from sgps_storm.solve.countdown import counting_down

    query = BoundedQuery(task)
    (meter, *others), (lower, upper) = query.meters, query.windows(task.operator)[0]
    if others or lower or upper is None or upper < 0:
        raise GivenUp("the bounds are not one upper bound")
    with phase("check", task.context.stats.seconds), giving_up():
        points = change_points(query.problem(0, [None]), upper)
    costs = np.array([min(each, upper + 1) for each in meter.costs], np.int64 if upper < 2**62 else object)
    mdp, roots = task.explored.labelled_model(), task.question.roots
    return counting_down(mdp, roots, upper, *points, name="budget_left", costs=costs[meter.classes], unit=meter.unit)
