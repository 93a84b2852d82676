"""A policy whose memory is a counter: the steps or the budget left. It is stored by where a state's choice changes."""

from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import (
    MAX_STATES,
    NONE,
    Matrix,
    States,
    distinct,
    items_of,
    lengths_of,
    mask_of,
    offsets_of,
    owners,
    states_in,
)
from sgps_storm.base.limits import Limits
from sgps_storm.base.progress import poll
from sgps_storm.base.records import record
from sgps_storm.graph.components import reachable_part
from sgps_storm.model.model import Model
from sgps_storm.solve.policy import Controller, Held, Induced, Rules, memoryless, rows_of, with_chain

Counts = NDArray[Any]
"""Values of the counter, in its units: 64-bit integers, or Python's own where those are too small."""


@record
class Countdown:
    """Each edge takes its cost off the counter, which stops at 0.

    From `levels[i]` upwards, until its next change point, `states[i]` takes `choices[i]`. The points are sorted by
    state and level, and each state has one at level 0.
    """

    mdp: Model
    roots: States
    first: int
    """The counter at the start of a run."""
    states: States
    levels: NDArray[np.int64]
    choices: States
    name: str
    costs: Counts | None
    unit: Fraction
    """What users see for a count of 1."""

    def start(self, states: States) -> Held:
        return self._shown(np.full(len(states), self.first, dtype=self._dtype))

    def choose(self, states: States, memory: Held) -> States:
        counts = self._counts(memory)
        return np.where((counts < 0) | (counts > self.first), NONE, self._choices_at(states, counts))

    def after(self, states: States, memory: Held, edges: NDArray[Any]) -> Held:
        return self._shown(self._spent(self._counts(memory), edges))

    def rules(self) -> Rules:
        """The change points of the states that its choices can lead to, for each state from the highest level down."""
        offsets, edges = items_of(self.mdp.offsets, rows_of(self.mdp, self.states, self.choices))
        starts = offsets_of(np.bincount(self.states))
        reached = reachable_part(Matrix(offsets[starts], self.mdp.targets[edges], self.mdp.weights), self.roots)[1]
        points = items_of(starts, reached[::-1])[1][::-1]
        return Rules(self.states[points], self._shown(self.levels[points]), self.choices[points])

    def unfolded(self, limits: Limits) -> Induced:
        """The chain has a state for each pair of a model state and a count that the policy reaches."""
        layers = self._layers(limits)
        levels = np.array([level for level, _ in layers], dtype=self._dtype)
        ranks = owners(offsets_of(np.array([len(states) for _, states in layers])))
        states, counts = np.concatenate([states for _, states in layers]), levels[ranks]
        choices = self._choices_at(states, counts)
        offsets, edges = items_of(self.mdp.offsets, rows_of(self.mdp, states, choices))
        next_ranks = np.searchsorted(levels, self._spent(np.repeat(counts, lengths_of(offsets)), edges))
        keys = self._keys(ranks, states)
        targets = np.searchsorted(keys, self._keys(next_ranks, self.mdp.targets[edges])).astype(np.uint32)
        roots = np.searchsorted(keys, self._keys(ranks[-1:], self.roots)).astype(np.uint32)
        graph, order, roots = reachable_part(Matrix(offsets, targets, self.mdp.weights), roots)
        return with_chain(self.mdp, graph, roots, states[order], choices[order], self._shown(counts[order]))

    def _layers(self, limits: Limits) -> list[tuple[int, States]]:
        """Each count that the policy reaches, in ascending order, with its states."""
        too_many = limits.exceeded("automaton_states", "The number of counts that the policy's chain must tell apart")
        if self.costs is None and self.first >= limits.automaton_states:
            raise too_many
        waiting, layers, size = {self.first: [self.roots]}, list[tuple[int, States]](), 0
        while waiting:
            level = max(waiting)
            states = self._closed(distinct(np.concatenate(waiting.pop(level))), level)
            layers.append((level, states))
            if len(layers) > limits.automaton_states:
                raise too_many
            if (size := size + len(states)) > min(limits.product_states, MAX_STATES):
                raise limits.exceeded("product_states", "The policy's chain")
            _, targets, counts = self._moves(states, level)
            for lower in np.unique(counts[counts < level]).tolist():
                waiting.setdefault(lower, []).append(distinct(targets[counts == lower]))
            poll(size)
        return layers[::-1]

    def _closed(self, states: States, level: int) -> States:
        """These states, and those that they lead to while the count stays at `level`."""
        if not (self._moves(states, level)[2] == level).any():
            return states
        offsets, targets, counts = self._moves(np.arange(self.mdp.states, dtype=np.uint32), level)
        free = Matrix(offsets_of(counts == level)[offsets], targets[counts == level], self.mdp.weights)
        return np.sort(reachable_part(free, states)[1])

    def _moves(self, states: States, level: int) -> tuple[NDArray[np.uint64], States, Counts]:
        """The edges that these states take at one level, as compressed rows: their targets, and the counts there."""
        count = np.array([level], dtype=self._dtype)
        offsets, edges = items_of(self.mdp.offsets, rows_of(self.mdp, states, self._choices_at(states, count)))
        return offsets, self.mdp.targets[edges], self._spent(np.repeat(count, len(edges)), edges)

    def _spent(self, counts: Counts, edges: NDArray[Any]) -> Counts:
        return (counts - (1 if self.costs is None else self.costs[edges].astype(self._dtype))).clip(0, None)

    def _choices_at(self, states: States, counts: Counts) -> States:
        levels, keys = self._index
        ranks = np.searchsorted(levels, np.clip(counts, 0, levels[-1]).astype(np.int64), side="right") - 1
        wanted = states.astype(np.uint64) * np.uint64(len(levels)) + ranks.astype(np.uint64)
        return np.asarray(self.choices[np.searchsorted(keys, wanted, side="right") - 1])

    @cached_property
    def _index(self) -> tuple[NDArray[np.int64], NDArray[np.uint64]]:
        """The distinct levels, and an ascending key for each change point."""
        levels, ranks = np.unique(self.levels, return_inverse=True)
        return levels, self.states.astype(np.uint64) * np.uint64(len(levels)) + ranks.astype(np.uint64)

    def _keys(self, ranks: NDArray[Any], states: States) -> NDArray[np.uint64]:
        return ranks.astype(np.uint64) * np.uint64(self.mdp.states) + states

    @property
    def _dtype(self) -> Any:
        return np.int64 if self.first < 2**62 else object

    def _shown(self, counts: Counts) -> Held:
        return {self.name: counts if self.unit == 1 else counts.astype(object) * self.unit}

    def _counts(self, memory: Held) -> Counts:
        shown = memory[self.name]
        return shown // 1 if self.unit == 1 else shown.astype(object) // self.unit


def counting_down(
    mdp: Model,
    roots: States,
    first: int,
    states: States,
    levels: NDArray[Any],
    choices: States,
    *,
    name: str = "steps_left",
    costs: Counts | None = None,
    unit: Fraction = Fraction(1),
) -> Controller:
    """The policy with these change points, in any order. It has no counter if no state that it reaches needs one.

    A state's lowest point holds below its level too, and a state without one takes its first choice. `costs` are those
    of the edges, by default 1 each.
    """
    others = states_in(~mask_of(states, mdp.states))
    states, choices = np.append(states, others), np.pad(choices, (0, len(others)))
    levels = np.pad(levels.astype(np.int64), (0, len(others)))
    order = np.lexsort((levels, states))
    states, levels, choices = states[order], levels[order], choices[order]
    is_lowest = np.append(True, states[1:] != states[:-1])
    levels[is_lowest] = 0
    kept = is_lowest | np.append(True, choices[1:] != choices[:-1])
    found = Countdown(mdp, roots, first, states[kept], levels[kept], choices[kept], name, costs, unit)
    return found if found.rules().memory[name].any() else memoryless(mdp, roots, choices[is_lowest])
