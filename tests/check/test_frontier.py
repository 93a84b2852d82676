"""Answers and bounds from a part of the model, against exact Storm on the whole and against closed forms."""

import json
import math
import os
import random
import signal
from fractions import Fraction
from types import SimpleNamespace

import pytest
import stormpy

from sgps_storm import InputError, LimitError, Limits, load, model_checking, preprocess
from sgps_storm.base import progress
from sgps_storm.base.errors import Bounds
from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.methods import frontier, horizon, projection
from sgps_storm.check.reading import read_property
from sgps_storm.check.task import Task, first_task
from sgps_storm.cli import supervisor
from sgps_storm.cli.main import main
from sgps_storm.plan import planner
from sgps_storm.plan.facts import Goal
from sgps_storm.solve.question import GivenUp
from tests.cli.test_command import run
from tests.explore.support import ROUNDS, written
from tests.oracles.chains import fraction, storm_values
from tests.oracles.programs import KINDS, random_program, storm_program

pytestmark = pytest.mark.filterwarnings("ignore::sgps_storm.SgpsWarning")

PATHS = ['F "a"', '!"b" U "a"', 'G !"a"', 'F ("a" & X F "b")', 'G F "a"', '(F G !"a") & (F "b")']
STEP_PATHS = ['F<=7 "a"', '!"b" U<=12 "a"', 'G<=9 !"a"', '!"b" U[3,8] "a"', '!"a" W[9,14] "b"', '"b" R[4,9] !"a"']
# From x=1, a walk that goes up with 1/3 ends in 0. One that is also lost with 1/4 does so with the probability RUIN.
WALK = """dtmc module m x:int init 1; lost:bool;
[] x>0 & !lost -> 1/2:(x'=x-1) + 1/4:(x'=x+1) + 1/4:(lost'=true); [] x=0 | lost -> true; endmodule"""
RUIN = 2 - math.sqrt(2)
# It ends in 0 with 2/3, and otherwise drifts away, which no part of the model shows.
DRIFT = "mdp module m x:int init 1; [] true -> 0.4:(x'=x-1) + 0.6:(x'=x+1); endmodule"
FAIR = """dtmc module m x:int init 1; y:int init 0;
[] true -> 1/4:(x'=x-1) + 1/4:(x'=x+1) + 1/4:(y'=y-1) + 1/4:(y'=y+1); endmodule rewards true: {}; endrewards"""


@pytest.fixture
def tiny_budgets(monkeypatch):
    for module, name in ((frontier, "_SOLVE"), (frontier, "_FIRST_BUDGET"), (horizon, "_SOLVE")):
        monkeypatch.setattr(module, name, 0)
    monkeypatch.setattr(horizon, "_FIRST_CUTOFF", 0.2)


def random_walk(rng, kind):
    """On a grid, with rare moves, traps, and choices that can wait for ever."""

    def update():
        name = rng.choice("xy")
        return rng.choice([*[f"({name}'=min({name}+1,7))"] * 4, f"({name}'=max({name}-1,0))", f"({name}'=0)", "true"])

    def guard():
        return f"{rng.choice(['x', 'y', 'mod(x+y,4)', 'mod(x*y,7)'])}{rng.choice(['<', '>', '!='])}{rng.randint(0, 6)}"

    def updates():
        weights = rng.choice([["1"], ["1/2", "1/2"], ["0.999", "0.001"], ["0.9", "0.0999999", "0.0000001"]])
        return " + ".join(f"{weight}:{update()}" for weight in weights)

    commands = [f"[c{number}] {guard()} -> {updates()};" for number in range(rng.randint(2, 5))]
    commands.append(f"[] true -> {rng.choice(['true', updates()])};")
    return f"""{kind} module m x:[0..7]; y:[0..7]; {" ".join(commands)} endmodule
    label "a" = x>{rng.randint(0, 5)} & {guard()}; label "b" = y={rng.randint(1, 7)} & {guard()};
    rewards {guard()}: x/2; [c0] true: {rng.randint(0, 2)}; endrewards"""


def exact_value(path, text):
    """On the whole model in rationals. Where Storm has the operator, it must agree."""
    found = model_checking(load(path, exact=True), text)[0]
    found = str(found).split()[0]
    if found == "inf":
        return math.inf
    if text[0] == "P" and not set("GXWR") & set(text):
        model = stormpy.build_model[stormpy.Rational](storm_program(path))
        assert storm_values(model, text)[0] == fraction(found)
    return fraction(found)


