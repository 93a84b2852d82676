"""An optimal policy, as the chain that it induces."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import MAX_STATES, NONE, Matrix, States, distinct, items_of, lengths_of, mask_of
from sgps_storm.base.errors import LimitError
from sgps_storm.base.lazy import LazyValues
from sgps_storm.base.records import record
from sgps_storm.graph.components import reachable_part
from sgps_storm.model.model import Model
from sgps_storm.optimal.equations import quickest_rows
from sgps_storm.optimal.problem import Solution
from sgps_storm.solve.objectives import Objective, Phase


@record
class Induced:
    """The states that a policy reaches, breadth first. Its chain has the model's labels, rewards and variables."""

    chain: Model
    roots: States
    model_states: States
    choices: States
    """The number of each state's row among those of its model state."""
    memory: dict[str, States]
    """What the policy must know beside the model's state: "automaton" and "phase", each only if it matters."""


def induced(objective: Objective, solution: Solution, model: Model) -> Induced:
    """The chain that an optimal policy induces on `model`, whose product must go on past the verdict."""
    product = objective.mdp.product
    assert product.choices is not None
    assert model.choices is not None
    phases, count = _phases(objective, solution), product.states
    if count * len(phases) > MAX_STATES:
        raise LimitError(f"The policy would have more than {MAX_STATES} states.")
    layers = np.arange(len(phases), dtype=np.uint32)
    rows = np.concatenate([phase.rows for phase in phases])
    ends = np.concatenate([np.zeros(count, dtype=np.bool_) if each.ends is None else each.ends for each in phases])
    after = (np.repeat(layers, count) + ends) % np.uint32(len(phases)) * np.uint32(count)
    offsets, edges = items_of(product.offsets, rows)
    layered = Matrix(offsets, product.targets[edges] + np.repeat(after, lengths_of(offsets)), model.weights)
    reached, nodes, roots = reachable_part(layered, product.roots)
    in_phase, states = np.divmod(nodes, np.uint32(count))
    model_states, choices = product.model_states[states], (rows[nodes] - product.choices[states]).astype(np.uint32)
    memory = {"automaton": product.automaton_states[states], "phase": in_phase}
    if _is_function(choices, model_states, model.states):
        picked = np.zeros(model.states, dtype=np.uint64)
        picked[model_states] = choices
        offsets, edges = items_of(model.offsets, model.choices[:-1] + picked)
        plain = Matrix(offsets, model.targets[edges], model.weights)
        reached, model_states, roots = reachable_part(plain, model_states[roots])
        choices, memory = picked[model_states].astype(np.uint32), {}
    memory = {name: column for name, column in memory.items() if column.min() < column.max()}
    chain = _chain(model, reached, roots, model_states, model.choices[model_states] + choices)
    return Induced(chain, roots, model_states, choices, memory)


def optimal_rows(objective: Objective, solution: Solution) -> States:
    """A row for every state. In those that the graph leaves open, the policy needs no phases."""
    return _phases(objective, solution)[0].rows


def _phases(objective: Objective, solution: Solution) -> list[Phase]:
    """The phases of an optimal policy, each with a row for every state."""
    product, problem, rows = objective.mdp.product, objective.problem, solution.policy
    assert product.choices is not None
    if problem.classes is not None and objective.staying is not None:
        # Any row that stays in a class keeps its value, but only one that heads for the way out collects it.
        rows = np.where(rows != NONE, rows, quickest_rows(objective.mdp.components, rows != NONE, objective.staying))
    phases = [Phase(np.where(problem.unknown, rows, each.rows), each.ends) for each in objective.phases()]
    # Where any row will do, the policy does what it does in that model state otherwise, and so needs less memory.
    bound = np.flatnonzero(phases[0].rows != NONE)[::-1]
    usual = np.zeros(product.source.chain.states, dtype=np.uint64)
    usual[product.model_states[bound]] = phases[0].rows[bound] - product.choices[bound]
    spare = (product.choices[:-1] + usual[product.model_states]).astype(np.uint32)
    return [Phase(np.where(each.rows == NONE, spare, each.rows), each.ends) for each in phases]


def _is_function(values: States, arguments: States, count: int) -> bool:
    table = np.zeros(count, dtype=np.uint32)
    table[arguments] = values
    return np.array_equal(table[arguments], values)


def _chain(model: Model, graph: Matrix, roots: States, states: States, rows: NDArray[np.uint64]) -> Model:
    def at(arrays: Mapping[str, NDArray[Any]], places: NDArray[Any]) -> dict[str, Any]:
        return {name: partial(lambda name: arrays[name][places], name) for name in arrays}

    edges = items_of(model.offsets, rows)[1]
    return Model(
        graph.offsets,
        graph.targets,
        model.weights[edges],
        distinct(roots),
        LazyValues({**at(model.labels, states), "init": partial(mask_of, roots, len(states))}),
        state_rewards=LazyValues(at(model.state_rewards, states)),
        action_rewards=LazyValues(at(model.action_rewards, rows)),
        variables=LazyValues(at(model.variables, states)),
        actions=model.actions and model.actions.at(edges),
    )
