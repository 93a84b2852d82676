"""Random MDPs: values against all policies and against Storm in exact arithmetic, and each policy on its own chain."""

import os
import random
import re
from fractions import Fraction
from math import inf

import pytest
import stormpy

import sgps_storm
from tests.oracles.chains import fairness_formula, random_formula, storm_values
from tests.oracles.close import close
from tests.oracles.equations import gauss
from tests.oracles.mdps import PlainMdp, by_enumeration, random_mdp, stepped, stiff_band, with_memory
from tests.oracles.rewards import reachable, total, until
from tests.solve.support import NOTHING_WORKS, checked, tangled_mdp

ROUNDS = int(os.environ.get("SGPS_RANDOM_ROUNDS", "1"))
BEST = {"min": min, "max": max}
both_directions = pytest.mark.parametrize("direction", BEST)


def seeds(count):
    return pytest.mark.parametrize("seed", range(count * ROUNDS))


def exactly(number):
    return inf if "inf" in str(number) else Fraction(str(number))


def chance(rows, goal):
    hopeful = [bool(found & goal) for found in reachable(rows)]
    ends = [state in goal or not hopeful[state] for state in range(len(rows))]
    return gauss(
        [{} if end else row for end, row in zip(ends, rows, strict=True)], [int(s in goal) for s in range(len(rows))]
    )


def assert_optimal(mdp, text, expected, *, reduces=True):
    """In both arithmetics: the values, their bounds, the policy's own value, and Storm's on the reduced MDP."""
    at_start = [expected[state] for state in mdp.initial]
    for exact in (False, True):
        model, read = mdp.build(exact), exactly if exact else float
        want = (lambda values: values) if exact else lambda values: close(list(map(float, values)))
        result = sgps_storm.model_checking(model, text)
        assert result.stats.delegated is None
        assert [read(result.get_value(state)) for state in mdp.initial] == want(at_start)
        again = sgps_storm.model_checking(result.induced, re.sub("min|max", "", text, count=1))
        assert [read(again.get_value(state)) for state in result.induced.initial_states] == want(at_start)
        assert [read(result.get_value(state)) for state in range(len(expected))] == want(expected)
        for state, value in enumerate(() if exact else expected):
            assert result.get_lower_bound(state) <= value <= result.get_upper_bound(state)
    for arguments in ({}, {"keep": [2]}) if reduces else ():
        reduction = sgps_storm.preprocess(model, text, **arguments)
        assert reduction.model.model_type == stormpy.models.ModelType.MDP
        theirs = stormpy.model_checking(reduction.model, reduction.property)
        for old, new in (reduction.initial_states | reduction.kept_states).items():
            assert exactly(theirs.get_value(new)) == expected[old]


@both_directions
@seeds(30)
def test_against_every_policy(seed, direction):
    mdp = random_mdp(random.Random(seed), 5)
    goal = mdp.labels["a"]
    for text, values_of in [
        (f'P{direction}=? [ F "a" ]', lambda rows, _: chance(rows, goal)),
        (f'R{direction}=? [ F "a" ]', lambda rows, gains: until(rows, gains, goal)),
        (f"R{direction}=? [ C ]", total),
    ]:
        assert_optimal(mdp, text, by_enumeration(mdp.choices, mdp.gains(), values_of, BEST[direction]))


@both_directions
@seeds(8)
def test_against_every_policy_on_the_product(seed, direction):
    mdp = random_mdp(random.Random(seed), 3)
    choices, starts, goal = with_memory(mdp, "a", "b")
    for operator, values_of in [("P", lambda rows, _: chance(rows, goal)), ("R", lambda *both: until(*both, goal))]:
        values = by_enumeration(choices, mdp.gains() * 2, values_of, BEST[direction])
        assert_optimal(mdp, f'{operator}{direction}=? [ F ("a" & (F "b")) ]', [values[start] for start in starts])


def formula_with_storms_optima(mdp, draw):
    """Storm rejects some of the automata that it makes itself. Then another formula is drawn."""
    model = mdp.build(exact=True)
    for _ in range(20):
        formula = re.sub(r'\(F<=2 ("\w")\)', r"(\1 | (X (\1 | (X \1))))", draw()).replace("F<=2", "X")
        try:
            return formula, {each: storm_values(model, f"P{each}=? [ (X true) & ({formula}) ]") for each in BEST}
        except RuntimeError as error:
            if "acc-name" not in str(error):
                raise
    pytest.fail("Storm takes none of 20 formulas")


