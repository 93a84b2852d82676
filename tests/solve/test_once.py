"""What a value, the values of all states and a policy have in common is explored, translated and solved once."""

import gc
import random
import re
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import sgps_storm
from sgps_storm.automaton import translate
from sgps_storm.base.arrays import NONE
from sgps_storm.base.kept import Kept
from sgps_storm.check.methods import quick
from sgps_storm.cli import check
from sgps_storm.cli.main import main
from sgps_storm.explore.space import Exploration
from sgps_storm.linear.stepping.steps import Steps
from sgps_storm.model.numbering import Numbering, places_of
from sgps_storm.solve import equations, long_run, optimum, product
from sgps_storm.solve.product import Product
from tests.oracles.chains import random_formula
from tests.oracles.close import close
from tests.oracles.mdps import random_mdp
from tests.solve.support import tangled_mdp

WALK = """{kind}
module walk
  x : [0..30] init 10;
  {wide}
  [] x>0 & x<30 -> 0.4:(x'=x-1) + 0.6:(x'=x+1);
  {second}
  [] x=0 | x=30 -> true;
endmodule
rewards true : 1; endrewards
"""
SECOND = "[] x>1 & x<29 -> 0.41:(x'=x-2) + 0.59:(x'=x+2);"
WIDE = "y : [0..2000000000] init 7; z : [0..2000000000] init 1999999999;"


@pytest.fixture
def work(monkeypatch):
    """Counts the calls that cost time, and the states that the solvers get."""
    counts = Counter()

    def count(owner, name, what, size=lambda *_: 1):
        real = getattr(owner, name)

        def counted(*given, **named):
            counts[what] += int(size(*given))
            return real(*given, **named)

        monkeypatch.setattr(owner, name, counted)

    monkeypatch.setattr(product, "_KEPT_ENTRIES", 0)
    monkeypatch.setattr(product, "_translations", Kept())
    count(Exploration, "__init__", "explorations")
    count(translate, "translate", "translations")
    count(equations, "solve", "solved", lambda _, unknown, *__: unknown.sum())
    count(optimum, "solve", "solved", lambda problem, *_: problem.unknown.sum())
    count(quick, "solve", "solved", lambda problem, *_: problem.unknown.sum())
    count(long_run, "long_run_averages", "averages")
    count(Steps, "take", "steppings")
    return counts


def walk(tmp_path, kind, wide=""):
    (path := tmp_path / "walk.prism").write_text(WALK.format(kind=kind, wide=wide, second=SECOND * (kind == "mdp")))
    return path


@pytest.mark.parametrize("text", ['Pmax=? [ F "a" ]', 'Rmin=? [ F "b" ]', 'Pmin=? [ X X X (F "a") ]'])
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("policy_first", [False, True])
def test_a_result_solves_each_state_once(work, text, exact, policy_first):
    model = tangled_mdp(random.Random(0), 12).build(exact)
    result = sgps_storm.model_checking(model, text)
    of_the_check = work["solved"]
    if policy_first:
        assert len(result.policy)
        assert work["solved"] == of_the_check > 0
    assert len(result.get_value_vector()) == 14
    assert len(result.policy)
    in_all = +work
    work.clear()
    sgps_storm.model_checking(model, f"filter(max, {text})")
    assert in_all["solved"] == work["solved"]
    # The quick way may translate once for its stats.
    assert work["translations"] == 1 <= in_all["translations"] <= 1 + (not exact and "X" not in text)


@pytest.mark.parametrize("wide", ["", WIDE])
@pytest.mark.parametrize(
    "text", ["Pmax=? [ x>3 U x>20 ]", "Rmax=? [ F x<4|x>20 ]", "Pmax=? [ F (x=5 & (F x=25)) ]", "Pmin=? [ G x>2 ]"]
)
def test_what_is_solved_up_to_the_verdict_is_found_again_in_the_whole_model(work, tmp_path, text, wide):
    result = sgps_storm.model_checking(sgps_storm.load(walk(tmp_path, "mdp", wide)), text)
    of_the_check = +work
    assert (work["explorations"], work["translations"]) == (1, 1)
    induced = result.induced
    assert +work == of_the_check + Counter(explorations=1)
    values = result.get_value_vector()
    assert (work["explorations"], work["translations"]) == (2, 1)
    work.clear()
    whole = sgps_storm.load(tmp_path / "walk.prism", exact=True)
    assert values == close(
        [float(Fraction(str(each))) for each in sgps_storm.model_checking(whole, text).get_value_vector()]
    )
    assert sgps_storm.model_checking(induced, re.sub("min|max", "", text)).get_value(0) == close(values[0])


