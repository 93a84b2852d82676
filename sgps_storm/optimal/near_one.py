"""Policies for goals that are almost sure. Doubles near 1 cannot tell a small chance of missing from a smaller one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import NONE, States, mask_of
from sgps_storm.linear.equations import Effort
from sgps_storm.optimal.equations import solve
from sgps_storm.optimal.problem import Problem, Solution


def by_complements(
    problem: Problem,
    solution: Solution,
    roots: States,
    effort: Effort,
    precision: float,
    announce: Callable[[int], None],
) -> Solution:
    """The solution of a probability, with a policy that also optimises 1 minus that from the roots.

    The policy is changed where the probability is above 1/2, and is kept only if it attains the proven values.
    """
    values, errors = solution.values, solution.errors
    solved = problem.unknown & np.isfinite(errors)
    likely = solved & (values > 0.5)
    # Adding this to all values favours no policy, and spares the digits that no root needs.
    least = max(float((1 - values[roots] - errors[roots]).min()), 0)
    missing = replace(problem, maximise=not problem.maximise, unknown=likely, known=np.maximum(1 - values, 0) + least)
    start = replace(Solution.start(missing), policy=solution.policy.copy())
    found = solve(missing, None, effort, precision, announce, start)
    policy = np.where(np.isfinite(found.errors), found.policy, solution.policy)
    if np.array_equal(policy, solution.policy):
        return solution
    chain = replace(problem, unknown=solved, allowed=mask_of(policy[policy != NONE], problem.matrix.rows))
    attained = solve(chain, None, effort, precision)
    doubts = (errors + np.minimum(attained.errors, precision)) * values + np.minimum(values, 1 - values) * precision
    is_attained = (abs(attained.values - values) <= doubts) & (attained.errors <= precision)
    return replace(solution, policy=policy) if is_attained[solved].all() else solution
