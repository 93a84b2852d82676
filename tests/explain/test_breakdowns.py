"""Breakdowns against closed forms, and against exact Storm on programs that record their last command."""

import json
import math
import random
from fractions import Fraction
from xml.etree import ElementTree

import numpy as np
import pytest
import stormpy

import sgps_storm
from sgps_storm.explain.bounded import _Truncated
from sgps_storm.explain.occupation import Listed
from sgps_storm.explain.tally import Tally, overlapping
from tests.explain.support import assert_true_chain, command
from tests.oracles.close import close

PARTS = {"x = 2": "x=2", "y >= 2": "y>=2", "hot": "hot"}
COMMANDS = 7
FIRST_LINE = 4
ITEMS = {
    "x > 0 : y + 1": "x>0 : y+1",
    "true : 2": "true : 2",
    "[a] y < 2 : x + 3": "[a] y<2 : x+3",
    "[b] true : 5": "[b] true : 5",
    "[] x = 0 : 7": "[] x=0 : 7",
}


def random_program(rng, kind, *, records):
    """Several commands often lead to one state. With `records`, the variable `last` has the number of the last."""
    lines = [kind, "module m", "x : [0..2]; y : [0..2]; z : bool;" + f" last : [0..{COMMANDS}];" * records]
    changes = ["(x'=min(x+1,2))", "(y'=min(y+1,2))", "(x'=2)&(y'=2)", "(z'=!z)", "(x'=max(x-1,0))", "(y'=0)&(x'=0)"]
    for number in range(1, COMMANDS + 1):
        guard = "true" if number < 3 else rng.choice(["true", "x<2", "y>0", "!z", "x+y<3"])
        first, weights = changes[[0, 5][number - 1]] if number < 3 else rng.choice(changes), rng.randint(1, 9)
        scale, note = 10 if kind != "ctmc" else rng.randint(1, 9), f"&(last'={number})" * records
        updates = f"{weights}/{scale} : {first}{note} + {10 - weights}/{scale} : {rng.choice(changes)}{note}"
        lines.append(f"[{rng.choice(['', '', 'a', 'b']) if number > 2 else 'ab'[number - 1]}] {guard} -> {updates};")
    lines += ["endmodule", "formula hot = z & x=1;", "formula fine = x!=2 & y<2 & !hot;", 'label "down" = !fine;']
    lines.append(f'rewards "all" {"; ".join(ITEMS.values())}; endrewards')
    lines += [f'rewards "r{number}" {item}; endrewards' for number, item in enumerate(ITEMS.values())]
    return "\n".join(lines)


@pytest.fixture
def explain(tmp_path):
    def explain(text, prop, exact=False, **arguments):
        (tmp_path / "m.prism").write_text(text)
        model = sgps_storm.load(tmp_path / "m.prism", exact=exact)
        return json.loads(sgps_storm.explanation(model, prop, **arguments).to_json())

    return explain


@pytest.fixture
def storm(tmp_path):
    def storm(text, exact=True):
        (tmp_path / "storm.prism").write_text(text)
        program = stormpy.parse_prism_program(str(tmp_path / "storm.prism"), prism_compatibility=True)

        def value(prop):
            properties = stormpy.parse_properties(prop, program)
            model = stormpy.build_model[stormpy.Rational if exact else float](program, properties)
            return Fraction(str(stormpy.model_checking(model, properties[0]).get_value(0)))

        return value

    return storm


def table(picture, by, field="amount", place=0):
    found = [each for each in picture["breakdowns"] if each["by"] == by][place]
    return {part["name"]: Fraction((part[field] or part["share"])["full"]) for part in found["parts"]}


def by_line(amounts):
    return {int(name.rpartition(" ")[2]) - FIRST_LINE + 1: own for name, own in amounts.items()}


def assert_same(found, expected, tolerance):
    expected = {name: value for name, value in expected.items() if value}
    assert found.keys() == expected.keys()
    assert all(abs(found[name] - value) <= tolerance * abs(value) for name, value in expected.items()), (
        found,
        expected,
    )


