"""Optimal values and policies by policy iteration, with proven errors."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import NONE, Mask, States, filled
from sgps_storm.base.options import PRECISION
from sgps_storm.graph.components import Components, find_components, rows_towards
from sgps_storm.linear.equations import Effort
from sgps_storm.optimal import _optimise
from sgps_storm.optimal.problem import NEGLIGIBLE, Gaps, Problem, Solution, converted, refuse_overflow

THOROUGH = 1e-6
"""The share of the precision at which a thorough solution aims."""
_FEW_EDGES = 2**12
"""With no more edges, solving takes moments, and is thorough."""
_ABSOLUTE_GAP = 1e-300
"""What a gap may be beyond its share of the value. Bounds allow for ten times as much, as underflow."""
_QUICKEST = 1e-3
"""The precision of the fewest steps to a goal, on which no value depends."""
_SAFE = 1e100
"""Doubles guess an exact problem's policy only if no number is above this, and no weight below its inverse."""
_EFFORT = Effort()


def solve(
    problem: Problem,
    components: Components | None = None,
    effort: Effort = _EFFORT,
    precision: float = PRECISION,
    announce: Callable[[int], None] = lambda _: None,
    start: Solution | None = None,
    *,
    thorough: bool = False,
) -> Solution:
    """The optimal value of each state, and a policy that attains it.

    `components` have all unknown states, and perhaps others. An error is infinite where it misses `precision`.

    `announce` is told the size of a large component that is about to be solved in long numbers, which is slow.
    `start` has the errors and rows of known states that were solved earlier. It is overwritten.
    A small problem, or with `thorough` any, aims at far less than the precision.

    A gambler with one coin of three may stake it at 1/2, or stake it at 1/4 to win two. With two, the odds are 1/2:

    >>> from sgps_storm.base.arrays import Matrix
    >>> offsets, targets = np.uint64([0, 2, 4, 6]), np.uint32([0, 2, 0, 3, 1, 3])
    >>> matrix = Matrix(offsets, targets, np.array([2, 2, 3, 1, 2, 2]) / 4, choices=np.uint64([0, 0, 2, 3, 3]))
    >>> solution = solve(Problem(matrix, True, np.array([False, True, True, False]), np.array([0.0, 0, 0, 1])))
    >>> print(solution.values.round(3), solution.policy[1:3], solution.errors.max() < 1e-13)
    [0.    0.333 0.667 1.   ] [0 2] True
    """
    if not (components and _are_unmixed(components, problem.unknown)):
        components = find_components(problem.matrix, problem.unknown)
    solution = start or Solution.start(problem)
    if problem.matrix.exact:
        _guess(problem, solution, components, effort)
        _optimise.solve(problem, solution, components, filled(4, 0, True), effort, Gaps(effort.tolerance), None)
        return solution

    def rescue(begin: int, end: int, error: float, gap: float, aim: float, enough: float) -> None:
        from sgps_storm.optimal.stiff import Stiff

        stiff = Stiff(problem, solution, components.order[begin:end], error, gap)
        stiff.rescue(replace(gaps, aim=aim, enough=enough), precision, effort, announce)

    gaps = _gaps(problem, effort, precision, thorough)
    _optimise.solve(problem, solution, components, gaps.rounding, effort, gaps, rescue)
    if problem.rewards is not None:
        refuse_overflow(solution.values[problem.unknown])
    return solution


def quickest_rows(components: Components, goal: Mask, allowed: Mask) -> States:
    """A policy of `allowed` rows that reaches `goal` in the fewest expected steps; NONE in it and where none can.

    No allowed row may lose the way to `goal`.
    """
    matrix, rows = components.matrix, rows_towards(components, goal, allowed)
    if (rows == NONE).all():
        return rows
    if matrix.exact:
        matrix = replace(matrix, weights=np.maximum(matrix.weights.astype(np.float64), NEGLIGIBLE))
    problem = Problem(matrix, False, rows != NONE, np.zeros(matrix.states), np.ones(matrix.rows), allowed)
    found, gaps = Solution.start(problem), _gaps(problem, _EFFORT, _QUICKEST)
    _optimise.solve(problem, found, find_components(matrix, problem.unknown), gaps.rounding, _EFFORT, gaps, None)
    return np.where(np.isfinite(found.errors), found.policy, rows)


def _gaps(problem: Problem, effort: Effort, precision: float, thorough: bool = False) -> Gaps:
    # A later goal of the same query adds its errors to these.
    enough = precision / 2
    is_small = problem.matrix.transitions <= _FEW_EDGES
    aim = enough * THOROUGH if thorough or is_small else enough
    return Gaps(effort.tolerance, aim, enough, min(NEGLIGIBLE, _ABSOLUTE_GAP / precision))


def _are_unmixed(components: Components, unknown: Mask) -> bool:
    """Whether each component is unknown as a whole or not at all."""
    if len(components.order) == np.count_nonzero(unknown):
        return True
    flags = unknown[components.order]
    differs = np.append(False, flags[1:] != flags[:-1])
    differs[components.bounds[:-1]] = False
    return not differs.any()


def _guess(problem: Problem, solution: Solution, components: Components, effort: Effort) -> None:
    """Put a policy that is found in doubles into `solution`. Rationals mostly just have to confirm it."""
    numbers = problem.matrix.weights, problem.known, problem.known[:0] if problem.rewards is None else problem.rewards
    if len(components.bounds) > len(components.order) or numbers[0].min(initial=1) < 1 / _SAFE:
        return
    if max(each.max(initial=0) for each in numbers) < _SAFE:
        rough = converted(problem, lambda values: values.astype(np.float64))
        guess = replace(Solution.start(rough), policy=solution.policy)
        gaps = Gaps(effort.tolerance)
        _optimise.solve(rough, guess, components, gaps.rounding, effort, gaps, None)
