"""What the bounds of a property have left open, and whether its value may be given all the same."""

from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from sgps_storm.base.errors import InputError, LimitError
from sgps_storm.check.intervals import enclosed, half_width, is_undefined
from sgps_storm.language import to_text
from sgps_storm.language.syntax import Filter, Node
from sgps_storm.plan.query import QUERIES
from sgps_storm.solve.question import ERASURE_ERROR, STORM_ERROR, Context, Estimate

TOO_CLOSE = "is too close to call in floating point. Use --exact."

_USABLE = 0.01
"""The widest relative bounds of a number that is given, or on which a verdict is guessed."""
UNDERFLOW = 1e-290
"""Bounds of this width are the best that doubles allow."""


class DoubtCause(Enum):
    TIE = auto()
    """Two numbers agree in all their known digits, so they may well be equal."""
    CONVENTION = auto()
    """A condition is impossible in some state, where Storm takes the conditional probability to be infinite."""
    CANCELLATION = auto()
    """Hardly a digit of a number is known."""
    UNDEFINED = auto()
    """A number has no value, as 0/0 has none."""


_FAIR = (DoubtCause.TIE, DoubtCause.CONVENTION)


class Doubt(NamedTuple):
    cause: DoubtCause
    message: str


def is_wide(estimate: Estimate, precision: float) -> Any:
    """Where the relative error of a number may exceed `precision`."""
    if estimate.is_certain:
        return np.False_
    estimate = enclosed(estimate)
    width = half_width(estimate)
    return (width == np.inf) | (width > max(precision, 4 * ERASURE_ERROR) * abs(estimate.values) + UNDERFLOW)


def overflows(estimate: Estimate) -> bool:
    """Whether a number that is known to be finite has been rounded to infinity."""
    if estimate.is_certain or np.asarray(estimate.values).dtype != np.float64:
        return False
    largest = np.finfo(np.float64).max
    return bool(np.any(np.isinf(estimate.values) & ((estimate.lower == largest) | (estimate.upper == -largest))))


def is_lone_query(node: Node) -> bool:
    """Whether it is a query with no arithmetic on it, perhaps in filters."""
    return is_lone_query(node.operand) if isinstance(node, Filter) else isinstance(node, QUERIES)


def doubt_about(node: Node, operands: list[Estimate], where: Any) -> Doubt:
    """For a comparison, a rounding or a choice among these numbers, which their bounds leave open in some states."""
    if any(np.any(is_wide(each, _USABLE) & where) for each in operands):
        return Doubt(
            DoubtCause.CANCELLATION, f"{to_text(node)} depends on a number of which rounding has left no digit."
        )
    return Doubt(DoubtCause.TIE, f"{to_text(node)} is too close to call in floating point.")


def no_value(node: Node, reason: str) -> Doubt:
    return Doubt(DoubtCause.UNDEFINED, f"{to_text(node)} has no value in a state where {reason}.")


def judge(
    node: Node, estimate: Estimate, doubts: list[Doubt], context: Context, *, guesses: bool, listed: bool
) -> None:
    """Refuse a value that rounding may have made up, and mark one that is a fair guess as undecided.

    A verdict at a tie is a fair guess. With `guesses`, so is whatever follows from such verdicts. Among values that are
    `listed` state by state, some may be missing.
    """
    if estimate.is_truth:
        if not estimate.is_certain:
            tolerated = (*_FAIR, DoubtCause.UNDEFINED) if listed else _FAIR
            _mark(doubts, context, refuses=any(each.cause not in tolerated for each in doubts))
    elif not listed and np.any(is_undefined(estimate)):
        raise refusal([*doubts, no_value(node, "it is not a number")])
    elif (doubts or not is_lone_query(node)) and np.any(
        wide := is_wide(estimate, 10 * max(context.options.precision, STORM_ERROR))
    ):
        ties = [each for each in doubts if each.cause is not DoubtCause.UNDEFINED]
        if ties or (doubts and not listed):
            _mark(doubts, context, refuses=not (guesses and all(each.cause in _FAIR for each in doubts)))
        else:
            place = np.argmax(
                np.ravel(hopeless := is_wide(estimate, max(context.options.precision, _USABLE))) * 2 + wide
            )
            lower, upper = (np.ravel(each)[place] for each in (enclosed(estimate).lower, enclosed(estimate).upper))
            message = (
                f"{to_text(node)} loses its digits in floating point: it lies between {lower:.9g} and {upper:.9g}."
            )
            _mark([Doubt(DoubtCause.CANCELLATION, message), *doubts], context, refuses=bool(np.any(hopeless)))


def refusal(doubts: list[Doubt]) -> Exception:
    """For the gravest of them."""
    gravest = max(doubts, key=lambda each: each.cause.value)
    if gravest.cause is DoubtCause.UNDEFINED:
        return InputError(f"{gravest.message} Leave such states out, with & or ?: or the condition of a filter.")
    return LimitError(f"{gravest.message} Exact arithmetic could not settle it. --exact tries without a budget.")


def _mark(doubts: list[Doubt], context: Context, *, refuses: bool) -> None:
    if refuses:
        raise refusal(doubts)
    context.stats.undecided = True
    for each in dict.fromkeys(doubts):
        advice = " --exact may settle it." * (each.cause in (DoubtCause.TIE, DoubtCause.CANCELLATION))
        context.warn(f"{each.message} The answer is marked as undecided.{advice}")
