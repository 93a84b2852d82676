"""The optimal conditional probability of an MDP, as a plain one of the MDP that starts again if the condition fails.

The method is that of Baier, Klein, Klüppelholz and Märcker (2014).
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sgps_storm.automaton.conditions import joined, negated, shifted
from sgps_storm.automaton.letters import LetteredChain
from sgps_storm.automaton.table import ACCEPT, REJECT, UNDECIDED, Acceptance, Automaton
from sgps_storm.base._constants import STEP_ERROR
from sgps_storm.base.arrays import NONE, Mask, Numbers, States, filled
from sgps_storm.base.errors import LimitError
from sgps_storm.base.progress import poll
from sgps_storm.graph.components import reaching
from sgps_storm.language.syntax import Node
from sgps_storm.model.model import Model
from sgps_storm.optimal.problem import Solution
from sgps_storm.solve.exits import with_exits
from sgps_storm.solve.memory import Memory
from sgps_storm.solve.objectives import Objective, probability_objective
from sgps_storm.solve.optimum import proven_solution
from sgps_storm.solve.policy import Induced, completed, in_layers, optimal_rows
from sgps_storm.solve.product import automaton_for
from sgps_storm.solve.product_mdp import product_mdp, step_counting_mdp
from sgps_storm.solve.question import ERASURE_ERROR, Context, Estimate, Question, strictly_inside

_FEW_STARTS = 32
"""So many roots each get an MDP that restarts. More are first sought all at once."""
_MOST_SETS = 64
"""The acceptance sets that the marks of an edge have room for."""


class Conditional:
    """The product of an MDP with the automata of a path formula and of its condition.

    A run ends in one of three ways: as the optimiser wishes, with the condition met but against the wish, or with the
    condition failed. The graph tells from where a policy can make sure of each.
    """

    def __init__(self, question: Question, path: Node, condition: Node, context: Context) -> None:
        self._question, self._context = question, context
        parts = [automaton_for(question, formula, context) for formula in (path, condition)]
        automaton, source, (holds, is_met) = _side_by_side(*parts[0], *parts[1], context)
        self._mdp = product_mdp(question, automaton, source, context, whole=True)
        self._product = self._mdp.product
        states = np.divmod(self._product.automaton_states, np.uint32(parts[1][0].states))
        verdicts, conditions = (part[0].verdicts[each] for part, each in zip(parts, states, strict=True))
        is_wished = verdicts == (ACCEPT if question.sign > 0 else REJECT)
        wish, is_over = holds if question.sign > 0 else negated(holds), ~self._mdp.undecided & (conditions == ACCEPT)
        self._endings = [
            (is_over & is_wished, joined("and", is_met, wish)),
            (conditions == REJECT, negated(is_met)),
            (is_over & ~is_wished, joined("and", is_met, negated(wish))),
        ]

    def estimate(self) -> Estimate:
        """The values of the roots. They are NaN where every policy fails the condition."""
        roots, exact = self._product.roots, self._product.exact
        values = filled(len(roots), int(self._question.sign < 0), exact)
        is_hopeful = self._can_reach(self._wished)
        if not is_hopeful.all():
            values[~is_hopeful & ~self._can_reach(self._unwished)] = np.nan
        ends = [values, values.copy(), values.copy()]
        groups = self._groups(is_hopeful)
        if len(groups) > _FEW_STARTS:
            found, is_narrow = self._by_odds()
            for end, theirs in zip(ends, (found.values, found.lower, found.upper), strict=True):
                end[is_hopeful] = theirs[is_hopeful]
            groups = self._groups(is_hopeful & ~is_narrow)
        for group in groups:
            objective = self._restarting(self._wished, roots[group])[0]
            if self._question.qualitative:
                found = objective.qualitative(roots[group])
            else:
                found = objective.solved(self._solved(objective)).estimate()
            for end, theirs in zip(ends, (found.values, found.lower, found.upper), strict=True):
                end[group] = theirs
        return Estimate.certain(values) if exact or self._question.qualitative else Estimate(*ends)

    def induced(self, model: Model) -> Induced:
        """An optimal policy. It follows the MDP that restarts, and then makes sure of the ending chosen there."""
        product, count = self._product, self._product.states
        is_hopeful = self._can_reach(self._wished)
        # Where the wish cannot come true, any policy will do that can meet the condition.
        goals = [(self._wished, group) for group in self._groups(is_hopeful)]
        goals += [(self._unwished, group) for group in self._groups(~is_hopeful)]
        rows, following, first = list[States](), list[Numbers](), dict[int, int]()
        for ending in (self._wished, self._failed, self._unwished):
            phases, start = ending.phases(), first.setdefault(id(ending), len(rows))
            for number, (own, ends) in enumerate(phases):
                rows.append(own)
                following.append(start + (number + (np.zeros(count) if ends is None else ends)) % len(phases))
        if count * (len(rows) + len(goals)) > self._context.options.limits.product_states:
            raise self._context.options.limits.exceeded("product_states", "The policy")
        starts = np.zeros(len(product.roots), dtype=np.uint32)
        for goal, group in goals:
            objective, origins = self._restarting(goal, product.roots[group])
            own, later = origins[optimal_rows(objective, self._solved(objective))[:count]], np.full(count, len(rows))
            for ending, begins in ((self._failed, own == NONE), (goal, _sure(goal))):
                layer = first[id(ending)]
                own, later = np.where(begins, rows[layer], own), np.where(begins, following[layer], later)
            starts[group] = len(rows)
            rows.append(own)
            following.append(later)
        return in_layers(product, completed(product, rows, len(rows) - 1), following, starts, model)

    def _by_odds(self) -> tuple[Estimate, Mask]:
        """The values of all roots at once, and where their bounds are narrow enough."""
        from sgps_storm.solve.odds import greatest_odds

        question, context, roots = self._question, self._quiet_context(), self._product.roots
        won, void = _sure(self._wished), _sure(self._failed)
        odds = greatest_odds(self._mdp, won, void, roots, context, solves=not question.qualitative)
        one, exact = filled(1, 1, self._product.exact), self._product.exact

        def chance(own: Numbers) -> Numbers:
            is_sure = own == np.inf
            finite = np.where(is_sure, one, own)
            return np.where(
                is_sure, one * int(question.sign > 0), (finite if question.sign > 0 else one) / (one + finite)
            )

        if exact or question.qualitative:
            return Estimate.certain(chance(odds.values)), odds.lower == odds.upper
        is_open, (lower, upper) = odds.lower < odds.upper, map(chance, (odds.lower, odds.upper)[:: question.sign])
        lower, upper = lower * (1 - STEP_ERROR * is_open), np.minimum(upper * (1 + STEP_ERROR * is_open), 1)
        values = strictly_inside(chance(odds.values), is_open)
        is_narrow = upper <= lower * (1 + max(context.options.precision, 40 * ERASURE_ERROR) + 4 * STEP_ERROR)
        return Estimate(values, np.minimum(lower, values), upper), is_narrow

    @cached_property
    def _wished(self) -> Objective:
        return self._ending(0)

    @cached_property
    def _failed(self) -> Objective:
        return self._ending(1)

    @cached_property
    def _unwished(self) -> Objective:
        return self._ending(2)

    def _ending(self, number: int) -> Objective:
        accepted, acceptance = self._endings[number]
        mdp = replace(self._mdp, accepted=accepted, acceptance=acceptance)
        mdp.__dict__["components"] = self._mdp.components
        return probability_objective(mdp, True)

    def _can_reach(self, ending: Objective) -> Mask:
        """For each root."""
        return reaching(self._mdp.components, _sure(ending)).take(self._product.roots)

    def _groups(self, wanted: Mask) -> list[States]:
        """The places of these roots, parted into those that one MDP serves. Each that may restart needs its own."""
        may_restart = self._can_reach(self._failed) & (self._can_reach(self._wished) | self._can_reach(self._unwished))
        groups = [np.flatnonzero(wanted & ~may_restart), *np.flatnonzero(wanted & may_restart)[:, None]]
        return [group.astype(np.uint32) for group in groups if len(group)]

    def _restarting(self, goal: Objective, roots: States) -> tuple[Objective, States]:
        """The probability of `goal` if a run may restart where it can be sure to fail; and each row's original."""
        poll()
        exits = np.where(_sure(self._failed), roots[0], NONE)
        model, origins = with_exits(self._product, self._mdp.undecided_rows, exits)
        reached, context = np.append(_sure(goal), False), self._quiet_context()
        mdp = step_counting_mdp(Question(model, [], roots), None, context)
        mdp = replace(mdp, undecided=~reached, accepted=reached)
        # The least probability is that of missing what the optimiser wishes, which is solved without subtraction.
        maximise = self._question.sign > 0
        return probability_objective(mdp if maximise else mdp.negated(), maximise), origins

    def _solved(self, objective: Objective) -> Solution:
        return proven_solution(objective, Memory(), self._quiet_context())

    def _quiet_context(self) -> Context:
        """The sizes in the statistics stay those of the product."""
        return replace(self._context, stats=replace(self._context.stats))


