"""Guesses where the mass of a CTMC goes. A guess decides only what is tried, and never a bound."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States
from sgps_storm.transient._kernels import spread_mass
from sgps_storm.transient.chain import Chain
from sgps_storm.transient.poisson import Long

SWEEPS, _STEPS_A_SWEEP = 48, 100


class Spread:
    """The same guess as `forecast` for a chain that grows. Mass waits at its frontier, and goes on when that moves."""

    def __init__(self, roots: States, time: float) -> None:
        self.time, self.steps = time, 1.0
        """The latter is about the number of steps that the chain so far takes in that time."""
        self._waiting = np.bincount(roots) / len(roots)
        self._is_new = True

    def entries(self, rates: Matrix, frontier: Mask) -> Numbers:
        """For each state of the frontier, the mass that has got there. States keep their numbers from call to call."""
        sources = rates.sources()
        rates = replace(rates, weights=np.where(sources == rates.targets, 0, rates.weights))
        exits = np.where(frontier, 1, np.bincount(sources, rates.weights) + 1 / self.time)
        self.steps = float(exits[~frontier].max()) * self.time
        # The first call has the whole chain to catch up with.
        sweeps = min(self.steps, SWEEPS * (SWEEPS if self._is_new else 1)) + 1
        waiting, times = np.pad(self._waiting, (0, rates.states - len(self._waiting))), np.zeros(rates.states)
        spread_mass(rates, exits, int(sweeps), waiting, times)
        self._waiting, self._is_new = waiting + times * frontier, False
        return self._waiting


def forecast(chain: Chain, time: float, most_sweeps: int = SWEEPS) -> tuple[Numbers, Long]:
    """A guess at the visits to each state and at the value, from runs that end after a random time of this mean."""
    waiting, times = chain.start.copy(), np.zeros(chain.rates.states)
    exits = chain.exits + 1 / time
    spread_mass(chain.rates, exits, int(min(chain.rate * time / _STEPS_A_SWEEP + 1, most_sweeps)), waiting, times)
    # The runs that still go on are taken to do as they have done so far.
    times /= max(1 - waiting.sum(), times.sum() / time)
    value = (times * (chain.rewards / float(chain.largest_reward))).sum() * chain.largest_reward
    return times * exits + waiting, value if chain.is_cumulative else value / time
