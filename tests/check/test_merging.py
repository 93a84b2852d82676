"""Checks on representatives give what those on real states give, and whatever shows states shows real ones."""

import csv
import gc
import json
import random
import weakref
from fractions import Fraction

import numpy as np
import pytest
import stormpy

import sgps_storm
from sgps_storm.base.errors import InputError
from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.summary import summary
from sgps_storm.cli.main import main
from sgps_storm.language import parse_expression
from sgps_storm.language.syntax import Label
from sgps_storm.source.explored import Needs, NotKept
from sgps_storm.source.loading.load import Loader, load
from sgps_storm.source.loading.request import Request
from tests.explore.support import ROUNDS, written
from tests.oracles.close import close
from tests.oracles.forgetful import forgetful_program
from tests.oracles.programs import KINDS, random_jani
from tests.oracles.symmetric import SHAPES, symmetric_program

FORCED, PLAIN = Options(threads=1, merge_from=1), Options(threads=1, merging=False)
PROPERTIES = [
    'P{0}=? [ F "a" ]',
    'P{0}=? [ !"b" U "a" ]',
    'P{0}=? [ (G F "a") | (X "b") ]',
    'R{0}=? [ F "a" | "deadlock" ]',
    'T{0}=? [ F "a" | "b" | "deadlock" ]',
    "R{0}=? [ C ]",
    'P{0}=? [ F "b" & P{0}>0.3337 [ F "a" ] ]',
    'filter(max, P{0}=? [ X "a" ], !"b")',
    'filter(avg, P{0}=? [ F "b" ], "init")',
    'filter(count, P{0}>0 [ F "a" ])',
    'P{0}=? [ X F "init" ]',
]
BY_KIND = {
    "dtmc": ['S=? [ "a" ]', 'P=? [ F<=3 "a" ]', 'P=? [ F "a" || X !"b" ]', "R=? [ I=2 ]", 'P=? [ F{{"r"}}<=3 "a" ]'],
    "ctmc": ["R=? [ S ]"],
    "mdp": ["Rmax=? [ C<=4 ]", 'P{0}=? [ F{{"r"}}<=3 "a" ]', 'E [ F "a" ]'],
}


def outcomes(path, properties, options, exact=False):
    """For each property its values in the initial states, or its error, and its stats."""
    loaded, found = load(Request(model=path, properties=properties, exact=exact), options, print), []
    for query in loaded.queries:
        evaluator = Evaluator(loaded.cache, options, warn=lambda _: None)
        try:
            found.append(
                (evaluator.estimate(query.formula, evaluator.initial).values.tolist(), evaluator.context.stats)
            )
        except InputError as error:
            found.append((str(error), None))
    return found


def compared(path, properties, exact):
    """The number of properties for which states were merged, and the number that met a fault."""
    merged = faults = 0
    expected = outcomes(path, properties, PLAIN)
    # Rationals take long on larger models.
    is_small = all(stats is None or stats.states < 100 for _, stats in expected)
    expected, exact = outcomes(path, properties, PLAIN, exact=True) if is_small else expected, exact and is_small
    for text, (value, real), (found, stats) in zip(
        properties, expected, outcomes(path, properties, FORCED, exact), strict=True
    ):
        if real is None:
            assert stats is None, text
            faults += "in the state" in value
        else:
            assert found == (value if exact else close([float(each) for each in value], 1e-9 if is_small else 1e-5)), (
                text
            )
            merged += bool(stats.merged) and stats.states < real.states
    return merged, faults


@pytest.mark.parametrize("kind", KINDS)
def test_random_programs_against_the_unmerged_exact_value(tmp_path, kind):
    merged = 0
    for seed in range(5 * ROUNDS):
        rng = random.Random(f"{kind} {seed}")
        initial = "c=0 & d=0 & y=0 & g=0" * (seed % 2)
        text = forgetful_program(rng, kind, initial=initial)
        text = symmetric_program(rng, kind, rng.choice(SHAPES)) if seed % 5 == 4 else text
        properties = [each.format(rng.choice(["min", "max"]) * (kind == "mdp")) for each in PROPERTIES + BY_KIND[kind]]
        merged += compared(written(tmp_path, text), rng.sample(properties, 6), exact=seed % 3 == 0)[0]
    assert merged >= 5 * ROUNDS


