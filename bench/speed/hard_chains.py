"""Chains built to defeat erasure. Each has the absorbing states "goal" and "trap", and random labels "a" and "b"."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.model.model import Model
from sgps_storm.model.rows import grouped, sorted_rows
from sgps_storm.storm.hand_back import to_storm_model

REACH = 'F "goal"'
RESPONSE = '(F "goal") & (G (!"a" | (X X X X X X X X (!"b"))))'
"""Its automaton remembers where "a" held in the last eight steps, which takes hundreds of states."""

Successors = NDArray[np.int64]
"""A row for each state, all of one length."""


def expander(states: int, degree: int) -> Successors:
    return np.random.default_rng(1).integers(states, size=(states, degree))


def dense(states: int) -> Successors:
    return np.tile(np.arange(states), (states, 1))


def cube(side: int) -> Successors:
    numbers = np.arange(side**3).reshape(side, side, side)
    return np.stack([np.roll(numbers, step, axis).ravel() for axis in range(3) for step in (-1, 1)], axis=1)


def square(side: int) -> Successors:
    numbers = np.arange(side**2).reshape(side, side)
    return np.stack([np.roll(numbers, step, axis).ravel() for axis in range(2) for step in (-1, 1)], axis=1)


def blocks(count: int, states: int) -> Successors:
    """Many small expanders, each with edges into the next."""
    starts = np.repeat(np.arange(count) * states, states)[:, None]
    successors = starts + expander(count * states, 5) % states
    successors[:-states:16, 0] += states
    return successors


def twins(states: int) -> Successors:
    """Two expanders joined by one edge each way: too tangled to erase, and slow to mix."""
    successors = np.vstack([expander(states, 4), expander(states, 4) + states])
    successors[[0, states], 0] = states, 0
    return successors


def model(successors: Successors, leak: float) -> Any:
    """A stormpy model on this graph, in which each step ends the run with probability `leak`."""
    rng = np.random.default_rng(2)
    count, degree = successors.shape
    weights = rng.uniform(0.5, 1.5, (count, degree))
    weights *= (1 - leak) / weights.sum(axis=1, keepdims=True)
    ends = count + rng.integers(2, size=(count, 1))
    sources = np.append(np.repeat(np.arange(count), degree + 1), [count, count + 1])
    targets = np.append(np.hstack([successors, ends]), [count, count + 1])
    weights = np.append(np.hstack([weights, np.full((count, 1), leak)]), [1, 1])
    states = np.arange(count + 2)
    labels = {"goal": states == count, "trap": states == count + 1}
    labels |= {name: (rng.random(count + 2) < share) & (states < count) for name, share in (("a", 0.4), ("b", 0.02))}
    rows = grouped(sources.astype(np.uint32), targets.astype(np.uint32), weights, count + 2)
    return to_storm_model(sorted_rows(Model(*rows, np.zeros(1, dtype=np.uint32), labels, kind="dtmc")))


CHAINS: dict[str, tuple[Callable[[], Any], str]] = {
    "expander_brief": (lambda: model(expander(200_000, 4), 0.5), REACH),
    "expander_quick": (lambda: model(expander(200_000, 4), 0.1), REACH),
    "expander_slow": (lambda: model(expander(50_000, 4), 0.005), REACH),
    "expander_wide": (lambda: model(expander(20_000, 50), 0.1), REACH),
    "expander_small": (lambda: model(expander(3000, 4), 0.02), REACH),
    "dense_quick": (lambda: model(dense(1500), 0.3), REACH),
    "dense_slow": (lambda: model(dense(1500), 0.005), REACH),
    "square_quick": (lambda: model(square(400), 0.1), REACH),
    "cube_quick": (lambda: model(cube(40), 0.1), REACH),
    "cube_slow": (lambda: model(cube(30), 0.001), REACH),
    "twins": (lambda: model(twins(20_000), 0.002), REACH),
    "blocks": (lambda: model(blocks(500, 300), 0.05), REACH),
    "expander_automaton": (lambda: model(expander(1000, 4), 0.05), RESPONSE),
}
