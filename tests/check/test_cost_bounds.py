"""Bounds on rewards in random models, against the same models with the counters as variables, in exact arithmetic."""

import math
import os
import random
from fractions import Fraction

import pytest
import stormpy

import sgps_storm
from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.reading import read_property
from sgps_storm.source.cache import Cache
from tests.explore.support import written
from tests.oracles.budgets import CAP, STATES, UNIT, Costly

ROUNDS = int(os.environ.get("SGPS_RANDOM_ROUNDS", "1"))
A, B, G = '{"a_steps"}', '{"b_steps"}', '{"g_steps"}'


def number(value):
    return float(value) if "inf" in str(value) else Fraction(str(value))


class Case:
    def __init__(self, seed, folder):
        self.rng, self.folder = random.Random(seed), folder
        kind, self.best = [("dtmc", ""), ("mdp", "min"), ("mdp", "max")][seed % 3]
        self.costly = Costly(self.rng, kind)
        path = written(folder, self.costly.jani())
        self.rounded, self.exact = (sgps_storm.load(path, exact=exact) for exact in (False, True))
        self.stay, self.goal = self.states(STATES - 1, STATES), self.states(1, 2)
        self.lower, self.upper = self.rng.randint(1, 4), self.rng.randint(0, CAP - 1)

    def states(self, least, most):
        return f"({' | '.join(f'x={x}' for x in self.rng.sample(range(STATES), self.rng.randint(least, most)))})"

    def counted(self, query, **counters):
        model = sgps_storm.load(written(self.folder, self.costly.counting(**counters)), exact=True)
        return number(sgps_storm.model_checking(model, query).to_numpy()[0])

    def by_storm(self, query, **counters):
        program = stormpy.parse_prism_program(written(self.folder, self.costly.counting(**counters)))
        properties = stormpy.parse_properties(query, program)
        model = stormpy.build_model[stormpy.Rational](program, properties)
        return number(stormpy.model_checking(model, properties[0]).get_value(0))

    def exactly(self, query):
        return number(sgps_storm.model_checking(self.exact, query, dialect="storm").to_numpy()[0])

    def expect(self, query, truth):
        assert self.exactly(query) == truth
        result = sgps_storm.model_checking(self.rounded, query, dialect="storm")
        assert result.stats.delegated is None
        assert result.get_value(0) == (truth if truth in (0, math.inf) else pytest.approx(float(truth), rel=1e-11))
        assert truth == math.inf or result.get_lower_bound(0) <= truth <= result.get_upper_bound(0)
        if query.startswith("P"):
            assert (result.get_value(0) == 1) == (truth == 1)
            for threshold in (">0", ">=1"):
                verdict = sgps_storm.model_checking(self.rounded, query.replace("=?", threshold), dialect="storm")
                assert verdict[0] == (truth > 0 if threshold == ">0" else truth == 1)
        return result

    def expect_of_policy(self, query, truth):
        result = self.expect(query, truth)
        if self.best:
            on_chain = sgps_storm.model_checking(result.induced, query.replace(self.best, "", 1), dialect="storm")
            assert on_chain.get_value(0) == pytest.approx(float(truth), rel=1e-11)


@pytest.mark.parametrize("seed", range(30 * ROUNDS))
def test_one_until(tmp_path, seed):
    case = Case(seed, tmp_path)
    lower, upper, other = case.lower, case.upper, case.rng.randint(0, 4)
    bounds, window = [
        (f"{A}<={float(upper * UNIT)}", f"a<={upper}"),
        (f"{A}<{float(upper * UNIT)}", f"a<{upper}"),
        (f"{A}>={float(lower * UNIT)}", f"a>={lower}"),
        (f"{A}>{float(lower * UNIT)},{A}<=0.75", f"a>{lower} & a<=7"),
        (f"{A}[{lower * UNIT},{upper * UNIT}]", f"a>={lower} & a<={upper}"),
        (f"{A}<={upper * UNIT},{B}<={other}", f"a<={upper} & b<={other}"),
        (f"{B}>={other},{A}[{lower * UNIT},0.7]", f"b>={other} & a>={lower} & a<=7"),
    ][seed % 7]
    path, counters = f"{case.stay} U{bounds} {case.goal}", {"b": "b+{b}" if "b" in window else "0"}
    truth = case.by_storm(f"P{case.best}=? [ {case.stay} U ({case.goal} & {window}) ]", **counters)
    case.expect_of_policy(f"P{case.best}=? [ {path} ]", truth)
    merged = Evaluator(Cache(case.rounded._cache.source), Options(merge_from=1))
    formula = read_property(f"P{case.best}=? [ {path} ]", merged, "storm")
    assert merged.estimate(formula, merged.initial).values[0] == pytest.approx(float(truth), rel=1e-11)
    case.expect(f"P{ {'min': 'max', 'max': 'min'}.get(case.best, '') }=? [ !({path}) ]", 1 - truth)


