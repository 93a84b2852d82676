"""Markov automata, against closed forms, exact Storm, and the optimality equations integrated in small steps."""

import math
import os
import random
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import stormpy

import sgps_storm
from sgps_storm.base.errors import InputError, LimitError, UnsupportedError
from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.reading import read_property
from sgps_storm.formats.dispatch import read_model, write_model
from sgps_storm.instants import cycles, erasure

ROUNDS = int(os.environ.get("SGPS_RANDOM_ROUNDS", "1"))
E = math.exp(-1)
SWITCH = """ma module m s:[0..5];
<> s=0 -> 1:(s'=1); [safe] s=1 -> (s'=2); [bold] s=1 -> 0.5:(s'=3) + 0.5:(s'=4); <> s=1 -> 9:(s'=5);
<> s=2 -> 1:(s'=3); <> s>=3 -> 1:true; endmodule label "won" = s=3;
rewards "r" s<3: 2; [safe] true: 5; endrewards"""
RETRY = """ma module m s:[0..3];
[try] s=0 -> 0.5:(s'=1) + 0.25:(s'=2) + 0.25:(s'=3); [back] s=1 -> (s'=0); [home] s=1 -> (s'=0);
<> s=2 -> 1:(s'=0); <> s=3 -> 3:(s'=0); endmodule rewards "r" [try] true: 1; s=2: -4; s=1: 100; endrewards"""


@pytest.fixture
def load(tmp_path):
    def loaded(text, **arguments):
        (path := tmp_path / "model.ma").write_text(text)
        return sgps_storm.load(path, **arguments)

    return loaded


def holds(model, text, truth, slack=1e-13, **arguments):
    result = sgps_storm.model_checking(model, text, **arguments)
    lower, upper = result.get_lower_bound(0), result.get_upper_bound(0)
    assert not result.stats.delegated, text
    assert lower - slack <= truth <= upper + slack, text
    assert lower == upper or upper - lower <= 2e-6 * abs(truth) + 1e-11 * ("R" in text), text
    return result


@pytest.mark.parametrize(
    ("model", "text", "truth"),
    [
        # Safe is the better choice while more than ln 2 of the time is left.
        (SWITCH, 'Pmax=? [ F<=2 "won" ]', 1 - E**2 * (3.5 - math.log(2))),
        (SWITCH, 'Pmin=? [ G<=2 !"won" ]', E**2 * (3.5 - math.log(2))),
        (SWITCH, 'Pmin=? [ F<=2 "won" ]', 0.5 - E**2 * math.log(2)),
        (SWITCH, 'Pmax=? [ F<=1e-30 "won" ]', 5e-31),
        (SWITCH, 'Pmin=? [ F<=1e15 "won" ]', 0.5),
        (SWITCH, 'Pmax=? [ F[1e15,1e16] "won" ]', 1),
        (SWITCH.replace("0.5:(s'=3) + 0.5", "1e-30:(s'=3) + 1-1e-30"), 'Pmin=? [ F<=1e15 "won" ]', 1e-30),
        (SWITCH.replace("s=0 -> 1:", "s=0 -> 1e-4:"), "Pmax=? [ F<=1e4 s=2 | s=4 ]", 1 - E),
        (SWITCH, "Pmax=? [ F[1,2] s=1 ]", E - E**2),
        (SWITCH, "Pmax=? [ F>=1 s=1 ]", E),
        (SWITCH, "Pmax=? [ F s=5 ]", 0),
        (SWITCH, 'Pmin=? [ F G "won" ]', 0.5),
        (SWITCH, "Tmax=? [ F s>=3 ]", 2),
        (SWITCH, 'R[exp]{"r"}max=? [ F s>=3 ]', 9),
        (SWITCH, "Rmin=? [ C ]", 2),
        (SWITCH, "Rmin=? [ C<=1 ]", 2 * (1 - E)),
        (SWITCH, "Rmax=? [ C<=1 ]", 7 * (1 - E) + 2 * (1 - 2 * E)),
        (SWITCH, "Rmax=? [ C<=1e12 ]", 9),
        (SWITCH, "Rmax=? [ C<=0 ]", 0),
        (SWITCH, "Rmax=? [ I=1 ]", 4 * E),
        (SWITCH, "Rmin=? [ I=1e-20 ]", 2),
        (SWITCH.replace("s<3: 2;", ""), "Rmin=? [ C<=1 ]", 0),
        (SWITCH.replace("s<3: 2;", "s<3: -2;"), "Rmin=? [ I=1 ]", -4 * E),
        (SWITCH.replace("true: 5;", "true: -5;"), "Rmin=? [ C<=1 ]", -3 * (1 - E) + 2 * (1 - 2 * E)),
        (RETRY, "Pmax=? [ F<=0 s=2 ]", 0.5),
        (RETRY, "Pmax=? [ F>=0 s=1 ]", 1),
        (RETRY, "Pmin=? [ F<=1 s=2 ]", 1 - math.exp(-1.5) / 2),
        (RETRY, "LRAmax=? [ s=2 | s=1 ]", 0.75),
        (RETRY, "Rmin=? [ S ]", 1.5 * 2 - 3),
        (RETRY, "Rmax=? [ I=1 ]", -4 * (0.75 - 0.25 * E**2)),
        (RETRY, "Rmax=? [ C<=1 ]", 2 + 8 * 0.25 * (1 - E**2) / 2),
    ],
)
def test_closed_forms(load, model, text, truth):
    holds(load(model), text, truth, slack=1e-13 * abs(truth) + 1e-13 * (not truth))


