"""Which states are drawn."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, Matrix, States, filled, mask_of, offsets_of
from sgps_storm.base.errors import InputError, LimitError
from sgps_storm.explain.numbers import unbounded
from sgps_storm.explain.ranking import candidates
from sgps_storm.explain.solved_product import OVER_BUDGET, SolvedProduct
from sgps_storm.explain.witnesses import Runs, goals_of
from sgps_storm.graph.components import Components, find_components
from sgps_storm.model.model import Model
from sgps_storm.model.rows import row_sums, sorted_rows
from sgps_storm.solve.keeping import ends, erase_except
from sgps_storm.solve.product import MAYBE, PROB0, PROB1, SINKS, Partition

DEFAULT_STATES = 10
_MOST_BY_DEFAULT = 200
_EDGES_PER_STATE = 2
"""The most edges for each state that a picture has room for. More cannot be followed with the eye."""
_EDGES_FOR_ONE = 5
"""The most edges that one more state may bring, once there are as many edges as there may be states."""
_BRIEF_EFFORT = 0.05
"""The share of the budget that goes into a picture of decided states, for which there is a cheaper way."""


@dataclass(frozen=True, eq=False)
class Drawn:
    """The product states that a picture shows, and the chain that is left when all others are erased."""

    states: States
    chain: Model
    """The chain on the two sinks and `states`. Its weights are numbers that do not underflow."""
    goals: States
    """For each product state that is drawn or that a sink stands for, its number in `chain`."""
    is_erased: bool = True
    """If not, each step off the drawn states goes to a sink."""


def drawn_roots(solved: SolvedProduct, max_states: int | None) -> States:
    """The initial states to draw.

    These are all if they take at most half the room, or else two with the least and the greatest probability.
    """
    roots = solved.product.roots
    room = (max_states or DEFAULT_STATES) - SINKS
    if len(roots) <= max(room // 2, 1):
        return roots
    extremes = [np.argmin(solved.accepting[roots]), np.argmin(solved.rejecting[roots])]
    return np.unique(roots[extremes[:room]])


def choose(solved: SolvedProduct, roots: States, runs: Runs, max_states: int | None, budget: float) -> Drawn:
    """Choose the states to draw, and erase the others within a budget of operations."""
    count = solved.product.states
    required = mask_of(roots, count) | solved.kept
    needed = int(np.count_nonzero(required)) + SINKS
    limit = _limit(needed, max_states)
    decided = not (solved.partition[required] == MAYBE).any()
    try:
        states, chain = _erased_around(solved, roots, runs, required, limit, budget * (_BRIEF_EFFORT if decided else 1))
    except LimitError:
        if not decided:
            raise
        return _single_steps(solved, runs, required, limit - needed)
    if max_states is None:
        states, chain = _without_repeats(states, chain, solved.partition[states], required[states])
    return Drawn(states, chain, goals_of(states, ends(solved.whole, solved.partition, mask_of(states, count))))


def _erased_around(
    solved: SolvedProduct, roots: States, runs: Runs, required: Mask, limit: int, budget: float
) -> tuple[States, Model]:
    """The states to draw and the chain on them.

    One erasure of the whole product leaves a pool of candidates, and a second one of that pool leaves the best.
    """
    room = limit - SINKS - int(np.count_nonzero(required))
    undecided = solved.eligible & (solved.partition == MAYBE) & ~required
    if 0 < np.count_nonzero(undecided) <= room:
        return _kept_chain(solved.whole, solved.partition, required | undecided, budget)
    wanted = candidates(solved, roots, runs, required, room)
    pool, chain = _kept_chain(solved.whole, solved.partition, required | mask_of(wanted, len(required)), budget)
    small, partition = find_components(chain), with_sinks(solved.partition[pool])
    places = np.searchsorted(pool, wanted) + SINKS
    chosen = _readable(small, partition, np.concatenate(([False] * SINKS, required[pool])), places, room, limit)
    states, chain = _kept_chain(small, partition, chosen)
    return pool[states - SINKS], chain


def _without_repeats(states: States, chain: Model, partition: Partition, required: Mask) -> tuple[States, Model]:
    """The drawn states and their chain, with each series of like states cut down to its last.

    In such a series, each goes on to the next or to where the one before goes.
    """
    rows = [set(row) for row in rows_of(chain)]
    following = {}
    for place in range(SINKS, chain.states):
        sources = [source for source, row in enumerate(rows) if place in row and source != place]
        if len(sources) == 1 and len(new := rows[place] - rows[sources[0]] - {place}) == 1:
            following[place] = new.pop()
    stays = [following.get(place) not in following for place in range(SINKS, chain.states)]
    chosen = np.concatenate(([False] * SINKS, required | stays))
    left, chain = _kept_chain(find_components(chain), with_sinks(partition), chosen)
    return states[left - SINKS], chain


def _single_steps(solved: SolvedProduct, runs: Runs, required: Mask, room: int) -> Drawn:
    """A picture of decided states, for which nothing need be erased.

    It has the best runs, and each step off them goes to a sink.
    """
    on_runs = np.concatenate([walk.states(solved) for walks in runs.values() for walk in walks])
    states = np.flatnonzero(required | mask_of(on_runs[~required[on_runs]][:room], len(required))).astype(np.uint32)
    whole, goals = solved.whole.matrix, goals_of(states, solved.partition)
    rows = [np.arange(whole.offsets[state], whole.offsets[state + 1], dtype=np.intp) for state in states.tolist()]
    edges = np.concatenate(rows)
    chain = sorted_rows(
        Model(
            offsets_of(np.array([1] * SINKS + [len(row) for row in rows])),
            np.concatenate((np.arange(SINKS, dtype=np.uint32), goals[whole.targets[edges]])),
            np.concatenate((filled(SINKS, 1, whole.exact), whole.weights[edges])),
            np.empty(0, dtype=np.uint32),
            kind="dtmc",
        )
    )
    return Drawn(
        states, replace(chain, weights=unbounded(chain.weights / row_sums(chain)[chain.sources()])), goals, False
    )


def with_sinks(partition: Partition) -> Partition:
    return np.concatenate(([PROB0, PROB1], partition)).astype(np.uint8)


def outcomes(chain: Model, partition: Partition) -> list[dict[int, Any]]:
    """For each state of a drawn chain, the probability of each sink that it can reach."""
    count = chain.states
    # A copy of each state, which nothing enters, stays while all the states themselves are erased.
    copies = Model(
        np.concatenate((chain.offsets, chain.offsets[1:] + chain.offsets[-1])),
        np.tile(chain.targets, 2),
        np.tile(chain.weights, 2),
        chain.initial,
        kind="dtmc",
    )
    absorbed = _kept_chain(find_components(copies), np.tile(partition, 2), np.arange(2 * count) >= count)[1]
    return rows_of(absorbed)[SINKS:]


def rows_of(chain: Matrix) -> list[dict[int, Any]]:
    offsets = chain.offsets.tolist()
    return [
        dict(zip(chain.targets[first:last].tolist(), chain.weights[first:last], strict=True))
        for first, last in pairwise(offsets)
    ]


def _limit(needed: int, max_states: int | None) -> int:
    if needed > (max_states or _MOST_BY_DEFAULT):
        raise InputError(
            f"The kept states, the initial ones and the two outcomes make {needed:,} states, too many for a picture "
            f"of at most {max_states or _MOST_BY_DEFAULT}. Keep fewer, or raise --max-states (max_states=...)."
        )
    return max_states or max(needed, DEFAULT_STATES)


def _kept_chain(whole: Components, partition: Partition, kept: Mask, budget: float = np.inf) -> tuple[States, Model]:
    """The kept states and the chain on them. A chain of candidates is small, and needs no budget."""
    left = erase_except(whole, partition, kept, budget, loops=True, refusal=OVER_BUDGET)
    return left.states, replace(left.chain, weights=unbounded(left.chain.weights, left.exponents))


def _readable(
    small: Components, partition: Partition, chosen: Mask, places: NDArray[np.intp], room: int, limit: int
) -> Mask:
    """Add the candidates in order, but none that makes the edges too many."""
    successors = [list(row) for row in rows_of(small.matrix)]
    added = edges = 0
    for place in places.tolist():
        if added == room:
            break
        chosen[place] = True
        count = _edge_count(successors, chosen, ends(small, partition, chosen))
        if added and count > min(_EDGES_PER_STATE * limit, max(limit, edges + _EDGES_FOR_ONE)):
            chosen[place] = False
        else:
            added, edges = added + 1, count
    return chosen


def _edge_count(successors: list[list[int]], chosen: Mask, sinks: Partition) -> int:
    names = {state: -block for state, block in enumerate(sinks.tolist()) if block}
    names |= {state: state for state in np.flatnonzero(chosen).tolist()}
    total = 0
    for source in np.flatnonzero(chosen).tolist():
        seen, pending = set(successors[source]), list(successors[source])
        while pending:
            if (state := pending.pop()) not in names:
                pending += set(successors[state]) - seen
                seen.update(successors[state])
        total += len({names[state] for state in seen & names.keys()})
    return total