def task_for(path, text, **options):
    evaluator = Evaluator(load(path)._cache, Options(threads=1, **options))
    return first_task(evaluator, read_property(text, evaluator, None), Goal.VALUE, evaluator.initial)


def stages(kind, task):
    """The bounds after each turn of a rival, whose budgets start tiny; and its answer."""
    rival, seen = kind(task), []
    for power in range(2, 26):
        estimate = rival.advance(1 << power)
        seen += [task.race.bounds] * bool(task.race.bounds)
        if estimate:
            return seen, estimate
    raise AssertionError("a finite model is explored in the end")


def random_query(rng, kind, paths, measures):
    direction = rng.choice(["min", "max"]) if kind == "mdp" else ""
    if rng.random() < 0.3:
        return f"R{direction}=? [ {rng.choice(measures)} ]"
    return f"P{direction}=? [ {rng.choice(paths)} ]"


@pytest.mark.parametrize(
    ("method", "kinds", "paths", "measures"),
    [
        (frontier.FrontierRival, (*KINDS, "mdp"), PATHS, ['F "a"']),
        (horizon.HorizonRival, ("dtmc", "mdp"), STEP_PATHS, ["C<=6", "I=5"]),
    ],
)
def test_bounds_hold_at_every_stage(tmp_path, tiny_budgets, method, kinds, paths, measures):
    open_stages = 0
    for seed in range(32 * ROUNDS):
        rng = random.Random(seed)
        kind = kinds[seed % len(kinds)]
        path, text = written(tmp_path, random_walk(rng, kind)), random_query(rng, kind, paths, measures)
        expected = exact_value(path, text)
        seen, estimate = stages(method, task_for(path, text, merge_from=seed % 3 or None))
        for _, lower, upper in [*seen, (text, estimate.lower[0], estimate.upper[0])]:
            assert lower <= expected <= upper, (seed, text)
            open_stages += upper > 1.01 * lower
        assert estimate.values[0] == pytest.approx(float(expected), rel=1e-6, abs=0), (seed, text)
        assert text[0] == "R" or estimate.values[0] not in (0, 1) or estimate.values[0] == expected
    assert open_stages > (30 if method is frontier else 0)


def test_dead_ends_of_random_programs(tmp_path, tiny_budgets):
    """They have modules that synchronise, formulas, and updates of every form."""
    closed = 0
    for seed in range(30 * ROUNDS):
        rng = random.Random(seed)
        kind, goal = KINDS[seed % 3], f"x0={rng.randint(0, 2)} & {rng.choice(['b0', '!b0', 'g>0', 't=3', 'h'])}"
        path = written(tmp_path, random_program(rng, kind, counter=True))
        text = f"P{rng.choice(['min', 'max'])}=? [ {rng.choice(['F ({})', 'G !({})']).format(goal)} ]"
        expected, task = float(model_checking(load(path), text)[0]), task_for(path, text)
        rival = frontier.FrontierRival(task)
        estimate = rival.advance(1 << 21)
        _, lower, upper = task.race.bounds or (text, 0, 1)
        assert lower <= expected <= upper, seed
        assert not estimate or estimate.values[0] == pytest.approx(expected, rel=1e-6, abs=0), seed
        closed += rival._region.part().closed > 0
    assert closed >= 5


def test_thresholds_get_a_value_on_the_right_side(tmp_path, tiny_budgets):
    for seed in range(24 * ROUNDS):
        rng = random.Random(seed)
        path, direction = written(tmp_path, random_walk(rng, "mdp" if seed % 3 else "dtmc")), rng.choice(["min", "max"])
        formula, threshold = rng.choice(PATHS[:3]), Fraction(rng.choice(["0", "1", "0.31"]))
        expected = exact_value(path, f"P{direction}=? [ {formula} ]")
        estimate = stages(frontier.FrontierRival, task_for(path, f"P{direction}>={float(threshold)} [ {formula} ]"))[1]
        value = estimate.values[0]
        assert (value < threshold, value == threshold) == (expected < threshold, expected == threshold), seed
        assert estimate.lower[0] <= expected <= estimate.upper[0]


