"""Time bounds on CTMCs without end, against closed forms."""

import math
import os
import random
from fractions import Fraction

import numpy as np
import pytest

import sgps_storm
from sgps_storm import Limits
from sgps_storm.base.errors import LimitError
from sgps_storm.base.options import Options
from sgps_storm.explore.drift.proof import Drift
from sgps_storm.explore.frontier.region import Region
from sgps_storm.explore.space import Search
from sgps_storm.language.syntax import Reward
from sgps_storm.solve.long_run import reward_rates

ARRIVALS = """ctmc module m n:int init 0; [come] true -> 10:(n'=n+1); [go] n>0 -> n:(n'=n-1); endmodule
rewards "n" true:n; endrewards rewards "gone" [go] true:1; endrewards rewards "debt" true:3-n; endrewards
rewards "square" true:n*n; endrewards"""


def loaded(tmp_path, text):
    (path := tmp_path / "model.sm").write_text(text)
    return sgps_storm.load(path)


def mean(time):
    return -10 * math.expm1(-time)


def poisson(count, rate):
    return math.exp(-rate) * rate**count / math.factorial(count)


def assert_encloses(result, truth):
    lower, upper = result.get_lower_bound(0), result.get_upper_bound(0)
    assert lower - 1e-14 * abs(truth) <= truth <= upper + 1e-14 * abs(truth)
    assert upper - lower <= 2e-6 * abs(truth)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("P=? [ F=2 n=100 ]", poisson(100, mean(2))),
        ("P=? [ G[2,2] n>1 ]", 1 - poisson(0, mean(2)) - poisson(1, mean(2))),
        ("P=? [ !(F=1e6 n!=80) ]", poisson(80, 10)),
        ('R{"n"}=? [ I=3 ]', mean(3)),
        ('R{"debt"}=? [ I=3 ]', 3 - mean(3)),
        ('R{"gone"}=? [ C<=1000 ]', 10_000 - mean(1000)),
    ],
)
def test_a_poisson_count(tmp_path, text, truth):
    assert_encloses(sgps_storm.model_checking(loaded(tmp_path, ARRIVALS), text), truth)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("P=? [ F=2 s & n>=3 ]", -math.expm1(-2e-9) * math.expm1(-2) ** 2),
        ('R{"rare"}=? [ I=2 ]', -math.expm1(-2e-9) * math.exp(2)),
        ('R{"odd"}=? [ I=2 ]', 1 / (2 - math.exp(-2))),
    ],
)
def test_a_rare_branch_is_explored_beside_one_with_a_heavy_tail(tmp_path, text, truth):
    # The count is geometric with the mean e^t.
    model = loaded(
        tmp_path,
        """ctmc module m n:int init 1; s:bool; [] true -> n:(n'=n+1); [] !s -> 1e-9:(s'=true); endmodule
        rewards "rare" s:n; endrewards rewards "odd" true:mod(n,2); endrewards""",
    )
    assert_encloses(sgps_storm.model_checking(model, text, limits=Limits(unbounded_states=200_000)), truth)


def test_a_long_likely_path_is_followed_beside_many_rare_branches(tmp_path):
    """The gap stays at a third until the path has reached its end."""
    model = loaded(
        tmp_path,
        """ctmc module m n:[0..400]; x:int; y:int; z:int;
        [] n=0 -> 2000:(n'=400) + 1000:(n'=1); [] n>0 & n<400 & x=0 -> 1000:(n'=n+1) + 1e-9:(x'=1);
        [] x>0 -> 1000:(x'=x+1) + 1000:(y'=y+1) + 1000:(z'=z+1); [] n=400 -> 1:true; endmodule""",
    )
    result = sgps_storm.model_checking(model, "P=? [ F<=2 n=400 ]", limits=Limits(unbounded_states=200_000))
    assert_encloses(result, (2 + (1 + 1e-12) ** -399) / 3)


