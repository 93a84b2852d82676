"""Symmetries that are found, those that must not be, and the states that stand for their orbits."""

import math
import random
from itertools import pairwise, permutations

import numpy as np
import pytest

from sgps_storm.base.errors import InputError
from sgps_storm.base.options import Options
from sgps_storm.explore.merging.merging import Merging
from sgps_storm.explore.merging.symmetry.finding import find_symmetry
from sgps_storm.explore.space import Search, explore
from sgps_storm.language.syntax import Label
from tests.explore.support import ROUNDS, compiled, written
from tests.oracles.programs import KINDS
from tests.oracles.symmetric import MISSES, SHAPES, bisimilarity, symmetric_program


def reduced(program):
    """The search that keeps all labels and rewards of a compiled program, and what it has found."""
    atoms, rewards = [program.table.entry(Label(name)) for name in program.program.labels], [*program.program.rewards]
    symmetry = find_symmetry(program, atoms, rewards)
    merging = symmetry and Merging(frozenset(rewards), symmetry=symmetry)
    return Search(program, Options(threads=1), rewards=rewards, merging=merging), symmetry and symmetry.descriptions


def orbits(folder, text):
    """The number of states with the symmetry, and its description."""
    search, descriptions = reduced(compiled(written(folder, text)))
    return explore(search).model.states, descriptions


def classes_of(model):
    starts = range(model.states + 1) if model.choices is None else model.choices.tolist()
    offsets, targets, weights = model.offsets.tolist(), model.targets.tolist(), model.rates().tolist()
    gains = model.action_rewards["r"].tolist()

    def choice(row):
        edges = slice(offsets[row], offsets[row + 1])
        return gains[row], dict(zip(targets[edges], weights[edges], strict=True))

    colours = list(zip(model.labels["a"], model.labels["b"], model.state_rewards["r"], strict=True))
    return bisimilarity(colours, [list(map(choice, range(*ends))) for ends in pairwise(starts)])


@pytest.mark.parametrize("shape", SHAPES)
def test_each_state_is_bisimilar_to_its_representative(tmp_path, shape):
    for seed in range(4 * ROUNDS):
        rng, miss = random.Random(f"{shape} {seed}"), (None, *MISSES)[(seed + 2 * SHAPES.index(shape)) % 8 * (seed > 0)]
        text = symmetric_program(rng, rng.choice(KINDS), shape, miss, all_initial=True)
        program = compiled(written(tmp_path, text), exact=True)
        search, descriptions = reduced(program)
        assert descriptions or miss, text
        if descriptions:
            plain = Search(program, search.options, rewards=["r"])
            states, representatives = plain.kernel(10**6)[1][:, 0].tolist(), search.kernel(10**6)[1][:, 0].tolist()
            classes = dict(zip(states, classes_of(explore(plain).model), strict=True))
            assert [classes[each] for each in representatives] == [classes[each] for each in states], text
            assert miss or 2 * len(set(representatives)) < len(states), text


def copies(count, commands="[] x0<2 -> (x0'=x0+1);", head="mdp", variables="x0 : [0..2];", names=("x",)):
    renamed = (",".join(f"{name}0={name}{each}" for name in names) for each in range(1, count))
    lines = [f"module p{each} = p0 [{text}] endmodule" for each, text in enumerate(renamed, 1)]
    return "\n".join([head, f"module p0 {variables} {commands} endmodule", *lines, ""])


def ring(count, guard):
    modules = [
        f"module p{i} x{i} : bool; [] {guard.format(f'x{(i + 1) % count}', f'x{(i - 1) % count}')} -> (x{i}'=true);"
        f"[] true -> (x{i}'=!x{i}); endmodule"
        for i in range(count)
    ]
    return "\n".join(["mdp", *modules])


def necklaces(length):
    return sum(2 ** math.gcd(length, turn) for turn in range(length)) // length


