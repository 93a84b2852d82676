"""Long-run values, rewards of both signs and conditional probabilities on MDPs, against all policies."""

import random
import re
from dataclasses import replace
from fractions import Fraction
from math import inf

import pytest
import stormpy

import sgps_storm
from tests.oracles.chains import LABELS, MODELS, random_formula, storm_values
from tests.oracles.close import close
from tests.oracles.mdps import PlainMdp, by_enumeration, random_mdp, stopping_game
from tests.oracles.rewards import long_run, reachable, recurrent, until
from tests.solve.test_mdps import BEST, both_directions, chance, seeds

SIGNED = (0, 0, 0, 1, 2, -1, -3)


def exactly(number):
    return float(str(number)) if "inf" in str(number) else Fraction(str(number))


def assert_optimal(mdp, text, expected, *, on_chain=True, rel=1e-12):
    """In both arithmetics and for each initial state: the value, its bounds, and the value of the policy's chain."""
    for exact in (False, True):
        result = sgps_storm.model_checking(mdp.build(exact), text)
        assert result.stats.delegated is None
        results = [(result, mdp.initial)]
        if on_chain:
            again = sgps_storm.model_checking(result.induced, re.sub("min|max", "", text, count=1))
            results.append((again, result.induced.initial_states))
        for each, states in results:
            for state, value in zip(states, [expected[state] for state in mdp.initial], strict=True):
                if exact:
                    assert exactly(each.get_value(state)) == value
                else:
                    assert each.get_lower_bound(state) <= value <= each.get_upper_bound(state)
                    assert each.get_value(state) == (close(float(value), rel) if value else pytest.approx(0, abs=rel))


def average(rows, gains):
    return long_run(rows, gains, [1] * len(rows))


def stiffened(mdp, rng):
    for rows in mdp.choices:
        for place, row in enumerate(rows):
            row = {target: p / 10 ** rng.choice((0, 0, 9, 25)) for target, p in row.items()}
            rows[place] = {target: p / sum(row.values()) for target, p in row.items()}
    return mdp


@both_directions
@seeds(12)
def test_long_run_against_every_policy(seed, direction):
    rng = random.Random(seed)
    mdp = random_mdp(rng, 4, SIGNED if seed % 2 else (0, 0, 1, 2))
    mdp = stiffened(mdp, rng) if seed % 4 == 2 else mdp
    inside = [[int(state in mdp.labels["a"])] * len(rows) for state, rows in enumerate(mdp.choices)]
    shares = by_enumeration(mdp.choices, inside, average, BEST[direction])
    assert_optimal(mdp, f'LRA{direction}=? [ "a" ]', shares)
    assert_optimal(mdp, f"R{direction}=? [ S ]", by_enumeration(mdp.choices, mdp.gains(), average, BEST[direction]))
    for relation, level in ((">=", 1), ("<=", 0)):
        result = sgps_storm.model_checking(mdp.build(), f'LRA{direction}{relation}{level} [ "a" ]')
        assert [result[state] for state in range(len(shares))] == [share == level for share in shares]


@both_directions
@seeds(8)
def test_value_iteration_against_every_policy(monkeypatch, seed, direction):
    monkeypatch.setattr("sgps_storm.optimal.signed._LEAST_FOR_SHORTCUT", 0)
    rng = random.Random(seed)
    mdp = random_mdp(rng, 4, SIGNED if seed % 2 else (0, 1, 2))
    mdp = stiffened(mdp, rng) if seed % 4 == 2 else mdp
    expected = by_enumeration(mdp.choices, mdp.gains(), average, BEST[direction])
    assert_optimal(mdp, f"R{direction}=? [ S ]", expected, rel=1e-6)


