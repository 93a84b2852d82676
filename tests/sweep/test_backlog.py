from sgps_storm.sweep.backlog import Backlog
from sgps_storm.sweep.job import Outcome, Quota, Status
from sgps_storm.sweep.plan import Grid, plan
from tests.sweep.support import WON


def test_a_worker_keeps_to_its_graph_and_then_helps_with_another(coin):
    jobs = [check.job for check in plan([Grid(models=["coin.prism"], properties=[WON], constants="p=1:3,N=1:3")])]
    backlog, last, taken = Backlog(jobs), {}, {"a": [], "b": []}
    for worker in "abababaaa":
        job = last[worker] = backlog.take(last.get(worker))
        backlog.learn(job, Outcome(Status.OK, Quota(), {"shaping": ["N"], "parameters": ["N", "p"]}))
        taken[worker].append(job.point.constants["N"] + job.point.constants["p"])
    assert not backlog
    assert taken == {"a": ["11", "12", "13", "31", "32", "33"], "b": ["21", "22", "23"]}


def test_within_a_graph_a_worker_keeps_to_its_curve(coin):
    grid = Grid(models=["coin.prism"], properties=["P=? [ F<=k false ]"], constants="k=1:3,p=1:2,N=1")
    backlog, last, taken = Backlog(check.job for check in plan([grid])), {}, {"a": [], "b": []}
    for worker in "ababab":
        job = last[worker] = backlog.take(last.get(worker))
        backlog.learn(job, Outcome(Status.OK, Quota(), {"shaping": ["N"], "parameters": ["N", "p"]}))
        taken[worker].append(job.point.constants["p"] + job.point.constants["k"])
    assert taken == {"a": ["11", "12", "13"], "b": ["21", "22", "23"]}
