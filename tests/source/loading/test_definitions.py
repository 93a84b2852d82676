"""What PRISM's semantic checks refuse in a model or in a property file, and the models that nobody answers."""

import pytest
import stormpy

import sgps_storm
from sgps_storm.base.assignments import assignments_in, name_and_value, spelt
from sgps_storm.base.errors import InputError, UnansweredModel, UnsupportedError
from tests.explore.support import written
from tests.oracles.close import close
from tests.oracles.programs import built_in_full

STEPS = """dtmc const double p=0.3; const int N=3; formula on = x<N;
module m x:[0..N+1]; [step] on -> p:(x'=x+1) + 1-p:(x'=N+1); [] !on -> true; endmodule label "goal" = x=N;"""
GOAL = 'P=? [ F "goal" ]'
DOORS = """pomdp observables s endobservables module m s:[0..3]; k:[0..1];
[hide] s=0 -> 0.5:(s'=1) + 0.5:(s'=1)&(k'=1); [left] s=1 -> (s'=2+k); [right] s=1 -> (s'=3-k); [end] s>1 -> true;
endmodule label "won" = s=2;"""
GAME = (
    "smg player a [l] endplayer player b [r] endplayer module m s:bool; [l] !s -> (s'=true); [r] s -> true; endmodule"
)


@pytest.mark.parametrize(
    ("definitions", "message"),
    [
        *(
            (form.format(name), f"{name} is defined, but the model has")
            for form in ("const int {} = 1;", "const double {};", "formula {} = 1;")
            for name in ("p", "on", "x")
        ),
        *((f'label "{name}" = x=1;', "the model has that label") for name in ("goal", "init", "deadlock")),
        ("const k = 1; formula k = 2;", "defined twice"),
        ('label "a" = true; label "a" = false;', "defined twice"),
        ("const int k = x+1;", "k depends on the state"),
        ("formula f = on; const bool b = f;", "b depends on the state"),
        ('const bool b = "goal";', "b depends on the state"),
        ("const int k = N/2;", "k has the type int, but the value 1.5"),
        ("const bool b = N;", "b has the type bool"),
    ],
)
def test_a_definition_that_prism_refuses(check, definitions, message):
    with pytest.raises(InputError, match=message):
        check(STEPS, definitions + GOAL)
    with pytest.raises(InputError, match=message):
        sgps_storm.model_checking(sgps_storm.load(check.write("m.pm", STEPS)), definitions + GOAL)


def test_labels_and_other_names_are_apart(check):
    text = 'const int goal = 2*N/3; const k; label "x" = x=goal; "p": P=? [ F "x" ]'
    assert check(STEPS, text) == close(0.09)
    with pytest.raises(InputError, match='--label defines "x", but so does'):
        check(STEPS, text, labels=["x=x=1"])


@pytest.mark.parametrize("ending", ["drn", "umb", "tra"])
def test_definitions_beside_a_stored_model(check, tmp_path, ending):
    sgps_storm.load(written(tmp_path, STEPS)).write(path := tmp_path / f"stored.{ending}")
    for definition in ('label "goal" = true;', 'label "init" = true;', "const x = 1;", "formula x = 1;"):
        with pytest.raises(InputError, match="is defined, but the model has"):
            check(path.read_bytes(), definition + GOAL, file=path.name)
    assert check(path.read_bytes(), 'const N = 3; P=? [ F<=N "goal" ]', file=path.name) == close(0.027)


