"""Guards, updates, weights and constants mean what they do in the reals, whoever builds the model."""

import json
import math
import random
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
import stormpy

import sgps_storm
from sgps_storm.cli.main import main
from sgps_storm.language import constant_value, parse_expression
from tests.explore.support import ROUNDS, compiled, explored, written
from tests.oracles.close import close
from tests.oracles.reals import Undefined, logarithm, power, random_expression

COUNT = "dtmc {before} module m x:[0..{top}]; [] true -> (x'=min(x+1,{top})); endmodule "
TRIES = "dtmc {} module m x:[0..2]; n:[0..100000] init {}; [] x=0 -> w:(x'=1) + 1-w:(x'=2); [] x>0 -> true; endmodule"
GUARD = "dtmc module m x:[0..10]; [] x*0.1<=0.3 -> (x'=x+1); [] !(x*0.1<=0.3) -> true; endmodule"
ECC = """dtmc const double p;
formula ok = pow(1-p,n) + n*p*pow(1-p,n-1) + n*(n-1)/2*p*p*pow(1-p,n-2);
module word n : [8..72] init 72; lost : bool; [] !lost -> 1-ok : (lost'=true) + ok : true; [] lost -> true; endmodule"""


def command(capfd, path, properties, *flags):
    status = main(["check", path, "--prop", properties, "--json", *flags])
    output = capfd.readouterr()
    return status, json.loads(output.out or '{"results": []}')["results"], output.err


def values(capfd, path, properties, *flags):
    return [each.get("value", "error") for each in command(capfd, path, properties, *flags)[1]]


def assert_rounded(found, truth):
    """To four roundings; or as the least or the greatest double, if it is beyond their normal range."""
    if truth and not 2.3e-308 < abs(truth) < 1.7e308:
        assert (found > 0, abs(found)) == (truth > 0, 5e-324 if abs(truth) < 1 else np.finfo(float).max)
    else:
        assert abs(Fraction(found) - truth) <= abs(truth) / 2**51


def in_states(tmp_path, text, top=30):
    """The kernel's values of an expression for x = 0, 1, ..., top."""
    program = compiled(written(tmp_path, COUNT.format(before="", top=top)))
    entry = program.table.entry(parse_expression(text))
    return program.kernel().reals(entry, np.arange(top + 1, dtype=np.uint64).reshape(-1, 1)).tolist()


def test_random_expressions_against_fractions(tmp_path):
    compared = 0
    for seed in range(400 * ROUNDS):
        rng = random.Random(seed)
        (text, truth), (other, its_truth) = random_expression(rng, 4), random_expression(rng, 2)
        try:
            expected, others = list(map(truth, range(1, 31))), list(map(its_truth, range(1, 31)))
        except Undefined:
            continue
        compared += 1
        for found, each in zip(in_states(tmp_path, f"x=0 ? 0 : {text}")[1:], expected, strict=True):
            assert_rounded(found, each)
        orders = in_states(tmp_path, f"x=0 ? 0 : {text} < {other} ? -1 : {text} = {other} ? 0 : 1")[1:]
        assert orders == [(a > b) - (a < b) for a, b in zip(expected, others, strict=True)], (text, other)
    assert compared > 300


