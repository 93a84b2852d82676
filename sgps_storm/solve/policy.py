"""What a controller needs of a policy; and an optimal policy on a product, as the chain that it induces."""

from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import MAX_STATES, NONE, Matrix, Numbers, States, items_of, lengths_of
from sgps_storm.base.errors import LimitError
from sgps_storm.base.limits import Limits
from sgps_storm.base.records import record
from sgps_storm.graph.components import reachable_part
from sgps_storm.model.lifting import lifted
from sgps_storm.model.model import Model
from sgps_storm.optimal.equations import quickest_rows
from sgps_storm.optimal.problem import Solution
from sgps_storm.solve.objectives import Objective, Phase
from sgps_storm.solve.product import Product

Held = dict[str, NDArray[Any]]
"""What a policy holds in its memory: for each part, by its name, an array with one value for each run or row."""


class Rules(NamedTuple):
    """The rows of a policy's table."""

    states: States
    memory: Held
    choices: States
    successors: Matrix | None = None
    """The rows that can follow each row, if nothing else says how the memory changes."""


class Controller(Protocol):
    """A policy that is deterministic once its finite memory is set. Its methods follow many runs at once."""

    @property
    def mdp(self) -> Model: ...

    def start(self, states: States) -> Held | None:
        """The memory of runs that start in these states. None if it is not made for one of them."""

    def choose(self, states: States, memory: Held) -> States:
        """The number of each choice within its state, or NONE where the policy has none."""

    def after(self, states: States, memory: Held, edges: NDArray[Any]) -> Held:
        """The memory after these edges of the MDP, which belong to the policy's choices."""

    def rules(self) -> Rules: ...

    def unfolded(self, limits: Limits) -> "Induced": ...


@record
class Induced:
    """The states that a policy reaches, breadth first. Its chain has the model's labels, rewards and variables."""

    mdp: Model
    chain: Model
    roots: States
    model_states: States
    choices: States
    """The number of each state's row among those of its model state."""
    memory: Held
    """What the policy must know beside the model's state, such as "automaton" and "phase". Each part matters."""

    def start(self, states: States) -> Held | None:
        if not self.memory:
            return {}
        rows = self._starts[states]
        return None if (rows == NONE).any() else self._held_in(rows)

    def choose(self, states: States, memory: Held) -> States:
        rows = self._rows(states, memory)
        is_found = self.model_states[rows] == states
        for name, column in self.memory.items():
            is_found &= column[rows] == memory[name]
        return np.where(is_found, self.choices[rows], NONE)

    def after(self, states: States, memory: Held, edges: NDArray[Any]) -> Held:
        if not self.memory:
            return {}
        rows = self._rows(states, memory)
        places = edges.astype(np.uint64) - self.mdp.offsets[rows_of(self.mdp, states, self.choices[rows])]
        return self._held_in(self.chain.targets[self.chain.offsets[rows] + places])

    def rules(self) -> Rules:
        return Rules(self.model_states, self.memory, self.choices, self.chain)

    def unfolded(self, limits: Limits) -> "Induced":
        return self

    def _held_in(self, rows: NDArray[Any]) -> Held:
        return {name: column[rows] for name, column in self.memory.items()}

    @cached_property
    def _starts(self) -> States:
        rows = np.full(self.mdp.states, NONE)
        rows[self.model_states[self.roots]] = self.roots
        return rows

    @cached_property
    def _values(self) -> Held:
        return {name: np.unique(column) for name, column in self.memory.items()}

    @cached_property
    def _index(self) -> tuple[NDArray[np.uint64], NDArray[np.intp]]:
        order = np.argsort(keys := self._keys(self.model_states, self.memory))
        return keys[order], order

    def _keys(self, states: States, memory: Held) -> NDArray[np.uint64]:
        keys = states.astype(np.uint64)
        for name, values in self._values.items():
            keys = keys * np.uint64(len(values)) + np.searchsorted(values, memory[name]).astype(np.uint64)
        return keys

    def _rows(self, states: States, memory: Held) -> NDArray[np.intp]:
        """The chain's states with these model states and this memory; and any state, where it has none."""
        keys, order = self._index
        return order.take(np.searchsorted(keys, self._keys(states, memory)), mode="clip")