@pytest.mark.parametrize("seed", range(12))
def test_parts_and_last_commands_are_storms(explain, storm, seed):
    kind, bound, exact = *[("dtmc", ""), ("ctmc", ""), ("dtmc", "<=4"), ("ctmc", "<=0.7")][seed % 4], seed in (0, 1, 2)
    stay = "!z" if seed % 3 == 2 else "true"
    picture = explain(
        random_program(random.Random(seed), kind, records=False), f'P=? [ {stay} U{bound} "down" ]', exact
    )
    value = storm(random_program(random.Random(seed), kind, records=True), exact=bound != "<=0.7")
    tolerance = 0 if exact else 1e-5 if bound == "<=0.7" else 1e-11

    def chance(condition):
        return value(f"P=? [ ({stay} & fine) U{bound} (!fine & {condition}) ]")

    assert_same(table(picture, "part"), {name: chance(part) for name, part in PARTS.items()}, tolerance)
    alone = {name: " & ".join(f"{'!' * (other != name)}({PARTS[other]})" for other in PARTS) for name in PARTS}
    found = {name: share for name, share in table(picture, "part", "alone").items() if share}
    assert_same(found, {name: chance(each) / chance("true") for name, each in alone.items()}, tolerance)
    expected = {number: chance(f"last={number}") for number in range(1, COMMANDS + 1)}
    assert_same(by_line(table(picture, "last command")), expected, tolerance)


@pytest.mark.parametrize(
    ("kind", "measure"),
    [(kind, each) for kind in ("dtmc", "ctmc") for each in ('F "down"', "S", "C<=3", "I=2", "F (x=1 & X y=2)")],
)
def test_items_and_actions_are_storms(explain, storm, kind, measure):
    text, is_timed = (
        random_program(random.Random(len(measure)), kind, records=False),
        kind == "ctmc" and measure[0] in "CI",
    )
    theirs = measure
    if "X" in measure:
        theirs, text = "F was & y=2", text.replace("z : bool;", "z : bool; was : bool;")
        text = text.replace(" + ", "&(was'=x=1) + ").replace(");\n[", ")&(was'=x=1);\n[")
        text = text.replace(");\nendmodule", ")&(was'=x=1);\nendmodule")
    value = storm(text, exact=not is_timed)
    items = [(name, number) for number, name in enumerate(ITEMS) if measure != "I=2" or name[0] != "["]
    expected = {name: value(f'R{{"r{number}"}}=? [ {theirs} ]') for name, number in items}
    for exact in (False, True)[: 2 - is_timed]:
        picture, tolerance = (
            explain(text, f'R{{"all"}}=? [ {measure} ]', exact),
            1e-5 if is_timed else 1e-11 * (not exact),
        )
        assert_same(table(picture, "item"), expected, tolerance)
        assert_same({"": Fraction(picture["value"]["full"])}, {"": sum(expected.values())}, tolerance)
        if measure != "I=2":
            actions = table(picture, "action")
            assert_same({"": actions["[b]"]}, {"": expected["[b] true : 5"]}, tolerance)
            if not (exact and measure == "C<=3"):
                assert_same({"": table(picture, "action", "count")["[b]"] * 5}, {"": actions["[b]"]}, tolerance)
            assert_same({"": sum(actions.values())}, {"": sum(expected.values())}, tolerance)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
