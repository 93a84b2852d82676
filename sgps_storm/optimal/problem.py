"""The Bellman equations of an MDP: x = Ax + b, in which each state picks its best row."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import NONE, Mask, Matrix, Numbers, States, distinct, items_of, offsets_of, owners
from sgps_storm.base.errors import OVERFLOW, BeyondDoubles
from sgps_storm.base.records import record
from sgps_storm.linear.equations import Errors

NEGLIGIBLE = 1e-295
"""A gap is relative to the value plus this, or less."""
_DOUBLES = 2.0**-53, float(np.finfo(np.longdouble).eps) / 2, 2.0**-1060


@record
class Problem:
    """A stochastic shortest path problem: the optimal expected reward, plus the value of the first known state.

    The optimum is over the policies that leave the `unknown` states almost surely, and there must be one.
    Whatever else a run can do for ever among them must be within one class, or when minimising have a cost.
    """

    matrix: Matrix
    maximise: bool
    unknown: Mask
    known: Numbers
    """The value of each other state. No number is negative."""
    rewards: Numbers | None = None
    """For each row."""
    allowed: Mask | None = None
    classes: States | None = None
    """The end components in which a run moves for free, as `end_components` gives them. Each counts as one state."""
    has_guess: bool = False
    """Whether `known` has nearly the optimal values of the unknown states."""


@record
class Solution:
    """The optimal values, their relative errors, and a memoryless deterministic policy."""

    values: Numbers
    errors: Errors
    policy: States
    """A row for each unknown state, but in a class only for the state from which it is left. Else NONE."""

    @staticmethod
    def start(problem: Problem) -> "Solution":
        count = problem.matrix.states
        return Solution(problem.known.copy(), np.zeros(count, dtype=np.float32), np.full(count, NONE, np.uint32))


@record
class Gaps:
    """How far from the optimum a policy may be, relatively. Components share `aim` and `enough` by their sizes."""

    finest: float
    """No component needs a smaller gap."""
    aim: float = 0
    enough: float = 0
    """What will do where the aim is missed."""
    negligible: float = NEGLIGIBLE
    """In doubles, a gap is relative to the value plus this."""

    @property
    def rounding(self) -> NDArray[np.float64]:
        """How doubles round, as in `Rounding` of policies.hpp."""
        return np.array((*_DOUBLES, self.negligible))


@record
class Subproblem:
    """Some unknown states as a problem of their own. Each class is one state, and no row has a self-loop."""

    problem: Problem
    states: States
    """For each of its states, one that it stands for. Those of known value come last, and have no rows."""
    places: NDArray[np.intp]
    """For each of the states that it was made from, its own."""
    rows: NDArray[np.intp]
    """For each of its rows, the original."""
    row_states: States

    def own_policy(self, policy: States) -> States:
        """A policy of the original in its own numbers."""
        own, chosen = np.full(len(self.states), NONE), np.flatnonzero(policy[self.row_states] == self.rows)
        own[self.problem.matrix.row_states()[chosen]] = chosen
        return own


def part_of(problem: Problem, members: States, values: Numbers) -> Subproblem:
    """The sub-MDP of `members`, with each class collapsed.

    `members` has each class whole or not at all. `values` are those of the states that they lead to.
    """
    matrix = problem.matrix
    assert matrix.choices is not None

    def leaders(states: States) -> States:
        if problem.classes is None:
            return states
        return np.where((problem.classes[states] == NONE) | ~problem.unknown[states], states, problem.classes[states])

    inner = distinct(leaders(members))
    places = np.searchsorted(inner, leaders(members))
    ordered = members[np.argsort(places, kind="stable")]
    first_rows, rows = items_of(matrix.choices, ordered)
    row_states = ordered[owners(first_rows)]
    if problem.allowed is not None:
        rows, row_states = rows[problem.allowed[rows]], row_states[problem.allowed[rows]]
    offsets, edges = items_of(matrix.offsets, rows)
    targets, sources = leaders(matrix.targets[edges]), leaders(row_states)
    onward = targets != sources[owners(offsets)]
    offsets, targets = offsets_of(onward)[offsets], targets[onward]
    leaves = offsets[1:] > offsets[:-1]
    numbers = np.searchsorted(inner, targets)
    outside = inner.take(numbers, mode="clip") != targets
    outer = distinct(targets[outside])
    numbers[outside] = len(inner) + np.searchsorted(outer, targets[outside])
    states = np.concatenate((inner, outer))
    own = Matrix(
        np.append(offsets[:-1][leaves], offsets[-1]),
        numbers.astype(np.uint32),
        matrix.weights_of(rows)[onward],
        choices=offsets_of(np.bincount(np.searchsorted(inner, sources[leaves]), minlength=len(states))),
    )
    rewards = None if problem.rewards is None else problem.rewards[rows[leaves]]
    smaller = Problem(own, problem.maximise, np.arange(len(states)) < len(inner), values[states], rewards)
    return Subproblem(smaller, states, places, rows[leaves], row_states[leaves])


def refuse_overflow(values: Numbers) -> None:
    """A row that leads to such a state would seem infinite, though with a tiny probability it can be the best."""
    if values.max(initial=0) == np.inf:
        raise BeyondDoubles(OVERFLOW)


def converted(problem: Problem, convert: Callable[[Numbers], Numbers]) -> Problem:
    """The same problem in another type of number."""
    # Reading a huge double, MPFR sets the processor's flag for an overflow, and NumPy would warn of that.
    with np.errstate(over="ignore"):
        matrix = replace(problem.matrix, weights=convert(problem.matrix.weights))
        rewards = None if problem.rewards is None else convert(problem.rewards)
        return replace(problem, matrix=matrix, known=convert(problem.known), rewards=rewards)
