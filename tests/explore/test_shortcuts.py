"""Steps that lead past silent locations keep every value that does not count steps, and every fault."""

import random
from fractions import Fraction
from math import comb

import pytest

from sgps_storm.base.options import Options
from tests.check.test_merging import FORCED, PLAIN, outcomes
from tests.explore.support import ROUNDS, written
from tests.oracles.close import close
from tests.oracles.sequential import sequential_program

STUTTERING = [
    'P{0}=? [ F "a" ]',
    'P{0}=? [ !"b" U "a" ]',
    'P{0}=? [ (G F "a") | (F G "b") ]',
    'R{0}=? [ F "a" | "b" ]',
    "R{0}=? [ C ]",
    'P{0}=? [ F "deadlock" ]',
    'P{0}=? [ F "b" & P{0}>0.3337 [ F "a" ] ]',
    'filter(max, P{0}=? [ F "a" ], !"b")',
]
COUNTING = ['P{0}=? [ F<=4 "a" ]', 'P{0}=? [ X X "b" ]', 'T{0}=? [ F "a" | "b" ]', "R{0}=? [ C<=5 ]"]


def is_shortcut(stats):
    return any("silent" in each for each in stats.merged)


@pytest.mark.parametrize("kind", ["dtmc", "mdp"])
def test_random_programs_against_the_exact_value_without_shortcuts(tmp_path, kind):
    shortcut = 0
    for seed in range(12 * ROUNDS):
        rng = random.Random(f"{kind} {seed}")
        path, is_exact = written(tmp_path, sequential_program(rng, kind)), seed % 3 == 0
        properties = [each.format(rng.choice(["min", "max"]) * (kind == "mdp")) for each in STUTTERING + COUNTING]
        both = outcomes(path, properties, PLAIN, exact=True), outcomes(path, properties, FORCED, is_exact)
        for text, (value, real), (found, stats) in zip(properties, *both, strict=True):
            assert (stats is None) == (real is None), (seed, text)
            if real:
                assert found == (value if is_exact else close(list(map(float, value)), 1e-9)), (seed, text)
                shortcut += is_shortcut(stats)
    assert shortcut >= 12 * ROUNDS


def collector(coupons, draws):
    """Each round draws some coupons, and then ticks them off one after another."""
    lines = ["dtmc module m", f"pc : [0..{draws + 2 * coupons + 1}];"]
    lines += [f"d{i} : [0..{coupons - 1}];" for i in range(draws)] + [f"c{i} : bool;" for i in range(coupons)]
    for i in range(draws):
        lines.append(
            f"[] pc={i} -> " + "+".join(f"1/{coupons} : (d{i}'={k})&(pc'={i + 1})" for k in range(coupons)) + ";"
        )
    for k in range(coupons):
        at, drawn = draws + 2 * k, "|".join(f"d{i}={k}" for i in range(draws))
        lines += [f"[] pc={at} & ({drawn}) -> (pc'={at + 1});", f"[] pc={at} & !({drawn}) -> (pc'={at + 2});"]
        lines.append(f"[] pc={at + 1} -> (c{k}'=true) & (pc'={at + 2});")
    end = draws + 2 * coupons
    lines += [f"[] pc={end} -> (pc'=0);", "endmodule", f"rewards pc={end} : 1; endrewards"]
    return "\n".join([*lines, f'label "all" = pc=0 & {"&".join(f"c{k}" for k in range(coupons))};'])


def test_shortcuts_show_the_symmetry_that_an_order_of_tests_hides(tmp_path):
    coupons, draws = 24, 3
    [(found, stats)] = outcomes(written(tmp_path, collector(coupons, draws)), ['R=? [ F "all" ]'], Options())
    misses = ((k, Fraction(coupons - k, coupons) ** draws) for k in range(1, coupons + 1))
    assert found == close([float(sum((-1) ** (k + 1) * comb(coupons, k) / (1 - miss) for k, miss in misses))], 1e-11)
    assert stats.states < 2000
    assert f"{2 * coupons} silent locations of pc skipped" in stats.merged


@pytest.mark.parametrize(
    "commands",
    [
        "[] pc=0 -> (x'=x+3) & (pc'=1); [] pc=1 -> (x'=0) & (pc'=2);",
        "[] pc=0 -> (pc'=1); [] pc=1 -> (x'=x+3) & (pc'=3); [] pc=3 -> (x'=0) & (pc'=2);",
    ],
)
def test_a_value_out_of_range_is_met_though_it_is_overwritten(tmp_path, commands):
    path = written(tmp_path, f"dtmc module m pc : [0..3]; x : [0..2]; {commands} [] pc=2 -> true; endmodule")
    [(error, _)] = outcomes(path, ["P=? [ F pc=2 ]"], FORCED)
    assert "takes x to 3" in error


def test_a_fault_of_the_guard_of_another_location_is_met(tmp_path):
    """The counter is too wide for a table, so the conjuncts are evaluated in their order."""
    commands = "[] pc=0 -> (x'=0) & (pc'=1); [] pc=1 -> (x'=1) & (pc'=2); [] mod(2,x)=0 & pc=2 -> (pc'=3);"
    path = written(tmp_path, f"dtmc module m pc : [0..99999]; x : [0..2] init 1; {commands} endmodule")
    for options in (PLAIN, FORCED):
        [(error, _)] = outcomes(path, ["P=? [ F pc=3 ]"], options)
        assert "division by zero" in error


def test_an_atom_that_holds_only_on_the_way_is_seen(tmp_path):
    commands = "[] pc=0 -> (pc'=1); [] pc=1 -> (x'=1) & (pc'=2); [] pc=2 -> (x'=0) & (pc'=3); [] pc=3 -> (pc'=4);"
    path = written(tmp_path, f"dtmc module m pc : [0..4]; x : [0..1]; {commands} [] pc=4 -> true; endmodule")
    [(found, stats)] = outcomes(path, ["P=? [ (F x=1) & (F G x=0) ]"], FORCED)
    assert found == [1]
    assert is_shortcut(stats)
