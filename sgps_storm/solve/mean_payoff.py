"""The optimal long-run average of an MDP: the gain of each maximal end component, and then the best one to end in."""

import numpy as np

from sgps_storm.base.arrays import NONE, Mask, Matrix, Numbers, States, filled, mask_of, states_in
from sgps_storm.graph.components import bound_to_risk, end_components, find_components, reaching
from sgps_storm.optimal.gain import recurrent_part
from sgps_storm.optimal.signed import Proven
from sgps_storm.solve.exits import with_exits
from sgps_storm.solve.question import ERASURE_ERROR, UNDERFLOW_ERROR, Context, Estimate
from sgps_storm.solve.signed_rewards import Payoffs, estimate_of, greatest_total, proven
from sgps_storm.solve.totals import Optimum, optimal_total


def optimal_average(mdp: Matrix, gains: list[Numbers], durations: Numbers, sign: int, context: Context) -> Optimum:
    """From each state, the optimal expected limit of reward over time, and a row that attains it.

    `gains`, by sign, and `durations` are those of each row. Time must pass in every end component.
    """
    assert mdp.choices is not None
    classes, staying = end_components(find_components(mdp), np.ones(mdp.rows, dtype=np.bool_))
    problem, states, origins = recurrent_part(mdp, classes, staying, *Payoffs.of(gains, sign), durations)
    found = proven(problem, None, context)
    rows = mdp.choices[:-1].astype(np.uint32)
    rows[states] = origins[found.rows]
    if problem.groups[-1] == 0:
        estimate = estimate_of(found).map(lambda values: np.repeat(values[:1], mdp.states))
    else:
        is_leader = classes[states] == states
        leaders = states[is_leader]
        best = Proven(found.rows, found.earned[is_leader], found.paid[is_leader], found.error, found.gaps[is_leader])
        estimate, onward = _best_end(mdp, classes, staying, leaders, best, context)
        stays = np.append(onward == NONE, False)[np.minimum(classes, mdp.states)]
        rows = np.where(stays, rows, onward)
    estimate = estimate if sign > 0 else estimate.negated()
    if not mdp.exact:
        estimate = estimate if len(gains) > 1 else estimate.map(lambda ends: np.maximum(ends, 0))
        context.warn_of_rounding(found.error if len(gains) > 1 else estimate.relative_error(), "in so large a model")
    return Optimum(estimate, rows)


def optimal_share(mdp: Matrix, inside: Mask, durations: Numbers, sign: int, context: Context) -> Optimum:
    """The same for the share of the time in some states. It is 0 or 1 only where the graph makes it so."""
    is_counted = inside[mdp.row_states()] | (durations == 0)
    earned = np.where(is_counted, durations, filled(1, 0, mdp.exact))
    estimate, rows = optimal_average(mdp, [earned], durations, sign, context)
    if mdp.exact:
        return Optimum(estimate, rows)
    always = np.zeros(mdp.states, dtype=np.bool_)
    if (estimate.upper >= 1).any():
        components = find_components(mdp)
        classes, staying = end_components(components, np.ones(mdp.rows, dtype=np.bool_))
        if sign < 0:
            always = ~reaching(components, mask_of(mdp.row_states()[staying & ~is_counted], mdp.states))
        else:
            # Each end component with a part that is always inside is a goal, and the others must be left.
            goal = np.isin(classes, classes[end_components(components, is_counted)[0] != NONE])
            allowed = ~staying & ~goal[mdp.row_states()]
            always = ~bound_to_risk(components, ~reaching(components, goal), allowed, np.where(goal, NONE, classes))
            always |= goal
    values = np.where(always, 1, np.minimum(estimate.values, np.nextafter(1, 0)))
    lower = np.where(always, 1, np.minimum(estimate.lower, values))
    return Optimum(Estimate(values, lower, np.where(always, 1, np.minimum(estimate.upper, 1))), rows)


def _best_end(mdp: Matrix, classes: States, staying: Mask, leaders: States, gains: Proven, context: Context) -> Optimum:
    """The greatest expected gain, if one state of each end component may stop for its own. Its row is then NONE."""
    exits = np.where(mask_of(leaders, mdp.states), np.uint32(mdp.states), NONE)
    model, origins = with_exits(mdp, np.ones(mdp.rows, dtype=np.bool_), exits)
    assert model.choices is not None
    payoffs = Payoffs(filled(model.rows, 0, mdp.exact), filled(model.rows, 0, mdp.exact))
    stops = model.choices[1:][leaders] - np.uint64(1)
    payoffs.earned[stops], payoffs.paid[stops] = gains.earned, gains.paid
    error = floor = 0.0
    if not mdp.exact:
        sizes = gains.earned + gains.paid
        is_relative = gains.gaps <= (context.options.precision + gains.error) * sizes
        error = gains.error + float((gains.gaps / np.where(sizes > 0, sizes, 1))[is_relative].max(initial=0))
        floor = float(gains.gaps[~is_relative].max(initial=0))
    is_sink = np.arange(model.states) == mdp.states
    if is_signed := bool(gains.earned.any() and gains.paid.any()):
        inner = mask_of(states_in(origins != NONE)[staying], model.rows)
        estimate, rows = greatest_total(model, payoffs, ~is_sink, np.append(classes, NONE), inner, context, error)
    elif gains.paid.any():
        estimate, rows = optimal_total(model, payoffs.paid, -1, context, is_sink)
        estimate = estimate.negated()
    else:
        estimate, rows = optimal_total(model, payoffs.earned, 1, context)
        # Where nothing can be earned, any row will do for a total, but not for an average.
        rows[leaders] = np.where(estimate.values[leaders] == 0, stops, rows[leaders])
    if not mdp.exact:
        share = 0 if is_signed else max(error, ERASURE_ERROR)
        slack = share * np.maximum(abs(estimate.lower), abs(estimate.upper)) + UNDERFLOW_ERROR * (estimate.values != 0)
        estimate = Estimate(estimate.values, estimate.lower - slack, estimate.upper + slack + floor)
    return Optimum(estimate.map(lambda values: values[:-1]), origins[rows[:-1]])