def test_exact_values_and_a_policy(load):
    model = load(SWITCH, exact=True)
    assert Fraction(str(sgps_storm.model_checking(model, 'Pmin=? [ F "won" ]').get_value(0))) == Fraction(1, 2)
    assert Fraction(str(sgps_storm.model_checking(model, "Rmax=? [ F s>=3 ]").get_value(0))) == 9
    result = sgps_storm.model_checking(load(SWITCH), "Tmax=? [ F s>=3 ]")
    holds(result.induced, "Tmin=? [ F s>=3 ]", 2)


def test_endless_steps_in_no_time(load):
    model = load(
        "ma module m s:[0..3]; [] s<2 -> (s'=1-s); [] s=1 -> (s'=2); <> s=2 -> 1:(s'=3); <> s=3 -> 1:true; endmodule"
    )
    holds(model, "Pmax=? [ F<=1 s=3 ]", 1 - E)
    holds(model, "Pmin=? [ F<=1 s=3 ]", 0)
    with pytest.raises(UnsupportedError, match="endless steps in no time"):
        sgps_storm.model_checking(model, "LRAmax=? [ s=3 ]")


def test_a_rate_does_not_synchronise_with_an_action(load):
    with pytest.raises(InputError, match="synchronises rates with probabilities"):
        load("ma module a x:bool; <go> !x -> 2:(x'=true); endmodule module b y:bool; [go] !y -> (y'=true); endmodule")


@pytest.mark.parametrize("suffix", ["drn", "umb"])
def test_storms_files_and_ours(load, tmp_path, suffix):
    load(SWITCH)
    built = stormpy.build_model(stormpy.parse_prism_program(str(tmp_path / "model.ma")))
    theirs, ours, truth = tmp_path / f"a.{suffix}", tmp_path / f"b.{suffix}", 1 - E**2 * (3.5 - math.log(2))
    getattr(stormpy.io, f"export_to_{suffix}")(built, str(theirs))
    write_model(ours, read_model(theirs))
    again = getattr(stormpy, f"build_model_from_{suffix}")(str(ours))
    for model in (built, again, sgps_storm.load(theirs), sgps_storm.load(ours)):
        holds(model, 'Pmax=? [ F<=2 "won" ]', truth)
        holds(model, 'R{"r"}min=? [ C ]', 2)


def test_a_state_of_a_file_with_both_has_only_its_actions(tmp_path):
    (path := tmp_path / "both.drn").write_text(
        "@type: Markov Automaton\n@nr_states\n3\n@model\nstate 0 !5 init\naction 0\n1 : 1\naction 1\n2 : 1\n"
        "state 1 !1 slow\naction 0\n1 : 1\nstate 2 !1\naction 0\n2 : 1\n"
    )
    holds(sgps_storm.load(path), 'Pmax=? [ F "slow" ]', 0)


