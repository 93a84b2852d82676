"""`build_model` gives what `stormpy.build_model` gives, and `load` is accepted in its place."""

import gc
import json
import random

import numpy as np
import pytest
import stormpy

import sgps_storm
from sgps_storm.base.errors import InputError
from sgps_storm.storm import hand_back, imitation
from tests.explore.support import ROUNDS, assert_close, written
from tests.oracles.close import close
from tests.oracles.programs import KINDS, Expressions, Listing, random_jani, random_program, storm_program

COIN = "module m s:[0..2]; [] s=0 -> p:(s'=1) + 1-p:(s'=2); endmodule"


@pytest.fixture
def left_to_storm(monkeypatch):
    calls, by_storm = [], imitation.by_storm
    monkeypatch.setattr(imitation, "by_storm", lambda number: calls.append(number) or by_storm(number))
    return calls


def assert_same(found, expected):
    assert type(found) is type(expected)
    assert found.nr_transitions == expected.nr_transitions
    ours, storms = Listing.of(found), Listing.of(expected)
    assert np.array_equal(ours.choices, storms.choices) and np.array_equal(ours.edges, storms.edges)
    assert_close(ours.weights, storms.weights)
    assert ours.labels == storms.labels
    assert found.reward_models.keys() == expected.reward_models.keys()
    # Storm's parser can empty a structure, which its checker then refuses. Ours earns 0.
    for name in expected.reward_models.keys() - storms.state_rewards.keys() - storms.action_rewards.keys():
        storms.action_rewards[name] = np.zeros(expected.nr_choices)
    for kind in ("state_rewards", "action_rewards"):
        assert getattr(ours, kind).keys() == getattr(storms, kind).keys()
        for name, values in getattr(ours, kind).items():
            assert_close(values, getattr(storms, kind)[name])


def random_properties(rng, kind):
    def atom():
        return rng.choice(
            [
                '"a"',
                '"b"',
                '!"c"',
                "true",
                "K=2",
                '"init"',
                *[Expressions(rng, ["x0", "g", "f"], ["b0", "h"]).truth(1)] * 4,
            ]
        )

    direction = "max" * (kind == "mdp")
    paths = ["F {0}", "{0} U {1}", "F<=3 {0}", "G {0}", "X {0}", "F {0} & {1}", "(F {0}) & (G {1})", "{0} U[2,4] {1}"]
    paths += [
        "F P>0.5 [ F {0} ]",
        "{0} U P>0.5 [ X {1} ]",
        "F>=2 {0}",
        "{0} U<=2 {1}",
        '{0} U{{"first"}}<=2 {1}',
        'F (({0}) & "a" | !({1}))',
    ]
    forms = [
        *(f"P{direction}=? [ {path} ]" for path in paths),
        "P>=0.5 [ F {0} ]",
        "{0}",
        f"LRA{direction}=? [ {{0}} ]",
    ]
    forms += [f'R{{{{"first"}}}}{direction}=? [ {measure} ]' for measure in ("F {0}", "C<=3", "I=2", "LRA")]
    forms += [f"T{direction}=? [ F {{0}} ]", f"filter(max, P{direction}=? [ F {{0}} ], {{1}})"]
    return "; ".join(rng.choice(forms).format(atom(), atom()) for _ in range(rng.choice([0, 1, 1, 1, 1, 2])))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ["prism", "converted", "jani"])
def test_random_programs_and_properties(tmp_path, left_to_storm, layout, form, kind):
    for seed in range(count := 12 * ROUNDS):
        rng = random.Random(f"{kind}{seed}")
        source = (random_jani if form == "jani" else random_program)(rng, kind)
        if form == "converted":
            # For JANI, Storm misreads a variable in a property if no edge assigns it.
            source = source.replace("endmodule", "[] g>2 -> (g'=0) & (x0'=x0) & (b0'=!b0); endmodule", 1)
        program = storm_program(written(tmp_path, source))
        text = "" if form == "jani" else random_properties(rng, kind)
        properties = stormpy.parse_properties(text, program) if text else []
        if form == "converted":
            program, properties = program.to_jani(properties)
        print(seed, text)  # Shown if it fails.
        # Storm cannot build a model with arrays twice.
        twin = storm_program(written(tmp_path, source)) if form == "jani" else program
        assert_same(sgps_storm.build_model(program, properties), stormpy.build_model(twin, properties))
    assert len(left_to_storm) <= count / 4


def origins_of(model):
    origins = model.choice_origins.as_prism_choice_origins()
    sets = [list(origins.get_command_set(row)) for row in range(model.nr_choices)]
    count = origins.get_number_of_identifiers()
    # Storm has no text for a row that mixes actions.
    texts = list(map(origins.get_identifier_info, range(count))) if model.is_nondeterministic_model else []
    return sets, count, texts, str(origins.program)