def test_a_jani_reward_goes_by_action_though_a_state_mixes_them(storm, tmp_path, kind, exact):
    other = "[] x=0 -> 1 : (z'=!z); endmodule\nmodule n w : bool; "
    other += "[a] !w -> 0.5 : (w'=true) + 0.5 : true; [a] w -> 1 : (w'=false); endmodule"
    value = storm(random_program(random.Random(1), kind, records=False).replace("endmodule", other))
    program = stormpy.parse_prism_program(str(tmp_path / "storm.prism"), prism_compatibility=True)
    (tmp_path / "m.jani").write_text(str(program.to_jani([])[0]))
    model = sgps_storm.load(tmp_path / "m.jani", exact=exact)
    found = table(json.loads(sgps_storm.explanation(model, 'R{"all"}=? [ F "down" ]').to_json()), "action")
    items = [value(f'R{{"r{number}"}}=? [ F "down" ]') for number in range(len(ITEMS))]
    named = {name: found.pop(name) for name in ("(state rewards)", "[a]", "[b]")}
    expected = {"(state rewards)": items[0] + items[1], "[a]": items[2], "[b]": items[3], "[]": items[4]}
    assert_same(named | {"[]": sum(found.values())}, expected, 1e-11 * (not exact))


@pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
def test_the_long_run_goes_by_parts_and_by_the_command_that_begins_a_stay(explain, storm, kind):
    plain, recording = (random_program(random.Random(5), kind, records=each) for each in (False, True))
    for number in range(1, COMMANDS + 1):
        recording = recording.replace(f"(last'={number})", f"(last'=fine ? {number} : last)")
    picture, value = explain(plain, 'S=? [ "down" ]', exact=True), storm(recording)
    assert Fraction(picture["value"]["full"]) == value("LRA=? [ !fine ]")
    assert_same(table(picture, "part"), {name: value(f"LRA=? [ {part} ]") for name, part in PARTS.items()}, 0)
    expected = {number: value(f"LRA=? [ !fine & last={number} ]") for number in range(1, COMMANDS + 1)}
    assert_same(by_line(table(picture, "onset")), expected, 0)


@pytest.mark.parametrize(
    "query", ['min=? [ F "down" ]', "max=? [ S ]", "min=? [ C<=5 ]", "max=? [ I=3 ]", "min=? [ Cdiscount=0.5 ]"]
)
def test_the_items_of_an_mdp_are_those_of_its_optimal_policy(explain, storm, tmp_path, query):
    text = random_program(random.Random(3), "mdp", records=False)
    picture = explain(text, f'R{{"all"}}{query}', exact=True)
    result = sgps_storm.model_checking(sgps_storm.load(tmp_path / "m.prism", exact=True), f'R{{"all"}}{query}')
    chain, measure = result.induced, query.partition("?")[2]
    expected = {
        name: Fraction(str(sgps_storm.model_checking(chain, f'R{{"r{number}"}}=?{measure}').get_value(0)))
        for number, name in enumerate(ITEMS)
    }
    assert_same(table(picture, "item"), expected, 0)
    if "discount" not in query and "S" not in query:
        assert Fraction(picture["value"]["full"]) == storm(text)(f'R{{"all"}}{query}')


RACE = """ctmc
module m
    a : bool; b : bool; n : [0..30];
    [] !a & !b -> 3 : (a'=true);
    [] !a & !b -> 1 : (a'=true) & (b'=true);
    [flip] !a & !b -> {noise} : (n'=mod(n+1, 2));
    [] !a & !b -> 4 : (b'=true);
    [mend] a | b -> 2 : (a'=false) & (b'=false);
endmodule
"""


@pytest.mark.parametrize(("noise", "time"), [(1, 0.1), (1, 1e-30), (1e9, 0.1), (1, 1e6)])
def test_competing_risks_within_a_time(explain, noise, time):
    """A stiff chain and a long time take the other way than a short pass forwards."""
    picture, chance = explain(RACE.format(noise=noise), f"P=? [ G<={time} !(a | b) ]"), -math.expm1(-8 * time)
    assert_same(table(picture, "part"), {"a": chance / 2, "b": chance * 5 / 8}, 1e-6)
    assert_same(table(picture, "part", "alone"), {"a": 3 / 8, "b": 1 / 2}, 1e-6)
    expected = {"m, line 4": chance * 3 / 8, "m, line 5": chance / 8, "m, line 7": chance / 2}
    assert_same(table(picture, "last command"), expected, 1e-6)
    value = picture["value"]
    assert value["text"] == "<1e-299" if time > 1 else value["value"] == close(math.exp(-8 * time), rel=1e-6)
    assert (picture["version"], picture["nodes"], picture["automaton"]) == (1, [], None)