@pytest.mark.parametrize("threads", [1, 3])
def test_an_endless_walk_is_answered_alike_for_any_threads_and_order(tmp_path, threads):
    model = load(written(tmp_path, WALK))
    result = model_checking(model, "P=? [ F x=0 ]", threads=threads)
    assert result[0] == pytest.approx(RUIN, rel=1e-6)
    assert result[0] == model_checking(model, "P=? [ F x=0 ]", threads=2)[0]
    assert result.stats.frontier_states > 0
    assert model_checking(model, "P=? [ F x=0 ] - 0.58578", threads=threads)[0] == pytest.approx(RUIN - 0.58578)
    assert model_checking(model, "P>=1 [ F x=0 ]", threads=threads)[0] is False


def test_other_goals_and_states_get_the_whole_model(tmp_path, monkeypatch):
    monkeypatch.setattr(
        planner, "RIVALS", [row._replace(start=1) for row in planner.RIVALS if row.method == "frontier"]
    )
    text = """mdp module m x:[0..60]; y:[0..60];
    [go] x<60 -> 1/2:(x'=x+1) + 1/2:true; [stray] y<60 -> 1/2:(y'=y+1) + 1/2:(x'=0); endmodule"""
    path, query = written(tmp_path, text), "Pmax=? [ F x=3 & y=0 ]"
    result = model_checking(load(path), query)
    assert (result[0], result.stats.frontier_states > 0) == (1, True)
    assert [result[state] for state in range(61 * 61)].count(1) == 4
    assert model_checking(result.induced, "P=? [ F x=3 & y=0 ]")[0] == 1
    assert model_checking(load(path, exact=True), query).stats.frontier_states == 0
    assert preprocess(load(path), query).stats.frontier_states == 0


def test_a_value_that_rounds_to_one_is_not_one(tmp_path):
    text = """dtmc module m x:int init 0; won:bool; [] !won & x<200 -> 1/2:(won'=true) + 1/2:(x'=x+1);
    [] x>=200 -> (x'=x+1); endmodule"""
    model, limits = load(written(tmp_path, text)), Limits(unbounded_states=1000)
    assert 1 - 1e-6 < model_checking(model, "P=? [ F won ]", limits=limits)[0] < 1
    with pytest.raises(LimitError, match="proven so far"):
        model_checking(model, "P>=1 [ F won ]", limits=limits)


@pytest.mark.parametrize("declared", ["int", "[0..600000]"])
def test_a_value_that_may_be_one_waits_for_the_whole_model_until_a_limit(tmp_path, declared):
    text = f"""dtmc module m x:{declared}; won:bool;
    [] !won & x<600000 -> 1/2:(won'=true)&(x'=0) + 1/2:(x'=x+1); [] x=600000 -> (won'=true); endmodule"""
    path = written(tmp_path, text)
    assert model_checking(load(path), "P=? [ F won ]")[0] == 1
    assert 1 - 1e-6 < model_checking(load(path), "P=? [ F won ]", limits=Limits(product_states=50_000))[0] < 1


def test_one_of_many_processes_wins_surely(tmp_path):
    module = "module m{0} x{0}:[0..9]; [] x{0}<9 -> 1/2:(x{0}'=mod(x{0}+{0},9)) + 1/2:(x{0}'=x{0}+1); endmodule"
    path = written(tmp_path, "mdp " + " ".join(module.format(number) for number in range(1, 16)))
    done = run("check", path, "--prop", "Pmax=? [ F x7=9 & x12=9 ]")
    assert "value    1\n" in done.stdout
    assert "only a part" in done.stdout


def test_a_grid_on_which_the_optimistic_policy_roams_is_answered_in_few_turns(tmp_path):
    """A run ends with at least 1/20 in each step and drifts slowly, so the far edge adds less than the precision."""
    text = """mdp const N={}; module m x:[0..N] init 3; y:[0..N]; l:bool;
    [] !l & x>0 -> 0.4:(x'=x-1) + 0.5:(x'=min(x+1,N)) + 0.1:(l'=true);
    [] !l & x>0 -> 0.3:(y'=min(y+1,N)) + 0.3:(x'=x-1)&(y'=max(y-1,0)) + 0.35:(x'=min(x+1+mod(y,2),N)) + 0.05:(l'=true);
    endmodule"""
    query = "Pmax=? [ F x=0 ]"
    expected = float(model_checking(load(written(tmp_path, text.format(60))), query)[0])
    rival = frontier.FrontierRival(task_for(written(tmp_path, text.format(1500)), query))
    estimate = [rival.advance(1 << power) for power in range(17, 23)][-1]
    assert estimate.values[0] == pytest.approx(expected, rel=1e-6)