def test_random_jani_against_the_unmerged_exact_value(tmp_path):
    merged = 0
    for seed in range(9 * ROUNDS):
        path = written(tmp_path, random_jani(random.Random(seed), kind := KINDS[seed % 3]))
        # On a CTMC, a value with a bound on a reward is no fraction.
        forms = ["P{}=? [ X X goal ]", 'R{{"cost"}}{}=? [ F x0=1 ]', 'P{}=? [ F{{"cost"}}<=4 x0=2 ]']
        properties = [each.format("max" * (kind == "mdp")) for each in forms[: 2 if kind == "ctmc" else 3]]
        merged += compared(path, properties, exact=False)[0]
    assert merged >= ROUNDS


def test_no_fault_of_a_random_program_is_hidden_or_made_up(tmp_path):
    counts = np.zeros(2, dtype=int)
    for seed in range(20 * ROUNDS):
        text = forgetful_program(random.Random(seed), "mdp", faulty=True)
        counts += compared(written(tmp_path, text), ['Pmax=? [ F "a" ]', "Rmax=? [ I=1 ]"], exact=False)
    assert counts.min() >= 5 * ROUNDS


def coins(kind="dtmc", count=14, more="", weights=("p", "1-p")):
    """Throws coins that only the label "first" reads. There are 2^count states at the end, and `heads` is binomial."""
    heads, tails = weights
    counted = f"{tails}:(t'=t+1) + {heads}:(t'=t+1) & (heads'=min(heads+1,{count}))"
    commands = (f"c{i}:bool; [throw] t={i} -> {counted} & (c{i}'=true);" for i in range(count))
    return f"""{kind} const double p = 0.25;
    module m t:[0..{count}]; heads:[0..{count}]; {" ".join(commands)} {more} endmodule
    label "first" = c0; rewards "r" [throw] true : heads; endrewards rewards "last" c{count - 1} : 1; endrewards"""


NONE, REPRESENTATIVES = 0.75**14, 15 * 16 // 2
FORGOTTEN = "c0, c1, c2 and 11 more forgotten"


def checked(capfd, path, *arguments):
    assert main(["check", path, "--json", *arguments]) == 0
    return json.loads(capfd.readouterr().out)["results"]


def test_the_command_says_what_it_has_merged_unless_told_not_to(tmp_path, capfd):
    path, arguments = written(tmp_path, coins("mdp")), ["--prop", "Pmax=? [ F t=14 & heads=0 ]"]
    assert main(["check", path, *arguments]) == 0
    out, err = capfd.readouterr()
    assert f"  model    {REPRESENTATIVES} states" in out
    assert f"  merged   {FORGOTTEN}\n" in out
    assert "prism: deadlock states have been given a self-loop" in err
    (merged,), (plain,) = checked(capfd, path, *arguments), checked(capfd, path, *arguments, "--no-merging")
    assert merged["value"] == plain["value"] == close(NONE)
    assert (merged["stats"]["merged"], plain["stats"]["merged"], plain["stats"]["states"]) == (
        [FORGOTTEN],
        [],
        2**15 - 1,
    )


def test_a_small_model_is_not_merged_and_nor_is_one_that_would_gain_little(tmp_path):
    ((_, stats),) = outcomes(written(tmp_path, coins("mdp", 8)), ["Pmax=? [ F heads=8 ]"], Options())
    assert (stats.states, stats.merged) == (2**9 - 1, ())
    text = "mdp module m x:[0..30000]; y:bool; [] x<30000 -> (x'=x+1); [] x=5 -> (y'=true) & (x'=30000); endmodule"
    for options, is_merged in ((Options(), False), (FORCED, True)):
        ((value, stats),) = outcomes(written(tmp_path, text), ["Pmin=? [ F x=30000 ]"], options)
        assert (value, bool(stats.merged), stats.states) == ([1], is_merged, 30002 - is_merged)


