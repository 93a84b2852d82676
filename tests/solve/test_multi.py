"""Several objectives: against all policies in fractions, closed forms and Storm; and each policy on its own chain."""

import csv
import json
import os
import random
from fractions import Fraction
from itertools import combinations_with_replacement, product
from math import inf

import pytest
import stormpy

import sgps_storm
from sgps_storm.base.errors import InputError, LimitError, UnsupportedError
from sgps_storm.cli.main import main
from tests.oracles.chains import fairness_formula, random_formula
from tests.oracles.close import close
from tests.oracles.mdps import policy_values, random_mdp
from tests.oracles.rewards import long_run

ROUNDS = int(os.environ.get("SGPS_RANDOM_ROUNDS", "1"))
ROUTE = """mdp module route s : [0..3];
  [fast] s=0 -> 0.8:(s'=2) + 0.2:(s'=3); [slow] s=0 -> (s'=1);
  [walk] s=1 -> 0.5:(s'=2) + 0.5:true; [] s>=2 -> true;
endmodule
label "home" = s=2;
rewards "time" [fast] true : 1; [slow] true : 1; [walk] true : 1; endrewards
rewards "profit" [fast] true : 10; [walk] true : -1; endrewards
rewards "tick" true : 1; endrewards"""
FASTEST = 'multi(R{"time"}min=? [ C ], P>=0.9 [ F "home" ])'
FRONT = 'multi(Pmax=? [ F "home" ], R{"time"}min=? [ C ])'


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "m.prism").write_text(text)
        return str(tmp_path / "m.prism")

    return write


def number(found):
    return found if isinstance(found, float) else Fraction(str(found))


def first(result):
    return number(result.get_value(0)) if hasattr(result, "get_value") else result[0]


def value(model, text):
    return first(sgps_storm.model_checking(model, text))


def reachable(rows):
    reach = [{state} | set(row) for state, row in enumerate(rows)]
    for _ in rows:
        reach = [set().union(*(reach[each] for each in own)) for own in reach]
    return reach


def total(rows, gains):
    """The expected total reward of a chain from state 0, for gains that are not negative."""
    reach = reachable(rows)
    recurrent = {state for state, own in enumerate(reach) if all(state in reach[each] for each in own)}
    if any(gains[state] for state in recurrent & reach[0]):
        return inf
    return policy_values([[row] for row in rows], dict.fromkeys(recurrent, 0), [[g] for g in gains], [0] * len(rows))[0]


def average(rows, gains):
    """The long-run average of a chain from state 0: in each bottom component, the gain of a cycle over its length."""
    reach, known = reachable(rows), {}
    choices, picks = [[row] for row in rows], [0] * len(rows)
    for state, own in enumerate(reach):
        if all(state in reach[each] for each in own):
            ends = dict.fromkeys(set(range(len(rows))) - own | {state}, 0)
            cycles = []
            for side in (gains, [1] * len(rows)):
                later = policy_values(choices, ends, [[each] for each in side], picks)
                cycles.append(side[state] + sum(weight * later[target] for target, weight in rows[state].items()))
            known[state] = Fraction(cycles[0]) / cycles[1]
    return policy_values(choices, known, [[0]] * len(rows), picks)[0]