@seeds(75)
def test_ltl_against_storm(seed):
    rng = random.Random(seed)
    mdp, draw = random_mdp(rng, 12), fairness_formula if seed % 3 == 0 else random_formula
    formula, optima = formula_with_storms_optima(mdp, lambda: draw(rng))
    for direction, expected in optima.items():
        assert_optimal(mdp, f"P{direction}=? [ {formula} ]", expected, reduces=seed % 4 == 0)
        for comparison, holds in {">=1": lambda value: value == 1, ">0": bool}.items():
            result = sgps_storm.model_checking(mdp.build(), f"P{direction}{comparison} [ {formula} ]")
            assert [result[state] for state in range(len(expected))] == list(map(holds, expected))


@both_directions
@seeds(12)
def test_larger_rewards_against_storm(seed, direction):
    mdp = random_mdp(random.Random(seed), 150, pool=(0, 1, 1, 2))
    mdp.labels["a"] = {*range(len(mdp.choices) - 3, len(mdp.choices)), 5} & {*range(len(mdp.choices))}
    text = f'R{direction}=? [ F "a" ]'
    theirs = stormpy.model_checking(mdp.build(exact=True), stormpy.parse_property(text))
    assert_optimal(mdp, text, [exactly(theirs.get_value(state)) for state in range(len(mdp.choices))])


@seeds(12)
def test_doubles_against_rationals_on_large_stiff_components(seed):
    mdp = stiff_band(random.Random(seed))
    for text in ('Pmin=? [ F "a" ]', 'Pmax=? [ F "a" ]', 'Rmin=? [ F "b" ]', "Rmax=? [ C ]"):
        exact = sgps_storm.model_checking(mdp.build(exact=True), text)
        assert_optimal(mdp, text, [exactly(exact.get_value(state)) for state in range(len(mdp.choices))], reduces=False)


@seeds(20)
def test_a_program_is_explored_only_up_to_the_verdict(seed, tmp_path):
    rng = random.Random(seed)
    mdp = random_mdp(rng, 10)
    (tmp_path / "m.prism").write_text(mdp.program())
    for direction in BEST:
        for text in (f"P{direction}=? [ {random_formula(rng)} ]", f'R{direction}=? [ F ("a" & (X (F "b"))) ]'):
            result = sgps_storm.model_checking(sgps_storm.load(tmp_path / "m.prism"), text)
            expected = close(sgps_storm.model_checking(mdp.build(), text).get_value(0))
            assert result.get_value(0) == expected
            assert sgps_storm.model_checking(result.induced, text.replace(direction, "", 1)).get_value(0) == expected


@both_directions
@seeds(12)
def test_step_bounds(seed, direction):
    rng = random.Random(seed)
    mdp, steps, best = random_mdp(rng, pool=(0, 1, 2, 5)), seed % 5, BEST[direction]
    goal, zeros = mdp.labels["a"], [0] * len(mdp.choices)
    absorbing = [[{state: 1}] * len(rows) if state in goal else rows for state, rows in enumerate(mdp.choices)]
    free, inside = [[0] * len(rows) for rows in mdp.choices], [int(state in goal) for state in range(len(zeros))]
    reached = stepped(absorbing, free, inside, steps, best)
    missed = stepped(absorbing, free, [1 - each for each in inside], steps, best)
    assert_optimal(mdp, f'P{direction}=? [ F<={steps} "a" ]', reached)
    assert_optimal(mdp, f'P{direction}=? [ G<={steps} !"a" ]', missed, reduces=False)
    assert_optimal(mdp, f'P{direction}=? [ F[2,{steps + 2}] "a" ]', stepped(mdp.choices, free, reached, 2, best))
    assert_optimal(mdp, f"R{direction}=? [ C<={steps} ]", stepped(mdp.choices, mdp.gains(), zeros, steps, best))
    assert_optimal(mdp, f"R{direction}=? [ I={steps} ]", stepped(mdp.choices, free, mdp.in_states, steps, best))


@both_directions
@seeds(5)
def test_negative_rewards_with_a_step_bound(seed, direction):
    mdp = random_mdp(random.Random(seed), pool=(-3, 0, 1, 2))
    mdp.in_rows[0][0], mdp.labels["a"] = -9, {1}
    expected = stepped(mdp.choices, mdp.gains(), [0] * len(mdp.choices), 6, BEST[direction])
    result = sgps_storm.model_checking(mdp.build(exact=True), f"R{direction}=? [ C<=6 ]")
    assert [exactly(result.get_value(state)) for state in range(len(expected))] == expected
    assert exactly(sgps_storm.model_checking(result.induced, "R=? [ C<=6 ]").get_value(0)) == expected[0]


