"""The most probable paths of the product: behind each drawn edge, and to each outcome."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sgps_storm.automaton.table import UNDECIDED
from sgps_storm.base.arrays import NONE, States
from sgps_storm.explain.numbers import doubles_and_costs
from sgps_storm.explain.scene import Scene
from sgps_storm.solve.keeping import first_states
from sgps_storm.solve.product import ACCEPTS, EITHER, REJECTS, SINKS, Fates


@dataclass(frozen=True, eq=False)
class Walk:
    """A finite path of the product, as its first state and its edges."""

    start: int
    edges: NDArray[np.intp]

    def states(self, scene: Scene) -> States:
        return np.concatenate(([self.start], scene.product.targets[self.edges])).astype(np.uint32)


Runs = dict[int, tuple[Walk, Walk]]
"""By fate, the walk up to the state that decides it, and the walk from there until it is settled."""


def goals_of(drawn: States, sinks: Fates) -> States:
    """For each product state, its number in the drawn chain, if it is drawn or has a fate in `sinks`."""
    goals = _sink_numbers(sinks)
    goals[drawn] = np.arange(SINKS, SINKS + len(drawn))
    return goals


def edge_walks(scene: Scene, source: int, goals: States) -> dict[int, Walk]:
    """The most probable path from `source` to each goal that it reaches before any other."""
    return {goal: Walk(source, edges) for goal, edges in scene.paths.search(source, goals).items()}


def best_runs(scene: Scene, roots: States) -> Runs:
    """The most probable path from any root to each outcome."""
    decided = _sink_numbers(scene.fates)
    product = scene.product
    settled = scene.whole.in_bottom() | (product.automaton.verdicts != UNDECIDED)[product.automaton_states]
    settling = np.where(settled, decided, NONE)
    prefixes = [_walks_into(scene, root, decided) for root in first_states(product, roots).tolist()]
    runs = {}
    for sink, fate in enumerate((REJECTS, ACCEPTS)):
        if walks := [found[sink] for found in prefixes if sink in found]:
            best = min(walks, key=lambda walk: doubles_and_costs(scene.whole.matrix.weights[walk.edges])[1].sum())
            runs[fate] = best, _walks_into(scene, int(best.states(scene)[-1]), settling)[sink]
    return runs


def _walks_into(scene: Scene, source: int, goals: States) -> dict[int, Walk]:
    if goals[source] != NONE:
        return {int(goals[source]): Walk(source, np.empty(0, dtype=np.intp))}
    return edge_walks(scene, source, goals)


def _sink_numbers(fates: Fates) -> States:
    numbers = np.full(EITHER + 1, NONE)
    numbers[[REJECTS, ACCEPTS]] = range(SINKS)
    return numbers[fates]
