"""What a planner does with an MDP at the command line."""

import csv
import json

import pytest

import sgps_storm
from tests.cli.test_command import results, run
from tests.formats.samples import MDP_DRN
from tests.oracles.close import close

COURIER = """mdp
const int DOOR = 2;
module courier
  x : [0..3];
  state : bool;
  [walk] x < DOOR -> 0.9 : (x'=x+1) + 0.1 : true;
  [jump] x = 0 -> 0.6 : (x'=DOOR) + 0.4 : (x'=3);
  [] x = DOOR -> (x'=0);
  [] x = 3 -> true;
endmodule
label "door" = x = DOOR;
label "ditch" = x = 3;
rewards "time" true : 1; endrewards
rewards "jumps" [jump] true : 1; endrewards
"""
DOOR = ["--prop", 'Pmax=? [ F "door" ]']


@pytest.fixture
def model(tmp_path):
    (tmp_path / "m.prism").write_text(COURIER)
    return tmp_path / "m.prism"


def table(path):
    with open(path, newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize(("name", "flags"), [("c.drn", []), ("c.umb", ["--exact"]), ("c.tra", ["--builder=storm"])])
def test_the_policy_and_its_chain_go_on_past_the_goal(model, name, flags):
    policy, chain = model.with_name("p.csv"), model.with_name(name)
    (result,) = results(model, *DOOR, "--policy", policy, "--induced", chain, *flags)
    assert (result["value"], result["policy"], result["induced"]) == (1, str(policy), str(chain))
    assert table(policy) == [
        ["state", "x", "variable state", "choice", "action"],
        ["0", "0", "false", "0", "walk"],
        ["1", "1", "false", "0", "walk"],
        ["2", "2", "false", "0", "courier, line 8"],
    ]
    asked = ('R{"time"}=? [ F x=2 ]', 'S=? [ "door" ]', 'P=? [ F "ditch" ]', 'R{"jumps"}=? [ C ]')
    found = results(chain, *(f"--prop={text}" for text in asked))
    assert [each["value"] for each in found] == close([20 / 9, 9 / 29, 0, 0])


def test_the_induced_chain_knows_the_names_of_its_program(model):
    result = sgps_storm.model_checking(sgps_storm.load(model), 'Pmin=? [ G !"ditch" ]')
    assert result.policy.columns["action"][0] == "jump"
    assert sgps_storm.model_checking(result.induced, "P=? [ X x=DOOR ]").get_value(0) == close(0.6)
    assert sgps_storm.model_checking(result.induced, 'R{"jumps"}=? [ C ]').get_value(0) == close(2.5)
    result.induced.write(model.with_name("c.drn"))
    assert sgps_storm.load(model.with_name("c.drn")).nr_states == len(result.policy) == 3


def test_ltl_asks_for_both_optima_unless_one_is_picked(model):
    found = results(model, "--ltl", "F door & F ditch")
    assert [each["property"][:4] for each in found] == ["Pmin", "Pmax"]
    assert [each["value"] for each in found] == [0, 1]
    results(model, "--ltl", "F door & F ditch", "--optimum=max", "--policy", model.with_name("p.csv"))
    header, *rows = table(model.with_name("p.csv"))
    assert "automaton" in header
    assert [row[-1] for row in rows if row[1] == "0"][:2] == ["walk", "jump"]


def test_an_action_is_never_a_formula(tmp_path):
    (tmp_path / "m.drn").write_text(MDP_DRN.replace("action left", 'action =1+"2",3'))
    results(tmp_path / "m.drn", "--prop", 'Pmax=? [ F "goal" ]', "--policy", tmp_path / "p.csv")
    assert table(tmp_path / "p.csv")[1] == ["0", "0", '\'=1+"2",3']


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--prop", 'P=? [ F "door" ]'], "Ask for min or max"),
        (["--ltl", "F door", "--policy", "p.csv"], "--optimum"),
        (["--prop", 'Tmax=? [ F "door" || F "door" ]', "--policy", "p.csv"], "no policy: Storm answers"),
        (["--prop", 'E [ F "door" ]', "--policy", "p.csv"], "not a single query"),
        ([*DOOR, "--policy", "m.prism"], "overwrite the input"),
        ([*DOOR, "--policy", "c.lab", "--induced", "c.tra"], "would both write"),
        ([*DOOR, "--induced", "c.pdf"], "must end in"),
    ],
)
def test_refusals_write_nothing(model, arguments, message):
    done = run("check", model.name, *arguments, cwd=model.parent)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
    assert [path.name for path in model.parent.iterdir()] == [model.name]


def test_a_front_with_a_long_run_average(model):
    pareto = 'multi(LRAmax=? [ !"ditch" ], Pmax=? [ F "ditch" ])'
    (curve,) = results(model, "--prop", pareto)
    assert sorted([round(each, 3) for each in point] for point in curve["pareto"]) == [[0, 1], [1, 0]]
    assert curve["pareto_gap"] < 1e-9
    assert "2 Pareto-optimal points" in run("check", model, "--prop", pareto).stdout


def test_reduce_and_explain(model):
    output = model.with_name("r.tra")
    done = run("reduce", model, "--prop", 'R{"time"}min=? [ F "door" | "ditch" ]', "--keep", "x=1", "-o", output)
    assert done.stdout == 'R{"reward"}min=? [ F "accept" ]\n'
    assert results(output, "--prop", done.stdout)[0]["value"] == 1
    assert "[jump]" in run("explain", model, "--prop", 'Pmin=? [ !"ditch" U "door" ]').stdout
    assert "[jump]" in run("explain", model, "--prop", 'R{"time"}min=? [ F "door" | "ditch" ]').stdout
    run("explain", model, *DOOR, "-o", model.with_name("e.json"))
    steps = json.loads(model.with_name("e.json").read_text())["runs"]["satisfied"]["continuation"]["steps"]
    assert [step["action"] for step in steps] == ["walk", "walk"]


def test_an_automaton_file(model):
    header = 'HOA: v1 States: 1 Start: 0 AP: 2 "door" "ditch" Acceptance: 2 Inf(0) & Fin(1)'
    model.with_name("a.hoa").write_text(f"{header} --BODY-- State: 0 [0&!1] 0 {{0}} [1] 0 {{1}} [!0&!1] 0 --END--")
    assert [each["value"] for each in results(model, "--hoa", model.with_name("a.hoa"))] == [0, 1]


def test_a_threshold_holds_under_every_policy_and_a_tie_is_settled(model):
    asked = ('P>=0.6 [ F "door" ]', 'P>0.6 [ F "door" ]', 'P<1 [ F "door" ]', 'Pmax>0.6 [ F "door" ]')
    done = run("check", model, *(f"--prop={text}" for text in asked), "--json")
    assert ([each["value"] for each in json.loads(done.stdout)["results"]], done.stderr) == (
        [True, False, False, True],
        "",
    )
