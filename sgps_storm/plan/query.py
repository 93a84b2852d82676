"""Classifies a query by its syntax: what it asks for, and how far a program must be explored for it."""

from dataclasses import replace
from enum import Enum

from sgps_storm.base.kept import by_identity
from sgps_storm.base.records import record
from sgps_storm.language import constant_value
from sgps_storm.language.syntax import (
    Average,
    CostUntil,
    Cumulative,
    Instant,
    LongRun,
    Multi,
    Node,
    Omega,
    Operation,
    Probability,
    Quantified,
    Quantile,
    QueryOperator,
    Reward,
    Temporal,
    Time,
)
from sgps_storm.language.tree import (
    FALSE,
    TRUE,
    children,
    is_path,
    is_single_operator,
    is_timed,
    path_operators,
    split_threshold,
    walk,
)
from sgps_storm.plan.atoms import is_condition, split_atoms
from sgps_storm.plan.facts import Traits
from sgps_storm.plan.quantile import Sought, sought_in

QUERIES = QueryOperator | Quantified | Multi | Quantile

_MOST_ATOMS = 10
"""An observer reads every combination of its atoms, since those that occur are not known beforehand."""


class Kind(Enum):
    """What a query asks for, in the words of our messages."""

    PROBABILITY = "a probability"
    STEP_PROBABILITY = "a step-bounded probability"
    TIME_PROBABILITY = "a probability with a time bound"
    CONDITIONAL_PROBABILITY = "a conditional probability"
    TIME_CONDITIONAL = "a conditional probability with a time bound"
    QUANTIFIED = "some path or every path"
    TIME_QUANTIFIED = "some path or every path with a time bound"
    REWARD_UNTIL = "a reward until a formula holds"
    TOTAL_REWARD = "a total reward"
    STEP_REWARD = "a step-bounded reward"
    TIME_REWARD = "a reward with a time bound"
    CONDITIONAL_REWARD = "a conditional reward"
    DISCOUNTED_REWARD = "a discounted reward"
    DISCOUNTED_STEP_REWARD = "a discounted reward with a step bound"
    LONG_RUN = "a long-run average"
    COST_BOUNDED = "reward bounds or several bounds"
    MULTI = "several objectives"
    COST_MULTI = "several objectives with a cost bound"
    TIME_QUANTILE = "a quantile of time"
    STEP_QUANTILE = "a quantile of steps"
    COST_QUANTILE = "a quantile of a reward"
    QUANTILE = "a quantile"
    """One with several variables, or with another form than those of `Sought`."""
    OTHER = "no single query"
    """A state formula, a filter, or arithmetic on queries."""


@record
class Query:
    kind: Kind
    formula: Node
    """As it was asked, with its threshold."""
    operator: Node
    """Without the threshold. On an MDP, it has the direction that the threshold implies."""
    threshold: Node | None
    is_qualitative: bool
    """Whether a probability is compared with 0 or 1, which asks about the graph alone."""
    sought: Sought | None = None
    """For a quantile of one variable. On an MDP, its operator has a direction as `operator` would."""

    @property
    def path(self) -> Node | None:
        """The path formula whose verdict ends what the query sees of a run, if it has one."""
        operator = self.sought.operator if self.sought else self.operator
        if isinstance(operator, Quantified) or (isinstance(operator, Probability) and operator.condition is None):
            return operator.path
        if isinstance(operator, Reward | Time) and operator.condition is None and is_path(operator.measure):
            return operator.measure
        return None

    @property
    def is_reward(self) -> bool:
        return isinstance(self.sought.operator if self.sought else self.operator, Reward | Time)


@record
class Watch:
    """A path formula whose automaton can run along with a program. Nothing past its verdict matters to the query."""

    path: Node
    is_until: bool
    """Whether it is `stay U goal`, which needs no translation."""
    is_the_query: bool
    """Whether its verdict is that of the query's own formula, which a bound may give earlier."""


@by_identity
def has_query(node: Node) -> bool:
    return any(isinstance(part, QUERIES) for part in walk(node))


@by_identity
def classify(formula: Node, traits: Traits) -> Query:
    operator, threshold = split_threshold(formula)
    if not isinstance(operator, QUERIES):
        return Query(Kind.OTHER, formula, formula, None, False)
    has_policies = traits.has_choices and not traits.storm_only
    if has_policies and threshold and isinstance(formula, Operation) and isinstance(operator, QueryOperator):
        # A threshold must hold under every policy, unless the query says under which.
        operator = replace(operator, direction=operator.direction or ("min" if ">" in formula.operator else "max"))
    if isinstance(operator, Quantile) and (sought := sought_in(operator)):
        has_time = traits.is_continuous and not sought.bound.counts_steps
        kind = Kind.TIME_QUANTILE if has_time else Kind.STEP_QUANTILE
        direction = classify(operator.operand, traits).operator.direction  # type: ignore[union-attr]
        sought = replace(sought, operator=replace(sought.operator, direction=direction))
        return Query(
            kind if sought.bound.reward is None else Kind.COST_QUANTILE, formula, operator, None, False, sought
        )
    kind = _kind_of(operator, traits.is_continuous)
    return Query(kind, formula, operator, threshold, is_qualitative(operator, threshold))