@pytest.mark.parametrize("p", ["0.3", "1e-5", "1e-12", "1e-18", "1e-70"])
@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("1-pow(1-{p}, x/7)", lambda p, x: 1 - power(1 - p, Fraction(x, 7))),
        ("1-pow(2.718281828459045, -x*{p})", lambda p, x: 1 - power("2.718281828459045", -x * p)),
        ("pow(1+{p}*x, 0.5) - 1 - {p}*x/2", lambda p, x: power(1 + p * x, "0.5") - 1 - p * x / 2),
        ("log(1+{p}*x, 3)", lambda p, x: logarithm(1 + p * x, 3)),
        ("log(x+{p}, 2) - log(x, 2)", lambda p, x: logarithm(1 + p / x, 2)),
        ("pow(1-{p}/1000, 87600*x)", lambda p, x: power(1 - p / 1000, 87600 * x)),
        ("pow({p}, x*1.5) / pow({p}, x*1.5-1)", lambda p, _: p),
    ],
)
def test_functions_keep_their_digits_with_variables_and_without(tmp_path, text, truth, p):
    found = in_states(tmp_path, f"x=0 ? 0 : {text.format(p=p)}", 12)
    for x in (1, 7, 12):
        assert_rounded(found[x], expected := truth(Fraction(p), x))
        constant = constant_value(parse_expression(text.format(p=p).replace("x", str(x))))
        assert abs(constant - expected) <= abs(expected) / 10**29


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("floor(log(x+1,3))", lambda x: len(np.base_repr(x + 1, 3)) - 1),
        ("ceil(log(x+1,10))", lambda x: len(str(x)) * (x > 0)),
        ("floor(pow(x,0.5))", math.isqrt),
        ("floor(pow(x*x*x,1/3))", lambda x: x),
        ("floor(x*0.57*100)", lambda x: 57 * x),
        ("round(x*0.35*10)", lambda x: (7 * x + 1) // 2),
        ("floor((5-x)/3) + ceil(x/-7)", lambda x: (5 - x) // 3 - x // 7),
        ("mod(pow(3,x),7)", lambda x: pow(3, x, 7)),
        ("pow(x,0.5)*pow(x,0.5)=x ? 1 : 0", lambda _: 1),
        ("1-pow(0.5,10*x)<1 ? 1 : 0", lambda _: 1),
        ("x*9007199254740993/2 > x*4503599627370496 ? 1 : 0", lambda x: x > 0),
    ],
)
def test_roundings_and_comparisons_at_a_tie(tmp_path, text, truth):
    assert in_states(tmp_path, text, 1000) == list(map(truth, range(1001)))


E = "2.718281828459045"


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        (
            f"1-pow({E},pow(x/7000,1.3)-pow((x+1)/7000,1.3))",
            lambda x: 1 - power(E, power(Fraction(x, 7000), "1.3") - power(Fraction(x + 1, 7000), "1.3")),
        ),
        ("1-pow(1-1e-18,x)", lambda x: 1 - (1 - Fraction(1, 10**18)) ** x),
        ("1-pow(1-1e-60,x)-1e-60*x", lambda x: 1 - (1 - Fraction(1, 10**60)) ** x - Fraction(x, 10**60)),
        ("1-(1-pow(0.51,x))", lambda x: Fraction(51, 100) ** x),
        ("pow(x+1,0.5)-pow(x,0.5)", lambda x: power(x + 1, "0.5") - power(x, "0.5")),
        (f"1-1/(1+pow({E},-x/5))", lambda x: 1 / (1 + power(E, Fraction(x, 5)))),
        ("1-log(x+1,2)/log(x+2,2)", lambda x: 1 - logarithm(x + 1, x + 2)),
        ("pow(900,x)/pow(x,x)/pow(2.7,x)", lambda x: Fraction(1000, 3 * x) ** x),
        ("pow(pow(2,0.5),x)*1e-30-x", lambda x: power(2, Fraction(x, 2)) / 10**30 - x),
        ("pow(7,x)>pow(x,200.0) ? 1 : 0", lambda x: 7**x > x**200),
        ("floor(pow(x,0.5))", math.isqrt),
    ],
)
def test_ordinary_formulas_need_no_python(tmp_path, text, truth):
    program = compiled(written(tmp_path, COUNT.format(before="", top=1000)))
    entry, states = program.table.entry(parse_expression(text)), range(2, 1001, 37)
    program.table.exact_value = None
    for x, found in zip(states, program.kernel().reals(entry, np.array(states, np.uint64)[:, None]), strict=True):
        assert_rounded(float(found), truth(x))


@pytest.mark.parametrize("unit", [Fraction(7), Fraction(1, 10**12)])
def test_sines_and_cosines_need_no_python(tmp_path, unit):
    program = compiled(written(tmp_path, COUNT.format(before="", top=1000)))
    table, states = program.table, range(1, 1001, 7)
    angle, table.exact_value = table.operation("*", table.entry(parse_expression("x")), table.literal(unit)), None
    for name in ("sin", "cos", "tan"):
        entry = table.operation("-", table.literal(1), table.operation(name, angle))
        for x, found in zip(states, program.kernel().reals(entry, np.array(states, np.uint64)[:, None]), strict=True):
            with gmpy2.context(precision=400):
                expected = 1 - getattr(gmpy2, name)(gmpy2.mpfr(x * unit))
            assert_rounded(float(found), Fraction(*map(int, expected.as_integer_ratio())))


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_leave_long_numbers_to_the_first(tmp_path, threads):
    text = """dtmc module m x:[0..200]; y:[0..200];
        [] true -> 0.5:(x'=min(floor(pow((x+1)*(x+1),0.5)),200)) + 0.5:(y'=min(y+floor(log(x+2,x+2)),200));
        endmodule"""
    plain = text.replace("floor(pow((x+1)*(x+1),0.5))", "x+1").replace("floor(log(x+2,x+2))", "1")
    found, expected = (explored(written(tmp_path, each), threads=threads) for each in (text, plain))
    assert np.array_equal(found.targets, expected.targets)