def test_a_disjunction_that_is_nearly_sure_at_an_instant_is_split_itself(explain):
    picture, down = explain(RACE.format(noise=1).replace("-> 2 :", "-> 0 :"), "P=? [ F[1,1] a | b ]"), -math.expm1(-8)
    assert_same(table(picture, "part"), {"a": down / 2, "b": down * 5 / 8}, 1e-6)


def test_a_reward_until_a_conjunction_of_disjunctions_says_how_runs_end(explain):
    picture = explain(RACE.format(noise=1) + "rewards true : 1; endrewards", "R=? [ F n<2 & (a | b) ]", exact=True)
    assert table(picture, "part") == {"a": Fraction(1, 2), "b": Fraction(5, 8)}


@pytest.mark.parametrize("noise", [1, 1e9])
def test_the_parts_at_an_instant(explain, noise):
    picture, down = explain(RACE.format(noise=noise), "P=? [ F[0.1,0.1] a | b ]"), -0.8 * math.expm1(-1)
    assert_same(table(picture, "part"), {"a": down / 2, "b": down * 5 / 8}, 1e-6)


def test_a_part_that_takes_many_steps_in_little_time_keeps_its_digits(explain):
    text = "ctmc module m n : [0..30]; a : bool; [] n<30 -> 1 : (n'=n+1); [] n=0 -> 1e-9 : (a'=true); endmodule"
    found = table(
        explain(text.replace("n<30", "n<30 & !a").replace("n=0", "n=0 & !a"), "P=? [ F<=0.001 a | n=30 ]"), "part"
    )
    tail = sum(math.exp(-0.001) * 0.001**count / math.factorial(count) for count in range(30, 40))
    assert_same(found, {"a": -1e-9 * math.expm1(-0.001), "n = 30": tail}, 1e-8)


def test_a_long_step_bound_has_breakdowns_and_no_chain(explain):
    text = (
        "dtmc module m s : [0..2]; [] s=0 -> 1e-9 : (s'=1) + 3e-9 : (s'=2) + 1-4e-9 : true; [] s>0 -> true; endmodule"
    )
    picture, chance = explain(text, "P=? [ F<=100000000 s=1 | s=2 ]"), -math.expm1(1e8 * math.log1p(-4e-9))
    assert_same(table(picture, "part"), {"s = 1": chance / 4, "s = 2": chance * 3 / 4}, 1e-6)
    assert not picture["nodes"]


def test_a_quantile_is_explained_at_its_bound(explain):
    picture = explain(RACE.format(noise=1), "quantile(min t, P>=0.5 [ F<=t a | b ])")
    assert picture["notes"][0].startswith(f"The quantile is {math.log(2) / 8:.3g}")
    assert_same(table(picture, "part"), {"a": 1 / 4, "b": 5 / 16}, 1e-5)
    picture = explain(FORK, "quantile(min k, P>=0.7 [ F<=k s=1 | s=3 ])", exact=True)
    assert table(picture, "part") == {"s = 1": Fraction(1, 4), "s = 3": Fraction(9, 16)}
    with pytest.raises(sgps_storm.UnsupportedError, match="the quantile is inf"):
        explain(FORK, "quantile(min k, P>=0.7 [ F<=k s=1 ])")


