"""Which breakdowns a query gets."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from sgps_storm.base.arrays import Numbers
from sgps_storm.base.errors import LimitError, UnsupportedError
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.filters import SELECTING
from sgps_storm.check.methods.uniformised import timed_operator
from sgps_storm.explain.endings import at_an_instant, by_endings, ends_of, in_the_long_term
from sgps_storm.explain.occupation import Horizon
from sgps_storm.explain.picture import Breakdown
from sgps_storm.explain.spending import spending
from sgps_storm.explain.subject import Subject
from sgps_storm.language import step_range, substitute
from sgps_storm.language.syntax import (
    Average,
    Constant,
    Cumulative,
    Filter,
    Instant,
    Label,
    LongRun,
    Node,
    Probability,
    Quantile,
    Reward,
    Temporal,
    Time,
)
from sgps_storm.language.tree import is_path, is_single_operator
from sgps_storm.plan.facts import Traits
from sgps_storm.plan.query import Kind, Query, classify
from sgps_storm.solve.bounded import steps_of
from sgps_storm.solve.timed import interval_of, time_of


class Analysis(NamedTuple):
    quantity: str
    value: Any = None
    """None for a probability, and for an infinite reward."""
    breakdowns: Sequence[Breakdown] = ()
    notes: Sequence[str] = ()
    to_come: Numbers | None = None
    """For a reward until a condition holds, that from each state."""
    rest: Any = None
    """1 minus a probability or a share of the time, if that was found without subtraction."""


def explained_query(evaluator: Evaluator, formula: Node) -> tuple[Node, list[str]]:
    """The query that stands for a property, with a note if it has another value.

    JANI puts a filter around each property. A quantile is explained by its query at the bound that it finds.
    """
    if isinstance(formula, Filter) and formula.states == Label("init") and len(evaluator.initial) == 1:
        formula = formula if formula.operator in ("count", *SELECTING) else formula.operand
    kind = classify(formula, evaluator.traits).kind
    if kind not in (Kind.TIME_QUANTILE, Kind.STEP_QUANTILE) or len(evaluator.initial) > 1:
        return formula, []
    assert isinstance(formula, Quantile)
    if not 0 <= (found := float(evaluator.estimate(formula, evaluator.initial).values[0])) < math.inf:
        raise UnsupportedError(f"Cannot explain: the quantile is {found:g}, which is no bound.")
    bound = Constant(Fraction(repr(found)) if kind is Kind.TIME_QUANTILE else int(found))
    note = f"The quantile is {found:.7g}. All is of its query with that bound."
    return substitute(formula.operand, {formula.variables[0]: bound}, {}), [note]


def horizon_of(query: Query, traits: Traits) -> Horizon | None:
    """None for a path formula that has no breakdown. Raises `UnsupportedError` if there is no picture either."""
    operator, kind = query.operator, query.kind
    if kind in (Kind.TIME_PROBABILITY, Kind.TIME_REWARD) and traits.is_exact:
        raise UnsupportedError("Cannot explain with --exact: a value with a time bound is no fraction.")
    if kind is Kind.TIME_PROBABILITY:
        path = timed_operator(query.path)[0]
        assert path.bound
        start, width = interval_of(path.bound)
        if not (start or path.bound.lower_strict):
            return Horizon(width, is_time=True) if width < math.inf else Horizon()
        if width == 0 and path.operator in ("F", "G"):
            return Horizon(start, is_time=True, is_instant=True)
        raise UnsupportedError(
            "Cannot explain: a time bound must be of the form <=t, or [t,t] on F or G. In a later interval, a run "
            "can be in the target without a step that enters it."
        )
    if isinstance(operator, Probability):
        if not is_single_operator(single := operator.path) or single.operator == "X":
            return None
        first, last = step_range(single.bound)
        return None if first or (last or 0) < 0 else Horizon(last)
    if not (isinstance(operator, Reward | Time) and isinstance(measure := operator.measure, Cumulative | Instant)):
        return Horizon()
    if isinstance(measure, Instant) or kind is Kind.TIME_REWARD:
        length = time_of(operator) if kind is Kind.TIME_REWARD else steps_of(operator)
        return Horizon(length, kind is Kind.TIME_REWARD, isinstance(measure, Instant))
    if measure.bounds and kind is Kind.DISCOUNTED_REWARD:
        raise UnsupportedError("A discounted reward can have one upper bound on its steps, and no other bound.")
    return Horizon(steps_of(operator) if measure.bounds else None, discount=measure.discount)


def analyse(subject: Subject, operator: Node, horizon: Horizon | None) -> Analysis:
    """`operator` is the query's, with the user's names for its conditions."""
    if horizon is None:
        return Analysis("probability")
    if isinstance(operator, LongRun):
        value, rest, found = in_the_long_term(subject, operator.operand)
        return Analysis("long-run share", value, _as_rates(subject, found), rest=rest)
    if isinstance(operator, Probability):
        return _of_probability(subject, *timed_operator(operator.path), horizon)
    assert isinstance(operator, Reward | Time)
    quantity = "expected time" if isinstance(operator, Time) else "expected reward"
    value, breakdowns, to_come = spending(subject, operator, horizon)
    if isinstance(operator.measure, Average):
        return Analysis("long-run reward", value, _as_rates(subject, breakdowns))
    if value not in (math.inf, -math.inf):
        return Analysis(quantity, value, breakdowns, to_come=to_come)
    reason = "never reach the goal" if is_path(operator.measure) else "earn for ever" if value > 0 else "lose for ever"
    return Analysis(quantity, notes=[f"It is {'infinite' if value > 0 else 'minus infinity'}, as some runs {reason}."])


def _as_rates(subject: Subject, breakdowns: Sequence[Breakdown]) -> list[Breakdown]:
    return [replace(each, per="step" if subject.model.kind == "dtmc" else "unit of time") for each in breakdowns]


def _of_probability(subject: Subject, path: Temporal, is_negated: bool, horizon: Horizon) -> Analysis:
    if horizon.is_instant:
        return Analysis("probability", None, at_an_instant(subject, path.operands[0], horizon))
    try:
        found = by_endings(subject, ends_of(path), horizon)
    except LimitError as error:
        if horizon.length is not None:
            raise
        # The drawn chain has numbers that neither overflow nor need iteration.
        return Analysis("probability", notes=[f"There is no breakdown. {error}"])
    is_complement = found and path.operator == ("F" if is_negated else "G")
    return Analysis("probability", None, found, rest=found[0].total.value if is_complement else None)