@pytest.mark.parametrize("count", [2, 3, 7, 40, 300])
def test_copies_leave_one_state_for_each_multiset(tmp_path, count):
    variables, commands = "x0 : [0..1];", "[] x0<1 -> (x0'=x0+1);"
    assert orbits(tmp_path, copies(count, commands, variables=variables)) == (count + 1, [f"{count} copies of p0"])


def test_a_label_that_names_one_copy_leaves_it_out(tmp_path):
    assert orbits(tmp_path, copies(6) + 'label "a" = x0=2;') == (3 * math.comb(7, 2), ["5 copies of p1"])


def test_a_variable_that_never_changes_may_name_a_copy(tmp_path):
    modules = (
        f"module p{i} x{i} : [0..2]; [] x{i}<1 | (x{i}<2 & boss={i}) -> (x{i}'=x{i}+1); endmodule" for i in range(5)
    )
    assert orbits(tmp_path, "mdp global boss : [0..4] init 2;" + " ".join(modules)) == (3 * 5, ["5 copies of p0"])


def test_a_chain_of_equalities_has_no_middle(tmp_path):
    for label in ("x0=x1 & x1=x2 & x2=x3", "x0!=x1 | x1!=x2 | x3!=x2"):
        assert orbits(tmp_path, copies(4) + f'label "a" = {label};') == (math.comb(6, 2), ["4 copies of p0"])
    assert orbits(tmp_path, copies(4) + 'label "a" = x0=x1 | x1=x2 | x2=x3;')[0] == (81 + 9) // 2


@pytest.mark.parametrize("count", [5, 12])
def test_a_ring_leaves_one_state_for_each_necklace(tmp_path, count):
    assert orbits(tmp_path, ring(count, "{0}")) == (necklaces(count), [f"a ring of {count} copies of p0"])


def test_a_mirrored_ring_leaves_one_state_for_each_bracelet(tmp_path):
    assert orbits(tmp_path, ring(7, "{0} & {1}"))[0] == (necklaces(7) + 2**4) // 2


def test_a_ring_of_several_words(tmp_path):
    count = 90
    commands = (f"[] x{i}>0 -> (x{i}'=x{i}-1) & (x{(i + 1) % count}'=x{(i + 1) % count}+1);" for i in range(count))
    variables = (f"x{i} : [0..2] init {2 * (i == 0)};" for i in range(count))
    assert orbits(tmp_path, f"ctmc module net {' '.join(variables)} {' '.join(commands)} endmodule") == (
        count // 2 + 1,
        ["a ring of 90 like variables (x0, x1, x2, ...)"],
    )


def test_copies_within_copies(tmp_path):
    variables = "a0 : [0..1]; b0 : [0..1]; c0 : [0..1];"
    commands = " ".join(f"[] {name}0=0 -> a0+b0+c0+1 : ({name}0'=1);" for name in "abc")
    assert orbits(tmp_path, copies(4, commands, "ctmc", variables, "abc"))[0] == math.comb(4 + 3, 3)


def test_values_are_exchanged_with_the_variables_that_they_name(tmp_path):
    count = 5
    text = f"""dtmc module m seen : [0..{count}] init {count}; {" ".join(f"n{i} : [0..2];" for i in range(count))}
        [] seen={count} -> {" + ".join(f"1/{count} : (seen'={i})" for i in range(count))};
        {" ".join(f"[] seen={i} -> (n{i}'=min(n{i}+1,2)) & (seen'={count});" for i in range(count))} endmodule"""
    states, descriptions = orbits(tmp_path, text)
    assert (states, descriptions) == (math.comb(7, 2) + 3 * math.comb(6, 2), ["5 like variables (n0, n1, n2, ...)"])


def test_copies_may_number_their_locations_differently(tmp_path):
    modules = [
        f"module p{i} x{i} : [0..2] init {a}; [] x{i}={a} -> 1 : (x{i}'={b}); [] x{i}={b} -> 2 : (x{i}'={c});"
        f"[] x{i}={c} -> 3 : (x{i}'={a}); endmodule"
        for i, (a, b, c) in enumerate(permutations(range(3)))
    ]
    assert orbits(tmp_path, "\n".join(["ctmc", *modules])) == (math.comb(8, 2), ["6 copies of p0"])


