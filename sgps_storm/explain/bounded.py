"""The visits within a bound on steps or time.

One pass forwards serves all sums. If that would be long, each sum is a check of its own, whose methods square, lump and
relax. Either works on just the likely states of a large CTMC, if the runs that leave those cannot matter.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States, filled, items_of, lengths_of, mask_of, states_in
from sgps_storm.explain._forwards import advance
from sgps_storm.explain.occupation import Horizon, Occupation, solved_occupation, sums_by
from sgps_storm.explain.subject import Subject
from sgps_storm.language.syntax import Bound, Constant, Cumulative, Instant, Reward
from sgps_storm.model.rows import grouped
from sgps_storm.solve.leaking import discount_of
from sgps_storm.solve.question import Question
from sgps_storm.transient.chain import MARGIN, Chain, part_of, singletons
from sgps_storm.transient.forecast import forecast
from sgps_storm.transient.poisson import Poisson

_FEW_STEPS, _LITTLE_WORK = 30_000, 3e8
"""A pass forwards is given up after so many steps, and so many steps times edges."""
_MOST_STEPS = 2e6
"""With a longer horizon none is begun, as rounding would keep it from ending early."""
_ERROR = 1e-8
"""The relative error that the steps which are not taken may leave."""
_FIRST_STRETCH = 32
_LOST_SHARE, _LEAST_DIGITS = 1e-9, 1e3
"""The share of a total that the omitted states may have. A sum counts if it is so many times what it may lack."""
_SAFETY, _ATTEMPTS, _MOST_KEPT = 10, 3, 1 / 2
"""By how much a guess at the mass that escapes may be too low; how many are made; and the largest part worth trying."""


def occupation(
    subject: Subject, active: Mask, horizon: Horizon, totals: Iterable[Numbers], *, are_chances: bool = False
) -> Occupation:
    """The visits before a run first leaves the `active` states. Without a bound or a discount, it must do so.

    `totals` are what will be split: for each, what a visit to each state adds to it, without the sign. With
    `are_chances`, no run adds more than 1 to any sum.
    """
    if horizon.length is None or subject.steps_left is not None:
        return solved_occupation(subject, active, horizon)
    likely = horizon.is_time and _on_likely_states(subject, active, horizon, totals, are_chances)
    if likely:
        subject.notes.append("Unlikely states are left out. Shares under 1e-6 may be missing.")
    return likely or _within(subject, active, horizon)


def _within(subject: Subject, active: Mask, horizon: Horizon) -> Occupation:
    if not subject.exact and (forwards := _Forwards(subject, active, horizon)).has_settled():
        return forwards
    return _Backwards(subject, active, horizon)


class _Forwards:
    """Steps the distribution forwards, by uniformisation in continuous time."""

    is_listed = True

    def __init__(self, subject: Subject, active: Mask, horizon: Horizon) -> None:
        assert horizon.length is not None
        jumps, states = subject.jumps, states_in(active)
        self._numbers, count = np.cumsum(active, dtype=np.uint32) - np.uint32(1), len(states)
        offsets, edges = items_of(jumps.offsets, states)
        sources = np.repeat(np.arange(count, dtype=np.uint32), lengths_of(offsets))
        targets, chances = jumps.targets[edges], jumps.weights[edges]
        is_loop, self._active = targets == states[sources], active
        self._staying, paces, self._steps = sums_by(sources, chances * is_loop, count), np.ones(count), horizon.length
        if horizon.is_time and horizon.length:
            leaving = sums_by(sources, chances * ~is_loop, count) / subject.durations[states]
            rate = max(MARGIN * leaving.max(initial=0), 1 / horizon.length)
            self._staying, paces, self._steps = (
                1 - leaving / rate,
                1 / subject.durations[states] / rate,
                rate * self._steps,
            )
        factor = 1 if horizon.discount is None else discount_of(horizon.discount, False).factor
        inner = active[targets] & ~is_loop
        chances = (chances * paces[sources] * factor)[inner]
        self._entering = Matrix(*grouped(self._numbers[targets[inner]], sources[inner], chances, count))
        self._staying *= factor
        self._horizon, self._scale = horizon, np.ones(count) if horizon.is_instant else paces
        self._now, self._seen, self._done = subject.start[states], np.zeros(count), 0

    def has_settled(self) -> bool:
        """Takes the steps that matter, unless they are too many."""
        if self._steps > _MOST_STEPS:
            return False
        if self._horizon.is_time and self._steps:
            jumps = Poisson(self._steps)
            weights = jumps.weights(0, jumps.stop, beyond=not self._horizon.is_instant)
        else:
            weights = (np.arange(self._steps + 1) == self._steps) == self._horizon.is_instant
        self._weights = weights.astype(np.float64)
        self._later = np.append(np.cumsum(self._weights[::-1])[::-1], 0)
        most = max(_FEW_STEPS, _LITTLE_WORK / (1 + self._entering.transitions + len(self._now)))
        while self._later[self._done] > _ERROR and (self._done < most or self._steps < 2 * most):
            self._advance()
        return bool(self._later[self._done] <= _ERROR)

    def sums(self, states: States, values: Numbers, groups: NDArray[Any], count: int) -> Numbers:
        """The pass goes on until what it leaves out is negligible beside the smallest sum."""
        inside = self._active[states]
        own, groups = self._numbers[states[inside]], groups[inside]
        values = values[inside] * self._scale[own]
        sizes = sums_by(groups, abs(values), count)
        while True:
            found = sums_by(groups, self._seen[own] * values, count)
            if not (self._later[self._done] * sizes > _ERROR * abs(found)).any():
                return found
            self._advance()

    def _advance(self) -> None:
        """Takes some steps. Once a step changes every state's mass by one factor, so do all later ones."""
        stretch = max(_FIRST_STRETCH, min(self._done // 8, int(max(self._steps - self._done, self._steps**0.5))))
        weights = self._weights[self._done : self._done + stretch]
        least, greatest = advance(self._entering, self._staying, weights, self._now, self._seen)
        self._done += len(weights)
        rest = self._weights[self._done :]
        if greatest < np.inf and (greatest - least) * len(rest) <= _ERROR * greatest:
            self._seen += self._now * (rest * ((least + greatest) / 2) ** np.arange(len(rest))).sum()
            self._done += len(rest)


class _Backwards:
    """Checks each sum as a reward."""

    is_listed = False

    def __init__(self, subject: Subject, active: Mask, horizon: Horizon) -> None:
        assert horizon.length is not None
        chain = subject.model if horizon.is_time else subject.jumps
        sources = chain.sources()
        targets = np.where(active[sources], chain.targets, sources)
        self._chain = replace(chain, targets=targets, state_rewards={}, action_rewards={})
        self._subject, self._active, self._is_instant = subject, active, horizon.is_instant
        end = Constant(Fraction(horizon.length) if horizon.is_time else int(horizon.length))
        measure = Instant(end) if horizon.is_instant else Cumulative((Bound(upper=end),), horizon.discount)
        self._query = Reward(measure, "")

    def sums(self, states: States, values: Numbers, groups: NDArray[Any], count: int) -> Numbers:
        subject, sums, inside = self._subject, filled(count, 0, self._subject.exact), self._active[states]
        for group in np.flatnonzero(np.bincount(groups[inside])).tolist():
            own = inside & (groups == group)
            rewards, chain = {"": sums_by(states[own], values[own], self._chain.states)}, self._chain
            chain = (
                replace(chain, state_rewards=rewards) if self._is_instant else replace(chain, action_rewards=rewards)
            )
            found = subject.task.about(Question(chain, [], subject.roots), self._query).run()
            sums[group] = found.values.sum() / len(subject.roots)
        return sums


class _Truncated:
    """The visits before a run leaves the likely states. Sums that the other runs could change much become 0."""

    def __init__(self, inner: Occupation, escaped: float, most: Callable[[Numbers], float]) -> None:
        """`escaped` is the probability of the other runs. Of values for each state, each adds at most `most`."""
        self._inner, self._escaped, self._most, self.is_listed = inner, escaped, most, inner.is_listed

    def sums(self, states: States, values: Numbers, groups: NDArray[Any], count: int) -> Numbers:
        sums, most = self._inner.sums(states, values, groups, count), self._most(np.bincount(states, abs(values)))
        return np.where(abs(sums) < _LEAST_DIGITS * self._escaped * most, 0, sums)


def _on_likely_states(
    subject: Subject, active: Mask, horizon: Horizon, totals: Iterable[Numbers], are_chances: bool
) -> Occupation | None:
    """None unless the model is large, and a small part of it has all but a negligible share of each total."""
    model, time, roots = subject.model, horizon.length, subject.roots[active[subject.roots]]
    assert model.exit_rates is not None
    if not (time and len(roots)):
        return None
    jumps = float(model.exit_rates[active].max()) * time + 1
    if jumps * model.transitions < _LITTLE_WORK or not (wanted := [each for each in totals if each[active].any()]):
        return None
    part = part_of(model, model.exit_rates, singletons(active), roots)
    visits = forecast(Chain(part.rates, part.leaks, np.ones(len(part.leaks)), part.roots, True), time)[0]
    ordered, everywhere = np.sort(visits), np.arange(model.states, dtype=np.uint32)

    def most(values: Numbers) -> float:
        return 1 if are_chances else float(values.max(initial=0)) * (1 if horizon.is_instant else jumps)

    def total(found: Occupation, values: Numbers) -> float:
        return float(found.sums(everywhere, values, np.zeros(model.states, dtype=np.intp), 1)[0])

    guess = min((visits * each[part.members]).sum() / most(each) for each in wanted)
    allowed = guess / (visits.sum() if horizon.is_instant else 1) * _LOST_SHARE / _SAFETY
    for _ in range(_ATTEMPTS):
        least = ordered[min(np.searchsorted(np.cumsum(ordered), allowed), len(ordered) - 1)]
        kept = mask_of(part.members[visits >= least], model.states) | mask_of(roots, model.states)
        if np.count_nonzero(kept) > _MOST_KEPT * len(visits):
            break
        inner = _within(subject, kept, horizon)
        so_far = _within(subject, kept, horizon._replace(is_instant=False)) if horizon.is_instant else inner
        escapes = sums_by(model.sources(), model.weights * (active & ~kept)[model.targets], model.states)
        escaped = total(so_far, escapes)
        if escaped <= (enough := min(total(inner, each) / most(each) for each in wanted) * _LOST_SHARE):
            return _Truncated(inner, escaped, most)
        allowed *= max(enough / escaped, _LOST_SHARE) / _SAFETY
    return None
