"""From a query to a smaller model and a query with the same value."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Mask, States, distinct, mask_of, states_in
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.progress import phase
from sgps_storm.check.doubts import TOO_CLOSE
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.finishing import ready_for_storm
from sgps_storm.check.methods import earnings_of
from sgps_storm.check.routes import QUERIES, asks_for, directed, is_qualitative
from sgps_storm.check.subject import Subject
from sgps_storm.language import constant_value, to_storm, to_text
from sgps_storm.language.syntax import Asking, Constant, Node, Operation, Probability, Reward, Time
from sgps_storm.language.tree import is_path, split_threshold
from sgps_storm.published.labelled import labelled_product
from sgps_storm.published.pipeline import is_stiff, published_product
from sgps_storm.solve import reward_remainder
from sgps_storm.solve.keeping import first_states, remainder_around, with_keep_label
from sgps_storm.solve.probability import erase_product
from sgps_storm.solve.product import SINKS, Product, decide, product_for
from sgps_storm.solve.question import ERASURE_ERROR, Job
from sgps_storm.solve.remainder import Reduced, remainder
from sgps_storm.solve.rewards import PAYS_FOR_EVER, Earnings

_BY_VALUE = ("a step-bounded reward", "a long-run average")
_BY_EARNINGS = ("a reward until a formula holds", "a total reward")


def reducible(evaluator: Evaluator, formula: Node) -> tuple[Asking, str]:
    """A single query and its "=?" or threshold, or an error that says why `formula` is none."""
    query, threshold = directed(formula, evaluator.subject), split_threshold(formula)[1]
    options = evaluator.job.options
    asked = asks_for(query, evaluator.subject, options, True) if isinstance(query, QUERIES) else ""
    if evaluator.subject.obstacle:
        reason = evaluator.subject.obstacle
    elif asked in ("", "a conditional probability", "some path or every path"):
        reason = f"{to_text(formula)} is not a single query such as P=? [ ... ], so no one product answers it"
    elif not isinstance(query, Asking) or not ("probability" in asked or asked in _BY_VALUE + _BY_EARNINGS):
        reason = f"the property asks for {asked}, which shortcuts do not keep"
    elif evaluator.subject.kind == "mdp" and asked == "a long-run average":
        reason = f"the property asks for {asked} on an MDP, which shortcuts do not keep"
    elif not isinstance(query, Probability) and options.strategy != "auto":
        reason = f"the property asks for {asked}, which only the strategy auto keeps"
    elif threshold is not None and isinstance(formula, Operation):
        return query, formula.operator + to_storm(Constant(constant_value(threshold)))
    else:
        return query, "=?"
    raise UnsupportedError(f"Cannot reduce: {reason}. model_checking and the command check do answer it.")


def explainable(query: Node, subject: Subject) -> Probability | Reward | Time:
    """A probability; or on an MDP a reward until a formula holds, whose policy is what there is to explain."""
    if isinstance(query, Probability) or (
        isinstance(query, Reward | Time) and is_path(query.measure) and subject.kind == "mdp"
    ):
        return query
    raise UnsupportedError(f"Only a probability such as P=? [ ... ] can be explained, not {to_text(query)}.")


def reduce(evaluator: Evaluator, query: Asking, keep: Mask | None) -> Reduced:
    """The roots of the result are the initial states and then the kept ones."""
    if keep is None and isinstance(inner := evaluator.focus(query, may_forget=False), Evaluator):
        evaluator = inner
    initial, job = evaluator.subject.initial, evaluator.job
    # A state's own probability is that of a run which starts there, so kept states are roots too.
    roots = initial if keep is None else np.concatenate((initial, states_in(keep)))
    if evaluator.subject.kind == "mdp":
        reduced = _optimal(evaluator, query, roots, keep)
    elif not isinstance(query, Probability):
        reduced = _rewarding(evaluator, query, roots, keep)
    elif job.options.strategy == "auto":
        question, query = evaluator.question(query, roots)
        # A kept state may lie beyond the automaton's verdict.
        reduced = _erased(product_for(question, query.path, job, stop_early=keep is None), keep, job)
    else:
        question, query = evaluator.question(query, roots)
        reduced = _whole(published_product(question, query.path, job, keep), len(initial), keep, job)
    reduced = reduced if reduced.direction else ready_for_storm(reduced, job)
    return replace(reduced, model=replace(reduced.model, initial=distinct(reduced.roots[: len(initial)])))


def warn_of_tie(evaluator: Evaluator, formula: Node, reduced: Reduced) -> None:
    """A solved value is stored as a double, which can lie on either side of a threshold that is near it."""
    (query, threshold), model, roots = split_threshold(formula), reduced.model, reduced.model.initial
    if threshold is None or model.exact or is_qualitative(query, threshold) or (model.targets >= SINKS).any():
        return
    values = np.bincount(model.sources(), model.weights * (model.targets == 1), model.rows)
    for rewards in (*model.state_rewards.values(), *model.action_rewards.values()):
        values = rewards
    if np.isclose(values[roots[roots >= SINKS]], float(constant_value(threshold)), rtol=ERASURE_ERROR, atol=0).any():
        evaluator.job.warn(f"on the reduced model, {to_text(formula)} {TOO_CLOSE}")


def _optimal(evaluator: Evaluator, query: Asking, roots: States, keep: Mask | None) -> Reduced:
    from sgps_storm.check.optima import objective_of, reduced_objective, solution_of
    from sgps_storm.solve.shortcuts import with_values

    job = evaluator.job
    if job.options.bisimulation:
        job.warn("an MDP is not minimised by bisimulation.")
    if asks_for(query, evaluator.subject, job.options, True).startswith("a step-bounded"):
        values = evaluator.estimate(query, roots).values
        reduced = with_values(values, query.direction != "min", rewarded=not isinstance(query, Probability))
        job.stats.product_states, job.stats.product_transitions = reduced.model.states, reduced.model.transitions
    else:
        objective = objective_of(*evaluator.question(query, roots), job)
        solves = keep is None and job.options.strategy == "auto"
        reduced = reduced_objective(objective, solution_of(objective, job) if solves else None, job)
    if keep is None:
        return reduced
    labels = {**reduced.model.labels, "keep": mask_of(reduced.roots[keep[roots]], reduced.model.states)}
    return replace(reduced, model=replace(reduced.model, labels=labels))


def _rewarding(evaluator: Evaluator, query: Asking, roots: States, keep: Mask | None) -> Reduced:
    """Whatever the query, the result asks for a reward until the label "accept"."""
    job, exact = evaluator.job, evaluator.subject.exact
    if asks_for(query, evaluator.subject, job.options) in _BY_VALUE:
        reduced, kept = reward_remainder.with_values(evaluator.estimate(query, roots).values, exact), roots
    else:
        earnings, origins = earnings_of(*evaluator.question(query, roots), job)
        with phase("erase", job.stats.seconds):
            reduced, kept = _earning(earnings, keep if keep is None or origins is None else _lifted(keep, origins), job)
        kept = kept if origins is None else origins[kept]
    job.stats.erased_states = job.stats.states - len(distinct(kept))
    rewards, *losses = reduced.model.state_rewards.values()
    model = replace(reduced.model, state_rewards={"reward": rewards - sum(losses)})
    if keep is not None and "keep" not in model.labels:
        model = replace(model, labels={**model.labels, "keep": mask_of(reduced.roots[keep[roots]], model.states)})
    if not exact and (model.state_rewards["reward"] < 0).any() and (model.targets >= SINKS).any():
        job.warn("the reduced model has negative rewards, for which Storm's default solver can give a wrong value.")
    return replace(reduced, model=model)


def _lifted(keep: Mask, origins: States) -> Mask:
    return np.concatenate((np.zeros(SINKS, dtype=np.bool_), keep[origins[SINKS:]]))


def _earning(earnings: Earnings, keep: Mask | None, job: Job) -> tuple[Reduced, States]:
    roots = earnings.roots
    if (earnings.prospects[roots] & PAYS_FOR_EVER).any():
        raise UnsupportedError("Cannot reduce: the value is minus infinity, which Storm finds on no model.")
    if keep is not None:
        return reward_remainder.remainder_around(earnings, keep, job)
    values, errors = earnings.solved(job)
    if np.isinf(errors[roots]).any():
        return reward_remainder.unsolved_remainder(earnings, values, earnings.unknown & np.isinf(errors))
    estimate = earnings.estimate([each[roots] for each in values], errors[roots])
    return reward_remainder.with_values(estimate.values, earnings.components.matrix.exact), roots


def _erased(product: Product, keep: Mask | None, job: Job) -> Reduced:
    kept: States
    erasure = erase_product(product, job) if keep is None else None
    with phase("product", job.stats.seconds):
        reduced, kept = remainder(erasure) if erasure else remainder_around(product, np.asarray(keep))
    job.stats.erased_states = job.stats.states - len(distinct(product.model_states[kept]))
    return reduced


def _whole(product: Product, initial: int, keep: Mask | None, job: Job) -> Reduced:
    is_stiff(*decide(product), job)
    with phase("product", job.stats.seconds):
        starts, others = np.split(product.roots, [initial])
        reduced = labelled_product(replace(product, roots=np.concatenate((starts, first_states(product, others)))))
        return reduced if keep is None else replace(reduced, model=with_keep_label(reduced.model, product, keep))