@both_directions
@seeds(8)
def test_a_hasty_start_and_leaps_against_every_policy(monkeypatch, seed, direction):
    monkeypatch.setattr("sgps_storm.optimal.signed._LEAST_FOR_HASTE", 0)
    monkeypatch.setattr("sgps_storm.optimal.signed._PATIENCE", 1 + seed // 4 % 2)
    test_long_run_against_every_policy(seed, direction)
    test_both_signs_against_every_policy(seed, direction)


@both_directions
@pytest.mark.parametrize("shift", [0, 4])
def test_a_model_that_mixes_well_needs_no_policy_iteration(tmp_path, monkeypatch, direction, shift):
    path = tmp_path / "jumps.prism"
    path.write_text(f"""mdp
        module jumps
            x : [0..100];
            [] true -> 0.3 : (x'=mod(7*x+1, 101)) + 0.7 : (x'=mod(x+1, 101));
            [] true -> 0.6 : (x'=mod(x*x+2, 101)) + 0.4 : true;
        endmodule
        rewards true : mod(x, 11) - {shift}; endrewards""")
    text = f"R{direction}=? [ S ]"
    expected = sgps_storm.model_checking(sgps_storm.load(path), text).get_value(0)
    monkeypatch.setattr("sgps_storm.optimal.signed._LEAST_FOR_SHORTCUT", 0)
    monkeypatch.delattr("sgps_storm.optimal.signed._Iteration.run")
    result = sgps_storm.model_checking(sgps_storm.load(path), text)
    lower, upper = result.get_lower_bound(0), result.get_upper_bound(0)
    assert lower <= expected <= upper < lower + 1e-6


def total(rows, gains):
    """For each state, whether the means of the cycles with rewards that it reaches are positive; and its total."""
    ends, means = recurrent(rows), average(rows, gains)
    signs = [{means[each] > 0 for each in found & ends if gains[each]} for found in reachable(rows)]
    return [(signs, value) for signs, value in zip(signs, until(rows, gains, ends), strict=True)]


@both_directions
@seeds(16)
def test_both_signs_against_every_policy(seed, direction):
    rng, best = random.Random(seed), BEST[direction]
    mdp = random_mdp(rng, 4, SIGNED)
    mdp = stiffened(mdp, rng) if seed % 4 == 2 else mdp
    mdp.initial, goal = (0,), mdp.labels["a"] | set(range(len(mdp.choices))[-3:])
    mdp.labels["a"], favour = goal, best(-1, 1)

    def totals(rows, gains):
        return [
            value if not signs else favour * inf * (1 if signs == {favour > 0} else -1)
            for signs, value in total(rows, gains)
        ]

    def has_no_loss(rows, gains, ends):
        """Whether a cycle with rewards is reached on which the optimiser loses no more than rounding hides."""
        rows = [{state: 1} if state in ends else row for state, row in enumerate(rows)]
        means, cycles = average(rows, gains), recurrent(rows) - ends
        return [any(gains[each] and favour * means[each] >= -1e-12 for each in cycles)]

    for measure, values_of, ends in (('F "a"', lambda *both: until(*both, goal), goal), ("C", totals, set())):
        text = f"R{direction}=? [ {measure} ]"
        try:
            expected = by_enumeration(mdp.choices, mdp.gains(), values_of, best)
            assert_optimal(mdp, text, expected, on_chain=measure != "C" or expected[0] != -favour * inf)
        except sgps_storm.LimitError as refusal:
            # A reward and a penalty that are one double may differ, which can add up in a stay of 1e25 steps.
            assert seed % 4 == 2
            assert "--exact" in str(refusal)
            assert exactly(sgps_storm.model_checking(mdp.build(True), text).get_value(0)) == expected[0]
            if "signs cancel" in str(refusal):
                assert_optimal(mdp, text, expected, on_chain=False)
            else:
                assert any(own and -own in rows for own, rows in zip(mdp.in_states, mdp.in_rows, strict=True))
        except sgps_storm.UnsupportedError as refusal:
            assert "has no optimum" in str(refusal)
            assert by_enumeration(mdp.choices, mdp.gains(), lambda *both: has_no_loss(*both, ends), max) == [True]  # noqa: B023


def gamble(win, loss):
    """A cycle that may be repeated or left for the goal."""
    choices = [[{1: 1}, {2: 1}], [{0: 1}, {2: 1}], [{2: 1}]]
    return PlainMdp(choices, {"a": {2}}, [0] * 3, [[win, 0], [loss, 0], [0]])


def test_a_cycle_of_both_signs_has_a_value_only_if_it_loses():
    assert_optimal(gamble(2, -3), "Rmax=? [ C ]", [2])
    assert_optimal(gamble(-2, 3), 'Rmin=? [ F "a" ]', [-2])
    assert_optimal(gamble(-2, -3), 'Rmax=? [ F "a" ]', [inf])
    assert_optimal(gamble(-2, 0), "Rmin=? [ C ]", [-inf])
    for mdp, text in ((gamble(2, -2), "Rmax=? [ C ]"), (gamble(-2, 1), 'Rmin=? [ F "a" ]')):
        with pytest.raises(sgps_storm.UnsupportedError, match="has no optimum"):
            sgps_storm.model_checking(mdp.build(), text).get_value(0)


@both_directions
@seeds(8)
def test_conditional_against_every_policy(seed, direction):
    """Both labels are on traps, so a policy needs no memory. It may stay anywhere else, which fails the condition."""
    rng = random.Random(seed)
    mdp = random_mdp(rng, 4)
    mdp, count = stiffened(mdp, rng) if seed % 4 == 2 else mdp, len(mdp.choices)
    mdp.labels["a"], mdp.labels["b"], mdp.initial = {count - 2}, {count - 2, count - 3}, (0,)
    for state in mdp.labels["b"]:
        mdp.choices[state], mdp.in_rows[state] = [{state: 1}], [0]
    worst = BEST[direction](inf, -inf) * -1

    def ratio(rows, _):
        both, given = (chance(rows, mdp.labels[name])[0] for name in "ab")
        return [Fraction(both) / given if given else worst]

    text, expected = (
        f'P{direction}=? [ F "a" || F "b" ]',
        by_enumeration(mdp.choices, mdp.gains(), ratio, BEST[direction]),
    )
    if expected == [worst]:
        with pytest.raises(sgps_storm.InputError, match="the condition has probability 0"):
            sgps_storm.model_checking(mdp.build(), text).get_value(0)
    else:
        assert_optimal(mdp, text, expected)


@both_directions
@seeds(6)
def test_conditional_ltl_is_attained_and_no_simple_policy_is_better(seed, direction):
    rng = random.Random(seed)
    mdp = random_mdp(rng, 4)
    for _ in range(20):
        path, condition = random_formula(rng, 2), random_formula(rng, 2)
        possible = sgps_storm.model_checking(mdp.build(), f"Pmax>0 [ {condition} ]")
        if all(possible[state] for state in mdp.initial):
            break
    text = f"P{direction}=? [ ({path}) || ({condition}) ]"
    result = sgps_storm.model_checking(mdp.build(True), text)
    values = {state: exactly(result.get_value(state)) for state in mdp.initial}
    assert_optimal(mdp, text, values)
    for _ in range(4):
        fixed = PlainMdp(
            [[rng.choice(rows)] for rows in mdp.choices], mdp.labels, mdp.in_states, [[0]] * len(mdp.choices)
        )
        both, given = (
            exactly(sgps_storm.model_checking(fixed.build(True), f"Pmax=? [ {each} ]").get_value(0))
            for each in (f"({path}) & ({condition})", condition)
        )
        assert not given or BEST[direction](values[0], both / given) == values[0]


@both_directions
@seeds(10)
@pytest.mark.filterwarnings("ignore:.*the condition has probability 0")
def test_conditional_for_all_states_at_once_against_restarts(monkeypatch, seed, direction):
    rng = random.Random(seed)
    mdp = random_mdp(rng, 12)
    mdp = stiffened(mdp, rng) if seed % 4 == 2 else mdp
    states, traps = range(len(mdp.choices)), rng.sample(range(1, len(mdp.choices)), 3)
    for state in states:
        for row in mdp.choices[state] if seed % 2 else ():
            leak, trap = Fraction(rng.randint(0, 3), 7), rng.choice(traps)
            row.update({target: p * (1 - leak) for target, p in row.items()})
            row.update({trap: row.get(trap, 0) + leak} if leak else {})
    for state in traps:
        mdp.choices[state], mdp.in_rows[state] = [{state: 1}], [0]
    mdp.labels["a"], mdp.labels["b"], mdp.initial = set(traps[:1]), set(traps[:2]), (traps[0],)
    text = f'P{direction}@ [ {rng.choice(("F", "G F"))} "a" || F "b" ]'

    def results(exact, relation="=?"):
        return sgps_storm.model_checking(mdp.build(exact), text.replace("@", relation))

    monkeypatch.setattr("sgps_storm.solve.conditioning._FEW_STARTS", inf)
    expected = list(map(exactly, map(results(True).get_value, states)))
    monkeypatch.setattr("sgps_storm.solve.conditioning._FEW_STARTS", 0)
    monkeypatch.delattr("sgps_storm.solve.conditioning.Conditional._restarting")
    assert list(map(exactly, map(results(True).get_value, states))) == expected
    result, defined = results(False), [state for state in states if expected[state] != inf]
    for state in defined:
        assert result.get_lower_bound(state) <= expected[state] <= result.get_upper_bound(state)
        assert result.get_value(state) == close(float(expected[state]), 1e-6)
        assert (result.get_value(state) in (0, 1)) == (expected[state] in (0, 1))
    for relation, level in ((">=", 1), ("<=", 0)):
        result = results(False, f"{relation}{level}")
        assert [result[state] for state in defined] == [expected[state] == level for state in defined]


def formula_of_limits(rng, depth=2):
    """LTL, and whether it holds, given the labels that a run sees and those of each state that it visits for ever."""
    if depth and rng.random() < 0.6:
        (left, one), (right, other) = (formula_of_limits(rng, depth - 1) for _ in range(2))
        symbol, join = rng.choice((("&", all), ("|", any)))
        return f"({left} {symbol} {right})", lambda *run: join((one(*run), other(*run)))
    name = rng.choice(LABELS)
    return rng.choice([
        (f'(F "{name}")', lambda seen, _: name in seen),
        (f'(G !"{name}")', lambda seen, _: name not in seen),
        (f'(G F "{name}")', lambda _, recurring: any(name in each for each in recurring)),
        (f'(F G "{name}")', lambda _, recurring: all(name in each for each in recurring)),
        (f'(F G !"{name}")', lambda _, recurring: all(name not in each for each in recurring)),
    ])  # fmt: skip


@both_directions
@seeds(8)
def test_conditional_ltl_against_a_stopping_game(seed, direction):
    """If a run that fails the condition is worth the optimum, then no policy gets more than that."""
    rng = random.Random(seed)
    mdp = replace(random_mdp(rng, 5), initial=(0,))

    def best(worth):
        return storm_values(stopping_game(mdp, worth).build(exact=True), 'Pmax=? [ F "won" ]')[2]

    while True:
        (path, holds), (condition, is_met) = formula_of_limits(rng), formula_of_limits(rng)
        if best(lambda *run: int(is_met(*run))):  # noqa: B023
            break
    text, wish = f"P{direction}=? [ {path} || {condition} ]", direction == "max"
    value = exactly(sgps_storm.model_checking(mdp.build(True), text).get_value(0))
    share = value if wish else 1 - value
    assert best(lambda *run: int(holds(*run) == wish) if is_met(*run) else share) == share
    assert_optimal(mdp, text, [value])


def test_rounding_in_a_long_stay_chooses_no_policy():
    leak, text = Fraction(1, 10**25), 'Rmax=? [ F "a" ]'
    mdp = PlainMdp([[{1: 1}, {0: 1 - leak, 1: leak}], [{1: 1}]], {"a": {1}}, [-1, 0], [[2, 1], [0]])
    assert_optimal(mdp, text, [1])
    # Now it takes two steps to balance.
    mdp = PlainMdp([[{1: 1}, {2: 1}], [{1: 1}], [{0: 1 - leak, 1: leak}]], {"a": {1}}, [-1, 0, 1], [[2, 0], [0], [0]])
    assert_optimal(mdp, text, [1], on_chain=False)
    with pytest.raises(sgps_storm.LimitError, match="--exact"):
        _ = sgps_storm.model_checking(mdp.build(), text).induced


def test_rewards_that_nearly_cancel():
    def paying(earned, paid):
        return PlainMdp([[{1: 1}, {0: 1}], [{1: 1}]], {"a": {1}}, [earned, 0], [[-paid, -paid], [0]])

    result = sgps_storm.model_checking(paying(1 + Fraction(1, 10**5), 1).build(), 'Rmin=? [ F "a" ]')
    assert result.get_lower_bound(0) <= Fraction(1, 10**5) <= result.get_upper_bound(0)
    assert_optimal(paying(100, 99), "Rmax=? [ C ]", [inf])
    with pytest.raises(sgps_storm.UnsupportedError, match="only rounding"):
        sgps_storm.model_checking(paying(0.1 + 0.2, 0.3).build(), "Rmax=? [ C ]").get_value(0)


@pytest.mark.parametrize("kind", ["mdp", "dtmc"])
@pytest.mark.parametrize(
    ("rewards", "measure", "expected"),
    [
        ("s<2 : 1+1e-12; [a] true : -1;", "F s=2", 2e-12),
        ("s<2 : 1+1e-17; [a] true : -1;", "C", 2e-17),
        ("s=0 : 1+1e-12; s=1 : -1;", "F s=2", 1e-12),
        ("s=0 : 1+1e-12; s=1 : -1;", "C<=5", 1e-12),
        ("s=0 : 1; s=1 : -3;", "C", -2),
    ],
)
def test_a_reduced_model_has_the_value_of_rewards_that_cancel(tmp_path, kind, rewards, measure, expected):
    path = tmp_path / "line.prism"
    path.write_text(
        f"{kind} module m s : [0..2]; [a] s<2 -> (s'=s+1); [] s=2 -> true; endmodule rewards {rewards} endrewards"
    )
    model, text = sgps_storm.load(path), f"R{'min' * (kind == 'mdp')}=? [ {measure} ]"
    assert sgps_storm.model_checking(model, text).get_value(0) == close(expected)
    reduced = sgps_storm.preprocess(model, text)
    assert stormpy.model_checking(reduced.model, reduced.property).get_value(2) == close(expected)
    if expected > 0 and measure != "C<=5":
        with pytest.raises(sgps_storm.UnsupportedError, match=r"cancel|negative reward"):
            sgps_storm.preprocess(model, text, keep="s=1")


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("LRAmax=? [ s=1 ]", [1 / 2, 1]),
        ("LRAmin=? [ s=1 ]", [1 / 4, 1]),
        ("Rmin=? [ S ]", [-1 / 4, 2]),
        ("Pmin=? [ F s=1 || F s=1 | s=2 ]", [1 / 3, 1]),
    ],
)
def test_long_run_values_and_conditionals_are_reduced(tmp_path, exact, text, values):
    (path := tmp_path / "fork.prism").write_text("""mdp module m s : [0..3]; [] s>0 -> true;
    [] s=0 -> 0.5 : (s'=1) + 0.5 : (s'=2); [] s=0 -> 0.25 : (s'=1) + 0.5 : (s'=2) + 0.25 : (s'=3); endmodule
    rewards s=1 : 2; s=2 : -2; s=3 : 1; endrewards""")
    for keep, wanted in ((None, values[:1]), ("s=1", values)):
        reduced = sgps_storm.preprocess(sgps_storm.load(path, exact=exact), text, keep=keep)
        result, labels = stormpy.model_checking(reduced.model, reduced.property), reduced.model.labeling
        states = [*labels.get_states("init"), *(labels.get_states("keep") if keep else ())]
        assert [float(result.get_value(state)) for state in states] == close(wanted)


