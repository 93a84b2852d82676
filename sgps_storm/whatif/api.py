"""Derivatives for a Python caller."""

from dataclasses import replace
from fractions import Fraction
from typing import Any, Literal

from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.base.float_mode import in_default_mode
from sgps_storm.base.limits import Limits
from sgps_storm.base.options import Options, default_threads
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.reading import as_written
from sgps_storm.language import Dialect
from sgps_storm.models import LoadedModel
from sgps_storm.source.loading.queries import Written
from sgps_storm.source.program import ProgramSource
from sgps_storm.source.source import Source
from sgps_storm.whatif.derivatives import derivatives_of


@in_default_mode
def derivatives(
    model: LoadedModel,
    property: Any,
    *,
    side: Literal["left", "right"] | None = None,
    dialect: Dialect | None = None,
    limits: Limits | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """The derivative of a value by each real constant, those of the greatest elasticity first.

    A constant that shapes the graph or the property has none, and is left out. The numbers are floats, or fractions if
    the model was loaded with `exact=True`.

    At a kink, as where two policies of an MDP tie, a constant has a derivative to the left and another to the right.
    `side` says which is wanted. Without it, the steeper one is given, with a warning.
    """
    if side not in (None, "left", "right"):
        raise InputError(f'The side must be "left" or "right", but it is {side!r}.')
    if not isinstance(model, LoadedModel):
        raise UnsupportedError("A built model has no constants. Derivatives need a program from sgps_storm.load.")
    options = Options(limits=limits or Limits(), threads=default_threads() if threads is None else threads)
    evaluator = Evaluator(model._cache, options)
    written = as_written(property, evaluator, dialect)
    found = derivatives_of(evaluator, evaluator.source.resolve(written, options.limits), Written(written, {}))
    number = (lambda slope: Fraction(*map(int, slope.as_integer_ratio()))) if evaluator.traits.is_exact else float
    if side:
        found = replace(
            found, slopes=found.slopes | {name: pair[side == "right"] for name, pair in found.kinks.items()}
        )
    for name, (left, right) in () if side else found.kinks.items():
        evaluator.context.warn(
            f"The value has a kink: its derivative by {name} is {float(left):.6g} to the left and {float(right):.6g} "
            'to the right. The steeper one is given. Pass side="left" or side="right" to choose.'
        )
    fixed = _substituted(evaluator.source)
    if lost := [name for name in found.slopes if name in fixed]:
        evaluator.context.warn(
            f"There is no derivative by {', '.join(lost)}, as stormpy has already put in the values. Load the model's "
            "file or text, or a program in which the constants are undefined."
        )
    return {name: number(found.slopes[name]) for name in found.ranked() if name not in fixed}


def _substituted(source: Source) -> list[str]:
    if isinstance(source, ProgramSource) and source.request and source.request.text:
        return source.request.text.substituted(source.compiled.program)
    return []