def test_step_bounds_on_endless_models(tmp_path):
    model = load(written(tmp_path, FAIR.format("x*x+y*y")))
    assert model_checking(model, "R=? [ I=20 ]")[0] == pytest.approx(21, rel=1e-12)
    assert model_checking(model, "R=? [ C<=20 ]")[0] == pytest.approx(210, rel=1e-12)
    assert model_checking(model, "P=? [ F<=9 x=10 ]")[0] == pytest.approx(4.0**-9, rel=1e-12)
    for steps in (12, 3, 40):
        assert model_checking(model, f"R=? [ I={steps} ]")[0] == pytest.approx(steps + 1, rel=1e-12)
    far = model_checking(load(written(tmp_path, WALK)), "P=? [ F<=1000000000 x=0 ]")
    assert far[0] == pytest.approx(RUIN, rel=1e-6)


def test_a_weak_until_with_a_lower_bound_has_its_bounds_in_order(tmp_path, tiny_budgets):
    """It holds in the runs that meet neither operand before the lower bound, so also in all that end in 0 by then."""
    path, text = written(tmp_path, WALK), "P=? [ x>0 W[900,1000] x<0 ]"
    seen, estimate = stages(horizon.HorizonRival, task_for(path, text))
    assert len(seen) > 1
    assert all(lower <= 1 <= upper for _, lower, upper in seen)
    assert estimate.values[0] == pytest.approx(1, rel=1e-6)


def test_a_fault_that_the_mass_reaches_is_reported(tmp_path):
    text = WALK.replace("lost:bool;", "lost:bool; z:[0..1]; [] x=9 -> (z'=z+1);")
    with pytest.raises(InputError, match="out of its range"):
        stages(frontier.FrontierRival, task_for(written(tmp_path, text), "P=? [ F x=0 ]"))


def test_a_limit_gives_the_bounds_so_far(tmp_path):
    path, limits = written(tmp_path, FAIR.format("1")), Limits(unbounded_states=2000)
    with pytest.raises(LimitError, match=r"seems endless.*no value.*lies between 0\.\d+ and 1\.") as caught:
        model_checking(load(path), "P=? [ F x=0 & y=0 ]", limits=limits)
    assert caught.value.limit == "unbounded_states"
    assert 0.25 < caught.value.bounds.lower < caught.value.bounds.upper == 1
    done = run("check", path, "--prop", "R=? [ F x=0 ]", "--max-unbounded-states", 2000, "--json")
    (result,) = json.loads(done.stdout)["results"]
    assert (done.returncode, "value" in result, result["so_far"]["upper"]) == (3, False, "inf")
    assert result["so_far"]["lower"] > 10
    assert "is at least" in done.stderr


@pytest.fixture
def full_memory(monkeypatch):
    """It is full once the plain exploration has given the frontier a turn."""
    checkpoint = progress.checkpoint

    def starving(transitions):
        checkpoint(transitions)
        if transitions >= 1 << 17:
            raise MemoryError

    monkeypatch.setattr(progress, "checkpoint", starving)


def test_a_full_memory_gives_the_bounds_so_far(tmp_path, full_memory):
    with pytest.raises(LimitError, match=r"memory.*lies between 0\.666666\d+ and 1\.") as caught:
        model_checking(load(written(tmp_path, DRIFT)), "Pmax=? [ F x=0 ]")
    assert caught.value.bounds.lower <= Fraction(2, 3)


def test_a_frontier_that_lacked_the_memory_gives_the_same_answer_once_it_is_free(tmp_path, monkeypatch, request):
    path, query = written(tmp_path, WALK.replace("dtmc", "mdp")), "Pmax=? [ F x=0 ]"
    expected, advance, failures = model_checking(load(path), query)[0], frontier.FrontierRival.advance, [MemoryError]

    def starved(rival, transitions):
        if failures:
            raise failures.pop()
        return advance(rival, transitions)

    monkeypatch.setattr(frontier.FrontierRival, "advance", starved)
    request.getfixturevalue("full_memory")
    assert model_checking(load(path), query)[0] == expected == pytest.approx(RUIN, rel=1e-6)
    assert not failures


def test_a_timeout_gives_the_bounds_so_far(tmp_path, monkeypatch, capsys):
    """The supervisor's clock jumps when it hears of bounds."""
    note, clock = supervisor._Watch.note, SimpleNamespace(monotonic=lambda: 0)

    def noting(watch, message):
        note(watch, message)
        if watch.bounds:
            clock.monotonic = lambda: 61
            watch.tick()

    monkeypatch.setattr(supervisor, "time", clock)
    monkeypatch.setattr(supervisor._Watch, "note", noting)
    status = main(["check", str(written(tmp_path, DRIFT)), "--prop", "Pmax=? [ F x=0 ]", "--timeout", "60", "--json"])
    (result,) = json.loads(capsys.readouterr().out)["results"]
    assert (status, "value" in result, result["error"].startswith("timed out after 60 s")) == (3, False, True)
    assert 0 < result["so_far"]["lower"] <= Fraction(2, 3) < result["so_far"]["upper"] == 1


