"""Bounds on rewards in a query that goes to Storm, which counts the mean reward of each row in the model's numbers."""

import re

import numpy as np

from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.language import walk
from sgps_storm.language.syntax import CostUntil, Cumulative, Node
from sgps_storm.model.model import Model
from sgps_storm.model.rows import has_uneven_costs
from sgps_storm.solve.budgets.meters import as_numbers, step_costs
from sgps_storm.source.explored import Explored

_BOUND = re.compile(r'rew(?:\{"([^"]*)"\}|(?=[<>]| ?in ?\[))')
_COUNTS_MEANS = 'would count a mean where the outcomes of a step differ in "{}"'


def refuse_miscounted(node: Node, explored: Explored) -> None:
    """Raises `UnsupportedError` if Storm would count other costs than the true ones."""
    if explored.traits.storm_only:
        return
    bounds = (each for part in walk(node) if isinstance(part, CostUntil | Cumulative) for each in part.bounds)
    for name in dict.fromkeys(each.reward for each in bounds if each.reward is not None):
        if flaw := _flaw(explored.model, name):
            raise UnsupportedError(f"This query goes to Storm, which {flaw}.")


def refuse_means(printed: str, explored: Explored) -> None:
    """The same for a property that is known only as Storm prints it. Only a mean in place of several costs counts."""
    if explored.traits.storm_only or explored.traits.is_continuous or not (bounds := _BOUND.findall(printed)):
        return
    try:
        model = explored.model
    except InputError:
        return
    for name in explored.reward_names:
        if (name in bounds or "" in bounds) and has_uneven_costs(model, name):
            raise UnsupportedError(f"This query goes to Storm, which {_COUNTS_MEANS.format(name)}.")


def _flaw(model: Model, name: str) -> str | None:
    if model.exit_rates is not None:
        return "has no bounds on rewards in continuous time"
    if has_uneven_costs(model, name):
        return _COUNTS_MEANS.format(name)
    if model.exact:
        return None
    costs = step_costs(model, name).at(model.offsets[:-1])
    held = np.zeros(model.rows) + model.action_rewards.get(name, 0)
    held += model.state_rewards[name][model.row_states()] if name in model.state_rewards else 0
    are_doubles = all(each == float(each) for each in costs.values)
    if are_doubles and np.array_equal(held, as_numbers(costs.values, False)[costs.numbers]):
        return None
    return f'would round the costs "{name}". Make them whole numbers'
