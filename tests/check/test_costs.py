"""Where costs come from, what works with a bound on them, and what is refused."""

import json
import math
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
import stormpy

import sgps_storm
from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.reading import read_property
from sgps_storm.costs.levels import Levels
from sgps_storm.language import parse_property_file, to_text
from sgps_storm.language.syntax import Bound, Constant, CostUntil, Label, Probability
from sgps_storm.language.tree import TRUE
from tests.explore.support import written
from tests.oracles.close import close

TRIES = """dtmc module coin s : [0..2]; [try] s=0 -> 0.5:(s'=1) + 0.25:true + 0.25:(s'=2); [] s>0 -> true; endmodule
label "won" = s=1; rewards "tries" [try] true : 1; endrewards rewards "euro" [try] true : 0.1; endrewards
rewards "wait" s=0 : 1/3; endrewards rewards "loss" [try] true : -1; endrewards
rewards "root" s=0 : pow(2,0.5); endrewards
"""
TWO_WAYS = """dtmc module m s : [0..1]; [dear] s=0 -> (s'=1); [free] s=0 -> (s'=1); [] s=1 -> true; endmodule
rewards "toll" [dear] true : 10; endrewards"""
# The quick road costs 1.1 and gets there half of the time. The sure one costs 3.3.
ROADS = """mdp module m s : [0..1]; [quick] s=0 -> 0.5:(s'=1) + 0.5:true; [sure] s=0 -> (s'=1); [wait] s=0 -> true;
[] s=1 -> true; endmodule rewards "euro" [quick] true : 1.1; [sure] true : 3.3; endrewards"""
BURN = """ctmc module m x : [0..4] init {}; [] x=0 -> 3:(x'=1) + 1:(x'=2); [] x=1 -> 1:(x'=0) + 1:(x'=3);
[] x=2 -> 5:(x'=4); [jump] x>2 -> true; endmodule rewards "fuel" x=1 : 2; endrewards
rewards "heat" true : x+1; endrewards
rewards "jumps" [jump] true : 1; endrewards"""


def value(model, text, **options):
    return sgps_storm.model_checking(model, text, dialect="storm", **options).get_value(0)


def loaded(folder, text, **options):
    return sgps_storm.load(written(folder, text), **options)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ('P=? [ F{"euro"}<=0.3 "won" ]', 21 / 32),
        ('P=? [ F{"euro"}<0.3 "won" ]', 5 / 8),
        ('P=? [ F{"wait"}<=1 "won" ]', 21 / 32),
        ('P=? [ F{"tries"}<=pow(5,0.5) "won" ]', 5 / 8),
        ('P=? [ F{"tries"}[2,3] "won" ]', 5 / 32),
        ('P=? [ F{"tries"}[2,1e30] "won" ]', 1 / 6),
        ('P=? [ F{"tries"}>=100 "won" ]', 2 / 3 / 4**99),
        ('P=? [ F{"tries"}<=1e50 "won" ]', 2 / 3),
        ('P=? [ F^{steps<=2,rew{"euro"}>=0.2} "won" ]', 1 / 8),
        ('P=? [ F{"tries"}<=1 "won" || F "won" ]', 3 / 4),
        ('P=? [ multi(F{"tries"}<=2 "won", F{"euro"}>=0.2 s>0) ]', 1 / 8),
        ('1 - P=? [ F{"tries"}<=100 s>0 ]', 4.0**-100),
        ('P=? [ X P>=0.625 [ F{"tries"}<=2 "won" ] ]', 3 / 4),
        ('R{"loss"}=? [ C{"euro"}<=0.2 ]', -5 / 4),
        ('R{"euro"}=? [ C{"tries"}<=1e20 ]', 2 / 15),
        ('quantile(b, P>0.6 [ F{"euro"}<=b "won" ])', 0.2),
        ('quantile(b, P<0.6 [ F{"euro"}<=b "won" ])', 0.1),
        ('quantile(b, P>=0.625 [ F<=b "won" ])', 2),
        ('quantile(b, P>0.625 [ F<=b "won" ])', 3),
        ('quantile(b, P>=2/3 [ F<=b "won" ])', math.inf),
        ('quantile(b, P>=1 [ F{"tries"}<=b s>0 ])', math.inf),
        ('quantile(b, P>0.6 [ F{"tries"}<=b,{"euro"}<=0.1 "won" ])', math.inf),
    ],
)
def test_closed_forms(tmp_path, text, truth):
    assert value(loaded(tmp_path, TRIES), text) == close(truth)


@pytest.mark.parametrize("strategy", ["auto", "paper"])
def test_two_commands_to_one_state_keep_their_costs(tmp_path, strategy):
    assert value(loaded(tmp_path, TWO_WAYS), 'P=? [ F{"toll"}<=6 (s=1 & !"init") ]', strategy=strategy) == 0.5