def test_blocks_of_more_than_a_word(tmp_path):
    variables = " ".join(f"{name}0 : [0..{2**40}];" for name in "xy")
    commands = "[] x0<1 -> (x0'=x0+1); [] x0=1 & y0<1 -> (y0'=y0+1);"
    assert orbits(tmp_path, copies(4, commands, "mdp", variables, "xy"))[0] == math.comb(6, 2)


def test_a_variable_for_each_pair_of_processes(tmp_path):
    def graphs(count):
        pairs = [(i, j) for i in range(count) for j in range(i)]
        degrees = ["+".join(f"e{i}{j}" for i, j in pairs if each in (i, j)) for each in range(count)]
        commands = (f"[] e{i}{j}=0 -> 1+({degrees[i]})*({degrees[j]}) : (e{i}{j}'=1);" for i, j in pairs)
        return f"ctmc module m {' '.join(f'e{i}{j} : [0..1];' for i, j in pairs)} {' '.join(commands)} endmodule"

    # These are the numbers of unlabelled graphs. The group of six processes is too large to list.
    assert orbits(tmp_path, graphs(5))[0] == 34
    assert 156 <= orbits(tmp_path, graphs(6))[0] < 2**15 / 50


@pytest.mark.parametrize(
    "one, other",
    [
        ("[] true -> (x'=min(x+1,2));", "[] true -> (y'=y+1);"),
        ("[] true -> (x'=2);", "[] true -> (y'=3);"),
        ("[] x=0 | mod(4,x)=0 -> (x'=1);", "[] mod(4,y)=0 | y=0 -> (y'=1);"),
        ("[] x=0 -> 0.5 : (x'=1) + 0.5 : true;", "[] y=0 -> 0.5 : (y'=1) + 0.4 : true;"),
    ],
)
def test_a_copy_with_a_fault_is_no_copy(tmp_path, one, other):
    text = f"mdp module p x : [0..2]; {one} endmodule module q y : [0..2]; {other} endmodule"
    search, descriptions = reduced(compiled(written(tmp_path, text)))
    assert not descriptions
    with pytest.raises(InputError, match="y="):
        explore(search)


def test_a_fault_of_all_copies_is_met(tmp_path):
    search, descriptions = reduced(compiled(written(tmp_path, copies(5, "[] true -> (x0'=x0+1);"))))
    assert descriptions == ["5 copies of p0"]
    with pytest.raises(InputError, match="out of its range"):
        explore(search)


def test_a_command_that_stands_twice_counts_twice(tmp_path):
    text = "ctmc module m x : bool; y : bool; [] !x -> (x'=true); [] !y -> (y'=true); [] !y -> (y'=true); endmodule"
    assert orbits(tmp_path, text) == (4, None)


def test_variables_with_very_many_values_in_all_are_taken_for_numbers(tmp_path):
    """Each value of a name is a node of the normal form, for each variable that it is copied to."""
    count = 12
    variables = " ".join(f"q{i} : [0..1000];" for i in range(count))
    turns = ("&".join(f"(q{i}'=q{(i + by) % count})" for i in range(count)) for by in range(1, count))
    text = f"mdp module m {variables} {' '.join(f'[] true -> {each};' for each in turns)} endmodule"
    symmetry = find_symmetry(compiled(written(tmp_path, text)), [], [])
    assert len(symmetry.form.keys) < 1000
    assert f"{count} like variables" in symmetry.descriptions[0]


def test_the_threads_do_not_change_the_states(tmp_path):
    search, _ = reduced(compiled(written(tmp_path, ring(17, "{0}"))))
    one, two = (explore(Search(search.compiled, Options(threads=each), merging=search.merging)) for each in (1, 2))
    assert one.model.states == necklaces(17)
    assert np.array_equal(one.model.targets, two.model.targets)
