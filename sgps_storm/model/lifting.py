"""A model whose states are copies of another's, such as a product or the chain that a policy induces."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Matrix, States, distinct, items_of, mask_of
from sgps_storm.base.lazy import LazyValues
from sgps_storm.model.costs import each_changed
from sgps_storm.model.model import Model, kind_of


def lifted(model: Model, graph: Matrix, roots: States, states: States, rows: NDArray[Any]) -> Model:
    """`graph` with the weights, labels, rewards and variables that these states and rows have in a model with choices.

    The k-th edge of a row follows the k-th edge of its origin.
    """

    def at(arrays: Mapping[str, NDArray[Any]], places: NDArray[Any]) -> dict[str, Any]:
        return {name: partial(lambda name: arrays[name][places], name) for name in arrays}

    edges = items_of(model.offsets, rows)[1]
    return Model(
        graph.offsets,
        graph.targets,
        model.weights[edges],
        distinct(roots),
        LazyValues({**at(model.labels, states), "init": partial(mask_of, roots, len(states))}),
        None if model.exit_rates is None else model.exit_rates[states],
        state_rewards=LazyValues(at(model.state_rewards, states)),
        action_rewards=LazyValues(at(model.action_rewards, rows)),
        variables=LazyValues(at(model.variables, states)),
        actions=model.actions and model.actions.at(edges),
        state_costs=each_changed(model.state_costs, lambda costs: costs.at(states)),
        edge_costs=each_changed(model.edge_costs, lambda costs: costs.at(edges)),
        balanced=LazyValues(at(model.balanced, rows)),
        choices=graph.choices if model.exit_rates is None else np.arange(len(states) + 1, dtype=np.uint64),
        kind=kind_of(graph.choices is not None, False) if model.exit_rates is None else "ma",
    )