@pytest.mark.parametrize(
    "text",
    [
        "P=? [ F x=30 ]",
        "P=? [ F x=30 || F x<6|x>25 ]",
        "R=? [ F x=0|x=30 ]",
        "S=? [ x=0 ]",
        "P=? [ F<=40 x=30 ]",
        "R=? [ C<=9 ]",
    ],
)
def test_the_values_of_all_states_of_a_chain_cost_no_more_than_they_do_alone(work, tmp_path, text):
    program = sgps_storm.load(walk(tmp_path, "dtmc"))
    program.write(tmp_path / "walk.umb")
    model = sgps_storm.load(tmp_path / "walk.umb")
    work.clear()
    values = sgps_storm.model_checking(model, text).get_value_vector()
    in_all = +work
    work.clear()
    assert sgps_storm.model_checking(model, f"filter(min, {text}, x>0)").get_value(0) >= 0
    assert len(values) == 31
    assert in_all <= work


@pytest.mark.parametrize("text", ["Pmax=? [ F (x=5 & (F x=25)) ]", "Rmax=? [ F (x<4 | (X x>20)) ]", "A [ F G x>2 ]"])
def test_the_observer_and_the_product_share_one_translation(work, tmp_path, text):
    sgps_storm.model_checking(sgps_storm.load(walk(tmp_path, "mdp")), text)
    assert work["translations"] == 1


def test_a_long_bound_costs_nothing_if_its_goal_never_occurs(tmp_path):
    result = sgps_storm.model_checking(sgps_storm.load(walk(tmp_path, "mdp")), "E [ F<=5000 x>30 ]")
    assert result[0] is False
    assert result.stats.automaton_states <= 3


def test_the_command_does_all_in_one_go(work, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(check, "supervised", lambda run, _: run())
    command = ["check", str(walk(tmp_path, "mdp")), "--prop", "Pmax=? [ F (x=5 & (F x=25)) ]"]
    values = ["--values", str(tmp_path / "values.csv")]
    assert main([*command, *values]) == 0
    alone = +work
    work.clear()
    assert main([*command, *values, "--policy", str(tmp_path / "p.csv"), "--induced", str(tmp_path / "i.drn")]) == 0
    assert +work == alone == Counter(explorations=1, translations=1, solved=alone["solved"])


@pytest.mark.parametrize("seed", range(40))
def test_reused_values_and_policies_are_those_of_the_whole_model(seed, tmp_path):
    rng = random.Random(seed)
    mdp = random_mdp(rng, 10)
    (tmp_path / "m.prism").write_text(mdp.program())
    for direction in ("min", "max"):
        for text in (f"P{direction}=? [ {random_formula(rng)} ]", f'R{direction}=? [ F ("a" & (X (F "b"))) ]'):
            result = sgps_storm.model_checking(model := sgps_storm.load(tmp_path / "m.prism"), text)
            values = result.get_value_vector()
            for operator, combine in (("min", min), ("max", max), ("sum", sum)):
                alone = sgps_storm.model_checking(model, f"filter({operator}, {text})")
                assert combine(values) == close(alone.get_value(0))
            again = sgps_storm.model_checking(result.induced, text.replace(direction, "", 1))
            assert again.get_value(0) == close(values[0])


def test_results_hold_no_product_but_the_model_itself():
    def products():
        gc.collect()
        return sum(type(each) is Product and each.origins is not None for each in gc.get_objects())

    before, model = products(), tangled_mdp(random.Random(0), 12).build()
    results = sgps_storm.check_all(model, ['Pmax=? [ X X (F "a") ]', 'Rmin=? [ F "b" ]', 'Pmax=? [ F<=3 "a" ]'])
    assert all(len(result.policy) and result.get_value_vector() for result in results)
    assert products() == before


@pytest.mark.parametrize("scale", [1, 1 << 40])
def test_places_are_found_among_dense_and_sparse_keys(scale):
    among, keys = np.uint64([5, 0, 9, 2]) * np.uint64(scale), np.uint64([9, 9, 1, 0, 10]) * np.uint64(scale)
    assert places_of(keys, among).tolist() == [2, 2, NONE, 1, NONE]


def test_states_are_matched_by_their_variables_alone():
    fields = [(0, 0, 7, 0), (1, 2, 3, 0)]
    whole = Numbering(np.uint64([[1, 4], [1, 8], [2, 4]]), fields)
    assert Numbering(np.uint64([[2, 4 + 64], [1, 8], [2, 4]]), fields).numbers_in(whole).tolist() == [2, 1, 2]
    assert Numbering(np.uint64([[2, 8]]), fields).numbers_in(whole) is None
