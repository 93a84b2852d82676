"""`sgps_storm.model_checking` as a stand-in for stormpy's."""

import copy
import gc
import inspect
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
import stormpy

import sgps_storm
from sgps_storm.check.methods import reach
from sgps_storm.storm import extract
from tests.oracles.chains import Plain, fraction, program
from tests.oracles.close import close

COIN = """dtmc
const double p = 0.25;
module m
    x : [0..4]; lucky : bool;
    [] x<3 -> p : (x'=x+1) & (lucky'=true) + 0.5 : (x'=x+1) + (0.5-p) : (x'=4);
    [] x>=3 -> true;
endmodule
label "won" = x=3;
rewards "steps" x<3 : 1; endrewards
"""
CHOICE = """mdp
module m
    x : [0..2];
    [] x=0 -> 0.5 : (x'=1) + 0.5 : (x'=2);
    [] x=0 -> 0.1 : (x'=1) + 0.9 : (x'=2);
    [] x>0 -> true;
endmodule
label "won" = x=1;
"""
WON = 'P=? [ F "won" ]'
pytestmark = pytest.mark.usefixtures("layout")


@pytest.fixture
def parsed(tmp_path):
    def parse(text=COIN):
        (tmp_path / "model.prism").write_text(text)
        return stormpy.parse_prism_program(tmp_path / "model.prism", prism_compatibility=True)

    return parse


@pytest.fixture
def coin(parsed):
    return stormpy.build_model(parsed())


def storm(model, text, context=None, **arguments):
    return stormpy.model_checking(model, stormpy.parse_properties(text, context)[0], **arguments)


def test_it_takes_every_argument_of_stormpys():
    ours = inspect.signature(sgps_storm.model_checking).parameters
    for name, theirs in inspect.signature(stormpy.model_checking).parameters.items():
        assert (ours[name].kind, ours[name].default) == (theirs.kind, theirs.default)


@pytest.mark.parametrize("number", [float, stormpy.Rational])
def test_the_result_works_as_stormpys_does(parsed, number):
    model = stormpy.build_model[number](parsed())
    ours, theirs = sgps_storm.model_checking(model, WON), storm(model, WON)
    assert isinstance(ours, stormpy.results.ExplicitQuantitativeCheckResult[number])
    assert isinstance(ours, stormpy.CheckResult)
    assert type(ours.get_value(0)) is number
    assert ours[0].lower <= ours[0].value == number(27) / number(64) <= ours[0].upper
    assert ours.get_value(model.states[0]) == ours.get_value(0)
    for name in dir(theirs):
        if name.startswith(("is_", "get_m", "get_value_v", "sum", "average", "has_sched", "has_lower")):
            assert getattr(ours, name)() == getattr(theirs, name)(), name
    assert str(ours).startswith(str(theirs)[:5])
    with pytest.raises(AttributeError):
        _ = ours.no_such_thing


def test_results_filter_and_serve_as_filters(coin):
    likely = 'P>0.5 [ F "won" ]'
    theirs = storm(coin, WON)
    theirs.filter(storm(coin, likely))
    for numbers in (sgps_storm.model_checking(coin, WON), storm(coin, WON)):
        numbers.filter(sgps_storm.model_checking(coin, likely))
        assert (numbers.get_min(), list(numbers.get_states())) == (theirs.get_min(), list(theirs.get_states()))
    truths = sgps_storm.model_checking(coin, likely)
    assert truths.get_truth_values_vector() == storm(coin, likely).get_truth_values_vector()


@pytest.mark.parametrize("number", [float, stormpy.Rational])
def test_other_states_cost_nothing_until_they_are_asked_for(parsed, monkeypatch, number):
    model, roots, run = stormpy.build_model[number](parsed()), [], reach.product_for
    monkeypatch.setattr(reach, "product_for", lambda q, *rest: roots.append(len(q.roots)) or run(q, *rest))
    for_ever = 'P=? [ F G "won" ]'
    result = stormpy.filter_initial_states(sgps_storm.model_checking(model, for_ever), model)
    assert float(result.get_min()) == float(result.get_value(0)) == 27 / 64
    assert roots == [1]
    result = sgps_storm.model_checking(model, for_ever)
    assert [result.get_value(1), result.get_value(2)] == [storm(model, WON).get_value(state) for state in (1, 2)]
    assert roots == [1, 1, model.nr_states]
    assert not {"hand_back", "check"} & result.stats.seconds.keys()