def test_reduce_gives_the_ctmc(load):
    model = load("ma module m s:[0..2]; <> s=0 -> 4:(s'=1); [] s=1 -> 0.25:(s'=2) + 0.75:(s'=0); endmodule")
    reduction = sgps_storm.preprocess(model, "Pmax=? [ F<=1 s=2 ]")
    assert reduction.model.model_type == stormpy.models.ModelType.CTMC
    values = stormpy.model_checking(reduction.model, reduction.property)
    assert values.get_value(reduction.initial_states[0]) == pytest.approx(1 - E)


def random_automaton(rng, count=7):
    """Each state's rate, or 0, and its rows. The last state is the goal. Steps without time may form cycles."""
    rates = [rng.choice([0, 0, 1, 3]) for _ in range(count - 1)] + [1]
    timed = [state for state in range(count) if rates[state]]
    rows = [
        [
            [rng.choice(timed), *rng.choices(range(count), k=rng.choice([1, 3]))]
            for _ in range(1 if rate else rng.randint(1, 3))
        ]
        for rate in rates
    ]
    commands = [
        f"{'<>' if rate else '[]'} s={state} -> " + " + ".join(f"{rate or 1}/{len(row)}:(s'={each})" for each in row)
        for state, rate in enumerate(rates)
        for row in rows[state]
    ]
    rewards = "rewards " + "".join(f"s={state}: {rng.randint(0, 2)};" for state in range(count)) + " endrewards"
    module = f"module m s:[0..{count - 1}]; {'; '.join(commands)}; endmodule"
    return rates, rows, f'ma {module} label "g" = s={count - 1}; {rewards}'


def integrated(rates, rows, best, steps=200):
    """The optimal probability of reaching the last state within the time 1, by Runge and Kutta's method."""
    count, rates = len(rates), np.array([*rates[:-1], 0])
    matrix = np.array([[np.bincount(row, minlength=count) / len(row) for row in (own * 3)[:3]] for own in rows])
    is_instant = np.append(rates[:-1] == 0, False)

    def settled(values):
        while abs((new := np.where(is_instant, best(matrix @ values, axis=1), values)) - values).max() > 1e-11:
            values = new
        return new

    def slope(values):
        return rates * (matrix[:, 0] @ settled(values) - values)

    return runge_kutta(slope, settled, np.eye(count)[-1], steps)


def runge_kutta(slope, settled, values, steps):
    values = settled(values)
    for _ in range(steps):
        first = slope(values)
        second = slope(values + first / (2 * steps))
        third = slope(values + second / (2 * steps))
        values = settled(values + (first + 2 * second + 2 * third + slope(values + third / steps)) / (6 * steps))
    return values[0]


@pytest.mark.parametrize("seed", range(8 * ROUNDS))
def test_random_automata(load, tmp_path, seed):
    rates, rows, text = random_automaton(random.Random(seed))
    model, program = load(text), stormpy.parse_prism_program(str(tmp_path / "model.ma"))
    for direction, best in (("min", np.min), ("max", np.max)):
        holds(model, f'P{direction}=? [ F<=1 "g" ]', integrated(rates, rows, best, 60), slack=2e-6)
        for query in (f'P{direction}=? [ s!=2 U "g" ]', f'T{direction}=? [ F "g" ]', f'R{direction}=? [ F "g" ]'):
            formulas = stormpy.parse_properties(query, program)
            exact = stormpy.build_model[stormpy.Rational](program, formulas)
            truth = float(Fraction(str(stormpy.model_checking(exact, formulas[0]).get_value(0)).replace("inf", "1e20")))
            holds(model, query, math.inf if truth > 1e9 else truth)


def random_network(rng):
    """Automata with one location each that share actions. Some are copies, some differ only in rate against action."""
    modules = []
    for number in range(4):
        commands = [f"<> x{number}={at} -> {rng.randint(1, 3)}:(x{number}'={rng.randrange(4)});" for at in range(4)]
        for at in range(3):
            for action in rng.sample(["", "", "a", "b", "c", "d", "e", "f"], rng.randint(0, 2)):
                commands.append(f"[{action}] x{number}={at} -> (x{number}'={rng.randint(at + 1, 3)});")
        modules.append(f"module m{number} x{number}:[0..3]; {' '.join(commands)} endmodule")
    twins = "module p p1:bool; <> !p1 -> 1:(p1'=true); endmodule module q q1:bool; [] !q1 -> 1:(q1'=true); endmodule"
    return f"ma {' '.join(modules)} {twins} rewards x1=2: 1; p1|q1: 1; endrewards"


