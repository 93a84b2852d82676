"""What a Python caller holds: models, results and their tables, and how they show themselves."""

import copy
import io
import pickle
from dataclasses import fields
from fractions import Fraction
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stormpy

import sgps_storm
from sgps_storm import InputError, UnsupportedError, load, model_checking
from sgps_storm.model.model import Model
from sgps_storm.storm import annotations, values
from tests.explore.support import written
from tests.oracles.close import close

WALK = """dtmc const double p; const N = 3; formula won = x=N;
module m x:[0..N] init 1; moved:bool;
  [step] x>0 & x<N -> p:(x'=x+1)&(moved'=true) + 1-p:(x'=x-1)&(moved'=true); [] x=0 | x=N -> true;
endmodule
label "over" = x=0 | won; rewards "cost" x=2 : 5; [step] true : 2; endrewards"""
ROADS = """mdp const K = 2; formula home = s=K; module m s:[0..2];
  [safe] s=0 -> (s'=1); [bold] s=0 -> 0.25:(s'=2) + 0.75:true; [walk] s=1 -> (s'=2); [rest] s=2 -> true;
endmodule label "home" = home; rewards "time" [safe] true : 3; [walk] true : 3; [bold] true : 1; endrewards
rewards "risk" [bold] true : 1; endrewards"""
QUEUE = """ctmc module m n:[-1..2] init 0; [in] n<2 -> 3:(n'=n+1); [out] n>-1 -> 0.5:(n'=n-1); endmodule
label "home" = n=2; rewards "time" true : 1; [out] true : 2; endrewards"""
DESK = """ma module m s:[0..2]; [a] s=0 -> (s'=1); [b] s=0 -> 0.5:(s'=2) + 0.5:(s'=1);
<> s=1 -> 4:(s'=2); <> s=2 -> 1:true; endmodule label "home" = s=2; rewards "time" s<2 : 2; [a] true : 1; endrewards"""
UNEVEN = """dtmc module m s:[0..2]; [cheap] s=0 -> (s'=1); [dear] s=0 -> (s'=2); [] s>0 -> true;
endmodule label "done" = s>0; rewards "c" [cheap] true : 1; [dear] true : 9; endrewards"""
WITHIN_TWO = 'P=? [ F{"c"}<=2 "done" ]'
WINS = "P=? [ F won ]"


def parsed(folder, text):
    return stormpy.parse_prism_program(written(folder, text), prism_compatibility=True)


def ruin(p, x=1):
    ratio = (1 - p) / p
    return (1 - ratio**x) / (1 - ratio**3)


def test_load_takes_text_and_the_programs_of_stormpy(tmp_path):
    program = parsed(tmp_path, WALK)
    jani = program.to_jani([])[0]
    given = [WALK, WALK.replace("\n", " "), program, jani, str(jani), stormpy.io.SymbolicModelDescription(program)]
    for model in given:
        assert float(model_checking(load(model, {"p": 0.4}), "P=? [ F x=3 ]")) == close(ruin(0.4))
    third = stormpy.instantiate_constants(parsed(tmp_path, WALK), "p=1/3")[0]
    for model in (third, third.to_jani([])[0]):
        assert model_checking(load(model, exact=True), "P=? [ F x=3 ]").to_numpy()[0] == Fraction(1, 7)


def test_load_says_what_is_wrong(tmp_path):
    with pytest.raises(InputError, match="the model's text, line 2"):
        load("dtmc\nmodule m x:[0..1] [] true -> true; endmodule")
    with pytest.raises(InputError, match="got the type int"):
        load(3)
    with pytest.raises(InputError, match=r"missing\.prism"):
        load(tmp_path / "missing.prism")


