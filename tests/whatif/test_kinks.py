"""One-sided derivatives against one-sided differences of exact values."""

import json
import random
import warnings
from fractions import Fraction

import pytest

import sgps_storm
from sgps_storm.cli.main import main
from tests.oracles.chains import fraction
from tests.oracles.close import close
from tests.whatif.test_derivatives import STEP, exact_value

TWINS = """mdp
const double p=0.5; const double q=0.5;
module m x:[0..2];
 [a] x=0 -> p:(x'=1) + 1-p:(x'=2);
 [b] x=0 -> q:(x'=1) + 1-q:(x'=2);
 [] x>0 -> true;
endmodule
"""
HALF = Fraction(1, 2)


def assert_agrees(path, constants, text, value=exact_value):
    """Returns the number of kinks."""
    if sgps_storm.model_checking(sgps_storm.load(path, constants), text).get_value(0) == float("inf"):
        return 0
    here, found = value(path, constants, text), []
    for side, step in (("left", -STEP), ("right", STEP)):
        found.append(
            {
                name: float((value(path, constants | {name: each + step}, text) - here) / step)
                for name, each in constants.items()
            }
        )
        for exact in (False, True):
            slopes = sgps_storm.derivatives(sgps_storm.load(path, constants, exact=exact), text, side=side)
            slopes = {name: float(slope) for name, slope in slopes.items()}
            assert slopes == pytest.approx(found[-1], rel=1e-8, abs=1e-40), (text, side, exact)
    return sum(abs(found[0][name] - found[1][name]) > 1e-40 for name in constants)


def our_exact_value(path, constants, text):
    return fraction(sgps_storm.model_checking(sgps_storm.load(path, constants, exact=True), text).get_value(0))


def tied_program(rng):
    """With p = q = 1/2 and r = 1, the choices of a state are mostly equal. A wait makes an end component."""
    lines = ["mdp", "const double p; const double q; const double r;", "module m", "x : [0..5];"]
    for state in range(4):
        one, other = rng.randrange(6), rng.randrange(state + 1, 6)
        for action in "abc":
            chance = rng.choice(["p", "q", "1-p", "2*p*q", "r/2", "0.5", "min(p,q)", "max(p,1-q)", "p/2"])
            lines.append(f"[{action}] x={state} -> ({chance}):(x'={one}) + (1-({chance})):(x'={other});")
    lines += [f"[wait] x={rng.randrange(4)} & {rng.choice(['true', 'false'])} -> true;", "[] x>3 -> true;", "endmodule"]
    lines += ["module n y : bool; [a] true -> q:(y'=true) + 1-q:(y'=false); endmodule"]
    lines += ['rewards "r" x=1 : r; [a] true : r; [b] true : 2*p; [c] true : 1; endrewards']
    lines += ['rewards "s" x=4 : r; x=5 : 2*q; x=2 : -p; endrewards']
    return "\n".join([*lines, 'label "won" = x=4; label "end" = x>3;'])


@pytest.mark.parametrize("direction", ["min", "max"])
@pytest.mark.parametrize("seed", range(4))
def test_random_mdps_with_ties(tmp_path, seed, direction):
    (path := tmp_path / "model.prism").write_text(tied_program(random.Random(seed)))
    constants, kinks = {"p": HALF, "q": HALF, "r": Fraction(1)}, 0
    for text in ('P{}=? [ F "won" ]', 'R{{"r"}}{}=? [ F "end" ]', 'P{}=? [ F<=3 "won" ]'):
        kinks += assert_agrees(path, constants, text.format(direction))
    for text in (
        "P{}=? [ (F x=2 & y) & (F G x=5) ]",
        'R{{"s"}}{}=? [ C<=3 ]',
        'R{{"s"}}{}=? [ I=2 ]',
        'R{{"r"}}{}=? [ C ]',
    ):
        kinks += assert_agrees(path, constants, text.format(direction), our_exact_value)
    assert kinks


@pytest.mark.parametrize(
    "text", ["filter(max, P=? [ F x=3 ], x<2)", "filter(min, P=? [ F x=3 ], x<2)", "P=? [ X x=3 ]", "R=? [ F x>2 ]"]
)
def test_kinks_of_a_chain(tmp_path, text):
    (path := tmp_path / "model.prism").write_text(
        """dtmc const double p; const double q;
        module m x:[0..4] init 2;
         [] x=0 -> p:(x'=3) + 1-p:(x'=4); [] x=1 -> q:(x'=3) + 1-q:(x'=4);
         [] x=2 -> min(p,q):(x'=3) + (1-min(p,q))/2:(x'=0) + (1-min(p,q))/2:(x'=1); [] x>2 -> true;
        endmodule rewards true : max(p,0.5); endrewards"""
    )
    assert assert_agrees(path, {"p": HALF, "q": HALF}, text, our_exact_value)