def test_a_curve_shares_its_region(tmp_path, monkeypatch):
    regions, start = [], Region.__init__
    monkeypatch.setattr(Region, "__init__", lambda *given, **named: regions.append(start(*given, **named)))
    model = loaded(tmp_path, "ctmc module m n:int init 0; [] true -> 1:(n'=n+1); endmodule rewards true:n; endrewards")
    times = [100, 300, 10, 0, 600]
    for time, result in zip(times, sgps_storm.check_all(model, [f"R=? [ I={t} ]" for t in times]), strict=True):
        assert_encloses(result, time)
    assert len(regions) == 1


def test_a_reward_without_a_drift_condition_has_only_a_lower_bound(tmp_path):
    with pytest.raises(LimitError, match="at least") as refusal:
        sgps_storm.model_checking(
            loaded(tmp_path, ARRIVALS), 'R{"square"}=? [ I=3 ]', limits=Limits(unbounded_states=200_000)
        )
    truth = mean(3) ** 2 + mean(3)
    assert truth * (1 - 1e-6) <= refusal.value.bounds.lower <= truth


def drift_bound(tmp_path, commands, reward, start, time):
    """The bound on the mean reward, from a state with these values of x, y and z."""
    text = f"ctmc module m x:int init 0; y:int init 0; z:int init 0; {commands} endmodule"
    compiled = loaded(tmp_path, f'{text} rewards "r" {reward}; endrewards')._cache.source.compiled
    states = {name: np.array([count]) for name, count in zip("xyz", start, strict=True)}
    bound = Drift(compiled, states, "r", has_actions=True).bound(Fraction(time))
    return bound.at(states, 1)[0] if bound else math.inf


BINDING = "[] true -> 2:(x'=x+1)&(y'=y+1); [] true -> x*y:(x'=x-1)&(y'=y-1)&(z'=z+1);"


@pytest.mark.parametrize(
    ("commands", "reward", "least", "most"),
    [
        # Each least value is the true mean from (5, 5, 5) at some time up to 10, or below it.
        ("[] true -> 0.4*x:(x'=x+1);", "true:x", 5 * math.exp(4), 6 * math.exp(4)),
        ("[] true -> 1:(x'=x+1) + x:(x'=x-1) + 4*x:(y'=y+1);", "true:y", 60, 66),
        (BINDING, "true:z", 20, 31),
        ("[] true -> 1:(x'=x+2); [] true -> x*(x-1):(x'=x-2)&(y'=y+1);", "true:y", 14, 18),
        ("[] true -> 7/(1+y*y):(x'=x+1); [] x>0 -> min(x,3):(x'=x-1);", "x>2:x", 5, 76),
        ("[a] true -> x:(y'=y+1); [] true -> 1:(x'=x+1);", "[a] true:2", 30, 31),
        # The decay does not help: its guard is hardly ever true.
        ("[] true -> x:(x'=x+1); [] mod(y,9)=0 -> 2*x:(x'=x-1);", "true:x", 5 * math.exp(10), 1e8),
        ("[] true -> x:(x'=x+1); [] x>=1000 -> 2*x:(x'=x-1);", "true:x", 900, 1e8),
        # These explode, jump without limit, or have no origin.
        ("[] true -> x*x:(x'=x+1);", "true:x", math.inf, math.inf),
        ("[] true -> 1:(x'=2*x);", "true:x", 5 * math.exp(10), math.inf),
        ("[] true -> 1:(x'=x-1);", "true:x*x", 35, math.inf),
        ("[] true -> 1:(y'=y-1); [] true -> max(-y,0):(x'=x+1);", "true:x", 17, math.inf),
    ],
)
def test_drift_conditions(tmp_path, commands, reward, least, most):
    assert least <= drift_bound(tmp_path, commands, reward, (5, 5, 5), 10) <= most


