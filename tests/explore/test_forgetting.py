"""The variables that are found to be dead, and those that must not be."""

import random

import numpy as np
import pytest

from sgps_storm.base.options import Options
from sgps_storm.explore.merging.forgetting import find_forgetting
from sgps_storm.explore.merging.merging import Merging
from sgps_storm.explore.observer import until
from sgps_storm.explore.space import Search, explore
from sgps_storm.language.syntax import Label
from tests.explore.support import ROUNDS, compiled, written
from tests.explore.test_symmetry import classes_of
from tests.oracles.forgetful import forgetful_program
from tests.oracles.programs import KINDS


def forgetful(program, observer=None):
    """The search that keeps all labels and rewards of a compiled program."""
    atoms, rewards = [program.table.entry(Label(name)) for name in program.program.labels], [*program.program.rewards]
    forgetting = find_forgetting(program, [*atoms, *(observer.atoms if observer else ())], rewards, observer)
    merging = forgetting and Merging(frozenset(rewards), forgetting)
    return Search(program, Options(threads=1), observer, rewards, merging=merging)


@pytest.mark.parametrize("kind", KINDS)
def test_each_state_is_bisimilar_to_its_representative(tmp_path, kind):
    merged = 0
    for seed in range(2 * ROUNDS):
        text = forgetful_program(random.Random(f"{kind} {seed}"), kind, initial="true")
        search = forgetful(program := compiled(written(tmp_path, text), exact=True))
        plain = Search(program, search.options, rewards=["r"])
        states, representatives = plain.kernel(10**6)[1][:, 0].tolist(), search.kernel(10**6)[1][:, 0].tolist()
        classes = dict(zip(states, classes_of(explore(plain).model), strict=True))
        assert [classes[each] for each in representatives] == [classes[each] for each in states], text
        merged += 2 * len(set(representatives)) < len(states)
    assert merged


def resets_at(folder, commands, rest="", value=1):
    """Whether x is forgotten in the state with c=value and x=2."""
    text = f"mdp module m c:[0..3]; x:[0..3]; y:[0..3]; {commands} endmodule {rest} init c={value} & x=2 & y=0 endinit"
    search = forgetful(compiled(written(folder, text)))
    kernel, initial = search.kernel(100)
    word, shift, mask, _ = kernel.field(1)
    return int(initial[0, word]) >> shift & mask == 0


READ_FIRST = "[] c=0 & x>1 -> (c'=1);"
OTHER = "module n z:[0..1]; {} endmodule"
DEAD = [
    ("", ""),
    ("[] c=1 -> (c'=0) & (x'=1);", ""),
    ("[] c=1 -> 0.5:(c'=0) & (x'=1) + 0.5:(c'=2);", ""),
    ("[] c=1 -> (y'=x) & (c'=2); [] c=2 -> (y'=0) & (c'=3); [] c=3 & y>0 -> true;", ""),
    ("[] c=1 -> (c'=min(c+1,3));", ""),
    ("[] c=1 -> (x'=x<3 ? x+1 : 0);", ""),
    ("[] c=1 & y<2 -> (x'=min(x,1)+y+1);", ""),
    ("[] c=1 & y>0 -> (x'=mod(x,y));", ""),
    ("[] c=1 | x=1 & c=0 -> true;", ""),
    ("[] c=1 -> (c=1 ? 1 : x):true;", ""),
    ("[a] c=0 -> true;", OTHER.format("[a] x=1 -> (z'=1);")),
    ("", 'label "a" = c=0 & x=1; rewards "r" c=0 : x; [] c=0 : x; endrewards'),
]
LIVE = [
    ("[] c=1 -> (c'=0);", ""),
    ("[] c=1 -> 0.5:(c'=0) & (x'=1) + 0.5:(c'=0);", ""),
    ("[] c=1 -> (y'=x) & (c'=2); [] c=2 -> (c'=3); [] c=3 & y>0 -> true;", ""),
    ("[] c=1 -> (c'=y);", ""),
    ("[] c=1 -> (c'=max(x,2));", ""),
    ("[] c=1 & x>0 -> true;", ""),
    ("[] c=1 -> x/3:(c'=2) + 1-x/3:(c'=3);", ""),
    ("[] c=1 -> (x'=x+1);", ""),
    ("[] c=1 -> (x'=x<=3 ? x+1 : 0);", ""),
    ("[] c=1 -> (y'=mod(2,x));", ""),
    ("[] c=1 -> (y'=min(1, x*4611686018427387903));", ""),
    ("[] c=1 -> (y'=min(1, floor(1/x)));", ""),
    ("[] mod(2,x)<5 & c=0 -> true;", ""),
    ("[a] c=1 -> true;", OTHER.format("[a] x=1 -> (z'=1);")),
    ("[a] c=0 -> true;", OTHER.format("[a] mod(2,x)<5 -> true;")),
    ("", OTHER.format("[] x=1 -> (z'=1);")),
    ("", 'label "a" = c=1 & x=1;'),
    ("", 'rewards "r" c=1 : x; endrewards'),
    ("[a] c=1 -> (c'=2);", 'rewards "r" [a] true : x; endrewards'),
]


@pytest.mark.parametrize(("commands", "rest"), DEAD + LIVE)
def test_dead_variables_and_near_misses(tmp_path, commands, rest):
    assert resets_at(tmp_path, READ_FIRST + commands, rest) == ((commands, rest) in DEAD)


@pytest.mark.parametrize(("second", "is_dead"), [("(x'=2)", True), ("true", False)])
def test_a_move_overwrites_only_what_each_choice_of_a_part_does(tmp_path, second, is_dead):
    text = f"""mdp module m c:[0..1]; [a] c=1 -> (c'=0); [] c=0 & x=1 -> (c'=1); endmodule
    module n x:[0..2]; [a] true -> (x'=1); [a] true -> {second}; endmodule"""
    assert (forgetful(compiled(written(tmp_path, text))).merging is not None) == is_dead


def test_of_two_variables_that_are_dead_given_each_other_one_stays(tmp_path):
    text = "mdp module m c:[0..1] init 1; x:[0..1] init 1; [] x=1 | c=1 -> true; endmodule"
    search = forgetful(compiled(written(tmp_path, text)))
    assert search.merging.descriptions == ["c and x forgotten while dead"]
    assert explore(search).deadlocks == 0


def test_a_road_without_return_forgets_what_lies_behind(tmp_path):
    length = 1000
    commands = (
        f"s{i}:bool init true; [] at={i} & s{i} -> (s{i}'=false); [] at={i} -> (at'={i + 1});" for i in range(length)
    )
    search = forgetful(compiled(written(tmp_path, f"mdp module m at:[0..{length}]; {' '.join(commands)} endmodule")))
    assert search.merging.descriptions == [f"s0, s1, s2 and {length - 3} more forgotten while dead"]
    assert explore(search, 10 * length).model.states == 2 * length + 1


def test_decided_states_forget_all_but_their_atoms(tmp_path):
    text = """dtmc module m x:[0..9]; won:bool; [] x<9 -> 0.5:(x'=x+1) + 0.5:(won'=true); endmodule label "a" = won;"""
    program = compiled(written(tmp_path, text))
    assert forgetful(program).merging is None
    search = forgetful(program, until(program.table.literal(True), program.table.entry(Label("a"))))
    space = explore(search)
    assert (space.model.states, np.count_nonzero(space.truths(search.observer.atoms[1]))) == (11, 1)
