"""Reads a query with one bounded operator as a problem for levels."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, States, items_of
from sgps_storm.check.task import Task
from sgps_storm.costs.cycles import LevelUnsolved
from sgps_storm.costs.equations import EarnsForFree
from sgps_storm.language.syntax import (
    Bound,
    CostUntil,
    Cumulative,
    Node,
    Operation,
    Probability,
    Reward,
    Temporal,
)
from sgps_storm.language.tree import is_path
from sgps_storm.model.balance import with_gains
from sgps_storm.model.costs import Costs, jointly
from sgps_storm.solve.bounded import as_until
from sgps_storm.solve.budgets.counting import Account, with_counters
from sgps_storm.solve.budgets.meters import Window, as_numbers, meters_of, step_costs
from sgps_storm.solve.budgets.problem import Budgeted
from sgps_storm.solve.memory import Memory
from sgps_storm.solve.question import Estimate, GivenUp, Question


@contextmanager
def giving_up() -> Iterator[None]:
    try:
        yield
    except EarnsForFree:
        raise GivenUp("a reward can be earned for ever at no cost") from None
    except LevelUnsolved:
        raise GivenUp("the edges without a cost are too stiff") from None


def bounded_part(operator: Node) -> tuple[CostUntil | Temporal | Cumulative, Sequence[Bound], bool] | None:
    """The one bounded operator of a query, if it is no more than that: with its bounds, and whether it is negated."""
    if isinstance(operator, Reward) and isinstance(measure := operator.measure, Cumulative):
        return None if any(each.lower for each in measure.bounds) else (measure, measure.bounds, False)
    if not isinstance(operator, Probability) or operator.condition is not None:
        return None
    path, is_negated = operator.path, False
    while isinstance(path, Operation) and path.operator == "!":
        path, is_negated = path.operands[0], not is_negated
    if not isinstance(path, CostUntil | Temporal) or any(map(is_path, path.operands)):
        return None
    if isinstance(path, CostUntil):
        return path, path.bounds, is_negated
    return (path, [path.bound], is_negated != (path.operator not in "FU")) if path.bound else None


def stay_and_goal(question: Question, body: CostUntil | Temporal | Cumulative) -> tuple[Mask, Mask]:
    if isinstance(body, Cumulative):
        return np.ones(question.model.states, dtype=np.bool_), np.zeros(question.model.states, dtype=np.bool_)
    return as_until(body.operator if isinstance(body, Temporal) else "U", list(map(question.holds, body.operands)))


def counted_states(stay: Mask, goal: Mask, bounds: Sequence[Bound]) -> Mask:
    """The states whose steps can still change the verdict."""
    return stay if any(each.lower for each in bounds) else stay & ~goal


class BoundedQuery:
    """`stay U goal` or its negation, or a cumulative reward, with a meter for each reward in its bounds."""

    def __init__(self, task: Task) -> None:
        if (found := bounded_part(task.operator)) is None:
            raise GivenUp("the bounded operator is not the whole formula")
        self._task, (body, bounds, self._is_negated), question = task, found, task.question
        self._stay, self._goal = stay_and_goal(question, body)
        self._counted = counted_states(self._stay, self._goal, bounds)
        self.meters = meters_of(question.model, bounds, self._counted)
        self._gains: Costs | None = None
        if isinstance(body, Cumulative):
            self._gains = step_costs(question.model, task.operator.structure).only(self._stay[:1])
        if self._gains and min(self._gains.values) < 0:
            raise GivenUp("a reward is negative")

    def windows(self, operator: Node) -> list[Window]:
        """For each meter, in a query that has other ends of its bounds."""
        found = bounded_part(operator)
        assert found
        return [meter.window(found[1]) for meter in self.meters]

    def fixed_window(self, operator: Node, place: int) -> Window:
        """What is left of a meter's window without the end that a quantile varies."""
        found = bounded_part(operator)
        assert found
        *others, last = found[1]
        return self.meters[place].window(
            [*others, replace(last, upper=None) if last.upper else replace(last, lower=None)]
        )

    def problem(self, place: int, others: Sequence[Window | None]) -> Budgeted:
        """For the levels of one meter. Each meter that has a window among `others` is a counter in the states."""
        question, context, meter = self._task.question, self._task.context, self.meters[place]
        stay, goal, classes, costs = self._stay, self._goal, meter.classes, meter.costs
        earned = self._gains.numbers if self._gains else None
        if limits := [(each, window) for each, window in zip(self.meters, others, strict=True) if window]:
            counted = with_counters(question, [Account(limits, self._counted)], context)
            states, (is_within,) = counted.model_states, counted.is_within
            edges, question = items_of(question.model.state_offsets, states)[1], counted.question
            is_open = np.ones_like(is_within)
            for (_, window), spent in zip(limits, counted.spent[0], strict=True):
                is_open &= window.upper is None or spent <= window.upper
            stay, goal, classes = stay[states] & is_open, goal[states] & is_within, classes[edges]
            if self._gains:
                earned = np.where(is_open[question.model.targets], self._gains.numbers[edges], len(self._gains.values))
        problem = Budgeted(
            question.model, classes, costs, stay, goal, self._is_negated, question.sign, question.roots, context
        )
        return problem if earned is None else self._earning(problem, question, earned)

    def _earning(self, problem: Budgeted, question: Question, earned: States) -> Budgeted:
        """`earned` has the place of each edge's reward. The one past the last is 0."""
        assert self._gains
        table, classes = jointly([problem.classes, earned])
        gains = as_numbers([*self._gains.values, 0 * self._gains.values[0]], question.model.exact)[table[:, 1]]
        costs, total = [problem.costs[each] for each in table[:, 0]], partial(self._total, question, gains[classes])
        return replace(problem, classes=classes, costs=costs, gains=gains, total=total)

    def _total(self, question: Question, gains: Numbers) -> Estimate:
        everywhere = replace(question, roots=np.arange(question.model.states, dtype=np.uint32))
        operator = replace(self._task.operator, measure=Cumulative())
        model = with_gains(question.model, {operator.structure: gains})
        found: Estimate = self._task.about(replace(everywhere, model=model, memory=Memory()), operator).run()
        return found
