"""The bounds that a guess at the bias gives contain the exact long-run average."""

from dataclasses import replace

import numpy as np
import pytest

from sgps_storm.base.arrays import Matrix, states_in
from sgps_storm.linear.equations import Effort
from sgps_storm.linear.iterative.bias import averages_by_bias
from sgps_storm.linear.long_run import long_run_averages
from sgps_storm.linear.strategy import Strategy
from tests.explore.support import ROUNDS
from tests.linear.lifted import clusters, contains, lift, rewards
from tests.linear.test_long_run import queue

EAGER = Strategy(least_for_bias=2, breadth=0)


def chain_of(rng, count, digits, spread):
    rows, speeds = clusters(rng, count, digits, leaks=False), 10.0 ** rng.uniform(-spread, spread, 3 * count)
    rows = [{j: weight * speed for j, weight in row.items()} for row, speed in zip(rows, speeds, strict=True)]
    chain = lift(rng, rows, 60)
    return chain, states_in(chain.originals < len(rows))


@pytest.mark.parametrize(
    ("count", "digits", "spread", "least"), [(1, 0, 0, 20), (3, 1, 1, 20), (2, 4, 2, 5), (4, 18, 6, 0), (2, 90, 99, 0)]
)
def test_the_bounds_contain_the_exact_average(count, digits, spread, least):
    """It must succeed on chains that mix well, and may give up on stiff ones."""
    solved = 0
    for seed in range(20 * ROUNDS):
        rng = np.random.default_rng([seed, count, digits])
        (chain, states), tolerance = chain_of(rng, count, digits, spread), rng.choice([1e-2, 1e-6, 1e-9])
        sides = [rewards(rng, 3 * count), np.zeros(3 * count), np.ones(3 * count)]
        effort = Effort(tolerance=tolerance, strategy=EAGER)
        found = averages_by_bias(chain.matrix, states, list(map(chain.side, sides)), effort)
        solved += found is not None
        for side, (value, error) in zip(sides, found or (), strict=False):
            assert error <= tolerance
            assert contains(value, error, chain.average(side))
    assert solved >= least * ROUNDS


def test_threads_change_no_bit():
    chain, states = chain_of(np.random.default_rng(0), 4, 1, 1)
    effort, sides = Effort(tolerance=1e-6, strategy=EAGER), [chain.side(np.arange(12.0))]
    one, three = (averages_by_bias(chain.matrix, states, sides, replace(effort, threads=count)) for count in (1, 3))
    assert one
    assert one == three


def test_a_component_on_which_it_gives_up_is_erased():
    """One component mixes well. The other is a queue whose middle is hardly ever passed."""
    chain, states = chain_of(np.random.default_rng(1), 2, 1, 0)
    first, second = chain.matrix, queue([1 / 8] * 40 + [8] * 40, [1] * 80)
    matrix = Matrix(
        np.concatenate((first.offsets, second.offsets[1:] + first.offsets[-1])),
        np.concatenate((first.targets, second.targets + np.uint32(first.states))),
        np.concatenate((first.weights, second.weights)),
    )
    component_of = np.array([*[1] * len(states), -1, *[0] * second.states])
    side = np.concatenate((chain.side(np.arange(6.0)), np.arange(81.0)))
    values, errors = long_run_averages(matrix, component_of, [side], Effort(tolerance=1e-4, strategy=EAGER))
    assert errors[0, 0] < 1e-11 < errors[0, 1] <= 1e-4
    assert contains(values[0, 1], errors[0, 1], chain.average(np.arange(6.0)))
    masses = np.cumprod([1, *[1 / 8] * 40, *[8] * 40])
    assert values[0, 0] == pytest.approx(masses @ np.arange(81) / masses.sum(), rel=1e-11)


def test_a_deep_component_is_not_tried():
    matrix, sides = queue([1] * 9, [1] * 9), [np.arange(10.0)]
    states, effort = np.arange(10, dtype=np.uint32), Effort(tolerance=1e-6)
    assert averages_by_bias(matrix, states, sides, effort) is None
    assert averages_by_bias(matrix, states, sides, replace(effort, strategy=EAGER))[0][0] == pytest.approx(4.5)