def test_the_edges_of_files_and_matrices_keep_their_costs(tmp_path):
    written(tmp_path, '0="init" 1="end"\n0: 0\n1: 1\n2: 1\n', "toll.lab")
    written(tmp_path, '# Reward structure "toll"\n3 1\n0 1 0.2\n', "toll.trew")
    written(tmp_path, '# Reward structure "toll"\n3 1\n0 0.1\n', "toll.srew")
    explicit = sgps_storm.load(written(tmp_path, "3 4\n0 1 0.5\n0 2 0.5\n1 1 1\n2 2 1\n", "toll.tra"))
    rows, tolls = np.array([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]), np.array([[0, 0.1 + 0.2, 0.1], [0] * 3, [0] * 3])
    matrix = sgps_storm.from_matrix(rows, {"end": [1, 2]}, rewards={"toll": tolls})
    matrix.write(tmp_path / "toll.umb")

    def sparse(dense):
        builder = stormpy.datastructures.SparseMatrixBuilder[float](3, 3)
        for source, target in zip(*np.nonzero(rows), strict=True):
            builder.add_next_value(source, target, dense[source, target])
        return builder.build()

    labels = stormpy.models.StateLabeling(3)
    for label, states in {"init": [0], "end": [1, 2]}.items():
        labels.add_label(label)
        for state in states:
            labels.add_label_to_state(label, state)
    rewards = {"toll": stormpy.models.SparseRewardModel[float](None, None, sparse(tolls))}
    theirs = stormpy.models.SparseDtmc[float](
        stormpy.models.SparseModelComponents[float](sparse(rows), labels, rewards)
    )
    for model in (explicit, matrix, sgps_storm.load(tmp_path / "toll.umb"), theirs):
        assert [value(model, f'P=? [ F{{"toll"}}<={each} "end" ]') for each in (0.09, 0.2, 0.3)] == [0, 0.5, 1]


def jani(automata, variables, syncs=()):
    names = [f"m{number}" for number in range(len(automata))]
    bit = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": 1}
    bounded = {"exp": {"op": "+", "left": "c", "right": "d"}, "accumulate": ["steps"], "bounds": {"upper": 1}}
    done = {"op": "≥", "left": {"op": "+", "left": "x", "right": "y"}, "right": "n"}
    return json.dumps(
        {
            "jani-version": 1,
            "name": "outcomes",
            "type": "dtmc",
            "actions": [{"name": "go"}],
            "constants": [{"name": "n", "type": "int"}],
            "variables": [{"name": name, "type": bit, "initial-value": 0} for name in variables]
            + [{"name": name, "type": "int", "transient": True, "initial-value": 0} for name in "cde"],
            "automata": [
                {"name": name, "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": edges}
                for name, edges in zip(names, automata, strict=True)
            ],
            "system": {"elements": [{"automaton": name} for name in names]} | ({"syncs": syncs} if syncs else {}),
            "properties": [
                {"name": "p", "expression": {"op": "Pmax", "exp": {"op": "F", "exp": done, "reward-bounds": [bounded]}}}
            ],
        }
    )


def edge(variable, *outcomes, **more):
    return more | {
        "location": "l",
        "guard": {"exp": {"op": "=", "left": variable, "right": 0}},
        "destinations": [
            {
                "location": "l",
                "probability": {"exp": 0.5},
                "assignments": [{"ref": name, "value": each} for name, each in outcome.items()],
            }
            for outcome in outcomes
        ],
    }


def test_synchronised_outcomes_add_their_costs(tmp_path):
    parts = [[edge(own, {own: 1, cost: 1}, {own: 1}, action="go")] for own, cost in ("xc", "yd")]
    model = loaded(tmp_path, jani(parts, "xy", [{"synchronise": ["go", "go"], "result": "go"}]), constants={"n": 2})
    assert value(model, "p") == 0.75


def test_copies_whose_outcomes_have_exchanged_costs_are_not_merged(tmp_path):
    # One pays when it succeeds, and the other when it fails. On average they are alike.
    parts = [[edge("x", {"x": 1, "c": 2}, {"c": 0})], [edge("y", {"y": 1, "c": 0}, {"c": 2})]]
    model, found = loaded(tmp_path, jani(parts, "xy"), constants={"n": 1}), []
    for options in (Options(merging=False), Options(merge_from=1)):
        evaluator = Evaluator(model._cache, options)
        found.append(evaluator.estimate(read_property("p", evaluator, None), evaluator.initial).values[0])
        assert not any("cop" in each or "like" in each for each in evaluator.context.stats.merged)
    assert found == [close(1 / 3)] * 2


