"""Searches in the graph of a program. Each keeps its last sets, so that it can go on after `Exhausted`."""

from collections.abc import Callable, Sequence
from functools import partial

from sgps_storm.symbolic._diagrams import Diagram


class Closure:
    """The least set that has `start`, and whatever `more(new, states)` gives for its newest members and all."""

    def __init__(self, start: Diagram, more: Callable[[Diagram, Diagram], Diagram]) -> None:
        self.states = self.frontier = start
        self._more = more

    def step(self) -> None:
        new = self._more(self.frontier, self.states) - self.states
        self.frontier, self.states = new, self.states | new

    def finish(self) -> Diagram:
        while self.frontier:
            self.step()
        return self.states


class Certainty:
    """Where the least or the greatest probability of reaching `goal` through `live` states is 0, and where it is 1.

    These are the fixed points of Baier and Katoen, section 10.6.1. A chain is an MDP with one row for each state.
    """

    def __init__(
        self, states: Diagram, live: Diagram, goal: Diagram, edges: Diagram, rows: Sequence[Diagram], sign: int
    ) -> None:
        """`rows` are sets of edges, each with at most one row of a state. `edges` is their union."""
        self._states, self._live, self._goal, self._edges, self._rows = states, live, goal, edges, rows
        self._sign = sign if len(rows) > 1 else 0
        forced = partial(_with_all_rows, states, live, edges, rows)
        self._positive = Closure(goal, forced) if self._sign < 0 else self._reaching(goal)
        self._search: Closure | None = None
        self._hopeful: Diagram | None = None

    def finish(self) -> tuple[Diagram, Diagram]:
        """The states in which it is positive, and those in which it is 1."""
        positive = self._positive.finish()
        if self._sign <= 0:
            self._search = self._search or self._reaching(self._states - positive)
            return positive, self._states - self._search.finish()
        hopeful = positive if self._hopeful is None else self._hopeful
        lost = self._states - hopeful
        while lost:
            self._search = self._search or self._staying_in(hopeful)
            lost, hopeful = hopeful - self._search.finish(), self._search.states
            self._search, self._hopeful = None, hopeful
        return positive, hopeful

    def _reaching(self, targets: Diagram) -> Closure:
        edges, live = self._edges, self._live
        return Closure(targets, lambda new, _: new.preimage(edges, live))

    def _staying_in(self, hopeful: Diagram) -> Closure:
        """The states that can reach the goal by rows which never leave the hopeful ones."""
        live, lost = self._live & hopeful, self._states - hopeful
        safe = [(row, live - lost.preimage(row, live)) for row in self._rows]

        def more(_: Diagram, found: Diagram) -> Diagram:
            for row, states in safe:
                found |= found.preimage(row, states)
            return found

        return Closure(self._goal, more)


def _with_all_rows(
    states: Diagram, live: Diagram, edges: Diagram, rows: Sequence[Diagram], new: Diagram, found: Diagram
) -> Diagram:
    """The predecessors of the new states in which each row leads to some found state."""
    candidates = new.preimage(edges, live) - found
    for row in rows:
        candidates -= states.preimage(row, candidates) - found.preimage(row, candidates)
    return candidates