@pytest.mark.parametrize("flags", [[], ["--builder", "storm"], ["--strategy", "paper"]])
@pytest.mark.parametrize("p", ["1e-3", "1e-7", "1e-12", "1e-40"])
def test_a_binomial_tail(tmp_path, capfd, p, flags):
    tail = sum(math.comb(72, k) * Fraction(p) ** k * (1 - Fraction(p)) ** (72 - k) for k in range(3, 73))
    results = command(capfd, written(tmp_path, ECC), "P=? [ X lost ]; P>=1 [ F lost ]", "-const", f"p={p}", *flags)[1]
    assert results[0]["bounds"][0] <= tail <= results[0]["bounds"][1]
    assert [each["value"] for each in results] == [close(float(tail)), True]


def recurrence(count):
    lines = [f"const double c{at + 1} = 3.7*c{at}*(1-c{at});" for at in range(count)]
    value = Fraction(1, 2)
    for _ in range(count):
        value = Fraction(round(Fraction(37, 10) * value * (1 - value) * 10**900), 10**900)
    return f"const double c0 = 0.5; {' '.join(lines)} const double w = c{count};", value


@pytest.mark.parametrize(
    ("constants", "truth"),
    [
        ("const double w = 1-pow(2.718281828459045,-1.23456e-14);", 1 - power("2.718281828459045", "-1.23456e-14")),
        ("const double w = pow(0.9999,87600);", power("0.9999", 87600)),
        ("const double w = 1-pow(1-1e-30,1e12);", 1 - power(1 - Fraction(1, 10**30), 10**12)),
        ("const double w = pow(0.5,5000000)*pow(2.0,4999998);", Fraction(1, 4)),
        ("const double tiny = 1e-400; formula w = tiny*n*1e399;", Fraction(3, 10)),
        ("const double w = min(0.5, 1/0);", Fraction(1, 2)),
        recurrence(20),
        recurrence(1000),
        ("const double w = pow(1-1e-400,1e400);", math.exp(-1)),
    ],
    ids=range(9),
)
def test_constants_have_enough_digits(tmp_path, capfd, constants, truth):
    path = written(tmp_path, TRIES.format(constants, 3))
    for flags in ([], ["--builder", "storm"]):
        found = values(capfd, path, "P=? [ F x=1 ]; P=? [ F x=2 ]", *flags)
        assert found == close([float(truth), float(1 - truth)], rel=1e-14)


def test_a_long_constant_is_exact_and_an_irrational_one_is_refused(tmp_path):
    model = sgps_storm.load(written(tmp_path, TRIES.format("const double w = pow(0.9999,5000);", 3)), exact=True)
    assert sgps_storm.model_checking(model, "P=? [ F x=1 ] = pow(0.9999,2500)*pow(0.9999,2500)")
    model = sgps_storm.load(written(tmp_path, TRIES.format("const double w = pow(0.5,0.5);", 3)), exact=True)
    with pytest.raises(sgps_storm.InputError, match="no fraction"):
        sgps_storm.model_checking(model, "P=? [ F x=1 ]")


@pytest.mark.parametrize("flags", [[], ["--exact"], ["--builder", "storm"], ["--builder", "storm", "--exact"]])
@pytest.mark.parametrize(
    ("text", "goal"),
    [
        (GUARD, "x=4"),
        (GUARD.replace("x:[0..10];", "x:[0..10]; b:bool;") + " init x=0 endinit", "x=4"),
        ("dtmc module m x:[0..300] init 243; y:[0..9]; [] y=0 -> (y'=floor(log(x,3))); endmodule", "y=5"),
        (COUNT.format(before="", top=3), "x*0.1=0.3"),
        ("dtmc module m x:[0..2]; n:[0..1]; [] x=0 -> min(1,1/n):(x'=1) + 1-min(1,1/n):(x'=2); endmodule", "x=1"),
        ("dtmc const n=1; formula per=12/(n-1); module m x:[0..1]; [] x<per -> (x'=1); endmodule", "x=1 & x<per"),
        ("dtmc const double c=-1/0; module m x:[0..1]; [] !(x/x<=1) -> (x'=1); endmodule", "x=1 & x>c"),
    ],
)
def test_every_builder_decides_as_in_the_reals(tmp_path, capfd, text, goal, flags):
    assert values(capfd, written(tmp_path, text), f"P=? [ F {goal} ]", *flags) == [1]