def test_the_time_to_failure_and_availability(explain):
    picture = explain(RACE.format(noise=1), "T=? [ F a | b ]", exact=True)
    assert (picture["value"]["full"], picture["nodes"][0]["reward"]["full"]) == ("1/8", "1/8")
    assert table(picture, "variable") == {"n=0": Fraction(9, 80), "n=1": Fraction(1, 80)}
    assert_true_chain(picture)
    picture = explain(RACE.format(noise=1).replace("-> 2 :", "-> 72 :"), "S=? [ !a & !b ]", exact=True)
    assert (picture["value"]["full"], picture["breakdowns"][0]["subject"]) == ("9/10", "Time in (a | b)")
    assert table(picture, "onset", "count")["m, line 5"] == Fraction(9, 10)
    assert table(picture, "onset")["m, line 5"] == Fraction(1, 80)


@pytest.mark.parametrize("condition", ["a | b", "!a & !b"])
def test_a_system_that_fails_for_good_is_split_by_how_it_ends(explain, condition):
    picture = explain(RACE.format(noise=1).replace("(a'=false) & (b'=false)", "true"), f"S=? [ {condition} ]")
    assert_same(table(picture, "part"), {"a": 1 / 2, "b": 5 / 8}, 1e-12)
    assert picture["value"]["text"] == ("1" if "|" in condition else "0")


def test_the_name_of_a_part_keeps_its_brackets(explain):
    picture = explain(RACE.format(noise=1), "P=? [ F<=1 (b & (a => n=0)) | ((a <=> !b) & (n=0 ? a : b)) ]")
    assert table(picture, "part").keys() == {"b & (a => (n = 0))", "(a <=> !b) & ((n = 0) ? a : b)"}


@pytest.mark.parametrize(("condition", "names"), [("down", ["a", "b"]), ("!fine", ["a", "b"]), ("lost", None)])
def test_the_labels_that_janis_locations_give_are_opened(tmp_path, condition, names):
    def edge(variable, rate, location):
        destination = {"location": location, "assignments": [{"ref": variable, "value": True}]}
        return {"location": "on", "rate": {"exp": rate}, "destinations": [destination]}

    either = {"op": "\N{LOGICAL OR}", "left": "a", "right": "b"}
    values = [{"ref": "down", "value": either}, {"ref": "fine", "value": {"op": "¬", "exp": either}}]
    locations = [{"name": "on", "transient-values": values}]
    if not names:
        locations += [{"name": name, "transient-values": [{"ref": "lost", "value": True}]} for name in ("p", "q")]
    edges = [edge("a", 3, "on" if names else "p"), edge("b", 1, "on" if names else "q")]
    variables = [
        {"name": name, "type": "bool", "initial-value": False, "transient": len(name) > 1}
        for name in ("a", "b", "down", "fine", "lost")
    ]
    automaton = {"name": "m", "locations": locations, "initial-locations": ["on"], "edges": edges}
    document = {"jani-version": 1, "name": "m", "type": "ctmc", "variables": variables, "automata": [automaton]}
    (tmp_path / "m.jani").write_text(json.dumps(document | {"system": {"elements": [{"automaton": "m"}]}}))
    explanation = sgps_storm.explanation(sgps_storm.load(tmp_path / "m.jani"), f"P=? [ F {condition} ]")
    found = table(json.loads(explanation.to_json()), "part")
    assert list(found.values()) == [0.75, 0.25]
    assert not names or list(found) == names


def test_a_filter_on_the_one_initial_state_is_looked_through(explain):
    assert explain(RACE.format(noise=1), 'filter(max, T=? [ F a | b ], "init")', exact=True)["value"]["full"] == "1/8"


def test_a_conjunction_goes_by_the_part_that_comes_last(explain):
    text = """ctmc
        module one a : bool; [] !a -> 1 : (a'=true); endmodule
        module two b : bool; [] !b -> 3 : (b'=true); [] b -> 1 : true; endmodule"""
    picture = explain(text, "P=? [ F a & b ]", exact=True)
    assert table(picture, "last part") == {"a": Fraction(3, 4), "b": Fraction(1, 4)}