@pytest.mark.parametrize("text", [WALK.replace("double p", "double p = 0.4"), ROADS, QUEUE, DESK])
def test_the_arrays_and_the_conversion_are_storms_model(tmp_path, text):
    model, options = load(text), stormpy.BuilderOptions(build_full=True)
    storms, converted = stormpy.build_model(parsed(tmp_path, text), options=options), model.to_stormpy()
    expected = np.zeros((storms.transition_matrix.nr_rows, storms.nr_states))
    for row in range(len(expected)):
        for entry in storms.transition_matrix.get_row(row):
            expected[row, entry.column] = entry.value
    np.testing.assert_allclose(model.to_scipy().toarray(), expected)
    assert model.kind == storms.model_type.name.lower() and type(converted) is type(storms)
    for name, mask in model.labels.items():
        assert np.flatnonzero(mask).tolist() == list(storms.labeling.get_states(name))
        assert converted.labeling.get_states(name) == storms.labeling.get_states(name)
    for built in (storms, converted):
        valuations = built.state_valuations
        found = {each.name: valuations.get_values_states(each) for each in valuations.get_all_variables()}
        assert found == {name: column.tolist() for name, column in model.variables.items()}
    for name, rewards in storms.reward_models.items():
        in_states = rewards.state_rewards if rewards.has_state_rewards else [0] * storms.nr_states
        assert model.state_rewards[name].tolist() == close(in_states)
        assert model.action_rewards[name].tolist() == close(rewards.state_action_rewards)
        query = stormpy.parse_property(f'R{{"{name}"}}min=? [ F "{"over" if model.kind == "dtmc" else "home"}" ]')
        values = [stormpy.model_checking(each, query).get_value(0) for each in (converted, storms)]
        assert values[0] == close(values[1], rel=1e-6)
    if model.kind in ("ctmc", "ma"):
        assert model.exit_rates.tolist() == close(storms.exit_rates)
    if model.kind in ("mdp", "ma"):
        starts = np.array(storms.nondeterministic_choice_indices)
        assert (starts[model.choices["state"]] + model.choices["choice"]).tolist() == list(range(len(expected)))
        for name in storms.choice_labeling.get_labels():
            rows = list(storms.choice_labeling.get_choices(name))
            assert np.flatnonzero(model.choices["action"] == name).tolist() == rows
            assert list(converted.choice_labeling.get_choices(name)) == rows


def unknown_release():
    raise ValueError


def test_valuations_that_cross_words_are_right_with_either_way_to_write_them(monkeypatch):
    random = np.random.default_rng(0)
    columns = {f"x{bits}": random.integers(-(2**bits), 2**bits, 600) for bits in (1, 7, 30, 29, 60, 3, 45)}
    columns |= {
        "b": random.random(600) < 0.5,
        "same": np.full(600, 7),
        "last": np.arange(600),
        "real": random.normal(size=600),
    }

    for module in (annotations.storm_module, unknown_release):
        monkeypatch.setattr(annotations, "storm_module", module)
        valuations = annotations.valuations_of_columns(columns, 600)
        found = {
            each.name: (valuations.get_double_values if each.name == "real" else valuations.get_values_states)(each)
            for each in valuations.get_all_variables()
        }
        assert found == {name: column.tolist() for name, column in columns.items()}


@pytest.mark.parametrize("size", [0, 1, 63, 64, 65, 128, 1000])
def test_a_bit_vector_is_right_with_either_way_to_write_it(monkeypatch, size):
    mask = np.random.default_rng(size).random(size) < 0.5
    for module in (values.storm_module, unknown_release):
        monkeypatch.setattr(values, "storm_module", module)
        assert values.bits_from(mask) == stormpy.datastructures.BitVector(size, np.flatnonzero(mask).tolist())


def test_writing_to_the_arrays_does_not_change_the_model():
    model = sgps_storm.from_matrix([[0.5, 0.5], [0, 1]], {"end": [1]}, rewards=[3, 0])
    model.to_scipy().data[:] = 0
    model.labels["end"][:] = model.state_rewards[""][:] = 0
    assert float(model_checking(model, 'R=? [ F "end" ]')) == 6


def test_a_pickled_program_needs_no_file_and_keeps_its_constants(tmp_path):
    path = tmp_path / "walk.prism"
    path.write_text(WALK)
    models = [load(path, {"p": p}, exact=True) for p in ("1/3", 0.5)] + [load(parsed(tmp_path, WALK), "p=0.25")]
    path.unlink()
    copies = pickle.loads(pickle.dumps(models))
    assert [model_checking(each, "P=? [ F x=N ]").to_numpy()[0] for each in copies[:2]] == [
        Fraction(1, 7),
        Fraction(1, 3),
    ]
    assert float(model_checking(copy.deepcopy(copies[2]), "P=? [ F x=3 ]")) == close(ruin(0.25))


def test_an_induced_chain_can_be_read_converted_and_pickled():
    induced = model_checking(load(ROADS), 'R{"time"}min=? [ F home ]').induced
    for chain in (induced, pickle.loads(pickle.dumps(induced))):
        assert (chain.kind, chain.variables["s"].tolist()) == ("dtmc", [0, 2])
        assert chain.to_scipy().toarray().tolist() == [[0.75, 0.25], [0, 1]]
        assert {name: each.tolist() for name, each in chain.action_rewards.items()} == {"time": [1, 0], "risk": [1, 0]}
        assert float(model_checking(chain, "R{2}=? [ F home & s=K ]")) == close(4)
        query = stormpy.parse_property('R{"time"}=? [ F "home" ]')
        assert stormpy.model_checking(chain.to_stormpy(), query).get_value(0) == close(4, rel=1e-6)


