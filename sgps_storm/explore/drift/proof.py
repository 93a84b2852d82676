"""A bound on the expected reward of a CTMC from any state, by a drift condition (Meyn and Tweedie, 1993).

If g >= 0 and Qg <= c g + d with c, d >= 0, then the mean of g at any time up to t is at most exp(c t) (g + d t). Here g
is a weighted sum of the counts, and its weights come from a linear program. That covers rewards that grow linearly,
and any rates as long as the jumps at a nonlinear rate do not raise g.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Numbers
from sgps_storm.explore.compiled import ABSENT, Compiled
from sgps_storm.explore.drift.affine import Affine, Between, Box, either
from sgps_storm.explore.drift.simplex import least_solution
from sgps_storm.language.arithmetic import to_float

MOST_JUMPS, _MOST_COUNTS = 2000, 64
_GROWTHS = (0, *(2**power for power in range(10)))
"""The values of c t that are tried. With the last, the bound nears the end of the doubles."""

Valuations = Mapping[str, NDArray[Any]]


class Jump(NamedTuple):
    """One command of each part of a move, and one update of each."""

    guards: list[int]
    factors: list[int]
    """Of its rate."""
    assignments: list[tuple[int, int]]
    steps: list[int]


class _Effect(NamedTuple):
    rate: Between
    """In all states, with 0 where the jump is not enabled."""
    rise: list[Any]
    """An upper bound on the change of each count."""


class Drift:
    """What a program's commands say of one reward, in all states that some given ones can reach."""

    def __init__(self, compiled: Compiled, starts: Valuations, reward: str, *, has_actions: bool) -> None:
        self._names = [variable.name for variable in compiled.program.variables]
        jumps = list(itertools.islice(jumps_of(compiled), MOST_JUMPS + 1))
        is_known = len(jumps) <= MOST_JUMPS
        self._box = box = _invariant(compiled, starts, jumps if is_known else None)
        earned, self._effects = box.of(compiled.state_reward(reward)), list[_Effect]()
        in_steps = compiled.action_rewards(reward) if has_actions else [ABSENT] * len(compiled.steps)
        if not is_known and any(entry != ABSENT for entry in in_steps):
            earned = box.constant(-math.inf, math.inf)
        for jump in jumps if is_known else ():
            if not (moving := _where_it_moves(box, jump)).is_empty:
                self._effects.append(effect := _Effect(_rate(box, moving, jump), _rise(moving, jump)))
                for entry in (in_steps[step] for step in jump.steps if in_steps[step] != ABSENT):
                    paid = either(moving.of(entry), box.constant(0, 0))
                    earned = earned.plus(box.times(either(effect.rate, box.constant(0, 0)), paid))
        self.is_unsigned: bool = box.least(earned.low) >= 0
        """Whether the reward is proven never to be negative."""
        self._size: Affine = np.maximum(np.maximum(earned.high, -earned.low), 0)

    def bound(self, time: Fraction) -> "MeanBound | None":
        """A bound on the mean size of the reward at any time up to this one, if one is found."""
        for growth in _GROWTHS if self._size[-1] < math.inf and time else ():
            if (weights := self._weights(growth / time)) is not None:
                slopes = sum((_contribution(effect, weights) for effect in self._effects), 0 * self._size)
                assert all(slopes[:-1] <= growth / time * weights), "The weights must satisfy the drift condition."
                limits = dict(zip(self._names, self._box.ranges, strict=True))
                counts = zip(self._box.origins, weights, strict=True)
                by_name = {self._names[variable]: weight for variable, weight in counts if weight}
                return MeanBound(by_name, max(slopes[-1], 0) * time + self._size[-1], growth, limits)
        return None

    def _weights(self, growth: Fraction) -> Affine | None:
        """The unknowns are the weights less the reward's, and the positive part of each jump's change of g."""
        count, least = len(self._box.origins), self._size[:-1]
        if not least.any():
            return least
        loose = [each for each in self._effects if each.rate.high[-1] < math.inf and _slack(each)[:-1].any()]
        drifts = np.zeros((count, count + len(loose)), dtype=object)
        drifts[range(count), range(count)] = -growth
        rows = []

        def row(head: Sequence[Any]) -> Affine:
            return np.array([*head, *[0] * len(loose)], dtype=object)

        for rate, rise in self._effects:
            drifts += np.outer(rate.low[:-1], row(_finite(rise)))
            rows += [row([int(each == math.inf) for each in rise])] * (math.inf in rise)
            rows += [row(_finite(rise))] * (rate.high[-1] == math.inf)
        for column, effect in enumerate(loose, count):
            drifts[:, column] = _slack(effect)[:-1]
            rows.append(row(_finite(effect.rise)))
            rows[-1][column] = -1
        rows += list(drifts)
        found = least_solution(rows, [-each[:count].dot(least) for each in rows], count + len(loose))
        return None if found is None else least + np.array(found[:count], dtype=object)


