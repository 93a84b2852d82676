"""Kept factors are computed once, and give what fresh ones give."""

import random

import numpy as np
import pytest
from gmpy2 import mpq
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sgps_storm.base.arrays import Matrix, offsets_of
from sgps_storm.graph.components import find_components
from sgps_storm.linear.equations import Effort, keeping_factors, solve
from tests.linear.lifted import clusters, lift
from tests.linear.test_equations import matrix_of, random_rows, torus

ERASING = Effort(tolerance=-1)


def solved(components, side, transposed, effort=Effort()):
    values, unknown = side.copy(), np.arange(len(side)) < len(side) - 1
    errors = solve(components, unknown, [values], effort, transposed=transposed)
    assert np.isfinite(errors).all()
    return values, errors


def tori(count, side, leak):
    """Each leaks into the next."""
    one, size = torus(side, leak), side * side
    targets = [*(one.targets[:-1] + size * number for number in range(count)), [size * count]]
    weights = np.append(np.tile(one.weights[:-1], count), 1)
    return Matrix(offsets_of([5] * size * count + [1]), np.concatenate(targets).astype(np.uint32), weights)


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize(("side", "dissections"), [(5, 0), (30, 3)])
def test_each_component_is_ordered_and_factored_once_for_both_directions(side, dissections, first):
    matrix = tori(3, side, 1e-4)
    components, count = keeping_factors(find_components(matrix)), matrix.states - 1
    inner = sparse.csr_array((matrix.weights, matrix.targets.astype(int), matrix.offsets.astype(int)))[:count, :count]
    for seed, transposed in enumerate((first, not first, first)):
        entries = np.append(np.random.default_rng(seed).random(count), 0)
        # Left to itself, the solver would find the first visits by iteration.
        values, _ = solved(components, entries, transposed, ERASING if transposed and not seed else Effort())
        system = sparse.identity(count) - (inner.T if transposed else inner)
        np.testing.assert_allclose(values[:count], spsolve(system.tocsc(), entries[:count]), rtol=1e-10)
        assert components.factors.stages() == (3, dissections, 3)


def test_what_is_iterated_is_thinned_once_and_never_factored():
    rng = np.random.default_rng(1)
    chain = lift(rng, clusters(rng, 1, 0, leaks=True), 500)
    fresh, side = find_components(chain.matrix), chain.side([1, 0, 2])
    components = keeping_factors(fresh)
    for transposed in (False, True):
        assert np.array_equal(solved(components, side, transposed), solved(fresh, side, transposed))
    assert components.factors.stages() == (1, 0, 0)


@pytest.mark.parametrize("number", [mpq, float])
@pytest.mark.parametrize("seed", range(20))
def test_kept_factors_give_the_bits_of_fresh_ones(seed, number):
    rng = random.Random(seed)
    matrix = matrix_of(random_rows(rng, rng.randint(2, 40), stiff=seed % 2), number)
    fresh = find_components(matrix)
    components = keeping_factors(fresh)
    for transposed in (False, True, True, False):
        side = np.array([number(rng.choice((0, 1, 7))) for _ in range(matrix.states)], dtype=matrix.weights.dtype)
        assert np.array_equal(solved(components, side, transposed), solved(fresh, side, transposed))


@pytest.mark.parametrize("first", [False, True])
def test_factors_that_have_underflowed_are_not_trusted_later(first):
    """A walk against a drift, which leaves only at the far end. Its stay is beyond doubles."""
    count = 400
    rows = [{max(state - 1, 0): 0.9, state + 1: 0.1} for state in range(count)]
    fresh = find_components(matrix_of([*rows, {count: 1}], float))
    components, side = keeping_factors(fresh), (np.arange(count + 1) == count * (not first)).astype(float)
    solved(components, side, first, ERASING)
    other = side[::-1].copy()
    values, _ = solved(components, other, not first, ERASING)
    assert values.tobytes() == solved(fresh, other, not first, ERASING)[0].tobytes()
    assert values[0 if first else count] == pytest.approx(1, rel=1e-12)
    assert components.factors.stages()[0] == 2  # In doubles, and with 64-bit exponents


def test_no_more_is_kept_than_erasure_may_store():
    matrix = tori(3, 12, 1e-4)
    components, effort = keeping_factors(find_components(matrix)), Effort(tolerance=-1, entries=1)
    for transposed in (False, True):
        solved(components, np.ones(matrix.states), transposed, effort)
    assert components.factors.stages() == (5, 5, 5)
