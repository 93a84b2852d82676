"""What the graph of an MDP decides about each kind of query, and the equations that are left.

The analyses are those of de Alfaro (1997). Each ends with a `Problem` in which no run can stay for free for ever.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgps_storm.automaton.table import UNDECIDED
from sgps_storm.base.arrays import NONE, Mask, Numbers, States, filled, items_of, mask_of, states_in
from sgps_storm.base.records import record
from sgps_storm.graph.components import bound_to_risk, end_components, may_reach, reaching, rows_towards
from sgps_storm.optimal.equations import quickest_rows
from sgps_storm.optimal.problem import Problem
from sgps_storm.solve.product_mdp import ProductMdp
from sgps_storm.solve.quantifiers import accepting_end_components

_EARNS, _FOR_EVER = 1, 2
_Ends = tuple[States, Mask]


class Phase(NamedTuple):
    """A policy goes round its phases. It moves on to the next after a step from a state that `ends` this one."""

    rows: States
    """For each state, or NONE where any will do."""
    ends: Mask | None = None


@record
class Objective:
    mdp: ProductMdp
    problem: Problem
    phases: Callable[[], list[Phase]]
    """An optimal policy for the states that the graph decides."""
    staying: Mask | None = None
    """The rows that stay in the problem's classes."""
    infinite: Mask | None = None
    """For a reward. A probability has None."""


def probability(mdp: ProductMdp, maximise: bool) -> Objective:
    """The least probability is what the greatest of the negation leaves. It is found directly, not by subtraction."""
    mdp = mdp if maximise else mdp.negated()
    fair, ends = _fair_components(mdp)
    goal = mdp.accepted | _whole_classes(ends[0], fair.classes != NONE) if ends else mdp.accepted
    possible = reaching(mdp.components, goal)
    sure, classes, staying = _prob1e(mdp, goal, possible, mdp.undecided_rows, ends)

    def phases() -> list[Phase]:
        inside = fair.classes != NONE
        onward = quickest_rows(mdp.components, mdp.accepted | inside, mdp.rows_within(sure))
        wanted = sorted(mdp.acceptance.sets("Inf"))
        tours = [] if fair.marks is None else [fair.marks & np.uint64(1 << index) != 0 for index in wanted]
        tours = [rows for rows in tours if (rows & fair.staying).any()] or [fair.staying]
        found = [_tour(mdp, fair.classes, fair.staying, rows) for rows in tours]
        return [Phase(np.where(inside, rows, onward), ends) for rows, ends in found]

    known = _numbers(sure if maximise else ~possible, mdp)
    problem = Problem(mdp.product, maximise, possible & ~sure, known, classes=classes)
    return Objective(mdp, problem, phases, staying)


def greatest_reward(mdp: ProductMdp, rewards: Numbers, *, total: bool) -> Objective:
    """Until the mdp is won, it is infinite wherever a policy can miss that. In total, where one can earn for ever."""
    classes, staying = end_components(mdp.components, mdp.undecided_rows)
    earning = (rewards > 0) & mdp.undecided_rows
    recurring = staying & earning if total else staying
    endless = _whole_classes(classes, _states_with(mdp, recurring)) | ~(mdp.undecided | mdp.accepted)
    signs = _states_with(mdp, earning) * np.uint8(_EARNS) | endless * np.uint8(_FOR_EVER)
    signs = reaching(mdp.components, signs)

    def phases() -> list[Phase]:
        rows = _tour(mdp, np.where(endless, classes, NONE), staying, recurring).rows
        return [Phase(np.where(endless, rows, rows_towards(mdp.components, endless)))]

    nothing = filled(mdp.product.states, 0, mdp.product.exact)
    problem = Problem(mdp.product, True, signs == _EARNS, nothing, rewards, classes=classes if total else None)
    return Objective(mdp, problem, phases, staying, signs >= _FOR_EVER)


def least_reward(mdp: ProductMdp, rewards: Numbers, *, total: bool) -> Objective:
    """A policy must win almost surely; or in total, get to where it can stay for nothing."""
    components, free = mdp.components, (rewards == 0) & mdp.undecided_rows
    classes, staying = end_components(components, free)
    goal = classes != NONE if total else mdp.accepted
    finite = _prob1e(mdp, goal, reaching(components, goal), mdp.undecided_rows)[0]
    zero = _prob1e(mdp, goal, may_reach(components, goal, free), free, (classes, staying))[0]

    def phases() -> list[Phase]:
        rows = quickest_rows(components, goal, mdp.rows_within(zero) & free)
        return [Phase(np.where(goal, _tour(mdp, classes, staying, staying).rows, rows))]

    nothing = filled(mdp.product.states, 0, mdp.product.exact)
    allowed = None if finite.all() else mdp.rows_within(finite)
    problem = Problem(mdp.product, False, finite & ~zero, nothing, rewards, allowed, classes)
    return Objective(mdp, problem, phases, staying, ~finite)


