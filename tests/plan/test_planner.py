"""The planner, as a table: a property and the facts about a model give these attempts."""

import math
from dataclasses import replace
from importlib import import_module

import pytest

from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.options import Options
from sgps_storm.language import parse_property
from sgps_storm.plan.facts import Call, Facts, Goal, Traits
from sgps_storm.plan.planner import plan, why_passed_on, why_storm_builds
from sgps_storm.plan.query import Kind, classify
from sgps_storm.plan.table import STORM, TABLE

VALUE, REDUCE, POLICY, DERIVE, EXPLAIN = Goal
MODELS = {
    "dtmc": Traits("dtmc", is_program=True),
    "ctmc": Traits("ctmc", is_program=True),
    "mdp": Traits("mdp", is_program=True),
    "ma": Traits("ma", is_program=True),
    "exact": Traits("dtmc", is_program=True, is_exact=True),
    "endless": Traits("dtmc", is_program=True, has_ranges=False),
    "storm builds": Traits("dtmc", is_program=True, storm_builds="it was asked for"),
    "file": Traits("dtmc"),
    "stormpy dtmc": Traits("dtmc", is_callers=True),
    "stormpy ctmc": Traits("ctmc", is_callers=True),
    "stormpy mdp": Traits("mdp", is_callers=True),
    "stormpy pomdp": Traits("pomdp", is_callers=True, storm_only="it is a POMDP"),
}
KINDS = {
    'P=? [ G F "a" ]': (Kind.PROBABILITY,) * 2,
    'P>0.5 [ "a" U<=3 "b" ]': (Kind.STEP_PROBABILITY, Kind.TIME_PROBABILITY),
    'P=? [ G ("a" => (F<=3 "b")) ]': (Kind.PROBABILITY, Kind.TIME_PROBABILITY),
    'P=? [ F "a" || F "b" ]': (Kind.CONDITIONAL_PROBABILITY,) * 2,
    'P=? [ F "a" || F<=1 "b" ]': (Kind.CONDITIONAL_PROBABILITY, Kind.TIME_CONDITIONAL),
    'E [ F<=1 "a" ]': (Kind.QUANTIFIED, Kind.TIME_QUANTIFIED),
    'E [ G "a" ]': (Kind.QUANTIFIED,) * 2,
    'T=? [ F "a" ]': (Kind.REWARD_UNTIL,) * 2,
    "R=? [ C ]": (Kind.TOTAL_REWARD,) * 2,
    "R=? [ C<=4 ]": (Kind.STEP_REWARD, Kind.TIME_REWARD),
    "R=? [ I=4 ]": (Kind.STEP_REWARD, Kind.TIME_REWARD),
    'R=? [ F "a" || F "b" ]': (Kind.CONDITIONAL_REWARD,) * 2,
    "R=? [ Cdiscount=0.9 ]": (Kind.DISCOUNTED_REWARD,) * 2,
    "R=? [ Csteps<=4 discount=0.9 ]": (Kind.DISCOUNTED_STEP_REWARD,) * 2,
    "R=? [ S ]": (Kind.LONG_RUN,) * 2,
    'S<0.1 [ "a" ]': (Kind.LONG_RUN,) * 2,
    'P=? [ F{"fuel"}<=3 "a" ]': (Kind.COST_BOUNDED,) * 2,
    'multi(Pmax=? [ F "a" ], P>0.5 [ F "b" ])': (Kind.MULTI,) * 2,
    'multi(LRAmax=? [ "a" ], P>0.5 [ F "b" ])': (Kind.MULTI,) * 2,
    'multi(Pmax=? [ F{"fuel"}<=3 "a" ], P>0.5 [ F "b" ])': (Kind.COST_MULTI,) * 2,
    'quantile(min k, P>0.5 [ F{"fuel"}<=k "a" ])': (Kind.COST_QUANTILE,) * 2,
    'quantile(max k, P>0.5 [ G<=k "a" ])': (Kind.STEP_QUANTILE, Kind.TIME_QUANTILE),
    'quantile(j, k, P>0.5 [ F{"fuel"}<=j,{"fuel"}>=k "a" ])': (Kind.QUANTILE,) * 2,
    '1 - P=? [ F "a" ]': (Kind.OTHER,) * 2,
}
REACH, LTL = 'P=? [ F "a" ]', 'P=? [ G F "a" ]'
PLANS = [
    ("dtmc",         REACH,                           VALUE,   {}, "slices, reach verdict, storm verdict"),
    ("ctmc",         'T=? [ F "a" ]',                 VALUE,   {}, "slices, reward verdict, storm verdict"),
    ("dtmc",         'R=? [ F<=3 "a" ]',              VALUE,   {}, "reward verdict, storm verdict"),
    ("dtmc",         'P=? [ G<=3 "a" ]',              VALUE,   {}, "steps verdict, storm verdict"),
    ("dtmc",         'P=? [ F>=3 "a" ]',              VALUE,   {}, "steps, storm"),
    ("dtmc",         'P=? [ "b" U>=3 "a" ]',          VALUE,   {}, "steps verdict, storm verdict"),
    ("dtmc",         'P=? [ F P>0.5 [ X "a" ] ]',     VALUE,   {}, "reach, storm"),
    ("dtmc",         'P=? [ F "a" || F "b" ]',        VALUE,   {}, "conditional, storm"),
    ("dtmc",         'P=? [ F{"r"}<=3 "a" ]',         VALUE,   {}, "levels verdict, unfolding verdict, storm verdict"),
    ("mdp",          'Pmax=? [ F{"r"}<=3 "a" ]',      POLICY,  {}, "unfolding"),
    ("ctmc",         'P=? [ F{"r"}<=3 "a" ]',         VALUE,   {}, "time_change verdict, storm verdict"),
    ("dtmc",         'quantile(k, P>.5 [ F<=k "a" ])', VALUE,  {}, "first_level verdict, storm verdict"),
    ("dtmc",         'A [ G "a" ]',                   VALUE,   {}, "quantified verdict, storm verdict"),
    ("dtmc",         "R=? [ C ]",                     VALUE,   {}, "reward, storm"),
    ("ctmc",         'S=? [ "a" ]',                   VALUE,   {}, "long_run, storm"),
    ("ctmc",         'P=? [ F<=3 "a" ]',              VALUE,   {}, "uniformised verdict, storm verdict"),
    ("exact",        REACH,                           VALUE,   {}, "reach verdict, storm verdict"),
    ("file",         REACH,                           VALUE,   {}, "reach, storm"),
    ("stormpy dtmc", 'P=? [ F<=3 "a" ]',              VALUE,   {}, "steps, storm"),
    ("storm builds", REACH,                           VALUE,   {}, "reach verdict, storm verdict"),
    ("storm builds", LTL,                             VALUE,   {}, "reach, storm"),
    ("mdp",          'Pmax=? [ G F "a" ]',            VALUE,   {}, "optimum verdict, storm verdict"),
    ("mdp",          'Smax=? [ "a" ]',                VALUE,   {}, "mean_payoff, storm"),
    ("ma",           'Pmax=? [ F "a" ]',              VALUE,   {}, "optimum verdict, storm verdict"),
    ("dtmc",         REACH,  VALUE, {"initial_states": 2},          "reach verdict, storm verdict"),
    ("dtmc",         REACH,  VALUE, {"initial_states": None},       "reach, storm"),
    ("dtmc",         REACH,  VALUE, {"is_explored": True},          "reach, storm"),
    ("dtmc",         REACH,  VALUE, {"recurs": True},               "quick verdict, reach verdict, storm verdict"),
    ("dtmc",         LTL,    VALUE, {"observer_states": 16},        "slices, reach verdict, storm verdict"),
    ("dtmc",         LTL,    VALUE, {"observer_states": 17},        "slices, reach, storm"),
    ("endless",      LTL,    VALUE, {"observer_states": 17},        "slices, reach verdict, storm verdict"),
    ("endless",      LTL,    VALUE, {"observer_states": math.inf},  "reach, storm"),
    ("dtmc",         'P=? [ F<=3 "a" ]',              VALUE,   {"strategy": "paper"}, "paper, storm"),
    ("dtmc",         'R=? [ F "a" ]',                 VALUE,   {"strategy": "paper"}, "reward, storm"),
    ("mdp",          'Pmin=? [ F "a" ]',              REDUCE,  {"strategy": "none"},  "shortcuts"),
    ("dtmc",         'P=? [ F<=3 "a" ]',              REDUCE,  {}, "reach verdict"),
    ("mdp",          'Pmin=? [ F<=3 "a" ]',           REDUCE,  {}, "steps verdict"),
    ("ctmc",         "R=? [ S ]",                     REDUCE,  {}, "long_run"),
    ("mdp",          'P>0.5 [ F "a" ]',               POLICY,  {}, "optimum"),
    ("mdp",          "Rmax=? [ C<=3 ]",               POLICY,  {}, "steps"),
    ("mdp",          "Rmax=? [ Cdiscount=0.9 ]",      POLICY,  {}, "discounted"),
    ("dtmc",         "R=? [ C<=3 discount=0.9 ]",     VALUE,   {}, "steps, storm"),
    ("dtmc",         "R=? [ I=3 ]",                   DERIVE,  {}, "reward"),
    ("mdp",          'Rmin=? [ F "a" ]',              DERIVE,  {}, "optimum verdict"),
    ("dtmc",         REACH,                           EXPLAIN, {}, "reach verdict"),
    ("dtmc",         LTL,                             EXPLAIN, {}, "reach"),
    ("dtmc",         'R=? [ F "a" ]',                 EXPLAIN, {}, "reward verdict"),
    ("ctmc",         'P=? [ F<=3 "a" ]',              EXPLAIN, {}, "uniformised verdict"),
    ("mdp",          'Rmin=? [ F "a" ]',              EXPLAIN, {}, "optimum"),
]  # fmt: skip
REFUSALS = [
    ("dtmc",         'P=? [ F "a" || F "b" ]',  EXPLAIN, "auto",  "a conditional probability, which is no sum"),
    ("dtmc",         'R=? [ F "a" ]',           REDUCE,  "paper", "only the strategy auto"),
    ("dtmc",         '1 - P=? [ F "a" ]',       REDUCE,  "auto",  "not a single query"),
    ("dtmc",         REACH,                     POLICY,  "auto",  "DTMC, not an MDP"),
    ("mdp",          'Rmax=? [ F "a" || F "b" ]', POLICY,  "auto",  "no policy: Storm answers"),
    ("file",         REACH,                     DERIVE,  "auto",  "constants of a DTMC"),
    ("storm builds", REACH,                     DERIVE,  "auto",  "explores itself"),
]  # fmt: skip