def rows_of(mdp: Model, states: States, choices: States) -> NDArray[np.uint64]:
    """The rows of these choices."""
    assert mdp.choices is not None
    return mdp.choices[states] + choices


def memoryless(mdp: Model, roots: States, choices: States) -> Induced:
    """The policy that has this choice for each state."""
    assert mdp.choices is not None
    offsets, edges = items_of(mdp.offsets, mdp.choices[:-1] + choices)
    reached, states, roots = reachable_part(Matrix(offsets, mdp.targets[edges], mdp.weights), roots)
    return with_chain(mdp, reached, roots, states, choices[states], {})


def without_needless_memory(mdp: Model, states: States, roots: States, choices: States) -> Induced | None:
    """The memoryless policy, if these copies of each state all have the same choice. `roots` are among the copies."""
    picked = np.zeros(mdp.states, dtype=np.uint32)
    picked[states] = choices
    return memoryless(mdp, states[roots], picked) if np.array_equal(picked[states], choices) else None


def with_chain(mdp: Model, graph: Matrix, roots: States, states: States, choices: States, memory: Held) -> Induced:
    """The policy whose chain has this graph. The k-th edge of a row follows the k-th edge of its choice."""
    memory = {name: column for name, column in memory.items() if column.min() < column.max()}
    return Induced(
        mdp, lifted(mdp, graph, roots, states, rows_of(mdp, states, choices)), roots, states, choices, memory
    )


def induced(objective: Objective, solution: Solution, model: Model) -> Induced:
    """The chain that an optimal policy induces on `model`, whose product must go on past the verdict."""
    product, phases = objective.mdp.product, _phases(objective, solution)
    following = [
        np.full(product.states, layer) if each.ends is None else (layer + each.ends) % len(phases)
        for layer, each in enumerate(phases)
    ]
    return in_layers(product, [each.rows for each in phases], following, np.zeros_like(product.roots), model)


def in_layers(
    product: Product, layers: list[States], following: list[Numbers], starts: States, model: Model
) -> Induced:
    """The policy that has in each layer a row for every state, and a layer that follows it. Each root starts in one."""
    assert product.choices is not None
    if (count := product.states) * len(layers) > MAX_STATES:
        raise LimitError(f"The policy would have more than {MAX_STATES} states.")
    rows, after = np.concatenate(layers), np.concatenate(following).astype(np.uint32) * np.uint32(count)
    if len(layers) == 1:
        everywhere = (rows - product.choices[:-1]).astype(np.uint32)
        if plain := without_needless_memory(model, product.model_states, product.roots, everywhere):
            return plain
    offsets, edges = items_of(product.offsets, rows)
    layered = Matrix(offsets, product.targets[edges] + np.repeat(after, lengths_of(offsets)), model.weights)
    reached, nodes, roots = reachable_part(layered, product.roots + starts * np.uint32(count))
    in_phase, states = np.divmod(nodes, np.uint32(count))
    model_states, choices = product.model_states[states], (rows[nodes] - product.choices[states]).astype(np.uint32)
    if plain := without_needless_memory(model, model_states, roots, choices):
        return plain
    memory = {"automaton": product.automaton_states[states], "phase": in_phase}
    return with_chain(model, reached, roots, model_states, choices, memory)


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
    layers = completed(product, [each.rows for each in phases], 0)
    return [Phase(rows, each.ends) for rows, each in zip(layers, phases, strict=True)]


def completed(product: Product, layers: list[States], main: int) -> list[States]:
    """Where any row will do, a policy does what its `main` layer does in that model state, and so needs less memory."""
    assert product.choices is not None
    bound = np.flatnonzero(layers[main] != NONE)[::-1]
    usual = np.zeros(product.source.chain.states, dtype=np.uint64)
    usual[product.model_states[bound]] = layers[main][bound] - product.choices[bound]
    spare = (product.choices[:-1] + usual[product.model_states]).astype(np.uint32)
    return [np.where(rows == NONE, spare, rows) for rows in layers]
