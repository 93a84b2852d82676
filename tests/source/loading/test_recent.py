"""A loop over `load` shares the work on its program, and gives what each point gives alone."""

from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pytest

import sgps_storm
from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.reading import read_property
from sgps_storm.check.task import Task
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.space import Exploration
from sgps_storm.results import result_of
from sgps_storm.source.loading import recent
from sgps_storm.source.loading.request import Request
from tests.oracles.close import close

RUIN = """dtmc
const int N; const double p;
module walk
  x : [0..N] init 2;
  [step] x>0 & x<N -> p:(x'=x+1) + (1-p):(x'=x-1);
  [] x=0 | x=N -> true;
endmodule
rewards [step] true : 3*p; endrewards
"""
ODD = """mdp
const double p; const double q = 1/(1+p*p); const int K = floor(2*p); const bool high = p > 0.7;
const double third = pow(p, 1/3); const double signed = p - 0.5;
module m
  x : [0..5] init 1;
  [a] x>0 & x<5 -> q:(x'=x+1) + (1-q):(x'=x-1);
  [b] x>0 & x<5 -> (high ? p : third/2):(x'=min(x+2,5)) + 1-(high ? p : third/2):(x'=0);
  [] x=0 | x=5 -> true;
endmodule
label "near" = x >= 4*p;
rewards x>0 & x<5 : K + pow(2, signed) + max(signed, 0) + 0.001/(p+1e-60); endrewards
"""


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "model.prism").write_text(text)
        return tmp_path / "model.prism"

    recent._recent.cache_clear()
    yield write
    recent._recent.cache_clear()


def winning(p, size, start):
    ratio = (1 - p) / p
    return Fraction(start, size) if ratio == 1 else (1 - ratio**start) / (1 - ratio**size)


def counted(monkeypatch, cls):
    calls, init = [], cls.__init__
    monkeypatch.setattr(cls, "__init__", lambda *given, **named: calls.append(init(*given, **named)))
    return calls


@pytest.mark.parametrize("exact", [False, True])
def test_one_compilation_and_few_explorations_serve_all_points(written, monkeypatch, exact):
    path, compiled, explored = written(RUIN), counted(monkeypatch, Compiled), counted(monkeypatch, Exploration)
    for p in (Fraction(each, 20) for each in range(1, 20)):
        model = sgps_storm.load(path, {"N": 9, "p": p}, exact=exact)
        value, right = sgps_storm.model_checking(model, "P=? [ F x=N ]").get_value(0), winning(p, 9, 2)
        assert Fraction(str(value)) == right if exact else value == close(float(right))
    assert len(compiled) == 1
    assert len(explored) <= 3


@pytest.mark.parametrize("text", ["Pmax=? [ F x=5 ]", 'Pmin=? [ X X "near" ]', "Rmax=? [ F x=0 | x=5 ]"])
def test_no_point_depends_on_those_before(written, text):
    def answer(p):
        result = sgps_storm.model_checking(sgps_storm.load(path, {"p": p}), text)
        return [result.get_value(0), *result.to_numpy()], list(result.policy.columns["action"])

    path, points = written(ODD), [0.1, 0.2, 0.3, 0.45, 0.5, 0.55, 0.6, 0.8, 0.9, 1.0, 0.95, 0, 0.1, 1e-50, 0.125, 0.15]
    for p, (values, actions) in zip(points, list(map(answer, points)), strict=True):
        recent._recent.cache_clear()
        assert answer(p) == (close(values), actions), p


SHOP = """{}
const double p; const double level; const double price; const double twice = 2*level;
module m
  x : [0..6] init 2;
  [buy] x>0 & x<6 -> p:(x'=x+1) + 1-p:(x'=x-1);
  [rush] x>0 & x<5 -> p*p:(x'=x+2) + 1-p*p:(x'=0);
endmodule
label "full" = x >= level;
rewards "paid" [buy] true : price*x; x>3 : p; endrewards
rewards "steps" true : 1+p; endrewards
"""
SHOP_POINTS = [(p / 10, 5, 1) for p in range(1, 6)] + [(0.5, level, 1) for level in (4, 3, 3.5, 6, 6)]
SHOP_POINTS += [(0.3, 6, price) for price in (2, 0, 3, 4, -1, 5)] + [(p, 6, 5) for p in (1, 0.2, 0.4, 0.6, 0, 0.7, 0.8)]