def test_a_synchronisation_names_the_commands_that_were_picked(explain):
    text = """dtmc
        module one a : bool; [go] true -> (a'=true);
            [go] !a -> 0.5 : (a'=true) + 0.5 : true; endmodule
        module two b : bool; [go] true -> (b'=!b); endmodule
        init !b endinit"""
    assert table(explain(text, "P=? [ F<=1 a ]", exact=True), "last command") == {
        "(holds at the start)": Fraction(1, 2),
        "[go] one, line 2": Fraction(1, 4),
        "[go] one, line 3": Fraction(1, 8),
    }


AUTOMATON = """ma
module m
    s : [0..4];
    [slow] s=0 -> (s'=1);
    [fast] s=0 -> (s'=2);
    <> s=1 -> 1 : (s'=3);
    <> s=2 -> 3 : (s'=3);
    <> s=2 -> 1 : (s'=3) + 4 : (s'=4);
    <> s>2 -> 2 : (s'=0);
endmodule
rewards s=2 : 16; [fast] true : 1; [slow] true : 9; endrewards
"""


def test_a_markov_automaton(explain):
    picture = explain(AUTOMATON, "Tmin=? [ F s=3 | s=4 ]", exact=True)
    assert picture["value"]["full"] == "1/8"
    assert table(picture, "last command") == {"m, line 8": Fraction(5, 8), "m, line 7": Fraction(3, 8)}
    assert_true_chain(picture)
    picture = explain(AUTOMATON, "Rmin=? [ S ]", exact=True)
    assert table(picture, "item") == {"s = 2 : 16": Fraction(16, 5), "[fast] true : 1": Fraction(8, 5)}
    with pytest.raises(sgps_storm.UnsupportedError, match="no method of ours gives a policy"):
        explain(AUTOMATON, "Pmax=? [ F<=1 s=3 ]")


FORK = """dtmc
module m
    s : [0..3];
    [buy] s=0 -> 0.25 : (s'=1) + 0.75 : (s'=2);
    [sell] s=2 -> 0.5 : (s'=3) + 0.5 : true;
    [] s=1 | s=3 -> true;
endmodule
rewards "net" [buy] true : -2; [sell] true : 4; endrewards
rewards "rent" s=1 : 1; endrewards
"""


def test_signed_total_discounted_and_infinite_rewards(explain):
    picture = explain(FORK, 'R{"net"}=? [ C ]')
    assert (picture["value"]["value"], table(picture, "action")) == (4, {"[sell]": 6, "[buy]": -2})
    assert table(picture, "action", "share") == {"[sell]": 0.75, "[buy]": 0.25}
    for exact in (False, True):
        assert table(explain(FORK, 'R{"net"}=? [ Cdiscount=0.5 ]', exact), "action") == {"[sell]": 2, "[buy]": -2}
        found = table(explain(FORK, 'R{"net"}=? [ C<=3 discount=0.5 ]', exact), "action")
        assert found == {"[sell]": Fraction(15, 8), "[buy]": -2}
    for prop in ('R{"rent"}=? [ C ]', "T=? [ F s=3 ]", "T=? [ F (s=2 & X s=3) ]"):
        picture = explain(FORK, prop)
        assert (picture["value"], picture["breakdowns"]) == (None, [])
        assert "It is infinite" in picture["notes"][-1]
    picture = explain(FORK, "S=? [ s=1 | s=2 ]")
    assert table(picture, "onset") == {"(holds for ever)": 0.25}


def test_a_model_that_came_built_goes_by_its_variables(tmp_path):
    (tmp_path / "m.prism").write_text(RACE.format(noise=1) + 'label "down" = a | b; label "left" = a;')
    program = stormpy.parse_prism_program(str(tmp_path / "m.prism"), prism_compatibility=True)
    model = stormpy.build_model(program, options=stormpy.BuilderOptions(build_full=True))
    picture = json.loads(sgps_storm.explanation(model, 'P=? [ F "down" ]').to_json())
    assert_same(table(picture, "last change"), {"a": 3 / 8, "b": 1 / 2, "a, b": 1 / 8}, 1e-12)
    assert_same(table(picture, "label"), {"left": 1 / 2}, 1e-12)