def is_qualitative(operator: Node, threshold: Node | None) -> bool:
    return threshold is not None and isinstance(operator, Probability | LongRun) and constant_value(threshold) in (0, 1)


@by_identity
def watch_for(query: Query, traits: Traits) -> Watch | None:
    """The path formula that can be watched during exploration. None if the query needs the whole model."""
    if (path := query.path) is None:
        return None
    if query.kind is Kind.COST_QUANTILE and query.sought and not query.sought.ends_on_a_cost:
        return None  # The unit is that of the whole model.
    bounds = path.bounds if isinstance(path, CostUntil) else [path.bound] if is_single_operator(path) else []
    is_bounded, has_lower = any(bounds), any(bound and bound.lower for bound in bounds)
    if isinstance(path, CostUntil) or (isinstance(path, Temporal) and path.operator in ("F", "U")):
        stay, goal = (TRUE, *path.operands)[-2:]
        if is_condition(stay) and is_condition(goal):
            # Before a lower bound, reaching the goal decides nothing.
            until = Temporal("U", (stay, FALSE if has_lower else goal))
            return None if has_lower and (stay == TRUE or query.is_reward) else Watch(until, True, not is_bounded)
    if is_the_query := query.is_reward or not is_bounded:
        watched = path
    elif has_lower or not isinstance(path, Temporal):
        return None
    else:
        watched = replace(path, bound=None)
    if (traits.is_continuous and is_timed(watched)) or not _is_plain(watched):
        return None
    atoms = split_atoms(Probability(watched), merge=True)[1]
    is_readable = len(atoms) + query.is_reward <= _MOST_ATOMS and all(map(is_condition, atoms))
    return Watch(watched, False, is_the_query) if is_readable else None


def _kind_of(operator: Node, is_continuous: bool) -> Kind:
    if isinstance(operator, Reward | Time):
        return _kind_of_reward(operator, is_continuous)
    if isinstance(operator, Multi):
        queries = [split_threshold(each)[0] for each in operator.operands]
        kinds = {_kind_of(each, is_continuous) for each in queries if isinstance(each, QueryOperator)}
        return Kind.COST_MULTI if Kind.COST_BOUNDED in kinds else Kind.MULTI
    if not isinstance(operator, Probability | Quantified):
        return {LongRun: Kind.LONG_RUN, Quantile: Kind.QUANTILE}[type(operator)]
    if not all(map(_is_plain, children(operator))):
        return Kind.COST_BOUNDED
    has_time = is_continuous and any(map(is_timed, children(operator)))
    if isinstance(operator, Quantified):
        return Kind.TIME_QUANTIFIED if has_time else Kind.QUANTIFIED
    if operator.condition is not None:
        return Kind.TIME_CONDITIONAL if has_time else Kind.CONDITIONAL_PROBABILITY
    if has_time:
        return Kind.TIME_PROBABILITY
    return Kind.STEP_PROBABILITY if is_single_operator(operator.path) and operator.path.bound else Kind.PROBABILITY


def _kind_of_reward(operator: Reward | Time, is_continuous: bool) -> Kind:
    measure = operator.measure
    if operator.condition is not None:
        return Kind.CONDITIONAL_REWARD
    if isinstance(measure, Average):
        return Kind.LONG_RUN
    if isinstance(measure, Instant):
        return Kind.TIME_REWARD if is_continuous else Kind.STEP_REWARD
    if not isinstance(measure, Cumulative):
        return Kind.REWARD_UNTIL if _is_plain(measure) else Kind.COST_BOUNDED
    if measure.discount is not None:
        plain = _kind_of_reward(replace(operator, measure=Cumulative(measure.bounds)), is_continuous)
        return Kind.DISCOUNTED_STEP_REWARD if plain is Kind.STEP_REWARD else Kind.DISCOUNTED_REWARD
    if not measure.bounds:
        return Kind.TOTAL_REWARD
    bound, *others = measure.bounds
    if others or bound.reward is not None or bound.lower or not bound.upper:
        return Kind.COST_BOUNDED
    return Kind.TIME_REWARD if is_continuous and not bound.counts_steps else Kind.STEP_REWARD


def _is_plain(path: Node) -> bool:
    """Whether it is LTL or an automaton, with no bound on a reward."""
    return all(isinstance(operator, Temporal | Omega) for operator in path_operators(path))
