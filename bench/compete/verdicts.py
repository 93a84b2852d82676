"""Judges a run against the reference."""

import math
from decimal import Decimal
from enum import Enum

from bench.compete.runs import Run, Tool

PRECISION = 1e-6
"""The relative error that the competition allows."""
_FEWEST_DIGITS = 10
"""A reference with fewer digits, such as 0.7, is not a rounded one: its further digits are zeros."""
_ROUNDING = 1e-12
"""The relative error allowed to a reference that was computed in floating point."""


class Verdict(Enum):
    SOLVED = "solved"
    UNPROVEN = "no proven bounds"
    WRONG = "wrong"
    TIMEOUT = "time limit"
    FAILED = "failed"


def judge(tool: Tool, run: Run, reference: bool | float | list[float] | None) -> Verdict:
    """Storm's solver is sound, so only our own runs have to show bounds."""
    if run.value is None:
        return Verdict.TIMEOUT if run.error is None else Verdict.FAILED
    if isinstance(run.value, bool) and run.bounds:
        return Verdict.UNPROVEN
    if math.isnan(run.value) or (reference is not None and not agrees(run, reference)):
        return Verdict.WRONG
    return Verdict.SOLVED if tool is Tool.STORM or _is_proven(run.value, run.bounds) else Verdict.UNPROVEN


def agrees(run: Run, reference: bool | float | list[float], precision: float = PRECISION) -> bool:
    """Whether the value is within `precision` of the reference, and the bounds do not exclude it."""
    if run.value is None or isinstance(run.value, bool) or isinstance(reference, bool):
        return run.value is reference
    low, high = reference if isinstance(reference, list) else (reference, reference)
    if math.isinf(low):
        return run.value == low
    low, high = low - _slack(low), high + _slack(high)
    lower, upper = run.bounds or (low, high)
    return low - precision * abs(low) <= run.value <= high + precision * abs(high) and lower <= high and low <= upper


def _slack(reference: float) -> float:
    """How far the truth may be from a printed number: a unit of its last digit, or the error of floating point."""
    if not reference:
        return 0
    printed = Decimal(repr(reference)).normalize()
    digits = max(len(printed.as_tuple().digits), _FEWEST_DIGITS)
    return max(10.0 ** (printed.adjusted() + 1 - digits), _ROUNDING * abs(reference))


def _is_proven(value: bool | float, bounds: list[float] | None) -> bool:
    if bounds is None:
        return isinstance(value, bool)
    return all(math.isclose(end, value, rel_tol=PRECISION) for end in bounds)