def test_a_stored_pickle_opens():
    """The file has version 1 of the format, and must never be written again."""
    stored = pickle.loads((Path(__file__).parent / "released/version1.pickle").read_bytes())
    assert model_checking(stored["exact"], WINS).to_numpy()[0] == Fraction(1, 7)
    assert float(model_checking(stored["root"], WINS)) == close(ruin(0.5**0.5))
    assert float(model_checking(stored["parsed"], "P=? [ F x=3 ]")) == close(ruin(0.25))
    assert float(model_checking(stored["induced"], "R{2}=? [ F home & s=K ]")) == close(4)
    assert model_checking(stored["edges"], WITHIN_TWO).to_numpy()[0] == Fraction(1, 3)
    assert stored["queue"].exit_rates.tolist() == [3.5, 3.5, 3, 0.5]
    assert stored["desk"].choices["action"].tolist()[:2] == ["a", "b"]
    assert type(stored["columns"]) is sgps_storm.Columns and stored["columns"]["s"].tolist() == [0, 1, 2]


def test_a_pickle_is_plain_data_with_a_version():
    class Plain(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.partition(".")[0] in ("numpy", "fractions") or name == "_unpickled"
            return super().find_class(module, name)

    induced = model_checking(load(ROADS, exact=True), 'R{"time"}min=? [ F home ]').induced
    chain = Plain(io.BytesIO(pickle.dumps(induced))).load()
    assert model_checking(chain, 'R{"risk"}=? [ F home ]').to_numpy()[0] == 4
    restore, (data,) = induced.__reduce__()
    assert data["arrays"].keys() == {each.name for each in fields(Model)} - {"origins", "origin_offsets"}
    with pytest.raises(UnsupportedError, match=r"pickled by sgps-storm 9\.0\.0, in version 2"):
        restore(data | {"version": 2, "release": "9.0.0"})


def test_a_pickle_keeps_a_fault_for_whoever_reads_that_part():
    model = load(ROADS + ' label "odd" = mod(3, s)=1;')
    chain = pickle.loads(pickle.dumps(model_checking(model, 'R{"time"}min=? [ F home ]').induced))
    assert float(model_checking(chain, 'P=? [ F "home" ]')) == 1
    with pytest.raises(InputError, match="zero"):
        model_checking(chain, 'P=? [ F "odd" ]')


def test_what_cannot_be_pickled_says_so():
    result = model_checking(load(ROADS), "Pmax=? [ F home ]")
    for each in (result, result.policy, sgps_storm.preprocess(load(UNEVEN), "P=? [ F s=1 ]")):
        with pytest.raises(TypeError, match="cannot be copied or pickled"):
            pickle.dumps(each)


@pytest.mark.parametrize("as_jani", [False, True])
def test_a_constant_that_stormpy_has_put_in_is_not_varied(tmp_path, as_jani):
    program = parsed(tmp_path, WALK.replace("double p", "double p = 0.4"))
    program = program.to_jani([])[0] if as_jani else program
    for use in (
        lambda: load(program, {"p": 0.2}),
        lambda: sgps_storm.curve(load(program), "P=? [ F x=3 ]", "p", [0.1, 0.2]),
        lambda: sgps_storm.find_crossing(program, "P>0.5 [ F x=3 ]", "p", 0.1, 0.9),
    ):
        with pytest.raises(InputError, match="p cannot change"):
            use()
    with pytest.warns(sgps_storm.SgpsWarning, match="no derivative by p"):
        assert sgps_storm.derivatives(load(program), "P=? [ F x=3 ]") == {}
    undefined = load(parsed(tmp_path, WALK), {"p": 0.5})
    assert sgps_storm.derivatives(undefined, "P=? [ F x=3 ]") == {"p": close(4 / 3)}


@pytest.mark.parametrize("constants", [[0.5], {"p": np.array([0.1, 0.2])}])
def test_constants_of_another_shape_are_refused(constants):
    with pytest.raises(InputError, match="must be"):
        load(WALK, constants)


def test_the_costs_of_edges_survive_pickling_and_conversion(tmp_path):
    load(UNEVEN).write(tmp_path / "uneven.umb")
    for model in (load(UNEVEN), load(tmp_path / "uneven.umb")):
        for other in (pickle.loads(pickle.dumps(model)), model.to_stormpy()):
            assert float(model_checking(other, WITHIN_TWO)) == close(0.5)


def test_a_cost_bound_does_not_count_means_in_silence(tmp_path):
    program = parsed(tmp_path, UNEVEN)
    prop = stormpy.parse_property(WITHIN_TWO)
    options = stormpy.BuilderOptions([prop]).set_build_state_valuations()
    for built in (sgps_storm.build_model(program), sgps_storm.build_model(program, options=options)):
        assert float(model_checking(built, prop)) == close(0.5)
        with pytest.raises(UnsupportedError, match="mean"):
            model_checking(built, prop, hint=stormpy.developer.ExplicitModelCheckerHint[float]())
    twin = type(built)(built)
    del built
    with pytest.warns(sgps_storm.SgpsWarning, match="only their means"):
        assert float(model_checking(twin, prop)) == 0
    # The same size and the same means, but rightly so.
    innocent = stormpy.build_model(parsed(tmp_path, UNEVEN.replace(": 9", ": 5").replace(": 1;", ": 5;")))
    with pytest.warns(sgps_storm.SgpsWarning, match="looks like"):
        assert float(model_checking(innocent, WITHIN_TWO.replace("<=2", "<=5"))) == 1
    assert float(model_checking(twin, 'R=? [ F "done" ]')) == close(5)
    even = sgps_storm.build_model(parsed(tmp_path, UNEVEN.replace(": 9", ": 1")))
    assert float(model_checking(type(even)(even), prop)) == 1


def test_a_cost_bound_is_refused_if_the_program_cannot_be_explored_as_storm_does(tmp_path):
    near_tie = UNEVEN.replace("[dear] s=0", "[dear] s=0 & (s+1)/49*49>0.9999999999999")
    with pytest.raises(UnsupportedError, match="may have only the mean"):
        model_checking(sgps_storm.build_model(parsed(tmp_path, near_tie)), WITHIN_TWO)


def test_a_result_gives_its_values_beside_the_variables(tmp_path):
    program = parsed(tmp_path, WALK.replace("double p", "double p = 0.4").replace("moved", "value"))
    built = stormpy.build_model(program, options=stormpy.BuilderOptions(build_full=True))
    ours, storms = "P=? [ F x=3 ]", stormpy.parse_property("P=? [ F x=3 ]", program)
    hint = stormpy.developer.ExplicitModelCheckerHint[float]()
    labelled = stormpy.build_model(
        program, options=stormpy.BuilderOptions([storms, storms]).set_build_state_valuations()
    )
    for result in (
        model_checking(load(program), ours),
        model_checking(built, ours),
        model_checking(labelled, storms, hint=hint),
    ):
        frame = pd.DataFrame(result.columns)
        assert set(frame) == {"state", "x", "variable value", "value"} and frame.state.tolist() == list(range(5))
        assert frame.value.tolist() == close([ruin(0.4, x) for x in frame.x], rel=1e-6)
        assert float(result) == close(ruin(0.4), rel=1e-6)
        result.filter(stormpy.results.ExplicitQualitativeCheckResult[float](stormpy.datastructures.BitVector(5, [1])))
        assert (result.columns["state"].tolist(), result.columns["x"].tolist()) == ([1], [2])
        assert float(result) == result.columns["value"][0] == close(ruin(0.4, 2), rel=1e-6)


def test_several_objectives_have_a_row_for_the_initial_state():
    columns = model_checking(load(ROADS), 'multi(R{"time"}min=? [ F home ], R{"risk"}<=2 [ F home ])').columns
    assert (columns["s"].tolist(), columns["value"].tolist()) == ([0], close([5], rel=1e-6))


def test_float_needs_one_value():
    model = sgps_storm.from_matrix([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]], {"a": [1]}, initial={0, 1})
    with pytest.raises(InputError, match="no single number"):
        float(model_checking(model, 'P=? [ F "a" ]'))
    assert float(model_checking(model, 'filter(min, P=? [ F "a" ], "init")')) == 0.5
    assert float(model_checking(model, 'P>0.1 [ F "a" ]')) == 1
    assert float(model_checking(load(WALK, "p=1/2", exact=True), "R=? [ F won ]")) == np.inf


