"""The strongly connected components of a graph, and reachability."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import NONE, Mask, Matrix, Offsets, States, items_of, mask_of
from sgps_storm.base.records import record
from sgps_storm.graph import _searches

Bits = TypeVar("Bits", Mask, NDArray[np.uint8])


@record
class Components:
    """The strongly connected components of a matrix's graph, in reverse topological order."""

    matrix: Matrix
    order: States
    """The states. A component comes after all that it can reach."""
    bounds: States
    """Component c is `order[bounds[c]:bounds[c + 1]]`."""
    bottoms: States
    """The components that no edge leaves."""

    def bottom_states(self) -> tuple[Offsets, States]:
        """The states of each bottom component, as compressed rows."""
        offsets, places = items_of(self.bounds, self.bottoms)
        return offsets, self.order[places]

    def in_bottom(self) -> Mask:
        return mask_of(self.bottom_states()[1], self.matrix.states)


def find_components(matrix: Matrix, within: Mask | None = None, *, by_number: bool = False) -> Components:
    """The strongly connected components, by depth-first search.

    With `within`, the other states are left out, and an edge to one of them leaves its component.
    With `by_number`, the states of a large component descend, which makes passes over it quicker.
    """
    return Components(matrix, *_searches.components(_without_choices(matrix), within, by_number))


def reaching(components: Components, goal: Bits) -> Bits:
    """The states from which a path of any length, 0 too, leads into `goal`. Bytes are eight goals at once."""
    found = goal.copy()
    _searches.spread(_without_choices(components.matrix), components.order, components.bounds, found)
    return found


def may_reach(components: Components, goal: Mask, allowed: Mask) -> Mask:
    """The states from which some policy of `allowed` rows reaches `goal` with positive probability: not Prob0A."""
    found = goal.copy()
    _searches.attract(components.matrix, components.order, components.bounds, allowed, False, found, None, None)
    return found


def bound_to_risk(components: Components, goal: Mask, allowed: Mask, classes: States | None = None) -> Mask:
    """The states from which every policy of `allowed` rows reaches `goal` with positive probability: not Prob0E.

    Each of the `classes` counts as one state, and is in `goal` as a whole or not at all.
    """
    found = goal.copy()
    _searches.attract(components.matrix, components.order, components.bounds, allowed, True, found, None, classes)
    return found


def rows_towards(components: Components, goal: Mask, allowed: Mask | None = None) -> States:
    """For each state outside `goal` that can reach it by `allowed` rows, one that may bring it closer. Else NONE."""
    via = np.full(len(goal), NONE)
    if goal.any():
        matrix, order, bounds = components.matrix, components.order, components.bounds
        _searches.attract(matrix, order, bounds, allowed, False, goal.copy(), via, None)
    return via


def rows_within(matrix: Matrix, states: Mask) -> Mask:
    """The rows of these states that cannot leave them."""
    rows = np.zeros(matrix.rows, dtype=np.bool_)
    _searches.rows_within(matrix, states, rows)
    return rows


def end_components(components: Components, allowed: Mask) -> tuple[States, Mask]:
    """The maximal end components of the sub-MDP that has just the `allowed` rows.

    Returns for each state one member of its end component, or NONE; and the rows that stay in theirs.
    """
    classes, staying = np.full(components.matrix.states, NONE), allowed.copy()
    _searches.end_components(components.matrix, components.order, components.bounds, staying, classes)
    return classes, staying


def prob1e(
    components: Components, goal: Mask, possible: Mask, allowed: Mask, ends: tuple[States, Mask] | None = None
) -> tuple[Mask, States | None, Mask | None]:
    """Prob1E: where the `allowed` rows can reach `goal` almost surely, given where they can reach it at all.

    Also their `end_components` among the other states, if it has needed any. If `ends` has those, none may be partly
    in `goal`.
    """
    if possible.all():
        return possible, None, None
    matrix, order, bounds, sure = components.matrix, components.order, components.bounds, possible.copy()
    classes, staying = ends or (np.full(matrix.states, NONE), np.zeros(matrix.rows, dtype=np.bool_))
    has_ends = _searches.almost_sure(matrix, order, bounds, goal, sure, allowed.copy(), classes, staying, bool(ends))
    return (sure, classes, staying) if has_ends else (sure, None, None)


def reachable_part(chain: Matrix, roots: States) -> tuple[Matrix, States, States]:
    """The part of a chain that `roots` reach, numbered breadth first; each state's old number; each root's new one."""
    # It is the product with an automaton of one state.
    letters, stay = np.zeros(chain.states, dtype=np.uint32), np.full(len(roots), 2, dtype=np.uint32)
    found = _searches.product(chain, letters, False, np.full((1, 1), 2, dtype=np.uint32), roots, stay, 0, chain.states)
    assert found
    part = Matrix(
        found["offsets"], found["targets"], chain.weights, origins=found["origins"], origin_offsets=chain.offsets
    )
    return part, found["model_states"], found["roots"]


def _without_choices(matrix: Matrix) -> Matrix:
    """The graph with one row for each state, in which a search finds a state's edges with one access less."""
    return matrix if matrix.choices is None else Matrix(matrix.state_offsets, matrix.targets, matrix.weights)