def test_a_result_outlives_its_model_and_a_change_to_it(parsed):
    result = sgps_storm.model_checking(stormpy.build_model(parsed()), WON)
    gc.collect()
    assert result.get_max() == 1
    model = stormpy.build_model(parsed())
    result = sgps_storm.model_checking(model, WON)
    before = storm(model, WON).get_value_vector()
    first, second = model.transition_matrix.get_row(1)
    first.value, second.value = 0.75 * first.value, second.value + 0.25 * first.value
    assert result.get_value_vector() == close(before)


@pytest.mark.parametrize(
    "text",
    [
        "P=? [ F x=3 & lucky ]",
        "P=? [ (!lucky) U (x/4 > 0.3) ]",
        'P=? [ G F (x>1 & !lucky & "won") ]',
        "P=? [ X lucky ]",
        "P>=0.2 [ F (P>0.6 [ X x=3 ]) & lucky ]",
        "P=? [ F x=3 || F lucky ]",
        'R{"steps"}=? [ F x>=3 ]',
    ],
)
def test_expressions_work_through_labels_or_through_variables(parsed, text):
    source = parsed()
    (prop,) = stormpy.parse_properties(text, source)
    for_property = stormpy.build_model(source, [prop, prop])
    whole = stormpy.build_model(source, options=stormpy.BuilderOptions(build_full=True))
    expected = stormpy.model_checking(for_property, prop, only_initial_states=True)[0]
    labels = whole.labeling.get_labels()
    for model, given in [
        (for_property, prop),
        (for_property, prop.get_raw_formula()),
        (for_property, text),
        (whole, text),
        (whole, prop),
    ]:
        assert float(sgps_storm.model_checking(model, given, dialect="storm")[0]) == close(float(expected), rel=1e-6)
    assert whole.labeling.get_labels() == labels


def test_an_atom_that_the_model_cannot_evaluate_says_how_to_build_it(coin):
    with pytest.raises(sgps_storm.InputError, match=r"cannot evaluate \"x\".*build_model\(program, properties\)"):
        sgps_storm.model_checking(coin, "P=? [ F x=3 ]")
    with pytest.raises(sgps_storm.InputError, match=r'no label "wan"\. Did you mean "won"'):
        sgps_storm.model_checking(coin, 'P=? [ F "wan" ]')


def others(parsed):
    interval = stormpy.transformations.add_uncertainty(stormpy.build_model(parsed()), 0.01)
    return [
        (stormpy.build_model[stormpy.RationalFunction](parsed(COIN.replace(" = 0.25", ""))), WON, {}, "parametric"),
        (stormpy.build_symbolic_model(parsed()), WON, {}, "symbolic"),
        (interval, WON, {"uncertainty_resolution_mode": stormpy.UncertaintyResolutionMode.MAXIMIZE}, "interval"),
    ]


def test_what_we_do_not_speed_up_goes_to_storm_and_cannot_be_preprocessed(parsed, capfd):
    for model, text, arguments, reason in others(parsed):
        expected = storm(model, text, **arguments)
        capfd.readouterr()
        for prop in (text, stormpy.parse_property(text)):
            result = sgps_storm.model_checking(model, prop, **arguments)
            assert isinstance(result, type(expected))
            assert str(result) == str(expected)
            assert reason in result.stats.delegated
            with pytest.raises(sgps_storm.UnsupportedError, match=reason):
                sgps_storm.preprocess(model, prop)
        assert capfd.readouterr() == ("", "")


def test_a_matrix_that_loses_mass_keeps_storms_meaning():
    model = Plain([{1: 0.25, 2: 0.25}, {1: 1}, {2: 1}], {"won": {1}}).build()
    result = sgps_storm.model_checking(model, WON)
    assert result.get_value(0) == 0.25
    assert "state 0 sum to 0.5" in result.stats.delegated
    with pytest.raises(sgps_storm.InputError, match=r"state 0 sum to 0\.5"):
        sgps_storm.preprocess(model, WON)


def test_an_entry_of_zero_is_no_edge():
    model = Plain([{0: 1, 1: 0}, {1: 1}], {"won": {1}}).build()
    assert sgps_storm.model_checking(model, WON).get_value_vector() == [0, 1]


