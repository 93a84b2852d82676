"""How a query is put to Storm."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sgps_storm.base.arrays import Mask, States
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.progress import phase
from sgps_storm.check.routes import QUERIES
from sgps_storm.check.stand_ins import stand_ins
from sgps_storm.check.subject import Subject, rewards_in, with_rewards
from sgps_storm.check.workarounds import environment_for
from sgps_storm.language import (
    canonical,
    children,
    has_names,
    is_expression,
    is_path,
    step_range,
    to_storm,
    to_text,
    walk,
)
from sgps_storm.language.sorts import TRUTH, sort_of
from sgps_storm.language.syntax import (
    Bound,
    Constant,
    Filter,
    Label,
    Measure,
    Multi,
    Name,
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
from sgps_storm.language.tree import TRUE, is_single_operator, rebuild_formulas, split_threshold
from sgps_storm.solve.question import ERASURE_ERROR, STORM_ERROR, Estimate, Job
from sgps_storm.solve.rewards import rewards_of
from sgps_storm.storm import checker
from sgps_storm.storm.calls import explained, overheard

_MULTI_ERROR = 1e-4
"""Absolute."""


def ask_storm(
    node: Node, subject: Subject, states: States | None, truths: Callable[[Node], Mask], job: Job
) -> Callable[[States | None], Estimate]:
    """Has Storm check a query for `states`. Returns what reads the values of some of those."""
    environment, results = job.environment or environment_for(node, subject), []
    context = f"Storm cannot check {to_text(node)}"
    for stand_in in stand_ins(node, subject):
        with phase("hand_back", job.stats.seconds):
            model, formula = put_to_storm(node, subject, truths, stand_in)
        with phase("check", job.stats.seconds), overheard(job.warns), explained(context):
            only_initial = states is subject.initial
            results.append(checker.check(model, formula, only_initial_states=only_initial, environment=environment))
        if results[-1] is None:
            hint = " Time bounds cannot be checked with --exact." * (subject.exact and subject.continuous)
            raise UnsupportedError(f"Storm has no method for {to_text(node)} on this model.{hint}")

    def read(states: States | None) -> Estimate:
        with phase("check", job.stats.seconds), explained(context):
            values, *losses = (checker.values_of(result, states, subject.exact) for result in results)
        if isinstance(node, Multi) and values.dtype != np.bool_:
            # Storm approximates these even in rationals.
            values = values.astype(np.float64)
            return Estimate(values, values - _MULTI_ERROR, values + _MULTI_ERROR)
        sizes = abs(values) if values.dtype == np.float64 else values
        for loss in losses:
            sizes, values = sizes + loss, values - np.where(loss == np.inf, 0, loss)
        if values.dtype != np.float64:
            return Estimate.certain(values)
        error = _error_of(node, subject)
        slack = np.where(np.isfinite(values), sizes * error, 0)
        if environment and not job.environment and isinstance(node, Reward) and not subject.obstacle:
            # In one pass, the error is relative to the rewards and not to the value.
            slack = np.full(len(values), error * abs(rewards_of(subject.model, node)[0]).max())
        elif environment or subject.obstacle:
            return Estimate(values)
        estimate = Estimate(values, values - slack, values + slack)
        return estimate.map(lambda ends: ends.clip(0, 1)) if isinstance(node, Probability) else estimate

    return read


def _error_of(query: Node, subject: Subject) -> float:
    """Storm iterates to a relative precision, but under a step bound it only rounds."""
    if (
        isinstance(query, Probability)
        and is_single_operator(query.path)
        and query.path.bound
        and not subject.continuous
    ):
        lower, upper = step_range(query.path.bound)
        if upper is not None and not lower and query.condition is None:
            return max(ERASURE_ERROR, upper * (subject.row_error + 2.0**-50))
    return STORM_ERROR


def put_to_storm(
    node: Node, subject: Subject, truths: Callable[[Node], Mask], stand_in: Subject | None = None
) -> tuple[Any, Any]:
    """The stormpy model and formula for a query. `truths` evaluates its state formulas."""
    if isinstance(node, Quantified):
        raise UnsupportedError(f"{to_text(node)} is not a property that this tool or Storm checks on this model.")
    _refuse_path_reward(split_threshold(node)[0])
    if subject.obstacle and any(isinstance(part, Omega) for part in walk(node)):
        raise UnsupportedError(
            f"--ltl and --hoa need a Markov chain, but {subject.obstacle}. Use --prop, such as 'Pmax=? [ ... ]'."
        )
    aliases: dict[str, str] = {}
    labels: dict[str, Mask] = {}
    nested = set(map(id, _nested_queries(split_threshold(node)[0])))

    def prepare(part: Node) -> Node:
        if is_expression(part) and not has_names(part):
            return canonical(part)  # Storm would look for a label named "!(false)".
        if isinstance(part, Label | Filter) or is_unlabelled(part, subject) or id(part) in nested:
            name = part.name if isinstance(part, Label) else f"{len(labels)} of sgps-storm"
            labels[name] = truths(part)
            return Label(aliases.setdefault(name, f"atom{len(aliases)}"))
        if isinstance(part, Temporal) and part.bound and not subject.continuous and not subject.obstacle:
            lower, upper = step_range(part.bound)
            if lower == 0 and upper is not None and upper >= 0:
                part = Temporal(part.operator, part.operands, Bound(upper=Constant(upper)))
        if isinstance(part, Temporal) and part.bound and part.bound.lower and not subject.continuous:
            # Storm's own algorithm for a lower bound is wrong. A conjunction makes it take that for LTL.
            return Operation("&", (rebuild_formulas(part, prepare), TRUE))
        return rebuild_formulas(part, prepare)

    node = prepare(node) if subject.explicit else node
    model, rewards = (stand_in or subject).for_storm(labels, rewards_in(node))
    text = to_storm(with_rewards(node, lambda name: rewards[name] if isinstance(name, str) else ""))
    return model, checker.relabelled(text, {alias: name for name, alias in aliases.items()})


def _refuse_path_reward(query: Node) -> None:
    """PRISM has rewards until an LTL formula is satisfied. For some of them, Storm returns nothing at all."""
    path = query.measure if isinstance(query, Reward | Time) else None
    if path and not isinstance(path, Measure) and not (is_single_operator(path) and path.operator == "F"):
        raise UnsupportedError(f"{to_text(query)}: Storm has rewards until F of a state formula, not other paths.")


def _nested_queries(query: Node) -> Iterator[Node]:
    """The state formulas with a query in them. Each is checked on its own, and so in the best way."""
    if isinstance(query, Multi | Quantile) and not is_path(query):
        return  # Their parts mean nothing alone.
    for part in children(query):
        if is_path(part):
            yield from _nested_queries(part)
        elif sort_of(part) == TRUTH and any(isinstance(inner, QUERIES) for inner in walk(part)):
            yield part


def is_unlabelled(node: Node, subject: Subject) -> bool:
    """Whether `node` is a condition on variables, which Storm cannot evaluate on a built model."""
    if isinstance(node, Name):
        return node.name in subject.variables
    return sort_of(node) == TRUTH and is_expression(node) and has_names(node)
