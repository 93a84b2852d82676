"""Components in which a policy can stay for so long that policy iteration in doubles proves too little.

Three means are tried, each only if the one before has failed: merging the plateaus; policy iteration on the
differences between values; and numbers with more bits.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sgps_storm.base._constants import STEP_ERROR
from sgps_storm.base.arrays import NONE, Matrix, Numbers, States, lengths_of, mask_of, offsets_of, owners, states_in
from sgps_storm.graph.components import end_components, find_components
from sgps_storm.linear.equations import Effort
from sgps_storm.optimal import _differences, _optimise
from sgps_storm.optimal.problem import NEGLIGIBLE, Gaps, Problem, Solution, converted, part_of, refuse_overflow

_PLATEAU_STEPS = (2.0**-49, 2.0**-46, 2.0**-43, 2.0**-40, 2.0**-36)
"""Values that differ by less than this, relatively, may be equal. Each merging goes on from the one before."""
_CHEAP_EDGES = 2_000
"""So many edges are quick to solve in long numbers."""
_EDGE_ERROR = 16 * STEP_ERROR
"""What the proof on differences may lose to rounding, for each edge."""
_MOST_BIT_EDGES = 5e8
"""Edges times bits. A larger component is not solved with so many bits."""


class Stiff:
    """A component of a problem, with the `error` of its policy's values and their `gap` to the optimum."""

    def __init__(self, problem: Problem, solution: Solution, members: States, error: float, gap: float) -> None:
        self._solution, self._members, self._error, self._gap = solution, members, error, gap
        self._part = part_of(problem, members, solution.values)
        self._own, self._policy = self._part.problem, self._part.own_policy(solution.policy)
        outer = self._part.states[~self._own.unknown]
        refuse_overflow(solution.values[outer])
        self._inherited = float(solution.errors[outer].max(initial=0)) + STEP_ERROR * len(members)

    def rescue(self, gaps: Gaps, precision: float, effort: Effort, announce: Callable[[int], None]) -> None:
        """Improve the solution. Its errors are infinite if the gap stays above `precision`.

        A cheap component is solved in long numbers even if doubles have reached that, and without a warning.
        """
        edges = self._own.matrix.transitions
        is_cheap, precision = edges <= _CHEAP_EDGES, max(precision, STEP_ERROR * len(self._members) / 4)
        self._by_merging(gaps, precision, effort)
        if self._error < math.inf and self._gap > (gaps.aim if is_cheap else gaps.enough):
            # As in any large component, the rounding that its size explains does not count against the precision.
            rounding = 0 if is_cheap else 2 * self._error + _EDGE_ERROR * edges
            self._by_differences(gaps, precision + rounding, effort)
        if self._gap > (gaps.aim if is_cheap else precision):
            if not is_cheap:
                announce(len(self._members))
            long_gaps = Gaps(gaps.finest, gaps.aim if is_cheap else gaps.enough)
            levelled, change = _with_level_exits(self._own)
            if finer := _in_long_numbers(levelled, self._policy, long_gaps, effort):
                self._adopt(finer.values, finer.policy, float(finer.errors.max()) + change)
        self._report(precision)

    def _report(self, precision: float) -> None:
        own = self._error + self._gap
        total = (self._inherited + own + self._inherited * own) * (1 + 2**-20)
        self._solution.errors[self._members] = total if self._gap <= precision and total < math.inf else math.inf

    def _adopt(self, values: Numbers, policy: States, error: float) -> None:
        part, members, chosen = self._part, self._members, policy[self._own.unknown]
        self._solution.values[members], self._solution.policy[members] = values[part.places], NONE
        self._solution.policy[part.row_states[chosen]] = part.rows[chosen]
        self._error, self._gap = error, 0

    def _by_merging(self, gaps: Gaps, limit: float, effort: Effort) -> None:
        if self._error < math.inf:
            distance, more = _gap_without_plateaus(self._own, self._policy, gaps, limit, effort)
            if distance + more < self._gap or distance <= gaps.aim:
                self._gap, self._error = distance, self._error + more

    def _by_differences(self, gaps: Gaps, limit: float, effort: Effort) -> None:
        """Go on with the policy iteration of differences.hpp; at first without the states that are nearly at the best.

        Those have the longest stays. They keep their rows, and the bound allows for what they may still gain.
        """
        own = self._own
        relaxed = _without_nearly_best(own, gaps)
        is_partial = 0 < 8 * np.count_nonzero(relaxed.unknown) < 7 * np.count_nonzero(own.unknown)
        for each in (relaxed, own) if is_partial else (own,):
            found = _on_differences(own, each, self._policy, gaps, effort)
            if found and (error := float(found.errors.max())) <= limit:
                self._adopt(found.values, found.policy, error)
                return


def _on_differences(problem: Problem, relaxed: Problem, policy: States, gaps: Gaps, effort: Effort) -> Solution | None:
    """Improves a policy in the unknown states of `relaxed`, which is as `_without_nearly_best` gives it."""
    part = part_of(relaxed, members := states_in(relaxed.unknown), problem.known)
    picks, near = part.own_policy(policy)[: len(members)], np.empty(len(members))
    moved = _differences.solve(part.problem, picks, near, effort, gaps.aim, gaps.negligible)
    if not moved < 1 / 8:
        return None
    bounds, policy = relaxed.known.copy(), policy.copy()
    bounds[members], policy[members] = near, part.rows[picks]
    chain = replace(problem, allowed=mask_of(policy[problem.unknown], problem.matrix.rows))
    found = Solution.start(problem)
    _optimise.solve(chain, found, find_components(problem.matrix, problem.unknown), gaps.rounding, effort, gaps, None)

    def distance(one: Numbers, other: Numbers) -> float:
        return float((abs(one - other) / (other + gaps.negligible)).max()) + STEP_ERROR

    shares = distance(bounds, found.values), distance(relaxed.known, problem.known), math.expm1(2 * moved / (1 - moved))
    if not sum(shares) < 1:
        return None
    error = math.expm1(sum(shares))
    return replace(found, errors=np.maximum(found.errors, np.nextafter(np.float32(error), np.float32(np.inf))))


