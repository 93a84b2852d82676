"""Answers a property that is one simple query, without the walk of `evaluate.py`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Mask, States
from sgps_storm.base.errors import OutOfMemory, SgpsError
from sgps_storm.base.progress import phase
from sgps_storm.base.records import record
from sgps_storm.check.doubts import UNDERFLOW
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.methods import quick
from sgps_storm.check.repeated import repeated_for
from sgps_storm.check.task import sign_on
from sgps_storm.language.arithmetic import OPERATORS
from sgps_storm.language.syntax import Node, Operation, Probability
from sgps_storm.plan.planner import quick_form
from sgps_storm.plan.query import Query
from sgps_storm.plan.simple import Simple
from sgps_storm.solve.question import ERASURE_ERROR, Estimate, GivenUp, Question
from sgps_storm.source.explored import Explored


@record
class Answer:
    """The values or verdicts that the quick method has found."""

    initial: Estimate
    everywhere: Estimate | None
    """None if the other states are left to the general way."""
    hand_over: Callable[[], None] | None = None
    """Puts the solution into the evaluator's memory, for a policy or for the other states."""


def answer_at_once(evaluator: Evaluator, query: Query) -> Answer | None:
    """The answer by the method `quick`.

    None if the planner has no quick way, or if that gives up. The general way then reports any fault.
    """
    if not (simple := quick_form(query, evaluator.traits, evaluator.context.options.strategy)):
        return None
    try:
        return (_again if evaluator.traits.is_program else _on_built)(evaluator, query, simple)
    except (GivenUp, SgpsError) as error:
        if isinstance(error, OutOfMemory) and not evaluator.traits.is_program:
            raise  # On a built model, the general way needs more.
        return None


def _on_built(evaluator: Evaluator, query: Query, simple: Simple) -> Answer | None:
    explored, context = evaluator.whole(), evaluator.context
    if explored.is_long or not simple.suits(context.stats.transitions, shares_passes=bool(evaluator.cache.curves)):
        return None
    with phase("extract", context.stats.seconds):
        model = explored.borrowed() if isinstance(simple.operator, Probability) else explored.model
        masks = [_truths(evaluator, explored, each) for each in simple.atoms]
    question = Question(model, masks, explored.initial, query.is_qualitative, sign_on(simple.operator, model))
    found = quick.attempted(simple, question, context)

    def hand_over() -> None:
        if found.known:
            evaluator.remember()
            memory = evaluator.memory_of(query.formula)
            memory.move_to(explored.numbering, explored.model.states, masks, all_letters=False)
            quick.hand_over(simple, replace(question, model=explored.model, memory=memory), found.known, context)

    if not (found.error <= context.options.precision and (values := _values(query, simple, found, question.roots))):
        if not question.sign:
            hand_over()
        return None
    if values[1] is None:
        _ = explored.model  # The other states are solved later, on the model as it is now.
    return Answer(*values, hand_over if question.sign or values[1] is None else None)


def _again(evaluator: Evaluator, query: Query, simple: Simple) -> Answer | None:
    """The answer on a program, if an earlier check has left its question."""
    context, repeated = evaluator.context, repeated_for(evaluator, query)
    if not (repeated and (question := repeated.question)):
        return None
    if not simple.suits(question.model.transitions, shares_passes=True):
        return None
    found = quick.solved(simple, question, context, repeated.analyses)
    if (values := _values(query, simple, found, question.roots)) is None:
        return None
    vars(context.stats).update(repeated.stats, seconds=context.stats.seconds, undecided=False)
    # Those states do not have the numbers that users see.
    return Answer(values[0], None)


def _values(
    query: Query, simple: Simple, solved: quick.Found, roots: States
) -> tuple[Estimate, Estimate | None] | None:
    """The values or the verdicts of the roots, and those of all states if they are known.

    A value that is anywhere near the threshold is left to the general way, which compares its bounds.
    """
    found, error, is_whole = solved.everywhere, solved.error, solved.is_whole
    if (level := simple.level) is None:
        return found.at(roots), found if is_whole else None
    assert isinstance(query.formula, Operation)
    if not query.is_qualitative:
        is_close = abs(found.values - level) <= 4 * max(error, ERASURE_ERROR) * level + UNDERFLOW
        if not level:
            is_close &= found.values > 0  # Only the graph makes a value 0.
        if np.count_nonzero(is_close):
            if is_close[roots].any():
                return None
            is_whole = False
    verdicts = OPERATORS[query.formula.operator](found.values, level)
    return Estimate.certain(verdicts.take(roots)), Estimate.certain(verdicts) if is_whole else None


def _truths(evaluator: Evaluator, explored: Explored, condition: Node) -> Mask:
    if (mask := explored.condition(condition)) is not None:
        return mask
    estimate = evaluator.arrays(condition, None)
    if evaluator.settler.doubts or not (estimate.is_truth and estimate.is_certain):
        evaluator.afresh()
        raise GivenUp("a condition is not plainly true or false")
    truths: Mask = estimate.values
    return truths
