"""The most probable paths of the product: behind each drawn edge, and to each outcome."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sgps_storm.automaton.table import UNDECIDED
from sgps_storm.base.arrays import NONE, States
from sgps_storm.explain.numbers import doubles_and_costs
from sgps_storm.explain.solved_product import SolvedProduct
from sgps_storm.solve.keeping import first_states
from sgps_storm.solve.product import MAYBE, PROB0, PROB1, SINKS, Partition


@dataclass(frozen=True, eq=False)
class Walk:
    """A finite path of the product, as its first state and its edges."""

    start: int
    edges: NDArray[np.intp]

    def states(self, solved: SolvedProduct) -> States:
        return np.concatenate(([self.start], solved.product.targets[self.edges])).astype(np.uint32)


Runs = dict[int, tuple[Walk, Walk]]
"""For PROB0 and PROB1, the walk up to the state that decides it, and the walk from there until it is settled."""


def goals_of(drawn: States, sinks: Partition) -> States:
    """For each product state, its number in the drawn chain, if it is drawn or is PROB0 or PROB1 in `sinks`."""
    goals = _sink_numbers(sinks)
    goals[drawn] = np.arange(SINKS, SINKS + len(drawn))
    return goals


def edge_walks(solved: SolvedProduct, source: int, goals: States) -> dict[int, Walk]:
    """The most probable path from `source` to each goal that it reaches before any other."""
    return {goal: Walk(source, edges) for goal, edges in solved.paths.search(source, goals).items()}


def best_runs(solved: SolvedProduct, roots: States) -> Runs:
    """The most probable path from any root to each outcome."""
    decided = _sink_numbers(solved.partition)
    product = solved.product
    settled = solved.whole.in_bottom() | (product.automaton.verdicts != UNDECIDED)[product.automaton_states]
    settling = np.where(settled, decided, NONE)
    prefixes = [_walks_into(solved, root, decided) for root in first_states(product, roots).tolist()]
    runs = {}
    for sink, block in enumerate((PROB0, PROB1)):
        if walks := [found[sink] for found in prefixes if sink in found]:
            best = min(walks, key=lambda walk: doubles_and_costs(solved.whole.matrix.weights[walk.edges])[1].sum())
            runs[block] = best, _walks_into(solved, int(best.states(solved)[-1]), settling)[sink]
    return runs


def _walks_into(solved: SolvedProduct, source: int, goals: States) -> dict[int, Walk]:
    if goals[source] != NONE:
        return {int(goals[source]): Walk(source, np.empty(0, dtype=np.intp))}
    return edge_walks(solved, source, goals)


def _sink_numbers(partition: Partition) -> States:
    numbers = np.full(MAYBE + 1, NONE)
    numbers[[PROB0, PROB1]] = range(SINKS)
    return numbers[partition]
