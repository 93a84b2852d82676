"""Programs and properties that Storm alone gets wrong or refuses. Each is checked with both builders."""

import json
from fractions import Fraction

import pytest

from sgps_storm.base.errors import InputError
from tests.oracles.close import close
from tests.source.loading.test_jani import INITIAL, jani, op, reach

DIE = "module die face:[0..3]; [roll] face=0 -> 1/8:(face'=1) + 7/8:(face'=3); [] face>0 -> true; endmodule\n"
ONE = "P=? [ F face=1 ]"


def test_reward_structures_without_names_are_told_apart(check):
    model = (
        f'dtmc {DIE} rewards face=0:2; endrewards rewards "rew0" [roll] true:3; endrewards rewards true:7; endrewards'
    )
    assert check.all(model, ";".join(f"R{{{number}}}=? [ F face>0 ]" for number in (1, 2, 3))) == close([2, 3, 7])


@pytest.mark.parametrize("before", range(60, 66))
def test_a_variable_with_one_value_spoils_no_neighbour(check, before):
    bits = "".join(f"b{number}:bool;" for number in range(before - 2))
    model = "dtmc " + DIE.replace("face:[0..3];", f"{bits} face:[0..3]; fixed:[4..4]; last:bool init true;")
    assert check(model.replace("(face'=1)", "(face'=1)&(fixed'=4)"), "P=? [ F face=1 & last & fixed=4 ]") == 1 / 8


@pytest.mark.parametrize(
    "expression",
    ["3^0^2", "2^2^0 - 1", "pow(face-1, 2)", "pow(-(face+1), 2)", "(-1)^(face+2)", "floor(log(125, 5)) - 2"],
)
def test_powers(check, expression):
    assert check("dtmc " + DIE.replace("face'=1", f"face'={expression}"), ONE) == 1 / 8


def test_a_function_can_be_renamed(check):
    model = "dtmc module a u:[0..3]; [] u=0 -> (u'=min(1,3)); endmodule module b = a [u=v, min=max] endmodule"
    assert check(model, "P=? [ F u=1 & v=3 ]") == 1


@pytest.mark.parametrize(
    "command",
    [
        "[] Z!=0 -> 1/Z:true + 1-1/Z:(face'=mod(3,Z));",
        "[] face=2 -> (face'=floor(3/Z));",
        "[] face>0 & 3/face<1 -> (face'=2);",
        "[] face=1 -> (Z=0 ? 1 : 1/Z):true;",
        "[] face=1 -> 0:(face'=9) + 1:true;",
    ],
)
def test_what_is_never_evaluated_is_no_fault(check, command):
    assert check("dtmc const Z=0;" + DIE.replace("endmodule", f"{command} endmodule"), ONE) == close(1 / 8)


def test_a_variable_without_a_range_can_be_renamed(check):
    model = "dtmc module a u:int; [] u>-2 -> (u'=u-1); endmodule module b = a [u=v] endmodule"
    assert check(model, "P=? [ F u=-2 & v=0 ]") == 1 / 4


@pytest.mark.parametrize("top", ["formula top = K-6;", "const top = floor(log(K, 2));", "const top = pow(K, 0.5);"])
def test_ranges_with_formulas_and_functions(check, top):
    assert check(f"dtmc const K=9; {top}" + DIE.replace("..3]", "..top]"), ONE) == 1 / 8


def test_a_deadlock_earns_its_reward(check):
    model = "dtmc module m up:bool; [] !up -> (up'=up?false:true); endmodule rewards up:2; endrewards"
    assert check(model, "R=? [ C<=4 ]") == close(6)


@pytest.mark.parametrize(
    "name", ["integral", "boolean", "doubled", "modules", "maximum", "initial", "truest", "ceil", "clock", "system"]
)
def test_a_name_may_start_like_a_keyword(check, name):
    model = f'dtmc const {name}=8; {DIE.replace("1/8", f"1/{name}")} label "{name}" = face=1;'
    assert check(model, f'P=? [ F "{name}" ]') == 1 / 8


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0..3]", "[0..3] init 4", "line 2: the initial value 4 of face"),
        ("1/8:(face'=1) + 7/8:(face'=3);", "0.5:(face'=1); [] face=0 -> 1.5:(face'=3);", "sum to 0.5"),
    ],
)
def test_faults_that_storm_lets_pass(check, old, new, message):
    with pytest.raises(InputError, match=message):
        check("dtmc\n" + DIE.replace(old, new), ONE)


@pytest.mark.parametrize(
    "path",
    [
        'F<=2 (true => "one")',
        'F<=2 ("one" <=> true)',
        'F<=2 (false != "one")',
        'F<=2 (false ? true : "one")',
        'F<=2 (true ? "one" : false)',
        'F<=2 ("one" & (1<2) & true)',
        '(X "one") & (true W false)',
        '(X "one") & (false R true)',
    ],
)
@pytest.mark.parametrize("kind", ["dtmc", "mdp", "ma"])
def test_truth_values_beside_labels(check, kind, path):
    assert check(f'{kind} {DIE} label "one" = face=1;', f"Pmax=? [ {path} ]") == close(1 / 8, rel=1e-6)


def test_rate_and_prob_constants_in_a_property_file(check):
    properties = "rate r = 0.5; prob q; const rate s = r/4; const prob t = 1; P>=s [ F face=1 ]; P>q*t [ F face=1 ]"
    assert check.all("dtmc " + DIE, properties, constants=["q=0.2"]) == [True, False]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (op("<", 0.2, reach("top")), True),
        (op("≥", 0.2, reach("top")), False),
        ({"op": "Pmin", "exp": op("W", op("<", "x", 4), False)}, close(0.75)),
        (reach(op(">", "x", op("+", {"constant": "e"}, 1))), close(0.25)),
        (reach(op(">", "x", {"constant": "π"})), close(0.25)),
    ],
)
def test_jani_properties(check, values, expected):
    assert check(jani((values, "values", INITIAL)), file="m.jani", constants=["k=1"]) == expected


def test_jani_keeps_every_digit(check):
    small, rest = "0." + "0" * 24 + "3", "0." + "9" * 24 + "7"
    model = jani().replace('"exp": 0.5', f'"exp": {rest}', 1).replace('"exp": 0.5', f'"exp": {small}', 1)
    assert check(model, "P=? [ X x=2 ]", file="m.jani", constants=["k=1"], exact=True) == Fraction(small)


def test_a_jani_function_does_not_see_the_parameters_of_its_caller(check):
    document = json.loads(jani())
    document["functions"] = [
        {"name": "here", "type": "int", "parameters": [], "body": "x"},
        {
            "name": "plus",
            "type": "int",
            "parameters": [{"name": name, "type": "int"} for name in ("unused", "x")],
            "body": op("+", {"op": "call", "function": "here", "args": []}, "x"),
        },
    ]
    assert check(json.dumps(document), "P=? [ F x=4 ]", file="m.jani", constants=["k=1"]) == close(0.25)


def test_storms_names_for_jani_variables(check):
    assert check(jani(), "P=? [ X went_at_1 ]", file="m.jani", constants=["k=1"]) == 0.5