@pytest.mark.parametrize("exact", [False, True])
def test_an_untimed_property_of_a_ctmc_is_shortcut_on_its_embedded_chain(exact):
    model = Plain([{0: 5, 1: 1, 2: 2}, {1: 1}, {2: 7}], {"won": {1}}).build(exact, "Ctmc")
    for text, expected in [(WON, Fraction(1, 3)), ('P=? [ X "won" ]', Fraction(1, 8))]:
        result = sgps_storm.model_checking(model, text)
        assert fraction(result.get_value(0)) == (expected if exact else close(expected, rel=1e-15))
        assert result.stats.delegated is None


def test_many_properties_share_one_extraction(coin, monkeypatch):
    calls, chain = [], extract.to_model
    monkeypatch.setattr(extract, "to_model", lambda *arguments: calls.append(1) or chain(*arguments))
    results = sgps_storm.check_all(coin, [WON, 'P=? [ G !"won" ]'], only_initial_states=True)
    assert [result.get_value(0) for result in results] == [27 / 64, 37 / 64]
    assert calls == [1]


@pytest.mark.parametrize("kind", ["dtmc", "ctmc", "mdp"])
def test_the_extracted_matrix_is_storms(parsed, layout, kind):
    model = stormpy.build_model(parsed(COIN.replace("dtmc", kind).replace("0.5", "3" if kind == "ctmc" else "0.5")))
    assert (extract.copied_rows(model.transition_matrix) is not None) == layout
    first, second, _ = model.transition_matrix.get_row(0)
    first.value, second.value = 0, 0.125
    ours, entries = extract.to_model(model, extract.initial_states(model)), list(model.transition_matrix)
    assert ours.targets.tolist() == [entry.column for entry in entries]
    np.testing.assert_allclose(ours.rates(), [entry.value for entry in entries], rtol=1e-15)


def test_a_ctmc_keeps_its_exit_rates(parsed):
    text = """ctmc module m x : [0..1]; [] x=0 -> 0.001 : (x'=1); [] x=1 -> 10 : (x'=0); endmodule
        label "down" = x=1; rewards true : 1; endrewards"""
    results = sgps_storm.check_all(
        stormpy.build_model(parsed(text)), ['S=? [ "down" ]', 'R=? [ F "down" ]', 'P=? [ F<=5 "down" ]']
    )
    expected = [0.001 / 10.001, 1000, -np.expm1(-0.005)]
    assert [result.get_value(0) for result in results] == pytest.approx(expected, rel=1e-6)


def test_a_state_of_a_ctmc_without_a_rate(parsed):
    model = stormpy.build_model(parsed(COIN.replace("dtmc", "ctmc")))
    for entry in model.transition_matrix.get_row(1):
        entry.value = 0
    assert extract.to_model(model, extract.initial_states(model)).exit_rates[:2].tolist() == [1, 0]


def test_a_threshold_that_is_the_value_holds():
    model = stormpy.build_model(program("haddad_monmege", "N=2000,p=0.7"))
    verdicts = [sgps_storm.model_checking(model, f'P{sign}0.7 [ F "target" ]')[0] for sign in ("<", "<=", ">=", ">")]
    assert verdicts == [False, True, True, False]


def test_preprocess_keeps_a_threshold(coin):
    for threshold, truth in [("0.4", True), ("1/2", False)]:
        reduction = sgps_storm.preprocess(coin, f'P>={threshold} [ F "won" ]')
        assert stormpy.model_checking(reduction.model, reduction.property)[reduction.initial_states[0]] is truth


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"strategy": "papre"}, sgps_storm.InputError, 'Did you mean "paper"'),
        ({"bound": -1}, sgps_storm.InputError, "bound K"),
        ({"limits": sgps_storm.Limits(product_states=2)}, sgps_storm.LimitError, "product_states=2"),
    ],
)
def test_bad_options_are_named(coin, arguments, error, message):
    with pytest.raises(error, match=message):
        sgps_storm.model_checking(coin, WON, **arguments)