class MeanBound(NamedTuple):
    """exp(growth) times the sum of the weighted counts and the constant, in the states within the limits."""

    weights: Mapping[str, Fraction]
    constant: Fraction
    growth: int
    limits: Mapping[str, tuple[Any, Any]]

    def at(self, states: Valuations, count: int) -> Numbers:
        total = np.full(count, to_float(self.constant))
        with np.errstate(over="ignore"):
            for name, weight in self.weights.items():
                total += to_float(weight) * (states[name] - self.limits[name][0])
            for name, column in states.items():
                total[column < self.limits.get(name, (-math.inf,))[0]] = np.inf
            bounds: Numbers = total * (math.exp(self.growth) * (1 + 1e-9))
        return bounds


def jumps_of(compiled: Compiled) -> Iterator[Jump]:
    moves: list[list[list[Jump]]] = [[[] for _ in move.parts] for move in compiled.moves]
    for number, step in enumerate(compiled.steps):
        rates = [step.rate] * (step.rate != ABSENT)
        own = (Jump([step.guard], [*rates, weight], written, [number]) for weight, written in step.updates)
        moves[step.move][step.part] += own
    for parts in moves:
        for chosen in itertools.product(*parts):
            yield Jump(*(list(itertools.chain(*field)) for field in zip(*chosen, strict=True)))


def _invariant(compiled: Compiled, starts: Valuations, jumps: list[Jump] | None) -> Box:
    """A box that holds the starts, and that no jump leaves. Only variables that are proven to have an origin count."""
    variables = compiled.program.variables
    ranges = [
        (low if each.low or each.type == "bool" else -math.inf, high if each.high or each.type == "bool" else math.inf)
        for each, (low, high) in zip(variables, compiled.ranges, strict=True)
    ]
    origins = {
        place: compiled.ranges[place][0] if each.low else min(int(starts[each.name].min()), 0)
        for place, each in enumerate(variables)
        if ranges[place][1] == math.inf and jumps is not None
    }
    origins = origins if len(origins) <= _MOST_COUNTS else {}
    while True:
        box = Box(compiled.table, [(origins.get(at, low), high) for at, (low, high) in enumerate(ranges)], origins)
        broken = {
            variable
            for jump in (jumps or () if origins else ())
            if not (moving := _where_it_moves(box, jump)).is_empty
            for variable, value in jump.assignments
            if variable in origins and not variables[variable].low
            if moving.least(moving.of(value).low) < origins[variable]
        }
        if not broken:
            return box
        origins = {variable: origin for variable, origin in origins.items() if variable not in broken}


def where_enabled(box: Box, jump: Jump) -> Box:
    enabled = box.copy()
    for guard in jump.guards:
        enabled.narrow(guard)
    return enabled


def _where_it_moves(box: Box, jump: Jump) -> Box:
    moving = where_enabled(box, jump)
    for factor in jump.factors:
        moving.narrow_to_nonzero(factor)
    return moving


def _rate(box: Box, moving: Box, jump: Jump) -> Between:
    """The lower bound is 0 unless the guard asks for nothing, or for no more than enough of one count."""
    enabled, low = where_enabled(box, jump), box.constant(0, 0).low
    within, high = (reduce(each.times, map(each.of, jump.factors))[end] for end, each in enumerate((enabled, moving)))
    narrowed = [variable for variable, ends in enumerate(box.ranges) if enabled.ranges[variable] != ends]
    if enabled.is_exact and within[-1] > -math.inf and (within[:-1] >= 0).all():
        if not narrowed:
            low = within
        elif len(narrowed) == 1 and narrowed[0] in box.origins and enabled.ranges[narrowed[0]][1] == math.inf:
            place, needed = (
                list(box.origins).index(narrowed[0]),
                enabled.ranges[narrowed[0]][0] - box.ranges[narrowed[0]][0],
            )
            low[place], low[-1] = within[place], min(within[-1], -within[place] * (needed - 1))
    if (most := moving.greatest(high)) < math.inf or high[-1] == math.inf:
        high = box.constant(most, most).high
    return Between(low, np.maximum(np.maximum(high, low), 0))


def _rise(moving: Box, jump: Jump) -> list[Any]:
    changes = {variable: moving.of(value).plus(-moving.variable(variable)) for variable, value in jump.assignments}
    return [moving.greatest(changes[variable].high) if variable in changes else 0 for variable in moving.origins]


def _slack(effect: _Effect) -> Affine:
    return effect.rate.high - effect.rate.low


def _finite(rise: list[Any]) -> list[Any]:
    return [0 if each == math.inf else each for each in rise]


def _contribution(effect: _Effect, weights: Affine) -> Affine:
    """An upper bound on a jump's rate times its change of g."""
    change = sum(rise * weight for rise, weight in zip(effect.rise, weights, strict=True) if weight)
    return change * (effect.rate.high if change > 0 else effect.rate.low)
