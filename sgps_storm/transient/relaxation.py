"""Waveform relaxation, for a stiff chain: its work grows only with the logarithm of the largest rate times the time.

The time is cut into spans that grow geometrically. In each, the distribution p is a polynomial, which Gauss-Seidel
sweeps on the chain and on ever coarser ones find.

The bounds rest only on the residual. If no state x earns more than exp(c s) w(x) in a time s, then the value at t is
off by at most the integral of exp(c (t - s)) |p' - p Q| w, in which a leap of p between two spans counts too.
"""

import math
from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import Matrix, Numbers
from sgps_storm.base.progress import poll
from sgps_storm.transient._kernels import POLYNOMIAL_TERMS, Relaxer, add_product
from sgps_storm.transient.chain import ROUNDING, Chain, Enclosures
from sgps_storm.transient.forecast import forecast
from sgps_storm.transient.poisson import Long

_LEAST_STEPS, _MOST_STEPS = 1e4, 1e18
"""Of the uniformised chain. With more, the ends of the spans would be rounded."""
_MOST_WEIGHED_JUMPS = 2e4
"""Of a run. With more, the slack blows the weights up."""
_SLACK, _GROWTH = 1e-3, 2
"""Of the inequalities for w; and c times the horizon."""
_LEAST_REWARD = 1e-200
"""Of the largest. It is added to all for the weights, and covers what underflows."""
_SPAN_SHARE = 1 / 200
"""The share of the error that one span may have."""
_FIRST_VALUE, _FINE_SHARE = 1e-4, 1e-18
"""Over `most_earned`: the least first guess at the value, and the error below which w is worth finding."""
_LEAST_WEIGHED_SHARE, _LEAST_SHARE = 1e-190, 1e-24
"""The least error, likewise: with such a w, and without."""
_WEIGHED_NOISE = 1e-22
"""With such a w, a residual of this share of its terms is small against the value, whatever the guess was."""
_SENDING_COST, _WEIGHING_COST, _CALL_COST = 9, 6, 1e5
"""Of sending a polynomial along an edge; of an edge in a step towards w; of a call. All in steps along one edge."""
_SWEEPS = 20
"""About so many are taken each time that the time doubles."""
_CYCLES, _REDUCTION, _MOST_ROUNDS = 8, 1e-9, 40
"""After so many cycles, or such a fall of the residual, it is measured anew and the coarser chains are made anew."""
_STALLED = 0.7
"""If those cycles leave this share of the residual, the sweeps are damped."""
_LEAP = POLYNOMIAL_TERMS + 1
"""A leap counts once itself, and as the projection of an impulse, whose mean size is at most the number of terms."""
_LONGEST = 4
"""A span is at most so many times as long as the time before it."""
_CURVE_REACH = 4
"""A time past the horizon gets one that is so many times as far."""
_ATTEMPTS = 4
CUT_ERROR = 8 * ROUNDING


class Relaxation:
    """Gives the value of a chain's only root or its `masses` for one time after another, until it has failed once."""

    def __init__(self, chain: Chain, precision: float) -> None:
        self._chain, self._precision = chain, precision
        self._flow: Flow | None = None
        self._is_hopeless = len(chain.roots) > 1 and chain.masses is None

    @property
    def is_new(self) -> bool:
        return self._flow is None

    def cost(self, time: float) -> float:
        return math.inf if self._is_hopeless else relaxing_cost(self._chain, time)

    def known(self, time: float) -> Enclosures | None:
        """For a time that an earlier call has passed. They take no work, and may be wide."""
        return self._flow.at(time, 0) if self._flow and self._flow.has_passed(time) else None

    def at(self, time: float, enough: float, floor: Numbers | Long, budget: float) -> Enclosures | None:
        """Bounds within `enough` or within `floor` of each other, or None if that takes more than the `budget`."""
        # If this is interrupted, the next call begins anew.
        flow, self._flow, known = self._flow, None, None
        if flow and time > flow.horizon:
            flow = Flow(self._chain, _CURVE_REACH * time, flow.error)
        for _ in range(_ATTEMPTS):
            if not (flow := flow or self._aimed(time, known, Long(np.max(floor)))):
                break
            before = flow.work
            if not (bounds := flow.at(time, budget)):
                break
            if bounds.are_within(enough, floor):
                self._flow = flow
                return bounds
            if known and known.lower[0]:
                break
            budget -= flow.work - before
            flow, known = None, bounds
        self._is_hopeless = True
        return None

    def _aimed(self, time: float, known: Enclosures | None, floor: Long) -> "Flow | None":
        """A flow that should meet the precision. A forecast can be far too low, so the first is never a fine one."""
        chain, top = self._chain, most_earned(self._chain, time)
        visits, guess = forecast(chain, time)
        is_weighable = visits.sum() <= _MOST_WEIGHED_JUMPS
        if known is None:
            guess = np.clip(guess, top * _FIRST_VALUE, top)
        elif known.lower[0]:
            guess = known.lower[0]
        else:
            least = known.upper[0] * (_FIRST_VALUE if not (is_weighable and guess) else 0)
            guess = np.clip(guess, least, known.upper[0] / 4)
        error = guess * self._precision + floor
        if is_weighable and guess < top * _FIRST_VALUE and error < top * _FINE_SHARE:
            return Flow(chain, time, error) if error >= top * _LEAST_WEIGHED_SHARE else None
        return Flow(chain, math.inf, error / top) if error >= top * _LEAST_SHARE else None


