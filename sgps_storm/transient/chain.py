"""The CTMC that the solvers work on, and how an error in its rates changes a value."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgps_storm.base._constants import STEP_ERROR
from sgps_storm.base.arrays import NONE, Mask, Matrix, Numbers, States, lengths_of
from sgps_storm.base.records import record
from sgps_storm.transient import _kernels
from sgps_storm.transient.poisson import Long, Poisson

ROUNDING = 2.0**-53
"""The relative error of one operation on doubles."""
FLOOR = Long(1e-315)
"""Bounds need be no closer than this."""
MARGIN = 1.02
"""The rate of uniformisation over the largest exit rate. Every state then has a self-loop, so no chain is periodic."""


class Enclosures(NamedTuple):
    """A lower and an upper bound for each root, in long doubles."""

    lower: Numbers
    upper: Numbers

    def are_within(self, precision: float, floor: Numbers | Long = FLOOR) -> bool:
        """Whether they are at most this far apart: relatively, plus absolutely."""
        return bool((self.upper <= self.lower * (1 + Long(precision)) + floor).all())

    def widened(self, error: float | Long, floor: Long | float = 0) -> "Enclosures":
        """By a relative error and an absolute one."""
        with np.errstate(over="ignore", invalid="ignore"):
            growth = np.exp(Long(error))
            upper = np.where(self.upper > 0, self.upper * growth, 0)
            return Enclosures(np.maximum(self.lower / growth - floor, 0), upper + floor)

    def perturbed(self, distance: Long, top: Long) -> "Enclosures":
        """The bounds on the mean of a quantity between 0 and `top`, in another chain.

        If each of n steps has its probabilities changed by a factor within e^±d, the Rényi divergence of order a
        between the runs of the two chains is at most a n d²/2 (Bun and Steinke, 2016). By Hölder's inequality,
        sqrt(log(top/mean)) then moves by at most the `distance` d sqrt(n/2). So such errors grow as the root of n.
        """
        with np.errstate(all="ignore"):
            low, high = (distance * (2 * np.sqrt(np.maximum(np.log(top / each), 0)) + distance) for each in self)
            upper = np.where(self.upper > 0, np.minimum(self.upper * np.exp(high), 2 * top), 0)
            return Enclosures(np.where(self.lower > 0, self.lower * np.exp(-low), 0), upper)

    def rounded(self) -> tuple[Numbers, Numbers]:
        """The values in doubles and their relative errors, beside an absolute one of 2e-314."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            values = (self.lower + self.upper) / 2
            slack = (self.upper - self.lower) / 2 - 10 * FLOOR
            return values.astype(np.float64), np.where(slack > 0, slack / values + 2.0**-52, 0).astype(np.float64)

    def summed(self, weights: Numbers) -> "Enclosures":
        """On the one sum of the values, by weights that are not negative."""
        sums = Enclosures(*((each * weights.astype(Long)).sum(keepdims=True) for each in self))
        return sums.widened(len(weights) * np.finfo(Long).eps)

    def meet(self, other: "Enclosures") -> "Enclosures":
        return Enclosures(np.fmax(self.lower, other.lower), np.fmin(self.upper, other.upper))


@record
class Chain:
    """A CTMC with a reward in each state, which earns nothing once it has leaked away."""

    rates: Matrix
    """It has no self-loops."""
    leaks: Numbers
    """The rate at which each state leaves the chain."""
    rewards: Numbers
    roots: States
    """The states whose values are wanted."""
    is_cumulative: bool
    """Whether a value is the reward up to a time, and not that at the time."""
    error: float = STEP_ERROR
    """The relative error of each rate and each reward. It includes rounding the time and dividing by `rate`."""
    masses: Numbers | None = None
    """Of all states, if runs start by these in place of in a root. Only relaxation can follow such a start."""

    @cached_property
    def start(self) -> Numbers:
        """The distribution at time 0. Without `masses`, all roots are as likely."""
        if self.masses is None:
            return np.bincount(self.roots, minlength=self.rates.states) / len(self.roots)
        return self.masses

    @cached_property
    def exits(self) -> Numbers:
        """The total rate of each state."""
        exits, rates = self.leaks.copy(), self.rates
        filled = np.flatnonzero(lengths_of(rates.offsets))
        exits[filled] += np.add.reduceat(rates.weights, rates.offsets[filled].astype(np.intp))
        return exits

    @cached_property
    def rate(self) -> float:
        """That of uniformisation."""
        return min(float(self.exits.max()) * MARGIN, float(np.finfo(np.float64).max))

    @cached_property
    def degree(self) -> int:
        return int(lengths_of(self.rates.offsets).max())

    @cached_property
    def largest_reward(self) -> Long:
        return Long(self.rewards.max())

    @property
    def size(self) -> int:
        """The time that one step takes, in steps along one edge."""
        return self.rates.transitions + 2 * self.rates.states + 50

    def jumps(self, time: float) -> Poisson:
        """The number of steps that the uniformised chain takes in this time."""
        return Poisson(Long(self.rate) * time)

    def top(self, time: float | Long) -> Long:
        """No run earns more."""
        return self.largest_reward * (time if self.is_cumulative else 1) * (1 + 4 * Long(self.error))

    def distance(self, time: float | Long) -> Long:
        """For `Enclosures.perturbed`, from the true chain. At twice the rate, no self-loop has a larger error."""
        return Long(self.error * np.sqrt(Long(Poisson(2 * Long(self.rate) * time).stop) / 2))

    def underflow(self, time: float | Long) -> Long:
        """The absolute error from rates that lose digits when they are divided by `rate`."""
        if self._least_rate / self.rate > 2.0**-1020:
            return Long(0)
        return self.top(time) * self.rate * time * (self.degree + 1) * Long(2.0**-1074)

    @cached_property
    def _least_rate(self) -> float:
        return float(min(self.rates.weights.min(initial=np.inf), self.leaks[self.leaks > 0].min(initial=np.inf)))

    def quotient(self, classes: States, error: float = 0, *, counts_escapes: bool = False) -> "Chain":
        """The chain with one state for each class. Edges into the class NONE leak; their rate can become the reward."""
        part = part_of(self.rates, None, classes, self.roots)
        members, error = part.members, self.error + error + part.error + ROUNDING
        leaks = self.leaks[members] + part.leaks
        chain = Chain(part.rates, leaks, self.rewards[members], part.roots, self.is_cumulative, error)
        return replace(chain, rewards=part.leaks, is_cumulative=True) if counts_escapes else chain


@record
class Reached:
    """The classes of states that some roots reach, as a CTMC without self-loops and parallel edges."""

    rates: Matrix
    members: States
    """For each state, one of its class."""
    roots: States
    leaks: Numbers
    """Each state's total rate into the class NONE."""
    gains: Numbers
    """The same, with each rate times the worth of its target."""
    error: float
    """What has been added to the relative error of a rate."""


def part_of(
    matrix: Matrix, exit_rates: Numbers | None, classes: States, roots: States, worths: Numbers | None = None
) -> Reached:
    """The weights of `matrix` are rates, or with `exit_rates` jump probabilities. No root may have the class NONE."""
    found = _kernels.cut(matrix, exit_rates, classes, roots, worths)
    rates, roots = Matrix(found["offsets"], found["targets"], found["rates"]), found["numbers"][classes[roots]]
    return Reached(rates, found["members"], roots, found["leaks"], found["gains"], found["error"])


def singletons(states: Mask) -> States:
    """A class for each of these states, and NONE for the others."""
    return np.where(states, np.arange(len(states), dtype=np.uint32), NONE)
