"""Where a chain spends its time: the expected visits to the states that runs leave, and the shares of the others."""

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, States, filled, items_of, mask_of, owners
from sgps_storm.base.errors import LimitError
from sgps_storm.base.records import record
from sgps_storm.graph.components import Components, find_components
from sgps_storm.linear.equations import solve
from sgps_storm.linear.long_run import frequent_states
from sgps_storm.model.model import Model
from sgps_storm.solve.question import Context

_MOST_VISITS = 1e280


@record
class Distribution:
    visits: Numbers
    """For the states outside the bottom components. Left at 0 if there is just one of those."""
    shares: Numbers
    """Of the time, in the long run."""
    inner_shares: Numbers
    """Of the time that runs spend in the state's own bottom component."""
    peaks: States
    """The most visited state of each bottom component."""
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
    offsets, states = components.bottom_states()
    firsts, numbers, zero = offsets[:-1].astype(np.intp), owners(offsets), filled(1, 0, model.exact)
    in_bottom, visits, error = mask_of(states, model.states), filled(model.states, 0, model.exact), 0.0
    arrivals = start.sum(keepdims=True)
    if len(firsts) > 1:
        visits, error = visits_from(components, ~in_bottom, start, context)
        arrivals = np.add.reduceat(visits[states], firsts)
    peaks = frequent_states(model, offsets, states)
    while True:
        # The visits between two to a rare state can overflow. Those that do are the likelier states.
        between, own_error = _visits_between(model, in_bottom, peaks, context)
        between = between[states] if model.exact else np.nan_to_num(between[states], nan=np.inf)
        most = np.maximum.reduceat(between, firsts)
        peaks = peaks.copy()
        peaks[numbers[between == most[numbers]]] = states[between == most[numbers]]
        if model.exact or most.max() < _MOST_VISITS:
            break
    times = between / most[numbers] / (1 if model.exit_rates is None else model.exit_rates[states])
    shares, inner_shares = (filled(model.states, 0, model.exact) for _ in range(2))
    inner_shares[states] = times / np.add.reduceat(times, firsts)[numbers]
    shares[states] = inner_shares[states] * arrivals[numbers]
    return Distribution(np.where(in_bottom, zero, visits), shares, inner_shares, peaks, error + 2 * own_error)


def _visits_between(model: Model, in_bottom: Mask, cuts: States, context: Context) -> tuple[Numbers, float]:
    """From one visit to a component's cut to the next."""
    inner, start = in_bottom & ~mask_of(cuts, model.states), filled(model.states, 0, model.exact)
    edges = items_of(model.offsets, cuts)[1]
    np.add.at(start, model.targets[edges], model.weights[edges])
    visits, error = visits_from(find_components(model, inner), inner, start, context)
    visits[cuts] = filled(1, 1, model.exact)
    return visits, error
