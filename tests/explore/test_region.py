"""A region has the rows of the whole model, in whatever order it has grown."""

import random

import numpy as np
import pytest

from sgps_storm.base import progress
from sgps_storm.base.arrays import states_in
from sgps_storm.base.options import Options
from sgps_storm.explore.frontier.region import Region
from sgps_storm.explore.space import Search, explore
from tests.explore.support import ROUNDS, compiled, written
from tests.oracles.programs import KINDS, random_program

PLANE = "dtmc module m x:int; y:int; [] true -> 0.5:(x'=x+1) + 0.5:(y'=y+1); endmodule"


def rows_by_state(model, states):
    names = list(zip(*(column.tolist() for column in model.variables.values()), strict=True))
    choices, rates = np.arange(model.states + 1) if model.choices is None else model.choices, model.rates()

    def row(number):
        edges = range(model.offsets[number], model.offsets[number + 1])
        # Rewards that may cancel are summed in another order for the whole model.
        reward = round(model.action_rewards["first"][number], 12)
        return [(names[model.targets[edge]], round(rates[edge], 12)) for edge in edges], reward

    return {
        names[state]: (model.state_rewards["first"][state], list(map(row, range(*choices[state : state + 2]))))
        for state in states
    }


def test_random_programs_grow_in_any_order(tmp_path):
    for seed in range(12 * ROUNDS):
        rng = random.Random(seed)
        program = compiled(written(tmp_path, random_program(rng, KINDS[seed % 3], several_initial=seed % 4 == 0)))
        search = Search(program, Options(threads=1), rewards=["second", "first"])
        whole, region = explore(search).model, Region(search)
        expected = rows_by_state(whole, range(whole.states))
        for steps in (0, 1, 0, None):
            part = region.part()
            assert rows_by_state(part.space.model, states_in(~part.frontier)).items() <= expected.items()
            frontier = states_in(part.frontier)
            assert region.expand(frontier[:: 1 if steps is None else rng.choice([-2, 3])], steps)
        assert not region.has_frontier
        assert rows_by_state(region.part().space.model, range(region.states)) == expected


def test_steps_and_budget(tmp_path):
    region = Region(Search(compiled(written(tmp_path, PLANE)), Options()))
    assert not region.expand(region.roots, 100, most=500)
    assert 500 <= region.transitions < 700
    assert region.expand(region.roots, 100)
    assert (region.states, region.part().frontier.sum()) == (101 * 102 // 2, 102)
    with pytest.raises(RuntimeError, match="no such state"):
        region.expand([10**6])


def test_checkpoints_are_the_same_for_any_threads(tmp_path):
    program = compiled(written(tmp_path, PLANE.replace("true", "x+y<150")))
    heard = {1: [], 3: []}
    for threads, transitions in heard.items():
        with progress.at_checkpoints(transitions.append):
            explore(Search(program, Options(threads=threads)))
    assert heard[1] == heard[3]
    assert heard[1][:3] == [2 * states for states in (512, 640, 800)]
