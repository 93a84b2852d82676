import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import stormpy
from gmpy2 import mpq
from hypothesis import given, settings
from hypothesis import strategies as st

import sgps_storm
from bench.reproduce.suite import PROFILES, load_suite, published_counts
from sgps_storm.automaton import letters
from sgps_storm.automaton.translate import translate
from sgps_storm.language import parse_property
from sgps_storm.model.model import Model
from sgps_storm.plan.atoms import split_atoms
from sgps_storm.published.shortcut import shortcut_as_published
from sgps_storm.source.stormpy_model import StormpyModel
from tests.oracles import published
from tests.oracles.chains import Plain, fairness_formula, fraction, program, random_chain, random_formula
from tests.oracles.close import close


def edges_of(source):
    chain = source.chain
    keys = zip(chain.sources().tolist(), source.letters.tolist(), chain.targets.tolist(), strict=True)
    edges = dict(zip(keys, chain.weights.tolist(), strict=True))
    assert len(edges) == chain.transitions
    return edges


def automaton_for(formula, table_of):
    path, atoms = split_atoms(parse_property(f"P=? [ {formula} ]").formula, merge=False)
    path = path.path
    return translate(path, table_of([atom.name for atom in atoms]), state_based=True, limits=sgps_storm.Limits())


@settings(max_examples=300, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32), bound=st.integers(0, 5), inferred=st.booleans(), exact=st.booleans())
def test_the_kernel_erases_the_states_and_makes_the_edges_of_the_printed_algorithm(seed, bound, inferred, exact):
    rng = random.Random(seed)
    model = StormpyModel(random_chain(rng, most=10).build(exact))
    formula = fairness_formula(rng) if seed % 5 == 0 else random_formula(rng, 2)
    automaton = automaton_for(formula, lambda names: np.array([model.labels[name] for name in names]).T.copy())
    source = letters.on_edges(letters.LetteredChain(model.model, automaton.letter_of, False), model.initial)
    chain, delta, sets = source.chain, automaton.successors.tolist(), automaton.state_marks.tolist()

    reduced, erased = shortcut_as_published(source, automaton, bound, inferred_rules=inferred)

    edges, states = published.shortcut(edges_of(source), chain.states, chain.initial, delta, sets, bound, inferred)
    assert set(np.flatnonzero(erased)) == states
    assert edges_of(reduced) == (edges if exact else close(edges, rel=1e-13))


RESPONSE = 'G (!"a" | (F "b"))'
EXAMPLE = [
    (0, "a", "1", 1),
    (1, "b", "0.5", 2),
    (1, "a", "0.1", 3),
    (1, "a", "0.4", 4),
    (2, "a", "1", 2),
    (3, "b", "1", 3),
    (4, "b", "1", 5),
    (5, "a", "0.3", 1),
    (5, "a", "0.7", 5),
]


def test_the_first_worked_example_loses_s1_and_s4_and_keeps_one_sixth():
    automaton = automaton_for(RESPONSE, lambda names: np.eye(2, dtype=bool))
    sources, words, weights, targets = zip(*EXAMPLE, strict=True)
    chain = Model(
        np.searchsorted(sources, range(7)).astype(np.uint64),
        np.array(targets, dtype=np.uint32),
        np.array([mpq(weight) for weight in weights], dtype=object),
        np.zeros(1, dtype=np.uint32),
        kind="dtmc",
    )
    source = letters.LetteredChain(chain, automaton.letter_of[["ab".index(word) for word in words]], True)

    reduced, erased = shortcut_as_published(source, automaton, 3, inferred_rules=False)

    assert np.flatnonzero(erased).tolist() == [1, 4]
    for lettered in (source, reduced):
        # For Storm, each edge becomes a state that carries its letter.
        edges = edges_of(lettered)
        rows = [{j: str(edges[f]) for j, f in enumerate(edges) if f[0] == e[2]} for e in [*edges, (0, 0, 0)]]
        labels = {
            name: [i for i, e in enumerate(edges) if e[1] == automaton.letter_of[k]] for k, name in enumerate("ab")
        }
        result = stormpy.model_checking(
            Plain([*rows, {len(rows): 1}], labels, (len(edges),)).build(True),
            stormpy.parse_property(f"P=? [ {RESPONSE} ]"),
        )
        assert fraction(result.get_value(len(edges))) == Fraction(1, 6)


def test_haddad_monmege_becomes_the_five_states_of_the_paper():
    model = stormpy.build_model[stormpy.Rational](program("haddad_monmege", "N=50,p=0.7"))
    reduction = sgps_storm.preprocess(model, 'P=? [ F "target" ]', strategy="paper")
    matrix = reduction.model.transition_matrix
    rows = sorted(sorted(fraction(entry.value) for entry in matrix.get_row(state)) for state in range(5))
    h, p, q = Fraction(1, 2**49), Fraction(7, 10), Fraction(3, 10)
    assert reduction.model.nr_states == 5
    assert rows == [[h, q * (1 - h), p * (1 - h)]] * 2 + [[q, p], [1], [1]]


