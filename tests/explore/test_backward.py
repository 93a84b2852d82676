"""An MDP that is explored in slices and solved backwards has the values of the whole exact model."""

import math
import random

import pytest

from sgps_storm import InputError, load, model_checking
from sgps_storm.check.methods import backward
from sgps_storm.solve.question import GivenUp
from tests.check.test_frontier import exact_value, task_for
from tests.explore.support import ROUNDS, written

pytestmark = pytest.mark.filterwarnings("ignore::sgps_storm.SgpsWarning")


def layered_mdp(rng, has_cycles, rewards):
    """Within a layer, steps follow a random order of its states, or loop. Some states have no command."""
    lines = ["mdp module m t:[0..39]; s:[0..4];"]
    for layer in range(6):
        order = rng.sample(range(5), 5)
        for place, state in enumerate(order):
            inner = [f"(s'={each})" for each in order[0 if has_cycles else place + (rng.random() < 0.7) :]]
            outer = [f"(t'={later}) & (s'={rng.randrange(5)})" for later in (layer + 1, layer + 1, min(layer + 3, 6))]
            for number in range(rng.choice([0, *[1, 2, 2, 3] * 20])):
                weights = rng.choice([["1"], ["1/3", "2/3"], ["1e-20", "0.5", "(0.5-1e-20)"]])
                updates = " + ".join(f"{weight}:{rng.choice(inner + outer * 2)}" for weight in weights)
                lines.append(f"[c{number}] t={layer} & s={state} -> {updates};")
    items = [f"{action} s={rng.randrange(5)} : {rng.choice(rewards)};" for action in ("", "[c0]", "[c1]")]
    return "\n".join(
        [*lines, 'endmodule label "a" = s!=1 | t!=3; label "b" = t=6 & s>0;', "rewards", *items, "endrewards"]
    )


@pytest.mark.parametrize(("has_cycles", "rewards"), [(False, [0, 1, 2.5]), (False, [-1, 3]), (True, [0, 1])])
def test_random_mdps_against_the_whole_exact_model(tmp_path, has_cycles, rewards):
    between = 0
    for seed in range(8 * ROUNDS):
        rng = random.Random(seed)
        path = written(tmp_path, layered_mdp(rng, has_cycles, rewards))
        for form in ('P{}=? [ "a" U "b" ]', "R{}=? [ F t>=4 ]", "T{}=? [ F t>=2 ]"):
            text = form.format(rng.choice(["min", "max"]))
            try:
                expected = exact_value(path, text)
            except InputError:
                # A cycle has a negative reward.
                with pytest.raises(InputError):
                    backward.BackwardRival(task_for(path, text)).advance(0)
                continue
            found = backward.BackwardRival(task_for(path, text)).advance(0)
            assert found.lower[0] <= expected <= found.upper[0], (seed, text)
            assert found.values[0] == pytest.approx(float(expected), rel=1e-9, abs=1e-9 * (min(rewards) < 0))
            assert text[0] != "P" or (found.values[0] in (0, 1)) == (expected in (0, 1))
            between += expected not in (0, 1, math.inf)
    assert between > 8 * ROUNDS


WALK = """mdp module m t:[0..{0}]; x:[-{0}..{0}] init 0;
[] t<{0} -> 1/2:(t'=t+1) & (x'=x+1) + 1/2:(t'=t+1) & (x'=x-1); [] t<{0} -> (t'=t+1); endmodule
rewards t={0}-1 : x*x; endrewards"""


def test_it_takes_over_a_large_exploration_with_any_threads(tmp_path):
    """The mean square of a fair walk is its number of steps."""
    model = load(written(tmp_path, WALK.format(600)))
    one, three = (model_checking(model, "Rmax=? [ F t=600 ]", threads=threads) for threads in (1, 3))
    assert one.get_value(0) == three.get_value(0) == pytest.approx(599, rel=1e-12)
    assert one.stats.states == 601**2
    assert "product" not in one.stats.seconds


def test_a_probability_below_the_range_of_doubles_is_not_0(tmp_path):
    path = written(tmp_path, "mdp module m t:[0..99]; b:bool; [] t<99 -> 1e-9:(t'=t+1) + (1-1e-9):(b'=true); endmodule")
    found = backward.BackwardRival(task_for(path, "Pmax=? [ !b U t=99 ]")).advance(0)
    assert 0 < found.values[0] <= found.upper[0] < 1e-290


def test_a_program_without_progress_is_left_alone(tmp_path):
    path = written(tmp_path, "mdp module m t:[0..99]; [] t<99 -> 0.5:(t'=t+1) + 0.5:(t'=0); endmodule")
    with pytest.raises(GivenUp, match="no progress measure"):
        backward.BackwardRival(task_for(path, "Pmax=? [ F t=99 ]")).advance(0)
