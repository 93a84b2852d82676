"""The values of a query with a bound on one meter, at any budget."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from sgps_storm.base.arrays import LEAST_DOUBLE, Numbers
from sgps_storm.base.errors import LimitError
from sgps_storm.costs.amounts import MOST_UNITS, Amounts
from sgps_storm.costs.levels import Levels
from sgps_storm.linear.stepping._steps import LEAST_MEAN
from sgps_storm.solve.budgets.meters import Window
from sgps_storm.solve.budgets.problem import Budgeted
from sgps_storm.solve.question import ERASURE_ERROR, STORM_ERROR, Estimate, strictly_inside

_FIRST_STRETCH, _LONGEST_STRETCH = 32, 1 << 20
"""In levels. Between two stretches, it looks whether the values have settled."""
_FEW_NUMBERS, _MOST_NUMBERS = 1 << 16, 1 << 24
"""So many earlier values of the roots are kept: at first, and once a budget has been asked for that they missed."""
_CLOSE = 6e-13
"""The relative distance from their limit at which values have settled."""
_TINY = 4 * LEAST_MEAN
"""A smaller value has underflowed, and is known only to be positive."""
_LIMIT_SWEEPS = 100
"""Finding the limit is taken to cost as much as so many passes over the edges."""
_LONG_WORK = 5e9
"""Steps along an edge, about half a minute's. Where more is left, values need only be within their limit's error."""
_MOST_WORK = 5e13
"""Several days'. If more is left after `_LONG_WORK`, the query is refused."""
_LONG_FRACTION, _LONGEST_FRACTION = 1 << 11, 1 << 26
"""In bits. From the first on, an exact value is taken to grow as it has. It may not be about to pass the second."""


