"""From equations to values: ours where we have solved them, and Storm's for the remainder."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Mask
from sgps_storm.base.progress import phase
from sgps_storm.solve.question import STORM_ERROR, Context, Estimate, strictly_inside
from sgps_storm.solve.remainder import Erasure, Reduced, remainder
from sgps_storm.solve.rewards import Earnings
from sgps_storm.storm.reduced import solved_by_storm


def ready_for_storm(reduced: Reduced, context: Context) -> Reduced:
    """Without the self-loops that Storm would divide by, and minimised if the options say so."""
    from sgps_storm.published.labelled import without_stiff_loops

    reduced = replace(reduced, model=without_stiff_loops(reduced.model))
    if context.options.bisimulation and not reduced.model.reward_names:
        from sgps_storm.storm.bisimulation import minimised

        with phase("bisimulation", context.stats.seconds):
            model, roots = minimised(reduced.model, reduced.roots)
            reduced = replace(reduced, model=without_stiff_loops(model), roots=roots)
    context.stats.product_states, context.stats.product_transitions = reduced.model.states, reduced.model.transitions
    return reduced


def finished(erasure: Erasure, context: Context) -> Estimate:
    """Storm solves what is past the budget of erasure."""
    context.stats.erased_states = context.stats.states
    if erasure.finished:
        return erasure.estimate()
    with phase("product", context.stats.seconds):
        reduced, kept = remainder(erasure)
    context.stats.erased_states = max(context.stats.states - len(kept), 0)
    context.warn_of_storm(len(kept))
    return from_storm(ready_for_storm(reduced, context), erasure.undecided[erasure.roots], context)


def earned(earnings: Earnings, context: Context) -> Estimate:
    """Storm solves what is past the budget of erasure, one sign at a time: its solver is wrong for negative rewards."""
    with phase("erase", context.stats.seconds):
        values, errors = earnings.solved(context, enough=context.options.precision / 2)
    roots, context.stats.erased_states = earnings.roots, context.stats.states
    if np.isfinite(errors[roots]).all():
        return earnings.estimate([each[roots] for each in values], errors[roots])
    from sgps_storm.solve.reward_remainder import unsolved_remainder

    reduced, kept = unsolved_remainder(earnings, values, earnings.unknown & np.isinf(errors))
    context.stats.erased_states = max(context.stats.states - len(kept), 0)
    context.warn_of_storm(len(kept))
    reduced = ready_for_storm(reduced, context)
    values = [
        solved_by_storm(replace(reduced, model=replace(reduced.model, state_rewards={name: rewards})), context)
        for name, rewards in reduced.model.state_rewards.items()
    ]
    values = [np.where(reduced.roots == 0, 0, each) for each in values]
    estimate = earnings.estimate(values, STORM_ERROR + float(errors[np.isfinite(errors)].max(initial=0)))
    return estimate if context.environment is None else Estimate(estimate.values)


def from_storm(reduced: Reduced, undecided: Mask, context: Context) -> Estimate:
    values = strictly_inside(solved_by_storm(reduced, context), undecided)
    return Estimate.of_probabilities(values, STORM_ERROR) if context.environment is None else Estimate(values)
