"""The only place that decides who answers a query, who builds a program, and how far that is explored.

Its functions are pure. They see the query's syntax, the facts about the model and the options, and nothing else.
"""

import math
from dataclasses import replace
from enum import Enum

from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.kept import by_identity
from sgps_storm.base.options import Options, Strategy
from sgps_storm.base.records import value_record
from sgps_storm.base.stats import Stats
from sgps_storm.language import to_text
from sgps_storm.language.syntax import QueryOperator
from sgps_storm.plan.facts import Call, Facts, Goal, Traits
from sgps_storm.plan.merging import may_merge
from sgps_storm.plan.query import Kind, Query, Watch, watch_for
from sgps_storm.plan.simple import Simple, simple_form
from sgps_storm.plan.table import EXACT, QUICK, QUICK_AGAIN_STATES, RIVALS, STORM, TABLE, RivalRow, Row

_UNFOLDED_STATES = 16
"""An observer with more undecided states multiplies a kept model too much. The product is quicker made afterwards."""

_ON = {"mdp": " on an MDP", "ma": " on a Markov automaton"}
_REFUSALS = {
    Goal.REDUCE: "Cannot reduce: {}. model_checking and the command check do answer it.",
    Goal.POLICY: "There is no policy: {}.",
    Goal.DERIVE: "There are no derivatives: {}.",
    Goal.EXPLAIN: "Cannot explain: {}.",
}
_LACKS = {
    Goal.REDUCE: "which shortcuts do not keep",
    Goal.POLICY: "which no method of ours optimises",
    Goal.DERIVE: "which no method of ours differentiates",
    Goal.EXPLAIN: "which is no sum over the steps of one chain",
}


class Scope(Enum):
    """How much of a model an attempt works on."""

    SLICES = "slice by slice"
    VERDICT = "up to the verdict"
    WHOLE = "on the whole model"


@value_record
class Attempt:
    method: str
    scope: Scope
    reason: str
    """Why this method: what the query asks for, or why it goes to Storm."""
    extent: str = ""
    """Why this scope, for a program."""
    watch: Watch | None = None
    """What runs along with the program, unless the scope is the whole model."""
    merges: bool = False
    """Whether states that the query cannot tell apart are merged, once there prove to be many."""

    def __str__(self) -> str:
        return f"{self.method}, as {self.reason}" + f"; {self.scope.value}, as {self.extent}" * bool(self.extent)


def plan(query: Query, facts: Facts, options: Options, goal: Goal) -> list[Attempt]:
    """The attempts, in order. Raises `UnsupportedError` if no method has this goal for this query.

    If an attempt has a `watch`, the caller makes its observer and asks again with `observer_states`.
    """
    traits = facts.traits
    rows = [row for row in _rows(query, traits, goal) if options.strategy in row.strategies]
    if goal is Goal.DERIVE and (not traits.is_program or traits.storm_builds):
        raise UnsupportedError(
            "Derivatives are by the constants of a DTMC, a CTMC or an MDP in a PRISM or JANI file, which sgps-storm "
            "explores itself: with sgps_storm.load, or with the command under the strategy and the builder auto."
        )
    if not rows and goal is not Goal.VALUE:
        raise UnsupportedError(_REFUSALS[goal].format(_why_not(query, traits, goal)))
    reason, (watch, extent) = _asks_for(query, traits), _watch(query, facts, options, goal)
    merges = may_merge(query.formula, facts, options, goal)
    attempts = [
        Attempt(row.method, Scope.SLICES, reason, "one value of a chain is wanted", watch, merges)
        for row in rows
        if row.streams and watch and _can_stream(watch, facts)
    ]
    if watch and not watch.is_until and traits.has_ranges and (facts.observer_states or 0) > _UNFOLDED_STATES:
        watch, extent = None, "the automaton would multiply the explored states"
    methods = [row.method for row in rows if not row.streams] + [STORM] * (goal is Goal.VALUE)
    if facts.recurs and goal is Goal.VALUE and quick_form(query, traits, options.strategy):
        methods.insert(0, "quick")
    scope = Scope.VERDICT if watch else Scope.WHOLE
    reason = traits.storm_only or reason
    return attempts + [Attempt(method, scope, reason, extent, watch, merges) for method in methods]


@by_identity
def quick_form(query: Query, traits: Traits, strategy: Strategy = "auto") -> Simple | None:
    """The query as the method `quick` takes it, if that is the first attempt in a loop of checks."""
    if strategy == "auto" and not (traits.is_exact or traits.storm_only):
        for row in QUICK:
            if query.kind in row.kinds and traits.kind in row.models and (row.of_programs or not traits.is_program):
                return simple_form(query, row.transitions)
    return None


def is_quick_again(query: Query, traits: Traits, strategy: Strategy, first: Stats) -> bool:
    """Whether a query on a program goes to `quick` when it comes again. `first` are the stats of its first check."""
    if not traits.is_program or first.merged or first.frontier_states or first.delegated:
        return False
    return first.states <= QUICK_AGAIN_STATES and quick_form(query, traits, strategy) is not None