def test_minus_infinity_is_not_reduced():
    with pytest.raises(sgps_storm.UnsupportedError, match="minus infinity"):
        sgps_storm.preprocess(gamble(-2, 0).build(), "Rmin=? [ C ]")


@seeds(4)
def test_against_exact_storm(seed):
    mdp = random_mdp(random.Random(seed), 25)
    mdp.initial, model = (0,), mdp.build(exact=True)
    for text in ("Rmax=? [ S ]", 'LRAmin=? [ "a" ]'):
        theirs = stormpy.model_checking(model, stormpy.parse_properties(text)[0])
        assert_optimal(mdp, text, [exactly(theirs.get_value(0))])


@pytest.mark.parametrize("size", [30, 100])
def test_a_rare_state_keeps_its_digits(size):
    def step(state, up):
        return {min(state + 1, size): up, max(state - 1, 0): 1 - up}

    choices = [[step(state, Fraction(3, 10)), step(state, Fraction(1, 10))] for state in range(size + 1)]
    mdp = PlainMdp(choices, {"a": {size}}, [0] * (size + 1), [[0, 0]] * (size + 1))
    for direction, ratio in (("max", Fraction(3, 7)), ("min", Fraction(1, 9))):
        assert_optimal(mdp, f'LRA{direction}=? [ "a" ]', [ratio**size * (1 - ratio) / (1 - ratio ** (size + 1))])


