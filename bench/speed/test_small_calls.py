"""A repeated check of a small built model, against stormpy in one process. Its weights change between the calls."""

from statistics import median
from time import perf_counter
from typing import NamedTuple

import pytest
import stormpy
import stormpy.pars

import sgps_storm
from bench.speed.cases import MODELS

DIE = """dtmc
const double p;
module die
    s : [0..7]; d : [0..6];
    [] s=0 -> p : (s'=1) + 1-p : (s'=2);
    [] s=1 -> p : (s'=3) + 1-p : (s'=4);
    [] s=2 -> p : (s'=5) + 1-p : (s'=6);
    [] s=3 -> p : (s'=1) + 1-p : (s'=7) & (d'=1);
    [] s=4 -> p : (s'=7) & (d'=2) + 1-p : (s'=7) & (d'=3);
    [] s=5 -> p : (s'=7) & (d'=4) + 1-p : (s'=7) & (d'=5);
    [] s=6 -> p : (s'=2) + 1-p : (s'=7) & (d'=6);
    [] s=7 -> true;
endmodule
label "six" = d=6;
label "done" = s=7;
rewards "flips" s<7 : 1; endrewards
"""
QUEUES = """ctmc
const int N;
module queues
    a : [0..N] init 1; b : [0..N];
    [] a<N -> 2 : (a'=a+1);
    [] a>0 & b<N -> 2.5 : (a'=a-1) & (b'=b+1);
    [] b>0 -> 2.2 : (b'=b-1);
endmodule
label "full" = a=N;
label "empty" = a+b=0;
rewards "waiting" true : a+b; endrewards
"""
GRID = """mdp
const int N;
module robot
    x : [0..N]; y : [0..N];
    [east]  x<N -> 0.8 : (x'=x+1) + 0.1 : (y'=min(y+1, N)) + 0.1 : (y'=max(y-1, 0));
    [north] y<N -> 0.8 : (y'=y+1) + 0.1 : (x'=min(x+1, N)) + 0.1 : (x'=max(x-1, 0));
    [stay]  x=N & y=N -> true;
endmodule
label "goal" = x=N & y=N;
label "hole" = mod(3*x + 5*y, 11)=2 & x+y<2*N;
rewards "moves" true : 1; endrewards
"""
BRP, CROWDS = ((MODELS / f"{name}.prism").read_text() for name in ("brp", "crowds"))
ROUNDS = 101


class Call(NamedTuple):
    program: str
    constants: str
    text: str
    reads_all: bool = False


CALLS = {
    "die": Call(DIE, "p=0.5", 'P=? [ F "six" ]'),
    "die, instantiated": Call(DIE, "", 'P=? [ F "six" ]'),
    "die, threshold": Call(DIE, "p=0.5", 'P<0.2 [ F "six" ]'),
    "die, reward": Call(DIE, "p=0.5", 'R=? [ F "done" ]'),
    "die, steps": Call(DIE, "p=0.5", 'P=? [ F<=10 "six" ]'),
    "queues, small": Call(QUEUES, "N=3", 'P=? [ !"empty" U "full" ]'),
    "queues, small, time": Call(QUEUES, "N=3", 'P=? [ F<=2 "full" ]'),
    "grid, small": Call(GRID, "N=3", 'Pmax=? [ !"hole" U "goal" ]'),
    "grid, small, reward": Call(GRID, "N=3", 'Rmin=? [ F "goal" ]'),
    "brp, small": Call(BRP, "N=16,MAX=2", 'P=? [ F "error" ]'),
    "brp": Call(BRP, "N=64,MAX=5", 'P=? [ F "error" ]'),
    "brp, all values": Call(BRP, "N=64,MAX=5", 'P=? [ F "uncertain" ]', reads_all=True),
    "brp, steps": Call(BRP, "N=64,MAX=5", 'P=? [ F<=100 "error" ]'),
    "crowds": Call(CROWDS, "TotalRuns=3,CrowdSize=5", 'P=? [ F "positive_0" ]'),
    "queues": Call(QUEUES, "N=31", 'P=? [ !"empty" U "full" ]'),
    "grid": Call(GRID, "N=40", 'Pmax=? [ !"hole" U "goal" ]'),
    "grid, reward": Call(GRID, "N=40", 'Rmin=? [ F "goal" ]'),
}


def models_of(call, path):
    """One model after another: from the instantiator if a constant is open, and else one that is changed in place."""
    path.write_text(call.program)
    program = stormpy.parse_prism_program(path, prism_compatibility=True)
    if not call.constants:
        parametric = stormpy.build_model[stormpy.RationalFunction](program)
        (parameter,) = parametric.collect_probability_parameters()
        instantiator = stormpy.pars.ModelInstantiator(parametric)
        for turn in range(ROUNDS):
            yield instantiator.instantiate({parameter: stormpy.RationalFunctionCoefficient(f"{200 + turn}/500")})
        return
    model = stormpy.build_model(stormpy.instantiate_constants(program, call.constants)[0])
    rows = map(model.transition_matrix.get_row, range(model.transition_matrix.nr_rows))
    first, second, *_ = next(row for row in rows if len(row) > 1)
    for _ in range(ROUNDS):
        first.value, second.value = first.value - first.value / 1024, second.value + first.value / 1024
        yield model


def timed(check, model, prop, reads_all):
    initial, start = model.initial_states[0], perf_counter()
    result = check(model, prop, only_initial_states=not reads_all)
    if reads_all:
        value = result.get_value_vector()[initial]
    else:
        value = result[initial] if result.is_qualitative() else result.get_value(initial)
    return perf_counter() - start, value


@pytest.mark.parametrize("name", CALLS)
def test_a_repeated_call(note, tmp_path, name):
    call, ours, storm = CALLS[name], [], []
    prop = stormpy.parse_property(call.text)
    for model in models_of(call, tmp_path / "model.prism"):
        ours.append(timed(sgps_storm.model_checking, model, prop, call.reads_all))
        storm.append(timed(stormpy.model_checking, model, prop, call.reads_all))
    (our_times, our_values), (storm_times, storm_values) = zip(*ours, strict=True), zip(*storm, strict=True)
    assert our_values == pytest.approx(storm_values, rel=2e-6, abs=0)
    note("calls", name, ours=median(our_times), storm=median(storm_times), states=model.nr_states)