def assert_same_annotations(found, expected):
    assert_same(found, expected)
    assert found.has_choice_labeling() == expected.has_choice_labeling()
    assert found.has_state_valuations() == expected.has_state_valuations()
    if expected.has_choice_labeling():
        ours, storms = found.choice_labeling, expected.choice_labeling
        assert ours.get_labels() == storms.get_labels()
        assert all(ours.get_choices(name) == storms.get_choices(name) for name in ours.get_labels())
    assert found.has_choice_origins() == expected.has_choice_origins()
    if expected.has_choice_origins():
        assert origins_of(found) == origins_of(expected)
    if expected.has_state_valuations():
        ours, storms = found.state_valuations, expected.state_valuations
        assert ours.get_all_variables() == storms.get_all_variables()
        for variable in storms.get_all_variables():
            is_whole = variable.has_boolean_type() or variable.has_integer_type()
            read = type(ours).get_values_states if is_whole else type(ours).get_double_values
            assert_close(*(np.array(read(each, variable), dtype=float) for each in (ours, storms)))
        assert ours.to_string(0) == storms.to_string(0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ["prism", "converted"])
def test_random_builder_options(tmp_path, left_to_storm, form, kind):
    for seed in range(count := 4 * ROUNDS):
        rng = random.Random(f"options{kind}{seed}")
        source = random_program(rng, kind)
        source = source.replace("endmodule", "[] g>2 -> (g'=0) & (x0'=x0) & (b0'=!b0); endmodule", 1)
        program, text = storm_program(written(tmp_path, source)), random_properties(rng, kind)
        properties = stormpy.parse_properties(text, program) if text else []
        if form == "converted":
            program, properties = program.to_jani(properties)
        options = stormpy.BuilderOptions(properties or None, program)
        options.set_build_all_labels(rng.random() < 0.5).set_build_all_reward_models(rng.random() < 0.5)
        options.set_build_state_valuations(rng.random() < 0.8)
        options.set_build_choice_labels((form == "prism" or kind == "mdp") and rng.random() < 0.8)
        options.set_build_choice_origins(form == "prism" and rng.random() < 0.8)
        print(seed, text)  # Shown if it fails.
        built = (build(program, options=options) for build in (sgps_storm.build_model, stormpy.build_model))
        assert_same_annotations(*built)
    assert len(left_to_storm) <= count / 4


@pytest.mark.parametrize("kind", KINDS)
def test_a_full_model_knows_the_commands_of_each_choice(tmp_path, left_to_storm, kind):
    text = f"""{kind} module m x:[0..3]; [go] x<2 -> (x'=x+1); [] false -> true; [go] x<3 -> 0.5:(x'=3) + 0.5:true;
        [own] x=1 -> (x'=0); [] x=1 -> (x'=0); [go] x=1 -> true; endmodule module n = m [x=y, own=other] endmodule"""
    program, options = storm_program(written(tmp_path, text)), stormpy.BuilderOptions(build_full=True)
    found, expected = (each.build_model(program, options=options) for each in (sgps_storm, stormpy))
    assert_same_annotations(found, expected)
    assert not left_to_storm
    for name, model in (("ours", found), ("storms", expected)):
        stormpy.io.export_to_drn(model, str(tmp_path / name))
    assert (tmp_path / "ours").read_text() == (tmp_path / "storms").read_text()


def test_origins_outlive_their_program_and_their_model(tmp_path, left_to_storm):
    text = """mdp const K = 2; formula low = x<K; module m x:[0..K]; [go] low -> 0.5:(x'=x+1) + 0.5:true;
        [] x=1 -> (x'=0); endmodule module n y:[0..1]; [go] y=0 -> (y'=1); [go] true -> true; endmodule"""

    def texts(module):
        program = stormpy.parse_prism_program(str(written(tmp_path, text)), simplify=False)
        origins = module.build_model(program, options=stormpy.BuilderOptions(build_full=True)).choice_origins
        del program
        gc.collect()
        return list(map(origins.get_choice_info, range(8))), str(origins.as_prism_choice_origins().program)

    assert texts(sgps_storm) == texts(stormpy) and not left_to_storm