def test_each_object_shows_what_it_is(tmp_path):
    walk, roads = load(WALK, {"p": 0.5}), load(ROADS)
    best = model_checking(roads, 'R{"time"}min=? [ F home ]')
    front = model_checking(roads, 'multi(R{"time"}min=? [ F home ], R{"risk"}min=? [ F home ])')
    parametric = stormpy.build_model[stormpy.RationalFunction](parsed(tmp_path, WALK))
    for shown, parts in (
        (walk, ["DTMC", "5 states, 8 transitions", "p=0.5", "x, moved"]),
        (best, ["Result in state 0: 4"]),
        (model_checking(load(WALK, "p=1/2", exact=True), WINS), ["1/3"]),
        (model_checking(parametric, stormpy.parse_property('P=? [ X "over" ]')), ["Result of Storm", "p"]),
        (best.policy, ["Policy with 2 rows", "bold"]),
        (best.induced, ["DTMC", "2 states"]),
        (best.columns, ["3 rows, 3 columns", "value"]),
        (front, ["2 corners", "risk"]),
        (sgps_storm.preprocess(walk, WINS), ["Reduction", "P=?"]),
    ):
        for text in (repr(shown), shown._repr_html_(), shown._repr_mimebundle_()["text/plain"]):
            assert all(part in text for part in parts), text


