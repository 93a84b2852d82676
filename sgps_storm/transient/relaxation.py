"""Waveform relaxation, for a stiff chain whose runs jump far less often than the uniformised chain steps.

That is so where repairs are fast and failures rare. The time is cut into spans that double. In each, the distribution p
is a polynomial, which Gauss-Seidel sweeps find. Their number follows the jumps of a run, whatever the largest rate is.

The bounds rest only on the residual. If no state x earns more than exp(c s) w(x) in a time s, then the value at t is
off by at most the integral of exp(c (t - s)) |p' - p Q| w, in which a leap of p between two spans counts too.
"""

import math
from bisect import bisect_left
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import Matrix, Numbers, lengths_of, offsets_of
from sgps_storm.base.progress import poll
from sgps_storm.transient._kernels import POLYNOMIAL_TERMS, add_product, relax
from sgps_storm.transient.chain import ROUNDING, Bounds, Chain
from sgps_storm.transient.forecast import forecast
from sgps_storm.transient.poisson import Long

_LEAST_STEPS, _MOST_STEPS = 1e4, 1e18
"""Of the uniformised chain. With more, the ends of the spans would be rounded."""
_MOST_JUMPS = 2e4
"""Of a run. With more, the slack blows the weights up."""
_SLACK, _GROWTH = 1e-3, 2
"""Of the inequalities for w; and c times the horizon."""
_LEAST_REWARD = 1e-200
"""Of the largest. It is added to all for the weights, and covers what underflows."""
_SPAN_SHARE = 1e-3
"""The share of the error that one span may have."""
_SWEEP_COST, _STATE_COST, _WEIGHING_COST = 16, 400, 6
"""For an edge and for a state in a sweep, and for an edge in a step towards w; all in steps along one edge."""
_SPAN_SWEEPS = 16
"""Beside about one sweep for each jump."""
_CURVE_REACH = 4
"""A time past the horizon gets one that is so many times as far."""

_DEGREES = np.arange(POLYNOMIAL_TERMS)
_GAPS = _DEGREES[:, None] - _DEGREES
_DERIVATIVES = np.where((_GAPS > 0) & (_GAPS % 2 == 1), 4.0 * _DEGREES + 2, 0)
"""Row k has the coefficients of the derivative of the Legendre polynomial k on [0, 1]."""


class Relaxation:
    """Gives the value of a chain's only root for one time after another, until it has failed once."""

    def __init__(self, chain: Chain, precision: float) -> None:
        self._chain, self._precision = chain, precision
        self._flow: Flow | None = None
        self._is_hopeless = len(chain.roots) > 1 or not chain.largest_reward
        self._pace: float | None = None
        """The jumps of a run in a unit of time."""

    @property
    def is_new(self) -> bool:
        return self._flow is None

    def cost(self, time: float, rival: float) -> float:
        """The work, in steps along one edge. It is infinite unless it is well below that of a `rival`."""
        chain = self._chain
        if self._is_hopeless or not _LEAST_STEPS < chain.rate * time < _MOST_STEPS:
            return math.inf
        most, sweeps = rival / 4 / _sweep_cost(chain), _SPAN_SWEEPS * math.log2(chain.rate * time)
        if sweeps > most:
            return math.inf
        if self._pace is None:
            self._pace = float(forecast(chain, time)[0].sum()) / time
        sweeps += (jumps := self._pace * time)
        return sweeps * _sweep_cost(chain) if sweeps <= most and jumps <= _MOST_JUMPS else math.inf

    def at(self, time: float, floor: Numbers | Long, budget: float) -> Bounds | None:
        """Bounds within the precision or within `floor` of each other, or None if that takes more than the `budget`."""
        if self._flow and time <= self._flow.horizon:
            bounds = self._flow.at(time, budget)
            if bounds and bounds.are_within(self._precision, floor):
                return bounds
        chain, is_later = self._chain, self._flow and time > self._flow.horizon
        error = forecast(chain, time)[1] * self._precision + np.max(floor)
        for horizon in (_CURVE_REACH * time, time) if is_later else (time,):
            self._flow = Flow(chain, horizon, error)
            bounds = self._flow.at(time, budget)
            if bounds and bounds.are_within(self._precision, floor):
                return bounds
        self._flow, self._is_hopeless = None, True
        return None


class _Span(NamedTuple):
    start: Long
    length: float
    rewards: Numbers
    """The polynomial of the expected reward."""
    earned: Long
    """Before the span."""
    error: Long
    """Up to its end: the integral of exp(-c s) |p' - p Q| w."""


