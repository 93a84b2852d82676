"""The kernels report costs, and do what the strategy says."""

import math

import numpy as np
import pytest

from sgps_storm.graph.components import find_components
from sgps_storm.linear.equations import Effort, keeping_factors
from sgps_storm.linear.strategy import Strategy
from tests.linear.test_equations import torus
from tests.linear.test_factors import solved, tori


class Asked(Exception):
    pass


class Unaskable(Strategy):
    def keeps_iterating(self, *costs):
        raise Asked

    keeps_visiting = keeps_iterating


class Persistent(Strategy):
    def keeps_iterating(self, *costs):
        return True


def values_and_factorisations(matrix, strategy, transposed=False):
    components = keeping_factors(find_components(matrix))
    side = np.random.default_rng(0).random(matrix.states)
    return solved(components, side, transposed, Effort(strategy=strategy))[0], components.factors.stages()[2]


@pytest.mark.parametrize(
    ("done", "forecast", "erasure", "goes_on"),
    [
        (16, 500, 100, False),
        (8, 500, 100, True),
        (16, 1000, math.inf, True),
        (400, 1000, math.inf, True),
        (16, math.inf, math.inf, True),
        (192, math.inf, math.inf, False),
    ],
)
def test_iteration_yields_to_a_cheaper_rival_after_an_eighth_of_its_cost(done, forecast, erasure, goes_on):
    assert Strategy().keeps_iterating(done, forecast, erasure) == goes_on


def test_the_strategy_chooses_between_erasure_and_iteration():
    erased, factorisations = values_and_factorisations(torus(30, 0.03), Strategy())
    assert factorisations == 1
    for strategy in (Persistent(), Strategy(ordering=1e6, refinement=1e6)):
        iterated, factorisations = values_and_factorisations(torus(30, 0.03), strategy)
        assert factorisations == 0
        np.testing.assert_allclose(iterated, erased, rtol=1e-11)


@pytest.mark.parametrize("transposed", [False, True])
def test_only_a_large_component_that_mixes_slowly_costs_a_call(transposed):
    assert values_and_factorisations(tori(20, 8, 1e-6), Unaskable(), transposed)[1] == 20
    assert values_and_factorisations(torus(30, 1), Unaskable(), transposed)[1] == 0
    with pytest.raises(Asked):
        values_and_factorisations(torus(100, 1e-6), Unaskable(), transposed)
