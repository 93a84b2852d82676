"""Properties on models that the command builds."""

import itertools
import math
import random

import numpy as np
import pytest
import stormpy

from sgps_storm.base.errors import InputError
from tests.oracles.close import close

# A fair walk on 0..4 that stops at both ends: it reaches 4 from x with probability x/4.
WALK = """dtmc const N = 4; formula inner = x>0 & x<N;
module walk x:[0..N] init 1; [] inner -> 0.5:(x'=x-1) + 0.5:(x'=x+1); endmodule
label "top" = x=N; rewards "steps" inner : 1; endrewards rewards "height" true : x; endrewards
"""
EVENTUALLY_A = (
    'HOA: v1 States: 2 Start: 0 AP: 1 "a" Acceptance: 1 Inf(0) --BODY-- State: 0 [t] 0 [0] 1 State: 1 {0} [t] 1 --END--'
)


@pytest.mark.parametrize(
    ("query", "value"),
    [
        ('filter(avg, P=? [ F "top" ], inner)', 0.5),
        ('filter(sum, P=? [ F "top" ])', 2.5),
        ('filter(count, P>=0.5 [ F "top" ])', 3),
        ('filter(first, P=? [ F "top" ], x!=1)', 0),
        ('filter(state, x, filter(argmax, P=? [ F "top" ], inner))', 3),
        ('filter(range, P=? [ F "top" ], inner)', [0.25, 0.75]),
        ('filter(printall, P=? [ F "top" ])', 0.25),
        ('P=? [ F "top" {inner}{max} ]', 0.75),
        ('P>0.3 [ F "top" {x>1} ]', True),
        ('P=? [ F "top" ] * N - min(x)', 0),
        ('P=? [ F "top" || X x=2 ]', 0.5),
        ('P=? [ F "deadlock" & x>0 ]', 0.25),
        ('P=? [ X F "init" ]', 1 / 3),
        ('P=? [ F inner & P>0.7 [ F "top" ] ]', 1 / 3),
        ('"p": P=? [ F "top" ] + 0', 0.25),
        ("R=? [ F !inner ]", 3),
        ("R{2}=? [ I=5 ]", 1),
        ('R{"height"}=? [ S ] + P=? [ F "deadlock" & x=0 ]', 1.75),
        ('R=? [ F "top" ]', math.inf),
        ('S=? [ "top" ]', 0.25),
        ("S=? [ P>0 [ inner U[1,3] true ] ]", 0),
        ("E [ G inner ]", True),
        ("A [ F !inner ]", False),
        ("A [ (G F x=3) => (G F x=2) ]", True),
        ("E [ (F G x>1) & (G F x=2) & (G F x=3) ]", True),
        ('E [ (F x=0) & (F "top") ]', False),
        ('filter(count, E [ F<=2 "top" ])', 3),
        ('P=? [ X A [ G !"top" ] ]', 0.5),
    ],
)
def test_a_query_on_a_walk(check, query, value):
    assert check(WALK, query) == close(value, rel=2e-6)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("P=? [ F<0 x=1 ]", "empty range"),
        ("P=? [ G[2,1] x=1 ]", "empty range"),
        ("P=? [ F<=N/3 x=1 ]", "whole number"),
        ("filter(state, x, inner)", "exactly one"),
        ("R=? [ G X x=0 ]", "co-safe"),
        ('P=? [ F "tpo" ]', 'mean "top"'),
        ("const k; P=? [ F<=k x=1 ]", "--constants k="),
        ("P=? [ x=1 U x=2 U x=3 ]", "parentheses"),
    ],
)
def test_a_wrong_query_is_refused(check, query, message):
    with pytest.raises(InputError, match=message):
        check(WALK, query)


def test_prisms_dialect_chains_until_to_the_right(check):
    assert check(WALK, "P=? [ x=1 U x=2 U x=3 ]", dialect="prism") == 0.25


def test_an_automaton_inside_a_property(check):
    check.write("f.hoa", EVENTUALLY_A)
    text = """label "a" = x=0; P=? [ HOA: {"f.hoa", "a" <- x=N} ]; P=? [ HOA: {"f.hoa", "a" -> "top"} ];
        P=? [ HOA: {"$MODEL_DIR/f.hoa"} ]; P=? [ (X x=2) & !HOA: {"f.hoa"} ]"""
    assert check.all(WALK, check.write("walk.props", text)) == close([0.25, 0.25, 0.75, 0.25], rel=1e-6)


def test_several_initial_states(check):
    model = WALK.replace(" init 1", "") + "init inner endinit"
    text = (
        'P=? [ F "top" ]; P>0.3 [ F "top" ]; P>0.2 [ F "top" ]; filter(max, P=? [ F "top" ], "init"); P=? [ F !inner ]'
    )
    assert check.all(model, text) == [[0.25, 0.75], False, True, 0.75, 1]


def test_a_wrong_property_does_not_spoil_the_others(check):
    *errors, value = check.all(WALK, 'P=? [ F y=1 ]; P=? [ F "none" ]; P=? [ F & ]; P=? [ F<0 true ]; P=? [ F "top" ]')
    assert [isinstance(error, InputError) for error in errors] == [True] * 4
    assert value == 0.25