def random_reactions(rng):
    def reaction():
        a, b = rng.sample("xyz", 2)
        guard, rate, update = rng.choice(
            [
                ("true", "3", f"({a}'={a}+2)"),
                (f"{a}>0", a, f"({a}'={a}-1)"),
                (f"{a}>=3", f"2*{a}+{b}", f"({a}'={a}-3)&({b}'={b}+1)"),
                (f"!({a}<2) & {b}!=4", f"{a}/2", f"({a}'={a}-1)"),
                ("true", f"{a}*{b}", f"({a}'={a}-1)&({b}'={b}-1)"),
                ("true", f"{a}*({a}-1)", f"({a}'={a}-2)&({b}'={b}+1)"),
                (f"{a}<5", f"5-{a}+{b}", f"({a}'={a}+1)"),
                ("true", f"max({a},2)/(1+{b})", f"({b}'={b}+1)"),
                ("true", f"({a}>1?{a}:1)", f"({b}'=min({b}+2,{a}))"),
                (f"{a}>0", f"min({a},3)", f"({a}'=floor({a}/2))"),
            ]
        )
        return f"[{rng.choice(('', '', 'a'))}] {guard} -> {rate}:{update};"

    return " ".join(reaction() for _ in range(rng.randint(2, 5))) + " [a] true -> 1:(x'=x+1);"


def test_the_drift_condition_holds_in_the_explored_states_of_random_programs(tmp_path):
    rng, proven = random.Random(0), 0
    for _ in range(25 * int(os.environ.get("SGPS_RANDOM_ROUNDS", "1"))):
        reward = rng.choice(["true:x", "y>1:2*y+z", "true:z-x", "[a] true:2"])
        variables = "x:int init 2; y:int init 1; z:int init 0;"
        text = f'ctmc module m {variables} {random_reactions(rng)} endmodule rewards "r" {reward}; endrewards'
        compiled = loaded(tmp_path, text)._cache.source.compiled
        region = Region(Search(compiled, Options(), None, ["r"]))
        region.expand(region.roots, None, 2000)
        part = region.part()
        model, inner = part.space.model, ~part.frontier
        states = part.space.valuations(np.arange(model.states, dtype=np.uint32))
        if bound := Drift(compiled, part.space.valuations(region.roots), "r", has_actions=True).bound(Fraction(1)):
            # With t = 1, this is g + d, plus the constant part of the reward.
            sizes, sources = bound.at(states, model.states) / math.exp(bound.growth), model.sources()
            g = sizes - float(bound.constant)
            drifts = np.bincount(sources, model.rates() * (g[model.targets] - g[sources]))
            earned = abs(
                sum(sign * each for sign, each in zip((1, -1), reward_rates(model, Reward(None, "r")), strict=False))
            )
            assert (earned <= sizes)[inner].all(), text
            assert (drifts <= bound.growth * g + float(bound.constant) + 1e-4)[inner].all(), text
            proven += 1
    assert proven >= 15


@pytest.mark.parametrize(
    ("text", "truth"),
    [('R{"n"}=? [ I=2 ]', mean(2)), ("P>0 [ F=2 n=12 ]", poisson(12, mean(2)))],
)
def test_the_reduced_model_of_an_endless_one_has_the_value(tmp_path, text, truth):
    reduction = sgps_storm.preprocess(loaded(tmp_path, ARRIVALS), text)
    query = reduction.property_text.replace("P>0", "P=?")
    found = sgps_storm.model_checking(reduction.model, query).get_value(reduction.model.initial_states[0])
    assert found == pytest.approx(truth, rel=1e-6, abs=0)


COUNTER = """ctmc const double r=2; module m n:int init 0; b:bool init false;
[] {guard} -> {rate}:(n'=n+1); [] !b -> r:(b'=true); endmodule"""


def test_derivatives_of_an_endless_model_are_refused_at_once(tmp_path):
    model = loaded(tmp_path, COUNTER.format(guard="n>=0", rate="1+n"))
    with pytest.raises(LimitError, match="can raise n for ever"):
        sgps_storm.derivatives(model, "P=? [ F<=1 b ]", limits=Limits(unbounded_states=10**6))


@pytest.mark.parametrize(
    ("guard", "rate", "stay"),
    [("n<100000", "1", "true"), ("n*n!=1e10", "1", "true"), ("true", "max(1-n/1e5,0)", "true"), ("true", "1", "n<1e5")],
)
def test_a_long_count_that_ends_has_derivatives(tmp_path, guard, rate, stay):
    model = loaded(tmp_path, COUNTER.format(guard=guard, rate=rate))
    assert sgps_storm.derivatives(model, f"P=? [ {stay} U<=1 b ]")["r"] == pytest.approx(math.exp(-2), rel=1e-6, abs=0)