def query_of(text, traits):
    return classify(parse_property(text).formula, traits)


def planned(model, text, goal, strategy="auto", **facts):
    traits = MODELS[model]
    return plan(query_of(text, traits), Facts(traits, **{"initial_states": 1} | facts), Options(strategy), goal)


@pytest.mark.parametrize("text", KINDS)
def test_the_kind_of_a_query_in_discrete_and_in_continuous_time(text):
    assert tuple(query_of(text, MODELS[name]).kind for name in ("dtmc", "ctmc")) == KINDS[text]


def test_each_kind_has_an_example():
    assert {kind for kinds in KINDS.values() for kind in kinds} == set(Kind)


@pytest.mark.parametrize(("model", "text", "goal", "facts", "expected"), PLANS)
def test_attempts(model, text, goal, facts, expected):
    attempts = planned(model, text, goal, **facts)
    assert ", ".join(each.method + " verdict" * (each.scope.name == "VERDICT") for each in attempts) == expected
    assert all((each.watch is None) == (each.scope.name == "WHOLE") for each in attempts)


@pytest.mark.parametrize(("model", "text", "goal", "strategy", "reason"), REFUSALS)
def test_a_goal_that_no_method_has_is_refused(model, text, goal, strategy, reason):
    with pytest.raises(UnsupportedError, match=reason):
        planned(model, text, goal, strategy)


