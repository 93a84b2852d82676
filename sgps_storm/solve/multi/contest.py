"""The states in which objectives compete. Where only one can still change, its optimum is best for all weights.

So those other states are solved once, and a run that enters them stops at once, for what it would earn there.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import LEAST_DOUBLE, Mask, Numbers, States, mask_of, states_in
from sgps_storm.base.options import FINEST_PRECISION
from sgps_storm.graph._gather import gather
from sgps_storm.graph.components import reaching
from sgps_storm.plan.objectives import Criterion
from sgps_storm.solve.multi.stopping import Earnings, Stopping, with_stops
from sgps_storm.solve.multi.totals import ROUNDING, TotalRewards
from sgps_storm.solve.product_mdp import ProductMdp
from sgps_storm.solve.question import ERASURE_ERROR, NEAR_ONE, UNDERFLOW_ERROR, Context

_GOOD, _BAD, _BOTH = 1, 2, 3
_FINER = 16
"""What is solved once leaves all but this part of the precision to the weighted sums."""


class Contest(NamedTuple):
    """An MDP like that of a `Stopping`, with the same optimum for all weights."""

    mdp: ProductMdp
    earnings: Sequence[Earnings]
    """Those of a policy."""
    error: float
    """Their relative one."""
    hopes: Sequence[Earnings]
    """No policy earns more, or pays less."""
    rows_of: Callable[[States], States]
    """For the rows that a policy takes here, all that it takes in the `Stopping` MDP."""

    @staticmethod
    def everywhere(stopping: Stopping) -> "Contest":
        return Contest(stopping.mdp, stopping.earnings, 0, stopping.earnings, lambda rows: rows)


class _Cut:
    """Some states on their own. Each other state that they lead to stands for all with its leader, and just stops."""

    def __init__(self, mdp: ProductMdp, inside: Mask, leaders: States, roots: States) -> None:
        product, self._rows = mdp.product, states_in(mdp.rows_of(inside))
        entered = mask_of(gather(product, self._rows)[1], len(inside))
        self.border = states_in(mask_of(leaders[entered], len(inside)) & mdp.undecided & ~inside)
        longer, self._order = with_stops(mdp, self._rows, self.border)
        # Both have a last state for after the stop.
        numbers = np.append(np.uint32(0), np.cumsum(longer.undecided[:-1], dtype=np.uint32))
        states, own = np.append(states_in(longer.undecided), len(inside)), longer.product
        assert own.choices is not None
        own = replace(
            own,
            targets=np.append(numbers[leaders], numbers[-1])[own.targets],
            choices=np.append(own.choices[states], own.choices[-1]),
            model_states=own.model_states[states],
            automaton_states=own.automaton_states[states],
            roots=numbers[roots],
        )
        self.mdp = ProductMdp(own, longer.undecided[states], longer.accepted[states], mdp.acceptance)

    def earnings(self, on_rows: Earnings, in_states: Numbers) -> Earnings:
        """From the original's, and the good and the bad that runs get from each state on."""
        return Earnings(
            *(
                None if own is None else np.append(own[self._rows], later[self.border])[self._order]
                for own, later in zip(on_rows, in_states, strict=True)
            )
        )

    def originals(self, rows: States) -> States:
        """Of those that are not the border's."""
        places = self._order[rows]
        return self._rows[places[places < len(self._rows)]]


