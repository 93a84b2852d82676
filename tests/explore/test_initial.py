"""The condition on the initial states is solved, whatever the ranges of its variables."""

import itertools
import math
import random
from fractions import Fraction

import pytest

from sgps_storm.base.errors import InputError, LimitError
from tests.explore.support import ROUNDS, explored, written

NUMBERS = ["({} + {})", "({} - {})", "({} * {})", "min({}, {})", "max({}, {})", "mod({}, 3)", "floor({}/2)", "(-{})"]
NUMBERS += ["({}/4)", "({}*0.1)", "ceil({}*0.3)"]
NUMBERS += ["pow({}, 2)", "pow({}, 3)", "pow(F2, floor({}))", "max({0}, -{0})", "({0} * {0})"]
NUMBERS += ["choose({0} < {1}, ({1} - {0}), ({0} - {1}))", "choose({0} <= 0, {0}, (-{0}))"]


def initial(tmp_path, condition, ranges="[0..1000000]", names="abcd"):
    variables = "".join(f"{name}:{ranges};" for name in names)
    model = explored(written(tmp_path, f"dtmc module m {variables} endmodule init {condition} endinit"))
    return list(zip(*(model.variables[name].tolist() for name in names), strict=True))


def number(rng, depth):
    if not depth:
        return rng.choice(["a", "b", "c", "1", "2", "0.3"])
    if rng.random() < 0.1:
        return f"choose({truth(rng, 0)}, {number(rng, 0)}, {number(rng, depth - 1)})"
    return rng.choice(NUMBERS).format(*(number(rng, rng.randrange(depth)) for _ in range(2)))


def truth(rng, depth):
    if not depth:
        return f"({number(rng, rng.randrange(3))} {rng.choice(['==', '!=', '<', '<=', '>'])} {number(rng, 1)})"
    form = rng.choice(["({} and {})", "({} and {})", "({} or {})", "(not {})", "({} == {})"])
    return form.format(*(truth(rng, rng.randrange(depth)) for _ in range(2)))


def test_random_conditions_against_enumeration(tmp_path):
    functions = {"mod": lambda a, b: a % b, "floor": lambda a: a // 1, "ceil": lambda a: -(-a // 1), "F": Fraction}
    functions["choose"] = lambda condition, then, otherwise: then if condition else otherwise
    functions["F2"] = Fraction(2)
    for seed in range(300 * ROUNDS):
        text = truth(random.Random(seed), 3)
        python = text.replace("0.3", "F(3,10)").replace("0.1", "F(1,10)").replace("/", "*F(1)/")
        holds = eval(f"lambda a, b, c: {python}", functions)
        expected = [state for state in itertools.product(range(-2, 5), repeat=3) if holds(*state)]
        for old, new in {
            "==": "=",
            " and ": " & ",
            " or ": " | ",
            "not ": "!",
            "F2": "2",
        }.items():
            text = text.replace(old, new)
        while (start := text.rfind("choose(")) >= 0:
            for mark in "?:":
                at = next(at for at in range(start, len(text)) if text[at] == "," and depth(text[start:at]) == 1)
                text = f"{text[:at]} {mark}{text[at + 1 :]}"
            text = text[:start] + text[start:].removeprefix("choose")
        if expected:
            assert initial(tmp_path, text, "[-2..4]", "abc") == expected, text
        else:
            with pytest.raises(InputError, match="no state is initial"):
                initial(tmp_path, text, "[-2..4]", "abc")


def depth(text):
    return text.count("(") - text.count(")")


@pytest.mark.parametrize("ranges", ["[-100000000..100000000]", "int"])
@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("pow(a,2)+pow(b,2)+pow(c,2)=25", lambda a, b, c: a * a + b * b + c * c == 25),
        ("a*a+b*b+c*c<=2", lambda a, b, c: a * a + b * b + c * c <= 2),
        ("pow(a*a/4+b^2+c^2,0.5)<=1", lambda a, b, c: a * a + 4 * (b * b + c * c) <= 4),
        ("pow(2,a)=8 & b=a & pow(c,3)=-8", lambda *state: state == (3, 3, -2)),
        ("a>0 & b>0 & c>0 & log(a,2)+log(b,2)+log(c,2)<1.5", lambda *state: sorted(state) in ([1, 1, 1], [1, 1, 2])),
        ("max(a,-a)+max(b-a,a-b)+(c<0?-c:c)<=1", lambda a, b, c: abs(a) + abs(a - b) + abs(c) <= 1),
        ("a%1000=997 & a<9 & a>-9 & b=a & c*c*c*c=16", lambda a, b, c: a == b == -3 and abs(c) == 2),
    ],
)
def test_powers_and_absolute_values(tmp_path, condition, holds, ranges):
    expected = [state for state in itertools.product(range(-6, 7), repeat=3) if holds(*state)]
    assert initial(tmp_path, condition, ranges, "abc") == expected


@pytest.mark.parametrize(("bits", "ones"), [(60, 30), (40, 20), (200, 8)])
def test_countless_scattered_states_are_refused(tmp_path, bits, ones):
    names = [f"x{at}" for at in range(bits)]
    with pytest.raises(LimitError, match="number of initial states"):
        initial(tmp_path, f"{'+'.join(names)}={ones}", "[0..1]", names)


def test_many_scattered_states_are_listed(tmp_path):
    assert len(initial(tmp_path, "a+b+c=400", "[0..400]", "abc")) == math.comb(402, 2)


@pytest.mark.parametrize("ranges", ["[-5..1000000]", "int"])
@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("a=b & b=c & c=d & d<3 & a>=0", [(0,) * 4, (1,) * 4, (2,) * 4]),
        ("a=2*b & b=c+7 & c-d=1 & d*3=12", [(24, 12, 5, 4)]),
        ("(a=b & b=c & c=d & d=9) | (a=b+1 & b=c+1 & c=d+1 & d=0)", [(3, 2, 1, 0), (9,) * 4]),
        ("a/2=b & b*0.1=c & c=d & d=77", [(1540, 770, 77, 77)]),
        ("!(a!=b | b!=c | c!=d | d!=4)", [(4,) * 4]),
        ("a=c & b=d & (c=1 | c=999999) & d>=0 & d<1", [(1, 0, 1, 0), (999999, 0, 999999, 0)]),
        ("a>0 & a<b & b<c & c<d & d<5", [(1, 2, 3, 4)]),
    ],
)
def test_tied_variables(tmp_path, condition, expected, ranges):
    assert initial(tmp_path, condition, ranges) == expected


def test_a_contradiction_behind_free_variables(tmp_path):
    with pytest.raises(InputError, match="no state is initial"):
        initial(tmp_path, "d+d=7")


@pytest.mark.parametrize("condition", ["true", "a<=b & b<=c & c<=d", "a!=b"])
def test_countless_states_are_refused(tmp_path, condition):
    with pytest.raises(LimitError, match="number of initial states"):
        initial(tmp_path, condition)