def test_storm_finds_the_commands_of_a_counterexample_by_our_origins(tmp_path, left_to_storm):
    text = """mdp module m x:[0..3]; [] x=0 -> (x'=2); [] x=0 -> 0.5:(x'=1) + 0.5:(x'=2); [] x=2 -> true;
        [] x=1 -> (x'=3); endmodule label "bad" = x=3;"""
    program, tools = storm_program(written(tmp_path, text)), stormpy.developer
    model = sgps_storm.build_model(program, options=stormpy.BuilderOptions(build_full=True))
    description, environment = stormpy.io.SymbolicModelDescription(program), stormpy.environments.Environment()
    generator, bound = tools.SMTMinimalLabelSetGenerator[float], stormpy.parse_properties('P<=0.1 [ F "bad" ]')[0]
    given = generator.precompute(environment, description, model, bound.get_raw_formula())
    stats, options = tools.SMTMinimalLabelSetGeneratorStats[float](), tools.SMTMinimalLabelSetGeneratorOptions[float]()
    found = generator.compute_counterexample_label_set(
        environment, stats, description, model, given, tools.FlatSet(), options
    )
    assert list(map(list, found)) == [[1, 3]] and not left_to_storm


@pytest.mark.parametrize("kind", KINDS)
def test_an_emptied_reward_structure_earns_nothing(tmp_path, kind):
    text = f"{kind} module m s:[0..1]; [] s=0 -> (s'=1); [a] false -> true; endmodule rewards [a] true:1; endrewards"
    program = storm_program(written(tmp_path, text))
    assert_same(found := sgps_storm.build_model(program), stormpy.build_model(program))
    assert stormpy.model_checking(found, stormpy.parse_properties("Rmax=? [ C<=2 ]")[0]).get_value(0) == 0


def with_power(tmp_path, value):
    text = f"""mdp module m x:[0..9]; k:[-1..4] init 0; y:[-99999..99999] init 0;
        [] y=0 & x<9 -> (x'=x+1); [] y=0 & k<4 -> (k'=k+1); [] y=0 -> (y'={value}); endmodule"""
    return storm_program(written(tmp_path, text))


@pytest.mark.parametrize(
    "value",
    [
        "x + pow(2, k)",
        "pow(x-3, k)",
        "pow(2, pow(2, min(k, 3))) - pow(10, k)",
        "mod(floor(x / pow(2, k)), 2)",
        "ceil(x / pow(3, k))",
        "mod(x, 2*pow(2, k)) < pow(2, k) ? x + pow(2, k) : x",
        "pow(3, k) = x ? 1 : 2",
        "pow(2, k-2) < 0.3 ? 1 : 2",
        "pow(2, 20*k) < 1000 ? 1 : 2",
    ],
)
def test_powers_of_integers_are_built_by_us(tmp_path, left_to_storm, value):
    program = with_power(tmp_path, value)
    assert_same_annotations(
        *(each.build_model(program, options=stormpy.BuilderOptions(build_full=True)) for each in (sgps_storm, stormpy))
    )
    assert not left_to_storm


@pytest.mark.parametrize(
    "value", ["floor(x * pow(3, -k))", "mod(pow(3, 10*k), 7)", "pow(-2, k)", "floor(pow(7, k) / 49 * 49)"]
)
def test_powers_that_doubles_may_round_are_built_by_storm(tmp_path, left_to_storm, value):
    sgps_storm.build_model(with_power(tmp_path, value))
    assert left_to_storm


def test_the_cast_that_storm_prints_around_a_power_truncates_nothing(tmp_path, left_to_storm):
    text = """ctmc module m k:[0..2]; [] k<2 -> 1 + pow(2, -k):(k'=k+1); endmodule label "end" = k=2;"""
    jani = storm_program(written(tmp_path, text)).to_jani([])[0]
    assert '"trc"' in str(jani)
    assert sgps_storm.model_checking(sgps_storm.load(jani), 'T=? [ F "end" ]').get_value(0) == close(1 / 2 + 2 / 3)
    assert_same(sgps_storm.build_model(jani), stormpy.build_model(jani))
    assert not left_to_storm


def test_a_negative_number_as_a_base_has_storms_meaning(tmp_path):
    document = json.loads(str(storm_program(written(tmp_path, f"dtmc const double p = 0.25; {COIN}")).to_jani([])[0]))
    document["automata"][0]["edges"][0]["guard"]["exp"] = {
        "op": ">",
        "left": {"op": "pow", "left": -2, "right": "s"},
        "right": 0,
    }
    program = storm_program(written(tmp_path, json.dumps(document)))
    assert_same(sgps_storm.build_model(program), stormpy.build_model(program))


