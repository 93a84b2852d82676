"""The least or greatest long-run probability or reward on an MDP or a Markov automaton."""

from typing import TYPE_CHECKING

import numpy as np

from sgps_storm.base.arrays import Mask
from sgps_storm.base.progress import phase
from sgps_storm.check.task import Task
from sgps_storm.language.syntax import LongRun
from sgps_storm.solve.mean_payoff import optimal_average, optimal_share
from sgps_storm.solve.question import Estimate
from sgps_storm.solve.rewards import durations_of, gains_of
from sgps_storm.solve.totals import Optimum

if TYPE_CHECKING:
    from sgps_storm.solve.policy import Controller
    from sgps_storm.solve.remainder import Reduced


def value(task: Task) -> Estimate:
    """All states are solved at once."""
    estimate = _optimum(task).estimate.map(lambda values: values[task.question.roots])
    if not (task.explored.is_long and task.question.model.exact):
        return estimate
    from gmpy2 import mpfr

    # Long floats are solved as rationals, which would pass for values that the graph has decided.
    is_decided = (estimate.values == 1) & isinstance(task.operator, LongRun)
    return Estimate.certain(np.where(is_decided, estimate.values, estimate.values * mpfr(1)))


def reduce(task: Task, keep: Mask | None) -> "Reduced":
    """An MDP in which each root gets its value in one step."""
    from sgps_storm.check.reducing import by_value

    return by_value(task, task.evaluator.estimate(task.query.operator, task.states))


def policy(task: Task) -> "Controller":
    """An optimal policy. It needs no memory."""
    from sgps_storm.solve.policy import memoryless

    rows, mdp = _optimum(task).rows, task.explored.labelled_model()
    assert mdp.choices is not None
    return memoryless(mdp, task.question.roots, (rows - mdp.choices[:-1]).astype(np.uint32))


def _optimum(task: Task) -> Optimum:
    question, query, context = task.question, task.operator, task.context
    mdp = question.model

    def solved() -> Optimum:
        if mdp.exit_rates is not None:
            from sgps_storm.solve.automata import refuse_timelocks

            refuse_timelocks(mdp, task.query.kind.value)
        durations = durations_of(mdp)
        if isinstance(query, LongRun):
            return optimal_share(mdp, question.holds(query.operand), durations, question.sign, context)
        return optimal_average(mdp, gains_of(mdp, query), durations, question.sign, context)

    with phase("erase", context.stats.seconds):
        found = question.memory.once(solved)
    context.stats.erased_states = context.stats.states
    return found