def test_definitions_beside_a_stormpy_model(tmp_path):
    model = stormpy.build_model(stormpy.parse_prism_program(written(tmp_path, STEPS)))
    assert sgps_storm.model_checking(model, 'const k = 3; P=? [ F<=k "goal" ]').get_value(0) == close(0.027)
    with pytest.raises(InputError, match="the model has that label"):
        sgps_storm.model_checking(model, 'label "goal" = true;' + GOAL)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STEPS + "rewards [stpe] true : 1; endrewards", 'action "stpe", which no command has. Did you mean "step"'),
        (STEPS + "system m / {stpe} endsystem", 'action "stpe"'),
        (STEPS + "system m {stpe<-go} endsystem", 'action "stpe"'),
        (STEPS + "system m {step<-a, step<-b} endsystem", "renamed twice"),
        (STEPS + "module n = m [x=y] endmodule system m |[stpe]| n endsystem", 'action "stpe"'),
        (STEPS + "formula off = false; module n = m [x=y, on=off] endmodule", "formula on cannot be renamed"),
        (STEPS.replace("[] !on", "<> !on"), "only a Markov automaton or a CTMC"),
        (STEPS.replace("-> true;", "->\n[a] true -> true;"), "line 2: an update .* is missing after '->'"),
        (STEPS.replace("-> true;", "-> 1:true +"), r"an update .* is missing after '\+'"),
        (STEPS.replace(" p:", " [p,0.5]:"), "intervals"),
        (STEPS.replace("[step]", "c:clock; [step]"), "clocks"),
        (STEPS.replace("[step]", "invariant x<2 endinvariant [step]"), "invariants"),
        (STEPS + 'system "one" endsystem system "one" m endsystem', "named systems"),
        (STEPS + 'system m endsystem system "one" m endsystem', "named systems"),
    ],
)
def test_a_program_that_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        sgps_storm.load(written(tmp_path, text))


def test_a_reward_for_an_action_that_the_system_brings_in(check):
    assert check(STEPS + "system m {step<-go} endsystem rewards [go] true : 1; endrewards", "R=? [ C ]") == close(1.39)


@pytest.mark.parametrize("kind", ["pomdp", "smg", "csg", "pta", "popta", "ctmdp", "lts", "imdp"])
def test_other_types_of_program(tmp_path, kind):
    with pytest.raises(UnansweredModel, match=f"type {kind}"):
        sgps_storm.load(written(tmp_path, STEPS.replace("dtmc", kind)))


@pytest.mark.parametrize(("text", "name"), [(DOORS, "POMDP"), (DOORS.replace("pomdp", ""), "POMDP"), (GAME, "game")])
def test_pomdps_and_games_are_refused_in_every_format(tmp_path, text, name):
    paths = [written(tmp_path, text)]
    if not text.startswith(" "):
        built = built_in_full(stormpy.parse_prism_program(paths[0]))
        paths += [str(tmp_path / "m.drn"), str(tmp_path / "m.umb")]
        stormpy.io.export_to_drn(built, paths[1])
        stormpy.io.export_to_umb(built, paths[2])
    for path in paths:
        with pytest.raises(UnansweredModel, match=f"the model is a {name}"):
            sgps_storm.load(path)


def test_a_stormpy_pomdp_is_still_storms(tmp_path):
    program = stormpy.parse_prism_program(written(tmp_path, DOORS))
    (query,) = stormpy.parse_properties('Pmax=? [ F "won" ]', program)
    assert (
        sgps_storm.model_checking(sgps_storm.build_model(program), query, force_fully_observable=True).get_value(0) == 1
    )


@pytest.mark.parametrize("query", ["multilex(Pmax=? [ F x=1 ], Pmax=? [ F x=2 ])", "<<1>> Pmax=? [ F x=1 ]"])
def test_queries_that_nobody_answers_are_refused_before_the_model_is_built(check, query):
    with pytest.raises(UnsupportedError, match=r"multilex|game"):
        check("mdp module m x:[0..2]; [] true -> (x'=3); endmodule", query)


def test_a_name_of_any_spelling_in_a_list_of_constants():
    names = ["N", "n.max", "2 π", "a,b", "a=b", " c", "q[0]"]
    text = ", ".join(f"{spelt(name)} = 1<=2" for name in names)
    assert list(map(name_and_value, assignments_in(text))) == [(name, "1<=2") for name in names]


def test_a_value_in_a_list_of_constants_may_call_functions():
    text = "p=pow(2,-3), f(=1, q=max(1, min(2,3), 4),r=(1+2)*3"
    assert assignments_in(text) == ["p=pow(2,-3)", "f(=1", "q=max(1, min(2,3), 4)", "r=(1+2)*3"]
