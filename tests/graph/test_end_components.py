"""Maximal end components against their definition."""

import random

import numpy as np
import pytest

from sgps_storm.base.arrays import NONE
from sgps_storm.graph.components import end_components
from tests.graph.support import components_of
from tests.oracles.rewards import reachable


def found(choices):
    components = components_of(choices)
    return end_components(components, np.ones(components.matrix.rows, dtype=np.bool_))


def staying_rows(choices):
    """Drops each row that may lead to where its state cannot be reached again, until there is none."""
    while True:
        sets = reachable([dict.fromkeys(target for row in rows for target in row) for rows in choices])
        kept = [[row for row in rows if all(state in sets[to] for to in row)] for state, rows in enumerate(choices)]
        if kept == choices:
            return kept, sets
        choices = kept


@pytest.mark.parametrize("seed", range(150))
def test_random_bands(seed):
    rng = random.Random(seed)
    count, span = rng.randint(3, 70), rng.choice((1, 2, 4))

    def row(state):
        return sorted({min(max(state + rng.randint(-span, span), 0), count) for _ in range(rng.randint(1, 3))})

    choices = [*([row(state) for _ in range(rng.randint(1, 3))] for state in range(count)), [[count]]]
    (classes, staying), (kept, sets) = found(choices), staying_rows(choices)
    assert staying.tolist() == [row in own for rows, own in zip(choices, kept, strict=True) for row in rows]
    for state, rows in enumerate(kept):
        assert set(np.flatnonzero(classes == classes[state])) == sets[state] if rows else classes[state] == NONE


def test_a_ladder_is_taken_apart_in_one_go():
    """Each rung is an end component, which shows only once the rung before it has been set aside."""
    rungs = 100_000
    choices = [rows for left in range(2, 2 * rungs, 2) for rows in ([[left + 1], [left - 2, left + 2]], [[left]])]
    classes, _ = found([[[0]], [[1]], *choices, [[2 * rungs]]])
    assert (classes[2:-1:2] == classes[3:-1:2]).all()
    assert len(set(classes.tolist())) == rungs + 2