def merged_descriptions(model, text):
    """Checks that merging keeps the value."""
    plain = sgps_storm.model_checking(model, text, merging=False, only_initial_states=True).get_value(0)
    evaluator = Evaluator(model._cache, Options(threads=1, merge_from=1))
    merged = evaluator.estimate(read_property(text, evaluator, None), evaluator.initial)
    assert merged.values[0] == pytest.approx(plain, rel=2e-6), text
    return " ".join(evaluator.context.stats.merged)


def test_merging_keeps_the_values(load):
    confluent = 0
    for seed in range(12 * ROUNDS):
        model = load(random_network(random.Random(seed)))
        for text in ("Pmax=? [ F<=0.3 x0=3&x1=1 ]", "Pmin=? [ x1!=2 U x0=2 ]", "Rmax=? [ F x0=2&p1&q1 ]"):
            confluent += "confluent" in merged_descriptions(model, text)
    assert confluent >= 10


def random_net(rng, leaves=4, count=9):
    """A fault tree as a Petri net with priorities. Some gates race, consume or toss, and some leaves are repaired."""
    commands, higher, level = [], [], []
    for at in range(leaves):
        spare = f" & x{rng.randrange(count)}={rng.randrange(2)}" * (rng.random() < 0.2)
        commands.append(f"<> x{at}=0{spare} -> {rng.randint(1, 2)}:(x{at}'=1);")
        commands += [f"<> x{at}=1 -> 1:(x{at}'=0);"] * (rng.random() < 0.15)
    gates = [*range(leaves, count), count - 1, *rng.choices(range(count), k=3)]
    for at in rng.sample(gates, len(gates)):
        others = [each for each in range(at if at >= leaves else count) if each != at]
        children, update = rng.sample(others, rng.randint(1, 2)), f"(x{at}'=x{at}+1)"
        test = " & ".join([f"x{at}<1", *(f"x{each}>=1" for each in children)])
        match rng.randrange(20):
            case 0 | 1:
                test += f" & x{rng.choice(others)}=0"
            case 2:
                update += f" & (x{children[0]}'=0)"
            case 3:
                update = f"0.5:{update} + 0.5:(x{children[0]}'=0)"
        waits = [each for each in higher if rng.random() < 0.97]
        commands.append(
            f"[{'a' * (rng.random() < 0.1)}] {test}{''.join(f' & !({each})' for each in waits)} -> {update};"
        )
        level.append(test)
        higher, level = (higher + level, []) if rng.random() < 0.4 else (higher, level)
    variables = " ".join(f"x{at}:[0..1];" for at in range(count))
    module = f"module m {variables} {' '.join(commands)} <> true -> 1:true; [a] false -> true; endmodule"
    return f"ma {module} rewards x{leaves}=0: 1; [a] true: 2; endrewards"


def test_silent_steps_keep_the_values(load):
    forgotten = 0
    for seed in range(20 * ROUNDS):
        model, way = load(random_net(random.Random(seed))), ("min", "max")[seed % 2]
        for query in ("P{}=? [ F<=0.5 x8=1 ]", "T{}=? [ F x8=1 ]", "P{}=? [ x6=0 U x7=1 ]", "R{}=? [ F x7=1 ]"):
            forgotten += "no longer matter" in merged_descriptions(model, query.format(way))
    assert forgotten >= 30


def test_the_gates_of_a_fault_tree_are_not_interleaved(load):
    """Each of 12 units fails with any of its 3 parts, and then trips 3 alarms. The whole needs all units to fail."""
    variables, commands = ["top:bool;"], [f"[] !top & {' & '.join(f'a{unit}_2' for unit in range(12))} -> (top'=true);"]
    for unit, part in product(range(12), range(3)):
        variables += [f"p{unit}_{part}:bool; a{unit}_{part}:bool;", f"u{unit}:bool;" * (part == 0)]
        commands += [
            f"<> !p{unit}_{part} -> {unit + part + 1}:(p{unit}_{part}'=true);",
            f"[] p{unit}_{part} & !u{unit} -> (u{unit}'=true); [] u{unit} & !a{unit}_{part} -> (a{unit}_{part}'=true);",
        ]
    model = load(f"ma module m {' '.join(variables + commands)} <> top -> 1:true; endmodule")
    truth = math.prod(-math.expm1(-0.1 * (3 * unit + 6)) for unit in range(12))
    assert holds(model, "Pmin=? [ F<=0.1 top ]", truth, only_initial_states=True).stats.states <= 2**12 + 1