def random_case(rng, count, averages=0):
    """A program, its objectives with their signs, and the signed values of each policy that keeps them finite.

    The goals are traps, so policies without memory span all that can be achieved. Only steps that may end in a trap
    have a reward to be maximised.
    """
    states, kinds = rng.randint(2, 4), rng.choices(["P", "P", "cost", "gain", "both"], k=count)
    for number in rng.sample(range(count), averages):
        kinds[number] = "average"

    def row():
        targets = rng.choices(range(states + 3 * (not averages or rng.random() < 0.4)), k=rng.choice((1, 1, 2, 3)))
        return {target: Fraction(targets.count(target), len(targets)) for target in targets}

    choices = [[row() for _ in range(rng.choice((2, 2, 3)))] for _ in range(states)]
    choices += [[{state: 1}] for state in range(states, states + 3)]
    places = [(state, pick) for state in range(states) for pick in range(len(choices[state]))]
    lines = ["mdp", f"module m s : [0..{states + 2}];", f"[] s>={states} -> true;"]
    for state, pick in places:
        updates = " + ".join(f"{weight} : (s'={target})" for target, weight in choices[state][pick].items())
        lines.append(f"[go{pick}] s={state} -> {updates};")
    lines.append("endmodule")
    objectives, tables = [], []
    for number, kind in enumerate(kinds):
        sign = rng.choice((1, -1)) if kind in ("P", "both", "average") else 1 if kind == "gain" else -1
        if kind == "P":
            goal = states + number
            objectives.append((f"P@ [ F s={goal} ]", sign))
            tables.append({(s, pick): sign * choices[s][pick].get(goal, 0) for s, pick in places})
            continue
        table, least = {}, rng.choice((0, -3)) if kind == "average" else 0
        for state, pick in places:
            good = rng.choice((0, 1, 5)) * (kind != "cost" and max(choices[state][pick]) >= states)
            table[state, pick] = good or -rng.choice((0, 0, 1, 3)) * (kind != "gain")
            if kind == "average":
                table[state, pick] = sign * rng.randint(least, 4)
        lines += [
            f'rewards "r{number}"',
            *(f"[go{p}] s={s} : {sign * r};" for (s, p), r in table.items()),
            "endrewards",
        ]
        objectives.append((f'R{{"r{number}"}}@ [ {"S" if kind == "average" else "C"} ]', sign))
        tables.append(table)
    points = set()
    for picks in product(*(range(len(rows)) for rows in choices)):
        rows = [own[pick] for own, pick in zip(choices, picks, strict=True)]
        gains = [[table.get(place, 0) for place in enumerate(picks)] for table in tables]
        point = [
            average(rows, own)
            if kind == "average"
            else total(rows, [max(g, 0) for g in own]) - total(rows, [max(-g, 0) for g in own])
            for kind, own in zip(kinds, gains, strict=True)
        ]
        points |= {tuple(point)} if -inf not in point else set()
    return "\n".join(lines), objectives, points


def asked(text, sign):
    return text.replace("@", "max=?" if sign > 0 else "min=?")


def bounded(text, sign, level, strict=False):
    return text.replace("@", f"{'>' if sign > 0 else '<'}{'=' * (not strict)}({sign * level})")


def on_chain(chain, objectives):
    return [sign * value(chain, text.replace("@", "=?")) for text, sign in objectives]


def constrained(points, level):
    """The greatest first coordinate of a mixture whose second is at least `level`. A vertex mixes two points."""
    found = [x for x, y in points if y >= level]
    for (x, y), (u, v) in combinations_with_replacement(points, 2):
        if min(y, v) < level < max(y, v):
            found.append(x + (u - x) * (level - y) / (v - y))
    return max(found, default=None)


@pytest.mark.parametrize("averages", range(3))
@pytest.mark.parametrize("seed", range(12 * ROUNDS))
def test_a_constrained_optimum_is_the_best_mixture_of_all_policies(written, seed, averages):
    rng, exact = random.Random(seed), seed % 2 == 1
    text, objectives, points = random_case(rng, 2, averages)
    model = sgps_storm.load(written(text), exact=exact)
    levels = sorted({y for _, y in points}) or [Fraction(0)]
    level = rng.choice(levels) if seed % 3 == 0 else (levels[0] + 4 * levels[-1]) / 5 + Fraction(seed % 7 == 0, 9)
    level = min(level, objectives[1][1] > 0) if objectives[1][0][0] == "P" else level
    level = Fraction(level)
    best = constrained(points, level)
    result = sgps_storm.model_checking(model, f"multi({asked(*objectives[0])}, {bounded(*objectives[1], level)})")
    assert not (result.stats.delegated or result.stats.undecided)
    if best is None:
        assert first(result) is False or abs(float(result.get_value(0))) == inf
        return
    wanted, slack = objectives[0][1] * best, 0 if exact else 1e-11
    assert number(result.get_lower_bound(0)) <= wanted <= number(result.get_upper_bound(0))
    assert abs(first(result) - wanted) <= slack
    if exact or level not in levels:
        reached, second = on_chain(result.induced, objectives)
        assert (abs(reached - best) <= slack, second >= level - slack) == (True, True)
    if objectives[0][0][0] == "R" or 0 < wanted < 1:
        for strict in (False, True):
            query = f"multi({bounded(*objectives[0], best, strict)}, {bounded(*objectives[1], level)})"
            assert value(model, query) is not strict


