"""Optimises weighted sums of the objectives. Each gives an achievable point, and a half-space that has them all."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from sgps_storm.base.arrays import NONE, Matrix, Numbers, States, filled, items_of, lengths_of
from sgps_storm.base.errors import InputError, LimitError
from sgps_storm.base.progress import phase
from sgps_storm.graph.components import find_components, reachable_part, rows_towards
from sgps_storm.linear import equations
from sgps_storm.optimal.problem import Solution
from sgps_storm.plan.objectives import Criterion
from sgps_storm.solve.memory import Memory
from sgps_storm.solve.multi.averages import Averages, Lasting
from sgps_storm.solve.multi.stopping import Stopping
from sgps_storm.solve.objectives import Objective, maximal_reward, minimal_reward
from sgps_storm.solve.optimum import proven_solution
from sgps_storm.solve.policy import optimal_rows
from sgps_storm.solve.question import ERASURE_ERROR, UNDERFLOW_ERROR, Context

Vector = tuple[Any, ...]
"""A rational for each objective."""

_ROUNDING = 2.0**-45
"""The relative error of a probability or a reward of the model, and of a weighted sum of a few."""
_KEPT_ANALYSES = 8


class Point(NamedTuple):
    """A deterministic policy, and its values with their bounds."""

    values: Vector
    lower: Vector
    upper: Vector
    rows: States
    """Those that it takes in the states that it reaches."""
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
        self._mdp, self.exact = stopping.mdp, stopping.mdp.product.exact
        self._root = int(self._mdp.product.roots[0])
        self._analyses: dict[tuple[bool, bytes], tuple[Objective, States | None]] = {}
        """Each with its last optimal policy, from which the next weights start."""
        self._regrets: dict[int, _Regret] = {}
        self._found: dict[Vector, tuple[Point, Any]] = {}
        self._averages = Averages(stopping, context) if stopping.rates else None

    def best(self, weights: Vector) -> tuple[Point, Any]:
        """A point that is optimal for these weights, and a proven upper bound on the weighted sum of any policy."""
        scale = max(weights)
        weights = tuple(mpq(each) / scale for each in weights)
        if weights not in self._found:
            with phase("erase", self._context.stats.seconds):
                self._found[weights] = self._solved(weights)
        point, bound = self._found[weights]
        return point, bound * scale

    def refine(self) -> bool:
        """Has all weights solved thoroughly from now on. False if they already were."""
        was, self._is_thorough = self._is_thorough, True
        self._found = self._found if was else {}
        return not was

    def _solved(self, weights: Vector) -> tuple[Point, Any]:
        weighted = {number: weight for number, weight in enumerate(weights) if weight}
        maximise, offset = self._is_gain(weighted), mpq(0)
        rewards = filled(self._mdp.product.rows, 0, self.exact)
        for number, weight in weighted.items():
            criterion, (good, bad) = self.criteria[number], self.stopping.earnings[number]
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
        objective, solution = self._optimum(rewards, maximise, self._is_thorough)
        _, lower, upper = self._enclosed(solution.values[self._root], solution.errors[self._root])
        rows = optimal_rows(objective, solution)
        if maximise:
            # Where nothing is left to gain, any policy is optimal, but it must stop.
            rows = np.where(objective.problem.unknown, rows, self._towards_a_stop)
        point = self._evaluated(rows, lasting)
        known = next((each for each in self.points if each.values == point.values), None)
        self.points += [point] * (known is None)
        return known or point, offset + (upper if maximise else -lower)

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

    def _optimum(self, rewards: Numbers, maximise: bool, thorough: bool = True) -> tuple[Objective, Solution]:
        """The optimal total reward until a stop. The graph analysis depends only on which rows have a reward."""
        key = maximise, np.packbits(rewards > 0).tobytes()
        if key not in self._analyses:
            if len(self._analyses) == _KEPT_ANALYSES:
                del self._analyses[next(iter(self._analyses))]
            analyse = maximal_reward if maximise else minimal_reward
            self._analyses[key] = analyse(self._mdp, rewards, total=maximise), None
        objective, guess = self._analyses[key]
        objective = replace(objective, problem=replace(objective.problem, rewards=rewards))
        solution = proven_solution(objective, Memory(), self._context, thorough=thorough, guess=guess)
        self._analyses[key] = objective, solution.policy
        return objective, solution

    @cached_property
    def _towards_a_stop(self) -> States:
        return rows_towards(self._mdp.components, self._mdp.accepted)

    def _regret(self, number: int, gains: Numbers) -> _Regret:
        """The drops of a potential along a run add up to its first value. The optimum drops by at least the gains."""
        if number not in self._regrets:
            matrix, (objective, solution) = self._mdp.product, self._optimum(gains, True)
            classes, firsts = objective.problem.classes, matrix.offsets[:-1].astype(np.intp)
            assert classes is not None
            potential = solution.values[np.where(classes == NONE, np.arange(matrix.states), classes)]
            drops = matrix.weights * (potential[self._mdp.row_states[matrix.sources()]] - potential[matrix.targets])
            costs, top = np.add.reduceat(drops, firsts) - gains, mpq(potential[self._root])
            if not self.exact:
                # No policy can add up more than this of what rounding and clipping add to the costs.
                rounding = _ROUNDING + 2.0**-52 * lengths_of(matrix.offsets)
                excess = rounding * (np.add.reduceat(abs(drops), firsts) + gains) + np.maximum(-costs, 0)
                most, costs = self._optimum(excess, True)[1], np.maximum(costs, 0)
                top += self._enclosed(most.values[self._root], most.errors[self._root])[2]
            self._regrets[number] = _Regret(top, costs)
        return self._regrets[number]

    def _evaluated(self, policy: States, lasting: Lasting | None) -> Point:
        matrix, live = self._mdp.product, self._mdp.undecided
        offsets, edges = items_of(matrix.offsets, policy[live])
        chain, states, (root,) = reachable_part(
            Matrix(offsets[np.append(0, np.cumsum(live))], matrix.targets[edges], matrix.weights[edges]), matrix.roots
        )
        unknown = live[states]
        rows, components = policy[states[unknown]], find_components(chain)
        earned = (dict(enumerate(self.stopping.earnings)) | (lasting.earnings if lasting else {})).values()
        parts = [part[rows] for each in earned for part in each if part is not None]
        for effort in (self._context.effort(), self._context.last_effort()):
            sides = [filled(chain.states, 0, self.exact) for _ in parts]
            for side, part in zip(sides, parts, strict=True):
                side[unknown] = part
            if np.isfinite(error := equations.solve(components, unknown, sides, effort)[root] if sides else 0):
                break
        else:
            raise LimitError("A policy is too stiff for its values to be proven. Try --exact or a coarser --precision.")
        error += lasting.error * (1 + error) if lasting else 0
        totals = iter([(side[root], not part.any()) for side, part in zip(sides, parts, strict=True)])
        found = []
        for criterion, earnings in zip(self.criteria, earned, strict=True):
            pairs = [(0, True) if part is None else next(totals) for part in earnings]
            good, bad = ((mpq(0),) * 3 if is_zero else self._enclosed(total, error, True) for total, is_zero in pairs)
            if criterion.is_probability:
                # The smaller of the two has the more digits.
                by_good, base = good[2] < bad[2], mpq(criterion.sign > 0)
                good, bad = (good, (1 - base,) * 3) if by_good else ((base,) * 3, bad)
            found.append((good[0] - bad[0], good[1] - bad[2], good[2] - bad[1]))
        values, lower, upper = zip(*found, strict=True)
        return Point(values, lower, upper, rows, lasting.rows if lasting else None)

    def _enclosed(self, value: Any, error: Any, is_positive: bool = False) -> Vector:
        """A value that a solver has given, with its bounds. Where 0 is given with no error, the graph has decided."""
        if self.exact or not (value or error or is_positive):
            return (mpq(value),) * 3
        if not np.isfinite(value):
            raise InputError("A value is finite, but too large for floating point. Use --exact.")
        slack = mpq(value) * mpq(max(float(error) + _ROUNDING, ERASURE_ERROR)) + mpq(UNDERFLOW_ERROR)
        return mpq(value), max(mpq(value) - slack, mpq(0)), mpq(value) + slack
