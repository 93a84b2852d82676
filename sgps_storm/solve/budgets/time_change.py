"""On a CTMC, a bound on a state reward is one on time once each state's rates are divided by its reward.

That is the duality of Baier, Haverkort, Hermanns and Katoen (2000). A state of reward 0 then takes no time at all.
"""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States, mask_of, states_in
from sgps_storm.base.errors import BeyondDoubles, LimitError, UnsupportedError
from sgps_storm.graph.components import find_components, reachable_part, reaching
from sgps_storm.model.model import Model
from sgps_storm.model.rows import sorted_rows
from sgps_storm.solve.budgets.meters import edge_costs, negative_cost
from sgps_storm.solve.equations import Equations
from sgps_storm.solve.keeping import budget_for, erase_except
from sgps_storm.solve.product import MAYBE, PROB0, PROB1, SINKS
from sgps_storm.solve.question import Context, Estimate, Question

_SMALLEST = 1e-290


def paces_of(model: Model, name: str, counted: Mask) -> Numbers:
    """The reward of each `counted` state, and 1 for the others."""
    costs = edge_costs(model, name).only(counted[model.sources()])
    if any(costs.values):
        raise UnsupportedError(f'On a CTMC, a bound counts only rewards of states, but "{name}" has some on steps.')
    paces = np.where(counted, model.state_rewards.get(name, 0.0), 1.0)
    if paces.min() < 0:
        raise negative_cost(name, paces.min())
    return paces


def retimed(model: Model, paces: Numbers) -> Model:
    """The CTMC in which a unit of time lasts as long as earning 1 did. No pace is 0."""
    assert model.exit_rates is not None
    with np.errstate(over="ignore"):
        rates = model.exit_rates / paces
    if not _SMALLEST < rates.min() <= rates.max() < 1 / _SMALLEST:
        raise BeyondDoubles("A rate over the reward of its state is beyond the range of doubles.")
    return replace(model, exit_rates=rates, state_rewards={}, action_rewards={}, state_costs={}, edge_costs={})


class RetimedUntil:
    """`stay U goal` on the retimed CTMC. Undecided states of reward 0 are erased, after the decided ones absorb."""

    def __init__(self, question: Question, stay: Mask, goal: Mask, paces: Numbers, context: Context) -> None:
        self._context, self._goal, self._roots = context, goal, question.roots
        self.has_erased = not paces.all()
        if self.has_erased:
            chain = self._erased(question.model, stay & ~goal, paces)
            self.question = replace(question, model=chain, atoms=[], roots=chain.initial)
            self.operands = np.arange(chain.states) >= SINKS, np.arange(chain.states) == 1
        else:
            self.question, self.operands = replace(question, model=retimed(question.model, paces)), (stay, goal)

    def restored(self, found: Estimate, *, is_negated: bool) -> Estimate:
        """The values of the original roots. One that earns nothing has the mean of the first states that do."""
        if not self.has_erased:
            return found
        free, values = self._free, (self._goal != is_negated).astype(np.float64)
        values[self._entries] = found.values[: len(self._entries)]
        components = find_components(self._absorbed, free)
        above, below = (reaching(components, ~free & each) for each in (values > 0, values < 1))
        values[free] = ~below[free]
        solved = Equations(components, self._roots, free & above & below, [values]).solved(self._context)
        if not solved.is_finished:
            raise LimitError("The states of reward 0 are too stiff to erase.")
        own = solved.estimate()
        return Estimate.of_probabilities(own.values, own.relative_error() + found.relative_error())

    def _erased(self, model: Model, undecided: Mask, paces: Numbers) -> Model:
        """A rejecting and an accepting sink, and the undecided states that earn. Runs start in those met first."""
        assert model.exit_rates is not None
        undecided = undecided & reaching(find_components(model, undecided), self._goal)
        partition = np.where(self._goal, PROB1, np.where(undecided, MAYBE, PROB0)).astype(np.uint8)
        earning, sources = undecided & (paces > 0), model.sources()
        self._absorbed = Matrix(model.offsets, np.where(undecided[sources], model.targets, sources), model.weights)
        whole = find_components(self._absorbed)
        left = erase_except(whole, partition, earning, budget_for(whole, self._context), loops=True)
        if len(left.states) > np.count_nonzero(earning):
            raise LimitError("The states of reward 0 are too tangled to erase.")
        if (weights := np.ldexp(left.chain.weights, left.exponents)).min() < _SMALLEST:
            raise BeyondDoubles("A path through states of reward 0 is too improbable for floating point.")
        self._free, met = _free_closure(self._absorbed, undecided & ~earning, self._roots)
        self._entries = states_in(met & earning)
        initial = np.searchsorted(left.states, self._entries) + SINKS if len(self._entries) else np.zeros(1)
        rates, paces = (np.pad(each[left.states], (SINKS, 0), constant_values=1) for each in (model.exit_rates, paces))
        chain = replace(left.chain, weights=weights, exit_rates=rates, initial=initial.astype(np.uint32), kind="ctmc")
        return retimed(sorted_rows(chain), paces)


def _free_closure(matrix: Matrix, is_free: Mask, roots: States) -> tuple[Mask, Mask]:
    """The free states that runs from the roots meet before any other, and all states that they meet until then."""
    if not is_free[roots].any():
        return np.zeros_like(is_free), mask_of(roots, matrix.states)
    sources = matrix.sources()
    stopped = replace(matrix, targets=np.where(is_free[sources], matrix.targets, sources))
    met = mask_of(reachable_part(stopped, roots)[1], matrix.states)
    return met & is_free, met
