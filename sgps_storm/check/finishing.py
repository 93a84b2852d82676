"""From equations to values: ours where we have solved them, and Storm's for the remainder."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.options import PRECISION, Options
from sgps_storm.base.progress import phase
from sgps_storm.solve.equations import Equations, Solved
from sgps_storm.solve.memory import Memory
from sgps_storm.solve.question import STORM_ERROR, Context, Estimate
from sgps_storm.solve.remainder import Reduced, chain_remainder
from sgps_storm.storm.reduced import solved_by_storm


def finished(equations: Equations, memory: Memory, context: Context) -> Estimate:
    """The values of a chain's roots. Storm solves what is past the budget of erasure and iteration."""
    with phase("erase", context.stats.seconds):
        solved = equations.solved(context, memory, enough_for(context.options, equations.signs is None))
    context.stats.erased_states = context.stats.states
    if solved.is_finished:
        return solved.estimate()
    with phase("product", context.stats.seconds):
        reduced, kept = chain_remainder(equations, solved)
    context.stats.erased_states = max(context.stats.states - len(kept), 0)
    context.warn_of_storm(int(np.count_nonzero(solved.unsolved())))
    error = float(solved.errors[np.isfinite(solved.errors)].max(initial=0))
    return finished_by_storm(solved, ready_for_storm(reduced, context), error, context)


def enough_for(options: Options, is_probability: bool) -> float:
    """`Effort.enough` on a chain. A probability gets full accuracy, unless less than the default has been asked for."""
    return 0 if is_probability and options.precision <= PRECISION else options.precision / 2


def finished_by_storm(solved: Solved, remainder: Reduced, error: float, context: Context) -> Estimate:
    """The values of the roots, from a remainder whose own numbers have this relative error.

    Storm gets one sign at a time, since its solver is wrong for negative rewards.
    """
    model, roots = remainder.model, solved.roots
    models = [replace(model, state_rewards={name: each}) for name, each in model.state_rewards.items()] or [model]
    parts = [
        np.where(solved.unknown[roots], solved_by_storm(replace(remainder, model=each), context), part[roots])
        for each, part in zip(models, solved.parts, strict=True)
    ]
    estimate = solved.estimate_of(parts, STORM_ERROR + error)
    if context.options.strategy == "auto" and not model.exact:
        # Storm then gets only what is stiff, where its solver's own bounds can be wrong.
        context.has_bounds = False
    return estimate if context.environment is None else Estimate(estimate.values)


def ready_for_storm(reduced: Reduced, context: Context) -> Reduced:
    """A chain without the self-loops that Storm would divide by, and minimised if the options say so."""
    from sgps_storm.published.labelled import without_stiff_loops

    reduced = replace(reduced, model=without_stiff_loops(reduced.model))
    if context.options.bisimulation and not reduced.model.reward_names:
        from sgps_storm.storm.bisimulation import minimised

        with phase("bisimulation", context.stats.seconds):
            model, roots = minimised(reduced.model, reduced.roots)
            reduced = replace(reduced, model=without_stiff_loops(model), roots=roots)
    context.stats.product_states, context.stats.product_transitions = reduced.model.states, reduced.model.transitions
    return reduced
