"""The two ways to settle what bounds leave open: the complement of a probability, and exact arithmetic."""

import time
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sgps_storm.base import progress
from sgps_storm.base.arrays import States
from sgps_storm.base.errors import SgpsError
from sgps_storm.base.stats import Stats
from sgps_storm.check import intervals
from sgps_storm.check.doubts import Doubt, doubt_about
from sgps_storm.language import walk
from sgps_storm.language.sorts import EQUALITIES, ORDERINGS
from sgps_storm.language.syntax import (
    OPPOSITE,
    Constant,
    Cumulative,
    Filter,
    Instant,
    LongRun,
    Node,
    Operation,
    Probability,
)
from sgps_storm.language.tree import is_timed, negation
from sgps_storm.plan.query import has_query
from sgps_storm.solve.question import NEAR_ONE, Estimate

if TYPE_CHECKING:
    from sgps_storm.check.evaluate import Evaluator

CHEAP_TRANSITIONS, CHEAP_SECONDS = 300_000, 3.0
"""What the exact arithmetic for one property may cost."""

_Exact = tuple[Estimate, list[Doubt], Stats]


class Settler:
    """Has the budget of one property, and notes what could not be settled."""

    def __init__(self, *, is_idle: bool = False) -> None:
        self.doubts: list[Doubt] = []
        self._seconds, self._is_idle = CHEAP_SECONDS, is_idle

    def decided(
        self,
        evaluator: "Evaluator",
        node: Node,
        estimate: Estimate,
        numbers: list[Estimate],
        states: States | None,
        where: Any = True,
    ) -> Estimate:
        """`estimate` is of a comparison of these numbers, a rounding or a choice among them, and matters `where`."""
        is_open = (estimate.lower < estimate.upper) & where
        estimate = self.by_complements(evaluator, node, estimate, numbers, states, is_open)
        if not np.any(is_open := (estimate.lower < estimate.upper) & where):
            return estimate
        if settled := self.exactly(evaluator, node, states):
            return settled
        self.doubts.append(doubt_about(node, numbers, is_open))
        return estimate

    def by_complements(
        self,
        evaluator: "Evaluator",
        node: Node,
        estimate: Estimate,
        numbers: list[Estimate],
        states: States | None,
        where: Any,
    ) -> Estimate:
        """`estimate` with narrower bounds, if it has lost its digits `where` these numbers are near 1."""
        if self._is_idle or evaluator.exact or evaluator.traits.storm_only or not np.any(where):
            return estimate
        is_near = any(np.any((intervals.enclosed(each).values > NEAR_ONE) & where) for each in numbers)
        if is_near and (other := _with_complements(node)):
            plain = copy(evaluator)
            plain.settler = Settler(is_idle=True)
            with suppress(SgpsError):
                return intervals.narrowest(estimate, plain.arrays(other, states))
        return estimate

    def exactly(self, evaluator: "Evaluator", node: Node, states: States | None) -> Estimate | None:
        """The values by exact arithmetic, if that is within the budget. Fractions come back as doubles, with bounds."""
        traits, stats, found = evaluator.traits, evaluator.context.stats, None
        if evaluator.exact or self._is_idle:
            return None

        def on_the_exact_model() -> _Exact | None:
            twin = evaluator.for_rationals()
            if states is evaluator.initial:
                return _evaluated(twin, node, twin.initial)
            return _evaluated(twin, node, states) if twin.whole().states == evaluator.whole().states else None

        if not has_query(node):
            twin = copy(evaluator)
            twin.exact, twin.settler = True, Settler()
            found = _evaluated(twin, node, states)
        elif (
            not traits.storm_only
            and stats.transitions <= CHEAP_TRANSITIONS
            and _is_rational(node, traits.is_continuous)
        ):
            with progress.phase("settle", stats.seconds):
                found = self._in_time(on_the_exact_model)
        if found is None:
            return None
        estimate, doubts, theirs = found
        self.doubts += doubts
        if not stats.states:
            stats.states, stats.transitions = theirs.states, theirs.transitions
        return estimate

    def _in_time(self, work: Callable[[], _Exact | None]) -> _Exact | None:
        """In a child process, since neither Storm nor one operation on huge rationals can be interrupted."""
        from sgps_storm.base.children import Channel, Child, Ended

        def serve(channel: Channel) -> int:
            progress.listen(None)
            try:
                channel.send(work())
            except (SgpsError, MemoryError):
                channel.send(None)
            return 0

        def tick() -> None:
            progress.poll()
            if time.monotonic() > due:
                raise Ended

        if self._seconds <= 0:
            return None
        due = time.monotonic() + self._seconds
        try:
            with Child(serve) as child:
                found: _Exact | None = child.receive(tick)
                return found
        except Ended:
            return None
        finally:
            self._seconds = due - time.monotonic()


def _evaluated(twin: "Evaluator", node: Node, states: States | None) -> _Exact:
    estimate = twin.arrays(node, states)
    estimate = intervals.enclosed(estimate) if estimate.values.dtype == object else estimate
    return estimate, twin.settler.doubts, twin.context.stats


def _is_rational(node: Node, continuous: bool) -> bool:
    """Whether exact arithmetic gives the very value of each query."""
    for part in walk(node):
        has_time = is_timed(part) or isinstance(part, Instant) or (isinstance(part, Cumulative) and part.bounds)
        if continuous and has_time:
            return False
    return True


def _with_complements(node: Node) -> Node | None:
    """An equal formula that asks how far a probability is from 1. That keeps the digits which one near 1 has lost."""

    def complement(part: Node) -> Node | None:
        if isinstance(part, LongRun):
            return LongRun(negation(part.operand), OPPOSITE[part.direction])
        if not isinstance(part, Probability):
            return None
        return replace(part, path=negation(part.path), direction=OPPOSITE[part.direction])

    match node:
        case Operation("-", (Constant(1), right)):
            return complement(right)
        case Operation(operator, (left, right)) if operator in (*ORDERINGS, *EQUALITIES, "-"):
            opposite = [complement(right), complement(left)]
            if any(opposite):
                rests = [
                    each or Operation("-", (Constant(1), own))
                    for each, own in zip(opposite, (right, left), strict=True)
                ]
                return Operation(operator, tuple(rests))
        case Filter("argmin" | "argmax" as operator, operand) if rest := complement(operand):
            return Filter("argmax" if operator == "argmin" else "argmin", rest, node.states)
    return None
