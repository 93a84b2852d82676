"""Expected visits that are found without erasure lie within their errors of the exact ones."""

from fractions import Fraction

import numpy as np
import pytest

from sgps_storm.base.arrays import Matrix, offsets_of
from sgps_storm.graph.components import find_components
from sgps_storm.linear.equations import Effort, solve
from sgps_storm.linear.long_run import frequent_states
from tests.linear.lifted import clusters, contains, lift, rewards
from tests.oracles.equations import gauss


def exact_visits(rows, entering):
    """The small chain's, which are the sums over the copies."""
    rows = [{j: Fraction(weight) for j, weight in row.items() if j != i} for i, row in enumerate(rows)]
    totals = [sum(row.values()) for row in rows]
    columns = [{i: row[j] / total for i, row in enumerate(rows) if j in row} for j, total in enumerate(totals)]
    return gauss(columns, [each / total for each, total in zip(entering, totals, strict=True)])


def found_by(chain, sides, effort):
    found, unknown = [side.copy() for side in sides], chain.originals < len(chain.rows)
    errors = solve(find_components(chain.matrix), unknown, found, effort, transposed=True)
    assert np.isfinite(errors).all()
    return found, errors.max()


def check(chain, sides, tolerance):
    groups = [chain.originals == state for state in range(len(chain.rows))]
    found, error = found_by(chain, sides, Effort(tolerance=tolerance, entries=0))
    assert error <= tolerance + 1e-9
    for side, visits in zip(sides, found, strict=True):
        truths = exact_visits(chain.rows, [sum(map(Fraction, side[group])) for group in groups])
        for group, truth in zip(groups, truths, strict=True):
            assert contains(sum(map(Fraction, visits[group])), min(error, tolerance), truth)
    return found, error


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-12])
@pytest.mark.parametrize(("count", "digits"), [(1, 0), (1, 40), (3, 1), (2, 9), (5, 4), (5, 18), (4, 60)])
def test_passes_for_one_cluster_and_levels_for_several(count, digits, tolerance):
    rng = np.random.default_rng([count, digits])
    chain = lift(rng, clusters(rng, count, digits, leaks=True), 100 if count < 3 else 50)
    one_start = (np.arange(chain.matrix.states) == 0).astype(float)
    sides = [one_start, chain.side(rewards(rng, len(chain.rows))) / 1e100, 0 * one_start]
    found, error = check(chain, sides, tolerance)
    erased, own_error = found_by(chain, sides[:1], Effort(tolerance=-1))
    assert np.allclose(found[0], erased[0], rtol=error + own_error, atol=1e-299)


@pytest.mark.parametrize("weak", [1e-9, 1e-200])
def test_two_large_clusters(weak):
    rows = [{1: 0.9, 2: weak, 4: weak}, {0: 0.7, 1: 0.3}, {3: 0.9, 0: weak, 4: weak}, {2: 0.7, 3: 0.3}]
    chain = lift(np.random.default_rng(1), rows, 3000)
    check(chain, [chain.side([1, 0, 0, 0])], 1e-12)


@pytest.mark.parametrize(("onward", "least"), [(1e-35, 1e-190), (1e-55, 1e-320)])
def test_a_line_of_clusters_whose_visits_fall_by_hundreds_of_digits(onward, least):
    rows = []
    for first in range(0, 16, 2):
        rows += [
            {first + 1: 0.5, 16: 0.01, (first + 2) % 16: onward},
            {first: 0.5, (first - 2) % 16 if first else 1: 1e-9},
        ]
    chain = lift(np.random.default_rng(2), rows, 200)
    (visits,), _ = check(chain, [chain.side([1] + [0] * 15)], 1e-12)
    assert visits.min() < least


def test_a_frequent_state_lies_where_a_queue_drifts():
    places = np.arange(200)
    targets = np.c_[np.maximum(places - 1, 0), np.minimum(places + 1, 199)].ravel().astype(np.uint32)
    for weights, end in (([0.99, 0.01], 0), ([0.01, 0.99], 199)):
        queue = Matrix(offsets_of([2] * 200), targets, np.tile(weights, 200))
        (state,) = frequent_states(queue, *find_components(queue).bottom_states())
        assert abs(int(state) - end) < 5