def test_a_threshold_on_an_mdp_must_hold_under_every_policy():
    texts = ['P>=0.5 [ F "a" ]', 'R<3 [ F "a" ]', 'Pmax>=0.5 [ F "a" ]']
    assert [query_of(text, MODELS["mdp"]).operator.direction for text in texts] == ["min", "max", "max"]


def test_each_row_has_a_function_for_each_of_its_goals():
    wanted = {(row.method, goal) for row in TABLE for goal in row.goals if goal is not EXPLAIN} | {(STORM, VALUE)}
    # The derivative on an MDP is that on the chain of an optimal policy.
    for method, goal in wanted - {("optimum", DERIVE)}:
        assert callable(getattr(import_module(f"sgps_storm.check.methods.{method}"), goal.value))


@pytest.mark.parametrize(
    ("model", "options", "shows", "reason"),
    [
        ("dtmc", {}, {}, None),
        ("ma", {}, {"shows_choices": True}, None),
        ("mdp", {"builder": "storm"}, {}, "asked for"),
        ("mdp", {"builder": "storm"}, {"shows_choices": True}, None),
        ("dtmc", {"strategy": "paper"}, {"shows_choices": True}, "paper's pipeline"),
        ("dtmc", {}, {"shows_numbers": True}, "several initial states"),
    ],
)
def test_who_builds(model, options, shows, reason):
    found = why_storm_builds(
        MODELS[model], Options(**options), **{"shows_choices": False, "shows_numbers": False} | shows
    )
    assert found is None if reason is None else reason in found


@pytest.mark.parametrize(
    ("model", "text", "call", "reason"),
    [
        ("stormpy dtmc", REACH, {}, None),
        ("stormpy dtmc", REACH, {"flaw": "a row is short"}, "a row is short"),
        ("stormpy mdp", REACH, {"storm_argument": "a hint"}, "a hint"),
        ("mdp", REACH, {"storm_argument": "a hint"}, "a hint"),
        ("mdp", 'Smax=? [ "a" ]', {}, None),
        ("stormpy mdp", 'Rmax=? [ F "a" || F "b" ]', {}, "conditional reward on an MDP"),
        ("stormpy mdp", 'S>0.5 [ "a" ]', {}, None),
        ("stormpy ctmc", 'P=? [ F<=1 "a" ]', {}, None),
        ("stormpy ctmc", 'P=? [ G<=1 "a" ]', {"misleads_storm": True}, None),
        ("stormpy pomdp", 'Pmax=? [ F "a" ]', {}, "it is a POMDP"),
        ("stormpy pomdp", '2 * Pmax=? [ F "a" ]', {}, None),
        ("stormpy pomdp", 'Pmax>0.5 [ F "a" ]', {"is_text": False}, "it is a POMDP"),
    ],
)
def test_when_the_caller_gets_storms_own_result(model, text, call, reason):
    found = why_passed_on(query_of(text, MODELS[model]), MODELS[model], replace(Call(is_text=True), **call))
    assert found is None if reason is None else reason in found