def two_wells(size):
    """Both choices drift to the nearer end, so the bias is exponential in the size."""

    def step(state, away):
        up = away if state < size / 2 else 1 - away
        return {min(state + 1, size): up, max(state - 1, 0): 1 - up}

    choices = [[step(state, Fraction(3, 10)), step(state, Fraction(1, 5))] for state in range(size + 1)]
    return PlainMdp(choices, {"a": {0}}, [0] * (size + 1), [[0, 0]] * (size + 1)).build()


def test_a_long_run_value_without_a_proof_is_refused(monkeypatch):
    assert sgps_storm.model_checking(two_wells(200), 'LRAmax=? [ "a" ]').get_value(0) == close(0.75)
    monkeypatch.setattr("sgps_storm.optimal.signed._MOST_BIT_EDGES", 0)
    monkeypatch.setattr("sgps_storm.optimal.long_numbers._MOST_RATIONAL_EDGES", 0)
    with pytest.raises(sgps_storm.LimitError, match="too stiff"):
        sgps_storm.model_checking(two_wells(200), 'LRAmax=? [ "a" ]').get_value(0)


def test_a_long_run_value_warns_where_rounding_exceeds_the_precision():
    model = sgps_storm.load(MODELS / "stress/power_manager.prism", {"Q": 10000})
    with pytest.warns(Warning, match="rounding leaves a relative error"):
        assert sgps_storm.model_checking(model, 'LRAmax=? [ "empty" ]', precision=1e-12).get_value(0) == close(0.5)