def test_a_fault_in_a_part_that_no_longer_matters_is_kept(load):
    model = load(
        "ma module m a:bool; g:bool; n:[0..2]; <> !a -> 1:(a'=true); [] a & !g -> (g'=true);"
        "<> a -> 1:(n'=n+1); endmodule"
    )
    evaluator = Evaluator(model._cache, Options(threads=1, merge_from=1))
    with pytest.raises(InputError, match="range"):
        evaluator.estimate(read_property("LRAmax=? [ g ]", evaluator, None), evaluator.initial)


def test_a_command_that_is_never_enabled_may_name_any_value(load):
    model = load(
        "ma module m a:bool; y:[0..3]; x:[0..2]; <> !a -> 1:(a'=true); [] y>5 & x=0 -> (x'=x-1);"
        "[] a & x=0 -> (x'=1); <> x>0 -> 1:(x'=2); endmodule"
    )
    assert "taken at once" in merged_descriptions(model, "Pmax=? [ F<=1 x=2 ]")


def test_a_forgotten_part_is_not_said_to_be_a_deadlock(load):
    model = load("ma module m a:bool; x:[0..2]; <> !a -> 1:(a'=true); <> x<2 -> 1:(x'=1-x); endmodule")
    evaluator = Evaluator(model._cache, Options(threads=1, merge_from=1))
    warnings = []
    evaluator.context.warn = warnings.append
    assert evaluator.estimate(read_property("LRAmax=? [ a ]", evaluator, None), evaluator.initial).values[0] == 1
    assert ["nothing that the query sees" in each for each in warnings] == [True]


def test_a_rate_beyond_doubles_is_refused_with_a_time_bound(load):
    with pytest.raises(InputError, match="beyond the range of doubles"):
        sgps_storm.model_checking(load(SWITCH.replace("s=2 -> 1:", "s=2 -> 1e400:")), 'Pmax=? [ F<=1 "won" ]')


@pytest.mark.parametrize("path", ["F<=1 n=3", "G<=1 n<3", "F[0.5,1] n=3"])
def test_an_automaton_without_end_is_projected(load, path):
    """Each arrival is counted or not, by choice, so the greatest count is a Poisson process."""
    model = load(
        "ma module m n:int init 0; k:int init 0; b:bool; <> !b -> 2:(b'=true)&(k'=k+1);"
        "[] b -> (b'=false)&(n'=n+1); [] b & k>40 -> (b'=false); endmodule"
    )
    early, late = (1 - math.exp(-mean) * (1 + mean + mean**2 / 2) for mean in (1, 2))
    truth = {"F<": late, "G<": 1 - late, "F[": late - early + E / 6}[path[:2]]
    result = sgps_storm.model_checking(model, f"Pmax=? [ {path} ]", only_initial_states=True)
    assert result.get_value(0) == pytest.approx(truth, rel=1e-6)


def long_run_shares(rates, rows):
    """The share of the time in the last state, under each memoryless policy. Jumps are repeated until they settle."""
    count, stays = len(rates), np.array([1 / rate if rate else 0 for rate in rates])
    for policy in product(*rows):
        limit = (np.eye(count) + [np.bincount(row, minlength=count) / len(row) for row in policy]) / 2
        for _ in range(20):
            limit = limit @ limit
        yield limit[0] @ (limit[:, -1] * stays[-1] / (limit @ stays))


@pytest.mark.parametrize("seed", range(8 * ROUNDS))
def test_long_run_values_against_all_policies(load, seed):
    rates, rows, text = random_automaton(random.Random(seed))
    shares, model, exact = list(long_run_shares(rates, rows)), load(text), load(text, exact=True)
    for query, truth in (('LRAmin=? [ "g" ]', min(shares)), ('LRAmax=? [ "g" ]', max(shares))):
        result = holds(model, query, truth if truth > 1e-12 else 0, slack=1e-9)
        holds(result.induced, query, truth if truth > 1e-12 else 0, slack=1e-9)
        assert float(Fraction(str(sgps_storm.model_checking(exact, query).get_value(0)))) == pytest.approx(truth)


