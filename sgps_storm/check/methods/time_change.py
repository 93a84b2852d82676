"""A bound on a state reward of a CTMC, as one on time in a CTMC with other rates."""

from dataclasses import replace
from functools import cache
from typing import Any, NoReturn

import numpy as np

from sgps_storm.base.arrays import Mask
from sgps_storm.base.errors import BeyondDoubles, UnsupportedError
from sgps_storm.base.progress import phase
from sgps_storm.check.budgets import bounded_part, stay_and_goal
from sgps_storm.check.curves import Curve
from sgps_storm.check.methods.uniformised import usable
from sgps_storm.check.reducing import by_value
from sgps_storm.check.task import Task
from sgps_storm.language import to_text
from sgps_storm.language.reals import computed
from sgps_storm.language.syntax import Bound, Constant, CostUntil, Cumulative, Node, Probability, Temporal
from sgps_storm.language.tree import negation
from sgps_storm.solve.budgets.meters import budget_of
from sgps_storm.solve.budgets.time_change import RetimedUntil, paces_of, retimed
from sgps_storm.solve.question import Estimate
from sgps_storm.solve.remainder import Reduced
from sgps_storm.solve.rewards import rewards_of
from sgps_storm.solve.timed import TimedReward, TimedUntil, time_of


def value(task: Task) -> Estimate:
    return task.on_curve(_curve)


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """A chain in which each root gets its value in one step."""
    return by_value(task, value(task))


def _curve(first: Task) -> Curve:
    if first.query.sought:
        _refuse(first, "on a CTMC, a quantile can be of time or of steps, but not of a reward")
    if (found := bounded_part(first.operator)) is None:
        _refuse(first, "on a CTMC, an operator with a bound on a reward must be the whole formula of P, or a C<= in R")
    body, bounds, is_negated = found
    name, *others = {each.reward for each in bounds}
    if others or name is None:
        _refuse(first, "on a CTMC, an operator can bound just one reward, and then neither time nor steps")
    if first.evaluator.traits.is_exact:
        _refuse(first, "on a CTMC, a value with a bound on a reward is no fraction, so --exact cannot give it")
    question, context = first.question, first.context
    if question.model.exact:
        raise BeyondDoubles("A rate or a reward is beyond the range of doubles, in which alone time is checked.")
    stay, goal = stay_and_goal(question, body)

    @cache
    def until(has_lower: bool) -> tuple[RetimedUntil, TimedUntil]:
        paces = paces_of(question.model, name, stay if has_lower else stay & ~goal)
        if has_lower and not paces.all():
            _refuse(first, f'on a CTMC, a lower bound needs a positive reward "{name}" in each state that a run passes')
        changed = RetimedUntil(question, stay, goal, paces, context)
        return changed, TimedUntil(changed.question, changed.operands, is_negated, unbounded, context.options)

    def unbounded() -> Estimate:
        assert isinstance(body, CostUntil)
        everywhere, ever = np.arange(question.model.states, dtype=np.uint32), Temporal("U", body.operands)
        query = Probability(negation(ever) if is_negated else ever)
        estimate: Estimate = first.about(replace(question, roots=everywhere), query).run()
        return estimate

    @cache
    def rewards() -> TimedReward:
        if not (paces := paces_of(question.model, name, stay)).all():
            _refuse(first, f'on a CTMC, C with a bound on "{name}" needs a positive reward in each state')
        (in_states, in_rows), own = rewards_of(question.model, first.operator), first.operator.structure
        model = retimed(question.model, paces)
        model = replace(model, state_rewards={own: in_states / paces}, action_rewards={own: in_rows})
        return TimedReward(replace(question, model=model), _in_time(first.operator), context.options)

    def at(task: Task) -> Estimate:
        with phase("check", task.context.stats.seconds):
            if not isinstance(body, CostUntil):
                return usable(*rewards().at(time_of(_in_time(task.operator))), task.context)
            if (bound := _as_time(task.operator)) is None:
                return Estimate.certain(np.full(len(question.roots), float(is_negated)))
            changed, solver = until(bound.lower is not None or bound.upper is None)
            return changed.restored(usable(*solver.at(bound), task.context), is_negated=is_negated)

    return at


def _as_time(operator: Node) -> Bound | None:
    """What all bounds allow, or None if they allow nothing."""
    found = bounded_part(operator)
    assert found
    lowers = [(budget_of(each.lower), each.lower_strict) for each in found[1] if each.lower]
    uppers = [(budget_of(each.upper), not each.upper_strict) for each in found[1] if each.upper]
    (lower, is_open), (upper, is_closed) = max(lowers, default=(0, False)), min(uppers, default=(None, True))
    if upper is not None and computed("<=" if is_open or not is_closed else "<", [upper, lower]):
        return None
    return Bound(Constant(lower) if lower or is_open else None, None if upper is None else Constant(upper), is_open)


def _in_time(operator: Any) -> Any:
    return replace(operator, measure=Cumulative((_as_time(operator) or Bound(upper=Constant(0)),)))


def _refuse(task: Task, reason: str) -> NoReturn:
    raise UnsupportedError(f"{to_text(task.query.formula)} cannot be answered: {reason}.")