@pytest.mark.parametrize("seed", [seed for seed in range(36 * ROUNDS) if seed % 3])
def test_a_policy_that_counts_down(tmp_path, seed):
    case = Case(seed, tmp_path)
    path = f"{'!' * (seed % 2)}({case.stay} U{A}<={case.upper * UNIT} {case.goal})"
    result = sgps_storm.model_checking(case.rounded, f"P{case.best}=? [ {path} ]", dialect="storm")
    on_chain = sgps_storm.model_checking(result.induced, f"P=? [ {path} ]", dialect="storm")
    assert on_chain.get_value(0) == pytest.approx(result.get_value(0), rel=1e-11, abs=0)
    huge = sgps_storm.model_checking(case.rounded, f"P{case.best}=? [ F{A}<=1e12 {case.goal} ]", dialect="storm")
    assert len(huge.policy) < 1000


@pytest.mark.parametrize("seed", range(15 * ROUNDS))
def test_inside_ltl(tmp_path, seed):
    case = Case(seed, tmp_path)
    stay, goal, asks, lower, upper = case.stay, case.goal, case.states(1, 2), case.lower, case.upper
    within, window = f"{A}<={upper * UNIT}", f"{A}[{lower * UNIT},{upper * UNIT}]"
    # b says that a request is open, and a is the age of the oldest.
    response = {"a": f"(!{goal} & (b=1 | {asks}) ? a+{{a}} : 0)", "b": f"(!{goal} & (b=1 | {asks}) ? 1 : 0)"}
    later = {"a": "(b=1 ? a+{a} : 0)", "b": "1"}
    path, plain, counters = [
        (f"(F{within} {goal}) & (G F {asks})", f"(F ({goal} & a<={upper})) & (G F {asks})", {}),
        (
            f"(F{within} ({goal} & (X {asks}))) | !(F{B}>={lower} {goal})",
            f"(F ({goal} & a<={upper} & (X {asks}))) | !(F ({goal} & b>={lower}))",
            {"b": "b+{b}"},
        ),
        (f"G (!{asks} | (F{within} {goal}))", f"(G a<={upper}) & (G ({asks} => (F {goal})))", response),
        (f"X ({stay} U{window} {goal})", f"X ({stay} U ({goal} & a>={lower} & a<={upper}))", later),
        (f"X !({stay} U{A}>={lower * UNIT} {goal})", f"X !({stay} U ({goal} & a>={lower}))", later),
    ][seed % 5]
    case.expect_of_policy(f"P{case.best}=? [ {path} ]", case.counted(f"P{case.best}=? [ {plain} ]", **counters))


@pytest.mark.parametrize("seed", range(15 * ROUNDS))
def test_rewards(tmp_path, seed):
    case = Case(seed, tmp_path)
    bounds, fits = f"{A}<={case.upper * UNIT}", f"a+{{a}}<={case.upper}"
    if seed % 5 == 0:
        truth = case.counted(f"R{case.best}=? [ F ({case.goal} & a>={case.lower}) ]", earns="true")
        case.expect(f"R{G}{case.best}=? [ F{A}>={case.lower * UNIT} {case.goal} ]", truth)
        return
    if seed % 5 == 1:
        bounds, fits = f"{bounds},{B}<{case.lower}", f"{fits} & b+{{b}}<{case.lower}"
    truth = case.counted(f"R{case.best}=? [ C ]", b="b+{b}" if seed % 5 == 1 else "0", earns=fits)
    case.expect_of_policy(f"R{G}{case.best}=? [ C{bounds} ]", truth)