def relaxing_cost(chain: Chain, time: float) -> float:
    """A guess at the work for one value, in steps along one edge."""
    if not (chain.largest_reward and _LEAST_STEPS < chain.rate * time < _MOST_STEPS):
        return math.inf
    sweep = _SENDING_COST * (chain.rates.transitions + POLYNOMIAL_TERMS * chain.rates.states)
    return math.log2(chain.rate * time) * (_SWEEPS * sweep + 10 * _CALL_COST)


def distribution_at(chain: Chain, time: float, error: Long, budget: float) -> tuple[Numbers, Long] | None:
    """As `Flow.masses_at`, for a sum of errors that should be below `error`. The chain's rewards are all 1."""
    if error < _LEAST_SHARE or not chain.rate * time < _MOST_STEPS:
        return None
    return Flow(chain, math.inf, error).masses_at(time, budget)


def most_earned(chain: Chain, time: float) -> Long:
    """No state has a greater value. One that earns no faster than it leaks has only so long."""
    earning = np.flatnonzero(chain.rewards)
    if not chain.is_cumulative or not chain.leaks[earning].all():
        return chain.top(time)
    return min(chain.top(time), (chain.rewards[earning].astype(Long) / chain.leaks[earning]).max())


class _Span(NamedTuple):
    start: Long
    length: float
    rewards: Numbers
    """The polynomial of the expected reward."""
    earned: Long
    """Before the span."""
    residual: Long
    """Up to its end: the integral of exp(-c s) |p' - p Q| w."""
    rounding: Long
    """Of a value that is read from it."""


