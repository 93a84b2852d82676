"""What the graph of an MDP decides about each kind of query, and the equations that are left.

The analyses are those of de Alfaro (1997). Each ends with a `Problem` in which no run can stay for free for ever.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgps_storm.automaton.table import UNDECIDED
from sgps_storm.base.arrays import NONE, Mask, Numbers, States, filled, mask_of, states_in
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.progress import phase
from sgps_storm.base.records import record
from sgps_storm.graph.components import (
    bound_to_risk,
    end_components,
    may_reach,
    prob1e,
    reaching,
    rows_towards,
    rows_within,
)
from sgps_storm.language.syntax import Cumulative, Instant, Probability, Reward, Time
from sgps_storm.model.balance import LEAST_BALANCE
from sgps_storm.optimal.equations import quickest_rows
from sgps_storm.optimal.problem import Problem, Solution
from sgps_storm.solve.equations import PLUS_INFINITY, POSITIVE, Solved, indicator
from sgps_storm.solve.product import automaton_for
from sgps_storm.solve.product_mdp import ProductMdp, product_mdp, step_counting_mdp
from sgps_storm.solve.question import Context, Estimate, Question
from sgps_storm.solve.rewards import gains_of

Optimised = Probability | Reward | Time
_EndComponents = tuple[States, Mask]


class NegativeRewards(UnsupportedError):
    """A query has no `Objective`, since a row that counts has a negative reward. `gains` are by sign."""

    def __init__(self, mdp: ProductMdp, gains: list[Numbers]) -> None:
        super().__init__("This MDP has a negative reward, so the query has no derivatives, and no state can be kept.")
        self.mdp, self.gains = mdp, gains


class Phase(NamedTuple):
    """One memoryless part of a policy, which moves on to its next phase after a step from a state that `ends` this."""

    rows: States
    """For each state, or NONE where any will do."""
    ends: Mask | None = None


@record
class Objective:
    """The Bellman equations of a query, and what a policy needs beside their solution."""

    mdp: ProductMdp
    problem: Problem
    phases: Callable[[], list[Phase]]
    """An optimal policy for the states that the graph decides."""
    staying: Mask | None = None
    """The rows that stay in the problem's classes."""
    infinite: Mask | None = None
    """The states whose expected reward is infinite. None for a probability."""

    def qualitative(self, roots: States) -> Estimate:
        """The probabilities as far as the graph decides them: 0, 1, or one half for any in between."""
        return Estimate.certain(np.where(self.problem.unknown[roots], 0.5, self.problem.known[roots] == 1))

    def solved(self, solution: Solution | None) -> Solved:
        """The values of a solution; or without one, just those that the graph decides."""
        unknown, solution = self.problem.unknown, solution or Solution.start(self.problem)
        signs = None if self.infinite is None else np.where(self.infinite, np.uint8(PLUS_INFINITY), unknown)
        return Solved(self.mdp.product.roots, unknown, [solution.values], solution.errors, signs)


def objective_of(
    question: Question, query: Optimised, context: Context, *, whole: bool = False, cancels: bool = True
) -> Objective:
    """Build the product for a query, and analyse its graph. With `whole`, it goes on past the verdict, for a policy.

    Without `cancels`, a row whose reward and penalty nearly cancel counts as a negative one.
    """
    model, maximise = question.model, question.sign > 0
    if isinstance(query, Probability):
        mdp = product_mdp(question, *automaton_for(question, query.path, context), context, whole=whole)
        with phase("erase", context.stats.seconds):
            return probability_objective(mdp, maximise)
    if isinstance(query.measure, Instant) or (isinstance(query.measure, Cumulative) and query.measure.bounds):
        return _step_bounded_reward(question, query, context)
    gains, *losses = gains_of(model, query)
    if total := isinstance(query.measure, Cumulative):
        mdp = step_counting_mdp(question, None, context)
    else:
        mdp = product_mdp(question, *automaton_for(question, query.measure, context, cosafe=True), context, whole=whole)
    with phase("erase", context.stats.seconds):
        gains = mdp.on_rows(gains)
        if losses:
            parts = [gains, mdp.on_rows(losses[0])]
            gains = parts[0] - parts[1]
            least = 0 if cancels or model.exact else LEAST_BALANCE * parts[0]
            if (mdp.undecided_rows & (gains < least)).any():
                raise NegativeRewards(mdp, parts)
        return (maximal_reward if maximise else minimal_reward)(mdp, gains, total=total)


def probability_objective(mdp: ProductMdp, maximise: bool) -> Objective:
    """The optimal probability of acceptance, as that of reaching an accepting end component.

    The minimum has the graph analysis of the negation's maximum, but is solved directly and not by subtraction.
    """
    mdp = mdp if maximise else mdp.negated()
    accepts, accepting_components = _endless_verdict(mdp), cache(lambda: _accepting_components(mdp, accepts))
    if accepts:
        # It is enough to avoid rejection. Every end component does, so only a policy needs those.
        sure = ~bound_to_risk(mdp.components, ~(mdp.undecided | mdp.accepted), mdp.undecided_rows)
        possible, classes, staying = reaching(mdp.components, sure), None, None
    else:
        accepting, ends = accepting_components()
        goal = mdp.accepted | _whole_classes(ends[0], accepting.classes != NONE) if ends else mdp.accepted
        possible = reaching(mdp.components, goal)
        sure, classes, staying = prob1e(mdp.components, goal, possible, mdp.undecided_rows, ends)

    def phases() -> list[Phase]:
        accepting = accepting_components()[0]
        inside = accepting.classes != NONE
        onward = quickest_rows(mdp.components, mdp.accepted | inside, rows_within(mdp.product, sure))
        wanted = sorted(mdp.acceptance.sets("Inf"))
        tours = [] if accepting.marks is None else [accepting.marks & np.uint64(1 << index) != 0 for index in wanted]
        tours = [rows for rows in tours if (rows & accepting.staying).any()] or [accepting.staying]
        found = [tour(mdp, accepting.classes, accepting.staying, rows) for rows in tours]
        return [Phase(np.where(inside, rows, onward), ends) for rows, ends in found]

    known = indicator(sure if maximise else ~possible, mdp.product.exact)
    problem = Problem(mdp.product, maximise, possible & ~sure, known, classes=classes)
    return Objective(mdp, problem, cache(phases), staying)


