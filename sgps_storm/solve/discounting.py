"""The optimal discounted reward of an MDP, as the total reward of the MDP that leaks into a sink.

Policy iteration takes no negative reward. A constant added to every reward favours no policy, but leaves an error that
is relative to the constant. So the policy that this gives is then evaluated, improved and proven on the true rewards.
"""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, States, mask_of, states_in
from sgps_storm.base.errors import LimitError
from sgps_storm.base.progress import phase, poll
from sgps_storm.model.model import Model
from sgps_storm.solve.equations import Solved
from sgps_storm.solve.leaking import Discount, leaking, with_sink
from sgps_storm.solve.question import ERASURE_ERROR, Context, Estimate
from sgps_storm.solve.rewards import total_reward
from sgps_storm.solve.totals import Optimum, optimal_total, with_rows

_ROW_ERROR, _EDGE_ERROR = 2.0**-45, 2.0**-52
"""The relative error of a sum over a row: from the model's own numbers, and from each addition."""


def discounted_optimum(mdp: Model, gains: list[Numbers], discount: Discount, sign: int, context: Context) -> Optimum:
    """`gains` are those of each row, by sign. The result has an entry for the sink too."""
    leaky = leaking(mdp, discount)
    if len(gains) == 1:
        return optimal_total(leaky, with_sink(gains[0]), sign, context)
    if gains[0].max() < gains[1].max():
        # The negated rewards need the smaller constant.
        estimate, rows = discounted_optimum(mdp, gains[::-1], discount, -sign, context)
        return Optimum(estimate.negated(), rows)
    shift = gains[1].max()
    shifted, rows = optimal_total(leaky, with_sink(gains[0] + (shift - gains[1])), sign, context)
    offsets = with_sink(np.full(mdp.states, shift / discount.leak))
    if mdp.exact or not shift:
        return Optimum(shifted.map(lambda values: values - offsets), rows)
    estimate, rows = _refined(leaky, list(map(with_sink, gains)), rows, sign, context)
    lower = np.maximum(estimate.lower, shifted.lower - offsets * (1 + ERASURE_ERROR))
    upper = np.minimum(estimate.upper, shifted.upper - offsets * (1 - ERASURE_ERROR))
    return Optimum(Estimate(estimate.values.clip(lower, upper), lower, upper), rows)


def _refined(mdp: Model, gains: list[Numbers], rows: States, sign: int, context: Context) -> Optimum:
    """Policy iteration from `rows`, on rewards of both signs. The error is relative to the policy's own rewards."""
    owners = mdp.row_states()
    while True:
        solved = _evaluated(mdp, gains, rows, context)
        values, doubts = solved.parts[0] - solved.parts[1], (solved.parts[0] + solved.parts[1]) * solved.errors
        changes = values[mdp.targets] - values[owners[mdp.sources()]]
        advantages = sign * (gains[0] - gains[1] + _means(mdp, changes))
        noise = (gains[0] + gains[1] + _means(mdp, abs(changes))) * (_ROW_ERROR + _EDGE_ERROR * np.diff(mdp.offsets))
        better = states_in(advantages > 2 * (noise + _means(mdp, doubts[mdp.targets]) + doubts[owners]) + 1e-290)
        if not len(better := better[rows[owners[better]] != better]):
            break
        rows, better = rows.copy(), better[np.argsort(advantages[better], kind="stable")]
        rows[owners[better]] = better
        poll()
    own, gaps = solved.estimate(), _gaps(mdp, advantages + noise, mask_of(rows, mdp.rows), context)
    lower, upper = (own.lower, own.upper + gaps) if sign > 0 else (own.lower - gaps, own.upper)
    return Optimum(Estimate(own.values, lower, upper), rows)


def _gaps(mdp: Model, advantages: Numbers, taken: Mask, context: Context) -> Numbers:
    """A bound on the greatest total of `advantages`, which is how much any policy can gain over the given values.

    The rows that are `taken` count with at least 0. Another row is left out as long as it cannot raise the bound.
    """
    taken = taken | (advantages > 0)
    while True:
        gaps = optimal_total(with_rows(mdp, taken), np.maximum(advantages[taken], 0), 1, context).estimate
        later = _means(mdp, gaps.upper[mdp.targets]) * (1 + ERASURE_ERROR)
        if not (more := ~taken & (advantages + later > gaps.lower[mdp.row_states()])).any():
            return np.asarray(gaps.upper)
        taken |= more


def _evaluated(mdp: Model, gains: list[Numbers], rows: States, context: Context) -> Solved:
    with phase("erase", context.stats.seconds):
        chain = replace(with_rows(mdp, mask_of(rows, mdp.rows)), choices=None)
        everywhere = np.arange(mdp.states, dtype=np.uint32)
        solved = total_reward(chain, everywhere, [each[rows] for each in gains]).solved(context)
    if not solved.is_finished:
        raise LimitError("The MDP is too tangled to erase and too stiff to iterate. Try a coarser --precision.")
    return solved


def _means(mdp: Model, on_edges: Numbers) -> Numbers:
    return np.add.reduceat(mdp.weights * on_edges, mdp.offsets[:-1].astype(np.intp))