def test_the_valuations_of_a_jani_model_have_its_locations_and_transient_variables(tmp_path, left_to_storm):
    def automaton(name):
        counter = {"name": "n", "type": {"kind": "bounded", "base": "int", "lower-bound": -1, "upper-bound": 1}}
        values = [{"ref": f"{name}Level", "value": {"op": "-", "left": "n", "right": 4}}]
        step = {"location": "on", "assignments": [{"ref": "n", "value": {"op": "-", "left": 0, "right": "n"}}]}
        return {
            "name": name,
            "variables": [counter | {"initial-value": 1}],
            "locations": [{"name": "on", "transient-values": values}, {"name": "off"}],
            "initial-locations": ["off"],
            "edges": [
                {"location": "off", "destinations": [step]},
                {"location": "on", "destinations": [{"location": "off"}]},
            ],
        }

    transients = {"aLevel": ("int", 2), "bLevel": ("real", 0.5), "idle": ("real", 2.5), "flag": ("bool", True)}
    document = {
        "jani-version": 1,
        "name": "lamps",
        "type": "mdp",
        "variables": [
            {"name": name, "type": kind, "transient": True, "initial-value": value}
            for name, (kind, value) in transients.items()
        ],
        "automata": [automaton("a"), automaton("b")],
        "actions": [{"name": "never"}],
        "system": {
            "elements": [{"automaton": "a"}, {"automaton": "b"}],
            "syncs": [{"synchronise": ["never", "never"], "result": "never"}],
        },
    }
    program = storm_program(written(tmp_path, json.dumps(document)))
    options = stormpy.BuilderOptions().set_build_state_valuations()
    assert_same_annotations(*(each.build_model(program, options=options) for each in (sgps_storm, stormpy)))
    assert not left_to_storm


@pytest.mark.parametrize("kind", KINDS)
def test_a_large_model_is_handed_over_in_place_or_as_an_archive(tmp_path, monkeypatch, kind):
    text = f"""{kind} module m x:[0..40]; [] x<40 -> 0.3:(x'=x+1) + 0.7:(x'=floor(x/2)); [go] x>3 -> (x'=mod(x*7,41));
        endmodule module n = m [x=y] endmodule rewards [go] x>y : y/7; x<y : 1/3; endrewards label "far" = x=9 & y=9;"""
    program, filled, fill = storm_program(written(tmp_path, text)), [], hand_back.fill
    expected = stormpy.build_model(program)
    query = stormpy.parse_properties(f"R{'min' * (kind == 'mdp')}=? [ C<=7 ]")[0]
    for stand_in in (lambda *given: filled.append(fill(*given)) or filled[-1], lambda *_: False):
        monkeypatch.setattr(hand_back, "fill", stand_in)
        assert_same(found := sgps_storm.build_model(program), expected)
        values = [stormpy.model_checking(model, query).get_value(5) for model in (found, expected)]
        assert values[0] == close(values[1], rel=1e-9)
        options = stormpy.BuilderOptions(build_full=True)
        assert_same_annotations(*(each.build_model(program, options=options) for each in (sgps_storm, stormpy)))
    assert filled == [True, True]


def test_all_rewards_include_those_of_a_jani_files_properties(tmp_path, left_to_storm):
    program = storm_program(written(tmp_path, f'dtmc const double p = 0.25; {COIN} rewards "r" s=0 : 3; endrewards'))
    jani = program.to_jani([])[0]
    assert str(sgps_storm.build_model(jani)) == str(stormpy.build_model(jani)) and not left_to_storm
    value = {"op": "Emin", "exp": {"op": "+", "left": "r", "right": 2}, "accumulate": ["steps"], "reach": True}
    asked = {
        "name": "more",
        "expression": {"op": "filter", "fun": "values", "states": {"op": "initial"}, "values": value},
    }
    jani = storm_program(written(tmp_path, json.dumps(json.loads(str(jani)) | {"properties": [asked]})))
    assert set(sgps_storm.build_model(jani).reward_models) == {"r", "(r + 2)"}


@pytest.mark.parametrize("rounds", [3, 1100])
def test_valuations_across_words(tmp_path, left_to_storm, rounds):
    ranges = [(0, 2**40), (-(2**44), 2**44), (-5, -2), (7, 7), (0, 256), (-(2**31), 2**31 - 1)]
    declared = [f"v{at}:[{low}..{high}]; b{at}:bool;" for at, (low, high) in enumerate(ranges)]
    updates = [f"(v{at}'=mod(c+{at},2)=0?{low}:{high}) & (b{at}'=!b{at})" for at, (low, high) in enumerate(ranges)]
    text = f"""mdp module m {" ".join(declared)} c:[0..{rounds}];
        [a] c<{rounds} -> 0.5:(c'=c+1) & {" & ".join(updates)} + 0.5:true; [b] true -> true; endmodule"""
    program, options = storm_program(written(tmp_path, text)), stormpy.BuilderOptions().set_build_state_valuations()
    assert_same_annotations(*(each.build_model(program, options=options) for each in (sgps_storm, stormpy)))
    assert not left_to_storm


