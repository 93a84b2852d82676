"""Models that PRISM reads, and Storm rejects or reads otherwise."""

import gzip
import lzma
import random
from fractions import Fraction

import pytest

from sgps_storm.base.errors import InputError
from tests.oracles.close import close

COIN = "module m s:[0..2]; [] s=0 -> 0.25:(s'=1) + 0.75:(s'=2); [] s>0 -> true; endmodule\n"
HEADS = "P=? [ F s=1 ]"
UNIFORM = "dtmc module m x:[-4..3] init 0; go:bool; [] !go -> {}; [] go -> true; endmodule\n".format(
    " + ".join(f"1/8:(x'={x})&(go'=true)" for x in range(-4, 4))
)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    ("expression", "meaning"),
    [
        ("!x=1", lambda x: x != 1),
        ("!x=1 & !!x>0 | !(x>-4)", lambda x: x > 1 or x == -4),
        ("x>0 => x=1 | x=-1", lambda x: x <= 1),
        ("x>0 => x>1 => x>2", lambda x: x != 2),
        ("x>0 <=> x=1 | x=-1", lambda x: (x > 0) == (abs(x) == 1)),
        ("x>0 <=> x>1 => x=3", lambda x: x in (1, 3)),
        ("x>0 ? x=1 => false : !x=0", lambda x: x not in (0, 1)),
        ("mod(x, 2) = 0", lambda x: x % 2 == 0),
        ("func(mod, x-1, 3) = mod(-7, 3)", lambda x: (x - 1) % 3 == 2),
        ("mod(mod(x, 4)+1, 3) = 1", lambda x: x % 4 in (0, 3)),
        ("func(floor, x/2) = -1", lambda x: x // 2 == -1),
        ("func(max, x, 1, 2) = min(2)", lambda x: x <= 2),
        ("round(x/2) = 0", lambda x: x in (-1, 0)),
        ("x^2 = pow(2, 2) | x = 7/2", lambda x: abs(x) == 2),
    ],
)
def test_an_expression_has_prisms_meaning(check, expression, meaning, exact):
    model = f'{UNIFORM} label "a" = {expression};'
    values = check.all(model, ";".join(f'P=? [ X "a" & (x={x}) ]' for x in range(-4, 4)), exact=exact)
    assert values == [Fraction(meaning(x), 8) for x in range(-4, 4)]


def test_literals_are_compared_exactly(check):
    model = "dtmc  " + COIN.replace("s'=1", "s'=(1/3 > 0.33333333333333333333 ? 1 : 2)")
    assert check(model, HEADS, exact=True) == Fraction(1, 4)


def test_an_implication_that_storm_reads_otherwise_is_pointed_out(check):
    model, query = f'{UNIFORM}\nlabel "a" = x>0 => x>1 => x>2;', 'P=? [ X "a" ]'
    assert check(model, query, dialect="storm") == 2 / 8
    assert check(model, query, dialect="prism") == 7 / 8
    assert not check.warnings
    check(model, query)
    assert "line 3" in check.warnings[0]


@pytest.mark.parametrize(
    "model",
    [
        "probabilistic " + COIN,
        "stochastic rate r = 2; " + COIN,
        COIN + "dtmc",
        "const N = 1; /* ctmc\n ü */ dtmc // 日本語 mdp /*\n" + COIN,
        "dtmc const double p = 1/q; const q = f; formula f = 2*k; const k = 2;" + COIN.replace("0.25", "p"),
        "dtmc const double unused; module empty endmodule " + COIN + 'rewards "none" endrewards',
        "dtmc " + COIN.replace("[0..2]", "int init 0"),
        "dtmc " + COIN.replace("[0..2]", "[0..mod(-3, 5)]"),
        "dtmc " + COIN.replace("[] s=0", '[] !"done"') + 'label "done" = "one" | s=2; label "one" = s=1;',
        "dtmc module m s:[0..2]; [] s=0 -> 0.5:(s'=1) + 0.5:(s'=2); [] s=0 -> (s'=2); endmodule",
        "dtmc module n = m [s=t] endmodule " + COIN,
        "dtmc " + COIN.replace("0.25", "+0.25") + "label bare = s=1;",
        "dtmc " + COIN + "init s=0 endinit system m endsystem",
        "\ufeff" + ("dtmc\n\t" + COIN).replace("\n", "\r\n").replace(" ", "\xa0"),
    ],
)
def test_forms_of_a_model(check, model):
    assert check(model, HEADS) == close(0.25)


def test_a_model_without_a_type_is_an_mdp(check):
    model = "module m s:[0..2]; [] s=0 -> (s'=1); [] s=0 -> 0.5:(s'=1) + 0.5:(s'=2); endmodule"
    assert check.all(model, "Pmin=? [ F s=1 ]; Pmax=? [ F s=1 ]") == [0.5, 1]


def test_names_that_are_keywords_to_storm(check):
    model = (
        "dtmc const ma; module m floor:[0..2]; [] floor=0 -> 1/ma:(floor'=floor(1.5)) + 1-1/ma:(floor'=2); endmodule"
    )
    assert check(model, "P=? [ F floor=ma-3 ]", constants=["ma=4"]) == 0.25


def test_renaming_leaves_a_label_alone(check):
    model = (
        """dtmc module m a:bool; [] !"any" -> (a'=true); endmodule module n = m [a=b] endmodule label "any" = a|b;"""
    )
    assert check.all(model, "P=? [ F a & b ]; P=? [ F b ]") == [0, 0.5]