def test_a_near_tie_between_distant_policies_stays_in_doubles(tmp_path, monkeypatch):
    """To sleep with a full queue costs as much as never to sleep. The best policy keeps the queue far from its end."""
    path = tmp_path / "power.prism"
    path.write_text(
        (MODELS / "stress/power_manager.prism").read_text()
        + """rewards "mixed" true : 0.00016501155082721458 * q;
            [sleep] true : 0.1; [wake] true : 3; [idle] true : 1; [serve] true : 2.5; endrewards"""
    )
    monkeypatch.delattr("sgps_storm.optimal.signed._in_long_numbers")
    long, longer = (
        sgps_storm.model_checking(sgps_storm.load(path, {"Q": size}), 'R{"mixed"}min=? [ S ]').get_value(0)
        for size in (10000, 12000)
    )
    assert long == close(longer, 1e-6)


def test_a_total_of_both_signs_warns_where_rounding_exceeds_the_precision(tmp_path):
    path = tmp_path / "line.prism"
    path.write_text("""mdp
        module line
            x : [0..30000];
            [a] x < 30000 -> (x'=x+1);
            [b] x < 30000 -> (x'=x+1);
        endmodule
        rewards [a] true : 1; [b] true : -1; endrewards""")
    with pytest.warns(Warning, match="rounding leaves a relative error"):
        result = sgps_storm.model_checking(sgps_storm.load(path), "Rmax=? [ C ]", precision=1e-12)
        assert result.get_value(0) == close(30000, 1e-9)


