"""The costs of edges in the files that we write, in the models of `build_model`, and in what goes to Storm."""

import random
import warnings
from fractions import Fraction

import pytest
import stormpy

import sgps_storm
from tests.explore.support import written
from tests.oracles.budgets import Costly
from tests.oracles.close import close

FORK = """dtmc module m s : [0..2]; [dear] s=0 -> (s'=1); [free] s=0 -> (s'={}); [] s>0 -> true; endmodule
label "out" = s>0; rewards "toll" [dear] true : 10; endrewards"""
WITHIN, MEAN = 'P=? [ F{"toll"}<=6 "out" ]', 'R{"toll"}=? [ F "out" ]'
LEGS = """mdp module m s : [0..3]; [one] s=0 -> 0.5:(s'=1) + 0.5:(s'=3); [two] s=1 -> (s'=2); [] s=0 -> (s'=3);
[] s>1 -> true; endmodule label "end" = s=2; label "off" = s=3;
rewards "r" [one] true : 1.1; [two] true : 2.2; endrewards"""


def value(model, text):
    return float(Fraction(str(sgps_storm.model_checking(model, text, dialect="storm").get_value(0))))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", ["out.umb", "out.tra"])
def test_a_file_keeps_the_costs_of_edges(tmp_path, name, exact):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sgps_storm.load(written(tmp_path, FORK.format(2)), exact=exact).write(tmp_path / name)
    assert [value(sgps_storm.load(tmp_path / name, exact=exact), each) for each in (WITHIN, MEAN)] == [0.5, 5]


@pytest.mark.parametrize(("target", "name"), [(2, "out.drn"), (1, "out.umb"), (1, "out.tra")])
def test_a_file_that_cannot_keep_them_is_written_with_a_warning(tmp_path, target, name):
    with pytest.warns(sgps_storm.SgpsWarning, match='mean of the rewards "toll"'):
        sgps_storm.load(written(tmp_path, FORK.format(target))).write(tmp_path / name)
    assert value(sgps_storm.load(tmp_path / name), MEAN) == 5


@pytest.mark.parametrize("seed", range(4))
def test_the_outcomes_of_an_mdp_keep_their_costs(tmp_path, seed):
    costly = Costly(random.Random(seed), "mdp")
    costly.rows = [[[(p, (t + at) % 5, *c) for at, (p, _, *c) in enumerate(row)] for row in rows for t in [row[0][1]]]
                   for rows in costly.rows]  # fmt: skip
    model = sgps_storm.load(written(tmp_path, costly.jani()))
    for name in ("out.umb", "out.tra"):
        model.write(tmp_path / name)
        for query in ('R{"g_steps"}min=? [ C{"a_steps"}<=0.4,<=5 ]', 'R{"g_steps"}max=? [ C<=5 ]'):
            assert value(sgps_storm.load(tmp_path / name), query) == close(value(model, query))
    theirs = stormpy.build_model_from_umb(str(tmp_path / "out.umb"))
    assert stormpy.model_checking(theirs, stormpy.parse_properties(query)[0]).get_value(0) == close(value(model, query))


@pytest.mark.parametrize("number", [float, stormpy.Rational])
def test_a_built_model_keeps_them_or_refuses(tmp_path, number):
    apart, parallel = (
        sgps_storm.build_model[number](stormpy.parse_prism_program(written(tmp_path, FORK.format(each))))
        for each in (2, 1)
    )
    assert (value(apart, WITHIN), value(apart, MEAN), value(parallel, MEAN)) == (0.5, 5, 5)
    with pytest.raises(sgps_storm.InputError, match="only the mean"):
        value(parallel, WITHIN)


@pytest.mark.parametrize(("bound", "truth"), [("<=3.3", 0.5), ("<3.3", 0), (">=3.3", 0.5), (">3.3", 0)])
def test_decimals_among_several_objectives(tmp_path, bound, truth):
    path, query = written(tmp_path, LEGS), f'multi(Pmax=? [ F{{"r"}}{bound} "end" ], P>=0.1 [ F "off" ])'
    assert value(sgps_storm.load(path), query) == close(truth)
    built = stormpy.build_model(stormpy.parse_prism_program(path))
    found = sgps_storm.model_checking(built, stormpy.parse_properties(query)[0])
    assert found.get_value(0) == close(truth)


@pytest.mark.parametrize("seed", range(6))
def test_several_objectives_against_counters_in_the_program(tmp_path, seed):
    costly = Costly(random.Random(seed), "mdp")
    model = sgps_storm.load(written(tmp_path, costly.jani()), exact=seed % 2 == 0)
    counted = sgps_storm.load(written(tmp_path, costly.counting(b="b+{b}", earns="a+{a}<=4")), exact=True)
    level = value(counted, "Pmax=? [ F (x=1 & b<=2) ]") * 0.9
    for own, theirs in {
        'R{"g_steps"}min=? [ C{"a_steps"}<=0.4 ]': "Rmin=? [ C ]",
        'Pmin=? [ x!=3 U{"a_steps"}>=0.3 x=2 ]': "Pmin=? [ x!=3 U (x=2 & a>=3) ]",
    }.items():
        truth = value(counted, f"multi({theirs}, P>={level} [ F (x=1 & b<=2) ])")
        assert value(model, f'multi({own}, P>={level} [ F{{"b_steps"}}<=2 x=1 ])') == close(truth, rel=1e-6)


HINT = stormpy.developer.ExplicitModelCheckerHint[float]()
"""It sends a call to Storm."""


def test_storm_is_not_left_to_round_a_cost(tmp_path):
    path, query = written(tmp_path, LEGS), 'multi(Pmax=? [ F{"r"}<=3.3 "end" ], LRA>=0.1 [ "off" ])'
    built = stormpy.build_model(stormpy.parse_prism_program(path))
    with pytest.raises(sgps_storm.InputError, match="would round"):
        sgps_storm.model_checking(built, query, hint=HINT)


def test_storm_is_not_left_to_count_a_mean(tmp_path):
    model = sgps_storm.load(written(tmp_path, Costly(random.Random(0), "mdp").jani()))
    with pytest.raises(sgps_storm.InputError, match="would count a mean"):
        sgps_storm.model_checking(model, 'multi(Pmax=? [ F{"a_steps"}<=0.3 x=1 ], P>=0.1 [ F x=2 ])', hint=HINT)
