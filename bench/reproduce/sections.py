"""What the report says, in order, whatever its format. Text between backticks is a name from the code."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass

from bench.reproduce import cross_check
from bench.reproduce.comparison import CHANCE
from bench.reproduce.experiments import version
from bench.reproduce.findings import MARGIN, Findings
from bench.reproduce.tables import Row, table
from sgps_storm import __version__
from sgps_storm.sweep.job import Status

TITLE = "Reproduction of “Specification-Guided Path Shortcutting”"

LEGEND = (
    "Times are seconds: the mean ± the standard deviation of the runs. A heading `paper` names our strategy."
    " In parentheses is the published figure, from its"
    " authors' machine. ✓ marks a count that equals the paper's, and ≠ one that differs. † marks a model that is"
    " smaller than the paper's: its published figures are for the full size, and cannot be compared."
)
_INFERENCES = (
    "The counts rest on four things that the paper does not state. Each is inferred from its counts, so agreement shows"
    " that they fit, and not that its authors did the same. We have not seen their code or their model files.",
    "Inferred rule: `paper` skips a state that has only one outgoing edge. The printed algorithm (`literal`) erases far"
    " more than the paper reports.",
    "Inferred rule: `paper` counts the empty prefix in “acceptance-preserving”, so a word must also keep the acceptance"
    " sets of the automaton state where it starts. This decides brp4 and crowds3 to crowds5.",
    "Inferred model: Crowds has a flag that is set when member 0 is observed and cleared when the next run starts"
    " (`crowds_flagged.prism`). That gives the paper's 359,622 states, where QComp's chain has 352,535.",
    "Inferred label: the “perfect” of nand2 means that all outputs of a layer are 1, at any time (`all_high`).",
)
_NO_FLAG = "This run is on QComp's files, whose Crowds lacks that flag, so expect some of its counts to differ."
_QUESTIONS = {
    "rq1": (
        "RQ1: the pipeline against Storm alone",
        "Both tools start from the model's DRN file. Storm alone loads and checks it. The pipeline (`paper`, K = 3)"
        " reads it with its own reader, translates the formula, shortcuts, builds the product and writes that as DRN:"
        " its preprocessing. Storm then loads and checks the product. The counts here are of the model that is timed.",
    ),
    "rq2": ("RQ2: the product without shortcutting", "As RQ1, with `none`, which skips the shortcutting."),
    "rq3": (
        "RQ3: with bisimulation",
        "The three configurations of RQ2, where Storm minimises what it has loaded before it checks. That counts as"
        " Storm's time. Bisimulation runs with tolerance 0, as Storm's default can change a tiny probability."
        " stormpy cannot minimise a model of rationals, so here Haddad-Monmege is loaded with constant rational"
        " functions, which are exact too.",
    ),
    "rq4": ("RQ4: the bound K", "The pipeline of RQ1 with other bounds on the length of a shortcut."),
    "memory": (
        "Beyond the paper: a model in memory",
        "One call of `stormpy.model_checking` or `sgps_storm.model_checking`, for the initial state of a model that is"
        " already built. No DRN file is read. Each time runs from the property's text to the value, so ours includes"
        " reading Storm's matrix. `paper` and `literal` hand their product back, and Storm's check of it is on their"
        " clock. `auto` solves the product itself, but passes the lone bounded `F` of leader2 and leader3 to Storm."
        " The paper makes no claim on this.",
    ),
}


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    paragraphs: Sequence[str]
    rows: Sequence[Row] = ()


def sections(findings: Findings) -> list[Section]:
    result = [
        Section("verdicts", "Verdicts", [_scope(findings)], table(findings, "verdicts")),
        Section("formulas", "Formulas and counts", _formulas(findings), table(findings, "formulas")),
        Section("method", "How this was measured", _method(findings)),
        Section("models", "Models", [_models(findings)], table(findings, "models")),
    ]
    for name, (title, text) in _QUESTIONS.items():
        if name in findings.study.questions and (rows := table(findings, name)):
            result.append(Section(name, title, [text], rows))
    checked = table(findings, "probabilities")
    return [*result, Section("probabilities", "Probabilities", _probabilities(findings), checked)]


def headline(findings: Findings) -> str:
    if faults := cross_check.faults(findings):
        return f"This run FAILED, with {len(faults)} faults. The first: {faults[0]}"
    runs = sum(len(cross_check.values(findings, formula)) for formula in findings.study.formulas)
    return f"All {runs:,} computed probabilities agree with the references and with each other."


def _scope(findings: Findings) -> str:
    study, repeats = findings.study, findings.study.profile.repeats
    smaller = ", ".join(model.name for model in study.models if model.reduced)
    return (
        f"Times are from {'one run' if repeats == 1 else f'{repeats} runs'} each on {len(study.formulas)} of the"
        " paper's 40 formulas"
        + (f", with these models smaller than there (†): {smaller}." if smaller else ".")
        + " The pipeline is the strategy `paper`, from a DRN file. The claims of RQ1 to RQ4 are the paper's."
    )


def _method(findings: Findings) -> list[str]:
    from sgps_storm.automaton.library import spot

    study, profile = findings.study, findings.study.profile
    repeats = "one run, so it shows no spread" if profile.repeats == 1 else f"{profile.repeats} runs"
    return [
        "This repeats the experiments of Matsumoto, Watanabe and Waga, “Specification-Guided Path Shortcutting for"
        " Efficient Probabilistic Model Checking”, with sgps-storm in place of their prototype.",
        f"Profile `{profile.name}`, {len(study.formulas)} of the paper's 40 formulas. Each time is from {repeats}; the"
        " paper's are from 30. Every run is a fresh process, alone on its worker, and is stopped after"
        f" {study.allowance.seconds:g} s. Workers on one machine share its caches and memory bus. No time includes"
        " building the model, starting Python or loading libraries: a check on two states runs before the clock does.",
        f"Machine: {'; '.join(findings.machines) or 'unknown'}. Versions: sgps-storm {__version__}, stormpy"
        f" {version('stormpy')}, Spot {spot.version()}, NumPy {version('numpy')}, Python {platform.python_version()}.",
        LEGEND,
        f"In a verdict, “faster” and “helps” mean by more than {MARGIN:.0%} and by more than the two standard"
        " deviations together. “Usually” means on more than half of the formulas, unfinished ones included. A mean"
        " speed-up is geometric. A claim holds only weakly if each time is from one run, if chance could give its wins"
        f" and losses (a sign test at {CHANCE:.0%}), or if the gain has another cause than the one claimed.",
    ]


def _models(findings: Findings) -> str:
    source = (
        "QComp's own files, with our labels added"
        if findings.study.on_originals
        else "our encodings of QComp's chains, Crowds with its inferred flag"
    )
    return (
        f"The models are {source}. Each DRN file holds the whole model and the labels that its formulas use. The time"
        " that Storm takes to load a DRN file follows the number of states with a label far more than the size. The"
        " paper does not give its labels, so where ours hold in few states, Storm alone can be far faster than there."
    )


def _formulas(findings: Findings) -> list[str]:
    unfinished = [
        f"{model.name} at {model.constants or 'its only size'} ({outcome.status})"
        for model, outcome in findings.countings.items()
        if outcome.status is not Status.OK
    ]
    return [
        "Each formula is checked as `P=? [ text ]`. The counts are of the strategy `paper` with K = 3, and the paper's"
        " are in parentheses. The transition difference is the product's transitions with shortcutting minus those"
        " without. A row is counted at the paper's size unless it has a †, even if it is timed on a smaller model.",
        *([f"Not counted: {'; '.join(unfinished)}."] if unfinished else []),
        *_INFERENCES,
        *([_NO_FLAG] if findings.study.on_originals else []),
    ]


def _probabilities(findings: Findings) -> list[str]:
    failures = ((f, each, findings.failure(f, each)) for f, each in findings.outcomes)
    unfinished = [f"{formula.name} with {each} ({failure.status})" for formula, each, failure in failures if failure]
    return [
        f"Every run must agree with the reference and with every other run to {cross_check.TOLERANCE:g} relative, twice"
        " the precision of Storm's solver. Runs in exact arithmetic must give equal fractions. References are those of"
        " `qcomp_models/suite.toml`; for a smaller model, Storm computes them in exact arithmetic during the run.",
        *([f"Not finished: {'; '.join(unfinished)}."] if unfinished else []),
        *(f"FAULT: {fault}" for fault in cross_check.faults(findings)),
    ]
