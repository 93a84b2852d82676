"""The best mixture of policies under constraints, by column generation.

A linear program mixes the points that are known. Its prices are the next weights, and by weak duality their bound is
one on the constrained optimum. The lower bound is the optimum of the points' own lower bounds.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gmpy2 import mpq

from sgps_storm.solve.multi.simplex import maximise
from sgps_storm.solve.multi.weighing import Point, Vector, Weigher, dot

Levels = Mapping[int, Any]
"""For some objectives by number, the least value that they must have."""
_MOST_SCOUTS, _WORTH_SCOUTING = 16, mpq(1e-7)
"""Weights go without a proof so often for each objective, if that improves the mixture by this share."""


class Mix(NamedTuple):
    """A policy that draws one of some deterministic ones at the start."""

    chances: Vector
    points: Sequence[Point]

    def mean(self, side: str = "values") -> Vector:
        """Its values, or their "lower" or "upper" bounds."""
        return tuple(dot(self.chances, each) for each in zip(*(getattr(p, side) for p in self.points), strict=True))


class Best(NamedTuple):
    """An optimum, its bounds, and a mixture that has it but for rounding."""

    mix: Mix
    value: Any
    lower: Any
    upper: Any


class Mixed(NamedTuple):
    value: Any
    chances: dict[int, Any]
    weights: Vector
    """The gains plus the prices of the constraints."""


def best_mixture(vectors: Sequence[Vector], gains: Vector, levels: Levels, margins: Levels) -> Mixed | None:
    """The mixture with the greatest weighted sum that meets the levels, if any does.

    With `margins`, it is the one that exceeds the levels by the greatest multiple of those, which may be negative.
    """
    free = [1, -1] if margins else []
    rows = [
        [*(each[i] for each in vectors), *(-sign * margins.get(i, 0) for sign in free), *(-(i == j) for j in levels)]
        for i in levels
    ]
    rows.append([1] * len(vectors) + [0] * (len(free) + len(levels)))
    found = maximise([*(dot(gains, each) for each in vectors), *free, *[0] * len(levels)], rows, [*levels.values(), 1])
    if found is None:
        return None
    prices = dict(zip(levels, found.prices, strict=False))
    chances = {column: chance for column, chance in found.solution.items() if column < len(vectors)}
    return Mixed(found.value, chances, tuple(gain - prices.get(i, 0) for i, gain in enumerate(gains)))


class Mixer:
    """Decides whether the constraints can be met, and then optimises under them."""

    def __init__(self, weigher: Weigher, aim: float) -> None:
        """`aim` is the relative gap between the bounds at which a search ends."""
        self.weigher, self._aim, criteria = weigher, mpq(aim), weigher.criteria
        # The graph has seen to a probability that must be 0 or 1.
        self._levels = {i: mpq(each.level) for i, each in enumerate(criteria) if not (each.is_asked or each.is_sure)}
        self._relaxed, self._zeros = self._levels, (mpq(0),) * len(criteria)
        self.is_proven = True
        """Whether the bounds decide that the constraints can be met, or that they cannot."""

    def witness(self) -> Mix | None:
        """A policy that meets the constraints, or comes within rounding of them. None if there is none."""
        weigher, criteria, levels = self.weigher, self.weigher.criteria, self._levels
        first = weigher.best(tuple(mpq(i == min(levels, default=_asked(weigher))) for i in range(len(criteria))))[0]
        mix = Mix((mpq(1),), [first])
        margins = {i: abs(level) or abs(first.values[i]) or mpq(1) for i, level in levels.items()}
        strict = {i: margin for i, margin in margins.items() if criteria[i].is_strict}
        for wanted in filter(None, (margins, strict)):
            best = self._search(self._zeros, wanted)
            mix = best.mix
            if best.lower > 0:
                break
            if best.upper < 0 or (wanted is strict and best.upper <= 0):
                return None
            if best.lower < 0 or wanted is strict:
                self.is_proven = False
                self._relaxed = {i: level + best.lower * wanted.get(i, 0) for i, level in levels.items()}
                return None if strict and best.value <= 0 else mix
        return mix

    def optimum(self, gains: Vector) -> Best:
        """The greatest weighted sum under the constraints, once there is a witness."""
        if self._levels:
            return self._search(gains, {})
        self.weigher.refine()
        point, bound = self.weigher.best(gains)
        return Best(Mix((mpq(1),), [point]), dot(gains, point.values), dot(gains, point.lower), bound)

    def _search(self, gains: Vector, margins: Levels) -> Best:
        points, levels, upper, scouts = self.weigher.points, self._relaxed, None, _MOST_SCOUTS * len(gains)
        while True:
            found = best_mixture([each.lower for each in points], gains, levels, margins)
            assert found is not None
            if (
                found.value > 0
                if margins
                else upper is not None and upper - found.value <= self._aim * abs(found.value)
            ):
                break
            reached = max(dot(found.weights, each.upper) for each in points)
            if scouts and (near := self.weigher.good(found.weights)):
                scouts -= 1
                # If it misses the weighted levels, a proof may well show that all policies do.
                if dot(found.weights, near.lower) - reached > (1 if margins else _WORTH_SCOUTING) * abs(found.value):
                    continue
            point, bound = self.weigher.best(found.weights)
            bound -= sum((found.weights[i] - gains[i]) * level for i, level in levels.items())
            upper = bound if upper is None else min(upper, bound)
            is_settled = upper < 0 if margins else upper - found.value <= self._aim * abs(found.value)
            if is_settled or (dot(found.weights, point.values) <= reached and not self.weigher.refine()):
                break
        lower = best_mixture([each.lower for each in points], gains, levels, margins) or found
        best = best_mixture([each.values for each in points], gains, levels, margins) or lower
        mix = Mix(tuple(best.chances.values()), [points[place] for place in best.chances])
        if upper is None:
            return Best(mix, best.value, lower.value, float("inf"))
        return Best(mix, min(best.value, upper), lower.value, upper)


def _asked(weigher: Weigher) -> int:
    return next((i for i, each in enumerate(weigher.criteria) if each.is_asked), 0)