class Flow:
    """The distribution from the chain's start up to a horizon. Here the largest reward is 1, and no rate is above 1."""

    def __init__(self, chain: Chain, horizon: float, error: Long) -> None:
        """It aims at this absolute `error`. Without a horizon, w is `most_earned`, and the error is a share of that."""
        self.horizon, self.error = horizon, error
        self._chain, self._exponent = chain, int(np.frexp(chain.rate)[1])
        self._rewards = chain.rewards / float(chain.largest_reward)
        self._unit = np.ldexp(chain.largest_reward, -self._exponent * chain.is_cumulative)
        self._growth = _GROWTH / math.ldexp(horizon, self._exponent)
        self._tolerance = _SPAN_SHARE * float(error / self._unit / math.exp(_GROWTH) if self._growth else error)
        terms = chain.degree + int(np.bincount(chain.rates.targets).max(initial=0)) + 2 * POLYNOMIAL_TERMS
        self._rounding = 8 * (terms * ROUNDING) ** 2
        """Of a sum of products in pairs of doubles, over the sum of their sizes (Ogita, Rump and Oishi, 2005)."""
        self._spans, self._reached, self._length = list[_Span](), Long(0), 4.0
        self._relaxer: Relaxer | None = None
        self._other_work = 0.0

    @property
    def work(self) -> float:
        return self._other_work + (_SENDING_COST * self._relaxer.work() if self._relaxer else 0)

    def has_passed(self, time: float) -> bool:
        return bool(np.ldexp(Long(time), self._exponent) <= self._reached)

    def at(self, time: float, budget: float) -> Enclosures | None:
        """None if that takes more work than the `budget`."""
        chain, end = self._chain, np.ldexp(Long(time), self._exponent)
        if not self._followed(end, budget):
            return None
        span = self._spans[bisect_left(self._spans, end, key=lambda each: each.start) - 1]
        legendre, place = np.polynomial.legendre, 2 * (end - span.start) / span.length - 1
        if chain.is_cumulative:
            value = span.earned + legendre.legval(place, legendre.legint(span.rewards, lbnd=-1)) * span.length / 2
        else:
            value = legendre.legval(place, span.rewards)
        weight = np.exp(self._growth * end) if self._growth else most_earned(chain, time) / self._unit
        error = (span.residual * weight + span.rounding) * (1 + _SLACK) + _LEAST_REWARD * (1 + end)
        bounds = Enclosures(*(np.array([max(value + each, 0) * self._unit]) for each in (-error, error)))
        return bounds.widened(2 * chain.error).perturbed(chain.distance(time), chain.top(time))

    def masses_at(self, time: float, budget: float) -> tuple[Numbers, Long] | None:
        """The distribution, and a bound on the sum of its errors. The flow must be new, and have no horizon.

        The last span is cut short. So each rate and each mass also has a relative error of `CUT_ERROR`.
        """
        end, masses = np.ldexp(Long(time), self._exponent), np.empty(self._chain.rates.states)
        if not (relaxer := self._followed(end, budget, stops=True)):
            return None
        relaxer.write_masses(masses)
        residual = self._spans[-1].residual if self._spans else Long(0)
        return np.maximum(masses, 0), residual * (1 + _SLACK) + _LEAST_REWARD * (1 + end)

    def _followed(self, end: Long, budget: float, *, stops: bool = False) -> Relaxer | None:
        """Adds spans until they pass the `end`, or with `stops` just reach it."""
        most = self.work + budget
        self._relaxer = self._relaxer or self._started(most)
        while self._reached < end:
            if self._relaxer is None or self.work > most:
                return None
            if stops:
                self._length = min(self._length, float(end - self._reached))
            self._advance(self._relaxer, most)
            poll(int(self._reached), int(end))
        return self._relaxer

    def _started(self, most: float) -> Relaxer | None:
        chain = self._chain
        rates = replace(chain.rates, weights=np.ldexp(chain.rates.weights, -self._exponent))
        weights = self._weights(rates, most) if self._growth else np.ones(rates.states)
        leaks = np.ldexp(chain.leaks, -self._exponent)
        return None if weights is None else Relaxer(rates, leaks, weights, chain.start)

    def _weights(self, rates: Matrix, most_work: float) -> Numbers | None:
        """A w with Qw + r <= c w; or for the reward at a time, with Qw <= c w and r <= w. A constant is such a w."""
        is_cumulative, rewards = self._chain.is_cumulative, self._rewards + _LEAST_REWARD
        stays = 1 / (np.ldexp(self._chain.exits, -self._exponent) + self._growth) / (1 - _SLACK)
        weights, most = rewards * (stays if is_cumulative else 1), 2 / self._growth if is_cumulative else 2
        while self._other_work <= most_work:
            self._other_work += _WEIGHING_COST * self._chain.size + _CALL_COST
            raised = rewards * is_cumulative
            add_product(rates, weights, raised)
            raised *= stays
            if ((raised <= weights * (1 + _SLACK / 2)) | (weights == most)).all():
                return weights
            weights = np.clip(raised, weights, most)
        return None

    def _advance(self, relaxer: Relaxer, most_work: float) -> None:
        """Adds a span, or finds that it must be shorter."""
        relaxer.begin(self._length)
        residuals = list[float]()
        for _ in range(_MOST_ROUNDS):
            residual, leap, terms = relaxer.defects()
            rounding, leap = self._rounding * terms, _LEAP * leap
            allowed = self._tolerance + 4 * rounding + _WEIGHED_NOISE * terms * bool(self._growth)
            self._other_work += _CALL_COST
            if residual + leap <= allowed:
                self._append(relaxer, residual + leap + rounding)
                self._length = self._next_length(leap / allowed, leap < residual or len(self._spans) % 4 == 0)
                return
            # The leap is what a polynomial cannot follow, but for what the residual adds to it.
            if leap > allowed / 2 + 10 * residual or not residual < math.inf or self.work > most_work:
                break
            # The first round may stir up the quick states.
            if len(residuals) > 1 and residual > _STALLED * residuals[-1]:
                relaxer.damp()
            residuals.append(residual)
            relaxer.improve(max(allowed - leap, allowed / 16) / 2, _REDUCTION, _CYCLES)
        self._length /= 2

    def _append(self, relaxer: Relaxer, residual: float) -> None:
        chain, length, rewards = self._chain, self._length, np.zeros(POLYNOMIAL_TERMS, Long)
        rounding = Long(relaxer.finish(self._rewards, rewards)) * ROUNDING * (8 + chain.rates.states / 1000)
        last = self._spans[-1] if self._spans else _Span(Long(0), 0, rewards, Long(0), Long(0), Long(0))
        earned = last.earned + last.rewards[0] * last.length
        if chain.is_cumulative:
            rounding = last.rounding + rounding * length + abs(earned) * np.finfo(Long).eps
        total = last.residual + residual * np.exp(-self._growth * self._reached)
        self._spans.append(_Span(self._reached, length, rewards, earned, total, rounding))
        self._reached += length

    def _next_length(self, share: float, doubles: bool) -> float:
        """The longest whose leap should be allowed, if that of the last span was this `share` of what is.

        The residual adds noise to a leap. So with `doubles`, twice the length is tried anyway.
        """
        last = self._spans[-1]
        for factor in (4, 2):
            length, allowed = factor * last.length, _leap(last.start, last.length) / 4
            if length > _LONGEST * self._reached or 4 * length * self._growth > _GROWTH:
                continue
            if share * _leap(self._reached, length) <= allowed or (doubles and factor == 2):
                return length
        return last.length


def _leap(start: Long, length: float) -> float:
    """For any exponential decay on [a, b], a polynomial's error falls by about (√b - √a)/(√b + √a) with each term."""
    return float((length / (math.sqrt(start + length) + math.sqrt(start)) ** 2) ** POLYNOMIAL_TERMS)
