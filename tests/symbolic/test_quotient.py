"""A formula has the same values on the quotient as on the whole exact model, and no fault is hidden."""

import random
import re

import pytest

from sgps_storm.base.errors import InputError
from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.reading import read_property
from sgps_storm.explore.space import Search, explore
from sgps_storm.source.cache import Cache
from sgps_storm.source.program import ProgramSource
from sgps_storm.source.quotient import Quotienting
from sgps_storm.symbolic.encoding import Unsuited
from tests.explore.support import ROUNDS, compiled, written
from tests.oracles.programs import KINDS, random_jani, random_program

AMPLE = 10**8, 10**8, 0
OPTIONS = Options(threads=1)


def evaluator_of(source):
    return Evaluator(Cache(source), OPTIONS, warn=lambda _: None)


def values(source, formula):
    evaluator = evaluator_of(source)
    return set(evaluator.estimate(formula, evaluator.initial).values.tolist())


def read(path, text, exact=True):
    source = ProgramSource(compiled(path, exact=exact))
    return source, read_property(text, evaluator_of(source), None)


def narrow(text):
    return re.sub(r"global w\d.*", "", text)


def queries(rng, kind):
    one, other = (rng.choice(["min", "max"]) * (kind == "mdp") for _ in range(2))
    stay, goal = rng.choice(['"a"', "true", '!"c"']), rng.choice(['"b" & !"a"', '"c"', "g=2", '"deadlock" | g=1'])
    yield f"P{one}=? [ {stay} U {goal} ]"
    yield f"P{rng.choice(['>=1', '>0', '<1', '<=0', '>0.3'])} [ {stay} U {goal} ]"
    yield f'R{{"first"}}{other}=? [ F {goal} ]'
    yield rng.choice([f"T{one}=? [ F {goal} ]", f'R{{"second"}}{one}=? [ C ]', f'P{one}=? [ G ("a" | X "b") ]'])
    if kind != "mdp":
        yield rng.choice(['S=? [ "a" ]', 'R{"second"}=? [ S ]', 'P=? [ F P>0.5 [ X "a" ] & !"init" ]'])
    if kind != "ctmc":
        yield rng.choice([f"P{one}=? [ {stay} U<=3 {goal} ]", f'R{{"first"}}{one}=? [ C<=4 ]'])


@pytest.mark.parametrize("kind", KINDS)
def test_random_programs_keep_their_exact_values(tmp_path, kind):
    compared = smaller = 0
    for seed in range(14 * ROUNDS):
        rng = random.Random(seed)
        text = narrow(random_program(rng, kind, several_initial=seed % 4 == 1, counter=seed % 4 == 2))
        path = written(tmp_path, text)
        if explore(Search(compiled(path), OPTIONS)).model.states > 150:
            continue
        for query in queries(rng, kind):
            source, formula = read(path, query)
            quotient = Quotienting(source, formula).within(*AMPLE)
            assert values(quotient, formula) == values(source, formula), (seed, query)
            compared += 1
            smaller += quotient.explored.states < quotient.explored.quotient.states
    assert compared > 30 * ROUNDS
    assert smaller > compared / 4


@pytest.mark.parametrize("kind", KINDS)
def test_random_jani_programs_keep_their_states_and_values(tmp_path, kind):
    for seed in range(5 * ROUNDS):
        path = written(tmp_path, random_jani(random.Random(seed), kind))
        source, formula = read(path, 'R{"cost"}max=? [ C<=5 ]' if kind != "ctmc" else 'R{"cost"}=? [ S ]', exact=False)
        quotient, space = Quotienting(source, formula).within(*AMPLE), explore(Search(source.compiled, OPTIONS))
        found = quotient.explored.quotient
        assert (found.states, found.deadlocks) == (space.model.states, space.deadlocks)
        assert values(quotient, formula).pop() == pytest.approx(values(source, formula).pop(), rel=1e-11)


