"""The quotient of a program for what a query sees of it."""

from collections.abc import Sequence
from functools import cached_property, partial, reduce

from sgps_storm.base.records import record
from sgps_storm.explore.compiled import Compiled
from sgps_storm.symbolic._diagrams import ONE, ZERO, Algebra, Diagram, Exhausted
from sgps_storm.symbolic.blocks import Quotient
from sgps_storm.symbolic.encoding import Encoding, Unsuited
from sgps_storm.symbolic.leaves import Leaves, reward_column
from sgps_storm.symbolic.partition import Partition, Rows, Signature, System
from sgps_storm.symbolic.searches import Certainty, Closure
from sgps_storm.symbolic.transitions import Transitions

_FAULT = "a state may have a fault, or a number that is no short fraction"


@record
class Observed:
    """What a query sees of a program. Conditions are entries of the table."""

    atoms: Sequence[int]
    rewards: Sequence[str] = ()
    until: Sequence[int] | None = None
    """`stay` and `goal`, if nothing matters once `stay U goal` is decided."""
    sees_steps: bool = True
    """If not, it sees only how `until` is decided and what is earned before, and the atoms are `stay` and `goal`."""
    sign: int | None = None
    """Given if it sees only the probability of `until`: 1 for the greatest, -1 for the least, 0 on a chain."""
    is_qualitative: bool = False
    """Whether it sees only if that is 0, 1 or between."""


class QuotientSearch:
    """Finds a quotient within budgets, and goes on where the last one has stopped it.

    Raises `Unsuited` if a state that can be reached may have a fault, which is for the explorer to report.
    """

    def __init__(self, compiled: Compiled, view: Observed) -> None:
        self._compiled, self._view, self._encoding = compiled, view, Encoding(compiled)
        self._count = 0.0

    def within(self, least: float, most: float, per_state: float) -> Quotient | None:
        """None if it takes over `most` steps in all, or over `least` and `per_state` for each state that it has met."""

        def allow() -> None:
            self._encoding.diagrams.allow(int(min(most, least + per_state * self._count)))

        try:
            allow()
            self._count = self._count or self._initial.count()
            allow()
            while (reach := self._reach).frontier:
                _refuse(reach.frontier & self._faults)
                reach.step()
                self._count += reach.frontier.count()
                allow()
            self._partition.finish()
            return self._quotient()
        except Exhausted:
            if self._encoding.diagrams.is_full:
                raise Unsuited("the decision diagrams are too large") from None
            return None

    @cached_property
    def _initial(self) -> Diagram:
        initial = self._encoding.in_range() & self._encoding.expression(self._compiled.initial)
        _refuse(initial.has_fault or not initial)
        return initial

    @cached_property
    def _transitions(self) -> Transitions:
        return Transitions(self._encoding, self._compiled, self._view.rewards)

    @cached_property
    def _rows(self) -> list[Diagram]:
        return [self._encoding.where(choice.weights, bool) for choice in self._transitions.choices]

    @cached_property
    def _edges(self) -> Diagram:
        return reduce(Diagram.__or__, self._rows, self._encoding.nothing)

    @cached_property
    def _verdict(self) -> tuple[Diagram, Diagram, Diagram]:
        """Where `until` is undecided, where its goal holds, and where its atoms have a fault."""
        encoding = self._encoding
        if not self._view.until:
            return encoding.everything, encoding.nothing, encoding.nothing
        (stay, stay_faults), (goal, goal_faults) = map(encoding.split, map(encoding.expression, self._view.until))
        return stay - goal, goal, stay_faults | goal_faults

    @cached_property
    def _faults(self) -> Diagram:
        undecided, _, faults = self._verdict
        return (undecided & self._transitions.faults) | faults

    @cached_property
    def _reach(self) -> Closure:
        return self._reach_through(self._verdict[0])

    def _reach_through(self, live: Diagram) -> Closure:
        edges = self._edges
        return Closure(self._initial, lambda new, _: (new & live).image(edges))

    @cached_property
    def _live(self) -> Diagram:
        return self._reach.states & self._verdict[0]

    @cached_property
    def _stuck(self) -> Diagram:
        return self._live - self._encoding.everything.preimage(self._edges, self._live)

    @cached_property
    def _certainty(self) -> Certainty:
        states, sign = self._reach.states, self._view.sign or 0
        return Certainty(states, self._live, states & self._verdict[1], self._edges, self._rows, sign)

    @cached_property
    def _outcomes(self) -> tuple[Diagram, Diagram]:
        """Where the probability is between 0 and 1, and where it is 1."""
        positive, certain = self._certainty.finish()
        return positive - certain, certain

    @cached_property
    def _uncertain_reach(self) -> Closure:
        return self._reach_through(self._outcomes[0])

    @cached_property
    def _partition(self) -> Partition:
        encoding, leaves, view, program = self._encoding, self._encoding.leaves, self._view, self._compiled.program
        states, live = self._reach.states, self._live
        if view.sign is None:
            earning = live if program.deadlocks_earn else live - self._stuck
            seen = [states & encoding.expression(atom) for atom in view.atoms]
            seen += [earning & encoding.expression(self._compiled.state_reward(name)) for name in view.rewards]
        else:
            seen = list(self._outcomes)
            states = self._initial if view.is_qualitative else self._uncertain_reach.finish()
            live = encoding.nothing if view.is_qualitative else states & seen[0]
        append = encoding.diagrams.define(Algebra.ANY_FUNCTION, partial(_appended, leaves))
        tags = states & encoding.diagrams.leaf(leaves.of(Signature(())))
        for values in seen:
            _refuse(values.has_fault)
            tags = tags.apply(append, states & values)

        def in_columns(gains: Sequence[Diagram]) -> Diagram:
            found = encoding.nothing
            for column, own in zip(map(reward_column, range(len(gains))), gains, strict=True):
                rows = own.replace(lambda leaf: encoding.diagrams.leaf(leaves.column(column, leaf)))  # noqa: B023
                found = encoding.add_rows(found, rows)
            return found

        rows = [Rows(choice.weights, in_columns(choice.gains)) for choice in self._transitions.choices]
        moves = self._edges - encoding.update({}, range(len(self._compiled.ranges)))[0]
        silent = None if view.sees_steps else (ONE, ZERO, *[ZERO] * len(view.rewards))
        return Partition(encoding, System(states, live, tags, rows, moves, program.kind == "ctmc", silent))

    def _quotient(self) -> Quotient:
        leaves, view, signatures = self._encoding.leaves, self._view, list(self._partition.signatures)
        initial = [leaves.values[leaf][0][0] for leaf in (self._initial & self._partition.blocks).leaves() if leaf]
        if view.sign is not None and view.is_qualitative:
            # Any probability between 0 and 1 stands for all of them.
            toss = leaves.add_rows(leaves.column(len(signatures)), leaves.column(len(signatures) + 1))
            signatures = [Signature(tag, frozenset([toss] * tag[0])) for tag, _ in signatures]
            signatures += [Signature((ZERO, ZERO)), Signature((ZERO, ONE))]
        counts = int(self._reach.states.count()), int(self._stuck.count())
        # The leaves outlive the diagrams and their budget.
        leaves.spend = lambda _: None
        return Quotient(self._compiled.program.kind, leaves, signatures, initial, view.rewards, *counts)


def _refuse(has_fault: object) -> None:
    if has_fault:
        raise Unsuited(_FAULT)


def _appended(leaves: Leaves, signature: int, value: int) -> int:
    return signature and leaves.of(Signature((*leaves.values[signature].tag, value)))