def test_a_condition_and_a_bound_on_steps(load):
    holds(load(SWITCH), 'Pmin=? [ F "won" || F s>=2 ]', 0.5)
    holds(load(SWITCH), 'Pmax=? [ F steps<=2 "won" ]', 0.5)


def integrated_rewards(rates, rows, best, start, in_states, in_rows, steps=100):
    """The optimal reward at the time 1 and before it, by the same method."""
    count, rates = len(rates), np.array(rates)
    matrix = np.array([[np.bincount(row, minlength=count) / len(row) for row in (own * 3)[:3]] for own in rows])

    def settled(values):
        while abs((new := np.where(rates, values, best(matrix @ values, axis=1) + in_rows)) - values).max() > 1e-10:
            values = new
        return new

    return runge_kutta(
        lambda values: rates * (in_rows + matrix[:, 0] @ settled(values) - values) + in_states, settled, start, steps
    )


@pytest.mark.parametrize("seed", range(8 * ROUNDS))
def test_random_rewards_with_a_time_bound(load, monkeypatch, seed):
    """Every other automaton is solved as if its cycles had too many choices."""
    rng = random.Random(seed)
    rates, rows, text = random_automaton(rng)
    in_states, in_rows = (np.array([rng.randint(least, 2) for _ in rates]) for least in (-(seed % 3), -(seed % 4 == 0)))
    items = (f"s={at}: {in_states[at]}; [] s={at}: {in_rows[at]};" for at in range(len(rates)))
    model, nothing = load(f"{text.split('rewards')[0]} rewards {' '.join(items)} endrewards"), np.zeros(len(rates))
    if seed % 2:
        erase = erasure.erase
        monkeypatch.setattr(erasure, "erase", lambda *given: None if given[-1][0] else erase(*given))
    for direction, best in (("min", np.min), ("max", np.max)):
        for measure, given in (("I=1", (in_states, nothing, nothing)), ("C<=1", (nothing, in_states, in_rows))):
            truth = integrated_rewards(rates, rows, best, *given, 40)
            result = sgps_storm.model_checking(model, f"R{direction}=? [ {measure} ]", only_initial_states=True)
            lower, upper = result.get_lower_bound(0), result.get_upper_bound(0)
            assert lower - 1e-4 <= truth <= upper + 1e-4
            assert upper - lower <= 2e-6 * abs(truth) + 1e-7
        holds(model, f'P{direction}=? [ F<=1 "g" ]', integrated(rates, rows, best, 40), slack=1e-5)


def test_rates_of_two_modules_race_and_a_deadlock_earns(load):
    model = load(
        "ma module a x:bool; <> !x & !y -> 1:(x'=true); endmodule module b y:bool; <> !x & !y -> 3:(y'=true); endmodule"
        ' rewards "steps" [] true: 1; endrewards rewards "after" x: 1; endrewards'
    )
    with pytest.warns(match="deadlock"):
        holds(model, "Pmax=? [ F G x ]", 0.25)
    holds(model, 'R{"steps"}max=? [ F x|y ]', 1)
    holds(model, 'R{"after"}min=? [ C ]', math.inf)


def test_a_wide_distribution_is_no_choice(load):
    spread = " + ".join(f"1/300:(s'={rate})" for rate in range(1, 301))
    model = load(
        f"ma module m s:[0..301]; [] s=0 -> {spread}; <> s>0 & s<301 -> s:(s'=301); <> s=301 -> 1:true; endmodule"
        " rewards s<301: 1; endrewards"
    )
    holds(model, "Rmin=? [ C<=1 ]", sum(-math.expm1(-rate) / rate for rate in range(1, 301)) / 300)


def coins(count, chance):
    """After a delay, all of so many coins must show heads at one instant."""
    return (
        f"ma module m s:[-1..{count}]; lost:bool; <> s=-1 -> 1:(s'=0); <> lost | s={count} -> 1:true;"
        f"[] !lost & s>=0 & s<{count} -> {chance}:(s'=s+1) + 1-{chance}:(lost'=true)&(s'=0); endmodule"
    )


def test_a_probability_that_underflows_in_no_time_is_not_0(load):
    model = load(coins(1200, 0.5))
    holds(model, "Pmin=? [ F<=1 lost ]", 1 - E)
    assert sgps_storm.model_checking(model, "Pmin>0 [ F<=1 s=1200 ]").get_truth_values_vector().get(0)
    assert sgps_storm.model_checking(model, "Pmin=? [ F<=1 s=1200 ]").get_upper_bound(0) > 0