def test_of_many_like_rounds_the_first_is_drawn(explain):
    text = """dtmc module m k : [0..3000]; r : [0..3];
        [] k<3000 & r<3 -> 0.87 : (k'=k+1) & (r'=0) + 0.13 : (r'=r+1); [] k=3000 | r=3 -> true; endmodule"""
    picture = explain(text, "P=? [ F r=3 ]")
    drawn = {tuple(node["variables"].values()) for node in picture["nodes"] if node["kind"] == "state"}
    assert drawn == {(0, 0), (0, 2), (1, 0)}
    assert_true_chain(picture)


def test_each_format_has_the_breakdowns_as_text(tmp_path):
    (tmp_path / "m.prism").write_text(RACE.format(noise=1).replace("(a'=true);", "(a'=true); // <b>&\\N"))
    words = ["explain", tmp_path / "m.prism", "--prop", "P=? [ F<=1 a | b ]"]
    assert "62.5%  0.6248  b  alone 50%\n" in command(*words).stdout
    explanation = sgps_storm.explanation(sgps_storm.load(tmp_path / "m.prism"), words[-1], automaton=True)
    assert explanation.breakdowns[0].parts[0].share.value == close(5 / 8, rel=1e-9)
    tree = ElementTree.fromstring(explanation._repr_svg_())
    assert "(a'=true); // <b>&\\N" in "".join(tree.itertext())
    explanation.write(tmp_path / "why.html")
    assert "// &lt;b&gt;&amp;\\N" in (tmp_path / "why.html").read_text()


@pytest.mark.parametrize(
    ("prop", "exact", "message"),
    [
        ("P=? [ F[1,2] a ]", False, "must be of the form <=t"),
        ("P=? [ F<=1 a ]", True, "is no fraction"),
        ("P=? [ X F<=1 a ]", False, "whole path formula"),
    ],
)
def test_refusals_give_the_reason(explain, prop, exact, message):
    with pytest.raises(sgps_storm.UnsupportedError, match=message):
        explain(RACE.format(noise=1), prop, exact)


def test_a_rare_part_that_overlaps_keeps_all_of_its_amount_when_states_are_left_out():
    """Where it holds alone, it is too small to be told from what the omitted states may add."""
    visits = _Truncated(Listed(np.array([1, 0.9e-6, 1.1e-6])), 1e-9, lambda _: 1)
    masks = {"often": np.array([True, False, True]), "rare": np.array([False, True, True])}
    (found,) = overlapping("", "part", Tally(visits, np.arange(3), np.ones(3)), masks)
    assert found.parts[1].amount.value == close(2e-6)


@pytest.mark.parametrize("time", [30, 1e7])
def test_the_unlikely_states_of_a_large_chain_are_left_out(explain, time):
    """The queue is independent of the failures, and seldom long. A full one is far too rare to be named."""
    queue = "module q n : [0..20000]; [] n<20000 -> 100 : (n'=n+1); [] n>0 -> 400 : (n'=n-1); endmodule"
    failures = "module m s : [0..2]; [] s=0 -> 1e-8 : (s'=1) + 3e-8 : (s'=2); endmodule"
    text = f"ctmc {queue} {failures} rewards n=1 : 1; n>1 : n; endrewards"
    chance = -math.expm1(-4e-8 * time)
    picture = explain(text, f"P=? [ F<={time} s=1 | s=2 | n=20000 ]")
    assert_same(table(picture, "part"), {"s = 1": chance / 4, "s = 2": chance * 3 / 4}, 1e-6)
    assert picture["notes"] == ["Unlikely states are left out. Shares under 1e-6 may be missing."]
    assert_same(table(explain(text, f"R=? [ I={time} ]"), "item"), {"n = 1 : 1": 3 / 16, "n > 1 : n": 7 / 48}, 1e-6)
