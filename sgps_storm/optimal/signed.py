"""Policy iteration on rewards of both signs, and the proof of its result.

A policy's value is the difference of two solutions that are each found without subtraction. That is one bound on the
maximum. The other is a vector that no row can improve. Where doubles find none that is near, longer numbers do.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from sgps_storm.base._constants import STEP_ERROR
from sgps_storm.base.arrays import (
    LEAST_DOUBLE,
    Mask,
    Matrix,
    Numbers,
    States,
    filled,
    items_of,
    lengths_of,
    mask_of,
    offsets_of,
    reduce_rows,
    states_in,
)
from sgps_storm.base.progress import poll
from sgps_storm.base.records import record
from sgps_storm.graph.components import Components, find_components, reaching
from sgps_storm.linear.equations import Effort, solve
from sgps_storm.optimal import _relative
from sgps_storm.optimal.equations import THOROUGH, quickest_rows
from sgps_storm.optimal.relative import Sweeper

DOUBLE_UNIT = 2.0**-53
_ROW_ERROR = 2.0**-45
"""The relative error of the model's own numbers."""
_UNDERFLOW, _NEGLIGIBLE_GAP = 1e-303, 1e-299
"""More than a row can lose to underflow; and a gap that will do whatever the value."""
_MOST_BIT_EDGES = 2e8
"""Edges times bits. A larger problem is not solved with so many bits."""
_FEW_EDGES = 2**16
"""With no more edges, solving takes moments, and is thorough."""
_LEAST_FOR_SHORTCUT = _FEW_EDGES + 1
_LEAST_FOR_HASTE, _SWEEPS_AHEAD = 2**12, 12
"""With so many edges, a first attempt starts from a hasty policy, and looks so many sweeps ahead of each evaluation."""
_PROOF_ATTEMPTS = 4
_PATIENCE = 32
"""A leap is tried after each run of so many improvements."""


class Unsolved(Exception):
    """A policy's chain has no solution in this type of number."""


class Evaluation(NamedTuple):
    """What a policy gets from each state."""

    rows: States
    earned: Numbers
    paid: Numbers
    """The value is `earned - paid`."""
    error: float
    """Relative to each of the two."""
    potential: Numbers
    """What rows are compared by: the value itself for a total, the bias for an average."""
    size: Numbers
    """The sum of the absolute terms of `potential`."""


class Proven(NamedTuple):
    """A policy, and how much better the best one can be."""

    rows: States
    earned: Numbers
    paid: Numbers
    error: float
    gaps: Numbers


