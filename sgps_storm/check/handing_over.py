"""The values and verdicts of the queries that the table in `routes` leaves to Storm."""

from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sgps_storm.base.arrays import States
from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.check import intervals
from sgps_storm.check.doubts import no_value
from sgps_storm.check.routes import is_qualitative
from sgps_storm.language import constant_value
from sgps_storm.language.syntax import Constant, LongRun, Node, Operation, Probability
from sgps_storm.language.tree import split_threshold
from sgps_storm.solve.question import STORM_ERROR, Estimate

if TYPE_CHECKING:
    from sgps_storm.check.evaluate import Evaluator


def storms_verdict(evaluator: "Evaluator", node: Node, states: States | None, reason: str) -> Estimate:
    """Storm compares in doubles, so it is asked about a threshold on either side, just beyond its error."""
    query, threshold = split_threshold(node)
    assert threshold is not None
    assert isinstance(node, Operation)
    level, ask = Fraction(constant_value(threshold)), partial(storms_values, evaluator, states=states, reason=reason)
    if evaluator.exact or not evaluator.subject.numeric or not level or is_qualitative(query, threshold):
        return ask(node)
    slack = 2 * Fraction(str(STORM_ERROR)) * abs(level)
    above = min(level + slack, Fraction(1)) if isinstance(query, Probability | LongRun) and level < 1 else level + slack
    operator = ">=" if node.operator in (">", ">=") else "<"
    sides = [ask(Operation(operator, (query, Constant(each)))) for each in (level - slack, above)]
    if not np.any(differ := sides[0].values != sides[1].values):
        return sides[0]
    return evaluator.settler.decided(evaluator, node, intervals.hull(ask(node), sides), [], states, differ)


def storms_values(evaluator: "Evaluator", node: Node, states: States | None, reason: str) -> Estimate:
    """Of a query, with or without a threshold. It has none where its condition is impossible, whatever Storm says."""
    query, subject = split_threshold(node)[0], evaluator.subject
    if subject.obstacle or (condition := getattr(query, "condition", None)) is None:
        return _asked(evaluator, node, states, reason)
    chance = Probability(condition, None, "max" if subject.kind == "mdp" else None)
    possible = evaluator.arrays(Operation(">", (chance, Constant(0))), states)
    if possible.lower.all():
        return _asked(evaluator, node, states, reason)
    evaluator.settler.doubts.append(no_value(query, "the condition has probability 0"))
    missing = Estimate.certain(np.nan) if query is node else Estimate(False, False, True)
    known = _asked(evaluator, node, states, reason) if possible.upper.any() else missing
    chosen = intervals.apply(
        "?:", [possible, known if known.lower is not None else Estimate.certain(known.values), missing], evaluator.exact
    )
    return Estimate(chosen.values) if known.lower is None else chosen


def _asked(evaluator: "Evaluator", node: Node, states: States | None, reason: str) -> Estimate:
    from sgps_storm.check.delegation import ask_storm
    from sgps_storm.check.workarounds import in_storms_terms, is_out_of_reach, without_query

    subject, job, truths, answers = evaluator.subject, evaluator.job, evaluator.truths, evaluator.from_storm
    if rewritten := in_storms_terms(node, subject):
        return evaluator.arrays(rewritten, states)
    evaluator.build()
    job.stats.delegated = reason
    try:
        if answers is None:
            return ask_storm(node, subject, states, truths, job)(states)
        if node not in answers:
            answers[node] = ask_storm(node, subject, None, truths, job)
        return answers[node](states)
    except UnsupportedError:
        if answers is None or states is None:
            raise
        # Storm answers some queries for the initial state alone.
        return ask_storm(node, subject, states, truths, job)(states)
    except InputError:
        if subject.obstacle or not is_out_of_reach(node, truths):
            raise
    return evaluator.arrays(without_query(node), states)
