"""What JANI's specification says of each key. The values are worked out by hand."""

import json

import pytest
import stormpy

import sgps_storm
from sgps_storm.base.errors import InputError
from tests.explore.support import written
from tests.explore.test_build_model import assert_same
from tests.oracles.close import close
from tests.oracles.programs import storm_program
from tests.source.loading.test_jani import INITIAL, op, reach


def span(low, high, base="int"):
    return {"kind": "bounded", "base": base, "lower-bound": low, "upper-bound": high}


def variable(name, initial=0, kind=None, **keys):
    return {"name": name, "type": kind or span(0, 9), "initial-value": initial, **keys}


def transient(name, initial=0, kind="int"):
    return variable(name, initial, kind, transient=True)


def array(name, *elements, **keys):
    return variable(name, {"op": "av", "elements": elements}, {"kind": "array", "base": span(0, 9)}, **keys)


def at(name, index):
    return {"op": "aa", "exp": name, "index": index}


def put(ref, value, index=0):
    return {"ref": ref, "value": value, "index": index}


def edge(guard, *assignments, source="l", target="l", **keys):
    destinations = [{"location": target, "assignments": assignments}]
    return {"location": source, "guard": {"exp": guard}, "destinations": destinations, **keys}


def automaton(name, *edges, values=(), **keys):
    """`values` has the transient values of the location l, or of each location by name."""
    places = values if isinstance(values, dict) else {"l": values}
    locations = [
        {"name": place, "transient-values": [{"ref": ref, "value": value} for ref, value in pairs]}
        for place, pairs in places.items()
    ]
    return {"name": name, "locations": locations, "initial-locations": ["l"], "edges": edges, **keys}


def function(name, body, *parameters, kind="int"):
    return {
        "name": name,
        "type": "int",
        "parameters": [{"name": each, "type": kind} for each in parameters],
        "body": body,
    }


def call(name, *arguments):
    return {"op": "call", "function": name, "args": arguments}


def model(query, *automata, variables=(), **keys):
    """It has the variable x, and all its automata synchronise on the action go."""
    expression = (
        query if query["op"] == "filter" else {"op": "filter", "fun": "values", "values": query, "states": INITIAL}
    )
    system = {
        "elements": [{"automaton": each["name"]} for each in automata],
        "syncs": [{"synchronise": ["go"] * len(automata), "result": "go"}],
    }
    return json.dumps(
        {
            "jani-version": 1,
            "name": "m",
            "type": "dtmc",
            "features": ["arrays", "functions", "derived-operators", "state-exit-rewards"],
            "actions": [{"name": "go"}],
            "variables": [variable("x"), *variables],
            "automata": automata,
            "system": system,
            "properties": [{"name": "p", "expression": expression}],
            **keys,
        }
    )


def x_is(value):
    return op("=", "x", value)


def total(value, goal, *accumulate, **keys):
    return {"op": "Emin", "exp": value, "accumulate": accumulate, "reach": goal, **keys}


def average(value, *accumulate):
    return {"op": "Smin", "exp": value} | ({"accumulate": accumulate} if accumulate else {})


def step(*assignments, **keys):
    return edge(x_is(0), *assignments, **keys)


def go(name, *assignments, **keys):
    return automaton(name, step(*assignments, action="go"), **keys)


UP = automaton("a", edge(op("<", "x", 3), put("x", op("+", "x", 1))))
FLIP = automaton("a", edge(True, put("x", op("-", 1, "x"))))
TIMED_FLIP = automaton("a", edge(True, put("x", op("-", 1, "x")), rate={"exp": 4}))
ONE, T = reach(x_is(1)), [transient("t", 1)]
FACTORIAL = function(
    "f", {"op": "ite", "if": op("≤", "n", 1), "then": 1, "else": op("*", "n", call("f", op("-", "n", 1)))}, "n"
)


def taking_turns(query, second):
    """Automaton a gives t the value 2 until it moves, and b gives it 5 in the location `second`."""
    a = automaton("a", step(put("x", 1), target="m", action="go"), values={"l": [("t", 2)], "m": []})
    later = edge(x_is(1), put("x", 2), source="m", target="m")
    b = automaton("b", step(target="m", action="go"), later, values={"l": [], "m": [], second: [("t", 5)]})
    return model(query, a, b, variables=T)


