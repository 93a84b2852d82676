"""Programs that are too large to explore, with values in closed form."""

from fractions import Fraction
from math import comb

import pytest
import stormpy

import sgps_storm
from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.reading import read_property
from sgps_storm.check.summary import summary
from sgps_storm.source.cache import Cache
from sgps_storm.source.program import ProgramSource
from tests.explore.support import compiled, written

COINS = 36
HEADS = "+".join(f"x{number}" for number in range(COINS))
MOST = sum(comb(COINS, heads) for heads in range(23, COINS + 1)) / 2**COINS


def coins(kind="dtmc"):
    """They are tossed one after another, and all are read in the end. No two commands are alike."""
    tosses = [f"[] n={at} -> 1/2:(x{at}'=1) & (n'=n+1) + 1/2:(n'={at + 1});" for at in range(COINS)]
    variables = [f"x{at}:[0..{1 + at % 2}];" for at in range(COINS)]
    return f"""{kind} module m n:[0..{COINS}]; {" ".join(variables + tosses)} [] n={COINS} -> true; endmodule
    label "most" = n={COINS} & {HEADS}>22; rewards n={COINS - 1} : {HEADS}; endrewards"""


def summed_up(path, text, exact=False, **options):
    """What the command gives."""
    evaluator = Evaluator(Cache(ProgramSource(compiled(path, exact=exact))), Options(**options), warn=lambda _: None)
    return summary(evaluator, read_property(text, evaluator, None)).values


@pytest.mark.parametrize(
    ("kind", "query", "expected"),
    [("dtmc", f"R=? [ F n={COINS} ]", (COINS - 1) / 2), ("mdp", 'Pmin=? [ F "most" ]', MOST)],
)
def test_an_exploration_that_would_never_end_is_overtaken(tmp_path, kind, query, expected):
    result = sgps_storm.model_checking(sgps_storm.load(written(tmp_path, coins(kind))), query)
    assert result.get_value(0) == pytest.approx(expected, rel=1e-13)
    assert result.stats.merged[0].startswith(f"{2 ** (COINS + 1) - 1:,} states into ")
    assert result.stats.states < COINS**2


def test_storm_gets_a_reduced_model_of_the_quotient(tmp_path):
    reduction = sgps_storm.preprocess(sgps_storm.load(written(tmp_path, coins())), 'P=? [ F "most" ]')
    found = stormpy.model_checking(reduction.model, reduction.property).get_value(reduction.initial_states[0])
    assert found == pytest.approx(MOST, rel=1e-12)


DIGITS = """dtmc module m {} [] {} -> 1/3:{} + 2/3:true; endmodule init a>=3 endinit rewards true:1; endrewards"""
MANY = DIGITS.format("a:[0..9]; " + " ".join(f"b{at}:[0..99];" for at in range(6)), "a>0", "(a'=a-1) & (b0'=b5)")


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ('filter(max, R=? [ F a=0 ], "init")', 27),
        ("R=? [ F a=0 ]", [9, 27]),
        ('filter(forall, P>=1 [ F a=0 ], "init")', True),
        ('filter(exists, R<9 [ F a=0 ], "init")', False),
        ('filter(exists, R<=9 [ F a=0 ], "init")', True),
        ('filter(avg, R=? [ F a=0 ], "init")', None),
        ('filter(count, "init")', None),
    ],
)
def test_initial_states_that_are_too_many_to_list(tmp_path, query, expected):
    """What counts them is refused. A tie is settled on the exact quotient."""
    if expected is None:
        with pytest.raises(sgps_storm.LimitError, match="The number of initial states is past the limit"):
            summed_up(written(tmp_path, MANY), query)
    else:
        assert summed_up(written(tmp_path, MANY), query) == pytest.approx(expected, rel=1e-13)


def test_the_quotient_is_exact_on_request_and_can_be_forbidden(tmp_path):
    path, query = written(tmp_path, MANY), 'filter(min, P=? [ F<=9 a=0 ], "init")'
    assert summed_up(path, query, exact=True) == Fraction(1, 3**9)
    with pytest.raises(sgps_storm.LimitError):
        summed_up(path, query, merging=False)


def test_a_markov_automaton_has_no_quotient(tmp_path, monkeypatch):
    """Its rows are neither those of a chain nor those of an MDP."""
    monkeypatch.setattr("sgps_storm.check.summary.MANY_INITIAL_STATES", 4)
    text = """ma module m s:[0..3]; a:[0..9]; [] s=0 -> (s'=1); [] s=0 -> (s'=2);
    <> s=1 -> 4:(s'=3); <> s>1 -> 1:(s'=3); endmodule init s=0 endinit"""
    assert summed_up(written(tmp_path, text), "Tmin=? [ F s=3 ]") == pytest.approx(0.25)
