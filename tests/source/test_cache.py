"""A property gets what it would get alone, whatever has been checked before it."""

import json
import math
import random
import weakref

import pytest

import sgps_storm
from sgps_storm.base import memory
from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.summary import summary
from sgps_storm.cli.main import main
from sgps_storm.explore.observer import until
from sgps_storm.explore.space import Exploration
from sgps_storm.language import parse_expression, parse_property
from sgps_storm.source.explored import Needs, NotKept
from sgps_storm.source.loading.load import load
from sgps_storm.source.loading.request import Request
from sgps_storm.source.resolving import condition_entry
from sgps_storm.storm import program
from tests.explore.support import written
from tests.oracles.close import close

COUNTER = "mdp module m n:int; [up] true -> 0.5:(n'=n+1) + 0.5:true; [rest] true -> true; endmodule"
BIRTHS = "ctmc module m n:int; [] true -> 10:(n'=n+1); [] n>0 -> n:(n'=n-1); endmodule"
WALK = """dtmc const double p = 0.3; const double q = 0.5;
module m t:[0..9]; x:[0..6] init 3; [go] t<9 & x>0 & x<6 -> p:(x'=x+1) + 0.6-p:(x'=x-1) + 0.4:(t'=t+1); {} endmodule
label "odd" = mod(1,x)=0;
rewards "steps" [go] true : p; endrewards rewards "share" true : 1/x; endrewards rewards "late" q>0.4 : q; endrewards"""
PROPERTIES = [
    "P=? [ F x=6 ]",
    "P=? [ x>1 U x=5 ]",
    "P=? [ (F x=2) & (F x=4) ]",
    "P=? [ F<=4 x=5 ]",
    "S=? [ x=0 ]",
    'P=? [ F G "odd" ]',
    'R{"steps"}=? [ F x=1 | x=6 | t=9 ]',
    'R{"share"}=? [ F x=1 | x=6 | t=9 ]',
    'R{"share"}=? [ C<=9 ]',
    'R{"steps"}=? [ C ]',
    "T=? [ F x=1 | x=6 | t=9 ]",
    "P=? [ F P>0.5 [ F x=6 ] ]",
    "filter(avg, P=? [ F x=6 ], t=2)",
]


def results(capfd, path, properties, *flags):
    main(["check", path, "--json", "--prop", ";".join([*properties, "P=? [ F true ]"]), *flags])
    return json.loads(capfd.readouterr().out)["results"][:-1]


def without_times(result):
    return result | {"stats": result.get("stats", {}) | {"seconds": None}}


@pytest.mark.parametrize("fault", ["", "[] x=6 -> (x'=7);"])
def test_values_bounds_sizes_and_errors_are_those_of_the_property_alone(tmp_path, capfd, fault):
    path = written(tmp_path, WALK.format(fault))
    alone = {text: without_times(results(capfd, path, [text])[0]) for text in PROPERTIES}
    assert 2 <= sum("error" in each for each in alone.values()) < len(alone) - 3
    for seed in range(4):
        order = random.Random(seed).sample(PROPERTIES, len(PROPERTIES))
        assert list(map(without_times, results(capfd, path, order))) == [alone[text] for text in order]
        model = sgps_storm.load(path)
        for text in order:
            try:
                assert sgps_storm.model_checking(model, text).get_value(0) == alone[text]["value"]
            except sgps_storm.InputError as error:
                assert str(error) == alone[text]["error"]


@pytest.mark.parametrize("fault", ["", "[] x=6 -> (x'=7);"])
def test_so_they_are_when_storm_builds(tmp_path, capfd, fault):
    path = written(tmp_path, WALK.format(fault))
    alone = [results(capfd, path, [text], "--builder", "storm")[0] for text in PROPERTIES]
    together = results(capfd, path, PROPERTIES, "--builder", "storm")
    assert [each.get("error") for each in together] == [each.get("error") for each in alone]
    assert [each.get("value", 0) for each in together] == close([each.get("value", 0) for each in alone])


