"""The quick way for simple queries, against the general way and exact Storm; and what is kept between calls."""

import gc
import math
import operator
import os
import random
import warnings
import weakref
from collections import Counter
from dataclasses import asdict
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
import stormpy
from scipy.sparse import csr_array

import sgps_storm
from sgps_storm import results
from sgps_storm.base.errors import OutOfMemory
from sgps_storm.check.methods import quick
from sgps_storm.linear.equations import Effort
from sgps_storm.solve import equations
from sgps_storm.solve.question import Context
from sgps_storm.source import stormpy_model
from sgps_storm.storm import extract
from tests.oracles.chains import Plain, program, random_chain, with_two_ends
from tests.oracles.close import close
from tests.oracles.mdps import PlainMdp, random_mdp, stiff_band
from tests.solve.support import NOTHING_WORKS, checked

ROUNDS = int(os.environ.get("SGPS_RANDOM_ROUNDS", "1"))
CONDITIONS = ('"a"', '"b"', '"c"', '!"a"', '("a" | "b")', '("b" & !"c")', '("a" & !"a")', "true")
HALF = Fraction(1, 2)
REACH = 'P=? [ F "a" ]'


@pytest.fixture
def general_way():
    """Here the quick way stays on."""


@pytest.fixture
def ways(monkeypatch):
    """Checks a property in both ways, and counts how often the quick one has answered."""
    at_once, counts = results.answer_at_once, Counter()

    def counted(*arguments):
        answer = at_once(*arguments)
        counts["left" if answer is None else "initial" if answer.everywhere is None else "all"] += 1
        return answer

    def both(model, prop, **arguments):
        outcomes = []
        for way in (counted, lambda *_: None):
            with monkeypatch.context() as patch:
                patch.setattr(results, "answer_at_once", way)
                outcomes.append(outcome(model, prop, **arguments))
        ours, general = outcomes
        if "stats" in ours and "U<" in str(prop).replace("F<", "U<").replace("G<", "U<"):
            # The general way may solve for the limit of the steps too, and then has the sizes of that.
            sizes = ("erased", "automaton", "product")
            general["stats"] |= {name: size for name, size in ours["stats"].items() if name.startswith(sizes)}
        assert ours | {"values": None} == general | {"values": None}, prop
        assert ours.get("values", []) == close(general.get("values", []), 1e-11), prop
        return ours

    both.counts = counts
    return both


