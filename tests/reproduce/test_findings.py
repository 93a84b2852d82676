"""Verdicts, marks and the cross-check, on measurements that are made up so that the right reading is known."""

import csv
import io
from dataclasses import replace

import pytest

from bench.reproduce import cross_check, render
from bench.reproduce.experiments import NONE, NONE_BISIM, PAPER, STORM, Study
from bench.reproduce.findings import Findings
from bench.reproduce.report import write_report
from bench.reproduce.suite import PROFILES, load_suite
from bench.reproduce.tables import DIFFERENCE, ERASED, Cell, table
from bench.reproduce.verdicts import Grade, all_verdicts
from sgps_storm.sweep.job import Outcome, Quota, Status

LIMITS = Quota(60, alone=True)
HOLDS, WEAK, FAILS, OPEN = Grade.HOLDS, Grade.WEAK, Grade.FAILS, Grade.OPEN


def study_of(*only, profile="full", **options):
    chosen = replace(PROFILES[profile], only=only, repeats=2)
    return Study(chosen, load_suite(chosen), LIMITS, **options)


def invent(study, change=lambda formula, configuration, run: {}):
    """Every run takes a second and gives the reference value, except as `change` says."""

    def outcome(formula, configuration, run):
        output = {"value": formula.reference, "exact": str(formula.reference), "machine": "<b>"}
        output |= {"erased_states": 1723, "product_transitions": 9000, "time": 1.0, "status": Status.OK}
        output |= change(formula, configuration, run)
        output["seconds"] = {"storm_check": output["time"] * 0.9, "shortcut": output["time"] * 0.1}
        return Outcome(output["status"], LIMITS, output if output["status"] is Status.OK else {})

    def about(model):
        counts = {formula.name: [1723, -1467] for formula in study.formulas}
        return Outcome(
            Status.OK, LIMITS, dict(zip(("states", "transitions"), model.full_size, strict=True), counts=counts)
        )

    outcomes = {pair: [outcome(*pair, run) for run in range(2)] for pair in study.measurements()}
    return Findings(study, outcomes, {m: about(m) for m in study.models}, {m: about(m) for m in study.countings()})


def test_the_full_profile_is_the_papers_experiment():
    study = Study(PROFILES["full"], load_suite(PROFILES["full"]), LIMITS)
    jobs = [job for pair in study.measurements() for job in study.runs(*pair)]
    # Six configurations from files, four in memory, and five further bounds on seven formulas.
    assert len({job.key for job in jobs}) == (40 * (6 + 4) + 7 * 5) * 30
    assert not any(model.reduced for model in study.models)


def grades(findings, question):
    return [verdict.grade for each, verdict in all_verdicts(findings) if each == question]


def evidence(findings, words):
    (verdict,) = (verdict for _, verdict in all_verdicts(findings) if words in verdict.claim)
    return verdict.evidence


def test_the_inferred_model_and_label_are_what_runs():
    crowds, nand = study_of("crowds1", "nand2").formulas
    assert (crowds.model.full_size[0], nand.text) == (359622, 'F "all_high"')


def test_only_rq1_counts_and_it_does_not_time_the_plain_product():
    study = study_of("nand", questions=["rq1"])
    assert {each for _, each in study.measurements()} == {STORM, PAPER}
    assert len(study.countings()) == 1
    assert not replace(study, questions=["rq2"]).countings()


@pytest.mark.parametrize(
    ("times", "grade"), [((0.5, 0.5), HOLDS), ((2.0, 2.0), FAILS), ((0.95, 0.95), FAILS), ((0.1, 1.3), FAILS)]
)
def test_a_gain_must_pass_the_margin_and_the_spread(times, grade):
    findings = invent(study_of("brp"), lambda f, c, run: {"time": times[run]} if c == PAPER else {})
    assert grades(findings, "rq1")[1] is grade
    assert grades(findings, "rq2") == [FAILS, grade]


