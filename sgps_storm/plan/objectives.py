"""The objectives of `multi(...)`."""

from fractions import Fraction

from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.base.records import record
from sgps_storm.language import constant_value, to_text
from sgps_storm.language.syntax import (
    Average,
    LongRun,
    Measure,
    Multi,
    Node,
    Operation,
    Probability,
    QueryOperator,
    Reward,
    Time,
)
from sgps_storm.language.tree import split_threshold

MOST_COUNTED_EDGES = 2**25
"""The most that a step bound times the transitions may be."""


@record
class Criterion:
    """One objective: a value to be optimised, or to be kept on one side of a threshold."""

    text: str
    operator: Probability | LongRun | Reward | Time
    sign: int
    """1 if more is better, and -1 if less is."""
    level: Fraction | None
    """The threshold times the sign."""
    is_strict: bool

    @property
    def is_asked(self) -> bool:
        return self.level is None

    @property
    def is_probability(self) -> bool:
        return isinstance(self.operator, Probability)

    @property
    def is_average(self) -> bool:
        return isinstance(self.operator, LongRun) or isinstance(getattr(self.operator, "measure", None), Average)

    @property
    def is_sure(self) -> bool:
        """Whether it is `P>=1` or `P<=0`, which ask about the graph alone."""
        return self.is_probability and self.level == (self.sign > 0) and not self.is_strict

    @property
    def has_goal(self) -> bool:
        """Whether it is a reward until a formula holds."""
        return isinstance(self.operator, Reward | Time) and not isinstance(self.operator.measure, Measure)


def criteria_of(written: Multi, numbered: Multi) -> list[Criterion]:
    """The objectives of a query, given also with numbered atoms. Refuses those that are not defined."""
    return [_criterion(to_text(own), each) for own, each in zip(written.operands, numbered.operands, strict=True)]


def _criterion(text: str, objective: Node) -> Criterion:
    query, threshold = split_threshold(objective)
    if not isinstance(query, QueryOperator):
        raise InputError(f"{text} is no objective. Each must be a query such as Pmax=? [ ... ] or R<=5 [ ... ].")
    if getattr(getattr(query, "measure", None), "discount", None) is not None:
        raise UnsupportedError(f"{text} has a discount, which an objective of multi(...) may not have.")
    if getattr(query, "condition", None) is not None:
        raise UnsupportedError(f"{text} has a condition, which an objective of multi(...) may not have.")
    if threshold is None:
        if query.direction is None:
            raise InputError(f"The objective {text} needs min or max, as in Pmax=? or Rmin=?, or a threshold.")
        return Criterion(text, query, 1 if query.direction == "max" else -1, None, False)
    assert isinstance(objective, Operation)
    sign = 1 if ">" in objective.operator else -1
    try:
        level = Fraction(constant_value(threshold))
    except (OverflowError, ValueError):
        raise InputError(f"The threshold of the objective {text} is not a finite number.") from None
    return Criterion(text, query, sign, sign * level, "=" not in objective.operator)
