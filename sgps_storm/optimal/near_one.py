"""Policies for goals that are almost sure. Doubles near 1 cannot tell a small chance of missing from a smaller one."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import NONE, States, mask_of
from sgps_storm.graph.components import find_components
from sgps_storm.linear.equations import Effort
from sgps_storm.optimal import _optimise
from sgps_storm.optimal.equations import solve
from sgps_storm.optimal.problem import CHEAP_EDGES, DOUBLES, Gaps, Problem, Solution, mirrored


def by_complements(problem: Problem, solution: Solution, roots: States, effort: Effort, precision: float) -> Solution:
    """The solution of a probability, with a policy that also optimises 1 minus that from the roots.

    The policy is changed where the probability is above 1/2, and is kept only if it attains the proven values.
    In a large and stiff MDP, it is as good for the complement as doubles can tell.
    """
    values, errors = solution.values, solution.errors
    likely = problem.unknown & (values > 0.5) & np.isfinite(errors)
    missing = replace(mirrored(replace(problem, known=values), 1), unknown=likely)
    found, components = (
        replace(Solution.start(missing), policy=solution.policy.copy()),
        find_components(problem.matrix, likely),
    )
    if problem.matrix.transitions <= CHEAP_EDGES:
        solve(missing, components, effort, precision, start=found)
    else:

        def go_on(begin: int, end: int, error: float, *_: float) -> None:
            found.errors[components.order[begin:end]] = error

        least = max(float((1 - values[roots] - errors[roots]).min()), 0)
        gaps = Gaps(effort.tolerance, precision, precision, least)
        _optimise.solve(missing, found, components, DOUBLES, effort, gaps, go_on)
    policy = np.where(np.isfinite(found.errors), found.policy, solution.policy)
    if np.array_equal(policy, solution.policy):
        return solution
    solved = problem.unknown & np.isfinite(errors)
    chain = replace(problem, unknown=solved, allowed=mask_of(policy[policy != NONE], problem.matrix.rows))
    attained = solve(chain, None, effort, precision)
    doubts = (errors + np.minimum(attained.errors, precision)) * values
    is_attained = (abs(attained.values - values) <= doubts) & (attained.errors <= precision)
    return replace(solution, policy=policy) if is_attained[solved].all() else solution
