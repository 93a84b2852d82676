"""Erasing slice by slice gives the value of the whole product, and no result depends on the threads."""

import random
from fractions import Fraction

import numpy as np
import pytest

import sgps_storm
from sgps_storm.check.methods import slices
from sgps_storm.explore.slices import progress_measure
from tests.explore.support import ROUNDS, compiled, explored, written
from tests.oracles.chains import MODELS, fairness_formula, random_formula
from tests.oracles.close import close
from tests.oracles.programs import KINDS, random_program


@pytest.fixture
def sliced(monkeypatch):
    """What each attempt at slices has returned."""
    results, erase = [], slices.erase_slices
    monkeypatch.setattr(slices, "erase_slices", lambda *given: results.append(erase(*given)) or results[-1])
    return results


def value(path, query, constants=None, exact=False, **arguments):
    model = sgps_storm.load(path, constants, exact=exact)
    found = sgps_storm.model_checking(model, query, **arguments).get_value(0)
    return Fraction(str(found)) if exact else found


def layered_chain(rng):
    """Its counter rises now and then. A layer has cycles, and some of them are never left."""
    lines = ["dtmc module m t:[0..7]; s:[0..4];"]
    for layer in range(8):
        for state in range(5):
            steps = rng.choices([0, 0, 1, 2], k=rng.randint(1, 3))
            targets = [f"(t'={min(layer + step, 7)}) & (s'={rng.randrange(5)})" for step in steps]
            lines.append(f"[] t={layer} & s={state} -> {' + '.join(f'1/{len(steps)}:{each}' for each in targets)};")
    labels = [f'label "{name}" = mod(t*{rng.randint(1, 6)}+s*{rng.randint(1, 6)}, 7) < 3;' for name in "abc"]
    return "\n".join([*lines, "endmodule", *labels])


@pytest.mark.parametrize("source", ["layers", "dtmc", "ctmc"])
def test_random_formulas_against_the_whole_exact_product(tmp_path, sliced, source):
    values = []
    for seed in range(40 * ROUNDS):
        rng = random.Random(seed)
        path = written(
            tmp_path, layered_chain(rng) if source == "layers" else random_program(rng, source, counter=True)
        )
        formula = fairness_formula(rng) if seed % 4 == 0 else random_formula(rng)
        formula = formula.replace("<=2", "") if source == "ctmc" else formula
        whole = explored(path).states
        exact = source == "layers" or whole < 200
        query = f"P=? [ {formula} ]"
        found = value(path, query)
        reference = sgps_storm.load(path, exact=exact)
        assert reference.nr_states == whole
        expected = Fraction(str(sgps_storm.model_checking(reference, query).get_value(0)))
        assert found == close(float(expected), rel=1e-9), seed
        assert (found == 0, found == 1) == (expected == 0, expected == 1), seed
        values.append(found)
    assert sum(totals is not None for totals in sliced) > len(values) / 2
    assert {0, 1} < set(values)


@pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
def test_random_rewards_against_the_whole_model(tmp_path, sliced, kind):
    values = []
    for seed in range(30 * ROUNDS):
        path = written(tmp_path, random_program(random.Random(seed), kind, counter=True))
        query, whole = 'R{"first"}=? [ F t=4 | "deadlock" | "a" & "b" ]', sgps_storm.load(path)
        assert whole.nr_states
        values.append(value(path, query))
        assert values[-1] == close(sgps_storm.model_checking(whole, query).get_value(0), rel=1e-9), seed
    assert any(totals and totals.earned[0] and not totals.reached[0] for totals in sliced)


@pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
@pytest.mark.parametrize("rest", [0.5, 1e-17])
def test_steps_that_cancel_are_summed_by_sign(tmp_path, monkeypatch, sliced, kind, rest):
    monkeypatch.setattr("sgps_storm.check.settling.CHEAP_TRANSITIONS", -1)
    (path := tmp_path / "model.prism").write_text(f"""{kind} module m n : [0..100]; b : bool;
    [a] n<100 -> (n'=n+1); [b] n<100 -> (n'=n+1) & (b'=!b); [] n=100 -> true; endmodule
    rewards [a] true : 1+{rest}; [b] true : -1; endrewards""")
    found = sgps_storm.model_checking(sgps_storm.load(path), "R=? [ F n=100 ]")[0]
    assert 50 * rest - 1e-9 < found.lower <= 50 * rest <= found.upper < 50 * rest + 1e-9
    assert sliced[0].gains == (close(50 + 50 * rest), close(50))