def counted_reward(mdp: ProductMdp, maximise: bool, rewards: Numbers | None, at_the_end: Numbers) -> Objective:
    """In an mdp that counts steps, and so has no cycle."""
    problem = Problem(mdp.product, maximise, mdp.undecided, at_the_end, rewards)
    anything = [Phase(np.full(mdp.product.states, NONE))]
    return Objective(mdp, problem, lambda: anything, infinite=np.zeros_like(mdp.undecided))


class _Fair(NamedTuple):
    """Accepting end components that share no state. From every other accepting one, they are reached almost surely."""

    classes: States
    staying: Mask
    marks: NDArray[np.uint64] | None
    """The sets that each row may meet, if that matters."""


def _fair_components(mdp: ProductMdp) -> tuple[_Fair, _Ends | None]:
    """Also all maximal end components, if it has had to find them."""
    product, automaton = mdp.product, mdp.product.automaton
    undecided = automaton.verdicts == UNDECIDED
    met = automaton.marks[undecided[:, None] & undecided[automaton.successors]]
    found = _Fair(np.full(product.states, NONE), np.zeros(product.rows, dtype=np.bool_), None)
    alike = not len(met) or met.min() == met.max()
    if alike and not mdp.acceptance.holds(met).any():
        return found, None
    ends = classes, staying = end_components(mdp.components, mdp.undecided_rows)
    if alike or not staying.any():
        return _Fair(classes, staying, None), ends
    rows, marks = np.flatnonzero(staying), np.zeros(product.rows, dtype=np.uint64)
    marks[rows] = np.bitwise_or.reduceat(product.marks(rows), items_of(product.offsets, rows)[0][:-1].astype(np.intp))
    for more, their_rows in accepting_end_components(mdp.components, marks, mdp.acceptance, ends):
        new = (more != NONE) & ~_whole_classes(more, found.classes != NONE)
        found = _Fair(np.where(new, more, found.classes), found.staying | (their_rows & mdp.rows_of(new)), marks)
    return found, ends


def _prob1e(
    mdp: ProductMdp, goal: Mask, possible: Mask, allowed: Mask, ends: _Ends | None = None
) -> tuple[Mask, States | None, Mask | None]:
    """Where the `allowed` rows can reach `goal` almost surely, given where they can reach it at all.

    Also their end components among the other states. If `ends` has those, none may be partly in `goal`.
    """
    if possible.all():
        return possible, None, None
    allowed = allowed & mdp.rows_of(possible & ~goal)
    risky = ~possible
    if not ends:
        # A state that cannot avoid the risk is in no end component, and mostly no other is left.
        risky = bound_to_risk(mdp.components, risky, allowed)
        allowed &= mdp.rows_of(~risky)
        ends = end_components(mdp.components, allowed)
        if not ends[1].any():
            return ~risky, None, None
    classes, staying = ends
    return ~bound_to_risk(mdp.components, risky, allowed & ~staying, classes), classes, staying


def _tour(mdp: ProductMdp, classes: States, staying: Mask, wanted: Mask) -> Phase:
    """Stays in each class, and ends with a `wanted` row. In a class that has none, it ends at once."""
    owners, inside = mdp.row_states, classes != NONE
    rows = np.full(len(classes), NONE)
    served = _whole_classes(classes, _states_with(mdp, staying & wanted))
    last = states_in(staying & inside[owners] & (wanted | ~served[owners]))[::-1]
    rows[owners[last]] = last
    ends = rows != NONE
    return Phase(np.where(ends | ~inside, rows, quickest_rows(mdp.components, ends, staying)), ends)


def _whole_classes(classes: States, some: Mask) -> Mask:
    """The states of each class that has one of `some`."""
    inside = np.flatnonzero(classes != NONE)
    touched = mask_of(classes[inside[some[inside]]], len(classes))
    return mask_of(inside[touched[classes[inside]]], len(classes))


def _states_with(mdp: ProductMdp, rows: Mask) -> Mask:
    return mask_of(mdp.row_states[rows], mdp.product.states)


def _numbers(ones: Mask, mdp: ProductMdp) -> Numbers:
    return np.where(ones, filled(1, 1, True), filled(1, 0, True)) if mdp.product.exact else ones.astype(np.float64)