def test_bounds_allow_for_the_rounding_of_erased_weights(load):
    """The double of 0.99999 is too large by 4.6e-17, which adds up."""
    truth = math.exp(100000 * math.log1p(-1e-5)) * (1 - E)
    holds(load(coins(100000, 0.99999)), "Pmin=? [ F<=1 s=100000 ]", truth, slack=1e-15, only_initial_states=True)


def walk(width, more=""):
    """A walk in no time, with a fair and a biased coin. It starts after a delay."""
    return (
        f"ma module m s:[-1..{width}]; <> s=-1 -> 1:(s'={width // 2}); <> s=0 | s={width} -> 1:true; {more}"
        f"[] s>0 & s<{width} -> 0.5:(s'=s-1) + 0.5:(s'=s+1); [] s>0 & s<{width} -> 0.4:(s'=s-1) + 0.6:(s'=s+1);"
        f"endmodule rewards [] s>0 & s<{width}: 1; endrewards"
    )


def test_a_cycle_with_too_many_choices_to_erase(load):
    model, biased = load(walk(18)), 1 / (1 + (2 / 3) ** 9)
    built = Evaluator(model._cache, Options()).whole().model
    assert erasure.erased(built, built.exit_rates, built.exit_rates >= 0, built.initial, None).has_cycles
    holds(model, "LRAmin=? [ s=18 ]", 0.5)
    holds(model, "Pmin=? [ F<=1 s=18 ]", (1 - E) / 2, only_initial_states=True)
    holds(model, "Pmax=? [ F[1,2] s=18 ]", (1 - E**2) * biased, only_initial_states=True)
    holds(model, "Pmin=? [ F<=1 s=0 | s=18 ]", 1 - E, only_initial_states=True)
    steps = sgps_storm.model_checking(model, "Rmax=? [ F s=0 | s=18 ]").get_value(0)
    earned = sgps_storm.model_checking(model, "Rmax=? [ C<=1 ]", only_initial_states=True, precision=1e-5)
    assert (
        earned.get_lower_bound(0) <= steps * (1 - E) <= earned.get_upper_bound(0) <= earned.get_lower_bound(0) * 1.00002
    )


def test_such_a_cycle_with_an_end_component(load):
    model = load(walk(20, "[] s=4 | s=5 -> (s'=9-s);"))
    holds(model, "Pmin=? [ F<=1 s=0 ]", 0)
    ever = sgps_storm.model_checking(model, "Pmax=? [ F s=0 ]").get_value(0)
    holds(model, "Pmax=? [ F<=1 s=0 ]", (1 - E) * ever, slack=1e-9, only_initial_states=True)


def test_a_cycle_that_is_hardly_ever_left_is_refused(load, monkeypatch):
    monkeypatch.setattr(cycles, "_MOST_EDGES", 1 << 14)
    with pytest.raises(LimitError, match="too many steps"):
        sgps_storm.model_checking(load(walk(40)), "Pmin=? [ F<=1 s=40 ]")


@pytest.mark.parametrize("text", ["Rmax=? [ C<=1e13 ]", "Pmax=? [ F[1e13,1e13] s=2 ]"])
def test_a_long_time_is_refused_at_once_if_runs_never_stop(load, text):
    with pytest.raises(LimitError, match="too long"):
        sgps_storm.model_checking(load(SWITCH.replace("s>=3 -> 1:true", "s>=3 -> 1:(s'=0)")), text)


@pytest.mark.parametrize("text", ["Rmax=? [ C<=1 ]", 'Pmin=? [ F<=1 "won" ]'])
def test_a_stiff_automaton_is_refused_at_once(load, text):
    with pytest.raises(LimitError, match="too long"):
        sgps_storm.model_checking(load(SWITCH.replace("s=2 -> 1:", "s=2 -> 1e12:")), text)


def test_a_value_near_the_end_of_doubles_is_bounded(load):
    result = sgps_storm.model_checking(load(SWITCH), 'Pmax=? [ F<=1e-300 "won" ]')
    assert result.get_lower_bound(0) <= 5e-301 <= result.get_upper_bound(0) < 1e-260
