"""Bounds on rewards in a query that goes to Storm, which counts the mean reward of each row in doubles."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from sgps_storm.base.errors import UnsupportedError
from sgps_storm.language import has_names, walk
from sgps_storm.language.syntax import Bound, Constant, CostUntil, Cumulative, Node
from sgps_storm.language.tree import rebuild
from sgps_storm.model.model import Model
from sgps_storm.model.rows import has_uneven_costs, sorted_rows
from sgps_storm.solve.budgets.meters import Meter, as_numbers, meter_of
from sgps_storm.source.explored import Explored

_MOST_UNITS = 2**53


def in_whole_units(node: Node, explored: Explored) -> tuple[Node, Explored]:
    """An equal query and model in which the costs that are bounded are whole numbers. Refuses if there is none."""
    bounds = [each for part in walk(node) if isinstance(part, CostUntil | Cumulative) for each in part.bounds]
    names = list(dict.fromkeys(each.reward for each in bounds if each.reward is not None))
    if not names or explored.traits.storm_only:
        return node, explored
    model, refusal = explored.model, "This query goes to Storm, which"
    if model.exit_rates is not None:
        raise UnsupportedError(f"{refusal} has no bounds on rewards in continuous time.")
    for name in names:
        if has_uneven_costs(model, name):
            raise UnsupportedError(f'{refusal} would count a mean where the outcomes of a step differ in "{name}".')
    everywhere = np.ones(model.states, dtype=np.bool_)
    meters = {name: meter_of(model, name, everywhere) for name in names}
    meters = {name: meter for name, meter in meters.items() if not _is_held(model, name, meter)}
    if not meters:
        return node, explored
    ends = (end for each in bounds if each.reward in meters for end in (each.lower, each.upper) if end)
    if any(map(has_names, ends)) or any(max(meter.costs) > _MOST_UNITS for meter in meters.values()):
        raise UnsupportedError(f"{refusal} would round the costs. Make them whole numbers.")
    suffix, rewards = " in units" + "'" * max(map(len, model.reward_names)), dict(model.action_rewards)
    for name, meter in meters.items():
        rewards[name + suffix] = as_numbers(list(map(Fraction, meter.costs)), model.exact)[
            meter.classes[model.offsets[:-1]]
        ]

    def scaled(bound: Bound) -> Bound:
        if bound.reward is None or bound.reward not in meters:
            return bound
        lower, upper = meters[bound.reward].window([bound])
        most = None if upper is None else Constant(max(upper, 0))
        return Bound(bound.lower and Constant(lower), most, upper_strict=upper == -1, reward=bound.reward + suffix)

    def rewritten(part: Node) -> Node:
        part = rebuild(part, rewritten)
        if isinstance(part, CostUntil | Cumulative):
            return replace(part, bounds=tuple(map(scaled, part.bounds)))
        return part

    return rewritten(node), Explored(sorted_rows(replace(model, action_rewards=rewards)))


def _is_held(model: Model, name: str, meter: Meter) -> bool:
    """Whether the model's own numbers for each row add up to its cost, and that is whole."""
    if meter.unit.denominator != 1 or max(meter.costs) * meter.unit > _MOST_UNITS:
        return False
    in_states = model.state_rewards[name][model.row_states()] if name in model.state_rewards else 0
    costs = as_numbers([each * meter.unit for each in meter.costs], model.exact)[meter.classes[model.offsets[:-1]]]
    return np.array_equal(np.zeros_like(costs) + in_states + model.action_rewards.get(name, 0), costs)
