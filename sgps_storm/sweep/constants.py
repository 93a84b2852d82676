"""Expands PRISM's ranges of constants: `N=16:16:256` is start, step and end, and `MAX=2:5` has step 1."""

import itertools
import math
import re
from decimal import Context, Decimal, localcontext
from fractions import Fraction

from sgps_storm.base.assignments import assignments_in, name_and_value
from sgps_storm.base.errors import InputError, LimitError

MAX_JOBS = 1_000_000

_UNROUNDED = Context(prec=2200)
"""A context that holds any sum of two numbers that `_NUMBER` matches."""
_NUMBER = re.compile(r"[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d{1,3})?", re.ASCII)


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
    if len(parts) > 3 or not all(map(_NUMBER.fullmatch, parts)):
        raise InputError(f"constants: {name}={text} is not a range of numbers, START:END or START:STEP:END.")
    # Decimals, so that 0.1:0.1:0.3 ends at 0.3 and not just past it.
    start, step, end = map(Decimal, (parts[0], parts[1] if len(parts) == 3 else "1", parts[-1]))
    if step == 0 or (end - start) * step < 0:
        raise InputError(f"constants: the range {name}={text} never reaches {end} in steps of {step}.")
    count = (Fraction(end) - Fraction(start)) // Fraction(step) + 1
    require_few(count)
    with localcontext(_UNROUNDED):
        return [format((start + index * step).normalize(), "f") for index in range(count)]