def test_storm_builds_once_for_properties_that_need_most_states(tmp_path, monkeypatch):
    builds, build = [], program.build
    monkeypatch.setattr(program, "build", lambda *given: builds.append(build(*given)) or builds[-1])
    properties, options = [PROPERTIES[0], *PROPERTIES[2:6], PROPERTIES[9]], Options(builder="storm")
    loaded = load(Request(model=written(tmp_path, WALK.format("")), properties=properties), options, print)
    for each in loaded.queries[:4] + loaded.queries[5:]:
        evaluator = Evaluator(loaded.cache, options)
        assert summary(evaluator, each.formula).values > 0
        assert (evaluator.context.stats.builder, len(builds)) == ("storm", 1)


@pytest.mark.parametrize(
    ("text", "properties", "most"),
    [(COUNTER, ["Pmax=? [ F n=3 ]", "Pmax=? [ F n=4 ]"], 5), (BIRTHS, ["P=? [ F<=10 n>=5 ]", "P=? [ F n>=60 ]"], 61)],
)
def test_several_properties_do_not_explore_an_endless_model(tmp_path, capfd, text, properties, most):
    found = results(capfd, written(tmp_path, text), properties)
    assert [each["value"] for each in found] == close([1, 1], rel=1e-6)
    assert max(each["stats"]["states"] for each in found) == most


def test_properties_with_the_same_needs_share_an_exploration(tmp_path, monkeypatch):
    model, searches, start = sgps_storm.load(written(tmp_path, COUNTER)), [], Exploration.__init__
    monkeypatch.setattr(Exploration, "__init__", lambda *given: searches.append(start(*given)))
    texts = ["Pmax=? [ F n=3 ]", "Pmin=? [ F n=3 ]", "Pmax=? [ F<=3 n=3 ]", "Tmin=? [ F n=3 ]"]
    assert [each.get_value(0) for each in sgps_storm.check_all(model, texts)] == close([1, 0, 0.125, 6])
    assert len(searches) == 1


def test_a_derivative_does_not_depend_on_the_rewards_of_an_earlier_property(tmp_path):
    path = written(tmp_path, WALK.format(""))
    model, alone = sgps_storm.load(path), sgps_storm.derivatives(sgps_storm.load(path), PROPERTIES[0])
    sgps_storm.model_checking(model, 'R{"late"}=? [ C<=2 ]')
    assert sgps_storm.derivatives(model, PROPERTIES[0]) == alone


def test_a_lower_limit_holds_although_the_model_has_been_explored(tmp_path):
    model = sgps_storm.load(written(tmp_path, COUNTER))
    assert sgps_storm.model_checking(model, "Pmax=? [ F n=9000 ]").get_value(0) == 1
    with pytest.raises(sgps_storm.LimitError):
        sgps_storm.model_checking(model, "Pmax=? [ F n=9000 ]", limits=sgps_storm.Limits(unbounded_states=100))


def test_an_exploration_refuses_what_it_has_not_kept(tmp_path):
    cache = sgps_storm.load(written(tmp_path, WALK.format("")))._cache
    stay, goal = (parse_expression(text) for text in ("x>1", "x=5"))
    observer = until(*(condition_entry(each, cache.source.compiled) for each in (stay, goal)))
    explored = cache.explored(Needs([parse_property(PROPERTIES[1]).formula], observer), Options(), print)
    assert explored.condition(parse_expression("x>1 & !(x=5)")).sum() == 30
    with pytest.raises(NotKept, match="t = 2"):
        explored.condition(parse_expression("x>1 & t=2"))


