"""The optimal expected reward of an MDP with rewards of both signs, until a goal or in total.

The graph decides where it is infinite. Elsewhere, a run that stays for ever must lose, or earn and pay nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import NONE, Mask, Numbers, States, filled, mask_of, states_in
from sgps_storm.base.errors import BeyondDoubles, UnsupportedError
from sgps_storm.graph.components import (
    end_components,
    find_components,
    may_reach,
    prob1e,
    reaching,
    rows_towards,
    rows_within,
)
from sgps_storm.model.model import Model
from sgps_storm.optimal.equations import quickest_rows
from sgps_storm.optimal.gain import recurrent_part
from sgps_storm.optimal.problem import Problem, part_of
from sgps_storm.optimal.signed import Proven, Signed, Unsolved, maximum
from sgps_storm.solve.exits import carried_over, with_exits
from sgps_storm.solve.objectives import maximal_reward, minimal_reward
from sgps_storm.solve.optimum import too_stiff
from sgps_storm.solve.product_mdp import ProductMdp
from sgps_storm.solve.question import ERASURE_ERROR, Context, Estimate
from sgps_storm.solve.totals import Optimum


class MayHaveNoOptimum(BeyondDoubles, UnsupportedError):
    """The mean of a cycle has the wrong sign, or only exact arithmetic can tell."""


class Payoffs(NamedTuple):
    """For each row, what counts for the optimiser and what against. Neither is negative."""

    earned: Numbers
    paid: Numbers

    @staticmethod
    def of(gains: list[Numbers], sign: int) -> "Payoffs":
        """From the rewards by sign."""
        return Payoffs(*[*gains, 0 * gains[0]][:2][::sign])


def signed_optimum(mdp: ProductMdp, gains: list[Numbers], sign: int, context: Context, *, total: bool) -> Optimum:
    """The values of the roots, and a row for each state or NONE. `gains` are those of the product's rows, by sign."""
    product, payoffs = mdp.product, Payoffs.of(gains, sign)
    free = (payoffs.earned == payoffs.paid) & mdp.undecided_rows
    resting, staying = end_components(mdp.components, free)
    if total:
        stays = np.full(product.states, NONE)
        stays[mdp.row_states[staying]] = states_in(staying)
        infinities, rows, allowed = _infinite_totals(mdp, payoffs, stays)
    else:
        # A run that misses the goal earns infinity whatever the signs.
        analysis = (maximal_reward if sign > 0 else minimal_reward)(mdp, 0 * gains[0], total=False)
        assert analysis.infinite is not None
        infinities = np.where(analysis.infinite, sign * np.inf, 0)
        rows, allowed = analysis.phases()[0].rows, rows_within(product, ~analysis.infinite) & mdp.undecided_rows
    in_doubt = _may_not_lose(mdp, payoffs, mdp.undecided_rows if total else allowed, resting, context)
    if (in_doubt & (infinities < np.inf))[product.roots].any():
        cycle = (
            "stay for ever where rewards of both signs recur, so the total need not converge"
            if total
            else "repeat a cycle with a negative reward as often as it likes before the goal, at no net cost"
        )
        raise (UnsupportedError if product.exact else MayHaveNoOptimum)(
            f"The expected reward has no optimum: a policy can {cycle}. "
            "Bound the steps with C<=k, discount them, or ask for the long-run average with S."
            + " If only rounding hides the sign of a cycle's mean, use --exact."
            * (not product.exact)
        )
    exits = np.where(mdp.accepted | total & (resting == np.arange(product.states)), np.uint32(product.states), NONE)
    model, origins = with_exits(product, allowed, exits)
    payoffs = Payoffs(*(carried_over(each, origins) for each in payoffs))
    finite, classes = np.append((infinities == 0) & ~in_doubt, False), np.append(resting, NONE)
    inner = carried_over(staying, origins).astype(np.bool_)
    estimate, found = greatest_total(model, payoffs, finite, classes, inner, context)
    rows = np.where(finite[:-1], np.append(origins, NONE)[np.minimum(found[:-1], len(origins))], rows)
    if total:
        # Where it stops, the whole end component stays.
        stops = finite[:-1] & (rows == NONE)
        rows = np.where(np.append(stops, False)[np.minimum(resting, product.states)], stays, rows)
    ends = infinities[product.roots]
    estimate = estimate.map(lambda values: np.where(ends == 0, values[product.roots], ends))
    return Optimum(estimate if sign > 0 else estimate.negated(), rows)