def maximal_reward(mdp: ProductMdp, rewards: Numbers, *, total: bool) -> Objective:
    """Maximal expected reward until the goal, or in total.

    It is infinite in the states where some policy can miss the goal; in total, where one can earn for ever.
    """
    classes, staying = end_components(mdp.components, mdp.undecided_rows)
    earning = (rewards > 0) & mdp.undecided_rows
    recurring = staying & earning if total else staying
    endless = _whole_classes(classes, _states_with(mdp, recurring)) | ~(mdp.undecided | mdp.accepted)
    signs = _states_with(mdp, earning) * np.uint8(POSITIVE) | endless * np.uint8(PLUS_INFINITY)
    signs = reaching(mdp.components, signs)

    def phases() -> list[Phase]:
        rows = tour(mdp, np.where(endless, classes, NONE), staying, recurring).rows
        return [Phase(np.where(endless, rows, rows_towards(mdp.components, endless)))]

    nothing = filled(mdp.product.states, 0, mdp.product.exact)
    problem = Problem(mdp.product, True, signs == POSITIVE, nothing, rewards, classes=classes if total else None)
    return Objective(mdp, problem, cache(phases), staying, signs >= PLUS_INFINITY)


def minimal_reward(mdp: ProductMdp, rewards: Numbers, *, total: bool) -> Objective:
    """Minimal expected reward until the goal, or in total.

    It is finite where some policy reaches the goal almost surely; in total, an end component without rewards.
    """
    components, free = mdp.components, (rewards == 0) & mdp.undecided_rows
    classes, staying = end_components(components, free)
    goal = classes != NONE if total else mdp.accepted
    finite = prob1e(components, goal, reaching(components, goal), mdp.undecided_rows)[0]
    zero = prob1e(components, goal, may_reach(components, goal, free), free, (classes, staying))[0]

    def phases() -> list[Phase]:
        rows = quickest_rows(components, goal, rows_within(mdp.product, zero) & free)
        return [Phase(np.where(goal, tour(mdp, classes, staying, staying).rows, rows))]

    nothing = filled(mdp.product.states, 0, mdp.product.exact)
    allowed = None if finite.all() else rows_within(mdp.product, finite)
    problem = Problem(mdp.product, False, finite & ~zero, nothing, rewards, allowed, classes)
    return Objective(mdp, problem, cache(phases), staying, ~finite)


def _step_bounded_reward(question: Question, query: Reward | Time, context: Context) -> Objective:
    """`C<=k` or `I=k`, on a product that counts steps. Only derivatives need that: stepping finds the rest."""
    from sgps_storm.solve.bounded import steps_of
    from sgps_storm.solve.counted_rewards import counted_problem

    mdp = step_counting_mdp(question, steps_of(query), context)
    problem = counted_problem(mdp, question, query)
    anything = [Phase(np.full(mdp.product.states, NONE))]
    return Objective(mdp, problem, lambda: anything, infinite=np.zeros_like(mdp.undecided))


class _Accepting(NamedTuple):
    """Accepting end components that share no state. From every other accepting one, they are reached almost surely."""

    classes: States
    staying: Mask
    marks: NDArray[np.uint64] | None
    """The sets that each row may meet, if that matters."""


def _endless_verdict(mdp: ProductMdp) -> bool | None:
    """Whether the runs accept that stay undecided for ever. None if that may depend on the run."""
    automaton = mdp.product.automaton
    undecided = automaton.verdicts == UNDECIDED
    met = automaton.marks[undecided[:, None] & undecided[automaton.successors]]
    return bool(mdp.acceptance.holds(met).any()) if not len(met) or met.min() == met.max() else None


def _accepting_components(mdp: ProductMdp, accepts: bool | None) -> tuple[_Accepting, _EndComponents | None]:
    """The accepting end components, given the `_endless_verdict`; and all maximal ones, if it has had to find them."""
    product = mdp.product
    found = _Accepting(np.full(product.states, NONE), np.zeros(product.rows, dtype=np.bool_), None)
    if accepts is False:
        return found, None
    ends = classes, staying = end_components(mdp.components, mdp.undecided_rows)
    if accepts or not staying.any():
        return _Accepting(classes, staying, None), ends
    from sgps_storm.solve.quantifiers import accepting_end_components

    marks = product.row_marks(staying)
    for more, their_rows in accepting_end_components(mdp.components, marks, mdp.acceptance, ends):
        new = (more != NONE) & ~_whole_classes(more, found.classes != NONE)
        found = _Accepting(np.where(new, more, found.classes), found.staying | (their_rows & mdp.rows_of(new)), marks)
    return found, ends


def tour(mdp: ProductMdp, classes: States, staying: Mask, wanted: Mask) -> Phase:
    """A phase that stays in each class, and ends with a `wanted` row. In a class that has none, it ends at once."""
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