def rivals_of(query: Query, facts: Facts, options: Options, goal: Goal) -> list[RivalRow]:
    """The methods that may answer before the attempts have explored what they need."""
    traits = facts.traits
    is_ours = traits.is_program and not (traits.storm_builds or traits.is_exact) and options.strategy == "auto"
    if not is_ours or facts.is_explored or facts.shows_states or facts.initial_states is None:
        return []
    rows = [row for row in RIVALS if query.kind in row.kinds and traits.kind in row.models]
    by_value = goal is Goal.REDUCE and not traits.has_ranges
    rows = [row for row in rows if goal in row.goals or (by_value and row.reduces_endless)]
    rows = [row for row in rows if (options.merging or not row.merges)]
    rows = [row for row in rows if not (row.takes_over and facts.recurs)]
    return [row for row in rows if not row.watches or ((watch := watch_for(query, traits)) and watch.is_the_query)]


def why_storm_builds(traits: Traits, options: Options, *, shows_choices: bool, shows_numbers: bool) -> str | None:
    """Why Storm must build a program, if it must.

    :param shows_choices: whether a policy may be wanted, which needs the names of actions from our explorer.
    :param shows_numbers: whether the user will see the numbers of several initial states.
    """
    if traits.kind == "ma" or (shows_choices and traits.has_choices):
        return None
    if options.builder == "storm":
        return "it was asked for"
    if options.strategy != "auto":
        return f"the strategy {options.strategy} is the paper's pipeline, which loads through stormpy"
    return "only Storm knows the order in which it numbers several initial states" if shows_numbers else None


def why_passed_on(query: Query | None, traits: Traits, call: Call) -> str | None:
    """Why `model_checking` returns Storm's own result for a whole property, if it does. `query` is None until read."""
    if query is None and call.is_text:
        return None
    if call.storm_argument:
        return (traits.storm_only if traits.is_callers else None) or call.storm_argument
    if not traits.is_callers:
        return None
    if traits.storm_only and not (call.is_text and traits.is_numeric):
        return traits.storm_only
    if query is None or query.kind is Kind.OTHER or _rows(query, traits, Goal.VALUE):
        # Scripts may rely on what Storm makes of rows that do not sum to 1.
        return call.flaw
    # Storm compares a threshold with a rounded value, and gives no bounds where it steps through a DTMC.
    if call.misleads_storm or query.threshold or (traits.kind == "dtmc" and isinstance(query.operator, QueryOperator)):
        return call.flaw
    return traits.storm_only or _asks_for(query, traits)


def has_policy(query: Query, traits: Traits) -> bool:
    """Whether a method of ours finds an optimal policy."""
    return bool(_rows(query, traits, Goal.POLICY))


@by_identity
def _rows(query: Query, traits: Traits, goal: Goal) -> list[Row]:
    if traits.storm_only:
        return []
    rows = (row for row in TABLE if row.method in EXACT or not traits.is_exact)
    return [row for row in rows if query.kind in row.kinds and goal in row.goals and traits.kind in row.models]


def _asks_for(query: Query, traits: Traits) -> str:
    return f"the property asks for {query.kind.value}" + _ON.get(traits.kind, "")


def _why_not(query: Query, traits: Traits, goal: Goal) -> str:
    if goal is Goal.POLICY and traits.kind not in ("mdp", "ma"):
        return f"the model is of type {traits.kind.upper()}, not an MDP"
    if traits.storm_only:
        return traits.storm_only
    if query.kind in (Kind.OTHER, Kind.QUANTIFIED) or (
        query.kind is Kind.CONDITIONAL_PROBABILITY and not traits.has_choices and goal is not Goal.EXPLAIN
    ):
        return f"{to_text(query.formula)} is not a single query such as P=? [ ... ] or Rmin=? [ ... ]"
    if _rows(query, traits, goal):
        return f"{_asks_for(query, traits)}, which only the strategy auto keeps"
    if _rows(query, replace(traits, is_exact=False), goal):
        return f"{_asks_for(query, traits)}, which exact arithmetic cannot give"
    if goal is Goal.EXPLAIN and traits.kind == "ma" and _rows(query, replace(traits, kind="ctmc"), goal):
        return f"{_asks_for(query, traits)}, for which no method of ours gives a policy"
    if not _rows(query, traits, Goal.VALUE):
        return f"Storm answers this, as {_asks_for(query, traits)}"
    return f"{_asks_for(query, traits)}, {_LACKS[goal]}"


def _watch(query: Query, facts: Facts, options: Options, goal: Goal) -> tuple[Watch | None, str]:
    """What ends the exploration of a program, if anything does, and why."""
    traits = facts.traits
    if not traits.is_program:
        return None, ""
    if facts.is_explored:
        return None, "the property has needed that already"
    if facts.initial_states is None:
        return None, "other states than the initial ones are wanted"
    if options.strategy != "auto":
        return None, "the paper's pipeline counts all states"
    if goal is Goal.POLICY or (goal is Goal.EXPLAIN and traits.has_choices):
        return None, "a policy goes on past the verdict"
    if (watch := watch_for(query, traits)) is None:
        return None, "no automaton on the variables decides the query"
    if not watch.is_until and (traits.storm_builds or goal is Goal.EXPLAIN):
        return None, "Storm's builder stops only for U" if traits.storm_builds else "a picture shows each state once"
    if facts.observer_states == math.inf:
        return None, "the automaton is too large to run along"
    return watch, "nothing past it matters"


def _can_stream(watch: Watch, facts: Facts) -> bool:
    traits = facts.traits
    return watch.is_the_query and facts.initial_states == 1 and not (traits.storm_builds or facts.recurs)