def test_a_few_wins_against_a_few_losses_hold_only_weakly_and_are_named():
    times = {"leader1": 0.5, "leader2": 0.5, "leader3": 0.5, "brp1": 4.0, "brp2": 4.0}
    findings = invent(study_of("brp", "leader"), lambda f, c, run: {"time": times.get(f.name, 1)} if c == PAPER else {})
    assert grades(findings, "rq2")[1] is WEAK
    assert evidence(findings, "Shortcutting adds").startswith(
        "Faster on 3 of 14 formulas (leader1, leader2, leader3), slower on 2 (brp1, brp2);"
        " mean speed-up 0.95x (0.25x to 2.0x)."
    )


def test_one_run_is_weak_evidence():
    study = study_of("brp")
    study = replace(study, profile=replace(study.profile, repeats=1))
    assert grades(invent(study, lambda f, c, run: {"time": 0.5} if c == PAPER else {}), "rq1")[1] is WEAK


@pytest.mark.parametrize(("only", "repeats"), [(("brp",), 1), (("brp1", "egl3", "hm2"), 2)])
def test_a_small_sample_refutes_no_claim_about_times(only, repeats):
    study = study_of(*only)
    findings = invent(replace(study, profile=replace(study.profile, repeats=repeats)))
    assert {grade for question in ("rq2", "rq3", "memory") for grade in grades(findings, question)} == {OPEN}


def test_an_unfinished_formula_counts_against_usually():
    def change(formula, configuration, run):
        return {} if configuration != PAPER else {"time": 0.1} if formula.model.exact else {"status": Status.TIMEOUT}

    findings = invent(study_of("brp", "hm"), change)
    assert grades(findings, "rq1")[1] is FAILS
    assert "unfinished on 11" in evidence(findings, "faster than Storm alone")


@pytest.mark.parametrize(("fast", "grade"), [([PAPER], HOLDS), ([PAPER, NONE], WEAK), ([], FAILS)])
def test_a_gain_that_the_plain_product_shares_is_not_put_down_to_erasing(fast, grade):
    findings = invent(study_of("brp", "egl"), lambda f, c, run: {"time": 0.2} if c in fast and "brp" in f.name else {})
    assert grades(findings, "rq1")[2] is grade


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ({PAPER: 0.5}, [FAILS, HOLDS]),
        ({PAPER: 2.0}, [HOLDS, FAILS]),
        ({}, [FAILS, FAILS]),
        ({NONE_BISIM: 2}, [FAILS, WEAK]),
    ],
)
def test_verdicts_on_bisimulation(times, expected):
    assert grades(invent(study_of("brp"), lambda f, c, run: {"time": times.get(c, 1)}), "rq3") == expected


@pytest.mark.parametrize(
    ("at_13", "expected"),
    [
        ({}, [HOLDS, FAILS, HOLDS]),
        ({"time": 0.5}, [HOLDS, FAILS, HOLDS]),
        ({"time": 9.0}, [HOLDS, HOLDS, HOLDS]),
        ({"status": Status.TIMEOUT}, [HOLDS, HOLDS, HOLDS]),
        ({"time": 0.5, "erased_states": 2000}, [FAILS, FAILS, FAILS]),
    ],
)
def test_verdicts_on_the_bound(at_13, expected):
    findings = invent(study_of("crowds5"), lambda f, c, run: at_13 if c.bound == 13 else {})
    assert grades(findings, "rq4") == expected
    assert cross_check.faults(findings) == []


@pytest.mark.parametrize(("name", "profile"), [("brp11", "full"), ("crowds5", "default")])
def test_the_cost_of_a_large_bound_is_refuted_only_on_the_papers_case(name, profile):
    assert grades(invent(study_of(name, profile=profile)), "rq4")[1] is OPEN


def test_no_verdict_without_measurements():
    findings = invent(study_of("brp1", configurations=["storm"]))
    assert {verdict.grade for _, verdict in all_verdicts(findings)} == {OPEN}


