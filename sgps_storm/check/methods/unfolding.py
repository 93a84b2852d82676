"""Any query with bounds on rewards on a DTMC or an MDP, as one without on the product with counters."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, filled, items_of
from sgps_storm.base.errors import LimitError, UnsupportedError
from sgps_storm.check.budgets import counted_states, stay_and_goal
from sgps_storm.check.methods import levels
from sgps_storm.check.nesting import signs_in
from sgps_storm.check.reducing import by_value
from sgps_storm.check.task import Task
from sgps_storm.language import to_text
from sgps_storm.language.syntax import (
    Atom,
    Constant,
    CostUntil,
    Cumulative,
    Metered,
    Multi,
    Node,
    Operation,
    Probability,
    Quantified,
    Reward,
    Temporal,
)
from sgps_storm.language.tree import is_path, rebuild_formulas
from sgps_storm.model.balance import with_gains
from sgps_storm.plan.facts import Goal
from sgps_storm.plan.objectives import MOST_COUNTED_EDGES
from sgps_storm.plan.query import Kind, classify
from sgps_storm.plan.table import STORM
from sgps_storm.solve.budgets.counting import Account, Counted, budget_left, with_counters
from sgps_storm.solve.budgets.meters import Meter, as_numbers, meter_of, meters_of, step_costs
from sgps_storm.solve.question import Estimate, GivenUp, Question, strictly_inside
from sgps_storm.solve.remainder import Reduced
from sgps_storm.source.explored import Explored

if TYPE_CHECKING:
    from sgps_storm.solve.policy import Controller

_FIRST_CUT, _GROWTH = 16, 4
"""A budget is first cut to so many times the largest cost, and then to so many times as much each time."""
_CUT_STATES = 1 << 18
"""Past so many states, and once it has grown three times, a product with cut budgets is the last."""


def value(task: Task) -> Estimate:
    """A huge budget is first cut short, once against the formula and once in its favour. That may settle the value."""
    whole, sizes = _Unfolding(task), list[int]()
    for cut in whole.cuts():
        against, favouring = (whole.inner(cut, favours=favours)[0] for favours in (False, True))
        if settled := _between(against.run(), favouring.run(), is_qualitative=task.question.qualitative):
            return settled
        sizes.append(max(each.question.model.states for each in (against, favouring)))
        if sizes[-1] > max(_CUT_STATES, _GROWTH**3 * sizes[0]):
            break
    estimate: Estimate = whole.inner()[0].run()
    return estimate


def _between(low: Estimate, high: Estimate, *, is_qualitative: bool) -> Estimate | None:
    """The values that lie between these, if that leaves nothing open."""
    if is_qualitative or low.values.dtype != np.float64:
        return low if np.array_equal(low.values, high.values) else None
    if low.lower is None or high.upper is None or (high.lower > low.upper).any():
        return None
    return Estimate(strictly_inside(high.values, low.values != high.values), low.lower, high.upper)


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """A model in which each root gets its value in one step."""
    with suppress(GivenUp):
        return by_value(task, levels.value(task))
    return by_value(task, value(task))


def policy(task: Task) -> "Controller":
    """An optimal policy. It remembers what is left of each budget, beside what it would remember without the bounds."""
    from sgps_storm.solve.policy import with_chain, without_needless_memory

    with suppress(GivenUp):
        return levels.counting_policy(task)
    mdp = task.explored.labelled_model()
    task.context = replace(task.context, stats=replace(task.context.stats))
    unfolding = _Unfolding(task)
    inner, counted = unfolding.inner()
    found = inner.run().unfolded(task.context.options.limits)
    pairs = found.model_states
    limits = [limit for account in unfolding.accounts for limit in account.limits]
    memory = {}
    for (meter, window), spent in zip(limits, (each for own in counted.spent for each in own), strict=True):
        name = "steps_left" if meter.reward is None else f"{meter.reward}_left" if limits[1:] else "budget_left"
        while name in memory:
            name += "_"
        memory[name] = budget_left(meter, window, spent[pairs])
    for meter, paid in zip(unfolding.watched, counted.paid, strict=True):
        memory[f"{meter.reward}_paid"] = np.array([each * meter.unit for each in meter.costs])[paid[pairs]]
    states = counted.model_states[pairs]
    plain = without_needless_memory(mdp, states, found.roots, found.choices)
    return plain or with_chain(mdp, found.chain, found.roots, states, found.choices, memory | found.memory)


class _Unfolding:
    """An operator that starts with the run has counters, and its bounds become an atom.

    One below a temporal operator starts at many steps. Its automaton counts, and atoms tell it what each step has cost.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._question = task, task.question
        self.accounts: list[Account] = []
        self.watched: list[Meter] = []
        self._atoms: list[tuple[int, int | None]] = []
        """The new ones: an account and None, or a watched meter and a class of its edges."""
        self._polarities: list[int] = []
        """For each account: 1 if meeting its bounds can only help the formula, -1 if it can only harm it, else 0."""
        self._earnings: dict[str, tuple[str, int]] = {}
        """For each new reward structure, the old one and the account into whose budgets its steps must fit."""
        self._operator = self._query(task.operator)

    def _widest(self) -> int:
        """The largest budget, in multiples of its meter's largest cost."""
        limits = [limit for account in self.accounts for limit in account.limits]
        return max((window.extent // max(meter.costs) for meter, window in limits if any(meter.costs)), default=0)

    def _counted(self, accounts: Sequence[Account]) -> Counted:
        """The product. No cut serves several objectives, so a huge budget is given up soon if runs do spend it."""
        context, model, limits = self._task.context, self._question.model, self._task.context.options.limits
        most = max(_CUT_STATES, _GROWTH**2 * model.states)
        is_huge = isinstance(self._operator, Multi) and self._widest() * model.transitions > MOST_COUNTED_EDGES
        if not is_huge or limits.product_states <= most:
            return with_counters(self._question, accounts, context, self.watched)
        context = replace(context, options=replace(context.options, limits=replace(limits, product_states=most)))
        try:
            return with_counters(self._question, accounts, context, self.watched)
        except LimitError:
            raise LimitError("A cost bound is too large: a policy for several objectives must count it all.") from None

    def cuts(self) -> Iterator[int]:
        """Amounts far below some budget, in multiples of each meter's largest cost."""
        operator, widest = self._operator, self._widest()
        is_monotone = isinstance(operator, Quantified) or (isinstance(operator, Probability) and not operator.condition)
        cut = _FIRST_CUT
        while is_monotone and all(self._polarities) and 2 * _GROWTH * cut < widest:
            yield cut
            cut *= _GROWTH

    def inner(self, cut: int | None = None, *, favours: bool = False) -> tuple[Task, Counted]:
        """The task on the product. With a `cut`, all that lies past it counts for the formula, or against it."""
        task, operator, accounts = self._task, self._operator, self.accounts
        if cut is not None:
            pairs = zip(accounts, self._polarities, strict=True)
            accounts = [account.cut(cut, widens=favours == (polarity > 0)) for account, polarity in pairs]
        counted = self._counted(accounts)
        question = self._with_atoms(counted)
        if self._earnings:
            gains = {name: self._gains(counted, *each) for name, each in self._earnings.items()}
            question = replace(question, model=with_gains(question.model, gains))
        # The paper's automata know only steps.
        task.context = replace(task.context, options=replace(task.context.options, strategy="auto"))
        inner = task.about(question, operator, Goal.POLICY if task.goal is Goal.POLICY else Goal.VALUE)
        inner.explored = Explored(question.model)
        if isinstance(operator, Multi):
            # Messages and exact arithmetic need the objectives as they were asked.
            inner.query, inner.states = task.query, task.states
        if inner.attempt.method == STORM:
            raise self._refusal(f"{inner.query.kind.value} on an MDP cannot have a bound on a reward")
        return inner, counted

    def _query(self, node: Node) -> Node:
        """A query or an objective, without its bounds."""
        if isinstance(node, Multi | Operation):
            return rebuild_formulas(node, self._query)
        if not isinstance(measure := getattr(node, "measure", None), Cumulative):
            return rebuild_formulas(node, lambda each: self._rewritten(each, 1))
        assert isinstance(node, Reward)
        if (
            isinstance(self._task.operator, Multi)
            and classify(node, self._task.evaluator.traits).kind is not Kind.COST_BOUNDED
        ):
            return node
        if any(each.lower for each in measure.bounds):
            raise self._refusal("C takes only upper bounds")
        name = f'{node.structure}" within "{len(self.accounts)}'
        self._earnings[name] = str(node.structure), len(self.accounts)
        self._account(measure)
        return replace(node, structure=name, measure=Cumulative())

    def _rewritten(self, node: Node, polarity: int | None) -> Node:
        """The polarity is None below a temporal operator."""
        if isinstance(node, Multi):
            node = Operation("&", node.operands)
        if isinstance(node, Operation) and polarity is not None:
            pairs = zip(node.operands, signs_in(node), strict=True)
            return Operation(node.operator, tuple(self._rewritten(each, polarity * sign) for each, sign in pairs))
        node = rebuild_formulas(node, lambda each: self._rewritten(each, None)) if is_path(node) else node
        if not isinstance(node, CostUntil):
            return node
        left, right = node.operands
        if polarity is not None:
            self._polarities.append(polarity)
            return Temporal("U", (left, Operation("&", (right, self._account(node)))))
        return Temporal("U", node.operands, self._metered(node))

    def _account(self, node: CostUntil | Cumulative) -> Atom:
        model = self._question.model
        counted = np.ones(model.states, dtype=np.bool_)
        if isinstance(node, CostUntil) and all(isinstance(each, Atom | Constant) for each in node.operands):
            counted = counted_states(*stay_and_goal(self._question, node), node.bounds)
        limits = [(meter, meter.window(node.bounds)) for meter in meters_of(model, node.bounds, counted)]
        self.accounts.append(Account(limits, counted))
        return self._atom(len(self.accounts) - 1, None)

    def _metered(self, node: CostUntil) -> Metered:
        (reward, *others), model = dict.fromkeys(each.reward for each in node.bounds), self._question.model
        if others:
            raise self._refusal("below a temporal operator, the bounds of a U or an F must all be on one reward")
        if reward not in (known := [each.reward for each in self.watched]):
            self.watched.append(meter_of(model, reward, np.ones(model.states, dtype=np.bool_)))
        meter = self.watched[place := [*known, reward].index(reward)]
        lower, upper = meter.window(node.bounds)
        if upper is not None and upper < lower:
            lower, upper = 1, 0
        prices = tuple((self._atom(place, own).index, cost) for own, cost in enumerate(meter.costs) if cost)
        return Metered(Constant(lower), None if upper is None else Constant(upper), prices=prices)

    def _atom(self, place: int, paid: int | None) -> Atom:
        if (place, paid) not in self._atoms:
            self._atoms.append((place, paid))
        return Atom(len(self._question.atoms) + self._atoms.index((place, paid)))

    def _with_atoms(self, counted: Counted) -> Question:
        new = [counted.is_within[at] if paid is None else counted.paid[at] == paid for at, paid in self._atoms]
        return replace(counted.question, atoms=[*counted.question.atoms, *new])

    def _gains(self, counted: Counted, structure: str, account: int) -> Numbers:
        """For each edge of the product. A step earns if it fits into the budgets."""
        model, product = self._question.model, counted.question.model
        gains = step_costs(model, structure)
        earned = as_numbers(gains.values, model.exact)[
            gains.numbers[items_of(model.state_offsets, counted.model_states)[1]]
        ]
        return np.where(counted.is_within[account][product.targets], earned, filled(1, 0, model.exact))

    def _refusal(self, reason: str) -> UnsupportedError:
        return UnsupportedError(f"{to_text(self._task.query.formula)} cannot be answered: {reason}.")
