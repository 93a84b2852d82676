"""Long-run averages: that of each bottom component, weighted by the probability of ending in it."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States, filled, mask_of, owners
from sgps_storm.graph.components import Components, find_components, reaching
from sgps_storm.language.syntax import Reward, Time
from sgps_storm.linear.equations import Effort
from sgps_storm.linear.long_run import long_run_averages
from sgps_storm.model.model import Model
from sgps_storm.solve.equations import Equations
from sgps_storm.solve.question import Context, GivenUp
from sgps_storm.solve.rewards import by_sign, rewards_of, signs_of

_FEW_TRANSITIONS = 200_000
"""Up to here, full accuracy takes only moments longer than the context's precision."""


def reward_rates(model: Model, query: Reward | Time) -> list[Numbers]:
    """By sign, what each state earns in a step or in a unit of time."""
    in_states, in_rows = rewards_of(model, query)
    return by_sign(in_states, in_rows if model.exit_rates is None else in_rows * model.exit_rates)


def long_run_equations(model: Model, sides: list[Numbers], context: Context) -> Equations:
    """The equations of the transient states, after the average of `sides` is found in each bottom component.

    They have no roots yet.
    """
    rates = Matrix(model.offsets, model.targets, model.rates())
    components = find_components(model)
    for effort in [context.effort()] * (model.transitions <= _FEW_TRANSITIONS) + [context.last_effort()]:
        equations = _averaged(components, rates, model.initial[:0], sides, effort)
        assert equations.errors is not None
        if np.isfinite(equations.errors).all():
            break
    return equations


def with_roots(equations: Equations, roots: States, context: Context) -> Equations:
    """Raises `GivenUp` if they reach a bottom component whose average has not been found."""
    assert equations.errors is not None
    if (unsolved := np.isinf(equations.errors)).any() and reaching(equations.components, unsolved)[roots].any():
        context.warn_of_storm(int(np.count_nonzero(unsolved)))
        raise GivenUp("a bottom component is too tangled to erase and too stiff to iterate")
    return replace(equations, roots=roots)


def always_holds(equations: Equations, holds: Mask) -> Mask:
    """For each root, whether the share of the time is 1."""
    return ~reaching(equations.components, equations.components.in_bottom() & ~holds)[equations.roots]


def limit_of(matrix: Matrix, active: Mask, context: Context, values: Numbers) -> tuple[Numbers, float]:
    """The long-run average of `values` from each state, if runs stop outside `active`; and its relative error."""
    everywhere, components = np.arange(matrix.states, dtype=np.uint32), find_components(matrix, active)
    for effort in (context.effort(), context.last_effort()):
        solved = _averaged(components, matrix, everywhere, [values], effort, stops=~active).solved(context)
        if solved.is_finished:
            break
    return solved.parts[0], float(solved.errors.max())


def _averaged(
    components: Components,
    rates: Matrix,
    roots: States,
    sides: list[Numbers],
    effort: Effort,
    stops: Mask | None = None,
) -> Equations:
    offsets, states = components.bottom_states()
    count, numbers, zero = rates.states, owners(offsets), filled(1, 0, rates.exact)
    component_of = np.full(count, -1, dtype=np.int32)
    component_of[states] = numbers
    averages, their_errors = long_run_averages(rates, component_of, sides, effort)
    known, errors = mask_of(states, count), np.zeros(count, dtype=np.float32)
    is_alone = len(offsets) == 2 and stops is None
    known |= False if stops is None else stops
    values = [np.where(known, side, zero) for side in sides]
    signs = reaching(components, signs_of(values))
    if is_alone:
        # Almost every run ends there, however long it takes.
        states, numbers = np.arange(count, dtype=np.uint32), np.zeros(count, dtype=np.uint32)
        known = np.ones(count, dtype=np.bool_)
    for value, average, error in zip(values, averages, their_errors, strict=True):
        value[states] = average[numbers]
        errors[states] = np.maximum(errors[states], error[numbers] * (1 + 2.0**-20))
    return Equations(components, roots, ~known & (signs != 0), values, signs, errors)