def outcome(model, prop, **arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            result = sgps_storm.model_checking(model, prop, **arguments)
            found = {"stats": asdict(result.stats) | {"seconds": None}, "kind": result.__class__}
            first, each = result[model.initial_states[0]], [result[state] for state in range(model.nr_states)]
            found["values"] = [end for one in (first, *each) for end in ends_of(one)]
            assert result.to_numpy().tolist() == close(found["values"][3::3], 1e-14)
        except sgps_storm.SgpsError as error:
            found = {"error": repr(error)}
    return found | {"warnings": [str(each.message) for each in caught]}


def ends_of(one):
    if isinstance(one, bool):
        return [one] * 3
    return [one.value, one.lower if one.has_lower else 0, one.upper if one.has_upper else 0]


def random_query(rng, kind):
    """Its text; and whether exact Storm checks it, and rightly."""
    stay, goal, direction = *rng.choices(CONDITIONS, k=2), rng.choice(("min", "max")) * (kind == "Mdp")
    bound = rng.choice(("", "", f"<={rng.randint(0, 6)}", f"<{rng.randint(1, 40)}")) * (kind != "Ctmc")
    if rng.random() < 0.5:
        path = rng.choice((f"F{bound} {goal}", f"G{bound} {stay}", f"{stay} U{bound} {goal}"))
        comparison = rng.choice(("=?", "=?", "=?", ">0", ">=1", "<1", "<=0", ">=0.5", "<0.37"))
        return f"P{direction}{comparison} [ {path} ]", not (bound and path[0] == "G") and comparison == "=?"
    steps = [f"C<={rng.randint(0, 9)}", f"I={rng.randint(0, 9)}"] * (kind != "Ctmc")
    measure = rng.choice((f"F {goal}", f"F {goal}", f"{stay} U {goal}", "C", *steps))
    operator = rng.choice(('R{"r"}', 'R{"r"}', "T")) if measure[0] == "F" else 'R{"r"}'
    comparison = rng.choice(("=?", "=?", "=?", ">0", "<=2", ">1.3"))
    return f"{operator}{direction}{comparison} [ {measure} ]", " U " not in measure and comparison == "=?"


def random_model(rng, kind):
    """In doubles, and in fractions."""
    if kind == "Mdp":
        mdp = random_mdp(rng, 12)
        return mdp.build(), mdp.build(exact=True)
    chain = random_chain(rng)
    chain.rewards = {"r": [[rng.choice((0, 0, 0, 1, 2)) for _ in chain.rows] for _ in range(2)]}
    if kind == "Ctmc":
        chain.rows = [
            {target: p * (state % 3 + 1) for target, p in row.items()} for state, row in enumerate(chain.rows)
        ]
    return chain.build(kind=kind), chain.build(exact=True, kind=kind)


@pytest.mark.parametrize("kind", ["Dtmc", "Ctmc", "Mdp"])
def test_it_agrees_with_the_general_way_and_its_bounds_hold_exact_storms_values(ways, kind):
    compared = 0
    for seed in range(40 * ROUNDS):
        rng = random.Random(seed)
        model, exact = random_model(rng, kind)
        for text, is_storms in (random_query(rng, kind) for _ in range(8)):
            found = ways(model, stormpy.parse_property(text) if is_storms and seed % 2 else text)
            if is_storms:
                theirs = stormpy.model_checking(exact, stormpy.parse_property(text))
                for state, (lower, upper) in enumerate(zip(found["values"][4::3], found["values"][5::3], strict=True)):
                    value = theirs.get_value(state)
                    value = math.inf if stormpy.numbers.is_infinity(value) else Fraction(str(value))
                    assert lower <= value <= upper <= lower * (1 + 1e-11), (seed, text, state)
                compared += 1
    assert compared > 100
    assert ways.counts["all"] > 280 * ROUNDS


def test_the_bounds_of_a_time_bounded_probability_hold_the_sum_of_its_taylor_series(ways):
    for seed in range(40 * ROUNDS):
        rng = random.Random(seed)
        chain, time = random_chain(rng), rng.choice(("1e-9", "0.01", "0.7", "3"))
        speeds = [rng.choice((Fraction(1, 1000), 1, 1, 7)) for _ in chain.rows]
        chain.rows = [
            {target: p * speed for target, p in row.items()} for row, speed in zip(chain.rows, speeds, strict=True)
        ]
        model, states, stay, goal = chain.build(kind="Ctmc"), range(len(speeds)), chain.labels["b"], chain.labels["a"]
        for path, active, start in (
            (f'"b" U<={time} "a"', stay - goal, goal),
            (f'G<{time} "b"', stay, stay),
        ):
            with gmpy2.context(precision=400):
                sums = terms = [gmpy2.mpfr(int(state in start)) for state in states]
                for count in range(1, 250):
                    flows = (
                        sum(rate * (terms[to] - terms[state]) for to, rate in chain.rows[state].items())
                        for state in states
                    )
                    terms = [flow * gmpy2.mpq(time) / count * (state in active) for state, flow in enumerate(flows)]
                    sums = list(map(operator.add, sums, terms))
            found = ways(model, f"P=? [ {path} ]")["values"]
            for lower, value, upper in zip(found[4::3], sums, found[5::3], strict=True):
                assert lower <= value <= upper <= lower * (1 + 1e-11), (seed, path)
            ways(model, f"P{rng.choice(('>0', '>=1', '<0.37'))} [ {path} ]")
    assert ways.counts["all"] > 150 * ROUNDS


def race():
    return Plain([{1: 1, 2: 3}, {1: 1}, {2: 1}], {"a": {1}}).build(kind="Ctmc")


def coin(heads=HALF, tails=HALF, rewards=(1, 0, 0)):
    rows = [{1: heads, 2: tails}, {1: 1}, {2: 1}]
    return Plain(rows, {"a": {1}, "b": {1, 2}}, rewards={"r": [rewards, [0, 0, 0]]}).build()


def choice(first=HALF):
    rows = [[{1: first, 2: 1 - first}, {1: 0.25, 2: 0.75}], [{1: 1}], [{2: 1}]]
    return PlainMdp(rows, {"a": {1}, "b": {1, 2}}, [1, 0, 0], [[1, 2], [0], [0]]).build()


@pytest.mark.parametrize(
    ("model", "text", "arguments"),
    [
        (coin(0.5, 0.4), REACH, {}),
        (coin(), 'P>=0.5 [ F "a" ]', {}),
        (coin(), 'P>0.5 [ F<=3 "a" ]', {}),
        (coin(rewards=(-1, 0, 0)), 'R=? [ F "b" ]', {}),
        (coin(rewards=(math.nan, 0, 0)), 'R=? [ F "b" ]', {}),
        (coin(rewards=(0, 1e308, 1e308)), "R=? [ C<=9 ]", {}),
        (
            Plain([{0: 1, 1: 1e-200}, {1: 1}], {"a": {1}}, rewards={"r": [[1e200, 0], [0, 0]]}).build(),
            'R=? [F "a"]',
            {},
        ),
        (coin(), 'P=? [ F "none" ]', {}),
        (coin(), 'P=? [ F<=1.5 "a" ]', {}),
        (coin(), 'P=? [ F<0 "a" ]', {}),
        (coin(), 'P=? [ F x=1 & "a" ]', {}),
        (coin(), REACH, {"limits": sgps_storm.Limits(product_states=0)}),
        (coin(), REACH, {"limits": sgps_storm.Limits(automaton_states=1)}),
        (coin(), REACH, {"strategy": "paper"}),
        (choice(), REACH, {}),
        *((race(), f'P=? [ F{bound} "a" ]', {}) for bound in ("<=0", "<=-1", "<=1e4", "<=1e-300", "[1,2]", ">=1")),
    ],
)
def test_it_leaves_what_is_unusual_to_the_general_way(ways, model, text, arguments):
    ways(model, text, **arguments)
    assert ways.counts == {"left": 1}


def test_rounding_fakes_neither_zero_nor_one(ways):
    rows = [*({state + 1: 1e-120, 4: 1} for state in range(3)), {3: 1}, {4: 1}]
    model = Plain(rows, {"a": {3}, "b": {4}}, rewards={"r": [[0, 0, 1e-120, 0, 0], [0] * 5]}).build()
    for text in (REACH, 'P=? [ F<=9 "a" ]', 'P=? [ F "b" ]', 'P=? [ G !"a" ]', 'R=? [ F "a" | "b" ]', "R=? [ C<=9 ]"):
        assert 0 < ways(model, text)["values"][0] < 1
    assert ways(model, 'P>0 [ F "a" ]')["values"][0] is ways(model, 'P<1 [ F "b" ]')["values"][0] is True
    assert ways.counts == {"all": 8}


def test_many_states_read_the_same_one_by_one_and_together():
    line = with_two_ends(random.Random(1), [[], *([state - 1] for state in range(1, 900))], range(900))
    model = line.build()
    for text in (REACH, 'T=? [ F "a" | "b" ]', 'P>0.3 [ F "a" ]'):
        whole = sgps_storm.model_checking(model, text)
        str(whole)  # From now on it is a stormpy result for all states.
        for state in (0, 1, 500, 900, 901):
            assert ends_of(sgps_storm.model_checking(model, text)[state]) == ends_of(whole[state])
            if whole.is_quantitative():
                assert sgps_storm.model_checking(model, text).get_value(state) == whole.get_value(state)
        if whole.is_quantitative():
            assert sgps_storm.model_checking(model, text).get_value_vector() == whole.get_value_vector()


def test_stiff_mdps_get_the_same_answers(ways):
    for seed in range(4 * ROUNDS):
        model = stiff_band(random.Random(seed), 20).build()
        for text in ('Pmax=? [ F "a" ]', 'Pmin=? [ G !"a" ]', 'Rmin=? [ F "b" ]'):
            ways(model, text)
    assert ways.counts["all"]


def test_other_states_are_left_for_later_at_a_tie_or_if_many_lie_behind_the_goal(ways):
    rows = [{1: HALF, 3: HALF}, {2: HALF, 3: HALF}, {2: 1}, {3: 1}]
    assert ways(Plain(rows, {"a": {2}}).build(), 'P>=0.5 [ F "a" ]')["values"][3::3] == [False, True, True, False]
    line = with_two_ends(random.Random(1), [[], *([state - 1] for state in range(1, 5000))], range(5000))
    ways(line.build(), REACH)
    assert ways.counts == {"initial": 2}


def test_conditions_on_variables_and_matrices_of_ours(ways):
    model = stormpy.build_model(program("brp", "N=2,MAX=1"), options=stormpy.BuilderOptions(build_full=True))
    assert ways(model, "P=? [ F sender=5 & !duplicate ]")["values"][0] > 0
    ruin = sgps_storm.from_matrix([[1, 0, 0], [0.2, 0.5, 0.3], [0, 0, 1]], {"a": [2]}, 1, rewards=[0, 3, 0])
    assert ways(ruin, REACH)["values"][0] == close(0.6)
    assert ways(ruin, "R=? [ C<=2 ]")["values"][0] == close(4.5)
    assert ways.counts == {"all": 3}


def change(model):
    """Swaps the weights of the first row, the label "a" and the first reward."""
    first, second = model.transition_matrix.get_row(0)
    first.value, second.value = second.value, first.value
    model.labeling.set_states("a", stormpy.datastructures.BitVector(model.nr_states, [0]))
    model.get_reward_model("r").set_state_reward(0, 7.0)


@pytest.mark.parametrize(
    "text",
    [
        REACH,
        'P=? [ G F "a" ]',
        'S=? [ "a" ]',
        'P=? [ F[1,2] "a" ]',
        'P=? [ F{"r"}<=1 "a" ]',
        'P>=0.5 [ F "a" ]',
        'R=? [ F "b" ]',
        'R=? [ F "a" || F "a" ]',
        'R=? [ F "b" ] + P=? [ X "a" ]',
    ],
)
def test_a_result_has_the_values_of_the_model_as_it_was_checked(text):
    def chain():
        rows = [{1: 0.25, 2: 0.75}, {1: 1}, {2: 1}, {0: 0.5, 2: 0.5}, {1: 0.5, 2: 0.5}]
        return Plain(rows, {"a": {1}, "b": {1, 2}}, rewards={"r": [[1, 0, 0, 0, 0], [0] * 5]}).build()

    expected = str(sgps_storm.model_checking(chain(), text).to_numpy())
    result = sgps_storm.model_checking(model := chain(), text)
    change(model)
    assert str(sgps_storm.model_checking(model, text).to_numpy()) != expected
    assert str(result.to_numpy()) == expected


@pytest.fixture
def borrowing(monkeypatch, layout):
    """Every chain counts as too large to copy. The list gets an item for each copy that is made all the same."""
    copies, to_model = [], extract.to_model
    monkeypatch.setattr(stormpy_model, "_MOST_COPIED", 0)
    monkeypatch.setattr(extract, "to_model", lambda *arguments: copies.append(1) or to_model(*arguments))
    return copies


def test_a_chain_that_is_read_in_place_has_the_same_answers(ways, borrowing):
    for seed in range(15 * ROUNDS):
        rng = random.Random(seed)
        model = random_model(rng, "Dtmc")[0]
        for _ in range(8):
            ways(model, random_query(rng, "Dtmc")[0])
    assert "sum to" in str(ways(coin(0.5, 0.4), 'P=? [ F "a" ]')["stats"]["delegated"])
    assert ways(coin(0.5, 0.5 + 1e-12), REACH)["values"][0] == close(0.5 / (1 + 1e-12), 1e-14)
    assert ways.counts["all"] > 100 * ROUNDS


@pytest.mark.parametrize(("text", "is_copied"), [(REACH, False), ('P>0.6 [ F "a" ]', False), ('P>0.5 [ F "a" ]', True)])
def test_a_large_chain_is_copied_only_if_states_are_left_for_later(borrowing, layout, text, is_copied):
    def chain():
        rows = [{1: 0.25, 2: 0.75}, {1: 1}, {2: 1}, {0: 0.5, 1: 0.5}, {1: 0.5, 2: 0.5}]
        return Plain(rows, {"a": {1}}, rewards={"r": [[0] * 5] * 2}).build()

    result = sgps_storm.model_checking(model := chain(), text)
    assert bool(borrowing) == (is_copied or not layout)
    change(model)
    values = [0.25, 1, 0, 0.625, 0.5] if text == REACH else [False, True, False, True, False]
    assert result.to_numpy().tolist() == values


def tangle(size):
    rng = random.Random(1)
    return with_two_ends(
        rng, [[(state + 1) % size, *rng.sample(range(size), 6)] for state in range(size)], range(size)
    ).build()


def test_a_large_component_is_solved_at_once(ways):
    ways(tangle(5000), REACH)
    assert ways.counts == {"all": 1}


def test_a_component_past_the_budget_gets_a_coarser_attempt_and_then_the_general_way(monkeypatch):
    model = tangle(200)
    expected = sgps_storm.model_checking(model, REACH).get_value(0)
    with pytest.warns(RuntimeWarning, match="left to Storm"):
        assert checked(model, REACH, **NOTHING_WORKS).get_value(0) == close(expected, 2e-6)
    monkeypatch.setattr(Context, "effort", lambda _, tolerance=-1, **__: Effort(tolerance=tolerance, entries=0))
    coarse = sgps_storm.model_checking(model, REACH)
    assert "product" not in coarse.stats.seconds
    assert coarse[0].lower <= expected <= coarse[0].upper <= expected * (1 + 2e-6)


@pytest.fixture
def attempts(monkeypatch):
    """The list gets the number of states of each attempt that the general way makes on a chain."""
    sizes, solve = [], equations.solve

    def counted(components, unknown, *arguments, **keywords):
        sizes.append(int(unknown.sum()))
        return solve(components, unknown, *arguments, **keywords)

    monkeypatch.setattr(equations, "solve", counted)
    return sizes


def tangle_between_lines():
    """State 0 and a line lead into a tangle, which leads into a loop of two states. State 205 is not reached."""
    rng, tangled = random.Random(1), range(3, 203)
    successors = [[1], [2], [3], *([3 + state % 200, 203, *rng.sample(tangled, 6)] for state in tangled), [204], [203]]
    chain = with_two_ends(rng, [*successors, [0]], range(206))
    chain.labels["ends"] = {206, 207}
    chain.rewards = {"r": [[state % 3 * (state < 206) for state in range(208)], [0] * 208]}
    return chain.build()


UNBOUNDED = [REACH, 'P=? [ G !"a" ]', 'P=? [ !"ends" U "a" ]', 'R=? [ F "ends" ]', "R=? [ C ]"]


@pytest.mark.parametrize("text", UNBOUNDED)
def test_a_component_that_goes_to_storm_gets_each_attempt_once(attempts, text):
    expected = sgps_storm.model_checking(model := tangle_between_lines(), text).to_numpy()
    with pytest.warns(RuntimeWarning, match="203 states|204 states"):
        result = checked(model, text, **NOTHING_WORKS)
    assert not attempts
    assert result.get_value(0) == close(expected[0], 2e-6)
    with pytest.warns(RuntimeWarning, match="left to Storm"):
        assert result.to_numpy().tolist() == close(expected.tolist(), 2e-6)


@pytest.mark.parametrize("text", UNBOUNDED)
def test_the_coarser_attempt_is_for_the_unsolved_states_alone(monkeypatch, text):
    expected = sgps_storm.model_checking(model := tangle_between_lines(), text)
    monkeypatch.setattr(Context, "effort", lambda _, tolerance=-1, **__: Effort(tolerance=tolerance, entries=0))
    coarse = sgps_storm.model_checking(model, text)
    assert "product" not in coarse.stats.seconds
    for state, value in enumerate(expected.to_numpy()):
        _, lower, upper = ends_of(coarse[state])
        assert lower <= value <= upper <= value * (1 + (1e-11 if state in (203, 204) else 2e-6))


def beside(reached, others):
    """A line that state 0 reaches, and more states with these successors, which it does not."""
    line = [[state + 1] for state in range(reached - 1)]
    return with_two_ends(random.Random(1), [*line, [], *others], range(reached + len(others))).build()


def test_the_states_that_are_left_for_later_start_from_the_quick_solution(attempts):
    model = beside(100, [[state % 100] for state in range(5000)])
    theirs = stormpy.model_checking(model, stormpy.parse_property(REACH)).get_value_vector()
    assert sgps_storm.model_checking(model, REACH).to_numpy().tolist() == close(theirs, 1e-6)
    assert attempts == [5000 - 50]  # The graph decides those before the line's end.


@pytest.mark.parametrize(("successors", "kind"), [([0, 1], "all"), ([81, 80], "initial")])
def test_a_few_states_that_no_root_reaches_are_solved_unless_they_are_on_cycles(monkeypatch, ways, successors, kind):
    monkeypatch.setattr(quick, "_SPARE_STATES", 1)
    ways(beside(80, [[state] for state in successors]), REACH)
    assert ways.counts == {kind: 1}


@pytest.mark.parametrize("order", ["forwards", "backwards", "shuffled"])
def test_a_large_chain_whose_numbering_is_scattered_gets_a_product(order):
    count = 30_000
    states = np.arange(1, count)[:: -1 if order == "backwards" else 1]
    states = np.append(0, np.random.default_rng(1).permutation(states) if order == "shuffled" else states)
    sources, targets = (
        [*states, *states, count, count + 1],
        [*states[1:], count, *[count + 1] * count, count, count + 1],
    )
    weights = [*[1 - 2**-14] * count, *[2**-14] * count, 1, 1]
    model = sgps_storm.from_matrix(csr_array((weights, (sources, targets))), {"a": [count]}, 0)
    result = sgps_storm.model_checking(model, REACH)
    assert ("product" in result.stats.seconds) == (order == "shuffled")
    assert result.get_value(0) == close((1 - 2**-14) ** count, 1e-11)


def test_a_check_that_runs_out_of_memory_is_not_begun_again(monkeypatch, attempts):
    def fail(*_):
        raise OutOfMemory("out of memory.")

    monkeypatch.setattr(quick._quick, "posed_chain", fail)
    with pytest.raises(OutOfMemory):
        sgps_storm.model_checking(coin(), REACH)
    assert not attempts


def test_a_policy_that_starts_from_the_quick_solution_attains_the_values():
    for seed in range(60 * ROUNDS):
        rng = random.Random(seed)
        model, direction = random_mdp(rng, 12).build(), rng.choice(("min", "max"))
        form = rng.choice(
            ('P{}=? [ "b" U "a" ]', 'P{}=? [ F "a" ]', 'P{}=? [ G !"a" ]', 'R{}=? [ F "a" ]', "R{}=? [ C ]")
        )
        result = sgps_storm.model_checking(model, form.format(direction))
        attained = sgps_storm.model_checking(result.induced, form.format("")).to_numpy()[result.induced.initial_states]
        assert sorted(attained) == close(sorted(result.to_numpy()[model.initial_states]), 1e-11), seed


def test_a_policy_is_that_of_the_model_as_it_was_checked():
    result = sgps_storm.model_checking(model := choice(0.125), 'Pmax=? [ F "a" ]')
    change(model)
    assert sgps_storm.model_checking(result.induced, REACH).get_value(result.induced.initial_states[0]) == 0.25


@pytest.mark.parametrize("text", ['Pmax=? [ F "b" & !"init" ]', 'Pmax=? [ G F "b" ]'])
def test_an_induced_chain_has_the_labels_and_rewards_that_the_property_does_not_name_as_they_were(text):
    mdp = PlainMdp(
        [[{1: 0.125, 2: 0.875}, {0: 1}], [{1: 1}], [{2: 1}]], {"a": {1}, "b": {1, 2}}, [1, 0, 0], [[2, 0], [0], [0]]
    )
    result = sgps_storm.model_checking(model := mdp.build(), text)
    change(model)
    assert [float(sgps_storm.model_checking(result.induced, each)) for each in (REACH, 'R=? [ F "b" ]')] == [0.125, 3]


def test_the_variable_of_a_quantile_is_no_label_of_that_name():
    assert float(sgps_storm.model_checking(coin(), 'quantile(min b, P>0.1 [ F{"r"}<=b "b" ])')) == 1


def test_storms_own_front_is_that_of_the_model_as_it_was_checked():
    prop = stormpy.parse_property('multi(Pmax=? [ F "a" ], Pmax=? [ F "b" & !"a" ])')
    front = sgps_storm.model_checking(model := choice(0.125), prop)
    change(model)
    expected = stormpy.model_checking(choice(0.125), prop)
    ours, theirs = (sorted(each.get_under_approximation().vertices) for each in (front, expected))
    assert ours == theirs != []


def test_what_is_kept_follows_the_names_of_each_model_and_holds_none():
    prop, model = stormpy.parse_property('R=? [ F "b" ]'), coin()
    assert sgps_storm.model_checking(model, prop).get_value(0) == 1
    model.add_reward_model("s", stormpy.models.SparseRewardModel[float]([5.0, 0, 0]))
    with pytest.raises(sgps_storm.InputError, match="no order"):
        sgps_storm.model_checking(model, prop)
    model.add_reward_model("", stormpy.models.SparseRewardModel[float]([3.0, 0, 0]))
    assert sgps_storm.model_checking(model, prop).get_value(0) == 3

    with pytest.raises(sgps_storm.InputError, match="x"):
        sgps_storm.model_checking(model, "P=? [ F x=1 ]")
    model.labeling.add_label("(x = 1)")
    model.labeling.add_label_to_state("(x = 1)", 2)
    assert sgps_storm.model_checking(model, "P=? [ F x=1 ]").get_value(0) == 0.5
    defined = 'label "c" = "a"; P=? [ F "c" ]'
    assert sgps_storm.model_checking(model, defined).get_value(0) == 0.5
    model.labeling.add_label("c")
    with pytest.raises(sgps_storm.InputError, match="already"):
        sgps_storm.model_checking(model, defined)

    alive = weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None


GRID = """mdp
const int N;
module robot
    x : [0..N]; y : [0..N];
    [] x<N -> 0.8 : (x'=x+1) + 0.1 : (y'=min(y+1, N)) + 0.1 : (y'=max(y-1, 0));
    [] y<N -> 0.8 : (y'=y+1) + 0.1 : (x'=min(x+1, N)) + 0.1 : (x'=max(x-1, 0));
    [] x=N & y=N -> true;
endmodule
"""


def test_the_precision_of_an_environment_is_met(tmp_path):
    def width(**arguments):
        model = sgps_storm.load(tmp_path / "grid.prism", "N=110")
        found = sgps_storm.model_checking(
            model, "Pmax=? [ mod(3*x + 5*y, 11)!=2 U x=N & y=N ]", precision=0.01, **arguments
        )[0]
        return (found.upper - found.lower) / 2 / found.value

    (tmp_path / "grid.prism").write_text(GRID)
    assert width() > 1e-8
    for part in ("native", "min_max"):
        environment = stormpy.environments.sound()
        getattr(environment.solver(), part)().precision = stormpy.Rational("1/1000000000")
        assert width(environment=environment) <= 1e-9
    with pytest.raises(sgps_storm.InputError, match="environment"):
        width(environment="sound")


def test_a_query_that_comes_again_on_a_program_has_the_same_answer(ways, tmp_path):
    for seed in range(8 * ROUNDS):
        rng = random.Random(seed)
        (path := tmp_path / "model.prism").write_text(random_mdp(rng, 12).program())
        for kind, model in (("Mdp", sgps_storm.load(path)), ("Dtmc", sgps_storm.load(as_chain(path)))):
            for text, _ in (random_query(rng, kind) for _ in range(3)):
                first = outcome(model, text)
                for again in (ways(model, text), ways(model, text)):
                    assert again | {"values": None} == first | {"values": None}, (seed, text)
                    assert again["values"] == close(first["values"], 1e-11)
    assert ways.counts["initial"] > 80 * ROUNDS


def as_chain(path):
    (other := path.with_stem("chain")).write_text(path.read_text().replace("mdp", "dtmc"))
    return other


def test_a_kept_tree_follows_the_constants_of_each_program(tmp_path):
    (tmp_path / "grid.prism").write_text(GRID)
    models = [sgps_storm.load(tmp_path / "grid.prism", {"N": size}) for size in (1, 2)]
    values = [sgps_storm.model_checking(each, "Pmax=? [ F<=N x=N ]").get_value(0) for each in models * 3]
    assert values == close([0.8, 0.64] * 3)
