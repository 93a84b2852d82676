"""The states that a user protects from erasure."""

from collections.abc import Iterable

from sgps_storm.base.arrays import Mask
from sgps_storm.base.errors import InputError
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.language import Dialect, parse_expression
from sgps_storm.language.syntax import Label, Node
from sgps_storm.model.selection import selected_states

Keep = str | Node | Iterable[int] | None
"""A label or a condition as text, a condition, the numbers of states, or a truth value for each state."""


def kept_mask(evaluator: Evaluator, keep: Keep, dialect: Dialect | None = None) -> Mask | None:
    if keep is None:
        return None
    if isinstance(keep, str):
        keep = _condition(evaluator, keep, dialect)
    if isinstance(keep, Node):
        return evaluator.truths(keep)
    if not isinstance(keep, Iterable):
        raise InputError("keep takes the text of a label or a condition, or a list of the numbers of states.")
    return selected_states(keep, evaluator.whole().states, "keep")


def _condition(evaluator: Evaluator, text: str, dialect: Dialect | None) -> Node:
    if text in evaluator.source.label_names:
        return Label(text)
    node = parse_expression(
        text, dialect=dialect, limits=evaluator.context.options.limits, origin="keep", condition=True
    )
    return evaluator.source.resolve(node, evaluator.context.options.limits)
