"""A probability or a reward with a step bound, on a chain or an MDP, by stepping values back."""

from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from sgps_storm.base.arrays import Mask
from sgps_storm.base.errors import LimitError
from sgps_storm.base.progress import phase
from sgps_storm.check.curves import Curve
from sgps_storm.check.reducing import by_value
from sgps_storm.check.task import Task
from sgps_storm.language import step_range
from sgps_storm.language.syntax import Atom, Probability
from sgps_storm.linear.stepping.picks import Picks
from sgps_storm.plan.query import Kind
from sgps_storm.solve.bounded import StepCurve, as_until, bounded_probabilities, bounded_rewards, steps_of
from sgps_storm.solve.memory import Memory
from sgps_storm.solve.question import NEAR_ONE, Estimate, Question
from sgps_storm.solve.remainder import Reduced

if TYPE_CHECKING:
    from sgps_storm.solve.policy import Controller


def value(task: Task) -> Estimate:
    return task.on_curve(_curve)


def _curve(first: Task) -> Curve:
    """Stepping finds the values of all states at once, and those for every smaller bound on its way."""
    question, stepped = first.question, cache(lambda: _stepping(first))

    def at(task: Task) -> Estimate:
        with phase("check", task.context.stats.seconds):
            if endless := _without_bound(task, question):
                return endless
            if task is first:
                kept = question.memory.once(lambda: stepped()(task.operator, None))
                found = kept(question.roots) or stepped()(task.operator, True)(question.roots)
            else:
                found = stepped()(task.operator, False)(question.roots)
        assert found
        return found

    return at


def _without_bound(task: Task, question: Question) -> Estimate | None:
    if task.query.kind is not Kind.DISCOUNTED_STEP_REWARD:
        return None
    from sgps_storm.check.methods.discounted import past_the_horizon

    return past_the_horizon(task, question)


def _stepping(task: Task, picks: Picks | None = None) -> StepCurve:
    question, operator = task.question, task.operator

    def unbounded() -> Estimate:
        everywhere = replace(question, roots=np.arange(question.model.states, dtype=np.uint32))
        estimate: Estimate = task.about(everywhere, Probability(replace(operator.path, bound=None))).run()
        return estimate

    if task.query.is_reward:
        return bounded_rewards(question, operator, task.context, picks)
    operands = list(map(question.holds, operator.path.operands))
    return bounded_probabilities(question, operator.path, operands, unbounded, task.context, picks)


def policy(task: Task) -> "Controller":
    """Its memory is the steps left. Without a last step, an automaton counts the first ones."""
    from sgps_storm.check.methods import discounted, optimum
    from sgps_storm.solve.countdown import counting_down

    question, operator, mdp = task.question, task.operator, task.explored.labelled_model()
    if (steps := steps_of(operator) if task.query.is_reward else step_range(operator.path.bound)[1]) is None:
        return optimum.policy(task)
    if _without_bound(task, question):
        return discounted.policy_past_the_horizon(task)
    # A discount adds a sink.
    picks = Picks(mdp.states + (task.query.kind is Kind.DISCOUNTED_STEP_REWARD))
    with phase("check", task.context.stats.seconds):
        values = _stepping(task, picks)(operator, True)
        question.memory.once(lambda: values)
        if not task.query.is_reward:
            picks = _picks_for_missing(task, values(question.roots), mdp.states) or picks
        return counting_down(mdp, question.roots, max(steps, 0), *picks.changes())


def _picks_for_missing(task: Task, found: Estimate | None, states: int) -> Picks | None:
    """If the probabilities are too near 1 to show whether choices are optimal for their complements, some that are."""
    question, path = task.question, task.operator.path
    assert found
    if question.model.exact:
        return None
    is_open = found.lower < found.upper
    missing, errors = 1 - found.values[is_open], (found.values - found.lower)[is_open]
    if not (errors > task.context.options.precision / 2 * missing)[missing < 1 - NEAR_ONE].any() or missing.max() > 0.5:
        return None
    is_until, picks = path.operator in "FU", Picks(states)
    atoms = [each != is_until for each in as_until(path.operator, list(map(question.holds, path.operands)))]
    negation = Probability(replace(path, operator="R" if is_until else "U", operands=(Atom(0), Atom(1))))
    opposite = task.about(replace(question, atoms=atoms, sign=-question.sign, memory=Memory()), negation)
    try:
        _stepping(opposite, picks)(negation, True)
    except LimitError:
        return None
    return picks


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """A model in which each root gets its value in one step."""
    return by_value(task, value(task))
