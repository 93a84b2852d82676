"""Where the verdict of a property changes, as one constant or bound moves."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from sgps_storm.base.errors import InputError

TOLERANCE = 1e-9
"""The usual one: relative, for a real constant."""

_SPARE_DIGITS = 4
"""Of the points that are tried, beyond the tolerance. Few keep exact arithmetic cheap where a tie needs it."""
_NEAR_ZERO = 1e-40
"""So close to 0, relative to the range, the search turns to the exponent of the crossing."""
_LEAST = Fraction(1, 10**300)
"""A crossing that is closer to 0 is taken to be at 0."""

Point = Any
"""An integer or a fraction."""


class Probe(NamedTuple):
    at: Point
    verdict: bool
    margin: float | None
    """The value less its threshold, if the property compares two numbers. It only guides the search."""
    is_sure: bool


class Bracket(NamedTuple):
    at: Point
    """For an integer, the first with the verdict of the upper end."""
    before: Point
    after: Point
    """The nearest points that surely have the verdicts of the lower and of the upper end."""


def find_crossing(
    probe: Callable[[Point], Probe], first: Probe, last: Probe, *, whole: bool, tolerance: float = TOLERANCE
) -> Bracket:
    """Between two points whose verdicts differ."""
    low, high = _narrowed(probe, first, last, whole, tolerance)
    if not whole and low.at <= 0 <= high.at:
        low, high = _beside_zero(probe, low, high, tolerance)
        if low.at and high.at:
            low, high = _narrowed(probe, low, high, whole, tolerance)
    before, after = _sure(probe, low, first, whole, tolerance), _sure(probe, high, last, whole, tolerance)
    if whole or low.at <= 0 <= high.at:
        return Bracket(high.at if whole else Fraction(0), before, after)
    guess = _secant(low, high)
    return Bracket(
        _short(guess if guess and low.at <= guess <= high.at else (low.at + high.at) / Fraction(2), tolerance),
        before,
        after,
    )


def _narrowed(
    probe: Callable[[Point], Probe], low: Probe, high: Probe, whole: bool, tolerance: float
) -> tuple[Probe, Probe]:
    """Close points with the same verdicts. Each step tries the secant, and halves the range if that is slow."""
    latest, widths, nearness = (low, high), [math.inf] * 2, 0.5
    floor = _NEAR_ZERO * max(abs(low.at), abs(high.at))
    while (width := high.at - low.at) > (
        least := 1 if whole else floor if low.at <= 0 <= high.at else tolerance / 4 * min(abs(low.at), abs(high.at))
    ):
        guess = _secant(*latest) if width < widths[-2] / 2 else None
        if guess is None or not low.at <= guess <= high.at:
            guess = _middle(low.at, high.at, 0.5 if whole else nearness)
            nearness *= nearness if 0 in (low.at, high.at) else 1
        widths.append(width)
        # A point just past the crossing closes the range from the other side.
        step = 1 if whole else min(max(tolerance / 8 * abs(guess), least / 2), width / 2)
        guess = min(max(guess, low.at + Fraction(step)), high.at - Fraction(step))
        latest = latest[1], probe(round(guess) if whole else _short(guess, tolerance))
        low, high = (latest[1], high) if latest[1].verdict == low.verdict else (low, latest[1])
    return low, high


def _beside_zero(probe: Callable[[Point], Probe], low: Probe, high: Probe, tolerance: float) -> tuple[Probe, Probe]:
    """From points around 0, two on one side of it. One is 0 itself if no point that can be checked has its verdict."""
    zero = next((end for end in (low, high) if not end.at), None) or probe(Fraction(0))
    near, far = zero, high if zero.verdict == low.verdict else low
    size = too_small = _LEAST
    while near is zero and abs(far.at) > 10 * too_small:
        try:
            found = probe(size if far.at > 0 else -size)
        except InputError:
            found = None  # A large model is refused if its weights are beyond doubles.
        if found is None or not found.is_sure:
            too_small = size
        else:
            near, far = (found, far) if found.verdict == zero.verdict else (near, found)
        size = _short(_middle(too_small, abs(far.at), 0), tolerance)
    return (near, far) if far.at > 0 else (far, near)


def _secant(one: Probe, other: Probe) -> Fraction | None:
    if one.margin is None or other.margin is None or one.margin == other.margin:
        return None
    share = one.margin / (one.margin - other.margin)
    return one.at + (other.at - one.at) * Fraction(share) if math.isfinite(share) else None


def _middle(low: Point, high: Point, nearness: float) -> Fraction:
    """In a range of many orders of magnitude, that of the exponents."""
    if low < 0 < high:
        return Fraction(0)
    if low < 0:
        return -_middle(-high, -low, nearness)
    if not low:
        return Fraction(high) * Fraction(nearness)
    return Fraction(math.sqrt(low) * math.sqrt(high)) if high > 4 * low else (low + high) / Fraction(2)


def _sure(probe: Callable[[Point], Probe], near: Probe, end: Probe, whole: bool, tolerance: float) -> Point:
    """The first point from `near` towards `end` that surely has its verdict."""
    start, sign = near.at, 1 if end.at > near.at else -1
    step = 1 if whole else Fraction(tolerance / 4) * (abs(start) or abs(end.at))
    while not (near.is_sure and near.verdict == end.verdict):
        if step >= abs(end.at - start):
            return end.at
        near, step = probe(start + sign * step if whole else _short(start + sign * step, tolerance)), 8 * step
    return near.at


def _short(point: Point, tolerance: float) -> Fraction:
    return Fraction(f"{float(point):.{_SPARE_DIGITS - round(math.log10(tolerance))}g}")
