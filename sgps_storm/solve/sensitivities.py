"""The effect of each weight and reward of a chain on a value: one solve for the values, and one for the visits.

With raw weights a, values x and gains g, each state s has `sum of a (x[t] - x[s]) + g[s] = 0`. So a change of these
numbers changes the result by the sum over s of `visits[s] / sum of a` times the change of that left side.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sgps_storm.base.arrays import (
    Mask,
    Matrix,
    Numbers,
    States,
    filled,
    items_of,
    lengths_of,
    ranges,
    reduce_rows,
    states_in,
)
from sgps_storm.base.errors import LimitError
from sgps_storm.base.progress import poll
from sgps_storm.graph.components import Components
from sgps_storm.language.syntax import Reward, Time
from sgps_storm.linear.equations import keeping_factors
from sgps_storm.model.model import Model
from sgps_storm.model.rows import row_sums
from sgps_storm.solve.distribution import visits_from
from sgps_storm.solve.equations import Equations
from sgps_storm.solve.question import Context

SIGNS = (1, -1)
Signed = Sequence[tuple[int, Numbers]]
"""A vector as a sum of parts that are not negative, each with its sign."""

_STATES_AT_ONCE = 1 << 16


class Derived(NamedTuple):
    """The sum of the roots' values, each times its weight."""

    value: Any
    scale: Any
    """What a change of the value is small beside. For a probability, the distance to 0 or 1."""
    error: float
    """Relative, of the values and the visits."""


class Direction(NamedTuple):
    """How fast the numbers of a query change with one constant."""

    name: str
    terms: Numbers
    start: float
    """That of the lower end of the time bound. `end` is that of the upper one, or of the only one."""
    end: float


class Sensitivities:
    """Adds up the effect of each term, and the sizes of all that was added or subtracted for it."""

    def __init__(self, structure: Model, values: Numbers, varies: Mask) -> None:
        """The numbers of `structure` are terms, which have `values`. Only the effects of those that vary are wanted."""
        self._structure, self._values, self._varies = structure, values, varies
        self.effects, self.sizes = (filled(len(values), 0, values.dtype == object) for _ in range(2))
        self.undefined = np.zeros(len(values))
        """Positive for a term that the result does not depend on smoothly."""
        self.directions: Iterable[Direction] = ()
        self.totals: dict[str, tuple[float, float]] = {}
        """A method that does not find the terms' effects gives the derivative in each direction, with its error."""

    def along(self, direction: Direction, query: Reward | Time | None = None) -> tuple[Numbers, list[Numbers]]:
        """The slope of each edge's weight; and for a query, those of its state rewards and its action rewards."""
        rewards = [direction.terms[terms] for terms in self._reward_terms(query)] if query else []
        return direction.terms[self._structure.weights], rewards

    def of_edges(
        self, matrix: Matrix, origins: States | None, visits: Numbers, values: Signed, each_step: Signed = ()
    ) -> None:
        """Add the effects of the weights.

        `matrix` is the chain, or a product with the model states `origins`. A DTMC earns `each_step` for every weight.
        """
        structure, visited = self._structure, states_in(visits != 0)
        for first in range(0, len(visited), _STATES_AT_ONCE):
            states = visited[first : first + _STATES_AT_ONCE]
            rows = states if origins is None else origins[states]
            offsets, edges = items_of(matrix.offsets, states)
            terms = structure.weights[ranges(structure.offsets[rows], lengths := lengths_of(offsets))]
            totals = reduce_rows(np.add, self._values[terms], offsets)
            wanted = np.flatnonzero(self._varies[terms])
            places, targets = np.repeat(np.arange(len(states)), lengths)[wanted], matrix.targets[edges[wanted]]
            sources = states[places]
            ends = [(sign, part[targets], part[sources]) for sign, part in values]
            change = sum(sign * (there - here) for sign, there, here in ends)
            size = np.where(targets == sources, 0, sum(there + here for _, there, here in ends))
            for sign, part in each_step if structure.exit_rates is None else ():
                change, size = change + sign * part[sources], size + part[sources]
            flow = (visits[states] / totals)[places]
            self._add(terms[wanted], flow * change, flow * size)
            poll(first, len(visited))

    def of_rewards(
        self, query: Reward | Time, origins: States | None, visits: Numbers, *, actions: bool = True
    ) -> None:
        states = states_in(visits != 0)
        rows, structure = states if origins is None else origins[states], self._structure
        flow = visits[states] / row_sums(replace(structure, weights=self._values[structure.weights]))[rows]
        weights = visits[states] if structure.exit_rates is None else flow, flow
        for terms, weight in zip(self._reward_terms(query)[: 1 + actions], weights, strict=False):
            self._add(terms[rows], weight, weight)

    def forbid_rewards(self, query: Reward | Time, states: Mask) -> None:
        for terms in self._reward_terms(query):
            self.undefined[terms[states]] = 1

    def _reward_terms(self, query: Reward | Time) -> list[States]:
        kinds = self._structure.state_rewards, self._structure.action_rewards
        return [kind[str(query.structure)] for kind in kinds] if isinstance(query, Reward) else []

    def _add(self, terms: States, effects: Numbers, sizes: Numbers) -> None:
        for total, more in ((self.effects, effects), (self.sizes, sizes)):
            np.add.at(total, terms, more)


def signed(parts: list[Numbers], signs: tuple[int, ...] = SIGNS) -> Signed:
    return list(zip(signs, parts, strict=False))


def entering(count: int, roots: States, weights: Numbers) -> Numbers:
    """The initial distribution that gives each root its weight."""
    start = filled(count, 0, weights.dtype == object)
    np.add.at(start, roots, weights)
    return start


def values_for(
    components: Components, unknown: Mask, sides: list[Numbers], context: Context
) -> tuple[list[Numbers], float]:
    """The solution for each side in all states, and the largest relative error."""
    everywhere = np.arange(len(unknown), dtype=np.uint32)
    solved = Equations(components, everywhere, unknown, sides).solved(context)
    return solved.parts, _largest(solved.errors)


def values_and_visits(
    components: Components, unknown: Mask, sides: list[Numbers], roots: States, weights: Numbers, context: Context
) -> tuple[list[Numbers], Numbers, float]:
    """The values for each side, the expected visits from the weighted roots, and the sum of their relative errors."""
    components = keeping_factors(components)
    values, error = values_for(components, unknown, sides, context)
    visits, other_error = visits_from(components, unknown, entering(len(unknown), roots, weights), context)
    return values, np.where(unknown, visits, 0), error + other_error


def _largest(errors: Numbers) -> float:
    if np.isinf(errors).any():
        raise LimitError("No derivative can be found: the model is too tangled to erase and too stiff to iterate.")
    return float(errors.max())