@record
class Signed:
    """The greatest expected total of `earned - paid`, over the policies that reach a state without rows.

    Those states come last. Every policy that can miss them must lose without bound. No row is empty, and the diagonal
    is never read.
    """

    matrix: Matrix
    earned: Numbers
    paid: Numbers

    @cached_property
    def row_states(self) -> States:
        return self.matrix.row_states()

    @cached_property
    def edge_states(self) -> States:
        return np.repeat(self.row_states, lengths_of(self.matrix.offsets))

    @cached_property
    def sweeper(self) -> Sweeper:
        return Sweeper(self.matrix)

    @property
    def depth(self) -> int:
        """The most states whose rounding errors add up in one value."""
        return self.matrix.states

    def converted(self, convert: Callable[[Numbers], Numbers]) -> Self:
        """The same problem in another type of number."""
        matrix = replace(self.matrix, weights=convert(self.matrix.weights))
        return replace(self, matrix=matrix, earned=convert(self.earned), paid=convert(self.paid))

    def first_policy(self, *, hasty: bool = False) -> States:
        """One that hurries to the states without rows. A `hasty` one costs far less, but may be too slow to solve."""
        inner = mask_of(self.row_states, self.matrix.states)
        if hasty:
            return self.drifting(~inner)
        return quickest_rows(find_components(self.matrix), ~inner, np.ones(self.matrix.rows, dtype=np.bool_))[inner]

    def drifting(self, goal: Mask) -> States:
        """For each state with rows: of those that may bring it closer to `goal`, the one that does most on average."""
        matrix, distances = self.matrix, _relative.distances(self.matrix, self.edge_states, states_in(goal))
        gains = distances[self.edge_states] - distances[matrix.targets]
        is_closer = reduce_rows(np.logical_or, gains > 0, matrix.offsets)
        return greatest(np.where(is_closer, self.sums(gains), -np.inf), self.row_states)

    def ahead(self, found: Evaluation) -> States:
        """The policy that some sweeps of value iteration make of an evaluated one, in doubles."""
        rewards, rows = self.earned - self.paid - self.charges(found)[0], found.rows.copy()
        self.sweeper.improve(rewards, found.potential.copy(), rows, _SWEEPS_AHEAD)
        return rows

    def evaluate(self, rows: States, effort: Effort) -> Evaluation:
        """`rows` has one for each state that has any."""
        chain = self.chain(rows)
        unknown, components = np.arange(chain.states) < len(rows), find_components(chain)
        if unknown[components.bottom_states()[1]].any():
            raise Unsolved
        zeros = filled(chain.states - len(rows), 0, chain.exact)
        sides = [np.append(each[rows], zeros) for each in (self.earned, self.paid)]
        (earned, paid), error = totals(components, unknown, sides, effort)
        if not chain.exact:
            earned, paid = (
                np.maximum(found, LEAST_DOUBLE * reaching(components, side > 0))
                for found, side in zip((earned, paid), sides, strict=True)
            )
        return Evaluation(rows, earned, paid, error, earned - paid, earned + paid)

    def shortcut(self, effort: Effort) -> tuple[States, Evaluation | None] | None:
        """A policy that is likely to be optimal, if one is quickly found, and its evaluation if that is too."""
        return None

    def leap(self, last: Evaluation, rows: States, effort: Effort, *, or_tied: bool = False) -> Evaluation | None:
        """A better policy than `last`, if its improvement `rows` points to one that is many more improvements away."""
        return None

    def charges(self, found: Evaluation) -> tuple[Any, Any]:
        """What each row is charged for its time, and the sum of the absolute terms of that."""
        return 0, 0

    def bound(self, found: Evaluation, excess: Numbers) -> Numbers:
        """An upper bound for each state, if no row improves on `found.potential` by more than its `excess`."""
        return found.potential if (excess <= 0).all() else np.full(self.matrix.states, np.inf)

    def advantages(self, found: Evaluation, unit: Any) -> tuple[Numbers, Numbers]:
        """By how much each row improves on the potential, and a bound on the rounding error of that."""
        matrix = self.matrix
        changes = found.potential[matrix.targets] - found.potential[self.edge_states]
        charges, their_sizes = self.charges(found)
        advantages = self.earned - self.paid - charges + self.sums(changes)
        if not unit:
            return advantages, 0 * advantages
        sizes = self.earned + self.paid + their_sizes + self.sums(abs(changes))
        rounding = sizes * (lengths_of(matrix.offsets) + 8) * unit
        if not matrix.exact:
            is_touched = reduce_rows(np.logical_or, changes != 0, matrix.offsets)
            rounding += _UNDERFLOW * (is_touched | (sizes > 0))
            if not np.isfinite(rounding).all():
                raise Unsolved
        return advantages, rounding

    def chain(self, rows: States) -> Matrix:
        offsets, edges = items_of(self.matrix.offsets, rows)
        offsets = np.append(offsets, np.repeat(offsets[-1], self.matrix.states - len(rows)))
        return Matrix(offsets, self.matrix.targets[edges], self.matrix.weights[edges])

    def sums(self, on_edges: Numbers) -> Numbers:
        """For each row, the sum of these numbers by the weights."""
        return reduce_rows(np.add, self.matrix.weights * on_edges, self.matrix.offsets)


def totals(components: Components, unknown: Mask, sides: list[Numbers], effort: Effort) -> tuple[list[Numbers], float]:
    """The expected sum of each side until a known state, and the relative error."""
    zero = filled(1, 0, components.matrix.exact)
    for tolerance in (effort.tolerance, effort.enough):
        found = [np.where(unknown, side, zero) for side in sides]
        wanted = [side for side in found if side.any()]
        own = replace(effort, tolerance=max(tolerance, effort.tolerance), enough=0)
        error = float(solve(components, unknown, wanted, own).max()) if wanted and unknown.any() else 0
        if error < np.inf:
            if not (components.matrix.exact or all(np.isfinite(side).all() for side in wanted)):
                break
            return found, error
    raise Unsolved