@both_directions
@seeds(8)
def test_markov_automata_against_every_policy(tmp_path, seed, direction):
    """States with one choice have rates. The others take no time, and only lead onwards."""
    rng, count = random.Random(seed), 6
    lines, rewards, choices, gains, stays = [], [], [], [], []
    for state in range(count):
        rate = rng.choice((1, 3, 10**6)) if state == count - 1 or rng.random() < 0.5 else 0
        targets = range(0 if rate else state + 1, count)
        draws = [rng.choices(targets, k=2) for _ in range(1 if rate else 2)]
        choices.append([{each: Fraction(draw.count(each), 2) for each in draw} for draw in draws])
        stays.append(Fraction(1, rate) if rate else 0)
        amounts = [rng.choice(SIGNED if seed % 2 else (0, 1, 2)) for _ in draws]
        gains.append([amount * (stays[-1] or 1) for amount in amounts])
        for pick, (row, amount) in enumerate(zip(choices[-1], amounts, strict=True)):
            updates = " + ".join(f"{p * (rate or 1)} : (s'={target})" for target, p in row.items())
            lines.append(f"{'<>' if rate else f'[go{pick}]'} s={state} -> {updates};")
            rewards.append(f"{'' if rate else f'[go{pick}]'} s={state} : {amount};")
    path = tmp_path / "automaton.prism"
    path.write_text("\n".join(["ma module m s : [0..5];", *lines, "endmodule rewards", *rewards, "endrewards"]))
    inside = [[stays[state] * (state % 2)] * len(rows) for state, rows in enumerate(choices)]
    for text, amounts in ((f"R{direction}=? [ S ]", gains), (f"LRA{direction}=? [ mod(s,2)=1 ]", inside)):
        expected = by_enumeration(choices, amounts, lambda *both: long_run(*both, stays), BEST[direction])[0]
        assert exactly(sgps_storm.model_checking(sgps_storm.load(path, exact=True), text).get_value(0)) == expected
        result = sgps_storm.model_checking(sgps_storm.load(path), text)
        assert result.stats.delegated is None
        for each in (result, sgps_storm.model_checking(result.induced, text)):
            assert each.get_lower_bound(0) <= expected <= each.get_upper_bound(0)
            assert each.get_value(0) == pytest.approx(float(expected), rel=1e-9, abs=1e-12)
