"""The optimal discounted reward of an MDP, as the total reward of the MDP that leaks into a sink.

A constant added to every reward favours no policy, but leaves an error that is relative to the constant. So for rewards
of both signs, that gives only the first policy.
"""

import numpy as np

from sgps_storm.base.arrays import NONE, Numbers
from sgps_storm.model.model import Model
from sgps_storm.solve.leaking import Discount, leaking, with_sink
from sgps_storm.solve.question import Context
from sgps_storm.solve.signed_rewards import Payoffs, greatest_total
from sgps_storm.solve.totals import Optimum, optimal_total


def discounted_optimum(mdp: Model, gains: list[Numbers], discount: Discount, sign: int, context: Context) -> Optimum:
    """`gains` are those of each row, by sign. The result has an entry for the sink too."""
    leaky = leaking(mdp, discount)
    if len(gains) == 1:
        return optimal_total(leaky, with_sink(gains[0]), sign, context)
    payoffs = Payoffs.of(list(map(with_sink, gains)), sign)
    shifted = with_sink(sign * (gains[0] - gains[1]) + payoffs.paid.max())
    guess, is_open = optimal_total(leaky, shifted, 1, context).rows, np.arange(leaky.states) < mdp.states
    classes, staying = np.full(leaky.states, NONE), np.zeros(leaky.rows, dtype=np.bool_)
    estimate, rows = greatest_total(leaky, payoffs, is_open, classes, staying, context, guess=guess)
    return Optimum(estimate if sign > 0 else estimate.negated(), np.where(is_open, rows, guess))