def _sure(ending: Objective) -> Mask:
    """The states from which a policy has this ending almost surely."""
    return np.asarray(ending.problem.known == 1)


def _side_by_side(
    one: Automaton, its_source: LetteredChain, other: Automaton, source: LetteredChain, context: Context
) -> tuple[Automaton, LetteredChain, list[Acceptance]]:
    """An automaton that runs both, the model with its letters, and the acceptance condition of each.

    It has a verdict once both have one, or the second has rejected. Which it is says nothing.
    """
    if one.states * other.states > context.options.limits.automaton_states:
        raise context.options.limits.exceeded("automaton_states", "The automaton of the formula and its condition")
    pairs = its_source.letters.astype(np.int64) * other.letters + source.letters
    letters = np.flatnonzero(np.bincount(pairs))
    states = np.divmod(np.arange(one.states * other.states), other.states)
    successors, marks = (np.zeros((len(states[0]), len(letters)), dtype=each) for each in (np.uint32, np.uint64))
    conditions, shift = [], 0
    for part, own, read in zip((one, other), states, np.divmod(letters, other.letters), strict=True):
        sets, verdicts = max(part.acceptance.sets(), default=-1) + 1, part.verdicts[own][:, None]
        if shift + sets + 2 > _MOST_SETS:
            raise LimitError(f"The formula and its condition need more than {_MOST_SETS} acceptance sets.")
        # A state with a verdict stays, and meets one more set: for rejecting, or for accepting.
        is_open, cells = verdicts == UNDECIDED, np.ix_(own, read)
        met = np.where(is_open, part.marks[cells] & np.uint64((1 << sets) - 1), np.uint64(1 << sets) << verdicts)
        successors = successors * np.uint32(part.states) + np.where(is_open, part.successors[cells], own[:, None])
        marks |= met << np.uint64(shift)
        undecided = joined("and", Acceptance("Fin", index=sets + REJECT), part.acceptance)
        conditions.append(shifted(joined("or", Acceptance("Inf", index=sets + ACCEPT), undecided), shift))
        shift += sets + 2
    first, second = one.verdicts[states[0]], other.verdicts[states[1]]
    is_over = (second == REJECT) | (first != UNDECIDED) & (second != UNDECIDED)
    both = Automaton(
        successors.astype(np.uint32),
        marks,
        one.initial * other.states + other.initial,
        Acceptance("or"),
        np.where(is_over, REJECT, UNDECIDED).astype(np.uint8),
        np.arange(len(letters), dtype=np.uint32),
    )
    numbers = np.searchsorted(letters, pairs).astype(np.uint32)
    return both, LetteredChain(source.chain, numbers, on_edges=False), conditions