@seeds(15)
def test_nesting_filters_and_quantifiers(seed):
    mdp = random_mdp(random.Random(seed))
    model, theirs, states = mdp.build(), mdp.build(exact=True), range(len(mdp.choices))
    for text in ('Pmax=? [ P>=0.5 [ F "a" ] U P<0.5 [ X "b" ] ]', 'Pmin=? [ F Pmax>0.25 [ "a" U "b" ] ]'):
        expected = storm_values(theirs, text)
        result = sgps_storm.model_checking(model, text)
        assert [result.get_value(state) for state in states] == close(list(map(float, expected)))
        assert sgps_storm.model_checking(model, f"filter(max, {text})").get_value(0) == close(float(max(expected)))
    edges = [{target for row in rows for target in row} for rows in mdp.choices]
    seen = [bool(found & mdp.labels["a"]) for found in reachable([dict.fromkeys(each) for each in edges])]
    for text, truth in (('E [ F "a" ]', True), ('A [ G !"a" ]', False)):
        result = sgps_storm.model_checking(model, text)
        assert [result[state] == truth for state in states] == seen


def hub():
    """From the middle, each of two doors must be taken again and again. No policy without memory does that."""
    one = Fraction(1)
    return PlainMdp([[{1: one}, {2: one}], [{0: one}], [{0: one}]], {"a": {1}, "b": {2}}, [0] * 3, [[0, 0], [0], [0]])


def test_a_policy_has_memory_only_where_it_must():
    both = sgps_storm.model_checking(hub().build(), 'Pmax=? [ (G F "a") & (G F "b") ]')
    assert {"automaton", "phase"} & both.policy.columns.keys()
    assert sgps_storm.model_checking(both.induced, 'S=? [ "a" ]').get_value(0) == close(0.25)
    one = sgps_storm.model_checking(hub().build(), 'Pmax=? [ X F "b" ]')
    assert {name: each.tolist() for name, each in one.policy.columns.items()} == {
        "state": [0, 2],
        "choice": [1, 0],
        "action": ["", ""],
    }


def test_a_sure_goal_is_reached_with_the_drift():
    length, tenth = 500, Fraction(1, 10)
    choices = [[{max(state - 1, 0): 1 - p, state + 1: p} for p in (tenth, 1 - tenth)] for state in range(length)]
    mdp = PlainMdp([*choices, [{length: 1}]], {"a": {length}}, [1] * (length + 1), [*[[0, 0]] * length, [0]])
    result = sgps_storm.model_checking(mdp.build(), 'Pmax=? [ F "a" ]')
    assert sgps_storm.model_checking(result.induced, 'R=? [ F "a" ]').get_value(0) < length / 0.8


def test_a_huge_step_bound():
    half = Fraction(1, 2)
    mdp = PlainMdp(
        [[{0: half, 1: half / 2, 2: half / 2}, {2: 1}], [{1: 1}], [{2: 1}]], {"a": {1}}, [0] * 3, [[0, 0], [0], [0]]
    )
    assert sgps_storm.model_checking(mdp.build(), f'Pmax=? [ F<={10**15} "a" ]').get_value(0) == close(0.5)


@pytest.mark.parametrize("strategy", ["paper", "none"])
@seeds(10)
def test_storm_on_the_shortcut_mdp(seed, strategy):
    rng = random.Random(seed)
    mdp, text = random_mdp(rng, 40), f'P{rng.choice(list(BEST))}=? [ (!"a") U ("b" & (X "c")) ]'
    result = sgps_storm.model_checking(mdp.build(exact=True), text, strategy=strategy)
    assert [exactly(result.get_value(state)) for state in range(len(mdp.choices))] == storm_values(
        mdp.build(True), text
    )


def test_states_without_a_choice_are_erased():
    half, last = Fraction(1, 2), 400
    walk = [[{state - 1: half, state + 1: half}] for state in range(last + 1)]
    walk[0], walk[last], walk[100] = [{0: 1}], [{last: 1}], [*walk[100], {0: half, 300: half}]
    mdp = PlainMdp(walk, {"a": {last}}, [0] * len(walk), [[0] * len(rows) for rows in walk], (50,))
    reduction = sgps_storm.preprocess(mdp.build(exact=True), 'Pmax=? [ F "a" ]', "paper")
    assert (reduction.model.nr_states, reduction.model.nr_choices) == (4, 5)
    assert storm_values(reduction.model, reduction.property_text)[reduction.initial_states[50]] == Fraction(1, 5)


@pytest.mark.parametrize("text", ['Pmax=? [ F "a" ]', 'Rmax=? [ F "b" ]'])
def test_what_is_not_proven_is_refused(text):
    with pytest.raises(sgps_storm.LimitError, match="No policy could be proven optimal"):
        checked(tangled_mdp(random.Random(1)).build(), text, **NOTHING_WORKS)
