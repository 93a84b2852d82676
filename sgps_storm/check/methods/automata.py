"""Queries about time on a Markov automaton. Where no real choice is left, a method for CTMCs answers them."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Mask
from sgps_storm.base.errors import LimitError, UnsupportedError
from sgps_storm.base.progress import phase
from sgps_storm.check.methods import uniformised
from sgps_storm.check.reducing import by_value
from sgps_storm.check.task import Task
from sgps_storm.instants.erasure import TIMELOCK, Erased
from sgps_storm.language.syntax import Average, Cumulative, Reward
from sgps_storm.plan.facts import Goal
from sgps_storm.plan.query import Kind
from sgps_storm.solve.automata import (
    estimate_from_starts,
    on_what_is_left,
    refuse_timelocks,
    with_rewards,
    without_instants,
)
from sgps_storm.solve.long_run import reward_rates
from sgps_storm.solve.question import ERASURE_ERROR, Estimate, GivenUp, Question
from sgps_storm.solve.remainder import Reduced
from sgps_storm.solve.rewards import rewards_of
from sgps_storm.solve.timed import time_of

_REWARD = "reward"


def value(task: Task) -> Estimate:
    if task.question.model.exact:
        raise GivenUp("the states that take no time are erased only in doubles")
    if task.query.kind is Kind.LONG_RUN:
        return _long_run(task)
    try:
        return uniformised.value(task) if task.query.kind is Kind.TIME_PROBABILITY else _timed_reward(task)
    except GivenUp as reason:
        # Storm has no rewards at a time, and its probabilities are right only up to an absolute error.
        raise LimitError(f"A time bound cannot be checked on this Markov automaton: {reason}.") from None


def _long_run(task: Task) -> Estimate:
    left, question = _erased(task)
    # An error in one row moves a long-run share by at most twice as much.
    error = 2 * left.timed * left.error
    if left.has_instants or error > task.context.options.precision / 4:
        raise GivenUp("erasure leaves no CTMC, or rounds too much")
    estimate = _on_chain(task, question).run()
    if error and estimate.lower is not None:
        sizes = abs(estimate.values)
        if task.query.is_reward and len(parts := reward_rates(question.model, Reward(Average(), _REWARD))) > 1:
            # The bounds of a difference allow for `ERASURE_ERROR` in each part.
            sizes = np.minimum((parts[0] + parts[1]).max(), (estimate.upper - estimate.lower) / ERASURE_ERROR)
        slack = np.where(estimate.lower < estimate.upper, error * sizes, 0)
        upper = np.minimum(estimate.upper + slack, np.inf if task.query.is_reward else 1)
        estimate = Estimate(estimate.values, estimate.lower - slack, upper)
    return estimate_from_starts(left, estimate)


def _timed_reward(task: Task) -> Estimate:
    left, question = _erased(task)
    estimate = estimate_from_starts(
        left, _with_choices(task, left, question) if left.has_instants else _on_chain(task, question).run()
    )
    if not (isinstance(task.operator.measure, Cumulative) and left.start_gains.any()):
        return estimate
    earned, paid = left.start_gains.T
    values, slack = estimate.values + (earned - paid), (ERASURE_ERROR + left.error) * (earned + paid)
    return Estimate(values, estimate.lower + (earned - paid) - slack, estimate.upper + (earned - paid) + slack)


def _with_choices(task: Task, left: Erased, question: Question) -> Estimate:
    from sgps_storm.solve.automaton_rewards import reward_at, reward_until

    solve = reward_until if isinstance(task.operator.measure, Cumulative) else reward_at
    rewards = rewards_of(task.question.model, task.operator)[0][left.states[: left.timed]]
    with phase("check", task.context.stats.seconds):
        return solve(question, left, rewards, time_of(task.operator), task.context.options)


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """The CTMC that is left, if there is one and each root stands for one of its states. Else just the values."""
    if task.query.kind is not Kind.LONG_RUN and not (task.question.model.exact or task.query.is_qualitative):
        try:
            left, question = _erased(task)
        except GivenUp as reason:
            raise UnsupportedError(f"Cannot reduce: {reason}.") from None
        starts = left.starts
        is_chain = not (left.has_instants or left.start_gains.any()) and starts.transitions == starts.rows
        if is_chain and not _has_lower_bound(task):
            reduced: Reduced = _on_chain(task, replace(question, roots=starts.targets), Goal.REDUCE).run(None)
            return reduced
    return by_value(task, task.evaluator.estimate(task.query.operator, task.states))


def _has_lower_bound(task: Task) -> bool:
    """Before it, a goal that takes no time is passed, and after it such a goal counts. No one CTMC does both."""
    if task.query.is_reward:
        return False
    bound = uniformised.timed_operator(task.operator.path)[0].bound
    return bool(bound and bound.lower)


def _on_chain(task: Task, question: Question, goal: Goal = Goal.VALUE) -> Task:
    operator = replace(task.operator, direction=None)
    return task.about(question, Reward(operator.measure, _REWARD) if task.query.is_reward else operator, goal)


def _erased(task: Task) -> tuple[Erased, Question]:
    """The automaton without the states that take no time and offer no choice, and the question on that."""
    question, stats = task.question, task.context.stats
    model = question.model
    if task.query.kind is Kind.TIME_PROBABILITY:
        stay, goal = uniformised.until_of(task, question)[1]
        left = without_instants(question, stay & ~goal, question.roots)
        if TIMELOCK in left.matrix.targets[1:] or TIMELOCK in left.starts.targets:
            raise GivenUp("a run can take endless steps in no time")
        return left, on_what_is_left(question, left)
    with phase("erase", stats.seconds):
        refuse_timelocks(model, task.query.kind.value)
        in_states, in_rows = rewards_of(model, task.operator) if task.query.is_reward else (None, None)
        gains = None if in_rows is None else np.maximum(np.column_stack((in_rows, -in_rows)), 0)
        left = without_instants(question, np.ones(model.states, dtype=np.bool_), question.roots, gains)
        found = on_what_is_left(question, left)
    if in_states is None or left.has_instants:
        return left, found
    if task.query.kind is Kind.TIME_REWARD and not isinstance(task.operator.measure, Cumulative):
        return left, replace(found, model=replace(found.model, state_rewards={_REWARD: in_states[left.states]}))
    own = in_states[left.states]
    earned, paid = left.gains.T * left.exit_rates + np.maximum([own, -own], 0)
    return left, with_rewards(found, _REWARD, earned, paid)