def test_storm_builds_what_its_doubles_get_right(tmp_path, capfd):
    path = written(tmp_path, GUARD.replace("x*0.1<=0.3", "x/10<=0.3") + " rewards x<4 : 1-x/8; [] x>0 : 2; endrewards")
    for properties in ("R=? [ F x=4 ]", "R=? [ F x=4 ]; P=? [ F x/3>1 ]"):
        _, (result, *_), warned = command(capfd, path, properties, "--builder", "storm")
        assert (result["value"], result["stats"]["builder"], warned) == (close(9.25), "storm", "")


def test_a_markov_automaton_means_what_it_does_in_the_reals(tmp_path, capfd):
    text = "ma module m x:[0..10]; <> {} -> 2:(x'=x+1); endmodule"
    assert values(capfd, written(tmp_path, text.format("x/10<=0.3")), "Tmin=? [ F x=4 ]") == [close(2, rel=1e-6)]
    assert values(capfd, written(tmp_path, text.format("x*0.1<=0.3")), "Pmax=? [ F x=4 ]") == [1]


@pytest.mark.parametrize("guard", ["x*0.1<=0.3", "floor(x*0.57*100)!=57", "log(x*81,3)!=5 & x<9", "x=0 & 1/x>9"])
def test_build_model_keeps_storms_states(tmp_path, guard):
    program = stormpy.parse_prism_program(written(tmp_path, GUARD.replace("x*0.1<=0.3", f"x<10 & ({guard})")))
    assert sgps_storm.build_model(program).nr_states == stormpy.build_model(program).nr_states


@pytest.mark.parametrize(
    "value",
    [
        "floor(x/49*49)",
        "round(x*0.35*10)",
        "floor(pow(x*0.1,3)*1000)",
        "floor(x*0.1+0.2+0.7)",
        "x+floor(4/49*49)",
        "x/10<c ? 1 : 0",
        "x*x/7>=2.5 ? 1 : 0",
        "5+pow(-x,0)",
    ],
)
def test_build_model_rounds_in_storms_order(tmp_path, value):
    text = f"""dtmc const double c=0.1*3; module m x:[0..21]; y:[0..9999]; [] x<21 -> (x'=x+1) & (y'={value});
        [] x=21 -> true; endmodule rewards true : y; endrewards"""
    program = stormpy.parse_prism_program(written(tmp_path, text))
    ours, storms = (build(program).reward_models[""] for build in (sgps_storm.build_model, stormpy.build_model))
    assert list(ours.state_rewards) == list(storms.state_rewards)


def test_a_sweep_decides_inside_a_weight_as_a_check_does(tmp_path):
    path = written(tmp_path, TRIES.format("const double p; formula w = n*p<=0.3 ? 1-pow(1-p*p,n) : 0.5;", 3))
    flags = ["--constants", "p=0.08:0.01:0.11", "--prop", "P=? [ F x=1 ]", "--workers", "1"]
    assert main(["sweep", path, *flags, "-o", str(tmp_path / "out")]) == 0
    found = np.genfromtxt(tmp_path / "out" / "results.csv", delimiter=",", names=True)["value"]
    assert found.tolist() == close([1 - (1 - p * p) ** 3 for p in (0.08, 0.09, 0.1)] + [0.5])


@pytest.mark.parametrize("flags", [[], ["--builder", "storm"], ["--exact"]])
def test_a_division_by_zero_fails_only_the_properties_that_need_it(tmp_path, capfd, flags):
    text = COUNT.format(before="const bad = mod(1,0);", top=2)
    text += 'label "odd" = mod(1,x)=0; rewards "share" true : 1/x; endrewards rewards "one" true : 1; endrewards'
    properties = 'R{"share"}=? [ S ]; R{"one"}=? [ S ]; P=? [ F "odd" ]; S=? [ x=2 ]; P=? [ F 1/x=1 ]'
    assert values(capfd, written(tmp_path, text), properties, *flags) == ["error", close(1), "error", close(1), 1]