def greatest_total(
    mdp: Model,
    payoffs: Payoffs,
    unknown: Mask,
    classes: States,
    staying: Mask,
    context: Context,
    error: float = 0,
    guess: States | None = None,
) -> Optimum:
    """The greatest expected payoff until a run leaves `unknown`, which it must. `error` is that of the payoffs.

    In each of the `classes`, a run moves for free by the `staying` rows. Without any, `guess` may have a first policy.
    """
    rows, zeros = np.full(mdp.states, NONE), filled(mdp.states, 0, mdp.exact)
    if not len(members := states_in(unknown)):
        return Optimum(Estimate.certain(zeros), rows)
    part = part_of(Problem(mdp, True, unknown, zeros, classes=classes), members, zeros)
    own, inner = part.problem.matrix, part.problem.unknown
    first = None if guess is None else part.own_policy(guess)[inner]
    found = proven(Signed(own, payoffs.earned[part.rows], payoffs.paid[part.rows]), first, context, error)
    context.warn_of_rounding(found.error, "in so large a model")
    rows[part.row_states[found.rows]] = part.rows[found.rows]
    if staying.any():
        rows = np.where(rows != NONE, rows, quickest_rows(find_components(mdp), rows != NONE, staying))

    def spread(values: Numbers) -> Numbers:
        everywhere = zeros.copy()
        everywhere[members] = values[part.places]
        return everywhere

    return Optimum(estimate_of(found).map(spread), rows)


def proven(
    problem: Signed, rows: States | None, context: Context, error: float = 0, others: Sequence[States] = ()
) -> Proven:
    """An optimal policy, by iteration from `rows` if given. What is too stiff is refused, as Storm is wrong there."""
    precision = context.options.precision / 2
    try:
        return maximum(problem, rows, context.effort(), precision, context.warn_of_long_numbers, error, others)
    except Unsolved:
        raise too_stiff() from None


def estimate_of(found: Proven) -> Estimate:
    """The optimal values."""
    if found.earned.dtype == object:
        return Estimate.certain(found.earned - found.paid)
    own = Estimate.of_difference([found.earned, found.paid], found.error)
    return replace(own, upper=own.upper + found.gaps)


def _infinite_totals(mdp: ProductMdp, payoffs: Payoffs, stays: States) -> tuple[Numbers, States, Mask]:
    """For each state an infinity or 0; a policy that gains without end; and the rows that risk no endless loss.

    `stays` has a row for each state of an end component without rewards.
    """
    components, product, resting = mdp.components, mdp.product, stays != NONE
    is_gain = payoffs.earned > payoffs.paid * (1 if product.exact else 1 + ERASURE_ERROR)
    staying = end_components(components, is_gain | (payoffs.earned == payoffs.paid))[1]
    gaining, rows = states_in(staying & is_gain), np.full(product.states, NONE)
    rows[mdp.row_states[gaining]] = gaining
    growing = may_reach(components, rows != NONE, staying)
    rows = np.where(rows != NONE, rows, rows_towards(components, rows != NONE, staying))
    safe = prob1e(components, growing | resting, reaching(components, growing | resting), mdp.undecided_rows)[0]
    allowed = rows_within(product, safe)
    rows = np.where(growing, rows, rows_towards(components, growing, allowed))
    infinities = np.where(rows != NONE, np.inf, np.where(safe, 0, -np.inf))
    elsewhere = np.where(resting, stays, rows_towards(components, resting, allowed))
    return infinities, np.where(rows != NONE, rows, elsewhere), allowed


def _may_not_lose(mdp: ProductMdp, payoffs: Payoffs, allowed: Mask, classes: States, context: Context) -> Mask:
    """The states that can reach an end component with rewards whose greatest gain is not proven to be negative.

    The `classes` are the end components without rewards.
    """
    product, owners = mdp.product, mdp.row_states
    ends, staying = end_components(mdp.components, allowed)
    hopeful = payoffs.earned > payoffs.paid * (1 if product.exact else 1 - ERASURE_ERROR)
    if not (hopeful := hopeful & staying & (payoffs.earned != payoffs.paid)).any():
        return np.zeros(product.states, dtype=np.bool_)
    zeros, inside = filled(product.states, 0, product.exact), ends != NONE
    part = part_of(Problem(product, True, inside, zeros, None, staying, classes), states_in(inside), zeros)
    # Collapsing the classes drops the rows that stay in one, or in their own state.
    found, own = mask_of(owners[hopeful & ~mask_of(part.rows, product.rows)], product.states), part.problem.matrix
    if own.rows:
        ends, staying = end_components(find_components(own), np.ones(own.rows, dtype=np.bool_))
        problem, states, _ = recurrent_part(own, ends, staying, payoffs.earned[part.rows], payoffs.paid[part.rows])
        states = states[estimate_of(proven(problem, None, context)).upper >= 0]
        found[part.states[states]] = True
    return may_reach(mdp.components, found, allowed)
