"""Answers a property that is one simple query on a built model, without the walk of `evaluate.py`."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import Mask
from sgps_storm.base.errors import SgpsError
from sgps_storm.base.progress import phase
from sgps_storm.check.doubts import UNDERFLOW
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.methods import quick
from sgps_storm.check.task import sign_on
from sgps_storm.language.syntax import Label, Node, Operation
from sgps_storm.plan.planner import quick_form
from sgps_storm.plan.query import Query
from sgps_storm.plan.simple import Simple
from sgps_storm.solve.question import ERASURE_ERROR, Estimate, GivenUp, Question
from sgps_storm.source.explored import Explored


class Answer(NamedTuple):
    initial: Estimate
    everywhere: Estimate | None
    """None if the other states are left to the general way."""


_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


def answer_at_once(evaluator: Evaluator, query: Query) -> Answer | None:
    """None if the planner has no quick way, or if that gives up. The general way then reports any fault."""
    traits, context = evaluator.traits, evaluator.context
    if not traits.is_program and (simple := quick_form(query, traits, context.options.strategy)):
        with suppress(GivenUp, SgpsError):
            return _answer(evaluator, query, simple)
    return None


def _answer(evaluator: Evaluator, query: Query, simple: Simple) -> Answer | None:
    explored, context = evaluator.whole(), evaluator.context
    if explored.is_long or not simple.suits(context.stats.transitions, shares_passes=bool(evaluator.cache.curves)):
        return None
    with phase("extract", context.stats.seconds):
        model, roots, masks = (
            explored.model,
            explored.initial,
            [_truths(evaluator, explored, each) for each in simple.atoms],
        )
    if not len(roots):
        return None
    question = Question(model, masks, roots, query.is_qualitative, sign_on(simple.operator, model))
    found, error, is_whole, _ = solved = quick.solved(simple, question, context)

    def hand_over(later: Evaluator) -> None:
        memory = later.memory_of(query.formula)
        memory.move_to(explored.numbering, model.states, masks, all_letters=False)
        quick.hand_over(simple, replace(question, memory=memory), solved, context)

    if (level := simple.level) is None:
        evaluator.hand_over = hand_over
        return Answer(found.at(roots), found if is_whole else None)
    assert isinstance(query.formula, Operation)
    if not query.is_qualitative:
        is_close = abs(found.values - level) <= 4 * max(error, ERASURE_ERROR) * level + UNDERFLOW
        if not level:
            is_close &= found.values > 0  # Only the graph makes a value 0.
        if np.count_nonzero(is_close):
            if is_close[roots].any():
                return None
            is_whole = False
    evaluator.hand_over = hand_over
    verdicts = _COMPARISONS[query.formula.operator](found.values, level)
    return Answer(Estimate.certain(verdicts.take(roots)), Estimate.certain(verdicts) if is_whole else None)


def _truths(evaluator: Evaluator, explored: Explored, condition: Node) -> Mask:
    match condition:
        case Label(name):
            mask = explored.condition(condition)
            return explored.label(name) if mask is None else mask
        case Operation("!", (operand,)):
            return ~_truths(evaluator, explored, operand)
        case Operation("&" | "|" as connective, (first, *others)):
            mask = _truths(evaluator, explored, first)
            for other in others:
                mask = (np.logical_and if connective == "&" else np.logical_or)(
                    mask, _truths(evaluator, explored, other)
                )
            return mask
    estimate = evaluator.arrays(condition, None)
    if evaluator.settler.doubts or not (estimate.is_truth and estimate.is_certain):
        evaluator.afresh()
        raise GivenUp("a condition is not plainly true or false")
    truths: Mask = estimate.values
    return truths