def two_elements(j, *, together):
    first, second = [put(at("v", "x"), 1), put("x", 1)], put(at("v", "j"), 2)
    automata = [go("a", *first), go("b", second)] if together else [go("a", *first, second)]
    goal = op("∧", op("=", at("v", 0), 1), op("=", at("v", 1), 2))
    return model(reach(goal), *automata, variables=[array("v", 0, 0), variable("j", j)])


VALUES = {
    "steps see the new state": (model(total("x", x_is(3), "steps"), UP), 6),
    "exits see the old state": (model(total("x", x_is(3), "exit"), UP), 3),
    "no time passes in a DTMC": (model(total("x", x_is(3), "time"), UP), 0),
    "steps see all automata": (
        model(
            total(op("*", "x", "y"), x_is(2), "steps"),
            go("a", put("x", 2)),
            go("b", put("y", 3)),
            variables=[variable("y")],
        ),
        6,
    ),
    "steps see the second automaton": (
        model(total("y", x_is(2), "steps"), go("a", put("x", 2)), go("b", put("y", 3)), variables=[variable("y")]),
        3,
    ),
    "steps see the last index": (
        model(total("x", x_is(5), "steps"), go("a", put("x", 2), put("x", op("+", "x", 3), 1))),
        5,
    ),
    "steps see an element": (
        model(
            total(at("v", "x"), x_is(1), "steps"),
            go("a", put(at("v", "x"), 7), put("x", 1)),
            variables=[array("v", 3, 4)],
        ),
        4,
    ),
    "an assignment sees the initial value": (model(ONE, go("a", put("x", "t"), values=[("t", 7)]), variables=T), 1),
    "so does a reward": (
        model(
            total("u", x_is(1), "steps"),
            go("a", put("x", 1), put("u", op("+", "t", 2)), values=[("t", 7)]),
            variables=[*T, transient("u")],
        ),
        3,
    ),
    "so does an index": (
        model(
            reach(op("=", at("v", 1), 5)),
            go("a", put(at("v", "t"), 5), values=[("t", 0)]),
            variables=[*T, array("v", 0, 0)],
        ),
        1,
    ),
    "so does an element that is not assigned": (
        model(
            total(at("v", 1), x_is(1), "steps"),
            go("a", put(at("v", "x"), 5), put("x", 1), values=[(at("v", 1), 7)]),
            variables=[array("v", 2, 3, transient=True)],
        ),
        3,
    ),
    "a higher index sees a partner's value": (
        model(
            reach(x_is(3)),
            go("a", put("x", "t", 1), values=[("t", 7)]),
            go("b", put("t", op("+", "t", 2), -1)),
            variables=T,
        ),
        1,
    ),
    "a guard sees the location's value": (
        model(ONE, automaton("a", edge(op("=", "t", 7), put("x", 1)), values=[("t", 7)]), variables=T),
        1,
    ),
    "locations take turns": (taking_turns(total("t", x_is(2), "exit"), "m"), 7),
    "elements of two automata": (two_elements(1, together=True), 1),
    "elements of one destination": (two_elements(1, together=False), 1),
    "the long run of a number": (model(average("x"), FLIP), 1),
    "the long run of a constant": (model(average(3), FLIP), 6),
    "the long run of a number in time": (model(average("x"), TIMED_FLIP, type="ctmc"), 2.5),
    "the long run of a condition": (model(average(x_is(1)), TIMED_FLIP, type="ctmc"), 0.5),
    "a condition on steps": (model(average(x_is(1), "steps"), TIMED_FLIP, type="ctmc"), 2),
    "a condition on exits and in time": (model(average(x_is(1), "exit", "time"), TIMED_FLIP, type="ctmc"), 2.5),
    "an instant": (model({"op": "Emin", "exp": "x", "step-instant": 2}, UP), 2),
    "a local and a global with its long name": (
        model(
            reach(op("∧", op("=", "a_y", 2), op("=", "_loc_a", 3))),
            automaton(
                "a",
                step(put("y", 1), put("a_y", 2), put("_loc_a", 3), target="m"),
                values={"l": [], "m": []},
                variables=[variable("y")],
            ),
            automaton("b", variables=[variable("y")]),
            variables=[variable("a_y"), variable("_loc_a")],
        ),
        1,
    ),
    "a variable that is spelt as an element": (
        model(reach(op("<", at("v", 0), "v[0]")), go("a", put("v[0]", 1)), variables=[array("v", 0), variable("v[0]")]),
        1,
    ),
    "a transient variable called deadlock": (
        model(reach({"op": "deadlock"}), UP, variables=[transient("deadlock", False, "bool")]),
        1,
    ),
    "a global function sees no locals": (
        model(
            ONE,
            go("a", put("x", call("f")), variables=[variable("y", 5)], functions=[function("g", 7)]),
            variables=[variable("y", 1)],
            functions=[function("f", op("*", "y", call("g"))), function("g", 1)],
        ),
        1,
    ),
    "a constant ends a recursion": (
        model(
            reach(x_is(6)),
            go("a", put("x", call("f", "k"))),
            functions=[FACTORIAL],
            constants=[{"name": "k", "type": span(1, 3), "value": 3}],
        ),
        1,
    ),
    "notes": (model(ONE, automaton("a", step(put("x", 1), comment="c", **{"x-note": 1}))), 1),
}


