"""A question on the product of its model and counters of what a run has spent, where a bound is a state formula."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import Mask, Matrix, States, items_of, lengths_of
from sgps_storm.base.errors import LimitError
from sgps_storm.base.progress import phase
from sgps_storm.base.records import record
from sgps_storm.costs.amounts import MOST_UNITS, Amounts
from sgps_storm.costs.unfolding import Counter, unfolded
from sgps_storm.model.costs import jointly
from sgps_storm.model.lifting import lifted
from sgps_storm.solve.budgets.meters import Meter, Window
from sgps_storm.solve.memory import Memory
from sgps_storm.solve.question import Context, Question


class Account(NamedTuple):
    """The bounds of one operator, which count from the start of a run."""

    limits: Sequence[tuple[Meter, Window]]
    counted: Mask
    """Past any other state, the operator has its verdict."""

    def cut(self, size: int, *, widens: bool) -> "Account":
        """One whose counters end at so many times their largest cost. It allows all beyond that, or nothing."""
        limits, capped = list[tuple[Meter, Window]](), list[tuple[Meter, int]]()
        for meter, window in self.limits:
            if window.extent <= (end := size * max(*meter.costs, 1)):
                limits.append((meter, window))
            elif widens:
                limits.append((meter, Window(min(window.lower, end), None)))
            else:
                limits += [(meter, Window(window.lower, None))] * (window.lower > 0)
                capped.append((meter, end))
        if capped:
            # A sum that is within the least end keeps each of its parts within its own, and needs just one counter.
            table, classes = jointly([meter.classes for meter, _ in capped])
            costs = [sum(meter.costs[at] for (meter, _), at in zip(capped, row, strict=True)) for row in table.tolist()]
            limits.append((Meter(None, classes, costs, Fraction(1)), Window(0, min(end for _, end in capped) - 1)))
        return self._replace(limits=limits)


@record
class Counted:
    question: Question
    """With the same atoms, on the product."""
    model_states: States
    spent: list[list[Amounts]]
    """For each account and each of its meters, up to the extent of the window."""
    is_within: list[Mask]
    """For each account, the states in which all of its bounds are met."""
    paid: list[States]
    """For each watched meter, the class of the edge by which each state is entered. At the start, any."""


def with_counters(
    question: Question, accounts: Sequence[Account], context: Context, watched: Sequence[Meter] = ()
) -> Counted:
    model, lengths = question.model, lengths_of(question.model.state_offsets)
    columns = [each.classes for each in watched]
    for account in accounts:
        columns += [account.counted.repeat(lengths).view(np.uint8), *(meter.classes for meter, _ in account.limits)]
    with phase("product", context.stats.seconds):
        table, classes = jointly(columns or [np.zeros(model.transitions, dtype=np.uint8)])
        paid, marks = jointly(list(table.T[: len(watched)]) or [0 * table[:, 0]])
        counters, rest = list[Counter](), iter(table.T[len(watched) :].tolist())
        for group, account in enumerate(accounts):
            counts = next(rest)
            for meter, window in account.limits:
                own = zip(next(rest), counts, strict=True)
                costs = [meter.costs[each] if is_counted else window.extent for each, is_counted in own]
                counters.append(Counter(costs, window.extent, window.upper is not None, group))
        found = unfolded(model, classes, counters, marks, question.roots, context.options.limits)
        states, choices = found.model_states, None
        rows: States = states
        if model.choices is not None:
            choices, items = items_of(model.choices, states)
            rows = items.astype(np.uint32)
        graph = Matrix(items_of(model.offsets, rows)[0], found.targets, model.weights, choices=choices)
        product = lifted(model, graph, found.roots, states, rows)
    amounts = iter(found.spent)
    spent = [[next(amounts) for _ in account.limits] for account in accounts]
    atoms = [each[states] for each in question.atoms]
    return Counted(
        replace(question, model=product, atoms=atoms, roots=found.roots, memory=Memory()),
        states,
        spent,
        [_is_within(account, own, len(states)) for account, own in zip(accounts, spent, strict=True)],
        [each[found.marks].astype(np.uint32) for each in paid.T[: len(watched)]],
    )


def budget_left(meter: Meter, window: Window, spent: Amounts) -> Amounts:
    """Up to the upper bound, or else to the lower one, in the reward's own numbers. -1 once it is overspent."""
    end = window.lower if window.upper is None else window.upper
    left = end - (spent if end < 2**62 else spent.astype(object))
    return left if meter.unit == 1 else np.where(left < 0, -1, left.astype(object) * meter.unit)


def _is_within(account: Account, spent: list[Amounts], count: int) -> Mask:
    found = np.ones(count, dtype=np.bool_)
    for (_, window), amounts in zip(account.limits, spent, strict=True):
        if window.extent > MOST_UNITS:
            raise LimitError(f"A budget is more than {MOST_UNITS:.0e} times the common divisor of the costs.")
        found &= (amounts >= window.lower) & (window.upper is None or amounts <= window.upper)
    return found
