"""Expands PRISM's ranges of constants: `N=16:16:256` is start, step and end, and `MAX=2:5` has step 1.

Ours are logarithmic: `N=16:x2:256` doubles, and `T=0.1:log50:1e4` has 50 points with equal ratios.
"""

import itertools
import math
import operator
import re
from decimal import Context, Decimal, localcontext
from fractions import Fraction

from sgps_storm.base.assignments import assignments_in, name_and_value
from sgps_storm.base.errors import InputError, LimitError

MAX_JOBS = 1_000_000

_UNROUNDED = Context(prec=2200)
"""A context that holds any sum of two numbers that `_NUMBER` matches."""
_NUMBER = re.compile(r"[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d{1,3})?", re.ASCII)
_LOGARITHMIC = re.compile(rf"x(?P<factor>{_NUMBER.pattern})|log(?P<points>\d{{1,30}})", re.ASCII)
_LONG, _NEGLIGIBLE = Context(prec=100), Decimal("1e-70")
_DIGITS = 6
"""The least number of digits to which the points of a logarithmic range are rounded."""


def expand(text: str) -> list[dict[str, str]]:
    """Every combination of values, the last constant varying fastest. A name given again adds values to it."""
    values: dict[str, dict[str, None]] = {}
    for definition in assignments_in(text):
        name, value = name_and_value(definition)
        if not name or not value:
            raise InputError(f"constants: '{definition}' is not NAME=VALUE, NAME=START:END or NAME=START:STEP:END.")
        is_range = ":" in value and "?" not in value
        values.setdefault(name, {}).update(dict.fromkeys(_range(name, value) if is_range else [value]))
    require_few(math.prod(map(len, values.values())))
    return [dict(zip(values, combination, strict=True)) for combination in itertools.product(*values.values())]


def plain(value: str) -> str:
    """One spelling for a number with a fractional part, so that a job is known again by 0.10, .1 or 1e-1."""
    if _NUMBER.fullmatch(value) and Fraction(value).denominator != 1:
        return format(Decimal(value).normalize(_UNROUNDED), "f")
    return value


def require_few(jobs: int) -> None:
    if jobs > MAX_JOBS:
        raise LimitError(f"the sweep has more than {MAX_JOBS:,} jobs. Split it, or take larger steps.")


def _range(name: str, text: str) -> list[str]:
    parts = [part.strip() for part in text.split(":")]
    logarithmic = len(parts) == 3 and _LOGARITHMIC.fullmatch(parts[1])
    if len(parts) > 3 or not all(map(_NUMBER.fullmatch, parts[::2] if logarithmic else parts)):
        raise InputError(
            f"constants: {name}={text} is not a range of numbers, START:END or START:STEP:END, or a logarithmic one, "
            "START:xFACTOR:END or START:logPOINTS:END."
        )
    if logarithmic:
        with localcontext(_LONG):
            return _logarithmic(f"{name}={text}", Decimal(parts[0]), logarithmic, Decimal(parts[2]))
    # Decimals, so that 0.1:0.1:0.3 ends at 0.3 and not just past it.
    start, step, end = map(Decimal, (parts[0], parts[1] if len(parts) == 3 else "1", parts[-1]))
    if step == 0 or (end - start) * step < 0:
        raise InputError(f"constants: the range {name}={text} never reaches {end} in steps of {step}.")
    count = (Fraction(end) - Fraction(start)) // Fraction(step) + 1
    require_few(count)
    with localcontext(_UNROUNDED):
        return [format((start + index * step).normalize(), "f") for index in range(count)]


def _logarithmic(text: str, start: Decimal, step: re.Match[str], end: Decimal) -> list[str]:
    if start <= 0 or end <= 0:
        raise InputError(f"constants: the ends of the logarithmic range {text} must be positive.")
    if step["points"]:
        if (count := int(step["points"])) < 2 or start == end:
            raise InputError(f"constants: the range {text} needs two different ends and at least 2 points.")
        factor = ((end / start).ln() / (count - 1)).exp()
    else:
        if (factor := Decimal(step["factor"])) <= 0 or factor == 1 or (end - start) * (factor - 1) < 0:
            raise InputError(f"constants: the range {text} never reaches {end} by factors of {factor}.")
        count = int((end / start).ln() / factor.ln() + _NEGLIGIBLE) + 1
    require_few(count)
    points = list(itertools.accumulate(itertools.repeat(factor, count - 1), operator.mul, initial=start))
    # The points of a dense range get more digits, so that rounding hardly moves them.
    short = Context(prec=max(_DIGITS, 3 - (factor - 1).adjusted()))
    if step["points"]:
        points = [start, *map(short.plus, points[1:-1]), end]
    else:
        points[1:] = [each if each == each.to_integral() else short.plus(each) for each in points[1:]]
    return [format(each.normalize(), "f") for each in points]
