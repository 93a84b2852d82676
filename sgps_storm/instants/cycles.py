"""Cycles that take no time and have too many ways to choose to be erased. They are unrolled."""

import math
from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Matrix, Numbers, States, items_of, lengths_of, offsets_of, owners
from sgps_storm.base.errors import LimitError
from sgps_storm.base.records import record
from sgps_storm.graph.components import Components, find_components
from sgps_storm.instants._kernels import step_back
from sgps_storm.instants.erasure import TIMELOCK, Erased

_FIRST_LAYERS, _MOST_GROWTH = 16, 16
_MOST_EDGES = 1 << 25
"""That unrolling may add."""


@record
class Unrolled:
    """An automaton without cycles in no time. Runs that stay on one for too long stop in its last timed state."""

    automaton: Erased
    origins: States
    """The old number of each state."""
    rows: States
    """The old number of each row."""
    entries: States
    """For each old state, its copy that has all rounds of its cycle left."""
    risk: float
    """The greatest probability that a run is cut off at one instant."""


def unrolled(left: Erased, risk: float) -> Unrolled:
    """The automaton with its cycles in no time unrolled, at no more than this risk.

    Raises `LimitError` if that takes too many edges.
    """
    components = find_components(left.matrix, np.arange(left.matrix.states) >= left.timed)
    sizes, edges = lengths_of(components.bounds), lengths_of(left.matrix.state_offsets)
    most, layers = _MOST_EDGES // int(edges[components.order[np.repeat(sizes > 1, sizes)]].sum()), _FIRST_LAYERS
    while (found := _in_layers(left, components, min(layers, most + 1))).risk > risk:
        # The risk falls geometrically, once the layers are more than it takes to cross a cycle.
        growth = 1.1 * math.log(risk) / math.log(found.risk) if found.risk < 0.5 else math.inf
        if layers > most or (found.risk < 1e-3 and layers * growth > 2 * most):
            raise LimitError(
                "A time bound cannot be checked on this Markov automaton: a cycle that takes no time has too many "
                "choices, and runs can stay on it for too many steps."
            )
        layers = math.ceil(layers * min(max(growth, 1.25), _MOST_GROWTH))
    return found


def _in_layers(left: Erased, components: Components, layers: int) -> Unrolled:
    """Each step within a cycle leads to the next lower of so many copies."""
    matrix, timed, sizes = left.matrix, left.timed, lengths_of(components.bounds)
    assert matrix.choices is not None
    copies = np.where(sizes > 1, layers, 1)
    firsts = offsets_of(sizes * copies).astype(np.intp)
    own = owners(firsts)
    layer, place = np.divmod(np.arange(len(own)) - firsts[own], sizes[own])
    origins = np.concatenate((np.arange(timed), [TIMELOCK], components.order[components.bounds[own] + place]))
    entries, component = np.arange(matrix.states), np.full(matrix.states, -1)
    tops = np.flatnonzero(layer == copies[own] - 1)
    entries[origins[timed + 1 + tops]] = timed + 1 + tops
    component[components.order] = owners(components.bounds)
    choices, rows = items_of(matrix.choices, origins)
    offsets, edges = items_of(matrix.offsets, rows)
    targets, sources = entries[matrix.targets[edges]], owners(offsets[choices]).astype(np.intp) - timed - 1
    inner = np.flatnonzero((sources >= 0) & (component[matrix.targets[edges]] == own[np.maximum(sources, 0)]))
    below = (layers - layer) * sizes[own]
    targets[inner] = np.where(layer[sources[inner]] > 0, targets[inner] - below[sources[inner]], timed)
    larger = Matrix(offsets, targets.astype(np.uint32), matrix.weights[edges], choices=choices)
    automaton = replace(left, matrix=larger, exit_rates=np.append(left.exit_rates, 0), has_cycles=False)
    # The factor allows for rounding, and the summand for underflow.
    risk = 1.01 * float(greatest_worths(automaton, timed)[entries[timed:]].max()) + 1e-290
    depth = min(int(copies.sum()), layers * replace(left, matrix=_between(left, component)).depth)
    automaton = replace(automaton, error=left.error * depth, known_depth=depth)
    return Unrolled(automaton, origins.astype(np.uint32), rows.astype(np.uint32), entries.astype(np.uint32), risk)


def _between(left: Erased, component: Numbers) -> Matrix:
    """The graph of the components, each as a state. An edge within one leads to `TIMELOCK`."""
    matrix, timed = left.matrix, left.timed
    nodes = np.where(component < 0, np.arange(matrix.states), timed + component)
    sources, targets = nodes[owners(matrix.state_offsets)], nodes[matrix.targets]
    targets = np.where(sources == targets, TIMELOCK, targets)[np.argsort(sources, kind="stable")]
    return Matrix(offsets_of(np.bincount(sources)), targets.astype(np.uint32), matrix.weights)


def greatest_worths(automaton: Erased, goal: int) -> Numbers:
    """For each state, the greatest probability of being in this timed state when time next passes."""
    values = np.zeros(automaton.matrix.states)
    values[goal] = 1
    step_back(automaton.matrix, np.zeros(automaton.timed), 1, values, np.zeros(len(values)), np.ones(1), 0)
    return values


def earning(automaton: Erased, gains: Numbers) -> Erased:
    """Each row gets a further edge to `TIMELOCK`, which weighs what it gains. With the worth 1, that is a reward."""
    matrix, earns = automaton.matrix, gains > 0
    ends = matrix.offsets[1:][earns].astype(np.intp)
    targets, weights = np.insert(matrix.targets, ends, TIMELOCK), np.insert(matrix.weights, ends, gains[earns])
    larger = Matrix(matrix.offsets + offsets_of(earns), targets, weights, choices=matrix.choices)
    return replace(automaton, matrix=larger, is_earning=True)


def greatest_gains(automaton: Erased, gains: Numbers) -> Numbers:
    """For each state, the greatest expected sum of the rows' gains until time passes. With cycles, a bound on that."""
    if automaton.has_cycles:
        found = unrolled(automaton, 0.25)
        sums = greatest_gains(found.automaton, gains[found.rows])[found.entries]
        sums[automaton.timed :] += sums.max() / 2
        return sums
    sums = greatest_worths(earning(automaton, gains), TIMELOCK)
    sums[TIMELOCK] = 0
    return sums