@pytest.mark.parametrize("seed", range(12 * ROUNDS))
def test_a_huge_budget_gives_the_limit(tmp_path, seed):
    case = Case(seed, tmp_path)
    limit = case.exactly(f"P{case.best}=? [ {case.stay} U {case.goal} ]")
    query = f"P{case.best}=? [ {case.stay} U{A}<=@ {case.goal} ]"
    result = sgps_storm.model_checking(case.rounded, query.replace("@", "1e30"), dialect="storm")
    assert result.get_value(0) == pytest.approx(float(limit), rel=1e-10)
    assert (result.get_value(0) == 1) == (case.exactly(query.replace("@", "3")) == 1)
    assert result.get_upper_bound(0) - result.get_lower_bound(0) < 1e-10
    later = case.exactly(query.replace("<=@", ">=0.2"))
    result = sgps_storm.model_checking(case.rounded, query.replace("<=@", "[0.2,1e30]"), dialect="storm")
    assert result.get_value(0) == pytest.approx(float(later), rel=1e-10)


@pytest.mark.parametrize("seed", range(6 * ROUNDS))
def test_huge_budgets_inside_ltl(tmp_path, seed):
    case = Case(seed, tmp_path)
    path = "(F@ GOAL) & (G F STAY)" if seed % 2 else "!(F@ (GOAL & (X STAY)))"
    query = f"P{case.best}=? [ {path} ]".replace("GOAL", case.goal).replace("STAY", case.stay)
    result = sgps_storm.model_checking(case.rounded, query.replace("@", f"{A}<=1e9,{B}<=1e12"), dialect="storm")
    assert result.get_value(0) == pytest.approx(float(case.exactly(query.replace("@", ""))), rel=1e-10, abs=1e-290)


@pytest.mark.parametrize("seed", range(24 * ROUNDS))
def test_quantiles(tmp_path, seed):
    """The thresholds are values at some budget, or their limit, so that there are ties."""
    case = Case(seed, tmp_path)
    rng, far = case.rng, 40
    operator, body = rng.choice(
        [
            ("P", f"{case.stay} U{B}<=@ {case.goal}"),
            ("P", f"{case.stay} U{B}<@ {case.goal}"),
            ("P", f"{case.stay} U{B}>=@ {case.goal}"),
            ("P", f"F{B}>@ {case.goal}"),
            ("P", f"F{B}<=@,{A}<=0.4 {case.goal}"),
            ("P", f"F{B}[2,@] {case.goal}"),
            ("P", f"F{B}>=@,{B}<=6 {case.goal}"),
            ("P", f"{case.stay} U<=@ {case.goal}"),
            ("P", f"{case.stay} U>=@ {case.goal}"),
            (f"R{B}", f"C{B}<=@"),
            (f"R{G}", "C<=@"),
        ]
    )
    operator += case.best

    def value(budget):
        return case.exactly(f"{operator}=? [ {body.replace('@', str(budget))} ]")

    near = Fraction(value(far)).limit_denominator(1000)
    threshold, sign = rng.choice([value(rng.randint(0, 4)), near, near, 0, 1, Fraction(1, 3)]), rng.choice("><")
    sign += rng.choice(["", "="])
    query = f"quantile(k, {operator}{sign}{threshold} [ {body.replace('@', 'k')} ])"
    found = case.exactly(query)
    assert sgps_storm.model_checking(case.rounded, query).get_value(0) == found

    def holds(budget):
        own = value(budget)
        return (sign[1:] and own == threshold) or (own > threshold if ">" in sign else own < threshold)

    is_least = (">" in sign) == (">" not in body)
    if abs(found) == math.inf:
        assert bool(holds(far if found > 0 else 0)) == (found > 0 and not is_least)
    else:
        # No common divisor of the costs is above 3.
        assert holds(found)
        assert (found == 0 or not holds(max(found - 3, 0))) if is_least else not holds(found + 3)
        assert "_steps" in body or (found == 0 or not holds(found - 1) if is_least else not holds(found + 1))
