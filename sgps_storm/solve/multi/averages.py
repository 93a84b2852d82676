"""Long-run averages among several objectives. A stop earns the gain of the end component in which the run stays."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sgps_storm.base._constants import STEP_ERROR
from sgps_storm.base.arrays import NONE, Numbers, States, filled, states_in
from sgps_storm.optimal.gain import recurrent_part
from sgps_storm.optimal.signed import Unsolved
from sgps_storm.solve.multi.stopping import Earnings, Stopping
from sgps_storm.solve.optimum import too_stiff
from sgps_storm.solve.question import Context
from sgps_storm.solve.signed_rewards import estimate_of, proven

_KEPT_POLICIES = 8


class Lasting(NamedTuple):
    """A policy for the end components, and what it gives the stops of the `Stopping` MDP."""

    rows: States
    """For each state of the product, a row or NONE."""
    bounds: Numbers
    """For each stop, a weighted gain that no policy exceeds."""
    earnings: dict[int, Earnings]
    """For each average, the policy's own gains."""
    error: float
    """The relative one of those."""


class Averages:
    """Optimises weighted sums of the averages, in all end components in which a run may stay."""

    def __init__(self, stopping: Stopping, context: Context) -> None:
        product, stay = stopping.original.product, stopping.stays[0]
        self._stopping, self._context, zeros = stopping, context, filled(product.rows, 0, product.exact)
        self._problem, self._states, self._rows = recurrent_part(
            product, stay.classes, stay.staying, zeros, zeros, stopping.durations
        )
        self.stops = states_in(stopping.origins == product.rows)
        places = np.full(product.states, NONE)
        places[self._states] = np.arange(len(self._states))
        self._places = places[stopping.mdp.row_states[self.stops]]
        self._policies = deque[States](maxlen=_KEPT_POLICIES)
        """The latest first. The next weights start from them."""

    def best(self, weights: Mapping[int, Any]) -> Lasting:
        try:
            return self._best(weights)
        except Unsolved:
            raise too_stiff() from None

    def _best(self, weights: Mapping[int, Any]) -> Lasting:
        problem, exact = self._problem, self._problem.matrix.exact
        rates = {
            number: [problem.earned if part is None else part[self._rows] for part in own]
            for number, own in self._stopping.rates.items()
        }
        factors = {number: weights.get(number, 0) if exact else float(weights.get(number, 0)) for number in rates}
        earned, paid = np.sum([np.array(own) * factors[number] for number, own in rates.items()], axis=0)
        weighted = replace(problem, earned=earned, paid=paid)
        start, *others = self._policies or [weighted.first_policy()]
        found = proven(weighted, start, self._context, 2 * STEP_ERROR * len(rates), others)
        self._policies.appendleft(found.rows)
        earnings, error, policy = {}, 0.0, found.rows
        for number, (good, bad) in rates.items():
            # The policy has one bottom component in each end component, so evaluating does not change it.
            own = replace(problem, earned=good, paid=bad).evaluate(policy, self._context.last_effort())
            earnings[number] = Earnings(self.on_stops(own.earned[self._places]), self.on_stops(own.paid[self._places]))
            error = max(error, own.error + 2 * STEP_ERROR * problem.depth)
        rows = np.full(self._stopping.original.product.states, NONE)
        rows[self._states] = self._rows[policy]
        return Lasting(rows, estimate_of(found).upper[self._places], earnings, error)

    def on_stops(self, values: Numbers) -> Numbers:
        """For each row of the `Stopping` MDP: these values for the stops, and otherwise 0."""
        spread = filled(self._stopping.mdp.product.rows, 0, self._problem.matrix.exact)
        spread[self.stops] = values
        return spread
