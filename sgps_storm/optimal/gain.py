"""The greatest long-run ratio of reward to time in each end component, by policy iteration on gain and bias.

For any vector h, the gain is at most g if `reward - g time + Ph <= h` for every row (Odoni, 1969).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sgps_storm.base._constants import STEP_ERROR
from sgps_storm.base.arrays import (
    LEAST_DOUBLE,
    NONE,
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
from sgps_storm.base.records import record
from sgps_storm.graph.components import Components, end_components, find_components, reaching
from sgps_storm.linear.equations import Effort
from sgps_storm.linear.long_run import frequent_states
from sgps_storm.optimal.equations import quickest_rows
from sgps_storm.optimal.relative import settle
from sgps_storm.optimal.signed import DOUBLE_UNIT, Evaluation, Signed, Unsolved, greatest, totals


@record
class Recurrent(Signed):
    """End components side by side, with only the rows that stay in them. No policy can keep time from passing."""

    times: Numbers
    """Of each row."""
    groups: States
    """The number of each state's end component. They ascend."""

    @cached_property
    def _components(self) -> Components:
        return find_components(self.matrix)

    @cached_property
    def _row_groups(self) -> States:
        return self.groups[self.row_states]

    @cached_property
    def _first_rows(self) -> Any:
        return offsets_of(np.bincount(self._row_groups))[:-1].astype(np.intp)

    @cached_property
    def _ceiling(self) -> Numbers:
        """The bound that the bias 0 gives."""
        return self._fastest(self.earned - self.paid, self.times)

    @property
    def depth(self) -> int:
        return int(np.bincount(self.groups).max())

    def converted(self, convert: Callable[[Numbers], Numbers]) -> Self:
        return replace(super().converted(convert), times=convert(self.times))

    def first_policy(self, *, hasty: bool = False) -> States:
        """One that hurries to the best rows. Where nothing is earned, it stays for free if it can."""
        owners, is_timed, balances = self.row_states, self.times > 0, self.earned - self.paid
        rates = np.where(is_timed | (balances > 0), balances / np.where(is_timed, self.times, 1), -np.inf)
        best = rates == np.maximum.reduceat(rates, self._first_rows)[self._row_groups]
        lasting = end_components(self._components, best | (balances == 0) & ~is_timed)[1]
        best = states_in(np.where(np.logical_or.reduceat(lasting, self._first_rows)[self._row_groups], lasting, best))
        rows = np.full(self.matrix.states, NONE)
        rows[owners[best]] = best
        return np.where(rows != NONE, rows, self.drifting(rows != NONE)) if hasty else self._steered(rows, rows != NONE)

    def evaluate(self, rows: States, effort: Effort) -> Evaluation:
        """The policy is first changed so that all runs end in the best of its bottom components.

        The gain is that of a cycle through a frequent state, and the bias is counted up to that state.
        """
        chain = self.chain(rows)
        components = find_components(chain)
        offsets, states = components.bottom_states()
        anchors = frequent_states(chain, offsets, states)
        unknown = ~mask_of(anchors, chain.states)
        if is_split := len(anchors) > self.groups[-1] + 1:
            unknown &= mask_of(states, chain.states)
        sides = [each[rows] for each in (self.earned, self.paid, self.times)]
        until, error = totals(find_components(chain, unknown), unknown, sides, effort)
        starts, edges = items_of(chain.offsets, anchors)
        earned, paid, time = (
            side[anchors] + reduce_rows(np.add, chain.weights[edges] * later[chain.targets[edges]], starts)
            for side, later in zip(sides, until, strict=True)
        )
        earned, paid = earned / time, paid / time
        if not chain.exact:
            earned, paid = (
                np.maximum(gain, LEAST_DOUBLE * reduce_rows(np.logical_or, side[states] > 0, offsets))
                for gain, side in zip((earned, paid), sides, strict=False)
            )
        order = np.argsort(self.groups[anchors], kind="stable")
        if is_split:
            others = mask_of(anchors, chain.states)
            others[anchors[order[greatest((earned - paid)[order], self.groups[anchors[order]])]]] = False
            return self.evaluate(self._steered(rows, ~reaching(components, others)), effort)
        earned, paid = earned[order][self.groups], paid[order][self.groups]
        bias, size = until[0] - until[1] - (earned - paid) * until[2], until[0] + until[1] + (earned + paid) * until[2]
        return Evaluation(rows, earned, paid, 2 * (error + STEP_ERROR) * (1 + 2 * error), bias, size)

    def shortcut(self, effort: Effort) -> tuple[States, Evaluation | None] | None:
        """By value iteration. As from `evaluate`, an evaluated policy has one bottom component in each group."""
        tolerance = effort.enough / 16
        if not (settled := settle(self, tolerance)):
            return None
        rows, bias = settled
        chain = self.chain(rows)
        offsets, recurring = find_components(chain).bottom_states()
        if not self.times.all() or len(offsets) - 1 > self.groups[-1] + 1:
            return rows, None
        chain, zeros = replace(chain, choices=np.arange(chain.states + 1, dtype=np.uint64)), np.zeros(chain.states)
        sides, gains, error = (self.earned[rows], self.paid[rows]), [zeros, zeros], 0.0
        for number, side in enumerate(sides):
            if side[recurring].any():
                own = Recurrent(chain, side, zeros, self.times[rows], self.groups)
                settled = settle(own, tolerance) if sides[1 - number].any() else (rows, -bias if number else bias)
                if not settled:
                    return rows, None
                gains[number], own_error = own._enclosed(settled[1])
                error = max(error, own_error)
        return rows, Evaluation(rows, gains[0], gains[1], error, bias, abs(bias)) if error <= effort.enough else None

    def _enclosed(self, bias: Numbers) -> tuple[Numbers, float]:
        """The gain of a chain that pays nothing, and its relative error, by the bounds that any `bias` gives."""
        zeros = np.zeros(len(bias))
        try:
            amounts, rounding = self.advantages(Evaluation(self.row_states, zeros, zeros, 0, bias, zeros), DOUBLE_UNIT)
        except Unsolved:
            return zeros, np.inf
        lower, upper = -self._fastest(rounding - amounts, self.times), self._fastest(amounts + rounding, self.times)
        errors = np.where(lower > 0, (upper - lower) / (2 * lower), np.where(upper == 0, 0, np.inf))
        return np.maximum(lower + upper, 0) / 2, float(np.nan_to_num(errors, nan=np.inf).max()) + 2 * STEP_ERROR

    def leap(self, last: Evaluation, rows: States, effort: Effort, *, or_tied: bool = False) -> Evaluation | None:
        """All other states head for the largest component of the chain in which a row has changed.

        Runs may stay there almost for ever, at a better gain. Its bias is then huge, and improvements would
        widen it by one layer of states at a time.
        """
        components, is_changed = find_components(self.chain(rows)), rows != last.rows
        is_open = reduce_rows(np.logical_or, is_changed[components.order], components.bounds)
        widest = int(np.argmax(lengths_of(components.bounds) * is_open))
        inside = components.order[components.bounds[widest] : components.bounds[widest + 1]]
        kept = mask_of(inside, len(rows)) | (self.groups != self.groups[inside[0]])
        try:
            found = self.evaluate(self._steered(rows, kept), effort)
        except Unsolved:
            return None
        rise = (found.earned - found.paid - (last.earned - last.paid))[inside[0]]
        doubt = 0 if self.matrix.exact else (found.error + last.error) * (last.earned + last.paid)[inside[0]]
        return found if rise > (-doubt if or_tied else doubt) else None

    def charges(self, found: Evaluation) -> tuple[Any, Any]:
        gains, sizes = (found.earned - found.paid)[self.row_states], (found.earned + found.paid)[self.row_states]
        return gains * self.times, sizes * self.times

    def bound(self, found: Evaluation, excess: Numbers) -> Numbers:
        return np.asarray(np.minimum(found.earned - found.paid + self._fastest(excess, self.times), self._ceiling))

    def _fastest(self, amounts: Numbers, times: Numbers) -> Numbers:
        """For each state, the greatest amount for a unit of time among the rows of its end component."""
        is_timed = times > 0
        rates = np.where(is_timed, amounts / np.where(is_timed, times, 1), np.where(amounts > 0, np.inf, -np.inf))
        return np.asarray(np.maximum.reduceat(rates, self._first_rows)[self.groups])

    def _steered(self, rows: States, kept: Mask) -> States:
        """The policy with the other states heading for the `kept` ones."""
        return np.where(kept, rows, quickest_rows(self._components, kept, np.ones(self.matrix.rows, dtype=np.bool_)))


def recurrent_part(
    matrix: Matrix, classes: States, staying: Mask, earned: Numbers, paid: Numbers, times: Numbers | None = None
) -> tuple[Recurrent, States, States]:
    """The end components, as `end_components` gives them, on their own; and the originals of their states and rows."""
    assert matrix.choices is not None
    states = states_in(classes != NONE)
    states = states[np.argsort(classes[states], kind="stable")]
    numbers = np.full(matrix.states, NONE)
    numbers[states] = np.arange(len(states))
    choices, rows = items_of(matrix.choices, states)
    choices, rows = offsets_of(staying[rows])[choices], rows[staying[rows]]
    offsets, edges = items_of(matrix.offsets, rows)
    own = Matrix(offsets, numbers[matrix.targets[edges]], matrix.weights_of(rows), choices=choices)
    groups = np.cumsum(np.append(False, np.diff(classes[states]) != 0), dtype=np.uint32)
    times = filled(len(rows), 1, matrix.exact) if times is None else times[rows]
    return Recurrent(own, earned[rows], paid[rows], times, groups), states, rows.astype(np.uint32)
