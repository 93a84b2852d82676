"""Optimal values and policies by policy iteration, with proven errors.

Where doubles prove too little for a component, its plateaus are merged, and then it is solved with more bits.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sgps_storm.base._constants import STEP_ERROR
from sgps_storm.base.arrays import NONE, Mask, Numbers, States, filled, states_in
from sgps_storm.base.options import PRECISION
from sgps_storm.graph.components import Components, end_components, find_components, rows_towards
from sgps_storm.linear.equations import Effort
from sgps_storm.optimal import _optimise
from sgps_storm.optimal.problem import Part, Problem, Solution, part_of

_NEGLIGIBLE = 1e-295
_DOUBLES = np.array([2.0**-53, np.finfo(np.longdouble).eps / 2, 2.0**-1060, _NEGLIGIBLE], dtype=np.float64)
_PLATEAU_STEPS = (2.0**-50, 2.0**-44)
"""Values that differ by less than this, relatively, may be equal."""
_BITS = (192, 1024, 8192)
_MOST_BIT_EDGES = 2e8
"""Edges times bits. A larger component is not solved with so many bits."""
_MOST_RATIONAL_EDGES = 20_000
"""A component with more edges is not solved in rationals."""
_LONG_ENTRIES = 2**18
"""Long numbers are a thousand times slower than doubles, so erasure must give up on far smaller components."""
_CHEAP_EDGES = 20_000
"""Up to here, a component is solved again in long numbers even if doubles have reached the precision."""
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
) -> Solution:
    """The optimal value of each state, and a policy that attains it.

    `components` have all unknown states, and perhaps others. An error is infinite where it misses `precision`.

    `announce` is told the size of a large component that is about to be solved in long numbers, which is slow.
    `start` has the errors and rows of known states that were solved earlier. It is overwritten.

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
        _optimise.solve(problem, solution, components, filled(4, 0, True), effort, None)
        return solution

    def rescue(begin: int, end: int, error: float) -> None:
        _rescue(problem, solution, components.order[begin:end], error, effort, precision, announce)

    _optimise.solve(problem, solution, components, _DOUBLES, effort, rescue)
    return solution


def quickest_rows(components: Components, goal: Mask, allowed: Mask) -> States:
    """A policy of `allowed` rows that reaches `goal` in the fewest expected steps; NONE in it and where none can.

    No allowed row may lose the way to `goal`.
    """
    matrix, rows = components.matrix, rows_towards(components, goal, allowed)
    if matrix.exact:
        matrix = replace(matrix, weights=np.maximum(matrix.weights.astype(np.float64), _NEGLIGIBLE))
    problem = Problem(matrix, False, rows != NONE, np.zeros(matrix.states), np.ones(matrix.rows), allowed)
    found = Solution.start(problem)
    _optimise.solve(problem, found, find_components(matrix, problem.unknown), _DOUBLES, _EFFORT, None)
    return np.where(np.isfinite(found.errors), found.policy, rows)


def _are_unmixed(components: Components, unknown: Mask) -> bool:
    """Whether each component is unknown as a whole or not at all."""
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
        rough = _converted(problem, lambda values: values.astype(np.float64))
        guess = replace(Solution.start(rough), policy=solution.policy)
        _optimise.solve(rough, guess, components, _DOUBLES, effort, None)


def _rescue(
    problem: Problem,
    solution: Solution,
    members: States,
    error: float,
    effort: Effort,
    precision: float,
    announce: Callable[[int], None],
) -> None:
    """Improve `solution` on a component whose policy doubles could not prove optimal. `error` is that of its values."""
    part = part_of(problem, members, solution.values)
    own, count = part.problem, int(part.problem.unknown.sum())
    inherited = float(solution.errors[part.states[count:]].max(initial=0)) + STEP_ERROR * len(members)
    gap = float(solution.errors[members[0]]) - inherited - error if error < math.inf else math.inf
    guess = _policy_in(part, solution.policy)
    for step in _PLATEAU_STEPS:
        if error < math.inf and gap > effort.tolerance:
            distance, more = _gap_without_plateaus(own, guess, step, effort)
            if distance + more < gap or distance <= effort.tolerance:
                gap, error = distance, error + more
    is_cheap = own.matrix.transitions <= _CHEAP_EDGES
    if gap > (effort.tolerance if is_cheap else precision):
        if not is_cheap:
            announce(len(members))
        if finer := _in_long_numbers(own, guess, replace(effort, entries=min(effort.entries, _LONG_ENTRIES))):
            _adopt(solution, members, part, finer)
            gap, error = 0, float(finer.errors.max())
    solution.errors[members] = (inherited + error + gap) * (1 + 2**-20) if gap <= precision else math.inf