def test_a_condition_on_the_variables_of_a_file(tmp_path):
    sgps_storm.load(written(tmp_path, COUNT.format(before="", top=300))).write(tmp_path / "count.umb")
    model = sgps_storm.load(tmp_path / "count.umb")
    for condition, count in {"x*0.1<=0.3": 4, "floor(log(x+1,3))=5": 59}.items():
        assert sgps_storm.model_checking(model, f"filter(count, {condition})").get_value(0) == count


@pytest.mark.parametrize("flags", [[], ["--exact"]])
@pytest.mark.parametrize(
    ("constants", "level", "given"),
    [
        ("const double w = pow(0.9999,8760);", "w", []),
        ("const double w = pow(0.9999,8760);", "pow(0.9999,4380)*pow(0.9999,4380)", []),
        ("const double w;", "w", ["--constants", "w=0.9999^8760"]),
        ("const double w = pow(0.5,20000);", "w", []),
        (recurrence(14)[0], "w", []),
    ],
    ids=range(5),
)
def test_a_long_threshold_that_ties(tmp_path, capfd, constants, level, given, flags):
    properties = f"P<={level} [ F x=1 ]; P>{level} [ F x=1 ]; P>={level} [ F x=1 ]; P=? [ F x=1 ] = {level}"
    path = written(tmp_path, TRIES.format(constants, 3))
    assert values(capfd, path, properties, *given, *flags) == [True, False, True, True]


@pytest.mark.parametrize("flags", [[], ["--exact"]])
@pytest.mark.parametrize(
    "truth",
    [
        "P<1-pow(10,-50.5) [ F x=2 ] & P>1-pow(10,-39.5) [ F x=2 ]",
        "P<1e-40+pow(10,-99.5) [ F x=1 ] & P>1e-40-pow(10,-99.5) [ F x=1 ]",
        "P=? [ F x=2 ] * pow(2,0.5) < pow(2,0.5) * (1-pow(10,-50.5))",
        "filter(forall, x*(1-pow(10,-50.5)) <= x*(1-pow(10,-60.5)) & n*(1-pow(10,-50.5)) < n*(1-pow(10,-60.5)))",
        "pow(0.1,4000) < pow(0.1,3005) & pow(10.0,4000) > pow(10.0,3005) & max(pow(0.1,4000),pow(0.1,3005))*n > 0",
    ],
)
def test_numbers_that_share_thirty_digits_are_told_apart(tmp_path, capfd, truth, flags):
    assert values(capfd, written(tmp_path, TRIES.format("const double w = 1e-40;", 3)), truth, *flags) == [True]


def test_a_reduced_property_has_its_threshold_in_full(tmp_path):
    model = sgps_storm.load(written(tmp_path, TRIES.format("const double w = pow(0.99,2000);", 3)), exact=True)
    assert f"{99**2000}.0 / {100**2000}.0" in sgps_storm.preprocess(model, "P<=w [ F x=1 ]").property_text
    with pytest.raises(sgps_storm.UnsupportedError, match="no fraction"):
        sgps_storm.preprocess(model, "P<=pow(0.5,0.5) [ F x=1 ]")


@pytest.mark.parametrize(
    ("update", "truth"),
    [
        ("mod(x*1103515245+12345, 2147483647)", lambda x: (x * 1103515245 + 12345) % 2147483647),
        ("mod(pow(x,2), 1000000007)", lambda x: x * x % 1000000007),
        ("x*x+1 > x*x ? x+1 : x", lambda x: x + 1),
        ("(x+9007199254740992)-9007199254740991", lambda x: x + 1),
    ],
)
def test_integers_that_doubles_cannot_hold(tmp_path, capfd, update, truth):
    text = f"""dtmc module m x:[0..2147483647] init 123456789; n:[0..5];
        [] n<5 -> (x'={update}) & (n'=n+1); [] n=5 -> true; endmodule rewards true : x; endrewards"""
    path, expected = written(tmp_path, text), truth(truth(truth(truth(truth(123456789)))))
    for flags in (["--builder", "storm"], ["--strategy", "paper"]):
        assert values(capfd, path, "R=? [ I=5 ]", *flags) == [close(expected, rel=1e-13)]
    program = stormpy.parse_prism_program(path)
    ours, storms = (build(program).reward_models[""] for build in (sgps_storm.build_model, stormpy.build_model))
    assert list(ours.state_rewards) == list(storms.state_rewards)