@pytest.mark.parametrize("kind", ["dtmc", "ctmc", "mdp"])
@pytest.mark.parametrize("is_explored_first", [False, True])
def test_a_question_is_kept_only_for_the_points_that_it_fits(written, kind, is_explored_first):
    texts = ['P{}=? [ F "full" ]', "P{}=? [ x<twice-4 U x=0 ]", "P>level/20 [ F x=6 ]", 'P{}=? [ F "deadlock" & x>0 ]']
    texts += ['R{{"paid"}}{}=? [ F x=0 | x=6 ]', 'R{{"steps"}}{}=? [ C<=4 ]', "T{}=? [ F x=0 | x=6 ]"]
    texts += ['P{}=? [ F<=3 "full" ]']

    def answers(point):
        model = sgps_storm.load(path, dict(zip(("p", "level", "price"), point, strict=True)))
        with pytest.warns(sgps_storm.SgpsWarning, match="deadlock"):
            assert not is_explored_first or model.nr_states
            results = [sgps_storm.model_checking(model, each.format("max" * (kind == "mdp"))) for each in texts * 2]
        return list(map(float, results))

    path = written(SHOP.format(kind))
    for point, values in zip(SHOP_POINTS, list(map(answers, SHOP_POINTS)), strict=True):
        recent._recent.cache_clear()
        assert answers(point) == close(values), point


def test_a_kept_question_warns_of_no_reward_of_another_query(written):
    path = written(RUIN.replace("[] x=0 | x=N -> true;", ""))
    for tenths, text in enumerate(["R=? [ F x=N ]"] * 2 + ["P=? [ F x=N ]"] * 3, 1):
        with pytest.warns(sgps_storm.SgpsWarning) as warnings:
            sgps_storm.model_checking(sgps_storm.load(path, {"N": 9, "p": tenths / 10}, dialect="storm"), text)
        assert any("has no reward" in str(each.message) for each in warnings) == text.startswith("R")


def test_later_points_need_no_plan(written, monkeypatch):
    path, planned = written(RUIN), counted(monkeypatch, Task)
    for p in (each / 20 for each in range(1, 20)):
        result = sgps_storm.model_checking(sgps_storm.load(path, {"N": 9, "p": p}), "P=? [ F x=N ]")
        assert (result.get_value(0), result.stats.states) == (close(winning(p, 9, 2)), 10)
    assert len(planned) <= 3
    assert sorted(result.to_numpy()) == close([winning(p, 9, start) for start in range(10)])


def test_a_point_with_a_fault_is_refused_and_spoils_no_other(written):
    path = written(RUIN)
    for p in (0.3, 0.4, 1.5, 0.6, -0.1, 0.7):
        model = sgps_storm.load(path, {"N": 9, "p": p})
        if 0 < p < 1:
            assert sgps_storm.model_checking(model, "P=? [ F x=N ]").get_value(0) == close(winning(p, 9, 2))
        else:
            with pytest.raises(sgps_storm.InputError, match="negative"):
                sgps_storm.model_checking(model, "P=? [ F x=N ]")


def test_a_graph_from_other_points_lifts_no_limit(written):
    path = written(RUIN.replace("[0..N]", "int"))
    for p in (0.3, 0.4, 0.6):
        sgps_storm.model_checking(sgps_storm.load(path, {"N": 5000, "p": p}), "P=? [ F x=N ]")
    with pytest.raises(sgps_storm.LimitError, match="unbounded_states"):
        model = sgps_storm.load(path, {"N": 5000, "p": 0.7})
        sgps_storm.model_checking(model, "P=? [ F x=N ]", limits=sgps_storm.Limits(unbounded_states=9))


def test_models_that_are_checked_later_and_on_other_threads(written):
    path, points = written(RUIN), [(size, tenths / 10) for size in (30, 7, 30) for tenths in range(1, 10)]
    models = [sgps_storm.load(path, {"N": size, "p": p}) for size, p in points]
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda model: sgps_storm.model_checking(model, "P=? [ F x=N ]").get_value(0), models))
    assert values == close([winning(p, size, 2) for size, p in points])


def test_derivatives_at_each_point(written):
    path = written(RUIN)
    for p in (0.3, 0.4, 0.6, 0.7):
        model = sgps_storm.load(path, {"N": 3, "p": p})
        assert sgps_storm.model_checking(model, "P=? [ F x=N ]").get_value(0) == close(p / (1 - p + p * p))
        assert sgps_storm.derivatives(model, "P=? [ F x=N ]") == close({"p": (1 - p * p) / (1 - p + p * p) ** 2})


