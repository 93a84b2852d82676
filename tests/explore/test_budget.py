"""An exploration that stops at budgets and goes on gives the arrays of an unbroken one."""

import random

import pytest

from sgps_storm.explore.faults import Fault
from tests.explore.support import compiled, written
from tests.oracles.programs import KINDS, random_program

GRID = """dtmc module m x:[0..{0}]; y:[0..{0}]; {1}
[a] x<{0} -> 1/(y+2):(x'=x+1) + 1-1/(y+2):(y'=min(y+1,{0})); [b] y>0 -> (y'=y-1); endmodule
rewards "r" true: x; [a] true: y/3; endrewards"""
WIDE = "".join(f"w{number}:[0..1000000000000000];" for number in range(3))


class Run:
    def __init__(self, path, records=False):
        program = compiled(path)
        self.kernel, self.records = program.loaded(list(program.program.rewards)), records
        self.initial = program.kernel().states_where(program.initial, 10**6).reshape(-1)

    def until(self, budget, threads=1):
        return self.kernel.whole(self.initial, threads, self.records, True, budget)


def contents(found):
    arrays = [array for name, array in found.items() if name != "terms"] + list(found["terms"] or ())
    return [(array.dtype, array.shape, array.tobytes()) for array in arrays]


def assert_goes_on(path, records, threads, rng):
    unbroken, broken = Run(path, records), Run(path, records)
    expected = unbroken.until(None)
    states = len(expected["states"])
    for budget in sorted([0, states - 1, *rng.choices(range(states), k=5)]):
        assert broken.until(budget, rng.choice(threads)) is None
        assert broken.kernel.counts()[0] == budget
    assert broken.until(0) is None
    assert contents(broken.until(states, rng.choice(threads))) == contents(expected)
    assert broken.kernel.counts() == unbroken.kernel.counts()


@pytest.mark.parametrize("padding", ["", WIDE[: len(WIDE) * 2 // 3], WIDE], ids=["1 word", "2 words", "3 words"])
@pytest.mark.parametrize("records", [False, True])
@pytest.mark.parametrize("threads", [[1], [4], [1, 2, 3]], ids=str)
def test_a_grid_is_complete_exactly_at_its_size(tmp_path, padding, records, threads):
    assert_goes_on(written(tmp_path, GRID.format(200, padding)), records, threads, random.Random(0))


def test_random_programs_go_on(tmp_path):
    for seed in range(40):
        rng = random.Random(seed)
        text = random_program(rng, rng.choice(KINDS), several_initial=seed % 4 == 0)
        assert_goes_on(written(tmp_path, text), seed % 2 == 0, [1, 3], rng)


@pytest.mark.parametrize("threads", [1, 4])
def test_a_fault_is_met_only_within_the_budget_and_ends_the_exploration(tmp_path, threads):
    run = Run(written(tmp_path, "dtmc module m x:[0..5000]; [] true -> (x'=x+1); endmodule"))
    assert run.until(5000, threads) is None
    with pytest.raises(Fault):
        run.until(5001, threads)
    with pytest.raises(ValueError, match="can go on"):
        run.until(None)


def test_an_exploration_goes_on_only_as_it_began(tmp_path):
    run = Run(written(tmp_path, GRID.format(3, "")))
    assert run.until(2) is None
    with pytest.raises(ValueError, match="as it began"):
        run.kernel.whole(run.initial, 1, True, True)
    assert len(run.until(None)["states"]) == 16