@pytest.mark.parametrize(
    ("system", "rate_of_a", "together"),
    [
        ("A1 || B1 || C1", 30, 1),
        ("A1 ||| B1 ||| C1", 2, 0),
        ("(A1 |[go]| B1) ||| C1", 6, 6 / 11),
        ("(A1 ||| B1) || C1", 10, 0),
        ("(A1 || B1) / {go} || C1", 6, 6 / 11),
        ("A1 || B1 || C1 {go <- other}", 6, 6 / 11),
    ],
)
def test_system_composition(check, system, rate_of_a, together):
    model = f"""ctmc const r=2; const q=3; const u=5;
        module A1 a:bool; [go] !a -> r:(a'=true); endmodule
        module B1 = A1 [a=b, r=q] endmodule module C1 = A1 [a=c, r=u] endmodule
        system {system} endsystem"""
    total = {30: 30, 2: 10, 6: 11, 10: 25}[rate_of_a]
    assert check.all(model, "P=? [ X a ]; P=? [ X a & b ]") == close([rate_of_a / total, together], rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_rewriting_keeps_the_numbers_of_lines(check, seed):
    lines = ["const a = b +", "1; const b = mod(3,", "2); /* one", "two */ formula f = !a", "=1 <=> true;", "dtmc"]
    lines += ["module m s:[0..2];", *["[] f -> true;"] * random.Random(seed).randrange(9), "[] !s=0 -> (s'=1 ; // ä"]
    with pytest.raises(InputError, match=rf"model.prism, line {len(lines)}: .*\n  \[\] !s=0 -> \(s'=1 ; // ä"):
        check("\n".join([*lines, "endmodule"]), HEADS)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("dtmc " + COIN.replace("0.75", "0.7"), "sum to 0.95"),
        ("dtmc " + COIN.replace("0.25", "-0.25").replace("0.75", "1.25"), "negative"),
        ("dtmc " + COIN.replace("0.25", "(s-0.25)").replace("0.75", "1.25"), "negative|not between"),
        ("ctmc " + COIN.replace("0.25", "(s-0.25)"), "negative|not between"),
        ("ctmc " + COIN.replace("0.25", "1/0"), "division by zero"),
        ("dtmc " + COIN.replace("s'=2", "s'=s+3"), "out.of.bounds|range"),
        ("mdp " + COIN.replace("0.75", "0.7"), "command sum to 0.95"),
        ("", "needs a module"),
        ("dtmc const a = b; const b = a;" + COIN, "itself"),
        ("dtmc const N;" + COIN.replace("2]", "N]"), "--constants N="),
        ("dtmc\n" + COIN.replace("s=0", "ß=0"), "line 2"),
        ("dtmc " + COIN + "system m || m endsystem", "each module once"),
        ("dtmc " + COIN[:40], "line 1"),
    ],
)
def test_a_wrong_model_is_refused(check, model, message):
    with pytest.raises(InputError, match=message):
        check(model, HEADS)


@pytest.mark.parametrize("start", range(3))
def test_a_state_with_only_rates_of_zero_is_a_deadlock(check, start):
    model = f"""ctmc module m s:[0..4] init {start};
        [] true -> s*(4-s) : (s'=min(s+1,4)) + (s=4 ? 0 : 3*s*(4-s)) : (s'=max(s-1,0)); endmodule"""
    values = check.all(model, 'P=? [ F s=4 ]; P=? [ F "deadlock" & s=0 ]')
    assert values == close([(3**start - 1) / 80, 1 - (3**start - 1) / 80], rel=1e-6)


def test_a_row_that_misses_one_by_rounding_is_scaled(check):
    model = "dtmc " + COIN.replace("0.25", "0.333333").replace("0.75", "0.666666")
    assert check(model, HEADS, exact=True) == Fraction(1, 3)


@pytest.mark.parametrize(("suffix", "pack"), [(".gz", gzip.compress), (".XZ", lzma.compress)])
def test_compressed_files(check, suffix, pack):
    properties = check.write("my file.props" + suffix, pack(HEADS.encode()))
    assert check(pack(f"dtmc {COIN}".encode()), properties, file="model.PM" + suffix) == 0.25


def test_constants(check):
    model = "dtmc const double p; const bool b; const N;" + COIN.replace("0.25", "p").replace("0.75", "1-p")
    properties = "const int k; const int j = k+N; P=? [ F<=free b & s=j ]"
    assert check(model, properties, constants=["p=1/3, b=true", "N=-1,k=2,free=1"], exact=True) == Fraction(1, 3)


@pytest.mark.parametrize(
    ("constants", "message"),
    [("N=1:2:9", "sweep"), ("N=0.5", "type int"), ("N=1,n=2", '"N"'), ("N", "NAME=")],
)
def test_wrong_constants_are_refused(check, constants, message):
    with pytest.raises(InputError, match=message):
        check("dtmc const N; const K=1;" + COIN, HEADS, constants=[constants])


def test_a_constant_with_a_value_is_overridden_and_those_that_depend_on_it_follow(check):
    model = "dtmc const double p = 0.5; const double q = 1-p;" + COIN.replace("0.25", "p").replace("0.75", "q")
    assert check(model, "P=? [ F s=2 ]", constants=["p=0.125"]) == 0.875