def test_verbose_gives_each_attempt_with_its_reason(tmp_path, capfd):
    assert main(["check", written(tmp_path, BIRTHS), "--verbose", "--prop", "P=? [ F n=9 ]; P=? [ F<=1 n=9 ]"]) == 0
    lines = capfd.readouterr().err.splitlines()
    assert [line.partition(" ]: ")[2] for line in lines] == [
        "value by slices, as the property asks for a probability; slice by slice, as one value of a chain is wanted",
        "slices gave up, as the program has no progress measure with slices that doubles can solve well",
        "value by reach, as the property asks for a probability; up to the verdict, as nothing past it matters",
        "value by uniformised, as the property asks for a probability with a time bound; up to the verdict, as "
        "nothing past it matters",
    ]


RING = """dtmc module m x:[0..69]; y:[0..69]; z:[0..69];
[] true -> 0.3:(x'=mod(x+1,70)) + 0.3:(y'=mod(y+1,70)) + 0.4:(z'=mod(z+1,70)); endmodule"""
DESK = """ma module m s:[0..3]; b:bool; [] s=0 -> 0.5:(s'=1) + 0.5:(s'=3);
<> s=1 -> 1:(s'=0)&(b'=true); <> s=3 -> 3:(s'=0); endmodule"""


@pytest.mark.parametrize(
    ("is_cut", "left", "is_kept"), [(True, 1 << 40, False), (False, 1 << 40, True), (False, 1 << 27, False)]
)
def test_a_large_exploration_outlasts_the_next_only_if_it_is_whole_and_memory_is_ample(
    tmp_path, monkeypatch, is_cut, left, is_kept
):
    cache = sgps_storm.load(written(tmp_path, RING))._cache

    def needs(goal):
        return Needs(
            [], until(*(condition_entry(parse_expression(each), cache.source.compiled) for each in ("x<70", goal)))
        )

    first = weakref.ref(cache.explored(needs("x=1 & y=1 & z=1") if is_cut else Needs(), Options(), print).space)
    assert first().model.states == 70**3
    monkeypatch.setattr(memory, "available", lambda: left)
    cache.explored(needs("x+y+z=2"), Options(), print)
    assert (first() is not None) == is_kept


def test_a_reward_beyond_doubles_costs_no_later_property_its_answer(tmp_path, capfd):
    text = """mdp module m x:[0..2]; [] x=0 -> 0.5:(x'=1) + 0.5:(x'=2); [] x=0 -> 0.2:(x'=1) + 0.8:(x'=2); endmodule
    rewards x=0 : pow(0.1,400); endrewards"""
    properties = ["Rmax=? [ C ]", "multi(Pmax=? [ F x=1 ], P>=0.6 [ F x=2 ])", "Rmin=? [ C ] > 0"]
    _, most, is_positive = results(capfd, written(tmp_path, text), properties)
    assert (most["value"], is_positive["value"]) == (close(0.4, rel=1e-3), True)


@pytest.mark.parametrize("order", [1, -1])
def test_an_atom_of_an_automaton_is_decided_in_the_reals(tmp_path, capfd, order):
    properties = ["LRAmax=? [ s=1 ]", "LRAmax=? [ s*0.1<=0.3 ]"]
    share, always = results(capfd, written(tmp_path, DESK), properties[::order])[::order]
    assert share["value"] == close(0.75, rel=1e-5)
    assert always["value"] == 1


@pytest.mark.parametrize(
    ("text", "query", "truth"),
    [
        (DESK, "Tmax=? [ F b ]", 4 / 3),
        ("ctmc module m b:bool; [] !b -> 1:(b'=true); endmodule", "P=? [ F<=1 b ]", 1 - math.exp(-1)),
    ],
)
def test_storm_checks_a_bare_variable_on_what_it_has_built(tmp_path, capfd, text, query, truth):
    assert results(capfd, written(tmp_path, text), [query], "--builder", "storm")[0]["value"] == close(truth, rel=1e-5)


def test_deadlocks_are_counted_once(tmp_path, capfd):
    main(["check", written(tmp_path, WALK.format("")), "--prop", ";".join(PROPERTIES[:5])])
    assert capfd.readouterr().err.count("given a self-loop") == 1
