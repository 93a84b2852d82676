"""Optimises weighted sums of the objectives. Each gives an achievable point, and a half-space that has them all."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from sgps_storm.base.arrays import NONE, Numbers, States, filled, lengths_of
from sgps_storm.base.errors import OVERFLOW, InputError
from sgps_storm.base.progress import phase
from sgps_storm.plan.objectives import Criterion
from sgps_storm.solve.multi.averages import Averages, Lasting
from sgps_storm.solve.multi.contest import Contest, contest_of
from sgps_storm.solve.multi.scouting import KEPT_POLICIES, Scout
from sgps_storm.solve.multi.stopping import Earnings, Stopping, rewards_in
from sgps_storm.solve.multi.totals import ROUNDING, Evaluated, TotalRewards
from sgps_storm.solve.question import ERASURE_ERROR, UNDERFLOW_ERROR, Context

Vector = tuple[Any, ...]
"""A rational for each objective."""

_MANY_EDGES = 2**14
"""With fewer, all weights are solved in all states, and proven."""


class Point(NamedTuple):
    """A deterministic policy, and its values with their bounds."""

    values: Vector
    lower: Vector
    upper: Vector
    rows: Callable[[], States]
    """Those that it takes, at least in the states that it reaches."""
    lasting: States | None
    """With a long-run average, the row of the product that it takes in each state after a stop."""


class _Regret(NamedTuple):
    """A reward that is earned, as a cost: no policy earns more than `top` less the `costs` of its rows."""

    top: Any
    costs: Numbers


def dot(weights: Iterable[Any], values: Iterable[Any]) -> Any:
    return sum((weight * value for weight, value in zip(weights, values, strict=True)), mpq(0))


class Weigher:
    """Keeps the points that it has found. The solvers take no negative number, so a sum is all gains or all costs."""

    def __init__(self, stopping: Stopping, criteria: Sequence[Criterion], context: Context, *, thorough: bool) -> None:
        """Unless it is `thorough`, a large MDP is at first solved only to the precision."""
        self._is_thorough = thorough
        self.stopping, self.criteria, self._context = stopping, criteria, context
        self.points: list[Point] = []
        self.exact = stopping.mdp.product.exact
        self._scout: Scout | None
        self._tried: deque[Vector]
        """The last weights for which the scout has got a good policy."""
        self._is_large = not (self.exact or stopping.rates) and stopping.mdp.product.transitions >= _MANY_EDGES
        # A threshold can need more digits than a contest has, and only `refine` makes up for that.
        if self._is_large and (not thorough or all(each.is_asked for each in criteria)):
            with phase("erase", context.stats.seconds):
                self._move_to(contest_of(stopping, criteria, context, thorough=thorough))
        else:
            self._move_to(Contest.everywhere(stopping))
        self._found: dict[Vector, tuple[Point, Any]] = {}
        self._averages = Averages(stopping, context) if stopping.rates else None

    def best(self, weights: Vector) -> tuple[Point, Any]:
        """A point that is optimal for these weights, and a proven upper bound on the weighted sum of any policy."""
        scale, weights = max(weights), _scaled(weights)
        if weights not in self._found:
            with phase("erase", self._context.stats.seconds):
                self._found[weights] = self._solved(weights)
        point, bound = self._found[weights]
        return point, bound * scale

    def good(self, weights: Vector) -> Point | None:
        """A point that is better for these weights than all known ones, if one is cheaply found."""
        weights = _scaled(weights)
        with phase("erase", self._context.stats.seconds):
            if not self._scout or (policy := self._scout.guess(list(map(float, weights)))) is None:
                return None
            if not (chain := self._scout.evaluated(policy)):
                self._scout = None
                return None
            reached = max(dot(weights, each.upper) for each in self.points)
            point = self._point(chain, self._scout.earnings, None)
            if dot(weights, point.lower) <= reached:
                return None
            self._tried.append(weights)
            return point

    def refine(self) -> bool:
        """Has all weights solved thoroughly from now on. False if they already were."""
        was, self._is_thorough = self._is_thorough, True
        if not was:
            self._found = {}
            if self._mdp is not self.stopping.mdp:
                self._move_to(Contest.everywhere(self.stopping))
        return not was

    def _move_to(self, contest: Contest) -> None:
        self._contest, self._mdp, self._root = contest, contest.mdp, int(contest.mdp.product.roots[0])
        self._totals, self._regrets = TotalRewards(contest.mdp, self._context), dict[int, _Regret]()
        may_scout = self._is_large and rewards_in(contest.earnings)
        self._scout = Scout(self._totals, self.criteria, contest.earnings) if may_scout else None
        self._last: States | None = None
        self._tried = deque(maxlen=KEPT_POLICIES)

    def _solved(self, weights: Vector) -> tuple[Point, Any]:
        weighted = {number: weight for number, weight in enumerate(weights) if weight}
        maximise, offset = self._is_gain(weighted), mpq(0)
        rewards = filled(self._mdp.product.rows, 0, self.exact)
        for number, weight in weighted.items():
            criterion, (good, bad) = self.criteria[number], self._contest.hopes[number]
            parts = [good if maximise else bad]
            if criterion.is_probability:
                offset += weight * ((criterion.sign > 0) - maximise)
            elif good is not None and not maximise:
                regret = self._regret(number, good)
                offset, parts = offset + weight * regret.top, [bad, regret.costs]
            for part in parts:
                rewards = rewards if part is None else rewards + part * (weight if self.exact else float(weight))
        lasting = None
        if self._averages:
            # Every run stops once, so a constant can be taken off all stops.
            lasting = self._averages.best(weighted)
            base = min(lasting.bounds.min(), 0) if maximise else max(lasting.bounds.max(), 0)
            offset, rewards = offset + mpq(base), rewards + self._averages.on_stops(abs(lasting.bounds - base))
        start = self._last
        if self._scout:
            # From far away, a large MDP is quicker to solve afresh.
            is_near = any(
                all(a <= 2 * b and b <= 2 * a for a, b in zip(weights, each, strict=True)) for each in self._tried
            )
            start = self._scout.guess(list(map(float, weights))) if is_near else None
        objective, solution = self._totals.optimum(rewards, maximise, self._is_thorough, start)
        _, lower, upper = self._enclosed(solution.values[self._root], solution.errors[self._root])
        self._last = policy = self._totals.policy(objective, solution)
        self._tried.append(weights)
        if self._scout and (chain := self._scout.evaluated(policy)):
            earnings = self._scout.earnings
        else:
            earnings = list((dict(enumerate(self._contest.earnings)) | (lasting.earnings if lasting else {})).values())
            chain = self._totals.evaluated(policy, rewards_in(earnings))
        return self._point(chain, earnings, lasting), offset + (upper if maximise else -lower)

    def _is_gain(self, weighted: dict[int, Any]) -> bool:
        """Whether to maximise gains. Probabilities are costs too, by their complements: the smaller sum is finer."""
        earnings = dict(enumerate(self.stopping.earnings)) | self.stopping.rates
        rewards = [earnings[number] for number in weighted if not self.criteria[number].is_probability]
        if rewards:
            return all(each.bad is None for each in rewards)
        if not self.points:
            return self.criteria[min(weighted)].sign > 0
        gains = ([each.values[i] + (self.criteria[i].sign < 0) for i in weighted] for each in self.points)
        return bool(2 * max(dot(weighted.values(), each) for each in gains) <= sum(weighted.values()))

    def _regret(self, number: int, gains: Numbers) -> _Regret:
        """The drops of a potential along a run add up to its first value. The optimum drops by at least the gains."""
        if number not in self._regrets:
            matrix, (objective, solution) = self._mdp.product, self._totals.optimum(gains, True)
            classes, firsts = objective.problem.classes, matrix.offsets[:-1].astype(np.intp)
            assert classes is not None
            potential = solution.values[np.where(classes == NONE, np.arange(matrix.states), classes)]
            drops = matrix.edge_weights() * (
                potential[self._mdp.row_states[matrix.sources()]] - potential[matrix.targets]
            )
            costs, top = np.add.reduceat(drops, firsts) - gains, mpq(potential[self._root])
            if not self.exact:
                # No policy can add up more than this of what rounding and clipping add to the costs.
                rounding = ROUNDING + 2.0**-52 * lengths_of(matrix.offsets)
                excess = rounding * (np.add.reduceat(abs(drops), firsts) + gains) + np.maximum(-costs, 0)
                most, costs = self._totals.optimum(excess, True)[1], np.maximum(costs, 0)
                top += self._enclosed(most.values[self._root], most.errors[self._root])[2]
            self._regrets[number] = _Regret(top, costs)
        return self._regrets[number]

    def _point(self, chain: Evaluated, earned: Sequence[Earnings], lasting: Lasting | None) -> Point:
        """That of a policy, which is kept unless an equal one is known."""
        error = chain.error + (lasting.error if lasting else self._contest.error) * (1 + chain.error)
        totals = iter(
            [(own[chain.roots[0]], not earns[0]) for own, earns in zip(chain.totals, chain.earns, strict=True)]
        )
        found = []
        for criterion, earnings in zip(self.criteria, earned, strict=True):
            pairs = [(0, True) if part is None else next(totals) for part in earnings]
            good, bad = ((mpq(0),) * 3 if is_zero else self._enclosed(total, error, True) for total, is_zero in pairs)
            if criterion.is_probability:
                # The smaller of the two has the more digits.
                by_good = earnings.bad is None or (earnings.good is not None and good[2] < bad[2])
                base = mpq(criterion.sign > 0)
                good, bad = (good, (1 - base,) * 3) if by_good else ((base,) * 3, bad)
            found.append((good[0] - bad[0], good[1] - bad[2], good[2] - bad[1]))
        values, lower, upper = zip(*found, strict=True)
        if known := next((each for each in self.points if each.values == values), None):
            return known
        rows = partial(self._contest.rows_of, chain.rows)
        self.points.append(Point(values, lower, upper, rows, lasting.rows if lasting else None))
        return self.points[-1]

    def _enclosed(self, value: Any, error: Any, is_positive: bool = False) -> Vector:
        """A value that a solver has given, with its bounds. Where 0 is given with no error, the graph has decided."""
        if self.exact or not (value or error or is_positive):
            return (mpq(value),) * 3
        if not np.isfinite(value):
            raise InputError(OVERFLOW)
        slack = mpq(value) * mpq(max(float(error) + ROUNDING, ERASURE_ERROR)) + 2 * mpq(UNDERFLOW_ERROR)
        return mpq(value), max(mpq(value) - slack, mpq(0)), mpq(value) + slack


def _scaled(weights: Vector) -> Vector:
    return tuple(mpq(each) / max(weights) for each in weights)