def test_zero_and_one_come_from_the_edges_when_mass_underflows(tmp_path, sliced):
    text = "dtmc module m t:[0..900]; f:bool; [] !f & t<900 -> 0.1:(t'=t+1) + 0.9:(f'=true); endmodule"
    path = written(tmp_path, text)
    assert 0 < value(path, "P=? [ F t=900 ]") < 1e-300
    assert 1 - 1e-15 < value(path, "P=? [ F f ]") < 1
    assert [value(path, query) for query in ("P=? [ F t=900 & f ]", "P=? [ F t=900 | f ]")] == [0, 1]
    assert None not in sliced and len(sliced) == 4


def test_a_slice_too_stiff_for_doubles_is_solved_whole(tmp_path, sliced):
    text = """dtmc module m t:[0..5]; x:[0..400]; lost:bool;
        [] t<5 & !lost & x<400 -> 0.1:(x'=x+1) + 0.9:(x'=0);
        [] t<5 & !lost & x=400 -> 0.5:(t'=t+1)&(x'=0) + 0.5:(lost'=true); endmodule"""
    assert value(written(tmp_path, text), "P=? [ F t=5 ]") == close(1 / 32, rel=1e-9)
    assert sliced == [None]


@pytest.mark.parametrize(("rounds", "is_sliced"), [(4, False), (4000, True)])
def test_large_components_are_solved_whole_if_all_slices_fit(tmp_path, sliced, rounds, is_sliced):
    text = f"""dtmc module m t:[0..{rounds}]; x:[0..9999];
        [] t<2 -> 0.5:(x'=mod(x+1,10000)) + 0.375:(t'=t+1) + 0.125:(t'=4); endmodule"""
    assert value(written(tmp_path, text), "P=? [ F t=2 ]") == close(0.75**2, rel=1e-9)
    assert [totals is not None for totals in sliced] == [is_sliced]


@pytest.mark.parametrize("declaration", ["int", f"[0..{2**60}]"])
def test_a_counter_with_a_wide_range_or_none(tmp_path, declaration):
    text = f"""dtmc module m r:[0..9]; n:{declaration};
        [] r<9 & n<40 -> 0.5:(r'=r+1) + 0.5:(r'=r+1)&(n'=n+1); [] r=9 & n<9 -> (n'=n+20); endmodule"""
    assert value(written(tmp_path, text), "P=? [ F n=21 ]") == close(9 / 512)


def test_the_measure_of_nand_is_found():
    program = compiled(MODELS / "nand.prism", "N=5,K=2")
    measure = progress_measure(program, program.loaded())
    assert len(measure) >= 2
    model = explored(MODELS / "nand.prism", "N=5,K=2")
    columns = [sign * model.variables[program.program.variables[place].name].astype(int) for place, sign in measure]
    keys = list(zip(*columns, strict=True))
    assert all(keys[source] <= keys[target] for source, target in zip(model.sources(), model.targets, strict=True))


@pytest.mark.parametrize(
    ("name", "constants", "query"),
    [
        ("nand", "N=20,K=2", 'P=? [ F "reliable" ]'),
        ("crowds", "TotalRuns=4,CrowdSize=10", 'P=? [ F "positive_0" ]'),
    ],
)
def test_slices_have_the_same_bits_with_any_number_of_threads(sliced, name, constants, query):
    assert len({value(MODELS / f"{name}.prism", query, constants, threads=threads) for threads in (1, 2, 5)}) == 1
    assert sliced[0] is not None and sliced == sliced[:1] * 3


@pytest.mark.parametrize("kind", KINDS)
def test_a_whole_model_has_the_same_bits_with_any_number_of_threads(tmp_path, kind):
    text = f"""{kind} module m x:[0..30]; [] x<30 -> 0.3:(x'=x+1) + 0.7:(x'=floor(x/2)); [go] true -> (x'=mod(x*7,31));
        endmodule module n = m [x=y] endmodule module o = m [x=z] endmodule
        rewards [go] x>y : z/7; x<z : 1/3; endrewards"""
    first, *others = (explored(written(tmp_path, text), threads=count, rewards=["rew0"]) for count in (1, 2, 5))
    assert first.states == 31**3
    for other in others:
        assert all(
            np.array_equal(getattr(first, name), getattr(other, name)) for name in ("offsets", "targets", "weights")
        )
        assert np.array_equal(first.action_rewards["rew0"], other.action_rewards["rew0"])