def contest_of(stopping: Stopping, criteria: Sequence[Criterion], context: Context, *, thorough: bool) -> Contest:
    """The part of the MDP in which objectives compete. It needs doubles, and no long-run averages."""
    mdp = stopping.mdp
    signs = [_reachable_signs(mdp, each) for each in stopping.earnings]
    changing = [own == _BOTH if each.is_probability else own != 0 for each, own in zip(criteria, signs, strict=True)]
    # A reward of both signs competes with itself.
    rivals = sum(
        own * (1 if each.is_probability else 2 - sum(part is None for part in earnings))
        for each, own, earnings in zip(criteria, changing, stopping.earnings, strict=True)
    )
    is_contested, is_over = np.greater(rivals, 1), np.equal(rivals, 0) & mdp.undecided
    if not is_contested[mdp.product.roots].all():
        return Contest.everywhere(stopping)
    leaders = _leaders(is_over, signs)
    cut = _Cut(mdp, is_contested, leaders, mdp.product.roots)
    worths = [np.array([own == _GOOD, own == _BAD], dtype=np.float64) for own in signs]
    hopes, taken, error = [each.copy() for each in worths], list[States](), 0.0
    precision = max(context.options.precision / _FINER, FINEST_PRECISION)
    finer = replace(context, options=replace(context.options, precision=precision))
    for criterion, own, earnings, worth, hope in zip(criteria, changing, stopping.earnings, worths, hopes, strict=True):
        if len(entries := cut.border[own[cut.border]]):
            alone = _Cut(mdp, own & ~is_contested, leaders, entries)
            found = _alone(TotalRewards(alone.mdp, finer), criterion, alone.earnings(earnings, worth), thorough)
            worth[:, entries], hope[:, entries], error = found.worth, found.hope, max(error, found.error)
            taken.append(alone.originals(found.rows))

    @cache
    def later() -> States:
        return np.concatenate([*taken, TotalRewards(mdp, context).towards_a_stop[is_over]])

    achieved, bounds = (list(map(cut.earnings, stopping.earnings, each)) for each in (worths, hopes))
    return Contest(cut.mdp, achieved, error, bounds, lambda rows: np.append(cut.originals(rows), later()))


def _reachable_signs(mdp: ProductMdp, earnings: Earnings) -> Numbers:
    """For each state, whether some run from it earns something good, and something bad."""
    bits = np.zeros(mdp.product.states, dtype=np.uint8)
    for bit, part in zip((_GOOD, _BAD), earnings, strict=True):
        if part is not None:
            bits[mdp.row_states[part > 0]] |= bit
    return reaching(mdp.components, bits)


def _leaders(is_over: Mask, signs: Sequence[Numbers]) -> States:
    """For each state, itself; but where nothing can change, the first state with the same outcome."""
    leaders, states = np.arange(len(is_over), dtype=np.uint32), states_in(is_over)
    while len(states):
        is_alike = np.logical_and.reduce([each[states] == each[states[0]] for each in signs])
        leaders[states[is_alike]], states = states[0], states[~is_alike]
    return leaders


class _Alone(NamedTuple):
    """The optimum of one objective from each root: the good and the bad of a policy, and bounds on those of any."""

    worth: Numbers
    error: float
    hope: Numbers
    rows: States


def _alone(totals: TotalRewards, criterion: Criterion, earnings: Earnings, thorough: bool) -> _Alone:
    roots = totals.mdp.product.roots
    parts = [np.zeros(totals.mdp.product.rows) if each is None else each for each in earnings]
    maximise = criterion.sign > 0 if criterion.is_probability else earnings.bad is None
    objective, solution = totals.optimum(parts[not maximise], maximise, thorough)
    if criterion.is_probability and solution.values[roots].min() > NEAR_ONE:
        # The complement has more digits.
        objective, solution = totals.optimum(parts[maximise], maximise := not maximise, thorough)
    values, errors = solution.values[roots], np.maximum(solution.errors[roots].astype(float) + ROUNDING, ERASURE_ERROR)
    slack = (values * errors + UNDERFLOW_ERROR) * objective.problem.unknown[roots]
    bound, other = values + slack if maximise else np.maximum(values - slack, 0), np.zeros(len(roots))
    if criterion.is_probability:
        bound, other = np.minimum(bound, 1), np.maximum(1 - bound, 0)
    found = totals.evaluated(totals.policy(objective, solution), parts)
    # What underflow has taken must still count as something.
    worth = np.maximum([each[found.roots] for each in found.totals], LEAST_DOUBLE * np.array(found.earns))
    hope = np.array([bound, other] if maximise else [other, bound])
    return _Alone(worth, found.error + ROUNDING, hope, found.rows)
