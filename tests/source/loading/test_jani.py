"""JANI models and the properties in them."""

import gzip
import json
import math

import pytest

from sgps_storm.base.errors import InputError
from tests.oracles.close import close


def op(name, left, right):
    return {"op": name, "left": left, "right": right}


def reach(goal, **bounds):
    return {"op": "Pmin", "exp": {**op("U", True, goal), **bounds}}


def jani(*properties, kind="dtmc"):
    """A fair walk on 0..4 from 1 that stops at both ends. A property is (values, filter, states)."""
    inner = op("∧", op(">", "x", 0), op("<", "x", 4))
    moves = [
        {
            "location": "l",
            "probability": {"exp": 0.5},
            "assignments": [
                {"ref": "x", "value": {"op": "call", "function": "plus", "args": ["x", step]}},
                {"ref": {"op": "aa", "exp": "went", "index": index}, "value": True},
                {"ref": "cost", "value": 2},
            ],
        }
        for index, step in enumerate((-1, 1))
    ]
    edge = {"location": "l", "guard": {"exp": inner}, "destinations": moves}
    parameters = [{"name": name, "type": "int"} for name in "ab"]
    document = {
        "jani-version": 1,
        "name": "Spaziergänger",
        "type": kind,
        "features": ["arrays", "functions", "derived-operators"],
        "constants": [{"name": "k", "type": "int"}, {"name": "two", "type": "int", "value": 2}],
        "functions": [{"name": "plus", "type": "int", "parameters": parameters, "body": op("+", "a", "b")}],
        "variables": [
            {
                "name": "x",
                "type": {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": 4},
                "initial-value": 1,
            },
            {
                "name": "went",
                "type": {"kind": "array", "base": "bool"},
                "initial-value": {"op": "av", "elements": [False] * 2},
            },
            {"name": "top", "type": "bool", "transient": True, "initial-value": False},
            {"name": "cost", "type": "real", "transient": True, "initial-value": 0},
            {"name": "odd.name", "type": "bool", "initial-value": True},
        ],
        "automata": [
            {
                "name": "walk",
                "locations": [{"name": "l", "transient-values": [{"ref": "top", "value": op("=", "x", 4)}]}],
                "initial-locations": ["l"],
                "edges": [edge | ({"rate": {"exp": 2}} if kind == "ctmc" else {})],
            }
        ],
        "system": {"elements": [{"automaton": "walk"}]},
        "properties": [
            {"name": f"p{number}", "expression": {"op": "filter", "fun": fun, "values": values, "states": states}}
            for number, (values, fun, states) in enumerate(properties, 1)
        ],
    }
    return json.dumps(document, ensure_ascii=False)


INITIAL = {"op": "initial"}
ENDS = op("∨", op("=", "x", 0), "top")  # noqa: RUF001
CASES = [
    ((reach("top"), "values", INITIAL), 0.25),
    ((reach("top"), "max", True), 1),
    ((reach("top"), "min", op(">", "x", 1)), 0.5),
    ((reach("top"), "avg", op("=", "x", 3)), 0.75),
    ((reach("top"), "sum", INITIAL), 0.25),
    ((op("≥", reach("top"), 0.2), "∀", INITIAL), True),
    ((op("≥", reach("top"), 0.9), "∃", op("<", "x", 4)), False),
    ((op(">", reach("top"), 0), "count", INITIAL), 1),
    ((reach("top", **{"step-bounds": {"upper": "k"}}), "values", INITIAL), 0.125),
    (
        (reach(op("=", "x", 1), **{"step-bounds": {"lower": 1, "upper": 3, "upper-exclusive": True}}), "max", INITIAL),
        0.25,
    ),
    ((reach(op("∧", "top", op(">", "x", 1))), "values", INITIAL), 0.25),
    ((reach({"op": "aa", "exp": "went", "index": 1}), "values", INITIAL), 0.5),
    ((reach(op("=", {"op": "call", "function": "plus", "args": ["x", 1]}, 4)), "values", INITIAL), 1 / 3),
    ((reach(op("∧", "odd.name", op("=", "x", 2))), "values", INITIAL), 0.5),
    ((reach(op("<", {"op": "sin", "exp": "x"}, op("-", "k", op("+", "two", 0.5)))), "min", op("=", "x", 2)), 1),
    (({"op": "Emin", "exp": op("*", "two", "k"), "accumulate": ["steps"], "reach": ENDS}, "values", INITIAL), 18),
    ((reach(op("=", op("%", op("-", "x", 5), "k"), 0)), "values", INITIAL), 0.5),
    ((reach(op(">", {"op": "sin", "exp": "x"}, 0.9)), "values", INITIAL), 0.5),
    (({"op": "Emin", "exp": "cost", "accumulate": ["steps"], "reach": ENDS}, "values", INITIAL), 6),
    (({"op": "Emax", "exp": op("+", "cost", 1), "accumulate": ["steps"], "reach": ENDS}, "max", INITIAL), 9),
    (({"op": "Emin", "exp": 1, "accumulate": ["steps"], "reach": "top"}, "values", INITIAL), math.inf),
    (({"op": "Smin", "exp": "top"}, "values", INITIAL), 0.25),
]


@pytest.mark.parametrize(("prop", "value"), CASES)
def test_an_embedded_property_alone(check, prop, value):
    assert check(jani(prop), file="m.jani", constants=["k=3"]) == close(value, rel=2e-6)


def test_embedded_properties_together(check):
    values = check.all(jani(*(prop for prop, _ in CASES)), file="m.jani", constants=["k=3"])
    assert values == close([value for _, value in CASES], rel=2e-6)


def test_a_property_that_cannot_be_checked_spoils_no_other(check):
    unreadable = [
        reach("nothing"),
        op("frobnicate", reach("top"), reach("top")),
        reach("top", **{"step-bounds": {"upper": "k"}}),
    ]
    model = jani(*((values, "values", INITIAL) for values in [*unreadable, reach("top")]))
    *errors, value = check.all(model, file="m.jani")
    assert [isinstance(error, InputError) for error in errors] == [True] * 3
    assert "--constants k=" in str(errors[2])
    assert value == check(model, file="m.jani", names=["p4"]) == 0.25


def test_a_reward_bound_beside_other_rewards(check):
    bounded = reach("top", **{"reward-bounds": [{"exp": "cost", "accumulate": ["steps"], "bounds": {"upper": 6}}]})
    total = {"op": "Emax", "exp": op("+", "cost", 1), "accumulate": ["steps"], "reach": ENDS}
    model = jani((bounded, "values", INITIAL), (total, "values", INITIAL))
    assert check.all(model, file="m.jani") == close([0.125, 9], rel=2e-6)


def test_time_bounds(check):
    ranges = [{"upper": 1}, {"lower": 1, "lower-exclusive": True, "upper": 1.5, "upper-exclusive": True}]
    moved = op("∨", *({"op": "aa", "exp": "went", "index": index} for index in (0, 1)))  # noqa: RUF001
    model = jani(*((reach(moved, **{"time-bounds": ends}), "values", INITIAL) for ends in ranges), kind="ctmc")
    assert check.all(model, file="m.jani") == close([1 - math.exp(-2), 1 - math.exp(-3)], rel=2e-6)


def test_own_properties_on_a_compressed_file_with_a_byte_order_mark(check):
    packed = gzip.compress(jani().encode("utf-8-sig"))
    values = check.all(packed, 'P=? [ F "top" ]; P=? [ F top ]; P=? [ G F x=0 ]', file="m.jani.gz", ltl=["F top"])
    assert values == [0.25, 0.25, 0.75, 0.25]


@pytest.mark.parametrize(("text", "message"), [(jani()[:200], "line 1, column"), ("[]", "object"), ("{}", "m.jani")])
def test_a_damaged_file_is_refused(check, text, message):
    with pytest.raises(InputError, match=message):
        check(text, "P=? [ F true ]", file="m.jani")
