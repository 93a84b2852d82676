"""What holds at the moment when the outcome is decided, and in which share of the runs."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import gmpy2
import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, Numbers, States, distinct, filled, items_of, mask_of, states_in
from sgps_storm.explain.numbers import probability
from sgps_storm.explain.picture import Cause, Outcome, Values
from sgps_storm.explain.solved_product import OUTCOMES, SolvedProduct
from sgps_storm.explain.variables import plain
from sgps_storm.linear.equations import Effort, solve
from sgps_storm.solve.keeping import first_states
from sgps_storm.solve.product import MAYBE

_MOST_CAUSES = 4
_MOST_VALUES = 4
"""The most values of one variable that are tried as causes."""
_LIFT = 2
"""A fact is a cause only if it holds this much more often at the decision than in the steps before it."""
_LEAST_FOR_VARIABLE = 0.05
"""The least share of an outcome's runs for which a variable's value is a cause.

Some value of some variable would account for any rest, however small.
"""
_MOST_LEFT_BY_LABELS = 0.6
_SMALLEST, _LARGEST_ERROR = 1e-280, 1e-8


@dataclass(frozen=True, eq=False)
class _Spread:
    """States of the model, which may repeat, each with a weight."""

    states: States
    weights: Numbers

    @property
    def shares(self) -> NDArray[np.float64]:
        return np.asarray(self.weights / self.weights.sum(), dtype=np.float64)


@dataclass(frozen=True, eq=False)
class _Fact:
    """A candidate for a cause: that a label or a variable has a value."""

    name: str
    value: Any
    is_label: bool
    holds: Mask
    """Whether it holds, in each state where the outcome is decided."""
    rarity: float
    """1 minus the ratio of its share before the decision to that at the decision."""


def find_causes(
    solved: SolvedProduct,
    roots: States,
    labels: Mapping[str, Mask],
    atoms: Mapping[str, Mask],
    variables: Mapping[str, NDArray[Any]],
    effort: Effort,
) -> dict[Outcome, list[Cause]]:
    """The causes of each outcome, for runs that start in each of `roots` equally often.

    Of `atoms`, it also counts that one does not hold.
    """
    product, partition = solved.product, solved.partition
    undecided, starts = partition == MAYBE, first_states(product, roots)
    if not undecided[starts].any():
        return {}
    flow = _flow(solved, starts, effort)
    # The paper's fresh initial states are not the model's.
    during = states_in(
        undecided & ~mask_of(product.roots[product.roots != first_states(product, product.roots)], product.states)
    )
    entered = distinct(np.concatenate((starts, product.targets[items_of(product.offsets, during)[1]])))
    before = _Spread(product.model_states[during], np.ones(len(during)) if flow is None else flow[during])
    # What holds at every decision, whichever way it goes, tells nothing.
    decisions = product.model_states[entered[~undecided[entered]]]
    labels = {name: mask for name, mask in labels.items() if not mask[decisions].all()}
    causes = {}
    for block, outcome in OUTCOMES.items():
        entries = entered[partition[entered] == block]
        weights = np.zeros(len(entries)) if flow is None else flow[entries]
        known = bool(weights.sum() > (0 if product.exact else _SMALLEST))
        at = _Spread(product.model_states[entries], weights if known else np.ones(len(entries)))
        facts = list(_facts(at, before, labels, atoms, variables))
        # Beyond the range of doubles, only the graph can vouch for a share, and only for 100%.
        facts = facts if known else [fact for fact in facts if fact.holds.all()]
        others = (
            flow[entered[~np.isin(partition[entered], (block, MAYBE))]].sum() if known and flow is not None else None
        )
        causes[outcome] = [_cause(fact, facts, at, others) for fact in _covering(facts, at.shares)]
    return {outcome: sorted(found, key=lambda each: -each.share.value) for outcome, found in causes.items()}


def marked_if_obvious(cause: Cause, own: set[str]) -> Cause:
    """The cause with `is_obvious` set. `own` has the atoms of the formula, and the names of which they are made."""
    is_own = bool(cause.labels) and own >= {*cause.labels, *cause.variables}
    return replace(cause, is_obvious=is_own and cause.share.text == "1")


def _flow(solved: SolvedProduct, starts: States, effort: Effort) -> Numbers | None:
    """The visits to each undecided state, and the probability that each other one is the first such of a run."""
    exact = solved.product.exact
    flow = filled(solved.product.states, 0, exact)
    flow[starts] = filled(len(starts), 1, exact) / len(starts)
    errors = solve(solved.whole, solved.partition == MAYBE, [flow], effort, transposed=True)
    return flow if errors.max() < _LARGEST_ERROR and (exact or flow.max() < 1 / _SMALLEST) else None


def _facts(
    at: _Spread,
    before: _Spread,
    labels: Mapping[str, Mask],
    atoms: Mapping[str, Mask],
    variables: Mapping[str, NDArray[Any]],
) -> Iterator[_Fact]:
    shares, usual = at.shares, before.shares

    def telling(name: str, column: NDArray[Any], values: Iterable[Any], is_label: bool) -> Iterator[_Fact]:
        now, earlier = column[at.states], column[before.states]
        for value in values:
            share, background = shares[now == value].sum(), usual[earlier == value].sum()
            if share > max(_LIFT * background, _SMALLEST):
                yield _Fact(name, plain(value), is_label, now == value, 1 - background / share)

    for name, mask in {**atoms, **labels}.items():
        yield from telling(name, mask, [True, False] if name in atoms else [True], True)
    for name, column in variables.items():
        values, places = np.unique(column[at.states], return_inverse=True)
        commonest = np.argsort(-np.bincount(places, shares).round(9), kind="stable")[:_MOST_VALUES]
        yield from telling(name, column, values[commonest], False)


def _covering(facts: list[_Fact], shares: NDArray[np.float64]) -> list[_Fact]:
    """A few facts that together account for most runs.

    Labels are the modeller's words, so they go first, unless they account for too little.
    """
    labels, values = ([fact for fact in facts if fact.is_label == kind] for kind in (True, False))
    chosen, rest = _greedy(labels, shares, _SMALLEST, _MOST_CAUSES)
    if rest.sum() > _MOST_LEFT_BY_LABELS and (others := _greedy(values, shares, _LEAST_FOR_VARIABLE, _MOST_CAUSES)[0]):
        return others
    return chosen + _greedy(values, rest, _LEAST_FOR_VARIABLE, _MOST_CAUSES - len(chosen))[0]


def _greedy(
    facts: list[_Fact], shares: NDArray[np.float64], least: float, count: int
) -> tuple[list[_Fact], NDArray[np.float64]]:
    """Up to `count` facts, and the shares that they leave. Each accounts for most of what the earlier ones leave."""
    chosen: list[_Fact] = []
    while facts and len(chosen) < count:
        # Rounding lets the order of the model settle what only noise would tell apart.
        gains = [float(f"{shares[fact.holds].sum() * fact.rarity:.8e}") for fact in facts]
        if max(gains) < least:
            break
        chosen.append(facts[gains.index(max(gains))])
        shares = np.where(chosen[-1].holds, 0, shares)
    return chosen, shares


def _cause(lead: _Fact, facts: list[_Fact], at: _Spread, others: Any) -> Cause:
    """The cause made of `lead` and all the facts that follow from it, which leave its share as it is.

    `others` is the probability of the other outcome, or None if the weights are no probabilities.
    """
    implied = [lead, *(fact for fact in facts if fact is not lead and fact.holds[lead.holds].all())]
    labels = {fact.name: bool(fact.value) for fact in implied if fact.is_label}
    variables: Values = {fact.name: fact.value for fact in implied if not fact.is_label}
    number = gmpy2.mpq if at.weights.dtype == object else gmpy2.mpfr
    inside, outside = (number(at.weights[mask].sum()) for mask in (lead.holds, ~lead.holds))
    total = inside + outside
    amount = None if others is None else probability(inside, outside + number(others))
    return Cause(labels, variables, probability(inside / total, outside / total), amount)