def test_a_tie_that_cannot_be_settled_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("sgps_storm.check.settling.CHEAP_TRANSITIONS", 0)
    for threshold in ("0.625", "2/3"):
        with pytest.raises(sgps_storm.LimitError, match="too close to call"):
            value(loaded(tmp_path, TRIES), f'quantile(b, P>={threshold} [ F<=b "won" ])')


def test_a_curve_takes_one_pass_in_any_order(tmp_path, monkeypatch):
    begun, begin = [], Levels.begin
    monkeypatch.setattr(Levels, "begin", lambda *arguments: begun.append(begin(*arguments)))
    budgets = [5, 1, 9, 3, 0]
    results = sgps_storm.check_all(loaded(tmp_path, TRIES), [f'P=? [ F{{"tries"}}<={each} "won" ]' for each in budgets])
    assert [each.get_value(0) for each in results] == [close(2 / 3 * (1 - 4.0**-each)) for each in budgets]
    assert len(begun) == 1


def test_memory_does_not_grow_with_the_budget(tmp_path):
    model = loaded(tmp_path, TRIES.replace("0.5:(s'=1) + 0.25:true + 0.25:(s'=2)", "1e-7:(s'=1) + 1-1e-7:true"))
    value(model, 'P=? [ F{"tries"}<=1 "won" ]')
    tracemalloc.start()
    found, (_, peak) = value(model, 'P=? [ F{"tries"}<=2000000 "won" ]'), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert found == close(-math.expm1(2e6 * math.log1p(-1e-7)))
    assert peak < 8 * 2_000_000 / 2


@pytest.mark.parametrize("also", ["", " & (G F s=1)"])
def test_a_policy_remembers_the_budget_left(tmp_path, also):
    # With 3.2 or less, the quick road is the only one.
    model = loaded(tmp_path, ROADS.replace("[sure] s=0 -> (s'=1)", "[sure] s=0 -> 0.8:(s'=1) + 0.2:true"))
    result = sgps_storm.model_checking(model, f'Pmax=? [ (F{{"euro"}}<=4.4 s=1){also} ]', dialect="storm")
    assert result.get_value(0) == close(15 / 16)
    result = sgps_storm.model_checking(
        loaded(tmp_path, ROADS), f'Pmax=? [ (F{{"euro"}}<=3.3 s=1){also} ]', dialect="storm"
    )
    assert result.get_value(0) == 1
    assert result.policy.action(0, result.policy.start()) == "sure"
    model = loaded(tmp_path, ROADS.replace("[sure] s=0 -> (s'=1)", "[sure] s=0 -> 0.9:(s'=1) + 0.1:true"))
    policy = sgps_storm.model_checking(model, f'Pmax=? [ (F{{"euro"}}<=5.5 s=1){also} ]', dialect="storm").policy
    memory, actions = policy.start(), []
    assert memory["budget_left"] == Fraction(11, 2)
    for _ in range(3):
        actions.append(policy.action(0, memory))
        memory = policy.step(0, memory, 0)
    assert sorted(actions) == ["quick", "quick", "sure"]


@pytest.mark.parametrize(
    ("text", "query"), [(TRIES, 'P=? [ F{"euro"}<=0.2 s=1 ]'), (ROADS, 'Pmax=? [ F{"euro"}<3.3 s=1 ]')]
)
def test_preprocess_keeps_the_value(tmp_path, text, query):
    model = loaded(tmp_path, text)
    reduced = sgps_storm.preprocess(model, query)
    found = stormpy.model_checking(reduced.model, reduced.property)
    assert found.get_value(reduced.model.initial_states[0]) == close(value(model, query))


def test_on_a_model_of_stormpy(tmp_path):
    model = stormpy.build_model(stormpy.parse_prism_program(written(tmp_path, TRIES[: TRIES.index('rewards "loss"')])))
    for path, truth in {
        '"won" U{"euro"}<=4 !"init"': 0,
        'F{"euro"}<=0.3 "won"': 21 / 32,
        'F{"wait"}<=1 "won"': 21 / 32,
    }.items():
        assert sgps_storm.model_checking(model, stormpy.parse_properties(f"P=? [ {path} ]")[0]).get_value(0) == truth


