"""The one table of which method answers which query on which kind of model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sgps_storm.base.options import Options
from sgps_storm.check import methods
from sgps_storm.check.subject import Subject
from sgps_storm.language import constant_value, step_range
from sgps_storm.language.syntax import (
    Asking,
    Average,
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
    Reward,
    Temporal,
    Time,
)
from sgps_storm.language.tree import children, is_single_operator, is_timed, path_operators, split_threshold
from sgps_storm.solve.question import Estimate, Job, Question

Method = Callable[[Question, Any, Job], Estimate]
"""Takes the query with numbered atoms in place of its state formulas."""

KINDS = ("dtmc", "ctmc", "mdp")
ROUTES: dict[str, tuple[Method | None, ...]] = {
    # What the property asks for                 DTMC and CTMC                   MDP (None is Storm)
    "a probability":                             (*[methods.probability] * 2,    methods.optimum),
    "a probability by the paper's pipeline":     (*[methods.published] * 2,      methods.shortcut_optimum),
    "a step-bounded probability":                (*[methods.stepped] * 2,        methods.stepped),
    "a conditional probability":                 (*[methods.conditional] * 2,    None),
    "some path or every path":                   (*[methods.quantified] * 2,     methods.quantified),
    "a reward until a formula holds":            (*[methods.reward] * 2,         methods.optimum),
    "a total reward":                            (*[methods.reward] * 2,         methods.optimum),
    "a step-bounded reward":                     (*[methods.stepped_reward] * 2, methods.stepped_reward),
    "a long-run average":                        (*[methods.long_run] * 2,       None),
    "a single step-bounded F or U":              (None, None,                    methods.stepped),
    "a time bound":                              (None, None,                    None),
    "a conditional or discounted reward":        (None, None,                    None),
    "reward bounds or several bounds":           (None, None,                    None),
    "several objectives or a quantile":          (None, None,                    None),
}  # fmt: skip

_MODEST_STEPS, _MODEST_DRIFT = 4000, 5e-13

QUERIES = Asking | Quantified | Multi | Quantile


def route(node: Node, subject: Subject, options: Options) -> Method | str | None:
    """The method for a query, with its threshold if it has one, or why Storm must check it. None if it is no query."""
    query, threshold = split_threshold(node)
    if not isinstance(query, QUERIES):
        return None
    asked = asks_for(query, subject, options, is_qualitative(query, threshold))
    if subject.obstacle:
        return subject.obstacle
    where = " on an MDP" * (subject.kind == "mdp")
    return ROUTES[asked][KINDS.index(subject.kind)] or f"the property asks for {asked}{where}"


def directed(node: Node, subject: Subject) -> Node:
    """The query of `node`. On an MDP, a threshold must hold under every policy, unless the query says which."""
    query, threshold = split_threshold(node)
    if subject.kind != "mdp" or not (threshold and isinstance(node, Operation) and isinstance(query, Asking)):
        return query
    return replace(query, direction=query.direction or ("min" if node.operator in (">", ">=") else "max"))


def asks_for(query: Node, subject: Subject, options: Options, qualitative: bool = False) -> str:
    """The row of `ROUTES`."""
    if isinstance(query, Reward | Time):
        return _reward_asks_for(query, subject)
    if isinstance(query, LongRun):
        return "a long-run average"
    if not isinstance(query, Probability | Quantified):
        return "several objectives or a quantile"
    operators = [operator for part in children(query) for operator in path_operators(part)]
    if not all(isinstance(operator, Temporal | Omega) for operator in operators):
        return "reward bounds or several bounds"
    if subject.continuous and any(map(is_timed, children(query))):
        return "a time bound"
    if isinstance(query, Quantified):
        return "some path or every path"
    if query.condition is not None:
        return "a conditional probability"
    if options.strategy != "auto":
        return "a probability by the paper's pipeline"
    if not (is_single_operator(query.path) and query.path.bound):
        return "a probability"
    # Storm cannot tell a probability that rounds to 0 or 1 from one that is.
    if subject.borrowed and not qualitative and _suits_storm(query.path, subject):
        return "a single step-bounded F or U"
    return "a step-bounded probability"


def _reward_asks_for(query: Reward | Time, subject: Subject) -> str:
    measure = query.measure
    if query.condition is not None or (isinstance(measure, Cumulative) and measure.discount is not None):
        return "a conditional or discounted reward"
    if isinstance(measure, Average):
        return "a long-run average"
    if isinstance(measure, Instant):
        return "a time bound" if subject.continuous else "a step-bounded reward"
    if not isinstance(measure, Cumulative):
        is_plain = all(isinstance(operator, Temporal | Omega) for operator in path_operators(measure))
        return "a reward until a formula holds" if is_plain else "reward bounds or several bounds"
    if not measure.bounds:
        return "a total reward"
    bound, *others = measure.bounds
    if others or bound.reward is not None or bound.lower or not bound.upper:
        return "reward bounds or several bounds"
    return "a time bound" if subject.continuous and not bound.counts_steps else "a step-bounded reward"


def is_qualitative(query: Node, threshold: Node | None) -> bool:
    """Whether a probability is compared with 0 or 1, which asks about the graph alone."""
    return threshold is not None and isinstance(query, Probability | LongRun) and constant_value(threshold) in (0, 1)


def _suits_storm(path: Temporal, subject: Subject) -> bool:
    """Whether Storm has this operator, and its steps through the rows as they are keep twelve digits."""
    assert path.bound is not None
    lower, upper = step_range(path.bound)
    if path.operator not in "FU" or lower or upper is None or upper < 0 or path.bound.counts_steps:
        return False
    return upper <= _MODEST_STEPS and not subject.is_mended and upper * subject.row_error <= _MODEST_DRIFT
