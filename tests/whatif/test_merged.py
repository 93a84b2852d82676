"""Derivatives on representatives, against differences of exact values on the real states."""

import random
from fractions import Fraction

import pytest

import sgps_storm
from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.reading import as_written
from sgps_storm.source.loading.queries import Written
from sgps_storm.whatif.derivatives import derivatives_of
from tests.oracles.close import close
from tests.whatif.test_derivatives import differences

HALF = Fraction(1, 2)


def derived(path, constants, text, **options):
    """The derivatives, and what was merged for them."""
    evaluator = Evaluator(sgps_storm.load(path, constants)._cache, Options(threads=1, merge_from=1, **options))
    written = as_written(text, evaluator, None)
    formula = evaluator.source.resolve(written, evaluator.context.options.limits)
    return derivatives_of(evaluator, formula, Written(written, {})), "; ".join(evaluator.context.stats.merged)


def approximately(slopes):
    return {name: pytest.approx(float(each), rel=1e-8, abs=1e-13) for name, each in slopes.items()}


def copies(tmp_path, kind, chances, more=""):
    """Modules that differ only in a weight, each with a counter that nothing reads."""
    lines = [kind, "const double p; const double q;"]
    for at, chance in enumerate(chances):
        lines += [
            f"module m{at} x{at} : [0..2]; n{at} : [0..1];",
            f"[] x{at}<2 -> ({chance}):(x{at}'=x{at}+1) + (1-({chance})):(x{at}'=0)&(n{at}'=1);",
            f"[] x{at}=2 -> 0.25:(x{at}'=0) + 0.75:true; endmodule",
        ]
    total = "+".join(f"x{at}" for at in range(len(chances)))
    lines += [f"formula sum = {total};", 'label "high" = sum>2; label "low" = sum=1 & x0+x1=0;']
    lines += ['rewards "r" true : q+sum; endrewards', more]
    (path := tmp_path / "model.prism").write_text("\n".join(lines))
    return path


QUERIES = {
    "dtmc": ['P=? [ !"low" U "high" ]', 'R{"r"}=? [ F "high" ]', 'S=? [ "high" ]', 'R{"r"}=? [ C<=4 ]'],
    "ctmc": ['T=? [ F "high" ]', 'R{"r"}=? [ S ]'],
    "mdp": ['R{"r"}min=? [ F "high" ]', 'Pmax=? [ F<=5 "high" ]'],
}


@pytest.mark.parametrize("kind", QUERIES)
@pytest.mark.parametrize("seed", range(3))
def test_copies_with_the_same_constants_are_merged(tmp_path, kind, seed):
    rng, constants = random.Random(seed), {"p": Fraction(2, 5), "q": Fraction(1, 7)}
    same = rng.choice(["p", "p*q", "1-p"])
    path = copies(tmp_path, kind, [same, same, rng.choice(["q", "0.3"])])
    for text in QUERIES[kind]:
        found, merged = derived(path, constants, text)
        assert "2 copies" in merged and "forgotten" in merged
        assert found.slopes == approximately(differences(path, constants, text)), text


@pytest.mark.parametrize("other", ["q", "0.5", "1-p", "2*p*p"])
def test_weights_that_are_equal_only_here_are_kept_apart(tmp_path, other):
    path, constants, text = copies(tmp_path, "dtmc", ["p", other]), {"p": HALF, "q": HALF}, 'R{"r"}=? [ F "high" ]'
    found, merged = derived(path, constants, text)
    assert "copies" not in merged and "forgotten" in merged
    assert found.slopes == approximately(differences(path, constants, text))


@pytest.mark.parametrize(
    ("kind", "chances", "more", "text"),
    [
        ("ctmc", ["p", "p"], "", "P=? [ F<=3 sum=4 ]"),
        ("ctmc", ["p", "q"], "", 'R{"r"}=? [ I=2 ]'),
        ("mdp", ["p", "q"], "", "Tmin=? [ F sum=2 ]"),
        ("mdp", ["min(p,q)", "min(p,q)"], "", "Tmin=? [ F sum=2 ]"),
        ("dtmc", ["p", "p"], "init sum<2 endinit", 'filter(avg, T=? [ F sum=4 ], "init")'),
        ("mdp", ["p", "p"], "init sum<2 endinit", 'filter(sum, Tmin=? [ F sum=4 ], "init")'),
        ("dtmc", ["p", "p"], "init sum<2 endinit", 'filter(max, T=? [ F sum=4 ], "init")'),
        ("dtmc", ["p", "p"], "", "T=? [ F P>0.4 [ X sum=4 ] ]"),
        ("dtmc", ["x0<2*p ? 0.2 : 0.4", "x1<2*q ? 0.2 : 0.4"], "", "T=? [ F sum=4 ]"),
        ("dtmc", ["p-q", "p-q", "p"], "", "P=? [ F<=4 sum=2 ]"),
    ],
)
def test_kinks_filters_and_times_are_as_on_real_states(tmp_path, kind, chances, more, text):
    path, constants = copies(tmp_path, kind, chances, more), {"p": HALF, "q": HALF}
    (found, _), (real, merged) = (derived(path, constants, text, merging=each) for each in (True, False))
    assert not merged
    assert (found.value, found.slopes, found.shaping) == (close(real.value), approximately(real.slopes), real.shaping)
    assert found.kinks == {name: pytest.approx(pair, rel=1e-8, abs=1e-13) for name, pair in real.kinks.items()}


@pytest.mark.parametrize(("toll", "slope"), [("c", 4), ("c+1-pc", 4), ("0", 0)])
def test_a_location_that_is_free_only_here_is_not_skipped(tmp_path, toll, slope):
    (path := tmp_path / "model.prism").write_text(f"""dtmc const double c; const double p;
        module m pc : [0..3]; done : bool;
          [] pc=0 -> (pc'=1); [] pc=1 -> (pc'=2); [] pc=2 -> p:(pc'=3)&(done'=true) + 1-p:(pc'=0);
        endmodule
        rewards pc=1 : {toll}; pc=2 : 1; endrewards""")
    found, merged = derived(path, {"c": 0, "p": 0.25}, "R=? [ F done ]")
    assert found.slopes == {"c": close(slope), "p": close(-16)}
    assert ("skipped" in merged) == (not slope)


def test_a_counter_without_a_range_is_forgotten(tmp_path):
    (path := tmp_path / "model.prism").write_text("""dtmc const double p = 0.25;
        module m x : [0..100000]; n : int;
          [] x<100000 -> p:(x'=x+1) + 1-p:(n'=min(n+1,1000000));
        endmodule""")
    found = sgps_storm.derivatives(sgps_storm.load(path), "T=? [ F x=100000 ]")
    assert found == {"p": close(-100000 * 16, rel=1e-8)}
