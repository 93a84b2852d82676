"""How a query is put to Storm."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sgps_storm.base.arrays import Mask, States
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.progress import phase
from sgps_storm.check.delegation.costs import refuse_miscounted
from sgps_storm.check.delegation.stand_ins import stand_ins
from sgps_storm.check.delegation.workarounds import environment_for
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
from sgps_storm.plan.atoms import rewards_in
from sgps_storm.plan.facts import Traits
from sgps_storm.plan.query import QUERIES
from sgps_storm.solve.question import STORM_ERROR, Context, Estimate
from sgps_storm.source.explored import Explored
from sgps_storm.source.source import with_rewards
from sgps_storm.storm import checker
from sgps_storm.storm.calls import explained, forwarding_warnings


def ask_storm(
    node: Node, explored: Explored, truths: Callable[[Node], Mask], context: Context, *, only_initial: bool
) -> Callable[[States | None], Estimate]:
    """Has Storm check a query. Returns what reads the values of some states."""
    environment, results = context.environment or environment_for(node, explored.traits), []
    failure = f"Storm cannot check {to_text(node)}"
    for stand_in in stand_ins(node, explored):
        with phase("hand_back", context.stats.seconds):
            model, formula = put_to_storm(node, explored, truths, stand_in)
        with phase("check", context.stats.seconds), forwarding_warnings(context.warns), explained(failure):
            results.append(checker.check(model, formula, only_initial_states=only_initial, environment=environment))
        if results[-1] is None:
            hint = " Time bounds cannot be checked with --exact." * (
                explored.traits.is_exact and explored.traits.is_continuous
            )
            raise UnsupportedError(f"Storm has no method for {to_text(node)} on this model.{hint}")

    def read(states: States | None) -> Estimate:
        with phase("check", context.stats.seconds), explained(failure):
            values, *losses = (checker.values_of(result, states, explored.traits.is_exact) for result in results)
        if isinstance(node, Multi) and values.dtype != np.bool_:
            # Storm approximates these even in rationals, and proves nothing.
            return Estimate(values.astype(np.float64))
        sizes = abs(values) if values.dtype == np.float64 else values
        for loss in losses:
            sizes, values = sizes + loss, values - np.where(loss == np.inf, 0, loss)
        if values.dtype != np.float64:
            return Estimate.certain(values)
        slack = np.where(np.isfinite(values), sizes * STORM_ERROR, 0)
        if environment or explored.traits.storm_only or explored.traits.kind == "ma":
            return Estimate(values)
        estimate = Estimate(values, values - slack, values + slack)
        return estimate.map(lambda ends: ends.clip(0, 1)) if isinstance(node, Probability) else estimate

    return read


def put_to_storm(
    node: Node, explored: Explored, truths: Callable[[Node], Mask], stand_in: Explored | None = None
) -> tuple[Any, Any]:
    """The stormpy model and formula for a query. `truths` evaluates its state formulas."""
    if isinstance(node, Quantified):
        raise UnsupportedError(f"{to_text(node)} is not a property that this tool or Storm checks on this model.")
    _refuse_path_reward(split_threshold(node)[0])
    if explored.traits.storm_only and any(isinstance(part, Omega) for part in walk(node)):
        reason, advice = explored.traits.storm_only, "Use --prop, such as 'Pmax=? [ ... ]'."
        raise UnsupportedError(f"--ltl and --hoa need a Markov chain, but {reason}. {advice}")
    aliases: dict[str, str] = {}
    labels: dict[str, Mask] = {}
    nested = set(map(id, _nested_queries(split_threshold(node)[0])))

    def as_label(part: Node) -> Label | None:
        if not (isinstance(part, Label | Filter) or is_unlabelled(part, explored) or id(part) in nested):
            return None
        name = part.name if isinstance(part, Label) else f"{len(labels)} of sgps-storm"
        labels[name] = truths(part)
        return Label(aliases.setdefault(name, f"atom{len(aliases)}"))

    node = _prepared(node, explored.traits, as_label) if explored.traits.is_explicit else node
    refuse_miscounted(node, explored)
    model, rewards = (stand_in or explored).for_storm(labels, rewards_in(node))
    text = to_storm(with_rewards(node, lambda name: rewards[name] if isinstance(name, str) else ""))
    return model, checker.relabelled(text, {alias: name for name, alias in aliases.items()})


def _prepared(part: Node, traits: Traits, as_label: Callable[[Node], Label | None]) -> Node:
    """A formula in the form that Storm checks rightly, with labels for the parts that `as_label` evaluates."""
    if is_expression(part) and not has_names(part):
        return canonical(part)  # Storm would look for a label named "!(false)".
    if (label := as_label(part)) is not None:
        return label
    if isinstance(part, Temporal) and part.bound and not traits.is_continuous and not traits.storm_only:
        lower, upper = step_range(part.bound)
        if lower == 0 and upper is not None and upper >= 0:
            part = Temporal(part.operator, part.operands, Bound(upper=Constant(upper)))
    prepared = rebuild_formulas(part, lambda each: _prepared(each, traits, as_label))
    if isinstance(part, Temporal) and part.bound and part.bound.lower and not traits.is_continuous:
        # Storm's own algorithm for a lower bound is wrong. A conjunction makes it take that for LTL.
        return Operation("&", (prepared, TRUE))
    return prepared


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


def is_unlabelled(node: Node, explored: Explored) -> bool:
    """Whether `node` is a condition on variables, which Storm cannot evaluate on a built model."""
    if isinstance(node, Name | Operation) and explored.keeps and node in explored.keeps.atoms:
        return isinstance(node, Name) or sort_of(node) == TRUTH
    if isinstance(node, Name):
        return node.name in explored.variables
    return sort_of(node) == TRUTH and is_expression(node) and has_names(node)