def maximum(
    problem: Signed,
    rows: States | None,
    effort: Effort,
    precision: float,
    announce: Callable[[int], None],
    error: float = 0,
    others: Sequence[States] = (),
) -> Proven:
    """An optimal policy, by iteration from `rows` if given. Raises `Unsolved` if none is proven within `precision`.

    `error` is the relative one of the rewards. `announce` is told the size of a large problem that needs long numbers.
    Before that, it starts again from each of the policies `others`, as only the way from `rows` may be stiff.
    """
    effort, edges = replace(effort, enough=precision / 16), problem.matrix.transitions
    with np.errstate(all="ignore"):
        if problem.matrix.exact:
            from gmpy2 import mpq

            rows = problem.first_policy() if rows is None else rows
            problem = problem.converted(np.frompyfunc(mpq, 1, 1))
            found = _Iteration(problem, 0, effort).run(_guess(problem, rows, effort))[0]
            return Proven(found.rows, found.earned, found.paid, 0, 0 * found.earned)
        # Under these rewards, no policy has a lower value than it has in the model before rounding.
        error += _ROW_ERROR + 2 * STEP_ERROR * problem.depth
        given, problem = problem, replace(problem, earned=problem.earned * (1 + error), paid=problem.paid * (1 - error))
        # A gap far below that error would not narrow the bounds.
        enough = max(precision, error) / 4
        aim = enough * (THOROUGH if edges <= _FEW_EDGES else 1)
        iteration, proven = _Iteration(problem, DOUBLE_UNIT, effort, aim), None
        if edges >= _LEAST_FOR_SHORTCUT and (guess := problem.shortcut(effort)):
            proven = (guess[1] and _confirmed(problem, guess[1], enough)) or iteration.proven(guess[0], enough)
        if edges >= _LEAST_FOR_HASTE and not proven:
            hasty = _Iteration(problem, DOUBLE_UNIT, effort, aim, looks_ahead=True)
            proven = hasty.proven(given.first_policy(hasty=True) if rows is None else rows, enough)
        for each in (rows, *others):
            proven = proven or iteration.proven(given.first_policy() if each is None else each, enough)
        if not proven:
            if edges > _FEW_EDGES:
                announce(problem.matrix.states)
            proven = _in_long_numbers(problem, iteration.rows, effort, aim, enough)
    earned, paid = proven.earned / (1 + error), proven.paid / (1 - error)
    return Proven(proven.rows, earned, paid, (proven.error + error) * (1 + 4 * error + 2**-20), proven.gaps)


def _guess(problem: Signed, rows: States, effort: Effort) -> States:
    """A policy that is found in doubles. Rationals mostly just have to confirm it."""
    try:
        rough = problem.converted(lambda values: values.astype(np.float64))
        return _Iteration(rough, DOUBLE_UNIT, effort).run(rows)[0].rows if rough.matrix.weights.min() > 1e-100 else rows
    except (Unsolved, OverflowError):
        return rows


def _in_long_numbers(problem: Signed, rows: States, effort: Effort, aim: float, enough: float) -> Proven:
    """Solves with ever more bits and at last in rationals. Returns doubles."""
    from sgps_storm.optimal.long_numbers import as_doubles, long_effort, long_types

    def rounded(values: Numbers) -> Numbers:
        return np.asarray(np.maximum(as_doubles(values), LEAST_DOUBLE * (values > 0)))

    for long in long_types(problem.matrix.transitions, _MOST_BIT_EDGES):
        with long.arithmetic():
            iteration = _Iteration(problem.converted(long.convert), long.unit, long_effort(effort), aim)
            if found := iteration.proven(rows, enough):
                return Proven(found.rows, rounded(found.earned), rounded(found.paid), found.error, rounded(found.gaps))
            rows = iteration.rows
    raise Unsolved


