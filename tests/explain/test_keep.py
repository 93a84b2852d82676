"""Kept states are in the reduced model, with their probability and with the chain between them."""

import random
from fractions import Fraction

import pytest
import stormpy

import sgps_storm
from tests.explain.support import built
from tests.oracles.chains import fraction, random_chain, random_formula, storm_values, with_two_ends
from tests.oracles.close import close
from tests.solve.support import reduced_within

STRATEGIES = ["auto", "paper", "literal", "none"]


def assert_same_values(reduction, expected, exact):
    result = stormpy.model_checking(reduction.model, reduction.property)
    assert set(reduction.model.initial_states) == set(reduction.initial_states.values())
    for old, new in [*reduction.initial_states.items(), *reduction.kept_states.items()]:
        wanted = expected[old] if exact else close(expected[old], rel=2e-6)
        assert fraction(result.get_value(new)) == wanted
    assert all("keep" in reduction.model.labeling.get_labels_of_state(new) for new in reduction.kept_states.values())


# With seed 1038, bisimulation leaves a last state that no edge enters, on which Storm's LTL check fails.
@pytest.mark.parametrize("seed", [*range(72), 1038])
def test_kept_states_have_their_probability(seed):
    rng = random.Random(seed)
    chain, text, exact = random_chain(rng), f"P=? [ X {random_formula(rng)} ]", rng.random() < 0.5
    keep = rng.sample(range(len(chain.rows)), rng.randint(0, 3))
    reduction = sgps_storm.preprocess(
        chain.build(exact), text, STRATEGIES[seed % 4], bisimulation=seed % 3 == 0, keep=keep
    )
    assert list(reduction.kept_states) == sorted(keep)
    assert_same_values(reduction, storm_values(chain.build(exact=True), text), exact)


@pytest.mark.parametrize("budget", [4e9, -2.35e5])
@pytest.mark.parametrize("kept", [3, 100])
def test_the_chance_of_meeting_a_kept_state_stays(kept, budget):
    rng = random.Random(kept)
    chain = with_two_ends(rng, [rng.sample(range(400), 3) for _ in range(400)], set(range(0, 400, 3)))
    chain.labels["b"] = set(rng.sample(range(1, 400), kept))
    model = chain.build()

    def value(model, text):
        return stormpy.model_checking(model, stormpy.parse_property(text)).get_value(model.initial_states[0])

    reduction = reduced_within(model, 'P=? [ F "a" ]', keep="b", operations=budget)
    assert reduction.model.nr_states < 400
    for reduced, original in [('F "keep"', 'F "b"'), ('F "accept"', 'F "a"'), ('!"keep" U "accept"', '!"b" U "a"')]:
        expected = value(model, f"P=? [ {original} ]")
        assert value(reduction.model, f"P=? [ {reduced} ]") == close(expected, rel=1e-5)


@pytest.mark.parametrize("keep", ["target", '"target"', "x=0", 'P>=1 [ G "target" ]'])
def test_ways_to_name_the_states(keep):
    model = built("haddad_monmege", "N=5,p=0.7")
    reduction = sgps_storm.preprocess(model, 'P=? [ F "target" ]', keep=keep)
    assert list(reduction.kept_states) == list(model.labeling.get_states("target"))


@pytest.mark.parametrize(
    ("keep", "message"),
    [([11], "0 to 10"), ([-1], "0 to 10"), ([True], "numbers"), (3, "numbers"), ('"targt"', "target"), ("x+1", "x")],
)
def test_bad_keep(keep, message):
    with pytest.raises(sgps_storm.InputError, match=message):
        sgps_storm.preprocess(built("haddad_monmege", "N=5,p=0.7"), 'P=? [ F "target" ]', keep=keep)


def test_a_shortcut_that_a_double_cannot_hold_is_not_made():
    model = built("haddad_monmege", "N=2000,p=0.7")
    reduction = sgps_storm.preprocess(model, 'P=? [ F "target" ]', keep="x=1999 | x=2001")
    assert min(Fraction(entry.value) for entry in reduction.model.transition_matrix) > Fraction(1, 4)
    assert len(reduction.kept_states) == 2


def test_thousands_of_kept_states_make_a_sparse_model():
    model, text = built("nand", "N=10,K=2"), 'P=? [ F "reliable" ]'
    reduction = sgps_storm.preprocess(model, text, keep=range(0, model.nr_states, 5))
    assert len(reduction.kept_states) > 2000
    assert reduction.stats.product_states < model.nr_states / 2
    assert reduction.stats.product_transitions < 2 * model.nr_transitions
    assert_same_values(reduction, stormpy.model_checking(model, stormpy.parse_property(text)).get_value_vector(), False)
