"""How often runs are in each state: in all, or in the long run. Each share is a sum over that.

All amounts count the visits of the jump chain, with the turns round a self-loop. At an instant, they are probabilities.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States, filled, owners
from sgps_storm.base.errors import LimitError
from sgps_storm.explain.subject import Subject
from sgps_storm.graph.components import find_components
from sgps_storm.language.syntax import Node
from sgps_storm.solve.distribution import distribution, visits_from
from sgps_storm.solve.leaking import discount_of, leaking, with_sink

_MOST_VISITS = 1e280


class Horizon(NamedTuple):
    """Up to where runs are followed."""

    length: float | None = None
    """Steps or time. None if there is no bound."""
    is_time: bool = False
    is_instant: bool = False
    """Whether only the state at its end counts."""
    discount: Node | None = None


class Occupation(Protocol):
    is_listed: bool
    """Whether it has the visits to each state, so that one more sum costs next to nothing."""

    def sums(self, states: States, values: Numbers, groups: NDArray[Any], count: int) -> Numbers:
        """For each of `count` groups, the sum over its items of the value times the visits to the state."""


def sums_by(groups: NDArray[Any], values: Numbers, count: int) -> Numbers:
    if values.dtype != object:
        return np.bincount(groups, values, count).astype(np.float64)
    sums = filled(count, 0, True)
    np.add.at(sums, groups, values)
    return sums


class Listed:
    """The visits to each state."""

    is_listed = True

    def __init__(self, visits: Numbers) -> None:
        self.visits = visits

    def sums(self, states: States, values: Numbers, groups: NDArray[Any], count: int) -> Numbers:
        return sums_by(groups, self.visits[states] * values, count)


def solved_occupation(subject: Subject, active: Mask, horizon: Horizon) -> Listed:
    """The visits before a run first leaves the `active` states, if there is no bound or the policy counts it down."""
    chain: Matrix = subject.jumps
    going, start = active if subject.steps_left is None else active & (subject.steps_left > 0), subject.start
    if horizon.discount is not None:
        chain = leaking(chain, discount_of(horizon.discount, subject.exact))
        going, start = np.append(going, False), with_sink(start)
    visits = visits_within(subject, chain, going, start)[: len(active)]
    counted = going[: len(active)] != horizon.is_instant
    return Listed(np.where(counted, visits, filled(1, 0, subject.exact)))


def visits_within(subject: Subject, chain: Matrix, going: Mask, start: Numbers) -> Numbers:
    """The visits to the `going` states, and all that arrives at the others."""
    visits = visits_from(find_components(chain, going), going, start, subject.context)[0]
    if not (subject.exact or visits.max() < _MOST_VISITS):
        raise LimitError("The expected visits are too many for floating point. Use --exact.")
    return visits


def in_the_long_run(subject: Subject) -> Listed:
    """The visits in a unit of time."""
    jumps = subject.jumps
    components = find_components(jumps)
    where = distribution(jumps, components, subject.start, subject.context)
    offsets, states = components.bottom_states()
    times = (where.inner_shares * subject.durations)[states]
    visits, paces = where.shares.copy(), sums_by(owners(offsets), times, len(offsets) - 1)
    visits[states] = visits[states] / paces[owners(offsets)]
    return Listed(visits)
