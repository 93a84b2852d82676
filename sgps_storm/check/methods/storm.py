"""Any query that no method of ours answers. Storm is asked in a way that it gets right."""

import sys
from fractions import Fraction
from functools import partial

import numpy as np

from sgps_storm.base.errors import UnsupportedError
from sgps_storm.check import intervals
from sgps_storm.check.delegation.asking import ask_storm
from sgps_storm.check.delegation.workarounds import in_storms_terms
from sgps_storm.check.doubts import no_value
from sgps_storm.check.task import Task
from sgps_storm.language import constant_value, to_text, walk
from sgps_storm.language.reals import Rounded
from sgps_storm.language.syntax import Constant, CostUntil, LongRun, Multi, Node, Operation, Probability, Quantile
from sgps_storm.language.tree import split_threshold
from sgps_storm.plan.query import Kind
from sgps_storm.solve.question import STORM_ERROR, Estimate


def value(task: Task) -> Estimate:
    """Storm's values; or its verdict, if there is a threshold that it must compare itself."""
    query, traits = task.query, task.evaluator.traits
    if isinstance(query.operator, Multi) and not traits.has_choices:
        raise UnsupportedError(f"{to_text(query.formula)} needs an MDP. On a chain, ask for each objective alone.")
    if query.kind is Kind.TIME_QUANTILE and traits.is_exact:
        raise UnsupportedError("A quantile of time is no fraction, so --exact cannot give it.")
    if isinstance(query.operator, Quantile) and not (traits.storm_only and _bounds_rewards(query.operator)):
        raise UnsupportedError(
            f"{to_text(query.formula)} cannot be answered. The manual lists the forms of a quantile, "
            'such as quantile(min t, P>=0.99 [ F<=t "done" ]).'
        )
    if query.threshold and (
        query.is_qualitative or traits.storm_only or (traits.has_choices and _is_plain(query.threshold))
    ):
        return _verdict(task)
    return _values(task, query.operator)


def _bounds_rewards(quantile: Quantile) -> bool:
    """Whether it has the only form that Storm takes."""
    return any(isinstance(part, CostUntil) for part in walk(quantile))


def _is_plain(threshold: Node) -> bool:
    """Whether Storm can be told this very number, and doubles can tell it from 0."""
    level = constant_value(threshold)
    return not (isinstance(level, Rounded) or 0 < abs(Fraction(level)) < sys.float_info.min)


def _verdict(task: Task) -> Estimate:
    """Whether a threshold holds. Storm compares in doubles, so it is asked about one on either side of its error."""
    evaluator, node, (query, threshold) = task.evaluator, task.query.formula, split_threshold(task.query.formula)
    assert threshold is not None
    assert isinstance(node, Operation)
    level, ask = Fraction(constant_value(threshold)), partial(_values, task)
    is_exact = evaluator.exact and _is_plain(threshold)
    if is_exact or not evaluator.traits.is_numeric or not level or task.query.is_qualitative:
        return ask(node)
    slack = 2 * Fraction(str(STORM_ERROR)) * abs(level)
    above = min(level + slack, Fraction(1)) if isinstance(query, Probability | LongRun) and level < 1 else level + slack
    operator = ">=" if node.operator in (">", ">=") else "<"
    sides = [ask(Operation(operator, (query, Constant(each)))) for each in (level - slack, above)]
    if not np.any(differ := sides[0].values != sides[1].values):
        return sides[0]
    return evaluator.settler.decided(evaluator, node, intervals.hull(ask(node), sides), [], task.states, differ)


def _values(task: Task, node: Node) -> Estimate:
    """The values of a query or a comparison. There are none where its condition is impossible, whatever Storm says."""
    query, evaluator, traits = split_threshold(node)[0], task.evaluator, task.evaluator.traits
    if traits.storm_only or (condition := getattr(query, "condition", None)) is None:
        return _asked(task, node)
    chance = Probability(condition, None, "max" if traits.has_choices else None)
    possible = evaluator.arrays(Operation(">", (chance, Constant(0))), task.states)
    if possible.lower.all():
        return _asked(task, node)
    evaluator.settler.doubts.append(no_value(query, "the condition has probability 0"))
    missing = Estimate.certain(np.nan) if query is node else Estimate(False, False, True)
    return _asked_where(task, node, possible, missing)


def _asked_where(task: Task, node: Node, where: Estimate, otherwise: Estimate) -> Estimate:
    known = _asked(task, node) if where.upper.any() else otherwise
    bounded = known if known.lower is not None else Estimate.certain(known.values)
    chosen = intervals.apply("?:", [where, bounded, otherwise], task.evaluator.exact)
    return Estimate(chosen.values) if known.lower is None else chosen


def _asked(task: Task, node: Node) -> Estimate:
    """Storm's answer, with the query rewritten where Storm lacks its operator."""
    evaluator, states, answers = task.evaluator, task.states, task.evaluator.from_storm
    if rewritten := in_storms_terms(node, evaluator.traits):
        return evaluator.arrays(rewritten, states)
    ask = partial(ask_storm, node, task.explored, task.truths, task.context)
    task.context.stats.delegated = task.attempt.reason
    try:
        if answers is None:
            return ask(only_initial=states is evaluator.initial)(task.roots)
        if node not in answers:
            answers[node] = ask(only_initial=False)
        return answers[node](states)
    except UnsupportedError:
        if answers is None or states is None:
            raise
        # Storm answers some queries for the initial state alone.
        return ask(only_initial=states is evaluator.initial)(states)