def test_the_empty_prefix_keeps_a_state_that_the_printed_algorithm_erases():
    # A word without "b" leads the automaton out of its accepting state, so it loses the set of its empty prefix.
    model = Plain([{1: 1}, {2: "1/2", 3: "1/2"}, {2: 1}, {3: 1}], {"b": {3}}, (0,)).build(True)
    text = 'P=? [ G F "b" ]'
    erased = {name: sgps_storm.preprocess(model, text, name).stats.erased_states for name in ("literal", "paper")}
    assert erased == {"literal": 2, "paper": 0}
    assert fraction(sgps_storm.model_checking(model, text, strategy="paper").get_value(0)) == Fraction(1, 2)


def formulas_and_model(name, constants=None):
    formulas = load_suite(replace(PROFILES["full"], only=(name,), smaller={name: constants}))
    return formulas, formulas[0].model


def build(model, folder, exact):
    (folder / "model.prism").write_text(model.text)
    parsed = stormpy.parse_prism_program(str(folder / "model.prism"))
    parsed = stormpy.instantiate_constants(parsed, model.constants)[0] if model.constants else parsed
    return stormpy.build_model[stormpy.Rational if exact else float](parsed)


@pytest.mark.parametrize("name", ["brp", "crowds", "egl", "leader", "hm"])
def test_values_and_counts_are_the_papers(name, tmp_path):
    formulas, case = formulas_and_model(name)
    model = build(case, tmp_path, case.exact)
    assert (model.nr_states, model.nr_transitions) == case.full_size
    for formula in formulas:
        text = f"P=? [ {formula.text} ]"
        shortcut, plain = (sgps_storm.preprocess(model, text, strategy) for strategy in ("paper", "none"))
        difference = shortcut.stats.product_transitions - plain.stats.product_transitions
        assert [shortcut.stats.erased_states, difference] == published_counts(formula)
        value = stormpy.model_checking(shortcut.model, shortcut.property).get_value(shortcut.initial_states[0])
        assert float(value) == close(formula.reference, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "constants"), [("brp", "N=4,MAX=2"), ("crowds", "TotalRuns=2,CrowdSize=3"), ("nand", "N=4,K=1")]
)
def test_the_inferred_rules_models_and_labels_give_storms_exact_values(name, constants, tmp_path):
    formulas, case = formulas_and_model(name, constants)
    model = build(case, tmp_path, exact=True)
    for text in (f"P=? [ {formula.text} ]" for formula in formulas):
        expected = stormpy.model_checking(model, stormpy.parse_property(text)).get_value(0)
        assert fraction(sgps_storm.model_checking(model, text, strategy="paper").get_value(0)) == fraction(expected)


def test_a_state_stays_if_erasing_it_would_underflow():
    model = stormpy.build_model(program("haddad_monmege", "N=2000,p=0.7"))
    reduction = sgps_storm.preprocess(model, 'P=? [ F "target" ]', strategy="paper")
    assert reduction.model.nr_states < 20
    result = sgps_storm.model_checking(reduction.model, reduction.property)
    assert result.get_value(reduction.initial_states[0]) == close(0.7)


@pytest.mark.parametrize("bisimulation", [False, True])
def test_a_shortcut_loop_of_nearly_one_does_not_spoil_storms_division(bisimulation):
    tiny = Fraction(1, 10**9)
    rows = [{1: 1 - 3 * tiny, 2: tiny, 3: 2 * tiny}, {0: 1}, {0: 1 - tiny, 4: tiny}, {0: 1 - tiny, 5: tiny}]
    order = [3, 0, 1, 2, 4, 5]  # The centre comes last, so that it is the state that keeps the loop.
    rows = [{order[target]: p for target, p in rows[order.index(state)].items()} for state in range(4)]
    model = Plain([*rows, {4: 1}, {5: 1}], {"a": {4}}, (3,)).build()
    result = sgps_storm.model_checking(model, 'P=? [ F "a" ]', strategy="literal", bisimulation=bisimulation)
    assert result.get_value(3) == close(1 / 3, rel=1e-9)


@pytest.mark.parametrize("strategy", ["paper", "literal", "none"])
def test_a_way_out_that_underflows_in_storms_solver_is_not_lost(strategy):
    model = stormpy.build_model(program("haddad_monmege", "N=1100,p=0.7"))
    result = sgps_storm.model_checking(model, 'P=? [ F "target" ]', strategy=strategy)
    assert result.get_value(0) == close(0.7)