class Trace:
    """The roots' values at the latest levels."""

    def __init__(self, levels: Levels, below: Numbers, most: int = _FEW_NUMBERS) -> None:
        self.levels, self._most, self._stretch, self._numbers = levels, most, _FIRST_STRETCH, 0
        self._parts: list[tuple[Amounts, Numbers]] = [(np.array([-1]), below[None])]

    @property
    def first(self) -> int:
        """The lowest level that it knows."""
        return int(self._parts[0][0][0])

    def at(self, level: int) -> Numbers:
        levels, rows = self._parts[bisect_right(self._parts, level, key=lambda part: int(part[0][0])) - 1]
        return np.asarray(rows[bisect_right(levels, level, key=int) - 1])

    def stretches(self, horizon: float) -> Iterator[tuple[Amounts, Numbers]]:
        """Goes on to `horizon`, or until nothing changes. Yields the levels at which a root does, and the values."""
        levels = self.levels
        while (upcoming := levels.upcoming) is not None and upcoming <= horizon:
            if upcoming > MOST_UNITS:
                raise LimitError(f"The budget is more than {MOST_UNITS:.0e} times the common divisor of the costs.")
            if levels.work > _LONG_WORK and _MOST_WORK < self.work_left(horizon) < math.inf:
                raise LimitError(f"The values have not settled at {upcoming:,} units, and the rest would take days.")
            found = levels.advance(horizon, self._stretch)
            self._stretch = min(self._stretch * 3 // 2, _LONGEST_STRETCH)
            self._parts += [found] * bool(len(found[0]))
            self._numbers += found[1].size
            while self._numbers > self._most and len(self._parts) > 1:
                self._numbers -= self._parts.pop(0)[1].size
            yield found

    def work_left(self, horizon: float) -> float:
        """At the pace so far."""
        if horizon == math.inf:
            return horizon
        return self.levels.work * min((horizon - self.levels.level) // max(self.levels.level, 1), 2**200)


class BudgetCurve:
    """The values under an upper bound of b, or under a lower one. They are monotone in b, and tend to a limit."""

    def __init__(self, problem: Budgeted, *, is_lower: bool) -> None:
        self.problem, self.is_lower, self.rises = problem, is_lower, is_lower == problem.is_negated
        self.below, self._error = problem.unbounded if is_lower else (problem.missed, 0.0)
        """The values of all states below the first level."""
        self._traces: dict[bool, Trace] = {}

    def at(self, level: int) -> Estimate:
        trace, problem = self._trace_for(level), self.problem
        levels, is_rounded = trace.levels, not (problem.matrix.exact or problem.is_qualitative)
        earlier = trace.at(levels.level - 1)
        for _ in trace.stretches(level):
            now, left = trace.at(levels.level - 1), trace.work_left(level)
            if is_rounded and self.repays_limit(left) and _is_near(now, earlier, _CLOSE):
                distance = (
                    _CLOSE + levels.error(levels.last) + (self.limit.relative_error() if left > _LONG_WORK else 0)
                )
                if _is_near(now, self.limit.values, distance):
                    return self._settled(self.estimate(now, levels, levels.last), level)
            if left > _LONG_WORK:
                self._refuse_endless(now, levels.level, level, left)
            earlier = now
        found = self.estimate(trace.at(level), levels, level)
        if is_rounded and level > 2 * levels.last and levels.error(level) > ERASURE_ERROR:
            found = _within(found, self._towards_limit(self.estimate(found.values, levels, levels.last)))
        return precise(found, problem)

    def trace(self, *, is_long: bool, most: int = _FEW_NUMBERS) -> Trace:
        """A new one, from the first level."""
        problem = self.problem
        equations = problem.before if self.is_lower else problem.within
        is_long &= equations.is_acyclic and not problem.is_qualitative
        levels = problem.levels(self.below, int(self.is_lower), equations, is_long=is_long)
        return Trace(levels, self.below[problem.roots], most)

    def estimate(self, values: Numbers, levels: Levels, level: int) -> Estimate:
        """Values that were found for at most this level, with their bounds."""
        return _estimate(self.problem, values, self._error + levels.error(level))

    @cached_property
    def limit(self) -> Estimate:
        values, error = self.problem.endless if self.is_lower else self.problem.unbounded
        values = values[self.problem.roots]
        finite = _estimate(self.problem, np.where(is_infinite := values == math.inf, 0, values), error)
        return finite.map(lambda ends: np.where(is_infinite, math.inf, ends))

    def repays_limit(self, work: float) -> bool:
        return work > _LIMIT_SWEEPS * (self.problem.matrix.transitions + 1000)

    @cached_property
    def _graph(self) -> "BudgetCurve":
        return BudgetCurve(self.problem.qualitative, is_lower=self.is_lower)

    def _trace_for(self, level: int) -> Trace:
        """In doubles, unless their roundings up to this level would show."""
        if not self._traces:
            self._traces[False] = self.trace(is_long=False)
        is_long = self._traces[False].levels.needs_long_numbers(level)
        if (known := self._traces.get(is_long)) is None or known.first > level:
            self._traces[is_long] = self.trace(is_long=is_long, most=_MOST_NUMBERS if known else _FEW_NUMBERS)
        return self._traces[is_long]

    def _refuse_endless(self, now: Numbers, reached: int, level: int, work: float) -> None:
        """Refuses a far level at once if the values cannot settle before it."""
        bits = max(getattr(each, "denominator", 1).bit_length() for each in now[:_FEW_NUMBERS].tolist())
        if bits > _LONG_FRACTION and bits * level > _LONGEST_FRACTION * reached and self.problem.can_spend_for_ever:
            raise LimitError("With so large a budget, the exact value would have too many digits. Leave out --exact.")
        if work > _MOST_WORK and self.problem.gains is not None and (self.limit.values == math.inf).any():
            raise LimitError("The reward grows with the budget for ever, and so large a one would take days.")

    def _towards_limit(self, now: Estimate) -> Estimate:
        """Bounds for all later levels."""
        low, high = (now, self.limit) if self.rises else (self.limit, now)
        return Estimate(self.limit.values, np.minimum(low.lower, high.lower), np.maximum(high.upper, low.upper))

    def _settled(self, now: Estimate, level: int) -> Estimate:
        """For a later level. Whether a probability has become 0 or 1 by then, the graph says."""
        found = self._towards_limit(now)
        if self.problem.gains is not None or not np.any((found.values != now.values) & (found.values % 1 == 0)):
            return found
        ends = self._graph.at(level).values
        found = Estimate(strictly_inside(found.values, ends == 0.5), found.lower, found.upper)
        return found.map(lambda values: np.where(ends == 0.5, values, ends))


class BudgetCurves:
    """The values of one problem for any window."""

    def __init__(self, problem: Budgeted) -> None:
        self.problem = problem

    @cached_property
    def upper(self) -> BudgetCurve:
        return BudgetCurve(self.problem, is_lower=False)

    @cached_property
    def lower(self) -> BudgetCurve:
        return BudgetCurve(self.problem, is_lower=True)

    def at(self, window: Window) -> Estimate:
        problem, (lower, upper) = self.problem, window
        if upper is None:
            return self.lower.at(lower)
        if upper < lower:
            return Estimate.certain(problem.missed[problem.roots])
        return self._between(lower, upper) if lower else self.upper.at(upper)

    def _between(self, lower: int, upper: int) -> Estimate:
        """The goal counts with at most `upper - lower` left. Once nothing changes, a narrower window does as well."""
        problem, trace = self.problem, self.upper.trace(is_long=True)
        levels = trace.levels
        for _ in trace.stretches(upper - lower):
            pass
        width = min(upper - lower, math.inf if levels.upcoming is not None else levels.last)
        levels.begin(int(width) + 1, problem.before)
        for _ in trace.stretches(last := lower + int(width)):
            pass
        found = _estimate(problem, trace.at(last), levels.error(upper))
        if last < upper and found.relative_error() > 2 * ERASURE_ERROR:
            ends = _estimate(problem, found.values, levels.error(last)), self.lower.at(lower)
            low, high = ends[::-1] if problem.is_negated else ends
            found = _within(found, Estimate(found.values, low.lower, high.upper))
        return precise(found, problem)


def precise(estimate: Estimate, problem: Budgeted) -> Estimate:
    if estimate.relative_error() > max(problem.context.options.precision, STORM_ERROR):
        raise LimitError("The budget is so large that rounding may have changed the values, which have not settled.")
    return estimate


def _estimate(problem: Budgeted, values: Numbers, error: float) -> Estimate:
    if problem.is_qualitative or problem.matrix.exact:
        return Estimate.certain(values)
    values = np.where(values < _TINY, (values > 0) * LEAST_DOUBLE, values)
    return (
        Estimate.of_probabilities(values, error) if problem.gains is None else Estimate.of_difference([values], error)
    )


def _within(estimate: Estimate, bounds: Estimate) -> Estimate:
    lower, upper = np.maximum(estimate.lower, bounds.lower), np.minimum(estimate.upper, bounds.upper)
    return Estimate(estimate.values, np.minimum(lower, estimate.values), np.maximum(upper, estimate.values))


def _is_near(values: Numbers, others: Any, distance: float) -> bool:
    """Also whether the same ones are 0, unless they have underflowed on their way there."""
    return bool(((abs(values - others) <= distance * values + _TINY) & ((values > 0) | (others == 0))).all())
