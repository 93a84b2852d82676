"""The cases of field.toml: from the file to the answer, and then each part of that on its own."""

import tomllib
from pathlib import Path
from statistics import median
from time import perf_counter

import pytest

import sgps_storm
from bench.common.checkout import find
from bench.speed.cases import MODELS, built
from bench.speed.processes import compare, our_run
from bench.speed.storm_settings import attempt
from bench.speed.stormpy_script import parsed
from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.reading import read_property
from sgps_storm.check.task import tasks
from sgps_storm.plan.facts import Goal
from sgps_storm.plan.query import classify

FIELD = tomllib.loads(Path(__file__).with_name("field.toml").read_text())
_UNSOUND_SECONDS = 60


def located(case, checkout):
    if "qcomp" in case and checkout:
        return str(find(Path(checkout), case["qcomp"])), case["property"]
    if "own" not in case:
        pytest.skip("needs a checkout of QComp: make bench QCOMP=FOLDER")
    return str(MODELS / case["own"]), case.get("own_property", case["property"])


def seconds_of(work, prepare=lambda: None):
    """The median of up to nine, or one if that takes long."""
    times = []
    while len(times) < 9 and sum(times) < (3 if len(times) < 3 else 1):
        argument, start = prepare(), perf_counter()
        result = work(argument)
        times.append(perf_counter() - start)
        del result, argument
    return median(times)


def is_ltl(text):
    return text.count("(F") + text.count("(G") > 1


def explored(model, text):
    """The states that Storm's builder would keep for the property. For LTL that is the model, not the product."""
    evaluator = Evaluator(model._cache, Options())
    if is_ltl(text):
        return evaluator.whole().model
    formula = read_property(text, evaluator, None)
    query = classify(formula.operand if hasattr(formula, "states") else formula, evaluator.traits)
    evaluator.expect(query.formula)
    return list(tasks(evaluator, query, Goal.VALUE, evaluator.initial))[-1].explored.model


@pytest.mark.parametrize("name", FIELD)
def test_field(benchmark, note, pytestconfig, name):
    built.cache_clear()
    case, checkout = FIELD[name], pytestconfig.getoption("--qcomp")
    (path, text), constants = located(case, checkout), case["constants"]
    tolerance = case.get("tolerance", 1e-5 if name == "tandem_customers" else 2e-6)
    figures = compare(benchmark, path, constants, text, case.get("value"), tolerance)
    figures |= {"group": case["group"], "counts": not (checkout and case.get("extra"))}
    figures["explore"] = seconds_of(lambda _: explored(sgps_storm.load(path, constants), text))
    program, prop = parsed(path, constants, text)
    figures["build_model"] = seconds_of(lambda _: sgps_storm.build_model(program, [prop]))
    model = sgps_storm.build_model(program, [prop])
    figures["check"] = seconds_of(lambda _: sgps_storm.model_checking(model, prop, only_initial_states=True))
    figures["is_ltl"] = is_ltl(text)
    if text.startswith("S=?") or text.endswith("[ S ]"):
        figures["unsound"] = (attempt("fresh", model, prop, _UNSOUND_SECONDS, 1) or [_UNSOUND_SECONDS])[0]
    note("field", name, **figures)


@pytest.mark.parametrize(
    "name", ["nand_medium", "crowds", "embedded_danger", "cluster_steady", "workshop_steady", "robot_mission"]
)
def test_derivatives_beside_a_check(note, pytestconfig, name):
    (path, text), constants = located(FIELD[name], pytestconfig.getoption("--qcomp")), FIELD[name]["constants"]
    checks, whatifs = ([our_run(path, constants, text, command=each) for _ in range(3)] for each in ("check", "whatif"))
    assert whatifs[0][0]["value"] == pytest.approx(checks[0][0]["value"], rel=2e-6, abs=0)
    check, ours = (median(each[1] for each in runs) for runs in (checks, whatifs))
    note("derivatives", name, check=check, ours=ours, constants=len(whatifs[0][0]["derivatives"]))
