"""The planner's rules for merging the states that a formula cannot tell apart."""

from sgps_storm.base.kept import by_identity
from sgps_storm.base.options import Options
from sgps_storm.language import children, walk
from sgps_storm.language.syntax import (
    Average,
    Constant,
    CostUntil,
    Cumulative,
    Filter,
    Instant,
    Label,
    LongRun,
    Name,
    Node,
    Operation,
    Probability,
    Quantified,
    Quantile,
    QueryOperator,
    Reward,
    Temporal,
    Time,
)
from sgps_storm.language.tree import split_threshold
from sgps_storm.plan.facts import Facts, Goal
from sgps_storm.plan.query import has_query

_LEAST_STATES, _STATES_PER_ITEM = 8192, 8
"""Looking for reductions costs about as much as so many states do, and more for each expression and command."""
_GROWTH = 8
"""Reductions merge more as the search gets deeper, so they are measured again on a sample so many times as large."""
_CHEAPER_SLICES = 4
"""A state that is kept costs about so many times what one in a slice does."""
_MOST_SHARE = 0.75
"""Merging pays if it leaves at most this share of the states."""

OF_CLASSES = ("min", "max", "forall", "exists")
"""The filters whose value does not depend on how many states have each value."""


def may_merge(formula: Node, facts: Facts, options: Options, goal: Goal) -> bool:
    """Whether the goal can be met on representatives. Only the values of the initial states map back from them."""
    traits = facts.traits
    if not (options.merging and options.strategy == "auto" and traits.is_program) or traits.storm_builds:
        return False
    if facts.initial_states is None or facts.is_explored:
        return False
    if goal is Goal.DERIVE:
        # It reads only terms, which representatives have too. A nested query must see real states to settle its ties.
        if reads_all_states(formula):
            return False
    elif goal not in (Goal.VALUE, Goal.REDUCE) or facts.shows_states:
        return False
    return not _tells_states_apart(formula)


@by_identity
def _tells_states_apart(formula: Node) -> bool:
    return any(
        part == Label("init") or (isinstance(part, Filter) and part.operator not in OF_CLASSES)
        for part in walk(formula)
    )


@by_identity
def reads_all_states(formula: Node) -> bool:
    """Whether it is a filter over other states than the initial ones, or a query with another in it."""
    if isinstance(formula, Filter):
        return formula.states != Label("init")
    query = split_threshold(formula)[0]
    return isinstance(query, QueryOperator | Quantified) and any(map(has_query, children(query)))


@by_identity
def counts_steps(formula: Node, kind: str = "") -> bool:
    """Whether its value may change if a run takes more steps without a reward between two changes of its atoms.

    On a model of the `kind` "ma", those steps take no time.
    """
    return not all(_ignores_stuttering(node) or (kind == "ma" and _reads_only_time(node)) for node in walk(formula))


def _reads_only_time(node: Node) -> bool:
    match node:
        case Temporal(operator, _, bound):
            return operator != "X" and not (bound and bound.counts_steps)
        case Cumulative(bounds, None):
            return not any(bound.counts_steps for bound in bounds)
    return isinstance(node, Time | LongRun | Average | Instant)


def _ignores_stuttering(node: Node) -> bool:
    match node:
        case Temporal(operator, _, bound):
            return operator != "X" and (bound is None or bound.reward is not None)
        case CostUntil(_, bounds) | Cumulative(bounds, None):
            return all(bound.reward is not None for bound in bounds)
    return isinstance(node, Constant | Name | Label | Operation | Probability | Reward | Quantile | Filter)


def sample_sizes(program_size: int, options: Options) -> list[int]:
    """The numbers of states at which a plain exploration stops to see whether merging pays."""
    if options.merge_from is not None:
        return [max(options.merge_from, 1)]
    first = _LEAST_STATES + _STATES_PER_ITEM * program_size
    return [first, first * _GROWTH]


def plain_slices(program_size: int, options: Options) -> int:
    """So many real states are solved in slices before any are merged. Slices cannot go on after a stop."""
    return sample_sizes(program_size, options)[0] * (_CHEAPER_SLICES if options.merge_from is None else 1)


def prefers_slices(share: float) -> bool:
    """Whether real states in slices are better than keeping this share of them, if representatives have no slices."""
    return share * _CHEAPER_SLICES > 1


def merging_pays(share: float, options: Options) -> bool:
    """Whether to start again with representatives, if a sample of states has this share of those."""
    return share <= _MOST_SHARE or options.merge_from is not None