@pytest.mark.parametrize(("size", "other"), [(300, "p"), (20, "q"), (300, "q")])
def test_many_states_that_tie_in_a_filter(tmp_path, size, other):
    (path := tmp_path / "model.prism").write_text(
        f"""dtmc const double p=0.5; const double q=0.5; formula w = x=7 ? {other} : p;
        module m x:[0..{size}]; y:[0..2]; [] y=0 -> w:(y'=1) + 1-w:(y'=2); [] y>0 -> true; endmodule init y=0 endinit"""
    )
    model, text = sgps_storm.load(path), 'filter(max, P=? [ F y=1 ], "init")'
    if size > 256 and other == "q":
        with pytest.raises(sgps_storm.LimitError, match="301 states tie"):
            sgps_storm.derivatives(model, text)
    else:
        assert sgps_storm.derivatives(model, text, side="right") == close({"p": 1, "q": int(other == "q")})
        assert sgps_storm.derivatives(model, text, side="left") == close({"p": int(other == "p"), "q": 0})


@pytest.fixture
def twins(tmp_path):
    (tmp_path / "twins.nm").write_text(TWINS)
    return tmp_path / "twins.nm"


def test_the_command_gives_both_sides(twins, capfd):
    words = ["whatif", str(twins), "--prop", "Pmax=? [ F x=1 ]"]
    assert main(words) == 0
    text = capfd.readouterr().out
    assert "1% more q gives 1% more" in text
    assert "no effect" not in text
    assert main([*words, "--json", "--exact"]) == 0
    (result,) = json.loads(capfd.readouterr().out)["results"]
    assert result["derivatives"] == {"p": 1, "q": 1}
    assert result["one_sided"] == {name: {"left": 0, "right": 1} for name in "pq"}
    assert result["exact_one_sided"]["q"] == {"left": "0", "right": "1"}


def test_python_warns_of_a_kink_unless_a_side_is_chosen(twins):
    model = sgps_storm.load(twins)
    with pytest.warns(RuntimeWarning, match="kink"):
        assert sgps_storm.derivatives(model, "Pmin=? [ F x=1 ]") == {"p": 1, "q": 1}
    with warnings.catch_warnings(action="error"):
        assert sgps_storm.derivatives(model, "Pmin=? [ F x=1 ]", side="right") == {"p": 0, "q": 0}
        assert sgps_storm.derivatives(sgps_storm.load(twins, {"q": 0.5 + 1e-9}), "Pmax=? [ F x=1 ]") == {"p": 0, "q": 1}
    with pytest.raises(sgps_storm.InputError, match="side"):
        sgps_storm.derivatives(model, "Pmin=? [ F x=1 ]", side="up")


@pytest.mark.parametrize(("p", "q"), [(1e-17, 2e-17), (2e-17, 1e-17)])
def test_policies_that_only_round_to_the_same_value_do_not_tie(twins, p, q):
    slopes = sgps_storm.derivatives(sgps_storm.load(twins, {"p": p, "q": q}), "Pmax=? [ F x=2 ]", side="left")
    assert slopes == close({"p": -(p < q), "q": -(q < p)})


@pytest.mark.parametrize("action", "ab")
def test_a_reward_of_0_can_only_grow(tmp_path, action):
    (path := tmp_path / "model.prism").write_text(
        f"{TWINS} const double c=0; rewards [{action}] true : 3*c; endrewards"
    )
    model = sgps_storm.load(path)
    assert sgps_storm.derivatives(model, "Rmax=? [ F x>0 ]")["c"] == 3
    assert sgps_storm.derivatives(model, "Rmin=? [ F x>0 ]")["c"] == 0
    assert "c" not in sgps_storm.derivatives(model, "Rmax=? [ C ]")


def test_a_tied_nested_threshold_makes_the_value_jump(twins):
    model = sgps_storm.load(twins)
    assert sgps_storm.derivatives(model, "Pmax=? [ F x=0 & Pmax>0.5 [ F x=1 ] ]") == {}
    assert sgps_storm.derivatives(model, "Pmax=? [ F Pmax>0.6 [ F x=1 ] ]", side="right") == {"p": 1, "q": 1}


def test_a_stationary_point_is_not_called_no_effect(tmp_path, capfd):
    (path := tmp_path / "model.prism").write_text(
        "dtmc const double p=0.5; module m x:[0..3]; [] x=0 -> p:(x'=1)+1-p:(x'=3); [] x=1 -> 1-p:(x'=2)+p:(x'=3);"
        "[] x>1 -> true; endmodule"
    )
    assert main(["whatif", str(path), "--prop", "P=? [ F x=2 ]"]) == 0
    assert "stationary" in capfd.readouterr().out