def test_a_changed_file_is_read_again(written):
    for start in (2, 3, 4):
        model = sgps_storm.load(written(RUIN.replace("init 2", f"init {start}")), {"N": 9, "p": start / 10})
        assert sgps_storm.model_checking(model, "P=? [ F x=N ]").get_value(0) == close(winning(start / 10, 9, start))


def test_a_graph_that_is_too_large_to_keep_is_solved_in_slices(written, monkeypatch):
    monkeypatch.setattr(recent, "_KEPT_STATES", 500)
    path = written("""dtmc const double p; module m n : [0..100]; k : [0..100];
        [] n<100 -> p:(n'=n+1)&(k'=k+1) + (1-p):(n'=n+1); [] n=100 -> true; endmodule""")
    for p in (0.1, 0.2, 0.3):
        model = sgps_storm.load(path, {"p": p})
        result = sgps_storm.model_checking(model, "P=? [ F n=100 & k=0 ]", merging=False)
        assert result.get_value(0) == close((1 - p) ** 100)
        assert not model._cache._kept


COINS = """dtmc
const double p; const double q; const double fee;
module a
  x : [0..3]; spare : [0..1];
  [] x<3 -> p:(x'=x+1)&(spare'=1) + 1-p:(x'=0)&(spare'=0);
endmodule
module b
  y : [0..3];
  [] y<3 -> q:(y'=y+1) + 1-q:(y'=0);
endmodule
module end
  [] x=3 & y=3 -> true;
endmodule
rewards true : 1; x<3 : fee; y<3 : 0.5; endrewards
"""


@pytest.mark.parametrize("is_at_once", [False, True])
@pytest.mark.parametrize("text", ["P=? [ F<=9 x=3 & y=3 ]", "R=? [ F x=3 & y=3 ]", "S=? [ x=3 | y=3 ]"])
def test_representatives_serve_only_the_points_that_have_their_symmetry(written, monkeypatch, text, is_at_once):
    def check(point, options):
        request, values = Request(model=str(path)), dict(zip(("p", "q", "fee"), map(Fraction, point), strict=True))
        evaluator = Evaluator(recent.cache_for(request, values, print), options)
        if is_at_once:
            result = result_of(evaluator, text, None, {})
            return result.get_value(0), result.stats.states
        values = evaluator.estimate(read_property(text, evaluator, None), evaluator.initial).values
        return values[0], evaluator.context.stats.states

    alike = [(each, each, "1/2") for each in ("1/5", "3/10", "2/5", "3/5", "7/10")]
    points = [*alike, ("1/5", "1/5", "2"), ("3/10", "2/5", "1/2"), ("3/5", "2/5", "0"), ("1", "1", "1/2"), *alike]
    path = written(COINS)
    plain = [check(point, Options(merging=False)) for point in points]
    recent._recent.cache_clear()
    merged = [check(point, Options(merge_from=4)) for point in points[:2]]
    explored = counted(monkeypatch, Exploration)
    merged += [check(point, Options(merge_from=4)) for point in points[2:5]]
    assert not explored
    merged += [check(point, Options(merge_from=4)) for point in points[5:]]
    assert [value for value, _ in merged] == close([value for value, _ in plain])
    assert [merged[place][1] for place in (4, 5, 6)] == [10, 16 if text[0] == "R" else 10, 16]


@pytest.mark.parametrize("kind", ["dtmc", "mdp"])
def test_shared_representatives_know_which_rewards_balance(written, monkeypatch, kind):
    monkeypatch.setattr("sgps_storm.check.settling.CHEAP_TRANSITIONS", -1)
    path = written(f"""{kind} const double fee; module m s : [0..4];
    [] s=0 -> 0.5 : (s'=1) + 0.5 : (s'=4); [] s=1 -> (s'=2); [] s=2 -> (s'=3); [] s=3 -> (s'=4); [a] s=4 -> true;
    endmodule rewards s=0 : 5; s=4 : fee; [a] true : -0.1*3; endrewards""")

    def total(fee):
        cache = recent.cache_for(Request(model=str(path)), {"fee": Fraction(fee)}, print)
        evaluator = Evaluator(cache, Options(merge_from=1))
        values = evaluator.estimate(read_property("Rmax=? [ C ]", evaluator, None), evaluator.initial).values
        assert "skipped" in str(evaluator.context.stats.merged)
        return values[0]

    assert list(map(total, ["2", "3", "0.3"])) == [float("inf"), float("inf"), close(5)]
    with pytest.raises(sgps_storm.InputError, match="--exact"):
        total("0.300000000000000001")