@pytest.mark.parametrize(("count", "merged"), [(15, ()), (17, ("17 copies of m0",))])
def test_a_long_search_for_symmetry_waits_for_more_states(tmp_path, monkeypatch, count, merged):
    monkeypatch.setattr("sgps_storm.explore.merging.symmetry.automorphisms._BRIEF_WORK", 0)
    modules = " ".join(f"module m{i} x{i}:bool; [] !x{i} -> (x{i}'=true); endmodule" for i in range(count))
    query = f"Tmax=? [ F {'&'.join(f'x{i}' for i in range(count))} ]"
    ((value, stats),) = outcomes(written(tmp_path, f"mdp {modules}"), [query], Options(threads=1))
    assert (value, stats.merged) == (close([count]), merged)


def test_the_bits_depend_on_neither_threads_nor_other_properties(tmp_path):
    path = written(tmp_path, coins(count=16))
    properties = [
        'filter(count, "first")',
        'S=? [ "first" ]',
        "S=? [ heads=3 ]",
        'R{"last"}=? [ C<=20 ]',
        "T=? [ F t=16 ]",
    ]
    together = outcomes(path, properties, Options(threads=1))
    assert [bool(stats.merged) for _, stats in together] == [False, True, True, True, True]
    for text, (value, stats) in list(zip(properties, together, strict=True))[1:]:
        ((alone, its),) = outcomes(path, [text], Options(threads=3))
        assert (alone, its.states, its.merged) == (value, stats.states, stats.merged)


def test_slices_keep_the_variables_of_their_measure(tmp_path):
    """Once `done` holds, t is dead. If it were reset, the measure would fall."""
    path = written(
        tmp_path, coins(more="done:bool; [] t=14 & !done -> (done'=true);").replace("[throw] t=", "[throw] !done & t=")
    )
    told = []
    loaded = load(Request(model=path, properties=["P=? [ F done & heads=0 ]"]), FORCED, print)
    evaluator = Evaluator(loaded.cache, FORCED, warn=lambda _: None)
    evaluator.context.tell = told.append
    assert summary(evaluator, loaded.queries[0].formula).values == close(NONE)
    assert len(told) == 1
    assert "slice by slice" in told[0]
    assert evaluator.context.stats.states == REPRESENTATIVES + 15


def test_initial_states_share_representatives_but_keep_their_values(tmp_path):
    text = """ctmc module m x:[0..3]; y:[0..4]; [] x<3 -> x+1:(x'=x+1); endmodule init y>x endinit"""
    properties = [
        "T=? [ F x=3 ]",
        'filter(count, T>0.6 [ F x=3 ], "init")',
        "P=? [ F<=1 x=3 ]",
    ]
    path, times = written(tmp_path, text), [11 / 6] * 4 + [5 / 6] * 3 + [1 / 3] * 2 + [0]
    (found, stats), (count, _), (timed, its) = outcomes(path, properties, FORCED)
    assert (found, count[0], stats.states, its.states) == (close(times), 7, 4, 4)
    assert timed == close(outcomes(path, properties[2:], PLAIN)[0][0], 1e-5)


def test_several_objectives_get_the_representatives(tmp_path):
    text = """mdp module a x:[0..2]; [] x=0 -> 0.5:(x'=1) + 0.5:(x'=2); endmodule module b = a [x=y] endmodule
    label "x" = x=1; label "y" = y=1;"""
    query = 'multi(Pmax=? [ F "x" | "y" ], LRA>=0.2 [ x=2 & y=2 ])'
    ((value, stats),) = outcomes(written(tmp_path, text), [query], FORCED)
    assert (value, stats.states, stats.merged) == (close([0.75]), 6, ("2 copies of a",))


def test_long_floats_are_merged_too(tmp_path):
    path = written(tmp_path, coins(weights=("1e-400", "1-1e-400")))
    ((value, stats),) = outcomes(path, ["T=? [ F t=14 ]"], Options())
    assert (value, stats.states, stats.merged) == (close([14]), 15, ("heads, c0, c1 and 12 more forgotten",))


def test_a_fault_is_shown_in_a_real_state(tmp_path):
    path = written(tmp_path, coins(more="[] t=14 & heads=14 -> (heads'=heads+1);"))
    for query in ("S=? [ heads=1 ]", "P=? [ F t=15 ]"):
        ((message, _),) = outcomes(path, [query], FORCED)
        assert "c0=true, c1=true" in message
        assert "takes heads to 15" in message
    ((message, _),) = outcomes(path := written(tmp_path, coins()), ["S=? [ mod(1,14-heads)=0 ]"], FORCED)
    assert "a division by zero.\nThis state stands for a reachable one" in message