@pytest.mark.parametrize("averages", range(3))
@pytest.mark.parametrize("seed", range(12 * ROUNDS))
def test_a_front_has_the_corners_of_all_policies(written, seed, averages):
    rng, exact = random.Random(-seed), seed % 2 == 1
    text, objectives, points = random_case(rng, 2 + seed // 2 % 2, averages)
    model, query = sgps_storm.load(written(text), exact=exact), f"multi({', '.join(asked(*x) for x in objectives)})"
    if not points:
        with pytest.raises(InputError, match="some reward is infinite"):
            sgps_storm.model_checking(model, query)
        return
    front, slack = sgps_storm.model_checking(model, query), 0 if exact else 1e-11
    corners = [[sign * x for (_, sign), x in zip(objectives, point, strict=True)] for point in front.points]
    for weights in product((0, 1, 2, 7, 50), repeat=len(objectives)):
        ours, theirs = (
            max(sum(w * x for w, x in zip(weights, p, strict=True)) for p in ps) for ps in (corners, points)
        )
        assert abs(ours - theirs) <= 100 * slack
    for corner, chain in zip(corners, front.induced, strict=True):
        assert all(abs(x - y) <= slack for x, y in zip(on_chain(chain, objectives), corner, strict=True))
        (true,) = [p for p in points if all(abs(x - y) <= slack for x, y in zip(p, corner, strict=True))]
        assert not any(p != true and all(x >= y for x, y in zip(p, true, strict=True)) for p in points)
    assert front.gap <= 100 * slack


@pytest.mark.parametrize("seed", range(16 * ROUNDS))
def test_formulas_of_ltl(written, seed):
    """Of two formulas that exclude each other, the best sum is the probability of either."""
    rng = random.Random(seed)
    model = sgps_storm.load(written(random_mdp(rng).program()), exact=True)
    one, other = (rng.choice((random_formula, fairness_formula))(rng) for _ in range(2))
    other = f"!({one}) & ({other})"
    front = sgps_storm.model_checking(model, f"multi(Pmax=? [ {one} ], Pmin=? [ !({other}) ])")
    assert max(x + 1 - y for x, y in front.points) == value(model, f"Pmax=? [ ({one}) | ({other}) ]")
    assert front.points[-1][0] == value(model, f"Pmax=? [ {one} ]")
    assert front.points[0][1] == value(model, f"Pmin=? [ !({other}) ]")
    for point, chain in zip(front.points, front.induced, strict=True):
        assert [value(chain, f"P=? [ {each} ]") for each in (one, f"!({other})")] == point


@pytest.mark.parametrize("seed", range(8 * ROUNDS))
def test_the_ways_for_large_models_against_exact_arithmetic(written, monkeypatch, seed):
    """Goals that are no traps leave states in which only one objective can change."""
    monkeypatch.setattr("sgps_storm.solve.multi.weighing._MANY_EDGES", 0)
    monkeypatch.setattr("sgps_storm.check.methods.multi._FEW_EDGES", 0)
    rng, count = random.Random(seed), 9
    lines = [f"mdp module m s : [0..{count}]; [] s={count} -> true;"]
    for state, pick in product(range(count), range(2)):
        one, other, leak = rng.randrange(count), rng.randrange(count), rng.choice((0, 1, 1, 3))
        lines.append(
            f"[go{pick}] s={state} -> 0.4 : (s'={one}) + 0.{6 - leak} : (s'={other}) + 0.{leak} : (s'={count});"
        )
    lines.append('endmodule rewards "r" [go0] mod(s,2)=0 : 1; [go1] s<3 : 2; endrewards')
    path = written("\n".join([*lines, 'rewards "both" [go0] s>3 : 1; [go1] s<5 : -2; endrewards']))
    kinds = ["P@ [ F s=3 ]", "P@ [ s!=2 U s=5 ]", "P@ [ G s!=7 ]", "P@ [ F<=4 s=1 ]", "P@ [ G F s=4 ]"]
    kinds += ['R{"r"}@ [ C<=3 ]', 'R{"r"}@ [ C<=6 ]', 'R{"both"}@ [ C<=5 ]']
    objectives = [(text, rng.choice((1, -1))) for text in rng.sample(kinds, 2 + (seed % 4 == 3))]
    rough, exact = (sgps_storm.load(path, exact=each) for each in (False, True))
    query = f"multi({', '.join(asked(*each) for each in objectives)})"
    front, true = (sgps_storm.model_checking(model, query) for model in (rough, exact))
    for weights in product((0, 1, 5), repeat=len(objectives)):
        ours, theirs = (
            max(sum(w * sign * x for w, (_, sign), x in zip(weights, objectives, p, strict=True)) for p in each.points)
            for each in (front, true)
        )
        assert ours == pytest.approx(float(theirs), rel=1e-5, abs=1e-5)
    levels = [sum(column) / len(column) for column in zip(*true.points, strict=True)]
    levels = [sign * level - Fraction(1, 999) for (_, sign), level in zip(objectives, levels, strict=True)]
    rest = [(each, x) for each, x in zip(objectives, levels, strict=True) if each[0][0] == "R" or 0 < each[1] * x < 1]
    rest = [(each, x) for each, x in rest if each != objectives[0]]
    query = f"multi({', '.join([asked(*objectives[0]), *(bounded(*each, x) for each, x in rest)])})"
    result, wanted = sgps_storm.model_checking(rough, query), value(exact, query)
    lower, upper = result.get_lower_bound(0), result.get_upper_bound(0)
    assert lower <= wanted <= upper <= lower + 2e-6 * abs(wanted) + 1e-11
    reached, *others = on_chain(result.induced, [objectives[0], *(each for each, _ in rest)])
    assert objectives[0][1] * reached == pytest.approx(first(result), rel=2e-6, abs=1e-11)
    assert all(own >= level - 1e-11 for own, (_, level) in zip(others, rest, strict=True))


@pytest.mark.parametrize("seed", range(8 * ROUNDS))
def test_averages_of_markov_automata_against_all_policies(written, seed):
    """States with one choice have rates. The others take no time, and only lead onwards."""
    rng, count = random.Random(seed), 6
    lines, choices, stays, gains, rewards = ["ma module m s : [0..5];"], [], [], [], []
    for state in range(count):
        rate = rng.choice((1, 3, 1000)) if state == count - 1 or rng.random() < 0.4 else 0
        draws = [
            rng.choices(range(0 if rate else state + 1, count), k=rng.randint(1, 2)) for _ in range(2 - bool(rate))
        ]
        choices.append([{each: Fraction(draw.count(each), len(draw)) for each in draw} for draw in draws])
        stays.append(Fraction(1, rate) if rate else 0)
        amounts = [rng.randint(-2 * (seed % 2), 3) for _ in draws]
        gains.append([amount * (stays[-1] or 1) for amount in amounts])
        for pick, (row, amount) in enumerate(zip(choices[-1], amounts, strict=True)):
            updates = " + ".join(f"{p * (rate or 1)} : (s'={target})" for target, p in row.items())
            lines.append(f"{'<>' if rate else f'[go{pick}]'} s={state} -> {updates};")
            rewards.append(f"{'' if rate else f'[go{pick}]'} s={state} : {amount};")
    path = written("\n".join([*lines, "endmodule rewards", *rewards, "endrewards"]))
    objectives, points = [(text, rng.choice((1, -1))) for text in ("LRA@ [ mod(s,2)=1 ]", "R@ [ S ]")], set()
    for picks in product(*(range(len(rows)) for rows in choices)):
        rows, earned = ([own[pick] for own, pick in zip(each, picks, strict=True)] for each in (choices, gains))
        sides = [stay * (state % 2) for state, stay in enumerate(stays)], earned
        points.add(tuple(sign * long_run(rows, x, stays)[0] for (_, sign), x in zip(objectives, sides, strict=True)))
    level = Fraction(min(y for _, y in points) + 3 * max(y for _, y in points), 4) - Fraction(1, 10**4)
    best, query = constrained(points, level), f"multi({asked(*objectives[0])}, {bounded(*objectives[1], level)})"
    assert objectives[0][1] * value(sgps_storm.load(path, exact=True), query) == best
    result = sgps_storm.model_checking(sgps_storm.load(path), query)
    assert result.get_lower_bound(0) <= objectives[0][1] * best <= result.get_upper_bound(0)
    reached, second = (sign * value(result.induced, asked(text, 1)) for text, sign in objectives)
    assert (reached, second >= level - 1e-9) == (pytest.approx(float(best), abs=1e-9), True)


def test_a_policy_takes_turns_between_recurring_goals(written):
    text = "mdp module m s:[0..3]; [a] s=0 -> (s'=1); [b] s=0 -> (s'=2); [c] s=0 -> (s'=3); [] s>0 -> (s'=0); endmodule"
    formulas = ["G F s=1", "G F s=2", "F G s!=3"]
    front = sgps_storm.model_checking(
        sgps_storm.load(written(text)), f"multi({', '.join(f'Pmax=? [ {x} ]' for x in formulas)})"
    )
    assert front.points == [[1, 1, 1]]
    assert [value(front.induced[0], f"P=? [ {each} ]") for each in formulas] == [1, 1, 1]


@pytest.mark.parametrize("seed", range(6 * ROUNDS))
def test_step_bounds_and_goals_that_are_no_traps_against_storm(seed):
    mdp = random_mdp(random.Random(seed))
    # Storm refuses a goal that holds at the start.
    mdp.initial, mdp.labels = (0,), {name: states - {0} for name, states in mdp.labels.items()}
    model, second = mdp.build(), ('R{"r"}@ [ C<=4 ]', 'P@ [ F<=3 "b" ]', 'P@ [ "c" U "b" ]')[seed % 3]
    least, most = (value(model, second.replace("@", each)) for each in ("min=?", "max=?"))
    level = min((3 * least + most) / 4 + 0.001, 1 if seed % 3 else inf)
    query = f'multi(Pmax=? [ F "a" ], {second.replace("@", f"<={level:.6f}")})'
    theirs = stormpy.model_checking(model, stormpy.parse_property(query)).get_value(0)
    assert value(model, query) == pytest.approx(theirs, abs=2e-4)


@pytest.mark.parametrize(
    ("objectives", "expected"),
    [
        ('R{"time"}min=? [ C ], P>=0.9 [ F "home" ]', 2),
        ('R{"time"}min=? [ C ], P>=1 [ F "home" ]', 3),
        ('R{"time"}min=? [ F "home" ], P>=0.1 [ F "home" ]', 3),
        ('R{"time"}min=? [ F "home" ], P>=0.1 [ F s=3 ]', inf),
        ('R{"time"}min=? [ F "home" ], P>=0.3 [ F s=3 ]', False),
        ('R{"time"}max=? [ F "home" ], P>=1 [ F "home" ]', 3),
        ('R{"profit"}max=? [ C ], P>=0.9 [ F "home" ]', 4),
        ('R{"profit"}max=? [ C ], R{"time"}>=2.5 [ C ]', 1),
        ('R{"time"}min=? [ C<=2 ], P<=0.6 [ F<=2 "home" ]', Fraction(5, 3)),
        ('Tmin=? [ F s>=2 ], P>0.9 [ F "home" ]', 2),
        ('Pmax=? [ F "home" ], R{"tick"}<=1 [ I=3 ], R{"time"}<=1.5 [ C ]', Fraction(17, 20)),
        ('Pmax=? [ F "home" ], R{"tick"}<=9 [ C ]', False),
        ('P>=0.9 [ F "home" ], R{"time"}<=2 [ C ]', True),
        ('P>=0.9 [ F "home" ], R{"time"}<2 [ C ]', False),
        ('Pmax=? [ F s=3 ], LRA>=0.9 [ "home" ]', Fraction(1, 10)),
        ('LRAmin=? [ s=3 ], R{"time"}<=2 [ F s>=2 ]', Fraction(1, 10)),
        ('LRAmax=? [ s=3 ], P>=0.9 [ F{"time"}<=4 "home" ]', False),
        ('LRAmax=? [ "home" ], P>=0.1 [ F{"time"}<=1 s=3 ]', Fraction(9, 10)),
        ('P>=0.2 [ F s=3 ], P>0 [ F P>=1 [ X "home" ] ]', True),
    ],
)
@pytest.mark.parametrize("exact", [False, True])
def test_closed_forms(written, objectives, expected, exact):
    result = sgps_storm.model_checking(sgps_storm.load(written(ROUTE), exact=exact), f"multi({objectives})")
    assert result[0] is expected if isinstance(expected, bool) else float(result.get_value(0)) == close(float(expected))
    assert not (result.stats.delegated or result.stats.undecided)


def test_a_tiny_probability_keeps_its_digits(written):
    text = """mdp module m x:[0..3]; [] x=0 -> 1e-30:(x'=1) + 1-1e-30:(x'=2); [] x=0 -> 3e-30:(x'=1) + 1-3e-30:(x'=3);
    [] x>0 -> true; endmodule"""
    model = sgps_storm.load(written(text))
    assert value(model, "multi(Pmin=? [ F x=1 ], P>=0.5 [ F x=3 ])") == close(2e-30)
    assert value(model, "multi(Pmax=? [ F x=1 ], P>=0.25 [ F x=2 ])") == close(2.5e-30)


@pytest.mark.parametrize("length", [30, 3000])
def test_rare_outcomes_of_a_large_model(written, monkeypatch, length):
    """After the first step, only one objective can change. Its chance is 2 ** -length, or 4 ** -length."""
    monkeypatch.setattr("sgps_storm.solve.multi.weighing._MANY_EDGES", 0)
    monkeypatch.setattr("sgps_storm.check.methods.multi._FEW_EDGES", 0)
    model = sgps_storm.load(
        written(f"""mdp const N = {length}; module m x : [-2..N+1] init 0;
        [] x=0 -> (x'=1); [] x=0 -> (x'=-1); [] x<0 | x>N -> true;
        [] x>0 & x<=N -> 0.5:(x'=x+1) + 0.5:(x'=-2); [] x>0 & x<=N -> 0.25:(x'=x+1) + 0.75:(x'=-2); endmodule""")
    )
    for objectives, wanted in (
        ("Pmax=? [ F x>N ], P>=0.25 [ F x=-1 ]", Fraction(3, 4) / 2**length),
        ("Pmin=? [ F x>N ], P<=0.25 [ F x=-1 ]", Fraction(3, 4) / 4**length),
        ("Pmin=? [ G x<=N ], P>=0.25 [ F x=-1 ]", 1 - Fraction(3, 4) / 2**length),
    ):
        result = sgps_storm.model_checking(model, f"multi({objectives})")
        assert result.get_lower_bound(0) <= wanted <= result.get_upper_bound(0)
        assert result.get_value(0) == pytest.approx(float(wanted), rel=1e-9, abs=1e-290)


def test_a_stiff_walk(written):
    text = """mdp const N = 70; module m x:[0..2*N] init N;
    [] x=N -> 0.7:(x'=N-1) + 0.3:(x'=N+1); [] x=N -> 0.6:(x'=N-1) + 0.4:(x'=N+1);
    [] x>0 & x<N -> .5:(x'=x-1) + .5:(x'=N); [] x>N & x<2*N -> .5:(x'=x+1) + .5:(x'=N);
    [] x=0 | x=2*N -> true; endmodule"""
    assert value(sgps_storm.load(written(text)), "multi(Pmax=? [ F x=0 ], P>=0.35 [ F x=2*N ])") == close(0.65)


@pytest.mark.parametrize(
    ("objectives", "message"),
    [
        ('R{"tick"}max=? [ C ], P>=0.9 [ F "home" ]', r'R\{"tick"\}max=\? \[ C \] has no finite optimum'),
        ('R{"time"}max=? [ F "home" ], P>=0.9 [ F "home" ]', "can miss its goal"),
        ('P=? [ F "home" ], P>=0.9 [ F s=3 ]', "needs min or max"),
        ('Pmax=? [ F "home" || F s=1 ], P>=0.9 [ F s=3 ]', "has a condition"),
        ('Pmax=? [ F "home" ], s=3', "is no objective"),
        ('R{"time"}min=? [ Cdiscount=0.5 ], P>=0.9 [ F "home" ]', "has a discount"),
        ('LRAmax=? [ s=3 ], P>=0.9 [ G F "home" ]', "endless memory"),
        ('Pmax=? [ F<=100000000 "home" ], P>=0.1 [ F s=3 ]', "too large"),
        ('Pmax=? [ F{"time"}<=100000000 "home" ], P>=0.1 [ F s=3 ]', "too large"),
        ('Pmax=? [ F>=100000000 "home" ], P>=0.1 [ F s=3 ]', "too large"),
        ('R{"time"}min=? [ I=100000000 ], P>=0.1 [ F s=3 ]', "too large"),
    ],
)
@pytest.mark.parametrize("exact", [False, True])
def test_what_has_no_proven_answer_is_refused(written, objectives, message, exact):
    with pytest.raises((InputError, LimitError, UnsupportedError), match=message):
        sgps_storm.model_checking(sgps_storm.load(written(ROUTE), exact=exact), f"multi({objectives})")


@pytest.mark.parametrize("exact", [False, True])
def test_a_markov_automaton(written, exact):
    """Working fast takes 1/4 and costs 3, and working slowly takes 1. Then there is a rest of 1/2."""
    text = """ma module m s : [0..3]; [fast] s=0 -> (s'=1); [slow] s=0 -> (s'=2);
    <> s=1 -> 4 : (s'=3); <> s=2 -> 1 : (s'=3); <> s=3 -> 2 : (s'=0); endmodule
    rewards "cost" [fast] true : 3; endrewards"""
    model = sgps_storm.load(written(text), exact=exact)
    for goal, constraint, level, best in [
        ("T@ [ F s=3 ]", 'R{"cost"}@ [ F s=3 ]', 1, 3 / 4),
        ("LRA@ [ s<3 ]", 'R{"cost"}@ [ S ]', 1, 7 / 12),
    ]:
        result = sgps_storm.model_checking(model, f"multi({asked(goal, -1)}, {bounded(constraint, -1, -level)})")
        assert (float(first(result)), result.stats.delegated) == (close(best), None)
        reached = [value(result.induced, asked(each, 1)) for each in (goal, constraint)]
        assert list(map(float, reached)) == close([best, level])
    with pytest.raises(UnsupportedError, match="has a time bound"):
        value(model, 'multi(Pmax=? [ F<=1 s=3 ], R{"cost"}<=1 [ F s=3 ])')


def test_averages_whose_iteration_passes_stiff_policies():
    """From the policy that always sleeps, the iteration meets values beyond doubles. The queue's end hardly matters."""
    query = 'multi(R{"power"}min=? [ S ], R{"queue"}<=2 [ S ])'
    long, short = (sgps_storm.load("qcomp_models/stress/power_manager.prism", {"Q": size}) for size in (10000, 200))
    result = sgps_storm.model_checking(long, query)
    assert first(result) == close(value(short, query), 1e-6)
    assert value(result.induced, 'R{"queue"}=? [ S ]') == close(2, 1e-6)


def test_a_randomised_policy_draws_its_plan(written):
    policy = sgps_storm.model_checking(sgps_storm.load(written(ROUTE)), FASTEST).policy
    assert list(policy.chances.values()) == close([0.5, 0.5])
    memories = [policy.start(seed=seed) for seed in range(20)]
    assert {policy.action({"s": 0}, each) for each in memories} == {"fast", "slow"}
    slow = next(each for each in memories if policy.action({"s": 0}, each) == "slow")
    assert policy.action({"s": 1}, policy.step({"s": 0}, slow, {"s": 1})) == "walk"
    assert (policy.simulate(30, runs=4000)["s"][:, -1] == 2).mean() == pytest.approx(0.9, abs=0.02)
    with pytest.raises(InputError, match="draws a plan"):
        policy.action({"s": 0})


def test_a_front_under_a_constraint(written):
    model = sgps_storm.load(written(ROUTE), exact=True)
    front = sgps_storm.model_checking(model, FRONT[:-1] + ", P>=0.05 [ F s=3 ])")
    assert front.points == [[Fraction(4, 5), 1], [Fraction(19, 20), Fraction(5, 2)]]
    assert sorted(front.policies[1].chances.values()) == [Fraction(1, 4), Fraction(3, 4)]
    assert value(front.induced[1], 'R{"time"}=? [ C ]') == Fraction(5, 2)


def test_a_script_for_stormpy_gets_results_that_behave_as_storms(written):
    program = stormpy.parse_prism_program(written(ROUTE))
    model = stormpy.build_model(program)
    best, front = (sgps_storm.model_checking(model, stormpy.parse_property(x, program)) for x in (FASTEST, FRONT))
    assert (best.get_value(0), best.get_max(), best.is_result_for_all_states()) == (close(2), close(2), False)
    assert "2" in str(best)
    assert front.points == [close([0.8, 1]), close([1, 3])]
    assert not front.stats.delegated
    assert front.is_pareto_curve_check_result()


@pytest.mark.parametrize("as_text", [False, True])
def test_asking_for_a_scheduler_keeps_our_values(written, as_text):
    program = stormpy.parse_prism_program(written(ROUTE))
    model = stormpy.build_model(program)
    best, front = (
        sgps_storm.model_checking(model, x if as_text else stormpy.parse_property(x, program), extract_scheduler=True)
        for x in (FASTEST, FRONT)
    )
    assert (best.get_value(0), best.stats.delegated, best.has_scheduler()) == (close(2), None, False)
    assert len(best.policy.chances) == 2
    assert front.points == [close([0.8, 1]), close([1, 3])]
    with pytest.raises(UnsupportedError, match="Use the result's policy"):
        best.get_scheduler()


def test_an_infinite_optimum_of_an_exact_stormpy_model(written):
    model = stormpy.build_model[stormpy.Rational](stormpy.parse_prism_program(written(ROUTE)))
    result = sgps_storm.model_checking(model, 'multi(R{"time"}min=? [ F "home" ], P>=0.1 [ G !"home" ])')
    assert float(result.get_value(0)) == inf


def test_the_command(written, tmp_path, capfd):
    def results(*words):
        assert main(["check", *map(str, words), "--json"]) == 0
        return json.loads(capfd.readouterr().out)["results"][0]

    model, table, chain, plot = written(ROUTE), tmp_path / "p.csv", tmp_path / "p.drn", tmp_path / "p.svg"
    assert results(model, "--prop", FASTEST, "--exact", "--policy", table, "--induced", chain)["exact"] == "2"
    rows = csv.DictReader(table.read_text().splitlines())
    assert {(row["action"], row["plan_chance"]) for row in rows if row["s"] == "0"} == {
        ("fast", "1/2"),
        ("slow", "1/2"),
    }
    assert results(chain, "--prop", 'P=? [ F "home" ]')["value"] == close(0.9)
    front = results(model, "--prop", FRONT, "--exact", "--policy", table, "--induced", chain, "--plot", plot)
    assert (front["pareto"], front["pareto_exact"]) == ([[0.8, 1], [1, 3]], [["4/5", "1"], ["1", "3"]])
    rows = csv.DictReader(table.read_text().splitlines())
    assert {row["corner"]: row["action"] for row in rows if row["s"] == "0"} == {"1": "fast", "2": "slow"}
    assert results(chain, "--prop", 'R{"time"}=? [ C ]')["value"] == close([1, 3])
    assert "<svg" in plot.read_text()


def test_a_front_is_printed_in_all_its_digits(written, capfd):
    text = """mdp module m x:[0..2]; [a] x=0 -> 0.123456789:(x'=1) + 0.876543211:(x'=2); [b] x=0 -> (x'=1);
    [] x>0 -> true; endmodule rewards [a] true : 1234567.891; [b] true : 1234567.892; endrewards"""
    assert main(["check", written(text), "--prop", "multi(Pmax=? [ F x=1 ], Rmin=? [ C ])"]) == 0
    lines = [line.strip() for line in capfd.readouterr().out.splitlines()]
    assert lines[1:4] == ["value    2 Pareto-optimal points", "(0.123456789, 1234567.891)", "(1, 1234567.892)"]
