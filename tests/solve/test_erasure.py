import math
import random
from fractions import Fraction

import pytest
import stormpy

import sgps_storm
from tests.oracles.chains import Plain, distribution, fraction, program, storm_values, with_two_ends
from tests.oracles.close import close
from tests.solve.support import NOTHING_WORKS, checked

REACH = 'P=? [ F "a" ]'


def grid(rng, side=10):
    steps = [(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, 1)]
    return [[(x + dx) % side * side + (y + dy) % side for dx, dy in steps] for x in range(side) for y in range(side)]


def expander(rng, count=90):
    return [[(state + 1) % count, *rng.sample(range(count), 5)] for state in range(count)]


def dense(rng, count=70):
    return [list(range(count)) for _ in range(count)]


def hub(rng, count=150):
    return [
        list(range(count)),
        *([0, *(1 + (state + step) % (count - 1) for step in range(5))] for state in range(1, count)),
    ]


def linked_blocks(rng, size=80):
    """Components in a row, so that an early one reads the values of later ones."""
    return [
        [block * size + target for target in targets] + ([(block + 1) * size] if block < 2 else [])
        for block in range(3)
        for targets in expander(rng, size)
    ]


def hard_chain(shape, seed):
    rng = random.Random(seed)
    graph = shape(rng)
    return with_two_ends(rng, graph, {*rng.sample(range(len(graph)), 6), len(graph) - 1, len(graph) - 2})


SHAPES = [grid, expander, dense, hub, linked_blocks]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("text", [REACH, 'P=? [ (F "a") & (F ("b" & (X "b"))) ]'])
def test_tangled_components_agree_with_exact_storm_by_either_method(shape, text):
    chain = hard_chain(shape, 1)
    expected = storm_values(chain.build(exact=True), text)
    assert list(map(fraction, sgps_storm.model_checking(chain.build(True), text).get_value_vector())) == expected
    for tolerance in (5e-13, -1):
        result = checked(chain.build(), text, tolerance=tolerance)
        assert result.get_value_vector() == close(expected)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("exact", [False, True])
def test_what_is_past_the_budget_goes_to_storm(shape, exact):
    chain = hard_chain(shape, 2)
    expected = storm_values(chain.build(exact=True), REACH)
    with pytest.warns(RuntimeWarning, match="left to Storm"):
        result = checked(chain.build(exact), REACH, **NOTHING_WORKS)
        values = [fraction(value) for value in (result.get_value(0), *result.get_value_vector())]
    assert result.stats.product_states > 64
    assert values == ([expected[0], *expected] if exact else close([expected[0], *expected], rel=2e-6))


def test_two_large_expanders_that_hardly_mix_are_solved_to_the_precision():
    """Too tangled to erase, and iteration would have to wait for one to mix with the other."""
    rng, size = random.Random(3), 4000
    graph = [[side * size + target for target in row] for side in range(2) for row in expander(rng, size)]
    graph[0].append(size)
    graph[size].append(0)
    model = with_two_ends(rng, graph, {*range(0, size, 40), *range(size + 1, 2 * size, 40)}).build()
    result = sgps_storm.model_checking(model, REACH)
    assert "hand_back" not in result.stats.seconds
    expected = stormpy.model_checking(model, stormpy.parse_property(REACH)).get_value(0)
    assert result.get_value(0) == close(expected, rel=3e-6)
    assert result[0].upper - result[0].lower < 2e-6 * expected


@pytest.mark.parametrize("leak", [0.3, 1e-3, 1e-30, 1e-300])
def test_iteration_on_an_expander_is_as_accurate_as_erasure_however_seldom_runs_end(leak):
    rng, size = random.Random(6), 400
    rows = [
        {target: float(p) * (1 - leak) for target, p in distribution(rng, row).items()} for row in expander(rng, size)
    ]
    for state, row in enumerate(rows):
        row[size + (state % 3 == 0)] = leak
    model = Plain([*rows, {size: 1}, {size + 1: 1}], {"a": {size}}).build()
    erased = checked(model, REACH, tolerance=-1).get_value_vector()
    iterated = checked(model, REACH, entries=0, tolerance=5e-13)
    assert iterated.get_value_vector() == close(erased)
    assert "hand_back" not in iterated.stats.seconds


def test_an_automaton_with_hundreds_of_states():
    chain = hard_chain(lambda rng: expander(rng, 12), 4)
    text = 'P=? [ (F "a") & (G (!"b" | (X X X X X X X X (!"c")))) ]'
    chain.labels["b"] = {1, 4, 5, 9}
    result = sgps_storm.model_checking(chain.build(), text)
    assert result.stats.automaton_states > 200
    environment = stormpy.environments.sound()
    expected = stormpy.model_checking(chain.build(), stormpy.parse_property(text), environment=environment)
    assert result.get_value(0) == close(expected.get_value(0), rel=3e-6)


@pytest.mark.parametrize("size", [50, 1030, 1074, 2000, 30000])
@pytest.mark.parametrize("p", ["0.7", "0.001"])
def test_haddad_monmege_is_p_even_where_paths_underflow(size, p):
    model = stormpy.build_model(program("haddad_monmege", f"N={size},p={p}"))
    result = sgps_storm.model_checking(model, 'P=? [ F "target" ]')
    assert result.get_value(0) == close(float(p))


@pytest.mark.parametrize("up", [Fraction(1, 2), Fraction(1, 10), Fraction(9, 10)])
def test_gamblers_ruin_has_its_closed_form_down_to_tiny_values(up):
    size = 400
    rows = [{0: 1}, *({state - 1: 1 - up, state + 1: up} for state in range(1, size)), {size: 1}]
    values = sgps_storm.model_checking(Plain(rows, {"a": {size}}, (200,)).build(), REACH).get_value_vector()
    ratio = (1 - up) / up
    expected = [Fraction(i, size) if ratio == 1 else (1 - ratio**i) / (1 - ratio**size) for i in range(size + 1)]
    assert values == pytest.approx([float(value) for value in expected], rel=1e-12, abs=1e-299)
    assert [value in (0, 1) for value in values] == [True, *[False] * (size - 1), True]


def test_a_small_exit_times_a_small_value_under_a_self_loop_does_not_underflow():
    rows = [{0: 1.0, 1: 1e-200, 3: 1e-200}, {2: 1e-200, 3: 1.0}, {2: 1}, {3: 1}]
    assert sgps_storm.model_checking(Plain(rows, {"a": {2}}).build(), REACH).get_value(0) == close(5e-201, rel=1e-6)


def test_a_probability_beyond_doubles_is_still_not_zero_or_one():
    rows = [*({state + 1: 1e-100, 5: 1.0} for state in range(4)), {4: 1}, {5: 1}]
    model = Plain(rows, {"a": {4}}).build()
    for text, truth in [('P>0 [ F "a" ]', True), ('P>=1 [ G !"a" ]', False), ('P>0 [ F<=9 "a" ]', True)]:
        assert sgps_storm.model_checking(model, text)[0] is truth


def test_the_same_input_gives_the_same_bits():
    model = hard_chain(grid, 5).build()
    assert len({tuple(sgps_storm.model_checking(model, REACH).get_value_vector()) for _ in range(5)}) == 1


def test_rounding_does_not_add_up_along_a_long_path():
    size, risk = 100_000, 1e-7
    rows = [*({state + 1: 1 - risk, size + 1: risk} for state in range(size)), {size: 1}, {size + 1: 1}]
    result = sgps_storm.model_checking(Plain(rows, {"a": {size}}).build(), REACH)
    assert result.get_value(0) == close(math.exp(size * math.log1p(-risk)), rel=1e-13)