def test_the_cut_changes_no_value_and_builds_no_more_than_storm(check):
    model = WALK.replace("N = 4", "N = 7")
    program = stormpy.parse_prism_program(check.write("plain.prism", model))
    conditions = [
        "x=3",
        "x<5",
        '"top"',
        '!"top"',
        '"deadlock"',
        '"init"',
        '(x>1 & !"top")',
        "(P>0.3 [ F x=6 ])",
        "true",
    ]
    paths = ["F {1}", "{0} U {1}", "{0} U<=4 {1}", "F[0,4] {1}", "F[3,5] {1}", "G {1}", "{0} U (X {1})"]
    heads = ["P=? [ {} ]", "P>0.3 [ {} ]", 'filter(max, P=? [ {} ], "init")']
    cases = random.Random(1).sample(list(itertools.product(heads, paths, conditions, conditions)), 70)
    queries = [head.format(path.format(*operands)) for head, path, *operands in cases]
    queries += ['R{"steps"}=? [ F x=3 | x=0 ]', 'P=? [ F{"steps"}<=3 x=3 ]']
    for query, whole in zip(queries, check.all(model, ";".join(queries)), strict=True):
        assert check(model, query) == close(whole, rel=2e-6), query
        if "[3,5]" not in query and "P>0.3 [ F x=6" not in query:
            assert check.states <= stormpy.build_model(program, stormpy.parse_properties(query, program)).nr_states, (
                query
            )


def _commands(rows):
    return " ".join(
        f"[] s={state} -> " + " + ".join(f"{weight}:(s'={target})" for target, weight in enumerate(row) if weight) + ";"
        for state, row in rows
        if any(row)
    )


def _transient(rates, active, time):
    generator = (rates - np.diag(rates.sum(axis=1))) * active[:, None] * time / 2**10
    step = sum(np.linalg.matrix_power(generator, power) / math.factorial(power) for power in range(12))
    return np.linalg.matrix_power(step, 2**10)


def _timed_until(rates, left, right, lower, upper):
    late = _transient(rates, left & ~right, 500 if upper is None else upper - lower) @ right
    return (_transient(rates, left, lower) @ (late * left) if lower else late)[0]


@pytest.mark.parametrize("seed", range(6))
def test_time_bounds_against_the_matrix_exponential(check, seed):
    generator = np.random.default_rng(seed)
    rates = generator.integers(0, 4, (4, 4)) * (generator.random((4, 4)) < 0.7)
    left, right, anywhere = np.array([True, seed > 1, True, False]), generator.random(4) < 0.5, np.ones(4, bool)
    model = f"ctmc module m s:[0..3]; {_commands(enumerate(rates))} endmodule"
    for name, mask in (("a", left), ("b", right)):
        model += f' label "{name}" = false' + "".join(f" | s={state}" for state in np.flatnonzero(mask)) + ";"
    bounds = {"<=0.5": (0, 0.5), "<1/2": (0, 0.5), ">=0.3": (0.3, None), ">0.3": (0.3, None), ">=0": (0, None)}
    bounds |= {"[0.2,0.7]": (0.2, 0.7), "=0.4": (0.4, 0.4), "[0,1]": (0, 1), "<=0": (0, 0)}
    expected = {}
    for bound, ends in bounds.items():
        expected[f'"a" U{bound} "b"'] = _timed_until(rates, left, right, *ends)
        expected[f'F{bound} "b"'] = _timed_until(rates, anywhere, right, *ends)
        expected[f'G{bound} "a"'] = expected[f'!(F{bound} !"a")'] = 1 - _timed_until(rates, anywhere, ~left, *ends)
        expected[f'"b" R{bound} "a"'] = 1 - _timed_until(rates, ~right, ~left, *ends)
        expected[f'"a" W{bound} "b"'] = 1 - _timed_until(rates, left & ~right, ~left & ~right, *ends)
    values = check.all(model, ";".join(f"P=? [ {path} ]" for path in expected))
    assert dict(zip(expected, values, strict=True)) == pytest.approx(expected, abs=2e-6)


def test_a_reward_at_one_instant(check):
    model = "ctmc module m up:bool init true; [] up -> 2:(up'=false); endmodule rewards up:1; !up:0.01; endrewards"
    values = check.all(model, "R=? [ I=1.5 ]; R=? [ C<=0 ]")
    assert values == close([0.01 + 0.99 * math.exp(-3), 0], rel=2e-6)


def test_staying_for_a_long_time_keeps_its_digits(check):
    model = "ctmc module m up:bool init true; [] up -> 2:(up'=false); endmodule"
    assert check(model, "P=? [ G<=15 up ]") == close(math.exp(-30), rel=1e-5)
    assert check.all(model, "P>0.3 [ G<=0.5 up ]; P>0.4 [ G<=0.5 up ]; P=? [ F P<0.3 [ G<=0.5 up ] ]") == [
        True,
        False,
        1,
    ]
    with pytest.raises(InputError, match="--exact"):
        check(model, "P=? [ F<=1 !up ]", exact=True)
    with pytest.raises(InputError, match="whole path formula"):
        check(model, "P=? [ X F<=1 up ]")


@pytest.mark.parametrize("seed", range(4))
def test_step_bounds_on_an_mdp_against_stepping_back(check, seed):
    generator = np.random.default_rng(seed)
    choices = generator.multinomial(4, [0.25] * 4, (2, 4)) / 4
    model = f"mdp module m s:[0..3]; {' '.join(_commands(enumerate(rows)) for rows in choices)} endmodule"
    left, right = np.arange(4) != 2, np.arange(4) >= 2
    for (name, best), (lower, upper) in itertools.product((("min", np.min), ("max", np.max)), ((0, 3), (2, 4), (3, 3))):
        values, stays = right * 1.0, left * 1.0
        for step in reversed(range(upper)):
            values = np.where(right & (step >= lower), 1, left * best(choices @ values, axis=0))
            stays = np.where(~left & (step >= lower), 0, best(choices @ stays, axis=0))
        queries = f"P{name}=? [ s!=2 U[{lower},{upper}] s>=2 ]; P{name}=? [ G[{lower},{upper}] s!=2 ]"
        assert check.all(model, queries) == pytest.approx([values[0], stays[0]], abs=2e-6)
