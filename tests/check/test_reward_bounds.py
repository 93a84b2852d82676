"""Reward bounds go to Storm, which must neither crash nor give a wrong value."""

import random
from fractions import Fraction
from functools import cache

import pytest
import stormpy

import sgps_storm
from tests.explore.support import written


def unfolded(rows, stay, goal, lower, upper, best):
    """The probability from state 0, where a step from state x costs x + 1."""

    @cache
    def value(state, spent):
        if spent > upper:
            return 0
        if state in goal and spent >= lower:
            return 1
        if state not in stay:
            return 0
        return best(Fraction(sum(value(target, spent + state + 1) for target in row), 2) for row in rows[state])

    return value(0, 0)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("seed", range(45))
def test_against_the_unfolding(tmp_path, seed, exact):
    rng = random.Random(seed)
    kind, direction = [("dtmc", ""), ("mdp", "min"), ("mdp", "max")][seed % 3]
    rows = [[rng.choices(range(4), k=2) for _ in range(1 + (kind == "mdp"))] for _ in range(4)]
    commands = " ".join(f"[] x={x} -> 0.5:(x'={a}) + 0.5:(x'={b});" for x in range(4) for a, b in rows[x])
    path = written(tmp_path, f'{kind} module m x:[0..3]; {commands} endmodule rewards "r" true:x+1; endrewards')
    stay, goal = rng.sample(range(4), rng.randint(1, 4)), rng.sample(range(4), rng.randint(0, 2))
    lower, upper = rng.choice([0, 0, 2]), rng.randint(2, 7)
    left, right = (" | ".join([*(f"x={x}" for x in each), "x=9"]) for each in (stay, goal))
    if lower:
        stay, left = range(4), "true"
    formula = f'[ ({left}) U{{"r"}}<={upper}' + f',{{"r"}}>={lower}' * bool(lower) + f" ({right}) ]"
    truth = unfolded(rows, stay, goal, lower, upper, min if direction == "min" else max)
    model = sgps_storm.load(path, exact=exact)
    assert float(sgps_storm.model_checking(model, f"P{direction}=? {formula}").get_value(0)) == pytest.approx(truth)
    assert sgps_storm.model_checking(model, f"P{direction}>0 {formula}")[0] == (truth > 0)
    assert sgps_storm.model_checking(model, f"P{direction}<0.3 {formula}")[0] == (truth < 0.3)


LINE = """{} module m x:[0..2]; [] x<2 -> 0.5:(x'=x+1) + 0.5:true; endmodule
rewards "r" true:1; endrewards rewards "s" true:2; endrewards label "one" = x=1; label "two" = x=2;"""


@pytest.mark.parametrize("kind", ["dtmc", "mdp"])
def test_on_a_model_of_stormpy(tmp_path, kind):
    model = stormpy.build_model(stormpy.parse_prism_program(str(written(tmp_path, LINE.format(kind)))))
    for path, truth in {'"one" U{"r"}<=4 "two"': 0, '!"two" U{"r"}<=2 "two"': 0.25, 'F{"r"}>=2 true': 1}.items():
        formula = stormpy.parse_properties(f"Pmax=? [ {path} ]")[0]
        assert sgps_storm.model_checking(model, formula, only_initial_states=True).get_value(0) == pytest.approx(truth)


def test_a_quantile_and_a_reward_on_a_dtmc(tmp_path):
    model = sgps_storm.load(written(tmp_path, LINE.format("dtmc")))
    for text, truth in {'quantile(min k, P>0.6 [ F{"r"}<=k x=2 ])': 4, 'R{"s"}=? [ C{"r"}<=3 ]': 6}.items():
        assert sgps_storm.model_checking(model, text).get_value(0) == pytest.approx(truth)
    with pytest.raises(sgps_storm.UnsupportedError, match="needs an MDP"):
        sgps_storm.model_checking(model, "multi(Pmax=? [ F x=2 ], P>=0.5 [ F x=1 ])")