def test_counts_are_marked_against_the_papers_except_on_a_smaller_model():
    findings = invent(study_of("brp1", "brp4", "crowds1", profile="default"))
    rows = table(findings, "rq1")
    assert [(row[ERASED].equal, row[DIFFERENCE].equal) for row in rows] == [(True, True), (False, False), (None, None)]
    assert "| 1,723 ≠ (1,083) | -1,467 ≠ (-1,083) |" in render.as_markdown(rows)
    lines = list(csv.DictReader(io.StringIO(render.as_csv(rows))))
    assert [line["reduced_model"] for line in lines] == ["false", "false", "true"]
    assert (lines[1]["transition_difference"], lines[1]["transition_difference_published"]) == ("-1467", "-1083")
    assert grades(findings, "rq1")[0] is FAILS
    assert "1 of the 2 formulas" in evidence(findings, "the paper reports")


def test_a_smaller_model_is_counted_at_full_size_unless_that_meets_a_limit():
    study = study_of("brp1", "crowds1", profile="default", at_full_size=study_of("crowds1").formulas)
    findings = invent(study)
    assert [row[ERASED].equal for row in table(findings, "formulas")] == [True, False]
    findings.countings[study.at_full_size[0].model] = Outcome(Status.OUT_OF_MEMORY, LIMITS, {})
    assert [row[ERASED].equal for row in table(findings, "formulas")] == [True, None]
    assert grades(findings, "rq1")[0] is HOLDS
    assert cross_check.faults(findings) == []
    findings.countings[study.at_full_size[0].model] = Outcome(Status.CRASH, LIMITS, {})
    assert "not counted (crash)" in cross_check.faults(findings)[0]


def test_the_report_opens_with_every_verdict_and_gives_each_formulas_text(tmp_path):
    findings = invent(study_of("brp4"))
    write_report(findings, tmp_path)
    _, opening, formulas, *_ = (tmp_path / "reproduce-results.md").read_text().split("\n## ")
    assert all(verdict.claim in opening for _, verdict in all_verdicts(findings))
    assert "**Does not hold**" in opening
    assert r"""`G (!"retransmit" \| (("wait_ack" \| "retransmit") U "success"))`""" in formulas


@pytest.mark.parametrize(
    ("formula", "wrong", "words"),
    [
        ("brp3", {"value": 6.5e-11}, "but the reference is 6.4e-11"),
        ("brp7", {"value": 1e-300}, "but the reference is 0.0"),
        ("brp1", {"value": float("nan")}, "gives nan"),
        ("hm1", {"exact": "700000000000000000001/1000000000000000000000"}, "gives 7/10, but none gives"),
        ("brp1", {"status": Status.CRASH}, "none failed (crash)"),
    ],
)
def test_one_wrong_run_is_a_fault(formula, wrong, words):
    findings = invent(study_of(formula), lambda f, c, run: wrong if (c, run) == (NONE, 1) else {})
    assert any(words in fault for fault in cross_check.faults(findings))


def test_two_runs_on_either_side_of_the_reference_disagree_with_each_other():
    errors = {PAPER: 1 + 1.5e-6, NONE: 1 - 1.5e-6}
    findings = invent(study_of("egl1"), lambda f, c, run: {"value": f.reference * errors.get(c, 1)})
    (fault,) = cross_check.faults(findings)
    assert fault.startswith("egl1: none gives")


def test_a_run_in_which_nothing_finishes_fails_and_still_has_a_report(tmp_path):
    write_report(invent(study_of("brp11"), lambda f, c, run: {"status": Status.TIMEOUT}), tmp_path)
    assert "FAILED" in (tmp_path / "report.html").read_text()
    assert "| brp11 | timeout (0.48) |" in (tmp_path / "rq1.md").read_text()


def test_text_stays_text_in_every_format():
    rows = [{("name", "a_b"): Cell("=<i>|\\x&", "=<i>|\\x&")}]
    assert "'=<i>" in render.as_csv(rows)
    assert r"=\<i>\|\\x&" in render.as_markdown(rows)
    assert r"=$<$i$>$$|$\textbackslash{}x\&" in render.as_latex(rows, "")
    assert r"=&lt;i&gt;|\x&amp;" in render.as_html(rows)
