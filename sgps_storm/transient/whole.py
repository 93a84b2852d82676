"""Solves a chain with all its states: lumps it, and then steps, squares or relaxes, as promises to be quickest."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Numbers
from sgps_storm.base.errors import LimitError
from sgps_storm.transient.chain import FLOOR, ROUNDING, Chain, Enclosures
from sgps_storm.transient.lumping import bisimulation
from sgps_storm.transient.poisson import Long
from sgps_storm.transient.relaxation import Relaxation, relaxing_cost
from sgps_storm.transient.squaring import Squaring, squaring_cost, squaring_distance
from sgps_storm.transient.stepping import Stepping

# All work is counted in steps along one edge, which take about a third of a nanosecond.
SMALL_WORK = 1e7
"""Up to here, steps go on past the precision, to the last digit."""
_LONG_WORK, _MOST_WORK = 1e11, 1e15
"""Half a minute, and days. If more than the second is left after the first, the query is refused."""
_MOST_JUMPS = 1e100
"""More would magnify what underflows in doubles."""
_PATIENCE = 500
"""The steps that are tried against rounding, beside as many again as have been taken."""
_PAST_THE_MEAN = 1e-3
"""The weights fall so fast there that this share of the precision takes only a few more steps."""
_RELAXING_OVERRUN = 32
"""Relaxation is given up at this multiple of its forecast."""
_OVER_STEPS, _OVER_SQUARES = 16, 2
"""It must promise to be so many times as quick as each. The steps often end early, and use all threads."""
_LUMPING_COST, _LUMPING_SHARE = 25, 1 / 2
"""The work of reading an edge, and the most that lumping may add if it fails."""
_LUMPING_PASSES = 6
"""Lumping seldom ends before it has read each edge so often."""
_MOST_BLOCKS = 0.75
"""The share of the states above which lumping is not worth finishing."""


class Whole:
    """Gives bounds for one time after another, and keeps what helps with the next."""

    def __init__(self, chain: Chain, precision: float, threads: int) -> None:
        self.chain, self._precision, self._threads = chain, precision, threads
        self._lumping_work = 0.0
        self._unlumped: tuple[Chain, float] | None = None
        """The chain before nearly equal rates were merged, and its `distance` from which that is too coarse."""
        self._stepping: Stepping | None = None
        self._squaring: Squaring | None = None
        self._relaxation = Relaxation(chain, precision)
        self._tried: tuple[float, Enclosures | None] = 0, None
        """The last time of `mean_budget`, and its bounds if the steps have ended early."""
        self._means = 0
        """How many have been found for that time."""

    def cost(self, time: float) -> float:
        """The work, if the steps cannot end early."""
        return min(self._sure_cost(time), self._relaxing_cost(time))

    def relaxes(self, time: float) -> bool:
        return self._relaxing_cost(time) < np.inf

    def _relaxing_cost(self, time: float) -> float:
        return self._if_promising(self._relaxation.cost(time), time)

    def _if_promising(self, cost: float, time: float) -> float:
        """A cost of relaxation, or infinity unless it is well below that of the sure ways."""
        if cost > _stepping_cost(self.chain, time) / _OVER_STEPS:
            return np.inf
        return cost if cost <= self._precise_squaring_cost(time) / _OVER_SQUARES else np.inf

    def _precise_squaring_cost(self, time: float) -> float:
        """In long doubles, if doubles are likely to round too much."""
        is_rough = 20 * squaring_distance(self.chain, time, np.float64) > self._precision
        return squaring_cost(self.chain, time, Long if is_rough else np.float64)

    def _sure_cost(self, time: float) -> float:
        return min(_stepping_cost(self.chain, time), squaring_cost(self.chain, time, np.float64))

    def _take(self, chain: Chain) -> None:
        self.chain, self._stepping, self._squaring = chain, None, None
        self._relaxation = Relaxation(chain, self._precision)

    def lump(self, time: float, passes: tuple[float, float] = (0, np.inf)) -> None:
        """Lumps the chain if that costs only a share of solving it. It tries again with twice the budget, or more.

        The budget is kept between the two `passes` over the edges.
        """
        if self._unlumped and self._unlumped[0].distance(time) > self._unlumped[1]:
            self._take(self._unlumped[0])
            self._unlumped = None
        chain, work = self.chain, min(self._sure_cost(time), _MOST_WORK) * _LUMPING_SHARE / _LUMPING_COST
        work = min(max(work, passes[0] * chain.size), passes[1] * chain.size)
        if work < max(_LUMPING_PASSES * chain.size, 2 * self._lumping_work):
            return
        found = bisimulation(chain.rates, [chain.rewards, chain.leaks], work, int(_MOST_BLOCKS * chain.rates.states))
        self._lumping_work = np.inf if found else work
        if found and found[0].max() + 1 < chain.rates.states:
            # Rates that are only nearly equal are merged if their difference stays within the precision.
            error = found[1] / chain.error
            if error < 16 or 256 * error * chain.distance(time) < self._precision:
                self._unlumped = None if error < 16 else (chain, self._precision / 256 / error)
                self._take(chain.quotient(*found))

    def at(self, time: float, floor: Numbers | Long = FLOOR) -> Enclosures:
        """Bounds within the precision or within `floor` of each other, if rounding allows."""
        if time == self._tried[0] and self._tried[1]:
            return self._tried[1]
        self.lump(time)
        chain = self.chain
        if not (chain.rate and chain.largest_reward):
            values = chain.rewards[chain.roots] * Long(time if chain.is_cumulative else 1)
            return Enclosures(values, values).widened(2 * chain.error)
        if chain.rate * time > _MOST_JUMPS:
            return self._solved(time, floor, Long)
        if relaxed := self._relaxed(time, floor):
            return relaxed
        bounds = self._solved(time, floor, np.float64)
        # Longer numbers help against the rounding of many steps, and not against the errors of the rates.
        enough = self._attainable(time)
        if self._stepping and 16 * self._stepping.steps * self._stepping.rounding > self._precision:
            enough = self._precision
        return bounds if bounds.are_within(enough, 2 * floor) else bounds.meet(self._solved(time, floor, Long))

    def mean_budget(self, time: float) -> float:
        """The work that is worth spending on a `mean`. It is 0 unless the values of all roots take far longer."""
        self.lump(time)
        cost = relaxing_cost(self.chain, time)
        if self._if_promising(cost * (1 + self._means * (time == self._tried[0])), time) == np.inf:
            return 0
        if time != self._tried[0]:
            self._tried, self._means = (time, self._ended_early(time, FLOOR, cost)), 0
        return 0 if self._tried[1] else self._limits(time, cost)[1]

    def mean(self, time: float, masses: Numbers) -> Enclosures | None:
        """The sum of the values by a mass for each root. None if relaxation is tried, and fails."""
        if not (masses.any() and (budget := self.mean_budget(time))):
            return (self.at(time) if masses.any() else Enclosures(masses, masses)).summed(masses)
        chain, start = self.chain, np.zeros(self.chain.rates.states, Long)
        np.add.at(start, chain.roots, masses.astype(Long))
        total, self._means = start.sum(keepdims=True), self._means + 1
        relaxation = Relaxation(replace(chain, masses=(start / total).astype(np.float64)), self._precision)
        bounds = relaxation.at(time, self._limits(time, budget)[0], FLOOR, budget)
        return bounds and bounds.summed(total).widened(2 * ROUNDING + len(masses) * np.finfo(Long).eps)

    def _attainable(self, time: float) -> float:
        """The precision, or somewhat more if the errors of the rates come near it."""
        return float(np.clip(30 * self.chain.distance(time), self._precision, 100 * self._precision))

    def _relaxed(self, time: float, floor: Numbers | Long) -> Enclosures | None:
        """None unless relaxation promises to be the quickest, and is. The steps get a chance to end early first."""
        known = self._relaxation.known(time) if self._sure_cost(time) > SMALL_WORK else None
        if known and known.are_within(self._precision, floor):
            return known
        if (cost := self._relaxing_cost(time)) == np.inf:
            return None
        if self._relaxation.is_new and (stepped := self._ended_early(time, floor, cost)):
            return stepped
        enough, budget = self._limits(time, cost)
        return self._relaxation.at(time, enough, floor, budget)

    def _ended_early(self, time: float, floor: Numbers | Long, cost: float) -> Enclosures | None:
        """The bounds, if steps find them well within that `cost` of relaxation."""
        stepped = self._stepped(time, floor, np.float64, cost / 2)
        return stepped if stepped and stepped.are_within(self._precision, 2 * floor) else None

    def _limits(self, time: float, cost: float) -> tuple[float, float]:
        """For a relaxation of this `cost`: the precision that will do, and the work at which it is given up."""
        sure = min(_stepping_cost(self.chain, time), self._precise_squaring_cost(time))
        enough = self._attainable(time) if sure > _LONG_WORK else self._precision
        return enough, min(_RELAXING_OVERRUN * cost, sure / 2)

    def _solved(self, time: float, floor: Numbers | Long, number: type[np.floating]) -> Enclosures:
        chain, squares = self.chain, number
        is_tiny = squaring_cost(chain, time, Long) < 10 * SMALL_WORK
        if is_tiny or (self._squaring and self._squaring.number is Long):
            squares = Long
        elif squaring_cost(chain, time, Long) > _MOST_WORK / 1000:
            squares = np.float64
        budget = squaring_cost(chain, time, squares)
        if budget < np.inf and (is_tiny or (self._squaring and self._squaring.number is squares)):
            budget = 0
        elif 4 * squaring_distance(chain, time, squares) > self._precision:
            # Steps may end early, and then lose less.
            budget *= 4
        elif _stepping_cost(chain, time) > budget:
            budget /= 4
        else:
            budget = np.inf
        if budget and (bounds := self._stepped(time, floor, number, budget)):
            return bounds
        if not (self._squaring and self._squaring.number is squares):
            self._squaring = Squaring(chain, squares, self._threads)
        return self._squaring.at(time)

    def _stepped(
        self, time: float, floor: Numbers | Long, number: type[np.floating], budget: float
    ) -> Enclosures | None:
        """None once the budget is spent. The bounds are wide if doubles turn out to round too much."""
        if not (self._stepping and self._stepping.number in (number, Long)):
            self._stepping = Stepping(self.chain, number, self._precision, self._threads)
        stepping, closed = self._stepping, np.inf
        for bounds, tally in stepping.narrowing(time):
            work, steps = stepping.steps * stepping.cost, min(tally.steps, tally.jumps.stop)
            aim = self._precision * (1 / 2 if steps < tally.jumps.mean else _PAST_THE_MEAN) * (work > SMALL_WORK)
            if bounds.are_within(max(aim, ROUNDING), floor):
                # If rounding has widened them, a few more steps may leave less of the tail to widen.
                closed = min(closed, steps)
                if (proven := tally.proven()).are_within(self._precision, 2 * floor) or steps > 2 * closed + _PATIENCE:
                    return proven
            if stepping.number is not Long and 2 * steps * stepping.rounding > self._precision:
                break
            if work > budget and tally.steps == stepping.steps:
                return None
            if work > _LONG_WORK and budget == np.inf and (tally.jumps.mean - steps) * stepping.cost > _MOST_WORK:
                raise LimitError(f"The values have not settled after {steps:,} steps, and the rest would take days.")
        return tally.proven()


def _stepping_cost(chain: Chain, time: float) -> float:
    mean = min(chain.rate * time, 1e200)
    return float((mean + 6 * mean**0.5 + 10) * chain.size)
