"""Where a chain spends its time: the expected visits to the states that runs leave, and the shares of the others."""

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, States, filled, items_of, mask_of, owners
from sgps_storm.base.errors import LimitError
from sgps_storm.base.records import record
from sgps_storm.graph.components import Components, find_components
from sgps_storm.linear.equations import Factored, keeping_factors, solve
from sgps_storm.linear.long_run import frequent_states
from sgps_storm.model.model import Model
from sgps_storm.solve.question import Context

_MOST_VISITS = 1e280
_NEAR_PEAK = 8
"""A state is as good as the most visited one if that has at most so many times its visits."""


@record
class Distribution:
    visits: Numbers
    """For the states outside the bottom components. Left at 0 if there is just one of those."""
    shares: Numbers
    """Of the time, in the long run."""
    inner_shares: Numbers
    """Of the time that runs spend in the state's own bottom component."""
    peaks: States
    """The most visited state of each bottom component, or one that is nearly so."""
    inner: Components | None
    """Those of the bottom components without their `peaks`, if the shares were found on them."""
    error: float


def visits_from(components: Components, unknown: Mask, start: Numbers, context: Context) -> tuple[Numbers, float]:
    """The expected visits to the `unknown` states and all that arrives at the others, with their relative error."""
    visits = start.copy()
    error = float(solve(components, unknown, [visits], context.last_effort(), transposed=True).max())
    if error == np.inf:
        raise LimitError(
            "The expected visits cannot be found: the model is too tangled to erase and too stiff to iterate."
        )
    return visits, error


def distribution(model: Model, components: Components, start: Numbers, context: Context) -> Distribution:
    """The long-run distribution from `start`. If `components` keep their factors, so does the result's `inner`."""
    offsets, states = components.bottom_states()
    firsts, numbers, zero = offsets[:-1].astype(np.intp), owners(offsets), filled(1, 0, model.exact)
    in_bottom, visits, error = mask_of(states, model.states), filled(model.states, 0, model.exact), 0.0
    arrivals = start.sum(keepdims=True)
    if len(firsts) > 1:
        visits, error = visits_from(components, ~in_bottom, start, context)
        arrivals = np.add.reduceat(visits[states], firsts)
    peaks = frequent_states(model, offsets, states)
    while True:
        inside = in_bottom & ~mask_of(peaks, model.states)
        inner = find_components(model, inside)
        inner = keeping_factors(inner) if isinstance(components, Factored) else inner
        # The visits between two to a rare state can overflow. Those that do are the likelier states.
        between, own_error = _visits_between(model, inner, inside, peaks, context)
        between = between[states] if model.exact else np.nan_to_num(between[states], nan=np.inf)
        most = np.maximum.reduceat(between, firsts)
        if are_near := most.max() <= _NEAR_PEAK:
            break
        peaks = peaks.copy()
        peaks[numbers[between == most[numbers]]] = states[between == most[numbers]]
        if model.exact or most.max() < _MOST_VISITS:
            break
    times = between / most[numbers] / (1 if model.exit_rates is None else model.exit_rates[states])
    shares, inner_shares = (filled(model.states, 0, model.exact) for _ in range(2))
    inner_shares[states] = times / np.add.reduceat(times, firsts)[numbers]
    shares[states] = inner_shares[states] * arrivals[numbers]
    visits = np.where(in_bottom, zero, visits)
    return Distribution(visits, shares, inner_shares, peaks, inner if are_near else None, error + 2 * own_error)


def _visits_between(
    model: Model, inner: Components, inside: Mask, cuts: States, context: Context
) -> tuple[Numbers, float]:
    """The expected visits from one visit to a bottom component's cut to the next. Its other states are `inside`."""
    start = filled(model.states, 0, model.exact)
    edges = items_of(model.offsets, cuts)[1]
    np.add.at(start, model.targets[edges], model.weights[edges])
    visits, error = visits_from(inner, inside, start, context)
    visits[cuts] = filled(1, 1, model.exact)
    return visits, error
