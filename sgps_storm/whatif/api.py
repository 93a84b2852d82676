"""Derivatives for a Python caller."""

from fractions import Fraction
from typing import Any

from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.float_mode import in_default_mode
from sgps_storm.base.limits import Limits
from sgps_storm.base.options import Options, default_threads
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.reading import read_property
from sgps_storm.language import Dialect
from sgps_storm.models import LoadedModel
from sgps_storm.whatif.derivatives import derivatives_of


@in_default_mode
def derivatives(
    model: LoadedModel,
    property: Any,
    *,
    dialect: Dialect | None = None,
    limits: Limits | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """The derivative of a value by each real constant, those of the greatest elasticity first.

    A constant that shapes the graph or the property has none, and is left out. On an MDP, the optimal policy is held
    fixed. The numbers are floats, or fractions if the model was loaded with `exact=True`.
    """
    if not isinstance(model, LoadedModel):
        raise UnsupportedError("A built model has no constants. Derivatives need a program from sgps_storm.load.")
    options = Options(limits=limits or Limits(), threads=default_threads() if threads is None else threads)
    evaluator = Evaluator(model._subject, options)
    found = derivatives_of(evaluator, read_property(property, evaluator, dialect))
    number = (lambda slope: Fraction(*map(int, slope.as_integer_ratio()))) if evaluator.subject.exact else float
    return {name: number(found.slopes[name]) for name in found.ranked()}