def test_representatives_refuse_what_they_do_not_keep(tmp_path):
    loaded = load(Request(model=written(tmp_path, coins()), properties=['R{"r"}=? [ F t=3 | heads=2 ]']), FORCED, print)
    formula = loaded.queries[0].formula
    explored = loaded.cache.explored(Needs([formula], merges_for=formula), FORCED, print)
    assert explored.condition(parse_expression("!(t=3 | heads=2)")).any()
    for atom in (parse_expression("t=3"), Label("first"), Label("init")):
        with pytest.raises(NotKept):
            explored.condition(atom)
    model = explored.model
    assert (list(model.variables), model.reward_names, "first" in model.labels, model.actions) == (
        [],
        ["r"],
        False,
        None,
    )


def test_no_cycle_keeps_an_exploration(tmp_path):
    cache = load(Request(model=written(tmp_path, coins(count=3)), is_property_optional=True), PLAIN, print).cache
    explored = cache.explored(Needs(), PLAIN, print)
    assert explored.labels["first"].any()
    kept = weakref.ref(explored.model)
    gc.disable()
    try:
        del cache, explored
        assert kept() is None
    finally:
        gc.enable()


def test_results_in_python_speak_of_real_states(tmp_path):
    path, query = written(tmp_path, coins("mdp", more="[] t=14 -> true;")), "Pmax=? [ F t=14 & heads=0 ]"
    model = sgps_storm.load(path)
    result, plain = sgps_storm.model_checking(model, query), sgps_storm.model_checking(model, query, merging=False)
    assert (result.stats.states, plain.stats.states, model.nr_states) == (REPRESENTATIVES, 2**15 - 1, 2**15 - 1)
    assert result.get_value(0) == close(NONE)
    assert result.to_numpy().tolist() == close(plain.to_numpy().tolist())
    assert result.induced.nr_states == plain.induced.nr_states
    assert sgps_storm.model_checking(result.induced, 'P=? [ F "first" ]').get_value(0) == close(0.25)


def test_a_reduced_model_is_made_of_representatives_unless_states_are_kept(tmp_path):
    model = sgps_storm.load(written(tmp_path, coins(more="[] t=14 -> true;")))
    for query, keep, states in (
        ("P=? [ F t=14 & heads=0 ]", None, REPRESENTATIVES),
        ("S=? [ heads=0 ]", None, REPRESENTATIVES),
        ("P=? [ F t=14 & heads=0 ]", "t=1", 2**15 - 1),
    ):
        reduction = sgps_storm.preprocess(model, query, keep=keep)
        value = stormpy.model_checking(reduction.model, reduction.property).get_value(reduction.initial_states[0])
        assert (value, reduction.stats.states) == (close(NONE, 1e-6), states)


def test_tables_and_derivatives_are_of_real_states(tmp_path, capfd):
    path, table = written(tmp_path, coins(more="[] t=14 -> true;")), tmp_path / "values.csv"
    checked(capfd, path, "--prop", "S=? [ heads=0 ]", "--values", str(table))
    with table.open() as file:
        rows = list(csv.DictReader(file))
    assert len({tuple(row.values()) for row in rows}) == 2**15 - 1
    slopes = sgps_storm.derivatives(sgps_storm.load(path), "P=? [ F t=14 & heads=0 ]")
    assert slopes["p"] == close(-14 * 0.75**13)


def test_the_points_of_a_sweep_share_no_representatives(tmp_path):
    """At q=0.25 the two modules are copies, and otherwise not."""
    text = """dtmc const double q; module a x:[0..2]; [] x=0 -> 0.25:(x'=1) + 0.75:(x'=2); endmodule
    module b y:[0..2]; [] y=0 -> q:(y'=1) + 1-q:(y'=2); endmodule"""
    loader = Loader(Request(model=written(tmp_path, text), properties=["P=? [ F x=1 & y=1 ]"]), FORCED, print)
    for q in map(Fraction, ("1/4", "1/4", "1/2", "1/4", "3/4")):
        loaded = loader.load({"q": q})
        evaluator = Evaluator(loaded.cache, FORCED, warn=lambda _: None)
        assert summary(evaluator, loaded.queries[0].formula).values == close(q / 4)