def test_a_reward_is_compared_by_its_lower_bound(tmp_path):
    assert model_checking(load(written(tmp_path, FAIR.format("1"))), "R>20 [ F x=0 ]")[0] is True


def test_a_supervisor_that_stops_the_work_knows_the_bounds(capsys):
    def work():
        supervisor.leave_word(supervisor.Standing(open_headings=[{"property": "p"}]))
        progress.reached(Bounds("q", 1 / 3, 2 / 3))
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(LimitError, match=r"q lies between 0\.333333333 and 0\.666666667\."):
        supervisor.supervised(work, None)
    assert json.loads(capsys.readouterr().out)["results"][0]["so_far"] == {"query": "q", "lower": 1 / 3, "upper": 2 / 3}


def test_a_reward_that_may_be_negative_gets_no_bound(tmp_path):
    with pytest.raises(GivenUp, match="negative"):
        frontier.FrontierRival(task_for(written(tmp_path, FAIR.format("x>1000 ? -1e9 : 1")), "R=? [ F x=0 ]"))


def test_a_region_that_is_never_solved_does_not_hold_up_the_plain_exploration(tmp_path, monkeypatch):
    attempts = []

    def endless(*arguments):
        attempts.append(arguments)
        for _ in range(10**6):
            progress.poll()
        raise AssertionError("The solver was not stopped.")

    monkeypatch.setattr(Task, "about", lambda *_: SimpleNamespace(run=endless))
    text = """mdp module m x : [0..150000] init 1;
        [] x>0 & x<150000 -> 0.75 : (x'=x+1) + 0.25 : (x'=x-1); [] x=0 | x=150000 -> true; endmodule"""
    result = model_checking(load(written(tmp_path, text)), "Pmax=? [ F x=0 ]", only_initial_states=True)
    assert attempts
    assert result.get_value(0) == pytest.approx(1 / 3, rel=1e-6)


def test_a_projection_that_is_slow_to_solve_waits_for_its_next_turn(tmp_path, monkeypatch):
    def endless():
        for _ in range(10**6):
            progress.poll()
        raise AssertionError("The solver was not stopped.")

    text = """ctmc module m x : [0..1000000] init 1;
        [] x>0 & x<1000000 -> 1 : (x'=x+1) + 3 : (x'=x-1); [] x=1 -> 2 : (x'=1000000); endmodule"""
    rival = projection.ProjectionRival(task_for(written(tmp_path, text), "P=? [ F>=1 x=0 ]"))
    with monkeypatch.context() as patch:
        patch.setattr(Task, "about", lambda *_: SimpleNamespace(run=endless))
        assert rival.advance(2**24) is None
    # From x=2, the walk all but surely comes back.
    assert rival.advance(2**25).values[0] == pytest.approx(3 / 5, rel=1e-6)


def test_a_region_that_gains_nothing_lags_far_behind_slices(tmp_path, monkeypatch):
    monkeypatch.setattr(frontier, "_IDLE_BESIDE_SLICES", 1 << 10)
    text = """dtmc module m x : [0..20000]; won : bool;
        [] x<19999 -> (x'=x+1); [] x=19999 -> 0.25 : (x'=x+1) & (won'=true) + 0.75 : (x'=x+1);
        [] x=20000 -> true; endmodule"""
    rival = frontier.FrontierRival(task_for(written(tmp_path, text), "P=? [ x<20000 U won ]"))
    power = next(power for power in range(20, 40) if rival.advance(1 << power))
    assert 27 <= power <= 30
    assert rival.advance(1 << power).values[0] == pytest.approx(0.25, rel=1e-12)
    # Once a limit has ended the slices, it has nothing to wait for.
    rival = frontier.FrontierRival(task := task_for(written(tmp_path, text), "P=? [ x<20000 U won ]"))
    assert not any(rival.advance(1 << power) for power in range(20, 24))
    task.race.is_up_to_rivals = True
    assert rival.advance(1 << 25).values[0] == pytest.approx(0.25, rel=1e-12)
