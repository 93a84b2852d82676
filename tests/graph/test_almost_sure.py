"""Prob1E against its definition as a nested fixed point."""

import os
import random

import numpy as np
import pytest

from sgps_storm.base.arrays import NONE, mask_of
from sgps_storm.graph.components import end_components, may_reach, prob1e
from tests.graph.support import components_of

ROUNDS = int(os.environ.get("SGPS_RANDOM_ROUNDS", "1"))


def literal_prob1e(choices, goal):
    kept = set(range(len(choices)))
    while True:
        found = set(goal)
        while more := {
            state for state in kept - found if any(kept >= set(row) and found & set(row) for row in choices[state])
        }:
            found |= more
        if found == kept:
            return kept
        kept = found


def mates(classes):
    return [np.flatnonzero(classes == own).tolist() if own != NONE else None for own in classes]


def random_choices(rng):
    count, span, widest = rng.randint(2, 40), rng.choice((1, 2, 4, 40)), rng.randint(2, 3)

    def row(state):
        return sorted({(state + rng.randint(-span, span)) % count for _ in range(rng.randint(1, widest))})

    return [[row(s) for _ in range(rng.randint(1, 3))] if rng.random() < 0.85 else [[s]] for s in range(count)]


@pytest.mark.parametrize("are_given", [False, True])
def test_random_graphs(are_given):
    for seed in range(400 * ROUNDS):
        rng = random.Random(seed)
        choices, share = random_choices(rng), rng.choice((1, 1, 0.8))
        components = components_of(choices)
        goals = {rng.randrange(len(choices)) for _ in range(rng.randint(1, 3))}
        goal, owners = mask_of(np.uint32(sorted(goals)), len(choices)), components.matrix.row_states()
        allowed = np.array([rng.random() < share for _ in owners])
        ends, flags = end_components(components, allowed & ~goal[owners]), iter(allowed)
        possible = may_reach(components, goal, allowed)
        sure, classes, staying = prob1e(components, goal, possible, allowed, ends if are_given else None)
        usable = [[row for row in rows if next(flags)] for rows in choices]
        assert set(np.flatnonzero(sure)) == literal_prob1e(usable, goals), seed
        # The solver needs the end components of the states that are left to it.
        left = possible & ~sure
        if classes is None:
            assert (ends[0][left] == NONE).all(), seed
        else:
            assert mates(classes[left]) == mates(ends[0][left]), seed
            assert (staying == ends[1])[left[owners]].all(), seed


@pytest.mark.parametrize("steps", [(-2,), (-2, 2)], ids=["many components", "one component"])
def test_a_risk_climbs_a_ladder_in_one_go(steps):
    """Each rung is an end component, and the nested fixed point would lose one in each round."""
    rungs = 50_000
    top = 2 * rungs
    ladder = [([[left + 1], [1, *(left + step for step in steps)]], [[left]]) for left in range(2, top, 2)]
    components = components_of([[[0]], [[1]], *(rows for rung in ladder for rows in rung), [[1]]])
    goal, allowed = np.arange(top + 1) == 1, np.ones(components.matrix.rows, dtype=np.bool_)
    sure = prob1e(components, goal, may_reach(components, goal, allowed), allowed)[0]
    assert np.flatnonzero(sure).tolist() == [1, top]
