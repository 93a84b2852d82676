"""Solves the Bellman equations of an objective, but not for the states that an earlier goal has solved."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import NONE, Mask, States, mask_of, states_in
from sgps_storm.base.errors import LimitError
from sgps_storm.base.progress import phase
from sgps_storm.graph.components import reaching
from sgps_storm.optimal.equations import solve
from sgps_storm.optimal.problem import Solution
from sgps_storm.solve.memory import Known, Memory
from sgps_storm.solve.objectives import Objective
from sgps_storm.solve.question import NEAR_ONE, Context


def solution_of(
    objective: Objective, memory: Memory, context: Context, *, thorough: bool = False, guess: States | None = None
) -> Solution:
    """The optimal values and rows. An error is infinite where no policy is proven optimal.

    Without `thorough`, a large MDP is solved only to the precision. `guess` is a policy to start from.
    """
    problem, product = objective.problem, objective.mdp.product
    start = None if guess is None else replace(Solution.start(problem), policy=guess.copy())
    announce = context.warn_of_long_numbers
    if known := memory.solved(problem.unknown):
        assert known.policy is not None
        return Solution(known.parts[0], known.errors, known.policy)
    with phase("erase", context.stats.seconds):
        if recalled := memory.recalled(product.pairs, problem.unknown):
            start, left = _resumed(objective, *recalled)
            problem = replace(problem, unknown=left, known=start.values)
        if start and not problem.unknown.any():
            solution = start
        else:
            components, precision = objective.mdp.components, context.options.precision / 2
            solution = solve(problem, components, context.effort(), precision, announce, start, thorough=thorough)
    unknown = objective.problem.unknown
    memory.keep(Known(product.pairs, unknown, [solution.values], solution.errors, solution.policy, product.choices))
    return solution


def proven_solution(
    objective: Objective, memory: Memory, context: Context, *, thorough: bool = True, guess: States | None = None
) -> Solution:
    """The same, for work that needs a value or a policy from each root."""
    solution = solution_of(objective, memory, context, thorough=thorough, guess=guess)
    if not objective.solved(solution).is_finished:
        raise too_stiff()
    return solution


def too_stiff() -> LimitError:
    return LimitError("No policy could be proven optimal: the MDP is too stiff. Try --exact or a coarser --precision.")


def surest(objective: Objective, solution: Solution, context: Context) -> Solution:
    """If a root's probability is too near 1 to show whether the policy is optimal for its complement, one that is."""
    problem, roots = objective.problem, objective.mdp.product.roots
    if objective.infinite is not None or problem.matrix.exact:
        return solution
    missing, precision = 1 - solution.values[roots], context.options.precision / 2
    roots = roots[(missing < 1 - NEAR_ONE) & (solution.errors[roots] > precision * missing)]
    if not len(roots):
        return solution
    from sgps_storm.optimal.near_one import by_complements

    with phase("erase", context.stats.seconds):
        return by_complements(problem, solution, roots, context.effort(), precision, context.warn_of_long_numbers)


def _resumed(objective: Objective, known: Known, old: States, new: States) -> tuple[Solution, Mask]:
    """A solution in which the states `new` are as `old` were, and the states that are still to be solved."""
    problem, choices = objective.problem, objective.mdp.product.choices
    assert choices is not None
    assert known.policy is not None
    assert known.choices is not None
    solution, taken, chosen = Solution.start(problem), mask_of(new, len(problem.unknown)), known.policy[old]
    states, has_row = new[chosen != NONE], chosen != NONE
    rows = (chosen[has_row] - known.choices[old[has_row]] + choices[states]).astype(np.uint32)
    if problem.classes is not None and objective.staying is not None:
        # A copy of a state that only leads into its end component has chosen a row that stays in it.
        states, rows = states[~objective.staying[rows]], rows[~objective.staying[rows]]
    solution.policy[states] = rows
    # The proof is for one policy, so copies must agree: on the row of a state, and on the way out of an end component.
    doubtful = mask_of(states[solution.policy[states] != rows], len(taken)) | taken & ~_has_one_row(objective, solution)
    if doubtful.any():
        taken &= ~reaching(objective.mdp.components, doubtful)
        solution.policy[~taken], old, new = NONE, old[taken[new]], new[taken[new]]
    solution.values[new], solution.errors[new] = known.parts[0][old], known.errors[old]
    return solution, problem.unknown & ~taken


def _has_one_row(objective: Objective, solution: Solution) -> Mask:
    """The states that have a row, or whose end component has just one."""
    classes, found = objective.problem.classes, solution.policy != NONE
    if classes is not None:
        inside = states_in(classes != NONE)
        found[inside] = np.bincount(classes[inside[found[inside]]], minlength=len(classes))[classes[inside]] == 1
    return np.asarray(found)
