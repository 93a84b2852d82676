"""The optimal policies of an MDP, and among them the one that stays optimal when a constant moves a little.

A policy is optimal if it takes only rows that attain the optimum, and does not stay for ever where it must leave. The
derivative of its value is an expected total reward, in which a row earns the derivative of its own equation. The
one-sided derivative of the optimum is the best of these (Danskin's theorem), which policy iteration finds.
"""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import (
    NONE,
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
from sgps_storm.base.progress import poll
from sgps_storm.graph.components import find_components
from sgps_storm.language.syntax import Cumulative, Instant, Probability, Reward
from sgps_storm.model.model import Model
from sgps_storm.solve.objectives import Optimised, objective_of
from sgps_storm.solve.optimum import proven_solution
from sgps_storm.solve.policy import Induced, induced, optimal_rows
from sgps_storm.solve.question import ERASURE_ERROR, Context, Question
from sgps_storm.solve.sensitivities import values_for

_LEAST_GAIN = 1e-11
"""Of the sizes of all that is added or subtracted for a derivative, what one row must gain over another."""


class Ties:
    """The rows of an MDP's product that attain the optimum of a query."""

    def __init__(
        self, question: Question, query: Optimised, structure: Model, values: Numbers, context: Context
    ) -> None:
        """The numbers of `structure` are terms, which have `values`."""
        objective = objective_of(question, query, context, whole=True)
        self._solution = proven_solution(objective, question.memory, context)
        self._query, self._structure, self._values, self._context = query, structure, values, context
        problem, mdp = objective.problem, objective.mdp
        self.rows = optimal_rows(objective, self._solution)
        """The row of each state of the product, under one optimal policy."""
        self._is_total = not isinstance(query, Probability) and query.measure == Cumulative()
        if objective.infinite is not None and not self._is_total:
            # A reward of 0 has an effect too, so even states that earn nothing have a choice that matters.
            problem = replace(problem, unknown=mdp.undecided & ~objective.infinite)
        self._objective, self._product = replace(objective, problem=problem), mdp.product
        self._zero = filled(1, 0, self._product.exact)[0]
        self._weights, self._lengths = self._product.edge_weights(), lengths_of(self._product.offsets).astype(np.intp)
        self._targets = self._product.targets.astype(np.intp)
        self._loops = np.flatnonzero(self._product.targets == np.repeat(mdp.row_states, self._lengths))
        self._allowed = mdp.rows_of(problem.unknown) & (True if problem.allowed is None else problem.allowed)
        self._tied = self._attaining() if self._offers_choice(self._allowed) else None

    def chain(self, rows: States) -> Induced:
        """The chain that a policy induces, with terms for its numbers."""
        policy = np.where(self._objective.problem.unknown, rows, NONE)
        return induced(self._objective, replace(self._solution, policy=policy), self._structure)

    def allows(self, slopes: Numbers, side: int) -> bool:
        """Whether the terms may move to this side. A reward of 0 can become negative, or make a total infinite."""
        query, problem = self._query, self._objective.problem
        if not isinstance(query, Reward) or problem.rewards is None or _is_counted(query):
            return True
        gains = side * self._gains(slopes)[0][self._objective.mdp.undecided_rows & (problem.rewards == 0)]
        return not np.any(gains != 0 if self._is_total else gains < 0)

    def best(self, slopes: Numbers, side: int) -> States | None:
        """The rows that stay optimal when the terms move to this side, with these slopes. None if `rows` do."""
        if self._tied is None:
            return None
        product, structure, problem = self._product, self._structure, self._objective.problem
        rows = self._objective.mdp.on_rows(np.arange(structure.rows))
        terms = structure.weights[ranges(structure.offsets[rows], self._lengths)]
        total, its_slope = (np.repeat(self._row_sums(each[terms]), self._lengths) for each in (self._values, slopes))
        weights = (slopes[terms] - self._weights * its_slope) / total
        changes, sizes = self._changes(weights, self._optimum), self._sizes(abs(weights), self._optimum)
        gains, their_sizes = self._gains(slopes)
        known = filled(product.states, 0, product.exact)
        if isinstance(self._query, Reward) and isinstance(self._query.measure, Instant):
            known = slopes[structure.state_rewards[str(self._query.structure)]][product.model_states]
        sign = side if problem.maximise else -side
        rows, gain = self._improved(self._tied, sign * (changes + gains), sizes + their_sizes, sign * known)
        return rows if gain else None

    def _offers_choice(self, rows: Mask) -> bool:
        return bool(np.count_nonzero(rows) > np.count_nonzero(self._objective.problem.unknown))

    def _attaining(self) -> Mask | None:
        """The rows whose equation holds for the optimum, within its error. None if no state has two."""
        problem, product = self._objective.problem, self._product
        nothing = filled(product.rows, 0, product.exact)
        gains = nothing if problem.rewards is None else problem.rewards
        ends = [problem.known]
        if isinstance(self._query, Probability):
            # Near 1, only the probability of the negation tells the better row from the worse.
            ends.append(1 - problem.known)
            sign = -1 if problem.maximise else 1
            self.rows = self._improved(self._allowed, nothing, nothing, sign * ends[1])[0]
        values, error = self._evaluated(self.rows, [gains] * len(ends), ends)
        tied, self._optimum = self._allowed.copy(), values[0]
        for each in values:
            changes, sizes = self._changes(self._weights, each), self._sizes(self._weights, each)
            tied &= abs(gains + changes) <= (0 if product.exact else ERASURE_ERROR + 2 * error) * (gains + sizes)
        if len(values) > 1 and values[1][product.roots].sum() < values[0][product.roots].sum():
            # Differences of the smaller probability cancel less.
            self._optimum = -values[1]
        tied[self.rows[problem.unknown]] = True
        return tied if self._offers_choice(tied) else None

    def _improved(self, allowed: Mask, gains: Numbers, sizes: Numbers, known: Numbers) -> tuple[States, bool]:
        """Policy iteration for the greatest total of signed `gains` and `known` values. Also whether a root gains.

        It only takes a row that is better, so it never enters a cycle that earns nothing.
        """
        rows, owners, roots, first = self.rows, self._objective.mdp.row_states, self._product.roots, None
        least = 0 if self._product.exact else _LEAST_GAIN
        while True:
            signed = [[np.maximum(sign * each, self._zero) for sign in (1, -1)] for each in (gains, known)]
            (more, less, size), _ = self._evaluated(rows, [*signed[0], sizes], [*signed[1], abs(known)])
            first = (more - less)[roots] if first is None else first
            advantage = gains + self._changes(self._weights, more - less)
            better = states_in(allowed & (advantage > least * (sizes + self._sizes(self._weights, size))))
            better = better[rows[owners[better]] != better]
            if not len(better):
                return rows, bool(np.any((more - less)[roots] > first))
            rows, better = rows.copy(), better[np.argsort(advantage[better])]
            rows[owners[better]] = better
            poll()

    def _evaluated(self, rows: States, gains: list[Numbers], known: list[Numbers]) -> tuple[list[Numbers], float]:
        offsets, edges = items_of(self._product.offsets, rows)
        chain, unknown = (
            Matrix(offsets, self._product.targets[edges], self._weights[edges]),
            self._objective.problem.unknown,
        )
        sides = [np.where(unknown, each[rows], end) for each, end in zip(gains, known, strict=True)]
        return values_for(find_components(chain, unknown), unknown, sides, self._context)

    def _changes(self, weights: Numbers, values: Numbers) -> Numbers:
        """For each row, the weighted sum of the changes of value along its edges."""
        return self._along_edges(np.subtract, weights, values)

    def _sizes(self, weights: Numbers, values: Numbers) -> Numbers:
        """For each row, the sum of the sizes of all that `_changes` adds or subtracts. No weight is negative."""
        return self._along_edges(np.add, weights, abs(values))

    def _along_edges(self, combine: np.ufunc, weights: Numbers, values: Numbers) -> Numbers:
        """For each row, the weighted sum of `combine(target's value, source's value)` over all edges but loops."""
        on_edges = values.take(self._targets)
        combine(on_edges, np.repeat(values[self._objective.mdp.row_states], self._lengths), out=on_edges)
        on_edges *= weights
        on_edges[self._loops] = self._zero
        return self._row_sums(on_edges)

    def _gains(self, slopes: Numbers) -> tuple[Numbers, Numbers]:
        """For each row of the product, the slope of its reward, and the sum of the sizes of that slope's parts."""
        structure, query, mdp = self._structure, self._query, self._objective.mdp
        if not isinstance(query, Reward) or isinstance(query.measure, Instant):
            nothing = filled(self._product.rows, 0, self._product.exact)
            return nothing, nothing
        in_states, in_rows = (
            kind[str(query.structure)] for kind in (structure.state_rewards, structure.action_rewards)
        )
        starts = structure.offsets[:-1].astype(np.intp)
        total, its_slope = (np.add.reduceat(each[structure.weights], starts) for each in (self._values, slopes))
        parts = [slopes[in_states][structure.row_states()], slopes[in_rows] / total]
        parts.append(-self._values[in_rows] * its_slope / total / total)
        return mdp.on_rows(sum(parts[1:], parts[0])), mdp.on_rows(sum(map(abs, parts[1:]), abs(parts[0])))

    def _row_sums(self, on_edges: Numbers) -> Numbers:
        return reduce_rows(np.add, on_edges, self._product.offsets)


def _is_counted(query: Reward) -> bool:
    return isinstance(query.measure, Instant) or (isinstance(query.measure, Cumulative) and bool(query.measure.bounds))
