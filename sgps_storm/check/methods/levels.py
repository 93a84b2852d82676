"""One until or one cumulative reward with bounds on rewards, on a DTMC or an MDP, budget after budget."""

from functools import lru_cache

from sgps_storm.base.progress import phase
from sgps_storm.check.budgets import BoundedQuery, giving_up
from sgps_storm.check.curves import Curve
from sgps_storm.check.task import Task
from sgps_storm.solve.budgets.curve import BudgetCurves
from sgps_storm.solve.budgets.meters import Window
from sgps_storm.solve.question import Estimate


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
            return curves(widest, others).at(windows[widest])

    return at
