"""Reads a quantile with one variable: which query it varies, and which end of the bounds that hold it asks for."""

from dataclasses import replace

from sgps_storm.base.errors import InputError
from sgps_storm.base.records import record
from sgps_storm.language import to_text, walk
from sgps_storm.language.bounds import with_open_end
from sgps_storm.language.syntax import (
    Bound,
    CostUntil,
    Cumulative,
    Direction,
    Name,
    Node,
    Operation,
    Probability,
    Quantile,
    Reward,
    Temporal,
    Time,
)
from sgps_storm.language.tree import is_single_operator, rebuild_formulas, split_threshold


@record
class Sought:
    """The least bound with which `operator comparison threshold` holds, or the greatest.

    If it holds with none, the least is infinite and the greatest is minus infinity. If it holds with all, the least is
    0 and the greatest is infinite.
    """

    operator: Probability | Reward | Time
    """The variable stands at the last end of its bound, where `with_open_end` puts a number."""
    bound: Bound
    comparison: str
    threshold: Node
    rises: bool
    """Whether the operator's value rises with the variable, as long as no reward is negative. Otherwise it falls."""

    @property
    def is_least(self) -> bool:
        return self.rises == (">" in self.comparison)

    @property
    def ends_on_a_cost(self) -> bool:
        """Whether the answer for a reward is an amount that a run can spend. Otherwise it is one unit from that."""
        is_upper = self.bound.upper is not None
        return self.is_least == (is_upper != (self.bound.upper_strict if is_upper else self.bound.lower_strict))


def sought_in(quantile: Quantile) -> Sought | None:
    """What a quantile asks for.

    None unless it has one variable, which is the last end of one bound, and the value is monotone in that.
    """
    compared, (operator, threshold) = quantile.operand, split_threshold(quantile.operand)
    if len(quantile.variables) != 1 or threshold is None or not isinstance(operator, Probability | Reward | Time):
        return None
    variable, body = (
        Name(quantile.variables[0]),
        operator.path if isinstance(operator, Probability) else operator.measure,
    )
    if operator.condition is not None or sum(part == variable for part in walk(operator)) != 1:
        return None
    if isinstance(body, CostUntil if isinstance(operator, Probability) else Cumulative) and body.bounds:
        bounds = tuple(sorted(body.bounds, key=lambda each: variable in (each.lower, each.upper)))
        bound, operator = bounds[-1], rebuild_formulas(operator, lambda _: replace(body, bounds=bounds))
    elif isinstance(operator, Probability) and is_single_operator(body) and body.bound:
        bound = body.bound
    else:
        return None
    if with_open_end(operator, variable) != operator:
        return None
    assert isinstance(compared, Operation)
    assert isinstance(operator, Probability | Reward | Time)
    is_negated = isinstance(body, Temporal) and body.operator not in ("F", "U")
    sought = Sought(operator, bound, compared.operator, threshold, (bound.upper is not None) != is_negated)
    own: Direction = "min" if sought.is_least else "max"
    if quantile.direction not in (None, own):
        raise InputError(
            f"If {to_text(compared)} holds, it also does for any {'greater' if sought.is_least else 'smaller'} "
            f"{variable.name}. So ask for {to_text(replace(quantile, direction=own))}."
        )
    return sought