@pytest.mark.parametrize("name", VALUES)
@pytest.mark.parametrize("flags", [{}, {"exact": True}, {"strategy": "paper"}], ids=str)
def test_a_value(check, name, flags):
    text, value = VALUES[name]
    assert float(check(text, file="m.jani", **flags)) == close(value, rel=2e-6)


def constant(value, kind):
    return model(ONE, UP, constants=[{"name": "k", "type": kind, "value": value}])


def with_bounds(**bounds):
    return model(reach(x_is(1), **bounds), UP)


REFUSED = [
    ("edge-priorities", model(ONE, UP, features=["edge-priorities"])),
    ("x-other", model(ONE, UP, features=["x-other"])),
    ("version 2", model(ONE, UP, **{"jani-version": 2})),
    ("type pta", model(ONE, UP, type="pta")),
    ('"priority"', model(ONE, automaton("a", step(priority={"exp": 1})))),
    ('"gaurd".*"guard"', model(ONE, UP).replace("guard", "gaurd")),
    ('"time-progress"', model(ONE, UP).replace('"transient-values": []', '"time-progress": {"exp": false}')),
    ('"step-bounds"', model(ONE | {"step-bounds": {"upper": 0}}, UP)),
    ('"uper"', with_bounds(**{"step-bounds": {"lower": 0, "uper": 0}})),
    ("true or false", with_bounds(**{"step-bounds": {"upper": 1, "upper-exclusive": "false"}})),
    ("exclusive", with_bounds(**{"step-bounds": {"upper": 1, "lower-exclusive": True}})),
    ("accumulate", with_bounds(**{"reward-bounds": [{"exp": 1, "bounds": {"upper": 0}}]})),
    ("accumulate", model(total(1, x_is(3), "step"), UP)),
    ("accumulate", model({"op": "Emin", "exp": "x"}, UP)),
    ('both "reach" and "step-instant"', model(total(1, x_is(3), "steps", **{"step-instant": 1}), UP)),
    ("type option", model(ONE, UP, variables=[variable("y", 0, {"kind": "option", "base": "int"})])),
    ('no action "og"', model(ONE, automaton("a", step(action="og")))),
    ('no action "og"', model(ONE, UP).replace('["go"]', '["og"]')),
    ("must have a rate", model(ONE, UP, type="ctmc")),
    ("continuous time", model(ONE, TIMED_FLIP)),
    ("cannot have an action", model(ONE, automaton("a", step(action="go", rate={"exp": 1})), type="ma")),
    ("must be an integer", model(ONE, go("a", put("x", 1, 0.5)))),
    ("declared twice", model(ONE, UP, constants=[{"name": "k", "type": "int", "value": each} for each in (1, 2)])),
    ("declared twice", model(ONE, UP, variables=T * 2)),
    ("declared twice", model(ONE, UP, FLIP)),
    ("declared twice", model(ONE, UP, functions=[function("f", 1)] * 2)),
    ("7 lies outside its bounds 1..3", constant(7, span(1, 3))),
    ("1.5 lies outside its bounds 0..1", constant(1.5, span(0, 1, "real"))),
    (r"-1 lies outside its bounds 0\.\.\.", constant(-1, {"kind": "bounded", "base": "int", "lower-bound": 0})),
    (
        "outside the bounds",
        model(ONE, go("a", put("x", call("f", "x"))), functions=[function("f", "n", "n", kind=span(1, 2))]),
    ),
    ("outside the bounds", model(ONE, go("a", put("x", 10), put("x", 1, 1)))),
    (
        "outside the bounds",
        model(
            total("t", x_is(1), "steps"), go("a", put("x", 1), put("t", 2)), variables=[transient("t", 0, span(0, 1))]
        ),
    ),
    ("two locations", model(ONE, go("a", values=[("t", 2)]), go("b", values=[("t", 3)]), variables=T)),
    ("two locations", taking_turns(total("t", x_is(2), "exit"), "l")),
    ("two locations", taking_turns(reach(op("=", "t", 5)), "l")),
    ("two locations", taking_turns({"op": "filter", "fun": "max", "values": "t", "states": True}, "l")),
    ("two locations", taking_turns({"op": "Pmin", "exp": {"op": "G", "exp": op("<", "t", 9)}}, "l")),
    ("not transient", model(ONE, go("a", values=[("x", 1)]))),
    ("cannot depend on a transient", model(ONE, go("a", values=[("t", "t")]), variables=T)),
    ("two assignments", two_elements(0, together=True)),
    ("two assignments", two_elements(0, together=False)),
    ("assigned twice", model(ONE, go("a", put("t", 1), put("t", 2)), variables=T)),
    (
        "length 2 is assigned one of length 1",
        model(ONE, go("a", put("v", {"op": "av", "elements": [1]})), variables=[array("v", 0, 0)]),
    ),
    ("outside its array", model(reach(op("=", at("v", "x"), 1)), UP, variables=[array("v", 0, 0)])),
    ("calls itself", model(ONE, go("a", put("x", call("f", "x"))), functions=[FACTORIAL])),
]