def _policy_in(part: Part, policy: States) -> States:
    own, chosen = np.full(len(part.states), NONE), np.flatnonzero(policy[part.row_states] == part.rows)
    own[part.problem.matrix.row_states()[chosen]] = chosen
    return own


def _gap_without_plateaus(problem: Problem, guess: States, step: float, effort: Effort) -> tuple[float, float]:
    """How far the optimum can be from `problem.known`, and the error of that figure.

    A policy can stay very long among states of equal value, and the slack of a proof adds up there. Letting runs move
    among them for free can only improve the optimum, so that gives a bound too, and it has no such stay.
    """
    matrix, values, states = problem.matrix, problem.known, states_in(problem.unknown)
    ordered = states[np.argsort(values[states], kind="stable")]
    starts = np.append(True, np.diff(values[ordered]) > step * (values[ordered[1:]] + _NEGLIGIBLE))
    classes = np.full(matrix.states, NONE)
    classes[ordered] = ordered[starts][np.cumsum(starts) - 1]
    part = part_of(replace(problem, classes=classes), states, values)
    merged = part.problem
    components = find_components(merged.matrix, merged.unknown)
    free = np.ones(merged.matrix.rows, dtype=np.bool_)
    if merged.rewards is not None and not problem.maximise:
        free = merged.rewards == 0
    classes, staying = end_components(components, free)
    earned = problem.rewards if problem.maximise else None
    if earned is not None and np.count_nonzero(earned[part.rows[~staying]]) < np.count_nonzero(earned):
        return math.inf, 0
    relaxed = replace(Solution.start(merged), policy=_policy_in(part, guess))
    _optimise.solve(replace(merged, classes=classes), relaxed, components, _DOUBLES, effort, None)
    distance = abs(relaxed.values[part.places] - values[states]) / (values[states] + _NEGLIGIBLE)
    error = float(relaxed.errors.max())
    # Beyond what the sizes explain, the error is a gap that this proof has left.
    return (float(distance.max()), error) if error <= 1e-9 else (float(distance.max()) + error, 0)


def _in_long_numbers(problem: Problem, guess: States, effort: Effort) -> Solution | None:
    """The solution with ever more bits and at last in rationals, or None if the size allows none that succeeds."""
    from gmpy2 import context, mpfr, mpq

    components, edges = find_components(problem.matrix, problem.unknown), problem.matrix.transitions
    for bits in (*_BITS, 0):
        if edges > (_MOST_BIT_EDGES / bits if bits else _MOST_RATIONAL_EDGES):
            continue
        with context(precision=bits or _BITS[0]):
            finer = _converted(problem, np.frompyfunc(mpfr if bits else mpq, 1, 1))
            unit = mpfr(2) ** -bits if bits else mpq(0)
            solution, failures = replace(Solution.start(finer), policy=guess), list[Any]()
            rounding = np.array([unit, unit, 0 * unit, 0 * unit])
            _optimise.solve(finer, solution, components, rounding, effort, lambda *span: failures.append(span))  # noqa: B023
        if not failures:
            return solution
        if any(error == math.inf for *_, error in failures):
            break
    return None


def _adopt(solution: Solution, members: States, part: Part, finer: Solution) -> None:
    from gmpy2 import mpfr

    # Unlike a rational, a long float that is too large becomes infinite without an exception.
    solution.values[members] = np.frompyfunc(mpfr, 1, 1)(finer.values[part.places]).astype(np.float64)
    chosen = finer.policy[part.problem.unknown]
    solution.policy[members] = NONE
    solution.policy[part.row_states[chosen]] = part.rows[chosen]


def _converted(problem: Problem, convert: Callable[[Numbers], Numbers]) -> Problem:
    matrix = replace(problem.matrix, weights=convert(problem.matrix.weights))
    rewards = None if problem.rewards is None else convert(problem.rewards)
    return replace(problem, matrix=matrix, known=convert(problem.known), rewards=rewards)