def test_what_we_do_not_cover_is_built_by_storm(tmp_path, left_to_storm):
    program = storm_program(written(tmp_path, f"dtmc const double p = 0.25; {COIN}"))
    assert sgps_storm.build_model[stormpy.Rational](program).is_exact
    full = sgps_storm.build_model(program.to_jani([])[0], options=stormpy.BuilderOptions().set_build_choice_origins())
    assert full.choice_origins.is_jani_choice_origins()
    for setter in ("set_add_out_of_bounds_state", "set_add_overlapping_guards_label", "set_exploration_checks"):
        sgps_storm.build_model(program, options=getattr(stormpy.BuilderOptions(), setter)())
    assert len(left_to_storm) == 5


@pytest.mark.parametrize("form", ["prism", "converted", "half-bounded"])
@pytest.mark.parametrize(("more", "is_storms"), [("b:bool;", True), ("n:[0..9999];", False), ("n:int;", False)])
def test_a_long_program_is_built_by_storm_if_it_has_few_states(tmp_path, left_to_storm, form, more, is_storms):
    commands = "".join(f"[] s={at % 9} -> (s'={(at + 1) % 10});" for at in range(500))
    change = "(b'=true)" if is_storms else "(n'=1)"
    program = storm_program(
        written(tmp_path, f"mdp module m s:[0..9]; {more} {commands} [] s=9 -> {change}; endmodule")
    )
    if form != "prism":
        program = program.to_jani([])[0]
    if form == "half-bounded":
        document = json.loads(str(program))
        for variable in [*document["variables"], *document["automata"][0]["variables"]]:
            if variable["name"] == "s":
                del variable["type"]["upper-bound"]
        program, is_storms = storm_program(written(tmp_path, json.dumps(document))), False
    assert sgps_storm.build_model(program).nr_states == stormpy.build_model(program).nr_states
    assert bool(left_to_storm) == is_storms


def test_a_loaded_program_is_explored_only_as_far_as_it_is_asked_about(tmp_path):
    text = "dtmc const double p; module m n:int; [] true -> p:(n'=n+1) + 1-p:(n'=-1); endmodule"
    model = sgps_storm.load(written(tmp_path, text), {"p": 0.1})
    assert model.initial_states == [0]
    assert sgps_storm.model_checking(model, "P=? [ n>=0 U n=3 ]").get_value(0) == close(1e-3)


def test_a_loaded_program_serves_every_function(tmp_path):
    model = sgps_storm.load(written(tmp_path, f"dtmc const double p; {COIN} rewards s=0 : 3; endrewards"), "p=1/4")
    result = sgps_storm.model_checking(model, "P=? [ F s=1 ]")
    assert [result.get_value(state) for state in range(model.nr_states)] == [0.25, 1, 0]
    results = sgps_storm.check_all(model, ["R=? [ F s>0 ]", stormpy.parse_properties('P=? [ F "deadlock" ]')[0]])
    assert [each.get_value(0) for each in results] == close([3, 1])
    reduction = sgps_storm.preprocess(model, "P=? [ F G s=2 ]")
    reduced = stormpy.model_checking(reduction.model, reduction.property)
    assert reduced.get_value(reduction.model.initial_states[0]) == close(0.75)
    for strategy in ("paper", "none"):
        assert sgps_storm.model_checking(model, "P=? [ F G s=2 ]", strategy=strategy).get_value(0) == close(0.75)


def test_a_loaded_markov_automaton_knows_its_constants_and_formulas(tmp_path):
    text = """ma const K = 2; formula done = s=K; module m s:[0..2];
        [] s=0 -> (s'=1); [] s=0 -> (s'=2); <> s=1 -> 4:(s'=2); <> s=2 -> 1:true;
        endmodule rewards s<K : 2; endrewards"""
    model = sgps_storm.load(written(tmp_path, text))
    results = sgps_storm.check_all(model, ["Tmax=? [ F done ]", "Rmax=? [ F s=K ]"])
    assert [each.get_value(model.initial_states[0]) for each in results] == close([0.25, 0.5], rel=1e-6)


@pytest.mark.parametrize(
    ("constants", "message"), [({}, "p has no value"), ({"q": 1}, '"q"'), ({"p": [1]}, "a number")]
)
def test_wrong_constants_are_refused(tmp_path, constants, message):
    with pytest.raises(InputError, match=message):
        sgps_storm.load(written(tmp_path, f"dtmc const double p; {COIN}"), constants)