@pytest.mark.parametrize(("message", "text"), REFUSED, ids=[message for message, _ in REFUSED])
def test_a_refusal(check, message, text):
    with pytest.raises(InputError, match=message):
        check(text, file="m.jani")


def scaled(**keys):
    """Of an edge that synchronises, one destination has a reward."""
    halves = [
        {"location": "l", "probability": {"exp": 0.5}, "assignments": [put("t", 4), put("x", 1)]} for _ in range(2)
    ]
    halves[1]["assignments"] = [put("x", 2, 0 if keys else 1)]
    automata = [
        automaton("a", step(action="go", **keys) | {"destinations": halves}),
        automaton("b", step(action="go", **keys)),
    ]
    return model(ONE, *automata, variables=[transient("t", 0, "real")], type="ctmc" if keys else "dtmc")


@pytest.mark.parametrize(
    "text",
    [
        VALUES["an assignment sees the initial value"][0],
        VALUES["a higher index sees a partner's value"][0],
        VALUES["a guard sees the location's value"][0],
        two_elements(1, together=True),
        taking_turns(ONE, "l"),
        scaled(),
        scaled(rate={"exp": 3}),
    ],
    ids=range(7),
)
def test_build_model_keeps_storms_meaning(tmp_path, text):
    path = written(tmp_path, text)
    assert_same(sgps_storm.build_model(storm_program(path)), stormpy.build_model(storm_program(path)))


@pytest.mark.parametrize(("name", "spelling"), [("n.max", "n.max"), ("n (1)", "n (1)"), ("a,b=", '"a,b="')])
def test_a_constant_of_any_spelling(tmp_path, name, spelling):
    text = model(total(name, x_is(3), "steps"), UP, constants=[{"name": name, "type": span(0, 5, "real")}])
    path = written(tmp_path, text)
    for constants in ({name: 0.5}, f"{spelling}=0.5"):
        assert sgps_storm.model_checking(sgps_storm.load(path, constants), "p").get_value(0) == close(1.5)
    with pytest.raises(InputError, match="outside its bounds"):
        sgps_storm.load(path, {name: 6})