@pytest.mark.parametrize(
    ("start", "text", "truth"),
    [
        # From x=1, each unit of fuel ends at x=3 with the rate 1/2, and at x=2 with the rate 1/8.
        (1, 'P=? [ F{"fuel"}<=2 x=3 ]', 0.8 * -math.expm1(-1.25)),
        (0, 'P=? [ F{"fuel"}<=2 x=3 ]', 0.6 * -math.expm1(-1.25)),
        (0, 'P=? [ F{"fuel"}<=0 x=4 ]', 0.25),
        (0, 'P=? [ F{"fuel"}<0 x=4 ]', 0),
        (0, 'P=? [ !(F{"fuel"}<=80 x>2) ]', 0.75 * math.exp(-50)),
        (2, 'P=? [ x=2 U{"heat"}[3,6] x=4 ]', math.exp(-5) - math.exp(-10)),
        (2, 'P=? [ x=2 U{"heat"}>=3 x=4 ]', math.exp(-5)),
        (4, 'R{"jumps"}=? [ C{"heat"}<=10 ]', 2),
    ],
)
def test_a_state_reward_of_a_ctmc(tmp_path, start, text, truth):
    result = sgps_storm.model_checking(loaded(tmp_path, BURN.format(start)), text, dialect="storm", precision=1e-12)
    assert result.get_value(0) == close(truth, rel=1e-11)
    assert result.to_numpy()[0] == close(truth, rel=1e-11)


@pytest.mark.parametrize(
    ("model", "text", "reason"),
    [
        (TRIES, 'P=? [ F{"loss"}<=1 "won" ]', "one is negative: -1"),
        (TRIES, 'P=? [ F{"root"}<=1 "won" ]', "no fraction"),
        (TRIES, 'P=? [ F{"euro"}<=(-1) "won" ]', "0 or more"),
        (TRIES, 'R{"euro"}=? [ C{"tries"}>=1 ]', "only upper bounds"),
        (TRIES, 'P=? [ G (F{"euro"}<=1,{"tries"}<=2 "won") ]', "on one reward"),
        (TRIES, 'P=? [ F (G (F{"euro"}<=1 "won")) ]', "nested too deeply"),
        (TRIES, 'quantile(a, b, P>0.5 [ F{"euro"}<=a,{"tries"}<=b "won" ])', "forms of a quantile"),
        (BURN.format(3), 'P=? [ F{"jumps"}<=1 x=4 ]', "only rewards of states"),
        (BURN.format(0), 'P=? [ F{"fuel"}>=1 x=4 ]', "lower bound needs a positive reward"),
        (BURN.format(0), 'P=? [ F{"fuel"}<=1,<=2 x=4 ]', "neither time nor steps"),
        (BURN.format(0), 'quantile(b, P>0.1 [ F{"fuel"}<=b x=3 ])', "not of a reward"),
        (BURN.format(0), 'P=? [ X (F{"fuel"}<=1 x=4) ]', "the whole formula"),
    ],
)
def test_refusals(tmp_path, model, text, reason):
    with pytest.raises(sgps_storm.InputError, match=reason):
        value(loaded(tmp_path, model), text)


ROUND = """dtmc module m s : [0..1]; [go] true -> 0.3:(s'=1-s) + 0.7:true; endmodule
rewards "r" s=0 : 2; s=1 : 3; endrewards"""


@pytest.mark.parametrize(
    ("text", "exact", "reason"),
    [
        ('T=? [ F{"r"}>=1e12 s=1 ]', False, "product_states"),
        ('R=? [ C{"r"}<=1e12,<=1000000000000 ]', False, "product_states"),
        ('R=? [ C{"r"}<=1e14 ]', False, "for ever"),
        ('R=? [ C{"r"}<=1e12 ]', True, "too many digits"),
    ],
)
def test_a_hopeless_budget_is_refused_early(tmp_path, text, exact, reason):
    with pytest.raises(sgps_storm.LimitError, match=reason):
        value(loaded(tmp_path, ROUND, exact=exact), text)


def test_a_huge_budget_that_another_ends_is_not_refused(tmp_path):
    model = loaded(tmp_path, ROUND)
    assert value(model, 'P=? [ (F{"r"}>=1e12,<=300 s=1) <=> (X s=1) ]') == close(0.7)


@pytest.mark.parametrize(("quantifier", "truth"), [("E", True), ("A", False)])
def test_a_huge_budget_on_some_path_or_on_all(tmp_path, quantifier, truth):
    assert sgps_storm.model_checking(loaded(tmp_path, ROUND), f'{quantifier} [ F{{"r"}}<=1e12 s=1 ]')[0] == truth


def test_an_open_interval_of_costs_is_written_with_its_own_ends():
    until = CostUntil((TRUE, Label("end")), (Bound(Constant(1), Constant(2), True, True, reward="toll"),))
    written = parse_property_file(to_text(Probability(until))).entries[0].formula
    assert written.path.bounds == (
        Bound(lower=Constant(1), lower_strict=True, reward="toll"),
        Bound(upper=Constant(2), upper_strict=True, reward="toll"),
    )