def _gap_without_plateaus(
    problem: Problem, policy: States, gaps: Gaps, limit: float, effort: Effort
) -> tuple[float, float]:
    """How far the optimum can be from `problem.known`, and the error of that figure. It gives up past `limit`.

    A policy can stay very long among states of equal value, and the slack of a proof adds up there. Letting runs move
    among them for free can only improve the optimum, so that gives a bound too, and it has no such stay.
    """
    places = states_in(problem.unknown)
    values = problem.known[places]
    scales = values + gaps.negligible
    problem, halves = _without_nearly_best(problem, gaps), replace(gaps, aim=gaps.aim / 2, enough=gaps.enough / 2)
    bounds, rows, error = problem.known[places], np.flatnonzero(problem.unknown[places]), 0.0
    places, failures = places[rows], list[Any]()
    for step in _PLATEAU_STEPS if len(places) else ():
        members = states_in(problem.unknown)
        part = part_of(replace(problem, classes=_plateaus(problem, step)), members, problem.known)
        merged, components = part.problem, find_components(part.problem.matrix, part.problem.unknown)
        free = np.ones(merged.matrix.rows, dtype=np.bool_)
        if merged.rewards is not None and not problem.maximise:
            free = merged.rewards == 0
        classes, staying = end_components(components, free)
        earned = problem.rewards if problem.maximise else None
        if earned is not None and np.count_nonzero(earned[part.rows[~staying]]) < np.count_nonzero(earned):
            return math.inf, 0
        relaxed = replace(Solution.start(merged), policy=part.own_policy(policy))
        failures.clear()
        collapsed = replace(merged, classes=classes, has_guess=True)
        _optimise.solve(
            collapsed, relaxed, components, gaps.rounding, effort, halves, lambda *span: failures.append(span)
        )
        places = part.places[np.searchsorted(members, places)].astype(np.uint32)
        bounds[rows], error = relaxed.values[places], float(relaxed.errors.max())
        if not failures or error <= halves.enough or (abs(bounds - values) > limit * scales).any():
            break
        problem, policy = replace(merged, known=relaxed.values), relaxed.policy
    distance = float((abs(bounds - values) / scales).max())
    error *= 1 + distance
    # Beyond what the sizes explain, the error is a gap that this proof has left.
    return (distance, error) if error <= 1e-9 else (distance + error, 0)


def _without_nearly_best(problem: Problem, gaps: Gaps) -> Problem:
    """Gives the best known value to the states that are nearly at it, which can only improve the optimum."""
    if problem.rewards is not None:
        return problem
    outer = problem.known[~problem.unknown]
    best = outer.max() if problem.maximise else outer.min()
    near = problem.unknown & (abs(problem.known - best) <= gaps.aim / 4 * problem.known)
    return replace(problem, unknown=problem.unknown & ~near, known=np.where(near, best, problem.known))


def _plateaus(problem: Problem, step: float) -> States:
    """For each state, one of those that share a cycle with it along which the values hardly change."""
    matrix, values = problem.matrix, problem.known
    own = np.repeat(values, lengths_of(matrix.state_offsets))
    is_flat = abs(values[matrix.targets] - own) <= step * (own + NEGLIGIBLE)
    flat = Matrix(offsets_of(is_flat)[matrix.state_offsets], matrix.targets[is_flat], matrix.weights)
    found, classes = find_components(flat, problem.unknown), np.full(matrix.states, NONE)
    classes[found.order] = found.order[found.bounds[owners(found.bounds)]]
    return classes


def _with_level_exits(problem: Problem) -> tuple[Problem, float]:
    """Makes known values equal that only rounding may have parted, and says by how much that moves any value.

    Long numbers would see those differences, and spend most of their rounds on policies that linger for them.
    """
    states = states_in(~problem.unknown)
    states = states[np.argsort(problem.known[states], kind="stable")]
    values, known = problem.known[states], problem.known.copy()
    starts = np.append(True, ~(np.diff(values) <= _PLATEAU_STEPS[0] * values[:-1]))
    known[states] = values[starts][np.cumsum(starts) - 1]
    is_moved = known[states] != values
    change = float((values[is_moved] / known[states][is_moved] - 1).max(initial=0))
    return replace(problem, known=known), change + STEP_ERROR * bool(change)


def _in_long_numbers(problem: Problem, guess: States, gaps: Gaps, effort: Effort) -> Solution | None:
    """Solves with ever more bits and at last in rationals. Returns doubles, or None if the size allows no success."""
    from sgps_storm.optimal.long_numbers import as_doubles, long_effort, long_types

    components, effort = find_components(problem.matrix, problem.unknown), long_effort(effort)
    for long in long_types(problem.matrix.transitions, _MOST_BIT_EDGES):
        with long.arithmetic():
            finer, unit = converted(problem, long.convert), long.unit
            solution, failures = replace(Solution.start(finer), policy=guess), list[Any]()
            rounding = np.array([unit, unit, 0 * unit, 0 * unit])
            _optimise.solve(finer, solution, components, rounding, effort, gaps, lambda *span: failures.append(span))  # noqa: B023
        if not failures:
            return replace(solution, values=as_doubles(solution.values))
        if any(span[2] == math.inf for span in failures):
            break
    return None