@pytest.mark.parametrize("query", ['Pmax=? [ !"a" U "b" ]', 'Pmin=? [ F "b" ]', 'R{"first"}max=? [ C<=3 ]'])
def test_small_budgets_give_what_one_large_one_gives(tmp_path, query):
    stops = 0
    for seed in range(3 * ROUNDS):
        source, formula = read(written(tmp_path, narrow(random_program(random.Random(seed), "mdp"))), query)
        search, budget = Quotienting(source, formula), 1000
        while not (quotient := search.within(budget, budget, 0)):
            budget, stops = budget * 1.1, stops + 1
        at_once = Quotienting(source, formula).within(*AMPLE)
        assert quotient.explored.states == at_once.explored.states
        assert values(quotient, formula) == values(at_once, formula)
    assert stops > 30


def counter(command, rest=""):
    return f"""dtmc module m x:[0..3]; y:[0..1];
    [] x<2 -> 0.5:(x'=x+1) + 0.5:(y'=1-y); [] x=3 -> true; {command} endmodule
    {rest or "rewards true : 1; endrewards"} label "goal" = x=3;"""


@pytest.mark.parametrize(
    "text",
    [
        counter("[] x=2 -> (x'=x+1+y);"),
        counter("[] x=2 -> (x'=3-y/2);"),
        counter("[] x=2 -> 0.5:(x'=3) + (0.5-y/1000):true;"),
        counter("[] x=2 -> (1+y):(x'=3) + -y:true;"),
        counter("[] x=2 -> 1/y:(x'=3);"),
        counter("[] x=2 & mod(1,y)=0 -> (x'=3);"),
        counter("[] x=2 -> (x'=3);", "rewards x=2 : 1/y; endrewards"),
        counter("[a] x=2 -> (x'=3);", "rewards [a] true : mod(1,y); endrewards"),
        counter("[a] x=2 -> (x'=3);", "module n z:[0..1]; [a] true -> (z'=2*y); endmodule rewards true:1; endrewards"),
    ],
)
def test_a_fault_is_left_to_the_explorer(tmp_path, text):
    source, formula = read(written(tmp_path, text), 'R=? [ F "goal" ]', exact=False)
    with pytest.raises(InputError, match="in the state"):
        values(source, formula)
    with pytest.raises(Unsuited):
        Quotienting(source, formula).within(*AMPLE)


@pytest.mark.parametrize(
    "command",
    [
        "[] x=2 -> (x'=3); [] x=3 -> (x'=x+1);",
        "[] x=2 -> 1:(x'=3) + 0:(x'=x+9);",
        "[] x=2 & (y=0 | 1/y>0) -> (x'=(y=0 ? 3 : 3/y));",
        "[] x=2 -> 0.499999:(x'=3) + 0.5:true;",
        "[] x=2 -> 1e-30:(x'=3) + (1-1e-30):(y'=1-y);",
        "[] x=2 -> (1/3+y*1e-25):(x'=3) + (2/3-y*1e-25):true;",
        "[] x=2 -> (x'=3); [] x=2 & y=1 -> true; [] x=2 & y=1 -> (x'=0);",
    ],
)
def test_what_is_no_fault_has_its_exact_value(tmp_path, command):
    source, formula = read(written(tmp_path, counter(command)), 'R=? [ F "goal" ]')
    assert values(Quotienting(source, formula).within(*AMPLE), formula) == values(source, formula)


def test_a_number_that_doubles_lack_is_left_to_the_explorer(tmp_path):
    factor = "[a] true -> 1e-110:({0}'=1) + (1-1e-110):true;"
    text = "dtmc " + " ".join(f"module m{name} {name}:[0..1]; {factor.format(name)} endmodule" for name in "xyz")
    source, formula = read(written(tmp_path, text), "P=? [ X x+y+z=3 ]", exact=False)
    with pytest.raises(Unsuited, match="range of doubles"):
        Quotienting(source, formula).within(*AMPLE)