@pytest.mark.parametrize(
    "text",
    [
        "dtmc module m n:int; [] true -> 0.5:(n'=n+1) + 0.5:(n'=n-1); endmodule",
        "dtmc module m n:[0..4000000000]; [] true -> true; endmodule init true endinit",
        "dtmc module m n:[0..1]; [] true -> (n'=n+1); endmodule",
    ],
)
def test_showing_a_huge_or_faulty_model_leaves_it_unexplored(text):
    assert "not explored yet" in repr(load(text))


def test_users_text_stays_text():
    name = '<img src=x onerror="f()">\x1b[2J&amp;'
    model = sgps_storm.from_matrix(np.eye(30), {name: [0]})
    for shown in (model, model.labels, sgps_storm.Columns(a=np.array([name], dtype=object))):
        tags, texts, parser = set(), [], HTMLParser()
        parser.handle_starttag, parser.handle_data = lambda tag, _, tags=tags: tags.add(tag), texts.append
        parser.feed(shown._repr_html_())
        assert tags <= {"div", "b", "table", "tr", "th", "td"}
        for text in ("".join(texts), repr(shown)):
            assert name.replace("\x1b", "\\x1b") in text
    assert len(repr(model.labels).splitlines()) == 13


@pytest.mark.parametrize("width", [60, 80, 120])
def test_a_wide_table_fits_the_terminal_and_keeps_what_matters(monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    others = {f"count_{number}": np.arange(30) * number for number in range(25)}
    long = np.array([f"{number} {'long ' * 20}" for number in range(30)], dtype=object)
    table = sgps_storm.Columns(model=np.full(30, "same.prism"), property=long, **others, value=np.arange(30) / 7)
    _, header, *lines = repr(table).splitlines()
    assert max(map(len, [header, *lines])) <= width and "Not shown: model, count_0" in lines[11]
    assert header.split()[:2] == ["property", "count_1"] and lines[10].endswith(" 4.14285714286")
    assert "<th>value</th>" in table._repr_html_()


def test_a_result_is_formatted_as_its_number_and_a_false_one_warns_that_it_counts_as_true(recwarn):
    model = load(ROADS)
    result = model_checking(model, 'R{"time"}min=? [ F "home" ]')
    assert (f"{result:.2f}", f"{result}", model.nr_choices) == ("4.00", str(result), 4)
    assert result and model_checking(model, "P>0.5 [ F home ]") and not recwarn
    with pytest.warns(sgps_storm.SgpsWarning, match="does not hold"):
        assert model_checking(model, "P<0.5 [ F home ]")


def test_a_front_passes_for_stormpys(tmp_path):
    built = stormpy.build_model(parsed(tmp_path, ROADS))
    prop = stormpy.parse_property('multi(R{"time"}min=? [ F "home" ], R{"risk"}min=? [ F "home" ])')
    ours, storms = model_checking(built, prop), stormpy.model_checking(built, prop)
    assert isinstance(ours, type(storms)) and set(dir(storms)) <= set(dir(ours))
    assert stormpy.filter_initial_states(ours, built).is_pareto_curve_check_result()
    assert sorted(pd.DataFrame(ours.columns).round(6).to_numpy().tolist()) == [[4, 4], [6, 0]]


def test_what_stormpy_raises_as_a_runtime_error_is_caught_as_one(tmp_path):
    built = stormpy.build_model(parsed(tmp_path, ROADS))
    for text in ('Pmax=? [ F "hom" ]', 'R{"tim"}min=? [ F "home" ]', 'P=? [ F "home" ]', 'Rmin=? [ F "home" ]'):
        for check in (stormpy.model_checking, model_checking):
            with pytest.raises(RuntimeError):
                check(built, stormpy.parse_property(text))