@pytest.mark.parametrize("exact", [False, True])
def test_an_impossible_condition_has_storms_value_where_another_state_is_possible(exact):
    half = Fraction(1, 2)
    model = Plain([{1: half, 3: half}, {2: half, 4: half}, {4: 1}, {3: 1}, {4: 1}], {"a": {4}, "b": {2}}).build(exact)
    assert [
        float(value) for value in sgps_storm.model_checking(model, 'P=? [ F "b" || F "a" ]').get_value_vector()
    ] == [
        0.5,
        0.5,
        1,
        float("inf"),
        0,
    ]
    nested = 'P=? [ F P>0.5 [ F "b" || F "a" ] ]'
    with pytest.warns(RuntimeWarning, match="probability 0"):
        assert sgps_storm.model_checking(model, nested).get_value(0) == storm(model, nested).get_value(0)


def test_the_users_own_solver_gives_no_bounds(coin):
    result = sgps_storm.model_checking(coin, WON, strategy="none", environment=stormpy.Environment())
    assert (result[0].lower, result[0].upper) == (None, None)
    assert sgps_storm.model_checking(coin, WON, environment=stormpy.Environment())[0].has_lower


@pytest.mark.parametrize("text", ['P>0 [ F "won" ]', 'P>=1 [ G !"won" ]', 'P<1 [ !"won" U>=2 "won" ]'])
def test_a_threshold_of_zero_or_one_needs_no_arithmetic(coin, monkeypatch, text):
    expected = sgps_storm.model_checking(coin, text, strategy="none").get_truth_values_vector()
    monkeypatch.delattr(reach, "finished")
    assert sgps_storm.model_checking(coin, text).get_truth_values_vector() == expected


def test_text_that_storm_lacks_works_on_models_that_are_left_to_it(parsed):
    choice = stormpy.build_model(parsed(CHOICE))
    assert sgps_storm.model_checking(choice, 'filter(min, Pmax=? [ F "won" ], "init") * 2').get_value(0) == 1
    decay = Plain([{1: 2}, {1: 1}], {"won": {1}}).build(kind="Ctmc")
    assert sgps_storm.model_checking(decay, 'P=? [ G<=1 !"won" ]').get_value(0) == close(np.exp(-2), rel=1e-5)


def test_threads_leave_storms_log_level_as_it_was(coin):
    level = stormpy.developer.get_log_level()
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: sgps_storm.model_checking(coin, WON).get_value(0), range(100))) == {27 / 64}
    assert stormpy.developer.get_log_level() == level


def test_misuse_of_a_result_fails_as_with_stormpy(coin):
    (result,) = sgps_storm.check_all(coin, stormpy.parse_property(WON))
    for misuse in (copy.copy, lambda each: each.get_value(0.9)):
        with pytest.raises(TypeError):
            misuse(result)


@pytest.mark.parametrize("exact", [False, True])
def test_a_lazy_result_keeps_the_old_values_when_labels_or_weights_change(exact):
    half = Fraction(1, 2)
    plain = Plain([{1: half, 2: half}, {1: half / 2, 3: 3 * half / 2}, {2: 1}, {3: 1}], {"a": {3}})
    text = 'P=? [ G P>0.3 [ F<=3 "a" ] ]'
    model = plain.build(exact)
    result = sgps_storm.model_checking(model, text)
    model.labeling.add_label_to_state("a", 2)
    if exact:
        first, second = model.transition_matrix.get_row(1)
        first.value, second.value = stormpy.Rational("99/100"), stormpy.Rational("1/100")
    assert list(map(fraction, result.get_value_vector())) == [half, 1, 0, 1]


def test_an_exact_conditional_stays_exact_beside_an_impossible_condition():
    third = Fraction(1, 3)
    model = Plain([{1: third, 2: 2 * third}, {1: 1}, {2: 1}, {3: 1}], {"a": {1}, "b": {1, 2}}, (0, 3)).build(exact=True)
    result = sgps_storm.model_checking(model, 'P=? [ F "a" || F "b" ]')
    assert isinstance(result, stormpy.results.ExplicitQuantitativeCheckResult[stormpy.Rational])
    assert [str(result.get_value(0)), str(result[0].lower), result.get_value(3)] == ["1/3", "1/3", np.inf]
    assert list(map(str, result.get_value_vector())) == ["1/3", "1", "0", "inf"]
    assert [str(result.get_value(0)), str(result.get_min()), result.get_max()] == ["1/3", "0", np.inf]