class Flow:
    """The distribution from the first root up to a horizon. Here the largest reward is 1, and no rate is above 1."""

    def __init__(self, chain: Chain, horizon: float, error: Long) -> None:
        """It aims at this absolute `error` of the value."""
        self._chain, self.horizon, self._exponent = chain, horizon, int(np.frexp(chain.rate)[1])
        self._rates = replace(chain.rates, weights=np.ldexp(chain.rates.weights, -self._exponent))
        self._exits, self._rewards = np.ldexp(chain.exits, -self._exponent), chain.rewards / float(chain.largest_reward)
        self._unit = np.ldexp(chain.largest_reward, -self._exponent * chain.is_cumulative)
        self._growth = _GROWTH / math.ldexp(horizon, self._exponent)
        self._tolerance = float(error / self._unit) * _SPAN_SHARE / math.exp(_GROWTH)
        self._mass = np.zeros(len(self._exits))
        self._mass[chain.roots[0]] = 1
        self._spans, self._reached, self._length, self._budget = list[_Span](), Long(0), 4.0, 0.0

    def at(self, time: float, budget: float) -> Bounds | None:
        """None if that takes more work than the `budget`."""
        chain, end, self._budget = self._chain, np.ldexp(Long(time), self._exponent), budget
        while self._reached < end:
            if self._weights is None or self._budget <= 0:
                return None
            self._advance(self._weights)
            poll(int(self._reached), int(end))
        span = self._spans[bisect_left(self._spans, end, key=lambda each: each.start) - 1]
        legendre, place = np.polynomial.legendre, 2 * (end - span.start) / span.length - 1
        if chain.is_cumulative:
            value = span.earned + legendre.legval(place, legendre.legint(span.rewards, lbnd=-1)) * span.length / 2
        else:
            value = legendre.legval(place, span.rewards)
        error = span.error * np.exp(self._growth * end) * (1 + _SLACK) + _LEAST_REWARD * end
        bounds = Bounds(*(np.array([max(value + each, 0) * self._unit]) for each in (-error, error)))
        return bounds.widened(2 * chain.error).perturbed(chain.distance(time), chain.top(time))

    @cached_property
    def _weights(self) -> Numbers | None:
        """A w with Qw + r <= c w; or for the reward at a time, with Qw <= c w and r <= w. A constant is such a w."""
        is_cumulative, rewards = self._chain.is_cumulative, self._rewards + _LEAST_REWARD
        stays = 1 / (self._exits + self._growth) / (1 - _SLACK)
        weights, most = rewards * (stays if is_cumulative else 1), 2 / self._growth if is_cumulative else 2
        while self._budget > 0:
            self._budget -= _WEIGHING_COST * self._chain.size + 1e5
            raised = rewards * is_cumulative
            add_product(self._rates, weights, raised)
            raised *= stays
            if ((raised <= weights * (1 + _SLACK / 2)) | (weights == most)).all():
                return weights
            weights = np.clip(raised, weights, most)
        return None

    @cached_property
    def _entering(self) -> Matrix:
        rates = self._rates
        order, counts = np.argsort(rates.targets, kind="stable"), np.bincount(rates.targets, minlength=rates.states)
        return Matrix(offsets_of(counts), rates.sources()[order], rates.weights[order])

    def _advance(self, weights: Numbers) -> None:
        """Adds a span, or finds that it must be shorter."""
        length, start, cost = self._length, self._mass, _sweep_cost(self._chain)
        entering, exits = replace(self._entering, weights=self._entering.weights * length), self._exits * length
        polynomials = np.zeros((len(start), POLYNOMIAL_TERMS))
        polynomials[:, 0] = start
        tolerance = self._tolerance + self._rounding(polynomials, weights)
        most = int(self._budget / cost) + 2
        self._budget -= cost * (4 + relax(entering, exits, start, weights, tolerance / 4, most, polynomials.ravel()))
        flows = np.zeros_like(polynomials)
        add_product(entering, polynomials.ravel(), flows.ravel())
        flows -= exits[:, None] * polynomials + np.einsum("ik,kj", polynomials, _DERIVATIVES)
        leaps = np.einsum("ik,k", polynomials, (-1.0) ** _DEGREES) - start
        residual = (weights * (np.einsum("ik,k", abs(flows), (2 * _DEGREES + 1) ** -0.5) + abs(leaps))).sum()
        rounding = self._rounding(polynomials, weights)
        if not residual <= self._tolerance + 4 * rounding:
            self._length /= 2
            return
        earned, error = Long(0), (residual + rounding) * np.exp(-self._growth * self._reached)
        if self._spans:
            last = self._spans[-1]
            earned, error = last.earned + last.rewards[0] * last.length, error + last.error
        rewards = np.einsum("i,ik", self._rewards.astype(Long), polynomials)
        spans = [*self._spans, _Span(self._reached, length, rewards, earned, error)]
        self._spans, self._reached, self._mass = spans, self._reached + length, polynomials.sum(axis=1)
        if 2 * length <= self._reached and 8 * length * self._growth <= _GROWTH:
            self._length *= 2

    def _rounding(self, polynomials: Numbers, weights: Numbers) -> float:
        """Of the residual and of the value in a span. By the choice of w, inflows weigh no more than outflows."""
        rates, sizes = self._rates, abs(polynomials)
        terms = self._chain.degree + int(lengths_of(self._entering.offsets).max()) + rates.states / 1000
        flows = 3 * self._length * (self._exits + self._growth) * sizes.sum(axis=1)
        own = np.einsum("ik,k", sizes, 3 * (_DEGREES + 1.0) ** 2)
        return float(ROUNDING * ((terms + 8) * (weights * flows).sum() + (terms + 32) * (weights * own).sum()))


def _sweep_cost(chain: Chain) -> float:
    return _SWEEP_COST * chain.rates.transitions + _STATE_COST * chain.rates.states + 2e5
