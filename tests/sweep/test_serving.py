"""What the warm process shares between jobs, seen from inside it."""

import itertools
import math
from pathlib import Path

import pytest

from sgps_storm.cli.serving import Server
from sgps_storm.explore.space import Exploration, Space
from sgps_storm.linear.stepping.steps import Runs
from sgps_storm.sweep.job import Quota, unpack
from sgps_storm.sweep.plan import Grid, plan
from tests.oracles.close import close
from tests.sweep.support import COIN, WON

REWARDS = 'rewards "throws" heads<N & !tails : 1; endrewards rewards "stake" heads=0 & !tails : 3*p; endrewards'


@pytest.fixture
def explored(monkeypatch):
    """For each exploration but those in slices, whether it goes on past a verdict."""
    seen, explore = [], Exploration.__init__
    monkeypatch.setattr(
        Exploration, "__init__", lambda *given: (seen.append(not given[1].observer), explore(*given))[1]
    )
    return seen


@pytest.fixture
def served(coin, monkeypatch):
    def values(model, constants, properties):
        coin.write_text(model)
        checks, server = plan([Grid(models=["coin.prism"], properties=properties, constants=constants)]), Server()
        unpack(checks[0].job.files.contents, Path("job"))
        monkeypatch.chdir("job")
        replies = [server.reply(check.job.order(Quota())) for check in checks]
        return [reply.output["results"][0]["value"] if reply.output else reply.message for reply in replies]

    return values


@pytest.mark.parametrize("measure", ["F (tails | heads=N)", "C<=9"])
def test_properties_that_take_turns_share_one_graph(served, explored, measure):
    properties = [WON, *(f'R{{"{name}"}}=? [ {measure} ]' for name in ("throws", "stake"))]
    values = served(COIN + REWARDS, "N=2,p=0.1:0.1:0.9", properties)
    assert values == close([value for p in (n / 10 for n in range(1, 10)) for value in (p * p, 1 + p, 3 * p)])
    assert 1 <= len(explored) <= 3


def test_a_fault_past_every_verdict_costs_no_row_and_is_met_once(served, explored):
    faulty = COIN.replace("heads<N & !tails", "!tails").replace("heads=N | tails", "tails")
    values = served(faulty, "N=3,p=0.5:0.25:0.75", [f"P=? [ F heads={count} ]" for count in (1, 2, 3)])
    assert values == close([p**count for p in (0.5, 0.75) for count in (1, 2, 3)])
    assert sum(explored) == 1


def test_a_fault_in_the_rewards_of_one_property_costs_no_other(served):
    model = COIN + 'rewards "odd" true : 1/(p-0.5)/(p-0.5); endrewards'
    values = served(model, "N=1,p=0.25,p=0.75,p=0.5", [WON, 'R{"odd"}=? [ C<=1 ]'])
    assert values[:5] == close([0.25, 16, 0.75, 16, 0.5])
    assert "coin.prism" in values[5]


WAIT = """dtmc
const double p;
const double half = p/2;
const int goal;
const double wage;
const int k;
module wait
  x : [0..2];
  [] x=0 -> half : (x'=1) + half : (x'=2) + 1-p : true;
  [] x=1 -> true;
endmodule
label "done" = x>=goal;
rewards x=0 : wage; endrewards
"""


def test_a_sweep_over_a_bound_takes_one_pass_for_each_model(served, monkeypatch):
    passes, start = [], Runs.__init__
    monkeypatch.setattr(Runs, "__init__", lambda *given: passes.append(start(*given)))
    # Fewer steps would be taken anew for each point, which is quicker than a shared pass.
    values = served(WAIT, "k=70001:70005,p=1e-5,p=2e-5,goal=1:2,wage=1:2", ['P=? [ F<=k "done" ]', "R=? [ C<=k ]"])
    points = itertools.product(range(70001, 70006), (1e-5, 2e-5), (1, 2), (1, 2))
    left = [-math.expm1(k * math.log1p(-p)) * share for k, p, goal, wage in points for share in (1 / goal, wage / p)]
    assert values == close(left)
    assert len(passes) == 16


def test_the_later_points_of_a_curve_do_not_touch_the_model(served, monkeypatch):
    weighed, under = [], Space.under
    monkeypatch.setattr(Space, "under", lambda *given: (weighed.append(1), under(*given))[1])
    walk = "dtmc module m x:[0..5000]; [] x<5000 -> 0.5:(x'=x+1) + 0.5:true; endmodule rewards true:1; endrewards"
    assert served(walk, "k=1001:1020", ["R=? [ C<=k ]"]) == close(list(range(1001, 1021)))
    assert len(weighed) <= 2