class _Iteration:
    """Policy iteration in one type of number, in which an operation has the relative error `unit`."""

    def __init__(
        self, problem: Signed, unit: Any, effort: Effort, aim: float = 0, *, looks_ahead: bool = False
    ) -> None:
        self._problem, self._unit, self._effort, self._aim = problem, unit, effort, aim
        self._looks_ahead = looks_ahead
        self.rows: States
        """The last policy that has been evaluated."""

    def proven(self, rows: States, enough: float) -> Proven | None:
        """None unless the gaps come within `enough`, relatively.

        If the policy's own potential proves too little, each row is paid more than rounding can add to it. The optimal
        potential for those rewards is then one that no row improves under the true ones.
        """
        problem, self.rows = self._problem, rows
        try:
            found, bound, noise = self.run(rows)
            slack, other = 0 * noise, found
            for _ in range(_PROOF_ATTEMPTS):
                if _is_near(found, bound, enough):
                    break
                slack = np.maximum(2 * slack, 8 * noise)
                raised = _Iteration(replace(problem, earned=problem.earned + slack), self._unit, self._effort)
                other, _, noise = raised.run(other.rows)
                advantages, rounding = problem.advantages(other, self._unit)
                bound = np.minimum(bound, problem.bound(other, advantages + rounding))
        except Unsolved:
            return None
        return _within(found, bound, enough)

    def run(self, rows: States) -> tuple[Evaluation, Numbers, Numbers]:
        """The last policy, an upper bound on the optimum, and for each row the advantage that may be only rounding."""
        problem, owners, seen = self._problem, self._problem.row_states, set[int]()
        found = problem.evaluate(rows, self._effort)
        while True:
            self.rows = rows = found.rows
            advantages, rounding = problem.advantages(found, self._unit)
            bound, noise = problem.bound(found, advantages + rounding), rounding
            if self._unit:
                sizes = found.size[problem.matrix.targets] + found.size[problem.edge_states]
                doubts = problem.sums(sizes * (problem.matrix.targets != problem.edge_states))
                noise = rounding + 4 * self._unit * doubts + abs(advantages[rows])[owners]
            better = states_in(advantages > 2 * noise)
            # Rounding can make it go round in a circle.
            is_repeated = self._unit and hash(rows.tobytes()) in seen
            if not len(better) or is_repeated or (self._aim and _is_near(found, bound, self._aim)):
                return found, bound, noise
            seen.add(hash(rows.tobytes()))
            rows = problem.ahead(found) if self._looks_ahead and len(seen) < _PATIENCE else rows
            if hash(rows.tobytes()) in seen:
                rows, best = found.rows.copy(), greatest(advantages[better], owners[better])
                rows[owners[better[best]]] = better[best]
            poll()
            found = self._after(found, rows, is_slow=len(seen) % _PATIENCE == 0)

    def _after(self, last: Evaluation, rows: States, *, is_slow: bool) -> Evaluation:
        """The evaluation of the improved policy, or a leap if the iteration is slow or that has no solution."""
        problem, effort = self._problem, self._effort
        try:
            return (is_slow and problem.leap(last, rows, effort)) or problem.evaluate(rows, effort)
        except Unsolved:
            if not is_slow and (found := problem.leap(last, rows, effort, or_tied=True)):
                return found
            raise


def _confirmed(problem: Signed, found: Evaluation, enough: float) -> Proven | None:
    """What the potential proves as it is, in doubles."""
    try:
        return _within(found, problem.bound(found, np.add(*problem.advantages(found, DOUBLE_UNIT))), enough)
    except Unsolved:
        return None


def _within(found: Evaluation, bound: Numbers, enough: float) -> Proven | None:
    gaps = np.maximum(bound - (found.earned - found.paid), 0)
    return Proven(*found[:4], gaps) if _is_near(found, bound, enough) else None


def _is_near(found: Evaluation, bound: Numbers, share: float) -> bool:
    return bool((bound - (found.earned - found.paid) <= share * (found.earned + found.paid) + _NEGLIGIBLE_GAP).all())


def greatest(values: Numbers, groups: States) -> States:
    """The place of the first greatest value of each group. The groups must ascend."""
    is_first = np.append(True, groups[1:] != groups[:-1])
    numbers = np.cumsum(is_first) - 1
    places = states_in(values == np.maximum.reduceat(values, np.flatnonzero(is_first))[numbers])
    return places[offsets_of(np.bincount(numbers[places]))[:-1]]
