"""A probability or a reward with a time bound on a CTMC, by uniformisation."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers
from sgps_storm.base.errors import LimitError, UnsupportedError
from sgps_storm.base.options import Options
from sgps_storm.base.progress import phase
from sgps_storm.check.curves import Curve
from sgps_storm.check.reducing import by_value
from sgps_storm.check.task import Task
from sgps_storm.language import to_text
from sgps_storm.language.syntax import Bound, Node, Operation, Probability, Temporal
from sgps_storm.language.tree import is_single_operator, negation
from sgps_storm.solve.bounded import as_until
from sgps_storm.solve.lumped import lumped_reward, lumped_until
from sgps_storm.solve.question import Context, Estimate, GivenUp, Question
from sgps_storm.solve.remainder import Reduced
from sgps_storm.solve.timed import TimedReward, TimedUntil, time_of

_USABLE = 0.01
"""A value with a larger relative error is refused."""


def value(task: Task) -> Estimate:
    if task.evaluator.traits.is_exact and not task.query.is_qualitative:
        raise GivenUp("a value with a time bound is no fraction")
    return task.on_curve(_curve)


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """The lumped CTMC. Where Storm would refuse the query on it or get it wrong, a chain that just has the values."""
    if task.evaluator.traits.is_exact:
        raise UnsupportedError("Cannot reduce: time bounds cannot be checked with --exact.")
    operator, stats = task.operator, task.context.stats
    # Storm compares a rounded probability with 0 or 1.
    if task.query.is_qualitative:
        return by_value(task, _curve(task)(task))
    question = task.question
    with phase("bisimulation", stats.seconds):
        if task.query.is_reward:
            reduced = lumped_reward(question, operator)
        else:
            path, operands, is_negated = until_of(task, question)
            assert path.bound
            reduced = lumped_until(question, operands, is_negated, path.bound)
    if reduced is None:
        return by_value(task, value(task))
    stats.erased_states = max(stats.states - reduced.model.states, 0)
    stats.product_states, stats.product_transitions = reduced.model.states, reduced.model.transitions
    return reduced


def _curve(first: Task) -> Curve:
    """The steps for one time serve all others."""
    solver = _rewards(first) if first.query.is_reward else _until(first)

    def at(task: Task) -> Estimate:
        context, operator = task.context, task.operator
        with phase("check", context.stats.seconds):
            if isinstance(solver, TimedReward):
                estimate, errors = solver.at(time_of(operator))
            else:
                estimate, errors = solver.at(timed_operator(operator.path)[0].bound or Bound())
        return usable(estimate, errors, context)

    return at


def usable(estimate: Estimate, errors: Numbers, context: Context) -> Estimate:
    """Warns if rounding has kept a solver from the precision, and refuses a value of which it has left no digit."""
    if not (error := errors.max(initial=0)) <= max(context.options.precision, _USABLE):
        raise LimitError("Over so long a time, the rounding of the rates leaves no digit of the value.")
    context.warn_of_rounding(error, "over so long a time")
    return estimate


def _rewards(task: Task) -> TimedReward:
    question = task.question
    with phase("check", task.context.stats.seconds):
        return TimedReward(question, task.operator, task.context.options)


def _until(task: Task) -> TimedUntil:
    path, operands, is_negated = until_of(task, question := task.question)

    def unbounded() -> Estimate:
        everywhere, ever = np.arange(question.model.states, dtype=np.uint32), replace(path, bound=None)
        query = Probability(negation(ever) if is_negated == (path.operator in "FU") else ever)
        query = replace(query, direction=task.operator.direction)
        estimate: Estimate = task.about(replace(question, roots=everywhere), query).run()
        return estimate

    return timed_until(question, operands, is_negated, unbounded, task.context.options)


def timed_until(
    question: Question,
    operands: tuple[Mask, Mask],
    is_negated: bool,
    unbounded: Callable[[], Estimate],
    options: Options,
) -> TimedUntil:
    """The solver for a CTMC or a Markov automaton."""
    if question.model.choices is None:
        return TimedUntil(question, operands, is_negated, unbounded, options)
    from sgps_storm.solve.automata import UNDERFLOW, ChoosingCourse

    course = partial(ChoosingCourse, timelocked=float(is_negated))
    return TimedUntil(question, operands, is_negated, unbounded, options, course, UNDERFLOW)


def until_of(task: Task, question: Question) -> tuple[Temporal, tuple[Mask, Mask], bool]:
    """The query's operator; and the operands of the U that the query is, or whose negation it is."""
    timed_operator(task.query.path)
    path, is_negated = timed_operator(task.operator.path)
    operands = as_until(path.operator, list(map(question.holds, path.operands)))
    return path, operands, is_negated == (path.operator in "FU")


def timed_operator(path: Node | None) -> tuple[Temporal, bool]:
    """The one operator of a path formula, and whether it is negated."""
    assert path is not None
    inner, is_negated = path, False
    while isinstance(inner, Operation) and inner.operator == "!":
        inner, is_negated = inner.operands[0], not is_negated
    if not is_single_operator(inner) or inner.operator == "X":
        raise UnsupportedError(f"{to_text(path)}: an operator with a time bound must be the whole path formula.")
    return inner, is_negated
